"""The state of each committed plan and each candidate."""

from collections.abc import Container, Iterable, Iterator

from sps_common.astro.timescale import format_time
from sps_common.errors import PlanningError
from sps_common.messages.commands import ListedPlan, PlanState
from sps_common.messages.subjects import Key
from sps_coverage.ledger.core import Ledger
from sps_coverage.store.kept import HeldPlan


def listed_plans(
    ledger: Ledger, candidates: Iterable[HeldPlan], cancelled: Container[Key] = ()
) -> list[ListedPlan]:
    return [*_committed(ledger), *(_candidate(ledger, held, cancelled) for held in candidates)]


def _committed(ledger: Ledger) -> Iterator[ListedPlan]:
    for plan in (plan for plan in ledger.plans if plan.plan_id):
        uplinked_s = min(ledger.past.uplinked_until_s or plan.start_s, plan.end_s)
        yield ListedPlan(
            state="committed" if plan.stands else "superseded",
            request_id=plan.report.request_id if plan.report else None,
            plan_id=plan.plan_id,
            start_utc=format_time(plan.start_s),
            end_utc=format_time(plan.period_end_s),
            superseded_from_utc=format_time(plan.end_s) if plan.end_s < plan.period_end_s else None,
            uplinked_until_utc=format_time(uplinked_s) if uplinked_s > plan.start_s else None,
        )


def _candidate(ledger: Ledger, held: HeldPlan, cancelled: Container[Key]) -> ListedPlan:
    job, note = held.admission.job, None
    state: PlanState = "held"
    if ledger.has_released(held.request_id):
        state = "released"
    elif held.is_cancelled(cancelled):
        state = "cancelled"
    else:
        try:
            ledger.check_committable(held.admission)
        except PlanningError as error:
            state, note = "stale", str(error)
    return ListedPlan(
        state=state,
        request_id=held.request_id,
        dry_run=True,
        plan_id=job.plan_id,
        start_utc=format_time(job.start_s),
        end_utc=format_time(job.end_s),
        note=note,
        event_digest=held.event_digest,
    )
