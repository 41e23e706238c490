"""The policy of Bryan et al. (2025): look one visit ahead, and take the best figure of merit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import starmap
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import DAY_S
from sps_common.jit import Records, inlined, kernel, records, with_fixed_types
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.jobs import PlanJob, SeasonForecast
from sps_common.model.programs import ALL_SKY
from sps_common.model.steps import Choice, Reason
from sps_common.model.targets import target_list
from sps_common.pointing.bounds import clear_of_sun, keeps_limits
from sps_common.pointing.geometry import (
    SUN,
    body_of,
    direction,
    quat_at,
    turn_angle_deg,
)
from sps_common.pointing.limits import EXPOSING
from sps_selection.fixed_events import Commitments, event_allowance, event_start_s, spares_power
from sps_selection.move_log import RULES, MoveLog, State, Stretch, look_ahead, take_visit
from sps_selection.policies.base import (
    DEEP,
    PENDING,
    REPEAT,
    VISIT_KINDS,
    Proposal,
    Situation,
    TargetWindows,
    choice_of,
)
from sps_selection.policies.exits import Exit, exits_of
from sps_selection.policies.lookups import (
    NONE_TAKEN,
    first_at_or_after,
    least_observed,
    next_deep_run,
    next_pending,
    pending_in,
    run_length,
)
from sps_selection.power import spent_in_window, spent_now
from sps_selection.spacecraft import SpacecraftModel, panel_deg_at, travel_time_s, visit_length_s

# By kind of visit: the rule, and the names of the two terms of its score.
_RULES = tuple(map(RULES.index, ("deep_priority", "figure_of_merit", "repeat_least_observed")))
_TERMS = (("least_observed", "tile_order"), ("unobserved", "time_left"), ("least_observed", "slew"))
_KEPT = 5  # visits of each kind: enough to fall back on when a slew proves illegal
_RUNNERS_UP = 3
_GO_BACK_LEAD_DEG = 10.0
_DRAWS = 512  # made at a time


@dataclass(slots=True)
class _Ranked:
    """A visit, whose score is the sum of the two terms that `_TERMS` names."""

    first: int
    exposures: int
    program: int
    main_term: float
    other_term: float


class _Rules(NamedTuple):
    """A group with less than `returns_within_deg` left will be back before its survey ends.

    `finished` marks the groups found to have no pending target, which saves looking again.
    """

    weight_f: float
    zone_width_deg: float
    returns_within_deg: float
    least_deep_exposures: int
    exits: Records[Exit]
    finished: Bools


class _DeepShare(NamedTuple):
    """What each deep field has had of late, by program.

    `ends_s` has the ends of as many of its last visits as may have priority in half an orbit, the
    oldest first. `lone_exposures` counts the visits to groups of one target, if those are `pooled`.
    """

    half_orbit_s: float
    ends_s: Floats
    pooled: bool
    lone_exposures: Ints
    target_group: Ints


class _Ranking(NamedTuple):
    """All that the policy ranks by during one chunk, and the rows for its best of each kind."""

    model: SpacecraftModel
    windows: TargetWindows
    rules: _Rules
    share: _DeepShare
    ranked: Records[_Ranked]


class PaperPolicy:
    """The policy that takes a deep field that is due, or else the best figure of merit."""

    _counts_from_sun = False

    def __init__(self, job: PlanJob, random: np.random.Generator, scored: bool) -> None:
        self._config, self._random, self._scored = job.config, random, scored
        self._targets = target_list(job.config)
        self._finished = np.zeros(len(self._targets.group_field), bool)
        self._ranked = records(_Ranked, len(VISIT_KINDS) * _KEPT)
        programs = len(self._targets.programs)
        self._share = _DeepShare(
            half_orbit_s=DAY_S / job.config.orbit.revolutions_per_day / 2,
            ends_s=np.full((programs, job.config.paper.deep_visits_per_orbit), -math.inf),
            pooled=job.config.has_flown_tuning,
            lone_exposures=np.zeros(programs, np.int64),
            target_group=self._targets.target_group,
        )
        self._drawn = np.zeros(0, bool)

    def begin_chunk(
        self, model: SpacecraftModel, windows: TargetWindows, season: SeasonForecast
    ) -> None:
        start_s, mission, settings = model.sky.start_s, self._config.mission, self._config.paper
        year_end_s = survey_year_end_s(mission, int(survey_year(mission, start_s)))
        sun_travel_deg = (year_end_s - start_s) / DAY_S * 360 / 365.25
        rules = _Rules(
            float(settings.weight_f),
            float(settings.zone_width_deg),
            sun_travel_deg - 360 + settings.return_margin_deg,
            settings.least_deep_exposures,
            exits_of(self._config, self._counts_from_sun),
            self._finished,
        )
        self._ranking = _Ranking(model, windows, rules, self._share, self._ranked)

    def propose(self, now: Situation) -> Iterator[Proposal]:
        wants_deep, self._drawn = bool(self._wants_deep()[0]), self._drawn[1:]
        for attempt in range(2 * self._ranking.model.max_exposures):
            counts = _call_shortlist(self._ranking, now, attempt, wants_deep, _KEPT)
            for kind, count in enumerate(counts):
                yield from self._proposals(kind, count) if count else ()

    def note_taken(self, proposal: Proposal, end_s: float) -> None:
        if proposal.first >= self._targets.all_sky_size:
            _call_note_deep(self._ranking, proposal.first, end_s)

    def take_visits(self, stretch: Stretch, state: State) -> tuple[State, list[Proposal] | None]:
        state, used, is_stuck = _take_visits(self._ranking, self._wants_deep(), stretch, state)
        self._drawn = self._drawn[used:]
        return state, [] if is_stuck else None

    def _wants_deep(self) -> Bools:
        """For each of the next moves, one at least, whether a deep field may come first."""
        if not len(self._drawn):
            self._drawn = self._random.random(_DRAWS) < self._config.paper.deep_probability
        return self._drawn

    def _proposals(self, kind: int, count: int) -> Iterator[Proposal]:
        listed = list(starmap(_Ranked, self._ranked[kind * _KEPT : kind * _KEPT + count].tolist()))
        for rank, visit in enumerate(listed):
            reason = Reason(RULES[_RULES[kind]])
            if self._scored:
                choice, *others = (
                    self._choice(kind, one) for one in listed[rank:][: 1 + _RUNNERS_UP]
                )
                reason = Reason(reason.rule, choice, tuple(others))
            yield Proposal(visit.first, 1, visit.exposures, -math.inf, reason)

    def _choice(self, kind: int, visit: _Ranked) -> Choice:
        terms = dict(zip(_TERMS[kind], (visit.main_term, visit.other_term), strict=True))
        return choice_of(self._config, visit.first, visit.exposures, terms)


class FlightPolicy(PaperPolicy):
    """The paper's policy in the order that the mission flies: nearest the Sun limit first.

    So a group at PA 0° is taken as it comes out from the Sun, and those at PA 180° wait their turn.
    """

    _counts_from_sun = True


@kernel
def _score(visit: _Ranked) -> float:
    return visit.main_term + visit.other_term


@kernel
def _keep(
    rows: Records[_Ranked], count: int, visit: tuple[int, int, int], terms: tuple[float, float]
) -> int:
    """Insert a visit (first target, exposures, program) among the best `count`, and count them."""
    place = count
    while place > 0 and _score(rows[place - 1]) < terms[0] + terms[1]:
        if place < len(rows):
            rows[place] = rows[place - 1]
        place -= 1
    if place < len(rows):
        row = rows[place]
        row.first, row.exposures, row.program = visit
        row.main_term, row.other_term = terms
    return min(count + 1, len(rows))


@inlined
def _fitting_exposures(
    model: SpacecraftModel,
    windows: TargetWindows,
    now: Situation,
    window: int,
    first: int,
    counts: tuple[int, int],
) -> int:
    """The most exposures from `first`, within the range `counts`, that look legal now; or 0."""
    (least, count), now_s, ahead, sky = counts, now.time_s, now.ahead, model.sky
    close_s = min(windows.close_s[window], ahead.deadline_s, event_start_s(ahead, now_s))
    if now_s + model.slew_s[0] + least * model.exposure_s > close_s:
        return 0
    quat = quat_at(windows.quats, first)
    body = body_of(quat, model.tilt)
    if not clear_of_sun(body, direction(sky, SUN, now_s), model.bounds):
        return 0
    begin_s = now_s + travel_time_s(model, turn_angle_deg(now.attitude, quat))
    if begin_s < windows.open_s[window]:
        return 0
    while count >= least:
        end_s = begin_s + visit_length_s(model, count)
        last = body_of(quat_at(windows.quats, first + count - 1), model.tilt)
        if end_s <= close_s and keeps_limits(last, sky, end_s, model.bounds, EXPOSING):
            break
        count -= 1
    if count < least or not keeps_limits(body, sky, begin_s, model.bounds, EXPOSING):
        return 0
    here_deg, panel_deg = (
        panel_deg_at(model, now.attitude, now_s),
        panel_deg_at(model, quat, begin_s),
    )
    spent = spent_now(now.power, now_s, here_deg) + (here_deg + panel_deg) / 2 * (begin_s - now_s)
    spent += panel_deg * (end_s - begin_s)
    budget = model.visit_power_limit_deg * now.power.window_s
    if panel_deg > model.max_panel_deg or spent_in_window(now.power, now_s, end_s, spent) > budget:
        return 0
    allowance = event_allowance(model, now.power, ahead, now_s)
    return count if spares_power(ahead, allowance, end_s, spent) else 0


@kernel
def _windows_near(model: SpacecraftModel, windows: TargetWindows, now_s: float) -> range:
    """The windows that may be open now, or by the end of the longest slew."""
    latest_s = now_s + travel_time_s(model, 2 * model.max_slew_deg)
    oldest = first_at_or_after(windows.open_s, now_s - windows.longest_s)
    return range(oldest, first_at_or_after(windows.open_s, latest_s))


@inlined
def _is_due(share: _DeepShare, program: int, now_s: float) -> bool:
    """Whether a deep field has had less than its share in this half orbit."""
    return bool(share.ends_s[program, 0] < now_s - share.half_orbit_s)


@kernel
def _has_due_field(ranking: _Ranking, now_s: float) -> bool:
    windows = ranking.windows
    for window in _windows_near(ranking.model, windows, now_s):
        program = windows.group_field[windows.group[window]]
        if program != ALL_SKY and _is_due(ranking.share, program, now_s):
            return True
    return False


@kernel
def _rank(
    ranking: _Ranking,
    now: Situation,
    exposures: int,
    with_deep: bool,
    with_repeats: bool,
    most_pending: int,
) -> tuple[int, int, int]:
    """Rank the groups whose next targets are legal for `exposures`, or for all they have left.

    Writes the best `_KEPT` of each kind, but only `most_pending` of that kind, to its part of
    `ranked`, and counts those of each kind.
    """
    model, windows, rules, _, ranked = ranking
    weight_f, zone_width_deg, returns_within_deg, least_deep_exposures, exits, finished = rules
    sun, counts = direction(model.sky, SUN, now.time_s), windows.counts
    sun_deg = math.degrees(math.atan2(sun[1], sun[0]))
    deep = pending = repeats = 0
    last_kept = ranked[PENDING * _KEPT + most_pending - 1]
    most_left_deg = math.inf  # with more left than this, not even an untouched group would be kept
    soonest_end_s = now.time_s + (travel_time_s(model, 0.0) + model.exposure_s)
    for window in _windows_near(model, windows, now.time_s):
        if windows.close_s[window] < soonest_end_s:
            continue
        group = windows.group[window]
        program, left_deg = windows.group_field[group], 0.0
        if program == ALL_SKY:
            if (finished[group] and not with_repeats) or not exits[group].is_listed:
                continue
            left_deg = exits[group].sun_deg - sun_deg
            left_deg -= 360 * math.floor(left_deg * (1 / 360) + 0.5)
            returns = left_deg < returns_within_deg and exits[group].scale >= 0
            left_deg = (left_deg + 360 * returns) * exits[group].scale
            if not windows.may_repeat[group]:  # a go-back, which has no later chance
                left_deg -= _GO_BACK_LEAD_DEG
            if left_deg > most_left_deg:
                continue
        elif not with_deep:
            continue
        start, stop = windows.group_first[group], windows.group_first[group + 1]
        unobserved = pending_in(counts, start, stop)
        if program != ALL_SKY:
            kind, (first, count) = DEEP, next_deep_run(counts, start, stop, exposures, NONE_TAKEN)
            level = least_observed(counts, start, stop, NONE_TAKEN)[1]
            terms = (-float(level), -(first - start) / (stop - start))
        elif unobserved:
            terms = (
                (1 - weight_f) * unobserved / (stop - start),
                -weight_f * left_deg / zone_width_deg,
            )
            if pending == most_pending and terms[0] + terms[1] <= _score(last_kept):
                continue
            kind, first = PENDING, next_pending(counts, start, 1)
            count = run_length(counts, first, 1, stop, exposures)
        elif with_repeats and windows.may_repeat[group]:
            lowest, level = least_observed(counts, start, stop, NONE_TAKEN)
            kind, first = REPEAT, min(lowest, max(stop - exposures, start))
            count = min(exposures, stop - first)
            turn_deg = turn_angle_deg(now.attitude, quat_at(windows.quats, first))
            terms = (-float(level), -turn_deg / 360)
        else:
            finished[group] = True
            continue

        # A deep field counts as observable for a shorter visit than an all-sky group does.
        least = min(count, least_deep_exposures) if kind == DEEP else count
        count = _fitting_exposures(model, windows, now, window, first, (least, count))
        if not count:
            continue
        rows, visit = ranked[kind * _KEPT : (kind + 1) * _KEPT], (first, count, program)
        if kind == DEEP:
            deep = _keep(rows, deep, visit, terms)
        elif kind == REPEAT:
            repeats = _keep(rows, repeats, visit, terms)
        else:
            pending = _keep(rows[:most_pending], pending, visit, terms)
            if pending == most_pending and not with_repeats:
                most_left_deg = (1 - weight_f - _score(last_kept)) * zone_width_deg / weight_f
    return deep, pending, repeats


@kernel
def _shortlist(
    ranking: _Ranking, now: Situation, attempt: int, wants_deep: bool, most_pending: int
) -> tuple[int, int, int]:
    """Rank the visits to try at an attempt, and count those of each kind.

    Each attempt is for one exposure fewer. A deep field comes first only if it has had less than
    its share in this half orbit. Once that has failed, all begins again with any deep field, and
    with repeats in place of pending targets.
    """
    model, _, _, share, ranked = ranking
    with_repeats = attempt >= model.max_exposures
    exposures = model.max_exposures - attempt % model.max_exposures
    with_deep = with_repeats or (wants_deep and _has_due_field(ranking, now.time_s))
    deep, pending, repeats = _rank(ranking, now, exposures, with_deep, with_repeats, most_pending)
    if with_repeats:
        return deep, 0, repeats
    rows, due = ranked[DEEP * _KEPT :], 0
    for row in range(deep):
        if _is_due(share, rows[row].program, now.time_s):
            rows[due] = rows[row]
            due += 1
    return due, pending, 0


@kernel
def _note_deep(ranking: _Ranking, first: int, end_s: float) -> None:
    """Count a visit from the deep target `first` on toward its field's share."""
    windows, share = ranking.windows, ranking.share
    group = share.target_group[first]
    program = windows.group_field[group]
    # A listed pointing that no small step leads on from is only a part of a visit's share.
    if share.pooled and windows.group_first[group + 1] - windows.group_first[group] == 1:
        share.lone_exposures[program] += 1
        if share.lone_exposures[program] % ranking.model.max_exposures:
            return
    ends_s = share.ends_s[program]
    for place in range(1, len(ends_s)):
        ends_s[place - 1] = ends_s[place]
    ends_s[-1] = end_s


_call_shortlist, _call_note_deep = with_fixed_types(_shortlist), with_fixed_types(_note_deep)


@inlined
def _take_best(
    ranking: _Ranking, wants_deep: bool, log: MoveLog, state: State, ahead: Commitments
) -> tuple[bool, State]:
    """Take the first legal visit of those that `propose` would yield."""
    now = Situation(state.time_s, state.attitude, state.mean_panel_deg, log.power, ahead)
    # The best is nearly always legal, and is quicker to find alone. So that is tried first, at -1.
    for attempt in range(-1, 2 * ranking.model.max_exposures):
        counts = _shortlist(ranking, now, max(attempt, 0), wants_deep, 1 if attempt < 0 else _KEPT)
        for kind in range(len(counts)):
            for row in range(kind * _KEPT, kind * _KEPT + counts[kind]):
                best = ranking.ranked[row]
                visit = best.first, 1, best.exposures
                is_taken, after = take_visit(log, state, ahead, visit, -math.inf, _RULES[kind])
                if is_taken:
                    if kind == DEEP:
                        _note_deep(ranking, best.first, after.time_s)
                    return True, after
    return False, state


@with_fixed_types
@kernel
def _take_visits(
    ranking: _Ranking, wants_deep: Bools, stretch: Stretch, state: State
) -> tuple[State, int, bool]:
    """Gives the state, the number of draws that were used, and whether the last found no visit."""
    goes_on, ahead, used = True, stretch.ahead, 0
    while goes_on and used < len(wants_deep):
        is_taken, state = _take_best(ranking, wants_deep[used], stretch.log, state, ahead)
        used += 1
        if not is_taken:
            return state, used, True
        goes_on, ahead = look_ahead(stretch, state)
    return state, used, False
