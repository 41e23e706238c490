"""Leaving a node that is cut off from its cluster.

Such a node keeps its clients, and answers their pings and their reads of its own replicas. A client
that only waits for work or for events would see nothing wrong, so every connection asks.
"""

import asyncio

import nats
from nats.aio.client import Client

from sps_common.bus.retrying import ANSWER_TIMEOUT_S, Failures, log, words_of

# Only the cluster's leader answers this without an error.
LEADER_PROBE = "$JS.API.INFO"
_PERIOD_S = 1.0
_DENIED_PERIOD_S = 60.0  # the server may be given a new users.conf while it runs
_PATIENCE_S = 12.0  # longer than an election


async def stay_with_majority(client: Client, failures: Failures, denied: set[str]) -> None:
    """Run until the client is closed. `denied` gains the subjects that the server refuses it."""
    while not client.is_closed:
        if len(client.servers) > 1:
            await _reach_leader(client, failures, denied)
        await asyncio.sleep(_DENIED_PERIOD_S if LEADER_PROBE in denied else _PERIOD_S)
        denied.discard(LEADER_PROBE)


async def _reach_leader(client: Client, failures: Failures, denied: set[str]) -> None:
    """Ask until a leader answers. Once any call has failed for long, ask each node in turn."""
    js = client.jetstream(timeout=ANSWER_TIMEOUT_S)
    with failures.of_call("reach the cluster's leader") as note:
        while not client.is_closed:
            if node := client.connected_url:
                try:
                    await js.account_info()
                    return
                except (nats.errors.Error, OSError) as error:
                    if LEADER_PROBE in denied:
                        return
                    note(error)
                    if failures.longest_s() > _PATIENCE_S and client.connected_url is node:
                        log.warning("trying another node", left=node.netloc, cause=words_of(error))
                        await client.force_reconnect()
            await asyncio.sleep(_PERIOD_S)
