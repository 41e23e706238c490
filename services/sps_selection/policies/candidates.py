"""The visits that `lookahead` may choose from over its horizon, each with its window and worth.

Hundreds of groups are open at any time, and most are not worth a search. So the horizon is cut
into slices, and each slice keeps only its most valuable all-sky visits. Deep visits all stay.
"""

import math
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Bools, Floats, Ints
from sps_common.jit import Records, inlined, kernel
from sps_common.model.programs import ALL_SKY
from sps_common.pointing.bounds import clear_of_moon, clear_of_sun, zenith_pass
from sps_common.pointing.geometry import (
    MOON,
    SUN,
    Body,
    QuatField,
    body_of,
    direction,
    quat_at,
    store_quat,
)
from sps_selection.policies.base import DEEP, PENDING, REPEAT, TargetWindows
from sps_selection.policies.lookups import (
    NONE_TAKEN,
    first_at_or_after,
    least_observed,
    next_deep_run,
    next_pending,
    pending_in,
    run_length,
)
from sps_selection.policies.worth import REPEAT_WORTH
from sps_selection.spacecraft import SpacecraftModel

SLICE_S = 200.0
DEEP_ROWS = 64
FREE_PANEL_DEG = 10.0

_WINDOW_ERROR_S = 3.0
_SECOND_CHOICE = 0.995  # breaks the tie between the two visits that a group offers
_LEVELLING = 0.03  # worth lost for each of the first tiles that a deep column is ahead
_LEVELLING_TILES = 3.0
_LEAST_COLUMN_WORTH = 0.3


class CandidateVisit:
    """A visit of up to `most` exposures from target `first`, whose attitude is `quat`.

    `run` counts the pending neighbours that it starts into. `worth_s` is for one exposure, and
    `appeal` is what a slice ranks by. It may be held from `hold_open_s`, and exposed from `open_s`.
    `odd_exposures` are those that the run has left for its last visit.
    """

    kind: int
    first: int
    stride: int
    most: int
    run: int
    quat: QuatField
    worth_s: float
    appeal: float
    panel_deg: float
    hold_open_s: float
    open_s: float
    close_s: float
    odd_exposures: int


class Prices(NamedTuple):
    """The worths and costs by which the search scores a visit.

    `worth` is by group, in deep exposures, and `deep_worth_s` turns that into seconds. `power` is
    the share of a visit's time that is charged again for each degree of `panel_deg`. `deep_counts`
    has, for each deep target, its count with the exposures that it can yet expect. `repeat_worth`
    is by group, for a second exposure. `is_spare`, unless it is empty, marks the deep groups that
    are not in use today.
    """

    worth: Floats
    panel_deg: Floats
    deep_worth_s: float
    deep_boost: float
    leftover_bonus: float
    column_lead: float
    power: float
    visit_s: float
    deep_counts: Ints
    repeat_worth: Floats
    is_spare: Bools = np.zeros(0, bool)


class Inputs(NamedTuple):
    """The model, windows and prices that a search reads."""

    model: SpacecraftModel
    windows: TargetWindows
    prices: Prices


@kernel
def _level(windows: TargetWindows, counts: Ints, group: int) -> float:
    """The mean count of a group's targets."""
    start, stop, total = windows.group_first[group], windows.group_first[group + 1], 0
    for target in range(start, stop):
        total += counts[target]
    return float(total / (stop - start))


@kernel
def _find_lowest_levels(windows: TargetWindows, prices: Prices, lowest: Floats) -> None:
    """Write the level of each deep field's least observed column to `lowest`, by program."""
    lowest[:] = math.inf
    for group in range(len(windows.group_field) - 1, -1, -1):
        program = windows.group_field[group]
        if program == ALL_SKY:
            break
        if not (len(prices.is_spare) and prices.is_spare[group]):
            lowest[program] = min(lowest[program], _level(windows, prices.deep_counts, group))


@inlined
def _appeal(prices: Prices, group: int, worth: float) -> float:
    """An exposure's worth, less the price of its power."""
    return float(worth - prices.power * (prices.panel_deg[group] - FREE_PANEL_DEG))


@inlined
def _is_clear(model: SpacecraftModel, body: Body, time_s: float) -> bool:
    sun, moon = direction(model.sky, SUN, time_s), direction(model.sky, MOON, time_s)
    return clear_of_sun(body, sun, model.bounds) and clear_of_moon(body, moon, model.bounds)


@kernel
def _offer(
    given: Inputs,
    rows: Records[CandidateVisit],
    window: int,
    visit: tuple[int, int, int, int, int],
    worth: float,
) -> bool:
    """Insert a visit among `rows`, best first. False if it is too poor, or Sun or Moon bars it.

    `visit` is its kind, first target, stride, most exposures and run.
    """
    model, windows, prices = given
    group, (kind, first, stride, most, run) = windows.group[window], visit
    appeal = _appeal(prices, group, worth)
    if appeal <= rows[-1].appeal or prices.panel_deg[group] > model.max_panel_deg:
        return False
    open_s, close_s = windows.open_s[window], windows.close_s[window]
    body = body_of(quat_at(windows.quats, first), model.tilt)
    if not _is_clear(model, body, (open_s + close_s) / 2):
        return False
    place = len(rows) - 1
    while place > 0 and rows[place - 1].appeal < appeal:
        rows[place] = rows[place - 1]
        place -= 1
    row = rows[place]
    row.kind, row.first, row.stride, row.most, row.run = kind, first, stride, most, run
    row.worth_s, row.appeal = worth * prices.deep_worth_s, appeal
    row.panel_deg, row.open_s, row.close_s = prices.panel_deg[group], open_s, close_s
    return True


@kernel
def _narrow(model: SpacecraftModel, windows: TargetWindows, visit: CandidateVisit) -> bool:
    """Narrow a visit from its group's window to its own. False if no exposure then fits."""
    quat, near_s = quat_at(windows.quats, visit.first), (visit.open_s + visit.close_s) / 2
    store_quat(visit.quat, quat)
    own = zenith_pass(body_of(quat, model.tilt), model.sky, near_s, model.bounds)
    close_s = own.close_s
    while visit.most > 1:
        target = visit.first + (visit.most - 1) * visit.stride
        last = body_of(quat_at(windows.quats, target), model.tilt)
        if _is_clear(model, last, near_s):
            close_s = zenith_pass(last, model.sky, near_s, model.bounds).close_s
            break
        visit.most -= 1
    visit.odd_exposures = (visit.run - 1) % model.max_exposures + 1
    visit.hold_open_s = own.hold_open_s + _WINDOW_ERROR_S
    visit.open_s = max(own.open_s + _WINDOW_ERROR_S, visit.open_s)
    visit.close_s = min(close_s - _WINDOW_ERROR_S, visit.close_s)
    return visit.close_s - visit.open_s >= model.exposure_s


@kernel
def _offer_deep(
    given: Inputs, rows: Records[CandidateVisit], window: int, lowest_level: float
) -> None:
    """Offer a column's next run, and the one after it if they do not overlap.

    A column is worth less the further it is ahead of the lowest of its field.
    """
    model, windows, prices = given
    group, counts, most = windows.group[window], prices.deep_counts, model.max_exposures
    ahead = _level(windows, counts, group) - lowest_level
    worth = 1 - _LEVELLING * min(ahead, _LEVELLING_TILES) - ahead / prices.column_lead
    worth = max(worth, _LEAST_COLUMN_WORTH) * prices.deep_boost * prices.worth[group]
    start, stop = windows.group_first[group], windows.group_first[group + 1]
    first, count = next_deep_run(counts, start, stop, most, NONE_TAKEN)
    second, second_count = next_deep_run(counts, start, stop, most, (first, count))
    _offer(given, rows, window, (DEEP, first, 1, count, 0), worth)
    if second >= first + count or second + second_count <= first:
        visit = (DEEP, second, 1, second_count, 0)
        _offer(given, rows, window, visit, _SECOND_CHOICE * worth)


@inlined
def _offer_all_sky(given: Inputs, rows: Records[CandidateVisit], window: int) -> None:
    """Offer a group's pending targets from each end, so that what remains stays in one piece."""
    model, windows, prices = given
    group, counts, most = windows.group[window], windows.counts, model.max_exposures
    start, stop = windows.group_first[group], windows.group_first[group + 1]
    pending = pending_in(counts, start, stop)
    if pending == 0:
        best_worth = max(prices.repeat_worth[group], REPEAT_WORTH)
        if windows.may_repeat[group] and _appeal(prices, group, best_worth) > rows[-1].appeal:
            first, count = next_deep_run(counts, start, stop, most, NONE_TAKEN)
            level = least_observed(counts, start, stop, NONE_TAKEN)[1]
            worth = prices.repeat_worth[group] if level == 1 else REPEAT_WORTH
            worth /= 1 if worth > REPEAT_WORTH else max(counts[first], 1)
            _offer(given, rows, window, (REPEAT, first, 1, count, 0), worth)
        return

    worth = prices.worth[group] * (1 + prices.leftover_bonus / pending)
    if _appeal(prices, group, worth) <= rows[-1].appeal:
        return
    low, high = next_pending(counts, start, 1), next_pending(counts, stop - 1, -1)
    run = run_length(counts, low, 1, stop, stop - start)
    count = min(run, most)
    offered = _offer(given, rows, window, (PENDING, low, 1, count, run), worth)
    free = high + 1 - (low + count if offered else low + 1)
    if free > 0:
        run = run_length(counts, high, -1, start - 1, stop - start)
        count = min(run, most, free)
        first, stride = (high, -1) if windows.steps_both_ways else (high + 1 - count, 1)
        _offer(given, rows, window, (PENDING, first, stride, count, run), _SECOND_CHOICE * worth)


@kernel
def list_candidates(
    given: Inputs,
    span_s: tuple[float, float],
    per_slice: int,
    lowest: Floats,
    rows: Records[CandidateVisit],
) -> int:
    """Write the best visits that are open at some time in a span to `rows`, and count them.

    `rows` has `DEEP_ROWS`, then `per_slice` for each slice. `lowest` has room for each program.
    """
    (model, windows, prices), (now_s, until_s) = given, span_s
    for index in range(len(rows)):
        rows[index].appeal = -math.inf
    _find_lowest_levels(windows, prices, lowest)
    last_slice = (len(rows) - DEEP_ROWS) // per_slice - 1
    oldest = first_at_or_after(windows.open_s, now_s - windows.longest_s)
    for window in range(oldest, first_at_or_after(windows.open_s, until_s)):
        left_s = windows.close_s[window] - now_s - model.exposure_s
        if left_s < 0:
            continue
        group = windows.group[window]
        program = windows.group_field[group]
        if program != ALL_SKY:
            _offer_deep(given, rows[:DEEP_ROWS], window, lowest[program])
            continue
        first = DEEP_ROWS + min(int(left_s / SLICE_S), last_slice) * per_slice
        best_worth = max(
            prices.worth[group] * (1 + prices.leftover_bonus), prices.repeat_worth[group]
        )
        if _appeal(prices, group, best_worth) > rows[first + per_slice - 1].appeal:
            _offer_all_sky(given, rows[first : first + per_slice], window)

    count = 0
    for index in range(len(rows)):
        if rows[index].appeal > -math.inf and _narrow(model, windows, rows[index]):
            rows[count] = rows[index]
            count += 1
    return count
