"""Which channel of which exposure sees a point on the sky. Exact, for any attitude.

A direction (x, y, z) in the LOS axes lies asin(x) along the wide axis and atan(y/z) along the
spectral axis, so a small step about x_los moves every field by exactly one channel.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Floats, Ints
from sps_common.jit import kernel
from sps_common.model.config import FocalPlane

FIELD_COUNT = 3
_BANDS, _COLUMNS = 240, 1440  # of the grid that finds the points near a field

Masks = NDArray[np.uint64]


class Shape(NamedTuple):
    """The focal plane in radians. A circle of `radius` about a field's centre holds the field."""

    spacing: float
    half_width: float
    half_height: float
    channel: float
    bow: float
    radius: float
    channels: int


class SkyPoints(NamedTuple):
    """Unit vectors (n, 3) sorted by grid cell. Cell `c` starts at row `first[c]`."""

    vectors: Floats
    first: Ints


class Seen(NamedTuple):
    """What a run of exposures saw of some points.

    Bit `h` of `masks[point, field]` is set if half `h % 2` of channel `h // 2` saw the point.
    `gained` counts, for each exposure, the (point, channel) pairs that it was first to see.
    `last_gain` is, for each point, the last exposure to add a channel, or −1.
    """

    masks: Masks
    gained: Ints
    last_gain: Ints


def shape_of(plane: FocalPlane) -> Shape:
    half_width = math.radians(plane.field_width_deg / 2)
    channel = math.radians(plane.channel_arcmin / 60)
    bow = math.radians(plane.curvature_arcmin / 60)
    half_height = plane.channels * channel / 2 + bow * 2 / 3
    radius = math.hypot(half_width, half_height)
    spacing = math.radians(plane.field_spacing_deg)
    return Shape(spacing, half_width, half_height, channel, bow, radius, plane.channels)


def seen_by(points: Floats, axes: Floats, plane: FocalPlane) -> Seen:
    """What exposures with these axes (m, 3, 3) see of the unit vectors `points` (n, 3)."""
    masks = np.zeros((len(points), FIELD_COUNT), np.uint64)
    seen = Seen(masks, np.zeros(len(axes), np.int64), np.full(len(points), -1, np.int32))
    if not len(axes):
        return seen
    sky, rows = _indexed(points)
    _mark(sky, np.ascontiguousarray(axes), shape_of(plane), _scratch(points), seen)
    return Seen(seen.masks[rows], seen.gained, seen.last_gain[rows])


def hit_counts(points: Floats, batches: Iterable[Floats], plane: FocalPlane) -> Iterator[Ints]:
    """After each batch of axes, the hits so far on each point: (n, 3 fields, channels)."""
    (sky, rows), scratch = _indexed(points), _scratch(points)
    counts = np.zeros((FIELD_COUNT, len(points), plane.channels), np.int32)
    for axes in batches:
        _count(sky, np.ascontiguousarray(axes), shape_of(plane), scratch, counts)
        yield counts.transpose(1, 0, 2)[rows]


def _scratch(points: Floats) -> Ints:
    return np.empty((2, len(points) + 1), np.int32)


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
    """Put in `hits` the row and half channel of each point that a field sees; return how many."""
    vectors, first = sky
    centre = (field - 1) * shape.spacing
    per_half_width, per_half_channel = 1 / shape.half_width, 2 / shape.channel
    xx, xy, xz = axes[0, 0], axes[1, 0], axes[2, 0]
    yx, yy, yz = axes[0, 1], axes[1, 1], axes[2, 1]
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
                wide = x * (1 + x2 * (1 / 6 + x2 * (3 / 40 + x2 * (15 / 336))))
                spectral = t * (1 - t2 * (1 / 3 - t2 * (1 / 5 - t2 * (1 / 7))))
                across = (wide - centre) * per_half_width
                half = (spectral - shape.bow * (across * across - 1 / 3)) * per_half_channel
                hits[0, np.uint64(found)] = row
                hits[1, np.uint64(found)] = int(half + shape.channels)
                found += (abs(across) < 1) & (abs(half) < shape.channels)
    return found


@kernel
def _mark(sky: SkyPoints, axes: Floats, shape: Shape, hits: Ints, seen: Seen) -> None:
    masks, gained, last_gain = seen
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            for hit in range(_seen_by_field(sky, axes[exposure], field, shape, hits)):
                row, half = np.uint32(hits[0, hit]), hits[1, hit]
                before = masks[row, field]
                is_new = (before >> np.uint64(half & ~1)) & np.uint64(3) == 0
                gained[exposure] += is_new
                last_gain[row] = max(last_gain[row], (exposure + 1) * is_new - 1)  # no branch
                masks[row, field] = before | np.uint64(1) << np.uint64(half)


@kernel
def _count(sky: SkyPoints, axes: Floats, shape: Shape, hits: Ints, counts: Ints) -> None:
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            for hit in range(_seen_by_field(sky, axes[exposure], field, shape, hits)):
                counts[field, np.uint32(hits[0, hit]), np.uint32(hits[1, hit] >> 1)] += 1
