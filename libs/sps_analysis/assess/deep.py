"""Maps of complete spectra in a deep field, and the sensitivity metric that follows from them."""

from dataclasses import dataclass

import numpy as np
from astropy_healpix import healpix_to_xyz, xyz_to_healpix

from sps_analysis.assess.footprints import hit_counts, shape_of
from sps_common.arrays import Floats, Ints
from sps_common.attitude import Z
from sps_common.config import Config, FocalPlane

NSIDE = 512
_COARSE_NSIDE = 32
_COARSE_RADIUS_RAD = np.radians(2.0)  # no point is farther from the centre of its pixel
_BATCH_PIXELS = 200_000


@dataclass(frozen=True)
class DeepMap:
    """Complete spectra at the centre of each NESTED ecliptic HEALPix pixel that has any."""

    nside: int
    pixels: Ints
    spectra: Ints

    @property
    def pixel_sr(self) -> float:
        return 4 * np.pi / (12 * self.nside**2)


def deep_map(axes: Floats, plane: FocalPlane, nside: int = NSIDE) -> DeepMap:
    """The least hit count among the channels, for exposures with these axes (m, 3, 3)."""
    children = (nside // _COARSE_NSIDE) ** 2
    pixels = (_pixels_in_reach(axes, plane)[:, None] * children + np.arange(children)).ravel()
    spectra = np.zeros(len(pixels), np.int32)
    for start in range(0, len(pixels), _BATCH_PIXELS):
        batch = slice(start, start + _BATCH_PIXELS)
        spectra[batch] = hit_counts(_centres(pixels[batch], nside), axes, plane).min(axis=(1, 2))
    return DeepMap(nside, pixels[spectra > 0], spectra[spectra > 0])


def deep_metric(maps: list[DeepMap], config: Config) -> float | None:
    """The metric of fields taken together; None while they hold no complete spectrum.

    K(l) = Σ v(l, i)^−2 factors into Σ N² a, which is all a map contributes, and a term in l.
    """
    depth = sum(float(np.square(one.spectra, dtype=float).sum()) * one.pixel_sr for one in maps)
    if not depth:
        return None
    needs = config.requirements
    multipoles = np.arange(needs.multipole_min, needs.multipole_max + 1, dtype=float)
    pixel_sr = np.radians(config.focal_plane.pixel_arcsec / 3600) ** 2
    noise = pixel_sr / needs.deep_channels * multipoles * (multipoles + 1) / (2 * np.pi)
    return float((depth * np.sum((2 * multipoles + 1) / (8 * np.pi) / noise**2)) ** -0.25)


def _centres(pixels: Ints, nside: int) -> Floats:
    return np.stack(healpix_to_xyz(pixels, nside, order="nested"), axis=-1)


def _pixels_in_reach(axes: Floats, plane: FocalPlane) -> Ints:
    """Coarse pixels that the middle field can touch, since a complete spectrum needs that one."""
    coarse = _centres(np.arange(12 * _COARSE_NSIDE**2), _COARSE_NSIDE)
    reach = np.cos(shape_of(plane).radius + 2 * _COARSE_RADIUS_RAD)
    near = np.zeros(len(coarse), bool)
    for pixel in np.unique(xyz_to_healpix(*axes[..., Z].T, _COARSE_NSIDE, order="nested")):
        near |= coarse @ coarse[pixel] > reach
    return np.flatnonzero(near)
