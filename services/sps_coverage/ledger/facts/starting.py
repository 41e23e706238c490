"""What reports mean for the start of a plan: when it is, and whether its attitude is known."""

import math
from bisect import bisect_left
from collections.abc import Sequence

from msgspec.structs import replace

from sps_common.astro.timescale import DAY_S
from sps_common.files.time_text import when
from sps_common.files.wording import counted
from sps_common.messages.events import PlanRequest
from sps_common.model.calendar import science_start_s
from sps_common.model.jobs import Notice, Outage
from sps_coverage.ledger import tally
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts import attitudes
from sps_coverage.ledger.facts.attitudes import ON_PLAN_DEG, Reported, off_plan_deg
from sps_coverage.ledger.facts.book import about_outage
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import PlanRecord


def with_start(
    record: ExposureRecord, request: PlanRequest, reported: Sequence[Reported]
) -> tuple[PlanRequest, tuple[Notice, ...]]:
    """A request that names no start, with the one that the reports give it.

    That is the last reported attitude, if it lies past the last plan. If a complete list of what
    was flown ends off the last plan, the request becomes a replan from there.
    """
    if request.start is not None or request.period is not None or request.replan:
        return request, ()
    last = record.timeline().last
    if not reported:
        is_first = not last and request.first_start is None
        return replace(
            request, first_start=_first_start_s(record, request)
        ) if is_first else request, ()
    latest = reported[-1]
    if not last or latest.time_s > last.end_s - SAME_TIME_S:
        return replace(request, start=latest.time_s), ()
    is_inside = latest.is_complete and last.steps and last.start_s <= latest.time_s
    if not (is_inside and off_plan_deg(last.steps, latest) > ON_PLAN_DEG):
        return request, ()
    is_open = request.days is None and request.end is None
    days = request.config.mission.period_days if is_open else request.days
    message = f"{latest.cause} ends off plan {last.plan_id}, so this replaces the rest of that plan"
    replan = replace(request, start=latest.time_s, replan=True, days=days)
    return replan, (Notice("plan_not_flown", latest.time_s, message),)


def _first_start_s(record: ExposureRecord, request: PlanRequest) -> float | None:
    """The start of the predict in force, unless that covers a plan from the start of science."""
    standing, mission = record.facts.predicts.standing, request.config.mission
    if not standing or (predict := standing[-1].value).source != request.orbit:
        return None
    start_s = science_start_s(mission)
    end_s = start_s + (request.days or mission.period_days) * DAY_S
    if not predict.begins_s or any(a <= start_s and end_s <= b for a, b in predict.spans_s):
        return None
    return math.ceil(predict.begins_s * 1e3) / 1e3


def doubt(
    record: ExposureRecord,
    plan: PlanRecord,
    time_s: float,
    outages: Sequence[Outage],
    reported: Sequence[Reported],
) -> Outage | Reported | None:
    """What says that the spacecraft may not be in a plan's attitude at a time, if anything does.

    That is an outage or an attitude off the plan, with no later sign that it flies the plan.
    """
    if attitudes.at(reported, time_s):
        return None
    seen = [one for one in reported if plan.start_s <= one.time_s < time_s][-1:]
    flown_s = record.past.flown_s or -math.inf
    if seen and plan.steps and off_plan_deg(plan.steps, seen[0]) > ON_PLAN_DEG:
        return seen[0] if flown_s < seen[0].time_s else None
    seen_s = max([plan.start_s, flown_s, *(one.time_s for one in seen)])
    since = (one for one in outages if one.start_s < time_s and one.end_s > seen_s + SAME_TIME_S)
    return max(since, key=lambda one: one.end_s, default=None)


def join_notices(
    record: ExposureRecord, start_s: float, voids: Sequence[Outage], reported: Sequence[Reported]
) -> tuple[Notice, ...]:
    """A warning for a plan that goes on from an attitude which may never have been flown."""
    outages = [*record.outages, *voids]
    plans = (plan for plan in record.plans if plan.plan_id and plan.start_s < start_s <= plan.end_s)
    joined = next(plans, None) if outages or reported else None
    if not joined or not (cause := doubt(record, joined, start_s, outages, reported)):
        return ()
    what = about_outage(cause) if isinstance(cause, Outage) else f"{cause.cause}, which is off it"
    message = (
        f"the join is unchecked: it slews from the attitude that {joined.plan_id} planned, but "
        f"nothing shows that this was flown after {what}. Report the attitude at "
        f"{when(start_s)} with `sps telemetry`, and replan from then"
    )
    return (Notice("join_unchecked", start_s, message),)


def voiding(
    record: ExposureRecord, given: Sequence[Outage], span_s: tuple[float, float]
) -> tuple[tuple[Outage, ...], tuple[Notice, ...]]:
    """The outages given with a plan that touch the plans which stay in force, and a notice.

    The plan replaces whatever lies in `span_s`.
    """
    if not (given := record.unreported(given)):
        return (), ()
    rows = record.tally.rows[record.rows_touched(given)]
    is_kept = (rows["start_s"] < span_s[0]) | (rows["start_s"] >= span_s[1])
    rows = rows[is_kept & (rows["marks"] & tally.SUPERSEDED_MARK == 0)]
    tracks_s = [
        (step.track[0].time_s, step.track[-1].time_s)
        for plan in record.plans
        for step in plan.steps
        if step.track and not span_s[0] <= step.start_s < span_s[1]
    ]
    busy_s = sorted(
        [*tracks_s, *zip(rows["start_s"].tolist(), rows["end_s"].tolist(), strict=True)]
    )
    voids = tuple(one for one in given if _overlaps(busy_s, one.start_s, one.end_s))
    if not voids:
        return (), ()
    lost = counted(int((rows["marks"] & tally.LOST_MARKS == 0).sum()), "exposure")
    others = f" and {len(voids) - 1} more" * (len(voids) > 1)
    message = f"plans before it lose {lost} to {about_outage(voids[0])}{others}"
    return voids, (Notice("exposures_lost", voids[0].start_s, message),)


def _overlaps(spans_s: Sequence[tuple[float, float]], start_s: float, end_s: float) -> bool:
    """Whether a span overlaps any of `spans_s`, which are in order and apart."""
    place = bisect_left(spans_s, (end_s - SAME_TIME_S,))
    return place > 0 and spans_s[place - 1][1] > start_s + SAME_TIME_S
