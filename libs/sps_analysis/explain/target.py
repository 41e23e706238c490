"""Why a target is not exposed at some time, and when it next could be."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct

from sps_analysis.explain import rivals, words
from sps_analysis.explain.folder import KnownSky, offset_km, step_in_progress
from sps_analysis.explain.rivals import Cause
from sps_analysis.explain.windows import Span, TargetView, whole_second_after_s
from sps_common.arrays import Floats
from sps_common.astro.attitude import angles_from_quats
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.errors import InputError
from sps_common.files.plan_file import PlanRows
from sps_common.files.text import printable
from sps_common.files.wording import to_second
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.names import read_name
from sps_common.model.steps import Attitude, Step
from sps_common.model.surveys import GO_BACK_YEARS, surveys_of_year, year_surveys
from sps_common.model.targets import NO_TARGET, target_list
from sps_verify.files import OWN_VECTORS
from sps_verify.ground import in_saa
from sps_verify.limits import Limit
from sps_verify.row_sky import SAME_ORBIT_KM
from sps_verify.sky_grid import SkyGrid
from sps_verify.timeline import HOLD, Segments, sample

SEARCH_DAYS = 800.0  # long enough for the other pair of surveys to pass
_EXPOSURE_SAMPLES = 61
_IDLE_RULES = {"outage": "an outage", "recorder_full": "a wait for room on the recorder"}


class Check(Struct, frozen=True, kw_only=True):
    """An angle at its worst during the exposure. A negative margin breaks the limit."""

    limit: str
    title: str
    angle_deg: float
    keep: Literal["above", "below"]
    allowed_deg: float
    margin_deg: float


class StartWindow(Struct, frozen=True, kw_only=True):
    """A span, `start_utc` to `last_start_utc`, in which an exposure at `attitude` may start."""

    start_s: float
    start_utc: str
    last_start_s: float
    last_start_utc: str
    attitude: Attitude
    in_plan: bool


class PlannedExposure(Struct, frozen=True):
    """An exposure of the target that the plan holds."""

    obs_id: str
    start_utc: str
    status: Literal["good", "saa"]


class TargetAnswer(Struct, frozen=True, kw_only=True):
    """The reasons why a target is or is not exposed from `time_utc`, and when it next could be.

    `legal` is by the pointing limits alone. `next_open` keeps the pointing limits. `next_usable`
    also keeps the panel cap, is in the target's survey, and is clear of the SAA and of this plan's
    contacts and outages. Either is None if there is none by `searched_until_utc`.
    """

    version: Literal[1] = 1
    ok: bool = True
    question: Literal["target"] = "target"
    plan_id: str
    target: int
    target_list: str
    attitude: Attitude
    time_utc: str
    orbit: str
    legal: bool
    causes: tuple[Cause, ...]
    checks: tuple[Check, ...]
    step: int | None
    planned: tuple[PlannedExposure, ...]
    next_open: StartWindow | None
    next_usable: StartWindow | None
    searched_until_utc: str
    notes: tuple[str, ...]


def explain_target(
    name: int | str,
    time_s: float,
    rows: PlanRows,
    steps: Sequence[Step],
    orbit: KnownSky,
    config: Config,
) -> TargetAnswer:
    """`name` is a target's number, in the list of the year at `time_s`, or its name."""
    target = _index(str(name).strip(), time_s, config)
    orbit.check_span(time_s, time_s + config.timing.exposure_s)
    view = TargetView(target, config, orbit, (steps[0].start_s, steps[-1].end_s))
    return _Question(target, time_s, rows, steps, orbit, config, view).answer()


def _index(name: str, time_s: float, config: Config) -> int:
    targets = target_list(config)
    if named := read_name(name):
        year = int(survey_year(config.mission, time_s)) if named.year < 0 else named.year
        if (index := words.index_of(named.number, surveys_of_year(year)[0], config)) != NO_TARGET:
            return index
    numbers = np.unique(targets.numbers)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    spans = " and ".join(f"from {run[0]} to {run[-1]}" for run in runs[:4])
    raise InputError(f"there is no target {printable(name[:40])}: they run {spans}")


@dataclass(frozen=True)
class _Question:
    target: int
    time_s: float
    rows: PlanRows
    steps: Sequence[Step]
    orbit: KnownSky
    config: Config
    view: TargetView

    def answer(self) -> TargetAnswer:
        time_s, step = self.time_s, step_in_progress(self.steps, self.time_s)
        quat = self.view.quat_at(time_s)
        checks = self._checks(quat, step)
        until_s = self.orbit.nearest_covered_s(time_s, time_s + SEARCH_DAYS * DAY_S)
        opening = next(self.view.windows(time_s, until_s, self.view.pointing), None)
        usable = next(self._usable(opening.open_s, until_s), None) if opening else None

        causes = [*self._survey_causes(), *self._limit_causes(checks), *self._ground_causes()]
        if step is None:
            causes.append(Cause("outside_plan", "That time is outside this plan."))
        elif taken := rivals.taken(self.target, step, self.config):
            causes = [taken]
        else:
            causes += rivals.already_observed(self.target, step, self.steps, self.config)
            causes += rivals.left_out_by_policy(self.target, self.steps, self.config)
            if not causes:
                close_s = opening.close_s if opening else np.inf
                causes.append(rivals.passed_over(self.target, quat, close_s, step, self.config))
        return TargetAnswer(
            plan_id=self.steps[0].plan_id,
            target=int(target_list(self.config).numbers[self.target]),
            target_list=words.list_of(self.target, self.config, time_s),
            attitude=_attitude(quat),
            time_utc=format_time(time_s),
            orbit=self.orbit.name,
            legal=all(checks[limit].margin_deg >= 0 for limit in self.view.pointing),
            causes=tuple(causes),
            checks=tuple(checks.values()),
            step=step.seq if step else None,
            planned=tuple(
                PlannedExposure(one.obs_id, one.start_utc, "saa" if one.saa else "good")
                for one in rivals.exposures_of(self.target, self.steps, self.config)
            ),
            next_open=self._window(opening),
            next_usable=self._window(usable),
            searched_until_utc=format_time(until_s),
            notes=tuple(self._notes(step, usable)),
        )

    def _checks(self, quat: Floats, step: Step | None) -> dict[Limit, Check]:
        view, exposure_s = self.view, self.config.timing.exposure_s
        times_s = self.time_s + np.linspace(0, exposure_s, _EXPOSURE_SAMPLES)
        angles = {one: view.angles_deg(quat, times_s, one) for one in (*view.pointing, view.panel)}
        if step:
            angles[view.power] = np.array(self._mean_panel_deg(angles[view.panel].mean(), step))
        return {limit: _check(limit, angles_deg) for limit, angles_deg in angles.items()}

    def _knows_power_history(self) -> bool:
        oldest_s = self.time_s + self.config.timing.exposure_s - self.config.limits.power_window_s
        covered_s = self.orbit.nearest_covered_s(self.time_s, oldest_s)
        return self.steps[0].start_s <= oldest_s == covered_s < self.time_s

    def _mean_panel_deg(self, panel_deg: float, step: Step) -> float:
        """The trailing mean at the end of the exposure, had the plan been followed up to it."""
        window_s, exposure_s = self.config.limits.power_window_s, self.config.timing.exposure_s
        past_deg = self.steps[max(step.seq - 2, 0)].mean_panel_deg
        if self._knows_power_history():
            oldest_s = self.time_s + exposure_s - window_s
            past_deg = _mean_deg(self.view.panel, self.rows, oldest_s, self.time_s, self.orbit)
        return past_deg + (panel_deg - past_deg) * exposure_s / window_s

    def _limit_causes(self, checks: dict[Limit, Check]) -> Iterator[Cause]:
        planning = self.config.planning
        reserves_deg = {self.view.panel: 0.0, self.view.power: planning.power_reserve_deg}
        for limit, one in sorted(checks.items(), key=lambda pair: pair[1].margin_deg):
            kept_deg = reserves_deg.get(limit, planning.guard_deg)
            reaches = f"{one.title[0].upper()}{one.title[1:]} would be {one.angle_deg:.2f}°"
            if one.margin_deg < 0:
                needs = f"must stay {one.keep} {one.allowed_deg:g}°"
                yield Cause(one.limit, f"{reaches} and {needs}: {-one.margin_deg:.2f}° outside.")
            elif one.margin_deg < kept_deg:
                near = f"{reaches}, only {one.margin_deg:.3f}° inside {one.allowed_deg:g}°"
                yield Cause("reserve", f"{near}; the planner keeps {kept_deg:g}° in hand.")

    def _survey_spans_s(self, from_s: float, until_s: float) -> Iterator[tuple[float, float]]:
        """The parts of a period in which the target's survey is under way."""
        targets, mission = target_list(self.config), self.config.mission
        survey = targets.group_survey[targets.target_group[self.target]]
        if not survey:
            yield from_s, until_s
            return
        first, last = survey_year(mission, [from_s, until_s]).tolist()
        for year in range(first, last + 1):
            if survey in surveys_of_year(year):
                start_s = from_s if year == first else survey_year_end_s(mission, year - 1)
                yield start_s, min(until_s, survey_year_end_s(mission, year))

    def _survey_causes(self) -> Iterator[Cause]:
        if not any(self._survey_spans_s(self.time_s, self.time_s)):
            year = int(survey_year(self.config.mission, self.time_s))
            goes_back = self.config.has_go_backs and year in GO_BACK_YEARS
            next_s = survey_year_end_s(self.config.mission, year)
            message = (
                "Surveys {} and {} are under way; ".format(*year_surveys(year))
                + f"{words.list_of(self.target, self.config, next_s + 1)} has its next turn from "
                f"{format_time(next_s)}."
            )
            message += " Until then it can only be a go-back, if it is still pending." * goes_back
            yield Cause("survey_year", message)
        if not self.view.is_in_use(self.time_s):
            yield Cause("other_tile", "Plans take only the northern tile that best faces the Sun.")

    def _busy_steps(self) -> list[Step]:
        return [
            step for step in self.steps if step.kind == "contact" or step.reason.rule in _IDLE_RULES
        ]

    def _ground_causes(self) -> Iterator[Cause]:
        exposure_s = self.config.timing.exposure_s
        if in_saa(np.array([self.time_s + exposure_s / 2]), self.orbit.sky, self.config)[0]:
            yield Cause("saa", "The exposure's midpoint is in the SAA, so it would not count.")
        clashes = {
            "contact" if step.kind == "contact" else step.reason.rule: step
            for step in self._busy_steps()
            if step.start_s < self.time_s + exposure_s and step.end_s > self.time_s
        }
        for code, step in clashes.items():
            what = _IDLE_RULES.get(code) or words.step_words(step)
            span = f"{to_second(step.start_utc)} to {to_second(step.end_utc)}"
            yield Cause(code, f"The exposure would overlap {what} (step {step.seq}, {span}).")

    def _usable(self, from_s: float, until_s: float) -> Iterator[Span]:
        exposure_s = self.config.timing.exposure_s
        busy_s = np.array([(one.start_s, one.end_s) for one in self._busy_steps()]).reshape(-1, 2)
        limits = (*self.view.pointing, self.view.panel)
        for span_s in self._survey_spans_s(from_s, until_s):
            for open_s, close_s, quat in self.view.windows(*span_s, limits):
                if not self.view.is_in_use(open_s):
                    continue
                last_s = close_s - exposure_s
                seconds_s = np.arange(whole_second_after_s(open_s), last_s)
                starts_s = np.array([open_s, *seconds_s, last_s])
                free = ~in_saa(starts_s + exposure_s / 2, self.orbit.sky, self.config)
                overlaps = (starts_s + exposure_s > busy_s[:, :1]) & (starts_s < busy_s[:, 1:])
                free &= ~overlaps.any(axis=0)
                if free.any():
                    first, stop = np.flatnonzero(np.diff(free, prepend=False, append=False))[:2]
                    yield Span(float(starts_s[first]), float(starts_s[stop - 1]) + exposure_s, quat)

    def _window(self, span: Span | None) -> StartWindow | None:
        if span is None:
            return None
        last_s = span.close_s - self.config.timing.exposure_s
        return StartWindow(
            start_s=span.open_s,
            start_utc=format_time(span.open_s),
            last_start_s=last_s,
            last_start_utc=format_time(last_s),
            attitude=_attitude(span.quat),
            in_plan=step_in_progress(self.steps, span.open_s) is not None,
        )

    def _notes(self, step: Step | None, usable: Span | None) -> Iterator[str]:
        if usable is None and self.orbit.name == OWN_VECTORS:
            yield "The plan's own orbit ends with it; to search further, give --orbit."
        if step and not self._knows_power_history():
            yield "Power is estimated from the planner's own mean, as its history is not all here."
        if (apart_km := offset_km(self.rows, self.orbit) or 0) > SAME_ORBIT_KM:
            yield (
                f"This orbit is up to {apart_km:,.0f} km from the one that the plan was made on, "
                "so the planner saw other angles."
            )


def _attitude(quat: Floats) -> Attitude:
    return Attitude(*angles_from_quats(quat).tolist())


def _check(limit: Limit, angles_deg: Floats) -> Check:
    worst_deg = float(angles_deg.min() if limit.sense > 0 else angles_deg.max())
    return Check(
        limit=limit.name,
        title=limit.title,
        angle_deg=worst_deg,
        keep="above" if limit.sense > 0 else "below",
        allowed_deg=limit.planned_deg,
        margin_deg=limit.sense * (worst_deg - limit.planned_deg),
    )


def _mean_deg(limit: Limit, rows: PlanRows, start_s: float, end_s: float, orbit: KnownSky) -> float:
    """The mean of a limit's angle over a span of the plan."""
    times_s, quats = rows.times_s, rows.quats
    at = np.flatnonzero((times_s[1:] > start_s) & (times_s[:-1] < end_s))
    path = Segments(times_s[at], times_s[at + 1], quats[at], quats[at + 1], np.full(len(at), HOLD))
    sampled_s, angles_deg = [], []
    for samples in sample(path, -np.inf):
        inside_s = samples.times_s.clip(start_s, end_s)
        sampled_s.append(samples.times_s)
        seen = SkyGrid(orbit.sky, inside_s).at(inside_s)
        angles_deg.append(limit.angle_deg(samples, seen))
    even_s = np.linspace(start_s, end_s, round(end_s - start_s) + 1)
    return float(np.interp(even_s, np.concatenate(sampled_s), np.concatenate(angles_deg)).mean())
