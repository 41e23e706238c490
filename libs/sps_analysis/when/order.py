"""The day in its season on which the real mission is likely to take a target.

The mission takes what is nearest the Sun limit first. At PA 0° that is a target whose season has
just opened. At PA 180° it is the oldest, so targets wait in a queue, whose length depends on the
latitude and the time of year.
"""

import math

import numpy as np

from sps_analysis.when.seasons import NO_DAY, Year
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import boresights_of
from sps_common.model.config import Config

# The median wait in days at PA 180°, in a simulation that is fitted to no date (`make dates`).
# Rows are ecliptic latitudes from −80° to 80°. Columns are the Sun's longitude at the opening.
WAIT_DAYS = np.array([
    [30, 28, 19, 17, 16, 8, 1, 1, 3, 4, 7, 15],
    [27, 24, 12, 11, 8, 3, 0, 1, 3, 5, 21, 28],
    [30, 27, 17, 15, 13, 8, 2, 4, 6, 14, 21, 27],
    [27, 25, 19, 17, 15, 11, 8, 11, 17, 23, 26, 27],
    [28, 22, 13, 12, 12, 10, 13, 20, 30, 34, 35, 34],
    [33, 22, 9, 7, 8, 12, 21, 28, 33, 35, 35, 35],
    [31, 26, 13, 9, 11, 15, 20, 25, 29, 31, 33, 33],
    [27, 23, 15, 13, 12, 11, 15, 20, 24, 26, 28, 28],
    [31, 26, 22, 18, 19, 18, 20, 25, 28, 28, 32, 33],
])  # fmt: skip
LATITUDE_STEP_DEG, SUN_STEP_DEG = 20.0, 30.0

# These were chosen on exposures of the first survey year.
_PROMPT_DAYS = 2  # at PA 0°, of days that the Moon leaves free
_POLAR_DEG, _POLAR_DAYS = (65, 85), 17
_USUAL_WAIT_DAYS, _TABLE_WEIGHT = 12, 0.8  # at PA 180°, the table is drawn towards the usual wait
_PROMPT_INTERVAL, _WAIT_INTERVAL, _LONG_WAIT_INTERVAL = (3, 11), (8, 6), (12, 12)
_LONG_WAIT_DAYS = 20

# A target at PA 180° that a year finds further into its season than this waits for the next.
_SEAM_DAYS = 22
_DAYS_BEFORE_SCIENCE = 7  # in which the mission already took targets
_YEAR_DAYS, _MOON_DAYS = 365, 12


def expected_days(
    quats: Floats, is_reversed: Bools, seasons: Ints, year: Year, config: Config, from_day: int = 0
) -> Ints:
    """The early, likely and late day (n, 3) of each target, or `NO_DAY` if it has no season left.

    `seasons` are as that function gives them. The targets are known not to have been taken before
    `from_day`, so one that is overdue is expected soon.
    """
    first, last, again, again_last = seasons.T.astype(int)
    has_again = again != NO_DAY
    is_under_way = (first == 0) & (again > _YEAR_DAYS / 2)
    opened = np.where(is_under_way, np.minimum(again - _YEAR_DAYS, 0), first)
    patience = np.where(is_reversed, _SEAM_DAYS, _PROMPT_DAYS)
    is_passed_over = opened + patience + _DAYS_BEFORE_SCIENCE * (year.number == 0) < 0
    is_again = has_again & (is_passed_over | (last < from_day))
    opened, first = np.where(is_again, again, opened), np.where(is_again, again, first)
    first, last = np.maximum(first, from_day), np.where(is_again, again_last, last)

    boresights = boresights_of(quats)
    wait = _prompt_days(boresights, opened, year, config)
    wait = np.where(is_reversed, _queue_days(boresights, opened, year), wait)
    likely = np.where(opened + wait < from_day, first + _PROMPT_DAYS, opened + wait)
    likely = np.minimum(np.maximum(likely, first), last)
    before, after = np.select(
        [~is_reversed[:, None], wait[:, None] < _LONG_WAIT_DAYS],
        [_PROMPT_INTERVAL, _WAIT_INTERVAL],
        _LONG_WAIT_INTERVAL,
    ).T
    early = np.maximum(np.minimum(likely - before, last - before - after), first)
    found = np.stack([early, likely, np.minimum(early + before + after, last)], axis=1)
    return np.where((first <= last)[:, None], found, NO_DAY)


def _prompt_days(boresights: Floats, opened: Ints, year: Year, config: Config) -> Ints:
    """The wait at PA 0°. Near a pole the Sun limit sweeps slowly, and the deep fields compete."""
    lat_deg = np.degrees(np.arcsin(np.abs(boresights[:, 2]).clip(max=1)))
    wait: Ints = np.interp(lat_deg, _POLAR_DEG, (_PROMPT_DAYS, _POLAR_DAYS)).astype(int)
    if year.moon is not None:
        barred = math.cos(math.radians(config.limits.moon_reference_deg + config.limits.margin_deg))
        for day in range(_MOON_DAYS):
            moon = year.moon.take(opened + day, axis=0, mode="clip")
            wait += (day <= wait) & (np.einsum("ij,ij->i", moon, boresights) > barred)
    return wait


def _queue_days(boresights: Floats, opened: Ints, year: Year) -> Ints:
    """The wait at PA 180°. A survey starts with no longer a queue than the usual one."""
    sun = year.sun.take(opened, axis=0, mode="clip")
    column = np.degrees(np.arctan2(sun[:, 1], sun[:, 0])) % 360 / SUN_STEP_DEG
    rows, columns = WAIT_DAYS.shape
    lat_deg = np.degrees(np.arcsin(boresights[:, 2].clip(-1, 1)))
    row = np.clip(lat_deg / LATITUDE_STEP_DEG + rows // 2, 0, rows - 1)
    wait = np.zeros(len(row))
    for near_row, near_column in np.ndindex(2, 2):
        at_row, at_column = row.astype(int) + near_row, column.astype(int) + near_column
        weight = (1 - np.abs(row - at_row)) * (1 - np.abs(column - at_column))
        wait += weight * WAIT_DAYS[at_row.clip(max=rows - 1), at_column % columns]
    wait = _USUAL_WAIT_DAYS + _TABLE_WEIGHT * (wait - _USUAL_WAIT_DAYS)
    return np.asarray(np.minimum(wait, _USUAL_WAIT_DAYS + np.maximum(opened, 0)), int)
