"""A plan on disk: its files, and whether those beside a plan.csv belong to it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np

from sps_common.errors import InputError
from sps_common.files.config_file import dump_config, load_config
from sps_common.files.formats.astropy_tables import heading_lines
from sps_common.files.formats.delimited import HEADER_SEARCH_LINES
from sps_common.files.observations import (
    LIST_LAYOUT,
    from_steps,
    read_plan_or_list,
    write_observations,
)
from sps_common.files.plan_file import (
    EXPOSE,
    PLAN_LAYOUT,
    TIME_TOLERANCE_S,
    PlanRows,
    plan_from_table,
    read_plan_table,
)
from sps_common.files.table_parts import parse_table, table_parts
from sps_common.files.tables import Table
from sps_common.files.text import quoted, read_bytes, read_text, replacing, text_if_any
from sps_common.files.time_text import parse_times
from sps_common.messages.events import steps_digest
from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_common.plans.file_version import saved_config
from sps_common.plans.names import (
    CONFIG_FILE,
    LIST_FILE,
    NOTES_FILE,
    PLAN_FILE,
    STEPS_FILE,
    plan_beside,
    plan_csv,
    results_folder,
)
from sps_common.plans.notes import PlanNotes, read_notes, write_notes
from sps_common.plans.plan import Plan

_PLAN_ID = re.compile(r"\d{4}W\d\d_[12][A-Z]{1,4}(?=_\d{4,}_\d)", re.ASCII)


class PlanFolder:
    """A plan on disk, given as its folder or its plan.csv. It has the readers that `Plan` has.

    Each file is read when it is first needed, and only the plan.csv has to exist. That file may
    have any name, and may turn out to be a list of exposures.
    """

    def __init__(self, path: Path | str) -> None:
        self.file = plan_csv(Path(path))

    @classmethod
    def write(cls, folder: Path, plan: Plan) -> "PlanFolder":
        """Write every file but the report."""
        texts = {
            PLAN_FILE: plan.text,
            STEPS_FILE: "".join(f"{payload.decode()}\n" for payload in plan.payloads),
            CONFIG_FILE: dump_config(plan.config),
        }
        for name, text in texts.items():
            with replacing(folder / name) as file:
                file.write(text)
        write_observations(folder / LIST_FILE, from_steps(plan.steps))
        write_notes(folder, plan.notes)
        return cls(folder)

    @cached_property
    def plan_id(self) -> str:
        """The id that its exposures or else its notes give, if any."""
        return plan_id_in(text_if_any(self.file)) or (self.notes.plan_id if self.notes else "")

    @property
    def start_s(self) -> float:
        """When the plan starts, from its first lines. Anything else is left to the full reading."""
        if not (path := self.file).is_file():  # a pipe can be read only once
            return np.inf
        head = text_if_any(path).split("\n", HEADER_SEARCH_LINES)[:HEADER_SEARCH_LINES]
        try:
            if heading_lines("\n".join(head)) or head == [""]:
                return _start_s(next(table_parts(path, [PLAN_LAYOUT])))
            return _start_s(parse_table("\n".join(head), str(path), [PLAN_LAYOUT, LIST_LAYOUT]))
        except InputError:
            return -np.inf

    @property
    def made(self) -> datetime:
        """When its file was written."""
        return datetime.fromtimestamp(self.file.stat().st_mtime, UTC)

    def cells(self, or_list: bool = False) -> Table:
        """The file as a table. Unless `or_list`, anything but a plan is an `InputError`."""
        return read_plan_or_list(self.file) if or_list else read_plan_table(self.file)

    @cached_property
    def rows(self) -> PlanRows:
        return plan_from_table(self.cells())

    @cached_property
    def steps(self) -> Sequence[Step]:
        """The steps saved beside the plan.csv, which must be the ones that it was written from."""
        rows, path = self.rows, self.file.with_name(STEPS_FILE)
        if not path.exists():
            raise InputError("no such file; only `sps plan` saves the reasons for a plan", path)
        decode, steps = msgspec.json.Decoder(Step).decode, list[Step]()
        for line, text in enumerate(read_text(path).split("\n"), 1):
            if not text.strip():
                continue
            try:
                steps.append(decode(text))
            except (msgspec.DecodeError, RecursionError) as error:
                cause = f"not a step that this version reads: {error}"
                raise InputError(cause, path, line) from None
            if steps[-1].seq != len(steps):
                raise InputError(f"step {len(steps)} is missing or out of order", path, line)
        if not steps:
            raise InputError("the file holds no step", path)
        ours_s = [*(one.start_s for step in steps for one in step.exposures), steps[-1].end_s]
        theirs_s = np.append(rows.times_s[rows.eng_flag == EXPOSE], rows.times_s[-1])
        if len(ours_s) != len(theirs_s) or np.abs(theirs_s - ours_s).max() > TIME_TOLERANCE_S:
            cause = f"these are not the steps of {rows.source}"
            raise InputError(f"{cause}: one was cut short, edited or replaced", path)
        return steps

    @cached_property
    def notes(self) -> PlanNotes | None:
        """The plan.json beside it, if that can be read. It may be another plan's."""
        with suppress(InputError):
            return read_notes(self.file.parent) if self.file.name == PLAN_FILE else None
        return None

    def own_notes(self, remarks: list[str]) -> PlanNotes | None:
        """Its plan.json. If that is not this plan's, `remarks` is told why."""
        path = self.file
        try:
            if notes := read_notes(path.parent) if path.name == PLAN_FILE else None:
                self._check(notes)
        except InputError as error:
            is_other = Path(error.source or NOTES_FILE).name != NOTES_FILE
            where = f"{error.source}: " * is_other
            remarks.append(f"{path.with_name(NOTES_FILE)} is ignored: {where}{error.cause}.")
            return None
        return notes

    def _check(self, notes: PlanNotes) -> None:
        rows, steps_file = self.rows, self.file.with_name(STEPS_FILE)
        if (plan_id := plan_id_of(rows)) not in (None, notes.plan_id):
            raise InputError(f"it is of plan {quoted(notes.plan_id)}, and {PLAN_FILE} is {plan_id}")
        span_s = parse_times([notes.start_utc, notes.end_utc], NOTES_FILE)
        if abs(span_s - rows.times_s[[0, -1]]).max() > TIME_TOLERANCE_S:
            raise InputError(f"it gives another start or end than {PLAN_FILE} has")
        # Alternative plans share their id and span, so only the steps tell them apart.
        if steps_file.exists():
            if steps_digest(read_bytes(steps_file).splitlines()) != notes.digest:
                raise InputError(f"its digest is not that of {STEPS_FILE}")
            _ = self.steps  # reading the steps checks them against the rows


# What an analysis takes: a plan in memory, or a file.
PlanOrFile = Plan | Path


def opened(source: PlanOrFile | str) -> Plan | PlanFolder:
    return source if isinstance(source, Plan) else PlanFolder(source)


def config_of(plan: PlanOrFile, instead: Path | None = None, folder: Path | None = None) -> Config:
    """The config in the file `instead`, or else the plan's own, or the one saved in `folder`."""
    if isinstance(plan, Plan):
        return load_config(instead, plan.config) if instead else plan.config
    return saved_config(folder or results_folder(plan_csv(plan)), instead, plan_csv(plan))


def plan_or_csv(given: PlanOrFile) -> PlanOrFile:
    """A plan as it is, or the plan.csv that a folder or one of its files stands for."""
    return given if isinstance(given, Plan) else plan_beside(plan_csv(given))


def plan_id_in(text: str) -> str | None:
    """The plan that the first exposure id in a text belongs to.

    >>> plan_id_in("arrive_to_sci,2025W33_2A_0002_3_4,17")
    '2025W33_2A'
    """
    return match[0] if (match := _PLAN_ID.search(text)) else None


def plan_id_of(rows: PlanRows) -> str | None:
    return plan_id_in(" ".join(rows.obs_id.tolist()))


def _start_s(table: Table) -> float:
    return float(table.times("time")[0]) if "time" in table and len(table) else np.inf
