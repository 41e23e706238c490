"""Passages through the South Atlantic Anomaly: a polygon with straight edges in lon and lat."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sps_common.arrays import Bools, Floats
from sps_common.astro.earth import icrf_to_itrf, lon_lat_deg, rotate
from sps_common.astro.interpolation import Stencil
from sps_common.model.config import Saa

_FRACTIONS = np.linspace(0, 1, 33)  # twice over, this cuts 30 s to 0.03 s
_SAMPLE_STEP_S = 120.0  # the orbit is interpolated between samples, to under 0.1 km


@lru_cache(maxsize=4)
def _edges(saa: Saa) -> Floats:
    """Rows (4, edges, 1): lon and lat of each edge's start, then of its end."""
    corners = saa.polygon_lon_lat_deg
    ends = zip(corners, corners[1:] + corners[:1], strict=True)
    return np.array([(*start, *end) for start, end in ends], float).T[..., None]


def _left_of(edges: Floats, lon_deg: Floats, lat_deg: Floats) -> Bools:
    lon0, lat0, lon1, lat1 = edges
    return np.asarray((lon1 - lon0) * (lat_deg - lat0) > (lat1 - lat0) * (lon_deg - lon0))


def _sides(saa: Saa, lon_deg: Floats, lat_deg: Floats) -> Bools:
    """Whether each point lies west, south, east or north of the whole polygon, as rows (4, n)."""
    corners = np.array(saa.polygon_lon_lat_deg, float).reshape(-1, 2)
    west, south = corners.min(axis=0, initial=np.inf)
    east, north = corners.max(axis=0, initial=-np.inf)
    return np.array([lon_deg < west, lat_deg < south, lon_deg > east, lat_deg > north])


def inside(saa: Saa, lon_deg: Floats, lat_deg: Floats) -> Bools:
    """Whether each point (n,) is in the polygon: a ray east meets an odd number of edges."""
    edges, near = _edges(saa), ~np.logical_or.reduce(_sides(saa, lon_deg, lat_deg))
    (_, lat0, _, lat1), lon_deg, lat_deg = edges, lon_deg[near], lat_deg[near]
    level = (lat0 <= lat_deg) != (lat1 <= lat_deg)
    to_the_east = _left_of(edges, lon_deg, lat_deg) == (lat1 > lat0)
    within: Bools = np.zeros_like(near)
    within[near] = np.logical_xor.reduce(level & to_the_east)
    return within


def _may_cross(saa: Saa, lon_deg: Floats, lat_deg: Floats) -> Bools:
    """For each step of a track, whether it crosses an edge's line near that edge."""
    edges, sides = _edges(saa), _sides(saa, lon_deg, lat_deg)
    may_cross: Bools = ~np.logical_or.reduce(sides[:, 1:] & sides[:, :-1])
    ends = np.flatnonzero(may_cross) + np.arange(2)[:, None, None]
    lon_deg, lat_deg = lon_deg[ends], lat_deg[ends]
    near = np.not_equal(*_left_of(edges, lon_deg, lat_deg))
    for track, corners in ((lon_deg, edges[::2]), (lat_deg, edges[1::2])):
        near &= track.max(axis=0) >= corners.min(axis=0)
        near &= track.min(axis=0) <= corners.max(axis=0)
    may_cross[ends[0, 0]] = near.any(axis=0)
    return may_cross


def passages_s(saa: Saa, times_s: Floats, itrf_km: Floats) -> Floats:
    """Entry and exit times (n, 2), to 0.02 s, from evenly spaced Earth-fixed positions (3, n).

    A passage that clips a corner for less than a second may be missed.
    """
    lon_deg, lat_deg = lon_lat_deg(itrf_km.T)
    within = inside(saa, lon_deg, lat_deg)
    steps = np.flatnonzero((within[1:] != within[:-1]) | _may_cross(saa, lon_deg, lat_deg))
    lows_s, highs_s = times_s[steps], times_s[steps + 1]
    at_low, at_high = within[steps], within[steps + 1]
    for _ in range(2):
        fine_s = lows_s[:, None] + (highs_s - lows_s)[:, None] * _FRACTIONS
        points = Stencil(times_s, fine_s.ravel())(itrf_km)
        flags = inside(saa, *lon_lat_deg(points.T)).reshape(fine_s.shape)
        flags[:, 0], flags[:, -1] = at_low, at_high  # rounding must not lose a crossing
        row, step = np.nonzero(flags[:, 1:] != flags[:, :-1])
        lows_s, highs_s = fine_s[row, step], fine_s[row, step + 1]
        at_low, at_high = flags[row, step], flags[row, step + 1]
    crossings_s = np.round((lows_s + highs_s) / 2, 3)
    first, last = times_s[:1][within[:1]], times_s[-1:][within[-1:]]
    return np.concatenate([first, crossings_s, last]).reshape(-1, 2)


def passages_between(
    saa: Saa, position_km: Callable[[Floats], Floats], start_s: float, end_s: float
) -> Floats:
    """The passages (n, 2) within a span, from a function that gives ICRF positions (n, 3)."""
    times_s = np.linspace(start_s, end_s, math.ceil((end_s - start_s) / _SAMPLE_STEP_S) + 1)
    return passages_s(saa, times_s, rotate(icrf_to_itrf(times_s), position_km(times_s)).T)
