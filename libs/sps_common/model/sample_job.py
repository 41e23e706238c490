"""A made-up hour of orbit, for running compiled kernels once before real work arrives."""

import numpy as np

from sps_common.astro.timescale import DAY_S
from sps_common.model.calendar import science_start_s
from sps_common.model.jobs import SAMPLE_STEP_S, EphemerisChunk, PlanJob, SeasonForecast, Sky
from sps_common.model.versions import FLOWN


def sample_job() -> tuple[PlanJob, EphemerisChunk]:
    """A job, and its one chunk: a circular orbit that faces a fixed Sun, with the Moon new."""
    config = FLOWN
    start_s = science_start_s(config.mission)
    times_s = start_s + np.arange(121) * SAMPLE_STEP_S
    phase = (times_s - start_s) * 2 * np.pi * config.orbit.revolutions_per_day / DAY_S
    zero = np.zeros_like(phase)
    up = np.stack([zero, np.cos(phase), np.sin(phase)], axis=1)
    forward = np.stack([zero, -np.sin(phase), np.cos(phase)], axis=1)
    sun = np.cross(up, forward)
    sky = Sky(times_s, up, forward, sun, sun, 0 * sun)
    season = SeasonForecast(start_s + np.arange(2) * DAY_S / 2, sun[:2], sun[:2], sun[:2])
    job = PlanJob(plan_id="sample", start_s=start_s, end_s=float(times_s[-1]), config=config)
    return job, EphemerisChunk(0, sky, season)
