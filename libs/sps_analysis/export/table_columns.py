"""An astropy table's columns, reduced to the numbers and text that every format holds."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, Table
from astropy.table.serialize import represent_mixins_as_columns
from astropy.units import Unit, UnrecognizedUnit
from numpy.typing import NDArray

from sps_common.arrays import Bools
from sps_common.files.columns import number_texts

_BATCH_BYTES, _BATCH_CELLS = 2**24, 2**19
_INSTANTS = ("time.epoch", "time.start", "time.end", "time.creation", "time.processing")


def described(values: Any, ucd: str, meaning: str, unit: str | None = None) -> Column:
    """A column with all that `write_astropy_table` keeps. An empty list is taken as text."""
    kind = MaskedColumn if np.ma.isMaskedArray(values) else Column
    about = {"unit": unit, "description": meaning, "meta": {"ucd": ucd} if ucd else {}}
    is_empty = isinstance(values, list) and not values
    return kind(np.asanyarray(values, str if is_empty else None), copy=False, **about)


@dataclass(frozen=True)
class PlainColumn:
    """One number, truth value or text a row. `absent` marks the masked cells."""

    name: str
    values: NDArray[Any]
    absent: Bools
    unit: Any
    description: str
    meta: Mapping[str, Any]

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind not in "biuf"

    @property
    def ucd(self) -> str:
        return str(self.meta.get("ucd") or "")

    @property
    def is_icrs(self) -> bool:
        return self._our_ucd in ("pos.eq.ra", "pos.eq.dec")

    @property
    def is_mjd(self) -> bool:
        is_instant = self._our_ucd in _INSTANTS or self.meta.get("xtype") == "mjd"
        return is_instant and self.unit == "d"

    @property
    def _our_ucd(self) -> str:
        return "" if self.meta.get("as_given") else self.ucd.partition(";")[0]

    @cached_property
    def distinct(self) -> set[str]:
        """The texts that the column holds."""
        found: set[Any] = set()
        for rows in batches([self]):
            found.update(self._cells(rows))
        return set(map(_text, found))

    def texts(self, rows: slice, shown: Callable[[str], Any] = str) -> list[Any]:
        """These rows as text, a masked one as empty. `shown` is applied to all but numbers."""
        if self.is_text:
            cells = self._cells(rows)
            return list(map({one: shown(_text(one)) for one in set(cells)}.__getitem__, cells))
        values = self.values[rows]
        is_plain = values.dtype.kind in "iu" or values.dtype.name == "float64"
        texts = number_texts(values) if is_plain else values.astype(str).tolist()
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            texts[row] = str(values[row])
        empty = shown("")
        for row in np.flatnonzero(self.absent[rows]).tolist():
            texts[row] = empty
        return texts

    def _cells(self, rows: slice) -> list[Any]:
        cells: list[Any] = self.values[rows].tolist()
        if self.values.dtype.kind == "O" and not set(map(type, cells)) <= {str}:
            cells = list(map(_text, cells))
        for row in np.flatnonzero(self.absent[rows]).tolist():
            cells[row] = ""
        return cells

    def signed(self) -> "PlainColumn":
        """The column in a type that FITS and VOTable both have. Integers over 2⁶³ become text."""
        kind, size = self.values.dtype.kind, self.values.dtype.itemsize
        if kind == "u" and self.values.max(initial=0, where=~self.absent) >= np.uint64(2**63):
            return replace(self, values=self.values.astype("S20"))
        types = {
            "u": f"i{min(2 * size, 8)}",
            "i": f"i{max(size, 2)}",
            "f": f"f{min(max(size, 4), 8)}",
        }
        if kind not in types:
            return self
        return replace(self, values=self.values.astype(types[kind], copy=False))

    def unit_and_description(self, form: str) -> tuple[str, str]:
        """The unit as the standard `form` spells it. One that it lacks joins the description."""
        if self.unit is None or self.unit == "":
            return "", self.description
        try:
            with warnings.catch_warnings(action="error"):
                if not isinstance(self.unit, UnrecognizedUnit):
                    Unit(text := self.unit.to_string(form), format=form)
                    return text, self.description
        except (ValueError, Warning):
            pass
        return "", f"{self.description} [{self.unit}]".lstrip()


def _text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)


def columns_of(table: Table) -> list[PlainColumn]:
    """The table's columns, not copied. A `SkyCoord` or the like gives one for each of its parts."""
    columns = []
    for name, column in represent_mixins_as_columns(table).columns.items():
        values, absent = np.asarray(column), np.ma.getmask(column)
        if values.ndim > 1:
            cells = (row.ravel().tolist() for row in np.ma.array(values, mask=absent))
            values = np.array([" ".join(_text(one) or "nan" for one in row) for row in cells], str)
            absent = np.ma.nomask
        absent = np.broadcast_to(absent, len(values))
        about = column.unit, column.description or "", column.meta or {}
        columns.append(PlainColumn(name, values, absent, *about))
    return columns


def batches(columns: Sequence[PlainColumn], row_bytes: int = 1) -> Iterator[slice]:
    """The rows, as many at a time as take some megabytes."""
    step = max(min(_BATCH_CELLS // max(len(columns), 1), _BATCH_BYTES // max(row_bytes, 1)), 1)
    for start in range(0, len(columns[0].values) if columns else 0, step):
        yield slice(start, start + step)


def remarks(meta: Mapping[str, Any]) -> Iterator[tuple[str, str | float]]:
    """A table's own texts and numbers, by key. A list gives its key once for each item."""
    for key, value in meta.items():
        for one in value if isinstance(value, list | tuple) else [value]:
            if isinstance(one, str | int | float):
                yield key, one
