"""Directions at any instant, interpolated between exact ones."""

import numpy as np

from sps_common.arrays import Bools, Floats
from sps_common.model.jobs import SkySource
from sps_verify.limits import Directions
from sps_verify.timeline import subdivide

# The orbit turns 1.2° in a step. A chord of that arc is off in direction by under 0.0001°.
GRID_STEP_S = 20.0


class SkyGrid:
    """The sky around the instants `times_s`, and for a while before and after each."""

    def __init__(
        self, sky: SkySource, times_s: Floats, before_s: float = 0, after_s: float = 0
    ) -> None:
        ordered_s = np.sort(times_s)
        breaks = np.flatnonzero(np.diff(ordered_s) > before_s + after_s + GRID_STEP_S)
        starts_s = ordered_s[np.append(0, breaks + 1)] - before_s
        lengths_s = ordered_s[np.append(breaks, -1)] + after_s - starts_s
        span, share = subdivide(np.maximum(np.ceil(lengths_s / GRID_STEP_S), 1).astype(np.int64))
        self._times_s = starts_s[span] + lengths_s[span] * share
        self._is_step: Bools = (np.diff(span) == 0) & (np.diff(self._times_s) > 0)
        seen = sky(self._times_s)
        vectors = (seen.sun_km, seen.position_km, seen.moon_km, seen.velocity_km_s)
        self._directions = _unit(np.stack([vector.T for vector in vectors]))

    def at(self, times_s: Floats) -> Directions:
        """Instants beyond the grid get the direction at its edge."""
        place = np.interp(times_s, self._times_s, np.arange(len(self._times_s)))
        before = np.minimum(place.astype(np.int64), len(self._times_s) - 2)
        blended = self._directions.take(before, 2)
        blended += (self._directions.take(before + 1, 2) - blended) * (place - before)
        return Directions._make(_unit(blended))

    def top_rate_deg_s(self, toward: str) -> float:
        """The fastest that one of the directions moves."""
        moves = np.diff(self._directions[Directions._fields.index(toward)])[:, self._is_step]
        rates = np.linalg.norm(moves, axis=0) / np.diff(self._times_s)[self._is_step]
        return float(np.degrees(rates.max(initial=0)))


def _unit(vectors: Floats) -> Floats:
    """Vectors (k, 3, n) scaled to length one."""
    return np.asarray(vectors / np.sqrt(np.einsum("kin,kin->kn", vectors, vectors))[:, None])
