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
from sps_common.model.targets import surveys_of_year, target_list
from sps_common.pointing.bounds import clear_of_moon, clear_of_sun
from sps_common.pointing.geometry import angle_deg, body_of, dot, middle_sun, quat_at, vector_at
from sps_common.pointing.limits import EXPOSING, cones_of
from sps_selection.policies.base import TargetWindows
from sps_selection.spacecraft import SpacecraftModel

_FULL_WINDOW_DEG = 55.0  # a pass this long offers a full chance
_EASY_PANEL_DEG, _HARD_PANEL_DEG = 25.0, 45.0  # chances fade as they cost more power
_LEAST_CHANCE_DAYS = 0.25
_LEAST_WORTH = 0.6
_PACE_RANGE = (0.8, 1.25)
_GO_BACK_PACE = 1.25  # this year is their last chance, where the others have one more


class _Forecast(NamedTuple):
    """Ecliptic unit vectors (n, 3) for the rest of a survey, `step_days` apart."""

    sun: Floats
    moon: Floats
    orbit_normal: Floats
    step_days: float


def all_sky_worth(
    config: Config, model: SpacecraftModel, windows: TargetWindows, season: SeasonForecast
) -> Floats:
    """Worth by group, for the unfinished all-sky groups that have a window in this chunk."""
    settings, targets = config.lookahead, target_list(config)
    start_s = model.sky.start_s
    sun, moon, normal = map(icrf_to_ecliptic, (season.sun, season.moon, season.orbit_normal))
    inside_deg = config.limits.margin_deg, config.planning.guard_deg
    ram_deg = cones_of(config)["ram"].bound_deg(EXPOSING, *inside_deg) or 0
    ram_lead_deg = math.degrees(math.asin(math.cos(math.radians(ram_deg))))
    in_view = np.flatnonzero(np.bincount(windows.group))
    worth = np.zeros(len(targets.group_survey))

    first_year, last_year = survey_year(config.mission, [start_s, start_s + 1.2 * DAY_S]).tolist()
    # A job with go-backs lies within one year.
    has_go_backs = not windows.may_repeat.all()
    for year in range(first_year, (first_year if has_go_backs else last_year) + 1):
        year_end_s = survey_year_end_s(config.mission, year)
        ahead = (season.times_s > start_s) & (season.times_s < year_end_s)
        step_days = float(np.diff(season.times_s[ahead][:2] / DAY_S).sum())
        forecast = _Forecast(sun[ahead], moon[ahead], normal[ahead], step_days)
        year_days = survey_year_days(config.mission, year)
        days_left = min((year_end_s - start_s) / DAY_S, year_days)
        earlier = surveys_of_year(year - 1) if has_go_backs else ()
        for survey in (*surveys_of_year(year), *earlier):
            groups = in_view[targets.group_survey[in_view] == survey]
            if not len(groups):
                continue
            chance_days = np.full(len(groups), np.inf)
            _sum_chances(model, windows, groups, forecast, ram_lead_deg, chance_days)
            urgency = (settings.lead_days / (chance_days + _LEAST_CHANCE_DAYS)) ** (
                settings.urgency_power
            )
            counts = windows.counts[targets.survey_targets(survey)]
            pace = (
                _GO_BACK_PACE if survey in earlier else _pace(config, counts, days_left, year_days)
            )
            worth[groups] = np.isfinite(chance_days) * np.clip(
                urgency * pace**settings.pace_power, _LEAST_WORTH, settings.most_urgency
            )
    return worth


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


def _pace(config: Config, counts: Ints, days_left: float, year_days: float) -> float:
    """The rate that a survey needs from here on, over the rate of one that is on schedule."""
    early_days = config.lookahead.finish_early_days
    share_left = max(days_left - early_days, 1.0) / (year_days - early_days)
    pending_share = 1 - np.count_nonzero(counts) / len(counts)
    lagging = pending_share / share_left
    # Near the end a survey is ahead by design, and its last glitches must not wait for that.
    return float(np.clip(lagging, *_PACE_RANGE)) if days_left > 3 * early_days else 1.0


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
        for row in range(len(forecast.sun)):
            sun = vector_at(forecast.sun, row, 0)
            facing = dot(body.x_pld, sun)
            if facing < hard_cosine or not clear_of_sun(body, sun, model.bounds):
                continue
            reach = math.sqrt(1 - dot(body.z_pld, vector_at(forecast.orbit_normal, row, 0)) ** 2)
            if reach <= model.bounds.zenith:
                continue
            if not clear_of_moon(body, vector_at(forecast.moon, row, 0), model.bounds):
                continue
            half_deg = angle_deg(model.bounds.zenith / reach)
            weight = min(max(half_deg + min(half_deg, ram_lead_deg), 0) / _FULL_WINDOW_DEG, 1.0)
            spare_deg = _HARD_PANEL_DEG - angle_deg(facing)
            weight *= min(spare_deg / (_HARD_PANEL_DEG - _EASY_PANEL_DEG), 1.0)
            days[index] += weight * forecast.step_days
