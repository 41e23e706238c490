"""Following a stream as it grows, also when it is recreated or restored."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from datetime import datetime
from typing import TYPE_CHECKING

import nats
from nats.aio.msg import Msg

from sps_common.bus.records import Record
from sps_common.bus.retrying import log
from sps_common.messages import streams

if TYPE_CHECKING:
    from sps_common.bus.client import Bus

Pause = Callable[[], Awaitable[None]]

POLL_S = 0.5


class Place:
    """A reader's place in a stream.

    Sequences start again in a new stream, so messages are known by their content as well. Each has
    a mark that covers it and all that came before it for the same request.
    """

    def __init__(self, start: Record | None) -> None:
        self.last = start
        self._since: datetime | None = start.time if start else None
        self._is_rereading = False
        self._marks: dict[str, int] = {}
        self._seen: set[int] = set()

    def is_at(self, found: Record | None) -> bool:
        """Whether this is still the message that was read last."""
        return self.last is None or (found is not None and found[:3] == self.last[:3])

    def restart(self) -> None:
        self.last, self._is_rereading = None, True
        self._marks.clear()

    def advance(self, record: Record) -> bool:
        """Move on to a message, and say whether it is new to the reader."""
        self.last = record
        if self._is_rereading and self._since and record.time <= self._since:
            return False
        request = record.subject.rpartition(".")[0]
        mark = hash((self._marks.get(request), record.subject, record.data))
        self._marks[request] = mark
        is_new = mark not in self._seen
        self._seen.add(mark)
        return is_new


@contextlib.asynccontextmanager
async def pacer(bus: "Bus", subject: str) -> AsyncIterator[Pause]:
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
        pause_s = 0.004 if heard.is_set() else min(2 * pause_s, POLL_S)
        heard.clear()

    subscription = await bus.retry(lambda: bus.client.subscribe(subject, cb=hear))
    try:
        yield pause
    finally:
        with contextlib.suppress(nats.errors.Error):
            await subscription.unsubscribe()


async def new_records(bus: "Bus", subject: str, after: int, pause: Pause) -> AsyncIterator[Record]:
    """Each record that matches and follows sequence `after`, once and in order, without end."""
    start = await bus.record(">", after - 1, streams.stream_of(subject)) if after else None
    place = Place(start if start and start.sequence == after else None)
    while True:
        batch = await _read_on(bus, subject, place)
        for record in batch:
            if place.advance(record):
                yield record
        if not batch:
            await pause()


async def _read_on(bus: "Bus", subject: str, place: Place) -> list[Record]:
    """The messages after a reader's last, which is read again to see that it is still there."""
    if last := place.last:
        batch = await bus.records(subject, last.sequence - 1)
        if batch and place.is_at(batch[0]):
            return batch[1:]
        if place.is_at(await bus.record(last.subject, last.sequence - 1)):
            return [one for one in batch if one.sequence > last.sequence]
        log.warning("the stream is not the one that was being read; reading it afresh")
        place.restart()
    return await bus.records(subject, 0)
