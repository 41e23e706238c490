"""Which channel of which exposure sees a point on the sky. Exact, for any attitude.

A direction (x, y, z) in the LOS axes lies asin(x) along the wide axis and atan(y/z) along the
spectral axis, so a small step about x_los moves every field by exactly one channel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Floats, Ints
from sps_common.config import FocalPlane
from sps_common.jit import kernel

FIELD_COUNT = 3
_BANDS, _COLUMNS = 360, 1440  # of the grid that finds the points near a field

Masks = NDArray[np.uint64]


class Shape(NamedTuple):
    """The focal plane in radians. A circle of `radius` about a field's centre holds the field."""

    spacing: float
    half_width: float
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
    radius = math.hypot(half_width, plane.channels * channel / 2 + bow * 2 / 3)
    spacing = math.radians(plane.field_spacing_deg)
    return Shape(spacing, half_width, channel, bow, radius, plane.channels)


def seen_by(points: Floats, axes: Floats, plane: FocalPlane) -> Seen:
    """What exposures with these axes (m, 3, 3) see of the unit vectors `points` (n, 3)."""
    masks = np.zeros((len(points), FIELD_COUNT), np.uint64)
    seen = Seen(masks, np.zeros(len(axes), np.int64), np.full(len(points), -1, np.int32))
    if not len(axes):
        return seen
    sky, rows = _indexed(points)
    _mark(sky, np.ascontiguousarray(axes), shape_of(plane), _scratch(points), seen)
    return Seen(seen.masks[rows], seen.gained, seen.last_gain[rows])


def hit_counts(points: Floats, axes: Floats, plane: FocalPlane) -> Ints:
    """How many of the exposures saw each point in each channel: (n, 3 fields, channels)."""
    sky, rows = _indexed(points)
    counts = np.zeros((FIELD_COUNT, len(points), plane.channels), np.int32)
    _count(sky, np.ascontiguousarray(axes), shape_of(plane), _scratch(points), counts)
    return counts.transpose(1, 0, 2)[rows]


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
def _test_run(
    vectors: Floats,
    start: int,
    stop: int,
    axes: Floats,
    centre: float,
    shape: Shape,
    hits: Ints,
    found: int,
) -> int:
    """Append to `hits` the row and half channel of each point of a run that a field sees."""
    per_half_width, per_half_channel = 1 / shape.half_width, 2 / shape.channel
    xx, xy, xz = axes[0, 0], axes[1, 0], axes[2, 0]
    yx, yy, yz = axes[0, 1], axes[1, 1], axes[2, 1]
    zx, zy, zz = axes[0, 2], axes[1, 2], axes[2, 2]
    for row in range(np.uint32(start), np.uint32(stop)):
        a, b, c = vectors[row, 0], vectors[row, 1], vectors[row, 2]
        x = a * xx + b * xy + c * xz
        t = (a * yx + b * yy + c * yz) / (a * zx + b * zy + c * zz)
        # Series for asin and atan: good to 1e-9 rad here, and 0.3″ in the widest config allowed.
        x2, t2 = x * x, t * t
        wide = x * (1 + x2 * (1 / 6 + x2 * (3 / 40 + x2 * (15 / 336))))
        spectral = t * (1 - t2 * (1 / 3 - t2 * (1 / 5 - t2 * (1 / 7))))
        across = (wide - centre) * per_half_width
        half = (spectral - shape.bow * (across * across - 1 / 3)) * per_half_channel
        hits[0, np.uint32(found)] = row
        hits[1, np.uint32(found)] = int(half + shape.channels)
        found += (abs(across) < 1) & (abs(half) < shape.channels)
    return found


@kernel
def _seen_by_field(sky: SkyPoints, axes: Floats, field: int, shape: Shape, hits: Ints) -> int:
    """Fill `hits` for one field of one exposure, and return how many there are."""
    centre = (field - 1) * shape.spacing
    sine, cosine = math.sin(centre), math.cos(centre)
    x = sine * axes[0, 0] + cosine * axes[0, 2]
    y = sine * axes[1, 0] + cosine * axes[1, 2]
    z = sine * axes[2, 0] + cosine * axes[2, 2]
    level, cos_radius = math.hypot(x, y), math.cos(shape.radius)
    middle = math.atan2(y, x) / (2 * math.pi) * _COLUMNS
    lat = math.atan2(z, level)
    widest_lat = math.asin(min(max(z / cos_radius, -1.0), 1.0))
    height = math.pi / _BANDS
    lowest = max(math.floor((lat - shape.radius) / height) + _BANDS // 2, 0)
    highest = min(math.floor((lat + shape.radius) / height) + _BANDS // 2, _BANDS - 1)
    found = 0
    for band in range(lowest, highest + 1):
        bottom = (band - _BANDS // 2) * height
        at = min(max(widest_lat, bottom), bottom + height)
        needed, most = cos_radius - z * math.sin(at), level * math.cos(at)
        west, east = 0, _COLUMNS
        if needed > -0.99 * most + 1e-9:  # the circle does not go all round this band
            reach = math.acos(min(needed / most, 1.0)) / (2 * math.pi) * _COLUMNS
            west = math.floor(middle - reach) % _COLUMNS
            east = math.floor(middle + reach) % _COLUMNS + 1
        cell = band * _COLUMNS
        if east <= west:  # across longitude 0
            start, stop = sky.first[cell + west], sky.first[cell + _COLUMNS]
            found = _test_run(sky.vectors, start, stop, axes, centre, shape, hits, found)
            west = 0
        start, stop = sky.first[cell + west], sky.first[cell + east]
        found = _test_run(sky.vectors, start, stop, axes, centre, shape, hits, found)
    return found


@kernel
def _mark(sky: SkyPoints, axes: Floats, shape: Shape, hits: Ints, seen: Seen) -> None:
    masks, gained, last_gain = seen
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            for hit in range(_seen_by_field(sky, axes[exposure], field, shape, hits)):
                row, half = np.uint32(hits[0, hit]), hits[1, hit]
                before = masks[row, field]
                if (before >> np.uint64(half & ~1)) & np.uint64(3) == 0:
                    gained[exposure] += 1
                    last_gain[row] = exposure
                masks[row, field] = before | np.uint64(1) << np.uint64(half)


@kernel
def _count(sky: SkyPoints, axes: Floats, shape: Shape, hits: Ints, counts: Ints) -> None:
    for exposure in range(len(axes)):
        for field in range(FIELD_COUNT):
            for hit in range(_seen_by_field(sky, axes[exposure], field, shape, hits)):
                counts[field, np.uint32(hits[0, hit]), np.uint32(hits[1, hit] >> 1)] += 1
