"""The coverage service on the bus. It owns the streams, the ledger and each request's outcome."""

import asyncio
import contextlib

from sps_common.bus.connection import DamagedStoreError, RefusedError
from sps_common.bus.shell import Shell
from sps_common.messages import subjects
from sps_common.messages.subjects import Key
from sps_common.model.config import Config
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_coverage import glitches
from sps_coverage.command_handler import CommandHandler
from sps_coverage.guard import Guard
from sps_coverage.journal import Journal
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.requests import Requests
from sps_coverage.waiting import Waiting

_DRY_RUNS_AT_ONCE = 4
_WAITING_BATCH = 20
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
    journal, metrics = Journal(shell), CoverageMetrics(shell.metrics.registry)
    guard = Guard(shell, journal, metrics, stream_replicas, rules)
    await guard.open_streams()
    shell.spawn(guard.keep_streams())
    await shell.warm_up(target_list, FLOWN)

    async def refresh() -> None:
        with contextlib.suppress(DamagedStoreError, RefusedError):
            async with journal.current() as ledger:
                await shell.compute(metrics.refresh, ledger)
            await journal.checkpoint_if_due()

    async def keep_fresh() -> None:
        while True:
            await asyncio.sleep(_REFRESH_S)
            await refresh()

    await refresh()
    shell.spawn(guard.keep_checking())
    shell.spawn(keep_fresh())
    requests = Requests(shell, journal, metrics, abandon_before_unix_s, rules, guard)
    # One plan at a time, so each starts from the last and the ground never sees two interleaved.
    await shell.consume("plans", Key("plan", "*").request, requests.handle, in_order=True)
    await shell.consume(
        "dryruns", Key("dryrun", "*").request, requests.handle, workers=_DRY_RUNS_AT_ONCE
    )
    waiting = Waiting(shell, requests, guard).handle
    await shell.consume("waiting", subjects.ANY_REQUEST, waiting, batch=_WAITING_BATCH)
    flags = glitches.Glitches(shell.bus, journal, metrics, guard.sound).handle
    await shell.consume("glitches", subjects.GLITCH_FLAGS, flags, batch=glitches.BATCH)
    commands = CommandHandler(shell, journal, rules, guard)
    await shell.answer(subjects.COVERAGE_COMMAND, commands.reply)
    shell.bus.may_be_denied.add(subjects.UPLINK_REPORT)
    await shell.answer(subjects.UPLINK_REPORT, commands.note_uplink)
