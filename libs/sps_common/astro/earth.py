"""The Earth's orientation and shape, for times (n,) in TT seconds since J2000.

Precession and nutation are IAU 2000B. UT1 is taken as UTC and polar motion as zero, so no result
depends on a table of measurements. That misplaces the ground by at most 0.42 km (0.9 s of spin).
"""

from typing import Protocol

import erfa
import numpy as np
from numpy.typing import ArrayLike

from sps_common.arrays import Floats
from sps_common.astro.slow_table import SlowTable
from sps_common.astro.timescale import DAY_S, J2000_JD, from_utc

# WGS 84
EQUATORIAL_RADIUS_KM = 6378.137
FLATTENING = 1 / 298.257223563
GM_KM3_S2 = 398600.4418
J2 = 1.08262668e-3

# IERS Conventions (2010), equation 5.14
_SPIN_AT_J2000_RAD = 2 * np.pi * 0.7790572732640
SPIN_RAD_S = 2 * np.pi * 1.00273781191135448 / DAY_S


class Site(Protocol):
    """A place on the ground, by its geodetic latitude and its longitude."""

    @property
    def lat_deg(self) -> float: ...
    @property
    def lon_deg(self) -> float: ...


def tt_minus_utc_s(times_s: Floats) -> Floats:
    """How far UTC's clock is behind TT's: 69.184 s since 2017."""
    behind_s = np.zeros_like(times_s)
    for _ in range(3):  # the table is by UTC, which is what is being sought
        labels_s = np.floor(np.round(times_s - behind_s, 6))
        labels = np.datetime64("2000-01-01T12:00:00") + labels_s.astype("timedelta64[s]")
        behind_s = np.round(from_utc(labels) - labels_s, 3)
    return behind_s


def _exact_orientation(times_s: Floats) -> Floats:
    """Columns: the pole's X and Y; the angles from the CIO to TEME's x and, less spin, ITRF's."""
    behind_s = tt_minus_utc_s(times_s)
    ut1_days = (times_s - behind_s) / DAY_S
    x, y, cio_locator = erfa.xys00b(J2000_JD, times_s / DAY_S)
    equinox = erfa.anpm(erfa.era00(J2000_JD, ut1_days) - erfa.gmst82(J2000_JD, ut1_days))
    greenwich = _SPIN_AT_J2000_RAD - SPIN_RAD_S * behind_s
    return np.stack([x, y, equinox - cio_locator, greenwich - cio_locator], axis=-1)


_orientation = SlowTable(_exact_orientation)


def _turned_about_pole(x: Floats, y: Floats, angle_rad: Floats) -> Floats:
    """IERS Conventions (2010), equation 5.10, transposed and then turned about the pole."""
    z = np.sqrt(1 - x * x - y * y)
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    along, across = cos * x + sin * y, cos * y - sin * x
    ax, ay = x / (1 + z), y / (1 + z)
    rows = [
        [cos - ax * along, sin - ay * along, -along],
        [-sin - ax * across, cos - ay * across, -across],
        [x, y, z],
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def icrf_to_itrf(times_s: ArrayLike) -> Floats:
    """Matrices (n, 3, 3) that take ICRF vectors into the Earth-fixed frame."""
    times = np.atleast_1d(np.asarray(times_s, float))
    x, y, _, greenwich = _orientation(times).T
    return _turned_about_pole(x, y, greenwich + SPIN_RAD_S * times)


def icrf_to_teme(times_s: ArrayLike) -> Floats:
    """Matrices (n, 3, 3) into SGP4's frame of date: true equator, mean equinox."""
    x, y, equinox, _ = _orientation(np.atleast_1d(np.asarray(times_s, float))).T
    return _turned_about_pole(x, y, equinox)


def rotate(matrices: Floats, vectors: Floats) -> Floats:
    """Each of the vectors (n, 3) through its own matrix (n, 3, 3)."""
    x, y, z = vectors.T
    columns = matrices.T
    return np.ascontiguousarray((columns[0] * x + columns[1] * y + columns[2] * z).T)


def rotate_back(matrices: Floats, vectors: Floats) -> Floats:
    """The inverse of `rotate`."""
    return rotate(matrices.swapaxes(1, 2), vectors)


def subpoint_deg(times_s: ArrayLike, position_km: Floats) -> tuple[Floats, Floats]:
    """Longitude in [-180, 180] and geodetic latitude below ICRF positions (n, 3)."""
    return lon_lat_deg(rotate(icrf_to_itrf(times_s), np.atleast_2d(position_km)))


def lon_lat_deg(itrf_km: Floats) -> tuple[Floats, Floats]:
    """The same below Earth-fixed positions (n, 3)."""
    x, y, z = itrf_km.T
    # One step of Bowring (1976): within 1e-6° up to 2,000 km.
    from_axis, squash = np.sqrt(x * x + y * y), 1 - FLATTENING
    bulge_km = EQUATORIAL_RADIUS_KM * (1 - squash**2)
    scale = np.sqrt(z * z + (squash * from_axis) ** 2)
    sin, cos = z / scale, squash * from_axis / scale
    lat = np.arctan2(
        z + bulge_km / squash * sin * sin * sin, from_axis - bulge_km * cos * cos * cos
    )
    return np.degrees(np.arctan2(y, x)), np.degrees(lat)


def station_itrf_km(station: Site) -> Floats:
    """Earth-fixed position (3,) of a station on the ellipsoid."""
    lon, lat = np.radians([station.lon_deg, station.lat_deg])
    return np.asarray(erfa.gd2gce(EQUATORIAL_RADIUS_KM, FLATTENING, lon, lat, 0.0))


def station_km(station: Site, times_s: ArrayLike) -> Floats:
    """Geocentric ICRF positions (n, 3) of a station."""
    return rotate_back(icrf_to_itrf(times_s), station_itrf_km(station)[None])
