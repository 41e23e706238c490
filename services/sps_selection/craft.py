"""The spacecraft as the kernels see it: its limits, its timing and its power history."""

import math
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import quats_from_angles
from sps_common.jit import kernel
from sps_common.model.config import Config
from sps_common.model.steps import Knot
from sps_common.pointing.geometry import (
    MOON,
    SUN,
    Bounds,
    Quat,
    SkyTable,
    Tilts,
    angle_deg,
    body_of,
    bounds_of,
    direction,
    dot,
    may_expose,
    may_hold,
    part_way,
    quat_at,
    quat_dot,
    tilts_of,
    turn_angle_deg,
)

POWER_STEP_S = 10.0
MOON_OFF_PATH = math.sin(math.radians(25))  # from quadrature, beyond which it bars no wait
_DETOUR_DEG_S = 7000.0  # the panel integral that a detour round the Moon may add
_UNKNOWN_HISTORY_SHARE = 0.9
_SLEW_SAMPLE_DEG = 3.0
_BETWEEN_SAMPLES_DEG = 0.1  # the most a limit's angle can dip between samples that far apart
_HOLD_SAMPLE_S = 120.0  # zenith and ram are worst at the ends of a span this short
_SPARE_S = 4000.0  # trial moves may run this far past the end of a plan


class Craft(NamedTuple):
    """Limits and timing. `panel_sum[i]` is the panel angle integrated (deg s) to the i-th power
    step after `power_start_s`. Trying a move writes the entries it spans, so entries after the
    present are scratch, and a chosen move must be the last one flown.
    """

    sky: SkyTable
    tilts: Tilts
    planned: Bounds
    slewing: Bounds
    exposure_s: float
    small_step_s: float
    settle_s: float
    max_slew_deg: float
    max_exposures: int
    slew_table: Floats
    max_panel_deg: float
    safe_sun_deg: float
    power_limit_deg: float
    visit_power_limit_deg: float
    power_window_s: float
    power_start_s: float
    panel_sum: Floats


def build_craft(config: Config, sky: SkyTable, start_s: float, end_s: float) -> Craft:
    limits, timing, planning = config.limits, config.timing, config.planning
    inside_deg = limits.margin_deg + planning.guard_deg
    slewing = bounds_of(config, planning.guard_deg + _BETWEEN_SAMPLES_DEG)._replace(
        moon=bounds_of(config, inside_deg + _BETWEEN_SAMPLES_DEG).moon
    )
    sun, moon = sky.directions[::20, SUN : SUN + 3], sky.directions[::20, MOON : MOON + 3]
    reserve_deg = planning.power_reserve_deg
    if np.abs((sun * moon).sum(axis=1)).min() < MOON_OFF_PATH:
        reserve_deg += _DETOUR_DEG_S / limits.power_window_s
    lead_s = (math.ceil(limits.power_window_s / POWER_STEP_S) + 1) * POWER_STEP_S
    return Craft(
        sky=sky,
        tilts=tilts_of(config),
        planned=bounds_of(config, inside_deg),
        slewing=slewing,
        exposure_s=float(timing.exposure_s),
        small_step_s=float(timing.small_step_s),
        settle_s=float(timing.settle_s),
        max_slew_deg=timing.max_slew_deg - 1e-3,
        max_exposures=timing.max_exposures,
        slew_table=np.array([timing.slew_deg, timing.slew_s], float),
        max_panel_deg=float(planning.max_panel_deg),
        safe_sun_deg=max(limits.sun_deg + inside_deg + 0.3, 90.0),
        power_limit_deg=limits.power_deg - inside_deg,
        visit_power_limit_deg=limits.power_deg - inside_deg - reserve_deg,
        power_window_s=float(limits.power_window_s),
        power_start_s=start_s - lead_s,
        panel_sum=np.zeros(int((lead_s + end_s - start_s + _SPARE_S) / POWER_STEP_S)),
    )


def recall_power(craft: Craft, history: tuple[Knot, ...], start_s: float) -> None:
    """Fill the power history before `start_s`. Where none is known, assume a high one."""
    count = round((start_s - craft.power_start_s) / POWER_STEP_S)
    craft.panel_sum[: count + 1] = (
        np.arange(count + 1) * POWER_STEP_S * _UNKNOWN_HISTORY_SHARE * craft.visit_power_limit_deg
    )
    if history:
        times_s = np.array([knot.time_s for knot in history])
        angles = [(k.attitude.lon_deg, k.attitude.lat_deg, k.attitude.pa_deg) for k in history]
        # The Sun is held at its place at the start, so allow for how far it has moved since.
        drift_deg = 0.04 * craft.power_window_s / 5880
        _recall(craft, times_s, quats_from_angles(*np.array(angles).T), drift_deg)


@kernel
def _recall(craft: Craft, times_s: Floats, quats: Floats, drift_deg: float) -> None:
    sun = direction(craft.sky, SUN, times_s[-1])
    knot = 0
    for index in range(1, round((times_s[-1] - craft.power_start_s) / POWER_STEP_S) + 1):
        middle_s = craft.power_start_s + (index - 0.5) * POWER_STEP_S
        if middle_s < times_s[0]:
            continue
        while times_s[knot + 1] <= middle_s:
            knot += 1
        share = (middle_s - times_s[knot]) / (times_s[knot + 1] - times_s[knot])
        body = body_of(part_way(quat_at(quats, knot), quat_at(quats, knot + 1), share), craft.tilts)
        panel_deg = angle_deg(dot(body.x_pld, sun)) + drift_deg
        craft.panel_sum[index] = craft.panel_sum[index - 1] + panel_deg * POWER_STEP_S


@kernel
def slew_time_s(craft: Craft, angle: float) -> float:
    """From the end of one exposure to the start of the next, rounded up to a millisecond."""
    table = craft.slew_table
    row = 1
    while row < table.shape[1] - 1 and table[0, row] < angle:
        row += 1
    share = (angle - table[0, row - 1]) / (table[0, row] - table[0, row - 1])
    time_s: float = table[1, row - 1] + share * (table[1, row] - table[1, row - 1])
    return math.ceil(time_s * 1e3) / 1e3


@kernel
def travel_time_s(craft: Craft, angle: float) -> float:
    """The slew time, or an estimate by way of one waypoint where a single slew cannot do it."""
    if angle <= craft.max_slew_deg:
        return slew_time_s(craft, angle)
    return 2 * slew_time_s(craft, angle / 2)


@kernel
def visit_length_s(craft: Craft, exposures: int) -> float:
    return exposures * (craft.exposure_s + craft.small_step_s) - craft.small_step_s


@kernel
def panel_deg_at(craft: Craft, quat: Quat, time_s: float) -> float:
    return angle_deg(dot(body_of(quat, craft.tilts).x_pld, direction(craft.sky, SUN, time_s)))


@kernel
def panel_sum_at(craft: Craft, time_s: float) -> float:
    """The integral of the panel angle, for a time at least one power step in the past."""
    place = (time_s - craft.power_start_s) / POWER_STEP_S
    index = int(place)
    before = craft.panel_sum[index]
    return float(before + (place - index) * (craft.panel_sum[index + 1] - before))


@kernel
def panel_sum_now(craft: Craft, time_s: float, panel_deg: float) -> float:
    """The integral up to the present, when the panel angle is `panel_deg`."""
    index = _last_power_step(craft, time_s)
    rest_s = time_s - craft.power_start_s - index * POWER_STEP_S
    return float(craft.panel_sum[index] + rest_s * panel_deg)


@kernel
def mean_panel_deg(craft: Craft, time_s: float, quat: Quat) -> float:
    total = panel_sum_now(craft, time_s, panel_deg_at(craft, quat, time_s))
    return (total - panel_sum_at(craft, time_s - craft.power_window_s)) / craft.power_window_s


@kernel
def _last_power_step(craft: Craft, time_s: float) -> int:
    """The last power step whose middle has passed. Each step takes the angle at its middle."""
    return int((time_s - craft.power_start_s) / POWER_STEP_S + 0.5)


@kernel
def spend_power(
    craft: Craft, start_s: float, end_s: float, origin: Quat, goal: Quat, limit_deg: float
) -> bool:
    """Record a turn or a hold. False if the mean panel angle then rises above `limit_deg`.

    A mean already above that may still fall, so long as it is inside the planned limit.
    """
    turning = origin != goal
    panel_deg = 0.0 if turning else panel_deg_at(craft, goal, (start_s + end_s) / 2)
    last = _last_power_step(craft, end_s)
    if last >= len(craft.panel_sum):
        return False
    window_s = craft.power_window_s
    steps_back = math.ceil(window_s / POWER_STEP_S)
    part = steps_back - window_s / POWER_STEP_S
    for index in range(_last_power_step(craft, start_s) + 1, last + 1):
        time_s = craft.power_start_s + index * POWER_STEP_S
        if turning:
            share = (time_s - POWER_STEP_S / 2 - start_s) / (end_s - start_s)
            panel_deg = panel_deg_at(craft, part_way(origin, goal, share), time_s)
        craft.panel_sum[index] = craft.panel_sum[index - 1] + panel_deg * POWER_STEP_S
        leaving = (1 - part) * craft.panel_sum[index - steps_back]
        leaving += part * craft.panel_sum[index - steps_back + 1]
        if craft.panel_sum[index] - leaving > limit_deg * window_s:
            mean_deg = (craft.panel_sum[index] - leaving) / window_s
            left = leaving - panel_sum_at(craft, time_s - window_s - POWER_STEP_S)
            if mean_deg > craft.power_limit_deg or panel_deg * POWER_STEP_S > left:
                return False
    return True


@kernel
def _turned_on(before: Quat, quat: Quat, twice_cosine: float) -> Quat:
    """The next of evenly spaced attitudes along a turn, by a recurrence that needs no sines."""
    return (
        twice_cosine * quat[0] - before[0],
        twice_cosine * quat[1] - before[1],
        twice_cosine * quat[2] - before[2],
        twice_cosine * quat[3] - before[3],
    )


@kernel
def fly_slew(craft: Craft, start_s: float, origin: Quat, goal: Quat) -> float:
    """When a large slew's turn ends, or NaN if its length or its path is illegal."""
    angle = turn_angle_deg(origin, goal)
    if angle > craft.max_slew_deg:
        return math.nan
    turn_s = slew_time_s(craft, angle) - craft.settle_s
    if not may_hold(body_of(goal, craft.tilts), craft.sky, start_s + turn_s, craft.planned):
        return math.nan
    samples = int(angle / _SLEW_SAMPLE_DEG) + 1
    before, quat = origin, part_way(origin, goal, 1 / samples)
    twice_cosine = 2 * quat_dot(before, quat)
    for sample in range(1, samples):
        body = body_of(quat, craft.tilts)
        before, quat = quat, _turned_on(before, quat, twice_cosine)
        if not may_hold(body, craft.sky, start_s + turn_s * sample / samples, craft.slewing):
            return math.nan
    if not spend_power(craft, start_s, start_s + turn_s, origin, goal, craft.power_limit_deg):
        return math.nan
    return start_s + turn_s


@kernel
def fly_hold(craft: Craft, start_s: float, end_s: float, quat: Quat, exposing: bool) -> bool:
    body = body_of(quat, craft.tilts)
    samples = int((end_s - start_s) / _HOLD_SAMPLE_S) + 1
    for sample in range(samples + 1):
        time_s = start_s + (end_s - start_s) * sample / samples
        if exposing and not may_expose(body, craft.sky, time_s, craft.planned):
            return False
        if not exposing and not may_hold(body, craft.sky, time_s, craft.planned):
            return False
    limit_deg = craft.visit_power_limit_deg if exposing else craft.power_limit_deg
    return spend_power(craft, start_s, end_s, quat, quat, limit_deg)
