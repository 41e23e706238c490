"""The services' cores wired together in one process, with no bus."""

from collections.abc import Iterator

from sps_common.model.jobs import CoverageSnapshot, Notice, PlanJob
from sps_common.model.special import SpecialStatus
from sps_common.model.steps import Step
from sps_constraints.core import zone_chunk
from sps_downlink.core import downlink_chunk
from sps_ephemeris.core import ephemeris_chunk
from sps_ephemeris.orbit import Orbit
from sps_selection.core import Planner


def plan_steps(
    orbit: Orbit,
    job: PlanJob,
    snapshot: CoverageSnapshot,
    notices: list[Notice] | None = None,
    scored: bool = True,
    special: list[SpecialStatus] | None = None,
) -> Iterator[Step]:
    """The steps that the services would publish for a job.

    Its notices are added to `notices`, and how its special requests stand to `special`.
    """
    orbit.check_span(job.start_s, job.end_s)
    planner = Planner(job, snapshot, scored)
    for index in range(job.chunk_count):
        ephemeris = ephemeris_chunk(orbit, job, index)
        zone, downlink = zone_chunk(job, ephemeris), downlink_chunk(job, ephemeris)
        yield from planner.advance(ephemeris, zone, downlink)
    if notices is not None:
        notices += planner.notices
    if special is not None:
        special += planner.special_statuses()
