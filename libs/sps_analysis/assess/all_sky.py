"""Voxel completeness of a pair of surveys, by stratified sampling of the sky.

Each round draws one random point in every HEALPix pixel. The scatter between rounds within each
pixel gives an unbiased variance, and rounds are added until the error is small enough.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from astropy_healpix import healpix_to_xyz

from sps_analysis.assess.footprints import footprint_count, seen_by, spectrum_days
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import FocalPlane

NSIDE = 128
PIXELS = 12 * NSIDE**2
MAX_ERROR_PERCENT = 0.01
_SIGMAS = 1.96  # errors are the half-width of a 95% interval
_LEAST_ROUNDS = 2
_LOWER_HALVES = np.uint64(0x5555_5555_5555_5555)


class Estimate:
    """The mean over the sky of a share that is sampled once a round in each pixel."""

    def __init__(self) -> None:
        self.rounds = 0
        self._sums, self._squares = np.zeros(PIXELS), 0.0

    def add(self, shares: Floats) -> None:
        self.rounds += 1
        self._sums += shares
        self._squares += float(np.square(shares).sum())

    @property
    def map(self) -> Floats:
        """The share in each pixel, in NESTED order."""
        return self._sums / self.rounds

    @property
    def percent(self) -> float:
        return 100 * float(self.map.mean())

    @property
    def error_percent(self) -> float:
        scatter = max(self._squares - float(np.square(self._sums).sum()) / self.rounds, 0)
        return float(100 * _SIGMAS * np.sqrt(scatter / (self.rounds - 1) / self.rounds) / PIXELS)


@dataclass(frozen=True)
class SurveyCoverage:
    """The sky that one survey covers.

    `field_percent` is for each footprint, and `gain_percent` for each exposure. `last_gain` is the
    last exposure to add a channel at one point of each pixel, or −1.
    """

    voxels: Estimate
    field_percent: Floats
    gain_percent: Floats
    last_gain: Ints


@lru_cache(maxsize=_LEAST_ROUNDS)
def _sample(seed: int, number: int) -> Floats:
    """The points of one round, which every survey shares. Do not change the array."""
    random = np.random.Generator(np.random.PCG64(seed).advance(2 * PIXELS * number))
    dx, dy = random.random((2, PIXELS))
    return np.stack(healpix_to_xyz(np.arange(PIXELS), NSIDE, dx, dy, "nested"), axis=-1)


def spectrum_days_map(
    axes: Floats, start_s: Floats, plane: FocalPlane, among: Bools | slice = slice(None)
) -> Floats:
    """At one point of each pixel, the days that its quickest whole spectrum took, or infinity.

    Only the pixels `among` these are looked at, since the others are known to have none.
    """
    found, days = np.full(PIXELS, np.inf), (start_s - start_s[:1]) / DAY_S
    found[among] = spectrum_days(_sample(0, 0)[among], axes, days, plane)
    return found


def pair_coverage(
    axes: tuple[Floats, Floats], plane: FocalPlane, seed: int = 0
) -> tuple[list[SurveyCoverage], Estimate]:
    """Coverage by each of two surveys, and of half channels by both together."""
    voxels, halves = (Estimate(), Estimate()), Estimate()
    fields = footprint_count(plane)
    by_field = np.zeros((2, fields))
    gains = [np.zeros(len(one)) for one in axes]
    last_gain = np.full((2, PIXELS), -1, np.int32)
    footprints = fields * plane.channels
    while halves.rounds < _LEAST_ROUNDS or any(
        one.error_percent > MAX_ERROR_PERCENT for one in (*voxels, halves)
    ):
        points = _sample(seed, halves.rounds)
        either = np.zeros((PIXELS, fields), np.uint64)
        for survey in range(2):
            if not len(axes[survey]):
                voxels[survey].add(np.zeros(PIXELS))
                continue
            masks, gained, last_gain[survey] = seen_by(points, axes[survey], plane)
            channels = np.bitwise_count((masks | masks >> np.uint64(1)) & _LOWER_HALVES)
            voxels[survey].add(channels.sum(axis=1) / footprints)
            by_field[survey] += channels.mean(axis=0) / plane.channels
            gains[survey] += gained / (PIXELS * footprints)
            either |= masks
        halves.add(np.bitwise_count(either).sum(axis=1) / (2 * footprints))
    percent = 100 / halves.rounds
    gains = [gain * percent for gain in gains]
    return list(map(SurveyCoverage, voxels, by_field * percent, gains, last_gain)), halves
