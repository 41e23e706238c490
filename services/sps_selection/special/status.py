"""How each special request stands at the end of a plan, and what the requests cost the survey."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Literal

import numpy as np

from sps_common.arrays import Floats, sum_in_order
from sps_common.files.text import quoted
from sps_common.files.time_text import when
from sps_common.model.jobs import CoverageSnapshot, PlanJob
from sps_common.model.special import SpecialCost, SpecialStatus
from sps_common.model.steps import Step
from sps_common.model.targets import target_list
from sps_common.pointing.limits import cones_of
from sps_selection.special.requests import Asked, Run, windows_in
from sps_selection.special.schedule import SpecialSchedule
from sps_selection.special.windows import Windows

_NAMED = 3
_CAUSES = {
    "expired": "its window ended before this plan",
    "panel": "the source is too far from the Sun for the solar panel",
    "saa": "it is in view only while the spacecraft is in the South Atlantic Anomaly",
    "contact": "it is in view only during a contact",
    "outage": "it is in view only during an outage",
    "window": "its window is too short for all that it asks",
    "reach": "it is in view, but no slew reaches it and leaves it within the limits and power",
}


def statuses(schedule: SpecialSchedule, job: PlanJob) -> tuple[SpecialStatus, ...]:
    if not schedule.requests:
        return ()
    season = schedule.season
    runs = [(p.asked, run) for one in schedule.requests for p in one.places if (run := p.next_run)]
    searches = (
        asked.search(run, season, max(asked.request.start_s, job.end_s), asked.request.end_s)
        for asked, run in runs
    )
    ahead = {one: list[Windows]() for one in schedule.requests}
    barred: dict[Asked, Run] = {}  # the first run that has no window left, as far as is known
    for (asked, run), windows in zip(runs, windows_in(searches, season, job.config), strict=True):
        ahead[asked].append(windows)
        is_forecast = asked.request.end_s <= season.times_s[-1]
        if is_forecast and not len(windows.spans_s) and asked not in barred:
            barred[asked] = run
            if windows.fault:
                run.note(windows)
    searches = (one.search(run, season, one.request.end_s, math.inf) for one, run in barred.items())
    after = dict(zip(barred, windows_in(searches, season, job.config), strict=True))
    return tuple(
        _status(
            one, ahead[one], (barred[one], after[one]) if one in barred else None, schedule, job
        )
        for one in schedule.requests
    )


def _status(
    asked: Asked,
    ahead: Sequence[Windows],
    barred: tuple[Run, Windows] | None,
    schedule: SpecialSchedule,
    job: PlanJob,
) -> SpecialStatus:
    """How a request stands, given the windows `ahead` of each of its unfinished places.

    `barred` is a run that can no longer be finished, and its windows after the request's own.
    """
    request, total = asked.request, len(asked.slots.band)
    done = total - asked.pending
    firsts_s = [one.spans_s[0] for one in ahead if len(one.spans_s)]
    next_s: Floats | None = min(firsts_s, key=min, default=None)
    cause, message = None, ""
    if barred:
        run, after = barred
        cause, message = _cause(asked, run, schedule, job)
        next_s = asked.after_s if asked.after_s is not None else next(iter(after.spans_s), None)
    can_go_on = not cause or bool(firsts_s)
    status: Literal["done", "partly_done", "waiting", "impossible"] = (
        "done" if not ahead else "partly_done" if done else "waiting" if can_go_on else "impossible"
    )
    return SpecialStatus(
        id=request.id,
        name=request.name,
        status=status,
        done=done,
        asked=total,
        obs_ids=tuple(asked.obs_ids),
        cause=cause,
        message=message,
        next_window_utc=None if next_s is None else (when(next_s[0]), when(next_s[1])),
    )


def _cause(asked: Asked, run: Run, schedule: SpecialSchedule, job: PlanJob) -> tuple[str, str]:
    """Why a run that has no window ahead was not finished in this plan."""
    cause = "reach"
    if asked.request.end_s <= job.start_s:
        cause = "expired"
    elif run.seen and run.seen.fault:
        cause = run.seen.fault
    elif rivals := _rivals(asked, run, schedule):
        names = ", ".join(map(quoted, rivals[:_NAMED])) + ", ..." * (len(rivals) > _NAMED)
        return "other_requests", f"it overlaps other requests, which took its time in view: {names}"
    elif asked.obs_ids or not run.seen:
        cause = "window"
    if cone := cones_of(job.config).get(cause):
        return cause, f"no exposure in its window keeps the {cone.label} limit"
    return cause, _CAUSES[cause]


def _rivals(asked: Asked, run: Run, schedule: SpecialSchedule) -> list[str]:
    """The first requests whose visits lie in a run's passes: one more than are named, at most."""
    names, visits = dict[str, None](), schedule.visits
    for open_s, close_s in run.passes_s:
        first = bisect_right(visits, open_s, key=itemgetter(1))
        stop = bisect_left(visits, close_s, key=itemgetter(0))
        names |= {one.request.name: None for _, _, one in visits[first:stop] if one is not asked}
        if len(names) > _NAMED:
            break
    return list(names)


def cost_of(
    steps: Sequence[Step], without: Iterable[Step], job: PlanJob, snapshot: CoverageSnapshot
) -> SpecialCost:
    """`without` are the steps of the same job, planned with no special request."""

    def gains(planned: Iterable[Step]) -> Floats:
        good = [
            (one.target, step.survey or 0)
            for step in planned
            if step.field
            for one in step.exposures
            if not one.saa
        ]
        numbers, surveys = np.reshape(good, (-1, 2)).astype(int).T
        index = np.unique(target_list(job.config).index_of(numbers, surveys)[surveys > 0])
        return np.array([(snapshot.counts[index] == 0).sum(), (surveys == 0).sum()])

    all_sky, deep = (gains(without) - gains(steps)).tolist()
    special = [step for step in steps if step.special]
    return SpecialCost(
        exposures=sum(len(step.exposures) for step in special),
        time_s=round(sum_in_order(step.end_s - step.start_s for step in special), 3),
        all_sky_lost=all_sky,
        deep_lost=deep,
    )
