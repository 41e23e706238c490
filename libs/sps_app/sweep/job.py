"""What goes over the work queue, and the work itself. A job holds values, never a path."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from sps_analysis.assess import Assessment, assess
from sps_app.simulation.mission import SimulatedMission
from sps_app.simulation.scenario import Scenario
from sps_common.errors import SpsError


class Job(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One run of a sweep. Its predict is stored with the results, in `predict_parts` messages."""

    version: Literal[1] = 1
    scenario: Scenario
    predict_parts: Annotated[int, Meta(ge=0, le=100)] = 0


class Outcome(Struct, frozen=True, kw_only=True):
    """A run's assessment, or else its error. `attempt` is above 1 if a worker was lost."""

    version: Literal[1] = 1
    assessment: Assessment | None = None
    error: str | None = None
    attempt: int = 1


def carry_out(scenario: Scenario, predict: bytes | None, attempt: int = 1) -> Outcome:
    """Simulate and assess. A failure is an outcome too, since it would only happen again."""
    try:
        mission = SimulatedMission(scenario, predict)
        mission.fly()
        assessment = assess(mission.history.observations(), scenario.config)
    except SpsError as error:
        return Outcome(error=str(error), attempt=attempt)
    except Exception as error:
        return Outcome(error=f"a fault in sps itself: {error!r}", attempt=attempt)
    return Outcome(assessment=assessment, attempt=attempt)
