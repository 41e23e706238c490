"""JPL Horizons observer tables, in fixed columns or as CSV."""

import json
import re
from contextlib import suppress

import numpy as np

from sps_common.astro.earth import tt_minus_utc_s
from sps_common.astro.timescale import format_times
from sps_common.errors import InputError
from sps_common.files.tables import Layout, Table
from sps_common.files.text import quoted, warn

_TIME = re.compile(r"Date_+(?:\((UT|TT)\)|JD(UT|TT))")
_POSITION = re.compile(r"R\.A\._*\((?:ICRF|ICRF/J2000\.0|J2000\.0)\)")
_SPACECRAFT = re.compile(r"SPHEREx|-163182", re.IGNORECASE)


def observer_table(text: str, source: str, layout: Layout) -> Table:
    """The astrometric positions, and `delta` if it is there, as the columns of a plain table."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        text = str(json.loads(text)["result"])  # as Horizons' API wraps a table
    lines = text.split("\n")
    marks = [
        next((n for n, one in enumerate(lines) if one.strip() == m), None)
        for m in ("$$SOE", "$$EOE")
    ]
    if marks[0] is None or marks[1] is None:
        raise InputError("the file is truncated: $$EOE is missing", source, len(lines))
    above = lines[: marks[0]]
    at = next((n for n in reversed(range(len(above))) if _TIME.search(above[n])), None)
    if at is None or not _POSITION.search(above[at]):
        raise InputError(
            "a Horizons table needs to be an observer table, in UT or TT, with astrometric ICRF "
            "RA and Dec (quantity 1), and best with the range (quantity 20)",
            source,
            marks[0] + 1,
        )
    numbers = [n + 1 for n in range(marks[0] + 1, marks[1]) if lines[n].strip()]
    split = _by_commas if "," in above[at] else _by_places
    rows = [split(above[at], lines[number - 1]) for number in numbers]
    names = ["time_utc", "ra", "dec"]
    if _is_geocentric("\n".join(above), source) and rows and rows[0][3]:
        in_km = re.search(r"Range units *: *KM", text, re.I)
        names.append("distance_km" if in_km else "distance_au")
    columns = {name: [row[n] for row in rows] for n, name in enumerate(names)}
    table = Table(source, layout, np.array(numbers, np.int64), {}).with_columns(**columns)
    if rows and "TT" in _TIME.findall(above[at])[0]:
        as_utc_s = table.times("time_utc")
        return table.with_columns(time_utc=format_times(as_utc_s - tt_minus_utc_s(as_utc_s)))
    return table


def _is_geocentric(heading: str, source: str) -> bool:
    """False for a table seen from SPHEREx itself, which has the parallax in it already."""
    centre, site = (
        re.search(rf"Center{key} name *: *([^{{\n]*)", heading) for key in (" body", "-site")
    )
    if centre and _SPACECRAFT.search(centre[1]):
        return False
    if centre and "(399)" not in centre[1]:
        raise InputError(
            f"the table is seen from {quoted(centre[1].strip())}, not the Earth", source
        )
    if site and not re.match(r"GEOCENTRIC|BODY CENTER", site[1]):
        seen_from = quoted(site[1].strip())
        warn(f"{source}: seen from {seen_from}, and taken as from the Earth's centre")
    return True


def _by_commas(heading: str, line: str) -> list[str]:
    """Time, RA, Dec and range, each empty if the row lacks it."""
    names = [one.strip() for one in heading.split(",")]
    cells = [one.strip() for one in line.split(",")] + [""] * len(names)
    time, ra = (
        next(n for n, name in enumerate(names) if one.match(name)) for one in (_TIME, _POSITION)
    )
    delta = cells[names.index("delta")] if "delta" in names else ""
    return [cells[time], cells[ra], cells[ra + 1], delta]


def _by_places(heading: str, line: str) -> list[str]:
    """The same for fixed columns. A heading is as wide as its values, but `delta` is narrower."""
    words = list(re.finditer(r"\S+", heading))
    time, position = (next(w for w in words if one.match(w[0])) for one in (_TIME, _POSITION))
    angles = line[position.start() : position.end()].split()
    half = len(angles) // 2
    delta = next((line[: w.end()].rpartition(" ")[2] for w in words if w[0] == "delta"), "")
    return [line[: time.end()].strip(), " ".join(angles[:half]), " ".join(angles[half:]), delta]
