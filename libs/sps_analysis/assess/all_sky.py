"""Voxel completeness of a pair of surveys, by stratified sampling of the sky.

Each round draws one random point in every HEALPix pixel. The scatter between rounds within each
pixel gives an unbiased variance, and rounds are added until the error is small enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sps_analysis.assess.fields import footprint_count, shape_of
from sps_analysis.assess.healpix import pixels_near, vectors_in
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import Z
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import FocalPlane

NSIDE = 128
PIXELS = 12 * NSIDE**2
MAX_ERROR_PERCENT = 0.01
_SIGMAS = 1.96  # errors are the half-width of a 95% interval
_LEAST_ROUNDS, _MOST_ROUNDS_AT_ONCE = 2, 8
_FEW_EXPOSURES = 5000  # up to this, it pays to leave out the sky that none of them reaches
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
    last exposure to add a channel at one point of each pixel, or −1. `spectrum_days` is what
    `spectrum_days_map` gives, taking all exposures as simultaneous if no times were given.
    """

    voxels: Estimate
    field_percent: Floats
    gain_percent: Floats
    last_gain: Ints
    spectrum_days: Floats = field(default_factory=lambda: np.full(PIXELS, np.inf))


@lru_cache(maxsize=_LEAST_ROUNDS)
def _sample(seed: int, number: int) -> Floats:
    """The points of one round, which every survey shares. Do not change the array."""
    random = np.random.Generator(np.random.PCG64(seed).advance(2 * PIXELS * number))
    return vectors_in(np.arange(PIXELS), NSIDE, *random.random((2, PIXELS)))


def _days(start_s: Floats) -> Floats:
    return (start_s - start_s[:1]) / DAY_S


def spectrum_days_map(
    axes: Floats, start_s: Floats, plane: FocalPlane, among: Bools | slice = slice(None)
) -> Floats:
    """At one point of each pixel, the days that its quickest whole spectrum took, or infinity.

    Only the pixels `among` these are looked at, since the others are known to have none.
    """
    from sps_analysis.assess.footprints import spectrum_days

    found = np.full(PIXELS, np.inf)
    found[among] = spectrum_days(_sample(0, 0)[among], axes, _days(start_s), plane)
    return found


def pair_coverage(
    axes: tuple[Floats, Floats],
    plane: FocalPlane,
    seed: int = 0,
    start_s: tuple[Floats, Floats] | None = None,
) -> tuple[list[SurveyCoverage], Estimate]:
    """Coverage by each of two surveys, and of half channels by both together."""
    from sps_analysis.assess.footprints import seen_and_spans

    voxels, halves = (Estimate(), Estimate()), Estimate()
    fields = footprint_count(plane)
    footprints, by_field = fields * plane.channels, np.zeros((2, fields))
    gains = [np.zeros(len(one)) for one in axes]
    last_gain, days_taken = np.full((2, PIXELS), -1, np.int32), np.full((2, PIXELS), np.inf)
    days = map(_days, start_s or [np.zeros(len(one)) for one in axes])
    exposures = list(zip(axes, days, strict=True))
    pixels = _in_reach(axes, plane)
    while rounds := _next_rounds((*voxels, halves)):
        # Rounds are done together, with a pixel's points side by side.
        points = np.stack([_sample(seed, halves.rounds + n)[pixels] for n in range(rounds)], 1)
        timed = np.zeros((len(points), rounds), bool)
        timed[:, 0] = is_first = not halves.rounds
        either = np.zeros((timed.size, fields), np.uint64)
        found = seen_and_spans(points.reshape(-1, 3), exposures, timed.ravel(), plane)
        for survey, ((masks, gained, last), spans) in enumerate(found):
            either |= masks
            masks |= masks >> np.uint64(1)
            channels = np.bitwise_count(np.bitwise_and(masks, _LOWER_HALVES, out=masks))
            _add(voxels[survey], pixels, _by_point(channels).reshape(-1, rounds) / footprints)
            by_field[survey] += [one.sum() / (PIXELS * plane.channels) for one in channels.T]
            gains[survey] += gained / (PIXELS * footprints)
            if is_first:
                last_gain[survey, pixels] = last[::rounds]
                days_taken[survey, pixels] = spans[::rounds]
        seen = _by_point(np.bitwise_count(either)).reshape(-1, rounds)
        _add(halves, pixels, seen / (2 * footprints))
    percent = 100 / halves.rounds
    gains = [gain * percent for gain in gains]
    surveys = map(SurveyCoverage, voxels, by_field * percent, gains, last_gain, days_taken)
    return list(surveys), halves


def _in_reach(axes: Sequence[Floats], plane: FocalPlane) -> Ints | slice:
    """Pixels beyond which these exposures see nothing."""
    if not 0 < sum(map(len, axes)) <= _FEW_EXPOSURES:
        return slice(None)
    shape, boresights = shape_of(plane), np.concatenate(axes)[..., Z]
    return pixels_near(boresights, shape.spacing + shape.radius, NSIDE)


def _next_rounds(estimates: Sequence[Estimate]) -> int:
    """How many more rounds are sure to be needed. The variance falls as their number grows."""
    if not (done := estimates[0].rounds):
        return _LEAST_ROUNDS
    excess = max(one.error_percent for one in estimates) / MAX_ERROR_PERCENT
    more = math.ceil(0.95 * done * excess**2) - done  # the error is itself known to 1% or so
    return min(max(more, 1), _MOST_ROUNDS_AT_ONCE) if excess > 1 else 0


def _by_point(counts: NDArray[np.uint8]) -> Ints:
    """The sums of the rows. NumPy is slow to sum along so short an axis."""
    return sum(counts.T, np.zeros(len(counts), np.int32))


def _add(estimate: Estimate, pixels: Ints | slice, shares: Floats) -> None:
    """Add some rounds, with these shares (pixels, rounds) and none elsewhere."""
    whole = np.zeros(PIXELS)
    for one in shares.T:
        whole[pixels] = one
        estimate.add(whole)
