"""Times that a table counts from an origin: a VOTable's `timeorigin`, or FITS's MJDREF."""

import re
from dataclasses import replace

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.timescale import DAY_S, from_utc
from sps_common.errors import InputError
from sps_common.files.tables import Table, folded
from sps_common.files.text import quoted

ORIGIN = "origin="  # with a Julian date, among the words that are stated of a column
ORIGIN_KEYWORDS = {
    "dateref", *(f"{kind}ref{part}" for kind in ("mjd", "jd", "bjd") for part in ("", "i", "f")),
}  # fmt: skip
_MJD_ZERO_JD, _MJD_OF_1970, _MJD_OF_1972 = 2400000.5, 40587, 41317
_LARGEST_JD = 3e6
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("d", "day", "days"), DAY_S),
    **dict.fromkeys(("a", "yr"), 365.25 * DAY_S),
    **{"ms": 1e-3, "min": 60.0, "h": 3600.0, "cy": 36525 * DAY_S},
}
# Such as `JD-2450000`, `BJD - 2457000, days`, or a heading's `JD` and then `-2450000`.
_SHORTENED = re.compile(r"(?:JD)?-(24\d{5}(?:\.\d*)?)", re.IGNORECASE)


def from_origin(table: Table, name: str) -> tuple[Table, Floats | None]:
    """The table with this column as clock readings, if it holds numbers that have an origin.

    Seconds that are counted in UTC include leap seconds, so those instants are returned too.
    """
    words, texts = table.stated.get(name, ()), table.texts(name)
    origins = [one for one in words if one.startswith(ORIGIN) or _SHORTENED.fullmatch(one)]
    if not origins and not table.keywords.keys() & ORIGIN_KEYWORDS:
        return table, None
    units = [one for one in words if one.lower() in _UNITS_S]
    rest = tuple(one for one in words if one not in origins + units)
    plain = replace(table, stated={**table.stated, name: rest})
    is_whole_date = "jd" in folded(table.headings.get(name, name)) and not origins
    if is_whole_date or not all(re.fullmatch(r"[-+]?[\d.]+(?:e[-+]?\d+)?|", one) for one in texts):
        return plain, None
    default = table.keywords.get("time unit")
    default_s = _UNITS_S.get(default.value.lower(), np.nan) if default else DAY_S
    unit_s = _UNITS_S[units[0].lower()] if units else default_s
    if np.isnan(default_s):
        raise InputError(f"{default} is not one of: {', '.join(_UNITS_S)}", table.source)
    since_s = table.numbers(name) * unit_s
    if origins:
        origin_mjd = float(re.split("[=-]", origins[0], maxsplit=1)[1]) - _MJD_ZERO_JD
    else:
        origin_mjd = _origin_mjd(table)
        if origin_mjd <= 0 and not units and (since_s / unit_s < _LARGEST_JD).all():
            return plain, None  # whole MJDs or JDs, whatever the default unit
        since_s += (_number(table, "timezero") or _number(table, "timeoffs")) * default_s
    years = 1970 + (origin_mjd - _MJD_OF_1970 + since_s / DAY_S) / 365.25
    cause = f"is not in the years 1972 to 2099, counted from MJD {origin_mjd:.10g}"
    table.refuse(~((years > 1972) & (years < 2100)), name, cause)
    origin_s = (origin_mjd - _MJD_OF_1970) * DAY_S
    labels = np.round((origin_s + since_s) * 1e6).astype("datetime64[us]")
    counted_s = None
    if unit_s < DAY_S and origin_mjd >= _MJD_OF_1972:
        counted_s = from_utc(np.datetime64(round(origin_s * 1e6), "us")) + since_s
    return plain.with_columns(**{name: np.datetime_as_string(labels).tolist()}), counted_s


def _origin_mjd(table: Table) -> float:
    for kind in ("mjd", "jd", "bjd"):
        whole, *parts = (f"{kind}ref{part}" for part in ("", "i", "f"))
        zero = 0 if kind == "mjd" else _MJD_ZERO_JD
        if parts[0] in table.keywords:
            return _number(table, parts[0]) - zero + _number(table, parts[1])
        if whole in table.keywords:
            return _number(table, whole) - zero
    try:
        since = np.datetime64(table.keywords["dateref"].value, "us") - np.datetime64("1970-01-01")
    except (ValueError, KeyError):
        raise InputError(
            "its origin of time is not a date or a whole MJDREF", table.source
        ) from None
    return _MJD_OF_1970 + float(since / np.timedelta64(1, "D"))


def _number(table: Table, role: str) -> float:
    if not (keyword := table.keywords.get(role)):
        return 0.0
    try:
        return float(keyword.value)
    except ValueError:
        cause = f"{keyword.name} {quoted(keyword.value)} is not a number"
        raise InputError(cause, table.source) from None
