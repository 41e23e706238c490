"""What an exposure of each group is worth to `lookahead`, in deep-field exposures.

Every all-sky target has to be observed once, so the question is only when. Its worth grows as its
chances run out, which wins it time from the deep fields just where and when that is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import axes_from_quats, icrf_to_ecliptic
from sps_common.astro.timescale import DAY_S
from sps_common.jit import kernel
from sps_common.model.calendar import survey_year, survey_year_days, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.jobs import SeasonForecast
from sps_common.model.surveys import surveys_of_year
from sps_common.model.targets import target_list
from sps_common.pointing.bounds import clear_of_moon, clear_of_sun
from sps_common.pointing.geometry import angle_deg, body_of, dot, middle_sun, quat_at, vector_at
from sps_common.pointing.limits import EXPOSING, cones_of
from sps_selection.policies.base import TargetWindows
from sps_selection.policies.seam import past_seam_deg, shares_sky_across_seam
from sps_selection.spacecraft import SpacecraftModel

_FULL_WINDOW_DEG = 55.0  # a pass this long offers a full chance
_EASY_PANEL_DEG, _HARD_PANEL_DEG = 25.0, 45.0  # chances fade as they cost more power
_LEAST_CHANCE_DAYS = 0.25
_SUN_RAD_A_DAY = 0.018  # at most
_LEAST_WORTH = 0.6
_PACE_RANGE = (0.8, 1.25)
_GO_BACK_PACE = 1.25  # this year is their last chance, where the others have one more
REPEAT_WORTH = 0.1

# Version 2 only.
_STRIDE = 3  # of the forecast's samples, which are half a day apart
_FADING_POWER = 0.7  # below the least worth, the oldest group must still come first
_OVERRUN_DAYS, _LAST_DAYS = 8.0, 10.0  # the year seems longer, so as not to finish weeks early
_MOON_WEIGHT = 0.5  # a group that is begun early for fear of the Moon takes long to finish
_SEAM_REACH_DEG, _LEAST_LATER_DAYS = 90.0, 3.0
_SEAM_REPEAT_DAYS, _SEAM_REPEAT_WORTH = 25.0, 0.8


class _Forecast(NamedTuple):
    """Ecliptic unit vectors (n, 3), `step_days` apart. A day that the Moon bars has its weight."""

    sun: Floats
    moon: Floats
    orbit_normal: Floats
    step_days: float
    moon_weight: float


class _Year(NamedTuple):
    """A survey year as it stands at `now_s`."""

    now_s: float
    end_s: float
    days: float

    @property
    def days_left(self) -> float:
        return min((self.end_s - self.now_s) / DAY_S, self.days)


class Pricing:
    """The prices of one chunk. `worth` and `repeat_worth` are by group, for those in view."""

    def __init__(
        self, config: Config, model: SpacecraftModel, windows: TargetWindows, season: SeasonForecast
    ) -> None:
        self._config, self._model, self._windows = config, model, windows
        start_s, targets = model.sky.start_s, target_list(config)
        used = slice(None, None, _STRIDE if config.has_flown_tuning else 1)
        self._times_s = season.times_s[used]
        self._season = [
            icrf_to_ecliptic(one[used]) for one in (season.sun, season.moon, season.orbit_normal)
        ]
        inside_deg = config.limits.margin_deg, config.planning.guard_deg
        ram_deg = cones_of(config)["ram"].bound_deg(EXPOSING, *inside_deg) or 0
        self._ram_lead_deg = math.degrees(math.asin(math.cos(math.radians(ram_deg))))
        self.worth = np.zeros(len(targets.group_survey))
        self.repeat_worth = np.full(len(self.worth), REPEAT_WORTH)

        in_view, mission = np.flatnonzero(np.bincount(windows.group)), config.mission
        first, last = survey_year(mission, [start_s, start_s + 1.2 * DAY_S]).tolist()
        has_go_backs = not windows.may_repeat.all()  # such a job lies within one year
        for number in range(first, (first if has_go_backs else last) + 1):
            year = _Year(
                start_s, survey_year_end_s(mission, number), survey_year_days(mission, number)
            )
            earlier = surveys_of_year(number - 1) if has_go_backs else ()
            for survey in (*surveys_of_year(number), *earlier):
                if len(groups := in_view[targets.group_survey[in_view] == survey]):
                    self._price(survey, groups, year, is_go_back=survey in earlier)

    def _price(self, survey: int, groups: Ints, year: _Year, is_go_back: bool) -> None:
        config, settings = self._config, self._config.lookahead
        is_own = config.has_flown_tuning and not is_go_back
        overrun_s = _OVERRUN_DAYS * DAY_S * (is_own and year.days_left > _LAST_DAYS)
        chance_days = self._chances(groups, year.end_s + overrun_s)
        if is_own:
            chance_days = self._at_seam(survey, groups, year, chance_days)
        urgency = (
            settings.lead_days / (chance_days + _LEAST_CHANCE_DAYS)
        ) ** settings.urgency_power
        counts = self._windows.counts[target_list(config).survey_targets(survey)]
        pace = _GO_BACK_PACE if is_go_back else _pace(config, counts, year)
        worth = urgency * pace**settings.pace_power
        fading = _FADING_POWER if config.has_flown_tuning else 0
        least = _LEAST_WORTH * (worth / _LEAST_WORTH) ** fading
        worth = np.minimum(np.maximum(worth, least), settings.most_urgency)
        self.worth[groups] = np.isfinite(chance_days) * worth

    def _at_seam(self, survey: int, groups: Ints, year: _Year, chance_days: Floats) -> Floats:
        """The chances that groups have at their own end of the year. It also prices the repeats."""
        is_early = year.days_left > year.days / 2
        if not (is_early or year.days_left < _SEAM_REPEAT_DAYS):
            return chance_days
        axes = axes_from_quats(self._windows.quats[self._windows.group_first[groups]])
        gone_s = self._times_s[0] - (year.end_s - year.days * DAY_S)
        past_deg = past_seam_deg(self._config, survey, axes, self._season[0][0], gone_s)
        if not is_early:
            repeated = groups[shares_sky_across_seam(self._config, axes, past_deg)]
            self.repeat_worth[repeated] = _SEAM_REPEAT_WORTH
            return chance_days
        near = np.flatnonzero((np.abs(past_deg) < _SEAM_REACH_DEG) & np.isfinite(chance_days))
        soon_days = self._chances(groups[near], year.end_s - year.days * DAY_S / 2)
        can_wait = chance_days[near] - soon_days > _LEAST_LATER_DAYS
        chance_days[near] = np.where((past_deg[near] < 0) & can_wait, np.inf, soon_days)
        return chance_days

    def _chances(self, groups: Ints, until_s: float) -> Floats:
        """The days left to each group before a time, or infinity if it is finished."""
        times_s, model = self._times_s, self._model
        ahead = slice(
            times_s.searchsorted(model.sky.start_s, "right"), times_s.searchsorted(until_s)
        )
        sun, moon, normal = (one[ahead] for one in self._season)
        step_days = float(np.diff(times_s[ahead][:2] / DAY_S).sum())
        moon_weight = _MOON_WEIGHT if self._config.has_flown_tuning else 0.0
        forecast = _Forecast(sun, moon, normal, step_days, moon_weight)
        days = np.full(len(groups), np.inf)
        _sum_chances(model, self._windows, groups, forecast, self._ram_lead_deg, days)
        return days


def panel_angles_deg(model: SpacecraftModel, windows: TargetWindows) -> Floats:
    """By group, for those that have a window: the panel angle of its middle target in mid-chunk."""
    groups = np.flatnonzero(np.bincount(windows.group))
    middles = (windows.group_first[groups] + windows.group_first[groups + 1]) // 2
    x_los, _, z_los = np.einsum(
        "nij,i->jn", axes_from_quats(windows.quats[middles]), middle_sun(model.sky)
    )
    facing = model.tilt.sin * z_los + model.tilt.cos * x_los
    angles_deg = np.zeros(len(windows.group_field))
    angles_deg[groups] = np.degrees(np.arccos(np.minimum(facing, 1.0)))
    return angles_deg


def _pace(config: Config, counts: Ints, year: _Year) -> float:
    """The rate that a survey needs from here on, over the rate of one that is on schedule."""
    early_days = config.lookahead.finish_early_days
    share_left = max(year.days_left - early_days, 1.0) / (year.days - early_days)
    pending_share = 1 - np.count_nonzero(counts) / len(counts)
    lagging = pending_share / share_left
    # Near the end a survey is ahead by design, and its last glitches must not wait for that.
    last_days = _LAST_DAYS if config.has_flown_tuning else 3 * early_days
    return float(np.clip(lagging, *_PACE_RANGE)) if year.days_left > last_days else 1.0


@kernel
def _sum_chances(
    model: SpacecraftModel,
    windows: TargetWindows,
    groups: Ints,
    forecast: _Forecast,
    ram_lead_deg: float,
    days: Floats,
) -> None:
    """Write to `days` the days that each unfinished group has left in the zone, weighted by use.

    The ram limit opens `ram_lead_deg` of the orbit before a group is nearest the zenith.
    """
    hard_cosine = math.cos(math.radians(_HARD_PANEL_DEG))
    # Safely past these two a day has its full weight, and no angle needs working out.
    easy_cosine = math.cos(math.radians(_EASY_PANEL_DEG - 0.01))
    full_half_deg = max(_FULL_WINDOW_DEG / 2, _FULL_WINDOW_DEG - ram_lead_deg)
    full_cosine = math.cos(math.radians(full_half_deg + 0.01))
    for index in range(len(groups)):
        first, stop = windows.group_first[groups[index]], windows.group_first[groups[index] + 1]
        while first < stop and windows.counts[first] > 0:
            first += 1
        if first == stop:
            continue
        while windows.counts[stop - 1] > 0:
            stop -= 1
        body = body_of(quat_at(windows.quats, (first + stop) // 2), model.tilt)
        days[index] = 0.0
        row = -1
        while (row := row + 1) < len(forecast.sun):
            sun = vector_at(forecast.sun, row, 0)
            facing = dot(body.x_pld, sun)
            # The cosine cannot rise faster than the Sun moves.
            if facing < hard_cosine:
                row += int((hard_cosine - facing) / (_SUN_RAD_A_DAY * max(forecast.step_days, 0.1)))
                continue
            if not clear_of_sun(body, sun, model.bounds):
                continue
            reach = math.sqrt(1 - dot(body.z_pld, vector_at(forecast.orbit_normal, row, 0)) ** 2)
            if reach <= model.bounds.zenith:
                continue
            weight = 1.0
            if model.bounds.zenith / reach > full_cosine:
                half_deg = angle_deg(model.bounds.zenith / reach)
                weight = min(max(half_deg + min(half_deg, ram_lead_deg), 0) / _FULL_WINDOW_DEG, 1.0)
            if not clear_of_moon(body, vector_at(forecast.moon, row, 0), model.bounds):
                weight *= forecast.moon_weight
            if facing < easy_cosine:
                spare_deg = _HARD_PANEL_DEG - angle_deg(facing)
                weight *= min(spare_deg / (_HARD_PANEL_DEG - _EASY_PANEL_DEG), 1.0)
            days[index] += weight * forecast.step_days
