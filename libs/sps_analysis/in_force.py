"""Finds the replans among plans and files, and what they leave in force."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import turn_deg
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.plan_file import (
    ARRIVE,
    ARRIVE_SAFE,
    DOWNLINK,
    TIME_TOLERANCE_S,
    PlanRows,
    plan_from_table,
)
from sps_common.files.text import text_if_any
from sps_common.files.wording import counted, to_second
from sps_common.model.in_force import Timeline
from sps_common.plans.folder import PlanFolder, PlanOrFile, opened, plan_id_in
from sps_common.plans.names import LIST_FILE, PLAN_FILE, plan_beside
from sps_common.plans.notes import PlanNotes, starts_afresh
from sps_common.plans.plan import Plan
from sps_verify.parts import check_joins, cut, follows_on

SAME_ATTITUDE_DEG = 1 / 3600


@dataclass(frozen=True)
class InForce:
    """What is left of plans and lists of exposures once the replans among them are applied.

    `files` are those with a step left, and `notes` say what was left out. `until_s` has each one
    that is superseded, with the instant from which its steps no longer count. A
    deployment's plans `may_have_gaps`, whereas a gap between files may mean that one is missing.
    """

    files: Sequence[PlanOrFile]
    until_s: Mapping[PlanOrFile, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    may_have_gaps: bool = False

    def parts(self) -> list[tuple[Plan | PlanFolder, PlanRows, float]]:
        """Each plan in time order, with its rows that are in force and the end of that."""
        parts = []
        for source in self.files:
            plan, until_s = opened(source), self.until_s.get(source, np.inf)
            rows = plan.rows if until_s == np.inf else plan_from_table(cut(plan.cells(), until_s))
            parts.append((plan, rows.warn(), until_s))
        return sorted(parts, key=lambda part: part[1].times_s[0])

    def runs(
        self, parts: Sequence[tuple[Plan | PlanFolder, PlanRows, float]]
    ) -> list[list[PlanRows]]:
        """The rows of `parts`, parted where a plan starts afresh. Any other gap is an error."""
        runs: list[list[PlanRows]] = []
        for plan, rows, _ in parts:
            if runs:
                is_restart = starts_afresh(plan.own_notes([]))
                check_joins([runs[-1][-1], rows], allow_gaps=is_restart or self.may_have_gaps)
                if not is_restart and follows_on(runs[-1][-1], rows):
                    runs[-1].append(rows)
                    continue
            runs.append([rows])
        return runs

    def plans(self) -> list[PlanRows]:
        """The rows in force of each plan, in time order."""
        return [rows for _, rows, _ in self.parts()]


class _Outline(NamedTuple):
    """When each step starts and in what attitude, and when each exposure and contact does."""

    steps_s: Floats
    end_s: float
    quats: Floats
    exposures_s: Floats
    contacts_s: Floats
    notes: PlanNotes | None

    @property
    def start_s(self) -> float:
        return float(self.steps_s[0])

    def step_at(self, time_s: float) -> int | None:
        found = np.flatnonzero(np.abs(self.steps_s - time_s) <= TIME_TOLERANCE_S)
        return int(found[0]) if len(found) else None


class _Plan:
    """A plan among others. It is read in full only if it may replace another, or be replaced."""

    def __init__(self, source: PlanOrFile, remarks: list[str]) -> None:
        self._source, self._remarks, plan = source, remarks, opened(source)
        self.plan_id = plan.plan_id
        self.named = {one.plan_id for one in plan.notes.supersedes} if plan.notes else set()
        self.period = self.plan_id.rstrip(ascii_uppercase)
        self.version = len(self.plan_id), self.plan_id

    def __str__(self) -> str:
        if isinstance(file := self._source, Plan):
            return self.plan_id
        return f"{self.plan_id} ({file.parent if file.name == PLAN_FILE else file})"

    @cached_property
    def outline(self) -> _Outline | None:
        try:
            rows = (plan := opened(self._source)).rows
        except InputError:  # a list, or a fault that the command reports when it reads the file
            return None
        starts = np.append(0, np.flatnonzero(np.isin(rows.eng_flag[1:], (ARRIVE, ARRIVE_SAFE))))
        return _Outline(
            rows.times_s[starts],
            float(rows.times_s[-1]),
            rows.quats[starts],
            rows.times_s[rows.exposures],
            rows.times_s[(rows.eng_flag == ARRIVE) & (rows.sci_flag == DOWNLINK)],
            plan.own_notes(self._remarks),
        )


class _Cut(NamedTuple):
    from_s: float
    note: str
    outline: _Outline


def in_force(files: Sequence[PlanOrFile]) -> InForce:
    """Apply each replan among these plans and lists of exposures, which may come in any order."""
    if len(files) < 2:
        return InForce(files)
    remarks: list[str] = []
    behind = {file: plan for file in files if (plan := _plan_of(file))}
    distinct = {identity(plan): plan for plan in behind.values()}
    plans = {key: _Plan(plan, remarks) for key, plan in distinct.items()}
    pairs = permutations(sorted(plans.values(), key=lambda one: one.version), 2)
    cuts = [(old, found) for new, old in pairs if (found := _supersession(new, old, remarks))]
    outlines = {old: one.outline for old, one in cuts}
    timeline = Timeline(outlines.values(), [(one.outline, one.from_s) for _, one in cuts])
    of_file = {file: outlines.get(plans[identity(plan)]) for file, plan in behind.items()}
    until_s = {file: timeline.until_s(one) for file, one in of_file.items() if one}
    gone = {file for file, one in of_file.items() if one and not timeline.has(one)}
    if not (left := [file for file in files if file not in gone]):
        raise InputError("these plans supersede each other, so none is in force")
    held = {old: one for old, one in cuts[::-1] if one.from_s == timeline.until_s(one.outline)}
    return InForce(left, until_s, (*remarks, *(note for _, note, _ in sorted(held.values()))))


def identity(source: PlanOrFile) -> PlanOrFile:
    """The same value for every path to one file."""
    return source if isinstance(source, Plan) else source.resolve()


def _plan_of(file: PlanOrFile) -> PlanOrFile | None:
    """The plan or file with the steps behind this one, if there may be any."""
    if isinstance(file, Plan):
        return file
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
    return _Cut(from_s, note, theirs)
