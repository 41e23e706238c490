"""The season ahead: Sun, Moon and orbit plane, with no need of a predict past the plan's end."""

import math

import numpy as np

from sps_common.arrays import Floats, unit
from sps_common.astro.earth import (
    EQUATORIAL_RADIUS_KM,
    GM_KM3_S2,
    J2,
    icrf_to_teme,
    rotate,
    rotate_back,
)
from sps_common.astro.timescale import DAY_S
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.jobs import PlanJob, SeasonForecast
from sps_ephemeris.bodies import sun_moon_and_earth_velocity
from sps_ephemeris.nominal import SunSynchronousOrbit
from sps_ephemeris.orbit import Orbit
from sps_ephemeris.spans import LATEST_S

FORECAST_STEP_S = DAY_S / 2
_SAMPLES_A_TURN = 8
_YEAR_S = 370 * DAY_S


def _turned_about_z(vectors: Floats, angle_rad: Floats) -> Floats:
    x, y, z = vectors.T
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.stack([x * cos - y * sin, x * sin + y * cos, z], axis=-1)


def _mean_planes(orbit: Orbit, job: PlanJob, near_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Times, TEME normals and node rates, each a mean over a revolution inside the plan."""
    radius_km = np.linalg.norm(orbit.states(np.array([job.start_s]))[0])
    turn_s = min(2 * math.pi * math.sqrt(radius_km**3 / GM_KM3_S2), job.end_s - job.start_s)
    middles_s = np.clip(near_s, job.start_s + turn_s / 2, job.end_s - turn_s / 2)
    offsets_s = turn_s * ((np.arange(_SAMPLES_A_TURN) + 0.5) / _SAMPLES_A_TURN - 0.5)
    times_s = (middles_s[:, None] + offsets_s).ravel()
    position, velocity = orbit.states(times_s)
    momenta = rotate(icrf_to_teme(times_s), np.cross(position, velocity))
    momentum = momenta.reshape(-1, _SAMPLES_A_TURN, 3).mean(axis=1)
    normals = unit(momentum)
    if isinstance(orbit, SunSynchronousOrbit):  # its node is steered, whatever its other elements
        return middles_s, normals, np.full(len(normals), orbit.node_rate_rad_s)

    # Vallado, Fundamentals of Astrodynamics, the secular J2 rate of the node.
    inverse_axes = 2 / np.linalg.norm(position, axis=1) - (velocity**2).sum(axis=1) / GM_KM3_S2
    motion = np.sqrt(GM_KM3_S2 * inverse_axes.reshape(-1, _SAMPLES_A_TURN).mean(axis=1) ** 3)
    semi_latus_km = (momentum**2).sum(axis=1) / GM_KM3_S2
    rates = -1.5 * J2 * motion * (EQUATORIAL_RADIUS_KM / semi_latus_km) ** 2 * normals[:, 2]
    return middles_s, normals, rates


def season_forecast(orbit: Orbit, job: PlanJob) -> SeasonForecast:
    """A sample every half day from the plan's start, for a year and to the survey year's end."""
    mission = job.config.mission
    end_s = survey_year_end_s(mission, int(survey_year(mission, job.end_s)))
    # For the deep fields' seasons, and so that a special request's next window can be told.
    end_s = max(end_s, job.end_s + _YEAR_S)
    steps = math.ceil((min(end_s, LATEST_S) - job.start_s) / FORECAST_STEP_S)
    times_s = job.start_s + FORECAST_STEP_S * np.arange(steps + 1)
    measured = min(int((times_s < job.end_s).sum()) + 1, len(times_s))
    middles_s, normals, rates = _mean_planes(orbit, job, times_s[:measured])
    plane = np.minimum(np.arange(len(times_s)), measured - 1)
    normals = _turned_about_z(normals[plane], rates[plane] * (times_s - middles_s[plane]))
    sun, moon, _ = sun_moon_and_earth_velocity(times_s)
    return SeasonForecast(
        times_s,
        np.ascontiguousarray(unit(sun)),
        np.ascontiguousarray(unit(moon)),
        rotate_back(icrf_to_teme(times_s), normals),
    )
