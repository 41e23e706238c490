"""Joins a date and a time of day that a table gives in two columns, or refuses them by name."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sps_common.arrays import Bools
from sps_common.astro.timescale import format_times
from sps_common.errors import InputError
from sps_common.files.formats.headings import UNIT_WORDS, time_part
from sps_common.files.tables import TIME_COLUMNS, Table, folded
from sps_common.files.text import quoted, warn
from sps_common.files.time_text import has_zone

_CLOCK = re.compile(
    r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?[A-Z]{0,4} ?(?:[-+−][\d:]{1,5})?", re.IGNORECASE
)
_SPOKEN_CLOCK = re.compile(r"\d\d?h\d\d|[\d.]{1,5} ?(?:[AP]M|Z|UTC?)", re.IGNORECASE)
# Headings of other things that are written with colons.
_NO_CLOCK = re.compile(
    r"dur|length|elapsed|span|total|exp(?:osure|time)|lst|sidereal|ascension|^(?:ra|dec|dej2000)"
)


def with_whole_times(table: Table) -> Table:
    """The table with each time in one column, and without its spare columns."""
    if not table.spare:
        return table
    names = [name for name in TIME_COLUMNS if name in table]
    owners = {key: _owner(table, key, names) for key in table.spare}
    joined, unread = table, [key for key, owner in owners.items() if not owner]
    for name in names if len(table) else ():
        own = [key for key, owner in owners.items() if owner == name]
        if _CLOCK.fullmatch(table.columns[name][0]):
            shared = [key for key, owner in owners.items() if not owner and _is_date(table, key)]
            unread = [key for key in unread if own or key not in shared]
            if len(dates := own or shared) == 1:
                joined = _joined(joined, name, dates[0], name, np.ones(len(table), bool))
        elif own := [key for key in own if not _is_date(table, key)]:
            joined = _with_clock(joined, name, own)
        else:
            _check_unowned(table, name, unread)
    for heading in (table.spare[key].heading for key in unread if table.layout.whole):
        if time_part(heading)[1]:  # the others were told of with the headings
            warn(f"{table.source}: the column {quoted(heading)} is not read")
    columns = {name: cells for name, cells in joined.columns.items() if name not in table.spare}
    return replace(joined, columns=columns, spare={})


def _owner(table: Table, key: str, names: list[str]) -> str | None:
    """The time that a spare column is part of, by its heading or else by its place."""
    side, part = time_part(table.spare[key].heading)
    if side:
        return side if side in names else None
    if not _may_be_part(table, key):
        return None
    if part and len(names) == 1:
        return names[0]
    # In `start,time,end,time` each has its own. In `start,end,time` it could be either's.
    followed = {one.follows for other, one in table.spare.items() if _may_be_part(table, other)}
    return table.spare[key].follows if followed.issuperset(names) and part != "date" else None


def _may_be_part(table: Table, key: str) -> bool:
    heading = table.spare[key].heading
    if not folded(heading) or heading.startswith("Unnamed"):
        return bool(_clocks(table, key).any())
    return bool(time_part(heading)[1])


def _is_date(table: Table, key: str) -> bool:
    return time_part(table.spare[key].heading)[1] == "date"


def _clocks(table: Table, key: str) -> Bools:
    """Which of a column's cells look like a time of day."""
    found: Bools = np.strings.find(cells := table.columns[key], ":") >= 0
    found[found] = [bool(_CLOCK.fullmatch(text)) for text in cells[found].tolist()]
    return found


def _bare_dates(table: Table, name: str) -> Bools:
    """The rows with no time of day. A spreadsheet saves a column of dates as midnights."""
    is_midnight = np.strings.endswith(format_times(table.times(name)), "T00:00:00.000000Z")
    return is_midnight & (is_midnight.all() | (np.strings.find(table.columns[name], ":") < 0))


def _with_clock(table: Table, name: str, keys: list[str]) -> Table:
    """The column `name` with its time of day, which the headings put in `keys`."""
    is_bare, whole = _bare_dates(table, name), [key for key in keys if _is_whole(table, key)]
    clocks = [key for key in keys if key not in whole]
    if not is_bare.any() or (whole and not clocks and all(map(has_zone, table.texts(name)))):
        for key in clocks:
            _mention_other_clock(table, name, key, ~is_bare)
        return table
    if len(clocks) > 1:
        cause = f"{' and '.join(clocks)} each hold a part of {name}; write its time of day in one"
        raise InputError(cause, table.source)
    if clocks:
        _mention_other_clock(table, name, clocks[0], ~is_bare)
        return _joined(table, name, name, clocks[0], is_bare)
    is_apart = np.abs(table.times(whole[0]) - table.times(name)) > 86_401
    table.refuse(is_bare & is_apart, whole[0], f"is not on the day of {name}")
    return _replaced(table, name, table.texts(whole[0]), is_bare, table.stated.get(whole[0], ()))


def _is_whole(table: Table, key: str) -> bool:
    """Whether a column holds times with their dates."""
    with suppress(InputError):
        return bool(len(table.times(key)))
    return False


def _joined(table: Table, name: str, date: str, clock: str, rows: Bools) -> Table:
    """The table with `name` made, in these rows, from the columns `date` and `clock`."""
    table.refuse(rows & ~_clocks(table, clock), clock, "is not a time of day such as 02:00")
    labels = format_times(table.times(date))
    has_clock = ~np.strings.endswith(labels, "T00:00:00.000000Z")
    table.refuse(rows & has_clock, date, f"has a time of day, and so has {clock}; keep to one")
    texts = [f"{day[:10]} {time}" for day, time in zip(labels, table.texts(clock), strict=True)]
    stated = table.stated.get(clock if date == name else date, ())
    return _replaced(table, name, texts, rows, stated)


def _replaced(
    table: Table, name: str, texts: list[str], rows: Bools, stated: tuple[str, ...]
) -> Table:
    """New texts for some rows of a time, and the zone or scale that their column states."""
    said = (*table.stated.get(name, ()), *stated)
    words = [word for word in said if UNIT_WORDS.get(folded(word)) != "hourangle"]
    table = table.with_columns(**{name: np.where(rows, texts, table.texts(name)).tolist()})
    return replace(table, stated={**table.stated, name: tuple(words)})


def _mention_other_clock(table: Table, name: str, key: str, rows: Bools) -> None:
    """Warn if rows that have a time of day already are given another."""
    labels = format_times(table.times(name) + 0.05)  # an MJD is seldom exact to the last digit
    for row in np.flatnonzero(rows & (table.columns[key] != "")).tolist():
        clock = table.columns[key][row]
        if clock not in table.columns[name][row] and not labels[row][11:].startswith(clock[:7]):
            cause = f"{key} is not read: it has {quoted(clock)}, and {name} has its own time of day"
            warn(str(table.error(row, cause)))
            return


def _check_unowned(table: Table, name: str, keys: list[str]) -> None:
    """Refuse a column that may be the time of day of `name`, if that has only dates."""
    for key in keys:
        heading = table.spare[key].heading
        is_named = time_part(heading)[1] == "clock" and not _is_whole(table, key)
        is_spoken = any(map(_SPOKEN_CLOCK.fullmatch, table.columns[key][:100].tolist()))
        is_clock = table.columns[key] != "" if is_named or is_spoken else _clocks(table, key)
        if is_clock.any() and not _NO_CLOCK.search(folded(heading)):
            called = {"start_utc": "start_time", "end_utc": "end_time"}.get(name, "time")
            cause = f"may be the time of day of {name}; if so call it {called}, or else remove it"
            table.refuse(is_clock & _bare_dates(table, name), key, cause)
