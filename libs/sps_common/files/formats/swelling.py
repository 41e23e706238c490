"""Limits on how far a small file may swell when it is unpacked or parsed."""

import gzip
import math
import re
from contextlib import suppress
from io import BufferedReader
from typing import IO, cast
from xml.parsers import expat

from sps_common.errors import InputError
from sps_common.files.text import MIB

MAX_PACKING = 100  # real tables pack by about 5 to 30
MAX_COLUMNS = 1000
_MAX_YAML_ENTRIES = 30_000
_FREE_BYTES = 4 * MIB
_MAX_YAML_DEPTH, _MAX_YAML_TEXT = 50, 65_536


def check_unpacked(size: int, packed: int, source: object) -> None:
    """Refuse `size` bytes of text that came out of far fewer."""
    if size > max(_FREE_BYTES, MAX_PACKING * packed):
        raise too_packed(source)


def too_packed(source: object) -> InputError:
    cause = f"it unpacks to over {MAX_PACKING} times its size"
    return InputError(f"{cause}; if it is sound, unpack it or save it as plain CSV", source)


def too_long(max_rows: int, source: object) -> InputError:
    return InputError(f"longer than the limit of {max_rows:,} lines", source)


class _Counted:
    """A file that counts what is read from it, since a pipe cannot tell."""

    def __init__(self, file: BufferedReader) -> None:
        self._file, self.count, self.fileno = file, 0, file.fileno

    def read(self, size: int = -1) -> bytes:
        self.count += len(data := self._file.read(size))
        return data


class BoundedGzip(gzip.GzipFile):
    """Gzip data, which is refused as soon as it has swollen too far."""

    def __init__(self, file: BufferedReader, source: object) -> None:
        self._packed = _Counted(file)
        self._source, self._size = source, 0
        super().__init__(fileobj=cast(IO[bytes], self._packed), mode="rb")

    def read(self, size: int | None = -1) -> bytes:
        pieces, left = [], math.inf if size is None or size < 0 else size
        while left and (piece := super().read(int(min(left, MIB)))):
            pieces.append(piece)
            left, self._size = left - len(piece), self._size + len(piece)
            check_unpacked(self._size, self._packed.count, self._source)
        return b"".join(pieces)


def check_xml(file: IO[bytes], source: str) -> None:
    """Refuse XML that declares entities or default attributes. Only its start is read."""

    def on_doctype(name: str, system: str | None, public: str | None, declares: int) -> None:
        if declares:
            cause = "XML that declares entities or defaults is not read; remove its DOCTYPE"
            raise InputError(cause, source, parser.CurrentLineNumber)

    def on_element(*_: object) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = on_doctype, on_element
    with suppress(StopIteration, expat.ExpatError):  # its own reader says what else is wrong
        parser.Parse(file.read(MIB), False)
        raise InputError("its XML has no element in the first 1 MiB", source)


def check_yaml(text: str, source: str, counts_lines: bool = True) -> int:
    """Refuse a table's YAML heading if it is huge once its aliases are written out.

    Returns the number of array elements that its columns' types claim for each row.
    """
    from astropy.io.misc.yaml import AstropyLoader  # slow to import

    loader, total, claimed, key = AstropyLoader(text), 0, 0, ""
    sizes: dict[str | None, int] = {}
    begun: list[tuple[str | None, int]] = []
    while loader.check_event():
        event = loader.get_event()
        kind, value = type(event).__name__, getattr(event, "value", "")
        if kind == "AliasEvent":
            total += sizes.get(event.anchor, _MAX_YAML_ENTRIES)  # or else it holds itself
        elif kind == "ScalarEvent":
            sizes[event.anchor] = 1 + len(value) // 100
            total += sizes[event.anchor]
        elif kind in ("SequenceStartEvent", "MappingStartEvent"):
            begun.append((event.anchor, total))
            total += 1
        elif kind in ("SequenceEndEvent", "MappingEndEvent"):
            anchor, before = begun.pop()
            sizes[anchor] = total - before
        if total > _MAX_YAML_ENTRIES or len(begun) > _MAX_YAML_DEPTH or value[_MAX_YAML_TEXT:]:
            cause = "its heading is too large, with its YAML aliases written out; remove its meta"
            raise InputError(cause, source, event.start_mark.line + 1 if counts_lines else None)
        if key in ("datatype", "subtype"):
            lengths = re.findall(r"\d+", re.sub(r"(?:float|int|complex)\d+", "", value))
            claimed += math.prod(map(int, lengths))
        key = value
    return claimed
