"""A table's own columns, typed so that an answer which carries them joins back to it exactly."""

import re
from contextlib import suppress

import numpy as np

from sps_common.files.tables import Cells, Table
from sps_common.files.text import MIB

_NO_VALUE = ("", "--", "null", "NULL", "nan", "NaN", "NA", "N/A")
_WHOLE = re.compile(r"[-+]?\d+")
_MOST_TEXT_BYTES = 64 * MIB
_EXACT_DIGITS = 15


def own_columns(table: Table) -> dict[str, Cells]:
    """Numbers where they lose nothing, and otherwise text. A column with blanks is masked."""
    found = {}
    for name, cells in table.own.items():
        # A format with types gives masked arrays, and its text stays text.
        cells = cells if np.ma.isMA(cells) else _typed(cells, table.mark == ",")
        values, is_blank = np.ma.getdata(cells), np.ma.getmaskarray(cells)
        if values.dtype.kind == "T":
            width = max(int(np.strings.str_len(values).max(initial=0)), 1)
            fits = 4 * width * len(values) <= _MOST_TEXT_BYTES
            values = values.astype(f"U{width}" if fits else object)
        found[name] = np.ma.array(values, mask=is_blank) if is_blank.any() else values
    return found


def _typed(cells: Cells, has_commas: bool) -> Cells:
    is_blank = is_empty = cells == ""
    if (numbers := _numbers(cells[~is_blank], has_commas)) is None:
        is_blank = np.logical_or.reduce([cells == word for word in _NO_VALUE])
        numbers = _numbers(cells[~is_blank], has_commas) if (is_blank != is_empty).any() else None
    if numbers is None or is_blank.all():
        return np.ma.array(cells, mask=is_empty)
    values = np.zeros(len(cells), numbers.dtype)
    values[~is_blank] = numbers
    return np.ma.array(values, mask=is_blank)


def _numbers(cells: Cells, has_commas: bool) -> Cells | None:
    """The cells as numbers, unless that would alter an id such as `007`, `1_2` or `12.10`."""
    if (np.strings.find(cells, "_") >= 0).any():
        return None
    for kind in (np.int64, np.uint64):
        with suppress(ValueError, OverflowError):
            numbers = cells.astype(kind)
            is_same = numbers.astype(cells.dtype) == np.strings.lstrip(cells, "+")
            return numbers if is_same.all() else None
    try:
        numbers = (np.strings.replace(cells, ",", ".") if has_commas else cells).astype(float)
    except ValueError:
        return None
    if any(map(_WHOLE.fullmatch, cells[np.abs(numbers) >= 10**_EXACT_DIGITS].tolist())):
        return None
    order = np.argsort(numbers)
    same = np.flatnonzero(np.diff(numbers[order]) == 0)
    first, second = cells[order[same]], cells[order[same + 1]]
    # 1 and 1.0 are one number written twice, but 12.1 and 12.10 may be two ids.
    is_merged = (first != second) & (numbers[order[same]] % 1 != 0)
    return None if is_merged.any() or not np.isfinite(numbers).all() else numbers
