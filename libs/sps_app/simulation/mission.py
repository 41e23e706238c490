"""The chain of plans, in one process or through the services.

mission = SimulatedMission(scenario, predict)
mission.fly()
mission.history.observations()
"""

from collections.abc import Callable

from sps_app.client import open_client
from sps_app.covered import covered_exposures
from sps_app.pipeline import plan_steps
from sps_app.simulation.history import History, Period
from sps_app.simulation.scenario import Scenario, orbit_of
from sps_app.stack import Say
from sps_common.errors import PlanningError
from sps_common.messages.events import PlanRequest
from sps_common.model.special import SpecialStatus
from sps_coverage.core import Ledger, without_scores
from sps_coverage.file_format import compressed, parse
from sps_coverage.records import Admission

OnPeriod = Callable[[Period], None]


class SimulatedMission:
    """Plans a scenario period by period.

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

    def fly(self, on_period: OnPeriod = lambda _: None) -> None:
        """Plan the periods that are left, with the services' cores."""
        for request in self._requests_left():
            admission = self._ledger.admit(request)
            snapshot, notices = self._ledger.snapshot(admission), list(admission.notices)
            special: list[SpecialStatus] = []
            try:
                steps = tuple(
                    plan_steps(self.orbit, admission.job, snapshot, notices, False, special)
                )
            except PlanningError as error:
                raise PlanningError(f"plan {admission.job.plan_id} failed: {error}") from None
            period = Period(steps, tuple(notices), tuple(special))
            self._commit(admission, period)
            on_period(period)

    async def fly_on_bus(self, on_period: OnPeriod, on_wait: Say) -> None:
        """Plan the periods that are left, with a server and services that are thrown away after."""
        if not self._requests_left():
            return
        async with open_client(on_wait=on_wait) as client:
            if self.scenario.orbit and self._predict:
                await client.store(self._predict, self.scenario.orbit.name)
            if self._ledger.plans:
                await client.import_coverage(compressed(self._ledger.export()))
            for request in self._requests_left():
                plan = await client.plan(request)
                period = Period(
                    without_scores(plan.steps), plan.completed.notices, plan.completed.special or ()
                )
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
