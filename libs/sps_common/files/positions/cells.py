"""Angles in degrees, from cells that are decimal, sexagesimal or spread over several columns."""

import math
import re
import unicodedata
import warnings

import numpy as np

from sps_common.arrays import Floats
from sps_common.files.formats.units import sexagesimal_form, stated_size
from sps_common.files.tables import Table
from sps_common.files.text import quoted, warn

_MARKS = str.maketrans({"−": "-", "–": "-", "″": '"', "′": "'", "º": "°", "’": "'", "”": '"'})  # noqa: RUF001
_SEXAGESIMAL = re.compile(
    r"([-+]?) ?(\d{1,3}) *([hd°: ]) *(\d\d?)"
    r"(?:(\.\d*)? ?[m']?| *[m': ] *(\d\d?(?:\.\d*)?) ?(?:s|\"|'')?)",
    re.ASCII,
)
_PACKED = re.compile(r"([-+]?\d{2,3})(\d\d)(\d\d(?:[.,]\d*)?)")
_HAS_PARTS = re.compile(r"[-+−]?\d+[: ]+\d")


def degrees_in(text: str, sexagesimal_hours: bool, size_deg: float = 1.0) -> float:
    """The angle that a text gives, or NaN. A bare number is in units of `size_deg`.

    >>> degrees_in("-00 30 00", False), degrees_in("5:00", True), degrees_in("5", True, 15)
    (-0.5, 75.0, 75.0)
    """
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_MARKS))
    plain = plain.strip().replace(",", ".")
    if match := _SEXAGESIMAL.fullmatch(plain):
        sign, whole, mark, minutes, fraction, seconds = match.groups("")
        unit_deg = 15 if mark == "h" or (sexagesimal_hours and mark in ": ") else 1
        if int(minutes) >= 60 or float(seconds or 0) > 60:  # rounding leaves 60.0 in catalogues
            return math.nan
        value = int(whole) + float(minutes + fraction) / 60 + float(seconds or 0) / 3600
        return unit_deg * (-value if sign == "-" else value)
    try:
        return float(plain.rstrip("° ").replace("_", "?")) * (1 if "°" in plain else size_deg)
    except ValueError:
        return _by_astropy(plain, sexagesimal_hours) if plain else math.nan


def _by_astropy(text: str, in_hours: bool) -> float:
    from astropy.coordinates import Angle  # slow to import
    from astropy.units import UnitsError

    in_hours = in_hours and (":" in text or len(text.split()) > 1)
    try:
        with warnings.catch_warnings(action="error"):  # such as 60 minutes
            return float(Angle(text, "hourangle" if in_hours else "deg").deg)
    except (ValueError, UnitsError, Warning):
        return math.nan


def angle_fault(angle_deg: float, text: str, most_deg: float, sexagesimal_hours: bool) -> str:
    """What is wrong with the angle that was read from a text, or nothing."""
    if math.isnan(angle_deg):
        forms = "269.5, 17:58:00 or 17h58m00s" if sexagesimal_hours else "-66.5 or -66:30:00"
        return f"{quoted(text)} is not an angle such as {forms}"
    if not abs(angle_deg) <= most_deg:
        return f"{quoted(text)} is not from -{most_deg}° to {most_deg}°"
    return ""


def column_degrees(table: Table, name: str, is_ra: bool) -> Floats:
    """One angle of a position, in its own frame. Only an RA is sexagesimal in hours."""
    called = name if is_ra or "equatorial" in table.stated.get(name, ("equatorial",)) else ""
    called = called or table.headings.get(name, name)
    most_deg, forms = 90 if name.startswith("dec") else 360, set(_forms(table, name))
    size_deg = stated_size(table, name, "deg")
    in_hours = size_deg == 15 or (is_ra and "dms" not in forms)
    if is_split := _is_split(table, name):
        table, in_hours = _with_parts(table, name), size_deg == 15 or (is_ra and not size_deg)
    texts = table.texts(name)
    if forms:
        texts = [":".join(m.groups()) if (m := _PACKED.fullmatch(one)) else one for one in texts]
    if is_ra and size_deg not in (None, 15) and not (is_split or forms):
        cause = "could be hours, though its column says not; write 17h58m00s or 269d30m00s"
        table.refuse(np.array([bool(_HAS_PARTS.match(one)) for one in texts], bool), name, cause)
    angles_deg = np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            angle_deg = float(text) * (size_deg or 1) if "_" not in text else math.nan
        except ValueError:
            angle_deg = degrees_in(text, in_hours, size_deg or 1)
        if not abs(angle_deg) <= most_deg + 1e-9:
            fault = angle_fault(angle_deg, text, most_deg, in_hours) if text else "is empty"
            raise table.error(row, f"{called} {fault}")
        angles_deg[row] = angle_deg
    angles_deg = np.clip(angles_deg, -most_deg, most_deg)
    if (signs := f"{name} sign") in table:
        is_south = np.isin(table.columns[signs], ["-", "−", "–", "-1", "S", "s"])
        is_north = np.isin(table.columns[signs], ["", "+", "1", "+1", "N", "n"])
        table.refuse(~is_south & ~is_north, signs, "is not + or -")
        is_wrong = is_north & (table.columns[signs] != "") & (angles_deg < 0)
        table.refuse(is_wrong, signs, f"contradicts the sign of {called}")
        angles_deg = np.where(is_south, -np.abs(angles_deg), angles_deg)
    return angles_deg


def _forms(table: Table, name: str) -> list[str]:
    return list(filter(None, map(sexagesimal_form, table.stated.get(name, ()))))


def _is_split(table: Table, name: str) -> bool:
    """Whether the columns of minutes and seconds beside an angle are the rest of it."""
    parts = [part for part in (f"{name} minutes", f"{name} seconds") if part in table]
    is_whole = re.compile(r"[-+−]?\d*(?:[.,]0*)?").fullmatch
    if parts and parts[0].endswith("minutes") and all(map(is_whole, table.texts(name))):
        return True
    for part in parts:
        cause = f"is not read, since {quoted(table.headings[name])} is a whole angle"
        warn(f"{table.source}: the column {quoted(table.headings[part])} {cause}")
    return False


def _with_parts(table: Table, name: str) -> Table:
    """The table with an angle's three cells written in one. Any of them may bear its sign."""
    texts = []
    parts = (table.texts(name + part) for part in ("", " minutes", " seconds"))
    for cells in zip(*parts, strict=True):
        sign = "-" * any(cell.startswith(("-", "−")) for cell in cells)
        whole, minutes, seconds = (re.sub(r"^[-+−]|[.,]0*$", "", cell) for cell in cells)
        seconds = f"{float(seconds):.12f}" if re.fullmatch(r"[\d.]+e-\d+", seconds) else seconds
        texts.append(whole and f"{sign}{whole}:{minutes or 0}:{seconds}".rstrip(":"))
    return table.with_columns(**{name: texts})
