"""Reads a table of any format and size, a part at a time, so that memory holds only one."""

import gzip
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from io import BufferedReader, BytesIO
from pathlib import Path

import numpy as np

from sps_common.errors import InputError
from sps_common.files.formats import astropy_tables
from sps_common.files.formats.cut_short import check_last_row
from sps_common.files.formats.delimited import header_line, parse_delimited
from sps_common.files.formats.other_formats import refuse_other_format
from sps_common.files.formats.stated import honoured
from sps_common.files.formats.swelling import BoundedGzip, too_long
from sps_common.files.formats.vizier import is_vizier
from sps_common.files.formats.workbooks import ZIP_MARK, sheet_text
from sps_common.files.tables import Layout, Table
from sps_common.files.text import (
    LARGE_FILE_BYTES,
    MIB,
    check_size,
    decode,
    reading,
    unicode_encoding,
)

PART_BYTES = 16 * MIB
GZIP_MARK = b"\x1f\x8b"

Stream = BufferedReader | gzip.GzipFile | BytesIO


@contextmanager
def unpacked(path: Path | str) -> Iterator[BufferedReader | gzip.GzipFile]:
    """Open a file or pipe, through gzip if it is compressed."""
    with reading(path) as file:
        try:
            yield BoundedGzip(file, path) if file.peek(2).startswith(GZIP_MARK) else file
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError("the gzip data is damaged or cut short", path) from None


def read_rest(
    stream: Stream, source: object, so_far: bytes = b"", max_bytes: int = LARGE_FILE_BYTES
) -> bytes:
    data = so_far + stream.read(max(max_bytes + 1 - len(so_far), 0))
    check_size(len(data), max_bytes, source)
    return data


def read_unpacked(path: Path | str, max_bytes: int = LARGE_FILE_BYTES) -> bytes:
    """The content of a file or pipe. The limit holds after unpacking."""
    with unpacked(path) as stream:
        return read_rest(stream, path, max_bytes=max_bytes)


def table_parts(
    path: Path | str,
    layouts: Sequence[Layout],
    opened: Stream | None = None,
    *,
    headerless: bool = False,
) -> Iterator[Table]:
    """One or more parts of a table, in whichever of `layouts` its columns fit first.

    It may be delimited text, ECSV, IPAC, MRT, VOTable, FITS or xlsx, and compressed with gzip.
    The layout's limits hold after unpacking. `opened` is the file, if it is open already.

    With `headerless`, a file with no header is taken as a list of the first required column,
    its entries separated by lines, commas, semicolons or spaces.
    """
    with nullcontext(opened) if opened else unpacked(path) as stream:
        size, rows = 0 if isinstance(stream, BytesIO) else os.fstat(stream.fileno()).st_size, 0
        check_size(size, max(one.max_bytes for one in layouts), path)
        for part, read in _parts(stream, str(path), layouts, headerless):
            check_size(max(size, read), part.layout.max_bytes, path)
            if (rows := rows + len(part)) > part.layout.max_rows:
                raise too_long(part.layout.max_rows, path)
            yield honoured(part)


def joined(parts: Iterable[Table]) -> Table:
    first, *others = every = list(parts)
    if not others:
        return first
    columns = {name: np.concatenate([one.columns[name] for one in every]) for name in first.columns}
    stack = np.ma.concatenate if any(map(np.ma.isMA, first.own.values())) else np.concatenate
    own = {name: stack([one.own[name] for one in every]) for name in first.own}
    lines = np.concatenate([one.lines for one in every])
    return replace(first, lines=lines, columns=columns, own=own)


def _parts(
    stream: Stream, source: str, layouts: Sequence[Layout], headerless: bool
) -> Iterator[tuple[Table, int]]:
    """Each part, and the bytes read up to its end."""
    data, most = stream.read(PART_BYTES), max(one.max_bytes for one in layouts)
    check_size(len(data), most, source)
    most_held = min(most, LARGE_FILE_BYTES)
    parse: Callable[[str, str, Sequence[Layout]], Table]
    parse = partial(parse_delimited, headerless=headerless)
    if data.startswith(ZIP_MARK):
        text = sheet_text(read_rest(stream, source, data, most_held), source, layouts, most_held)
        yield parse(decode(text.encode(), source), source, layouts), len(text)
        return
    if reader := astropy_tables.whole_file_reader(data):
        # Astropy maps or streams a plain file, and anything else has to be held in memory.
        is_plain = isinstance(stream, BufferedReader) and stream.seekable()
        held = None if is_plain else read_rest(stream, source, data, most_held)
        yield from ((part, len(held or data)) for part in reader(source, held, layouts))
        return
    refuse_other_format(data, source)
    is_whole = headerless or unicode_encoding(data) not in (None, "utf-8") or is_vizier(data)
    data = read_rest(stream, source, data, most_held) if is_whole else data + stream.readline(MIB)
    text, read = decode(data, source), len(data)
    if heading_lines := astropy_tables.heading_lines(text):
        parse = astropy_tables.parse_text
    elif not headerless:
        check_last_row(text, source, layouts)
    yield (first := parse(text, source, layouts)), read

    heading, skipped = "", 0
    while data := stream.read(PART_BYTES) + stream.readline(MIB):
        if not heading:
            heading_lines = heading_lines or header_line(text, layouts)
            heading = "\n".join(text.split("\n", heading_lines)[:heading_lines]) + "\n"
        skipped += text.count("\n") - heading_lines
        text, read = heading + decode(data, source), read + len(data)
        try:
            check_last_row(text, source, [first.layout])
            part = parse(text, source, [first.layout])
        except InputError as error:
            raise InputError(error.cause, source, error.line and error.line + skipped) from None
        yield replace(part, lines=part.lines + skipped, stated=first.stated), read


def read_any_table(
    path: Path | str, layout: Layout, data: bytes | None = None, *, headerless: bool = False
) -> Table:
    """A whole table, which may have no rows. `data` is the file's content, if it has been read."""
    opened = None if data is None else BytesIO(data)
    return joined(table_parts(path, [layout], opened, headerless=headerless))


def read_table(
    path: Path | str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    headerless: bool = False,
    max_bytes: int = LARGE_FILE_BYTES,
) -> Table:
    """A whole table with these columns, in any order."""
    layout = Layout(required, optional, max_bytes=max_bytes)
    return read_any_table(path, layout, headerless=headerless)


def parse_table(
    text: str, source: str, layouts: Sequence[Layout], *, headerless: bool = False
) -> Table:
    """A table from delimited text that has been read."""
    return honoured(parse_delimited(text, source, layouts, headerless=headerless))
