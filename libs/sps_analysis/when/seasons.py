"""The days on which a target is in the zone: inside the limits on the Sun, and near the orbit.

The Moon is left out, since it bars a target for only a few days at a time.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import axes_from_quats
from sps_common.model.config import Config

NO_DAY = -1
_BATCH = 4096


class Year(NamedTuple):
    """A survey year's UTC midnights (n,), and then ecliptic unit vectors (n, 3).

    Day `d` runs from midnight `d` to the next. The first and last are cut to the year. `moon` is
    at each day's noon. The year has this `number`, from 0, and the mission ends at `end_s`.
    """

    times_s: Floats
    sun: Floats
    orbit_normal: Floats
    moon: Floats | None = None
    number: int = 0
    end_s: float = math.inf

    def day_of(self, times_s: ArrayLike) -> Ints:
        return np.asarray(np.searchsorted(self.times_s, times_s, side="right") - 1)


def open_days(quats: Floats, year: Year, config: Config) -> Bools:
    """For each attitude, whether it is in the zone at either end of each day."""
    limits, tilt = config.limits, math.radians(config.spacecraft.shield_tilt_deg)
    axes, sun = axes_from_quats(quats).astype(np.float32), year.sun.T.astype(np.float32)

    def cosine(axis: tuple[float, float, float], toward: NDArray[np.float32] = sun) -> Floats:
        return np.asarray(axes @ np.float32(np.divide(axis, math.hypot(*axis))) @ toward)

    def cos(angle_deg: float) -> float:
        return math.cos(math.radians(angle_deg))

    shield, margin_deg = (-math.sin(tilt), 0.0, math.cos(tilt)), limits.margin_deg
    twist = math.tan(math.radians(limits.twist_deg - margin_deg))
    legal = cosine(shield) < cos(limits.sun_deg + margin_deg)
    legal &= np.abs(cosine((0, 1, 0))) < twist * cosine((1, 0, 0))
    legal &= cosine((math.cos(tilt), 0, math.sin(tilt))) > cos(config.planning.max_panel_deg)
    off_plane = np.abs(cosine(shield, year.orbit_normal.T.astype(np.float32)))
    legal &= off_plane < cos(90 - limits.zenith_deg + margin_deg)
    for cone in (one for one in limits.cones or () if one.toward == "sun"):
        facing = cosine(cone.axis)
        if cone.min_deg:
            legal &= facing < cos(cone.min_deg + margin_deg)
        else:
            legal &= facing > cos((cone.max_deg or 0) - margin_deg)
    return np.asarray(legal[:, :-1] | legal[:, 1:])


def seasons(quats: Floats, year: Year, config: Config) -> Ints:
    """First and last day of each attitude's first season, then of the rest (n, 4); or `NO_DAY`.

    A survey year is longer than a year, so the sky that it starts on comes round again.
    """
    found = np.full((len(quats), 4), NO_DAY, np.int16)
    for start in range(0, len(quats), _BATCH):
        is_open = open_days(quats[start : start + _BATCH], year, config)
        row, day = np.nonzero(np.diff(is_open, prepend=False, append=False))
        row, first, last = start + row[::2], day[::2], day[1::2] - 1
        is_first = np.diff(row, prepend=-1) > 0
        is_second, is_last = ~is_first & np.roll(is_first, 1), ~is_first & np.roll(is_first, -1)
        columns = (is_first, first), (is_first, last), (is_second, first), (is_last, last)
        for column, (chosen, days) in enumerate(columns):
            found[row[chosen], column] = days[chosen]
    return found
