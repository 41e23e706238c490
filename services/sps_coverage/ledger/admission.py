"""The rules of admission: what may be planned, committed or imported. They change no record."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from sps_common.arrays import Ints
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError, PlanningError
from sps_common.files.text import quoted
from sps_common.messages.events import MAX_REQUEST_BYTES, PlanRequest, Superseded
from sps_common.messages.subjects import Key
from sps_common.messages.work import from_json, to_json
from sps_common.model.calendar import period_id, survey_year, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.jobs import CoverageSnapshot, Notice, Outage, PlanJob
from sps_common.model.surveys import GO_BACK_YEARS, surveys_of_year
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN, version_of, with_defaults, with_north_of
from sps_coverage.ledger import carry_over, periods, repairs
from sps_coverage.ledger.exposure_record import ExposureRecord, in_order
from sps_coverage.ledger.facts import lists, passes, starting
from sps_coverage.ledger.facts.book import about_outage
from sps_coverage.ledger.facts.passes import Passes
from sps_coverage.ledger.facts.words import Stamp
from sps_coverage.ledger.file_format import expanded
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import Admission, PlanRecord
from sps_coverage.ledger.same_model import check_same_model, in_held_version
from sps_coverage.ledger.special import settled
from sps_coverage.ledger.tally import Tally

_OTHER_STARTS = 24  # on each side: about three hours
_OF_A_RELEASE = ("release", "timeout_s", "override_past", "by", "reason")
_MOST_NAMED = 3


def read_request(key: Key, data: bytes, held: Config | None = None) -> PlanRequest:
    """Decode a request. A setting that it spells out replaces the last, even with its default.

    A config that does not choose the northern tiles gets those of `held`, which is coverage's.
    """
    data = expanded(data, "the request", MAX_REQUEST_BYTES)
    given = from_json(data, dict[str, Any], "request")
    if isinstance(tree := given.get("config"), dict):
        given["config"] = with_defaults(tree, version_of(tree, FLOWN.version), held)
        data = to_json(given)
    request = from_json(data, PlanRequest, "request")
    if request.hold and key.lane == "plan":
        raise InputError("`hold` belongs on the dry-run subject, which the ground cannot see")
    if request.release is not None:
        allowed = {name: getattr(request, name) for name in _OF_A_RELEASE}
        if key.lane != "plan" or request != PlanRequest(**allowed):
            raise InputError(
                "`release` belongs on the plan subject, and changes nothing in the plan"
            )
    spelt = [name for name in ("config", "outages") if name in given]
    return replace(request, reset=(*request.reset, *spelt))


def admit(
    record: ExposureRecord, request: PlanRequest, usual: Config | None = None, now_us: int = 0
) -> Admission:
    """Make a request into a job, or raise `InputError`.

    `usual` is the config for a first plan that gives none, and the one that `reset` gives. A
    service gives the time in Unix µs, which ranks what comes with the request among the reports.
    """
    gives_orbit = request.orbit is not None or "orbit" in request.reset
    usual = with_north_of(usual or FLOWN, record.config)
    request = carry_over.with_config_and_orbit(request, record.settings(usual), usual)
    request = replace(request, config=in_held_version(request.config, record.config))
    check_config(record, request.config)
    reported = record.reported_attitudes()
    request = repairs.with_start(record, request) if request.keep else request
    request, notices = starting.with_start(record, request, reported)
    start_s, end_s, replaced = _span(record, request, [one.time_s for one in reported])
    period, old_steps = period_id(start_s), (step for plan in replaced for step in plan.steps)
    if replaced:
        period = periods.period_of(replaced[0], start_s, request.config.mission.period_days)
    if request.keep:
        request, wanted = repairs.with_passes(record, request, replaced, start_s)
    else:
        wanted = passes.wanted_passes(old_steps, (start_s, end_s))
    settings = carry_over.settled(request, record.plans, start_s)
    given_passes, run_out = carry_over.passes_in(request, settings, start_s, end_s)
    if request.keep and (booking := given_passes) is not None:
        given_passes = (*booking, *(p for p in wanted if not any(map(p.is_same_pass, booking))))
    booked, cancelled, pass_notices = passes.for_job(
        Passes(record.facts.passes), given_passes, wanted, (start_s, end_s), request.config
    )
    job = PlanJob(
        plan_id=periods.next_plan_id(period, record.plan_ids),
        start_s=start_s,
        end_s=end_s,
        policy=request.policy,
        seed=request.seed,
        config=request.config,
        passes=booked,
        outages=in_order([*settings.outages, *record.outages_in(start_s, end_s)]),
        cancelled_passes=cancelled,
        old_contacts=repairs.old_contacts(replaced, start_s) if request.keep else None,
    )
    cuts_s = {plan.plan_id: _cut_s(plan, start_s) for plan in replaced}
    supersedes = tuple(Superseded(one, at_s, format_time(at_s)) for one, at_s in cuts_s.items())
    others, stays = record.timeline(supersedes).plans, list[PlanRecord]()
    if request.keep:  # it ends where an old plan ended, so what comes later is no news
        stays = repairs.following(others, replaced[-1])
        others = [plan for plan in others if plan.start_s < start_s]
    state = record.state_at(start_s, job.config)
    starts_from = state.source if state and abs(state.time_s - start_s) < SAME_TIME_S else UNSET
    periods.check_gaps(others, job, bool(starts_from))
    replaced_s = min([start_s, *cuts_s.values()]), max([end_s, *(one.end_s for one in replaced)])
    voids, lost = starting.voiding(record, settings.outages, replaced_s)
    notices += periods.join_notices(others, start_s, end_s, bool(starts_from))
    notices += () if replaced else periods.calendar_notices(others, job)
    notices += starting.join_notices(record, start_s, voids, reported) + lost
    notices += (() if booked else run_out) + pass_notices
    notices += _dropped_outages(record, request, job)
    joined = [plan for plan in others if plan.plan_id and plan.start_s < start_s <= plan.end_s]
    is_moved = any(not one.settings or carry_over.differ(one.settings, settings) for one in joined)
    issued_us = now_us and max(now_us, record.facts.latest_us + 1)
    admission = Admission(
        job,
        record.revision,
        supersedes,
        notices,
        settings,
        request.override_past,
        is_moved or bool(starts_from),
        stamp=Stamp(issued_us, request.by, request.reason),
        gives_orbit=gives_orbit,
        voids=voids,
        start_gbit=state.recorder_gbit if state else 0.0,
        starts_from=starts_from,
        starts_in=state.history[-1].attitude if state and starts_from else None,
        is_repair=request.keep,
        stays=tuple(plan.plan_id for plan in stays),
    )
    size = target_list(job.config).all_sky_size
    given = [settled(one, job.config) for one in request.special]
    tally = _tally_for(record, admission)
    special = record.special.for_plan(given, start_s, job.config, tally)
    groups = go_back_groups(job, lambda year: tally.counts(year, size))
    job = replace(job, go_back_groups=groups, special=special)
    ids = tuple(one.id for one in given)
    revived = tuple(one for one in ids if one in record.special.withdrawn)
    return replace(admission, job=job, given_special=ids, revived=revived)


def _span(
    record: ExposureRecord, request: PlanRequest, reported_s: Sequence[float]
) -> tuple[float, float, list[PlanRecord]]:
    """A request's start and end, and the plans that it replaces."""
    standing = record.timeline().plans
    request = periods.with_period_span(request, standing)
    if not request.replan:
        return *periods.new_period(request, standing), []
    too_old = {plan.plan_id for plan in record.too_old_to_replan()}
    start_s, end_s, replaced = periods.replanned_period(request, standing, reported_s, too_old)
    if not request.override_past and (cause := record.past.bars(start_s)):
        raise InputError(cause)
    if request.keep:
        replaced = repairs.reach(record, replaced[0], start_s, request.orbit)
        end_s = replaced[-1].end_s
    return start_s, end_s, replaced


def _cut_s(plan: PlanRecord, start_s: float) -> float:
    """Where a replan cuts a plan. If it starts within a step, that step goes too."""
    later = plan.steps[1:]
    return max([plan.start_s, *(step.start_s for step in later if step.start_s <= start_s)])


def _dropped_outages(
    record: ExposureRecord, request: PlanRequest, job: PlanJob
) -> tuple[Notice, ...]:
    """A notice of the outages that would have carried over, had the request not given its own."""
    if not (request.outages or "outages" in request.reset):
        return ()
    kept = in_order([*job.outages, *record.outages])
    carried = in_order(carry_over.carried_outages(record.plans, job.start_s))
    if not (dropped := list(_uncovered(carried, kept))):
        return ()
    named = ", ".join(map(about_outage, dropped[:_MOST_NAMED]))
    more = f" and {len(dropped) - _MOST_NAMED} more" * (len(dropped) > _MOST_NAMED)
    message = f"this request's outages replace those of the last plan, which drops {named}{more}"
    return (Notice("outage_dropped", dropped[0].start_s, message),)


def _tally_for(record: ExposureRecord, admission: Admission) -> Tally:
    """The tally without the exposures that a plan supersedes, or voids with its outages."""
    voided = record.rows_touched(admission.voids)
    return record.tally.without(np.union1d(record.superseded_rows(admission), voided))


def replan_starts_s(record: ExposureRecord, near_s: float, override_past: bool) -> list[float]:
    """Where else a replan may start: the earlier step boundaries, nearest first, then later."""
    starts_s = [step.start_s for plan in record.timeline().plans for step in plan.steps]
    past = record.past
    allowed_s = [one for one in starts_s if override_past or not past.bars(one)]
    earlier_s = [one for one in allowed_s if one < near_s - SAME_TIME_S]
    later_s = [one for one in allowed_s if one > near_s + SAME_TIME_S]
    return earlier_s[::-1][:_OTHER_STARTS] + later_s[:_OTHER_STARTS]


def snapshot(record: ExposureRecord, admission: Admission) -> CoverageSnapshot:
    """What the job is planned from: coverage without the exposures that it supersedes."""
    job, targets = admission.job, target_list(admission.job.config)
    year = int(survey_year(job.config.mission, job.start_s))
    years = year, year - 1 if job.go_back_groups else year + 1
    tally = _tally_for(record, admission)
    counts = sum(tally.counts(one, targets.all_sky_size) for one in years)
    counts = np.append(counts, tally.deep_counts(targets))
    state = record.state_at(job.start_s, job.config, bool(admission.starts_from))
    old = None if job.old_contacts is None else repairs.old_plans(record, admission)
    return CoverageSnapshot(counts, state, old)


def check_committable(record: ExposureRecord, admission: Admission) -> None:
    """Raise `PlanningError` if anything learnt since its admission rules a plan out."""
    record.check_current(admission)
    job = admission.job
    if job.plan_id in record.plan_ids:
        raise PlanningError(f"another plan has been published as {job.plan_id}")
    if admission.supersedes and not admission.overrides_past and record.past.bars(job.start_s):
        raise PlanningError(record.past.bars(job.start_s))
    withdrawn = record.special.withdrawn.difference(admission.revives)
    for one in job.special:
        if one.pending and one.request.id in withdrawn:
            raise PlanningError(f"special request {quoted(one.request.name)} is withdrawn")
    for outage in _uncovered(record.outages_in(job.start_s, job.end_s), job.outages):
        raise PlanningError(f"it is not clear of the outage at {format_time(outage.start_s)}")
    if admission.starts_from:
        state = record.state_at(job.start_s, job.config)
        if not (state and state.source and state.history[-1].attitude == admission.starts_in):
            raise PlanningError(
                "the reported attitude that it starts in was corrected or retracted"
            )
    for plan in periods.overlapping(
        record.timeline(admission.supersedes).plans, job.start_s, job.end_s
    ):
        if not (plan.plan_id or admission.overrides_past):
            raise PlanningError(
                f"exposures from {format_time(plan.start_s)} on are known to be flown"
            )


def new_flown_rows(record: ExposureRecord, flown: Flown) -> Ints:
    """Which exposures of a list are not yet held. Raises `InputError` if it cannot be added."""
    check_config(record, flown.config)
    return lists.rows_not_held(flown, record.tally, record.timeline().plans)


def check_config(record: ExposureRecord, config: Config) -> None:
    """Raise `InputError` if the counts held would mean something else under `config`."""
    if record.config:
        check_same_model(record.config, config, record.tally.deep_digests)


def _uncovered(outages: Iterable[Outage], covering: Sequence[Outage]) -> Iterator[Outage]:
    """The outages that lie within none of `covering`, which are in the order of starts."""
    starts_s = [one.start_s for one in covering]
    ends_s = [-math.inf, *accumulate((one.end_s for one in covering), max)]
    return (one for one in outages if ends_s[bisect_right(starts_s, one.start_s)] < one.end_s)


def go_back_groups(job: PlanJob, counts_of: Callable[[int], Ints]) -> tuple[int, ...]:
    """The groups that a job may go back to, given the all-sky counts of any survey year.

    A job that runs into the next year has none, since it needs that year's counts of the same
    list. Nor has a survey that the coverage holds little of: it was not flown, or not imported.
    """
    mission, targets = job.config.mission, target_list(job.config)
    year = int(survey_year(mission, job.start_s))
    is_within = job.end_s <= survey_year_end_s(mission, year) + SAME_TIME_S
    if not (isinstance(mission.go_back_share, float | int) and year in GO_BACK_YEARS and is_within):
        return ()
    counts, groups = counts_of(year - 1), set[int]()
    for part in map(targets.survey_targets, surveys_of_year(year - 1)):
        pending = counts[part] == 0
        if len(pending) - pending.sum() >= mission.go_back_share * len(pending):
            groups.update(np.unique(targets.target_group[part][pending]).tolist())
    return tuple(sorted(groups))
