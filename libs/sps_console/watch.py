"""Following a deployment: what the console knows of it, and since when that may be out of date."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import groupby
from typing import NoReturn

import msgspec
import structlog

import sps
from sps_app.client.core import Client, decode_event
from sps_app.operations.facts import list_outages
from sps_app.operations.plan_list import LANES, TRIAL, ledger_plans
from sps_app.operations.status import SystemStatus
from sps_app.operations.watch import sequence_before
from sps_common.bus.connection import BusError
from sps_common.bus.records import Record, Stored
from sps_common.errors import SpsError
from sps_common.messages import streams, subjects
from sps_common.messages.commands import CoverageSummary, ListedPlan
from sps_common.messages.events import PlanAccepted, PlanCompleted
from sps_common.messages.standing import Standing
from sps_common.messages.subjects import Key
from sps_common.model.jobs import Outage
from sps_common.model.steps import Step
from sps_console.tracks import Track, track_of
from sps_console.words import now_s

_LOOK_S, _HEALTH_S, _RETRY_S = 0.15, 3.0, 0.5
_STORE_S, _QUERY_S = 6.0, 20.0
_PLANNER_FIRST_S, _QUIET_S, _MOST_PUT_OFF_S = 0.35, 1.0, 15.0
_MOST_DRAFTS = 8
_NO_COVERAGE = subjects.LEDGER_HELD, subjects.LEDGER_KEPT, subjects.LEDGER_CANCEL
# Drawing steps may share a processor with planning. With `_LOOK_S`, each still shows within 1 s.
_STEPS_S = 0.6
_NO_ANSWER = (
    "coverage does not answer the console's queries; it, or the server's users.conf, may be of an "
    "earlier release"
)

log = structlog.get_logger()


@dataclass
class Draft:
    """A plan that is being made. `tracks` are the steps that pages show, and `steps` came since."""

    accepted: PlanAccepted
    tracks: list[Track] = field(default_factory=list)
    is_complete: bool = False
    steps: list[Step] = field(default_factory=list)
    shown_s: float = field(default_factory=time.monotonic)

    def show_steps(self) -> bool:
        """Move the new steps to `tracks` if that is due, and say whether it was."""
        if is_due := bool(self.steps) and time.monotonic() > self.shown_s + _STEPS_S:
            self.tracks.append(track_of(self.steps))
            self.steps, self.shown_s = [], time.monotonic()
        return is_due


class Watch:
    """The console's knowledge of a deployment, which `run` keeps up to date.

    `store` counts connections, since each may be to another store. `mark` changes with the ledger,
    `coverage_mark` with all of it but its candidates and kept files, and `revision` with anything
    that a page shows. `listeners` are called after every change.
    """

    def __init__(self, find_url: Callable[[], str]) -> None:
        self._find_url = find_url
        self._connection: sps.Connection | None = None
        self._is_due, self._sequence, self._busy_s = asyncio.Event(), -1, 0.0
        self.listeners = set[Callable[[], None]]()
        self.store = self.revision = self.late_results = self.ended_requests = 0
        self.mark: tuple[int, int] | None = None
        self.coverage_mark: tuple[int, int] | None = None
        self.bus_trouble: str | None = None
        self.list_trouble: str | None = None
        self.good_until_s: float | None = None
        self.published: Standing | None = None
        self.status: SystemStatus | None = None
        self.coverage: CoverageSummary | None = None
        self.plans: list[ListedPlan] = []
        self.outages: list[Outage] = []
        self.drafts: dict[Key, Draft] = {}

    @property
    def connection(self) -> sps.Connection:
        if self._connection is None:
            raise BusError("the bus is lost, and the console has not read this yet")
        return self._connection

    @property
    def client(self) -> Client:
        return self.connection.client

    @property
    def standing(self) -> Standing | None:
        """How the plans stand. Coverage publishes nothing on an empty store, but tells it."""
        told = self.status and self.status.store and self.status.store.timeline
        return self.published or told or None

    @property
    def trouble(self) -> str | None:
        """Why what is known may be out of date, if it may."""
        state = self.status.services.get("coverage", "ready") if self.status else "ready"
        judging = f"coverage is {state}, so nothing new is judged" if state != "ready" else None
        if self.status and self.status.store and self.status.store.damage:
            judging = "the store is damaged, so nothing new is judged"
        is_behind = self.mark and self.mark[0] != self.store
        reading = "the bus is back, and the console is reading it again" if is_behind else None
        return self.bus_trouble or judging or self.list_trouble or reading

    def tell(self, is_news: bool = True) -> None:
        self.revision += is_news
        for listener in list(self.listeners):
            listener()

    def tell_of_late_result(self) -> None:
        self.late_results += 1
        self.tell(is_news=False)

    async def until_quiet(self) -> None:
        """Put off slow work, for a while, until no plan is being made."""
        until_s = time.monotonic() + _MOST_PUT_OFF_S
        while time.monotonic() < min(self._busy_s + _QUIET_S, until_s):  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_S)

    async def run(self) -> NoReturn:
        """Follow the deployment for ever. Each loss of the bus is met with a new connection."""
        while True:
            try:
                async with sps.connect(self._find_url(), read_only=True) as connection:
                    await self._follow(connection)
            except* SpsError as errors:
                self._set(bus_trouble=f"the bus is lost: {errors.exceptions[0]}")
            except* Exception:
                log.exception("the deployment could not be followed")
                self._set(bus_trouble="the console cannot follow the bus; its log says why")
                await asyncio.sleep(_STORE_S)
            self._connection = None
            await asyncio.sleep(_RETRY_S)

    def _set(self, **values: object) -> None:
        if changed := {name: new for name, new in values.items() if getattr(self, name) != new}:
            vars(self).update(changed)
            self.tell()

    async def _follow(self, connection: sps.Connection) -> None:
        self._connection, self._sequence, self.drafts = connection, -1, {}
        self.store += 1
        bus = connection.client.bus
        async with asyncio.TaskGroup() as tasks:
            for work in (self._read_streams, self._read_lists, self._read_health):
                tasks.create_task(work(connection))
            while bus.client.is_connected and not bus.reconnects:  # noqa: ASYNC110
                await asyncio.sleep(_LOOK_S)
            raise BusError("the NATS server is not answering")

    async def _read_streams(self, connection: sps.Connection) -> NoReturn:
        client, began, after = connection.client, datetime.now(UTC), dict[str, int]()
        bus = client.bus
        while True:
            async with client.time_limit(_STORE_S, ["coverage"]):
                for lane in LANES:
                    if lane not in after:
                        after[lane] = await sequence_before(bus, began, lane)
                    if records := await bus.records(Key(lane, "*").event("*"), after[lane]):
                        after[lane] = records[-1].sequence
                        self._take(records)
                ledger = await bus.retry(lambda: bus.js.stream_info(streams.LEDGER))
                last = await bus.record(subjects.STANDING)
            standing = msgspec.json.decode(last.data, type=Standing) if last else None
            # A new judgement can make a candidate stale, though the ledger is as it was.
            if ledger.state.last_seq != self._sequence or standing != self.published:
                self._sequence = ledger.state.last_seq
                if any(not one.is_complete for one in self.drafts.values()):
                    self._busy_s = time.monotonic()  # it may be storing that plan
                self._is_due.set()
            self._set(published=standing, bus_trouble=None)
            if [one for one in self.drafts.values() if one.show_steps()]:
                self.tell(is_news=False)
            if not self.trouble and self.mark:
                self.good_until_s = now_s()
            await asyncio.sleep(_LOOK_S)

    def _take(self, records: list[Record]) -> None:
        """Add events to the plans that are being made."""
        self._busy_s, is_news = time.monotonic(), False
        for subject, run in groupby(records, key=lambda one: one.subject):
            lane, request_id = subject.split(".")[2:4]
            key = Key("plan" if lane == "plan" else "dryrun", request_id)
            if TRIAL.fullmatch(request_id):
                continue
            events = [decode_event(Stored(*one[:3])) for one in run]
            last, draft = events[-1], self.drafts.get(key)
            if isinstance(last, PlanAccepted):
                self.drafts = dict([*self.drafts.items(), (key, Draft(last))][-_MOST_DRAFTS:])
            elif isinstance(last, Step):
                if draft:
                    draft.steps += [one for one in events if isinstance(one, Step)]
            elif draft and isinstance(last, PlanCompleted) and (last.held or not last.dry_run):
                draft.is_complete = True  # it stays in view until the lists have it
                self._is_due.set()
            else:
                self.drafts.pop(key, None)
                self.ended_requests += 1
                is_news = True
        self.tell(is_news)

    async def _read_lists(self, connection: sps.Connection) -> NoReturn:
        client = connection.client
        while True:
            await self._is_due.wait()
            # Whoever asked for a plan that has just ended is fetching its inputs, and goes first.
            for _ in range(2):  # the time may move on meanwhile, but news must show within 1 s
                await asyncio.sleep(self._busy_s + _PLANNER_FIRST_S - time.monotonic())
            self._is_due.clear()
            mark = self.store, self._sequence
            complete = [key for key, one in self.drafts.items() if one.is_complete]
            try:
                async with asyncio.timeout(_QUERY_S):
                    plans, outages = await ledger_plans(client), await list_outages(client)
                    covered = self.store, await _coverage_writes(client)
                    is_same = covered == self.coverage_mark
                    coverage = self.coverage if is_same else await connection.coverage()
            except (SpsError, TimeoutError) as error:
                self._set(list_trouble=str(error) or _NO_ANSWER)
                self._is_due.set()
                await asyncio.sleep(_RETRY_S)
                continue
            drafts = {key: one for key, one in self.drafts.items() if key not in complete}
            found = {"plans": plans, "outages": outages, "coverage": coverage, "drafts": drafts}
            self._set(mark=mark, coverage_mark=covered, list_trouble=None, **found)

    async def _read_health(self, connection: sps.Connection) -> NoReturn:
        while True:
            with contextlib.suppress(TimeoutError):  # the other readers say what is wrong
                async with asyncio.timeout(_QUERY_S):
                    status = await connection.status()
                was, self.status = self.status, status
                if was is None or _health(was) != _health(status):
                    self.tell()
            await asyncio.sleep(_HEALTH_S)
            await self.until_quiet()


async def _coverage_writes(client: Client) -> int:
    """How many messages were ever written to the ledger, less those known to leave coverage be."""
    bus, every = client.bus, f"{subjects.ROOT}.ledger.>"
    state = (await bus.retry(lambda: bus.js.stream_info(streams.LEDGER, every))).state
    counts = (state.subjects or {}).items()
    return state.last_seq - sum(count for name, count in counts if name.startswith(_NO_COVERAGE))


def _health(status: SystemStatus) -> object:
    """The parts of a status that are news when they change. Sizes and ages are not."""
    store = status.store
    predict = store and store.predict and (store.predict.name, store.predict.end_utc)
    about = store and (store.damage, store.notes, store.flight_rules, store.in_force, predict)
    return status.faults, status.services, status.notes, about
