"""ECSV, IPAC, VOTable and FITS tables, read by astropy into the same cells as delimited text.

Astropy is slow to import, so each function imports what it needs.
"""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from sps_common.astro.timescale import astropy_offline, format_times, from_astropy
from sps_common.errors import InputError
from sps_common.files.headings import UTC_WORDS, fitting_headings
from sps_common.files.tables import TIME_COLUMNS, Cells, Layout, Table, folded
from sps_common.files.text import InputWarning, refusing

Reader = Callable[[str, bytes | None, Sequence[Layout]], Iterator[Table]]

_PART_ROWS = 100_000
_SYSTEM = "sps_system"
# FITS holds only ASCII, so other letters are written in this way.
_ESCAPE = re.compile(r"\\x[a-f][0-9a-f]|\\u(?!d[89a-f])[0-9a-f]{4}|\\U000[1-9a-f][0-9a-f]{4}")
_ECSV_HEADING = re.compile(r"\s*# %ECSV.*\n(?:[ \t]*(?:#.*)?\n)*.*")
# Bars also separate plain columns, but then the rows have them too.
_IPAC_HEADING = re.compile(r"(?:(?:\\.*|[ \t]*)\n)*(?:\|.*\|[ \t]*\n){1,4}(?= [^|\n]*(?:\n|$))")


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
    with refusing(form, source):
        table = ascii.read(lines, format=form.lower(), guess=False)
    numbers = [n for n, line in enumerate(lines[first:], first + 1) if line.strip()[:1] not in "#"]
    (part,) = _parts(table, source, layouts, max(len(table), 1))
    if len(numbers) != len(part):  # a cell runs over several lines
        return part
    return replace(part, lines=np.array(numbers, np.int64), counts_rows=False)


def _fits_parts(source: str, held: bytes | None, layouts: Sequence[Layout]) -> Iterator[Table]:
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with refusing("FITS", source):
        with fits.open(io.BytesIO(held) if held else Path(source)) as units:
            count = sum(isinstance(one, fits.BinTableHDU | fits.TableHDU) for one in units)
        file = io.BytesIO(held) if held else Path(source)
        table = AstropyTable.read(
            file, format="fits", memmap=not held, astropy_native=True, unit_parse_strict="silent"
        )
    _mention_others(count, source)
    yield from _parts(table, source, layouts, _PART_ROWS)


def _votable_parts(source: str, held: bytes | None, layouts: Sequence[Layout]) -> Iterator[Table]:
    from astropy.io import votable

    with io.BytesIO(held) if held else Path(source).open("rb") as file, refusing("VOTable", source):
        _check_votable(file, source)
        file.seek(0)
        whole = votable.parse(file, verify="ignore", table_number=0)
        first = whole.get_first_table()
        table = first.to_table(use_names_over_ids=True)
    if any(info.value == "OVERFLOW" for info in whole.iter_info()):
        message = f"{source}: the archive cut this download short at {len(table):,} rows"
        warnings.warn(message, InputWarning, stacklevel=1)
    _mention_others(len(list(whole.iter_tables())), source)
    systems = {one.ID: (one.timescale,) for one in whole.iter_timesys()}
    systems |= {one.ID: (one.system, one.equinox) for one in whole.iter_coosys()}
    for field, column in zip(first.fields, table.columns.values(), strict=True):
        column.meta[_SYSTEM] = tuple(filter(None, systems.get(field.ref, ())))
    yield from _parts(table, source, layouts, max(len(table), 1))


def _mention_others(count: int, source: str) -> None:
    if count > 1:
        message = f"{source}: only the first of its {count} tables is read"
        warnings.warn(message, InputWarning, stacklevel=1)


def _check_votable(file: Any, source: str) -> None:
    """Refuse entities, and a first table whose rows would have to be fetched."""
    from defusedxml.ElementTree import iterparse

    for _, element in iterparse(file, events=("start",)):
        tag = element.tag.rpartition("}")[2]
        if tag == "STREAM" and element.get("href"):
            raise InputError("its rows are in another file; save it with them inside", source)
        if tag == "INFO" and element.get("value") == "ERROR":
            raise InputError("this is the archive's answer to a query that failed", source)
        if tag in ("TR", "STREAM"):
            break


def _parts(table: Any, source: str, layouts: Sequence[Layout], rows: int) -> Iterator[Table]:
    """An astropy table, so many rows at a time. A `SkyCoord` in any frame gives `ra` and `dec`."""
    for column in list(table.columns.values()):
        if hasattr(type(column), "transform_to") and "ra" not in table.colnames:
            with refusing("positions on the sky", source), astropy_offline():
                table["ra"], table["dec"] = column.icrs.ra.deg, column.icrs.dec.deg
    headings = fitting_headings(table.colnames, source, layouts)
    columns = {name: table.columns[place] for name, place in headings.places.items()}
    about = {str(key).upper(): value for key, value in table.meta.items()}
    for key, entry in about.get("KEYWORDS", {}).items():  # of an IPAC table
        about[key.upper()] = entry.get("value") if isinstance(entry, dict) else entry
    stated = {
        name: _stated(name, columns[name], words, about) for name, words in headings.stated.items()
    }
    for first in range(0, max(len(table), 1), rows):
        with refusing("a table", source):
            cells = {name: _cells(one[first : first + rows]) for name, one in columns.items()}
        lines = 1 + np.arange(first, min(first + rows, len(table)))
        yield Table(source, headings.layout, lines, cells, counts_rows=True, stated=stated)


def _stated(
    name: str, column: Any, words: tuple[str, ...], about: dict[str, Any]
) -> tuple[str, ...]:
    """The heading's `words`, then the column's unit, and its frame or time scale."""
    if hasattr(column, "jd1"):  # a `Time`, whose cells are written in UTC
        return ()
    meta = column.info.meta or {}
    keys: tuple[str, ...] = ("RADESYS", "RADECSYS", "EQUINOX") if name == "ra" else ()
    if name in TIME_COLUMNS and not any(folded(word) in UTC_WORDS for word in words):
        keys = ("TIMESYS",)
    system = meta.get(_SYSTEM) or tuple(str(about[key]) for key in keys if about.get(key))
    is_galactic = "pos.galactic" in str(meta.get("ucd"))
    unit = str(getattr(column, "unit", None) or "").strip('"')
    return tuple(filter(folded, (*words, unit, *system, "galactic" * is_galactic)))


def _cells(column: Any) -> Cells:
    if hasattr(column, "jd1"):
        return np.array(format_times(from_astropy(column)), StringDType())
    values, absent = np.asarray(column), np.ma.getmaskarray(column)
    if values.dtype.kind == "O" or values.ndim > 1:  # such as a polygon's numbers
        values = np.array(
            [one if isinstance(one, str) else _spaced(one) for one in values], StringDType()
        )
        absent = np.asarray(absent.all(axis=tuple(range(1, absent.ndim))))
    elif values.dtype.kind == "S":
        values = np.array([one.decode(errors="replace") for one in values.tolist()], StringDType())
        for row in np.flatnonzero(np.strings.find(values, "\\") >= 0):
            values[row] = _ESCAPE.sub(lambda m: chr(int(m[0][2:], 16)), values[row])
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
