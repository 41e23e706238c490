"""A finished plan, in a few lines or as JSON."""

from collections.abc import Sequence

import msgspec
import typer

from sps_analysis.special_text import cost_text, status_text, tally_text
from sps_app.plan_output import WrittenPlan
from sps_cli.printing import print_json, print_rows
from sps_common.astro.timescale import DAY_S
from sps_common.messages.events import Basis, PlanCompleted
from sps_common.model.notices import gravest_first
from sps_common.model.repairs import Repair
from sps_common.model.special import SpecialCost, SpecialStatus
from sps_common.plans.names import FILES
from sps_verify import Verdict

_SHOWN = 5


def print_plan(plan: WrittenPlan, as_json: bool, kept: bool = True, fate: str = "") -> None:
    """Exits with status 1 if the files have a violation. `fate` replaces the row on coverage."""
    if as_json:
        print_json(_json_summary(plan))
    else:
        print_rows(_summary_rows(plan, fate or _fate(plan.completed, kept)))
    if not plan.verdict.ok:
        raise typer.Exit(1)


def heading_rows(event: PlanCompleted) -> list[tuple[str, str]]:
    """Which plan it is, and what it was made from."""
    span = f"{event.start_utc[:19]}Z to {event.end_utc[:19]}Z"
    rows = [("Plan", f"{event.plan_id}, {span}, policy {event.policy}, seed {event.seed}")]
    rows += [("Supersedes", f"{one.plan_id} from {one.from_utc}") for one in event.supersedes]
    rows += [("Because", event.reason)] if event.reason else []
    rows += _repair_rows(event.repair) if event.repair else []
    if event.basis:
        predict = event.basis.predict
        covered = f", which covers {predict.start_utc[:19]}Z to {predict.end_utc[:19]}Z"
        rows.append(("Orbit", predict.name + (covered if predict.digest else "")))
        if (source := event.basis.starts_from) and event.verdict and event.verdict.joined:
            attitude = "of the telemetry" if source == "telemetry" else "of the last flown exposure"
            rows.append(("Starts in", f"the attitude {attitude}"))
        rows += [("LOOSENED", str(one)) for one in event.basis.loosened]
    return rows


def _repair_rows(repair: Repair) -> list[tuple[str, str]]:
    rows = [("Repair", f"exposures: {repair.exposures}"), ("", f"contacts: {repair.contacts}")]
    rows += _some("Reload", list(map(str, repair.reload))) or [("Reload", "nothing")]
    return rows + [("Stays", ", ".join(repair.stays))] * bool(repair.stays)


def _json_summary(plan: WrittenPlan) -> dict[str, object]:
    return {
        "ok": plan.verdict.ok,
        **msgspec.to_builtins(plan.completed),
        "files": [str(plan.folder / name) for name in FILES],
        "verification": plan.verdict,
    }


def _summary_rows(plan: WrittenPlan, fate: str) -> list[tuple[str, str]]:
    folder, completed, config, verdict = plan
    totals, days = completed.summary, (completed.end_s - completed.start_s) / DAY_S
    good, in_saa = totals.good_exposures, totals.exposures - totals.good_exposures
    deep = totals.good_deep_exposures / (good or 1)
    fill = totals.recorder_peak_gbit / config.downlink.recorder_gbit
    counts = f"{good:,} good ({good / days:.0f} a day, {deep:.0%} deep)"
    return [
        *heading_rows(completed),
        ("Exposures", f"{counts} and {in_saa:,} in the SAA, in {completed.step_count:,} steps"),
        ("Contacts", f"{totals.contacts}; the recorder peaks at {fill:.0%}"),
        *special_rows(completed.special or (), completed.special_cost or None),
        *notice_rows(completed),
        ("Verified", _conclusion(verdict, completed.basis)),
        *_some("Violation", [f"{one.time_utc}: {one.message}" for one in verdict.violations]),
        ("Coverage", fate),
        ("Files", f"{folder}: {', '.join(FILES)}"),
    ]


def notice_rows(event: PlanCompleted) -> list[tuple[str, str]]:
    """The gravest notices. Every critical one is shown."""
    notices = gravest_first(event.notices)
    critical = [("CRITICAL", one.message) for one in notices if one.severity == "critical"]
    return critical + _some("Notice", [one.message for one in notices[len(critical) :]])


def special_rows(
    statuses: Sequence[SpecialStatus], cost: SpecialCost | None
) -> list[tuple[str, str]]:
    """A tally, then the requests that most need a look."""
    worst_first = sorted(statuses, key=lambda one: (not one.cause, one.status == "done"))
    rows = [("Special", tally_text(statuses))] if statuses else []
    rows += _some("", [f"{one.name}: {status_text(one)}" for one in worst_first], 4 * _SHOWN)
    return rows + ([("Their cost", cost_text(cost))] if cost else [])


def _some(label: str, texts: list[str], most: int = _SHOWN) -> list[tuple[str, str]]:
    more = [f"and {len(texts) - most} more; --json lists them"] if len(texts) > most else []
    return [(label, text) for text in texts[:most] + more]


def _conclusion(verdict: Verdict, basis: Basis | None) -> str:
    if not verdict.ok:
        return f"FAILED, with {sum(verdict.violation_counts.values())} violations"
    least = min(verdict.margins.values(), key=lambda margin: margin.margin_deg)
    limits = " of its own LOOSENED limits" if basis and basis.loosened else ""
    return f"no violation{limits}; the least margin is {least.margin_deg:.2f}° ({least.limit})"


def _fate(completed: PlanCompleted, kept: bool) -> str:
    if completed.held:
        return f"unchanged (held); `sps release {completed.request_id}` publishes it"
    if completed.dry_run:
        return "unchanged (dry run)"
    return "updated" if kept else "not kept; use --state DIR to build on this plan"
