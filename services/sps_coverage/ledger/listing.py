"""What the record shows: the state of plans, candidates and special requests, and progress."""

import math
from collections.abc import Container, Iterable, Iterator

import numpy as np

from sps_common.arrays import Ints
from sps_common.astro.timescale import format_time
from sps_common.errors import PlanningError
from sps_common.messages.commands import (
    CoverageSummary,
    ListedPlan,
    ListedSpecial,
    PlanState,
    Progress,
)
from sps_common.messages.subjects import Key
from sps_common.model.config import Config
from sps_common.model.surveys import surveys_of_year
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import tally
from sps_coverage.ledger.admission import check_committable
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.records import HeldPlan


def listed_plans(
    ledger: ExposureRecord, candidates: Iterable[HeldPlan], cancelled: Container[Key] = ()
) -> list[ListedPlan]:
    return [*_committed(ledger), *(_candidate(ledger, held, cancelled) for held in candidates)]


def _committed(ledger: ExposureRecord) -> Iterator[ListedPlan]:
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


def _candidate(ledger: ExposureRecord, held: HeldPlan, cancelled: Container[Key]) -> ListedPlan:
    job, note = held.admission.job, None
    state: PlanState = "held"
    if ledger.has_released(held.request_id):
        state = "released"
    elif held.is_cancelled(cancelled):
        state = "cancelled"
    else:
        try:
            check_committable(ledger, held.admission)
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


def summary(record: ExposureRecord) -> CoverageSummary:
    marks = record.tally.rows["marks"] & tally.LOST_MARKS
    first_marks = np.bincount(marks & -marks, minlength=tally.GLITCH_MARK + 1).tolist()
    timeline = record.timeline()
    made = [plan.plan_id for plan in timeline.plans if plan.plan_id]
    return CoverageSummary(
        plans=len(made),
        last_plan_id=made[-1] if made else None,
        end_utc=format_time(timeline.last.end_s) if timeline.last else None,
        good=first_marks[0],
        superseded=first_marks[tally.SUPERSEDED_MARK],
        saa=first_marks[tally.SAA_MARK],
        outage=first_marks[tally.OUTAGE_MARK],
        glitch=first_marks[tally.GLITCH_MARK],
        lists=_progress(record, record.config or FLOWN),
        glitch_reasons=record.flags.commonest_reasons(),
        model_version=(record.config or FLOWN).version,
    )


def listed_special(record: ExposureRecord) -> list[ListedSpecial]:
    last = record.timeline().last
    return record.special.listed(last.end_s if last else -math.inf, record.config or FLOWN)


def _progress(record: ExposureRecord, config: Config) -> tuple[Progress, ...]:
    targets = target_list(config)

    def row(field: str, survey: int | None, year: int | None, counts: Ints) -> Progress:
        return Progress(
            field=field,
            survey=survey,
            year=year,
            targets=len(counts),
            observed=int(np.count_nonzero(counts)),
            good_exposures=int(counts.sum()),
        )

    lists = []
    for year in sorted({0, 1, *record.tally.years}):
        counts = record.tally.counts(year, targets.all_sky_size)
        for survey in surveys_of_year(year):
            lists.append(row("all_sky", survey, year, counts[targets.survey_targets(survey)]))
    counts = record.tally.deep_counts(targets)
    fields = targets.group_field[targets.target_group[targets.all_sky_size :]]
    for index, program in enumerate(targets.programs):
        if program.tile:
            lists.append(row(program.name, None, None, counts[fields == index]))
    return tuple(lists)
