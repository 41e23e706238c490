"""Honours what a table states about its cells, or refuses it by name.

Afterwards angles are in degrees, times are in UTC, and a position is in the frame of the layout.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sps_common.arrays import Bools
from sps_common.errors import InputError
from sps_common.files.angles import ecliptic_angles, read_ra_dec
from sps_common.files.columns import number_texts
from sps_common.files.formats.headings import QUALIFIERS, UNIT_WORDS, own_unit, words_in
from sps_common.files.formats.split_times import with_whole_times
from sps_common.files.tables import TIME_COLUMNS, Table, folded, unambiguous
from sps_common.files.text import quoted
from sps_common.files.zones import in_utc

YES, NO = ("yes", "y", "true", "t", "x", "1"), ("no", "n", "false", "f", "0")
_NOT_IN_FORCE = re.compile(
    "cancel.*|delete.*|withdraw.*|retract.*|remove.*|reject.*|denied|declined|inactive|disabled"
    "|aborted|unscheduled|superseded|void"
)
_J2000 = ("j2000", "j20000", "2000", "20000", "mean")
_ICRS = (*_J2000, "icrs", "icrf", "fk5", "eqfk5", "eme2000", "equatorial", "astrometric")
_ECLIPTIC = (
    *_J2000, "ecliptic", "ecl", "eclfk5", "eclipj2000", "barycentricmeanecliptic",
    "geocentricmeanecliptic",
)  # fmt: skip
_RA_DEC = ("ra", "dec", "s_ra", "s_dec")
_LON_LAT = ("lon_deg", "lat_deg", "TargetLon", "TargetLat")
_SEXAGESIMAL = ("dms", "sexagesimal", "hhmmss", "ddmmss")
_HAS_PARTS = re.compile(r"[-+−]?\d+[: ]+\d")


def honoured(table: Table) -> Table:
    """The table with only its layout's columns, each in its own unit."""
    _check_in_force(table)
    _check_frame(table)
    table = with_whole_times(table)
    for name in list(table.columns):
        if name in TIME_COLUMNS:
            table = in_utc(table, name)
        elif unit := own_unit(name):
            table = _in_unit(table, name, unit)
    if "lon_deg" in table.layout.required and "lon_deg" not in table:
        table = _in_ecliptic(table)
    columns = {name: cells for name, cells in table.columns.items() if name not in QUALIFIERS}
    return replace(table, columns=columns, stated={})


def _refuse_cells(table: Table, name: str, is_bad: Callable[[str], object], cause: str) -> None:
    """Refuse the first filled cell whose folded text is bad."""
    texts = table.texts(name) if name in table else []
    if bad := {text for text in set(texts) if text and is_bad(folded(text))}:
        table.refuse(np.array([text in bad for text in texts]), name, cause)


def _check_in_force(table: Table) -> None:
    cause = "says that the row does not hold; delete the row, or that column"
    _refuse_cells(table, "standing", _NOT_IN_FORCE.fullmatch, cause)
    _refuse_cells(table, "cancelled", lambda text: text not in NO, cause)
    _refuse_cells(table, "enabled", NO.__contains__, cause)


def _check_frame(table: Table) -> None:
    known: tuple[str, ...]
    if "ra" in table:
        known, cause = _ICRS, "is not ICRS or J2000, in which RA and Dec are read"
    elif any(name in table for name in _LON_LAT):
        known, cause = _ECLIPTIC, "is not the J2000 mean ecliptic; give that, or ra and dec in ICRS"
    else:
        return
    for name in ("frame", "equinox"):
        _refuse_cells(table, name, lambda text: text not in known, cause)
    # Any other epoch is that of a star's proper motion, which is far under a channel.
    _refuse_cells(table, "epoch", re.compile("b?19500?|ofdate").fullmatch, cause)
    if "dec" in table and not any("." in text for text in table.texts("dec")):
        cause = "is part of an angle; write each angle in one cell, as -66:30:00"
        _refuse_cells(table, "arcminutes", bool, cause)
    if "dec" in table and "sign" in table:
        raise InputError("the sign of dec has a column of its own; put it in dec", table.source)


def _in_unit(table: Table, name: str, own: str) -> Table:
    frames = _ICRS if name in _RA_DEC else _ECLIPTIC if own == "deg" else ()
    words = [*table.stated.get(name, ())]
    if "unit" in table:
        words += sorted({one for text in set(table.texts("unit")) for one in words_in(text)})
    sizes = {
        word: _size(word, name, own, table.source)
        for word in words
        if folded(word) not in (*frames, *_SEXAGESIMAL, "decimal", "in")
    }
    if len(set(sizes.values())) > 1:
        said = " and in ".join(map(quoted, sizes))
        raise InputError(f"the column {name} is stated to be in {said}; keep to one", table.source)
    if not sizes:
        return table
    size, has_parts = max(sizes.values()), np.zeros(len(table), bool)
    if name in ("ra", "dec"):
        has_parts = _matching(table, name, _HAS_PARTS)
        if name == "ra" and size != 15:
            cause = "could be hours, though its column says not; write 17h58m00s or 269d30m00s"
            table.refuse(has_parts, name, cause)
        has_parts |= _matching(table, name, re.compile(r".*[hdms°]"))
    if size == 1:
        return table
    rows = np.flatnonzero(~has_parts)
    texts = np.array(table.texts(name), object)
    values = table.take(rows).numbers(name, blank=np.nan) * size
    texts[rows] = ["" if np.isnan(one) else unambiguous(f"{one:.15g}") for one in values.tolist()]
    return table.with_columns(**{name: texts.tolist()})


def _matching(table: Table, name: str, pattern: re.Pattern[str]) -> Bools:
    return np.array([bool(pattern.match(text)) for text in table.texts(name)], bool)


def _size(word: str, name: str, own: str, source: str) -> float:
    """How many of a column's own unit make the stated one."""
    if (stated := word if "/" in word else UNIT_WORDS.get(folded(word), word)) == own:
        return 1.0
    from astropy.units import Unit  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):
            return float(f"{Unit('deg' if (stated, own) == ('d', 'deg') else stated).to(own):.15g}")
    except (ValueError, TypeError):
        read_as = "ICRS or J2000" if name in _RA_DEC else "the J2000 mean ecliptic"
        wanted = f"a kind of {own}" + f", nor {read_as}" * (own == "deg")
        raise InputError(
            f"column {name} is in {quoted(word)}, which is not {wanted}", source
        ) from None


def _in_ecliptic(table: Table) -> Table:
    """Longitude and latitude for RA and Dec. A position angle from north becomes the plan's."""
    ra_deg, dec_deg = read_ra_dec(table)
    from_north_deg = table.numbers("position_angle", -720, 720, blank=np.nan)
    lon_deg, lat_deg, pa_deg = ecliptic_angles(ra_deg, dec_deg, np.nan_to_num(from_north_deg)).T
    texts = {"lon_deg": number_texts(lon_deg), "lat_deg": number_texts(lat_deg)}
    if "position_angle" in table:
        texts["pa_deg"] = np.where(np.isnan(from_north_deg), "", number_texts(pa_deg)).tolist()
    if table.mark != ".":
        texts = {name: list(map(unambiguous, cells)) for name, cells in texts.items()}
    return table.with_columns(**texts)
