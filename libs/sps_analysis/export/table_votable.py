"""Tables as VOTable 1.4: small ones as text, and large ones as BINARY2."""

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np
from astropy.io.votable.ucd import check_ucd

from sps_analysis.export.table_columns import PlainColumn, batches, remarks

_MAX_TEXT_ROWS = 10_000
_TYPES = {"b1": "boolean", "i2": "short", "i4": "int", "i8": "long", "f4": "float", "f8": "double"}
_SPELT = {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf", "True": "T", "False": "F"}
_NOT_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_COOSYS, _TIMESYS = "sps.icrs", "sps.utc_mjd"  # no column's ID has a full stop
_START = """\
<?xml version="1.0" encoding="utf-8"?>
<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">
<RESOURCE type="results">
"""


def write_votable(file: IO[bytes], columns: Sequence[PlainColumn], meta: Mapping[str, Any]) -> None:
    """Astropy's writer takes a cell at a time and holds the whole file, so it is not used."""
    columns = [one.signed() for one in columns]
    file.write("".join([_START, *(f"{line}\n" for line in _heading(columns, meta))]).encode())
    if columns and (count := len(columns[0].values)):
        texts = (text for one in columns if one.is_text for text in one.distinct)
        # XML cannot hold control characters, and its readers trim a cell.
        as_text = count <= _MAX_TEXT_ROWS and not any(
            _NOT_XML.search(text) or text != text.strip() for text in texts
        )
        file.writelines(_tabledata(columns) if as_text else _binary2(columns))
    file.write(b"</TABLE>\n</RESOURCE>\n</VOTABLE>\n")


def _one_line(text: object) -> str:
    return " ".join(_NOT_XML.sub(" ", str(text)).split())


def _attributes(**given: object) -> str:
    texts = {key: _one_line(value) for key, value in given.items() if value is not None}
    return " ".join(f"{key}={quoteattr(text)}" for key, text in texts.items() if text)


def _heading(columns: Sequence[PlainColumn], meta: Mapping[str, Any]) -> Iterator[str]:
    for key, value in remarks(meta):
        if key not in ("EXTNAME", "RADESYS", "TIMESYS", "utype") and _one_line(value):
            yield f"<INFO {_attributes(name=key, value=value)}/>"
    if any(one.is_icrs for one in columns):
        yield f'<COOSYS ID="{_COOSYS}" system="ICRS"/>'
    if any(one.is_mjd for one in columns):
        about = 'timeorigin="MJD-origin" timescale="UTC" refposition="TOPOCENTER"'
        yield f'<TIMESYS ID="{_TIMESYS}" {about}/>'
    name, count = meta.get("EXTNAME"), len(columns[0].values) if columns else 0
    yield f"<TABLE {_attributes(ID='sps.table', name=name, utype=meta.get('utype'), nrows=count)}>"
    for one, key in zip(columns, _ids(columns), strict=True):
        unit, description = one.unit_and_description("vounit")
        datatype, length = _datatype(one)
        attributes = _attributes(
            ID=key,
            name=one.name,
            datatype=datatype,
            arraysize=length,
            unit=unit,
            ucd=one.ucd if one.ucd and check_ucd(one.ucd, True) else None,
            utype=one.meta.get("utype"),
            ref=_COOSYS if one.is_icrs else _TIMESYS if one.is_mjd else None,
        )
        said = description and f"<DESCRIPTION>{escape(_one_line(description))}</DESCRIPTION>"
        yield f"<FIELD {attributes}>{said}</FIELD>"


def _ids(columns: Sequence[PlainColumn]) -> Iterator[str]:
    """Each name, or one like it that XML allows as an ID. Astropy names columns by these."""
    taken = {one.name for one in columns}
    for one in columns:
        key = re.sub(r"^(?![A-Za-z_])|[^\w-]", "_", one.name, flags=re.ASCII)
        while key != one.name and key in taken:
            key += "_"
        taken.add(key)
        yield key


def _encoded(text: str) -> bytes:
    return text.encode("utf-16-be", "replace")


def _datatype(column: PlainColumn) -> tuple[str, int | None]:
    """The VOTable type, and for text its length."""
    if not column.is_text:
        return _TYPES[column.values.dtype.str[1:]], None
    if all(map(str.isascii, column.distinct)):
        return "char", max(map(len, column.distinct), default=0) or 1
    return "unicodeChar", max(len(_encoded(one)) for one in column.distinct) // 2


def _tabledata(columns: Sequence[PlainColumn]) -> Iterator[bytes]:
    yield b"<DATA><TABLEDATA>\n"
    for rows in batches(columns):
        cells = (
            one.texts(rows, escape) if one.is_text else [_SPELT.get(x, x) for x in one.texts(rows)]
            for one in columns
        )
        for row in zip(*cells, strict=True):
            yield f"<TR><TD>{'</TD><TD>'.join(row)}</TD></TR>\n".encode()
    yield b"</TABLEDATA></DATA>\n"


def _binary2(columns: Sequence[PlainColumn]) -> Iterator[bytes]:
    """Each row is a bit for each masked cell, and then the cells."""
    types = list(map(_datatype, columns))
    sizes = {"char": 1, "unicodeChar": 2, "boolean": 1}
    stored = [
        f"S{sizes[kind] * (length or 1)}" if kind in sizes else one.values.dtype.newbyteorder(">")
        for one, (kind, length) in zip(columns, types, strict=True)
    ]
    row = np.dtype([("f0", "u1", ((len(columns) + 7) // 8,)), *(("", one) for one in stored)])
    yield b'<DATA><BINARY2><STREAM encoding="base64">\n'
    left = b""
    for rows in batches(columns, row.itemsize):
        block = np.empty(len(columns[0].values[rows]), row)
        block["f0"] = np.packbits(np.column_stack([one.absent[rows] for one in columns]), axis=1)
        for n, (one, (kind, _)) in enumerate(zip(columns, types, strict=True), 1):
            if one.is_text:
                block[f"f{n}"] = one.texts(rows, str.encode if kind == "char" else _encoded)
            elif kind == "boolean":
                block[f"f{n}"] = np.where(one.values[rows], b"T", b"F")
            else:
                block[f"f{n}"] = one.values[rows]
        data = left + block.tobytes()
        whole = len(data) - len(data) % 3  # base64 may be padded only at its end
        yield base64.encodebytes(data[:whole])
        left = data[whole:]
    yield base64.encodebytes(left) + b"</STREAM></BINARY2></DATA>\n"
