"""The timeline in force: what is left of plans once the replans among them are applied."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations
from pathlib import Path
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from sps_analysis.plan_folder import LIST_FILE, PLAN_FILE, own_notes, plan_beside, plan_id_in
from sps_common.arrays import Floats
from sps_common.astro.attitude import turn_deg
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.plan_file import (
    ARRIVE,
    ARRIVE_SAFE,
    DOWNLINK,
    PlanRows,
    plan_from_table,
    read_plan_table,
)
from sps_common.files.text import text_if_any
from sps_common.files.wording import counted, to_second
from sps_common.messages.plan_notes import PlanNotes, read_notes
from sps_verify.parts import cut
from sps_verify.timeline import TIME_TOLERANCE_S

SAME_ATTITUDE_DEG = 1 / 3600


@dataclass(frozen=True)
class InForce:
    """`files` are those with a step left. `notes` say what was left out.

    `until_s` has each superseded file, with the instant from which its steps no longer count.
    """

    files: Sequence[Path]
    until_s: Mapping[Path, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def plans(self) -> list[PlanRows]:
        """The rows in force of each file, which must be a plan, in time order."""
        plans = []
        for file in self.files:
            table, until_s = read_plan_table(file), self.until_s.get(file)
            plans.append(plan_from_table(table if until_s is None else cut(table, until_s)).warn())
        return sorted(plans, key=lambda rows: rows.times_s[0])


class _Outline(NamedTuple):
    """When each step starts and in what attitude, and when each exposure and contact does."""

    steps_s: Floats
    quats: Floats
    exposures_s: Floats
    contacts_s: Floats
    notes: PlanNotes | None

    def step_at(self, time_s: float) -> int | None:
        found = np.flatnonzero(np.abs(self.steps_s - time_s) <= TIME_TOLERANCE_S)
        return int(found[0]) if len(found) else None


class _Plan:
    """A plan's file. It is read in full only if it may replace another, or be replaced."""

    def __init__(self, path: Path, remarks: list[str]) -> None:
        self.path, self._remarks = path, remarks
        self.plan_id, self.named = plan_id_in(text_if_any(path)) or "", set[str]()
        with suppress(InputError):  # `own_notes` says why, if the plan turns out to matter
            if path.name == PLAN_FILE and (notes := read_notes(path.parent)):
                self.plan_id = self.plan_id or notes.plan_id
                self.named = {one.plan_id for one in notes.supersedes}
        self.period = self.plan_id.rstrip(ascii_uppercase)
        self.version = len(self.plan_id), self.plan_id

    def __str__(self) -> str:
        return f"{self.plan_id} ({self.path.parent if self.path.name == PLAN_FILE else self.path})"

    @cached_property
    def outline(self) -> _Outline | None:
        try:
            rows = plan_from_table(read_plan_table(self.path))
        except InputError:  # a list, or a fault that the command reports when it reads the file
            return None
        starts = np.append(0, np.flatnonzero(np.isin(rows.eng_flag[1:], (ARRIVE, ARRIVE_SAFE))))
        return _Outline(
            rows.times_s[starts],
            rows.quats[starts],
            rows.times_s[rows.exposures],
            rows.times_s[(rows.eng_flag == ARRIVE) & (rows.sci_flag == DOWNLINK)],
            own_notes(rows, self._remarks),
        )


class _Cut(NamedTuple):
    from_s: float
    is_whole: bool
    note: str


def in_force(files: Sequence[Path]) -> InForce:
    """Apply each replan among these plans and lists of exposures, which may come in any order."""
    if len(files) < 2:
        return InForce(files)
    remarks: list[str] = []
    keys = {file: plan for file in files if (plan := _plan_of(file))}
    paths = {path.resolve(): path for path in keys.values()}
    plans = {key: _Plan(path, remarks) for key, path in paths.items()}
    earliest: dict[_Plan, _Cut] = {}
    # What a replan withdrew stays withdrawn when that replan is itself superseded.
    for new, old in permutations(sorted(plans.values(), key=lambda one: one.version), 2):
        if found := _supersession(new, old, remarks):
            earliest[old] = min(earliest.get(old, found), found, key=lambda one: one.from_s)
    cuts = {
        file: one for file, path in keys.items() if (one := earliest.get(plans[path.resolve()]))
    }
    left = [file for file in files if not (file in cuts and cuts[file].is_whole)]
    if not left:
        raise InputError("these plans supersede each other, so none is in force")
    notes = (*remarks, *(one.note for one in sorted(earliest.values())))
    return InForce(left, {file: one.from_s for file, one in cuts.items()}, notes)


def _plan_of(file: Path) -> Path | None:
    """The file with the steps behind this one, if there may be any."""
    if not file.is_file():  # a pipe can be read only once
        return None
    if file.name != LIST_FILE:
        return file
    plan = plan_beside(file)
    is_its_list = plan != file and plan_id_in(text_if_any(file)) == plan_id_in(text_if_any(plan))
    return plan if is_its_list else None


def _supersession(new: _Plan, old: _Plan, remarks: list[str]) -> _Cut | None:
    """Where `new` replaces `old`: as its plan.json says, or else as the rows of both prove."""
    is_later = bool(old.period) and new.period == old.period and new.version > old.version
    is_named = old.plan_id in new.named and old.plan_id != new.plan_id
    if not (is_later or is_named) or new.outline is None or old.outline is None:
        return None
    ours, theirs, how = new.outline, old.outline, ""
    if ours.notes and is_named:
        stated = next(one for one in ours.notes.supersedes if one.plan_id == old.plan_id)
        if (step := theirs.step_at(stated.from_s)) is None:
            remarks.append(
                f"{old} is not the plan that {new} supersedes, since none of its steps starts at "
                f"{to_second(stated.from_utc)}. It is kept whole."
            )
            return None
    # The plan.json of a second replan names only the first, which may not be given.
    elif is_later and (ours.notes is None or ours.notes.supersedes):
        step, how = theirs.step_at(ours.steps_s[0]), ", as their rows show"
        if step is None or turn_deg(theirs.quats[step], ours.quats[0]) > SAME_ATTITUDE_DEG:
            return None
    else:
        return None
    from_s = float(theirs.steps_s[step])
    exposures = counted(int((theirs.exposures_s >= from_s).sum()), "exposure")
    contacts = counted(int((theirs.contacts_s >= from_s).sum()), "contact")
    extent = f"from {to_second(format_time(from_s))}" if step else "whole"
    note = f"{new} supersedes {old} {extent}{how}. Left out: {exposures} and {contacts}."
    return _Cut(from_s, step == 0, note)
