"""Which detectors of which attitudes see which sources."""

import math
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from sps_common.arrays import Floats, Ints, unit
from sps_common.astro.attitude import X, Y, Z, axes_from_quats, boresights_of
from sps_common.model.config import FocalPlane
from sps_common.model.focal_plane import BAND_COUNT, band_table, detector_angles, on_detectors

_CELL_RAD = 0.15  # sources in one cube of this side share a search
_SLACK_RAD = 1e-4  # for the first, rough pass
_PAIRS_AT_ONCE, _ROWS_AT_ONCE = 1_000_000, 30_000
_PAIRS_A_BATCH, _SOURCE_COST = 12_000_000, 500


class Sightings(NamedTuple):
    """A table of where sources fall on the detectors.

    One row for each source, attitude and band, in that order. All but the last are integers. `band`
    counts from 1. `channel` does so within the band, and is 0 in a detector's margin.
    """

    source: Ints
    attitude: Ints
    band: Ints
    channel: Ints
    wavelength_um: np.typing.NDArray[np.float32]

    def take(self, rows: Ints | slice) -> "Sightings":
        return Sightings._make(column[rows] for column in self)


def half_sides_rad(plane: FocalPlane) -> tuple[float, float]:
    """Half the width and height of a box round the boresight that holds every detector."""
    u_deg, w_deg, turn_deg, *_ = np.abs(band_table(plane))
    corner_deg = plane.field_width_deg / 2 * (1 + np.sin(np.radians(turn_deg)))
    return math.radians((u_deg + corner_deg).max()), math.radians((w_deg + corner_deg).max())


class Search:
    """A search of attitudes (m, 4) for fixed sources, given as ecliptic unit vectors (n, 3).

    `near` are the attitudes that may see a source. Sightings give places in `near`.
    """

    def __init__(self, directions: Floats, quats: Floats, plane: FocalPlane) -> None:
        self._directions, self._plane = directions, plane
        self._half_sides = half_sides_rad(plane)
        reach_rad = math.hypot(*self._half_sides)
        cells = np.floor(directions / _CELL_RAD).astype(int) @ [1, 64, 64**2]
        self._cell = np.unique(cells, return_inverse=True)[1]
        boresights, nears = np.ascontiguousarray(boresights_of(quats).T, np.float32), []
        for sources in _alike(self._cell):
            centre = unit(directions[sources].mean(axis=0))
            spread_rad = math.acos(min(float((directions[sources] @ centre).min()), 1.0))
            cosines = centre.astype(np.float32) @ boresights
            nears.append(np.flatnonzero(cosines > math.cos(reach_rad + spread_rad + _SLACK_RAD)))
        is_near = np.zeros(len(quats), bool)
        for near in nears:
            is_near[near] = True
        self.near, places = np.flatnonzero(is_near), np.cumsum(is_near, dtype=np.int32) - 1
        self._axes = axes_from_quats(quats[self.near])
        self._nears = [places[near] for near in nears]
        self._sides = [
            np.ascontiguousarray(self._axes[near][..., [X, Y]].T, np.float32)
            for near in self._nears
        ]

    def batches(self) -> list[slice]:
        """The sources in turn, as many at a time as give about a million sightings."""
        costs = np.array([len(near) for near in self._nears])[self._cell] + _SOURCE_COST
        edges = np.flatnonzero(np.diff(np.cumsum(costs) // _PAIRS_A_BATCH)) + 1
        return list(starmap(slice, pairwise([0, *edges.tolist(), len(costs)])))

    def sightings(self, sources: slice) -> Sightings:
        """Those of some sources, which are numbered from 0."""
        directions, cells, pairs = self._directions[sources], self._cell[sources], []
        wide, high = (one + _SLACK_RAD for one in self._half_sides)
        for alike in _alike(cells):
            near, (x, y) = self._nears[cells[alike[0]]], self._sides[cells[alike[0]]]
            count = min(len(alike), 1 + len(alike) * len(near) // _PAIRS_AT_ONCE)
            for some in np.array_split(alike, count) if count > 1 else [alike]:
                rough = directions[some].astype(np.float32)
                inside = np.flatnonzero((np.abs(rough @ x) < wide) & (np.abs(rough @ y) < high))
                source, place = np.divmod(inside, max(len(near), 1))
                pairs.append(some[source] << 32 | near[place])
        keys, parts = np.sort(np.concatenate(pairs)), []
        for some in np.array_split(keys, 1 + len(keys) // _ROWS_AT_ONCE):
            source, attitude = some >> 32, some & 0xFFFFFFFF
            local = np.einsum(
                "nij,ni->nj", self._axes.take(attitude, 0), directions.take(source, 0)
            )
            parts.append(_seen(source, attitude, local, self._plane))
        return Sightings._make(map(np.concatenate, zip(*parts, strict=True)))


def fixed_sightings(directions: Floats, quats: Floats, plane: FocalPlane) -> Sightings:
    """For ecliptic unit vectors (n, 3) and attitudes (m, 4)."""
    search = Search(directions, quats, plane)
    seen = search.sightings(slice(None))
    return seen._replace(attitude=search.near[seen.attitude])


def moving_sightings(directions: Floats, quats: Floats, plane: FocalPlane) -> Sightings:
    """For one source, whose direction (m, 3) is given for each attitude (m, 4)."""
    local = np.einsum("nij,ni->nj", axes_from_quats(quats), directions)
    rows = np.flatnonzero(local[:, Z] > math.cos(math.hypot(*half_sides_rad(plane))))
    return _seen(0 * rows, rows, local[rows], plane)


def pixels(directions: Floats, quats: Floats, band: Ints, plane: FocalPlane) -> Ints:
    """The column and row (2, n), from 0, at which each direction falls on a band's detector.

    The first pixel is at the first corner of the archive's footprint, which is +p and −q.
    """
    local = np.einsum("nij,ni->jn", axes_from_quats(quats), directions)
    u_deg, w_deg, turn_deg, *_ = band_table(plane)[:, band - 1]
    p_deg, q_deg = detector_angles(local.T, u_deg, w_deg, turn_deg)
    side = round(plane.field_width_deg * 3600 / plane.pixel_arcsec / 8) * 8
    shares = 0.5 + np.array([-p_deg, q_deg]) / plane.field_width_deg
    return np.asarray(np.clip(shares * side, 0, side - 1), np.int32)


def _alike(labels: Ints) -> list[Ints]:
    """The places of each label, by rising label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _seen(source: Ints, attitude: Ints, local: Floats, plane: FocalPlane) -> Sightings:
    """In small types, since a catalogue against a mission has millions of rows."""
    u_deg = np.degrees(np.arctan2(local[:, X], local[:, Z]))
    channels = np.full((len(local), BAND_COUNT), -1, np.int8)
    wavelengths_um = np.empty(channels.shape, np.float32)
    for index, band in enumerate(plane.bands or ()):
        reach_deg = plane.field_width_deg / 2 * (1 + abs(math.sin(math.radians(band.turn_deg))))
        rows = np.flatnonzero(np.abs(u_deg - band.u_deg) < reach_deg)
        seen = on_detectors(local.take(rows, 0), replace(plane, bands=(band,)))
        channels[rows, index] = np.where(seen.is_seen, seen.channel, -1)[:, 0]
        wavelengths_um[rows, index] = seen.wavelength_um[:, 0]
    cells = np.flatnonzero(channels >= 0)
    pair, bands = np.divmod(cells, BAND_COUNT)
    return Sightings(
        source[pair].astype(np.int32),
        attitude[pair].astype(np.int32),
        (bands + 1).astype(np.int8),
        channels.take(cells),
        wavelengths_um.take(cells),
    )
