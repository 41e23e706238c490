"""Which plan a file holds, and whether the plan.json beside it is that plan's."""

import re
from pathlib import Path

from sps_analysis.explain.folder import STEPS_FILE, read_steps
from sps_common.errors import InputError
from sps_common.files.plan_file import PlanRows
from sps_common.files.text import quoted, read_bytes
from sps_common.files.time_text import parse_times
from sps_common.messages.events import steps_digest
from sps_common.messages.plan_notes import NOTES_FILE, PlanNotes, read_notes
from sps_verify.timeline import TIME_TOLERANCE_S

PLAN_FILE, LIST_FILE = "plan.csv", "observations.csv"
_PLAN_ID = re.compile(r"\d{4}W\d\d_[12][A-Z]{1,4}(?=_\d{4,}_\d)", re.ASCII)


def plan_beside(file: Path) -> Path:
    """The plan.csv beside an observations.csv, if there is one, or else the file itself."""
    plan = file.parent / PLAN_FILE
    return plan if file.name == LIST_FILE and plan.is_file() else file


def plan_id_in(text: str) -> str | None:
    """The plan that the first exposure id in a text belongs to.

    >>> plan_id_in("arrive_to_sci,2025W33_2A_0002_3_4,17")
    '2025W33_2A'
    """
    return match[0] if (match := _PLAN_ID.search(text)) else None


def plan_id_of(rows: PlanRows) -> str | None:
    return plan_id_in(" ".join(rows.obs_id.tolist()))


def own_notes(rows: PlanRows, remarks: list[str]) -> PlanNotes | None:
    """The plan.json beside a whole plan.csv. If it is not this plan's, `remarks` is told why."""
    path = Path(rows.source)
    try:
        if notes := read_notes(path.parent) if path.name == PLAN_FILE else None:
            _check(notes, rows, path.with_name(STEPS_FILE))
    except InputError as error:
        where = "" if Path(error.source or NOTES_FILE).name == NOTES_FILE else f"{error.source}: "
        remarks.append(f"{path.with_name(NOTES_FILE)} is ignored: {where}{error.cause}.")
        return None
    return notes


def _check(notes: PlanNotes, rows: PlanRows, steps_file: Path) -> None:
    if (plan_id := plan_id_of(rows)) not in (None, notes.plan_id):
        raise InputError(f"it is of plan {quoted(notes.plan_id)}, and {PLAN_FILE} is {plan_id}")
    span_s = parse_times([notes.start_utc, notes.end_utc], NOTES_FILE)
    if abs(span_s - rows.times_s[[0, -1]]).max() > TIME_TOLERANCE_S:
        raise InputError(f"it gives another start or end than {PLAN_FILE} has")
    # Alternative plans share their id and span, so only the steps tell them apart.
    if steps_file.exists():
        if steps_digest(read_bytes(steps_file).splitlines()) != notes.digest:
            raise InputError(f"its digest is not that of {STEPS_FILE}")
        read_steps(rows)
