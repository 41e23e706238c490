"""A table's positions in ICRS, with all that it states of them honoured, refused or named."""

from dataclasses import replace
from typing import NamedTuple

import erfa
import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.formats.units import stated_size
from sps_common.files.positions.cells import column_degrees
from sps_common.files.positions.frame_words import DATED, ECLIPTIC, said_in
from sps_common.files.positions.frames import Frames, frames_of, in_icrs
from sps_common.files.positions.motion import FASTEST_MAS_YR, moved, rates_mas_yr
from sps_common.files.positions.pairs import OTHER_PAIRS, angle_named
from sps_common.files.tables import Table
from sps_common.files.text import collected_warnings, quoted, warn

MID_MISSION_YEAR = 2026.4
_YEAR_S = 365.25 * DAY_S
_SAME_PLACE_DEG = 0.1  # half a channel, and more than rounding or a star's motion explains
_CHECKED_ROWS = 2000


class Positions(NamedTuple):
    """Positions in ICRS degrees, and notes on what was done to the table's own to get them."""

    ra_deg: Floats
    dec_deg: Floats
    notes: tuple[str, ...] = ()


def read_positions(table: Table, times_s: Floats | None = None) -> Positions:
    """Each row's position. Stars are moved to `times_s`, or else to the middle of the mission."""
    if not len(table):
        return Positions(np.empty(0), np.empty(0))
    _check_heading(table)
    lon_deg, lat_deg, frames = _as_given(table, "")
    notes = _conversions(frames)
    check_other_pairs(table)
    _check_for_hours(table, lon_deg, lat_deg, frames)
    if "pmra" not in table:
        return Positions(*in_icrs(table, lon_deg, lat_deg, frames), notes)
    to_year = np.full(len(table), MID_MISSION_YEAR) if times_s is None else 2000 + times_s / _YEAR_S
    from_year = np.where(np.isnan(frames.epoch), frames.equinox, frames.epoch)
    rate = np.hypot(*rates_mas_yr(table, lat_deg))
    _check_motion(table, frames, rate)
    if np.isin(frames.system, ("fk4", "fk4noeterms", "fk5")).all():
        # The motions are along the catalogue's own axes, and FK4 itself turns with the years.
        later = moved(table, lon_deg, lat_deg, from_year, to_year)
        found = in_icrs(table, *later, frames._replace(epoch=np.where(rate, to_year, from_year)))
    else:
        found = moved(table, *in_icrs(table, lon_deg, lat_deg, frames), from_year, to_year)
    if most_arcsec := float((rate * np.abs(to_year - from_year)).max()) / 1e3:
        when = f"the epoch {MID_MISSION_YEAR}" if times_s is None else "each row's own time"
        notes += (f"Proper motion is applied to {when}, and comes to {most_arcsec:,.1f}″ at most.",)
    return Positions(*found, notes)


def _as_given(table: Table, tag: str) -> tuple[Floats, Floats, Frames]:
    """The angles of one pair of columns, and their frames."""
    frames = frames_of(table, f"ra{tag}")
    if "time_utc" in table and np.isin(frames.system, DATED).any():
        frames = frames._replace(epoch=2000 + table.times("time_utc") / _YEAR_S)
    lon_deg = np.empty(len(table))
    for is_ra in set(frames.is_equatorial.tolist()):
        rows = np.flatnonzero(frames.is_equatorial == is_ra)
        part = table if len(rows) == len(table) else table.take(rows)
        lon_deg[rows] = column_degrees(part, f"ra{tag}", is_ra)
    return lon_deg, column_degrees(table, f"dec{tag}", False), frames


def _conversions(frames: Frames) -> tuple[str, ...]:
    rows = ~frames.are("icrs") & ~frames.are("fk5")
    pairs = sorted(
        set(zip(frames.system[rows].tolist(), frames.equinox[rows].round(1), strict=True))
    )
    names = [
        ("ecliptic" if system == ECLIPTIC else system.upper() if len(system) < 5 else system)
        + f" {year:g}" * bool(year != 2000)
        for system, year in pairs
    ]
    said = ", ".join(names[:3]) + " and others" * (len(names) > 3)
    return (f"Positions are converted to ICRS from {said}.",) if names else ()


def _check_heading(table: Table) -> None:
    heading = table.headings.get("ra", "ra")
    angle = angle_named(heading)
    stem, _, last = heading.rpartition(".")
    is_stated = said_in(table.stated.get("ra", ())).system or "frame" in (
        *table.keywords,
        *table.columns,
    )
    if stem and last in ("ra", "lon") and not is_stated:
        raise InputError(
            f"{quoted(heading)} is from a SkyCoord, saved in a format that drops its frame; save "
            "it as ECSV or FITS, or call the columns ra and dec if they are ICRS",
            table.source,
        )
    if angle and not angle.is_usual and not (stem and is_stated):
        both = f"{quoted(heading)} and {quoted(table.headings['dec'])}"
        warn(f"{table.source}: the position is taken from the columns {both}")


def check_other_pairs(table: Table) -> None:
    """Warn of another pair of columns that gives other positions, and refuse hours as degrees."""
    for tag in (one for one in OTHER_PAIRS if f"ra{one}" in table):
        rows = np.flatnonzero(table.is_filled(f"ra{tag}") & table.is_filled(f"dec{tag}"))
        if not len(rows):
            continue
        some = replace(table, own={}).take(rows[:: -(-len(rows) // _CHECKED_ROWS)])
        first, other = (
            " and ".join(quoted(table.headings[name + one]) for name in ("ra", "dec"))
            for one in ("", tag)
        )
        lon_deg, lat_deg, frames = _as_given(some, "")
        try:
            with collected_warnings():
                theirs = in_icrs(some, *_as_given(some, tag))
        except InputError:
            warn(f"{table.source}: the position is taken from {first}; {other} are not read")
            continue
        apart_deg = _apart_deg(in_icrs(some, lon_deg, lat_deg, frames), theirs)
        if apart_deg[row := int(apart_deg.argmax())] < _SAME_PLACE_DEG:
            continue
        as_hours = in_icrs(some, lon_deg * 15, lat_deg, frames)
        if lon_deg.max() <= 24 and _apart_deg(as_hours, theirs).max() < _SAME_PLACE_DEG:
            heading = quoted(table.headings["ra"])
            raise some.error(row, f"{heading} is in hours, to judge by {other}; call it ra_hours")
        cause = f"the position is taken from {first}, and {other} are {apart_deg[row]:.2f}° from it"
        warn(str(some.error(row, cause)))


def _apart_deg(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> Floats:
    return np.asarray(np.degrees(erfa.seps(*np.radians(first), *np.radians(second))))


def _check_for_hours(table: Table, ra_deg: Floats, dec_deg: Floats, frames: Frames) -> None:
    """A list that ranges widely in Dec, and over most of 0 to 24 in RA, is likely in hours."""
    is_narrow = ra_deg.min() >= 0 and ra_deg.max() <= 24 and np.ptp(ra_deg) > 12
    is_doubtful = is_narrow and len(table) >= 5 and np.ptp(dec_deg) > 40 and "ra 2" not in table
    if is_doubtful and frames.is_equatorial.all() and not stated_size(table, "ra", "deg"):
        cause = "every RA is under 24, and is read as degrees; if they are hours, call it ra_hours"
        warn(f"{table.source}: {cause}")


def _check_motion(table: Table, frames: Frames, rate_mas_yr: Floats) -> None:
    is_undated = np.isnan(frames.epoch) & (rate_mas_yr > 0)
    if is_undated.any() and not said_in(table.stated.get("ra", ())).equinox:
        year = frames.equinox[is_undated][0]
        cause = f"proper motion is counted from {year:.1f}; give any other epoch as ref_epoch"
        warn(f"{table.source}: {cause}")
    if rate_mas_yr[row := int(rate_mas_yr.argmax())] > FASTEST_MAS_YR:
        cause = f"{rate_mas_yr[row] / 1e3:,.0f}″ a year is faster than any star; check its unit"
        warn(str(table.error(row, f"a proper motion of {cause}")))
