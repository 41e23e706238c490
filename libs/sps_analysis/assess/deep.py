"""Maps of complete spectra in a deep field, and the sensitivity metric that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sps_analysis.assess.fields import footprint_count, shape_of
from sps_analysis.assess.healpix import pixels_near, vectors_in
from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import Z
from sps_common.model.config import Config, FocalPlane

NSIDE = 512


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
    from sps_analysis.assess.footprints import depth_at

    # A complete spectrum needs the middle field.
    pixels = pixels_near(np.concatenate(batches)[..., Z], shape_of(plane).radius, nside)
    depth = depth_at(vectors_in(pixels, nside), batches, plane)
    whole, depths_sr = depth.spectra > 0, depth.squares.astype(float) * _pixel_sr(nside)
    best_share = depth.most_channels / (footprint_count(plane) * plane.channels)
    return DeepMap(nside, pixels[whole], depth.spectra[whole], depths_sr, best_share)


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
