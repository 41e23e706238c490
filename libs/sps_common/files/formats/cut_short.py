"""Tells a download that stops inside its last row from a typed table with no last line break."""

import csv
import re
from collections.abc import Sequence

from sps_common.errors import InputError
from sps_common.files.formats.delimited import header_of
from sps_common.files.tables import Layout
from sps_common.files.text import warn

_MANY_ROWS, _COMPARED_ROWS = 20, 50
_COMPUTED = re.compile(r"\d\.\d{5}")


def check_last_row(text: str, source: str, layouts: Sequence[Layout]) -> None:
    """Refuse an archive's table, or warn of any other, whose last row is shorter than the rest."""
    if text.endswith("\n") or not (header := header_of(text, layouts)):
        return
    line, delimiter, headings = header
    count = text.count("\n") + 1
    lines = text.rsplit("\n", _COMPARED_ROWS)[-min(count - line, _COMPARED_ROWS) :]
    if count == line or delimiter == " " or not lines[-1].strip() or lines[-1].startswith("#"):
        return
    try:
        *others, last = filter(None, csv.reader(lines, delimiter=delimiter))
    except csv.Error:
        return  # the reader of the rows says what is wrong
    is_archives = "t_min" in headings.places
    is_written = len(others) >= _MANY_ROWS or (
        is_archives and bool(_COMPUTED.search("".join(lines)))
    )
    is_short = len(last) < min(map(len, others), default=len(headings.cells))
    is_clipped = bool(others) and len(last[-1]) < min(len(row[-1]) for row in others)
    is_clipped |= bool(re.fullmatch(r"\d+\.", last[-1])) or lines[-1].count('"') % 2 == 1
    if not (is_written and (is_short or is_clipped)):
        return
    cause = "the last row is shorter than the others, and has no line break"
    if is_archives:
        cure = "download it again, or if the row is whole, add the line break"
        raise InputError(f"cut short: {cause}; {cure}", source, count)
    if is_short or len(last) - 1 in headings.places.values():
        warn(f"{source}, line {count}: {cause}, so the file may be cut short")
