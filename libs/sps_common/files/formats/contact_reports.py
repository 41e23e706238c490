"""GMAT's contact reports and STK's access reports, as a table of stations, starts and ends."""

import csv
import re
from typing import NamedTuple

import numpy as np

from sps_common.errors import InputError
from sps_common.files.formats.headings import headings_for
from sps_common.files.formats.stated import honoured
from sps_common.files.tables import Layout, Table, folded
from sps_common.files.text import quoted, warn
from sps_common.files.wording import counted

_LONGEST_LINE = 2000
_GMAT_KEY = re.compile(r"(Target|Observer|Number of events) *: *(.*)", re.I)
_TITLE = re.compile(r"(.+-To-.+?) *: +.*")
_PAIR = re.compile(r"(.+?)-To-(.+?)(?: - .*)?")
_ON_GROUND = re.compile(r"\b(?:Facility|Place|Target)[-/](\w+)(?:[-/][A-Z]\w+[-/](\w+))?")
_IN_ORBIT = re.compile(r"\bSatellite[-/](\w+)(?:[-/][A-Z]\w+[-/](\w+))?")
_TIME = re.compile(r"(Start|Stop|End) Time *\((.+)\)", re.I)
_SKIPPED = re.compile(
    r"#|[-=\s]*$|(?:Global |Section )?Statistics|(?:Min|Max|Mean|Total) Duration"
    r"|No Access Found|There are no contact events",
    re.I,
)
_NO_CONTACTS = re.compile(r"No Access Found|There are no contact events", re.I)
_SAMPLES = re.compile(r"\bTime \(.*\bAzimuth\b")
# The time scale of each of the two programs' formats, by its folded name.
_SCALES = {
    **dict.fromkeys(("utc", "utcg", "utcgregorian", "utcmjd", "utcmodjulian"), "UTC"),
    **dict.fromkeys(("isoyd", "isoymd", "yyyymmdd", "jdate", "modjdate"), "UTC"),
    **{"taig": "TAI", "tdtg": "TT", "tdbg": "TDB", "gpsg": "GPS"},
}
_GMAT_DAYS, _GMAT_DAY_ZERO_JD = ("utcmjd", "utcmodjulian"), 2_430_000
_SECONDS = ("durations", "durationsec")


class _Contact(NamedTuple):
    line: int
    craft: str
    station: str
    start: str
    end: str
    scale: str
    duration: str


def is_contact_report(text: str, layout: Layout) -> bool:
    """Whether this is one of the two programs' reports, and no table with a column of stations."""
    lines = [line[:_LONGEST_LINE] for line in text.split("\n", 200)[:200]]
    is_marked = False
    for cells in map(_cells, lines):
        if not headings_for(cells, [layout])[0].missing:
            return False
        is_marked |= sum(bool(_TIME.fullmatch(one)) for one in cells) > 1
    is_empty = any(_NO_CONTACTS.search(one) or _SAMPLES.search(one) for one in lines)
    return is_marked or (is_empty and any("-To-" in one or "Target:" in one for one in lines))


def contact_table(text: str, source: str, layout: Layout) -> Table:
    """The columns `station`, `start_utc` and `end_utc` of a report's contacts with SPHEREx."""
    contacts = _of_spherex(_Report(source).read(text), source)
    lines = np.array([one.line for one in contacts], np.int64)
    names = ("station", "start_utc", "end_utc", "time scale", "duration")
    columns = {name: [str(one[at]) for one in contacts] for at, name in enumerate(names, 2)}
    table = honoured(Table(source, layout, lines, {}).with_columns(**columns))
    lasts_s = table.times("end_utc") - table.times("start_utc")
    if (is_off := np.abs(table.numbers("duration", blank=np.nan) - lasts_s) > 1.5).any():
        cause = "the duration is not that from the start to the stop, and is not read"
        warn(str(table.error(int(is_off.argmax()), cause)))
    return table


def _cells(line: str) -> list[str]:
    """A line's cells: between delimiters if it has them, or else between runs of spaces."""
    delimiter = next((one for one in ";," if one in line and "  " not in line.strip()), None)
    cells = next(csv.reader([line], delimiter=delimiter)) if delimiter else None
    cells = [one.strip(' \t"') for one in cells or re.split(r"\s{2,}|\t", line.strip())]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class _Report:
    """A report as it is read: whose section this is, under which headings, and the contacts."""

    def __init__(self, source: str) -> None:
        self._source, self._line = source, 0
        self._craft = self._station = self._title = ""
        self._headings: list[str] = []
        self._contacts: list[_Contact] = []
        self._counted_from: int | None = None  # the first contact of GMAT's current observer

    def read(self, text: str) -> list[_Contact]:
        lines = [(n, one) for n, one in enumerate(text.split("\n"), 1) if one.strip(' \t,;"')]
        for (self._line, line), (_, below) in zip(lines, [*lines[1:], (0, "")], strict=True):
            if len(line) > _LONGEST_LINE:
                raise self._error(f"the line has over {_LONGEST_LINE:,} characters")
            cells = _cells(line)
            content = " ".join(cells)
            if _SKIPPED.match(content) or (len(cells) == 1 and _is_stamp(content, below)):
                continue
            if key := _GMAT_KEY.fullmatch(content):
                self._take_key(key[1].lower(), key[2])
            elif any(map(_TIME.fullmatch, cells)):
                self._headings = cells
            elif _SAMPLES.search(content):
                raise self._error(
                    "this report gives angles and no starts or stops; ask GMAT for its Legacy or "
                    "SiteViewMaxElevationReport format, or STK for its Access report"
                )
            elif title := _TITLE.fullmatch(content):
                self._title = title[1]
                self._take_pair(*title[1].split("-To-", 1))
            elif len(cells) == 1 and (pair := _PAIR.fullmatch(content)):
                self._take_pair(pair[1], pair[2])
            elif self._headings and re.search(r"\d", content):
                self._take_row(cells)
        if self._counted_from is not None and len(self._contacts) > self._counted_from:
            warn(f"{self._source}: it ends without its number of events, so it may be cut short")
        return self._contacts

    def _error(self, cause: str) -> InputError:
        return InputError(cause, self._source, self._line)

    def _take_key(self, key: str, value: str) -> None:
        if key == "target":
            self._craft, self._station = value, ""
        elif key == "observer":
            self._station, self._counted_from = value, len(self._contacts)
        elif self._counted_from is not None:
            held = len(self._contacts) - self._counted_from
            if value != str(held):
                cause = f"it states {quoted(value)} events, and has {held} for {self._station}"
                warn(str(self._error(cause)))
            self._station, self._counted_from = "", None

    def _take_pair(self, first: str, second: str) -> None:
        """Tell the station from the spacecraft, by their classes or else by SPHEREx's name."""
        about = f"{self._title} {first} {second}"
        ground, orbit = (_objects(kind, about, (first, second)) for kind in (_ON_GROUND, _IN_ORBIT))
        if _is_spherex(first) or second in ground or first in orbit:
            first, second = second, first
        is_told = first in ground or second in orbit or _is_spherex(second)
        is_single = "," not in first and len(_ON_GROUND.findall(first)) <= 1
        self._station = ground.get(first, first) if is_told and is_single else ""
        self._craft = orbit.get(second, second)

    def _take_row(self, cells: list[str]) -> None:
        if len(cells) != len(self._headings):
            raise self._error(
                f"{counted(len(cells), 'value')} under {len(self._headings)} headings"
            )
        row = dict(zip(map(folded, self._headings), cells, strict=True))
        if "fromobject" in row and "toobject" in row:
            self._take_pair(row["fromobject"], row["toobject"])
        if not (station := row.get("observer", self._station)):
            raise self._error(
                "the report does not say whose pass this is. Save STK's Access report as text, "
                "with its title, or GMAT's with its Observer lines; or add a column station"
            )
        times = {
            found[1].lower().replace("end", "stop"): self._time(cell, found[2])
            for found, cell in zip(map(_TIME.fullmatch, self._headings), cells, strict=True)
            if found
        }
        if len(times) != 2 or times["start"][1] != times["stop"][1]:
            raise self._error("the report needs a start time and a stop time, in one time scale")
        duration = next((row[one] for one in _SECONDS if one in row), "")
        (start, scale), (end, _) = times["start"], times["stop"]
        contact = _Contact(self._line, self._craft, station, start, end, scale, duration)
        self._contacts.append(contact)

    def _time(self, cell: str, form: str) -> tuple[str, str]:
        """A time as any table may write it, and its time scale."""
        if folded(form) not in _SCALES:
            cause = f"its times are in {quoted(form)}; have the program write them as UTCG"
            raise self._error(cause)
        if folded(form) in _GMAT_DAYS and (days := re.fullmatch(r"(\d{1,6})(\.\d*)?", cell)):
            cell = f"JD {_GMAT_DAY_ZERO_JD + int(days[1])}{days[2] or ''}"
        return cell, _SCALES[folded(form)]


def _is_stamp(content: str, below: str) -> bool:
    """Whether this is the time at which STK wrote the report, which stands over its title."""
    return content.count(":") <= 2 and "-To-" not in content and bool(_TITLE.search(below[:500]))


def _objects(kind: re.Pattern[str], about: str, sides: tuple[str, str]) -> dict[str, str]:
    """The object of one kind that each name stands for. A sensor stands for its parent."""
    found: dict[str, set[str]] = {}
    for parent, child in kind.findall(about.replace("-To-", " ")):
        for name in filter(None, (parent, child)):
            found.setdefault(name, set()).add(parent)
    objects = {name: one.pop() for name, one in found.items() if len(one) == 1}
    return objects | {side: named[1] for side in sides if (named := kind.search(side))}


def _is_spherex(name: str) -> bool:
    return "spherex" in folded(name)


def _of_spherex(contacts: list[_Contact], source: str) -> list[_Contact]:
    crafts = sorted({one.craft for one in contacts} - {""})
    own = list(filter(_is_spherex, crafts))
    others = ", ".join(quoted(one) for one in crafts[:8] if one not in own)
    if len(own or crafts) > 1:
        names = ", ".join(map(quoted, (own or crafts)[:8]))
        raise InputError(f"it has the contacts of {names}; keep only SPHEREx's", source)
    if others:
        fate = "are left out" if own else "are taken as SPHEREx's"
        warn(f"{source}: the contacts of {others} {fate}")
    return [one for one in contacts if not own or one.craft in ("", *own)]
