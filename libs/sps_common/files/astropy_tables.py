"""ECSV, IPAC, VOTable and FITS tables, read by astropy into the same cells as delimited text.

Astropy is slow to import, so each function imports what it needs.
"""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from sps_common.errors import InputError
from sps_common.files.tables import Cells, Layout, Table, places_of
from sps_common.files.text import InputWarning, quoted

Reader = Callable[[str, bytes | None, Sequence[Layout]], Iterator[Table]]

_PART_ROWS = 100_000
_ECSV_HEADING = re.compile(r"\s*# %ECSV.*\n(?:[ \t]*(?:#.*)?\n)*.*")
# Bars also separate plain columns, but then the rows have them too.
_IPAC_HEADING = re.compile(r"(?:(?:\\.*|[ \t]*)\n)*(?:\|.*\|[ \t]*\n){1,4}(?= [^|\n]*(?:\n|$))")
# By the pattern of a column's name: the unit that its numbers are read in.
_UNITS = {
    r".*_deg|(?:s_)?(?:ra|dec)|TargetL(?:on|at)|PositionAngle": "deg",
    r".*_um": "um",
    r".*_km": "km",
    r".*_au": "AU",
}


def whole_file_reader(head: bytes) -> Reader | None:
    """The reader for a FITS file or a VOTable, by how it starts."""
    if head.startswith(b"SIMPLE  ="):
        return _fits_parts
    is_xml = head[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")
    return _votable_parts if is_xml and b"VOTABLE" in head[:65536] else None


def heading_lines(text: str) -> int:
    """How many lines stand before the rows of an ECSV or IPAC table; 0 for any other text."""
    if match := _ECSV_HEADING.match(text):
        return match[0].count("\n") + 1
    return match[0].count("\n") if (match := _IPAC_HEADING.match(text)) else 0


def parse_text(text: str, source: str, layouts: Sequence[Layout]) -> Table:
    """An ECSV or IPAC table."""
    from astropy.io import ascii

    lines, first = text.split("\n"), heading_lines(text)
    form = "ECSV" if _ECSV_HEADING.match(text) else "IPAC"
    with _refusing(form, source):
        table = ascii.read(lines, format=form.lower(), guess=False)
    numbers = [n for n, line in enumerate(lines[first:], first + 1) if line.strip()[:1] not in "#"]
    table = _with_ra_and_dec(table)
    layout, places = places_of(table.colnames, source, layouts)
    columns = {name: table.columns[place] for name, place in places.items()}
    if len(numbers) != len(table):  # a cell runs over several lines
        return _table(source, layout, columns, 0)
    return Table(
        source, layout, np.array(numbers, np.int64), _table(source, layout, columns, 0).columns
    )


def _with_ra_and_dec(table: Any) -> Any:
    """A `SkyCoord` column, in whichever frame, also gives `ra` and `dec`."""
    for column in list(table.columns.values()):
        if hasattr(column, "icrs") and "ra" not in table.colnames:
            table["ra"], table["dec"] = column.icrs.ra.deg, column.icrs.dec.deg
    return table


def _fits_parts(source: str, held: bytes | None, layouts: Sequence[Layout]) -> Iterator[Table]:
    from astropy.table import Table as AstropyTable

    with _refusing("FITS", source):
        file = io.BytesIO(held) if held else Path(source)
        table = AstropyTable.read(file, format="fits", memmap=not held, astropy_native=True)
    table = _with_ra_and_dec(table)
    layout, places = places_of(table.colnames, source, layouts)
    for first in range(0, max(len(table), 1), _PART_ROWS):
        rows = slice(first, first + _PART_ROWS)
        yield _table(
            source, layout, {n: table.columns[at][rows] for n, at in places.items()}, first
        )


def _votable_parts(source: str, held: bytes | None, layouts: Sequence[Layout]) -> Iterator[Table]:
    from astropy.io import votable

    with io.BytesIO(held) if held else Path(source).open("rb") as file:
        with _refusing("VOTable", source):
            names = _votable_names(file, source)
        layout, places = places_of(names, source, layouts)
        file.seek(0)
        with _refusing("VOTable", source):
            whole = votable.parse(file, verify="ignore", table_number=0)
            table = whole.get_first_table().to_table(use_names_over_ids=True)
    if any(info.value == "OVERFLOW" for info in whole.iter_info()):
        message = f"{source}: the archive cut this download short at {len(table):,} rows"
        warnings.warn(message, InputWarning, stacklevel=1)
    yield _table(source, layout, {name: table.columns[at] for name, at in places.items()}, 0)


def _votable_names(file: Any, source: str) -> list[str]:
    """The first table's columns. Refuses entities, and rows that would have to be fetched."""
    from defusedxml.ElementTree import iterparse

    names: list[str] = []
    for _, element in iterparse(file, events=("start",)):
        tag = element.tag.rpartition("}")[2]
        if tag == "FIELD":
            names.append(element.get("name") or element.get("ID") or "")
        elif tag == "STREAM" and element.get("href"):
            raise InputError("its rows are in another file; save it with them inside", source)
        elif tag == "INFO" and element.get("value") == "ERROR":
            raise InputError("this is the archive's answer to a query that failed", source)
        elif tag in ("TR", "STREAM") or (tag == "TABLE" and names):
            break
    return names


@contextmanager
def _refusing(form: str, source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # astropy's readers raise many kinds for a damaged file
        cause = " ".join(str(error).split())
        raise InputError(f"not readable as {form}: {quoted(cause, 200)}", source) from None


def _table(source: str, layout: Layout, columns: Mapping[str, Any], skipped: int) -> Table:
    cells = {name: _cells(name, column, source) for name, column in columns.items()}
    rows = len(next(iter(cells.values())))
    return Table(source, layout, skipped + 1 + np.arange(rows), cells, counts_rows=True)


def _cells(name: str, column: Any, source: str) -> Cells:
    from astropy.time import Time

    if isinstance(column, Time):
        from sps_common.astro.timescale import format_times, from_astropy

        return np.array(format_times(from_astropy(column)), StringDType())
    values, absent = np.asarray(column), np.ma.getmaskarray(column)
    wanted = next((one for pattern, one in _UNITS.items() if re.fullmatch(pattern, name)), None)
    if (unit := getattr(column, "unit", None)) and wanted and values.dtype.kind in "fiu":
        scale = 15.0 if (unit, wanted) == ("h", "deg") else None  # hours of right ascension
        if not (scale or unit.is_equivalent(wanted)):
            raise InputError(
                f"column {name} is in {quoted(unit)}, which is not a kind of {wanted}", source
            )
        values = values * (scale or unit.to(wanted))
    if values.dtype.kind == "O" or values.ndim > 1:  # such as a polygon's numbers
        values = np.array(
            [one if isinstance(one, str) else _spaced(one) for one in values], StringDType()
        )
        absent = np.asarray(absent.all(axis=tuple(range(1, absent.ndim))))
    elif values.dtype.kind == "S":
        values = np.array([one.decode(errors="replace") for one in values.tolist()], StringDType())
    elif values.dtype.kind == "f":
        values, absent = values.astype(float), absent | np.isnan(values)
    elif values.dtype.kind in "iu":
        values = values.astype(np.int64)
    cells = np.strings.strip(values.astype(StringDType()))
    cells[absent] = ""
    return cells


def _spaced(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else " ".join(map(str, np.ravel(np.asarray(cell)).tolist()))
