"""What a plan's page says of where the plan came from."""

from sps_analysis.report.page import TextTable, utc_text
from sps_common.plans.notes import PlanNotes


def origin_table(notes: PlanNotes) -> TextTable:
    rows = [("Plan", notes.plan_id), ("Policy", f"{notes.policy}, seed {notes.seed}")]
    if basis := notes.basis:
        predict = basis.predict
        rows += [
            ("Predict", predict.name + (f", {predict.satellite}" if predict.satellite else "")),
            ("Predict digest", predict.digest or "none"),
            ("Predict covers", f"{utc_text(predict.start_utc)} to {utc_text(predict.end_utc)}"),
            ("Config digest", basis.config_digest),
            *(("Looser than the mission's", str(one)) for one in basis.loosened),
            ("Flight rules", basis.flight_rules or "none"),
            ("Made by", f"sps {basis.sps_version}"),
        ]
    replaced = [f"{one.plan_id} from {utc_text(one.from_utc)}" for one in notes.supersedes]
    return TextTable([*rows, ("Supersedes", "; ".join(replaced) or "nothing")], "<<")
