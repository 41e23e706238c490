"""Autoplan as a process that stays: a round after each change, its log and its metrics."""

import asyncio
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import product
from typing import NoReturn

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge

from sps_app.autoplan.needs import KINDS, Settings
from sps_app.autoplan.rounds import Outcome, one_round
from sps_app.client.core import Client
from sps_app.stack.event_loop import run_daemon
from sps_common.astro.timescale import from_datetime
from sps_common.bus.client import Bus
from sps_common.bus.connection import AccessError, BusError
from sps_common.bus.telemetry import serve_on_free_port
from sps_common.errors import InputError, SpsError
from sps_common.messages import subjects

_LOOK_S, _ROUND_S, _RETRY_S = 0.2, 30.0, 3.0
# Facts come in bursts, so a round waits for a quiet spell, though not for ever.
_QUIET_S, _BURST_S = 1.0, 15.0

log = structlog.get_logger()


def clock_from(start_s: float | None, is_running: bool = True) -> Callable[[], float]:
    """The real clock, or one that is set to `start_s` now."""
    if start_s is None:
        return lambda: from_datetime(datetime.now(UTC))
    began_s = time.monotonic()
    return lambda: start_s + (time.monotonic() - began_s) * is_running


class Reporter:
    """The log and the metrics of autoplan. It logs an outcome only when that is news."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self._said = set[object]()
        self._stuck = Gauge(
            "sps_autoplan_stuck", "1 while it can make no safe plan", ["kind"], registry=registry
        )
        self._done = Counter(
            "sps_autoplan_candidates", "Candidates seen to", ["kind", "action"], registry=registry
        )
        self._time = Gauge(
            "sps_autoplan_round_time_seconds", "When its last round ended", registry=registry
        )
        for kind, action in product(KINDS, ("held", "released")):
            self._done.labels(kind, action)
        self.note_round(())
        self.trouble: str | None = "it has not finished a round yet"

    def note_round(self, outcomes: Sequence[Outcome]) -> None:
        said = {
            (one.kind, one.reason if one.action == "stuck" else one.request_id, one.action): one
            for one in outcomes
            if one.action != "ready"
        }
        for one in (one for key, one in said.items() if key not in self._said):
            fields = {"kind": one.kind, "reason": one.reason, "note": one.note or None}
            if one.action == "stuck":
                log.error("cannot make a safe plan", **fields)
            else:
                log.info(one.action, request_id=one.request_id, plan_id=one.plan_id, **fields)
                self._done.labels(one.kind, one.action).inc()
        for kind in KINDS:
            self._stuck.labels(kind).set(
                any(o.kind == kind and o.action == "stuck" for o in outcomes)
            )
        self._said, self.trouble, self._is_waiting = set(said), None, False
        self._time.set_to_current_time()

    def note_trouble(self, error: SpsError) -> None:
        if not self._is_waiting:
            log.warning("waiting", cause=str(error))
        self.trouble, self._is_waiting = str(error), True


async def _until_due(bus: Bus, seen: int) -> int:
    """Wait until the standing has changed and then settled, or the next round is due anyway."""
    changed_s = None
    due_s = latest_s = time.monotonic() + _ROUND_S
    while (now_s := time.monotonic()) < min(due_s, latest_s):
        if (last := await bus.last_sequence(subjects.STANDING)) != seen:
            changed_s = changed_s or now_s
            seen, due_s, latest_s = last, now_s + _QUIET_S, changed_s + _BURST_S
        await asyncio.sleep(_LOOK_S)
    return seen


async def keep_planning(
    url: str, settings: Settings, now_s: Callable[[], float], reporter: Reporter
) -> NoReturn:
    """Make rounds for ever. Only a user who may not plan ends that."""
    while True:
        try:
            async with await Bus.connect(url) as bus:
                client, seen = Client(bus), await bus.last_sequence(subjects.STANDING)
                while True:
                    reporter.note_round(await one_round(client, settings, now_s))
                    seen = await _until_due(bus, seen)
        except AccessError:
            raise
        except (BusError, InputError) as error:
            reporter.note_trouble(error)
            await asyncio.sleep(_RETRY_S)


def run_autoplan(
    url: str, settings: Settings, start_s: float | None, http_host: str, http_ports: Sequence[int]
) -> NoReturn:
    """Run until SIGTERM or SIGINT, with metrics on the first of `http_ports` that is free."""

    async def serve() -> None:
        reporter = Reporter()
        checks = lambda: True, lambda: not reporter.trouble, lambda: reporter.trouble
        port = serve_on_free_port(http_host, http_ports, reporter.registry, *checks)
        log.info("started", http_port=port, releases=sorted(settings.releases))
        await keep_planning(url, settings, clock_from(start_s), reporter)

    run_daemon(serve())
