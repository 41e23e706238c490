"""Which channel of which exposure sees a point on the sky. Exact, for any attitude.

The flown focal plane has a footprint for each band, as `model.focal_plane` defines them. The
idealised one has three, each for two bands. There a direction (x, y, z) in the LOS axes lies
asin(x) along the wide axis and atan(y/z) along the spectral one, so that a small step about x_los
moves every field by exactly one channel.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Floats, Ints
from sps_common.jit import kernel
from sps_common.model.all_sky import centred
from sps_common.model.config import FocalPlane
from sps_common.model.focal_plane import BOW_REACH_DEG, band_table

FIELD_COUNT = 3
_BANDS, _COLUMNS = 240, 1440  # of the grid that finds the points near a field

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
    masks = np.zeros((len(points), footprint_count(plane)), np.uint64)
    seen = Seen(masks, np.zeros(len(axes), np.int64), np.full(len(points), -1, np.int32))
    if not len(axes):
        return seen
    sky, rows = _indexed(points)
    _mark(sky, np.ascontiguousarray(axes), shape_of(plane), _scratch(points), seen)
    return Seen(seen.masks[rows], seen.gained, seen.last_gain[rows])


def spectrum_days(points: Floats, axes: Floats, days: Floats, plane: FocalPlane) -> Floats:
    """For each point, the shortest span in which every channel saw it, or infinity.

    The exposures with these axes were taken on `days`, which rise from 0.
    """
    spans = np.full(len(points), np.inf)
    if not len(axes):
        return spans
    (sky, rows), channels = _indexed(points), footprint_count(plane) * plane.channels
    latest = np.full((len(points), channels), -np.inf, np.float32)
    state = latest, np.zeros(len(points), np.int32), spans
    _shorten(sky, np.ascontiguousarray(axes), days, shape_of(plane), _scratch(points), state)
    return spans[rows]


def hit_counts(points: Floats, batches: Iterable[Floats], plane: FocalPlane) -> Iterator[Ints]:
    """After each batch of axes, the hits so far on each point: (n, footprints, channels)."""
    (sky, rows), scratch = _indexed(points), _scratch(points)
    counts = np.zeros((footprint_count(plane), len(points), plane.channels), np.int32)
    for axes in batches:
        _count(sky, np.ascontiguousarray(axes), shape_of(plane), scratch, counts)
        yield counts.transpose(1, 0, 2)[rows]


def _scratch(points: Floats) -> Ints:
    return np.empty((3, 2 * len(points) + 1), np.int32)


def _indexed(points: Floats) -> tuple[SkyPoints, Ints]:
    """The points in grid order, and the row that each of them went to."""
    x, y, z = points.T
    band = (np.arcsin(np.clip(z, -1, 1)) / np.pi + 0.5) * _BANDS
    column = np.floor(np.arctan2(y, x) / (2 * np.pi) * _COLUMNS).astype(int) % _COLUMNS
    cell = np.minimum(band.astype(int), _BANDS - 1) * _COLUMNS + column
    order = np.argsort(cell)
    rows = np.empty_like(order)
    rows[order] = np.arange(len(order))
    first = np.concatenate([[0], np.cumsum(np.bincount(cell, minlength=_BANDS * _COLUMNS))])
    return SkyPoints(points[order], first.astype(np.int32)), rows


@kernel
def _cells_round(axes: Floats, centre: float, shape: Shape) -> tuple[int, int, int, int]:
    """A box of grid cells that holds a field: first and last band, first and last column."""
    sine, cosine = math.sin(centre), math.cos(centre)
    x = sine * axes[0, 0] + cosine * axes[0, 2]
    y = sine * axes[1, 0] + cosine * axes[1, 2]
    z = sine * axes[2, 0] + cosine * axes[2, 2]
    level = math.sqrt(x * x + y * y)
    # How far the field reaches north and east of its centre, from how it is turned.
    wide = shape.half_width + abs(sine) * shape.half_height**2 / 2
    wide_z, spectral_z = abs(cosine * axes[2, 0] - sine * axes[2, 2]), abs(axes[2, 1])
    rise = wide * wide_z + shape.half_height * spectral_z
    sunk = z * (1 - shape.radius**2 / 2)  # its corners curve away below the centre's plane
    lowest = math.asin(max(min(z, sunk) - rise, -1.0)) / math.pi + 0.5
    highest = math.asin(min(max(z, sunk) + rise, 1.0)) / math.pi + 0.5
    bands = int(lowest * _BANDS), min(int(highest * _BANDS), _BANDS - 1)
    east = (wide * spectral_z + shape.half_height * wide_z) / level
    from_axis = level * (1 - shape.radius**2 / 2) - abs(z) * rise / level
    if level < 1e-6 or from_axis <= 0:  # it may hold a pole
        return bands[0], bands[1], 0, _COLUMNS - 1
    middle, reach = math.atan2(y, x), math.atan(east / from_axis)
    first = math.floor((middle - reach) / (2 * math.pi) * _COLUMNS) % _COLUMNS
    last = math.floor((middle + reach) / (2 * math.pi) * _COLUMNS) % _COLUMNS
    return bands[0], bands[1], first, last


@kernel
def _seen_by_field(sky: SkyPoints, axes: Floats, field: int, shape: Shape, hits: Ints) -> int:
    """Put in `hits` the row, half channel and footprint of what a field sees, and count them."""
    vectors, first = sky
    places, centre = shape.places, shape.places[field, 0]
    per_bow, per_half_channel = 1 / shape.bow_at, 2 / shape.channel
    # The axis whose angle is an arcsine comes first.
    one, other = (1, 0) if shape.is_flown else (0, 1)
    xx, xy, xz = axes[0, one], axes[1, one], axes[2, one]
    yx, yy, yz = axes[0, other], axes[1, other], axes[2, other]
    zx, zy, zz = axes[0, 2], axes[1, 2], axes[2, 2]
    lowest, highest, west, east = _cells_round(axes, centre, shape)
    wraps, found = west > east, 0
    for side in range(1 + wraps):  # of longitude 0
        begin, end = (0 if side else west), (_COLUMNS if wraps and not side else east + 1)
        for cell in range(lowest * _COLUMNS, highest * _COLUMNS + 1, _COLUMNS):
            # Unsigned indices spare the check for negative ones.
            for row in range(np.uint64(first[cell + begin]), np.uint64(first[cell + end])):
                a, b, c = vectors[row, 0], vectors[row, 1], vectors[row, 2]
                x = a * xx + b * xy + c * xz
                t = (a * yx + b * yy + c * yz) / (a * zx + b * zy + c * zz)
                # Series for asin and atan: within 1e-10 rad, or 0.4″ in the widest config.
                x2, t2 = x * x, t * t
                asin = x * (1 + x2 * (1 / 6 + x2 * (3 / 40 + x2 * (15 / 336))))
                atan = t * (1 - t2 * (1 / 3 - t2 * (1 / 5 - t2 * (1 / 7))))
                u, w = (atan, asin) if shape.is_flown else (asin, atan)
                for footprint in range(
                    np.uint64(field), np.uint64(len(places)), np.uint64(FIELD_COUNT)
                ):
                    du, dw = u - places[footprint, 0], w - places[footprint, 1]
                    cosine, sine = places[footprint, 2], places[footprint, 3]
                    p, q = du * cosine + dw * sine, dw * cosine - du * sine
                    half = (q - shape.bow * ((p * per_bow) ** 2 - 1 / 3)) * per_half_channel
                    hits[0, np.uint64(found)] = row
                    hits[1, np.uint64(found)] = int(half + shape.channels)
                    hits[2, np.uint64(found)] = footprint
                    found += (
                        (abs(p) < shape.edge) & (abs(q) < shape.end) & (abs(half) < shape.channels)
                    )
    return found


@kernel
def _mark(sky: SkyPoints, axes: Floats, shape: Shape, hits: Ints, seen: Seen) -> None:
    masks, gained, last_gain = seen
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            for hit in range(_seen_by_field(sky, axes[exposure], field, shape, hits)):
                row, half, footprint = (
                    np.uint32(hits[0, hit]),
                    hits[1, hit],
                    np.uint32(hits[2, hit]),
                )
                before = masks[row, footprint]
                is_new = (before >> np.uint64(half & ~1)) & np.uint64(3) == 0
                gained[exposure] += is_new
                last_gain[row] = max(last_gain[row], (exposure + 1) * is_new - 1)  # no branch
                masks[row, footprint] = before | np.uint64(1) << np.uint64(half)


@kernel
def _count(sky: SkyPoints, axes: Floats, shape: Shape, hits: Ints, counts: Ints) -> None:
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            for hit in range(_seen_by_field(sky, axes[exposure], field, shape, hits)):
                row, footprint = np.uint32(hits[0, hit]), np.uint32(hits[2, hit])
                counts[footprint, row, np.uint32(hits[1, hit] >> 1)] += 1


@kernel
def _shorten(
    sky: SkyPoints,
    axes: Floats,
    days: Floats,
    shape: Shape,
    hits: Ints,
    state: tuple[NDArray[np.float32], Ints, Floats],
) -> None:
    """`state` has, by point, each channel's last day, the oldest channel, and the span."""
    latest, oldest, spans = state
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            for hit in range(_seen_by_field(sky, axes[exposure], field, shape, hits)):
                row, channel = hits[0, hit], hits[2, hit] * shape.channels + (hits[1, hit] >> 1)
                latest[row, channel] = days[exposure]
                if channel == oldest[row]:  # or else the span could only have grown
                    for other in range(latest.shape[1]):
                        if latest[row, other] < latest[row, channel]:
                            channel = other
                    oldest[row] = channel
                    spans[row] = min(spans[row], days[exposure] - latest[row, channel])
