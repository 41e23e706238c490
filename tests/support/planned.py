"""Plans made in one process, and checked by the verifier."""

from functools import partial

import numpy as np

from sps_app.pipeline import plan_steps
from sps_common.astro.timescale import DAY_S
from sps_common.files.plan_file import write_plan
from sps_common.files.time_text import parse_time
from sps_common.model.jobs import CoverageSnapshot, PlanJob
from sps_common.model.steps import end_state
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit
from sps_verify import verify_files

CONFIG = FLOWN
POLICIES = ("paper", "lookahead")


def job_at(start, days, config=CONFIG, **more):
    start_s = parse_time(start) if isinstance(start, str) else start
    end_s = start_s + days * DAY_S
    return PlanJob(plan_id="2025W33_2A", start_s=start_s, end_s=end_s, config=config, **more)


def no_coverage(config=CONFIG):
    return CoverageSnapshot(np.zeros(target_list(config).size, int))


def plan(job, snapshot=None, orbit=None, notices=None):
    orbit = orbit or nominal_orbit(job.config)
    return list(plan_steps(orbit, job, snapshot or no_coverage(job.config), notices))


def good(steps):
    return [exposure for step in steps for exposure in step.exposures if not exposure.saa]


def good_indices(steps, config=CONFIG):
    """Where the target of each good exposure is in the target list."""
    surveys = [step.survey or 0 for step in steps for _ in good([step])]
    return target_list(config).index_of([one.target for one in good(steps)], surveys)


def after(steps, snapshot, config=CONFIG):
    counts = snapshot.counts.copy()
    np.add.at(counts, good_indices(steps, config), 1)
    return CoverageSnapshot(counts, end_state(steps, snapshot.state, config))


def verdict_of(folder, plans, config=CONFIG, orbit=None):
    sky = partial(sky_at, orbit or nominal_orbit(config))
    paths = [folder / f"plan{index}.csv" for index in range(len(plans))]
    for path, steps in zip(paths, plans, strict=True):
        write_plan(path, steps, sky, config)
    return verify_files(paths, config, sky)
