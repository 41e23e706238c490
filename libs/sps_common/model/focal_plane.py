"""Where a direction falls on the six flown detectors, and at which wavelength.

A detector's own coordinates are p, across the channels, and q, along them. Channels bow, so the
wavelength goes by e, which is q less the bow.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import X, Y, Z, compose, turn_about
from sps_common.model.config import FocalPlane

BAND_COUNT = 6
BOW_REACH_DEG = 1.75  # the p at which the bow was fitted


class OnDetectors(NamedTuple):
    """The view that each band has of some directions, as arrays (..., 6).

    `channel` counts from 1 by rising wavelength within the band. It is 0 off the detector, and in
    the thin margins beyond its first and last channel.
    """

    is_seen: Bools
    channel: Ints
    wavelength_um: Floats


def band_table(plane: FocalPlane) -> Floats:
    """Rows (5, 6) of u, w and turn in degrees, central wavelength in µm, and slope a degree."""
    if not plane.bands:
        raise ValueError("the idealised focal plane of version 1 has no detectors")
    return np.array([astuple(band) for band in plane.bands]).T


def on_detectors(local: Floats, plane: FocalPlane) -> OnDetectors:
    """What each band sees of unit vectors (..., 3) in the LOS axes.

    Wavelengths are for planning: trust them to half a channel.

    >>> from sps_common.model.versions import FLOWN
    >>> seen = on_detectors(np.array([0.0, 0.0, 1.0]), FLOWN.focal_plane)
    >>> seen.channel.tolist(), round(float(seen.wavelength_um[1]), 3)
    ([0, 9, 0, 0, 9, 0], 1.336)
    """
    u_deg, w_deg, turn_deg, centre_um, slope = band_table(plane)
    p, q = detector_angles(local[..., None, :], u_deg, w_deg, turn_deg)
    is_seen = np.maximum(np.abs(p), np.abs(q)) < plane.field_width_deg / 2
    e = np.where(is_seen, q - bow_deg(p, plane), np.nan)
    strip = np.floor(plane.channels / 2 - e * 60 / plane.channel_arcmin) + 1
    channel = np.where((strip >= 1) & (strip <= plane.channels), strip, 0).astype(np.int64)
    return OnDetectors(is_seen, channel, centre_um * np.exp(slope * e))


def detector_angles(
    local: Floats, u_deg: Floats, w_deg: Floats, turn_deg: Floats
) -> tuple[Floats, Floats]:
    """The p and q, in degrees, of unit vectors in the LOS axes on detectors with these places."""
    du = np.degrees(np.arctan2(local[..., X], local[..., Z])) - u_deg
    dw = np.degrees(np.arcsin(np.clip(local[..., Y], -1, 1))) - w_deg
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    return du * cos + dw * sin, dw * cos - du * sin


def bow_deg(p_deg: Floats, plane: FocalPlane) -> Floats:
    return plane.curvature_arcmin / 60 * ((p_deg / BOW_REACH_DEG) ** 2 - 1 / 3)


def detector_turns(plane: FocalPlane) -> Floats:
    """Turns (6, 4) from the LOS axes to each detector's: x along p, y along q, z at its centre."""
    u_deg, w_deg, turn_deg, *_ = band_table(plane)
    return compose(compose(turn_about(Y, u_deg), turn_about(X, -w_deg)), turn_about(Z, turn_deg))
