"""NESTED HEALPix pixels to and from arrays of unit vectors.

astropy-healpix is imported on first use, since it is slow to load and most commands never need it.
"""

import numpy as np

from sps_common.arrays import Floats, Ints

_COARSE_NSIDE = 32
_COARSE_RADIUS_RAD = np.radians(2.0)  # no point is farther from the centre of its pixel


def vectors_in(
    pixels: Ints, nside: int, dx: Floats | float = 0.5, dy: Floats | float = 0.5
) -> Floats:
    """Unit vectors (n, 3) at shares `dx` and `dy` of the way along each pixel's sides."""
    from astropy_healpix import healpix_to_xyz

    return np.stack(healpix_to_xyz(pixels, nside, dx, dy, "nested"), axis=-1)


def pixels_at(vectors: Floats, nside: int) -> Ints:
    """The pixel that holds each unit vector (..., 3)."""
    from astropy_healpix import xyz_to_healpix

    return np.asarray(xyz_to_healpix(*np.moveaxis(vectors, -1, 0), nside, order="nested"))


def pixels_near(vectors: Floats, radius_rad: float, nside: int) -> Ints:
    """In order, every pixel with a point this near to one of the unit vectors, and some more."""
    coarse = vectors_in(np.arange(12 * _COARSE_NSIDE**2), _COARSE_NSIDE)
    reach, near = np.cos(radius_rad + 2 * _COARSE_RADIUS_RAD), np.zeros(len(coarse), bool)
    for pixel in np.flatnonzero(np.bincount(pixels_at(vectors, _COARSE_NSIDE))):
        near |= coarse @ coarse[pixel] > reach
    children = (nside // _COARSE_NSIDE) ** 2
    return (np.flatnonzero(near)[:, None] * children + np.arange(children)).ravel()
