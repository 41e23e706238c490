"""The chain of plans, in one process or through the services.

mission = SimulatedMission(scenario, predict)
mission.fly()
mission.history.observations()
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import NamedTuple

from msgspec.structs import replace

from sps_app.aside import aside, read_ahead
from sps_app.covered import covered_exposures
from sps_app.pipeline import Chunk, chunks_of, plan_moves
from sps_app.simulation.history import History, Period
from sps_app.simulation.scenario import Scenario, orbit_of
from sps_app.simulation.time_budget import saa_passages_s
from sps_common.arrays import Floats
from sps_common.errors import PlanningError
from sps_common.messages.events import PlanRequest
from sps_common.model.jobs import PlanJob
from sps_common.model.step_forms import Moves, without_scores
from sps_constraints.core import with_go_backs
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.file_format import compressed, parse
from sps_coverage.ledger.records import Admission

OnPeriod = Callable[[Period], None]
_PERIODS_AHEAD = 3  # so that neither process waits for the other's slow periods


class _Ahead(NamedTuple):
    """A job without what depends on coverage, its chunks, and the SAA passages in its span."""

    job: PlanJob
    chunks: list[Chunk]
    saa_s: Floats

    def serves(self, job: PlanJob) -> bool:
        unread = {name: getattr(job, name) for name in ("plan_id", "special", "go_back_groups")}
        return replace(self.job, **unread) == job

    def chunks_for(self, job: PlanJob) -> list[Chunk]:
        """The chunks with the go-backs of a job that they serve."""
        return [(sky, with_go_backs(job, sky, zone), passes) for sky, zone, passes in self.chunks]


class SimulatedMission:
    """A mission that plans its scenario period by period.

    `predict` and `coverage` are the files that its `orbit` and `origin` name.
    """

    def __init__(
        self, scenario: Scenario, predict: bytes | None = None, coverage: bytes | None = None
    ) -> None:
        self.scenario, self._predict = scenario, predict
        self.orbit = orbit_of(scenario, predict)
        self.requests = scenario.requests()
        file = parse(coverage) if coverage else None
        earlier = covered_exposures(file, "the coverage") if file else None
        self.history = History(scenario, self.orbit, earlier)
        self._ledger = Ledger.from_file(file) if file else Ledger()

    def replay(self, period: Period) -> None:
        """Take the next period from an earlier run, in place of planning it."""
        self._commit(self._ledger.admit(self.requests[self.history.plans]), period)

    def fly(self, on_period: OnPeriod = lambda _: None, two_cores: bool = False) -> None:
        """Plan the periods that are left, with the services' cores.

        With `two_cores`, another process makes a period's chunks while those before are planned.
        """
        with ExitStack() as exits:
            ahead: Iterator[_Ahead] = iter(())
            if two_cores:
                ahead = exits.enter_context(aside(self._chunks_ahead))
                ahead = exits.enter_context(read_ahead(ahead, _PERIODS_AHEAD))
            for request in self._requests_left():
                admission, made = self._ledger.admit(request), next(ahead, None)
                made = made if made and made.serves(admission.job) else None
                period = self._plan(admission, made.chunks_for(admission.job) if made else None)
                self._commit(admission, period, made.saa_s if made else None)
                on_period(period)

    def _chunks_ahead(self) -> Iterator[_Ahead]:
        for request in self._requests_left():
            job = self._ledger.admit(replace(request, special=())).job
            job = replace(job, go_back_groups=())
            chunks = list(chunks_of(self.orbit, job))
            yield _Ahead(
                job, chunks, saa_passages_s(self.orbit, job.config.saa, job.start_s, job.end_s)
            )

    def _plan(self, admission: Admission, chunks: list[Chunk] | None) -> Period:
        job, snapshot = admission.job, self._ledger.snapshot(admission)
        try:
            moves, notices, special = plan_moves(
                job, snapshot, chunks or chunks_of(self.orbit, job)
            )
        except PlanningError as error:
            raise PlanningError(f"plan {job.plan_id} failed: {error}") from None
        return Period(moves, (*admission.notices, *notices), special)

    async def fly_on_bus(self, on_period: OnPeriod, on_wait: Callable[[str], None]) -> None:
        """Plan the periods that are left, with a server and services that are thrown away after."""
        from sps_app.client.opening import open_client  # slow to import, and needed only here

        if not self._requests_left():
            return
        async with open_client(on_wait=on_wait) as client:
            if self.scenario.orbit and self._predict:
                await client.store(self._predict, self.scenario.orbit.name)
            if self._ledger.plans:
                await client.import_coverage(compressed(self._ledger.export()))
            for request in self._requests_left():
                plan = await client.plan(request)
                moves = Moves.of(without_scores(plan.steps))
                period = Period(moves, plan.completed.notices, plan.completed.special or ())
                glitched = self.history.add(period)
                answers = await client.flag(glitched)
                if sum(len(answer.applied) for answer in answers) != len(glitched):
                    raise PlanningError(f"coverage refused flags on plan {plan.completed.plan_id}")
                on_period(period)

    def _requests_left(self) -> list[PlanRequest]:
        return self.requests[self.history.plans :]

    def _commit(self, admission: Admission, period: Period, saa_s: Floats | None = None) -> None:
        self._ledger.commit(admission, period.steps)
        self._ledger.flag(self.history.add(period, saa_s))
