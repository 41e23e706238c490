"""Reading and writing JetStream so that a crash or a retry never loses or doubles a message.

Writes say which message they expect to follow, which holds for ever, where de-duplication by id
holds for minutes. Reads keep their place on the client, so a restarted server has no
consumer to recover. Every call retries until it succeeds, so callers set their own time limits.
"""

import asyncio
import contextlib
import hashlib
import json
import re
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from datetime import datetime
from typing import NamedTuple, TypeVar

import msgspec
import nats
import structlog
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.api import RawStreamMsg
from nats.js.errors import APIError, NoStreamResponseError

from sps_common.bus.connection import AccessError, BusError, connect
from sps_common.errors import InputError
from sps_common.messages import subjects
from sps_common.messages.commands import Presence

T = TypeVar("T")

PART_BYTES = 900 * 2**10
MAX_BATCH = 500
ANSWER_TIMEOUT_S = 2.0
_RETRY_S = 0.1
_POLL_S = 0.5
_PARTS_HEADER = "Sps-Parts"
_NO_MESSAGE = 10037
_WRONG_LAST_SEQUENCE = (10071, 10164)
# No such consumer or stream yet; a batch that lost messages in a reconnect.
_PASSING_ERRORS = (10014, 10059, 10176)

log = structlog.get_logger()


class Stored(NamedTuple):
    sequence: int
    subject: str
    data: bytes


class Write(NamedTuple):
    """A message to store only if `after` is the sequence of the last one that matches `among`.

    `after=0` means that there is none, and `None` sets no condition. `among` defaults to `subject`.
    """

    subject: str
    data: bytes
    after: int | None = 0
    among: str | None = None

    def headers(self) -> dict[str, str]:
        if self.after is None:
            return {}
        headers = {"Nats-Expected-Last-Subject-Sequence": str(self.after)}
        if self.among:
            headers["Nats-Expected-Last-Subject-Sequence-Subject"] = self.among
        return headers


def raise_if_cancelled() -> None:
    """Python 3.11's `wait_for`, which nats-py uses, can swallow a cancellation."""
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError


class Bus:
    client: Client
    js: nats.js.JetStreamContext

    def __init__(self) -> None:
        self._denied: str | None = None
        # Subjects that a server set up for an earlier release does not let this user hear.
        self.may_be_denied: set[str] = set()

    @classmethod
    async def connect(cls, urls: str, name: str = "sps") -> "Bus":
        bus = cls()
        bus.client = await connect(urls, name, bus._note_error)
        bus.js = bus.client.jetstream(timeout=ANSWER_TIMEOUT_S)
        return bus

    async def close(self) -> None:
        with contextlib.suppress(OSError, nats.errors.Error):
            await self.client.close()

    async def __aenter__(self) -> "Bus":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _note_error(self, error: Exception) -> None:
        said = str(error).removeprefix("nats: ")
        if "permissions violation" not in said.lower():
            return
        if any(f'subscription to "{subject}"' in said.lower() for subject in self.may_be_denied):
            log.warning("the server's users.conf is out of date", cause=said)
        else:
            self._denied = self._denied or said

    def check_usable(self) -> None:
        raise_if_cancelled()
        if self._denied:
            denied, self._denied = self._denied, None
            raise AccessError(f"the server does not allow this user that: {denied}")
        if self.client.is_closed:
            raise BusError(f"the server closed the connection: {self.client.last_error}")

    async def retry(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Call `attempt` until the server answers it."""
        failures = 0
        while True:
            self.check_usable()
            try:
                if self.client.is_connected:
                    return await attempt()
            except (APIError, NoStreamResponseError, nats.errors.Error, OSError) as error:
                if not _is_passing(error):
                    raise
                failures += 1
                if failures % 50 == 0:
                    log.warning("still waiting for the bus", cause=repr(error))
            await asyncio.sleep(_RETRY_S)

    async def put(self, write: Write) -> int | None:
        """Store a message of any size. Gives its sequence, or `None` if the condition failed.

        After a lost acknowledgement, the message in the way may be this very one.
        """
        headers = write.headers()
        head, *parts = [
            write.data[at : at + PART_BYTES] for at in range(0, len(write.data) or 1, PART_BYTES)
        ]
        if parts:
            # The head goes last and names its parts, so that a reader sees all or nothing.
            name = hashlib.sha256(write.data).hexdigest()[:16]
            headers[_PARTS_HEADER] = f"{name} {len(parts)}"
            for index, part in enumerate(parts):
                await self.put(Write(f"{write.subject}.{name}.{index}", part, None))
        return await self._store(
            lambda: self.js.publish(write.subject, head, headers=dict(headers) or None)
        )

    async def put_all(self, writes: Sequence[Write]) -> int | None:
        """Store up to `MAX_BATCH` small messages in one stream, all or none, with one disk sync."""

        async def attempt() -> nats.js.api.PubAck:
            batch_id = secrets.token_hex(8)
            for number, write in enumerate(writes, 1):
                headers = write.headers()
                headers |= {"Nats-Batch-Id": batch_id, "Nats-Batch-Sequence": str(number)}
                if number < len(writes):
                    await self.client.publish(write.subject, write.data, headers=headers)
            headers["Nats-Batch-Commit"] = "1"
            return await self.js.publish(write.subject, write.data, headers=headers)

        return await (self._store(attempt) if len(writes) > 1 else self.put(writes[0]))

    async def _store(self, attempt: Callable[[], Awaitable[nats.js.api.PubAck]]) -> int | None:
        try:
            return (await self.retry(attempt)).seq
        except APIError as error:
            if error.err_code in _WRONG_LAST_SEQUENCE:
                return None
            raise BusError(f"the server refused a message: {error.description}") from None

    async def put_once(self, subject: str, data: bytes) -> bytes:
        """Store a message unless the subject has one already. Gives the one that stands."""
        while not await self.put(Write(subject, data)):
            if standing := await self.last(subject):
                return standing.data
            await asyncio.sleep(_RETRY_S)
        return data

    async def _last_raw(self, subject: str, after: int | None = None) -> RawStreamMsg | None:
        """The newest message that matches or, given a sequence, the first one after it."""
        stream, first = subjects.stream_of(subject), None if after is None else after + 1
        try:
            return await self.retry(
                lambda: self.js.get_msg(stream, first, subject, next=first is not None)
            )
        except APIError as error:
            if error.err_code == _NO_MESSAGE:
                return None
            raise

    async def last(self, subject: str) -> Stored | None:
        """The newest message that matches, from the stream's leader."""
        if (raw := await self._last_raw(subject)) is None:
            return None
        assert raw.seq
        assert raw.subject
        data = await self.whole(raw.subject, raw.data or b"", raw.headers)
        return None if data is None else Stored(raw.seq, raw.subject, data)

    async def one_by_one(self, subject: str) -> AsyncIterator[Stored]:
        """As `read_all` but slower, for a user that may not read the stream in batches."""
        after = 0
        while (raw := await self._last_raw(subject, after)) and raw.seq and raw.subject:
            after = raw.seq
            yield Stored(raw.seq, raw.subject, raw.data or b"")

    async def last_sequence(self, subject: str) -> int:
        raw = await self._last_raw(subject)
        return raw.seq or 0 if raw else 0

    async def last_time(self, subject: str) -> datetime | None:
        """When the newest message that matches was stored, by the server's clock."""
        raw = await self._last_raw(subject)
        return raw.time if raw else None

    async def whole(
        self, subject: str, head: bytes, headers: dict[str, str] | None
    ) -> bytes | None:
        """A message joined to its further parts, or `None` if they are no longer stored."""
        listed = re.fullmatch(r"(\w{16}) (\d{1,3})", (headers or {}).get(_PARTS_HEADER, ""))
        pieces = [head]
        for index in range(int(listed[2]) if listed else 0):
            assert listed
            part = await self.last(f"{subject}.{listed[1]}.{index}")
            if part is None:
                return None
            pieces.append(part.data)
        return b"".join(pieces)

    async def read(self, subject: str, after: int) -> list[Stored]:
        """Some of the next messages that match, in order. A replica may be behind the leader."""
        found = []
        for message in await self.retry(lambda: self._read_batch(subject, after)):
            headers = message.headers or {}
            data = await self.whole(headers["Nats-Subject"], message.data, headers)
            if data is None:
                raise BusError(f"part of a message on {headers['Nats-Subject']} is missing")
            found.append(Stored(int(headers["Nats-Sequence"]), headers["Nats-Subject"], data))
        return found

    async def _read_batch(self, subject: str, after: int) -> list[Msg]:
        query = {"seq": after + 1, "next_by_subj": subject, "batch": MAX_BATCH, "max_bytes": 2**22}
        inbox = await self.client.subscribe(self.client.new_inbox())
        messages: list[Msg] = []
        try:
            await self.client.publish(
                f"$JS.API.DIRECT.GET.{subjects.stream_of(subject)}",
                json.dumps(query).encode(),
                reply=inbox.subject,
            )
            previous = None
            while True:
                message = await inbox.next_msg(ANSWER_TIMEOUT_S)
                headers = message.headers or {}
                if headers.get("Status") in ("204", "404"):
                    return messages
                # Each names the one before it, which shows a loss during a reconnect.
                if "Status" in headers or headers["Nats-Last-Sequence"] != (previous or "0"):
                    raise NoStreamResponseError
                previous = headers["Nats-Sequence"]
                messages.append(message)
        finally:
            with contextlib.suppress(nats.errors.Error):
                await inbox.unsubscribe()

    async def read_all(self, subject: str) -> list[Stored]:
        """Every message that matches and is stored by now."""
        return [
            one async for one in self.read_through(subject, 0, await self.last_sequence(subject))
        ]

    async def read_through(self, subject: str, after: int, last: int) -> AsyncIterator[Stored]:
        """Every message that matches, at least as far as sequence `last`."""
        while after < last:
            batch = await self.read(subject, after)
            if not batch:
                await asyncio.sleep(_RETRY_S)
            for stored in batch:
                after = stored.sequence
                yield stored

    @contextlib.asynccontextmanager
    async def _pacer(self, subject: str) -> AsyncIterator[Callable[[], Awaitable[None]]]:
        """A pause between polls that ends as soon as something is published on `subject`."""
        heard = asyncio.Event()
        pause_s = 0.016

        async def hear(_: Msg) -> None:
            heard.set()

        async def pause() -> None:
            nonlocal pause_s
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await heard.wait()
            # A message is heard before it is stored, so look again soon.
            pause_s = 0.004 if heard.is_set() else min(2 * pause_s, _POLL_S)
            heard.clear()

        subscription = await self.retry(lambda: self.client.subscribe(subject, cb=hear))
        try:
            yield pause
        finally:
            with contextlib.suppress(nats.errors.Error):
                await subscription.unsubscribe()

    async def poll_for(self, subject: str, unless: str | None = None) -> Stored | None:
        """As `wait_for`, for a user that may read a subject but not subscribe to it."""
        pause_s = 0.01
        while not (stored := await self.last(subject)):
            if unless and await self.last_sequence(unless):
                return None
            await asyncio.sleep(pause_s)
            pause_s = min(1.1 * pause_s, _POLL_S)
        return stored

    async def wait_for(self, subject: str, unless: str | None = None) -> Stored | None:
        """The message on `subject` once there is one, or `None` if `unless` gets one first."""
        async with self._pacer(subject) as pause:
            while not (stored := await self.last(subject)):
                if unless and await self.last(unless):
                    return None
                await pause()
            return stored

    @contextlib.asynccontextmanager
    async def follow(self, subject: str, after: int = 0) -> AsyncIterator[AsyncIterator[Stored]]:
        """Each message that matches, once and in order, for as long as the caller reads."""

        async def messages(after: int) -> AsyncIterator[Stored]:
            while True:
                batch = await self.read(subject, after)
                for stored in batch:
                    after = stored.sequence
                    yield stored
                if not batch:
                    await pause()

        async with self._pacer(subject) as pause:
            yield messages(after)

    async def put_file(self, data: bytes) -> str:
        """Store a file under its digest."""
        digest = hashlib.sha256(data).hexdigest()
        await self.put(Write(subjects.file(digest), data, None))
        return digest

    async def get_file(self, digest: str) -> bytes:
        stored = await self.last(subjects.file(digest))
        if stored is None or hashlib.sha256(stored.data).hexdigest() != digest:
            raise InputError(f"no file with SHA-256 {digest} is stored on the bus")
        return stored.data

    async def ping(self, service: subjects.ServiceName) -> Presence | None:
        """One replica's answer, or `None` if the service is not running."""
        try:
            reply = await self.client.request(subjects.ping(service), timeout=ANSWER_TIMEOUT_S)
        except nats.errors.Error:
            self.check_usable()
            return None
        return msgspec.json.decode(reply.data, type=Presence)

    async def roll_call(
        self, services: Sequence[subjects.ServiceName] = subjects.SERVICES
    ) -> dict[subjects.ServiceName, Presence | None]:
        answers = await asyncio.gather(*map(self.ping, services))
        return dict(zip(services, answers, strict=True))


def describe_absent(roll: dict[subjects.ServiceName, Presence | None]) -> str:
    """A phrase that names the services of a roll call that are not ready."""
    absent = [
        f"the {name} service is {'still starting' if presence else 'not running'}"
        for name, presence in roll.items()
        if not (presence and presence.ready)
    ]
    return ", ".join(absent) or "the services are running"


def _is_passing(error: Exception) -> bool:
    if isinstance(error, APIError):
        refused_for_good = error.err_code == 10077 and "maximum" in (error.description or "")
        busy = error.code in (None, 429, 500, 503) and not refused_for_good
        return busy or error.err_code in _PASSING_ERRORS
    return not isinstance(error, nats.errors.MaxPayloadError | nats.errors.BadSubjectError)
