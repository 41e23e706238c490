"""A FITS file's first table, read by astropy once its headers are known to fit the file."""

import io
import math
import re
from pathlib import Path
from typing import IO, Any

import numpy as np

from sps_common.arrays import Bools
from sps_common.errors import InputError
from sps_common.files.formats.swelling import check_yaml, too_long
from sps_common.files.text import MIB

_BLOCK = 2880
_MAX_HEADER_BYTES = 2 * MIB
_MAX_COUNT = 999  # of axes or columns, by the standard
_UP_TO_END = re.compile(rb"(?:.{80})*?END {5}", re.DOTALL)
_YAML_START, _YAML_END = (f"--{one}-ASTROPY-SERIALIZED-COLUMNS--" for one in ("BEGIN", "END"))


def read_fits(source: str, held: bytes | None, max_rows: int) -> tuple[Any, int]:
    """The first table, and how many there are. `held` is the content, unless it can be mapped."""
    from astropy.io import fits
    from astropy.table import Column, MaskedColumn, Table

    with io.BytesIO(held) if held else Path(source).open("rb") as file:
        places = _table_places(file, source)
    if not places:
        raise InputError("this FITS file holds no table", source)
    with fits.open(io.BytesIO(held) if held else Path(source)) as units:
        _check_table(unit := units[places[0]], source, max_rows)
        nulls = _nulls(unit)
    table = Table.read(
        io.BytesIO(held) if held else Path(source),
        format="fits",
        hdu=places[0],
        memmap=not held,
        astropy_native=True,
        unit_parse_strict="silent",
    )
    for name, is_null in nulls.items():
        if isinstance(column := table.columns.get(name), Column):
            table[name] = MaskedColumn(column, mask=is_null | np.ma.getmaskarray(column))
    return table, len(places)


def _table_places(file: IO[bytes], source: str) -> list[int]:
    """The numbers of the units that are tables. Astropy takes each header's word for its size."""
    from astropy.io.fits import Header

    size, start, blocks = file.seek(0, io.SEEK_END), 0, 0
    places: list[int] = []
    for place in range(_MAX_HEADER_BYTES):
        file.seek(min(start, size))
        text = block = file.read(_BLOCK)
        if not block.startswith((b"SIMPLE  ", b"XTENSION")):
            break
        while (blocks := blocks + 1) * _BLOCK <= _MAX_HEADER_BYTES and not _UP_TO_END.match(block):
            if not (block := file.read(_BLOCK)):
                raise InputError("cut short inside a header", source)
            text += block
        if blocks * _BLOCK > _MAX_HEADER_BYTES:
            raise InputError(f"its headers take over {_MAX_HEADER_BYTES // MIB} MiB", source)
        header = Header.fromstring(text)
        end = start + len(text) + _data_bytes(header, source)
        if end > size and not places:
            cause = f"its header (NAXIS) claims {end:,} bytes, and the file has {size:,}"
            raise InputError(f"not readable as FITS, and perhaps cut short: {cause}", source)
        if header.get("XTENSION") in ("BINTABLE", "A3DTABLE", "TABLE") and "ZIMAGE" not in header:
            places.append(place)
        start = end + -end % _BLOCK
    return places


def _data_bytes(header: Any, source: str) -> int:
    def count(key: str, default: int = 0, most: float = math.inf) -> int:
        value = header.get(key, default)
        if not isinstance(value, int) or not 0 <= value <= most:
            raise InputError(f"damaged: a header has {key} = {value!r}", source)
        return value

    for key in ("TFIELDS", "ZNAXIS"):
        count(key, most=_MAX_COUNT)
    axes = [count(f"NAXIS{n + 1}") for n in range(count("NAXIS", most=_MAX_COUNT))]
    values = count("GCOUNT", 1) * (count("PCOUNT") + math.prod(axes or [0]))
    return abs(int(header.get("BITPIX", 8))) // 8 * values


def _check_table(unit: Any, source: str, max_rows: int) -> None:
    header, columns = unit.header, unit.columns
    if header["NAXIS2"] > max_rows:
        raise too_long(max_rows, source)
    is_text = header["XTENSION"] == "TABLE"
    if (sum(columns.spans) if is_text else columns.dtype.itemsize) > header["NAXIS1"]:
        raise InputError("damaged: its columns (TFORM) are wider than its rows (NAXIS1)", source)
    stored = np.asarray(unit.data)
    # Each cell of such a column is a length and a place, and all may point to the same bytes.
    varying = [one.name for one in columns if re.match(r"\d*[PQ]", one.format) and not is_text]
    if sum(np.abs(stored[one][:, 0], dtype=float).sum() for one in varying) > 8 * unit.size:
        raise InputError("damaged: its arrays claim far more than the file holds", source)
    if _YAML_START in (comments := list(header.get("COMMENT", ()))):
        lines = comments[comments.index(_YAML_START) + 1 :]
        text = "".join(one[:70] + "\n" * (len(one) != 71) for one in lines)
        check_yaml(text.partition(f"\n{_YAML_END}\n")[0], source, counts_lines=False)


def _nulls(unit: Any) -> dict[str, Bools]:
    """The undefined cells that astropy would give a value, by column."""
    stored, found = np.asarray(unit.data), {}
    for column in unit.columns:
        cells = stored[column.name]
        if unit.header["XTENSION"] == "TABLE":
            null = str(column.null or "").strip().encode()
            found[column.name] = np.isin(np.strings.strip(cells), [b"", null])
        elif column.format.endswith("L") and "P" not in column.format and "Q" not in column.format:
            found[column.name] = cells == 0
        elif column.null is not None and (column.bzero or column.bscale):
            found[column.name] = cells == column.null
    return {name: is_null for name, is_null in found.items() if is_null.any()}
