"""The services' cores wired together in one process, with no bus."""

from collections.abc import Iterable, Iterator

from sps_common.model import jobs
from sps_common.model.special import SpecialStatus
from sps_common.model.step_forms import Moves
from sps_common.model.steps import Step
from sps_constraints.core import zone_chunk
from sps_downlink.core import downlink_chunk
from sps_ephemeris.core import ephemeris_chunk
from sps_ephemeris.orbit import Orbit
from sps_selection.core import Planner
from sps_selection.repair.planner import planner_for

Chunk = tuple[jobs.EphemerisChunk, jobs.ZoneChunk, jobs.DownlinkChunk]


def chunks_of(orbit: Orbit, job: jobs.PlanJob) -> Iterator[Chunk]:
    """What ephemeris, constraints and downlink give selection, a day at a time."""
    orbit.check_span(job.start_s, job.end_s)
    for index in range(job.chunk_count):
        ephemeris = ephemeris_chunk(orbit, job, index)
        yield ephemeris, zone_chunk(job, ephemeris), downlink_chunk(job, ephemeris)


def plan_steps(
    orbit: Orbit,
    job: jobs.PlanJob,
    snapshot: jobs.CoverageSnapshot,
    notices: list[jobs.Notice] | None = None,
    scored: bool = True,
    special: list[SpecialStatus] | None = None,
    chunks: Iterable[Chunk] | None = None,
) -> Iterator[Step]:
    """The steps that the services would publish for a job, from its `chunks` if they are made.

    Its notices are added to `notices`, and how its special requests stand to `special`.
    """
    planner = planner_for(job, snapshot, scored)
    for chunk in chunks or chunks_of(orbit, job):
        yield from planner.advance(*chunk)
    if notices is not None:
        notices += planner.notices
    if special is not None:
        special += planner.special_statuses()


def plan_moves(
    job: jobs.PlanJob, snapshot: jobs.CoverageSnapshot, chunks: Iterable[Chunk]
) -> tuple[Moves, list[jobs.Notice], tuple[SpecialStatus, ...]]:
    """The same plan as columns and without scores, its notices and its special requests' state.

    The job is not a repair.
    """
    planner = Planner(job, snapshot, scored=False)
    for chunk in chunks:
        planner.plan_chunk(*chunk)
    return planner.take_moves(), planner.notices, planner.special_statuses()
