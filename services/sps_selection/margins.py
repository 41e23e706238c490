"""How near a plan has come to each limit, for monitoring. `sps verify` gives the full answer."""

from collections.abc import Sequence

import numpy as np

from sps_common.arrays import Floats
from sps_common.jit import kernel
from sps_common.model.config import Config
from sps_common.pointing.geometry import (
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

    def add(self, craft: Craft, moves: Sequence[Move], quats: Floats, starts_s: Floats) -> None:
        """Take in some moves, given the attitudes and starts of their exposures."""
        _lower(craft, self._planned, quats, starts_s, self._least_deg)
        spent_deg = max((move.mean_panel_deg for move in moves), default=0.0)
        self._least_deg[-1] = min(self._least_deg[-1], self._power_deg - spent_deg)


@kernel
def _lower(craft: Craft, planned: Bounds, quats: Floats, starts_s: Floats, least: Floats) -> None:
    sun = moon_reference = ram = moon = -1.0
    zenith = twist = 1.0
    for row in range(len(quats)):
        body = body_of(quat_at(quats, row), craft.tilts)
        for time_s in (starts_s[row], starts_s[row] + craft.exposure_s):
            to_sun, to_moon = direction(craft.sky, SUN, time_s), direction(craft.sky, MOON, time_s)
            sun = max(sun, dot(body.z_pld, to_sun))
            zenith = min(zenith, dot(body.z_pld, direction(craft.sky, ZENITH, time_s)))
            twist = min(twist, twist_cosine(body, to_sun))
            moon_reference = max(moon_reference, dot(body.z_moonref, to_moon))
            ram = max(ram, dot(body.z_los, direction(craft.sky, RAM, time_s)))
            moon = max(moon, dot(body.z_los, to_moon))
    margins_deg = (
        angle_deg(sun) - angle_deg(planned.sun),
        angle_deg(planned.zenith) - angle_deg(zenith),
        angle_deg(planned.twist) - angle_deg(twist),
        angle_deg(moon_reference) - angle_deg(planned.moon_reference),
        angle_deg(ram) - angle_deg(planned.ram),
        angle_deg(moon) - angle_deg(planned.moon),
    )
    for limit in range(len(margins_deg) if len(quats) else 0):
        least[limit] = min(least[limit], margins_deg[limit])
