"""Which points the flown detectors see, from their measured places and astropy's frames."""

import numpy as np
from astropy.coordinates import SkyCoord

from archive_tables import BANDS


def axes_of(lon_deg, lat_deg, pa_deg):
    """The wide axis, the spectral axis and the boresight (n, 3, 3), as rows in the ecliptic."""
    lon, lat, pa = np.radians(np.broadcast_arrays(lon_deg, lat_deg, pa_deg))
    z = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=-1)
    x = east * np.cos(pa)[:, None] + np.cross(z, east) * np.sin(pa)[:, None]
    return np.stack([x, np.cross(z, x), z], axis=1)


def seen(points, axes, bands=range(1, 7)):
    """Which ecliptic unit vectors (m, 3) are on one of these bands' detectors in any attitude."""
    found = np.zeros(len(points), bool)
    for one in axes:
        near = np.flatnonzero(points @ one[2] > np.cos(np.radians(7)))
        x, y, z = one @ points[near].T
        for u0, w0, turn in (BANDS[band - 1] for band in bands):
            du, dw = np.degrees(np.arctan2(x, z)) - u0, np.degrees(np.arcsin(y)) - w0
            cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
            found[near] |= np.maximum(abs(du * cos + dw * sin), abs(dw * cos - du * sin)) < 1.742
    return found


def random_points(count, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def in_icrs(points):
    """Astropy turns only the three axes, which is far quicker."""
    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame="barycentricmeanecliptic").icrs
    x, y, z = axes.cartesian.xyz.value @ points.T
    return SkyCoord(np.arctan2(y, x), np.arcsin(z), unit="rad")


def held_and_extra(moc, points, is_seen):
    """The share of the seen points that a MOC holds, and its other points as a share of those."""
    inside = moc.contains_skycoords(in_icrs(points))
    return (inside & is_seen).sum() / is_seen.sum(), (inside & ~is_seen).sum() / is_seen.sum()
