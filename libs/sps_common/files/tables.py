"""A table as columns of text, and the ways to read its cells."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from sps_common.arrays import Bools, Floats, Ints
from sps_common.errors import InputError
from sps_common.files.text import LARGE_FILE_BYTES, quoted
from sps_common.files.time_text import parse_times, written_times

Cells = np.ndarray[Any, np.dtype[Any]]  # of `StringDType`
Stated = Mapping[str, tuple[str, ...]]

MAX_ROWS = 2_500_000
TIME_COLUMNS = ("start_utc", "end_utc", "time_utc", "time", "t_min")
_NO_VALUE = ("", "na", "n/a", "nan", "null", "none", "-", "--")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
# A mark before three digits may be a decimal mark, or may group thousands.
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"[-+−]?[\d: ]*[.,]\d+(?:[eE][-+]?\d+)?°?")
_UNDER_1000 = ("ra", "dec", "lon_deg", "lat_deg")
_FREE_TEXT = ("name", "reason", "obs_id", "ephemeris", "body", "station")
_SAMPLE_CELLS = 1000
_FEW_TEXTS = 6  # that are quicker to compare with a whole column than to look up
_INERT = re.compile(r"'+[-=+@#]")


class Layout(NamedTuple):
    """The columns that make a kind of table. Others are ignored, unless they qualify a row.

    `unquoted` names a column whose commas may come without quotes, and a pattern for such a cell.
    In a layout that is read `whole`, any other column gets a warning, since it may be misspelt.
    One that `keeps_all` also carries every column as the file has it, in `Table.own`.
    """

    required: Sequence[str]
    optional: Sequence[str] = ()
    unquoted: tuple[str, str] | None = None
    max_bytes: int = LARGE_FILE_BYTES
    max_rows: int = MAX_ROWS
    whole: bool = False
    keeps_all: bool = False


class Keyword(NamedTuple):
    """A statement about a whole file, such as a FITS header's `EQUINOX`."""

    name: str
    value: str

    def __str__(self) -> str:
        return f"its {self.name} {quoted(self.value, 100)}"


class Spare(NamedTuple):
    """A column that no layout names, kept in case it holds part of a time."""

    place: int
    heading: str
    follows: str | None  # the column to its left, if that is read


def decimal_mark(columns: Mapping[str, Cells], delimiter: str, may_have_commas: bool) -> str | None:
    """The mark that a file's numbers prove; "" if they leave doubt, or None if they are silent."""
    seen, proved = set(), set()
    for mark in ".," if may_have_commas else ".":
        for name, cells in columns.items():
            if mark in proved or name in _FREE_TEXT or (name in TIME_COLUMNS and mark == "."):
                continue
            marked = cells[np.flatnonzero(np.strings.find(cells, mark) >= 0)[:_SAMPLE_CELLS]]
            for text in filter(_DECIMAL.fullmatch, marked.tolist()):
                seen.add(mark)
                if name in _UNDER_1000 or not _GROUPED.fullmatch(text):
                    proved.add(mark)
    if len(proved) == 1:
        return proved.pop()
    return "" if "," in seen or delimiter == ";" else None


def unambiguous(number: str) -> str:
    """A computed number's text, which no reader can take for thousands.

    >>> unambiguous("1.234"), unambiguous("1.23")
    ('1.2340', '1.23')
    """
    return f"{number}0" if _GROUPED.fullmatch(number) else number


def folded(name: str) -> str:
    """A name without case, spacing or punctuation: `Start (UTC)` is `start_utc`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words_in(text: str) -> tuple[str, ...]:
    """The words of a unit or frame. `h m s` is one word, and so is `"/yr`."""
    text = re.sub(r"(?:[\"″]|'')(?=/)", "arcsec", text)
    text = re.sub(r"(?i)\b([hd])\1? mm? ss?(?:\.s+)?\b", r"\1ms", text)
    return tuple(filter(folded, re.split(r"[\s,;()\[\]\"]+", text)))


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as trimmed text. `lines` gives each row's line number.

    An optional column that the file lacks reads as blank. A file that has no lines, such as a
    FITS table, `counts_rows` instead. `stated` has the unit, time scale or frame that the file
    gives for a column, as words. `mark` is the file's `decimal_mark`. `headings` has the file's
    own name for each column, and `keywords` what it says of itself, by role. `own` has all its
    columns under their headings, if the layout keeps them, and `units` any unit of those.
    Text `is_guarded` against being run as a formula only in the formats that spreadsheets open.
    """

    source: str
    layout: Layout
    lines: Ints
    columns: dict[str, Cells]
    counts_rows: bool = False
    stated: Stated = field(default_factory=dict)
    spare: Mapping[str, Spare] = field(default_factory=dict)
    mark: str | None = "."
    headings: Mapping[str, str] = field(default_factory=dict)
    keywords: Mapping[str, Keyword] = field(default_factory=dict)
    own: Mapping[str, Cells] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    is_guarded: bool = True

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def take(self, rows: Ints) -> "Table":
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        own = {name: cells[rows] for name, cells in self.own.items()}
        return replace(self, lines=self.lines[rows], columns=columns, own=own)

    def is_filled(self, name: str) -> Bools:
        return np.asarray(self._cells(name) != "")

    def place(self, line: int) -> str:
        """One of `lines` in words, such as `line 7`."""
        return f"{'row' if self.counts_rows else 'line'} {line}"

    def error(self, row: int, cause: str) -> InputError:
        if self.counts_rows:
            return InputError(f"{self.place(self.lines[row])}: {cause}", self.source)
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

    def distinct(self, name: str) -> tuple[list[str], Ints]:
        """The column's texts, once each in the order that they come, and each row's index there."""
        cells, texts, rows = self._cells(name), list[str](), np.full(len(self), -1)
        while len(texts) < _FEW_TEXTS and (left := rows < 0).any():
            rows[cells == cells[left.argmax() :][:1]] = len(texts)
            texts.append(cells[left.argmax()])
        rest = cells[rows < 0].tolist()
        places = {text: place for place, text in enumerate(dict.fromkeys([*texts, *rest]))}
        rows[rows < 0] = list(map(places.__getitem__, rest))
        return list(places), rows

    def names(self, name: str) -> list[str]:
        """Free text on one line, with single spaces."""
        return [" ".join(text.split()) for text in self.unguarded(name)]

    def unguarded(self, name: str) -> list[str]:
        """Free text without the apostrophe that keeps it from being a formula."""
        return [text[self.is_guarded and bool(_INERT.match(text)) :] for text in self.texts(name)]

    def times(self, name: str) -> Floats:
        """TT seconds since J2000."""
        self.refuse(self._cells(name) == "", name, "is empty")
        if (times_s := written_times(self._cells(name))) is not None:
            return times_s
        beside = (text for other in TIME_COLUMNS if other != name for text in self.texts(other))
        try:
            return parse_times(self.texts(name), self.source, range(1, len(self) + 1), beside)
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
            values = self._typed_numbers(name)
        if max(-low, high) >= 1000 and not (plain and self.mark in (".", None)):
            self._refuse_grouped(name, "." if self.mark is None else self.mark)
        self.refuse(~np.isfinite(values) & (filled | (blank is None)), name, "is not a number")
        self.refuse((values < low) | (values > high), name, f"is not from {low:g} to {high:g}")
        return values if blank is None else np.where(filled, values, blank)

    def integers(self, name: str, low: int, high: int, blank: int | None = None) -> Ints:
        if self.mark is None and max(-low, high) >= 1000:  # few would write a count as 1.000
            self._refuse_grouped(name, "")
        values = self.numbers(name, low, high, blank)
        self.refuse(values != np.round(values), name, "is not a whole number")
        return values.astype(np.int64)

    def choices(self, name: str, options: Sequence[str], blank: int | None = None) -> Ints:
        """Each cell's index in `options`, whatever its case and spacing."""
        texts, rows = self.distinct(name)
        known = {folded(option): index for index, option in enumerate(options)}
        unknown = len(options)
        exact = {option: index for index, option in enumerate(options)}
        if blank is not None:
            exact[""] = blank
        found = [exact.get(text, known.get(folded(text), unknown)) for text in texts]
        indices = np.array(found, np.int64)[rows]
        self.refuse(indices == unknown, name, f"is not one of: {', '.join(options)}")
        return indices

    def with_columns(self, **texts: Sequence[str]) -> "Table":
        cells = {name: np.array(one, StringDType()) for name, one in texts.items()}
        return replace(self, columns=self.columns | cells)

    def _cells(self, name: str) -> Cells:
        return self.columns[name] if name in self else np.full(len(self), "", StringDType())

    def _plain_texts(self, name: str) -> list[str]:
        """The cells without typographic signs or a degree mark."""
        texts = [unicodedata.normalize("NFKC", text).rstrip("° ") for text in self.texts(name)]
        return [text.replace("−", "-").replace("–", "-") for text in texts]

    def _typed_numbers(self, name: str) -> Floats:
        """Numbers with decimal commas, typographic signs or a degree mark; NaN for the rest."""
        texts = [text.replace(",", ".") for text in self._plain_texts(name)]
        return np.array([float(text) if _NUMBER.fullmatch(text) else np.nan for text in texts])

    def _refuse_grouped(self, name: str, decimal: str) -> None:
        """Refuse 1,234 or 1.234, unless its mark is the `decimal` one."""
        matches = enumerate(map(_GROUPED.fullmatch, self._plain_texts(name)))
        if found := [(one[1], row, one[0]) for row, one in matches if one and one[1] != decimal]:
            mark, row, text = min(found)  # a comma first, as the likelier fault
            small = text.rstrip("0").rstrip(mark) if text.endswith("0") else f"{text}0"
            cause = f"is ambiguous: write {text.replace(mark, '')} or {small}, whichever is meant"
            raise self.error(row, f"{name} {quoted(text)} {cause}")
