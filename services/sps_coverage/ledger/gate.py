"""What a plan must pass to be published: the flight rules, and then the independent checker."""

from collections.abc import Iterable, Sequence
from typing import Literal

from msgspec import UNSET
from msgspec.structs import replace

from sps_common.errors import InputError, PlanningError, SpsError
from sps_common.messages.events import Breach
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_common.model.steps import EndState, Step
from sps_common.model.strictness import loosened
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import Admission
from sps_verify import POWER
from sps_verify.steps import StepsVerdict, too_fast_contact, verify_steps

_LISTED = 20


class UnsafePlanError(PlanningError):
    """The checker found violations. With `at_join`, the first is inherited from the plan before."""

    def __init__(self, breaches: Sequence[Breach], at_join: bool) -> None:
        self.breaches, self.at_join = tuple(breaches[:_LISTED]), at_join
        first = breaches[0]
        more = f" (and {len(breaches) - 1} more)" if len(breaches) > 1 else ""
        why = (
            "it starts from an attitude that was reported, or planned on another orbit or config"
            if at_join
            else "this is a fault in the planner"
        )
        super().__init__(
            f"the checker refused the plan: {first.check} at {first.time_utc}: "
            f"{first.message}{more}; {why}"
        )


def check_rules(config: Config, rules: Config) -> None:
    if looser := loosened(config, rules):
        raise InputError(
            f"the flight rules allow nothing looser: {'; '.join(map(str, looser))}. "
            "Give a config that keeps them, or make it a dry run"
        )


def check_predict(admission: Admission, rules: Config | Literal[True] | None = True) -> None:
    """Refuse to publish or hold a plan on the nominal orbit, where that is ruled out."""
    source, config = admission.orbit, admission.job.config
    if rules and source and source.continue_from_s is not UNSET:
        raise InputError("the flight rules allow no nominal orbit past the end of a predict")
    is_ruled = isinstance(rules, Config) and rules.orbit.needs_predict
    if not source and (is_ruled or config.orbit.needs_predict):
        raise InputError(
            f"{'the flight rules need' if is_ruled else 'the config needs'} a real predict "
            "(orbit.needs_predict); send one with `sps predict FILE`, or make it a dry run"
        )


def check_candidate(steps: Iterable[Step], config: Config) -> None:
    """Refuse a candidate that release 0.2 held, if a contact of it turns too fast to be flown.

    `check_plan` would refuse it too, but as a fault in the planner.
    """
    if found := too_fast_contact(steps, config):
        raise PlanningError(
            f"it was made before contacts had a limit on their rate, and at {found.time_utc} "
            f"{found.message}; plan it again"
        )


def check_plan(
    admission: Admission, steps: Sequence[Step], sky: SkySource, before: EndState | None
) -> StepsVerdict:
    """The verdict on a plan and its join with the one before, or `UnsafePlanError`."""
    if before and before.time_s > admission.job.start_s + SAME_TIME_S:
        raise SpsError("its join cannot be checked, since the state before it is of a later time")
    if before and before.source == "flown" and steps[0].origin != before.history[-1].attitude:
        before = replace(before, history=())  # the planner found no way from there, and said so
    verdict = verify_steps(steps, admission.job, sky, before)
    if not verdict.violations:
        is_in_doubt = any(one.code == "join_unchecked" for one in admission.notices)
        return verdict._replace(joined=verdict.joined and not is_in_doubt)
    first = verdict.violations[0]
    is_inherited = first.check == POWER or first.time_s <= steps[0].arrive_s
    raise UnsafePlanError(
        [Breach(one.check, one.level, one.time_utc, one.message) for one in verdict.violations],
        at_join=admission.is_moved and is_inherited,
    )
