"""Reads a table of any format and size, a part at a time, so that memory holds only one."""

import gzip
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from io import BufferedReader
from pathlib import Path

import numpy as np

from sps_common.errors import InputError
from sps_common.files import astropy_tables
from sps_common.files.tables import Layout, Table, header_line, parse_table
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

Stream = BufferedReader | gzip.GzipFile


@contextmanager
def unpacked(path: Path | str) -> Iterator[Stream]:
    """Open a file or pipe, through gzip if it is compressed."""
    with reading(path) as file:
        try:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(GZIP_MARK) else file
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError("the gzip data is damaged or cut short", path) from None


def read_rest(stream: Stream, source: object, so_far: bytes = b"") -> bytes:
    data = so_far + stream.read(LARGE_FILE_BYTES + 1 - len(so_far))
    check_size(len(data), LARGE_FILE_BYTES, source)
    return data


def table_parts(
    path: Path | str, layouts: Sequence[Layout], opened: Stream | None = None
) -> Iterator[Table]:
    """One or more parts of a table, in whichever of `layouts` its columns fit first.

    It may be delimited text, ECSV, IPAC, VOTable or FITS, and compressed with gzip. The layout's
    limits hold after unpacking. `opened` is the file, if it is open already.
    """
    with nullcontext(opened) if opened else unpacked(path) as stream:
        size, rows = os.fstat(stream.fileno()).st_size, 0
        check_size(size, max(one.max_bytes for one in layouts), path)
        for part, read in _parts(stream, str(path), layouts):
            check_size(max(size, read), part.layout.max_bytes, path)
            if (rows := rows + len(part)) > part.layout.max_rows:
                raise InputError(f"longer than the limit of {part.layout.max_rows:,} lines", path)
            yield part


def joined(parts: Iterable[Table]) -> Table:
    first, *others = every = list(parts)
    if not others:
        return first
    columns = {name: np.concatenate([one.columns[name] for one in every]) for name in first.columns}
    return replace(first, lines=np.concatenate([one.lines for one in every]), columns=columns)


def _parts(stream: Stream, source: str, layouts: Sequence[Layout]) -> Iterator[tuple[Table, int]]:
    """Each part, and the bytes read up to its end."""
    data = stream.read(PART_BYTES)
    if reader := astropy_tables.whole_file_reader(data):
        # Astropy maps or streams a plain file, and anything else has to be held in memory.
        is_plain = isinstance(stream, BufferedReader) and stream.seekable()
        held = None if is_plain else read_rest(stream, source, data)
        yield from ((part, len(held or data)) for part in reader(source, held, layouts))
        return
    is_wide = unicode_encoding(data) not in (None, "utf-8")
    data = read_rest(stream, source, data) if is_wide else data + stream.readline(MIB)
    text, read = decode(data, source), len(data)
    parse: Callable[[str, str, Sequence[Layout]], Table] = parse_table
    if heading_lines := astropy_tables.heading_lines(text):
        parse = astropy_tables.parse_text
    yield (first := parse(text, source, layouts)), read

    heading, skipped = "", 0
    while data := stream.read(PART_BYTES) + stream.readline(MIB):
        if not heading:
            heading_lines = heading_lines or header_line(text, source, layouts)
            heading = "\n".join(text.split("\n", heading_lines)[:heading_lines]) + "\n"
        skipped += text.count("\n") - heading_lines
        text, read = heading + decode(data, source), read + len(data)
        try:
            part = parse(text, source, [first.layout])
        except InputError as error:
            raise InputError(error.cause, source, error.line and error.line + skipped) from None
        yield replace(part, lines=part.lines + skipped), read


def read_any_table(path: Path | str, layout: Layout) -> Table:
    return joined(table_parts(path, [layout]))
