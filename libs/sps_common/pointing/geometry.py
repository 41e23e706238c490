"""Limit geometry for the planner, as compiled kernels on plain tuples.

Everything is in the J2000 mean ecliptic. The checker in `sps_analysis` must not use this module.
"""

import math
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import OBLIQUITY_RAD
from sps_common.jit import kernel
from sps_common.model.config import Config
from sps_common.model.jobs import Sky

Vector = tuple[float, float, float]
Quat = tuple[float, float, float, float]

ZENITH, RAM, SUN, MOON = 0, 3, 6, 9  # first columns of the directions in a `SkyTable`


class SkyTable(NamedTuple):
    """Unit vectors (n, 12) to the zenith, the velocity, the Sun and the Moon, evenly spaced."""

    start_s: float
    per_second: float
    directions: Floats


class Tilts(NamedTuple):
    """Cosines and sines of the shield's and the Moon reference's angles from the boresight."""

    shield_cos: float
    shield_sin: float
    moon_cos: float
    moon_sin: float


class Bounds(NamedTuple):
    """The cosine of each limit. Zenith and twist are floors; the others are ceilings."""

    sun: float
    zenith: float
    twist: float
    moon_reference: float
    ram: float
    moon: float


class Body(NamedTuple):
    """The body axes that the limits are about."""

    x_los: Vector
    y_los: Vector
    z_los: Vector
    z_pld: Vector
    x_pld: Vector
    z_moonref: Vector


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


def tilts_of(config: Config) -> Tilts:
    shield = math.radians(config.spacecraft.shield_tilt_deg)
    moon = math.radians(config.spacecraft.moon_reference_tilt_deg)
    return Tilts(math.cos(shield), math.sin(shield), math.cos(moon), math.sin(moon))


def bounds_of(config: Config, inside_deg: float) -> Bounds:
    """The limits `inside_deg` inside the requirements, or outside them if that is negative."""
    limits = config.limits
    angles_deg = (
        limits.sun_deg + inside_deg,
        limits.zenith_deg - inside_deg,
        limits.twist_deg - inside_deg,
        limits.moon_reference_deg + inside_deg,
        limits.ram_deg + inside_deg,
        limits.moon_deg + inside_deg,
    )
    return Bounds(*(math.cos(math.radians(min(max(angle, 0), 180))) for angle in angles_deg))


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
def _to_ecliptic_units(icrf: Floats, directions: Floats, column: int) -> None:
    cosine, sine = math.cos(OBLIQUITY_RAD), math.sin(OBLIQUITY_RAD)
    for row in range(len(icrf)):
        x, y, z = normalised(vector_at(icrf, row, 0))
        directions[row, column] = x
        directions[row, column + 1] = cosine * y + sine * z
        directions[row, column + 2] = cosine * z - sine * y


@kernel
def direction(sky: SkyTable, column: int, time_s: float) -> Vector:
    """One of the table's directions, good to 0.001°. Beyond the table it is extrapolated."""
    place = (time_s - sky.start_s) * sky.per_second
    row = min(max(int(place), 0), len(sky.directions) - 2)
    before = vector_at(sky.directions, row, column)
    after = vector_at(sky.directions, row + 1, column)
    return normalised(blend(row + 1 - place, before, place - row, after))


@kernel
def body_of(quat: Quat, tilts: Tilts) -> Body:
    x, y, z, w = quat
    x_los = (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w))
    y_los = (2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w))
    z_los = (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y))
    return Body(
        x_los,
        y_los,
        z_los,
        blend(tilts.shield_cos, z_los, -tilts.shield_sin, x_los),
        blend(tilts.shield_sin, z_los, tilts.shield_cos, x_los),
        blend(tilts.moon_cos, z_los, tilts.moon_sin, y_los),
    )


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


@kernel
def twist_cosine(body: Body, sun: Vector) -> float:
    along_x, along_y = dot(body.x_los, sun), dot(body.y_los, sun)
    return along_x / math.sqrt(along_x * along_x + along_y * along_y + 1e-30)


@kernel
def clear_of_sun(body: Body, sun: Vector, bounds: Bounds) -> bool:
    """The Sun and twist limits."""
    return dot(body.z_pld, sun) < bounds.sun and twist_cosine(body, sun) > bounds.twist


@kernel
def clear_of_moon(body: Body, moon: Vector, bounds: Bounds) -> bool:
    """Both Moon limits."""
    return dot(body.z_moonref, moon) < bounds.moon_reference and dot(body.z_los, moon) < bounds.moon


@kernel
def may_hold(body: Body, sky: SkyTable, time_s: float, bounds: Bounds) -> bool:
    """The limits that always hold: zenith, Sun and direct Moon."""
    return (
        dot(body.z_pld, direction(sky, ZENITH, time_s)) > bounds.zenith
        and dot(body.z_pld, direction(sky, SUN, time_s)) < bounds.sun
        and dot(body.z_los, direction(sky, MOON, time_s)) < bounds.moon
    )


@kernel
def may_expose(body: Body, sky: SkyTable, time_s: float, bounds: Bounds) -> bool:
    """All the limits but power."""
    return (
        dot(body.z_pld, direction(sky, ZENITH, time_s)) > bounds.zenith
        and dot(body.z_los, direction(sky, RAM, time_s)) < bounds.ram
        and clear_of_sun(body, direction(sky, SUN, time_s), bounds)
        and clear_of_moon(body, direction(sky, MOON, time_s), bounds)
    )


@kernel
def pass_of(
    body: Body, sky: SkyTable, near_s: float, bounds: Bounds
) -> tuple[float, float, float, float]:
    """The pass of the zenith by an attitude that is nearest `near_s`, on the osculating circle.

    Gives when it comes nearest, when the zenith limit opens, when the ram limit has opened too,
    and when the zenith limit closes. Where it never opens, it closes as it opens.
    """
    row = min(max(int((near_s - sky.start_s) * sky.per_second), 0), len(sky.directions) - 2)
    row_s = sky.start_s + row / sky.per_second
    up, later = vector_at(sky.directions, row, ZENITH), vector_at(sky.directions, row + 1, ZENITH)
    across = blend(1.0, later, -dot(up, later), up)
    sine = math.sqrt(dot(across, across))
    forward = blend(1 / sine, across, 0.0, up)
    s_per_rad = 1 / (sky.per_second * sine * (1 + sine * sine / 6))

    along_up, along_forward = dot(body.z_pld, up), dot(body.z_pld, forward)
    nearest_s = row_s + math.atan2(along_forward, along_up) * s_per_rad
    reach = math.sqrt(along_up * along_up + along_forward * along_forward)
    if reach <= bounds.zenith:
        return nearest_s, nearest_s, nearest_s, nearest_s
    half_s = math.acos(bounds.zenith / reach) * s_per_rad
    open_s = nearest_s - half_s

    los_up, los_forward = dot(body.z_los, up), dot(body.z_los, forward)
    los_reach = math.sqrt(los_up * los_up + los_forward * los_forward)
    if los_reach > bounds.ram:
        lead = math.atan2(
            los_forward * along_up - los_up * along_forward,
            los_up * along_up + los_forward * along_forward,
        )
        ram_lead = math.asin(max(bounds.ram / los_reach, -1.0))
        open_s = max(open_s, nearest_s + (lead - ram_lead) * s_per_rad)
    return nearest_s, nearest_s - half_s, open_s, nearest_s + half_s
