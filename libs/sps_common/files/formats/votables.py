"""A VOTable's first table, read by astropy without trust in the sizes that the file states."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import numpy as np

from sps_common.errors import InputError
from sps_common.files.formats.described import Described, keywords_in
from sps_common.files.formats.headings import time_part
from sps_common.files.formats.swelling import MAX_COLUMNS, check_xml, too_long
from sps_common.files.formats.time_origins import ORIGIN
from sps_common.files.positions.pairs import angle_named
from sps_common.files.tables import Keyword
from sps_common.files.text import MIB

# Whether it is an element's start, its tag, its attributes or text, and its line and column.
Event = tuple[bool, str, Any, tuple[int, int]]

_TEXT = ("char", "unicodeChar")
_FORMS = ("TABLEDATA", "BINARY", "BINARY2", "FITS", "PARQUET")
_FREE_BYTES, _MAX_SWELLING = 128 * MIB, 10
_MAX_ENTRIES = 10_000
_ROWS_AT_ONCE = 512  # that astropy makes room for


def read_votable(file: IO[bytes], size: int, source: str, max_rows: int) -> tuple[Any, Any, int]:
    """Astropy's tree of a file of `size` bytes, the first table, and the rows that it states."""
    from astropy.io.votable.tree import VOTableFile
    from astropy.utils.xml.iterparser import get_xml_iterator

    check_xml(file, source)
    file.seek(0)
    config = {"verify": "ignore", "invalid": "exception", "table_number": 0}
    whole = VOTableFile(config=config, pos=(1, 1))
    checker = _Checker(whole, size, source, max_rows)
    with get_xml_iterator(file) as events:
        whole.parse(checker.checked(events), config)
    first = whole.get_first_table()
    table = first.to_table(use_names_over_ids=True)
    for field, column in zip(first.fields, table.columns.values(), strict=True):
        if column.dtype.kind in "OU" and isinstance(null := field.values.null, str):
            column[np.asarray(column) == null] = np.ma.masked
    return whole, table, checker.stated_rows


def votable_statements(whole: Any) -> tuple[list[Described], dict[str, Keyword]]:
    """What a VOTable says of each column of its first table, and of the table as a whole.

    A column takes the COOSYS or TIMESYS that it or its group refers to. One that is the file's
    only one, and to which nothing refers, is said of the whole file.
    """
    table = whole.get_first_table()
    systems = {one.ID: _frame_words(one) for one in whole.iter_coosys()}
    clocks = {one.ID: _time_words(one) for one in whole.iter_timesys()}
    refs = {
        getattr(entry, "ref", None): group.ref
        for group in table.iter_groups()
        for entry in group.entries
        if group.ref
    }
    known, described = systems | clocks, []
    used = [field.ref if field.ref in known else refs.get(field.ID) for field in table.fields]
    if len(clocks) == 1 and not clocks.keys() & set(used):
        used = [
            ref or (next(iter(clocks)) if _is_time(field) else None)
            for field, ref in zip(table.fields, used, strict=True)
        ]
    for field, ref in zip(table.fields, used, strict=True):
        unit = "" if field.unit is None else str(field.unit).strip('"')
        described.append(
            Described(unit, field.ucd or "", field.description or "", known.get(ref, ()))
        )
    entries = [
        *(("description", one.description or "") for one in (whole, *whole.resources, table)),
        *((one.name, one.value) for one in whole.iter_info()),
        *((one.name, one.value) for one in whole.iter_fields_and_params() if hasattr(one, "value")),
    ]
    placed = {
        ref
        for field, ref in zip(table.fields, used, strict=True)
        if angle_named(field.name or "", field.ucd or "")
    }
    frames = [one for one in whole.iter_coosys() if one.ID in placed]
    if not frames and len(set(systems.values())) == 1:
        frames = [next(iter(whole.iter_coosys()))]
        entries += [("COOSYS", frames[0].system), ("equinox", frames[0].equinox)]
        entries += [("ref_epoch", frames[0].epoch)]
    entries += [("refposition", getattr(one, "refposition", None)) for one in frames]
    entries += [("TREFPOS", one.refposition) for one in whole.iter_timesys() if one.ID in used]
    keywords = keywords_in(entries)
    for role, name, unused in (
        ("position remark", "COOSYS", {} if frames else systems),
        ("time remark", "TIMESYS", {} if clocks.keys() & set(used) else clocks),
    ):
        if unused:
            keywords[role] = Keyword(name, " or ".join(sorted(set(map(" ".join, unused.values())))))
    return described, keywords


def _is_time(field: Any) -> bool:
    name = field.name or ""
    return (field.ucd or "").startswith("time") or any(time_part(name)) or "epoch" in name.lower()


def _frame_words(system: Any) -> tuple[str, ...]:
    words = (
        system.system,
        system.equinox and f"eq={system.equinox}",
        system.epoch and f"ep={system.epoch}",
    )
    return tuple(filter(None, words))


def _time_words(clock: Any) -> tuple[str, ...]:
    origin = {"MJD-origin": 2400000.5, "JD-origin": 0}.get(clock.timeorigin, clock.timeorigin)
    scale = None if clock.timescale == "UNKNOWN" else clock.timescale
    return tuple(filter(None, (scale, "" if origin is None else f"{ORIGIN}{origin}")))


class _Checker:
    """Stands between the XML and astropy, which makes room for whatever the file claims."""

    def __init__(self, whole: Any, size: int, source: str, max_rows: int) -> None:
        self._whole, self._source, self._max_rows = whole, source, max_rows
        self._most_bytes = max(_FREE_BYTES, _MAX_SWELLING * size)
        self._tables = self._entries = self._row_bytes = self.stated_rows = 0

    def checked(self, events: Iterator[Event]) -> Iterator[Event]:
        rows = 0
        for event in events:
            is_start, tag, _, place = event
            if is_start and tag == "TR":
                self._check_rows(rows := rows + 1, place[0])
            elif is_start and tag == "TABLE":
                self._tables += 1
                yield from (self._heading if self._tables == 1 else self._emptied)(event, events)
                continue
            elif is_start and tag != "TD":
                self._check_element(event)
            yield event

    def _heading(self, start: Event, events: Iterator[Event]) -> Iterator[Event]:
        """The first table up to its rows, held back until their form is known."""
        if (rows := start[2].pop("nrows", "")).isdecimal():
            self.stated_rows = int(rows)
        heading, line = [start], start[3][0]
        for event in events:
            heading.append(event)
            if event[0]:
                self._check_element(event)
            if event[1] in (*_FORMS, "TABLE"):
                break
        form, fields = heading[-1][1], [one for one in heading if one[:2] == (True, "FIELD")]
        if len(fields) > MAX_COLUMNS:
            raise InputError(f"the table has over {MAX_COLUMNS:,} columns", self._source, line)
        self._row_bytes = sum(self._cell_bytes(one, form.startswith("BINARY")) for one in fields)
        self._check_room(self._row_bytes * _ROWS_AT_ONCE, line)
        if fields and not self._row_bytes:  # binary rows would never end
            raise InputError("every column has an arraysize of 0", self._source, line)
        yield from heading
        if form == "BINARY2":
            self._honour_null_flags()

    def _emptied(self, start: Event, events: Iterator[Event]) -> Iterator[Event]:
        """A later table, which is only named."""
        for key in set(start[2]) - {"name"}:
            del start[2][key]
        self._check_element(start)
        yield start
        yield from islice((one for one in events if one[:2] == (False, "TABLE")), 1)

    def _check_element(self, event: Event) -> None:
        _, tag, attributes, (line, _) = event
        self._entries += 1
        if self._entries > _MAX_ENTRIES:
            raise InputError(f"its headings have over {_MAX_ENTRIES:,} entries", self._source, line)
        if tag == "STREAM" and "href" in attributes:
            raise InputError("its rows are in another file; save it with them inside", self._source)
        is_status = not self._tables or attributes.get("name") == "QUERY_STATUS"
        if tag == "INFO" and is_status and attributes.get("value") == "ERROR":
            cause = "this is the archive's answer to a query that failed"
            if self._tables:
                cause = f"cut short: {cause} part of the way through; download it again"
            raise InputError(cause, self._source, line)
        if tag == "PARAM":  # as text it takes no room
            attributes.update(datatype="char", arraysize="*")

    def _cell_bytes(self, field: Event, is_binary: bool) -> int:
        """The room that a cell claims. Text is made to take no more than it needs."""
        _, _, attributes, (line, _) = field
        shape, is_text = attributes.get("arraysize", "1"), attributes.get("datatype") in _TEXT
        if is_text and (shape.endswith("*") or not is_binary) and "x" not in shape:
            shape = attributes["arraysize"] = "*"
        lengths = re.findall(r"\d+", re.sub(r"\d*\*$", "", shape))
        size = (4 if is_text else 8) * math.prod(map(int, lengths))
        if shape.endswith("*") and not size:
            raise InputError("an arraysize has a side of 0", self._source, line)
        return size

    def _check_rows(self, rows: int, line: int) -> None:
        if rows > self._max_rows:
            raise too_long(self._max_rows, self._source)
        self._check_room(rows * self._row_bytes, line)

    def _check_room(self, size: int, line: int) -> None:
        if size > self._most_bytes:
            cause = "its columns' arraysize claims far more than the file holds"
            raise InputError(cause, self._source, line)

    def _honour_null_flags(self) -> None:
        """Astropy ignores the flags of a text column, which it tells by this name alone."""
        for field in next(self._whole.iter_tables()).all_fields:
            if field.datatype in _TEXT:
                field._datatype = "text"
