"""From a request to a job: its period, its id and the plans it replaces."""

import math
import string
from bisect import bisect_left
from collections.abc import Collection, Container, Iterable, Sequence
from itertools import count, product

from msgspec.structs import replace

from sps_common.astro.timescale import DAY_S, format_time, from_utc
from sps_common.errors import InputError
from sps_common.files.time_text import FIRST_YEAR, LAST_YEAR, parse_time
from sps_common.messages.events import (
    MAX_PERIOD_DAYS,
    MIN_PERIOD_S,
    BookedPass,
    OutageSpan,
    PlanRequest,
)
from sps_common.model.calendar import (
    period_id,
    period_span_s,
    science_start_s,
    survey_year,
    survey_year_end_s,
)
from sps_common.model.jobs import FixedPass, Notice, Outage, PlanJob
from sps_common.model.names import has_mission_list
from sps_common.model.surveys import CALENDAR_SURVEYS, Survey, year_surveys
from sps_coverage.ledger.records import PlanRecord

REPLANNABLE_PLANS = 6
JUDGED_S = 21 * DAY_S  # plans keep their steps this far back from the end of the last
# Times this close are one instant: text carries microseconds, and floats a little more.
SAME_TIME_S = 1e-3

_SHORTEST_GAP_S = 600.0
_ARCHIVE_LAG_DAYS = 60.0  # coverage that is up to date with the archive is less far behind
_TO_REAL_COVERAGE = "`sps archive sync --state DIR` brings in what has been flown"
_FIRST_S, _LAST_S = from_utc([f"{FIRST_YEAR}-01-01", f"{LAST_YEAR + 1}-01-01"])


def instant_s(instant: str | float) -> float:
    if isinstance(instant, str):
        return parse_time(instant)
    if not _FIRST_S <= instant < _LAST_S:
        raise InputError(f"{instant:g} s after J2000 is not in {FIRST_YEAR} to {LAST_YEAR}")
    return float(instant)


def outages_of(spans: Iterable[OutageSpan]) -> list[Outage]:
    outages = [Outage(instant_s(span.start), instant_s(span.end), span.reason) for span in spans]
    for one in outages:
        if one.end_s <= one.start_s:
            raise InputError(f"the outage at {format_time(one.start_s)} must end after it starts")
    return outages


def passes_of(booked: Iterable[BookedPass]) -> list[FixedPass]:
    return [FixedPass(one.station, instant_s(one.start), instant_s(one.end)) for one in booked]


def next_plan_id(period: str, taken: Collection[str]) -> str:
    """The version after the last one used: A to Z, then AA."""
    used = [one.removeprefix(period) for one in taken if one.startswith(period)]
    last = max(((len(letters), letters) for letters in used), default=(0, ""))
    return next(
        period + version
        for width in count(max(last[0], 1))
        for version in map("".join, product(string.ascii_uppercase, repeat=width))
        if (width, version) > last
    )


def _end_s(request: PlanRequest, start_s: float, usual_s: float) -> float:
    if request.end is not None and request.days is not None:
        raise InputError("give an end or a number of days, not both")
    end_s = usual_s if request.days is None else start_s + request.days * DAY_S
    end_s = instant_s(end_s if request.end is None else request.end)
    if not MIN_PERIOD_S <= end_s - start_s <= MAX_PERIOD_DAYS * DAY_S + 1:
        raise InputError(
            f"a plan lasts from {MIN_PERIOD_S:g} s to {MAX_PERIOD_DAYS:g} days, "
            f"and this one would run from {format_time(start_s)} to {format_time(end_s)}"
        )
    return end_s


def with_period_span(request: PlanRequest, plans: Sequence[PlanRecord]) -> PlanRequest:
    """A request for a half week, with its start and end. `plans` stand, and are in time order.

    If they end within it, a new plan takes what is left. A replan starts no earlier than they do.
    """
    if request.period is None:
        return request
    if (request.start, request.end, request.days) != (None, None, None):
        raise InputError(
            "a period has its own start and end, so give no start, end or days with it"
        )
    start_s, end_s = period_span_s(request.period)
    if inside := overlapping(plans, start_s, end_s):
        last_s = max(plan.end_s for plan in inside)
        if request.replan:
            start_s = max(start_s, inside[0].start_s)
        elif last_s <= end_s - MIN_PERIOD_S:
            start_s = last_s
    return replace(request, start=start_s, end=end_s, period=None)


def _describe(plan: PlanRecord) -> str:
    name = f"plan {plan.plan_id}" if plan.plan_id else "the imported exposures"
    return f"{name} ({format_time(plan.start_s)} to {format_time(plan.end_s)})"


def overlapping(plans: Iterable[PlanRecord], start_s: float, end_s: float) -> list[PlanRecord]:
    start_s, end_s = start_s + SAME_TIME_S, end_s - SAME_TIME_S
    return [plan for plan in plans if plan.start_s < end_s and plan.end_s > start_s]


def new_period(request: PlanRequest, plans: Sequence[PlanRecord]) -> tuple[float, float]:
    """The span of a request that replaces nothing. `plans` stand, and are in time order."""
    mission = request.config.mission
    if request.start is not None:
        start_s = instant_s(request.start)
    elif plans:
        start_s = max(plan.end_s for plan in plans)
    elif request.first_start is not None:
        start_s = instant_s(request.first_start)
    else:
        start_s = science_start_s(mission)
    start_s = next((p.end_s for p in plans if abs(p.end_s - start_s) < SAME_TIME_S), start_s)
    end_s = _end_s(request, start_s, start_s + mission.period_days * DAY_S)
    if clashes := overlapping(plans, start_s, end_s):
        raise InputError(
            f"the period overlaps {_describe(clashes[0])}; "
            "ask for a replan, or leave out the start to follow the last plan"
        )
    return start_s, end_s


def replanned_period(
    request: PlanRequest,
    plans: Sequence[PlanRecord],
    reported_s: Iterable[float] = (),
    too_old: Container[str] = (),
) -> tuple[float, float, list[PlanRecord]]:
    """The span of a replan, and the plans it cuts short or drops.

    It starts at a step boundary or, if it asks to, at a time for which an attitude is reported.
    A plan that follows on from a replaced one goes too, since it starts from that one's end state.
    """
    if not plans:
        raise InputError("there is no plan to replan")
    asked_s = plans[-1].start_s if request.start is None else instant_s(request.start)
    first = next((p for p in plans if p.start_s <= asked_s + SAME_TIME_S < p.end_s), None)
    if first is None:
        raise InputError(
            f"no plan covers {format_time(asked_s)}; the last is {_describe(plans[-1])}"
        )
    _check_replannable(first, too_old)
    # A step's times are rounded, so the first step's start could leave a sliver of its plan.
    boundaries_s = [first.start_s, *(step.start_s for step in first.steps[1:]), first.end_s]
    start_s = boundaries_s[bisect_left(boundaries_s, asked_s - SAME_TIME_S)]
    if start_s > asked_s + SAME_TIME_S:
        start_s = next((one for one in reported_s if abs(one - asked_s) < SAME_TIME_S), start_s)
    following = [plan for plan in plans if plan.end_s > start_s]
    if not following or following[0].start_s > start_s:
        raise InputError(f"{_describe(first)} has no step left after {format_time(asked_s)}")
    end_s = _end_s(request, start_s, following[0].period_end_s)
    replaced = following[:1]
    for plan in following[1:]:
        if plan.start_s == replaced[-1].end_s or plan.start_s < end_s - SAME_TIME_S:
            replaced.append(plan)
    for plan in replaced:
        _check_replannable(plan, too_old)
    return start_s, end_s, replaced


def _check_replannable(plan: PlanRecord, too_old: Container[str]) -> None:
    if not plan.steps or plan.plan_id in too_old:
        raise InputError(
            f"{_describe(plan)} cannot be replanned: only the last {REPLANNABLE_PLANS} plans can"
        )


def period_of(first: PlanRecord, start_s: float, period_days: float) -> str:
    """The period of a replan. That of a repair which spans several is not handed on."""
    if first.is_repair and first.period_end_s - first.start_s > period_days * DAY_S + 1:
        return period_id(start_s)
    return first.plan_id.rstrip(string.ascii_uppercase)


def check_gaps(plans: Sequence[PlanRecord], job: PlanJob, is_reported: bool = False) -> None:
    """Refuse a job that leaves too little time to turn from the plan before, or to the one after.

    The attitudes on the two sides of a gap are unrelated, and may be half a turn apart. If the
    attitude at its start `is_reported`, the spacecraft has made that turn.
    """
    timing = job.config.timing
    least_s = max(_SHORTEST_GAP_S, math.ceil(180 / timing.max_slew_deg) * timing.slew_s[-1])
    before = [plan for plan in plans if plan.start_s < job.start_s and not is_reported][-1:]
    after = [plan for plan in plans if plan.start_s > job.start_s][:1]
    gaps = [(job.start_s - p.end_s, "start {} s after", p) for p in before if p.end_s < job.start_s]
    gaps += [(p.start_s - job.end_s, "end {} s before", p) for p in after]
    for gap_s, where, plan in gaps:
        if plan.plan_id and gap_s < least_s:
            cure = "leave out the start to go on from it, or " if plan in before else ""
            raise InputError(
                f"the plan would {where.format(f'{abs(gap_s):.3g}')} {_describe(plan)}, with no "
                f"slew between them; {cure}leave a gap of {least_s:g} s or more"
            )


def join_notices(
    plans: Sequence[PlanRecord], start_s: float, end_s: float, is_reported: bool = False
) -> tuple[Notice, ...]:
    """Warnings for a plan that does not simply follow the others."""
    notices = []
    earlier = [plan for plan in plans if plan.start_s < start_s and not is_reported]
    if earlier and earlier[-1].end_s < start_s:
        gap = f"the attitude is not planned between {_describe(earlier[-1])} and this plan"
        notices.append(Notice("gap_before", start_s, gap))
    elif earlier and not earlier[-1].plan_id:
        gap = f"the slew from the last of {_describe(earlier[-1])} is not planned"
        notices.append(Notice("gap_before", start_s, gap))
    if later := [plan for plan in plans if plan.start_s > start_s]:
        unjoined = f"{_describe(later[0])} was made first, and does not continue from this plan"
        notices.append(Notice("later_plan", end_s, unjoined))
    return tuple(notices)


def calendar_notices(plans: Sequence[PlanRecord], job: PlanJob) -> tuple[Notice, ...]:
    """Warnings for a plan that knows nothing of the survey so far, or is past its calendar.

    A client that did not plan its way up to that time gets a code that it has always known.
    """
    mission, start_s, notices = job.config.mission, job.start_s, []
    earlier = [plan for plan in plans if plan.start_s < start_s]
    days = (start_s - (earlier[-1].end_s if earlier else science_start_s(mission))) / DAY_S
    is_behind = days > (_ARCHIVE_LAG_DAYS if earlier else mission.period_days)
    if is_behind and has_mission_list(job.config):
        message = (
            f"coverage has nothing of the {days:,.0f} days before this plan, so it may plan "
            f"targets that the mission has observed; {_TO_REAL_COVERAGE}"
        )
        notices.append(Notice("gap_before", start_s, message))
    end_s = survey_year_end_s(mission, Survey(CALENDAR_SURVEYS[-1]).year)
    if job.end_s > end_s + SAME_TIME_S:
        first, second = year_surveys(int(survey_year(mission, job.end_s - SAME_TIME_S)))
        message = (
            f"the mission's calendar ends with Survey {CALENDAR_SURVEYS[-1]}, at "
            f"{format_time(end_s)}, so Surveys {first} and {second} are SPS's own"
            + f"; if the date is right, {_TO_REAL_COVERAGE}"
            * (not notices)
        )
        code = "past_calendar" if earlier and days <= 0 else "gap_before"
        notices.append(Notice(code, max(start_s, end_s), message))
    return tuple(notices)
