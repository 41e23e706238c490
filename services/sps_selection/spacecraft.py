"""The spacecraft model: its limits and its timing during one chunk. Nothing changes it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.jit import inlined, kernel
from sps_common.model.config import Config
from sps_common.pointing.bounds import Bounds, bounds_of
from sps_common.pointing.geometry import (
    MOON,
    SUN,
    Quat,
    SkyTable,
    Tilt,
    angle_deg,
    body_of,
    direction,
    dot,
    tilt_of,
)
from sps_common.pointing.limits import cones_of

_MISSION_HOLD_CONES = 3  # Sun, zenith and Moon, for which unrolled safe pointings are enough
MOON_OFF_PATH = math.sin(math.radians(25))  # from quadrature, beyond which it bars no wait
_DETOUR_DEG_S = 7000.0  # the panel integral that a detour round the Moon may add


class SpacecraftModel(NamedTuple):
    """The spacecraft's sky, limits and timing during one chunk.

    `safe_sun_deg` is the least shield-to-Sun angle of a safe pointing. `has_added_cones` says that
    more cones than the mission's limit a safe pointing.

    The mean panel angle stays under `power_limit_deg`, and in an exposure under
    `visit_power_limit_deg`, which leaves a reserve for the way out.
    """

    sky: SkyTable
    tilt: Tilt
    bounds: Bounds
    exposure_s: float
    small_step_s: float
    settle_s: float
    max_slew_deg: float
    max_exposures: int
    slew_deg: Floats
    slew_s: Floats
    max_panel_deg: float
    safe_sun_deg: float
    has_added_cones: bool
    power_limit_deg: float
    visit_power_limit_deg: float


def spacecraft_model(
    config: Config, sky: SkyTable, eased_deg: Mapping[str, float] | None = None
) -> SpacecraftModel:
    """The model at the planned limits, or with those named in `eased_deg` loosened."""
    limits, timing, planning, eased = config.limits, config.timing, config.planning, eased_deg or {}
    inside_deg = limits.margin_deg + planning.guard_deg
    power_limit_deg = limits.power_deg - inside_deg + eased.get("power", 0)
    sun, moon = sky.directions[::20, SUN : SUN + 3], sky.directions[::20, MOON : MOON + 3]
    reserve_deg = planning.power_reserve_deg
    if np.abs((sun * moon).sum(axis=1)).min() < MOON_OFF_PATH:
        reserve_deg += _DETOUR_DEG_S / limits.power_window_s
    held = [one for one in cones_of(config).values() if one.during == "always"]
    return SpacecraftModel(
        sky=sky,
        tilt=tilt_of(config),
        bounds=bounds_of(config, planning.guard_deg, eased),
        exposure_s=float(timing.exposure_s),
        small_step_s=float(timing.small_step_s),
        settle_s=float(timing.settle_s),
        max_slew_deg=timing.max_slew_deg - 1e-3,
        max_exposures=timing.max_exposures,
        slew_deg=np.array(timing.slew_deg, float),
        slew_s=np.array(timing.slew_s, float),
        max_panel_deg=float(planning.max_panel_deg),
        safe_sun_deg=max(limits.sun_deg + inside_deg + 0.3 - eased.get("sun", 0), 90.0),
        has_added_cones=len(held) > _MISSION_HOLD_CONES,
        power_limit_deg=power_limit_deg,
        visit_power_limit_deg=power_limit_deg - reserve_deg,
    )


@inlined
def slew_time_s(model: SpacecraftModel, turn_deg: float) -> float:
    """The length of a large slew with its settling, rounded up to a millisecond."""
    angles_deg, times_s, row = model.slew_deg, model.slew_s, 1
    while row < len(angles_deg) - 1 and angles_deg[row] < turn_deg:
        row += 1
    share = (turn_deg - angles_deg[row - 1]) / (angles_deg[row] - angles_deg[row - 1])
    time_s: float = times_s[row - 1] + share * (times_s[row] - times_s[row - 1])
    return math.ceil(time_s * 1e3) / 1e3


@kernel
def travel_time_s(model: SpacecraftModel, turn_deg: float) -> float:
    """The slew time, or an estimate by way of one waypoint where a single slew cannot do it."""
    if turn_deg <= model.max_slew_deg:
        return slew_time_s(model, turn_deg)
    return 2 * slew_time_s(model, turn_deg / 2)


@kernel
def visit_length_s(model: SpacecraftModel, exposures: int) -> float:
    """From the start of a visit's first exposure to the end of its last."""
    return exposures * (model.exposure_s + model.small_step_s) - model.small_step_s


@inlined
def panel_deg_at(model: SpacecraftModel, quat: Quat, time_s: float) -> float:
    """The angle between the panel normal and the Sun."""
    return angle_deg(dot(body_of(quat, model.tilt).x_pld, direction(model.sky, SUN, time_s)))
