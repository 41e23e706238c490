"""Tables as FITS binary tables."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table

from sps_analysis.export.table_columns import PlainColumn, batches, remarks
from sps_common.errors import InputError
from sps_common.files.text import quoted, warn

_BLOCK_BYTES, _MAX_COLUMNS, _MAX_NAME = 2880, 999, 68
_KEYWORD = re.compile(r"[A-Z][A-Z0-9_-]{0,7}")
_CONTROL = {code: f"\\x{code:02x}" for code in (*range(32), 127)}
_ESCAPED = "FITS holds only ASCII, so other characters are written as escapes, such as \\u03b7"


def write_fits(
    file: IO[bytes], columns: Sequence[PlainColumn], meta: Mapping[str, Any], name: str
) -> None:
    """Astropy makes the header, and the rows follow it a batch at a time."""
    if len(columns) > _MAX_COLUMNS:
        raise InputError(f"FITS holds at most {_MAX_COLUMNS} columns; use .ecsv or .vot", name)
    columns = list(map(_storable, columns))
    for one in columns:
        if len(_ascii(one.name).replace("'", "''")) > _MAX_NAME:
            cause = f"the column name {quoted(one.name)} is too long for FITS; use .ecsv or .vot"
            raise InputError(cause, name)
    types = list(map(_type, columns))
    nulls = list(map(_null, columns))
    header = _header(columns, types, nulls, meta)
    if altered := [one.name for one in columns if _is_altered(one)]:
        header.add_comment(_ESCAPED)
        warn(f"{name}: {_ESCAPED}, in {', '.join(altered)}; .ecsv and .vot keep them")
    file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
    row = np.dtype([("", "S1" if one.kind == "b" else one.newbyteorder(">")) for one in types])
    for rows in batches(columns, row.itemsize):
        block = np.empty(len(columns[0].values[rows]), row)
        for field, one, null in zip(row.names or (), columns, nulls, strict=True):
            block[field] = _cells(one, rows, null)
        file.write(block.tobytes())
    file.write(bytes(-row.itemsize * header["NAXIS2"] % _BLOCK_BYTES))


def _ascii(text: str) -> str:
    return text.translate(_CONTROL).encode("ascii", "backslashreplace").decode()


def _is_altered(column: PlainColumn) -> bool:
    texts = (column.name, *(column.distinct if column.is_text else ()))
    return not all(one.isascii() and one.isprintable() for one in texts)


def _storable(column: PlainColumn) -> PlainColumn:
    """Astropy misses the null of a logical or unsigned column, so a masked one changes its type."""
    is_masked, dtype = column.absent.any(), column.values.dtype
    if dtype.kind == "b" and is_masked:
        return replace(column, values=column.values.astype(np.int16))
    return column if dtype.name == "uint64" and not is_masked else column.signed()


def _type(column: PlainColumn) -> np.dtype[Any]:
    if column.is_text:
        return np.dtype(f"S{max(map(len, map(_ascii, column.distinct)), default=0) or 1}")
    return column.values.dtype


def _null(column: PlainColumn) -> float | None:
    """What stands for a masked number: NaN, or the lowest integer that the column does not use."""
    if column.is_text or not column.absent.any():
        return None
    if column.values.dtype.kind == "f":
        return np.nan
    null = int(np.iinfo(column.values.dtype).min)
    while ((column.values == null) & ~column.absent).any():
        null += 1
    return null


def _cells(column: PlainColumn, rows: slice, null: float | None) -> Any:
    if column.is_text:
        return column.texts(rows, lambda text: _ascii(text).encode())
    values = column.values[rows]
    if values.dtype.kind == "b":
        return np.where(values, b"T", b"F")
    if values.dtype.kind == "u":  # stored less 2⁶³, which TZERO adds back
        return values ^ np.uint64(2**63)
    return values if null is None else np.where(column.absent[rows], null, values)


def _header(
    columns: Sequence[PlainColumn],
    types: Sequence[np.dtype[Any]],
    nulls: Sequence[float | None],
    meta: Mapping[str, Any],
) -> fits.Header:
    """Astropy reads descriptions and UCDs from its comments, and TOPCAT from TCOMM and TUCD."""
    empty, cards = Table(), dict[str, Any]()
    for n, (one, dtype, null) in enumerate(zip(columns, types, nulls, strict=True), 1):
        unit, description = one.unit_and_description("fits")
        about = {key: str(one.meta[key]) for key in ("ucd", "utype") if one.meta.get(key)}
        empty[_ascii(one.name)] = Column(
            np.empty(0, dtype), unit=unit or None, description=description or None, meta=about
        )
        said = {"TCOMM": description, "TUCD": one.ucd, "TUTYP": about.get("utype", "")}
        cards |= {f"{key}{n}": _ascii(text) for key, text in said.items() if text}
        if isinstance(null, int):
            cards[f"TNULL{n}"] = null
        if one.is_icrs:
            cards["RADESYS"] = "ICRS"
        if one.is_mjd:
            cards |= {"TIMESYS": "UTC", "MJDREF": 0.0, f"TCTYP{n}": "UTC", f"TCUNI{n}": "d"}
    empty.write(written := io.BytesIO(), format="fits")
    written.seek(_BLOCK_BYTES)
    header = fits.Header.fromfile(written)
    header["NAXIS2"] = len(columns[0].values) if columns else 0
    header.update(cards)
    for key, value in remarks(meta):
        if _KEYWORD.fullmatch(key):
            header[key] = _ascii(value) if isinstance(value, str) else value
        else:
            header.add_comment(_ascii(f"{key}: {value}"))
    return header
