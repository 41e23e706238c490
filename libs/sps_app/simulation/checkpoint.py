"""A file of records that only grows, so that saving one costs the same however many came before.

Each record is MessagePack behind its length and CRC-32. One that a kill cut short is dropped.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import msgspec

from sps_common.errors import InputError
from sps_common.files.text import warn

T = TypeVar("T")

START_AGAIN = "give --overwrite to start again, or choose another --out"
PROGRAM_VERSION = version("spherex-sps")
_FRAME = struct.Struct("<II")


class Checkpoint:
    """A checkpoint file. It is marked with `kind`, so that one command never reads another's.

    It is written as of `version`, which is one digit, and read as of that or any earlier version.
    """

    def __init__(self, path: Path, kind: str, version: int = 1) -> None:
        self.path = path
        self._mark = f"sps-{kind}-checkpoint ".encode()
        self._versions = range(1, version + 1)
        self._known_lines = [self._mark + b"%d\n" % one for one in self._versions]
        self._first_line = self._known_lines[-1]

    def begin(self) -> None:
        self.path.write_bytes(self._first_line)

    def append(self, record: object) -> None:
        data = msgspec.msgpack.encode(record)
        with self.path.open("r+b") as file:
            file.write(self._first_line)  # an earlier release could not read what is added
            file.seek(0, os.SEEK_END)
            file.writelines([_FRAME.pack(len(data), zlib.crc32(data)), data])

    def records(self) -> Iterator[bytes]:
        """The whole records. Reading to the end cuts off whatever follows them."""
        if not self.path.exists() or not (size := self.path.stat().st_size):
            return
        with self.path.open("r+b") as file:
            line = file.readline(100)
            if line not in self._known_lines:
                cause = "this is not a checkpoint of this command"
                if line.startswith(self._mark):
                    known = " or ".join(map(str, self._versions))
                    cause = f"the checkpoint is not of version {known}, which this program reads"
                raise InputError(f"{cause}; {START_AGAIN}", self.path)
            whole = file.tell()
            while len(frame := file.read(_FRAME.size)) == _FRAME.size:
                length, checksum = _FRAME.unpack(frame)
                data = file.read(min(length, size))
                if not data or zlib.crc32(data) != checksum:
                    break
                whole = file.tell()
                yield data
            file.truncate(whole)

    def first_record(self, kind: type[T]) -> T | None:
        """The first record, if there is a whole one of that kind. The file is left as it is."""
        with suppress(OSError, struct.error, msgspec.DecodeError), self.path.open("rb") as file:
            if file.readline(100) in self._known_lines:
                length, _ = _FRAME.unpack(file.read(_FRAME.size))
                return msgspec.msgpack.decode(
                    file.read(min(length, self.path.stat().st_size)), type=kind
                )
        return None

    def mention_version(self, began_by: str) -> None:
        """Warn if saved work that is being used came from another version of the program."""
        if began_by != PROGRAM_VERSION:
            warn(
                f"{self.path}: version {began_by} of sps began this run and {PROGRAM_VERSION} "
                "resumes it, so the result may differ from what either would give alone"
            )

    def decode(self, record: bytes, kind: type[T]) -> T:
        try:
            return msgspec.msgpack.decode(record, type=kind)
        except msgspec.DecodeError as error:
            cause = f"the checkpoint cannot be read ({error}); {START_AGAIN}"
            raise InputError(cause, self.path) from None
