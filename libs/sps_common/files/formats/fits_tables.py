"""A FITS file's first table, read by astropy once its headers are known to fit the file."""

import io
import math
import re
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from sps_common.arrays import Bools
from sps_common.errors import InputError
from sps_common.files.formats.described import Described, keywords_in
from sps_common.files.formats.swelling import check_yaml, too_long
from sps_common.files.formats.time_origins import ORIGIN_KEYWORDS
from sps_common.files.positions.frame_words import said_by
from sps_common.files.tables import Keyword
from sps_common.files.text import MIB, quoted

_BLOCK = 2880
_MAX_HEADER_BYTES = 2 * MIB
_MAX_COUNT = 999  # of axes or columns, by the standard
_UP_TO_END = re.compile(rb"(?:.{80})*?END {5}", re.DOTALL)
_YAML_START, _YAML_END = (f"--{one}-ASTROPY-SERIALIZED-COLUMNS--" for one in ("BEGIN", "END"))
_OF_A_COLUMN = re.compile(r"T?(RADE|EQUI|EPOC)[A-Z]*?(\d+)A?")
_AXIS_FRAMES = {"GLON": "galactic", "ELON": "ecliptic", "SLON": "supergalactic"}
_TIME_SCALE = re.compile(r"(?:UTC|UT1|TAI|IAT|TT|TDT|TDB|TCG|TCB|GPS|GMT|LOCAL)\b")


class FitsTable(NamedTuple):
    """A file's first table, what its headers say of it and its columns, and the other tables."""

    table: Any
    described: dict[str, Described]
    keywords: dict[str, Keyword]
    others: list[str]


def read_fits(source: str, held: bytes | None, max_rows: int) -> tuple[Any, int]:
    """The first table, and how many there are."""
    found = read_fits_table(source, held, max_rows)
    return found.table, 1 + len(found.others)


def read_fits_table(source: str, held: bytes | None, max_rows: int) -> FitsTable:
    """Reads a file, whose content is `held` unless it can be mapped."""
    from astropy.io import fits
    from astropy.table import Column, MaskedColumn, Table

    with io.BytesIO(held) if held else Path(source).open("rb") as file:
        names = _table_places(file, source)
    if not (places := list(names)):
        raise InputError("this FITS file holds no table", source)
    with fits.open(io.BytesIO(held) if held else Path(source)) as units:
        _check_table(unit := units[places[0]], source, max_rows)
        nulls, keywords = _nulls(unit), _keywords(units[0].header, unit.header)
        described = {
            one.name: _described(unit.header, n, source) for n, one in enumerate(unit.columns, 1)
        }
        # Astropy's reading of times knows neither a split MJDREF nor an offset, and takes GPS
        # dates for TAI. So it is left only the times that it wrote, as pairs from JD 0.
        is_astropys = unit.header.get("JDREF") == 0
        times = _own_times(unit, is_astropys)
    table = Table.read(
        io.BytesIO(held) if held else Path(source),
        format="fits",
        hdu=places[0],
        memmap=not held,
        astropy_native=is_astropys,
        unit_parse_strict="silent",
    )
    for name, values in times.items():
        if name in table.colnames and (hasattr(table[name], "jd1") or table[name].ndim > 1):
            table[name] = values
    for name, is_null in nulls.items():
        if isinstance(column := table.columns.get(name), Column):
            table[name] = MaskedColumn(column, mask=is_null | np.ma.getmaskarray(column))
    return FitsTable(table, described, keywords, list(names.values())[1:])


def _keywords(primary: Any, own: Any) -> dict[str, Keyword]:
    """What the two headers state. The table's own comments are read with its metadata."""
    cards = {
        key: value
        for key, value in (*primary.items(), *own.items())
        if key not in ("COMMENT", "OBSERVER") and type(value) in (str, int, float)
    }
    for key, other in (("RADESYS", "EQUINOX"), ("EQUINOX", "RADESYS")):
        if key in primary and cards.get(key) != primary[key] and other not in own:
            cards.pop(other, None)  # it belongs to the primary header's frame, which is overruled
    epoch = cards.get("EPOCH")
    is_icrs = "ICRS" in str(cards.get("RADESYS"))
    if "EQUINOX" not in cards and not is_icrs and isinstance(epoch, int | float) and epoch <= 2000:
        cards["EQUINOX"] = cards.pop("EPOCH")  # its old name
    keywords = keywords_in([("comments", list(primary.get("COMMENT", ()))), *cards.items()])
    if keywords.keys() & ORIGIN_KEYWORDS:
        keywords.setdefault("time unit", Keyword("TIMEUNIT", "s"))
    return keywords


def _described(header: Any, number: int, source: str) -> Described:
    def text(*keys: str) -> str:
        return next(
            (str(header[f"{key}{number}"]) for key in keys if f"{key}{number}" in header), ""
        )

    kind = text("TCTYP").upper()
    words = [_AXIS_FRAMES.get(kind[:4], ""), *_TIME_SCALE.findall(kind)[:1]]
    for key in header:
        if (match := _OF_A_COLUMN.fullmatch(key)) and int(match[2]) == number:
            word = {"RADE": "", "EQUI": "eq=", "EPOC": "ep="}[match[1]] + str(header[key])
            if said_by(word) is None:
                raise InputError(f"{key} {quoted(word)} is not a frame that is known", source)
            words.append(word)
    if float(text("TCRVL") or 0) != 0 or float(text("TCDLT") or 1) != 1:
        words.append(f"pixels, by TCRVL{number} and TCDLT{number}")  # refused if the column is read
    description = text("TCOMM") or header.comments[f"TTYPE{number}"]
    unit = text("TCUNI", "TUNIT").strip('"')
    return Described(unit, text("TUCD", "TBUCD", "UCD__"), description, tuple(filter(None, words)))


def _own_times(unit: Any, is_astropys: bool) -> dict[str, Any]:
    """The cells of the columns that may be times. One in two parts is added up."""
    found = {}
    for number, column in enumerate(unit.columns, 1):
        is_marked = any(f"{key}{number}" in unit.header for key in ("TCTYP", "TCUNI", "TRPOS"))
        if is_marked or column.name.upper() == "TIME":
            cells = np.array(unit.data[column.name])
            if cells.ndim == 1 or (cells.shape[1:] == (2,) and not is_astropys):
                found[column.name] = cells if cells.ndim == 1 else cells.sum(axis=1)
    return found


def _table_places(file: IO[bytes], source: str) -> dict[int, str]:
    """The tables' names, by the number of the unit. Astropy trusts each header for its size."""
    from astropy.io.fits import Header

    size, start, blocks = file.seek(0, io.SEEK_END), 0, 0
    places: dict[int, str] = {}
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
            places[place] = str(header.get("EXTNAME") or f"extension {place}")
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
