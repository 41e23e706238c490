"""Sources on the sky: fixed ones, and moving ones that an ephemeris gives."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import ArrayLike

from sps_common.arrays import Floats, unit
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.timescale import format_time

AU_KM = 149_597_870.7
MAX_POSITIONS = 5000
_LONGEST_STEP_DEG = 10.0
_STENCIL = 4

RightAscension = Annotated[float, Meta(ge=-360, le=360)]
Declination = Annotated[float, Meta(ge=-90, le=90)]
Distance = Annotated[float, Meta(ge=10_000, le=1e15)]


class Position(Struct, frozen=True, array_like=True, gc=False):
    """A moving source as seen from the Earth's centre: astrometric ICRS, and its distance."""

    time_s: float
    ra_deg: RightAscension
    dec_deg: Declination
    distance_km: Distance | None = None


def ecliptic_directions(ra_deg: ArrayLike, dec_deg: ArrayLike) -> Floats:
    """Ecliptic unit vectors (..., 3) of ICRS positions."""
    ra, dec = np.radians(np.asarray(ra_deg, float)), np.radians(np.asarray(dec_deg, float))
    icrf = np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)
    return icrf_to_ecliptic(icrf)


class Track:
    """A source's direction at any time. One position is a fixed source, whatever its time.

    Between positions it follows a cubic, and beyond them it stays at the nearest.
    """

    def __init__(self, positions: Sequence[Position]) -> None:
        rows = [(one.time_s, one.ra_deg, one.dec_deg, one.distance_km) for one in positions]
        self.times_s, ra_deg, dec_deg, distance_km = np.array(rows, float).T
        self.has_distance = bool(np.isfinite(distance_km).all())
        self.least_distance_km = float(distance_km.min()) if self.has_distance else np.inf
        self._directions = ecliptic_directions(ra_deg, dec_deg)
        self._vectors = self._directions * (distance_km[:, None] if self.has_distance else 1.0)

    def directions(self, times_s: Floats, observer_km: Floats | None = None) -> Floats:
        """Ecliptic unit vectors (n, 3). `observer_km` is geocentric and ecliptic, for parallax."""
        count = min(_STENCIL, len(self.times_s))
        times_s = np.clip(times_s, self.times_s[0], self.times_s[-1])
        first = np.searchsorted(self.times_s, times_s) - count // 2
        first = np.clip(first, 0, len(self.times_s) - count)
        vectors = np.zeros((len(times_s), 3))
        for node in range(count):
            weight, own_s = np.ones(len(times_s)), self.times_s[first + node]
            for other_s in (self.times_s[first + n] for n in range(count) if n != node):
                weight *= (times_s - other_s) / (own_s - other_s)
            vectors += weight[:, None] * self._vectors[first + node]
        return unit(
            vectors - observer_km if self.has_distance and observer_km is not None else vectors
        )

    def fault(self) -> tuple[int, str] | None:
        """The first position that makes this no ephemeris, and why."""
        if len(self.times_s) < 2:
            return 0, "an ephemeris needs two positions or more"
        cosines = np.einsum("ij,ij->i", self._directions[1:], self._directions[:-1])
        is_far = cosines < np.cos(np.radians(_LONGEST_STEP_DEG))
        for is_bad, cause in (
            (np.diff(self.times_s) <= 0, "is not later than the one before"),
            (is_far, f"is over {_LONGEST_STEP_DEG:g}° from the one before"),
        ):
            if is_bad.any():
                row = int(is_bad.argmax()) + 1
                return row, f"the position at {format_time(self.times_s[row])} {cause}"
        return None


def covering(positions: Sequence[Position], start_s: float, end_s: float) -> tuple[Position, ...]:
    """The positions that a span needs, thinned to `MAX_POSITIONS`."""
    first, last = np.searchsorted([one.time_s for one in positions], [start_s, end_s]).tolist()
    rows = np.arange(max(first - _STENCIL // 2, 0), min(last + _STENCIL // 2, len(positions)))
    kept = rows[np.linspace(0, len(rows) - 1, min(len(rows), MAX_POSITIONS)).round().astype(int)]
    return tuple(positions[row] for row in kept)
