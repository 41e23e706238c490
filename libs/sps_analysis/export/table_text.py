"""Tables as CSV and ECSV."""

import io
import re
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any

import numpy as np
from astropy.table import Column, Table

from sps_analysis.export.table_columns import PlainColumn, batches
from sps_common.files.columns import text_cell

_NEEDS_QUOTES = re.compile(r'^$|^#|["\s]')


def write_csv(file: IO[bytes], columns: Sequence[PlainColumn], meta: Mapping[str, Any]) -> None:
    """CSV has no room for units or `meta`. Text that a spreadsheet would run gets an apostrophe."""
    file.write(f"{','.join(text_cell(one.name) for one in columns)}\n".encode())
    _write_rows(file, columns, ",", text_cell)


def write_ecsv(file: IO[bytes], columns: Sequence[PlainColumn], meta: Mapping[str, Any]) -> None:
    """Astropy writes the heading. Its writer of rows would hold them all as text at once."""
    empty = Table(meta=dict(meta))
    for one in columns:
        cells = np.empty(0, "U1" if one.is_text else one.values.dtype)
        about = {key: value for key, value in one.meta.items() if key != "as_given"}
        empty[one.name] = Column(
            cells, unit=one.unit, description=one.description or None, meta=about
        )
    if any(one.is_icrs for one in columns):
        empty.meta.setdefault("RADESYS", "ICRS")
    if any(one.is_mjd for one in columns):
        empty.meta.setdefault("TIMESYS", "UTC")
    empty.write(text := io.StringIO(), format="ascii.ecsv")
    heading, end, _ = text.getvalue().rpartition("# schema: astropy-2.0\n")
    file.write(f"{heading}{end}{' '.join(_ecsv_cell(one.name) for one in columns)}\n".encode())
    _write_rows(file, columns, " ", _ecsv_cell)


def _ecsv_cell(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _write_rows(
    file: IO[bytes], columns: Sequence[PlainColumn], between: str, cell: Callable[[str], str]
) -> None:
    for rows in batches(columns):
        lines = map(between.join, zip(*(one.texts(rows, cell) for one in columns), strict=True))
        file.write("\n".join([*lines, ""]).encode(errors="replace"))
