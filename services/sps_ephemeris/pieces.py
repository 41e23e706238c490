"""An orbit made of separate pieces, and such pieces from a table of states."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.errors import InputError
from sps_ephemeris.low_orbit import LARGEST_JUMP_KM, LONGEST_STEP_S, Arcs, first_fault
from sps_ephemeris.orbit import Orbit
from sps_ephemeris.spans import SLACK_S, Hole, span_text

NOT_AN_ORBIT = "its positions and velocities do not follow the Earth's gravity"


class Piece(NamedTuple):
    """A span, and the ICRF states (n, 6) for times in it."""

    start_s: float
    end_s: float
    states: Callable[[Floats], Floats]


class PiecewiseOrbit(Orbit):
    """An orbit made of separate pieces.

    Nothing is interpolated between pieces. Where they overlap, the later in the file wins.
    """

    def __init__(
        self,
        name: str,
        pieces: Sequence[Piece],
        holes: Sequence[Hole],
        epochs_s: Sequence[float] = (),
    ) -> None:
        if holes and not pieces:
            raise InputError(holes[0].cause, name, holes[0].line)
        super().__init__(name, [piece[:2] for piece in pieces], holes=holes, epochs_s=epochs_s)
        self._pieces = pieces
        self._starts_s, self._ends_s = np.array([piece[:2] for piece in pieces]).T

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        self.check_times(times_s)
        states, rows = np.empty((len(times_s), 6)), np.arange(len(times_s))
        first_s, last_s = times_s.min(initial=np.inf), times_s.max(initial=-np.inf)
        for slack_s in (0.0, SLACK_S):
            starts_s, ends_s = self._starts_s - slack_s, self._ends_s + slack_s
            for number in np.flatnonzero((starts_s <= last_s) & (ends_s >= first_s))[::-1]:
                within = (times_s[rows] >= starts_s[number]) & (times_s[rows] <= ends_s[number])
                if within.any():
                    states[rows[within]] = self._pieces[number].states(times_s[rows[within]])
                    rows = rows[~within]
        return states[:, :3], states[:, 3:]


class SampledStates(NamedTuple):
    """A segment of a file: ICRF states (n, 6), their lines, and the span that may be used."""

    times_s: Floats
    states: Floats
    lines: Ints
    usable_s: tuple[float, float] = (-np.inf, np.inf)


def too_coarse(start_s: float, end_s: float, limit_s: float, line: int | None = None) -> Hole:
    cause = (
        f"the samples at {span_text(start_s, end_s)} are {end_s - start_s:,.0f} s apart: "
        f"a gap, or too coarse a sampling (the limit is {limit_s:.0f} s)"
    )
    return Hole(start_s, end_s, cause, line)


def _checked(samples: SampledStates, name: str) -> SampledStates:
    """The samples without exact repeats, once they are known to be of a low orbit."""
    times_s, states, lines, usable_s = samples
    if fault := first_fault(states):
        raise InputError(fault[1], name, int(lines[fault[0]]))
    repeat = (np.diff(times_s) == 0) & (states[1:] == states[:-1]).all(axis=1)
    if (backward := (np.diff(times_s) <= 0) & ~repeat).any():
        line = int(lines[backward.argmax() + 1])
        raise InputError("this state's time is not after the one before", name, line)
    keep = np.concatenate([[True], ~repeat])
    if keep.sum() < 2:
        raise InputError("a single state is not enough to follow an orbit", name, int(lines[0]))
    return SampledStates(times_s[keep], states[keep], lines[keep], usable_s)


def sampled_orbit(name: str, segments: Sequence[SampledStates]) -> PiecewiseOrbit:
    """Interpolate within each segment, leaving out steps that are too long or that jump."""
    pieces, holes = [], []
    for times_s, states, lines, (from_s, until_s) in (_checked(s, name) for s in segments):
        arcs = Arcs(times_s, states)
        if not arcs.follows_gravity():
            raise InputError(f"{NOT_AN_ORBIT}; check its frame and units", name, int(lines[0]))
        coarse, jumps_km = np.diff(times_s) > LONGEST_STEP_S + SLACK_S, arcs.jumps_km()
        breaks = np.flatnonzero(coarse | (jumps_km > LARGEST_JUMP_KM)).tolist()
        for step in breaks:
            start_s, end_s, line = times_s[step], times_s[step + 1], int(lines[step + 1])
            if coarse[step]:
                holes.append(too_coarse(start_s, end_s, LONGEST_STEP_S, line))
            else:
                cause = (
                    f"this state is about {jumps_km[step]:,.0f} km off the orbit of the one before"
                )
                holes.append(Hole(start_s, end_s, cause, line))
        for before, last in pairwise([-1, *breaks, len(times_s) - 1]):
            start_s, end_s = max(times_s[before + 1], from_s), min(times_s[last], until_s)
            if start_s < end_s:
                run = slice(before + 1, last + 1)
                pieces.append(Piece(start_s, end_s, Arcs(times_s[run], states[run]).states))
    for earlier, later in pairwise(sorted(segments, key=lambda segment: segment.times_s[0])):
        start_s = min(earlier.times_s[-1], earlier.usable_s[1])
        end_s = max(later.times_s[0], later.usable_s[0])
        if start_s < end_s:
            cause = f"there is a gap between two segments, from {span_text(start_s, end_s)}"
            holes.append(Hole(start_s, end_s, cause, int(later.lines[0])))
    return PiecewiseOrbit(name, pieces, holes)
