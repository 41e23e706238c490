"""Sending glitch flags in messages that fit, and getting each one's answer."""

import asyncio
import contextlib
from collections.abc import Iterator, Sequence

import msgspec

from sps_app.client.waiting import ABSENT_S, Waiter
from sps_common.bus.client import PART_BYTES, Bus
from sps_common.bus.integrity import stream_info
from sps_common.bus.records import Write
from sps_common.messages import streams, subjects
from sps_common.messages.events import GlitchAnswer
from sps_common.messages.work import to_json
from sps_common.model.names import MAX_ID_LENGTH

# Streams made by release 0.1 take 512 KiB. A report adds up to 200 bytes to each id.
_FLAGS_BYTES, _BYTES_AN_ID = 500_000, 200
# For the other fields of a message. Its answer then fits one message too.
_FRAME_BYTES = 4096
_STORE_CHECK_S = 2.0


def id_batches(obs_ids: Sequence[str], room_bytes: int = PART_BYTES) -> Iterator[tuple[str, ...]]:
    """Ids that fit one message. One that is too long to be valid is cut, and stays too long."""
    batch, size = list[str](), 0
    for one in (one[: MAX_ID_LENGTH + 1] for one in obs_ids):
        cost = len(to_json(one)) + _BYTES_AN_ID
        if size + cost > min(_FLAGS_BYTES, room_bytes - _FRAME_BYTES):
            yield tuple(batch)
            batch, size = [], 0
        batch.append(one)
        size += cost
    if batch:
        yield tuple(batch)


async def send_batch(waiter: Waiter, message: object, timeout_s: float) -> GlitchAnswer:
    """Flags are harmless twice, so they are sent again if the store may have lost them."""
    bus, note = waiter.bus, "; the flags are queued, not lost"
    while True:
        async with waiter.time_limit(ABSENT_S, ["coverage"]):
            store = await _store_identity(bus)
            earlier = await bus.last_sequence(f"{subjects.GLITCH_ANSWER}.*")
            sequence = await bus.put(Write(subjects.GLITCH_FLAGS, to_json(message), None))
        async with (
            waiter.time_limit(timeout_s, ["coverage"], note),
            waiter.unless_stalled(["coverage"], note),
        ):
            while True:
                stored = None
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_STORE_CHECK_S):
                        stored = await bus.wait_for(f"{subjects.GLITCH_ANSWER}.{sequence}")
                if await _store_identity(bus) != store:
                    break
                if stored and stored.sequence > earlier:
                    return msgspec.json.decode(stored.data, type=GlitchAnswer)
                await asyncio.sleep(0.1)


async def _store_identity(bus: Bus) -> object:
    return (await stream_info(bus, streams.ANSWERS)).created, bus.reconnects
