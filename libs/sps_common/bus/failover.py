"""Leaving a node that is cut off from its cluster.

Such a node keeps its clients, and answers their pings and their reads of its own replicas. A client
that only waits for work or for events would see nothing wrong, so every connection asks.
"""

import asyncio
from collections.abc import Callable

import nats
import structlog
from nats.aio.client import Client

from sps_common.bus.retrying import ANSWER_TIMEOUT_S, Failures, words_of

# Only the cluster's leader answers this without an error.
LEADER_PROBE = "$JS.API.INFO"
_PERIOD_S = 1.0
_PATIENCE_S = 12.0  # longer than an election

log = structlog.get_logger()


async def stay_with_majority(
    client: Client, failures: Failures, may_probe: Callable[[], bool]
) -> None:
    """Try the other nodes in turn while calls fail and this one cannot reach a leader."""
    js = client.jetstream(timeout=ANSWER_TIMEOUT_S)

    def is_wanted() -> bool:
        return len(client.servers) > 1 and may_probe() and not client.is_closed

    async def until_answered() -> None:
        with failures.of_call("reach the cluster's leader") as note:
            while is_wanted():
                if node := client.connected_url:
                    try:
                        await js.account_info()
                        return
                    except (nats.errors.Error, OSError) as error:
                        note(error)
                        if failures.longest_s() > _PATIENCE_S and client.connected_url is node:
                            log.warning(
                                "trying another node", left=node.netloc, cause=words_of(error)
                            )
                            await client.force_reconnect()
                await asyncio.sleep(_PERIOD_S)

    while not client.is_closed:
        await until_answered()
        await asyncio.sleep(_PERIOD_S)
