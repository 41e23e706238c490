"""The detectors' footprints as an IVOA multi-order coverage map (MOC), with or without time."""

from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sps_analysis.export.execution import Exposures
from sps_common.arrays import Floats, unit
from sps_common.astro.attitude import axes_from_quats, icrf_quats
from sps_common.astro.timescale import astropy_offline, to_astropy
from sps_common.errors import ArgumentError, InputError
from sps_common.files.text import quoted, replacing
from sps_common.model.config import FocalPlane
from sps_common.model.focal_plane import BAND_COUNT, band_table

MOC_FORMATS = {".fits": "fits", ".fit": "fits", ".json": "json", ".txt": "ascii", ".ascii": "ascii"}
ORDERS = range(5, 13)
MAX_TIMED_EXPOSURES = 20_000

_ORDER, _TIMED_ORDER = 10, 9
_TIME_ORDER = 41  # cells of 1.05 s
_CORNERS = np.array([[1.0, 1], [1, -1], [-1, -1], [-1, 1]])
_SAMPLES: Floats = np.array([(p, q) for p in (-2, 0, 2) for q in (-2, 0, 2)], float) / 3
# A cell of this order is nowhere narrower than this.
_COARSE_ORDER, _COARSE_DEG = 7, 0.3
_TRIED_AT_ONCE, _DRAWN_AT_ONCE = 20_000, 1000


class MocOptions(NamedTuple):
    """A choice of exposures and detectors, and the form of their MOC.

    `order` is the HEALPix order of the smallest cells. With `good`, only exposures that count as
    coverage are taken. An exposure is taken if any of it lies between `from_s` and `to_s`.
    """

    band: int | None = None
    with_time: bool = False
    order: int | None = None
    good: bool = False
    from_s: float = -np.inf
    to_s: float = np.inf

    def checked(self) -> "MocOptions":
        for name, known in (("band", range(1, BAND_COUNT + 1)), ("order", ORDERS)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and value in known):
                cause = f"is not a whole number from {known[0]} to {known[-1]}"
                raise ArgumentError(f"`{name}` {quoted(value)} {cause}")
        if self.to_s <= self.from_s:
            raise InputError("the span must end after it starts")
        return self

    def chosen(self, exposures: Exposures) -> Exposures:
        listed = exposures.listed
        in_span = (exposures.ends_s > self.from_s) & (listed.start_s < self.to_s)
        return exposures[in_span & (listed.good | (not self.good))]


def moc_format(path: Path) -> str:
    """`fits`, `json` or `ascii`, as the name says. A pipe or device is otherwise ASCII."""
    if path.is_dir():
        raise InputError("this is a folder; name the file to write, such as moc.fits", path)
    if path.suffix.lower() not in MOC_FORMATS and (path.is_file() or not path.exists()):
        raise InputError(
            "the name tells no format of a MOC: end it with .fits, .json or .txt", path
        )
    return MOC_FORMATS.get(path.suffix.lower(), "ascii")


def write_moc(path: Path, moc: Any) -> None:
    """In FITS a map of space alone is NUNIQ, which readers of MOC 1.1 and 2.0 both take."""
    form = moc_format(path)
    with replacing(path) as file:
        if form == "fits":
            is_spatial = isinstance(moc.max_order, Integral)
            moc.serialize("fits", {"ORIGIN": "SPS"}, is_spatial).writeto(file.buffer)
        else:
            file.write(moc.to_string(form) + "\n")


def footprints_moc(exposures: Exposures, plane: FocalPlane, options: MocOptions) -> Any:
    """Mocpy's `MOC`, or its `STMOC`, of every cell that a detector of these exposures touches."""
    bands = np.arange(BAND_COUNT) if options.band is None else np.array([options.band - 1])
    order = int(options.order or (_TIMED_ORDER if options.with_time else _ORDER))
    if options.with_time:
        return _timed(exposures, _on_detectors(_CORNERS, plane)[bands], order)
    corners, samples = (_on_detectors(one, plane)[bands] for one in (_CORNERS, _SAMPLES))
    quats = np.unique(icrf_quats(exposures.listed.quats).round(9), axis=0)
    reach_deg = plane.field_width_deg / 6 * np.sqrt(2)
    return _spatial(axes_from_quats(quats), corners, samples, reach_deg, order)


def _on_detectors(places: Floats, plane: FocalPlane) -> Floats:
    """Directions (6, n, 3) in the LOS axes of places (n, 2), given in half sides of a detector."""
    u, w, turn = np.radians(band_table(plane)[:3, :, None])
    p, q = np.radians(places.T * plane.field_width_deg / 2)
    u, w = u + p * np.cos(turn) - q * np.sin(turn), w + p * np.sin(turn) + q * np.cos(turn)
    return np.stack([np.cos(w) * np.sin(u), np.sin(w), np.cos(w) * np.cos(u)], axis=-1)


def _ra_dec_deg(axes: Floats, local: Floats) -> Floats:
    """RA and Dec (n, 2, m) of directions (n, m, 3) in the axes (n, 3, 3)."""
    x, y, z = np.moveaxis(unit(local @ np.swapaxes(axes, 1, 2)), -1, 0)
    return np.stack([np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(z))], axis=1)


def _polygons(axes: Floats, corners: Floats, order: int) -> list[Any]:
    from mocpy import MOC  # slow to import

    vertices = _ra_dec_deg(axes, corners).reshape(-1, len(_CORNERS))
    return list(MOC.from_polygons(vertices, max_depth=order))


def _union(mocs: list[Any]) -> Any:
    return mocs[0].union(*mocs[1:]) if len(mocs) > 1 else mocs[0]


def _spatial(axes: Floats, corners: Floats, samples: Floats, reach_deg: float, order: int) -> Any:
    """The union of the footprints. No point of one is over `reach_deg` from one of its `samples`.

    A mission covers each place hundreds of times, and a polygon takes a millisecond. So they are
    taken in a shuffled order, and one that is far from every gap that is left is passed over.
    """
    from astropy.units import deg
    from mocpy import MOC

    moc, start, count = MOC.new_empty(order), 0, len(axes) * len(corners)
    shuffled = np.random.default_rng(0).permutation(count)
    while start < count and not (gaps := moc.complement()).empty():
        near_gaps = gaps.degrade_to_order(_COARSE_ORDER) if order > _COARSE_ORDER else gaps
        for _ in range(int(np.ceil(reach_deg / _COARSE_DEG))):
            near_gaps = near_gaps.extended()
        exposure, band = np.divmod(shuffled[start : start + _TRIED_AT_ONCE], len(corners))
        ra_deg, dec_deg = np.moveaxis(_ra_dec_deg(axes[exposure], samples[band]), 1, 0)
        is_near = near_gaps.contains_lonlat(ra_deg.ravel() * deg, dec_deg.ravel() * deg)
        rows = np.flatnonzero(is_near.reshape(ra_deg.shape).any(axis=1))[:_DRAWN_AT_ONCE]
        start += len(band) if len(rows) < _DRAWN_AT_ONCE else rows[-1] + 1
        if len(rows):
            moc = _union([moc, *_polygons(axes[exposure[rows]], corners[band[rows]], order)])
    return moc


def _timed(exposures: Exposures, corners: Floats, order: int) -> Any:
    most = MAX_TIMED_EXPOSURES >> max(order - _TIMED_ORDER, 0)
    if len(exposures) > most:
        raise InputError(
            f"a MOC with time holds at most {most:,} exposures at order {order}, and there are "
            f"{len(exposures):,}; choose a shorter span, or leave the time out"
        )
    from mocpy import STMOC

    if not len(exposures):
        return STMOC.new_empty(_TIME_ORDER, order)
    axes, each = axes_from_quats(icrf_quats(exposures.listed.quats)), len(corners)
    mocs = []
    for some in np.array_split(axes, -(-len(axes) * each // _DRAWN_AT_ONCE)):
        drawn = _polygons(some.repeat(each, axis=0), np.tile(corners, (len(some), 1, 1)), order)
        mocs += [_union(drawn[first : first + each]) for first in range(0, len(drawn), each)]
    with astropy_offline():
        starts, ends = (to_astropy(one).tcb for one in (exposures.listed.start_s, exposures.ends_s))
        return STMOC.from_spatial_coverages(starts, ends, mocs, time_depth=_TIME_ORDER)
