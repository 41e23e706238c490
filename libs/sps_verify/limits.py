"""The checker's own table of pointing limits, written out from the mission's definitions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.model.config import Config
from sps_verify.timeline import EXPOSURE, HOLD, PHASES, TRACKING, Samples

POWER = "power"  # the one limit on a trailing mean
_DIRECTION_TITLES = {"sun": "Sun", "zenith": "zenith", "moon": "Moon", "ram": "velocity"}


class Directions(NamedTuple):
    """The directions that limits refer to, as ICRF unit vectors (3, n) from the spacecraft."""

    sun: Floats
    zenith: Floats
    moon: Floats
    ram: Floats


@dataclass(frozen=True)
class Limit:
    """An angle that must stay above a requirement (`sense` +1) or below it (−1).

    It lies between `axis`, a unit vector in the LOS axes, and the one of `Directions` that `toward`
    names. Twist has no axis: it is how far the direction's projection is turned from x_los.
    `by_phase_deg` gives the value that holds in each of `PHASES`, or NaN where none does.
    """

    name: str
    title: str
    axis: tuple[float, ...] | None
    toward: str
    sense: int
    requirement_deg: float
    planned_deg: float
    by_phase_deg: tuple[float, ...]

    def angle_deg(self, body: Samples, seen: Directions) -> Floats:
        """The angle at each sample. For `POWER` it is the panel's, before averaging."""
        direction, axes = getattr(seen, self.toward), (body.x, body.y, body.z)
        if self.axis is None:
            return np.degrees(np.abs(np.arctan2(_dot(direction, body.y), _dot(direction, body.x))))
        parts = zip(self.axis, axes, strict=True)
        cosine = sum(part * _dot(direction, along) for part, along in parts if part)
        return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    def in_force_deg(self, phase: Ints) -> Floats:
        return np.array(self.by_phase_deg)[phase]

    def margin_deg(self, angle_deg: Floats, phase: Ints) -> Floats:
        """How far inside the value in force each angle is; NaN where the limit does not hold."""
        return self.sense * (angle_deg - self.in_force_deg(phase))

    def requirement_margin_deg(self, angle_deg: Floats, phase: Ints) -> Floats:
        holds = ~np.isnan(self.in_force_deg(phase))
        return np.where(holds, self.sense * (angle_deg - self.requirement_deg), np.nan)


def limits_of(config: Config) -> dict[str, Limit]:
    """The mission's seven limits and then the config's added cones, by name."""
    given, craft = config.limits, config.spacecraft
    tilts_rad = np.radians([craft.shield_tilt_deg, craft.moon_reference_tilt_deg])
    (sin, moon_sin), (cos, moon_cos) = np.sin(tilts_rad), np.cos(tilts_rad)
    shield, panel, boresight = (-sin, 0, cos), (cos, 0, sin), (0, 0, 1)
    always, exposing, at_rest = range(len(PHASES)), [EXPOSURE], [HOLD, TRACKING, EXPOSURE]
    table = [
        # name, title, axis, toward, sense, requirement, planned value holds, requirement holds
        ("sun", "shield axis to Sun", shield, "sun", +1, given.sun_deg, at_rest, always),
        ("zenith", "shield axis to zenith", shield, "zenith", -1, given.zenith_deg,
            at_rest, always),
        ("twist", "twist", None, "sun", -1, given.twist_deg, exposing, ()),
        ("moon_reference", "Moon reference to Moon", (0, moon_sin, moon_cos), "moon", +1,
            given.moon_reference_deg, exposing, ()),
        ("ram", "boresight to velocity", boresight, "ram", +1, given.ram_deg, exposing, ()),
        ("moon", "boresight to Moon", boresight, "moon", +1, given.moon_deg, always, ()),
        (POWER, "mean panel to Sun", panel, "sun", -1, given.power_deg, always, ()),
    ]  # fmt: skip
    for cone in given.cones or ():
        title = f"{cone.name} axis to {_DIRECTION_TITLES[cone.toward]}"
        x, y, z = np.divide(cone.axis, math.hypot(*cone.axis))
        sense, bound_deg = (+1, cone.min_deg) if cone.min_deg else (-1, cone.max_deg or 0)
        holds = always if cone.during == "always" else exposing
        table.append((cone.name, title, (x, y, z), cone.toward, sense, bound_deg, holds, ()))
    limits = {}
    for name, title, axis, toward, sense, required_deg, planned_in, required_in in table:
        planned_deg = required_deg + sense * given.margin_deg
        by_phase = dict.fromkeys(required_in, required_deg) | dict.fromkeys(planned_in, planned_deg)
        values = tuple(by_phase.get(phase, np.nan) for phase in always)
        limits[name] = Limit(name, title, axis, toward, sense, required_deg, planned_deg, values)
    return limits


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("in,in->n", first, second))


class TrailingMean:
    """The mean of a sampled angle over the past window, fed block by block."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._times_s = self._angles_deg = np.empty(0)

    def extend(self, samples: Samples, angles_deg: Floats) -> Floats:
        """The mean at each sample; NaN until a whole window has passed without a gap."""
        kept = len(self._times_s)
        times_s = np.append(self._times_s, samples.times_s)
        angles = np.append(self._angles_deg, angles_deg)
        area = np.append(0, np.cumsum(np.diff(times_s) * (angles[1:] + angles[:-1]) / 2))
        known_since_s = np.maximum.accumulate(
            np.where(samples.after_gap, samples.times_s, times_s[0])
        )
        opens_s = samples.times_s - self._window_s
        means = (area[kept:] - np.interp(opens_s, times_s, area)) / self._window_s
        oldest = max(
            np.searchsorted(times_s, opens_s[-1], side="right") - 1,
            np.searchsorted(times_s, known_since_s[-1]),
        )
        self._times_s, self._angles_deg = times_s[oldest:], angles[oldest:]
        return np.where(opens_s >= known_since_s, means, np.nan)
