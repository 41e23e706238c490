"""Beam search for the sequence of visits that earns the most over the time it takes.

Scores are in seconds: a visit earns its worth and pays for its slew, its wait and its exposures.
Sequences that end within the same minute compete for a few places, and only those grow further.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sps_common.arrays import Floats, Ints
from sps_common.jit import Records, inlined, kernel
from sps_common.pointing.geometry import Quat, load_quat, quat_at, quat_dot, store_quat
from sps_selection.fixed_events import event_allowance, event_start_s, spares_power
from sps_selection.policies.base import DEEP, PENDING, Situation, TargetWindows
from sps_selection.policies.candidates import (
    FREE_PANEL_DEG,
    CandidateVisit,
    Inputs,
    list_candidates,
)
from sps_selection.policies.lookups import first_at_or_after
from sps_selection.power import spent_in_window, spent_now
from sps_selection.routes import safe_attitude
from sps_selection.spacecraft import SpacecraftModel, panel_deg_at

WAIT, EVENT = -1, -2  # kinds of move, besides the kinds of visit
BUCKET_S = 60.0
_ROOT, _NO_PLACE, _NO_CANDIDATE = 0, -1, -1
_WAIT_S = 150.0
_LONGEST_WAIT_S = 420.0  # on a target or for an event; a longer one needs a safe pointing
_SAA_CLEARANCE_S = 0.5
_POWER_ERROR_DEG = 0.05


@dataclass(slots=True)
class Node:
    """A sequence of moves: the sequence `parent`, then this move.

    `score` and `spent`, the panel integral, are those of the whole sequence at `end_s`. The move
    itself gains the sum of `worth`, `slews_saved`, `time` and `power`.
    """

    parent: int
    kind: int
    candidate: int
    first: int
    stride: int
    exposures: int
    begin_s: float
    end_s: float
    panel_deg: float
    spent: float
    score: float
    worth: float
    slews_saved: float
    time: float
    power: float


class Search(NamedTuple):
    """The beam search's settings and working space.

    `travel_s` is slew time by the sine of half the angle. `nodes` holds the root, `width` sequences
    for each minute, and last the best one to pass the horizon; `ends` (n, 4) has their last
    attitudes. `moves` are those that could follow one node. No sequence starts with a target in
    `banned`. `chosen` gets the first moves of the best sequence, each followed by its `rivals` best
    alternatives.
    """

    horizon_s: float
    width: int
    per_slice: int
    rivals: int
    travel_s: Floats
    lowest_levels: Floats
    candidates: Records[CandidateVisit]
    nodes: Records[Node]
    ends: Floats
    moves: Records[Node]
    banned: Ints
    chosen: Records[Node]


@inlined
def _travel_s(search: Search, origin: Quat, goal: Quat) -> float:
    sine = math.sqrt(max(1 - quat_dot(origin, goal) ** 2, 0.0))
    return float(search.travel_s[int(sine * (len(search.travel_s) - 1))])


@inlined
def _is_used(search: Search, node: int, candidate: int) -> bool:
    """Whether a sequence has a candidate already."""
    while node != _ROOT and search.nodes[node].candidate != candidate:
        node = search.nodes[node].parent
    return node != _ROOT


@inlined
def _bucket_after(search: Search, node: int) -> int:
    """The first bucket for a node's children, or a short visit could displace its ancestors."""
    return (node - 1) // search.width + 1


@inlined
def _place(search: Search, first_bucket: int, end_s: float, score: float) -> int:
    """The node that a new sequence would displace, or `_NO_PLACE`."""
    nodes, width = search.nodes, search.width
    bucket = max(int((end_s - nodes[_ROOT].end_s) / BUCKET_S), first_bucket)
    worst = first = min(1 + bucket * width, len(nodes) - 1)
    for node in range(first + 1, min(first + width, len(nodes))):
        if nodes[node].score < nodes[worst].score:
            worst = node
    return worst if score > nodes[worst].score else _NO_PLACE


@kernel
def _saa_span_s(windows: TargetWindows, now_s: float, exposure_s: float) -> tuple[float, float]:
    """The span in which an exposure that began would have its middle in the next SAA passage."""
    passage = first_at_or_after(windows.saa_exit_s, now_s + exposure_s / 2)
    if passage == len(windows.saa_exit_s):
        return math.inf, math.inf
    return (
        windows.saa_entry_s[passage] - exposure_s / 2 - _SAA_CLEARANCE_S,
        windows.saa_exit_s[passage] - exposure_s / 2 + _SAA_CLEARANCE_S,
    )


@kernel
def _visits_saved(visit: CandidateVisit, exposures: int, most: int) -> float:
    """1 if the run then needs one visit fewer; for a deep field, the share of a full visit."""
    if visit.kind == DEEP:
        return exposures / most
    return 1.0 if visit.kind == PENDING and visit.odd_exposures <= exposures else 0.0


@kernel
def _list_visits(
    given: Inputs, now: Situation, search: Search, size: int, node: int, cut: bool
) -> int:
    """Write the visits that could follow a node to `search.moves`, and count them.

    `size` counts the candidates. With `cut`, leave out those that would win no place in the beam.
    """
    model, windows, prices = given
    parent, here, ahead = search.nodes[node], quat_at(search.ends, node), now.ahead
    from_s, period_s = parent.end_s, model.exposure_s + model.small_step_s
    event_s = event_start_s(ahead, from_s)
    deadline_s = min(event_s, ahead.deadline_s)
    allowance = (
        math.inf if math.isinf(event_s) else event_allowance(model, now.power, ahead, now.time_s)
    )
    budget = (model.visit_power_limit_deg - _POWER_ERROR_DEG) * now.power.window_s
    saa_from_s, saa_to_s = _saa_span_s(windows, from_s, model.exposure_s)
    latest_s = from_s + (_LONGEST_WAIT_S if saa_from_s < from_s + _WAIT_S else _WAIT_S)

    count, first_bucket = 0, _bucket_after(search, node)
    for candidate in range(size):
        visit = search.candidates[candidate]
        close_s = min(visit.close_s, deadline_s)
        if close_s < from_s + period_s or visit.open_s > latest_s:
            continue
        quat = load_quat(visit.quat)
        ready_s = from_s + _travel_s(search, here, quat)
        begin_s = max(ready_s, visit.open_s)
        if saa_from_s < begin_s < saa_to_s:
            begin_s = saa_to_s
        if ready_s - model.settle_s < visit.hold_open_s or begin_s > from_s + _LONGEST_WAIT_S:
            continue
        if close_s > event_s - _LONGEST_WAIT_S:
            to_event_s = _travel_s(search, quat, quat_at(ahead.track.quats, 0))
            close_s = min(close_s, event_s - to_event_s - 2)
        last_begin_s = close_s - model.exposure_s
        if begin_s <= saa_from_s:
            last_begin_s = min(last_begin_s, saa_from_s)
        if last_begin_s < begin_s:
            continue
        fits = min(visit.most, int((last_begin_s - begin_s) / period_s) + 1)

        for exposures in range(fits, max(fits - 2, 0), -1):
            end_s = begin_s + exposures * period_s - model.small_step_s
            worth, time = exposures * visit.worth_s, from_s - end_s
            saved = _visits_saved(visit, exposures, model.max_exposures) * prices.visit_s
            power = prices.power * (FREE_PANEL_DEG - visit.panel_deg) * (end_s - from_s)
            score = parent.score + (worth + saved + time + power)
            if cut and _place(search, first_bucket, end_s, score) == _NO_PLACE:
                continue
            spent = parent.spent + visit.panel_deg * (end_s - from_s)
            spent += (parent.panel_deg - visit.panel_deg) * (ready_s - model.settle_s - from_s) / 2
            if spent_in_window(now.power, now.time_s, end_s, spent) > budget or not spares_power(
                ahead, allowance, end_s, spent
            ):
                continue
            if _is_used(search, node, candidate):
                break
            move = search.moves[count]
            move.parent, move.kind, move.candidate = node, visit.kind, candidate
            move.first, move.stride, move.exposures = visit.first, visit.stride, exposures
            move.begin_s, move.end_s, move.panel_deg = begin_s, end_s, visit.panel_deg
            move.spent, move.score = spent, score
            move.worth, move.slews_saved, move.time, move.power = worth, saved, time, power
            count += 1
    return count


@kernel
def _is_banned(search: Search, first: int) -> bool:
    for index in range(len(search.banned)):  # noqa: SIM110 (kernels have no generators)
        if search.banned[index] == first:
            return True
    return False


@kernel
def _add_visits(windows: TargetWindows, search: Search, node: int, count: int) -> None:
    """Put each of the first `count` moves, which follow a node, in the beam if it wins a place."""
    first_bucket = _bucket_after(search, node)
    for index in range(count):
        move = search.moves[index]
        place = _place(search, first_bucket, move.end_s, move.score)
        if place != _NO_PLACE and not (move.parent == _ROOT and _is_banned(search, move.first)):
            search.nodes[place] = move
            last = quat_at(windows.quats, move.first + (move.exposures - 1) * move.stride)
            store_quat(search.ends[place], last)


@kernel
def _add_wait(model: SpacecraftModel, now: Situation, search: Search, node: int) -> None:
    """Follow a node with the fixed event if that is due, or else a wait, if it wins a place."""
    parent, track = search.nodes[node], now.ahead.track
    from_s, event_s = parent.end_s, event_start_s(now.ahead, parent.end_s)
    if event_s < from_s + _LONGEST_WAIT_S:
        kind, end_s = EVENT, max(track.times_s[-1], from_s + BUCKET_S)
        spent = track.power_cost + FREE_PANEL_DEG * (event_s - from_s)
    else:
        kind, end_s, spent = WAIT, from_s + _WAIT_S, FREE_PANEL_DEG * _WAIT_S
    score = parent.score + from_s - end_s
    place = _place(search, _bucket_after(search, node), end_s, score)
    if place != _NO_PLACE:
        wait = search.nodes[place]
        wait.parent, wait.kind, wait.candidate, wait.exposures = node, kind, _NO_CANDIDATE, 0
        wait.end_s, wait.panel_deg = end_s, FREE_PANEL_DEG
        wait.spent, wait.score = parent.spent + spent, score
        if kind == EVENT:
            store_quat(search.ends[place], quat_at(track.quats, len(track.quats) - 1))
        else:
            store_quat(search.ends[place], safe_attitude(model, from_s + 60, 0))


@kernel
def _pick_rivals(moves: Records[Node], taken: Node, rivals: Records[Node]) -> None:
    """Copy the moves that gain most, `taken` aside, to `rivals`. Spare rows get no exposures."""
    for slot in range(len(rivals)):
        best, best_gain = -1, -math.inf
        for index in range(len(moves)):
            move = moves[index]
            gain = move.worth + move.slews_saved + move.time + move.power
            is_taken = move.candidate == taken.candidate and move.exposures == taken.exposures
            if move.exposures and not is_taken and gain > best_gain:
                best, best_gain = index, gain
        rivals[slot].exposures = 0
        if best >= 0:
            rivals[slot] = moves[best]
            moves[best].exposures = 0


@kernel
def best_sequence(given: Inputs, now: Situation, search: Search) -> tuple[int, float]:
    """Search from `now`. Gives the rows written to `search.chosen`, and the best score."""
    model, nodes, span_s = given.model, search.nodes, (now.time_s, now.time_s + search.horizon_s)
    size = list_candidates(given, span_s, search.per_slice, search.lowest_levels, search.candidates)
    for node in range(len(nodes)):
        nodes[node].score = -math.inf
    root, best = nodes[_ROOT], len(nodes) - 1
    root.end_s, root.score = now.time_s, 0.0
    root.panel_deg = panel_deg_at(model, now.attitude, now.time_s)
    root.spent = spent_now(now.power, now.time_s, root.panel_deg)
    store_quat(search.ends[_ROOT], now.attitude)
    for node in range(best):
        if nodes[node].score > -math.inf:
            count = _list_visits(given, now, search, size, node, True)
            _add_visits(given.windows, search, node, count)
            _add_wait(model, now, search, node)

    depth, node, rows_each = 0, best, 1 + search.rivals
    while node != _ROOT:
        depth, node = depth + 1, nodes[node].parent
    move = nodes[best]
    for row in range((depth - 1) * rows_each, -1, -rows_each):
        if row < len(search.chosen):
            search.chosen[row] = move
            if search.rivals and move.exposures:
                count = _list_visits(given, now, search, size, move.parent, False)
                _pick_rivals(search.moves[:count], move, search.chosen[row + 1 : row + rows_each])
        move = nodes[move.parent]
    return min(depth * rows_each, len(search.chosen)), nodes[best].score
