"""Legal ways from one attitude to the next: safe pointings, waypoints, contacts and visits.

No attitude stays legal for long, so a move is accepted only with a way to go on from it.
"""

import math
from typing import NamedTuple

from sps_common.arrays import Floats
from sps_common.jit import kernel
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
    may_hold,
    normalised,
    part_way,
    pass_of,
    quat_at,
    quat_from_axes,
    turn_angle_deg,
)
from sps_selection.craft import (
    MOON_OFF_PATH,
    POWER_STEP_S,
    Craft,
    fly_hold,
    fly_slew,
    mean_panel_deg,
    panel_deg_at,
    panel_sum_at,
    panel_sum_now,
    slew_time_s,
    spend_power,
    travel_time_s,
    visit_length_s,
)

ESCAPE_S = 900.0  # how long a way out must last: enough to get round the Moon
MAX_LEGS = 12
# A route is an array with a row for each safe pointing: its attitude, then these columns.
ARRIVE, END, OPTION = 4, 5, 6
ROUTE_SHAPE = (MAX_LEGS, 7)

_LEADS_DEG = (40.0, 30.0, 20.0, 8.0, -8.0, -25.0)  # ahead of the zenith
_SUN_OFFSETS_DEG = (0.0, 8.0, 16.0, 24.0, 32.0)  # further from the Sun than it has to be
SAFE_OPTIONS = len(_LEADS_DEG) * len(_SUN_OFFSETS_DEG)
_THRIFTY_OPTIONS = 2 * len(_LEADS_DEG)  # at these the power budget recovers
_GETAWAY_S = 45.0
HANDOVER_S = 120.0  # a plan's last pointing stays legal this much longer, for the next plan
_TRIES = 300
_TRIES_PAST_MOON = 4000  # enough for every route of two legs
_DETOUR = math.sin(math.radians(25))  # how far before the Moon a detour must begin
THRIFTY_PANEL_DEG = 12.0  # what visits can be counted on to average when power is short


class Agenda(NamedTuple):
    """What the next moves must respect.

    `track` holds the next contact as rows of (attitude, time), or none. `contact_cost` is its
    panel-angle integral with its slews. It must stay within reach once `contact_is_near`.
    Exposures end by `deadline_s`, and the plan ends in a hold at `end_s`.
    """

    track: Floats
    contact_cost: float
    contact_is_near: bool
    deadline_s: float
    end_s: float


@kernel
def contact_start_s(agenda: Agenda, time_s: float) -> float:
    """When the next contact starts, if that is still ahead."""
    if len(agenda.track) and time_s <= agenda.track[0, 4]:
        return float(agenda.track[0, 4])
    return math.inf


@kernel
def safe_attitude(craft: Craft, time_s: float, option: int) -> Quat:
    """One of `SAFE_OPTIONS` attitudes near the zenith, the best for power and for waiting first."""
    sun, zenith = direction(craft.sky, SUN, time_s), direction(craft.sky, ZENITH, time_s)
    up = normalised(blend(1.0, zenith, -dot(zenith, sun), sun))
    forward = cross(sun, up)
    lead = math.radians(_LEADS_DEG[option % len(_LEADS_DEG)])
    if dot(forward, direction(craft.sky, ZENITH, time_s + 30)) < 0:
        lead = -lead
    aim = blend(math.cos(lead), up, math.sin(lead), forward)
    from_sun = math.radians(craft.safe_sun_deg + _SUN_OFFSETS_DEG[option // len(_LEADS_DEG)])
    z_pld = blend(math.cos(from_sun), sun, math.sin(from_sun), aim)
    x_pld = blend(math.sin(from_sun), sun, -math.cos(from_sun), aim)
    tilt_cos, tilt_sin = craft.tilts.shield_cos, craft.tilts.shield_sin
    return quat_from_axes(
        blend(tilt_cos, x_pld, -tilt_sin, z_pld), blend(tilt_cos, z_pld, tilt_sin, x_pld)
    )


@kernel
def _longest_hold_s(craft: Craft, quat: Quat, from_s: float, until_s: float) -> float:
    """The end of the longest hold up to `until_s` that leaves a little time to get away."""
    body = body_of(quat, craft.tilts)
    close_s = pass_of(body, craft.sky, from_s, craft.planned)[3]
    end_s = min(close_s - _GETAWAY_S, until_s)
    while end_s > from_s and not may_hold(body, craft.sky, end_s + _GETAWAY_S / 2, craft.planned):
        end_s -= _GETAWAY_S
    return max(end_s, from_s)


@kernel
def fly_contact(craft: Craft, start_s: float, origin: Quat, track: Floats) -> float:
    """When the turn to a contact ends, or NaN. Downlink has checked the track itself."""
    first = quat_at(track, 0)
    arrive_s = fly_slew(craft, start_s, origin, first)
    if not arrive_s + craft.settle_s <= track[0, 4]:
        return math.nan
    if not fly_hold(craft, arrive_s, track[0, 4], first, False):
        return math.nan
    for row in range(1, len(track)):
        before, after = quat_at(track, row - 1), quat_at(track, row)
        if not spend_power(
            craft, track[row - 1, 4], track[row, 4], before, after, craft.power_limit_deg
        ):
            return math.nan
    return arrive_s


@kernel
def _moon_is_on_path(craft: Craft, time_s: float) -> bool:
    """Near first and last quarter the Moon lies on the circle that safe pointings follow."""
    sun, moon = direction(craft.sky, SUN, time_s), direction(craft.sky, MOON, time_s)
    return abs(dot(moon, sun)) < MOON_OFF_PATH


@kernel
def _is_behind_moon(craft: Craft, quat: Quat, time_s: float) -> bool:
    """Whether the Moon bars the way forward, with the zenith too far on to allow a detour later."""
    if not _moon_is_on_path(craft, time_s):
        return False
    boresight, moon = body_of(quat, craft.tilts).z_los, direction(craft.sky, MOON, time_s)
    sun, zenith = direction(craft.sky, SUN, time_s), direction(craft.sky, ZENITH, time_s)
    # The way that the Moon's part of the path runs.
    onward = cross(sun, moon)
    if dot(sun, cross(zenith, direction(craft.sky, RAM, time_s))) < 0:
        onward = cross(moon, sun)
    return dot(boresight, moon) > 0 and dot(boresight, onward) < 0 < dot(zenith, onward) + _DETOUR


@kernel
def find_route(
    craft: Craft, start_s: float, origin: Quat, agenda: Agenda, first_end_s: float, route: Floats
) -> int:
    """Safe pointings that lead to the near contact, or else last `ESCAPE_S` and clear the Moon.

    The first is held no later than `first_end_s`. Gives the number of legs written to `route`
    (0 when the contact is one slew away), or -1 if no route was found.
    """
    if agenda.contact_is_near:
        if not math.isnan(fly_contact(craft, start_s, origin, agenda.track)):
            return 0
        angle = turn_angle_deg(origin, quat_at(agenda.track, 0))
        if start_s + travel_time_s(craft, angle) > agenda.track[0, 4]:
            return -1
    for most_legs in (1, 2, 3, MAX_LEGS):
        legs = _search(craft, start_s, origin, agenda, first_end_s, route[:most_legs])
        if legs > 0:
            return legs
    return -1


@kernel
def _search(
    craft: Craft, start_s: float, origin: Quat, agenda: Agenda, first_end_s: float, route: Floats
) -> int:
    """Depth-first search for a route that fits in `route`."""
    to_contact = agenda.contact_is_near
    until_s = start_s + ESCAPE_S
    if to_contact:
        until_s = agenda.track[0, 4]
    elif until_s > agenda.end_s - HANDOVER_S:
        until_s = agenda.end_s + HANDOVER_S
    most_tries = _TRIES_PAST_MOON if _moon_is_on_path(craft, start_s) else _TRIES
    leg, tries = 0, 0
    route[0, OPTION] = -1
    while leg >= 0 and tries < most_tries:
        route[leg, OPTION] += 1
        option = int(route[leg, OPTION])
        if option == 2 * SAFE_OPTIONS:
            leg -= 1
            continue
        tries += 1
        now_s, here = start_s, origin
        if leg:
            now_s, here = route[leg - 1, END], quat_at(route, leg - 1)
        quat = safe_attitude(craft, now_s + 60, option % SAFE_OPTIONS)
        leave_s = until_s
        if to_contact:
            leave_s -= slew_time_s(craft, turn_angle_deg(quat, quat_at(agenda.track, 0))) + 1e-3
            if now_s + slew_time_s(craft, turn_angle_deg(here, quat)) > leave_s:
                continue
        arrive_s = fly_slew(craft, now_s, here, quat)
        if math.isnan(arrive_s):
            continue
        end_s = settled_s = arrive_s + craft.settle_s
        if not to_contact and settled_s > agenda.end_s - HANDOVER_S:
            leave_s = agenda.end_s + HANDOVER_S
        if option < SAFE_OPTIONS:  # the second round tries each attitude as a mere waypoint
            end_s = _longest_hold_s(craft, quat, settled_s, leave_s)
            if leg == 0 and first_end_s < agenda.end_s - HANDOVER_S:
                end_s = max(min(end_s, first_end_s), settled_s)
        # The plan must end in a hold that outlasts it, never in a slew.
        cut_short = agenda.end_s - HANDOVER_S < end_s < agenda.end_s + HANDOVER_S
        if now_s < agenda.end_s and (settled_s > agenda.end_s or cut_short):
            continue
        if not fly_hold(craft, arrive_s, end_s, quat, False):
            continue
        route[leg, 0], route[leg, 1], route[leg, 2], route[leg, 3] = quat
        route[leg, ARRIVE], route[leg, END] = arrive_s, end_s
        if to_contact:
            if not math.isnan(fly_contact(craft, end_s, quat, agenda.track)):
                return leg + 1
        elif end_s >= until_s and not _is_behind_moon(craft, quat, end_s):
            is_thrifty = option % SAFE_OPTIONS < _THRIFTY_OPTIONS
            if is_thrifty or mean_panel_deg(craft, end_s, quat) < craft.visit_power_limit_deg:
                return leg + 1
        if leg + 1 < len(route):
            leg += 1
            route[leg, OPTION] = -1
    return -1


@kernel
def find_way_on(
    craft: Craft, start_s: float, origin: Quat, agenda: Agenda, first_end_s: float, routes: Floats
) -> int:
    """`find_route` into `routes[0]`, provided that a near contact can also be left again."""
    legs = find_route(craft, start_s, origin, agenda, first_end_s, routes[0])
    if legs < 0 or not agenda.contact_is_near:
        return legs
    last = len(agenda.track) - 1
    after = Agenda(agenda.track, 0.0, False, agenda.deadline_s, agenda.end_s)
    origin = quat_at(agenda.track, last)
    if find_route(craft, agenda.track[last, 4], origin, after, math.inf, routes[1]) < 0:
        return -1
    return legs


@kernel
def contact_allowance(craft: Craft, agenda: Agenda, now_s: float) -> float:
    """The most the panel integral may be as the next contact starts; infinite if that is far."""
    if len(agenda.track) == 0:
        return math.inf
    window_start_s = agenda.track[-1, 4] - craft.power_window_s
    if window_start_s > now_s - POWER_STEP_S:
        return math.inf
    budget = craft.visit_power_limit_deg * craft.power_window_s
    return panel_sum_at(craft, window_start_s) + budget - agenda.contact_cost


@kernel
def spares_power(agenda: Agenda, allowance: float, time_s: float, total: float) -> bool:
    """Whether a panel integral of `total` at `time_s` leaves enough for the next contact."""
    if math.isinf(allowance):
        return True
    return bool(total + THRIFTY_PANEL_DEG * (agenda.track[0, 4] - time_s) < allowance)


@kernel
def fly_visit(
    craft: Craft, arrive_s: float, quats: Floats, visit: tuple[int, int, int], not_before_s: float
) -> float:
    """When the first exposure starts, after a turn that ends at `arrive_s`; NaN if it is illegal.

    `visit` is the first target, the stride to the next (1 or -1) and the number of exposures.
    """
    first, stride, count = visit
    begin_s = max(arrive_s + craft.settle_s, not_before_s)
    held_s = arrive_s
    for index in range(count):
        quat = quat_at(quats, first + index * stride)
        expose_s = begin_s + index * (craft.exposure_s + craft.small_step_s)
        if index == 0:
            ready = fly_hold(craft, held_s, expose_s, quat, False)
        else:
            ready = spend_power(craft, held_s, expose_s, quat, quat, craft.power_limit_deg)
        held_s = expose_s + craft.exposure_s
        if not (ready and fly_hold(craft, expose_s, held_s, quat, True)):
            return math.nan
    return begin_s


@kernel
def _fly_waypoint(
    craft: Craft, start_s: float, origin: Quat, goal: Quat, option: int
) -> tuple[Quat, float]:
    """A waypoint, and when the turn to it ends or NaN. Option -1 is half way to the goal."""
    quat = part_way(origin, goal, 0.5) if option < 0 else safe_attitude(craft, start_s + 60, option)
    arrive_s = fly_slew(craft, start_s, origin, quat)
    if math.isnan(arrive_s) or not fly_hold(
        craft, arrive_s, arrive_s + craft.settle_s, quat, False
    ):
        return quat, math.nan
    return quat, arrive_s


@kernel
def take_visit(
    craft: Craft,
    start_s: float,
    origin: Quat,
    quats: Floats,
    visit: tuple[int, int, int],
    not_before_s: float,
    agenda: Agenda,
    routes: Floats,
) -> tuple[float, float, float, Quat, float]:
    """Fly a visit, directly or by the quickest waypoint, if a legal way leads on from it.

    Gives when its turn ends, when it starts exposing and the mean panel angle at its end, all NaN
    if it is illegal; then the waypoint and when the turn to that ends, NaN if there is none.
    """
    first, stride, count = visit
    goal, last = quat_at(quats, first), quat_at(quats, first + (count - 1) * stride)
    waypoint, waypoint_s = origin, math.nan
    refused = (math.nan, math.nan, math.nan, waypoint, waypoint_s)
    arrive_s = fly_slew(craft, start_s, origin, goal)
    if math.isnan(arrive_s):
        best, best_s = -2, math.inf
        for option in range(-1, SAFE_OPTIONS):
            quat, turned_s = _fly_waypoint(craft, start_s, origin, goal, option)
            if not math.isnan(turned_s):
                reached_s = fly_slew(craft, turned_s + craft.settle_s, quat, goal)
                if reached_s < best_s:
                    best, best_s = option, reached_s
            if best == -1:
                break  # nothing is much quicker than half way
        if best < -1:
            return refused
        waypoint, waypoint_s = _fly_waypoint(craft, start_s, origin, goal, best)
        start_s = waypoint_s + craft.settle_s
        arrive_s = fly_slew(craft, start_s, waypoint, goal)

    begin_s = fly_visit(craft, arrive_s, quats, visit, not_before_s)
    end_s = begin_s + visit_length_s(craft, count)
    if not end_s <= min(agenda.deadline_s, contact_start_s(agenda, start_s)):
        return refused
    total = panel_sum_now(craft, end_s, panel_deg_at(craft, last, end_s))
    if not spares_power(agenda, contact_allowance(craft, agenda, start_s), end_s, total):
        return refused
    if find_way_on(craft, end_s, last, agenda, math.inf, routes) < 0:
        return refused
    return arrive_s, begin_s, mean_panel_deg(craft, end_s, last), waypoint, waypoint_s
