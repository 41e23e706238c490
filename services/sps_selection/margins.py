"""How near a plan has come to each limit, for monitoring. `sps verify` gives the full answer."""

import math
from collections.abc import Sequence

import numpy as np

from sps_common.arrays import Floats
from sps_common.jit import kernel
from sps_common.model.config import Config
from sps_common.pointing.bounds import cone_axis, twist_cosine
from sps_common.pointing.geometry import SUN, body_of, direction, dot, quat_at
from sps_common.pointing.limits import cones_of
from sps_selection.spacecraft import SpacecraftModel
from sps_selection.step_builder import Move


class Margins:
    def __init__(self, config: Config) -> None:
        self._limits, self._cones = config.limits, cones_of(config)
        self._cosines = np.full(len(self._cones), -math.inf)
        self._twist_cosine, self._panel_deg = math.inf, 0.0

    @property
    def worst_deg(self) -> dict[str, float]:
        """By limit. Until there is an exposure, only power has a margin."""
        limits, worst = self._limits, {}
        if self._twist_cosine < math.inf:
            for (name, cone), cosine in zip(self._cones.items(), self._cosines, strict=True):
                worst[name] = cone.sense * (_angle_deg(cone.sense * cosine) - cone.required_deg)
            worst["twist"] = limits.twist_deg - _angle_deg(self._twist_cosine)
        worst["power"] = limits.power_deg - self._panel_deg
        return {name: room_deg - limits.margin_deg for name, room_deg in worst.items()}

    def add(
        self, model: SpacecraftModel, moves: Sequence[Move], quats: Floats, starts_s: Floats
    ) -> None:
        """Count some moves, given the attitudes (n, 4) and starts (n,) of their exposures."""
        twist = _worst_cosines(model, quats, starts_s, self._cosines)
        self._twist_cosine = min(self._twist_cosine, twist)
        self._panel_deg = max([self._panel_deg, *(move.mean_panel_deg for move in moves)])


def _angle_deg(cosine: float) -> float:
    return math.degrees(math.acos(min(max(cosine, -1), 1)))


@kernel
def _worst_cosines(model: SpacecraftModel, quats: Floats, starts_s: Floats, most: Floats) -> float:
    """Raise `most`, by limit, to the cones' cosines in exposures. Gives the least of twist."""
    twist = math.inf
    for row in range(len(quats)):
        body = body_of(quat_at(quats, row), model.tilt)
        for time_s in (starts_s[row], starts_s[row] + model.exposure_s):
            twist = min(twist, twist_cosine(body, direction(model.sky, SUN, time_s)))
            for index in range(len(model.bounds.cones)):
                cone = model.bounds.cones[index]
                cosine = dot(cone_axis(cone, body), direction(model.sky, cone.toward, time_s))
                most[cone.limit] = max(most[cone.limit], cosine)
    return twist
