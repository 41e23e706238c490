"""Lists of exposures made without a planner, whose coverage is known or easy to reason about."""

import numpy as np

from sps_common.astro.attitude import angles_from_quats
from sps_common.astro.timescale import DAY_S
from sps_common.files.observations import Observations, concatenate
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config
from sps_common.model.programs import ALL_SKY
from sps_common.model.surveys import SURVEYS
from sps_common.model.targets import deep_quats, target_list

CONFIG = Config()
START_S = science_start_s(CONFIG.mission)


def exposures(lon_deg, lat_deg, pa_deg=0.0, *, survey=1, kind=ALL_SKY, status=0, day=None):
    """Good exposures at these attitudes; 130 s apart from the start of science, or on `day`."""
    columns = np.broadcast_arrays(np.atleast_1d(lon_deg), lat_deg, pa_deg, survey, kind, status)
    lon_deg, lat_deg, pa_deg, survey, kind, status = (one.ravel() for one in columns)
    count = len(lon_deg)
    elapsed_s = 130.0 * np.arange(count) if day is None else np.full(count, DAY_S) * day
    return Observations(
        obs_id=np.full(count, ""),
        start_s=START_S + elapsed_s,
        kind=kind,
        survey=np.where(kind == ALL_SKY, survey, 0),
        target=np.full(count, -1),
        lon_deg=lon_deg.astype(float),
        lat_deg=lat_deg.astype(float),
        pa_deg=pa_deg.astype(float),
        status=status,
    )


def whole_survey(survey, config=CONFIG):
    """Every target of a survey once, spread over the survey's time."""
    targets = target_list(config)
    angles = angles_from_quats(targets.all_sky_quats[targets.survey_targets(survey)])
    year = (survey - 1) // 2 + (np.arange(len(angles)) + survey % 2 / 2) / len(angles)
    return exposures(*angles.T, survey=survey, day=year * config.mission.survey_days)


def deep_tiles(count, config=CONFIG):
    """Both deep tiles `count` times over the mission, turning with the Sun."""
    targets = target_list(config)
    kind = targets.group_field[targets.target_group[targets.all_sky_size :]]
    parts = []
    for day in np.arange(count) * config.mission.days / count:
        sun_rad = 2 * np.pi * day / 365.25
        angles = angles_from_quats(
            deep_quats(config, np.array([np.cos(sun_rad), np.sin(sun_rad), 0]))
        )
        parts.append(exposures(*angles.T, kind=kind, day=day + np.arange(len(kind)) * 130 / DAY_S))
    return concatenate(parts)


def whole_mission(tiles):
    return concatenate([*map(whole_survey, SURVEYS), deep_tiles(tiles)])
