"""Which exposures the simulated science pipeline flags."""

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Floats


def is_glitched(start_s: Floats, seed: int, rate: float) -> Bools:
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
