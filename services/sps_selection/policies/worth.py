"""What an exposure of each group is worth to `lookahead`, in deep-field exposures.

Every all-sky target has to be observed once, so the question is only when. Its worth grows as its
chances run out, which wins it time from the deep fields just where and when that is needed.
"""

import math

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import axes_from_quats, icrf_to_ecliptic
from sps_common.astro.timescale import DAY_S
from sps_common.jit import kernel
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.jobs import Outlook
from sps_common.model.targets import surveys_of_year, target_list
from sps_common.pointing.geometry import (
    angle_deg,
    body_of,
    clear_of_moon,
    clear_of_sun,
    dot,
    middle_sun,
    quat_at,
    vector_at,
)
from sps_selection.craft import Craft
from sps_selection.policies.base import Scene

_FULL_WINDOW_DEG = 55.0  # a pass this long offers a full chance
_EASY_PANEL_DEG, _HARD_PANEL_DEG = 25.0, 45.0  # chances fade as they cost more power
_LEAST_CHANCE_DAYS = 0.25
_LEAST_WORTH = 0.6
_PACE_RANGE = (0.8, 1.25)


def all_sky_worth(config: Config, craft: Craft, scene: Scene, outlook: Outlook) -> Floats:
    """Worth by group, for the unfinished all-sky groups that have a window in this chunk."""
    settings, targets = config.lookahead, target_list(config)
    start_s = craft.sky.start_s
    forecast = icrf_to_ecliptic(np.stack([outlook.sun, outlook.moon, outlook.orbit_normal], axis=1))
    in_view = np.flatnonzero(np.bincount(scene.window_group))
    worth = np.zeros(len(targets.group_survey))

    first_year, last_year = survey_year(config.mission, [start_s, start_s + 1.2 * DAY_S]).tolist()
    for year in range(first_year, last_year + 1):
        year_end_s = survey_year_end_s(config.mission, year)
        ahead = (outlook.times_s > start_s) & (outlook.times_s < year_end_s)
        rows = np.column_stack([forecast[ahead].reshape(-1, 9), outlook.times_s[ahead] / DAY_S])
        days_left = min((year_end_s - start_s) / DAY_S, config.mission.survey_days)
        for survey in surveys_of_year(year):
            groups = in_view[targets.group_survey[in_view] == survey]
            chance_days = np.full(len(groups), np.inf)
            _sum_chances(craft, scene, groups, rows, chance_days)
            urgency = (settings.lead_days / (chance_days + _LEAST_CHANCE_DAYS)) ** (
                settings.urgency_power
            )
            pace = _pace(config, scene.counts[targets.survey_targets(survey)], days_left)
            worth[groups] = np.isfinite(chance_days) * np.clip(
                urgency * pace**settings.pace_power, _LEAST_WORTH, settings.most_urgency
            )
    return worth


def panel_angles_deg(craft: Craft, scene: Scene) -> Floats:
    """By group, for those that have a window: the panel angle of its middle target in mid-chunk."""
    groups = np.flatnonzero(np.bincount(scene.window_group))
    middles = (scene.group_first[groups] + scene.group_first[groups + 1]) // 2
    x_los, _, z_los = np.einsum(
        "nij,i->jn", axes_from_quats(scene.quats[middles]), middle_sun(craft.sky)
    )
    facing = craft.tilts.shield_sin * z_los + craft.tilts.shield_cos * x_los
    angles_deg = np.zeros(len(scene.group_field))
    angles_deg[groups] = np.degrees(np.arccos(np.minimum(facing, 1.0)))
    return angles_deg


def _pace(config: Config, counts: Ints, days_left: float) -> float:
    """The rate that a survey needs from here on, over the rate of one that is on schedule."""
    early_days = config.lookahead.finish_early_days
    share_left = max(days_left - early_days, 1.0) / (config.mission.survey_days - early_days)
    pending_share = 1 - np.count_nonzero(counts) / len(counts)
    lagging = pending_share / share_left
    # Near the end a survey is ahead by design, and its last glitches must not wait for that.
    return float(np.clip(lagging, *_PACE_RANGE)) if days_left > 3 * early_days else 1.0


@kernel
def _sum_chances(craft: Craft, scene: Scene, groups: Ints, forecast: Floats, days: Floats) -> None:
    """Days that each unfinished group has left in the zone, each weighted by how usable it is.

    A row of `forecast` is the Sun, the Moon, the orbit normal and the day.
    """
    ram_lead_deg = math.degrees(math.asin(craft.planned.ram))
    hard_cosine = math.cos(math.radians(_HARD_PANEL_DEG))
    step_days = forecast[1, 9] - forecast[0, 9] if len(forecast) > 1 else 0.0
    for index in range(len(groups)):
        first, stop = scene.group_first[groups[index]], scene.group_first[groups[index] + 1]
        while first < stop and scene.counts[first] > 0:
            first += 1
        if first == stop:
            continue
        while scene.counts[stop - 1] > 0:
            stop -= 1
        body = body_of(quat_at(scene.quats, (first + stop) // 2), craft.tilts)
        days[index] = 0.0
        for row in range(len(forecast)):
            sun = vector_at(forecast, row, 0)
            facing = dot(body.x_pld, sun)
            if facing < hard_cosine or not clear_of_sun(body, sun, craft.planned):
                continue
            reach = math.sqrt(1 - dot(body.z_pld, vector_at(forecast, row, 6)) ** 2)
            if reach <= craft.planned.zenith:
                continue
            if not clear_of_moon(body, vector_at(forecast, row, 3), craft.planned):
                continue
            half_deg = angle_deg(craft.planned.zenith / reach)
            weight = min(max(half_deg + min(half_deg, ram_lead_deg), 0) / _FULL_WINDOW_DEG, 1.0)
            spare_deg = _HARD_PANEL_DEG - angle_deg(facing)
            weight *= min(spare_deg / (_HARD_PANEL_DEG - _EASY_PANEL_DEG), 1.0)
            days[index] += weight * step_days
