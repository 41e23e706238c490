"""NESTED HEALPix pixels to and from unit vectors, after Górski et al. (2005).

astropy-healpix does the same, but takes longer to import than a mission takes to sample.
"""

import numpy as np

from sps_common.arrays import Floats, Ints

# The northern corner of each base pixel: its ring in units of nside, and its longitude in 45°.
_CORNER_RING = np.repeat([0, 1, 2], 4)
_CORNER_LON = np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])


def _spread(nside: int) -> Ints:
    """The numbers below `nside`, with a zero put before each bit."""
    bits = np.arange(nside.bit_length())
    return np.asarray(((np.arange(nside)[:, None] >> bits & 1) << 2 * bits).sum(axis=1))


def vectors_in(
    pixels: Ints, nside: int, dx: Floats | float = 0.5, dy: Floats | float = 0.5
) -> Floats:
    """Unit vectors (n, 3) at shares `dx` and `dy` of the way along each pixel's sides."""
    base, inner, spread = pixels // nside**2, pixels & nside**2 - 1, _spread(nside)
    x = (spread.searchsorted(inner & spread[-1]) + dx) / nside
    y = (spread.searchsorted(inner >> 1 & spread[-1]) + dy) / nside
    ring = _CORNER_RING[base] + 2 - x - y  # from 0 at the north pole to 4 at the south
    width = np.minimum(np.minimum(ring, 4 - ring), 1)
    z = np.where(width < 1, np.copysign(1 - width**2 / 3, 2 - ring), (2 - ring) * 2 / 3)
    level = np.where(width < 1, width * np.sqrt((1 + np.abs(z)) / 3), np.sqrt(1 - z * z))
    lon = np.pi / 4 * (_CORNER_LON[base] + (x - y) / np.maximum(width, 1e-300))
    return np.stack([level * np.cos(lon), level * np.sin(lon), z], axis=-1)


def pixels_at(vectors: Floats, nside: int) -> Ints:
    """The pixel that holds each unit vector (..., 3)."""
    z, last = vectors[..., 2], nside - 1
    quarters = np.arctan2(vectors[..., 1], vectors[..., 0]) * (2 / np.pi)
    quarters = np.minimum(quarters + 4 * (quarters < 0), 4 - 1e-15)
    # Between the caps, pixel edges are straight lines in longitude and z.
    rising = (nside * (0.5 + quarters - 0.75 * z)).astype(np.int64)
    falling = (nside * (0.5 + quarters + 0.75 * z)).astype(np.int64)
    east, west = rising // nside, falling // nside
    base = np.where(east == west, east | 4, np.where(east < west, east, west + 8))
    x, y = falling & last, last - (rising & last)

    in_cap = np.abs(z) > 2 / 3
    along, quarter = np.modf(quarters[in_cap])
    is_north, width = z[in_cap] > 0, nside * np.sqrt(3 * np.maximum(1 - np.abs(z[in_cap]), 0))
    rising, falling = np.minimum([along * width, (1 - along) * width], last).astype(np.int64)
    base[in_cap] = quarter + 8 * ~is_north
    x[in_cap] = np.where(is_north, last - falling, rising)
    y[in_cap] = np.where(is_north, last - rising, falling)
    spread = _spread(nside)
    return np.asarray(base * nside**2 + spread[x] + 2 * spread[y])
