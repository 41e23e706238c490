"""The spacecraft's state at a time: as it was planned, and as reports have corrected it."""

from collections.abc import Sequence

from msgspec.structs import replace

from sps_common.model.config import Config
from sps_common.model.steps import EndState, Knot, Step, end_state
from sps_coverage.ledger import periods
from sps_coverage.ledger.facts import attitudes, recorder
from sps_coverage.ledger.facts.book import Facts
from sps_coverage.ledger.records import PlanRecord


def state_at(
    plans: Sequence[PlanRecord],
    facts: Facts,
    reported: attitudes.Reported | None,
    time_s: float,
    config: Config,
) -> EndState | None:
    """The state at a step boundary or, after a gap, at the end of the plan before.

    Its recorder has the fill that all reports give. If an attitude is `reported` for that time,
    the state is in it. The planned attitudes before it count only if it bears them out.
    """
    state, steps = _planned_state(plans, time_s, config)
    if reported:
        is_on_plan = steps and attitudes.off_plan_deg(steps, reported) <= attitudes.ON_PLAN_DEG
        earlier = state.history if state and is_on_plan else ()
        history = [knot for knot in earlier if knot.time_s < time_s - periods.SAME_TIME_S]
        last, gbit = Knot(time_s, reported.attitude), state.recorder_gbit if state else 0.0
        state = EndState(time_s, (*history, last), gbit, reported.source)
    if fill := reported_fill(plans, facts, config):
        gbit = min(fill.at(time_s), config.downlink.recorder_gbit)
        return with_fill(state or EndState(time_s, (), 0.0), gbit)
    return state


def _planned_state(
    plans: Sequence[PlanRecord], time_s: float, config: Config
) -> tuple[EndState | None, Sequence[Step]]:
    """The state that was planned, and the steps of one plan that lead up to that very time."""
    state = None
    steps: Sequence[Step] = ()
    previous: PlanRecord | None = None
    for plan in plans:
        if plan.end_s <= time_s:
            state, steps = plan.after, plan.steps if plan.end_s == time_s else ()
        elif plan.start_s <= time_s:
            begun_s = time_s - periods.SAME_TIME_S  # a step's times are rounded
            if flown := [step for step in plan.steps if step.start_s < begun_s]:
                return end_state(flown, plan.before, config), flown
            follows_list = previous and previous.exposures and not previous.plan_id
            if not (plan.before and plan.before.source) or follows_list:
                return plan.before, steps
            # The report that it started from speaks for itself, if it still stands.
            if previous and steps:
                return end_state(steps, previous.before, config), steps
            return EndState(time_s, (), plan.before.recorder_gbit), steps
        previous = plan
    return state, steps


def reported_fill(
    plans: Sequence[PlanRecord], facts: Facts, config: Config
) -> recorder.Fill | None:
    """The recorder's fill through time, unless no report can have changed what was planned."""
    if not (facts.outages or facts.passes or facts.telemetry or facts.flown):
        return None
    return recorder.follow(plans, facts, config)


def with_fill(state: EndState, gbit: float) -> EndState:
    """The state with this fill. A difference that is only rounding must not change a plan."""
    is_same = abs(state.recorder_gbit - gbit) < recorder.SAME_GBIT
    return state if is_same else replace(state, recorder_gbit=round(gbit, 6))
