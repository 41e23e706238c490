"""Routes: chains of safe pointings that wait, pass the Moon, or lead to a fixed event.

No attitude stays legal for long, so a move is accepted only if a route goes on from it.
"""

import math

from sps_common.jit import kernel
from sps_common.pointing.bounds import keeps_limits, zenith_pass
from sps_common.pointing.geometry import (
    MOON,
    RAM,
    SUN,
    ZENITH,
    Quat,
    blend,
    body_of,
    cross,
    direction,
    dot,
    load_quat,
    normalised,
    quat_at,
    quat_from_axes,
    store_quat,
    turn_angle_deg,
)
from sps_common.pointing.limits import HOLDING
from sps_selection.fixed_events import Commitments
from sps_selection.power import mean_panel_deg
from sps_selection.spacecraft import MOON_OFF_PATH, SpacecraftModel, slew_time_s, travel_time_s
from sps_selection.trials import Trial, try_event, try_hold, try_slew

ESCAPE_S = 900.0  # how long a route must last: enough to get the boresight round the Moon
HANDOVER_S = 120.0  # a plan's last pointing stays legal this much longer, for the next plan
MAX_LEGS = 12
NO_ROUTE = -1

_LEADS_DEG = (40.0, 30.0, 20.0, 8.0, -8.0, -25.0)  # ahead of the zenith
_SUN_OFFSETS_DEG = (0.0, 8.0, 16.0, 24.0, 32.0)  # further from the Sun than it has to be
_ROLLS_DEG = (0.0, 20.0, -20.0, 40.0, -40.0)  # about the shield axis, for added cones only
_UNROLLED_OPTIONS = len(_LEADS_DEG) * len(_SUN_OFFSETS_DEG)
_THRIFTY_OPTIONS = 2 * len(_LEADS_DEG)  # at these the power budget recovers
_GETAWAY_S = 45.0
_TRIES = 300
_TRIES_PAST_MOON = 4000  # enough for every route of two legs
_TRIES_ROLLED = 30_000
_DETOUR = math.sin(math.radians(25))  # how far before the Moon a detour must begin


@kernel
def safe_options(model: SpacecraftModel) -> int:
    return _UNROLLED_OPTIONS * (len(_ROLLS_DEG) if model.has_added_cones else 1)


@kernel
def safe_attitude(model: SpacecraftModel, time_s: float, option: int) -> Quat:
    """One of `safe_options` attitudes near the zenith, the best for power and for waiting first."""
    sun, zenith = direction(model.sky, SUN, time_s), direction(model.sky, ZENITH, time_s)
    up = normalised(blend(1.0, zenith, -dot(zenith, sun), sun))
    forward = cross(sun, up)
    lead = math.radians(_LEADS_DEG[option % len(_LEADS_DEG)])
    if dot(forward, direction(model.sky, ZENITH, time_s + 30)) < 0:
        lead = -lead
    aim = blend(math.cos(lead), up, math.sin(lead), forward)
    from_sun = math.radians(
        model.safe_sun_deg + _SUN_OFFSETS_DEG[option % _UNROLLED_OPTIONS // len(_LEADS_DEG)]
    )
    z_pld = blend(math.cos(from_sun), sun, math.sin(from_sun), aim)
    x_pld = blend(math.sin(from_sun), sun, -math.cos(from_sun), aim)
    if option >= _UNROLLED_OPTIONS:
        roll = math.radians(_ROLLS_DEG[option // _UNROLLED_OPTIONS])
        x_pld = blend(math.cos(roll), x_pld, math.sin(roll), cross(z_pld, x_pld))
    cos, sin = model.tilt
    return quat_from_axes(blend(cos, x_pld, -sin, z_pld), blend(cos, z_pld, sin, x_pld))


@kernel
def _longest_hold_s(model: SpacecraftModel, quat: Quat, from_s: float, until_s: float) -> float:
    """The end of the longest hold up to `until_s` that leaves a little time to get away."""
    body, sky, bounds = body_of(quat, model.tilt), model.sky, model.bounds
    end_s = min(zenith_pass(body, sky, from_s, bounds).hold_close_s - _GETAWAY_S, until_s)
    while end_s > from_s and not keeps_limits(body, sky, end_s + _GETAWAY_S / 2, bounds, HOLDING):
        end_s -= _GETAWAY_S
    return max(end_s, from_s)


@kernel
def _moon_is_on_path(model: SpacecraftModel, time_s: float) -> bool:
    """Whether the Moon is near the circle that safe pointings follow, as it is at the quarters."""
    sun, moon = direction(model.sky, SUN, time_s), direction(model.sky, MOON, time_s)
    return abs(dot(moon, sun)) < MOON_OFF_PATH


@kernel
def _is_behind_moon(model: SpacecraftModel, quat: Quat, time_s: float) -> bool:
    """Whether the Moon bars the way forward, with the zenith too far on to allow a detour later."""
    if not _moon_is_on_path(model, time_s):
        return False
    boresight, moon = body_of(quat, model.tilt).z_los, direction(model.sky, MOON, time_s)
    sun, zenith = direction(model.sky, SUN, time_s), direction(model.sky, ZENITH, time_s)
    # The way that the Moon's part of the path runs.
    onward = cross(sun, moon)
    if dot(sun, cross(zenith, direction(model.sky, RAM, time_s))) < 0:
        onward = cross(moon, sun)
    return dot(boresight, moon) > 0 and dot(boresight, onward) < 0 < dot(zenith, onward) + _DETOUR


@kernel
def _search(
    trial: Trial, start_s: float, origin: Quat, ahead: Commitments, first_end_s: float
) -> int:
    """Search depth first for a route that fits `trial.route`. Gives its length or `NO_ROUTE`."""
    model, _, route = trial
    to_event, options = ahead.event_is_near, safe_options(model)
    until_s = start_s + ESCAPE_S
    ending_s, handed_over_s = ahead.end_s - HANDOVER_S, ahead.end_s + HANDOVER_S
    if to_event:
        until_s = ahead.track.times_s[0]
    elif until_s > ending_s:
        until_s = handed_over_s
    tries_left = _TRIES_PAST_MOON if _moon_is_on_path(model, start_s) else _TRIES
    if model.has_added_cones:
        tries_left = _TRIES_ROLLED
    depth, route[0].option = 0, -1
    while depth >= 0 and tries_left:
        leg = route[depth]
        leg.option += 1
        if leg.option == 2 * options:
            depth -= 1
            continue
        tries_left -= 1
        now_s, here = start_s, origin
        if depth:
            now_s, here = route[depth - 1].end_s, load_quat(route[depth - 1].quat)
        quat, leave_s = safe_attitude(model, now_s + 60, leg.option % options), until_s
        if to_event:
            leave_s -= (
                slew_time_s(model, turn_angle_deg(quat, quat_at(ahead.track.quats, 0))) + 1e-3
            )
            if now_s + slew_time_s(model, turn_angle_deg(here, quat)) > leave_s:
                continue
        is_legal, arrive_s = try_slew(trial, now_s, here, quat)
        if not is_legal:
            continue
        end_s = settled_s = arrive_s + model.settle_s
        if not to_event and settled_s > ending_s:
            leave_s = handed_over_s
        if leg.option < options:  # the second round tries each attitude as a mere waypoint
            end_s = _longest_hold_s(model, quat, settled_s, leave_s)
            if depth == 0 and first_end_s < ending_s:
                end_s = max(min(end_s, first_end_s), settled_s)
        # The plan must end in a hold that outlasts it, never in a slew.
        if now_s < ahead.end_s and (settled_s > ahead.end_s or ending_s < end_s < handed_over_s):
            continue
        if not try_hold(trial, arrive_s, end_s, quat, HOLDING):
            continue
        store_quat(leg.quat, quat)
        leg.arrive_s, leg.end_s = arrive_s, end_s
        if to_event:
            if try_event(trial, end_s, quat, ahead.track).is_legal:
                return depth + 1
        elif end_s >= until_s and not _is_behind_moon(model, quat, end_s):
            is_thrifty = leg.option % options < _THRIFTY_OPTIONS
            if (
                is_thrifty
                or mean_panel_deg(model, trial.power, end_s, quat) < model.visit_power_limit_deg
            ):
                return depth + 1
        if depth + 1 < len(route):
            depth += 1
            route[depth].option = -1
    return NO_ROUTE


@kernel
def _with_legs(trial: Trial, first: int, stop: int) -> Trial:
    return Trial(trial.model, trial.power, trial.route[first:stop])


@kernel
def _shortest_route(
    trial: Trial, start_s: float, origin: Quat, ahead: Commitments, first_end_s: float
) -> int:
    if ahead.event_is_near:
        if try_event(trial, start_s, origin, ahead.track).is_legal:
            return 0
        turn_deg = turn_angle_deg(origin, quat_at(ahead.track.quats, 0))
        if start_s + travel_time_s(trial.model, turn_deg) > ahead.track.times_s[0]:
            return NO_ROUTE
    for most_legs in (1, 2, 3, MAX_LEGS):
        legs = _search(_with_legs(trial, 0, most_legs), start_s, origin, ahead, first_end_s)
        if legs != NO_ROUTE:
            return legs
    return NO_ROUTE


@kernel
def find_route(
    trial: Trial, start_s: float, origin: Quat, ahead: Commitments, first_end_s: float
) -> int:
    """Find safe pointings to the near event, which can be left again, or else for `ESCAPE_S`.

    The first is held no later than `first_end_s`. The route needs room for twice `MAX_LEGS`. Gives
    the legs written to `trial` (0 if the event is one slew away), or `NO_ROUTE`.
    """
    legs = _shortest_route(trial, start_s, origin, ahead, first_end_s)
    if legs == NO_ROUTE or not ahead.event_is_near:
        return legs
    end_s, last = ahead.track.times_s[-1], quat_at(ahead.track.quats, len(ahead.track.quats) - 1)
    after = Commitments(ahead.track, False, ahead.deadline_s, ahead.end_s)
    way_out = _shortest_route(
        _with_legs(trial, MAX_LEGS, 2 * MAX_LEGS), end_s, last, after, math.inf
    )
    return NO_ROUTE if way_out == NO_ROUTE else legs
