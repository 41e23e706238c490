"""A backup: a zip file with each stream's messages, and a description in `backup.json`."""

import contextlib
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Literal

import msgspec
from msgspec import Struct

from sps_common.bus.records import PARTS_HEADER
from sps_common.errors import InputError
from sps_common.files.config_file import parse_flight_rules
from sps_common.files.text import quoted
from sps_common.messages.store import LEDGER_HEADER, Runs

_ABOUT = "backup.json"
_LENGTH_BYTES, _LARGEST_BYTES = 4, 2**26


class Message(Struct, frozen=True, array_like=True):
    """A saved message. `sequence` is 0 if the stream had lost another of that number."""

    sequence: int
    subject: str
    time_utc: str
    headers: dict[str, str]
    data: bytes


def own_headers(headers: dict[str, str]) -> dict[str, str]:
    """Those of a message's headers that SPS reads. A user may have given them any value."""
    own = {name: headers.get(name, "") for name in (PARTS_HEADER, LEDGER_HEADER)}
    return {name: value for name, value in own.items() if re.fullmatch(r"[0-9a-f ]{1,200}", value)}


class SavedStream(Struct, frozen=True, kw_only=True):
    """What was saved of a stream. `lost` could not be read; `settled` were known to be lost."""

    messages: int = 0
    first: int = 1
    last: int = 0
    lost: Runs = ()
    settled: Runs = ()


class About(Struct, frozen=True, kw_only=True):
    """The description of a backup. `faults` are what was wrong with the store."""

    format: Literal["sps-backup"] = "sps-backup"
    version: Literal[1] = 1
    sps_version: str
    taken_utc: str
    streams: dict[str, SavedStream]
    plan_ids: tuple[str, ...]
    faults: tuple[str, ...] = ()
    flight_rules: str | None = None


class _Heading(Struct):
    format: str = ""
    version: object = None


class BackupWriter(zipfile.ZipFile):
    """A backup file that is being written."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1)

    @contextlib.contextmanager
    def stream(self, name: str) -> Iterator[Callable[[Message], None]]:
        """Gives a function that adds a message: its length, and then it as MessagePack."""
        with self.open(name, "w", force_zip64=True) as member:

            def add(message: Message) -> None:
                data = msgspec.msgpack.encode(message)
                member.write(len(data).to_bytes(_LENGTH_BYTES) + data)

            yield add

    def describe(self, about: About) -> None:
        self.writestr(_ABOUT, msgspec.json.format(msgspec.json.encode(about)))


class Backup:
    """A backup file, which is read whole and checked as it is opened."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened(_ABOUT) as member:
            text = member.read(_LARGEST_BYTES)
            heading = msgspec.json.decode(text, type=_Heading)
            if heading.format != "sps-backup":
                raise KeyError(_ABOUT)
            if heading.version != 1:
                cause = f"backup version {quoted(heading.version)} is not supported"
                is_newer = isinstance(heading.version, int) and heading.version > 1
                newer = "it was written by a newer version, and " * is_newer
                raise InputError(f"{cause}: {newer}this program reads version 1", path)
            self.about = msgspec.json.decode(text, type=About)
        if self.about.flight_rules:
            parse_flight_rules(self.about.flight_rules, f"the flight rules in {path}")
        self.largest_bytes = 0
        for name, saved in self.about.streams.items():
            sizes = [len(one.data) for one in self.messages(name)]
            self.largest_bytes = max(self.largest_bytes, max(sizes, default=0))
            if len(sizes) != saved.messages:
                raise InputError(f"the backup is damaged: messages of {name} are missing", path)

    def messages(self, stream: str) -> Iterator[Message]:
        if stream not in self.about.streams:
            return
        with self._opened(stream) as member:
            while length := member.read(_LENGTH_BYTES):
                data = member.read(min(int.from_bytes(length), _LARGEST_BYTES))
                yield msgspec.msgpack.decode(data, type=Message)

    @contextlib.contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        try:
            with self.path.open("rb") as file:
                if file.read(2) != b"PK":
                    raise KeyError(_ABOUT)
            with zipfile.ZipFile(self.path) as archive, archive.open(name) as member:
                yield member
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}", self.path) from None
        except (
            KeyError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError,
            msgspec.DecodeError,
        ) as error:  # fmt: skip
            cause = f"the backup is damaged or cut short: {error}"
            if isinstance(error, KeyError) and name == _ABOUT:
                cause = (
                    "this is not from `sps backup`; a coverage file is for `sps coverage import`"
                )
            raise InputError(cause, self.path) from None
