"""Reading and writing JetStream so that a crash or a retry never loses or doubles a message.

Writes say which message they expect to follow, which holds for ever, where de-duplication by id
holds for minutes. Reads keep their place on the client, so a restarted server has no
consumer to recover. Every call retries until it succeeds, so callers set their own time limits.
"""

import asyncio
import base64
import contextlib
import hashlib
import json
import math
import re
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextvars import ContextVar
from datetime import datetime
from typing import TypeVar

import nats
from nats.aio.client import Client
from nats.js.errors import APIError, NoStreamResponseError

from sps_common.bus.connection import (
    AccessError,
    BusError,
    DamagedStoreError,
    ReconnectedError,
    RefusedError,
    connect,
)
from sps_common.bus.failover import LEADER_PROBE, stay_with_majority
from sps_common.bus.following import POLL_S, new_records, pacer
from sps_common.bus.records import PARTS_HEADER, TIME_HEADER, Record, Stored, Write
from sps_common.bus.retrying import ANSWER_TIMEOUT_S, Failures, log, patience_s, words_of
from sps_common.bus.roll_call import ask_replicas
from sps_common.bus.watchdog import note_progress
from sps_common.bus.wire import read_headers, read_subject
from sps_common.errors import InputError
from sps_common.messages import streams, subjects
from sps_common.messages.commands import Presence

T = TypeVar("T")
Finder = Callable[[str], Awaitable[Stored | None]]

PART_BYTES = 900 * 2**10
MAX_BATCH = 500
_RETRY_S, _FLUSH_S = 0.1, 2
_HEADER_ROOM_BYTES = 8 * 2**10
_NO_MESSAGE = 10037
_WRONG_LAST_SEQUENCE = (10071, 10164)
_UNREADABLE_TRIES = 20

_write_checks = ContextVar[tuple[Callable[[], None], ...]]("write checks", default=())


class TooLargeError(InputError):
    """A message that cannot be sent in parts, and is over the limit on size."""

    def __init__(self, what: str, size: int, limit: int) -> None:
        super().__init__(f"{what} takes {size:,} bytes, over this bus's limit of {limit:,}")


@contextlib.contextmanager
def checking_writes(check: Callable[[], None] | None) -> Iterator[None]:
    """Call `check`, which may raise, before each try at a write by this task or one that it starts.

    It adds to the checks that are in place, and `None` lifts them.
    """
    token = _write_checks.set((*_write_checks.get(), check) if check else ())
    try:
        yield
    finally:
        _write_checks.reset(token)


def raise_if_cancelled() -> None:
    """Python 3.11's `wait_for`, which nats-py uses, can swallow a cancellation."""
    task = asyncio.current_task()
    if task and task.cancelling():
        raise asyncio.CancelledError


class Bus:
    """A connection to NATS, with the calls that read and write its streams."""

    client: Client
    js: nats.js.JetStreamContext
    _failover: asyncio.Task[None]

    def __init__(self) -> None:
        self._denied: str | None = None
        # Subjects that a server set up for an earlier release does not let this user use.
        self.may_be_denied = {LEADER_PROBE}
        self.was_denied: set[str] = set()
        self._trying: dict[str, asyncio.Lock] = {}
        self.failures = Failures()

    @classmethod
    async def connect(cls, urls: str, name: str = "sps") -> "Bus":
        bus = cls()
        bus.client = await connect(urls, name, bus._note_error)
        bus.js = bus.client.jetstream(timeout=ANSWER_TIMEOUT_S)
        failover = stay_with_majority(bus.client, bus.failures, bus.was_denied)
        bus._failover = asyncio.create_task(failover)
        return bus

    async def close(self) -> None:
        self._failover.cancel()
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
        tried = (subject for subject, lock in self._trying.items() if lock.locked())
        expected = (*self.may_be_denied, *tried)
        if denied := {one for one in expected if f'to "{one.lower()}"' in said.lower()}:
            self.was_denied |= denied
            if denied & self.may_be_denied:
                log.warning("the server's users.conf is out of date", cause=said)
        elif 'publish to "_inbox' in said.lower():
            # Leave to reply ends with the connection, or in time. The asker will ask again.
            log.warning("a reply came too late to be sent", cause=said)
        else:
            self._denied = self._denied or said

    async def may_publish(self, subject: str) -> bool:
        """Whether the server lets this user publish there. An empty message must be harmless."""

        async def attempt() -> bool:
            self.was_denied.discard(subject)
            await self.client.publish(subject)
            for _ in range(2):
                await self.client.flush(_FLUSH_S)
            return subject not in self.was_denied

        async with self._trying.setdefault(subject, asyncio.Lock()):
            return await self.retry(attempt)

    def check_usable(self) -> None:
        raise_if_cancelled()
        note_progress()
        if self._denied:
            denied, self._denied = self._denied, None
            raise AccessError(f"the server does not allow this user that: {denied}")
        if self.client.is_closed:
            raise BusError(f"the server closed the connection: {self.client.last_error}")

    @property
    def reconnects(self) -> int:
        return self.client.stats["reconnects"]

    def on_this_connection(self) -> contextlib.AbstractContextManager[None]:
        """Make writes raise `ReconnectedError` after a reconnect, which may be to another store."""
        reconnects = self.reconnects

        def check() -> None:
            if self.reconnects != reconnects:
                raise ReconnectedError("the connection to the server was lost meanwhile")

        return checking_writes(check)

    @property
    def room_bytes(self) -> int:
        """The most that SPS puts in one message, which leaves room for headers."""
        return min(PART_BYTES, self.client.max_payload - _HEADER_ROOM_BYTES)

    async def retry(self, attempt: Callable[[], Awaitable[T]], what: str = "use the bus") -> T:
        """Call `attempt` until the server answers it. Raises `RefusedError` if it never will."""
        said_s, ambiguous_since_s = 0.0, None
        with self.failures.of_call(what) as note:
            while True:
                self.check_usable()
                try:
                    if self.client.is_connected:
                        return await attempt()
                    ambiguous_since_s = None
                except (APIError, NoStreamResponseError, nats.errors.Error, OSError) as error:
                    now_s, limit_s = time.monotonic(), patience_s(error)
                    ambiguous_since_s = (ambiguous_since_s or now_s) if limit_s < math.inf else None
                    if ambiguous_since_s and now_s - ambiguous_since_s >= limit_s:
                        cause = f"the server refused to {what}: {words_of(error)}"
                        raise RefusedError(cause, getattr(error, "err_code", None)) from error
                    if (failing_s := note(error)) > 2 * said_s + 5:
                        said_s = failing_s
                        log.warning(f"still trying to {what}", cause=words_of(error))
                await asyncio.sleep(_RETRY_S)

    async def put(self, write: Write) -> int | None:
        """Store a message. Gives its sequence, or `None` if the condition failed.

        A private stream takes any size, in parts. For any other, this may raise `TooLargeError`.
        After a lost acknowledgement, the message in the way may be this very one.
        """
        data, room = write.data, self.room_bytes
        if not (stream := streams.find(write.subject)) or not stream.is_private:
            self._check_size(write)
        if starts := range(room, len(data), room):
            # The head goes last and names its parts, so that a reader sees all or nothing.
            name = hashlib.sha256(data).hexdigest()[:16]
            for index, at in enumerate(starts):
                await self.put(Write(f"{write.subject}.{name}.{index}", data[at : at + room], None))
            extra = (write.extra or {}) | {PARTS_HEADER: f"{name} {len(starts)}"}
            write = write._replace(data=data[:room], extra=extra)
        return await self.put_as_it_is(write)

    async def put_as_it_is(self, write: Write) -> int | None:
        """Store one message, which may be as large as the server allows."""
        return await self._store(
            write.subject,
            lambda: self.js.publish(write.subject, write.data, headers=write.headers() or None),
        )

    async def put_all(self, writes: Sequence[Write]) -> int | None:
        """Store up to `MAX_BATCH` small messages in one stream, all or none, with one disk sync."""
        for write in writes:
            self._check_size(write)

        async def attempt() -> nats.js.api.PubAck:
            batch_id = secrets.token_hex(8)
            for number, write in enumerate(writes, 1):
                headers = write.headers()
                headers |= {"Nats-Batch-Id": batch_id, "Nats-Batch-Sequence": str(number)}
                if number < len(writes):
                    await self.client.publish(write.subject, write.data, headers=headers)
            headers["Nats-Batch-Commit"] = "1"
            return await self.js.publish(write.subject, write.data, headers=headers)

        first, *others = writes
        return await (self._store(first.subject, attempt) if others else self.put(first))

    def _check_size(self, write: Write) -> None:
        if len(write.data) > self.room_bytes:
            raise TooLargeError(f"the message on {write.subject}", len(write.data), self.room_bytes)

    async def _store(
        self, subject: str, attempt: Callable[[], Awaitable[nats.js.api.PubAck]]
    ) -> int | None:
        stream = streams.stream_or_subject(subject)

        def checked() -> Awaitable[nats.js.api.PubAck]:
            for check in _write_checks.get():
                check()
            return attempt()

        try:
            sequence = (await self.retry(checked, f"write to {stream}")).seq
        except RefusedError as error:
            if error.err_code in _WRONG_LAST_SEQUENCE:
                return None
            self.failures.note_write(stream, str(error))
            raise
        self.failures.note_write(stream, None)
        return sequence

    async def put_once(self, subject: str, data: bytes) -> bytes:
        """Store a message unless the subject has a readable one. Gives the one that stands."""
        tries = 0
        while not await self.put(Write(subject, data, 0 if tries < _UNREADABLE_TRIES else None)):
            if standing := await self.last(subject):
                return standing.data
            tries += 1
            await asyncio.sleep(_RETRY_S)
        return data

    async def record(
        self, subject: str, after: int | None = None, stream: str | None = None
    ) -> Record | None:
        """From the leader, the newest message that matches or else the first after a sequence."""
        name, first = stream or streams.stream_of(subject), None if after is None else after + 1
        query = {"seq": first, "next_by_subj": subject} if first else {"last_by_subj": subject}
        request = f"$JS.API.STREAM.MSG.GET.{name}", json.dumps(query).encode(), ANSWER_TIMEOUT_S
        try:
            reply = await self.retry(lambda: self.js._api_request(*request), f"read {name}")
        except RefusedError as error:
            if error.err_code == _NO_MESSAGE:
                return None
            raise
        raw = reply["message"]
        block, data = (base64.b64decode(raw.get(part, "")) for part in ("hdrs", "data"))
        headers = read_headers(block) | {TIME_HEADER: raw["time"]}
        return Record(raw["seq"], read_subject(raw["subject"].encode()), data, headers)

    async def last(self, subject: str) -> Stored | None:
        """The newest message that matches, from the stream's leader."""
        if (record := await self.record(subject)) is None:
            return None
        data = await self.whole(record.subject, record.data, record.headers)
        return None if data is None else Stored(record.sequence, record.subject, data)

    async def one_by_one(self, subject: str) -> AsyncIterator[Stored]:
        """As `read_all` but slower, for a user that may not read the stream in batches."""
        after = 0
        while record := await self.record(subject, after):
            after = record.sequence
            yield Stored(*record[:3])

    async def last_sequence(self, subject: str) -> int:
        record = await self.record(subject)
        return record.sequence if record else 0

    async def last_time(self, subject: str) -> datetime | None:
        """When the newest message that matches was stored, by the server's clock."""
        record = await self.record(subject)
        return datetime.fromisoformat(record.headers[TIME_HEADER]) if record else None

    async def whole(
        self, subject: str, head: bytes, headers: dict[str, str] | None
    ) -> bytes | None:
        """A message joined to its further parts, or `None` if they are no longer stored."""
        listed = re.fullmatch(r"([0-9a-f]{16}) ([0-9]{1,5})", (headers or {}).get(PARTS_HEADER, ""))
        if not listed or ((stream := streams.find(subject)) and stream.is_from_users):
            return head  # no stream keeps parts of users' messages, whatever their headers say
        pieces = [head]
        for index in range(int(listed[2])):
            part = await self.record(f"{subject}.{listed[1]}.{index}")
            if part is None:
                return None
            pieces.append(part.data)
        return b"".join(pieces)

    async def _joined(self, record: Record) -> Stored:
        if (data := await self.whole(record.subject, record.data, record.headers)) is None:
            raise DamagedStoreError(f"part of a message on {record.subject} is missing")
        return Stored(record.sequence, record.subject, data)

    async def read(self, subject: str, after: int) -> list[Stored]:
        """Some of the next messages that match, in order. A replica may be behind the leader."""
        return [await self._joined(one) for one in await self.records(subject, after)]

    async def records(self, subject: str, after: int, stream: str | None = None) -> list[Record]:
        """As `read`, but as they are stored."""
        name = stream or streams.stream_of(subject)
        return await self.retry(lambda: self._read_batch(name, subject, after), f"read {name}")

    async def _read_batch(self, stream: str, subject: str, after: int) -> list[Record]:
        query = {"seq": after + 1, "next_by_subj": subject, "batch": MAX_BATCH, "max_bytes": 2**22}
        inbox = await self.client.subscribe(self.client.new_inbox())
        messages: list[Record] = []
        try:
            await self.client.publish(
                f"$JS.API.DIRECT.GET.{stream}",
                json.dumps(query).encode(),
                reply=inbox.subject,
            )
            previous = None
            while True:
                message = await inbox.next_msg(ANSWER_TIMEOUT_S)
                headers = message.headers or {}
                if headers.get("Status") in ("204", "404"):
                    return messages
                if headers.get("Status") == "500":
                    raise APIError(500, headers.get("Description"))
                # Each names the one before it, which shows a loss during a reconnect.
                if "Status" in headers or headers["Nats-Last-Sequence"] != (previous or "0"):
                    raise NoStreamResponseError
                previous = headers["Nats-Sequence"]
                messages.append(
                    Record(int(previous), headers["Nats-Subject"], message.data, headers)
                )
        finally:
            with contextlib.suppress(nats.errors.Error):
                await inbox.unsubscribe()

    async def read_all(self, subject: str) -> list[Stored]:
        """Every message that matches and is stored by now."""
        last = await self.last_sequence(subject)
        return [one async for one in self.read_through(subject, 0, last)]

    async def read_through(self, subject: str, after: int, last: int) -> AsyncIterator[Stored]:
        """Every message that matches, at least as far as sequence `last`."""
        while after < last:
            if not (batch := await self.read(subject, after)):
                # That replica may be behind, so ask the leader.
                if not (record := await self.record(subject, after)):
                    stream = streams.stream_of(subject)
                    raise DamagedStoreError(f"message {last} of {stream} cannot be read")
                batch = [await self._joined(record)]
            for stored in batch:
                after = stored.sequence
                yield stored

    async def poll_for(
        self, subject: str, unless: str | None = None, find: Finder | None = None
    ) -> Stored | None:
        """As `wait_for`, for a user that may read a subject but not subscribe to it."""
        pause_s = 0.01
        while not (stored := await (find or self.last)(subject)):
            if unless and await self.last_sequence(unless):
                return None
            await asyncio.sleep(pause_s)
            pause_s = min(1.1 * pause_s, POLL_S)
        return stored

    async def wait_for(
        self, subject: str, unless: str | None = None, find: Finder | None = None
    ) -> Stored | None:
        """The message on `subject` once there is one, or `None` if `unless` gets one first.

        That is the last, or the one that `find` picks.
        """
        async with pacer(self, subject) as pause:
            while not (stored := await (find or self.last)(subject)):
                if unless and await self.last(unless):
                    return None
                await pause()
            return stored

    @contextlib.asynccontextmanager
    async def follow(self, subject: str, after: int = 0) -> AsyncIterator[AsyncIterator[Stored]]:
        """Each message that matches, once and in order, for as long as the caller reads.

        If the stream is recreated or restored, it goes on with the messages that are new to it.
        """
        async with pacer(self, subject) as pause:
            records = new_records(self, subject, after, pause)
            yield (await self._joined(one) async for one in records)

    async def put_file(self, data: bytes) -> str:
        """Store a file under its digest."""
        digest = hashlib.sha256(data).hexdigest()
        await self.put(Write(subjects.file(digest), data, None))
        return digest

    async def file(self, digest: str) -> bytes | None:
        """The file with a digest, unless it has expired or a user has written over it."""
        stored = await self.last(subjects.file(digest))
        return stored.data if stored and hashlib.sha256(stored.data).hexdigest() == digest else None

    async def get_file(self, digest: str) -> bytes:
        if (data := await self.file(digest)) is None:
            raise InputError(f"no file with SHA-256 {digest} is stored on the bus")
        return data

    async def ping(self, service: subjects.ServiceName) -> Presence | None:
        """One replica's answer, a ready one's if any is, or `None` if none answers."""
        replicas = (await ask_replicas(self, service)).replicas
        return max(replicas, key=lambda one: one.ready, default=None)

    async def roll_call(
        self, services: Sequence[subjects.ServiceName] = subjects.SERVICES
    ) -> dict[subjects.ServiceName, Presence | None]:
        answers = await asyncio.gather(*map(self.ping, services))
        return dict(zip(services, answers, strict=True))
