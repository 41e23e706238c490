"""Delimited text tables, read the same however they were saved."""

import csv
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from sps_common.arrays import Bools, Floats, Ints
from sps_common.errors import InputError
from sps_common.files.text import LARGE_FILE_BYTES, InputWarning, did_you_mean, quoted, read_text
from sps_common.files.time_text import parse_times

Cells = np.ndarray[Any, np.dtype[Any]]  # of `StringDType`

MAX_ROWS = 2_500_000
HEADER_SEARCH_LINES = 200
_BATCH_ROWS = 256  # few enough that holding them never sets off the garbage collector
_DELIMITERS = (",", ";", "\t", "|", " ")
_NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "-", "--")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# Not a comment: a spreadsheet's #N/A, #REF! or ####, nor a row numbered #1.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|(?:#+|\d+)[,;\t|])")
_UNITS = (
    "",
    "deg",
    "degree",
    "degrees",
    "km",
    "kms",
    "d",
    "day",
    "days",
    "utc",
    "mjd",
    "iso",
    "um",
    "μm",
    "au",
)
_OTHER_NAMES = {
    "start_utc": ("start", "start_time", "start_time_utc", "start_mjd", "begin", "from", "aos"),
    "end_utc": ("end", "end_time", "end_time_utc", "end_mjd", "stop", "stop_utc", "to", "los"),
    "lon_deg": ("lon", "longitude", "longitude_deg", "ecliptic_lon", "elon"),
    "lat_deg": ("lat", "latitude", "latitude_deg", "ecliptic_lat", "elat"),
    "pa_deg": ("pa", "position_angle", "position_angle_deg"),
    "obs_id": ("exposure_id", "observation_id"),
    "name": ("source", "source_name", "object", "object_name", "target_name", "main_id", "id"),
    "ra": ("ra_deg", "ra_j2000", "ra_icrs", "right_ascension"),
    "dec": ("dec_deg", "dec_j2000", "de_j2000", "dec_icrs", "de_icrs", "declination"),
    "time_utc": ("time", "utc", "date", "datetime", "date_utc", "epoch", "mjd", "jd"),
    "distance_au": ("delta", "delta_au"),
    "wavelength_um": ("wavelength", "wavelength_μm", "wavelength_micron"),
    "exposures": ("n_exposures", "num_exposures", "n_exp"),
    "station": ("ground_station", "site"),
    "reason": ("cause", "comment", "note"),
}


class Layout(NamedTuple):
    """The columns that make a kind of table. Any others in a file are ignored.

    `unquoted` names a column whose commas may come without quotes, and a pattern for such a cell.
    In a layout that is read `whole`, any other column gets a warning, since it may be misspelt.
    """

    required: Sequence[str]
    optional: Sequence[str] = ()
    unquoted: tuple[str, str] | None = None
    max_bytes: int = LARGE_FILE_BYTES
    max_rows: int = MAX_ROWS
    whole: bool = False


def folded(name: str) -> str:
    """A name without case, spacing or punctuation: `Start (UTC)` is `start_utc`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as trimmed text. `lines` gives each row's line number.

    An optional column that the file lacks reads as blank. A file that has no lines, such as a
    FITS table, `counts_rows` instead.
    """

    source: str
    layout: Layout
    lines: Ints
    columns: dict[str, Cells]
    counts_rows: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def take(self, rows: Ints) -> "Table":
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        return replace(self, lines=self.lines[rows], columns=columns)

    def error(self, row: int, cause: str) -> InputError:
        if self.counts_rows:
            return InputError(f"row {self.lines[row]}: {cause}", self.source)
        return InputError(cause, self.source, int(self.lines[row]))

    def refuse(self, bad: Bools, name: str, cause: str) -> None:
        """Raise for the first row marked `bad`, quoting its cell."""
        if bad.any():
            row = int(bad.argmax())
            cell = self._cells(name)[row]
            raise self.error(row, f"{name} {quoted(cell)} {cause}" if cell else f"{name} is empty")

    def texts(self, name: str) -> list[str]:
        texts: list[str] = self._cells(name).tolist()
        return texts

    def times(self, name: str) -> Floats:
        """TT seconds since J2000."""
        self.refuse(self._cells(name) == "", name, "is empty")
        try:
            return parse_times(self.texts(name), self.source, range(1, len(self) + 1))
        except InputError as error:
            raise self.error((error.line or 1) - 1, error.cause) from None

    def numbers(
        self, name: str, low: float = -math.inf, high: float = math.inf, blank: float | None = None
    ) -> Floats:
        """Finite numbers within bounds. An empty cell is `blank`, or an error without one."""
        cells = self._cells(name)
        values, filled = np.full(len(cells), np.nan), cells != ""
        try:
            values[filled] = cells[filled].astype(float)
            plain = np.isfinite(values[filled]).all() and (np.strings.find(cells, "_") < 0).all()
        except ValueError:
            plain = False
        if not plain:
            filled = ~np.isin(np.strings.lower(cells), _NO_VALUE)
            values = self._typed_numbers(name, max(-low, high))
        self.refuse(~np.isfinite(values) & (filled | (blank is None)), name, "is not a number")
        self.refuse((values < low) | (values > high), name, f"is not from {low:g} to {high:g}")
        return values if blank is None else np.where(filled, values, blank)

    def integers(self, name: str, low: int, high: int, blank: int | None = None) -> Ints:
        values = self.numbers(name, low, high, blank)
        self.refuse(values != np.round(values), name, "is not a whole number")
        return values.astype(np.int64)

    def choices(self, name: str, options: Sequence[str], blank: int | None = None) -> Ints:
        """Each cell's index in `options`, whatever its case and spacing."""
        texts = self.texts(name)
        known = {folded(option): index for index, option in enumerate(options)}
        unknown = len(options)
        exact = {option: index for index, option in enumerate(options)}
        if blank is not None:
            exact[""] = blank
        found = {text: exact.get(text, known.get(folded(text), unknown)) for text in set(texts)}
        indices = np.fromiter(map(found.__getitem__, texts), np.int64, len(texts))
        self.refuse(indices == unknown, name, f"is not one of: {', '.join(options)}")
        return indices

    def _cells(self, name: str) -> Cells:
        return self.columns[name] if name in self else np.full(len(self), "", StringDType())

    def _typed_numbers(self, name: str, largest: float) -> Floats:
        """Numbers with decimal commas, typographic signs or a degree mark; NaN for the rest."""
        texts = [unicodedata.normalize("NFKC", text).rstrip("° ") for text in self.texts(name)]
        texts = [text.replace("−", "-").replace("–", "-") for text in texts]
        # 1,234 may be a thousand, unless the bounds or the table's other cells rule that out.
        grouped = np.array([bool(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", t)) for t in texts])
        if largest >= 1000 and grouped.any() and not self._has_decimal_commas():
            self.refuse(grouped, name, "is ambiguous: write decimals with a point, and no grouping")
        texts = [text.replace(",", ".") for text in texts]
        return np.array([float(text) if _NUMBER.fullmatch(text) else np.nan for text in texts])

    def _has_decimal_commas(self) -> bool:
        decimal = re.compile(r"[-+−]?(?:0,\d+|\d+,(?:\d\d?|\d{4,}))")
        return any(any(map(decimal.fullmatch, self.texts(name))) for name in self.columns)


def read_table(
    path: Path | str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    headerless: bool = False,
    max_bytes: int = LARGE_FILE_BYTES,
) -> Table:
    """A table with these columns, in any order. It may have no rows.

    With `headerless`, a file with no header is taken as a list of the first required column,
    its entries separated by lines, commas, semicolons or spaces.
    """
    layouts = [Layout(required, optional)]
    return parse_table(read_text(path, max_bytes), str(path), layouts, headerless=headerless)


def parse_table(
    text: str, source: str, layouts: Sequence[Layout], *, headerless: bool = False
) -> Table:
    """A table in whichever of `layouts` its header fits first."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"longer than the limit of {MAX_ROWS:,} lines", source)
    lines = text.split("\n")
    if not text or text.isspace():
        raise InputError("the file is empty", source)
    header = _find_header(lines, source, layouts)
    if header.missing and headerless:
        return _bare_list(lines, source, layouts[0])
    if header.missing:
        raise _no_header(header, source, layouts)
    _mention_unread(header, source)
    numbers: list[int] = []
    batches = [np.empty((0, len(header.places)), StringDType())]
    rows = map(itemgetter(*header.places.values()), _rows(lines, header, source, numbers))
    while batch := list(islice(rows, _BATCH_ROWS)):
        batches.append(np.strings.strip(np.array(batch, StringDType()).reshape(len(batch), -1)))
    columns = {
        name: np.concatenate([cells[:, index] for cells in batches])
        for index, name in enumerate(header.places)
    }
    return Table(source, header.layout, np.array(numbers, np.int64), columns)


def header_line(text: str, source: str, layouts: Sequence[Layout]) -> int:
    """The number of the line that names the columns."""
    return _find_header(text.split("\n", 100_000)[:-1], source, layouts).line


def places_of(
    names: Sequence[str], source: str, layouts: Sequence[Layout]
) -> tuple[Layout, dict[str, int]]:
    """The first of `layouts` that columns with these names fit, and where its columns are."""
    spelt = list(map(folded, names))
    headers = [_Header(0, ",", list(names), one, _places(spelt, one)) for one in layouts]
    for header in headers:
        if not header.missing:
            _mention_unread(header, source)
            return header.layout, header.places
    raise _no_header(max(headers, key=lambda one: len(one.places)), source, layouts)


class _Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]
    layout: Layout
    places: dict[str, int]

    @property
    def missing(self) -> list[str]:
        return [name for name in self.layout.required if name not in self.places]


def _find_header(lines: list[str], source: str, layouts: Sequence[Layout]) -> _Header:
    """The first line that names every required column, or else the one that comes nearest."""
    nearest = _Header(0, ",", [], layouts[0], {})
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    for number, line in islice(filled, HEADER_SEARCH_LINES):
        for delimiter in _DELIMITERS:
            trimmed = line[:20_000].strip(" ")
            cells = next(csv.reader([trimmed], delimiter=delimiter, skipinitialspace=True))
            if delimiter == " " and line.lstrip().startswith("#"):
                continue  # a comment may well mention the columns
            names = [folded(cell) for cell in cells]
            for layout in layouts:
                header = _Header(number, delimiter, cells, layout, _places(names, layout))
                # A title in plain words can hold the names too, among others.
                if delimiter == " " and 2 * len(header.places) <= len(cells):
                    continue
                if not header.missing:
                    for name, place in header.places.items():
                        if names.count(names[place]) > 1:
                            raise InputError(f"two columns are named {name}", source, number)
                    return header
                if len(header.places) > len(nearest.places):
                    nearest = header
    return nearest


def _places(names: list[str], layout: Layout) -> dict[str, int]:
    places = {}
    for wanted in (*layout.required, *layout.optional):
        for spelling in map(folded, (wanted, *_OTHER_NAMES.get(wanted, ()))):
            if spelling in names:
                places[wanted] = names.index(spelling)
                break
    return places


def _mention_unread(header: _Header, source: str) -> None:
    unused = [name for name in header.layout.optional if name not in header.places]
    for place, cell in enumerate(header.cells if header.layout.whole else ()):
        if cell.strip() and place not in header.places.values():
            message = f"{source}: the column {quoted(cell)} is not read{did_you_mean(cell, unused)}"
            warnings.warn(message, InputWarning, stacklevel=1)


def _no_header(nearest: _Header, source: str, layouts: Sequence[Layout]) -> InputError:
    if nearest.places:
        found = quoted(", ".join(nearest.cells), 120)
        cause = f"the header has no column {', '.join(nearest.missing)}; it reads {found}"
        return InputError(cause, source, nearest.line)
    wanted = " or ".join(",".join(layout.required) for layout in layouts)
    return InputError(f"no header row was found; expected the columns {wanted}", source)


def _rows(
    lines: list[str], header: _Header, source: str, numbers: list[int]
) -> Iterator[list[str]]:
    """Rows as wide as the header. Each one's line is appended to `numbers`."""
    body = (
        "\n" if "#" in line and _COMMENT.match(line) else line.strip(" ") + "\n"
        for line in islice(lines, header.line, None)
    )
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
    width = max(index for index, cell in enumerate(header.cells, 1) if cell.strip())
    # A header recurs in files joined end to end.
    repeated = [header.cells[0].lstrip("# "), *header.cells[1:]]
    number, rejoined = header.line + 1, _rejoiner(header, width)
    try:
        for row in reader:
            line, number = number, header.line + reader.line_num + 1
            if not (row and (row[0].strip() or "".join(row).strip())) or row == repeated:
                continue
            if not numbers and width > 1 and all(folded(cell) in _UNITS for cell in row):
                continue
            if number > line + 1 and _swallows_rows(lines[line - 1 : number - 1], header, width):
                raise InputError("a quotation mark is not closed", source, line)
            if row[0][:1] == "#" and row[0][1:].isdigit() and header.cells[0].strip() != "#":
                cause = f"{quoted(row[0])} may start a row or a comment; write a comment as '# ...'"
                raise InputError(cause, source, line)
            numbers.append(line)
            row = rejoined(row) if len(row) > width else row
            yield row if len(row) == width else _fitted(row, header, width, source, line)
    except csv.Error as error:
        raise InputError(f"not readable as a table: {error}", source, number) from None


def _rejoiner(header: _Header, width: int) -> Callable[[list[str]], list[str]]:
    """A function that puts a long row's extra cells back into the layout's `unquoted` column."""
    name, pattern = header.layout.unquoted or ("", "")
    names = list(map(folded, header.cells))
    if not name or header.delimiter != "," or folded(name) not in names:
        return lambda row: row
    first, fits = names.index(folded(name)), re.compile(pattern).fullmatch

    def rejoined(row: list[str]) -> list[str]:
        stop = first + 1 + len(row) - width
        cell = ",".join(row[first:stop])
        return [*row[:first], cell, *row[stop:]] if fits(cell) else row

    return rejoined


def _swallows_rows(lines: list[str], header: _Header, width: int) -> bool:
    """Whether a value over several lines is really a stray quote and the rows after it."""
    like_rows = [line.count(header.delimiter) >= max(width - 1, 1) for line in lines]
    return sum(like_rows) > 1 or "".join(lines).count('"') % 2 == 1


def _fitted(row: list[str], header: _Header, width: int, source: str, line: int) -> list[str]:
    """Editors drop or add empty cells at the end of a row; anything else is an error."""
    least = 1 + max(header.places[name] for name in header.layout.required)
    if len(row) < least or "".join(row[width:]).strip():
        cause = f"the header has {width} columns and this row has {len(row)}"
        if len(row) > width and header.delimiter == ",":
            cause += "; put quotes round a value that holds a comma"
        raise InputError(cause, source, line)
    return (row + [""] * width)[:width]


def _bare_list(lines: list[str], source: str, layout: Layout) -> Table:
    entries = [
        (number, entry)
        for number, line in enumerate(lines, 1)
        for entry in re.findall(r"""[^\s,;"']+""", line.partition("#")[0])
    ]
    numbers = np.array([number for number, _ in entries], np.int64)
    cells = np.array([entry for _, entry in entries], StringDType())
    return Table(source, layout, numbers, {layout.required[0]: cells})
