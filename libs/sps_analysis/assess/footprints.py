"""Which channel of which exposure sees a point on the sky. Exact, for any attitude.

The flown focal plane has a footprint for each band, as `model.focal_plane` defines them. The
idealised one has three, each for two bands. There a direction (x, y, z) in the LOS axes lies
asin(x) along the wide axis and atan(y/z) along the spectral one, so that a small step about x_los
moves every field by exactly one channel.

The points are sorted into a grid, so that those near a field lie in a few runs. The loops along a
run have no branches, and the processor takes several points at once. Zones of latitude share
nothing, so they go to every core, and no result depends on how many there are.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Floats, Ints
from sps_common.jit import Records, fused, inlined, kernel, records
from sps_common.model.all_sky import centred
from sps_common.model.config import FocalPlane
from sps_common.model.focal_plane import BOW_REACH_DEG, band_table
from sps_common.processors import on_every_core

T = TypeVar("T")

FIELD_COUNT = 3
_BANDS, _FINE_BANDS, _COLUMNS = 240, 720, 1440  # of the grid that finds the points near a field
_MISSED = 63  # in place of a half channel, of which there are 62 at most
_LEAST_COSINE = 0.7  # to the boresight. No field is that far out, and the series fail there.
_STRIDE = 4  # a run is worked in whole strides, which is quicker than stopping at its end
_ZONES, _ZONE_POINTS = 16, 2048  # the most that share the work of a survey, and their least size

Masks = NDArray[np.uint64]


class Shape(NamedTuple):
    """The focal plane in radians. `places` has u, w, and the cosine and sine of the turn (n, 4).

    A footprint ends at `edge` across its channels and at `end` along them, and the bow is given
    at `bow_at`. Footprints `f` and `f + 3` see one field. About the point at the first one's u,
    both fit in the box of the half sides and in `radius`.
    """

    places: Floats
    is_flown: bool
    spacing: float
    edge: float
    end: float
    half_width: float
    half_height: float
    channel: float
    bow: float
    bow_at: float
    radius: float
    channels: int


class SkyPoints(NamedTuple):
    """Points on the sky (n, 3), as unit vectors in grid order. Cell `c` starts at `first[c]`."""

    vectors: Floats
    first: Ints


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


class _Zone(NamedTuple):
    """The rows `start` to `stop` of some `SkyPoints`, and a kernel's room to work on them.

    `xyz` (3, n + a stride) has their vectors, whose z is from `least_z` to `most_z`. `runs` (m, 2)
    takes the start and stop of each run near a field. `halves` takes, by row, the half channel in
    each of the field's footprints, a byte each. Rows count from `start`.
    """

    xyz: Floats
    first: Ints
    start: int
    stop: int
    least_z: float
    most_z: float
    runs: Ints
    halves: NDArray[np.uint32]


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


class _Detector(NamedTuple):
    """A footprint's p and q, as sums of the two angles that `_look` has and a constant."""

    p_by_asin: float
    p_by_atan: float
    p_at_0: float
    q_by_asin: float
    q_by_atan: float
    q_at_0: float


class _Field(NamedTuple):
    """A field's turn from the boresight, and its footprints. An idealised one stands twice."""

    sine: float
    cosine: float
    first_arm: _Detector
    second_arm: _Detector


def shape_of(plane: FocalPlane) -> Shape:
    edge = math.radians(plane.field_width_deg / 2)
    channel = math.radians(plane.channel_arcmin / 60)
    bow = math.radians(plane.curvature_arcmin / 60)
    if plane.bands:
        u, w, turn = np.radians(band_table(plane)[:3])
        half_width = edge * float((np.cos(turn) + np.abs(np.sin(turn))).max())
        end, bow_at, half_height = edge, math.radians(BOW_REACH_DEG), half_width + np.abs(w).max()
        half_width += float(np.abs(u[:FIELD_COUNT] - u[FIELD_COUNT:]).max())
    else:
        u = math.radians(plane.field_spacing_deg) * centred(FIELD_COUNT)
        w, turn = np.zeros((2, 3))
        half_width, half_height = edge, plane.channels * channel / 2 + bow * 2 / 3
        end, bow_at = math.inf, edge
    return Shape(
        np.stack([u, w, np.cos(turn), np.sin(turn)], axis=1), bool(plane.bands),
        float(np.abs(u).max()), edge, end, half_width, float(half_height), channel, bow, bow_at,
        math.hypot(half_width, half_height), plane.channels,
    )  # fmt: skip


def footprint_count(plane: FocalPlane) -> int:
    return len(plane.bands) if plane.bands else FIELD_COUNT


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
    (sky, order), shape = _indexed(points, _BANDS), shape_of(plane)
    size = max(-(-len(points) // _ZONES), _ZONE_POINTS)
    for axes, days in surveys:
        masks = np.zeros((len(points), len(shape.places)), np.uint64)
        seen = Seen(masks, np.zeros(len(axes), np.int64), np.full(len(points), -1, np.int32))
        spans = np.full(len(points), np.inf)
        exposures = np.ascontiguousarray(axes), np.ascontiguousarray(days, float)
        job = partial(_mark_zone, order, timed, *exposures, shape, seen, spans)
        for gained in _in_zones(job, sky, size) if len(axes) else ():
            np.add(seen.gained, gained, out=seen.gained)
        yield seen, spans


def _mark_zone(
    order: Ints,
    timed: Bools,
    axes: Floats,
    days: Floats,
    shape: Shape,
    seen: Seen,
    spans: Floats,
    zone: _Zone,
) -> Ints:
    """Fill in a zone's points of `seen` and `spans`, and give what each exposure gained there."""
    own, footprints = order[zone.start : zone.stop], len(shape.places)
    rows, misses = np.flatnonzero(timed[own]), np.uint64(1 << _MISSED)
    latest = np.full((len(rows), footprints * shape.channels), -1, np.int32)
    history = np.asarray(records(_History, len(rows)))
    history["last_gain"], history["span_days"] = -1, np.inf
    followed = _Timed(np.append(0, timed[own].cumsum()), rows, latest, cast(Any, history))
    masks = np.full((footprints, len(zone.halves)), misses)  # so that a miss is never new
    gained = np.zeros(len(axes), np.int64)
    _mark(zone, axes, days, shape, masks, gained, followed)
    seen.masks[own] = (masks[:, : len(own)] ^ misses).T
    seen.last_gain[own[rows]], spans[own[rows]] = history["last_gain"], history["span_days"]
    return gained


def hit_counts(points: Floats, batches: Iterable[Floats], plane: FocalPlane) -> Iterator[Ints]:
    """After each batch of axes, the hits so far on each point: (n, footprints, channels)."""
    (sky, order), shape = _indexed(points, _BANDS), shape_of(plane)
    zone, rows = _zone(sky, 0, len(points)), np.argsort(order)
    counts = _no_counts(zone, shape)
    for axes in batches:
        _count(zone, np.ascontiguousarray(axes), shape, counts)
        yield counts[:, : plane.channels].transpose(2, 0, 1)[rows]


def depth_at(points: Floats, batches: Sequence[Floats], plane: FocalPlane) -> Depth:
    """The depth that batches of exposures' axes give. It is quickest for one small patch of sky."""
    # The grid fits a field best on its equator, so the sky is turned to put the patch there.
    turn = np.linalg.eigh(np.einsum("ni,nj->ij", points, points))[1][:, ::-1]
    turn[:, 2] *= np.sign(np.linalg.det(turn))
    batches = [np.ascontiguousarray(turn.T @ axes) for axes in batches]
    (sky, order), shape = _indexed(points @ turn, _FINE_BANDS), shape_of(plane)
    spectra = np.zeros(len(points), np.int32)

    def count(zone: _Zone) -> tuple[list[int], int]:
        counts, squares = _no_counts(zone, shape), []
        for axes in batches:
            _count(zone, axes, shape, counts)
            least = counts[:, : plane.channels].min(axis=(0, 1))
            squares.append(int(np.square(least, dtype=np.int64).sum()))
        spectra[order[zone.start : zone.stop]] = least
        return squares, int(np.count_nonzero(counts[:, : plane.channels], axis=(0, 1)).max())

    squares, most_channels = np.zeros(len(batches), np.int64), 0
    for its_squares, its_most in _in_zones(count, sky, 2 * _ZONE_POINTS):
        squares, most_channels = squares + its_squares, max(most_channels, its_most)
    return Depth(spectra, squares, most_channels)


def _no_counts(zone: _Zone, shape: Shape) -> Ints:
    """Zeros by footprint, channel and row. The last channel takes the misses."""
    return np.zeros((len(shape.places), _MISSED // 2 + 1, zone.stop - zone.start), np.int32)


def _indexed(points: Floats, bands: int) -> tuple[SkyPoints, Ints]:
    """The points in grid order, and the place that each of them came from."""
    x, y, z = points.T
    band = (np.arcsin(np.clip(z, -1, 1)) / np.pi + 0.5) * bands
    column = np.floor(np.arctan2(y, x) / (2 * np.pi) * _COLUMNS).astype(int) % _COLUMNS
    cell = np.minimum(band.astype(int), bands - 1) * _COLUMNS + column
    order = np.sort(cell << 32 | np.arange(len(cell))) & 2**32 - 1  # quicker than argsort
    first = np.concatenate([[0], np.cumsum(np.bincount(cell, minlength=bands * _COLUMNS))])
    return SkyPoints(points.take(order, axis=0), first.astype(np.int32)), order


def _zone(sky: SkyPoints, start: int, stop: int) -> _Zone:
    xyz, z = np.zeros((3, stop - start + _STRIDE)), sky.vectors[start:stop, 2]
    xyz[:, : stop - start] = sky.vectors[start:stop].T
    runs, halves = np.empty((2 * _FINE_BANDS + 1, 2), np.int64), np.zeros(xyz.shape[1], np.uint32)
    return _Zone(xyz, sky.first, start, stop, z.min(initial=1), z.max(initial=-1), runs, halves)


def _in_zones(job: Callable[[_Zone], T], sky: SkyPoints, size: int) -> Iterator[T]:
    """The results of `job` for zones of `size` points, worked out on every core."""
    count = len(sky.vectors)
    return on_every_core(
        lambda start: job(_zone(sky, start, min(start + size, count))), range(0, count, size)
    )


@inlined
def _side(half: float, by_east: float, by_north: float, south: float, north: float) -> float:
    """The farthest east of a strip |east × by_east + north × by_north| < half, in a band."""
    lean = by_north if by_east > 0 else -by_north
    return (half - min(south * lean, north * lean)) / max(abs(by_east), 1e-9)


@kernel
def _find_runs(zone: _Zone, axes: Floats, sine: float, cosine: float, shape: Shape) -> int:
    """Fill `zone.runs` for the field at this turn from the boresight, and count them."""
    x = sine * axes[0, 0] + cosine * axes[0, 2]
    y = sine * axes[1, 0] + cosine * axes[1, 2]
    z = sine * axes[2, 0] + cosine * axes[2, 2]
    # How far the field reaches north and east of its centre, from how it is turned.
    wide, tall = shape.half_width + abs(sine) * shape.half_height**2 / 2, shape.half_height
    wide_z, tall_z = cosine * axes[2, 0] - sine * axes[2, 2], axes[2, 1]
    rise = wide * abs(wide_z) + tall * abs(tall_z)
    sunk = 1 - shape.radius**2 / 2  # its corners curve away below the centre's plane
    least_z = max(min(z, z * sunk) - rise, zone.least_z, -1.0)
    most_z = min(max(z, z * sunk) + rise, zone.most_z, 1.0)
    if least_z > most_z:
        return 0
    bands, level = (len(zone.first) - 1) // _COLUMNS, math.sqrt(x * x + y * y)
    lowest = min(int((math.asin(least_z) / math.pi + 0.5) * bands), bands - 1)
    highest = min(int((math.asin(most_z) / math.pi + 0.5) * bands), bands - 1)
    east = (wide * abs(tall_z) + tall * abs(wide_z)) / max(level, 1e-6)
    from_axis = level * sunk - abs(z) * rise / max(level, 1e-6)
    holds_pole, per_radian = level < 1e-6 or from_axis <= 0, _COLUMNS / (2 * math.pi)
    middle, reach = math.atan2(y, x), math.pi if holds_pole else math.atan(east / from_axis)
    # A field that is turned and far from the poles is narrower in some bands than in others.
    is_turned, count = from_axis > 0.5 and min(abs(wide_z), abs(tall_z)) > 0.1, 0
    for band in range(lowest, highest + 1):
        westward = eastward = reach
        if is_turned:
            below = math.sin((band / bands - 0.5) * math.pi)
            above = below + math.pi / bands
            south, north = (below - max(z, z * sunk)) / level, (above - min(z, z * sunk)) / level
            a, b, to_axis = tall_z / level, wide_z / level, level + abs(z) * rise / level
            right = min(_side(wide, a, b, south, north), _side(tall, -b, a, south, north))
            left = min(_side(wide, -a, b, south, north), _side(tall, b, a, south, north))
            eastward = min(reach, _longitude(right, from_axis, to_axis))
            westward = min(reach, _longitude(left, from_axis, to_axis))
        west = math.floor((middle - westward) * per_radian)
        columns = min(math.floor((middle + eastward) * per_radian) + 1 - west, _COLUMNS)
        west, cell = west % _COLUMNS, band * _COLUMNS
        while columns > 0:  # twice, if it crosses longitude 0
            width = min(columns, _COLUMNS - west)
            start = max(zone.first[cell + west], zone.start) - zone.start
            stop = min(zone.first[cell + west + width], zone.stop) - zone.start
            zone.runs[count, 0], zone.runs[count, 1] = start, stop
            count += stop > start
            west, columns = 0, columns - width
    return count


@inlined
def _longitude(east: float, least_from_axis: float, most_from_axis: float) -> float:
    """An upper bound on the longitude of a point that is this far east of a meridian."""
    tangent = east / (least_from_axis if east > 0 else most_from_axis)
    return tangent if east > 0 else tangent / (1 + tangent * tangent)


@kernel
def _field(number: int, shape: Shape) -> _Field:
    centre, last = shape.places[number, 0], len(shape.places) - FIELD_COUNT + number
    first_arm, second_arm = _detector(number, shape), _detector(last, shape)
    return _Field(math.sin(centre), math.cos(centre), first_arm, second_arm)


@kernel
def _detector(footprint: int, shape: Shape) -> _Detector:
    u, w = shape.places[footprint, 0], shape.places[footprint, 1]
    cosine, sine = shape.places[footprint, 2], shape.places[footprint, 3]
    p_at_0, q_at_0 = -u * cosine - w * sine, u * sine - w * cosine
    if shape.is_flown:
        return _Detector(sine, cosine, p_at_0, cosine, -sine, q_at_0)
    return _Detector(cosine, sine, p_at_0, -sine, cosine, q_at_0)


@fused
def _half_channel(asin: float, atan: float, on: _Detector, shape: Shape) -> np.uint32:
    p = on.p_at_0 + asin * on.p_by_asin + atan * on.p_by_atan
    q = on.q_at_0 + asin * on.q_by_asin + atan * on.q_by_atan
    per_half, bend = 2 / shape.channel, shape.bow / (shape.bow_at * shape.bow_at)
    half = (q - bend * (p * p)) * per_half + shape.bow / 3 * per_half
    is_hit = (p * p < shape.edge * shape.edge) & (abs(q) < shape.end) & (abs(half) < shape.channels)
    return np.uint32(np.int32(half + shape.channels if is_hit else _MISSED))


@inlined
def _strides(zone: _Zone, run: int) -> range:
    """The rows of a run, and a few more. Unsigned indices spare the check for negative ones."""
    start, stop = zone.runs[run, 0], zone.runs[run, 1]
    return range(np.uint64(start), np.uint64(stop + (start - stop) % _STRIDE))


@fused
def _look(zone: _Zone, axes: Floats, field: _Field, shape: Shape) -> int:
    """Fill `zone.runs` and their `zone.halves` for one field of an exposure, and count the runs."""
    # The axis whose angle is an arcsine comes first.
    one, other = (1, 0) if shape.is_flown else (0, 1)
    xx, xy, xz = axes[0, one], axes[1, one], axes[2, one]
    yx, yy, yz = axes[0, other], axes[1, other], axes[2, other]
    zx, zy, zz = axes[0, 2], axes[1, 2], axes[2, 2]
    runs = _find_runs(zone, axes, field.sine, field.cosine, shape)
    for run in range(runs):
        for row in _strides(zone, run):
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
    zone: _Zone, axes: Floats, days: Floats, shape: Shape, masks: Masks, gained: Ints, timed: _Timed
) -> None:
    """Set the bits of `masks` (footprints, rows), count the gains and follow the timed points."""
    fields = _field(0, shape), _field(1, shape), _field(2, shape)
    for exposure in range(len(axes)):
        if not _may_reach(zone, axes[exposure], shape):
            continue
        for field in range(FIELD_COUNT):
            runs = _look(zone, axes[exposure], fields[field], shape)
            for arm in range(len(masks) // FIELD_COUNT):
                footprint, byte, new = field + FIELD_COUNT * arm, np.uint64(8 * arm), 0
                its = masks[footprint]
                for run in range(runs):
                    for row in _strides(zone, run):
                        half = np.uint64(zone.halves[row]) >> byte & np.uint64(63)
                        new += its[row] >> (half & np.uint64(62)) & np.uint64(3) == 0
                        its[row] |= np.uint64(1) << half
                gained[exposure] += new
                for run in range(runs if len(timed.rows) else 0):
                    _follow(zone, run, exposure, footprint, days, shape.channels, timed)


@inlined
def _may_reach(zone: _Zone, axes: Floats, shape: Shape) -> bool:
    reach = shape.spacing + shape.radius
    return bool(zone.least_z - reach <= axes[2, 2] <= zone.most_z + reach)


@inlined
def _follow(
    zone: _Zone, run: int, exposure: int, footprint: int, days: Floats, channels: int, timed: _Timed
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
def _count(zone: _Zone, axes: Floats, shape: Shape, counts: Ints) -> None:
    fields = _field(0, shape), _field(1, shape), _field(2, shape)
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            runs = _look(zone, axes[exposure], fields[field], shape)
            for arm in range(len(counts) // FIELD_COUNT):
                its, shift = counts[field + FIELD_COUNT * arm], np.uint64(8 * arm + 1)
                for run in range(runs):
                    for row in range(np.uint64(zone.runs[run, 0]), np.uint64(zone.runs[run, 1])):
                        its[np.uint64(zone.halves[row]) >> shift & np.uint64(31), row] += 1
