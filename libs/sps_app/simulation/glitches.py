"""Which exposures the simulated science pipeline flags."""

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Floats
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import Mission

_WEEK_S = 7 * DAY_S


def glitch_rates(start_s: Floats, seed: int, mission: Mission) -> Floats:
    """The chance of a glitch at each time. The seed alone decides which weeks are bad."""
    week_s = np.floor(start_s / _WEEK_S) * _WEEK_S
    is_bad = is_glitched(week_s, seed, mission.bad_week_share or 0.0)
    return np.asarray(mission.glitch_rate + is_bad * (mission.bad_week_glitch_rate or 0.0))


def is_glitched(start_s: Floats, seed: int, rate: float | Floats) -> Bools:
    """A draw for each exposure that depends only on the seed and on when the exposure starts.

    There is no generator state to carry over a resume, and a higher rate flags a superset.
    """
    micros = np.round(start_s * 1e6).astype(np.int64).view(np.uint64)
    bits = _scrambled(_scrambled(micros) ^ _scrambled(np.array([seed], np.uint64)))
    return np.asarray((bits >> np.uint64(11)) * 2.0**-53 < rate)


def _scrambled(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One step of SplitMix64 (Steele, Lea and Flood 2014)."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
