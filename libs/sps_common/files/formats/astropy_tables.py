"""ECSV, IPAC, VOTable and FITS tables, read by astropy into the same cells as delimited text.

Astropy is slow to import, so each function imports what it needs.
"""

import io
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from sps_common.astro.timescale import astropy_offline, format_times, from_astropy
from sps_common.errors import InputError
from sps_common.files.formats.fits_tables import read_fits
from sps_common.files.formats.headings import UTC_WORDS, fitting_headings
from sps_common.files.formats.swelling import MAX_COLUMNS, check_yaml, too_long
from sps_common.files.formats.votables import read_votable
from sps_common.files.tables import TIME_COLUMNS, Cells, Layout, Table, folded
from sps_common.files.text import MIB, refusing, warn

Reader = Callable[[str, bytes | None, Sequence[Layout]], Iterator[Table]]

_PART_ROWS = 100_000
_MAX_HEADING, _MAX_TEXT_ROOM = MIB, 300 * MIB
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
    text = text[:_MAX_HEADING]
    if match := _ECSV_HEADING.match(text):
        return match[0].count("\n") + 1
    return match[0].count("\n") if (match := _IPAC_HEADING.match(text)) else 0


def parse_text(text: str, source: str, layouts: Sequence[Layout]) -> Table:
    """An ECSV or IPAC table."""
    from astropy.io import ascii

    lines, first = text.split("\n"), heading_lines(text)
    form = "ECSV" if _ECSV_HEADING.match(text[:_MAX_HEADING]) else "IPAC"
    if sum(map(len, lines[:first])) + first >= _MAX_HEADING:
        raise InputError(f"its heading takes over {_MAX_HEADING // MIB} MiB", source)
    numbers = [n for n, line in enumerate(lines[first:], first + 1) if line.strip()[:1] not in "#"]
    if len(numbers) > (max_rows := max(one.max_rows for one in layouts)):
        raise too_long(max_rows, source)
    with refusing(form, source):
        _check_text(lines, first, form == "ECSV", source)
        table = ascii.read(lines, format=form.lower(), guess=False)
    (part,) = _parts(table, source, layouts, max(len(table), 1))
    if len(numbers) != len(part):  # a cell runs over several lines
        return part
    return replace(part, lines=np.array(numbers, np.int64), counts_rows=False)


def _check_text(lines: list[str], first: int, is_ecsv: bool, source: str) -> None:
    """Astropy gives every cell of a column the room of the widest, and each type what it claims."""
    claimed = 0
    if is_ecsv:
        yaml = [re.sub(r"^#(?:#.*|\s*%ECSV.*)?", "", line.strip()) for line in lines[: first - 1]]
        claimed = check_yaml(textwrap.dedent("\n".join(yaml)), source)
    elif lines[first - 1].count("|") > MAX_COLUMNS + 1:
        raise InputError(f"the table has over {MAX_COLUMNS:,} columns", source, first)
    lengths = [len(line) for line in lines[first - (not is_ecsv) :]]
    rows, widest = len(lengths) - lengths.count(0), max(lengths, default=0)
    if 8 * claimed * max(rows, 1) > _MAX_TEXT_ROOM:
        raise InputError("its columns' types claim far more than the file holds", source)
    if 4 * widest * rows > _MAX_TEXT_ROOM:
        line = first + is_ecsv + lengths.index(widest)
        cause = "this line is far longer than the others; shorten it, or save the table as CSV"
        raise InputError(cause, source, line)


def _fits_parts(source: str, held: bytes | None, layouts: Sequence[Layout]) -> Iterator[Table]:
    with refusing("FITS", source):
        table, count = read_fits(source, held, max(one.max_rows for one in layouts))
    _mention_others(count, source)
    yield from _parts(table, source, layouts, _PART_ROWS)


def _votable_parts(source: str, held: bytes | None, layouts: Sequence[Layout]) -> Iterator[Table]:
    size = len(held) if held else Path(source).stat().st_size
    with io.BytesIO(held) if held else Path(source).open("rb") as file, refusing("VOTable", source):
        whole, table, rows = read_votable(file, size, source, max(one.max_rows for one in layouts))
    if rows > len(table):
        message = f"{source}: it states {rows:,} rows and holds {len(table):,}"
        warn(f"{message}, so it may be cut short")
    if any(info.value == "OVERFLOW" for info in whole.iter_info()):
        warn(f"{source}: the archive cut this download short at {len(table):,} rows")
    _mention_others(len(list(whole.iter_tables())), source)
    systems = {one.ID: (one.timescale,) for one in whole.iter_timesys()}
    systems |= {one.ID: (one.system, one.equinox) for one in whole.iter_coosys()}
    for field, column in zip(whole.get_first_table().fields, table.columns.values(), strict=True):
        column.meta[_SYSTEM] = tuple(filter(None, systems.get(field.ref, ())))
    yield from _parts(table, source, layouts, max(len(table), 1))


def _mention_others(count: int, source: str) -> None:
    if count > 1:
        warn(f"{source}: only the first of its {count} tables is read")


def _parts(table: Any, source: str, layouts: Sequence[Layout], rows: int) -> Iterator[Table]:
    """An astropy table, so many rows at a time. A `SkyCoord` in any frame gives `ra` and `dec`."""
    for column in list(table.columns.values()):
        if hasattr(type(column), "transform_to") and "ra" not in table.colnames:
            with refusing("positions on the sky", source), astropy_offline():
                table["ra"], table["dec"] = column.icrs.ra.deg, column.icrs.dec.deg
    headings = fitting_headings(table.colnames, source, layouts)
    columns = {name: table.columns[place] for name, place in headings.places.items()}
    spare = {key: one for key, one in headings.spare.items() if _is_plain(table.columns[one.place])}
    columns |= {key: table.columns[one.place] for key, one in spare.items()}
    about = {str(key).upper(): value for key, value in table.meta.items()}
    keywords = about.get("KEYWORDS")  # of an IPAC table
    for key, entry in keywords.items() if isinstance(keywords, dict) else ():
        about[str(key).upper()] = entry.get("value") if isinstance(entry, dict) else entry
    said = headings.stated
    stated = {name: _stated(name, column, said[name], about) for name, column in columns.items()}
    for first in range(0, max(len(table), 1), rows):
        with refusing("a table", source):
            cells = {name: _cells(one[first : first + rows]) for name, one in columns.items()}
        lines = 1 + np.arange(first, min(first + rows, len(table)))
        yield Table(
            source, headings.layout, lines, cells, counts_rows=True, stated=stated, spare=spare
        )


def _is_plain(column: Any) -> bool:
    """Whether a column has one text, number or time in each row."""
    return (isinstance(column, np.ndarray) or hasattr(column, "jd1")) and column.ndim == 1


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
    """A column as text, in which a masked cell is empty."""
    if hasattr(column, "jd1"):
        cells, is_given = np.full(len(column), "", StringDType()), ~np.asarray(column.mask)
        cells[is_given] = format_times(np.asarray(from_astropy(column[is_given])))
        return cells
    values, absent = np.asarray(column), np.ma.getmaskarray(column)
    if values.dtype.kind == "O" and values.ndim == 1:
        values, absent = np.array(list(map(_spaced, values)), StringDType()), absent.astype(bool)
    elif values.ndim > 1:  # such as a polygon's numbers
        values = np.ma.array(values, mask=absent) if absent.any() else values
        values = np.array(list(map(_spaced, values)), StringDType())
        absent = np.zeros(len(values), bool)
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


def _spaced(cell: Any) -> str:
    """An array's numbers between spaces. A masked one is `nan`, and if all are it is empty."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    texts = ["nan" if one is None else str(one) for one in np.asanyarray(cell).ravel().tolist()]
    return " ".join(texts) if set(texts) != {"nan"} else ""
