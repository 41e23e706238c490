"""Messages as they are written to a stream, and as they are read back."""

from datetime import datetime
from typing import NamedTuple

from nats.aio.msg import Msg

# On a message that a restore wrote: when it was first stored.
RESTORED_HEADER = "Sps-Restored"
TIME_HEADER = "Nats-Time-Stamp"
# On the first part of a large value: the name and the number of its other parts.
PARTS_HEADER = "Sps-Parts"


class Stored(NamedTuple):
    """A value that was read from a stream, with its sequence and its subject."""

    sequence: int
    subject: str
    data: bytes


class Record(NamedTuple):
    """One stored message, with its headers. A large value is several, which `Bus.whole` joins."""

    sequence: int
    subject: str
    data: bytes
    headers: dict[str, str]

    @property
    def time(self) -> datetime:
        return first_stored(self.headers, datetime.fromisoformat(self.headers[TIME_HEADER]))


class Write(NamedTuple):
    """A message to store only if `after` is the sequence of the last one that matches `among`.

    `after=0` means that there is none, and `None` sets no condition. `among` defaults to `subject`.
    `extra` are further headers.
    """

    subject: str
    data: bytes
    after: int | None = 0
    among: str | None = None
    extra: dict[str, str] | None = None

    def headers(self) -> dict[str, str]:
        headers = dict(self.extra or {})
        if self.after is not None:
            headers["Nats-Expected-Last-Subject-Sequence"] = str(self.after)
            if self.among:
                headers["Nats-Expected-Last-Subject-Sequence-Subject"] = self.among
        return headers


def first_stored(headers: dict[str, str] | None, stored: datetime) -> datetime:
    """When a message was first stored, given when this stream stored it."""
    try:
        return min(datetime.fromisoformat((headers or {})[RESTORED_HEADER]), stored)
    except (KeyError, ValueError, TypeError, OverflowError):
        return stored


def sent_at(message: Msg) -> datetime:
    return first_stored(message.headers, message.metadata.timestamp)
