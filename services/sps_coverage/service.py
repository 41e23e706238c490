"""The coverage service on the bus. It owns the streams, the ledger and each request's outcome."""

import asyncio
import contextlib
from collections.abc import Collection
from functools import partial
from typing import get_args

from sps_common.bus.connection import DamagedStoreError, ReconnectedError, RefusedError
from sps_common.bus.shell import Shell
from sps_common.files.config_file import config_digest
from sps_common.messages import subjects
from sps_common.messages.subjects import Key, Lane
from sps_common.model.config import Config
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_coverage.handlers import glitches
from sps_coverage.handlers.commands import CommandHandler
from sps_coverage.handlers.facts import FactHandler
from sps_coverage.handlers.judge import Judge
from sps_coverage.handlers.readers import watch_readers
from sps_coverage.handlers.requests import Requests
from sps_coverage.handlers.waiting import Waiting
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.store.guard import Guard
from sps_coverage.store.journal import Journal
from sps_coverage.store.rules import Lifts, Rules

# One plan at a time, so each starts from the last and the ground never sees two interleaved.
_AT_ONCE: dict[Lane, int] = {"plan": 1, "dryrun": 4}
_WAITING_BATCH = 20
_QUERIES = 4  # at once, so that reading the whole log holds up no list of plans
_REFRESH_S, _JUDGE_S = 2.0, 1.0


async def start(
    shell: Shell,
    stream_replicas: int = 1,
    abandon_before_unix_s: float = 0,
    rules: Config | None = None,
    lifts: Lifts = None,
    lanes: Collection[Lane] = get_args(Lane),
) -> None:
    """Requests sent before `abandon_before_unix_s` fail instead of resuming.

    Under flight `rules`, a plan or a candidate may not be looser than they are. With none, the
    stored ones hold, unless it `lifts` them. It leaves alone the requests that are not in `lanes`.
    """
    journal, metrics = Journal(shell), CoverageMetrics(shell.metrics.registry)
    guard = Guard(shell, journal, metrics, stream_replicas, rules)
    flight_rules = Rules(journal, rules, lifts)
    judge = Judge(shell, journal, flight_rules, metrics)
    shell.flight_rules = config_digest(rules) if rules else None
    metrics.rules.labels(shell.flight_rules or "none").set(1)
    await guard.open_streams()
    shell.spawn(guard.keep_streams())
    await shell.warm_up(target_list, FLOWN)

    async def refresh(is_first: bool = False) -> None:
        with contextlib.suppress(DamagedStoreError, ReconnectedError, RefusedError):
            async with journal.current() as ledger:
                await shell.compute(metrics.refresh, ledger)
                if is_first:
                    flight_rules.note_start()
            with shell.bus.on_this_connection():
                if journal.sequence:  # an empty store stays so, since a restore may follow
                    await flight_rules.store()
                await journal.checkpoint_if_due()

    async def keep_fresh() -> None:
        while True:
            await asyncio.sleep(_REFRESH_S)
            await refresh()

    async def keep_judging() -> None:
        while True:
            with contextlib.suppress(DamagedStoreError, ReconnectedError, RefusedError):
                await judge.publish_if_due()
            await asyncio.sleep(_JUDGE_S)

    await refresh(is_first=True)
    shell.spawn(guard.keep_checking())
    shell.spawn(keep_fresh())
    if lanes:  # otherwise it serves one command, perhaps without the ephemeris service
        shell.spawn(keep_judging())
        shell.spawn(watch_readers(shell.bus, metrics))
    requests = Requests(shell, journal, metrics, abandon_before_unix_s, flight_rules, guard, judge)
    for lane, at_once in _AT_ONCE.items():
        await shell.consume(
            f"{lane}s",
            Key(lane, "*").request,
            requests.handle,
            workers=at_once * (lane in lanes),
            in_order=at_once == 1,
            refuse=requests.set_aside,
        )
    waiting = Waiting(shell, requests, guard, lanes).handle
    await shell.consume(
        "waiting", subjects.ANY_REQUEST, waiting, workers=int(bool(lanes)), batch=_WAITING_BATCH
    )
    flags = glitches.Glitches(shell.bus, journal, metrics, guard.sound)
    await shell.consume(
        "glitches",
        subjects.GLITCH_FLAGS,
        flags.handle,
        batch=glitches.BATCH,
        refuse=flags.set_aside,
    )
    facts = FactHandler(shell, journal, flight_rules, guard, judge, metrics)
    commands = CommandHandler(shell, journal, flight_rules, guard, facts)
    await shell.answer(subjects.COVERAGE_COMMAND, commands.reply)
    shell.bus.may_be_denied.add(subjects.COVERAGE_QUERY)
    await shell.answer(subjects.COVERAGE_QUERY, commands.reply_to_query, at_once=_QUERIES)
    for kind in subjects.FACT_KINDS:
        shell.bus.may_be_denied.add(subjects.fact(kind))
        await shell.answer(subjects.fact(kind), partial(facts.answer, kind))
