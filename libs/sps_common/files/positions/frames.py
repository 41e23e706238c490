"""The frame, equinox and epoch of each row's position, and its conversion to ICRS by astropy.

What a column says of itself outranks a column of frames or equinoxes, and that outranks a
keyword of the whole file.
"""

import math
import re
from typing import Any, NamedTuple

import erfa
import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Floats
from sps_common.astro.timescale import astropy_offline
from sps_common.errors import InputError
from sps_common.files.positions.frame_words import (
    ANY_FRAME,
    DATED,
    ECLIPTIC,
    EQUATORIAL,
    Said,
    is_same_year,
    julian_year,
    said_by,
    said_in,
    together,
)
from sps_common.files.tables import Table, words_in
from sps_common.files.text import quoted, refusing, warn

_KNOWN = "ICRS, FK5, FK4, galactic, supergalactic, ecliptic, GCRS, CIRS or apparent"
# Old catalogues and observing lists call these equinoxes epochs.
_OLD_EQUINOX = re.compile(r"B\d{4}(?:[.,]\d*)?|(?:1855|1875|1900|1925|1950|1975)(?:[.,]0*)?", re.I)
_CATALOGUE_EPOCHS = (1991.25, 2015.0, 2015.5, 2016.0)  # of Hipparcos and Gaia
_MOST_FRAMES = 200
_FK5_FROM_YEAR = 1984  # as the FITS standard has it


class Frames(NamedTuple):
    """The frame of each row, with its equinox and epoch in Julian years. No epoch is NaN."""

    system: NDArray[np.str_]
    equinox: Floats
    epoch: Floats

    def are(self, system: str) -> Bools:
        """Which rows are in this frame at the equinox J2000."""
        return np.asarray((self.system == system) & (self.equinox == 2000))

    @property
    def is_equatorial(self) -> Bools:
        return np.isin(self.system, EQUATORIAL)


def frames_of(table: Table, name: str = "ra") -> Frames:
    """The frames of the pair whose first column is `name`."""
    words = (*table.stated.get(name, ()), *table.stated.get(name.replace("ra", "dec"), ()))
    try:
        own = _own_said(words, table, name)
    except InputError as error:
        raise InputError(error.cause, table.source) from None
    is_computed = table.headings.get(name, "").startswith("_")  # by VizieR, for epoch 2000
    roles = [one for one in ("frame", "equinox", "epoch") if one in table and not is_computed]
    cells = list(zip(*(table.texts(one) for one in roles), strict=True)) or [()] * len(table)
    firsts = dict(zip(reversed(cells), range(len(cells) - 1, -1, -1), strict=True))
    found, file, doubts = {}, _file_said(table), dict[str, str]()
    for texts, row in sorted(firsts.items(), key=lambda pair: pair[1]):
        try:
            given = dict(zip(roles, texts, strict=True))
            found[texts] = _frame(table, name, own, given, file, doubts)
        except InputError as error:
            raise table.error(row, error.cause) from None
    for doubt in doubts.values() if name == "ra" else ():
        warn(f"{table.source}: {doubt}")
    index = {texts: number for number, texts in enumerate(found)}
    rows = np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))
    system, equinox, epoch = (np.array([one[n] for one in found.values()])[rows] for n in range(3))
    if "position epoch" in table and not is_computed:
        years = {text: julian_year(text) for text in set(table.texts("position epoch"))}
        stated = np.array([years[text] for text in table.texts("position epoch")])
        is_bad = np.isnan(stated) & table.is_filled("position epoch") & ("pmra" in table)
        table.refuse(is_bad, "position epoch", "is not a year such as 2016.0, an MJD or a date")
        epoch = np.where(np.isnan(stated), epoch, stated)
    return Frames(system.astype(np.str_), equinox, epoch)


def _own_said(words: tuple[str, ...], table: Table, name: str) -> Said:
    """What a pair's own columns state. A bare year is an equinox, unless it is Gaia's epoch."""
    said = said_in(words)
    is_bare = said.equinox in map(str.upper, words) and julian_year(said.equinox) >= _FK5_FROM_YEAR
    if not is_bare or is_same_year(said.equinox, "2000") or said.system not in ("", "icrs"):
        return said
    is_epoch = said.system == "icrs" or julian_year(said.equinox) in _CATALOGUE_EPOCHS
    if not said.system and name == "ra":
        taken = "the epoch of an ICRS position" if is_epoch else "an equinox"
        cure = f"if not, write (FK5 {said.equinox}) or (ICRS {said.equinox}) in its heading"
        warn(f"{table.source}: the year {said.equinox} of the position is taken as {taken}; {cure}")
    return Said("icrs", "", said.epoch or said.equinox) if is_epoch else said


def _said(role: str, text: str, called: str) -> Said:
    """What a cell or a keyword states of a frame or an equinox."""
    whole = said_by(text)
    if whole is None and any(said_by(word) is None for word in words_in(text)):
        if role == "equinox" and math.isfinite(julian_year(text)):
            return Said(equinox=f"J{julian_year(text)}")
        known = "a year such as B1950 or J2000" if role == "equinox" else f"one of: {_KNOWN}"
        raise InputError(f"{called} {quoted(text)} is not {known}")
    return whole or said_in(words_in(text))


def _file_said(table: Table) -> Said:
    found = Said()
    try:
        for role in ("frame", "equinox"):
            if keyword := table.keywords.get(role):
                found = together(found, _said(role, keyword.value, keyword.name))
    except InputError as error:
        raise InputError(error.cause, table.source) from None
    if keyword := table.keywords.get("position epoch"):
        found = found._replace(epoch=keyword.value)
    return found


def _frame(
    table: Table, name: str, own: Said, cells: dict[str, str], file: Said, doubts: dict[str, str]
) -> tuple[str, float, float]:
    """One row's frame, equinox and epoch. Each kind of assumption is put in `doubts` once."""
    heading, is_alone = table.headings.get(name, name), "ra 2" not in table
    is_unnamed = ANY_FRAME in table.stated.get(name, ()) and not own.system
    row = Said()
    for role in ("frame", "equinox"):
        row = together(row, _said(role, cells[role], role)) if cells.get(role) else row
    # With several pairs, what is said of the row or the file may be meant for another.
    if not is_alone and (any(own[:2]) or (is_unnamed and row.system in EQUATORIAL)):
        row = Said()
    said = together(own, row)
    if file.system in EQUATORIAL and is_unnamed and (heading == "lon_deg" or not is_alone):
        file = Said(epoch=file.epoch)
    elif file.system not in ("", *EQUATORIAL) and not is_unnamed and not _is_akin(file, said):
        if is_alone:
            doubts["file"] = f"its frame {quoted(file.system)} is not applied to {quoted(heading)}"
        file = Said(epoch=file.epoch)
    said = _with_file(said, file, heading, doubts)
    keyword = table.keywords.get("epoch")
    epoch = cells.get("epoch") or (keyword.value if keyword and not said.epoch else "")
    called = table.headings["epoch"] if cells.get("epoch") else keyword.name if keyword else ""
    if epoch and own.epoch:
        if "pmra" in table and not is_same_year(epoch, own.epoch):
            doubts["own"] = f"{called} is not used, since {quoted(heading)} is for {own.epoch}"
    elif epoch:
        said = _with_epoch(said, epoch, called, "pmra" in table, doubts)
    if is_unnamed and not said.system:
        said = said._replace(system=ECLIPTIC)
        if "lon_deg" not in (heading, *table.layout.required):
            doubts["unnamed"] = (
                f"{quoted(heading)} is taken as ecliptic longitude; if not, add a column frame"
            )
    elif said.system not in ("", *EQUATORIAL) and "equatorial" in table.stated.get(name, ()):
        doubts["other"] = f"{quoted(heading)} is read as a longitude in the frame {said.system}"
    return (*_settled(said, doubts), julian_year(said.epoch))


def _is_akin(first: Said, second: Said) -> bool:
    systems = {first.system, second.system}
    return len(systems) == 1 or all("ecliptic" in one for one in systems)


def _with_file(said: Said, file: Said, heading: str, doubts: dict[str, str]) -> Said:
    """A column's frame, with whatever the file's keywords add and do not contradict."""
    said = said._replace(epoch=said.epoch or file.epoch)
    if not any(file[:2]) or said.system in ("galactic", "supergalactic"):
        return said
    year = file.equinox or ("B1950" if file.system.startswith("fk4") else "J2000")
    own_year = said.equinox or "J2000" * (said.system == "icrs")
    is_other = {said.system[:3], file.system[:3]} >= {"fk4", "fk5"}
    if not is_other and (not own_year or is_same_year(own_year, year)):
        try:
            return together(said, file)
        except InputError:
            pass
    stated = " ".join(filter(None, file[:2]))
    doubts["file"] = (
        f"its frame {quoted(stated)} is not applied to {quoted(heading)}, which has one"
    )
    return said


def _with_epoch(said: Said, text: str, called: str, moves: bool, doubts: dict[str, str]) -> Said:
    """A plain `epoch` is an equinox in old lists, and the date of the position in new ones."""
    year, stated = julian_year(text), f"{called} {quoted(text)}"
    may_be_equinox = not said.equinox and said.system not in ("icrs", "galactic", "supergalactic")
    if math.isnan(year):
        if moves or re.search("date|app", text, re.IGNORECASE):
            raise InputError(f"{stated} is not a year such as 2016.0, an MJD or a date")
        doubts.setdefault("no year", f"{stated} is not a year, and is not read")
        return said
    if may_be_equinox and _OLD_EQUINOX.fullmatch(text):
        doubts.setdefault("equinox", f"{stated} is taken as the equinox, and converted to ICRS")
        return said._replace(equinox=text.upper(), epoch=text)
    if may_be_equinox and abs(year - 2000) > 0.01 and (not moves or year < _FK5_FROM_YEAR):
        doubts.setdefault(
            "date", f"{stated} is taken as the date of the position; if not, call it equinox"
        )
    return said._replace(epoch=text)


def _settled(said: Said, doubts: dict[str, str]) -> tuple[str, float]:
    """The frame and equinox, each filled in from the other."""
    system, text = said.system, said.equinox
    if not text:
        return system or "icrs", julian_year("B1950" if system.startswith("fk4") else "J2000")
    if math.isnan(year := julian_year(text)):
        raise InputError(f"the equinox {quoted(text)} is not a year such as B1950 or J2000")
    is_old = text[0] == "B" or (text[0] != "J" and year < _FK5_FROM_YEAR)
    system = system or ("fk4" if is_old else "fk5")
    if system == "icrs" and year != 2000:
        if year < _FK5_FROM_YEAR:
            raise InputError(f"the position is stated to be in ICRS and in {text}; keep to one")
        doubts["icrs"] = f"the equinox {text} is not applied, since ICRS has none"
    if system in ("icrs", "galactic", "supergalactic"):
        return system, 2000.0
    is_besselian = system.startswith("fk4") and text[0].isdigit()
    return system, julian_year("B" * is_besselian + text)


def in_icrs(
    table: Table, lon_deg: Floats, lat_deg: Floats, frames: Frames
) -> tuple[Floats, Floats]:
    """RA and Dec. FK5 at J2000 is within 0.04″ of ICRS, and is left as it is."""
    ra_deg, dec_deg = lon_deg.copy(), lat_deg.copy()
    rows = frames.are(ECLIPTIC)  # astropy's own routine, without the wait for its import
    angles = erfa.eceq06(erfa.DJ00, 0, np.radians(lon_deg[rows]), np.radians(lat_deg[rows]))
    ra_deg[rows], dec_deg[rows] = np.degrees(angles)
    is_done = rows | frames.are("icrs") | frames.are("fk5")
    # Astropy takes an equinox for each row in any frame but FK4.
    years = np.where(np.strings.startswith(frames.system, "fk4"), frames.equinox, 0)
    groups = set(zip(frames.system[~is_done].tolist(), years[~is_done].tolist(), strict=True))
    if len(groups) > _MOST_FRAMES:
        raise InputError(f"it has over {_MOST_FRAMES} equinoxes in FK4; give ICRS", table.source)
    for system, year in sorted(groups):
        rows = ~is_done & (frames.system == system) & (years == year)
        equinox, epoch = frames.equinox[rows], frames.epoch[rows]
        if system in DATED and np.isnan(epoch).any():
            cause = f"a position in {system} needs its time; add a column obstime, or give ICRS"
            raise table.error(int(np.flatnonzero(rows)[np.isnan(epoch).argmax()]), cause)
        epoch = np.where(np.isnan(epoch), equinox, epoch)
        with refusing(f"positions in {system}", table.source), astropy_offline():
            found = _coordinates(system, lon_deg[rows], lat_deg[rows], equinox, epoch).icrs
        ra_deg[rows], dec_deg[rows] = found.ra.deg, found.dec.deg
    return ra_deg, dec_deg


def _coordinates(
    system: str, lon_deg: Floats, lat_deg: Floats, equinox: Floats, epoch: Floats
) -> Any:
    from astropy.coordinates import SkyCoord, frame_transform_graph  # slow to import
    from astropy.time import Time

    frame = frame_transform_graph.lookup_name(system)
    times = {
        key: Time(years if np.ptp(years) else years[0], format="jyear", scale="tt")
        for key, years in (("equinox", equinox), ("obstime", epoch))
        if key in frame.frame_attributes
    }
    return SkyCoord(lon_deg, lat_deg, unit="deg", frame=frame(**times))
