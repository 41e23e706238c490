"""Where each all-sky group leaves the zone, from which the policy `paper` counts its Δθ."""

import math
from functools import lru_cache

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import angles_from_quats
from sps_common.jit import Records, kernel, records
from sps_common.model.config import Config
from sps_common.model.surveys import Survey
from sps_common.model.targets import target_list
from sps_common.pointing.bounds import Bounds, bounds_of, clear_of_sun
from sps_common.pointing.geometry import (
    Tilt,
    body_of,
    dot,
    quat_at,
    tilt_of,
)


class Exit:
    """The Sun's longitude when an all-sky group leaves the zone, and the scale of its Δθ.

    A negative scale counts Δθ back, to where the group entered.
    """

    sun_deg: float
    scale: float
    is_listed: bool  # the paper's list has no groups for the polar caps


@lru_cache(maxsize=4)
def exits_of(config: Config, counts_from_sun: bool) -> Records[Exit]:
    """Where each all-sky group leaves the zone or, if it `counts_from_sun`, meets the Sun limit.

    The Sun overtakes groups at PA 180. It draws away from those at PA 0, which leave when their
    twist or their panel angle has grown too large.
    """
    targets = target_list(config)
    groups = np.flatnonzero(targets.group_survey)
    first = targets.group_first
    middles = targets.all_sky_quats[(first[groups] + first[groups + 1]) // 2]
    exits = records(Exit, len(middles))
    panel_cosine = math.cos(math.radians(config.paper.edge_panel_deg))
    columns, (_, lat_deg, _) = np.asarray(exits), angles_from_quats(middles).T
    is_entry = counts_from_sun & ~Survey(targets.group_survey[groups]).is_reversed
    scale = np.cos(np.radians(lat_deg)) ** config.paper.latitude_power
    columns["scale"] = np.where(is_entry, -scale, scale)
    _find_exits(middles, tilt_of(config), bounds_of(config), panel_cosine, exits)
    columns["is_listed"] = ~targets.group_is_extra[groups]
    return exits


@kernel
def _find_exits(
    middles: Floats, tilt: Tilt, bounds: Bounds, panel_cosine: float, exits: Records[Exit]
) -> None:
    for group in range(len(middles)):
        body = body_of(quat_at(middles, group), tilt)
        # The zone is on the side that x_los faces. Walk the Sun back from beyond it.
        side = math.copysign(1.0, exits[group].scale)
        sun_deg = math.degrees(math.atan2(body.x_los[1], body.x_los[0])) + 90 * side
        for step_deg in (4.0 * side, 0.25 * side):
            for _ in range(45):
                sun_rad = math.radians(sun_deg - step_deg)
                sun = (math.cos(sun_rad), math.sin(sun_rad), 0.0)
                if dot(body.x_pld, sun) > panel_cosine and clear_of_sun(body, sun, bounds):
                    break
                sun_deg -= step_deg
        exits[group].sun_deg = sun_deg - 0.25 * side
