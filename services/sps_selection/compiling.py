"""Compiles the kernels, or loads them from the cache, by planning a sample job."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import msgspec
import numpy as np

from sps_common.jit import has_cache
from sps_common.jit.disk import is_complete, note_complete
from sps_common.model.jobs import (
    Contact,
    CoverageSnapshot,
    DownlinkChunk,
    EphemerisChunk,
    OldPlans,
    PlanJob,
    PolicyName,
    ZoneChunk,
)
from sps_common.model.sample_job import sample_job
from sps_common.model.steps import knots
from sps_common.model.targets import target_list
from sps_common.pointing.geometry import sky_table
from sps_common.processors import usable_cores
from sps_selection.core import POLICIES, Planner
from sps_selection.policies import lookahead
from sps_selection.power import Power
from sps_selection.repair.planner import planner_for
from sps_selection.routes import safe_attitude
from sps_selection.spacecraft import spacecraft_model
from sps_selection.special.schedule import load_special_kernels


def _sample_chunks() -> tuple[PlanJob, tuple[EphemerisChunk, ZoneChunk, DownlinkChunk]]:
    job, ephemeris = sample_job()
    groups = np.append(0, np.flatnonzero(target_list(job.config).group_survey == 0))
    whole_s, none_s = np.ones(len(groups)), np.empty((0, 2))
    zone = ZoneChunk(0, groups, whole_s * job.start_s, whole_s * job.end_s)
    model = spacecraft_model(job.config, sky_table(ephemeris.sky))
    times_s = job.start_s + 1800 + np.arange(3.0)
    overhead = np.tile(safe_attitude(model, float(times_s[0]), 3), (3, 1))
    downlink = DownlinkChunk(0, (Contact("sample", times_s, overhead, True),), none_s, none_s)
    return job, (ephemeris, zone, downlink)


def _sample_planner(job: PlanJob, policy: PolicyName, old: OldPlans | None = None) -> Planner:
    snapshot = CoverageSnapshot(np.zeros(target_list(job.config).size, np.int32), old=old)
    return planner_for(msgspec.structs.replace(job, policy=policy), snapshot)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before a request has to wait for them."""
    job, chunks = _sample_chunks()
    for policy in POLICIES:
        steps = list((planner := _sample_planner(job, policy)).advance(*chunks))
    planner.is_any_in_saa(job.start_s, 1)
    list(_sample_planner(job, job.policy, OldPlans(tuple(steps))).advance(*chunks))
    model = spacecraft_model(job.config, sky_table(chunks[0].sky))
    power = Power(model, job, tuple(knots(steps[0])))
    power.commit(model, job.start_s, job.start_s, (0.0, 0.0, 0.0, 1.0))
    load_special_kernels(model)
    note_complete(__name__)


def is_compiled() -> bool:
    """Whether `warm_up` has run before, with this very code and this cache."""
    return is_complete(__name__)


@contextlib.contextmanager
def compiling_search_aside() -> Iterator[None]:
    """Have a second core compile the beam search: a third of the work, and `warm_up`'s last."""
    if has_cache(lookahead.__name__) or usable_cores() < 2:
        yield
        return
    quiet = subprocess.DEVNULL  # if it fails, this process compiles the search itself
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    job, chunks = _sample_chunks()
    _sample_planner(job, "lookahead").first_proposal(*chunks)
