"""Beam search for the sequence of visits that earns the most over the time it takes.

Scores are in seconds: a visit earns its worth and pays for its slew, its wait and its exposures.
Sequences that end within the same minute compete for a few places, and only those grow further.
"""

import math
from typing import NamedTuple

from sps_common.arrays import Floats
from sps_common.jit import kernel, with_fixed_types
from sps_common.pointing.geometry import Quat, quat_at, quat_dot
from sps_selection.craft import Craft, panel_deg_at, panel_sum_at, panel_sum_now
from sps_selection.policies.base import Scene
from sps_selection.policies.menu import (
    CLOSE,
    FIRST,
    FREE_PANEL_DEG,
    HOLD_FROM,
    MOST,
    OPEN,
    PANEL,
    RUN,
    STRIDE,
    WORTH,
    Prices,
    fill_menu,
)
from sps_selection.policies.scene import first_at_or_after
from sps_selection.routes import (
    Agenda,
    contact_allowance,
    contact_start_s,
    safe_attitude,
    spares_power,
)

# A node is a sequence: its last attitude, then these columns. ROW is its last move: a row of the
# menu or one of the codes below. SPENT is the panel integral, and LAST_PANEL the angle at its end.
TIME, SCORE, SPENT, LAST_PANEL, PARENT, ROW, COUNT, BEGIN = range(4, 12)
NODE_COLUMNS = 12
WAIT, CONTACT, ROOT = -1, -2, -3
# A move on the chosen sequence is reported as itself and its rivals, each with these columns.
OUT_FIRST, OUT_STRIDE, OUT_COUNT, OUT_BEGIN, OUT_END, OUT_RUN, OUT_LATER = range(7)
OUT_TERMS = 7
TERM_COUNT = 4  # worth, slews saved, time and power
RIVALS = 3

BUCKET_S = 60.0
_WAIT_S = 150.0
_LONGEST_WAIT_S = 420.0  # on a target or for a contact; a longer one needs a safe pointing
_SAA_CLEARANCE_S = 0.5
_POWER_ERROR_DEG = 0.05


class Search(NamedTuple):
    """Settings and scratch space. `travel_s` is slew time by the sine of half the angle."""

    horizon_s: float
    width: int
    per_slice: int
    travel_s: Floats
    menu: Floats
    nodes: Floats
    moves: Floats
    banned: Floats
    out: Floats


# Columns of `Search.moves`, the visits that could follow one node.
_ROW, _COUNT, _BEGIN, _END, _SPENT, _GAIN, _TERMS = range(7)
MOVE_COLUMNS = _TERMS + TERM_COUNT


@kernel
def _travel_s(search: Search, origin: Quat, goal: Quat) -> float:
    sine = math.sqrt(max(1 - quat_dot(origin, goal) ** 2, 0.0))
    return float(search.travel_s[int(sine * (len(search.travel_s) - 1))])


@kernel
def _is_used(search: Search, node: int, row: int) -> bool:
    while search.nodes[node, ROW] != ROOT:
        if search.nodes[node, ROW] == row:
            return True
        node = int(search.nodes[node, PARENT])
    return False


@kernel
def _place(search: Search, parent: int, end_s: float, score: float) -> int:
    """The node that a sequence would displace, or -1. Those past the horizon share one place."""
    buckets = (len(search.nodes) - 2) // search.width
    # Always after its parent's, or a short visit could displace its own ancestors.
    bucket = max(int((end_s - search.nodes[0, TIME]) / BUCKET_S), (parent - 1) // search.width + 1)
    worst = len(search.nodes) - 1
    if bucket < buckets:
        worst = first = 1 + bucket * search.width
        for node in range(first + 1, first + search.width):
            if search.nodes[node, SCORE] < search.nodes[worst, SCORE]:
                worst = node
    return worst if score > search.nodes[worst, SCORE] else -1


@kernel
def _put(
    search: Search,
    node: int,
    quat: Quat,
    state: tuple[float, float, float, float],
    move: tuple[int, int, int, float],
) -> None:
    row = search.nodes[node]
    row[0], row[1], row[2], row[3] = quat
    row[TIME], row[SCORE], row[SPENT], row[LAST_PANEL] = state
    row[PARENT], row[ROW], row[COUNT], row[BEGIN] = move


@kernel
def _list_visits(
    craft: Craft,
    scene: Scene,
    agenda: Agenda,
    prices: Prices,
    search: Search,
    size: int,
    node: int,
    cut: bool,
) -> int:
    """Write the visits that could follow a node to `search.moves`, and count them.

    With `cut`, leave out those that would win no place in the beam.
    """
    menu, nodes, moves = search.menu, search.nodes, search.moves
    start_s, now_s, here = nodes[0, TIME], nodes[node, TIME], quat_at(nodes, node)
    period_s, most = craft.exposure_s + craft.small_step_s, craft.max_exposures
    contact_s = contact_start_s(agenda, now_s)
    deadline_s = min(contact_s, agenda.deadline_s)
    allowance = math.inf if math.isinf(contact_s) else contact_allowance(craft, agenda, start_s)
    budget = (craft.visit_power_limit_deg - _POWER_ERROR_DEG) * craft.power_window_s

    # The span in which an exposure that began would have its middle in the next SAA passage.
    saa_from_s = saa_to_s = math.inf
    passage = first_at_or_after(scene.saa_s[:, 1], now_s + craft.exposure_s / 2)
    if passage < len(scene.saa_s):
        saa_from_s = scene.saa_s[passage, 0] - craft.exposure_s / 2 - _SAA_CLEARANCE_S
        saa_to_s = scene.saa_s[passage, 1] - craft.exposure_s / 2 + _SAA_CLEARANCE_S
    latest_s = now_s + (_LONGEST_WAIT_S if saa_from_s < now_s + _WAIT_S else _WAIT_S)

    count = 0
    for row in range(size):
        close_s = min(menu[row, CLOSE], deadline_s)
        if close_s < now_s + period_s or menu[row, OPEN] > latest_s:
            continue
        quat = quat_at(menu, row)
        ready_s = now_s + _travel_s(search, here, quat)
        begin_s = max(ready_s, menu[row, OPEN])
        if saa_from_s < begin_s < saa_to_s:
            begin_s = saa_to_s
        if ready_s - craft.settle_s < menu[row, HOLD_FROM] or begin_s > now_s + _LONGEST_WAIT_S:
            continue
        if close_s > contact_s - _LONGEST_WAIT_S:
            close_s = min(
                close_s, contact_s - _travel_s(search, quat, quat_at(agenda.track, 0)) - 2
            )
        last_begin_s = close_s - craft.exposure_s
        if begin_s <= saa_from_s:
            last_begin_s = min(last_begin_s, saa_from_s)
        if last_begin_s < begin_s:
            continue
        fits = min(int(menu[row, MOST]), int((last_begin_s - begin_s) / period_s) + 1)

        panel_deg, run = menu[row, PANEL], int(menu[row, RUN])
        for exposures in range(fits, max(fits - 2, 0), -1):
            end_s = begin_s + exposures * period_s - craft.small_step_s
            saved = exposures / most if run == 0 else 0.0
            if run > 0 and (run - 1) % most < exposures:
                saved = 1.0
            terms = (
                exposures * menu[row, WORTH],
                saved * prices.visit_s,
                now_s - end_s,
                prices.power * (FREE_PANEL_DEG - panel_deg) * (end_s - now_s),
            )
            gain = terms[0] + terms[1] + terms[2] + terms[3]
            if cut and _place(search, node, end_s, nodes[node, SCORE] + gain) < 0:
                continue
            spent = nodes[node, SPENT] + panel_deg * (end_s - now_s)
            spent += (nodes[node, LAST_PANEL] - panel_deg) * (ready_s - craft.settle_s - now_s) / 2
            leaving = panel_sum_at(craft, min(end_s - craft.power_window_s, start_s - 20))
            if spent - leaving > budget or not spares_power(agenda, allowance, end_s, spent):
                continue
            if _is_used(search, node, row) or count == len(moves):
                break
            move = moves[count]
            move[_ROW], move[_COUNT], move[_BEGIN], move[_END] = row, exposures, begin_s, end_s
            move[_SPENT], move[_GAIN] = spent, gain
            for term in range(len(terms)):
                move[_TERMS + term] = terms[term]
            count += 1
    return count


@kernel
def _is_banned(search: Search, first: float) -> bool:
    for index in range(len(search.banned)):  # noqa: SIM110 (kernels have no generators)
        if search.banned[index] == first:
            return True
    return False


@kernel
def _grow(
    craft: Craft, scene: Scene, agenda: Agenda, prices: Prices, search: Search, size: int, node: int
) -> None:
    """Offer the beam every move that could follow a node."""
    nodes, menu = search.nodes, search.menu
    now_s, score = nodes[node, TIME], nodes[node, SCORE]
    for index in range(_list_visits(craft, scene, agenda, prices, search, size, node, True)):
        move = search.moves[index]
        row, exposures = int(move[_ROW]), int(move[_COUNT])
        place = _place(search, node, move[_END], score + move[_GAIN])
        if place >= 0 and not (node == 0 and _is_banned(search, menu[row, FIRST])):
            last = quat_at(scene.quats, int(menu[row, FIRST] + (exposures - 1) * menu[row, STRIDE]))
            state = (move[_END], score + move[_GAIN], move[_SPENT], menu[row, PANEL])
            _put(search, place, last, state, (node, row, exposures, move[_BEGIN]))

    contact_s = contact_start_s(agenda, now_s)
    if contact_s < now_s + _LONGEST_WAIT_S:
        last_row = len(agenda.track) - 1
        end_s, quat, code = agenda.track[last_row, 4], quat_at(agenda.track, last_row), CONTACT
        spent = agenda.contact_cost + FREE_PANEL_DEG * (contact_s - now_s)
        end_s = max(end_s, now_s + BUCKET_S)
    else:
        end_s, code, spent = now_s + _WAIT_S, WAIT, FREE_PANEL_DEG * _WAIT_S
        quat = safe_attitude(craft, now_s + 60, 0)
    place = _place(search, node, end_s, score + now_s - end_s)
    if place >= 0:
        state = (end_s, score + now_s - end_s, nodes[node, SPENT] + spent, FREE_PANEL_DEG)
        _put(search, place, quat, state, (node, code, 0, end_s))


@kernel
def _report(
    craft: Craft,
    scene: Scene,
    agenda: Agenda,
    prices: Prices,
    search: Search,
    size: int,
    node: int,
    out: Floats,
) -> None:
    """Describe a node's last move in `out[0]`, and the best other moves in the rows after it."""
    nodes, menu, moves = search.nodes, search.menu, search.moves
    for slot in range(len(out)):
        out[slot, OUT_COUNT] = 0
    out[0, OUT_FIRST], out[0, OUT_BEGIN] = nodes[node, ROW], nodes[node, BEGIN]
    if nodes[node, ROW] < 0:
        return
    count = _list_visits(
        craft, scene, agenda, prices, search, size, int(nodes[node, PARENT]), False
    )
    for slot in range(len(out)):
        best = -1
        for index in range(count):
            if slot == 0:
                if (
                    moves[index, _ROW] == nodes[node, ROW]
                    and moves[index, _COUNT] == nodes[node, COUNT]
                ):
                    best = index
            elif moves[index, _COUNT] > 0 and (
                best < 0 or moves[index, _GAIN] > moves[best, _GAIN]
            ):
                best = index
        if best < 0:
            break
        row, move = int(moves[best, _ROW]), moves[best]
        out[slot, OUT_FIRST], out[slot, OUT_STRIDE] = menu[row, FIRST], menu[row, STRIDE]
        out[slot, OUT_COUNT], out[slot, OUT_RUN] = move[_COUNT], menu[row, RUN]
        out[slot, OUT_BEGIN], out[slot, OUT_END] = move[_BEGIN], move[_END]
        for term in range(TERM_COUNT):
            out[slot, OUT_TERMS + term] = move[_TERMS + term]
        move[_COUNT] = 0
    out[0, OUT_LATER] = nodes[len(nodes) - 1, SCORE] - nodes[node, SCORE]


@with_fixed_types
@kernel
def best_sequence(
    craft: Craft,
    scene: Scene,
    agenda: Agenda,
    prices: Prices,
    search: Search,
    now_s: float,
    here: Quat,
) -> int:
    """Write the first moves of the best sequence to `search.out`, and count them."""
    nodes = search.nodes
    span_s = (now_s, now_s + search.horizon_s)
    size = fill_menu(craft, scene, prices, span_s, search.per_slice, search.menu)
    for node in range(len(nodes)):
        nodes[node, SCORE] = -math.inf
    panel_deg = panel_deg_at(craft, here, now_s)
    state = (now_s, 0.0, panel_sum_now(craft, now_s, panel_deg), panel_deg)
    _put(search, 0, here, state, (0, ROOT, 0, now_s))
    best = len(nodes) - 1
    for node in range(best):
        if nodes[node, SCORE] > -math.inf:
            _grow(craft, scene, agenda, prices, search, size, node)

    depth, node = 0, best
    while node:
        depth, node = depth + 1, int(nodes[node, PARENT])
    node = best
    for index in range(depth - 1, -1, -1):
        if index < len(search.out):
            _report(craft, scene, agenda, prices, search, size, node, search.out[index])
        node = int(nodes[node, PARENT])
    return min(depth, len(search.out))
