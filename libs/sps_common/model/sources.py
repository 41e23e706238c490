"""Sources on the sky: fixed ones, and moving ones that an ephemeris gives."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import ArrayLike

from sps_common.arrays import Bools, Floats, Ints, unit
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.errors import InputError

AU_KM = 149_597_870.7
MAX_POSITIONS = 5000
_LONGEST_STEP_DEG = 10.0
_STENCIL = 4
_THINNED_DEG = 1 / 3600, 30 / 3600  # how far thinning may move a source: at best, and at most
_HOLE_STEPS, _HOLE_NEIGHBOURS = 5, 5
_LEAST_HOLE_S, _LEAST_HOLE_DEG = 2 * DAY_S, 1.0
_SLACK_S = 1.0  # by which a window may pass an end of its ephemeris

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


def apart_deg(first: Floats, second: Floats) -> Floats:
    """The angles (n,) between two sets of vectors (n, 3)."""
    chords = np.linalg.norm(unit(first) - unit(second), axis=-1)
    return np.asarray(np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))))


class Track:
    """A source's direction at any time. One position is a fixed source, whatever its time.

    `gaps` are the indices of the positions that follow a gap, and `spans_s` (n, 2) are the spans
    between the gaps. Inside a span the source follows a cubic through that span's positions, and
    outside it stays at the nearest. `notes` are sentences on what else limits the ephemeris.
    """

    def __init__(
        self, positions: Sequence[Position], gaps: Sequence[int] = (), notes: Sequence[str] = ()
    ) -> None:
        self.positions, self.notes = positions, tuple(notes)
        rows = [(one.time_s, one.ra_deg, one.dec_deg, one.distance_km) for one in positions]
        self.times_s, ra_deg, dec_deg, distance_km = np.array(rows, float).T
        self.has_distance = bool(np.isfinite(distance_km).all())
        self.least_distance_km = float(distance_km.min()) if self.has_distance else np.inf
        self._directions = ecliptic_directions(ra_deg, dec_deg)
        self._vectors = self._directions * (distance_km[:, None] if self.has_distance else 1.0)
        edges = np.array([0, *sorted(set(gaps)), len(rows)])
        self._firsts, self._stops = edges[:-1], edges[1:]
        self.spans_s: Floats = self.times_s[np.stack([self._firsts, self._stops - 1], axis=1)]

    def directions(self, times_s: Floats, observer_km: Floats | None = None) -> Floats:
        """Ecliptic unit vectors (n, 3). `observer_km` is geocentric and ecliptic, for parallax."""
        vectors = self._interpolated(times_s)
        return unit(
            vectors - observer_km if self.has_distance and observer_km is not None else vectors
        )

    def distances_km(self, times_s: Floats) -> Floats:
        """Distances from the Earth's centre, which are infinite where the ephemeris gives none."""
        distances_km = np.linalg.norm(self._interpolated(times_s), axis=1)
        return np.where(self.has_distance & self.covers(times_s), distances_km, np.inf)

    def covers(self, times_s: Floats) -> Bools:
        """Whether each time lies in a span. A fixed source covers them all."""
        first_s, last_s = self.spans_s[self._nearest_span(times_s)].T
        return np.asarray((first_s <= times_s) & (times_s <= last_s) | (len(self.times_s) == 1))

    def sample_times(self, from_s: float, to_s: float, step_deg: float, longest_s: float) -> Floats:
        """Times in order that cover the spans from `from_s` to `to_s`, with each span's ends.

        Within a span they are at most `longest_s` apart, and the direction from the Earth's centre
        moves by at most `step_deg` from one to the next.
        """
        parts = [np.empty(0)]
        for first_s, last_s in self.spans_s.tolist():
            if (first_s := max(first_s, from_s)) <= (last_s := min(last_s, to_s)):
                parts.append(self._samples(first_s, last_s, step_deg, longest_s))
        return np.concatenate(parts)

    def steps_deg(self) -> Floats:
        """How far the source moves from each position to the next, or 0 across a gap."""
        steps_deg = apart_deg(self._directions[1:], self._directions[:-1])
        steps_deg[self._firsts[1:] - 1] = 0
        return steps_deg

    def doubts_deg(self) -> Floats:
        """An estimate of the error midway from each position to the next, or 0 across a gap.

        It is the change that the last of up to five positions makes. Two positions give none.
        """
        middles_s = (self.times_s[1:] + self.times_s[:-1]) / 2
        sizes = (self._stops - self._firsts)[self._nearest_span(middles_s)]
        most = np.clip(sizes, 3, _STENCIL + 1)
        return apart_deg(*(self._interpolated(middles_s, one) for one in (most, most - 1)))

    def holes(self) -> list[int]:
        """The positions that follow a step far longer than the steps on both sides of it.

        A step that is repeated is no hole, nor is a short one in which the source hardly moves.
        """
        steps_s = np.diff(self.times_s)
        is_long = (steps_s > _LEAST_HOLE_S) | (self.steps_deg() > _LEAST_HOLE_DEG)
        found = []
        for step in np.flatnonzero(is_long & (steps_s > _HOLE_STEPS * steps_s.min(initial=np.inf))):
            sides = steps_s[:step][-_HOLE_NEIGHBOURS:], steps_s[step + 1 :][:_HOLE_NEIGHBOURS]
            usual_s = max(sorted(one)[(len(one) - 1) // 2] for one in sides if len(one))
            beside_s = np.concatenate([sides[0][-1:], sides[1][:1]])
            is_regular = np.isclose(beside_s, steps_s[step], rtol=1e-3).any()
            if steps_s[step] > _HOLE_STEPS * usual_s and not is_regular:
                found.append(int(step) + 1)
        return found

    def fault(self) -> tuple[int, str] | None:
        """The first position that makes this no ephemeris, and why."""
        if len(self.times_s) < 2:
            return 0, "an ephemeris needs two positions or more"
        is_far = self.steps_deg() > _LONGEST_STEP_DEG
        for is_bad, cause in (
            (np.diff(self.times_s) <= 0, "is not later than the one before"),
            (is_far, f"is over {_LONGEST_STEP_DEG:g}° from the one before"),
        ):
            if is_bad.any():
                row = int(is_bad.argmax()) + 1
                return row, f"the position at {format_time(self.times_s[row])} {cause}"
        return None

    def gap_fault(self, start_s: float, end_s: float) -> str | None:
        """Why a window cannot be used, if a gap lies in it."""
        for from_s, to_s in self.spans_s.ravel()[1:-1].reshape(-1, 2).tolist():
            if from_s < end_s - _SLACK_S and start_s + _SLACK_S < to_s:
                gap = f"{format_time(from_s)[:19]}Z to {format_time(to_s)[:19]}Z"
                return f"the ephemeris has a gap from {gap}; keep the window to one side of it"
        return None

    def _nearest_span(self, times_s: Floats) -> Ints:
        return np.searchsorted((self.spans_s[1:, 0] + self.spans_s[:-1, 1]) / 2, times_s)

    def _interpolated(self, times_s: Floats, most: Ints | int = _STENCIL) -> Floats:
        """Vectors (n, 3) on the polynomial through the `most` nearest positions of a span."""
        span = self._nearest_span(times_s)
        times_s = np.clip(times_s, *self.spans_s[span].T)
        counts = np.minimum(most, (self._stops - self._firsts)[span])
        firsts = np.searchsorted(self.times_s, times_s) - counts // 2
        firsts = np.clip(firsts, self._firsts[span], self._stops[span] - counts)
        vectors = np.zeros((len(times_s), 3))
        for count in np.flatnonzero(np.bincount(counts)).tolist():
            rows = counts == count
            first, at_s, total = firsts[rows], times_s[rows], np.zeros((rows.sum(), 3))
            for node in range(count):
                weight, own_s = np.ones(len(at_s)), self.times_s[first + node]
                for other_s in (self.times_s[first + n] for n in range(count) if n != node):
                    weight *= (at_s - other_s) / (own_s - other_s)
                total += weight[:, None] * self._vectors[first + node]
            vectors[rows] = total
        return vectors

    def _samples(self, from_s: float, to_s: float, step_deg: float, longest_s: float) -> Floats:
        """The sample times in a part of one span."""

        def shares(times_s: Floats) -> Floats:
            """How much of the allowed step lies between each time and the next."""
            vectors = self._interpolated(times_s)
            moved_deg = apart_deg(vectors[1:], vectors[:-1])
            return np.maximum(moved_deg / step_deg, np.diff(times_s) / longest_s)

        inside = (from_s < self.times_s) & (self.times_s < to_s)
        rows_s = np.concatenate([[from_s], self.times_s[inside], [to_s]])
        fine_s = np.interp(np.arange(4 * len(rows_s) - 3) / 4, np.arange(len(rows_s)), rows_s)
        total = np.concatenate([[0], np.cumsum(shares(fine_s))])
        # A little to spare, since the speed varies between the fine times.
        marks = np.linspace(0, total[-1], math.ceil(1.02 * total[-1]) + 1)
        times_s = np.unique([from_s, *np.interp(marks[1:-1], total, fine_s), to_s])
        while (is_long := (shares(times_s) > 1) & (np.diff(times_s) > 1e-3)).any():
            times_s = np.union1d(times_s, (times_s[1:] + times_s[:-1])[is_long] / 2)
        return times_s


def covering(positions: Sequence[Position], start_s: float, end_s: float) -> tuple[Position, ...]:
    """The positions that a span needs, thinned to `MAX_POSITIONS`.

    Where even thinning would move the source by over 1″, more are kept. If they are then too many,
    as in a table with few decimals, it allows 30″. Past that it raises `InputError`.
    """
    first, last = np.searchsorted([one.time_s for one in positions], [start_s, end_s]).tolist()
    needed = positions[max(first - _STENCIL // 2, 0) : last + _STENCIL // 2]
    if len(needed) <= MAX_POSITIONS:
        return tuple(needed)
    whole = Track(needed)
    truth = whole.directions(whole.times_s)
    for most_deg, count in product(_THINNED_DEG, (MAX_POSITIONS, MAX_POSITIONS // 10)):
        kept = np.linspace(0, len(needed) - 1, count).round().astype(int)
        while len(kept) <= MAX_POSITIONS:
            thinned = Track([needed[row] for row in kept])
            is_off = apart_deg(thinned.directions(whole.times_s), truth) > most_deg
            is_long = thinned.steps_deg() > _LONGEST_STEP_DEG
            is_long[np.searchsorted(kept, np.flatnonzero(is_off)) - 1] = True
            if not (is_long := is_long & (np.diff(kept) > 1)).any():
                return tuple(thinned.positions)
            kept = np.union1d(kept, (kept[1:] + kept[:-1])[is_long] // 2)
    raise InputError(
        f"following the source through this window takes over {MAX_POSITIONS:,} positions; "
        "shorten the window"
    )
