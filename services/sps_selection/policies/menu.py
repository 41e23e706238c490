"""The visits that `lookahead` may choose from over its horizon, each with its window and worth."""

import math
from typing import NamedTuple

from sps_common.arrays import Floats
from sps_common.geometry import (
    MOON,
    SUN,
    angle_deg,
    body_of,
    clear_of_moon,
    clear_of_sun,
    direction,
    dot,
    pass_of,
    quat_at,
)
from sps_common.jit import kernel
from sps_common.targets import ALL_SKY
from sps_selection.craft import Craft
from sps_selection.policies.base import Scene
from sps_selection.policies.scene import first_at_or_after, next_deep_run, run_length

# A row of the menu is the first target's attitude, then these columns. RUN is how many pending
# neighbours the visit starts into (0 if that does not matter), and WORTH is for one exposure.
FIRST, STRIDE, MOST, RUN, WORTH, PANEL, HOLD_FROM, OPEN, CLOSE = range(4, 13)
MENU_SHAPE = (4096, 13)

_WINDOW_ERROR_S = 3.0
_REPEAT_WORTH = 0.1
_REPEAT_EVERY = 5  # finished groups only fill idle time, so a few of them are enough
_REPEAT_PANEL_DEG = 22.0
_LEVELLING = 0.03  # worth lost for each of the first tiles that a deep column is ahead
_LEVELLING_TILES = 3.0
_LEAST_COLUMN_WORTH = 0.3


class Prices(NamedTuple):
    """`worth` is by group, in deep exposures, and `deep_worth_s` turns that into seconds.

    For a deep group `worth` holds its weight among the groups of its field.
    """

    worth: Floats
    first_deep_group: int
    deep_worth_s: float
    deep_boost: float
    leftover_bonus: float
    column_lead: float


@kernel
def _level(scene: Scene, prices: Prices, group: int) -> float:
    total = 0
    for target in range(scene.group_first[group], scene.group_first[group + 1]):
        total += scene.counts[target]
    size = scene.group_first[group + 1] - scene.group_first[group]
    return float(total / size / prices.worth[group])


@kernel
def _lowest_levels(scene: Scene, prices: Prices) -> tuple[float, float]:
    north = south = math.inf
    for group in range(prices.first_deep_group, len(scene.group_field)):
        if scene.group_field[group] == ALL_SKY + 1:
            north = min(north, _level(scene, prices, group))
        else:
            south = min(south, _level(scene, prices, group))
    return north, south


@kernel
def _offer(
    craft: Craft,
    scene: Scene,
    menu: Floats,
    size: int,
    near_s: float,
    visit: tuple[int, int, int],
    run: int,
    worth_s: float,
    most_panel_deg: float,
) -> int:
    """Add a visit in order of opening, cut to the targets that the Sun and Moon allow."""
    first, stride, most = visit
    if size == len(menu):
        return size
    sun, moon = direction(craft.sky, SUN, near_s), direction(craft.sky, MOON, near_s)
    quat = quat_at(scene.quats, first)
    body = body_of(quat, craft.tilts)
    if not (clear_of_sun(body, sun, craft.planned) and clear_of_moon(body, moon, craft.planned)):
        return size
    panel_deg = angle_deg(dot(body.x_pld, sun))
    if panel_deg > most_panel_deg:
        return size
    _, hold_from_s, open_s, close_s = pass_of(body, craft.sky, near_s, craft.planned)
    while most > 1:
        last = body_of(quat_at(scene.quats, first + (most - 1) * stride), craft.tilts)
        if clear_of_sun(last, sun, craft.planned) and clear_of_moon(last, moon, craft.planned):
            close_s = pass_of(last, craft.sky, near_s, craft.planned)[3]
            break
        most -= 1
    open_s, close_s = open_s + _WINDOW_ERROR_S, close_s - _WINDOW_ERROR_S
    if close_s - open_s < craft.exposure_s:
        return size

    row = size
    while row > 0 and menu[row - 1, OPEN] > open_s:
        for column in range(MENU_SHAPE[1]):
            menu[row, column] = menu[row - 1, column]
        row -= 1
    menu[row, 0], menu[row, 1], menu[row, 2], menu[row, 3] = quat
    menu[row, FIRST], menu[row, STRIDE], menu[row, MOST], menu[row, RUN] = first, stride, most, run
    menu[row, WORTH], menu[row, PANEL] = worth_s, panel_deg
    menu[row, HOLD_FROM] = hold_from_s + _WINDOW_ERROR_S
    menu[row, OPEN], menu[row, CLOSE] = open_s, close_s
    return size + 1


@kernel
def _offer_deep(
    craft: Craft, scene: Scene, menu: Floats, size: int, near_s: float, group: int, worth_s: float
) -> int:
    """The column's next run, and the one after it if they do not overlap."""
    start, stop = scene.group_first[group], scene.group_first[group + 1]
    first, count = next_deep_run(scene.counts, start, stop, craft.max_exposures)
    for target in range(first, first + count):
        scene.counts[target] += 1
    second, second_count = next_deep_run(scene.counts, start, stop, craft.max_exposures)
    for target in range(first, first + count):
        scene.counts[target] -= 1
    panel_deg = craft.max_panel_deg
    size = _offer(craft, scene, menu, size, near_s, (first, 1, count), 0, worth_s, panel_deg)
    if second >= first + count or second + second_count <= first:
        visit = (second, 1, second_count)
        size = _offer(craft, scene, menu, size, near_s, visit, 0, 0.99 * worth_s, panel_deg)
    return size


@kernel
def _offer_all_sky(
    craft: Craft, scene: Scene, prices: Prices, menu: Floats, size: int, near_s: float, group: int
) -> int:
    """A group's pending targets from each end, so that what remains stays in one piece."""
    start, stop = scene.group_first[group], scene.group_first[group + 1]
    most, panel_deg = craft.max_exposures, craft.max_panel_deg
    low, high, pending = stop, start, 0
    for target in range(start, stop):
        if scene.counts[target] == 0:
            low, high, pending = min(low, target), target, pending + 1
    if pending == 0:
        if group % _REPEAT_EVERY:
            return size
        first, count = next_deep_run(scene.counts, start, stop, most)
        worth_s = _REPEAT_WORTH * prices.deep_worth_s
        return _offer(
            craft, scene, menu, size, near_s, (first, 1, count), -1, worth_s, _REPEAT_PANEL_DEG
        )

    worth_s = prices.worth[group] * prices.deep_worth_s
    worth_s *= 1 + prices.leftover_bonus / pending
    run = run_length(scene.counts, low, 1, stop, 0, stop - start)
    count = min(run, most)
    offered = _offer(craft, scene, menu, size, near_s, (low, 1, count), run, worth_s, panel_deg)
    taken_to = low + count if offered > size else low + 1
    if high < taken_to:
        return offered
    run = run_length(scene.counts, high, -1, start - 1, 0, stop - start)
    count = min(run, most, high - taken_to + 1)
    return _offer(craft, scene, menu, offered, near_s, (high, -1, count), run, worth_s, panel_deg)


@kernel
def fill_menu(
    craft: Craft, scene: Scene, prices: Prices, now_s: float, until_s: float, menu: Floats
) -> int:
    """Write the visits that are open at some time in a span to `menu`, and count them."""
    lowest = _lowest_levels(scene, prices)
    size = 0
    oldest = first_at_or_after(scene.window_open_s, now_s - scene.longest_window_s)
    for window in range(oldest, first_at_or_after(scene.window_open_s, until_s)):
        close_s = scene.window_close_s[window]
        if close_s < now_s + craft.exposure_s:
            continue
        group = int(scene.window_group[window])
        near_s = (max(scene.window_open_s[window], now_s) + close_s) / 2
        field = scene.group_field[group]
        if field == ALL_SKY:
            size = _offer_all_sky(craft, scene, prices, menu, size, near_s, group)
            continue
        ahead = _level(scene, prices, group) - lowest[field - 1]
        worth = 1 - _LEVELLING * min(ahead, _LEVELLING_TILES) - ahead / prices.column_lead
        worth_s = max(worth, _LEAST_COLUMN_WORTH) * prices.deep_boost * prices.deep_worth_s
        size = _offer_deep(craft, scene, menu, size, near_s, group, worth_s)
    return size
