"""How far each column of a deep tile will end ahead of the others, for `lookahead`.

The least-hit channel sets a field's depth, and each column puts two of the six bands on the field's
centre. So a column that will end ahead adds no spectrum. The Sun bars some southern columns for
months, so what counts is where each will stand when the survey year ends, not where it is now.
"""

import numpy as np

from sps_common.arrays import Bools, Floats, Ints, unit
from sps_common.astro.attitude import Z, axes_from_quats, icrf_to_ecliptic, quats_from_angles
from sps_common.astro.timescale import DAY_S
from sps_common.model import north_tiles
from sps_common.model.all_sky import centred
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.jobs import SeasonForecast
from sps_common.model.programs import DEEP_SOUTH, Tile
from sps_common.model.targets import deep_tiles, target_list

_FAR_AHEAD = 1_000_000
_YEAR_S = 365.25 * DAY_S
_STRIDE = 4  # of the forecast's samples
_ROUNDS = 25
_USE = 0.75  # of the time that a field is in view
_SLEWS_S = 100.0  # to a field and away from it
_OVERHEAD = 1.2  # a deep exposure's share of slews, contacts and the SAA


class DeepGoals:
    """The southern field's forecast for one plan. Every other field is levelled as it stands."""

    def __init__(self, config: Config, season: SeasonForecast) -> None:
        self._config, self._targets = config, target_list(config)
        self._tile = deep_tiles(config.deep).get(DEEP_SOUTH) if config.has_flown_tuning else None
        self._times_s = times_s = season.times_s[::_STRIDE]
        if self._tile:
            sun, normal = map(icrf_to_ecliptic, (season.sun, season.orbit_normal))
            most = _most_a_day(config, self._tile, sun[::_STRIDE], normal[::_STRIDE])
            self._daily = _usual_days(most, times_s < times_s[0] + _YEAR_S)

    def to_come(self, now_s: float) -> Ints:
        """By deep target, the exposures that it can expect in the rest of the survey year."""
        targets, mission = self._targets, self._config.mission
        expected = np.zeros(targets.size - targets.all_sky_size, np.int32)
        # Rows that seem far ahead are never taken.
        north = expected[: len(targets.flown_north)].reshape(-1, north_tiles.ROWS)
        north[:, north_tiles.CENTRED_ROWS :] = _FAR_AHEAD
        if self._tile:
            end_s = survey_year_end_s(mission, int(survey_year(mission, now_s)))
            days = np.diff(np.clip(self._times_s, now_s, end_s)) / DAY_S
            by_column = days @ self._daily[:-1] / self._tile.rows
            programs = targets.group_field[targets.target_group[targets.all_sky_size :]]
            expected[programs == DEEP_SOUTH] = np.repeat(by_column.round(), self._tile.rows)
        return expected


def _most_a_day(config: Config, tile: Tile, sun: Floats, normal: Floats) -> Floats:
    """The exposures (days, columns) that a column could get with all of the field's time."""
    limits, timing = config.limits, config.timing
    centre = axes_from_quats(quats_from_angles(tile.lon_deg, tile.lat_deg, 0.0))[:, Z]
    sunward_deg = centred(tile.columns) * config.focal_plane.field_spacing_deg
    from_sun = np.arccos(sun @ centre)[:, None]
    from_sun = from_sun + np.radians(config.spacecraft.shield_tilt_deg - sunward_deg)
    across = unit(centre - (sun @ centre)[:, None] * sun)
    off_plane = np.cos(from_sun) * np.sum(sun * normal, axis=1, keepdims=True)
    off_plane += np.sin(from_sun) * np.sum(across * normal, axis=1, keepdims=True)
    zenith = np.cos(np.radians(limits.zenith_deg - limits.margin_deg))
    half_deg = np.degrees(np.arccos(zenith / np.sqrt(np.maximum(1 - off_plane**2, zenith**2))))
    pass_deg = half_deg + np.minimum(half_deg, 90 - limits.ram_deg - limits.margin_deg)
    free_s = np.maximum(pass_deg / 360 * DAY_S - _SLEWS_S * config.orbit.revolutions_per_day, 0)
    shield_deg = np.degrees(from_sun)
    is_open = shield_deg > limits.sun_deg + limits.margin_deg
    is_open &= shield_deg - 90 < config.planning.max_panel_deg
    return np.asarray(is_open * free_s / (_OVERHEAD * (timing.exposure_s + timing.small_step_s)))


def _usual_days(most: Floats, in_year: Bools) -> Floats:
    """Exposures (days, columns) that give every column the same over a year.

    The open columns split a day in proportion to their claims, and the all-sky survey has a claim
    of 1. The claims are scaled until the field has its usual part of the time.
    """
    year, claims = most[in_year], np.ones(most.shape[1])
    wanted = _USE * year.max(axis=1).sum() / len(claims)

    def split(days: Floats) -> Floats:
        return np.asarray(days * claims / (1 + (days > 0) @ claims)[:, None])

    for _ in range(_ROUNDS):
        claims = np.minimum(claims * wanted / np.maximum(split(year).sum(axis=0), 1e-9), 1e3)
    return split(most)
