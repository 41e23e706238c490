"""Which channel of which exposure sees a point on the sky. Exact, for any attitude.

The loops along a run of points have no branches, so the processor takes several points at once.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from sps_analysis.assess.fields import FIELD_COUNT, Detector, Field, Shape, fields_of, shape_of
from sps_analysis.assess.grid import (
    BANDS,
    FINE_BANDS,
    Zone,
    find_runs,
    in_zones,
    indexed,
    may_reach,
    strides,
    zone_of,
)
from sps_common.arrays import Bools, Floats, Ints
from sps_common.jit import Records, fused, inlined, kernel, records, use_wide_vectors
from sps_common.model.config import FocalPlane

_MISSED = 63  # in place of a half channel, of which there are 62 at most
_LEAST_COSINE = 0.7  # to the boresight. No field is that far out, and the series fail there.
_ZONES = 16  # the most that share the work of a survey
_ZONE_POINTS = 3000  # whose counts fit in the processor's cache. A power of two would crowd it.

Masks = NDArray[np.uint64]


class Seen(NamedTuple):
    """What a run of exposures saw of some points.

    Bit `h` of `masks[point, footprint]` is set if half `h % 2` of channel `h // 2` saw the point.
    `gained` counts, for each exposure, the (point, channel) pairs that it was first to see.
    `last_gain` is, for each point, the last exposure to add a channel, or −1.
    """

    masks: Masks
    gained: Ints
    last_gain: Ints


class Depth(NamedTuple):
    """The complete spectra at some points: the least count of hits among the channels.

    `squares` is their sum of squares after each batch of exposures. `most_channels` is the most
    that any one point has.
    """

    spectra: Ints
    squares: Ints
    most_channels: int


class _Timed(NamedTuple):
    """The points of a zone whose history is followed, with the count `before` each row.

    Each has its row. `latest` (points, channels) is the last exposure to see each, or −1.
    """

    before: Ints
    rows: Ints
    latest: Ints
    history: "Records[_History]"


class _History:
    """What a point has had: how many channels, and the exposures that bound its spectrum."""

    channels: int
    oldest: int
    last_gain: int
    span_days: float


def seen_by(points: Floats, axes: Floats, plane: FocalPlane) -> Seen:
    """What exposures with these axes (m, 3, 3) see of the unit vectors `points` (n, 3)."""
    timed = np.ones(len(points), bool)
    return next(seen_and_spans(points, [(axes, np.zeros(len(axes)))], timed, plane))[0]


def spectrum_days(points: Floats, axes: Floats, days: Floats, plane: FocalPlane) -> Floats:
    """For each point, the shortest span in which every channel saw it, or infinity.

    The exposures with these axes were taken on `days`, which rise from 0.
    """
    return next(seen_and_spans(points, [(axes, days)], np.ones(len(points), bool), plane))[1]


def seen_and_spans(
    points: Floats, surveys: Iterable[tuple[Floats, Floats]], timed: Bools, plane: FocalPlane
) -> Iterator[tuple[Seen, Floats]]:
    """What `seen_by` and `spectrum_days` give, in one pass, for each survey's axes and days.

    Only the `timed` points have a span and a `last_gain`.
    """
    (sky, order), shape = indexed(points, BANDS), shape_of(plane)
    size = max(-(-len(points) // _ZONES), _ZONE_POINTS)
    for axes, days in surveys:
        masks = np.zeros((len(points), len(shape.places)), np.uint64)
        seen = Seen(masks, np.zeros(len(axes), np.int64), np.full(len(points), -1, np.int32))
        spans = np.full(len(points), np.inf)
        exposures = np.ascontiguousarray(axes), np.ascontiguousarray(days, float)
        job = partial(_mark_zone, order, timed, *exposures, plane, seen, spans)
        for gained in in_zones(job, sky, size) if len(axes) else ():
            np.add(seen.gained, gained, out=seen.gained)
        yield seen, spans


def _mark_zone(
    order: Ints,
    timed: Bools,
    axes: Floats,
    days: Floats,
    plane: FocalPlane,
    seen: Seen,
    spans: Floats,
    zone: Zone,
) -> Ints:
    """Fill in a zone's points of `seen` and `spans`, and give what each exposure gained there."""
    shape = shape_of(plane)
    own, footprints = order[zone.start : zone.stop], len(shape.places)
    rows, misses = np.flatnonzero(timed[own]), np.uint64(1 << _MISSED)
    latest = np.full((len(rows), footprints * shape.channels), -1, np.int32)
    history = np.asarray(records(_History, len(rows)))
    history["last_gain"], history["span_days"] = -1, np.inf
    followed = _Timed(np.append(0, timed[own].cumsum()), rows, latest, cast(Any, history))
    masks = np.full((footprints, len(zone.halves)), misses)  # so that a miss is never new
    gained = np.zeros(len(axes), np.int64)
    _mark(zone, axes, days, shape, fields_of(plane), masks, gained, followed)
    seen.masks[own] = (masks[:, : len(own)] ^ misses).T
    seen.last_gain[own[rows]], spans[own[rows]] = history["last_gain"], history["span_days"]
    return gained


def hit_counts(points: Floats, batches: Iterable[Floats], plane: FocalPlane) -> Iterator[Ints]:
    """After each batch of axes, the hits so far on each point: (n, footprints, channels)."""
    (sky, order), shape = indexed(points, BANDS), shape_of(plane)
    zone, rows = zone_of(sky, 0, len(points)), np.argsort(order)
    counts = _no_counts(zone, shape)
    for axes in batches:
        _count(zone, np.ascontiguousarray(axes), shape, fields_of(plane), counts)
        yield counts[:, : plane.channels].transpose(2, 0, 1)[rows]


def depth_at(points: Floats, batches: Sequence[Floats], plane: FocalPlane) -> Depth:
    """The depth that batches of exposures' axes give. It is quickest for one small patch of sky."""
    # The grid fits a field best on its equator, so the sky is turned to put the patch there.
    turn = np.linalg.eigh(np.einsum("ni,nj->ij", points, points))[1][:, ::-1]
    turn[:, 2] *= np.sign(np.linalg.det(turn))
    batches = [np.ascontiguousarray(turn.T @ axes) for axes in batches]
    (sky, order), shape = indexed(points @ turn, FINE_BANDS), shape_of(plane)
    spectra = np.zeros(len(points), np.int32)

    def count(zone: Zone) -> tuple[list[int], int]:
        counts, squares = _no_counts(zone, shape), []
        for axes in batches:
            _count(zone, axes, shape, fields_of(plane), counts)
            least = counts[:, : plane.channels].min(axis=(0, 1))
            squares.append(int(np.square(least, dtype=np.int64).sum()))
        spectra[order[zone.start : zone.stop]] = least
        return squares, int(np.count_nonzero(counts[:, : plane.channels], axis=(0, 1)).max())

    squares, most_channels = np.zeros(len(batches), np.int64), 0
    for its_squares, its_most in in_zones(count, sky, _ZONE_POINTS):
        squares, most_channels = squares + its_squares, max(most_channels, its_most)
    return Depth(spectra, squares, most_channels)


def _no_counts(zone: Zone, shape: Shape) -> Ints:
    """Zeros by footprint, channel and row. The last channel takes the misses."""
    return np.zeros((len(shape.places), _MISSED // 2 + 1, zone.stop - zone.start), np.int32)


@fused
def _half_channel(asin: float, atan: float, on: Detector, shape: Shape) -> np.uint32:
    p = on.p_at_0 + asin * on.p_by_asin + atan * on.p_by_atan
    q = on.q_at_0 + asin * on.q_by_asin + atan * on.q_by_atan
    per_half, bend = 2 / shape.channel, shape.bow / (shape.bow_at * shape.bow_at)
    half = (q - bend * (p * p)) * per_half + shape.bow / 3 * per_half
    is_hit = (p * p < shape.edge * shape.edge) & (abs(q) < shape.end) & (abs(half) < shape.channels)
    return np.uint32(np.int32(half + shape.channels if is_hit else _MISSED))


@fused
def _look(zone: Zone, axes: Floats, field: Field, shape: Shape) -> int:
    """Fill `zone.runs` and their `zone.halves` for one field of an exposure, and count the runs."""
    use_wide_vectors()
    # The axis whose angle is an arcsine comes first.
    one, other = (1, 0) if shape.is_flown else (0, 1)
    xx, xy, xz = axes[0, one], axes[1, one], axes[2, one]
    yx, yy, yz = axes[0, other], axes[1, other], axes[2, other]
    zx, zy, zz = axes[0, 2], axes[1, 2], axes[2, 2]
    runs = find_runs(zone, axes, field)
    for run in range(runs):
        for row in strides(zone, run):
            a, b, c = zone.xyz[0, row], zone.xyz[1, row], zone.xyz[2, row]
            x, z = a * xx + b * xy + c * xz, a * zx + b * zy + c * zz
            t = (a * yx + b * yy + c * yz) / z if z > _LEAST_COSINE else 1.0
            # Series for asin and atan: within 1e-10 rad, or 0.4″ in the widest config.
            x2, t2 = x * x, t * t
            asin = x * (1 + x2 * (1 / 6 + x2 * (3 / 40 + x2 * (15 / 336))))
            atan = t * (1 - t2 * (1 / 3 - t2 * (1 / 5 - t2 * (1 / 7))))
            second = _half_channel(asin, atan, field.second_arm, shape) << np.uint32(8)
            zone.halves[row] = _half_channel(asin, atan, field.first_arm, shape) | second
    return runs


@kernel
def _mark(
    zone: Zone,
    axes: Floats,
    days: Floats,
    shape: Shape,
    fields: tuple[Field, ...],
    masks: Masks,
    gained: Ints,
    timed: _Timed,
) -> None:
    """Set the bits of `masks` (footprints, rows), count the gains and follow the timed points."""
    use_wide_vectors()
    for exposure in range(len(axes)):
        if not may_reach(zone, axes[exposure], shape):
            continue
        for field in range(FIELD_COUNT):
            runs = _look(zone, axes[exposure], fields[field], shape)
            for arm in range(len(masks) // FIELD_COUNT):
                footprint, byte, new = field + FIELD_COUNT * arm, np.uint64(8 * arm), 0
                its = masks[footprint]
                for run in range(runs):
                    for row in strides(zone, run):
                        half = np.uint64(zone.halves[row]) >> byte & np.uint64(63)
                        new += its[row] >> (half & np.uint64(62)) & np.uint64(3) == 0
                        its[row] |= np.uint64(1) << half
                gained[exposure] += new
                for run in range(runs if len(timed.rows) else 0):
                    _follow(zone, run, exposure, footprint, days, shape.channels, timed)


@inlined
def _follow(
    zone: Zone, run: int, exposure: int, footprint: int, days: Floats, channels: int, timed: _Timed
) -> None:
    """Add what one footprint saw of a run's timed points to their histories."""
    every, byte = timed.latest.shape[1], 8 * (footprint // FIELD_COUNT)
    first, stop = timed.before[zone.runs[run, 0]], timed.before[zone.runs[run, 1]]
    for point in range(np.uint64(first), np.uint64(stop)):
        half = int(zone.halves[np.uint64(timed.rows[point])]) >> byte & 63
        if half == _MISSED:
            continue
        channel = np.uint64(footprint * channels + (half >> 1))
        history, latest = timed.history[point], timed.latest[point]
        before, latest[channel] = latest[channel], exposure
        if before < 0:
            history.channels, history.last_gain = history.channels + 1, exposure
        if history.channels == every and before <= history.oldest:  # or the span has only grown
            oldest = latest[0]
            for other in range(every):
                oldest = min(oldest, latest[other])
            history.oldest = oldest
            history.span_days = min(history.span_days, days[exposure] - days[oldest])


@kernel
def _count(zone: Zone, axes: Floats, shape: Shape, fields: tuple[Field, ...], counts: Ints) -> None:
    use_wide_vectors()
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            runs = _look(zone, axes[exposure], fields[field], shape)
            for arm in range(len(counts) // FIELD_COUNT):
                its, shift = counts[field + FIELD_COUNT * arm], np.uint64(8 * arm + 1)
                for run in range(runs):
                    for row in range(np.uint64(zone.runs[run, 0]), np.uint64(zone.runs[run, 1])):
                        its[np.uint64(zone.halves[row]) >> shift & np.uint64(31), row] += 1
