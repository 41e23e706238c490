"""The planner's table of limits, which constraints, selection and downlink all read.

Each row is a cone: a bound on the angle between a body axis and a direction. Twist and power have
other shapes, and are in `bounds` and in selection.
"""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

from sps_common.model.config import Config

Vector = tuple[float, float, float]
Direction = Literal["zenith", "ram", "sun", "moon"]

ABOVE, BELOW = +1, -1
# Holding includes settling, small steps and tracking a station.
EXPOSING, HOLDING, SLEWING = PHASES = range(3)

# Selection tests the limits this far apart.
SLEW_SAMPLE_DEG, HOLD_SAMPLE_S = 3.0, 120.0
_BETWEEN_SLEW_SAMPLES_DEG = 0.1
_FASTEST_ORBIT_DEG_S = 0.069


class Cone(NamedTuple):
    """A lower or upper limit on the angle from `axis`, a unit vector in the LOS axes, to `toward`.

    `label` is for messages. Without `margin_in_slews`, a slew needs only the requirement. Set
    `may_dip` to False only if the guard is known to cover what happens between samples.
    """

    label: str
    axis: Vector
    toward: Direction
    sense: int
    required_deg: float
    during: Literal["always", "exposures"]
    margin_in_slews: bool = True
    may_dip: bool = True

    def bound_deg(self, phase: int, margin_deg: float, guard_deg: float) -> float | None:
        """The angle that the planner keeps to in a phase, or None if the limit does not hold."""
        if phase != EXPOSING and self.during == "exposures":
            return None
        inside_deg = guard_deg + (margin_deg if phase != SLEWING or self.margin_in_slews else 0)
        inside_deg += _BETWEEN_SLEW_SAMPLES_DEG if phase == SLEWING else 0
        inside_deg += self._dip_deg() if self.may_dip else 0
        return min(max(self.required_deg + self.sense * inside_deg, 0), 180)

    def _dip_deg(self) -> float:
        """The most that a circular path can cut into the cone between two legal samples."""
        orbit_deg = HOLD_SAMPLE_S * _FASTEST_ORBIT_DEG_S * (self.toward in ("zenith", "ram"))
        apart = math.radians(max(SLEW_SAMPLE_DEG, orbit_deg))
        barred = math.radians(self.required_deg if self.sense == ABOVE else 180 - self.required_deg)
        excess = (1 - math.cos(apart / 2)) * math.cos(barred / 2) ** 2
        return math.degrees(math.acos(math.cos(barred) - excess) - barred)


@lru_cache(maxsize=8)
def cones_of(config: Config) -> dict[str, Cone]:
    """The mission's cones and then the user's, by name. Not to be changed.

    >>> cones_of(Config())["ram"].bound_deg(EXPOSING, margin_deg=2, guard_deg=0)
    72.0
    """
    given = config.limits
    tilt = math.radians(config.spacecraft.shield_tilt_deg)
    lean = math.radians(config.spacecraft.moon_reference_tilt_deg)
    boresight, shield = (0.0, 0.0, 1.0), (-math.sin(tilt), 0.0, math.cos(tilt))
    reference = (0.0, math.sin(lean), math.cos(lean))
    cones = {
        "sun": Cone("Sun", shield, "sun", ABOVE, given.sun_deg, "always", False, False),
        "zenith": Cone("zenith", shield, "zenith", BELOW, given.zenith_deg, "always", False, False),
        "moon_reference": Cone(
            "Moon reference", reference, "moon", ABOVE, given.moon_reference_deg, "exposures",
            may_dip=False,
        ),
        "ram": Cone("ram", boresight, "ram", ABOVE, given.ram_deg, "exposures", may_dip=False),
        "moon": Cone("Moon", boresight, "moon", ABOVE, given.moon_deg, "always", may_dip=False),
    }  # fmt: skip
    for one in given.cones or ():
        x, y, z = (part / math.hypot(*one.axis) for part in one.axis)
        sense, angle_deg = (ABOVE, one.min_deg) if one.min_deg else (BELOW, one.max_deg or 0.0)
        cones[one.name] = Cone(one.name, (x, y, z), one.toward, sense, angle_deg, one.during)
    return cones
