"""The search for the points on the sky that a field may hold.

The points are sorted into a grid, so that those near a field lie in a few runs. Zones of latitude
share nothing, so they go to every core, and no result depends on how many there are.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sps_analysis.assess.fields import Field, Shape
from sps_common.arrays import Floats, Ints
from sps_common.jit import inlined, kernel
from sps_common.processors import on_every_core

T = TypeVar("T")

BANDS, FINE_BANDS, _COLUMNS = 240, 720, 1440
_STRIDE = 8  # a run is worked in whole strides, which is quicker than stopping at its end


class SkyPoints(NamedTuple):
    """Points on the sky (n, 3), as unit vectors in grid order. Cell `c` starts at `first[c]`."""

    vectors: Floats
    first: Ints


class Zone(NamedTuple):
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


def indexed(points: Floats, bands: int) -> tuple[SkyPoints, Ints]:
    """The points in grid order, and the place that each of them came from."""
    x, y, z = points.T
    band = (np.arcsin(np.clip(z, -1, 1)) / np.pi + 0.5) * bands
    column = np.floor(np.arctan2(y, x) / (2 * np.pi) * _COLUMNS).astype(int) % _COLUMNS
    cell = np.minimum(band.astype(int), bands - 1) * _COLUMNS + column
    order = np.sort(cell << 32 | np.arange(len(cell))) & 2**32 - 1  # quicker than argsort
    first = np.concatenate([[0], np.cumsum(np.bincount(cell, minlength=bands * _COLUMNS))])
    return SkyPoints(points.take(order, axis=0), first.astype(np.int32)), order


def zone_of(sky: SkyPoints, start: int, stop: int) -> Zone:
    xyz, z = np.zeros((3, stop - start + _STRIDE)), sky.vectors[start:stop, 2]
    xyz[:, : stop - start] = sky.vectors[start:stop].T
    runs, halves = np.empty((2 * FINE_BANDS + 1, 2), np.int64), np.zeros(xyz.shape[1], np.uint32)
    return Zone(xyz, sky.first, start, stop, z.min(initial=1), z.max(initial=-1), runs, halves)


def in_zones(job: Callable[[Zone], T], sky: SkyPoints, size: int) -> Iterator[T]:
    """The results of `job` for zones of `size` points, worked out on every core."""
    count = len(sky.vectors)
    return on_every_core(
        lambda start: job(zone_of(sky, start, min(start + size, count))), range(0, count, size)
    )


@inlined
def may_reach(zone: Zone, axes: Floats, shape: Shape) -> bool:
    reach = shape.spacing + shape.radius
    return bool(zone.least_z - reach <= axes[2, 2] <= zone.most_z + reach)


@inlined
def strides(zone: Zone, run: int) -> range:
    """The rows of a run, and a few more. Unsigned indices spare the check for negative ones."""
    start, stop = zone.runs[run, 0], zone.runs[run, 1]
    return range(np.uint64(start), np.uint64(stop + (start - stop) % _STRIDE))


@kernel
def find_runs(zone: Zone, axes: Floats, field: Field) -> int:
    """Fill `zone.runs` for one field of an exposure, and count them."""
    sine, cosine, lifted = field.sine, field.cosine, field.lifted
    wide, tall = field.half_width, field.half_height
    upright = math.sqrt(1 - lifted * lifted)
    x = upright * (sine * axes[0, 0] + cosine * axes[0, 2]) + lifted * axes[0, 1]
    y = upright * (sine * axes[1, 0] + cosine * axes[1, 2]) + lifted * axes[1, 1]
    ahead_z = sine * axes[2, 0] + cosine * axes[2, 2]
    z = upright * ahead_z + lifted * axes[2, 1]
    # How far the field reaches north and east of its centre, from how it is turned.
    wide_z = cosine * axes[2, 0] - sine * axes[2, 2]
    tall_z = upright * axes[2, 1] - lifted * ahead_z
    rise = wide * abs(wide_z) + tall * abs(tall_z)
    sunk = 1 - (wide * wide + tall * tall) * 0.6  # its corners curve away below the centre's plane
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
def _side(half: float, by_east: float, by_north: float, south: float, north: float) -> float:
    """The farthest east of a strip |east × by_east + north × by_north| < half, in a band."""
    lean = by_north if by_east > 0 else -by_north
    return (half - min(south * lean, north * lean)) / max(abs(by_east), 1e-9)


@inlined
def _longitude(east: float, least_from_axis: float, most_from_axis: float) -> float:
    """An upper bound on the longitude of a point that is this far east of a meridian."""
    tangent = east / (least_from_axis if east > 0 else most_from_axis)
    return tangent if east > 0 else tangent / (1 + tangent * tangent)
