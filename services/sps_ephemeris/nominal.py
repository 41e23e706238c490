"""The Sun-synchronous orbit used when no predict is given."""

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.earth import GM_KM3_S2, icrf_to_teme, rotate_back
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config
from sps_ephemeris.orbit import Orbit
from sps_ephemeris.spans import EARLIEST_S, LATEST_S

# Right ascension of the mean Sun, from the IAU 1982 sidereal time.
_MEAN_SUN_AT_J2000_RAD = np.radians(280.4598)
_MEAN_SUN_RAD_S = np.radians(0.98564736629) / DAY_S
# Height and period imply a GM, by Kepler's third law. The checker allows this share of error in it.
_GRAVITY_TOLERANCE = 0.02
_DRIFT_YEARS = (-1.0, 3.0)


def mean_sun_rad(times_s: Floats) -> Floats:
    return np.asarray(_MEAN_SUN_AT_J2000_RAD + _MEAN_SUN_RAD_S * times_s)


def _drift_min(terms: tuple[float, float, float], elapsed_s: Floats) -> Floats:
    """A parabola in years, which is held level beyond `_DRIFT_YEARS` so that it stays bounded."""
    years = np.clip(elapsed_s / (365.25 * DAY_S), *_DRIFT_YEARS)
    return np.asarray(terms[0] + years * (terms[1] + years * terms[2]))


class SunSynchronousOrbit(Orbit):
    """An ellipse whose node follows the mean Sun, with its perigee frozen in the north."""

    node_rate_rad_s = _MEAN_SUN_RAD_S

    def __init__(self, config: Config) -> None:
        super().__init__("the nominal orbit", [(EARLIEST_S, LATEST_S)])
        self._elements = config.orbit
        self._epoch_s = science_start_s(config.mission)

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        self.check_times(times_s)
        elements = self._elements
        a, e = elements.semi_major_axis_km, elements.eccentricity
        motion = 2 * np.pi * elements.revolutions_per_day / DAY_S
        # The mean anomaly at which the orbit is `phase_deg` past the node.
        half = np.radians(elements.phase_deg - 90) / 2
        first = 2 * np.arctan2(np.sqrt(1 - e) * np.sin(half), np.sqrt(1 + e) * np.cos(half))
        mean = (first - e * np.sin(first) + motion * (times_s - self._epoch_s)) % (2 * np.pi)
        anomaly = mean + e * np.sin(mean) / (1 - e * np.cos(mean))  # error under e³/2
        cos, sin = np.cos(anomaly), np.sin(anomaly)
        minor, rate = a * np.sqrt(1 - e * e), motion / (1 - e * cos)

        node = mean_sun_rad(times_s)
        node += np.radians(15 * (elements.node_local_time_h - 12))
        if elements.node_drift_min:
            node += np.radians(_drift_min(elements.node_drift_min, times_s - self._epoch_s) / 4)
        tilt = np.radians(elements.inclination_deg)
        cos_node, sin_node, zero = np.cos(node), np.sin(node), np.zeros_like(node)
        to_node = np.array([cos_node, sin_node, zero])
        to_perigee = np.array(
            [-sin_node * np.cos(tilt), cos_node * np.cos(tilt), zero + np.sin(tilt)]
        )
        position = a * (cos - e) * to_perigee - minor * sin * to_node
        velocity = -rate * (a * sin * to_perigee + minor * cos * to_node)
        velocity += _MEAN_SUN_RAD_S * np.array([-position[1], position[0], zero])
        to_teme = icrf_to_teme(times_s)
        return rotate_back(to_teme, position.T), rotate_back(to_teme, velocity.T)


def nominal_orbit(config: Config) -> Orbit:
    """The orbit of `config.orbit`. `InputError` unless its height and period agree."""
    axis_km, revolutions = config.orbit.semi_major_axis_km, config.orbit.revolutions_per_day
    gravity = (2 * np.pi * revolutions / DAY_S) ** 2 * axis_km**3 / GM_KM3_S2
    if abs(gravity - 1) > _GRAVITY_TOLERANCE:
        raise InputError(
            f"the nominal orbit's height and period disagree: orbit.semi_major_axis_km = "
            f"{axis_km:g} needs orbit.revolutions_per_day = {revolutions / gravity**0.5:.3f}, and "
            f"{revolutions:g} revolutions a day need {axis_km / gravity ** (1 / 3):.0f} km"
        )
    return SunSynchronousOrbit(config)
