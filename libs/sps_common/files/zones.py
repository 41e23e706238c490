"""A table's times in UTC, from the zone or time scale that a heading or a column states."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.time_systems import TIME_SYSTEMS, to_tt_s
from sps_common.astro.timescale import format_times, from_astropy
from sps_common.errors import InputError
from sps_common.files.formats.headings import TIME_FORMS, UTC_WORDS
from sps_common.files.formats.time_origins import from_origin
from sps_common.files.tables import Table, folded
from sps_common.files.text import quoted, warn
from sps_common.files.time_text import has_zone

_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−]?)(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
# Such as yyyy-mm-dd or hh:mm. It needs a year or an hour, or TT and MST would pass for one.
_A_FORMAT = re.compile(r"(?=.*(?:yyyy|hmm))(?:y{4}|mm?|dd?|doy|hh?|s+|t|z)+")
_SCALES = (*TIME_SYSTEMS, "UT1")
# Not ET, which is also a zone of the United States.
_OLD_SCALES = {"TDT": "TT", "IAT": "TAI"}
_KNOWN = f"{', '.join(_SCALES)}, an offset such as -07:00, or a zone such as America/Los_Angeles"


def in_utc(table: Table, name: str) -> Table:
    """The table with this column in UTC. A cell's own `Z` or offset outranks a stated zone."""
    table, counted_s = from_origin(table, name)
    words = [
        _plain(word)
        for word in table.stated.get(name, ())
        if folded(word) not in TIME_FORMS and not _A_FORMAT.fullmatch(folded(word))
    ]
    beside = {one: table.texts(one) for one in ("time zone", "time scale") if one in table}
    for keyword in filter(None, map(table.keywords.get, ("time zone", "time scale"))):
        clock = _plain(re.sub(r"\(.*", "", keyword.value))  # FITS may add to it, as in TT(TAI)
        if clock == "UTC" or clock in words:
            continue
        if words or beside:
            warn(f"{table.source}: {keyword} is not applied to {name}, which has its own")
        else:
            words.append("TT" if (keyword.name, clock) == ("TIMESYS", "ET") else clock)
    if not beside and set(words) <= {"UTC"} and counted_s is None:
        return table
    for one, cells in beside.items():
        if not all(_is_utc(cell) for cell in set(cells) if cell):
            table.refuse(table.columns[one] == "", one, "is empty")
    by_clock: dict[str, list[int]] = {}
    for row, text in enumerate(table.texts(name)):
        said = {_plain(cells[row]) for cells in beside.values() if cells[row]}
        # A zone is a way to write UTC, so a time scale of UTC beside it is no conflict.
        said = {*words, *(said - {"UTC"} or said)}
        if has_zone(text):
            said = {"UTC", *said.intersection(_SCALES)}
        if len(said) > 1:
            both = " and in ".join(map(quoted, sorted(said)))
            raise table.error(row, f"{name} is stated to be in {both}; keep to one")
        by_clock.setdefault("".join(said) or "UTC", []).append(row)
    times_s = table.times(name)
    for clock, rows in by_clock.items():
        if clock in TIME_SYSTEMS:
            times_s[rows] = to_tt_s(clock, times_s[rows])
            continue
        if clock == "UT1":
            times_s[rows] = _from_ut1(times_s[rows])
            continue
        for row, label in zip(rows, format_times(times_s[rows]), strict=True):
            try:
                times_s[row] -= _offset(clock, datetime.fromisoformat(label[:16])).total_seconds()
            except InputError as error:
                raise table.error(row, f"{name} {error.cause}") from None
    if counted_s is not None and set(by_clock) == {"UTC"}:
        times_s = counted_s
    return table.with_columns(**{name: format_times(times_s) if len(table) else []})


def _from_ut1(as_utc_s: Floats) -> Floats:
    from astropy.time import Time  # slow to import

    return np.asarray(from_astropy(Time([one[:-1] for one in format_times(as_utc_s)], scale="ut1")))


def _is_utc(word: str) -> bool:
    return folded(word) in UTC_WORDS or bool(re.fullmatch("(?:utc|gmt)?0+", folded(word)))


def _plain(word: str) -> str:
    scale = _OLD_SCALES.get(word, word.upper())
    return "UTC" if _is_utc(word) else scale if scale in _SCALES else word


def _offset(zone: str, local: datetime) -> timedelta:
    """How far a zone's clocks are ahead of UTC when they show `local`."""
    if match := _OFFSET.fullmatch(zone):
        ahead = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return -ahead if match[1] in ("-", "−") else ahead
    try:
        # An abbreviation such as CST names several zones.
        rules = ZoneInfo(zone if re.fullmatch(r"\w+(?:/[\w+-]+){1,2}", zone) else "")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"is in {quoted(zone)}, which is not one of: {_KNOWN}") from None
    first, second = (rules.utcoffset(local.replace(fold=fold)) for fold in (0, 1))
    if first is None or first != second:
        raise InputError(f"falls where the clocks of {zone} change; write it in UTC")
    return first
