"""Delimited text tables, read the same however they were saved."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice, pairwise, zip_longest
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType
from numpy.lib.stride_tricks import sliding_window_view

from sps_common.arrays import Ints
from sps_common.errors import InputError
from sps_common.files.formats.described import Described, keywords_in_comments
from sps_common.files.formats.headings import (
    TIME_FORMS,
    UNIT_WORDS,
    UTC_WORDS,
    Headings,
    distinct_headings,
    headings_for,
    is_measured,
)
from sps_common.files.formats.swelling import too_long
from sps_common.files.formats.units import sexagesimal_form
from sps_common.files.formats.vizier import one_table
from sps_common.files.positions.frame_words import said_by
from sps_common.files.tables import MAX_ROWS, Cells, Layout, Table, decimal_mark, folded, words_in
from sps_common.files.text import quoted
from sps_common.processors import on_every_core

HEADER_SEARCH_LINES = 200
_HEADER_SEARCH_CELLS = 50_000
_BATCH_ROWS = 256  # few enough that holding them never sets off the garbage collector
_DELIMITERS = (",", ";", "\t", "|", " ")
# Not a comment: a spreadsheet's #N/A, #REF! or ####, nor a row numbered #1.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|(?:#+|\d+)[,;\t|])")
_IN_A_ROW_OF_UNITS = {*UNIT_WORDS, *TIME_FORMS, *UTC_WORDS, "", "dms", "s", "sec", "min"}
_IN_A_ROW_OF_UNITS |= {"tai", "tt", "tdb", "gps", "tcb", "tcg", "ut1", "mas", "yr"}
_RULE = re.compile(r"[-=+|:\s]*[-=]{3}[-=+|:\s]*")
_BROKEN_RULE = re.compile(r" *[-=]+(?: +[-=]+){1,200} *")
_RDB_TYPE = re.compile(r"\d*[NS][<>]?")
_MOST_COMMENTS = 20_000
_LONGEST_PLAIN_CELL = 100


class _Header(NamedTuple):
    line: int
    delimiter: str
    headings: Headings


class _Body(NamedTuple):
    """The cells of some columns by place, each row's line number, and the row of units if any."""

    by_place: dict[int, Cells]
    numbers: Ints
    units: list[str]


def parse_delimited(
    text: str, source: str, layouts: Sequence[Layout], *, headerless: bool = False
) -> Table:
    """The cells as they stand, in whichever of `layouts` the header fits first."""
    if text.count("\n") > MAX_ROWS:
        raise too_long(MAX_ROWS, source)
    lines = text.split("\n")
    if not text or text.isspace():
        raise InputError("the file is empty", source)
    lines, by_heading, keywords = one_table(
        lines, source, lambda some: not _find_header(some, layouts).headings.missing
    )
    header = _find_header(lines, layouts, by_heading)
    if (header.headings.missing or header.delimiter == " ") and (cut := _cut_by_rule(lines)):
        lines, header = cut, _find_header(cut, layouts, by_heading)
    if header.headings.missing and headerless:
        return _bare_list(lines, source, layouts[0])
    if header.headings.missing:
        raise header.headings.refusal(source, header.line, layouts)
    described = [by_heading.get(cell.strip(), Described()) for cell in header.headings.cells]
    headings = header.headings.accepted(source, header.line, described)
    places = headings.places | {key: one.place for key, one in headings.spare.items()}
    kept = (
        distinct_headings(headings.cells[: _width(headings)]) if headings.layout.keeps_all else []
    )
    taken = list(range(len(kept))) or list(places.values())
    by_place, numbers, units = _plain_body(lines, header, taken) or _body(
        lines, header, taken, source
    )
    columns = {name: by_place[place] for name, place in places.items()}
    stated = headings.stated_with(described)
    for name, place in places.items():
        unit = "".join(units[place : place + 1])
        stated[name] += (unit,) if sexagesimal_form(unit) else words_in(unit)
    read = {name: columns[name] for name in headings.places}
    mark = decimal_mark(read, header.delimiter, header.delimiter != "," or '"' in text)
    below = lines[header.line : numbers[0] - 1] + lines[numbers[-1] :] if len(numbers) else []
    comments = filter(_COMMENT.match, below[:_MOST_COMMENTS])
    keywords |= keywords_in_comments([*lines[: header.line - 1][-_MOST_COMMENTS:], *comments])
    return Table(
        source, headings.layout, numbers, columns, False, stated,
        headings.spare, mark, headings.named, keywords,
        {name: by_place[place] for place, name in enumerate(kept)},
        {name: unit.strip() for name, unit in zip(kept, units, strict=False) if folded(unit)},
    )  # fmt: skip


def _body(lines: list[str], header: _Header, taken: list[int], source: str) -> _Body:
    numbers: list[int] = []
    units: list[str] = []
    batches, most = [np.empty((0, len(taken)), StringDType())], header.headings.layout.max_rows
    rows = map(itemgetter(*taken), _rows(lines, header, source, numbers, units, 1 + max(taken)))
    while batch := list(islice(rows, _BATCH_ROWS)):
        if len(numbers) > most:
            raise too_long(most, source)
        batches.append(np.strings.strip(np.array(batch, StringDType()).reshape(len(batch), -1)))
    by_place = {
        place: np.concatenate([cells[:, index] for cells in batches])
        for index, place in enumerate(taken)
    }
    return _Body(by_place, np.array(numbers, np.int64), units)


def _plain_body(lines: list[str], header: _Header, taken: list[int]) -> _Body | None:
    """What `_body` gives, cut out a column at a time, if the rows are as a program writes them.

    Such rows are ASCII, and all as wide as the header, with no quote, comment, rule or space.
    """
    cells, layout, places = header.headings
    rows, width = lines[header.line : len(lines) - (not lines[-1])], _width(header.headings)
    if header.delimiter != "," or not _BATCH_ROWS < len(rows) <= layout.max_rows:
        return None
    if (
        _is_units(rows[0].split(","), places)
        or ",".join([cells[0].lstrip("# "), *cells[1:]]) in rows
    ):
        return None
    data = np.frombuffer("\n".join([*rows, "~" * _LONGEST_PLAIN_CELL]).encode(), np.int8)
    ends = np.flatnonzero(data <= ord(","))  # with every space, quote, # or byte beyond ASCII
    ends = ends[data[ends] != ord("+")]
    usual = [*[ord(",")] * (width - 1), ord("\n")]
    if len(ends) != len(rows) * width or (data[ends].reshape(-1, width) != usual).any():
        return None
    starts = np.append(0, ends[:-1] + 1)
    starts, lengths = starts.reshape(-1, width).T, (ends - starts).reshape(-1, width).T.copy()
    may_be_rule = np.isin(data[ends[width - 1 :: width] - 1], list(b"-=+")).any()
    if may_be_rule or not lengths[0].all() or lengths.max() > _LONGEST_PLAIN_CELL:
        return None

    def column(place: int) -> Cells:
        longest = max(lengths[place].max(), 1)
        letters = sliding_window_view(data, longest)[starts[place]]
        if lengths[place].min() < longest:
            letters *= np.tri(longest + 1, longest, -1, np.int8).take(lengths[place], axis=0)
        return np.asarray(letters.view(f"S{longest}")[:, 0].astype(StringDType()))

    by_place = dict(zip(taken, on_every_core(column, taken), strict=True))
    return _Body(by_place, header.line + 1 + np.arange(len(rows)), [])


def _cut_by_rule(lines: list[str]) -> list[str] | None:
    """Fixed columns, whose cells may hold spaces, with a tab at each gap in the header's rule."""
    head = enumerate(lines[:HEADER_SEARCH_LINES])
    at = next((n for n, line in head if _BROKEN_RULE.fullmatch(line[:20_000])), None)
    if at is None:
        return None
    gaps = [one.end() - 1 for one in re.finditer(r"(?<=[-=]) +(?=[-=])", lines[at])]
    first, cut = max(at - 1, 0), []
    for line in lines[first:]:
        is_row = not _COMMENT.match(line)
        if is_row and ("\t" in line or any(line[one : one + 1].strip() for one in gaps)):
            return None
        cells = (line[start:end].strip() for start, end in pairwise([0, *gaps, None]))
        cut.append("\t".join(cells) if is_row and line.strip() else line)
    return lines[:first] + cut


def _width(headings: Headings) -> int:
    return max(index for index, cell in enumerate(headings.cells, 1) if cell.strip())


def header_line(text: str, layouts: Sequence[Layout]) -> int:
    """The number of the line that names the columns, or 0 if none does."""
    header = header_of(text, layouts)
    return header[0] if header else 0


def header_of(text: str, layouts: Sequence[Layout]) -> tuple[int, str, Headings] | None:
    """The number of the line that names the columns, its delimiter and its headings."""
    header = _find_header(text.split("\n", 100_000)[:100_000], layouts)
    return None if header.headings.missing else header


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:20_000].strip(" ")], delimiter=delimiter, skipinitialspace=True))


def _find_header(
    lines: list[str], layouts: Sequence[Layout], by_heading: Mapping[str, Described] | None = None
) -> _Header:
    """The first line that names every required column, or else the one that comes nearest."""
    nearest, doubtful = _Header(0, ",", Headings([], layouts[0], {})), None
    filled = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    head = list(islice(filled, _MOST_COMMENTS))
    comments = next((n for n, (_, line) in enumerate(head) if not _COMMENT.match(line)), len(head))
    # Of a long run of comments, only the first or the last few can be the header.
    del head[HEADER_SEARCH_LINES // 4 : max(comments - HEADER_SEARCH_LINES // 4, 0)]
    del head[HEADER_SEARCH_LINES:]
    searched = 0
    for index, (number, line) in enumerate(head):
        if searched > _HEADER_SEARCH_CELLS:
            break
        for delimiter in _DELIMITERS:
            is_comment = delimiter == " " and line.lstrip().startswith("#")
            cells = _cells(line.lstrip("# ") if is_comment else line, delimiter)
            searched += len(cells)
            described = (
                [by_heading.get(one.strip(), Described()) for one in cells] if by_heading else ()
            )
            for headings in headings_for(cells, layouts, described):
                header = _Header(number, delimiter, headings)
                # A comment or a title in plain words can hold the names too, among others.
                if is_comment or (delimiter == " " and 2 * len(headings.places) <= len(cells)):
                    if not headings.missing and _is_as_wide(head[index + 1 :], len(cells)):
                        doubtful = header
                elif not headings.missing:
                    return header
                elif len(headings.places) > len(nearest.headings.places):
                    nearest = header
    return doubtful or nearest


def _is_as_wide(below: list[tuple[int, str]], width: int) -> bool:
    """Whether the next rows each have this many cells, between spaces."""
    rows = islice((line for _, line in below if not _COMMENT.match(line)), 3)
    return all(len(_cells(line, " ")) == width for line in rows)


def _is_units(row: list[str], places: dict[str, int]) -> bool:
    """Whether a row under the header gives units, or only rules the header off."""
    measured = [row[n] for name, n in places.items() if n < len(row) and is_measured(name)]
    if not any(map(folded, measured)):
        is_rule = bool(measured) and all(map(_RULE.fullmatch, measured))
        return is_rule or _IN_A_ROW_OF_UNITS.issuperset(map(folded, row))
    return all(
        folded(cell) in _IN_A_ROW_OF_UNITS
        or sexagesimal_form(cell)
        or all(
            folded(word) in _IN_A_ROW_OF_UNITS or (word[0].isalpha() and said_by(word))
            for word in words_in(cell)
        )
        for cell in measured
    )


def _rows(
    lines: list[str],
    header: _Header,
    source: str,
    numbers: list[int],
    units: list[str],
    reach: int,
) -> Iterator[list[str]]:
    """Rows of at least `reach` cells. Their lines go to `numbers`, and any units to `units`."""
    cells, _, places = header.headings
    body = (
        "\n" if "#" in line and _COMMENT.match(line) else line.strip(" ") + "\n"
        for line in islice(lines, header.line, None)
    )
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
    width = _width(header.headings)
    # A header recurs in files joined end to end.
    repeated = [cells[0].lstrip("# "), *cells[1:]]
    number, rejoined = header.line + 1, _rejoiner(header, width)
    try:
        for row in reader:
            line, number = number, header.line + reader.line_num + 1
            if not (row and (row[0].strip() or "".join(row).strip())) or row == repeated:
                continue
            if row[-1].endswith(("---", "===", "-+")) and _RULE.fullmatch(lines[line - 1]):
                continue
            if not numbers and header.delimiter == "\t" and all(map(_RDB_TYPE.fullmatch, row)):
                continue
            if not numbers and width > 1 and _is_units(row, places):
                both = zip_longest(units, row, fillvalue="")
                units[:] = [f"{one} {other * bool(folded(other))}".strip() for one, other in both]
                continue
            if number > line + 1 and _swallows_rows(lines[line - 1 : number - 1], header, width):
                raise InputError("a quotation mark is not closed", source, line)
            if row[0][:1] == "#" and row[0][1:].isdigit() and cells[0].strip() != "#":
                cause = f"{quoted(row[0])} may start a row or a comment; write a comment as '# ...'"
                raise InputError(cause, source, line)
            numbers.append(line)
            row = rejoined(row) if len(row) > width else row
            yield row if len(row) == width else _fitted(row, header, width, reach, source, line)
    except csv.Error as error:
        raise InputError(f"not readable as a table: {error}", source, number) from None


def _rejoiner(header: _Header, width: int) -> Callable[[list[str]], list[str]]:
    """A function that puts a long row's extra cells back into the layout's `unquoted` column."""
    name, pattern = header.headings.layout.unquoted or ("", "")
    names = list(map(folded, header.headings.cells))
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


def _fitted(
    row: list[str], header: _Header, width: int, reach: int, source: str, line: int
) -> list[str]:
    """A row of at least `reach` cells. Editors drop or add empty cells only at the end of one."""
    _, layout, places = header.headings
    needed = (*layout.required, "ra", "dec")
    least = 1 + max(
        n for name, n in places.items() if name in needed and name not in layout.optional
    )
    if len(row) < least or "".join(row[width:]).strip():
        cause = f"the header has {width} columns and this row has {len(row)}"
        if len(row) > width and header.delimiter == ",":
            cause += "; put quotes round a value that holds a comma"
        raise InputError(cause, source, line)
    return row + [""] * (reach - len(row))


def _bare_list(lines: list[str], source: str, layout: Layout) -> Table:
    found = (
        (number, entry[0])
        for number, line in enumerate(lines, 1)
        for entry in re.finditer(r"""[^\s,;"']+""", line.partition("#")[0])
    )
    if len(entries := list(islice(found, layout.max_rows + 1))) > layout.max_rows:
        raise too_long(layout.max_rows, source)
    numbers = np.array([number for number, _ in entries], np.int64)
    cells = np.array([entry for _, entry in entries], StringDType())
    return Table(source, layout, numbers, {layout.required[0]: cells})
