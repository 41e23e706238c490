"""The admission of a repair: the plans that it may take in, and those that it has in the end."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from msgspec.structs import replace

from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.time_text import when
from sps_common.messages.events import MAX_PERIOD_DAYS, BookedPass, OrbitSource, PlanRequest
from sps_common.model.jobs import FixedPass, OldContact, OldPlans, PlanJob
from sps_common.model.repairs import SAME_S, Repair, ends_as_before, repair_of
from sps_common.model.steps import Step
from sps_common.model.targets import target_list
from sps_coverage.ledger import carry_over, periods
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts.book import KnownPredict
from sps_coverage.ledger.facts.passes import wanted_passes
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import Admission, PlanRecord

SLACK_S = 400.0  # how far an unbooked contact may move with the orbit


def with_start(record: ExposureRecord, request: PlanRequest) -> PlanRequest:
    """A request for a repair, which with no start begins at the first step that may change."""
    if not request.replan:
        raise InputError("a repair is a replan, so `keep` goes with `replan`")
    if request.end is not None or request.days is not None:
        raise InputError("a repair ends where the plans end, so give it no end or days")
    if request.start is not None or request.period is not None:
        return request
    too_old, past = {plan.plan_id for plan in record.too_old_to_replan()}, record.past
    plans = [p for p in record.timeline().plans if p.steps and p.plan_id not in too_old]
    if not plans:
        return request
    fixed_s = [past.uplinked_until_s, past.known_s and past.known_s + SAME_TIME_S / 2]
    start_s = max(filter(None, fixed_s), default=-math.inf)
    if not (first := next((plan for plan in plans if plan.end_s > start_s + SAME_TIME_S), None)):
        raise InputError(f"every plan is uplinked or flown, up to {when(start_s)}; give a start")
    return replace(request, start=max(start_s, first.start_s))


def _follows(plan: PlanRecord, before: PlanRecord) -> bool:
    """Whether a plan starts in the state that another leaves."""
    is_reported = plan.before and plan.before.source
    return bool(plan.steps) and plan.start_s == before.end_s and not is_reported


def following(plans: Sequence[PlanRecord], first: PlanRecord) -> list[PlanRecord]:
    """The plans that follow on from one of `plans`, which are in time order."""
    found = [first]
    for plan in plans:
        if _follows(plan, found[-1]):
            found.append(plan)
    return found[1:]


def reach(
    record: ExposureRecord, first: PlanRecord, start_s: float, orbit: OrbitSource | None
) -> list[PlanRecord]:
    """The plans that a repair looks at: all that follow on, and that its predict may cover."""
    last_s = start_s + MAX_PERIOD_DAYS * DAY_S
    if known := record.facts.predicts.on(KnownPredict(orbit)):
        spans_s = known.value.spans_s
        last_s = min([last_s, *(end_s for from_s, end_s in spans_s if from_s <= start_s < end_s)])
    later = following(record.timeline().plans, first)
    return [first, *(plan for plan in later if plan.end_s <= last_s + SAME_TIME_S)]


def with_passes(
    record: ExposureRecord, request: PlanRequest, replaced: Sequence[PlanRecord], start_s: float
) -> tuple[PlanRequest, list[FixedPass]]:
    """The request with the bookings that it leaves alone, and the passes of the old contacts.

    Passes that come with a repair replace those of its first plan and of any plan that they reach.
    """
    from_s, end_s = start_s, replaced[-1].end_s
    if request.passes is not None:
        last_s = max((one.start_s for one in periods.passes_of(request.passes)), default=start_s)
        from_s = next((plan.end_s for plan in replaced if plan.end_s > last_s), math.inf)
        bare = replace(request, passes=None, reset=())
        carried = carry_over.settled(bare, record.plans, start_s).passes or ()
        later = [BookedPass(p.station, p.start_s, p.end_s) for p in carried if p.start_s >= from_s]
        request = replace(request, passes=(*request.passes, *later))
    steps = (step for plan in replaced for step in plan.steps)
    return request, wanted_passes(steps, (from_s, end_s), SLACK_S)


def _steps_from(replaced: Sequence[PlanRecord], start_s: float) -> tuple[Step, ...]:
    every = (step for plan in replaced for step in plan.steps)
    return tuple(step for step in every if step.end_s > start_s + SAME_TIME_S)


def old_contacts(replaced: Sequence[PlanRecord], start_s: float) -> tuple[OldContact, ...]:
    steps = (step for step in _steps_from(replaced, start_s) if step.track)
    return tuple(OldContact(s.station or "", s.track) for s in steps if s.track[0].time_s > start_s)


def _replaced(record: ExposureRecord, admission: Admission) -> list[PlanRecord]:
    ids = {one.plan_id for one in admission.supersedes}
    return [plan for plan in record.timeline().plans if plan.plan_id in ids]


def old_plans(record: ExposureRecord, admission: Admission) -> OldPlans:
    """What selection needs to know of the plans that a repair may replace."""
    job, replaced = admission.job, _replaced(record, admission)
    steps, targets = _steps_from(replaced, job.start_s), target_list(job.config)
    lists = targets.deep_digest, targets.deep_lists[1:]
    return OldPlans(
        steps,
        # A plan that a replan has cut short does not end in a safe pointing.
        tuple(plan.end_s for plan, _ in pairwise(replaced) if plan.end_s == plan.period_end_s),
        tuple(p.plan_id for p in replaced if (p.deep_digest, p.added_fields or ()) != lists),
        _settled(record, job, steps),
    )


def _settled(record: ExposureRecord, job: PlanJob, steps: Sequence[Step]) -> tuple[str, ...]:
    """The special requests that the plans were made for, and that have lost no exposure since."""
    planned = Counter(step.special.id for step in steps if step.special for _ in step.exposures)
    return tuple(
        one.request.id
        for one in job.special
        if (left := record.special.left_by(record.plans, one.request)) is not None
        and len(one.pending) - planned[one.request.id] <= left
    )


def ended_at(admission: Admission, end_s: float) -> Admission:
    """A repair's admission once its steps have stopped, without the plans that stay in force."""
    edges_s = [*(one.from_s for one in admission.supersedes[1:]), admission.job.end_s]
    end_s = min(edges_s, key=lambda edge_s: abs(edge_s - end_s))
    staying = (one.plan_id for one in admission.supersedes if one.from_s >= end_s)
    return replace(
        admission,
        job=replace(admission.job, end_s=end_s, old_contacts=None),
        supersedes=tuple(one for one in admission.supersedes if one.from_s < end_s),
        stays=(*staying, *admission.stays),
    )


def finished(
    admission: Admission, steps: Sequence[Step], old: OldPlans
) -> tuple[Admission, Repair]:
    """The admission of a repair with these steps, and what it changes.

    Raises `InputError` if a plan that stays in force would not follow on from it.
    """
    admission = ended_at(admission, steps[-1].end_s)
    end_s, window_s = admission.job.end_s, admission.job.config.limits.power_window_s
    if admission.stays and not ends_as_before(steps, old.steps, end_s, window_s):
        raise InputError(
            f"the repair does not end in the state that plan {admission.stays[0]} starts from, "
            f"and cannot take that plan in: it ends after the predict does, or over "
            f"{MAX_PERIOD_DAYS:g} days after the repair's start"
        )
    replaced = [step for step in old.steps if step.start_s < end_s - SAME_S]
    return admission, repair_of(steps, replaced, admission.stays)
