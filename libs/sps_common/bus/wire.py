"""Checks the subject, headers and size of every message, as it is read or sent.

The server stores whatever a user sends. Left to itself, nats-py takes a user's `Status` header for
the server's word, and stops reading at a subject or a header block that it cannot parse.
"""

import hashlib
import re
from typing import Any
from urllib.parse import quote

from nats.aio.client import Client
from nats.errors import MaxPayloadError
from nats.protocol.parser import Parser

# A subject must fit a line of 4,096 bytes, beside a reply subject, to be published again.
_LONGEST_SUBJECT_BYTES = 3000
_PLAIN_SUBJECT = re.compile(rb"[!-)+-=?-~]{0,%d}" % _LONGEST_SUBJECT_BYTES)
_STATUS_LINE = re.compile(rb"NATS/1\.0 (\d{3}) ?(.*)")
_HEADER_NAME = re.compile(rb"[\w-]+")
# nats-py acts on these, so only the server may give them.
_SERVER_ONLY = (b"Status", b"Description", b"Nats-Pin-Id")
_END = b"\r\n"


def read_subject(raw: bytes) -> str:
    r"""A subject that is safe to print and to publish on. What is not is percent-encoded.

    A byte that is not UTF-8 becomes U+FFFD, as it does in the server's JSON. A space is how
    the server gives a carriage return in a header.

    >>> read_subject(b"plan.caf\xe9.caf\xc3\xa9\x00.*")
    'plan.caf�.café%00.%2A'
    >>> read_subject(b"plan.a b")
    'plan.a%0Db'
    """
    if _PLAIN_SUBJECT.fullmatch(raw):
        return raw.decode()
    text = re.sub("[\udc80-\udcff]", "\ufffd", raw.decode(errors="surrogateescape"))
    text = "".join(one if one.isprintable() else quote(one) for one in text.replace(" ", "\r"))
    text = ".".join(quote(one) if one in ("*", ">") else one for one in text.split("."))
    if len(data := text.encode()) > _LONGEST_SUBJECT_BYTES:
        start = data[: _LONGEST_SUBJECT_BYTES - 16].decode(errors="ignore")
        return start + hashlib.sha256(data).hexdigest()[:16]
    return text


def read_headers(block: bytes, is_stored: bool = True) -> dict[str, str]:
    r"""The lines of a header block that are headers. A stored message has no status.

    Of two lines with one name the later counts, since the server adds its own last.

    >>> read_headers(b"NATS/1.0\r\nStatus: 404\r\njunk\r\nA: 1\r\nA: 2\r\n\r\n")
    {'A': '2'}
    """
    headers, lines = {}, block.split(_END)
    for line in lines:
        name, colon, value = line.partition(b":")
        if name == b"Nats-Subject":
            headers["Nats-Subject"] = read_subject(value.strip(b" "))
        elif colon and name not in _SERVER_ONLY and _HEADER_NAME.fullmatch(name):
            headers[name.decode()] = value.strip().decode(errors="replace")
    if not is_stored and "Nats-Sequence" not in headers and (m := _STATUS_LINE.match(lines[0])):
        headers |= {"Status": m[1].decode(), "Description": m[2].decode(errors="replace")}
    return headers


def size_on_wire(data: bytes, headers: dict[str, str] | None) -> int:
    """The size that the server holds against `max_payload`, which counts the headers."""
    if headers is None:
        return len(data)
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return len(data) + len(f"NATS/1.0\r\n{lines}\r\n".encode())


class _MessageParser(Parser):
    """Reads messages itself, and leaves the server's other lines to nats-py."""

    def reset(self) -> None:
        super().reset()
        self._unread = bytearray()

    async def parse(self, data: bytes = b"") -> None:
        self._unread += data
        while (end := self._unread.find(_END)) >= 0:
            line, start = bytes(self._unread[:end]), end + len(_END)
            if not line.startswith((b"MSG ", b"HMSG ")):
                del self._unread[:start]
                await super().parse(line + _END)
                continue
            kind, subject, sid, *rest = filter(None, line.split(b" "))
            stop = start + int(rest.pop())
            middle = start + (int(rest.pop()) if kind == b"HMSG" else 0)
            if len(self._unread) < stop + len(_END):
                return
            block, payload = bytes(self._unread[start:middle]), bytes(self._unread[middle:stop])
            del self._unread[: stop + len(_END)]
            reply = read_subject(rest[0]).encode() if rest else b""
            headers = read_headers(block, reply.startswith(b"$JS.ACK")) if block else None
            await self.nc._process_msg(
                int(sid), read_subject(subject).encode(), reply, payload, headers
            )


class CheckedClient(Client):
    """A client that no message can stop or mislead, and that sends none over the server's limit."""

    def __init__(self) -> None:
        super().__init__()
        self._ps = _MessageParser(self)

    async def _process_headers(self, headers: dict[str, str] | None) -> dict[str, str] | None:
        return headers or None

    async def _send_publish(
        self,
        subject: str,
        reply: str,
        payload: bytes,
        payload_size: int,
        headers: dict[str, Any] | None,
    ) -> None:
        # nats-py leaves the headers out of its own check, and the server then hangs up.
        if size_on_wire(payload, headers) > self.max_payload:
            raise MaxPayloadError
        await super()._send_publish(subject, reply, payload, payload_size, headers)
