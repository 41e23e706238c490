"""Two-line element sets, with or without name lines."""

import calendar
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sps_common.astro.timescale import DAY_S, from_utc
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_ephemeris.elements import ElementSet
from sps_ephemeris.satellites import Identity, pick

LOOKS_LIKE = re.compile(
    r"^[^\S\n]*[12][^\S\n]+[A-Z\d]\d{0,4}[UCS]?[^\S\n]+\S+[^\S\n]+\d+\.\d", re.M
)

_WIDTH = 69
_DATA_LINE = re.compile(r"[12](?:\s+[A-Z\d]\d*[A-Z]?(?:\s|$)|\s*$)")
_DECIMAL = re.compile(r" *\d*\.\d+ *", re.ASCII)
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # catalogue numbers from 100,000 start with a letter
_WORTH = bytes(c - 48 if 48 <= c <= 57 else int(c == ord("-")) for c in range(256))


class _Line(NamedTuple):
    number: int
    text: str


def _checked(line: _Line, source: str) -> _Line:
    text = line.text[:_WIDTH] if line.text[_WIDTH : _WIDTH + 1] == " " else line.text
    if len(text) != _WIDTH:
        why = "it is truncated, or" if len(text) < _WIDTH else "it has extra text, or"
        cause = f"an element line has {_WIDTH} characters and this has {len(text)}"
        raise InputError(f"{cause}: {why} its spacing was changed", source, line.number)
    total = sum(text[:-1].encode("ascii", "replace").translate(_WORTH)) % 10
    if text[-1] != str(total):
        cause = f"bad checksum: the line ends in {quoted(text[-1])} but adds up to {total}"
        raise InputError(cause, source, line.number)
    return _Line(line.number, text)


def _pairs(text: str, source: str) -> Iterator[tuple[Identity, tuple[_Line, _Line]]]:
    name, first = "", None
    for number, raw in enumerate(text.replace("\xa0", " ").split("\n"), 1):
        line = _Line(number, raw.strip())
        if not line.text or line.text.startswith("#"):
            continue
        kind = line.text[0] if _DATA_LINE.match(line.text) else "name"
        if first and kind != "2":
            raise InputError("line 2 of this element set is missing", source, first.number)
        if kind == "1":
            first = _checked(line, source)
        elif kind == "name":
            name = line.text.removeprefix("0 ")
        elif not first:
            raise InputError("line 1 of this element set is missing", source, number)
        else:
            second, catalogue = _checked(line, source), first.text[2:7].strip()
            if second.text[2:7].strip() != catalogue:
                cause = f"line 2 is of satellite {quoted(second.text[2:7])}, and line 1 of"
                raise InputError(f"{cause} {quoted(catalogue)}", source, number)
            if catalogue[:1].isalpha() and catalogue[0] in _ALPHA_5:
                catalogue = f"{_ALPHA_5.index(catalogue[0]) + 10}{catalogue[1:]}"
            yield Identity(catalogue, first.text[9:17].strip(), name), (first, second)
            name, first = "", None
    if first:
        raise InputError(
            "the file is truncated: line 2 of this set is missing", source, first.number
        )


def _elements(first: _Line, second: _Line, source: str) -> ElementSet:
    def field(line: _Line, start: int, end: int, what: str, form: re.Pattern[str] | str) -> str:
        """Columns count from 1, as in the format's own description."""
        text = line.text[start - 1 : end]
        if not re.fullmatch(form, text):
            cause = f"the {what} in columns {start} to {end} is not a number: {quoted(text)}"
            raise InputError(cause, source, line.number)
        return text

    if first.text[62] == "4":
        raise InputError("this is an SGP4-XP set, which SGP4 cannot follow", source, first.number)
    year = int(field(first, 19, 20, "year", "[0-9 ][0-9]"))
    year += 2000 if year < 57 else 1900
    day = float(field(first, 21, 32, "day", _DECIMAL))
    if not 0 <= day < 367 + calendar.isleap(year):
        raise InputError(f"{year} has no day {int(day)}", source, first.number)
    epoch = np.datetime64(f"{year}-01-01") + np.timedelta64(round((day - 1) * DAY_S * 1e6), "us")
    drag = field(first, 54, 61, "drag term", "[-+ ][0-9 ]{5}[-+ 0][0-9]")
    exponent = drag[6:].replace(" ", "+")
    return ElementSet(
        float(from_utc(epoch)),
        float(field(second, 53, 63, "mean motion", _DECIMAL)),
        float("." + field(second, 27, 33, "eccentricity", "[0-9 ]{7}").replace(" ", "0")),
        float(field(second, 9, 16, "inclination", _DECIMAL)),
        float(field(second, 18, 25, "node", _DECIMAL)),
        float(field(second, 35, 42, "argument of perigee", _DECIMAL)),
        float(field(second, 44, 51, "mean anomaly", _DECIMAL)),
        float(f"{drag[0]}.{drag[1:6].replace(' ', '0')}e{exponent}"),
        first.number,
    )


def read_tle(text: str, source: str, satellite: str | None) -> list[ElementSet]:
    """One satellite's sets. Every line's checksum counts, as damage can hide whose it is."""
    pairs = list(_pairs(text, source))
    if not pairs:
        raise InputError("it holds no element set", source)
    return [_elements(*pair, source) for pair in pick(pairs, satellite, source)]
