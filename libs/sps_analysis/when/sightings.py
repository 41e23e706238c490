"""Which detectors of which attitudes see which sources."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints, unit
from sps_common.astro.attitude import X, Y, Z, axes_from_quats
from sps_common.model.config import FocalPlane
from sps_common.model.focal_plane import band_table, on_detectors

_CELL_RAD = 0.15  # sources in one cube of this side share a search
_PAIRS_AT_ONCE = 1_000_000


class Sightings(NamedTuple):
    """A table of where sources fall on the detectors.

    One row for each source, attitude and band, in that order. All but the last are integers. `band`
    counts from 1. `channel` does so within the band, and is 0 in a detector's margin.
    """

    source: Ints
    attitude: Ints
    band: Ints
    channel: Ints
    wavelength_um: Floats

    def take(self, rows: Ints | slice) -> "Sightings":
        return Sightings._make(column[rows] for column in self)


def half_sides_rad(plane: FocalPlane) -> tuple[float, float]:
    """Half the width and height of a box round the boresight that holds every detector."""
    u_deg, w_deg, turn_deg, *_ = np.abs(band_table(plane))
    corner_deg = plane.field_width_deg / 2 * (1 + np.sin(np.radians(turn_deg)))
    return math.radians((u_deg + corner_deg).max()), math.radians((w_deg + corner_deg).max())


def fixed_sightings(directions: Floats, quats: Floats, plane: FocalPlane) -> Sightings:
    """For ecliptic unit vectors (n, 3) and attitudes (m, 4)."""
    axes, (wide, high) = axes_from_quats(quats), half_sides_rad(plane)
    boresights, parts = np.ascontiguousarray(axes[..., Z]), []
    for sources in _neighbours(directions):
        centre = unit(directions[sources].mean(axis=0))
        spread = math.acos(min(float((directions[sources] @ centre).min()), 1.0))
        near = np.flatnonzero(boresights @ centre > math.cos(math.hypot(wide, high) + spread))
        x, y = np.ascontiguousarray(axes[near, :, X].T), np.ascontiguousarray(axes[near, :, Y].T)
        batches = min(len(sources), 1 + len(sources) * len(near) // _PAIRS_AT_ONCE)
        for some in np.array_split(sources, batches):
            across, along = directions[some] @ x, directions[some] @ y
            source, attitude = np.nonzero((np.abs(across) < wide) & (np.abs(along) < high))
            across, along = across[source, attitude], along[source, attitude]
            local = np.stack([across, along, np.sqrt(1 - across**2 - along**2)], axis=-1)
            parts.append(_seen(some[source], near[attitude], local, plane))
    every = Sightings._make(map(np.concatenate, zip(*parts, strict=True)))
    del parts
    return every.take(np.argsort(every.source, kind="stable"))


def moving_sightings(directions: Floats, quats: Floats, plane: FocalPlane) -> Sightings:
    """For one source, whose direction (m, 3) is given for each attitude (m, 4)."""
    local = np.einsum("nij,ni->nj", axes_from_quats(quats), directions)
    rows = np.flatnonzero(local[:, Z] > math.cos(math.hypot(*half_sides_rad(plane))))
    return _seen(0 * rows, rows, local[rows], plane)


def _neighbours(directions: Floats) -> Iterator[Ints]:
    _, cell = np.unique(np.floor(directions / _CELL_RAD), axis=0, return_inverse=True)
    order = np.argsort(cell.ravel(), kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(cell.ravel()[order])) + 1)


def _seen(source: Ints, attitude: Ints, local: Floats, plane: FocalPlane) -> Sightings:
    """In small types, since a catalogue against a mission has millions of rows."""
    seen = on_detectors(local, plane)
    pair, band = np.nonzero(seen.is_seen)
    return Sightings(
        source[pair].astype(np.int32),
        attitude[pair].astype(np.int32),
        (band + 1).astype(np.int8),
        seen.channel[pair, band].astype(np.int8),
        seen.wavelength_um[pair, band].astype(np.float32),
    )
