"""Maps of complete spectra in a deep field, and the sensitivity metric that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy_healpix import healpix_to_xyz, xyz_to_healpix

from sps_analysis.assess.footprints import hit_counts, shape_of
from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import Z
from sps_common.model.config import Config, FocalPlane

NSIDE = 512
_COARSE_NSIDE = 32
_COARSE_RADIUS_RAD = np.radians(2.0)  # no point is farther from the centre of its pixel
_PIXELS_AT_ONCE = 200_000


@dataclass(frozen=True)
class DeepMap:
    """A map of complete spectra N, at the centre of each NESTED ecliptic HEALPix pixel with any.

    `depths_sr` is Σ N² a over the pixels, after each batch of exposures. `best_share` is the
    largest share of its channels that any point has.
    """

    nside: int
    pixels: Ints
    spectra: Ints
    depths_sr: Floats
    best_share: float = 1.0

    @property
    def area_sr(self) -> float:
        return self.area_with_sr(1)

    def area_with_sr(self, spectra: int) -> float:
        """The area that has at least this many."""
        return int((self.spectra >= spectra).sum()) * _pixel_sr(self.nside)


def deep_map(batches: Sequence[Floats], plane: FocalPlane, nside: int = NSIDE) -> DeepMap:
    """The least hit count among the channels, for batches of exposures' axes (m, 3, 3)."""
    children = (nside // _COARSE_NSIDE) ** 2
    coarse = _pixels_in_reach(np.concatenate(batches), plane)
    pixels = (coarse[:, None] * children + np.arange(children)).ravel()
    spectra, squares = np.zeros(len(pixels), np.int32), np.zeros(len(batches))
    best_share = 0.0
    for start in range(0, len(pixels), _PIXELS_AT_ONCE):
        part = slice(start, start + _PIXELS_AT_ONCE)
        for index, counts in enumerate(hit_counts(_centres(pixels[part], nside), batches, plane)):
            spectra[part] = counts.min(axis=(1, 2))
            squares[index] += np.square(spectra[part], dtype=float).sum()
        best_share = 1 if spectra.any() else max(best_share, (counts > 0).mean(axis=(1, 2)).max())
    whole = spectra > 0
    return DeepMap(nside, pixels[whole], spectra[whole], squares * _pixel_sr(nside), best_share)


def deep_metric(depth_sr: float, config: Config) -> float | None:
    """The metric for a depth Σ N² a; None while there is no complete spectrum.

    K(l) = Σ v(l, i)^−2 factors into that depth and a term in l, so the depths of fields add.
    """
    if not depth_sr:
        return None
    needs = config.requirements
    multipoles = np.arange(needs.multipole_min, needs.multipole_max + 1, dtype=float)
    pixel_sr = np.radians(config.focal_plane.pixel_arcsec / 3600) ** 2
    noise = pixel_sr / needs.deep_channels * multipoles * (multipoles + 1) / (2 * np.pi)
    return float((depth_sr * np.sum((2 * multipoles + 1) / (8 * np.pi) / noise**2)) ** -0.25)


def _pixel_sr(nside: int) -> float:
    return 4 * np.pi / (12 * nside**2)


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
