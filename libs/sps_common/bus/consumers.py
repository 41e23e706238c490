"""Durable pull consumers: defining one, taking its messages and holding them while working."""

import asyncio
import contextlib
from collections.abc import Iterator

import nats
from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig
from nats.js.client import JetStreamContext

from sps_common.bus.client import Bus

Source = JetStreamContext.PullSubscription

_HEARTBEAT_S = 0.5


def durable(name: str, subject: str, ack_wait_s: float, in_order: bool = False) -> ConsumerConfig:
    """A consumer that gives a message to another process after `ack_wait_s` with no heartbeat."""
    return ConsumerConfig(
        name=name,
        durable_name=name,
        filter_subject=subject,
        ack_policy=AckPolicy.EXPLICIT,
        ack_wait=ack_wait_s,
        max_ack_pending=1 if in_order else -1,
    )


async def next_messages(bus: Bus, source: Source, batch: int = 1) -> list[Msg]:
    """Wait, through any reconnects, for one to `batch` messages."""
    messages: list[Msg] = []
    while not messages:
        bus.check_usable()
        try:
            messages += await source.fetch(1, timeout=1)
            # Asking only for what is there keeps a lone message from waiting for company.
            if more := min(batch - 1, messages[0].metadata.num_pending):
                messages += await source.fetch(more, timeout=0.2)
        except (nats.errors.Error, OSError) as error:
            if not isinstance(error, TimeoutError) or not bus.client.is_connected:
                await asyncio.sleep(0.1)
    return messages


@contextlib.contextmanager
def heartbeats(messages: list[Msg]) -> Iterator[None]:
    """Keep telling the server that these messages are being worked on."""

    async def beat() -> None:
        while True:
            await asyncio.sleep(_HEARTBEAT_S)
            with contextlib.suppress(nats.errors.Error):
                for message in messages:
                    await message.in_progress()

    beating = asyncio.create_task(beat())
    try:
        yield
    finally:
        beating.cancel()
