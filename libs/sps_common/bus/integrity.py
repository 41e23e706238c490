"""Finding the messages that a stream has lost.

NATS passes over a message whose checksum fails, and says nothing of a file that is cut short.
"""

import time
from collections import deque
from collections.abc import AsyncIterator
from typing import TypeVar

import msgspec
from msgspec.structs import replace
from nats.js.api import StreamInfo

from sps_common.bus.client import Bus
from sps_common.bus.records import Record, Write
from sps_common.errors import NewerVersionError
from sps_common.messages import subjects
from sps_common.messages.store import Mark, Runs, Settled, StoredRules, joined, without
from sps_common.messages.streams import PERMANENT_STREAMS
from sps_common.messages.work import to_json

T = TypeVar("T")

_NOTES = 5
# A full disk can still have room in a page that is already in use.
_PAGE_BYTES = 4096


async def stream_info(bus: Bus, stream: str) -> StreamInfo:
    return await bus.retry(lambda: bus.js.stream_info(stream), f"open {stream}")


def first_due(info: StreamInfo) -> int:
    """The first sequence that a stream should hold. An operator may have given it limits."""
    config = info.config
    is_limited = any((one or 0) > 0 for one in (config.max_age, config.max_msgs, config.max_bytes))
    return 1 if config.name in PERMANENT_STREAMS and not is_limited else info.state.first_seq or 1


async def readable(bus: Bus, stream: str, first: int, last: int) -> AsyncIterator[Record]:
    """Every message from `first` to `last` that can be read. The leader is asked about each gap."""
    after, ahead = first - 1, deque[Record]()
    while after < last:
        ahead = ahead or deque(await bus.records(">", after, stream))
        is_next = ahead and ahead[0].sequence == after + 1
        record = ahead[0] if is_next else await bus.record(">", after, stream)
        if record is None or record.sequence > last:
            return
        after = record.sequence
        while ahead and ahead[0].sequence <= after:
            ahead.popleft()
        yield record


async def unreadable(bus: Bus, stream: str, first: int, last: int) -> Runs:
    runs, due = [], first
    async for record in readable(bus, stream, first, last):
        if record.sequence > due:
            runs.append((due, record.sequence - 1))
        due = record.sequence + 1
    return joined([*runs, (due, last)])


def holds_unreadable(info: StreamInfo, holes: Runs) -> bool:
    """Whether some of these messages, which cannot be read, are still in the stream's files.

    A server that starts after a crash cuts a file off at the first such message.
    """
    absent = info.state.last_seq - first_due(info) + 1 - info.state.messages
    return sum(last - first + 1 for first, last in holes) > absent


def cut_off(info: StreamInfo, mark: Mark) -> Runs:
    """The sequences that a stream once had at its end. It may have used them again since."""
    stream = info.config.name or ""
    return joined([*mark.lost.get(stream, ()), (info.state.last_seq + 1, mark.last.get(stream, 0))])


def unsettled(stream: str, runs: Runs, settled: Settled) -> Runs:
    return without(runs, settled.missing.get(stream, ()))


async def _last_of(bus: Bus, subject: str, kind: type[T]) -> T:
    stored = await bus.last(subject)
    try:
        return msgspec.json.decode(stored.data, type=kind) if stored else kind()
    except msgspec.ValidationError:
        raise NewerVersionError(f"the message on {subject}") from None


async def read_rules(bus: Bus) -> StoredRules:
    return await _last_of(bus, subjects.LEDGER_RULES, StoredRules)


async def read_settled(bus: Bus) -> Settled:
    return await _last_of(bus, subjects.LEDGER_SETTLED, Settled)


async def write_settled(
    bus: Bus, missing: dict[str, Runs], notes: tuple[str, ...], after_ns: int
) -> Settled:
    settled = Settled(time_ns=later_than(after_ns), missing=missing, notes=notes[-_NOTES:])
    await bus.put(Write(subjects.LEDGER_SETTLED, to_json(settled), None))
    return settled


def later_than(time_ns: int) -> int:
    """Now, unless another machine's clock was ahead."""
    return max(time.time_ns(), time_ns + 1)


async def read_mark(bus: Bus) -> Mark:
    return await _last_of(bus, subjects.MARK, Mark)


async def write_mark(bus: Bus, mark: Mark, over: Mark | None = None) -> bool:
    """Store a mark, unless the one that stands is no longer `over`."""
    stored = await bus.last(subjects.MARK)
    if stored and over and msgspec.json.decode(stored.data, type=Mark) != over:
        return False
    data = to_json(replace(mark, notes=mark.notes[-_NOTES:])).ljust(_PAGE_BYTES)
    return bool(
        await bus.put(Write(subjects.MARK, data, stored.sequence if stored and over else None))
    )


def binding(settled: Settled, *marks: Mark) -> Mark:
    """What these marks say together about the store as it has been since it was last settled."""
    since_ns = max(settled.time_ns, *(one.settled_ns for one in marks))
    valid = [one for one in marks if one.settled_ns == since_ns]
    streams = sorted({name for one in valid for name in one.last})
    lost = {name: joined(r for one in valid for r in one.lost.get(name, ())) for name in streams}
    return Mark(
        settled_ns=since_ns,
        last={name: max(one.last.get(name, 0) for one in valid) for name in streams},
        lost={name: runs for name, runs in lost.items() if runs},
        flags_answered=max((one.flags_answered for one in valid), default=0),
        plan_ids=tuple(sorted({name for one in marks for name in one.plan_ids})),
        notes=tuple(dict.fromkeys(note for one in valid for note in one.notes))[-_NOTES:],
    )
