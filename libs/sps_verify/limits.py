"""The seven pointing limits, written out from the mission's definitions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.model.config import Config
from sps_verify.timeline import EXPOSURE, HOLD, PHASES, TRACKING, Samples


class Directions(NamedTuple):
    """ICRF unit vectors (3, n), as seen from the spacecraft."""

    sun: Floats
    zenith: Floats
    moon: Floats
    ram: Floats


@dataclass(frozen=True)
class Limit:
    """An angle that must stay above a requirement (`sense` +1) or below it (−1).

    `by_phase_deg` gives the value that holds in each of `PHASES`, or NaN where none does.
    """

    name: str
    title: str
    toward: str
    sense: int
    requirement_deg: float
    planned_deg: float
    by_phase_deg: tuple[float, ...]

    def in_force_deg(self, phase: Ints) -> Floats:
        return np.array(self.by_phase_deg)[phase]

    def margin_deg(self, angle_deg: Floats, phase: Ints) -> Floats:
        """How far inside the value in force each angle is; NaN where the limit does not hold."""
        return self.sense * (angle_deg - self.in_force_deg(phase))

    def requirement_margin_deg(self, angle_deg: Floats, phase: Ints) -> Floats:
        holds = ~np.isnan(self.in_force_deg(phase))
        return np.where(holds, self.sense * (angle_deg - self.requirement_deg), np.nan)


def limits_of(config: Config) -> dict[str, Limit]:
    given, phases = config.limits, range(len(PHASES))
    exposing, at_rest = [EXPOSURE], [HOLD, TRACKING, EXPOSURE]
    table = (
        # name, title, toward, sense, requirement, planned value holds, requirement holds
        ("sun", "shield axis to Sun", "sun", +1, given.sun_deg, at_rest, phases),
        ("zenith", "shield axis to zenith", "zenith", -1, given.zenith_deg, at_rest, phases),
        ("twist", "twist", "sun", -1, given.twist_deg, exposing, ()),
        ("moon_reference", "Moon reference to Moon", "moon", +1, given.moon_reference_deg,
            exposing, ()),
        ("ram", "boresight to velocity", "ram", +1, given.ram_deg, exposing, ()),
        ("moon", "boresight to Moon", "moon", +1, given.moon_deg, phases, ()),
        ("power", "mean panel to Sun", "sun", -1, given.power_deg, phases, ()),
    )  # fmt: skip
    limits = {}
    for name, title, toward, sense, required_deg, planned_in, required_in in table:
        planned_deg = required_deg + sense * given.margin_deg
        by_phase = dict.fromkeys(required_in, required_deg) | dict.fromkeys(planned_in, planned_deg)
        values = tuple(by_phase.get(phase, np.nan) for phase in phases)
        limits[name] = Limit(name, title, toward, sense, required_deg, planned_deg, values)
    return limits


def angle_deg(name: str, body: Samples, seen: Directions, config: Config) -> Floats:
    """The angle that a limit bounds. For `power` it is the panel's, before averaging."""
    shield_rad = np.radians(config.spacecraft.shield_tilt_deg)
    reference_rad = np.radians(config.spacecraft.moon_reference_tilt_deg)
    formulas: dict[str, Callable[[], Floats]] = {
        "sun": lambda: _from_tilted(seen.sun, body.z, body.x, -shield_rad),
        "zenith": lambda: _from_tilted(seen.zenith, body.z, body.x, -shield_rad),
        "twist": lambda: np.abs(np.arctan2(_dot(seen.sun, body.y), _dot(seen.sun, body.x))),
        "moon_reference": lambda: _from_tilted(seen.moon, body.z, body.y, reference_rad),
        "ram": lambda: _arccos(_dot(seen.ram, body.z)),
        "moon": lambda: _arccos(_dot(seen.moon, body.z)),
        "power": lambda: _from_tilted(seen.sun, body.x, body.z, shield_rad),
    }
    return np.degrees(formulas[name]())


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("in,in->n", first, second))


def _arccos(cosine: Floats) -> Floats:
    return np.arccos(np.clip(cosine, -1, 1))


def _from_tilted(direction: Floats, axis: Floats, toward: Floats, tilt_rad: float) -> Floats:
    """Radians between `direction` and `axis` tilted towards the perpendicular `toward`."""
    along, across = _dot(direction, axis), _dot(direction, toward)
    return _arccos(np.cos(tilt_rad) * along + np.sin(tilt_rad) * across)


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
