"""The policy of Bryan et al. (2025): look one visit ahead, and take the best figure of merit."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Bools, Floats
from sps_common.astro.attitude import angles_from_quats
from sps_common.astro.timescale import DAY_S
from sps_common.jit import kernel, with_fixed_types
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.jobs import Outlook, PlanJob
from sps_common.model.programs import ALL_SKY
from sps_common.model.steps import Choice, Reason
from sps_common.model.targets import FIELDS, SURVEYS, target_list
from sps_common.pointing.geometry import (
    SUN,
    Bounds,
    Quat,
    Tilts,
    body_of,
    bounds_of,
    clear_of_sun,
    direction,
    dot,
    may_expose,
    quat_at,
    tilts_of,
    turn_angle_deg,
)
from sps_selection.craft import (
    Craft,
    panel_deg_at,
    panel_sum_at,
    panel_sum_now,
    travel_time_s,
    visit_length_s,
)
from sps_selection.policies.base import Proposal, Scene, Situation
from sps_selection.policies.scene import (
    first_at_or_after,
    least_observed,
    next_deep_run,
    run_length,
)
from sps_selection.routes import Agenda, contact_allowance, contact_start_s, spares_power

# Columns of the table of candidates, and its kinds of row.
_KIND, _FIRST, _EXPOSURES, _FIELD, _TERM_A, _TERM_B = range(6)
_DEEP, _PENDING, _REPEAT = range(3)
_REASONS = (Reason("deep_priority"), Reason("figure_of_merit"), Reason("repeat_least_observed"))
_TERMS = (("least_observed", "tile_order"), ("unobserved", "time_left"), ("least_observed", "slew"))
_KEPT = 5  # candidates of each kind: enough to fall back on when a slew proves illegal
_RUNNERS_UP = 3


class _Rules(NamedTuple):
    """A group with less than `returns_within_deg` left will be back before its survey ends."""

    weight_f: float
    zone_width_deg: float
    returns_within_deg: float
    least_deep_exposures: int


class PaperPolicy:
    def __init__(self, job: PlanJob, random: np.random.Generator, scored: bool) -> None:
        self._scored = scored
        self._settings = job.config.paper
        self._mission = job.config.mission
        self._random = random
        self._exits = _exit_longitudes(job.config)
        self._finished = np.zeros(len(self._exits), bool)
        self._ranked = np.empty((3, _KEPT, 6))
        self._half_orbit_s = DAY_S / job.config.orbit.revolutions_per_day / 2
        self._deep_visits_s: list[list[float]] = [[] for _ in FIELDS]
        self._targets = target_list(job.config)

    def begin_chunk(self, craft: Craft, scene: Scene, outlook: Outlook) -> None:
        self._craft, self._scene = craft, scene
        start_s, settings = craft.sky.start_s, self._settings
        year_end_s = survey_year_end_s(self._mission, int(survey_year(self._mission, start_s)))
        sun_travel_deg = (year_end_s - start_s) / DAY_S * 360 / 365.25
        self._rules = _Rules(
            float(settings.weight_f),
            float(settings.zone_width_deg),
            sun_travel_deg - 360 + settings.return_margin_deg,
            settings.least_deep_exposures,
        )

    def propose(self, now: Situation) -> Iterator[Proposal]:
        wants_deep = self._random.random() < self._settings.deep_probability
        lengths = range(self._craft.max_exposures, 0, -1)
        for exposures in lengths:
            deep, pending, _ = self._rank(now, exposures, repeats=False)
            if wants_deep and deep:
                rows = self._ranked[_DEEP, :deep].tolist()
                yield from self._proposals(
                    [r for r in rows if self._is_due(int(r[_FIELD]), now.time_s)]
                )
            yield from self._proposals(self._ranked[_PENDING, :pending].tolist())
        for exposures in lengths:
            deep, _, repeats = self._rank(now, exposures, repeats=True)
            yield from self._proposals(self._ranked[_DEEP, :deep].tolist())
            yield from self._proposals(self._ranked[_REPEAT, :repeats].tolist())

    def _rank(self, now: Situation, exposures: int, repeats: bool) -> tuple[int, int, int]:
        return _rank(
            self._craft, self._scene, now.agenda, now.time_s, now.attitude, exposures, repeats,
            self._exits, self._finished, self._rules, self._ranked,
        )  # fmt: skip

    def note_taken(self, proposal: Proposal, end_s: float) -> None:
        if proposal.first >= self._targets.all_sky_size:
            field = self._targets.group_field[self._targets.target_group[proposal.first]]
            self._deep_visits_s[field].append(end_s)

    def _is_due(self, field: int, now_s: float) -> bool:
        visits_s, allowed = self._deep_visits_s[field], self._settings.deep_visits_per_orbit
        return len(visits_s) < allowed or visits_s[-allowed] < now_s - self._half_orbit_s

    def _proposals(self, rows: list[list[float]]) -> Iterator[Proposal]:
        for rank, row in enumerate(rows):
            reason = _REASONS[int(row[_KIND])]
            if self._scored:
                choice, *others = map(_choice, rows[rank : rank + 1 + _RUNNERS_UP])
                reason = Reason(reason.rule, choice, tuple(others))
            yield Proposal(int(row[_FIRST]), 1, int(row[_EXPOSURES]), -math.inf, reason)


def _choice(row: list[float]) -> Choice:
    kind, first, exposures, _, term_a, term_b = row
    name_a, name_b = _TERMS[int(kind)]
    return Choice(int(first), int(exposures), term_a + term_b, {name_a: term_a, name_b: term_b})


@lru_cache(maxsize=4)
def _exit_longitudes(config: Config) -> Floats:
    """For each all-sky group: the Sun's longitude when it leaves the zone, and a scale for Δθ.

    The Sun overtakes groups at PA 180. It draws away from those at PA 0, which leave when their
    twist or their panel angle has grown too large. The paper's list has no groups for the polar
    caps, so those get NaN.
    """
    targets = target_list(config)
    middles = targets.all_sky_quats[config.focal_plane.channels // 2 :: config.focal_plane.channels]
    lat_deg = angles_from_quats(middles)[:, 1]
    exits = np.empty((len(middles), 2))
    panel_cosine = math.cos(math.radians(config.paper.edge_panel_deg))
    bounds = bounds_of(config, config.limits.margin_deg)
    _find_exits(middles.copy(), tilts_of(config), bounds, panel_cosine, exits)
    exits[:, 1] = np.cos(np.radians(lat_deg)) ** config.paper.latitude_power
    exits.reshape(len(SURVEYS), -1, 2)[:, targets.ring_groups :] = np.nan
    return exits


@kernel
def _find_exits(
    middles: Floats, tilts: Tilts, bounds: Bounds, panel_cos: float, exits: Floats
) -> None:
    for group in range(len(middles)):
        body = body_of(quat_at(middles, group), tilts)
        # The zone is on the side that x_los faces. Walk the Sun back from beyond it.
        sun_deg = math.degrees(math.atan2(body.x_los[1], body.x_los[0])) + 90
        for step_deg in (4.0, 0.25):
            for _ in range(45):
                sun_rad = math.radians(sun_deg - step_deg)
                sun = (math.cos(sun_rad), math.sin(sun_rad), 0.0)
                if dot(body.x_pld, sun) > panel_cos and clear_of_sun(body, sun, bounds):
                    break
                sun_deg -= step_deg
        exits[group, 0] = sun_deg - 0.25


@kernel
def _keep(rows: Floats, count: int, row: tuple[float, float, float, float, float, float]) -> int:
    """Insert a row among the best so far, and give their new count."""
    place = count
    score = row[_TERM_A] + row[_TERM_B]
    while place > 0 and rows[place - 1, _TERM_A] + rows[place - 1, _TERM_B] < score:
        for column in range(len(row) if place < len(rows) else 0):
            rows[place, column] = rows[place - 1, column]
        place -= 1
    for column in range(len(row) if place < len(rows) else 0):
        rows[place, column] = row[column]
    return min(count + 1, len(rows))


@kernel
def _ends_legally(
    craft: Craft, scene: Scene, first: int, count: int, begin_s: float, close_s: float
) -> bool:
    end_s = begin_s + visit_length_s(craft, count)
    if end_s > close_s:
        return False
    last = body_of(quat_at(scene.quats, first + count - 1), craft.tilts)
    return may_expose(last, craft.sky, end_s, craft.planned)


@with_fixed_types
@kernel
def _rank(
    craft: Craft,
    scene: Scene,
    agenda: Agenda,
    now_s: float,
    here: Quat,
    exposures: int,
    with_repeats: bool,
    exits: Floats,
    finished: Bools,
    rules: _Rules,
    ranked: Floats,
) -> tuple[int, int, int]:
    """Rank the groups whose next targets are legal for `exposures`, or for all they have left."""
    weight_f, zone_width_deg, returns_within_deg, least_deep_exposures = rules
    sun = direction(craft.sky, SUN, now_s)
    sun_deg = math.degrees(math.atan2(sun[1], sun[0]))
    panel_now_deg = panel_deg_at(craft, here, now_s)
    total_now = panel_sum_now(craft, now_s, panel_now_deg)
    allowance = contact_allowance(craft, agenda, now_s)
    budget = craft.visit_power_limit_deg * craft.power_window_s
    deadline_s = min(agenda.deadline_s, contact_start_s(agenda, now_s))
    deep = pending = repeats = 0
    most_left_deg = math.inf  # with more left than this, not even an untouched group would be kept
    latest_s = now_s + travel_time_s(craft, 2 * craft.max_slew_deg)
    least_s = travel_time_s(craft, 0.0) + craft.exposure_s
    oldest = first_at_or_after(scene.window_open_s, now_s - scene.longest_window_s)
    for window in range(oldest, first_at_or_after(scene.window_open_s, latest_s)):
        if scene.window_close_s[window] < now_s + least_s:
            continue
        group = scene.window_group[window]
        start, stop, field = (
            scene.group_first[group],
            scene.group_first[group + 1],
            scene.group_field[group],
        )
        left_deg = 0.0
        if field == ALL_SKY:
            if finished[group] and not with_repeats:
                continue
            left_deg = exits[group, 0] - sun_deg
            left_deg -= 360 * math.floor(left_deg * (1 / 360) + 0.5)
            left_deg = (left_deg + 360 * (left_deg < returns_within_deg)) * exits[group, 1]
            if math.isnan(left_deg) or left_deg > most_left_deg:
                continue
        first, level = least_observed(scene.counts, start, stop)
        if field != ALL_SKY:
            kind = _DEEP
            first, count = next_deep_run(scene.counts, start, stop, exposures)
            terms = (-float(level), -(first - start) / (stop - start))
        elif level == 0:
            kind = _PENDING
            count = run_length(scene.counts, first, 1, stop, level, exposures)
            unobserved = 0
            for target in range(first, stop):
                unobserved += scene.counts[target] == 0
            terms = (
                (1 - weight_f) * unobserved / (stop - start),
                -weight_f * left_deg / zone_width_deg,
            )
            worst = ranked[_PENDING, _KEPT - 1]
            if pending == _KEPT and terms[0] + terms[1] <= worst[_TERM_A] + worst[_TERM_B]:
                continue
        elif with_repeats:
            kind = _REPEAT
            first = min(first, max(stop - exposures, start))
            count = min(exposures, stop - first)
            terms = (-float(level), -turn_angle_deg(here, quat_at(scene.quats, first)) / 360)
        else:
            finished[group] = True
            continue

        # A deep field counts as observable for a shorter visit than an all-sky group does.
        least = min(count, least_deep_exposures) if kind == _DEEP else count
        close_s = min(scene.window_close_s[window], deadline_s)
        if now_s + least_s + (least - 1) * craft.exposure_s > close_s:
            continue
        quat = quat_at(scene.quats, first)
        body = body_of(quat, craft.tilts)
        if not clear_of_sun(body, sun, craft.planned):
            continue
        angle = turn_angle_deg(here, quat)
        begin_s = now_s + travel_time_s(craft, angle)
        if begin_s < scene.window_open_s[window]:
            continue
        while count >= least and not _ends_legally(craft, scene, first, count, begin_s, close_s):
            count -= 1
        if count < least:
            continue
        end_s = begin_s + visit_length_s(craft, count)
        if not may_expose(body, craft.sky, begin_s, craft.planned):
            continue
        panel_deg = panel_deg_at(craft, quat, begin_s)
        total = total_now + (panel_now_deg + panel_deg) / 2 * (begin_s - now_s)
        total += panel_deg * (end_s - begin_s)
        leaving = panel_sum_at(craft, min(end_s - craft.power_window_s, now_s - 20))
        if panel_deg > craft.max_panel_deg or total - leaving > budget:
            continue
        if not spares_power(agenda, allowance, end_s, total):
            continue

        row = (float(kind), float(first), float(count), float(field), terms[0], terms[1])
        if kind == _DEEP:
            deep = _keep(ranked[kind], deep, row)
        elif kind == _PENDING:
            pending = _keep(ranked[kind], pending, row)
            if pending == _KEPT and not with_repeats:
                least_score = ranked[kind, -1, _TERM_A] + ranked[kind, -1, _TERM_B]
                most_left_deg = (1 - weight_f - least_score) * zone_width_deg / weight_f
        else:
            repeats = _keep(ranked[kind], repeats, row)
    return deep, pending, repeats
