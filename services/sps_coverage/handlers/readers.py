"""Watches how far the ground system has read the plan stream."""

import asyncio
import contextlib

import nats

from sps_common.bus.client import Bus
from sps_common.messages import streams
from sps_coverage.metrics import CoverageMetrics

_LIST = f"$JS.API.CONSUMER.LIST.{streams.PLANS}"
_PERIOD_S, _DENIED_S = 3.0, 300.0  # the server logs each denial


async def watch_readers(bus: Bus, metrics: CoverageMetrics) -> None:
    """Only a durable consumer outlasts its reader, so no other can show that one has stopped."""
    while True:
        may_list = await bus.may_publish(_LIST)
        with contextlib.suppress(nats.errors.Error, OSError):
            metrics.unread = {
                one.name: (one.num_pending or 0) + (one.num_ack_pending or 0)
                for one in (await bus.js.consumers_info(streams.PLANS) if may_list else ())
                if one.config.durable_name
            }
        await asyncio.sleep(_PERIOD_S if may_list else _DENIED_S)
