"""What the record shows: the state of plans, candidates, passes and special requests."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sps_common.arrays import Ints
from sps_common.astro.timescale import format_time, format_times
from sps_common.errors import PlanningError
from sps_common.files.wording import to_second
from sps_common.messages.commands import (
    CoverageSummary,
    ListedPass,
    ListedPlan,
    ListedSpecial,
    PlanState,
    Progress,
)
from sps_common.messages.standing import CandidateStanding
from sps_common.messages.subjects import Key
from sps_common.model.calendar import mission_surveys
from sps_common.model.config import Config
from sps_common.model.jobs import FixedPass, contact_of
from sps_common.model.steps import Step
from sps_common.model.surveys import CALENDAR_SURVEYS, Survey, year_surveys
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import tally
from sps_coverage.ledger.admission import check_committable
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts.book import KnownPredict
from sps_coverage.ledger.facts.passes import Passes
from sps_coverage.ledger.facts.words import utc_text
from sps_coverage.ledger.judgement.problems import Proposal
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import HeldPlan, Settings


def listed_plans(
    ledger: ExposureRecord,
    candidates: Iterable[HeldPlan],
    cancelled: Container[Key] = (),
    judged: Iterable[CandidateStanding] = (),
) -> list[ListedPlan]:
    notes = {one.request_id: one.note for one in judged}
    held = (_candidate(ledger, one, cancelled, notes.get(one.request_id)) for one in candidates)
    return [*_committed(ledger), *held]


def _committed(ledger: ExposureRecord) -> Iterator[ListedPlan]:
    loaded_s = {load.plan.plan_id: load.end_s for load in ledger.on_board().loads}
    marks = ledger.tally.rows["marks"]
    is_lost = marks & (tally.OUTAGE_MARK | tally.MISSING_MARK) > 0
    is_lost &= marks & (tally.SUPERSEDED_MARK | tally.SAA_MARK) == 0
    for plan, rows in (one for one in ledger.with_rows() if one[0].plan_id):
        uplinked_s = loaded_s.get(plan.plan_id)
        yield ListedPlan(
            state="committed" if plan.stands else "superseded",
            request_id=plan.report.request_id if plan.report else None,
            plan_id=plan.plan_id,
            start_utc=format_time(plan.start_s),
            end_utc=format_time(plan.period_end_s),
            superseded_from_utc=format_time(plan.end_s) if plan.end_s < plan.period_end_s else None,
            uplinked_until_utc=format_time(uplinked_s) if uplinked_s else None,
            released_from=(plan.report and plan.report.released_from) or None,
            exposures_lost=int(is_lost[rows.start : rows.stop].sum()),
            replanned_utc=utc_text(plan.replanned_us) if plan.replanned_us else None,
        )


def _candidate(
    ledger: ExposureRecord, held: HeldPlan, cancelled: Container[Key], note: str | None
) -> ListedPlan:
    job = held.admission.job
    state: PlanState = "stale" if note else "held"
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
        reason=held.admission.stamp.reason,
    )


def listed_passes(record: ExposureRecord, candidates: Mapping[str, Proposal]) -> list[ListedPass]:
    """Each contact of the plans in force and the candidates, and each other pass that is known."""
    passes, found, seen = Passes(record.facts.passes), [], set[FixedPass]()
    plans = [plan for plan in record.timeline().plans if plan.steps]

    def add(span: FixedPass, is_booked: bool, **names: str | None) -> None:
        word = passes.on(span)
        shown = (
            word.value.span if word and word.value.span.end_s > word.value.span.start_s else span
        )
        status: Any = word.value.status if word else "booked" if is_booked else "wanted"
        note = word.stamp.reason if word else ""
        if status == "booked" and (
            span.start_s < shown.start_s - 1 or span.end_s > shown.end_s + 1
        ):
            note = "the planned contact is not wholly inside it"
        if status in ("wanted", "booked") and (
            outages := record.outages_in(span.start_s, span.end_s)
        ):
            status, note = "outage", outages[0].reason
        seen.add(word.value.span if word else span)
        start_utc, end_utc = _whole_seconds(shown)
        found.append(
            ListedPass(
                station=span.station,
                start_utc=start_utc,
                end_utc=end_utc,
                status=status,
                note=note or None,
                **names,
            )
        )

    owners: list[tuple[Sequence[Step], Settings | None, str | None]] = [
        *((plan.steps, plan.settings or None, None) for plan in plans),
        *((one.steps, one.admission.settings, name) for name, one in candidates.items()),
    ]
    for steps, settings, candidate in owners:
        given = settings.passes if settings else None
        for step in (step for step in steps if step.track):
            contact = contact_of(step)
            booking = next(filter(contact.is_same_pass, given or ()), None)
            is_given = bool(booking and not passes.on(contact))
            span = booking if booking and is_given else contact
            add(span, is_given, plan_id=step.plan_id, candidate=candidate)
    from_s = plans[0].start_s if plans else -math.inf
    for span in (*(word.value.span for word in passes.words), *(record.settings().passes or ())):
        known = passes.on(span)
        if span.end_s > from_s and (known.value.span if known else span) not in seen:
            add(span, is_booked=True)
    return sorted(found, key=lambda one: (one.start_utc, one.station, one.candidate or ""))


def _whole_seconds(span: FixedPass) -> tuple[str, str]:
    """A span in UTC, widened to whole seconds, so that booking it as it is shown covers it."""
    start_utc, end_utc = format_times([span.start_s + SAME_TIME_S, span.end_s + 1 - SAME_TIME_S])
    return to_second(start_utc), to_second(end_utc)


class PredictTimes(NamedTuple):
    """The predict in force. It is as old as its epoch or, if it has none, as its coming."""

    name: str
    since_s: float
    end_s: float
    is_epoch: bool


def predict_times(record: ExposureRecord) -> PredictTimes | None:
    if not (orbit := record.settings().orbit):
        return None
    known = record.facts.predicts.on(KnownPredict(orbit))
    if known and known.value.spans_s and known.value.epoch_s:
        return PredictTimes(orbit.name, known.value.epoch_s, known.value.spans_s[-1][1], True)
    reports = (plan.report for plan in reversed(record.plans) if plan.report)
    used = next((one for one in reports if one.predict_digest == orbit.digest), None)
    if known and known.value.spans_s:  # giving it again with each plan makes it no younger
        since_s = min(known.stamp.issued_s, (used and used.predict_since_s) or math.inf)
        return PredictTimes(orbit.name, since_s, known.value.spans_s[-1][1], False)
    if used and used.predict_since_s and used.predict_end_s:
        return PredictTimes(orbit.name, used.predict_since_s, used.predict_end_s, False)
    return None


def summary(record: ExposureRecord) -> CoverageSummary:
    marks = record.tally.rows["marks"] & tally.LOST_MARKS
    is_missing = marks & tally.MISSING_MARK > 0
    not_flown = int((is_missing & (marks & tally.SUPERSEDED_MARK == 0)).sum())
    marks = marks[~is_missing]
    first_marks = np.bincount(marks & -marks, minlength=tally.LISTED_GLITCH_MARK + 1).tolist()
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
        glitch=first_marks[tally.GLITCH_MARK] + first_marks[tally.LISTED_GLITCH_MARK],
        lists=_progress(record, record.config or FLOWN),
        glitch_reasons=record.flags.commonest_reasons(),
        model_version=(record.config or FLOWN).version,
        not_flown=not_flown,
        flown_north=bool(target_list(record.config or FLOWN).flown_north),
    )


def listed_special(record: ExposureRecord) -> list[ListedSpecial]:
    last = record.timeline().last
    until_s = last.end_s if last else -math.inf
    return record.special.listed(until_s, record.config or FLOWN, record.plans)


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

    lists, reached = [], mission_surveys(config)[: len(CALENDAR_SURVEYS)]
    for year in sorted({0, 1, Survey(reached[-1]).year, *record.tally.years}):
        counts = record.tally.counts(year, targets.all_sky_size)
        for survey in year_surveys(year):
            lists.append(row("all_sky", survey, year, counts[targets.survey_targets(survey)]))
    counts = record.tally.deep_counts(targets)
    fields = targets.group_field[targets.target_group[targets.all_sky_size :]]
    for index, program in enumerate(targets.programs):
        if program.tile:
            lists.append(row(program.name, None, None, counts[fields == index]))
    return tuple(lists)
