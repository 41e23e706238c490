"""From an orbit predict to spacecraft, Sun and Moon vectors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sps_common.model.jobs import CHUNK_OVERLAP_S, SAMPLE_STEP_S, EphemerisChunk, PlanJob, Sky
from sps_ephemeris.bodies import sun_moon_and_earth_velocity
from sps_ephemeris.orbit import Orbit
from sps_ephemeris.season_forecast import season_forecast

_BATCH = 8192  # small enough for the work arrays to stay in cache


def sky_at(orbit: Orbit, times_s: ArrayLike) -> Sky:
    """The vectors at any times (n,), in any order. `InputError` if one is not covered."""
    times = np.atleast_1d(np.asarray(times_s, float))
    position, velocity, sun, moon, earth_velocity = np.empty((5, len(times), 3))
    if len(times):  # a refusal names the whole request when an end of it is not covered
        first_s, last_s = float(times.min()), float(times.max())
        if not orbit.span_s[0] <= first_s <= last_s <= orbit.span_s[1]:
            orbit.check_span(first_s, last_s)
    for first in range(0, len(times), _BATCH):
        batch = slice(first, first + _BATCH)
        position[batch], velocity[batch] = orbit.states(times[batch])
        sun[batch], moon[batch], earth_velocity[batch] = sun_moon_and_earth_velocity(times[batch])
    sun -= position
    moon -= position
    return Sky(times, position, velocity, sun, moon, earth_velocity)


def ephemeris_chunk(orbit: Orbit, job: PlanJob, index: int) -> EphemerisChunk:
    """Chunk `index` of a job. Every chunk refuses a job that the orbit does not cover whole."""
    orbit.check_span(job.start_s, job.end_s)
    start_s, end_s = job.chunk_span_s(index)
    end_s = min(end_s + CHUNK_OVERLAP_S, job.end_s)
    steps = max(1, math.ceil((end_s - start_s) / SAMPLE_STEP_S))
    sky = sky_at(orbit, np.linspace(start_s, end_s, steps + 1))
    return EphemerisChunk(index, sky, season_forecast(orbit, job) if index == 0 else None)
