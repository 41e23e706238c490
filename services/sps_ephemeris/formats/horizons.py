"""JPL Horizons vector tables: labelled, unlabelled or CSV."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sps_common.astro.time_systems import to_tt_s
from sps_common.astro.timescale import DAY_S, J2000_JD, from_utc
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_common.model.sources import AU_KM
from sps_ephemeris.formats.fields import Fields, Value, number
from sps_ephemeris.frames import Frame, to_icrf
from sps_ephemeris.pieces import PiecewiseOrbit, SampledStates, sampled_orbit
from sps_ephemeris.satellites import Identity, pick

LOOKS_LIKE = re.compile(r"^[^\S\n]*(?:\$\$SOE|Target body name *:)", re.M)

_UNITS = {"KM-S": (1.0, 1.0), "KM-D": (1.0, 1 / DAY_S), "AU-D": (AU_KM, AU_KM / DAY_S)}
_CLOCKS = {"JDTDB": "TDB", "JDCT": "TDB", "JDTT": "TT", "JDUT": "UTC", "JDUTC": "UTC"}
_COMPONENTS = ("X", "Y", "Z", "VX", "VY", "VZ")
_KEYS = (
    "Target body name", "Center body name", "Center-site name", "Output units", "Output type",
    "Reference frame", "Coordinate systm", "Coordinate system",
)  # fmt: skip
_LABELLED = re.compile(r"\b(V?[XYZ]) ?= *(\S+)")
_DATED = re.compile(r"\d+\.\d+ *= *A\.D\.")
_NO_VELOCITY = "the table needs positions and velocities (VEC_TABLE 2 or 3)"


class _Table(NamedTuple):
    header: Fields
    columns: list[str]
    rows: list[tuple[int, str]]


def _tables(text: str, source: str) -> Iterator[_Table]:
    table, in_rows, line = _Table(Fields(source, 1), [], []), False, 0
    for line, raw in enumerate(text.split("\n"), 1):
        content = raw.strip()
        key, _, value = (part.strip() for part in content.partition(":"))
        if content.startswith("$$SOE"):
            in_rows = True
        elif content.startswith("$$EOE") and in_rows:
            yield table
            table, in_rows = _Table(Fields(source, line + 1), [], []), False
        elif in_rows:
            table.rows.extend([(line, content)] if content else [])
        elif key in _KEYS:
            table.header.add(key, Value(value.partition("{")[0].strip(), line))
        elif (cells := [cell.strip() for cell in content.split(",")])[0] in _CLOCKS:
            table.columns[:] = cells
    if in_rows or "Target body name" in table.header:
        missing = "$$EOE" if in_rows else "the table after $$SOE"
        raise InputError(f"the file is truncated: {missing} is missing", source, line)


def _identity(header: Fields) -> Identity:
    name, _, code = header.text("Target body name").rpartition("(")
    return Identity(code.rstrip(")"), "", name.replace("(spacecraft)", "").strip())


def _frame(header: Fields) -> Frame:
    """Older tables give the plane on a line of its own."""
    key = next((key for key in _KEYS[-2:] if key in header), "Reference frame")
    frame, plane = header.text("Reference frame"), header.text(key)
    if re.fullmatch(r"ICRF(/J2000\.0)?|Ecliptic of J2000\.0", frame):
        if plane == frame or plane.endswith("Equinox of Reference Epoch"):
            return "ECLIPTIC" if plane.startswith("Ecliptic") else "ICRF"
    else:
        key = "Reference frame"
    raise header.error(
        key, f"the frame {quoted(header.text(key))} is not ICRF or the J2000 ecliptic"
    )


def _check_header(table: _Table) -> None:
    header = table.header
    header.require("Center body name", hint=": keep the header that Horizons prints")
    if not (centre := header.text("Center body name")).endswith("(399)"):
        raise header.error(
            "Center body name", f"the orbit's centre is {quoted(centre)}, not the Earth"
        )
    site = header.text("Center-site name", "GEOCENTRIC")
    if site.upper() not in ("BODY CENTER", "GEOCENTRIC"):
        cause = f"the orbit's centre is the site {quoted(site)}, not the Earth's centre (500@399)"
        raise header.error("Center-site name", cause)
    header.require("Output type", hint=": it must be a vector table (VECTORS), with its header")
    kind = header.text("Output type")
    if "cartesian" not in kind.lower():
        raise header.error("Output type", "this Horizons table is not a vector table (VECTORS)")
    if not kind.upper().startswith("GEOMETRIC"):
        raise header.error("Output type", f"{quoted(kind)} are not geometric (VEC_CORR NONE)")
    header.require("Output units", "Reference frame")
    if (units := header.text("Output units")) not in _UNITS:
        raise header.error("Output units", f"the units {quoted(units)} are not {', '.join(_UNITS)}")
    if not table.columns:
        raise header.error(
            "", "the heading JDTDB, JDTT or JDUT is missing, so the clock is unknown"
        )
    if not table.rows:
        raise header.error("", "the table has no rows")


def _records(table: _Table) -> Iterator[tuple[int, str, list[str]]]:
    """Each state's line, its Julian date and its six numbers, as text."""
    source, rows = table.header.source, table.rows
    if len(table.columns) > 1:
        if not set(_COMPONENTS) <= set(table.columns):
            raise InputError(_NO_VELOCITY, source, rows[0][0])
        places = [table.columns.index(name) for name in _COMPONENTS]
        width = len(list(filter(None, table.columns)))
        for line, content in rows:
            cells = [cell.strip() for cell in content.rstrip(", ").split(",")]
            if len(cells) != width or len(cells) <= max(places):
                raise InputError(f"{len(cells)} values under {width} headings", source, line)
            yield line, cells[0], [cells[place] for place in places]
        return
    starts = [index for index, (_, content) in enumerate(rows) if _DATED.match(content)]
    if starts[:1] != [0]:
        raise InputError("expected a Julian date and its calendar date", source, rows[0][0])
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        line, content = rows[start]
        body = " ".join(content for _, content in rows[start + 1 : min(stop, start + 3)])
        labelled = dict(_LABELLED.findall(body))
        cells = [labelled[n] for n in _COMPONENTS if n in labelled] if "=" in body else body.split()
        if len(cells) != 6:
            raise InputError(f"this state is incomplete: {_NO_VELOCITY}", source, line)
        yield line, content.partition("=")[0].strip(), cells


def _samples(table: _Table) -> SampledStates:
    _check_header(table)
    frame, source = _frame(table.header), table.header.source
    lines, days, states = [], [], []
    for line, date, cells in _records(table):
        lines.append(line)
        days.append(number(date, "the Julian date", source, line) - J2000_JD)
        if not -10227 < days[-1] < 36524:
            raise InputError(f"the Julian date {quoted(date)} is not in 1972 to 2099", source, line)
        states.append([number(c, n, source, line) for n, c in zip(_COMPONENTS, cells, strict=True)])
    # To the millisecond, which takes out the rounding of the printed date.
    readings = np.round(np.array(days) * DAY_S * 1e3).astype("timedelta64[ms]")
    as_utc_s = from_utc(np.datetime64("2000-01-01T12:00") + readings)
    times_s = to_tt_s(_CLOCKS[table.columns[0]], as_utc_s)
    with np.errstate(all="ignore"):
        scaled = np.array(states) * np.repeat(_UNITS[table.header.text("Output units")], 3)
        return SampledStates(times_s, to_icrf(frame, times_s, scaled), np.array(lines))


def read_horizons(text: str, source: str, satellite: str | None) -> PiecewiseOrbit:
    tables = [(_identity(table.header), table) for table in _tables(text, source)]
    if not tables:
        raise InputError("this Horizons reply holds no table", source)
    return sampled_orbit(source, [_samples(table) for table in pick(tables, satellite, source)])
