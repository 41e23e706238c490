"""A simulation from start to finish, into a folder from which it can resume."""

from pathlib import Path
from typing import Protocol

from sps_analysis.mission_summary import MissionSummary
from sps_app.aside import has_spare_core
from sps_app.simulation.files import MissionFiles
from sps_app.simulation.history import Period
from sps_app.simulation.mission import SimulatedMission
from sps_app.simulation.out_folder import claimed
from sps_app.simulation.scenario import Scenario
from sps_common.astro.timescale import DAY_S
from sps_common.model.step_forms import Moves
from sps_ephemeris.continued import ContinuedOrbit


class RunProgress(Protocol):
    """A listener that is told how much an earlier run did, how much is done, and any remarks."""

    def skip_to(self, done: float) -> None: ...
    def reach(self, done: float) -> None: ...
    def say(self, text: str) -> None: ...


def run_simulation(
    scenario: Scenario,
    predict: bytes | None,
    out: Path,
    bus: bool,
    write_plans: bool,
    overwrite: bool,
    progress: RunProgress,
    coverage: bytes | None = None,
) -> MissionSummary:
    """Start or resume the scenario in `out`. Progress is in days."""
    mission = SimulatedMission(scenario, predict, coverage)
    if isinstance(mission.orbit, ContinuedOrbit):
        progress.say(f"the orbit is {mission.orbit.name}")
    files = MissionFiles(out, mission, write_plans)

    def days_done(period: Period) -> float:
        return (Moves.of(period.steps).end_s.item(-1) - scenario.start_s) / DAY_S

    def on_period(period: Period) -> None:
        files.save(period)
        progress.reach(days_done(period))

    with claimed(out):
        files.start_or_resume(overwrite, lambda period: progress.skip_to(days_done(period)))
        if done := mission.history.plans:
            progress.say(f"resuming after plan {done} of {len(mission.requests)}")
        try:
            if bus:
                from sps_app.stack.event_loop import run_async  # slow to import

                run_async(mission.fly_on_bus(on_period, progress.say))
            else:
                mission.fly(on_period, has_spare_core())
            return files.finish()
        except KeyboardInterrupt:
            progress.say("the finished plans are saved: the same command resumes")
            raise
