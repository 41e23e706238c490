"""The visits that `lookahead` may choose from over its horizon, each with its window and worth.

Hundreds of groups are open at any time, and most are not worth a search. So the horizon is cut
into slices, and each slice keeps only its most valuable all-sky visits. Deep visits all stay.
"""

import math
from typing import NamedTuple

from sps_common.arrays import Floats
from sps_common.jit import kernel
from sps_common.model.programs import ALL_SKY, DEEP_NORTH
from sps_common.pointing.geometry import (
    MOON,
    SUN,
    Body,
    body_of,
    clear_of_moon,
    clear_of_sun,
    direction,
    pass_of,
    quat_at,
)
from sps_selection.craft import Craft
from sps_selection.policies.base import Scene
from sps_selection.policies.scene import first_at_or_after, next_deep_run, run_length

# A row of the menu is the first target's attitude, then these columns. RUN is how many pending
# neighbours the visit starts into: 0 for a deep field and -1 for a repeat. WORTH is for one
# exposure, in seconds, and APPEAL is what the slices rank by.
FIRST, STRIDE, MOST, RUN, WORTH, PANEL, HOLD_FROM, OPEN, CLOSE, APPEAL = range(4, 14)
MENU_COLUMNS = 14
SLICE_S = 200.0
DEEP_ROWS = 64
FREE_PANEL_DEG = 10.0

_WINDOW_ERROR_S = 3.0
_REPEAT_WORTH = 0.1
_SECOND_CHOICE = 0.995  # breaks the tie between the two visits that a group offers
_LEVELLING = 0.03  # worth lost for each of the first tiles that a deep column is ahead
_LEVELLING_TILES = 3.0
_LEAST_COLUMN_WORTH = 0.3


class Prices(NamedTuple):
    """`worth` is by group, in deep exposures, and `deep_worth_s` turns that into seconds.

    `power` is the share of a visit's time that is charged again for each degree of `panel_deg`.
    """

    worth: Floats
    panel_deg: Floats
    first_deep_group: int
    deep_worth_s: float
    deep_boost: float
    leftover_bonus: float
    column_lead: float
    power: float
    visit_s: float


@kernel
def _level(scene: Scene, group: int) -> float:
    total = 0
    for target in range(scene.group_first[group], scene.group_first[group + 1]):
        total += scene.counts[target]
    size = scene.group_first[group + 1] - scene.group_first[group]
    return float(total / size)


@kernel
def _lowest_levels(scene: Scene, prices: Prices) -> tuple[float, float]:
    north = south = math.inf
    for group in range(prices.first_deep_group, len(scene.group_field)):
        if scene.group_field[group] == DEEP_NORTH:
            north = min(north, _level(scene, group))
        else:
            south = min(south, _level(scene, group))
    return north, south


@kernel
def _appeal(prices: Prices, group: int, worth: float) -> float:
    return float(worth - prices.power * (prices.panel_deg[group] - FREE_PANEL_DEG))


@kernel
def _offer(
    craft: Craft,
    scene: Scene,
    prices: Prices,
    rows: Floats,
    window: int,
    visit: tuple[int, int, int, int],
    worth: float,
) -> bool:
    """Put a visit among `rows`, best first, unless the Sun or the Moon bars it.

    `visit` is its first target, stride, most exposures and run. False if it was left out.
    """
    group = scene.window_group[window]
    appeal = _appeal(prices, group, worth)
    if appeal <= rows[-1, APPEAL] or prices.panel_deg[group] > craft.max_panel_deg:
        return False
    open_s, close_s = scene.window_open_s[window], scene.window_close_s[window]
    body = body_of(quat_at(scene.quats, visit[0]), craft.tilts)
    if not _is_clear(craft, body, (open_s + close_s) / 2):
        return False
    place = len(rows) - 1
    while place > 0 and rows[place - 1, APPEAL] < appeal:
        _copy_row(rows, place - 1, place)
        place -= 1
    row = rows[place]
    row[FIRST], row[STRIDE], row[MOST], row[RUN] = visit
    row[WORTH], row[APPEAL] = worth * prices.deep_worth_s, appeal
    row[PANEL], row[OPEN], row[CLOSE] = prices.panel_deg[group], open_s, close_s
    return True


@kernel
def _is_clear(craft: Craft, body: Body, time_s: float) -> bool:
    return clear_of_sun(body, direction(craft.sky, SUN, time_s), craft.planned) and clear_of_moon(
        body, direction(craft.sky, MOON, time_s), craft.planned
    )


@kernel
def _narrow(craft: Craft, scene: Scene, row: Floats) -> bool:
    """Narrow a visit from its group's window to its own. False if no exposure then fits."""
    first, near_s = int(row[FIRST]), (row[OPEN] + row[CLOSE]) / 2
    row[0], row[1], row[2], row[3] = quat = quat_at(scene.quats, first)
    _, hold_s, open_s, close_s = pass_of(
        body_of(quat, craft.tilts), craft.sky, near_s, craft.planned
    )
    while row[MOST] > 1:
        last = body_of(
            quat_at(scene.quats, first + int((row[MOST] - 1) * row[STRIDE])), craft.tilts
        )
        if _is_clear(craft, last, near_s):
            close_s = pass_of(last, craft.sky, near_s, craft.planned)[3]
            break
        row[MOST] -= 1
    row[HOLD_FROM] = hold_s + _WINDOW_ERROR_S
    row[OPEN] = max(open_s + _WINDOW_ERROR_S, row[OPEN])
    row[CLOSE] = min(close_s - _WINDOW_ERROR_S, row[CLOSE])
    return bool(row[CLOSE] - row[OPEN] >= craft.exposure_s)


@kernel
def _copy_row(rows: Floats, source: int, goal: int) -> None:
    for column in range(MENU_COLUMNS):
        rows[goal, column] = rows[source, column]


@kernel
def _offer_deep(
    craft: Craft, scene: Scene, prices: Prices, rows: Floats, window: int, worth: float
) -> None:
    """The column's next run, and the one after it if they do not overlap."""
    group = scene.window_group[window]
    start, stop = scene.group_first[group], scene.group_first[group + 1]
    first, count = next_deep_run(scene.counts, start, stop, craft.max_exposures)
    for target in range(first, first + count):
        scene.counts[target] += 1
    second, second_count = next_deep_run(scene.counts, start, stop, craft.max_exposures)
    for target in range(first, first + count):
        scene.counts[target] -= 1
    _offer(craft, scene, prices, rows, window, (first, 1, count, 0), worth)
    if second >= first + count or second + second_count <= first:
        visit = (second, 1, second_count, 0)
        _offer(craft, scene, prices, rows, window, visit, _SECOND_CHOICE * worth)


@kernel
def _offer_all_sky(craft: Craft, scene: Scene, prices: Prices, rows: Floats, window: int) -> None:
    """A group's pending targets from each end, so that what remains stays in one piece."""
    group = scene.window_group[window]
    start, stop, most = scene.group_first[group], scene.group_first[group + 1], craft.max_exposures
    low, high, pending = stop, start, 0
    for target in range(start, stop):
        if scene.counts[target] == 0:
            low, high, pending = min(low, target), target, pending + 1
    if pending == 0:
        first, count = next_deep_run(scene.counts, start, stop, most)
        worth = _REPEAT_WORTH / max(scene.counts[first], 1)
        _offer(craft, scene, prices, rows, window, (first, 1, count, -1), worth)
        return

    worth = prices.worth[group] * (1 + prices.leftover_bonus / pending)
    run = run_length(scene.counts, low, 1, stop, 0, stop - start)
    count = min(run, most)
    offered = _offer(craft, scene, prices, rows, window, (low, 1, count, run), worth)
    free = high + 1 - (low + count if offered else low + 1)
    if free > 0:
        run = run_length(scene.counts, high, -1, start - 1, 0, stop - start)
        visit = (high, -1, min(run, most, free), run)
        _offer(craft, scene, prices, rows, window, visit, _SECOND_CHOICE * worth)


@kernel
def fill_menu(
    craft: Craft,
    scene: Scene,
    prices: Prices,
    span_s: tuple[float, float],
    per_slice: int,
    menu: Floats,
) -> int:
    """Write the visits that are open at some time in a span to `menu`, and count them."""
    now_s, until_s = span_s
    for row in range(len(menu)):
        menu[row, APPEAL] = -math.inf
    lowest = _lowest_levels(scene, prices)
    last_slice = (len(menu) - DEEP_ROWS) // per_slice - 1
    oldest = first_at_or_after(scene.window_open_s, now_s - scene.longest_window_s)
    for window in range(oldest, first_at_or_after(scene.window_open_s, until_s)):
        left_s = scene.window_close_s[window] - now_s - craft.exposure_s
        if left_s < 0:
            continue
        group = scene.window_group[window]
        field = scene.group_field[group]
        if field == ALL_SKY:
            first_row = DEEP_ROWS + min(int(left_s / SLICE_S), last_slice) * per_slice
            best_worth = max(prices.worth[group] * (1 + prices.leftover_bonus), _REPEAT_WORTH)
            if _appeal(prices, group, best_worth) > menu[first_row + per_slice - 1, APPEAL]:
                _offer_all_sky(
                    craft, scene, prices, menu[first_row : first_row + per_slice], window
                )
        else:
            ahead = _level(scene, group) - lowest[field - DEEP_NORTH]
            worth = 1 - _LEVELLING * min(ahead, _LEVELLING_TILES) - ahead / prices.column_lead
            worth = max(worth, _LEAST_COLUMN_WORTH) * prices.deep_boost
            _offer_deep(craft, scene, prices, menu[:DEEP_ROWS], window, worth)

    size = 0
    for row in range(len(menu)):
        if menu[row, APPEAL] > -math.inf and _narrow(craft, scene, menu[row]):
            _copy_row(menu, row, size)
            size += 1
    return size
