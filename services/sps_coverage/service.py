"""The coverage service on the bus. It owns the streams, the ledger and each request's outcome."""

import asyncio

from sps_common.bus.shell import Shell
from sps_common.bus.streams import create_streams
from sps_common.messages import subjects
from sps_common.messages.subjects import Key
from sps_common.model.config import Config
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_coverage import glitches
from sps_coverage.command_handler import CommandHandler
from sps_coverage.journal import Journal
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.requests import Requests

_DRY_RUNS_AT_ONCE = 4
_REFRESH_S = 2.0


async def start(
    shell: Shell,
    stream_replicas: int = 1,
    abandon_before_unix_s: float = 0,
    rules: Config | None = None,
) -> None:
    """Requests sent before `abandon_before_unix_s` fail instead of resuming.

    Under flight `rules`, a plan or a candidate may not be looser than they are.
    """
    await create_streams(shell.bus, stream_replicas)
    await shell.warm_up(target_list, FLOWN)
    journal, metrics = Journal(shell), CoverageMetrics(shell.metrics.registry)

    async def refresh() -> None:
        await journal.checkpoint_if_due()
        async with journal.current() as ledger:
            await shell.compute(metrics.refresh, ledger)

    async def keep_fresh() -> None:
        while True:
            await asyncio.sleep(_REFRESH_S)
            await refresh()

    async def keep_streams() -> None:
        """A server may come back with an empty store."""
        seen = 0
        while True:
            await asyncio.sleep(_REFRESH_S / 4)
            if seen != (seen := shell.bus.client.stats["reconnects"]):
                await create_streams(shell.bus, stream_replicas)

    shell.spawn(keep_streams())
    await refresh()
    shell.spawn(keep_fresh())
    requests = Requests(shell, journal, metrics, abandon_before_unix_s, rules).handle
    # One plan at a time, so each starts from the last and the ground never sees two interleaved.
    await shell.consume("plans", Key("plan", "*").request, requests, in_order=True)
    await shell.consume("dryruns", Key("dryrun", "*").request, requests, workers=_DRY_RUNS_AT_ONCE)
    flags = glitches.Glitches(shell.bus, journal, metrics).handle
    await shell.consume("glitches", subjects.GLITCH_FLAGS, flags, batch=glitches.BATCH)
    commands = CommandHandler(shell, journal, rules)
    await shell.answer(subjects.COVERAGE_COMMAND, commands.reply)
    shell.bus.may_be_denied.add(subjects.UPLINK_REPORT)
    await shell.answer(subjects.UPLINK_REPORT, commands.note_uplink)
