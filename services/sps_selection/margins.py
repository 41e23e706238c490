"""How near a plan has come to each limit, for monitoring. `sps verify` gives the full answer."""

from collections.abc import Sequence

import numpy as np

from sps_common.arrays import Floats
from sps_common.config import Config
from sps_common.geometry import (
    MOON,
    RAM,
    SUN,
    ZENITH,
    Bounds,
    angle_deg,
    body_of,
    bounds_of,
    direction,
    dot,
    quat_at,
    twist_cosine,
)
from sps_common.jit import kernel
from sps_selection.craft import Craft
from sps_selection.logbook import Move


class Margins:
    def __init__(self, config: Config) -> None:
        self._planned = bounds_of(config, config.limits.margin_deg)
        self._power_deg = config.limits.power_deg - config.limits.margin_deg
        self._least_deg = np.full(len(Bounds._fields) + 1, np.inf)

    @property
    def worst_deg(self) -> dict[str, float]:
        margins = zip((*Bounds._fields, "power"), self._least_deg.tolist(), strict=True)
        return {limit: margin for limit, margin in margins if margin < np.inf}

    def add(self, craft: Craft, moves: Sequence[Move], quats: Floats) -> None:
        exposures = [exposure for move in moves for exposure in move.exposures]
        attitudes = quats[[target for target, _, _ in exposures]]
        starts_s = np.array([start_s for _, start_s, _ in exposures])
        _lower(craft, self._planned, attitudes, starts_s, self._least_deg)
        spent_deg = max((move.mean_panel_deg for move in moves), default=0.0)
        self._least_deg[-1] = min(self._least_deg[-1], self._power_deg - spent_deg)


@kernel
def _lower(craft: Craft, planned: Bounds, quats: Floats, starts_s: Floats, least: Floats) -> None:
    for row in range(len(quats)):
        body = body_of(quat_at(quats, row), craft.tilts)
        for time_s in (starts_s[row], starts_s[row] + craft.exposure_s):
            sun, moon = direction(craft.sky, SUN, time_s), direction(craft.sky, MOON, time_s)
            zenith, ram = direction(craft.sky, ZENITH, time_s), direction(craft.sky, RAM, time_s)
            margins_deg = (
                angle_deg(dot(body.z_pld, sun)) - angle_deg(planned.sun),
                angle_deg(planned.zenith) - angle_deg(dot(body.z_pld, zenith)),
                angle_deg(planned.twist) - angle_deg(twist_cosine(body, sun)),
                angle_deg(dot(body.z_moonref, moon)) - angle_deg(planned.moon_reference),
                angle_deg(dot(body.z_los, ram)) - angle_deg(planned.ram),
                angle_deg(dot(body.z_los, moon)) - angle_deg(planned.moon),
            )
            for limit in range(len(margins_deg)):
                least[limit] = min(least[limit], margins_deg[limit])
