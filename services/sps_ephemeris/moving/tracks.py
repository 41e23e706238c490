"""From the rows of tables to one body's track, seen from the Earth's centre."""

from collections.abc import Sequence
from typing import NamedTuple

import erfa
import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.earth import EQUATORIAL_RADIUS_KM, station_km
from sps_common.errors import InputError
from sps_common.files.angles import read_ra_dec
from sps_common.files.tables import Table
from sps_common.files.text import quoted
from sps_common.model.sources import AU_KM, Position, Track, apart_deg, ecliptic_directions

DISTANCE_COLUMNS = ("distance_km", "distance_au", "distance_to_observer_au", "range_au")
NEAREST_KM, FARTHEST_KM = 10_000.0, 1e15
ORBIT_RADIUS_KM, _ORBIT_RAD_S = 1.1 * EQUATORIAL_RADIUS_KM, 1.07e-3
TOO_COARSE_DEG = 1 / 60  # a twelfth of a channel
_PIXEL_DEG = 6.15 / 3600
_SAME_S, _SAME_DEG = 0.01, 2 / 3600
_FASTEST_KM_S = 10_000.0


class Site(NamedTuple):
    """A place on the ground, by its east longitude and its geodetic latitude."""

    lon_deg: float
    lat_deg: float


class Observer(NamedTuple):
    """Where a table is seen from. With no `name`, that is the Earth's centre.

    `site` is the place, if it is on the ground and known.
    """

    name: str = ""
    site: Site | None = None


SPHEREX = Observer("SPHEREx")


class Block(NamedTuple):
    """Rows of one body from one observer. `gaps` are the rows that the file says follow a gap."""

    name: str
    table: Table
    observer: Observer = Observer()
    gaps: Sequence[int] = ()


def positions_of(times_s: Floats, vectors: Floats, distance_km: Floats) -> list[Position]:
    """Positions in the directions of ICRF vectors (n, 3)."""
    x, y, z = vectors.T
    angles_deg = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return list(map(Position, times_s.tolist(), *angles_deg.tolist(), distance_km.tolist()))


def angle_text(angle_deg: float) -> str:
    """A small angle for a message, to about two figures."""
    if angle_deg >= 2:
        return f"{angle_deg:.0f}°"
    return f"{angle_deg * 60:.0f}′" if angle_deg >= 2 / 60 else f"{angle_deg * 3600:.0f}″"


def joined_track(blocks: Sequence[Block]) -> Track:
    """One body's blocks in the order of time. A row that is given twice counts once."""
    source = blocks[0].table.source
    if len({one.observer == SPHEREX for one in blocks}) > 1:
        raise InputError("only some of a body's tables are seen from SPHEREx; keep to one", source)
    notes: list[str] = []
    parts = [_geocentric(one, notes) for one in blocks]
    every = [one for part in parts for one in part]
    places = [(one.table, row) for one in blocks for row in range(len(one.table))]
    order = _distinct(every)
    if len(order) < 2:
        cause = "an ephemeris needs two positions or more"
        if places and (name := blocks[0].name):
            raise places[0][0].error(0, f"{cause}, and {quoted(name)} has one")
        raise InputError(cause, source)
    positions = [every[row] for row in order]
    whole = Track(positions)
    track = Track(positions, [*whole.holes(), *_stated_gaps(blocks, parts, whole.times_s)])
    if fault := track.fault():
        table, row = places[order[fault[0]]]
        raise table.error(row, f"{fault[1]}; give one body at finer steps, or name each body")
    gaps = np.searchsorted(track.times_s, track.spans_s[1:, 0]).tolist()
    if len(gaps) == len(positions) - 1:
        raise InputError("an ephemeris needs two positions with no gap between them", source)
    if blocks[0].observer == SPHEREX:
        notes += _parallax_notes(track, source)
    if not track.has_distance and any(one.distance_km for one in positions):
        notes.append("Only some of the body's tables have a distance, so none is used.")
    if blocks[0].observer == SPHEREX or not track.has_distance:
        positions = [Position(one.time_s, one.ra_deg, one.dec_deg) for one in positions]
    return Track(positions, gaps, list(dict.fromkeys(notes)))


def _geocentric(block: Block, notes: list[str]) -> list[Position]:
    """A block's rows, without the parallax of a known site. `notes` gains what is left in."""
    table, (name, site) = block.table, block.observer
    times_s, (ra_deg, dec_deg) = table.times("time_utc"), read_ra_dec(table)
    distance_km = _distances_km(table, times_s, ecliptic_directions(ra_deg, dec_deg))
    has_distance = np.isfinite(distance_km).all()
    if site and has_distance:
        vectors = erfa.s2p(*np.radians([ra_deg, dec_deg]), distance_km) + station_km(site, times_s)
        distance_km = np.linalg.norm(vectors, axis=1)
        return positions_of(times_s, vectors, np.clip(distance_km, NEAREST_KM, FARTHEST_KM))
    if name and block.observer != SPHEREX:
        off_deg = np.degrees(ORBIT_RADIUS_KM / (distance_km.min() if has_distance else AU_KM))
        off = angle_text(off_deg) + ("" if has_distance else " at 1 au")
        notes.append(
            f"The ephemeris is seen from {quoted(name)}, and taken as from the Earth's centre. "
            f"From the ground or a low orbit, that moves the body by up to {off}."
        )
    distances = np.where(np.isnan(distance_km), np.array(None), distance_km).tolist()
    return list(map(Position, times_s.tolist(), ra_deg.tolist(), dec_deg.tolist(), distances))


def _distances_km(table: Table, times_s: Floats, directions: Floats) -> Floats:
    """Each row's distance, or all NaN if the table has none."""
    name = next((one for one in DISTANCE_COLUMNS if one in table), "distance_km")
    unit_km = 1.0 if name == "distance_km" else AU_KM
    values = table.numbers(name, NEAREST_KM / unit_km, FARTHEST_KM / unit_km, blank=np.nan)
    table.refuse(np.isnan(values) & np.isfinite(values).any(), name, "is not a number")
    if unit_km == AU_KM and len(table) > 1:
        moved_km = np.radians(apart_deg(directions[1:], directions[:-1])) * values[1:] * AU_KM
        is_km = (values[1:] >= NEAREST_KM) & (moved_km > _FASTEST_KM_S * np.abs(np.diff(times_s)))
        cause = "is too far for so fast a body; if it is in km, call the column distance_km"
        table.refuse(np.append(False, is_km), name, cause)
    return values * unit_km


def _distinct(positions: Sequence[Position]) -> list[int]:
    """The rows in the order of time, without those that repeat the one before."""
    if len(positions) < 2:
        return list(range(len(positions)))
    order: Ints = np.argsort([one.time_s for one in positions], kind="stable")
    track = Track([positions[row] for row in order])
    is_repeat = (np.diff(track.times_s) < _SAME_S) & (track.steps_deg() < _SAME_DEG)
    return list(order[np.append(True, ~is_repeat)].tolist())


def _stated_gaps(
    blocks: Sequence[Block], parts: Sequence[Sequence[Position]], times_s: Floats
) -> list[int]:
    """The rows after a cut-off that no block fills, or after more than a step between blocks."""
    is_spanned, is_cut = np.zeros((2, len(times_s) - 1), bool)
    usual_s = np.zeros(len(times_s))
    for block, part in zip(blocks, parts, strict=True):
        own_s = np.array([one.time_s for one in part])
        for index, run_s in enumerate(np.split(own_s, block.gaps) if len(part) else ()):
            first, last = np.searchsorted(times_s, np.sort(run_s)[[0, -1]] - _SAME_S)
            is_spanned[first:last] = True
            is_cut[first - 1 : first] |= index > 0
            if len(run_s) > 1:
                usual_s[[first, last]] = np.median(np.abs(np.diff(run_s)))
    step_s = np.maximum(usual_s[1:], usual_s[:-1])
    is_apart = (step_s > 0) & (np.diff(times_s) > 1.5 * step_s)
    return list((1 + np.flatnonzero(~is_spanned & (is_cut | is_apart))).tolist())


def _parallax_notes(track: Track, source: str) -> list[str]:
    """Refuse or note rows from SPHEREx that are too far apart to follow the orbit's parallax."""
    steps_s = np.diff(track.times_s) * track.covers((track.times_s[1:] + track.times_s[:-1]) / 2)
    # The bound on a cubic's error, as a share of a sine's amplitude.
    shares = np.minimum((_ORBIT_RAD_S * steps_s) ** 4 / 24, 2)
    if track.has_distance:
        distances_km = track.distances_km(track.times_s)
        nearest_km = np.minimum(distances_km[1:], distances_km[:-1])
        off_deg = float((shares * np.degrees(ORBIT_RADIUS_KM / nearest_km)).max())
    else:  # the parallax shows only as unevenness in the path
        off_deg = float((shares * track.doubts_deg()).max())
    cause = "seen from SPHEREx, and its rows are too far apart to follow the parallax"
    if off_deg > TOO_COARSE_DEG:
        raise InputError(
            f"the table is too coarse: it is {cause}, by up to {angle_text(off_deg)}. Ask for it "
            "from the Earth's centre with the range (CENTER='500@399', QUANTITIES='1,20'), or at "
            "steps of 5 minutes",
            source,
        )
    if not track.has_distance and shares.max() > 1:
        return [f"The ephemeris is {cause}, which is 10″ at 1 au."]
    return [f"The ephemeris is {cause}, by up to {angle_text(off_deg)}."] * (off_deg > _PIXEL_DEG)
