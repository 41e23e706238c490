"""Trying a whole visit: the way to it, its exposures and the route on from it."""

import math
from typing import NamedTuple

from sps_common.arrays import Floats
from sps_common.jit import kernel
from sps_common.pointing.geometry import Quat, part_way, quat_at
from sps_common.pointing.limits import EXPOSING, HOLDING
from sps_selection.fixed_events import Commitments, event_allowance, event_start_s, spares_power
from sps_selection.power import spent_now, try_spending
from sps_selection.routes import NO_ROUTE, find_route, safe_attitude, safe_options
from sps_selection.spacecraft import panel_deg_at, visit_length_s
from sps_selection.trials import Trial, try_hold, try_slew

_HALF_WAY = -1  # the waypoint that is tried before the safe attitudes


class Approach(NamedTuple):
    """The way to a visit: one turn, or two with a waypoint that is reached at `waypoint_s`."""

    is_legal: bool
    arrive_s: float
    has_waypoint: bool
    waypoint: Quat
    waypoint_s: float


TriedVisit = tuple[bool, float, float, Approach]


@kernel
def _try_waypoint(
    trial: Trial,
    start_s: float,
    origin: Quat,
    goal: Quat,
    option: int,
) -> Approach:
    quat = (
        part_way(origin, goal, 0.5)
        if option == _HALF_WAY
        else safe_attitude(trial.model, start_s + 60, option)
    )
    first = try_slew(trial, start_s, origin, quat)
    settled_s = first.arrive_s + trial.model.settle_s
    if first.is_legal and try_hold(trial, first.arrive_s, settled_s, quat, HOLDING):
        turn = try_slew(trial, settled_s, quat, goal)
        return Approach(turn.is_legal, turn.arrive_s, True, quat, first.arrive_s)
    return Approach(False, settled_s, True, quat, first.arrive_s)


@kernel
def _try_approach(trial: Trial, start_s: float, origin: Quat, goal: Quat) -> Approach:
    """Go directly; or else by the half-way attitude; or else by the quickest safe attitude."""
    is_legal, arrive_s = try_slew(trial, start_s, origin, goal)
    if is_legal:
        return Approach(True, arrive_s, False, origin, start_s)
    best, best_s = _HALF_WAY, math.inf
    for option in range(_HALF_WAY, safe_options(trial.model)):
        tried = _try_waypoint(trial, start_s, origin, goal, option)
        if tried.is_legal and option == _HALF_WAY:
            return tried
        if tried.is_legal and tried.arrive_s < best_s:
            best, best_s = option, tried.arrive_s
    # Once more, so that `trial` holds this one. If none was legal, nor is this.
    return _try_waypoint(trial, start_s, origin, goal, best)


@kernel
def _try_exposures(
    trial: Trial, quats: Floats, visit: tuple[int, int, int], arrive_s: float, begin_s: float
) -> bool:
    """Test the hold from `arrive_s`, then each exposure from `begin_s` and the small steps."""
    model, (first, stride, count) = trial.model, visit
    held_s = arrive_s
    for index in range(count):
        quat = quat_at(quats, first + index * stride)
        expose_s = begin_s + index * (model.exposure_s + model.small_step_s)
        if index == 0:
            ready = try_hold(trial, held_s, expose_s, quat, HOLDING)
        else:
            ready = try_spending(
                model, trial.power, (held_s, expose_s), (quat, quat), model.power_limit_deg
            )
        held_s = expose_s + model.exposure_s
        if not (ready and try_hold(trial, expose_s, held_s, quat, EXPOSING)):
            return False
    return True


@kernel
def try_visit_alone(
    trial: Trial,
    start_s: float,
    origin: Quat,
    quats: Floats,
    visit: tuple[int, int, int],
    not_before_s: float,
    ahead: Commitments,
) -> TriedVisit:
    """Test a visit as `try_visit` does, but look for no route on from it."""
    model, (first, stride, count) = trial.model, visit
    last = quat_at(quats, first + (count - 1) * stride)
    way = _try_approach(trial, start_s, origin, quat_at(quats, first))
    if way.has_waypoint:
        start_s = way.waypoint_s + model.settle_s
    begin_s = max(way.arrive_s + model.settle_s, not_before_s)
    end_s = begin_s + visit_length_s(model, count)
    is_legal = (
        way.is_legal
        and end_s <= min(ahead.deadline_s, event_start_s(ahead, start_s))
        and _try_exposures(trial, quats, visit, way.arrive_s, begin_s)
        and spares_power(
            ahead,
            event_allowance(model, trial.power, ahead, start_s),
            end_s,
            spent_now(trial.power, end_s, panel_deg_at(model, last, end_s)),
        )
    )
    return is_legal, begin_s, end_s, way


@kernel
def try_visit(
    trial: Trial,
    start_s: float,
    origin: Quat,
    quats: Floats,
    visit: tuple[int, int, int],
    not_before_s: float,
    ahead: Commitments,
) -> TriedVisit:
    """Whether a visit is legal and has a route on, the span of its exposures, and the way to it.

    `visit` is its first target in `quats`, the stride to the next (1 or -1) and the exposures.
    A legal visit is left in `trial`.
    """
    is_legal, begin_s, end_s, way = try_visit_alone(
        trial, start_s, origin, quats, visit, not_before_s, ahead
    )
    last = quat_at(quats, visit[0] + (visit[2] - 1) * visit[1])
    is_legal = is_legal and find_route(trial, end_s, last, ahead, math.inf) != NO_ROUTE
    return is_legal, begin_s, end_s, way
