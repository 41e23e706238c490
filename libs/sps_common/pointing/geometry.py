"""Vectors and attitudes in the J2000 mean ecliptic, as compiled kernels on plain tuples."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import OBLIQUITY_RAD
from sps_common.jit import inlined, kernel
from sps_common.model.config import Config
from sps_common.model.jobs import Sky
from sps_common.pointing.limits import Vector

Quat = tuple[float, float, float, float]
QuatField = Annotated[Floats, 4]  # a quaternion in a record

ZENITH, RAM, SUN, MOON = 0, 3, 6, 9  # first columns of the directions in a `SkyTable`
COLUMNS = {"zenith": ZENITH, "ram": RAM, "sun": SUN, "moon": MOON}


class SkyTable(NamedTuple):
    """Unit vectors (n, 12) to the zenith, the velocity, the Sun and the Moon, evenly spaced."""

    start_s: float
    per_second: float
    directions: Floats


class Tilt(NamedTuple):
    """Cosine and sine of the shield's angle from the boresight."""

    cos: float
    sin: float


class Body(NamedTuple):
    """The LOS axes, the shield axis and the panel normal."""

    x_los: Vector
    y_los: Vector
    z_los: Vector
    z_pld: Vector
    x_pld: Vector


def sky_table(sky: Sky) -> SkyTable:
    directions = np.empty((len(sky.times_s), 12))
    icrf = {ZENITH: sky.position_km, RAM: sky.velocity_km_s, SUN: sky.sun_km, MOON: sky.moon_km}
    for column, vectors in icrf.items():
        _to_ecliptic_units(np.array(vectors, order="C"), directions, column)
    span_s = float(sky.times_s[-1] - sky.times_s[0])
    return SkyTable(float(sky.times_s[0]), (len(directions) - 1) / span_s, directions)


def middle_sun(table: SkyTable) -> Floats:
    """The Sun in the middle of a chunk, which is where its deep tiles face."""
    return table.directions[len(table.directions) // 2, SUN : SUN + 3]


def tilt_of(config: Config) -> Tilt:
    angle = math.radians(config.spacecraft.shield_tilt_deg)
    return Tilt(math.cos(angle), math.sin(angle))


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def blend(p: float, a: Vector, q: float, b: Vector) -> Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@kernel
def normalised(a: Vector) -> Vector:
    scale = 1 / math.sqrt(dot(a, a))
    return a[0] * scale, a[1] * scale, a[2] * scale


@kernel
def angle_deg(cosine: float) -> float:
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))


@kernel
def vector_at(rows: Floats, row: int, column: int) -> Vector:
    return rows[row, column], rows[row, column + 1], rows[row, column + 2]


@kernel
def quat_at(rows: Floats, row: int) -> Quat:
    return rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3]


@kernel
def load_quat(field: Floats) -> Quat:
    return field[0], field[1], field[2], field[3]


@kernel
def store_quat(field: Floats, quat: Quat) -> None:
    field[0], field[1], field[2], field[3] = quat


@kernel
def _to_ecliptic_units(icrf: Floats, directions: Floats, column: int) -> None:
    cosine, sine = math.cos(OBLIQUITY_RAD), math.sin(OBLIQUITY_RAD)
    for row in range(len(icrf)):
        x, y, z = normalised(vector_at(icrf, row, 0))
        directions[row, column] = x
        directions[row, column + 1] = cosine * y + sine * z
        directions[row, column + 2] = cosine * z - sine * y


@inlined
def direction(sky: SkyTable, column: int, time_s: float) -> Vector:
    """One of the table's directions, good to 0.001°. Beyond the table it is extrapolated."""
    place = (time_s - sky.start_s) * sky.per_second
    row = min(max(int(place), 0), len(sky.directions) - 2)
    before = vector_at(sky.directions, row, column)
    after = vector_at(sky.directions, row + 1, column)
    return normalised(blend(row + 1 - place, before, place - row, after))


@inlined
def body_of(quat: Quat, tilt: Tilt) -> Body:
    x, y, z, w = quat
    x_los = (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w))
    y_los = (2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w))
    z_los = (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y))
    z_pld, x_pld = blend(tilt.cos, z_los, -tilt.sin, x_los), blend(tilt.sin, z_los, tilt.cos, x_los)
    return Body(x_los, y_los, z_los, z_pld, x_pld)


@kernel
def quat_from_axes(x: Vector, z: Vector) -> Quat:
    """Shepperd's method: start from the largest component, so no division is ill-conditioned."""
    y = cross(z, x)
    if x[0] + y[1] + z[2] > 0:
        q = (y[2] - z[1], z[0] - x[2], x[1] - y[0], 1 + x[0] + y[1] + z[2])
    elif x[0] > y[1] and x[0] > z[2]:
        q = (1 + x[0] - y[1] - z[2], y[0] + x[1], z[0] + x[2], y[2] - z[1])
    elif y[1] > z[2]:
        q = (y[0] + x[1], 1 - x[0] + y[1] - z[2], z[1] + y[2], z[0] - x[2])
    else:
        q = (z[0] + x[2], z[1] + y[2], 1 - x[0] - y[1] + z[2], x[1] - y[0])
    scale = 1 / math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
    return q[0] * scale, q[1] * scale, q[2] * scale, q[3] * scale


@kernel
def quat_dot(a: Quat, b: Quat) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@kernel
def turn_angle_deg(a: Quat, b: Quat) -> float:
    return 2 * angle_deg(abs(quat_dot(a, b)))


@kernel
def part_way(a: Quat, b: Quat, share: float) -> Quat:
    """The attitude a share of the way through the eigen-axis turn from `a` to `b`."""
    cosine = quat_dot(a, b)
    p, q = 1 - share, share
    if abs(cosine) < 1 - 1e-9:
        half = math.acos(abs(cosine))
        sine = math.sqrt(1 - cosine * cosine)
        p, q = math.sin(p * half) / sine, math.sin(q * half) / sine
    q = math.copysign(1.0, cosine) * q
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2], p * a[3] + q * b[3]
