"""JPL Horizons observer tables, in fixed columns or as CSV."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from sps_common.astro.time_systems import to_tt_s
from sps_common.astro.timescale import format_times
from sps_common.errors import InputError
from sps_common.files.tables import Layout, Table
from sps_common.files.text import quoted, warn
from sps_ephemeris.moving.tracks import NEAREST_KM, SPHEREX, Block, Observer, Site

_TIME = re.compile(r"Date_+(?:\((UT|TT)\)|JD(UT|TT))")
# The headings of RA that are read, best first, and the frame that each states.
_POSITIONS = {
    re.compile(r"R\.A\._*\((?:ICRF|ICRF/J2000\.0|J2000\.0)\)"): ("ICRS",),
    re.compile(r"R\.A\._*\((?:FK4/)?B1950(?:\.0)?\)"): ("FK4", "B1950"),
    re.compile(r"R\.A\._*\(a(?:irls)?-app\w*\)"): ("apparent",),
}
_SPACECRAFT = re.compile(r"SPHEREx|-163182", re.IGNORECASE)
_KEY = re.compile(r"\s*(Target body name|Center[ -](?:body name|site name|geodetic)) *:([^{]*)")
_NUMBER = r"\s*([-+]?\d*\.?\d+(?:E[-+]?\d+)?)\s*"
# The entry on `delta` in the list that follows a table, up to its unit.
_RANGE_UNIT = re.compile(
    r"^ *'?delta\b[^\n=]{0,40}= *\n(?:(?!= *\n).){0,1500}?Units?: *(AU|KM)\b"
    r"|Range units *: *(AU|KM)",
    re.I | re.M | re.S,
)
_OTHER_TABLES = {
    r"\bJD(?:TDB|CT)\b|cartesian|osculating elements\s*$": (
        "this Horizons table is of vectors or elements; ask for an observer table "
        "(EPHEM_TYPE='OBSERVER', QUANTITIES='1,20'), or for an SPK"
    ),
    r"Date_+\((?!UT\)|TT\))": "this Horizons table is not in UT or TT; leave out TIME_ZONE",
    r"R\.A\._*\([^)]*app": (
        "this Horizons table has RA and Dec only as they appear from its site; ask for the "
        "astrometric ICRF ones (QUANTITIES='1,20')"
    ),
    "": (
        "a Horizons table needs its headings, with the time in UT or TT and astrometric ICRF "
        "RA and Dec (quantity 1), and best with the range (quantity 20)"
    ),
}


def observer_table(text: str, source: str, layout: Layout) -> Table:
    """The first table's positions, and `delta` if it is there, as the columns of a plain table."""
    return next(observer_blocks(text, source, layout)).table


def observer_blocks(text: str, source: str, layout: Layout) -> Iterator[Block]:
    """Each table between `$$SOE` and `$$EOE`. One with no header has that of the one before."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        text = str(json.loads(text)["result"])  # as Horizons' API wraps a table
    lines = text.split("\n")
    marks = [n for n, one in enumerate(lines) if one.strip(' \t",;') in ("$$SOE", "$$EOE")]
    for index, at in enumerate(marks):
        if (due := ("$$SOE", "$$EOE")[index % 2]) not in lines[at]:
            raise InputError(f"the file is truncated: {due} is missing", source, at + 1)
    if len(marks) % 2 or not marks:
        raise InputError("the file is truncated: $$EOE is missing", source, len(lines))
    header: dict[str, str] = {}
    heading, edges = "", [-1, *marks, len(lines)]
    for index in range(0, len(marks), 2):
        before, start, end, after = edges[index : index + 4]
        above = lines[before + 1 : start]
        own = {one[1]: one[2].strip(' \t",;') for one in map(_KEY.match, above) if one}
        header = own if "Center body name" in own else header | own
        heading = next((one for one in reversed(above) if "Date_" in one), heading)
        position = next((one for one in _POSITIONS if one.search(heading)), None)
        # From a spacecraft, apparent places are in other axes and have its own aberration.
        if _SPACECRAFT.search(header.get("Center body name", "")) and position:
            position = None if "apparent" in _POSITIONS[position] else position
        if not (_TIME.search(heading) and position):
            about = heading or "\n".join(above)
            cause = next(it for key, it in _OTHER_TABLES.items() if re.search(key, about, re.M))
            raise InputError(cause, source, start + 1)
        table, gaps = _rows(heading, position, lines, range(start + 1, end), source, layout)
        table = _with_range_unit(table, "\n".join(lines[end:after] + above * (not index)))
        yield Block(header.get("Target body name", ""), table, _observer(header, source), gaps)
    if any(one[1] == "Target body name" for one in map(_KEY.match, lines[marks[-1] :]) if one):
        raise InputError("the file is truncated: its last header has no table", source, len(lines))


def _rows(
    heading: str,
    position: re.Pattern[str],
    lines: list[str],
    inside: range,
    source: str,
    layout: Layout,
) -> tuple[Table, list[int]]:
    """A table with the column `delta`, and the rows that follow a marker such as a cut-off's."""
    split = (_by_commas if "," in heading else _by_places)(heading, position)
    numbers, rows, gaps = list[int](), list[list[str]](), list[int]()
    for number in inside:
        if (content := lines[number].strip(' \t",')).startswith(">"):
            gaps.append(len(rows))
        elif content:
            numbers.append(number + 1)
            try:
                rows.append(split(lines[number]))
            except IndexError:
                cause = "the row does not fit the headings; keep it as Horizons wrote it"
                raise InputError(cause, source, number + 1) from None
    names = ("time_utc", "ra", "dec", "delta")
    columns = {name: [row[n] for row in rows] for n, name in enumerate(names)}
    stated = {"ra": _POSITIONS[position]}
    table = Table(source, layout, np.array(numbers, np.int64), {}, stated=stated)
    table = table.with_columns(**columns)
    if rows and "TT" in _TIME.findall(heading)[0]:
        table = table.with_columns(time_utc=format_times(to_tt_s("TT", table.times("time_utc"))))
    return table, sorted(set(gaps) - {0, len(rows)})


def _with_range_unit(table: Table, footer: str) -> Table:
    """The table with `delta` named for its unit, which Horizons gives only below the rows."""
    texts = ["" if one == "n.a." else one for one in table.texts("delta")]
    table = table.with_columns(delta=texts)
    if stated := _RANGE_UNIT.search(footer):
        unit = (stated[1] or stated[2]).lower()
    elif (table.numbers("delta", blank=0) >= NEAREST_KM).any():
        warn(f"{table.source}: the unit of delta is not stated, and is taken from its size as km")
        unit = "km"
    else:
        unit = "au"
    return table.with_columns(**{f"distance_{unit}": texts})


def _observer(header: dict[str, str], source: str) -> Observer:
    centre, site = header.get("Center body name", ""), header.get("Center-site name", "")
    if _SPACECRAFT.search(centre):
        return SPHEREX
    if centre and "(399)" not in centre:
        cause = f"the table is seen from {quoted(centre)}, not the Earth; ask for CENTER='500@399'"
        raise InputError(cause, source)
    if not (centre or site):
        return Observer("a place that it does not state")
    if re.match(r"GEOCENTRIC|BODY CENTER|$", site, re.IGNORECASE):
        return Observer()
    place = re.fullmatch(",".join([_NUMBER] * 3), header.get("Center geodetic", ""))
    if place and abs(float(place[2])) <= 90 and abs(float(place[3])) < 10:
        return Observer(site, Site(float(place[1]), float(place[2])))
    return Observer(site)


def _by_commas(heading: str, position: re.Pattern[str]) -> Callable[[str], list[str]]:
    """A function that gives a row's time, RA, Dec and range, or raises `IndexError`."""
    names = [one.strip(' \t"') for one in heading.rstrip(", ").split(",")]
    time, ra = (
        next(n for n, name in enumerate(names) if one.search(name)) for one in (_TIME, position)
    )

    def split(line: str) -> list[str]:
        cells = [one.strip(' \t"') for one in line.split(",")]
        if any(cells[len(names) :]) or len(cells) < len(names):
            raise IndexError
        delta = cells[names.index("delta")] if "delta" in names else ""
        return [cells[time], cells[ra], cells[ra + 1], delta]

    return split


def _by_places(heading: str, position: re.Pattern[str]) -> Callable[[str], list[str]]:
    """The same for fixed columns. A value belongs to the heading that any part of it is under."""
    words = list(re.finditer(r"\S+", heading.strip()))
    time, angle = (next(w for w in words if one.search(w[0])) for one in (_TIME, position))
    delta = next((one for one in words if one[0] == "delta"), None)

    def split(line: str) -> list[str]:
        cells = list(re.finditer(r"\S+", line.strip()))
        date, angles, ranges = (
            [c[0] for c in cells if word and c.start() < word.end() and word.start() < c.end()]
            for word in (time, angle, delta)
        )
        if len(angles) not in (2, 6) or len(ranges) != bool(delta):
            raise IndexError
        half = len(angles) // 2
        return [" ".join(one) for one in (date, angles[:half], angles[half:], ranges)]

    return split
