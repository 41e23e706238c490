"""Attitudes as (lon, lat, PA), as body axes and as quaternions. Every function broadcasts.

Quaternions are scalar-last and rotate the LOS axes into the J2000 mean ecliptic, unless a name
says ICRF. An axes matrix (..., 3, 3) has x_los, y_los and z_los as its columns.
"""

import numpy as np
from numpy.typing import ArrayLike

from sps_common.arrays import Floats

OBLIQUITY_RAD = np.radians(84381.448 / 3600)  # IAU 1976, as in SPICE's ECLIPJ2000
X, Y, Z = 0, 1, 2


def _parts(quats: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    return quats[..., 0], quats[..., 1], quats[..., 2], quats[..., 3]


def turn_about(axis: int, angle_deg: ArrayLike) -> Floats:
    """Quaternions (..., 4) of right-handed turns about the X, Y or Z axis."""
    half = np.radians(np.asarray(angle_deg, float)) / 2
    quats = np.zeros((*half.shape, 4))
    quats[..., axis] = np.sin(half)
    quats[..., 3] = np.cos(half)
    return quats


def compose(first: Floats, second: Floats) -> Floats:
    """The attitude `first` after a further turn `second` about its own axes."""
    ax, ay, az, aw = _parts(first)
    bx, by, bz, bw = _parts(second)
    return np.stack(
        [
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by - ax * bz + ay * bw + az * bx,
            aw * bz + ax * by - ay * bx + az * bw,
            aw * bw - ax * bx - ay * by - az * bz,
        ],
        axis=-1,
    )


def inverse(quats: Floats) -> Floats:
    return np.asarray(quats * [-1.0, -1.0, -1.0, 1.0])


def quats_from_angles(lon_deg: ArrayLike, lat_deg: ArrayLike, pa_deg: ArrayLike) -> Floats:
    """Quaternions (..., 4). At PA 0, x_los points east and y_los north."""
    lon, lat, pa = (
        np.radians(np.asarray(angle, float)) / 2 for angle in (lon_deg, lat_deg, pa_deg)
    )
    # The z-x-z sequence (lon + 90°, 90° − lat, PA), in half angles.
    node, tilt = lon + np.pi / 4, np.pi / 4 - lat
    sine, cosine, total, difference = np.sin(tilt), np.cos(tilt), node + pa, node - pa
    parts = (
        sine * np.cos(difference),
        sine * np.sin(difference),
        cosine * np.sin(total),
        cosine * np.cos(total),
    )
    return np.stack(parts, axis=-1)


def angles_from_quats(quats: Floats) -> Floats:
    """(lon, lat, PA) in degrees (..., 3), rounded to 1e-7°, with lon and PA in [0, 360)."""
    x, y, z, w = _parts(quats)
    # Half-angle sums of the z-x-z sequence stay exact at the poles.
    half_sum, half_difference = np.arctan2(z, w), np.arctan2(y, x)
    lon = np.degrees(half_sum + half_difference) - 90
    lat = 90 - 2 * np.degrees(np.arctan2(np.hypot(x, y), np.hypot(z, w)))
    pa = np.degrees(half_sum - half_difference)
    angles = np.round(np.stack([lon % 360, lat, pa % 360], axis=-1), 7)
    return np.where(angles == 360, 0.0, angles) + 0.0


def boresights_of(quats: Floats) -> Floats:
    """The z axes (..., 3) of `axes_from_quats`, without the work of the other two."""
    x, y, z, w = _parts(quats)
    parts = [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)]
    return np.moveaxis(np.array(parts), 0, -1)


def axes_from_quats(quats: Floats) -> Floats:
    x, y, z, w = _parts(quats)
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def quats_facing(boresight: Floats, toward: Floats) -> Floats:
    """Quaternions with z along `boresight` (..., 3) and x as near `toward` (..., 3) as it gets."""
    bx, by, bz = boresight[..., 0], boresight[..., 1], boresight[..., 2]
    tx, ty, tz = toward[..., 0], toward[..., 1], toward[..., 2]
    lon, lat = np.arctan2(by, bx), np.arctan2(bz, np.hypot(bx, by))
    east = ty * np.cos(lon) - tx * np.sin(lon)
    north = tz * np.cos(lat) - (tx * np.cos(lon) + ty * np.sin(lon)) * np.sin(lat)
    return quats_from_angles(np.degrees(lon), np.degrees(lat), np.degrees(np.arctan2(north, east)))


def turn_deg(first: Floats, second: Floats) -> Floats:
    """Eigen-axis angle between attitudes, roll included."""
    between = compose(inverse(first), second)
    sine = np.linalg.norm(between[..., :3], axis=-1)
    return np.asarray(2 * np.degrees(np.arctan2(sine, np.abs(between[..., 3]))))


_ECLIPTIC_IN_ICRF = turn_about(X, np.degrees(OBLIQUITY_RAD))
_ECLIPTIC_AXES = axes_from_quats(_ECLIPTIC_IN_ICRF)


def icrf_quats(quats: Floats) -> Floats:
    """The same attitudes as rotations of the LOS axes into ICRF, scalar part not negative."""
    turned = compose(_ECLIPTIC_IN_ICRF, quats)
    return np.where(turned[..., 3:] < 0, -turned, turned)


def ecliptic_quats(quats: Floats) -> Floats:
    """The inverse of `icrf_quats`."""
    return compose(inverse(_ECLIPTIC_IN_ICRF), quats)


def icrf_to_ecliptic(vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...i,ij->...j", vectors, _ECLIPTIC_AXES))


def ecliptic_to_icrf(vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...j,ij->...i", vectors, _ECLIPTIC_AXES))
