"""Cuts a plan short at a step, and joins plans end to end."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sps_common.errors import InputError
from sps_common.files.plan_file import (
    ARRIVE,
    ARRIVE_SAFE,
    ENG_FLAGS,
    LEAVE_SAFE,
    PLAN_LAYOUT,
    SAFE,
    TIME_TOLERANCE_S,
    TRACK,
    PlanRows,
)
from sps_common.files.tables import Table
from sps_common.plans.folder import PlanOrFile, opened
from sps_verify.plans import LONGEST_JOINING_SLEW_S, rebuilt


def read_until(path: PlanOrFile | str, until_s: float | None) -> Table:
    """A plan or a list of exposures, without the steps that start at or after `until_s`."""
    table = opened(path).cells(or_list=True)
    return table if until_s is None else cut(table, until_s)


def cut(table: Table, until_s: float) -> Table:
    """The rows of the steps that start before `until_s`, at which a step starts."""
    if table.layout != PLAN_LAYOUT:
        kept, closes = np.flatnonzero(table.times("start_utc") < until_s), False
    else:
        flag = table.choices("EngFlag", ENG_FLAGS)
        # A step with no turn to make arrives at the very instant that the one before ends.
        slack_s = np.where(np.isin(flag, (ARRIVE, ARRIVE_SAFE)), -1, 1) * TIME_TOLERANCE_S
        kept = np.flatnonzero(table.times("time") <= until_s + slack_s)
        # No plan ends on a track row: the next would inherit it as a contact on its own orbit.
        if closes := TRACK in flag[kept[-1:]]:
            kept = np.append(kept, kept[-1])
    columns = {name: cells[kept] for name, cells in table.columns.items()}
    if closes:
        columns["SciFlag"][-1], columns["EngFlag"][-1] = SAFE, ENG_FLAGS[LEAVE_SAFE]
    return replace(table, lines=table.lines[kept], columns=columns)


def follows_on(last: PlanRows, plan: PlanRows) -> bool:
    """Whether no gap lies before a plan. One of the mission's starts where a slew ends."""
    starts_safe = plan.eng_flag[0] in (ARRIVE_SAFE, LEAVE_SAFE)
    longest_s = TIME_TOLERANCE_S if starts_safe else LONGEST_JOINING_SLEW_S
    return bool(plan.times_s[0] - last.times_s[-1] <= longest_s)


def check_joins(plans: Sequence[PlanRows], *, allow_gaps: bool = False) -> None:
    """Raise `InputError` unless each plan starts where the one before ends."""
    for last, plan in pairwise(plans):
        gap_s = plan.times_s[0] - last.times_s[-1]
        if gap_s < -TIME_TOLERANCE_S or not (allow_gaps or follows_on(last, plan)):
            when = f"{abs(gap_s):.3f} s {'after' if gap_s > 0 else 'before'} {last.source} ends"
            cause = f"the plan starts {when}, so the two are not one timeline"
            raise InputError(cause, plan.source, int(plan.lines[0]))


def joined(plans: Sequence[PlanRows]) -> PlanRows:
    """The rows of plans that follow each other, under the name of the last."""
    rows = rebuilt(lambda *columns: np.concatenate(columns), *plans)
    for first in np.cumsum([len(one) for one in plans[:-1]], dtype=int):
        rows.times_s[first] = max(rows.times_s[first - 1 : first + 1])  # they may round apart
    return rows
