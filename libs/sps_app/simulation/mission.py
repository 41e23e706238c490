"""The chain of plans, in one process or through the services.

mission = SimulatedMission(scenario, predict)
mission.fly()
mission.history.observations()
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

from msgspec.structs import replace

from sps_app.aside import aside
from sps_app.covered import covered_exposures
from sps_app.pipeline import Chunk, chunks_of, plan_moves
from sps_app.simulation.history import History, Period
from sps_app.simulation.scenario import Scenario, orbit_of
from sps_common.errors import PlanningError
from sps_common.messages.events import PlanRequest
from sps_common.model.jobs import PlanJob
from sps_common.model.step_forms import Moves, without_scores
from sps_constraints.core import with_go_backs
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.file_format import compressed, parse
from sps_coverage.ledger.records import Admission

OnPeriod = Callable[[Period], None]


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

        With `two_cores`, another process makes a period's chunks while the one before is planned.
        """
        with ExitStack() as exits:
            ahead = exits.enter_context(aside(self._chunks_ahead)) if two_cores else iter(())
            for request in self._requests_left():
                admission = self._ledger.admit(request)
                period = self._plan(admission, _if_for(admission.job, next(ahead, None)))
                self._commit(admission, period)
                on_period(period)

    def _chunks_ahead(self) -> Iterator[tuple[PlanJob, list[Chunk]]]:
        """Each job without what depends on coverage, and its chunks."""
        for request in self._requests_left():
            job = self._ledger.admit(replace(request, special=())).job
            job = replace(job, go_back_groups=())
            yield job, list(chunks_of(self.orbit, job))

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

    def _commit(self, admission: Admission, period: Period) -> None:
        self._ledger.commit(admission, period.steps)
        self._ledger.flag(self.history.add(period))


def _if_for(job: PlanJob, made: tuple[PlanJob, list[Chunk]] | None) -> list[Chunk] | None:
    """Chunks that were made ahead, if they serve the real job. Its go-backs are added to them."""
    if made is None:
        return None
    foreseen, chunks = made
    unread = {"plan_id": job.plan_id, "special": job.special, "go_back_groups": job.go_back_groups}
    if replace(foreseen, **unread) != job:
        return None
    return [(sky, with_go_backs(job, sky, zone), downlink) for sky, zone, downlink in chunks]
