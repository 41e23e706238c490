"""ECSV, IPAC, MRT, VOTable and FITS tables, read by astropy into the same cells as delimited text.

Astropy is slow to import, so each function imports what it needs.
"""

import io
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from sps_common.astro.timescale import format_times, from_astropy
from sps_common.errors import InputError
from sps_common.files.formats.described import Described, keywords_in, keywords_in_comments
from sps_common.files.formats.fits_tables import read_fits_table
from sps_common.files.formats.headings import distinct_headings, fitting_headings
from sps_common.files.formats.swelling import MAX_COLUMNS, check_yaml, too_long
from sps_common.files.formats.votables import read_votable, votable_statements
from sps_common.files.positions.skycoords import is_coordinate, plain_columns
from sps_common.files.tables import Cells, Keyword, Layout, Table
from sps_common.files.text import MIB, quoted, refusing, warn

Reader = Callable[[str, bytes | None, Sequence[Layout]], Iterator[Table]]

_PART_ROWS = 100_000
_MAX_HEADING, _MAX_TEXT_ROOM = MIB, 300 * MIB
# FITS holds only ASCII, so other letters are written in this way.
_ESCAPE = re.compile(r"\\x[a-f][0-9a-f]|\\u(?!d[89a-f])[0-9a-f]{4}|\\U000[1-9a-f][0-9a-f]{4}")
_ECSV_HEADING = re.compile(r"\s*# %ECSV.*\n(?:[ \t]*(?:#.*)?\n)*.*")
# Bars also separate plain columns, but then the rows have them too.
_IPAC_HEADING = re.compile(r"(?:(?:\\.*|[ \t]*)\n)*(?:\|.*\|[ \t]*\n){1,4}(?= [^|\n]*(?:\n|$))")
_MRT_MARK = re.compile(r"^Byte-by-byte Description", re.IGNORECASE | re.MULTILINE)
_MRT_RULE = re.compile(r"^(?:-{6,}|={7,}) *\n", re.MULTILINE)
_SEXTRACTOR_HEADING = re.compile(r"# +1 [A-Z]\w+ .*\n(?:# +\d+ \w+.*\n)+(?= *[-\d])")
# The columns that a `SkyCoord` may add beside its angles, unless the table has its own.
_BESIDE_ANGLES = ("pmra", "pmdec", "parallax", "rv", "obstime", "distance_km")


def whole_file_reader(head: bytes) -> Reader | None:
    """The reader for a FITS file or a VOTable, by how it starts."""
    if head.startswith(b"SIMPLE  ="):
        return _fits_parts
    is_xml = head[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")
    return _votable_parts if is_xml and b"VOTABLE" in head[:65536] else None


def heading_lines(text: str) -> int:
    """How many lines stand before the rows of a text table that astropy reads; 0 for any other."""
    return _form(text)[1]


def _form(text: str) -> tuple[str, int]:
    """The name of a text table's format, and the number of lines before its rows."""
    text = text[:_MAX_HEADING]
    if match := _ECSV_HEADING.match(text):
        return "ECSV", match[0].count("\n") + 1
    for form, pattern in (("IPAC", _IPAC_HEADING), ("SExtractor", _SEXTRACTOR_HEADING)):
        if match := pattern.match(text):
            return form, match[0].count("\n")
    if _MRT_MARK.search(text) and (rules := list(_MRT_RULE.finditer(text))):
        return "MRT", text.count("\n", 0, rules[-1].end())
    return "", 0


def parse_text(text: str, source: str, layouts: Sequence[Layout]) -> Table:
    """An ECSV, IPAC, SExtractor or machine-readable (MRT) table."""
    from astropy.io import ascii

    lines, (form, first) = text.split("\n"), _form(text)
    if sum(map(len, lines[:first])) + first >= _MAX_HEADING:
        raise InputError(f"its heading takes over {_MAX_HEADING // MIB} MiB", source)
    numbers = [n for n, line in enumerate(lines[first:], first + 1) if line.strip()[:1] not in "#"]
    if len(numbers) > (max_rows := max(one.max_rows for one in layouts)):
        raise too_long(max_rows, source)
    if form == "MRT":
        lines[first:] = [line for line in lines[first:] if line.strip()]
        _check_mrt(lines[:first], lines[first:], source)
    with refusing(form, source):
        _check_text(lines, first, form == "ECSV", source)
        table = ascii.read(lines, format=form.lower(), guess=False)
    keywords = keywords_in_comments(lines[:first]) if form == "MRT" else {}
    (part,) = _parts(table, source, layouts, max(len(table), 1), {}, keywords)
    if len(numbers) != len(part):  # a cell runs over several lines
        return part
    return replace(part, lines=np.array(numbers, np.int64), counts_rows=False)


def _check_mrt(heading: list[str], rows: list[str], source: str) -> None:
    is_ended = not rows or rows[0].startswith("(End)")
    if is_ended or sum(bool(_MRT_MARK.match(line)) for line in heading) > 1:
        raise InputError(
            "this is a CDS ReadMe, which describes tables in other files; download the table from "
            "VizieR as a VOTable, or convert it with astropy's ascii.read(table, readme=...)",
            source,
        )
    if sum(bool(re.match(r" *[-\d ]*\d +[AIFE]\d", line)) for line in heading) > MAX_COLUMNS:
        raise InputError(f"the table has over {MAX_COLUMNS:,} columns", source)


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


def from_memory(table: Any, source: str, layouts: Sequence[Layout]) -> Table:
    """An astropy table that was never a file."""
    if len(table) > (max_rows := max(one.max_rows for one in layouts)):
        raise InputError(f"longer than the limit of {max_rows:,} rows", source)
    (part,) = _parts(table, source, layouts, max(len(table), 1), {}, {})
    return part


def _fits_parts(source: str, held: bytes | None, layouts: Sequence[Layout]) -> Iterator[Table]:
    with refusing("FITS", source):
        found = read_fits_table(source, held, max(one.max_rows for one in layouts))
    _mention_others(found.others, source)
    yield from _parts(found.table, source, layouts, _PART_ROWS, found.described, found.keywords)


def _votable_parts(source: str, held: bytes | None, layouts: Sequence[Layout]) -> Iterator[Table]:
    size = len(held) if held else Path(source).stat().st_size
    with io.BytesIO(held) if held else Path(source).open("rb") as file, refusing("VOTable", source):
        whole, table, rows = read_votable(file, size, source, max(one.max_rows for one in layouts))
        described, keywords = votable_statements(whole)
    if rows > len(table):
        message = f"{source}: it states {rows:,} rows and holds {len(table):,}"
        warn(f"{message}, so it may be cut short")
    _mention_others([one.name or "" for one in whole.iter_tables()][1:], source)
    by_name = dict(zip(table.colnames, described, strict=True))
    (part,) = _parts(table, source, layouts, max(len(table), 1), by_name, keywords)
    if any(re.match(r"OVERFLOW|\W*truncated", str(one.value), re.I) for one in whole.iter_info()):
        cause = f"the archive cut this download short at {len(table):,} rows"
        if "t_min" in part:  # what is missing would pass for exposures that were never taken
            raise InputError(f"cut short: {cause}; raise MAXREC, or ask for less time", source)
        warn(f"{source}: {cause}")
    yield part


def _mention_others(names: list[str], source: str) -> None:
    if names:
        left = ", ".join(quoted(name) for name in names[:10] if name)
        message = f"{source}: only the first of its {len(names) + 1} tables is read"
        warn(f"{message}, and not {left}" if left else message)


def _parts(
    table: Any,
    source: str,
    layouts: Sequence[Layout],
    rows: int,
    said: Mapping[str, Described],
    keywords: Mapping[str, Keyword],
) -> Iterator[Table]:
    """An astropy table, so many rows at a time. `said` has what astropy left of its columns."""
    every, added = _plain(table, source)
    if "distance_km" in added and not any("distance_km" in one.optional for one in layouts):
        del every["distance_km"]
    names, given = list(every), list(every.values())
    described = [_described(every[name], said.get(name), name in added) for name in names]
    headings = fitting_headings(names, source, layouts, described)
    places = dict(headings.places)
    spare = {key: one for key, one in headings.spare.items() if _is_plain(given[one.place])}
    places |= {key: one.place for key, one in spare.items()}
    stated = headings.stated_with(described)
    # The cells of a `Time` are written in UTC, whatever its heading says.
    stated |= {name: ("UTC",) for name, place in places.items() if hasattr(given[place], "jd1")}
    keywords = {**keywords_in(table.meta.items()), **keywords}
    kept = {
        name: place
        for place, name in enumerate(distinct_headings(names) if headings.layout.keeps_all else ())
        if names[place] not in added.intersection(_BESIDE_ANGLES)
    }
    units = {name: described[place].unit for name, place in kept.items() if described[place].unit}
    for first in range(0, max(len(table), 1), rows):
        with refusing("a table", source):
            cells = {name: _cells(given[n][first : first + rows]) for name, n in places.items()}
            own = {name: _own(given[n][first : first + rows]) for name, n in kept.items()}
        lines = 1 + np.arange(first, min(first + rows, len(table)))
        yield Table(
            source, headings.layout, lines, cells, True, stated, spare, ".", headings.named,
            keywords, own, units, is_guarded=False,
        )  # fmt: skip


def _plain(table: Any, source: str) -> tuple[dict[str, Any], set[str]]:
    """The columns by name, each `SkyCoord` as several; and the names of those several."""
    columns, added = {}, set[str]()
    for name, column in table.columns.items():
        if not is_coordinate(column):
            columns[name] = column
            continue
        is_first, made = not added, plain_columns(column, source)
        made = {f"{name}.{axis}": made.pop(axis) for axis in ("ra", "dec")} | {
            key: one for key, one in made.items() if is_first and key not in table.colnames
        }
        columns, added = columns | made, added | set(made)
    return columns, added


def _described(column: Any, said: Described | None, is_from_coordinate: bool) -> Described:
    if hasattr(column, "jd1"):
        return Described(ucd="time.epoch")
    unit = str(getattr(column, "unit", None) or "").strip('"')
    if is_from_coordinate:
        return Described(unit, system=("ICRS",))
    meta = column.info.meta if isinstance(column.info.meta, dict) else {}
    stated, labels = keywords_in(meta.items()), {"equinox": "eq=", "position epoch": "ep="}
    system = tuple(
        labels.get(role, "ep=" * (role == "epoch")) + stated[role].value
        for role in ("frame", "equinox", "epoch", "position epoch", "time scale", "time zone")
        if role in stated
    )
    own = Described(unit, str(meta.get("ucd") or ""), str(column.info.description or ""), system)
    return Described._make(first or second for first, second in zip(said or own, own, strict=True))


def _own(column: Any) -> Cells:
    """A column as it is if it holds one number a row, and otherwise as text. Blanks are masked."""
    if isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind in "biuf":
        values = np.array(getattr(column, "unmasked", column), column.dtype.newbyteorder("="))
        return np.ma.array(values, mask=np.array(np.ma.getmaskarray(column)))
    cells = _cells(column)
    return np.ma.array(cells, mask=cells == "")


def _is_plain(column: Any) -> bool:
    """Whether a column has one text, number or time in each row."""
    return (isinstance(column, np.ndarray) or hasattr(column, "jd1")) and column.ndim == 1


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
        values = values.astype(values.dtype.newbyteorder("="))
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
