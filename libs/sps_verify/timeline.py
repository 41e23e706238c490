"""The attitude at every instant, as segments of constant turn rate, and its samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import axes_from_quats, icrf_quats, turn_deg
from sps_common.files.plan_file import TIME_TOLERANCE_S

PHASES = ("slew", "settling", "small step", "hold", "tracking", "exposure")
SLEW, SETTLING, SMALL_STEP, HOLD, TRACKING, EXPOSURE = range(len(PHASES))

# Between samples a direction moves at most 0.25° with the body and 0.31° with the orbit. An
# extreme between two samples is then missed by less than 0.001°, for every limit.
SAMPLE_STEP_S = 5.0
SAMPLE_TURN_DEG = 0.25
_BLOCK_SAMPLES = 24_000


class Segments(NamedTuple):
    """Spans (n,) in time order, each with the ecliptic attitudes (n, 4) at its ends."""

    start_s: Floats
    end_s: Floats
    first: Floats
    last: Floats
    phase: Ints


class Samples(NamedTuple):
    """Instants (n,) with the LOS axes (3, n) in ICRF. Both ends of each segment are among them.

    `after_gap` marks a sample before which the attitude is not known.
    """

    times_s: Floats
    phase: Ints
    after_gap: Bools
    x: Floats
    y: Floats
    z: Floats

    def take(self, indices: Ints) -> "Samples":
        return Samples._make(column[..., indices] for column in self)


def subdivide(steps: Ints) -> tuple[Ints, Floats]:
    """Split spans into `steps` equal parts: each point's span, and how far along it lies."""
    span = np.repeat(np.arange(len(steps)), steps + 1)
    firsts = np.cumsum(steps + 1) - (steps + 1)
    return span, (np.arange(len(span)) - firsts[span]) / steps[span]


def sample(segments: Segments, known_until_s: float) -> Iterator[Samples]:
    """Samples in blocks of bounded size. Earlier segments ended at `known_until_s`."""
    start_s, end_s = segments.start_s, segments.end_s
    angle_deg = turn_deg(segments.first, segments.last)
    needed = np.maximum((end_s - start_s) / SAMPLE_STEP_S, angle_deg / SAMPLE_TURN_DEG)
    steps = np.maximum(np.ceil(needed), 1).astype(np.int64)
    after_gap = np.abs(start_s - np.append(known_until_s, end_s[:-1])) > TIME_TOLERANCE_S
    first, last = icrf_quats(segments.first), icrf_quats(segments.last)
    last = np.where((first * last).sum(axis=1, keepdims=True) < 0, -last, last)  # the short way
    # The arc from first to last is first·cos + across·sin.
    half_rad = np.radians(angle_deg) / 2
    across = (last - first * np.cos(half_rad)[:, None]) / np.sin(half_rad).clip(1e-9)[:, None]
    first, across = np.ascontiguousarray(first.T), np.ascontiguousarray(across.T)

    block = np.cumsum(steps + 1) // _BLOCK_SAMPLES
    for number in np.unique(block):
        low, high = np.searchsorted(block, [number, number + 1])
        span, share = subdivide(steps[low:high])
        span += low
        arc_rad = half_rad[span] * share
        quats = first.take(span, 1) * np.cos(arc_rad) + across.take(span, 1) * np.sin(arc_rad)
        x, y, z = axes_from_quats(quats.T).T
        times_s = start_s[span] + (end_s - start_s)[span] * share
        yield Samples(times_s, segments.phase[span], after_gap[span] & (share == 0), x, y, z)
