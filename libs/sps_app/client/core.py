"""The messages that a client sends to the services, and the answers that it waits for."""

import asyncio
import contextlib
import gzip
import secrets
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import TypeVar

import msgspec
import nats
from msgspec import UNSET
from msgspec.structs import replace

from sps_app.client.flag_sending import id_batches, send_batch
from sps_app.client.waiting import ABSENT_S, Waiter
from sps_common.bus.connection import AccessError, BusError, DamagedStoreError
from sps_common.bus.records import Stored, Write
from sps_common.bus.roll_call import TO_ANY, TO_HEADER
from sps_common.errors import ArgumentError, InputError, PlanningError
from sps_common.files.config_file import parse_config
from sps_common.messages import commands, events, facts, subjects
from sps_common.messages.commands import CoverageSummary, Reply
from sps_common.messages.events import (
    FactAnswer,
    GlitchAnswer,
    GlitchFlags,
    OrbitSource,
    PipelineReport,
    PlanAccepted,
    PlanCompleted,
    PlanFailed,
    PlanRequest,
    UplinkAnswer,
    UplinkReport,
)
from sps_common.messages.subjects import SERVICES, Key
from sps_common.messages.work import from_json, to_json
from sps_common.model.config import Config
from sps_common.model.names import MAX_ID_LENGTH
from sps_common.model.steps import Step

Event = PlanAccepted | Step | PlanCompleted | PlanFailed

A = TypeVar("A", bound=Reply | FactAnswer)

COMMAND_S = 60.0
_DECODERS: dict[str, Callable[[bytes], Event]] = {
    "accepted": msgspec.json.Decoder(PlanAccepted).decode,
    "step": msgspec.json.Decoder(Step).decode,
    "completed": msgspec.json.Decoder(PlanCompleted).decode,
    "failed": msgspec.json.Decoder(PlanFailed).decode,
}


def decode_event(stored: Stored) -> Event:
    return _DECODERS[stored.subject.rpartition(".")[2]](stored.data)


def request_key(request_id: str | None, dry_run: bool) -> Key:
    """The key of a request. Without an id it gets a random one."""
    return Key.checked(secrets.token_hex(8) if request_id is None else request_id, dry_run)


def checked_timeout_s(timeout_s: float) -> float:
    if not 0 < timeout_s <= events.MAX_TIMEOUT_S:
        raise ArgumentError(f"`timeout_s` must be above 0 and at most {events.MAX_TIMEOUT_S:g}")
    return timeout_s


def wrong_steps(event: PlanCompleted, count: int) -> DamagedStoreError:
    """The error for steps that do not have their plan's digest."""
    which = f"only {count:,} of the {event.step_count:,}" if count < event.step_count else "not the"
    return DamagedStoreError(f"{which} steps of plan {event.plan_id} are stored")


class FailedPlanError(PlanningError):
    """A request that the services failed, with their `event`."""

    def __init__(self, event: PlanFailed) -> None:
        super().__init__(f"the plan failed ({event.code}): {event.cause}")
        self.event = event

    def details(self) -> dict[str, object]:
        return {"event": msgspec.to_builtins(self.event)}


class RefusedReportError(InputError):
    """A report that coverage refused. `item` is the index of the entry at fault, if one is."""

    def __init__(self, cause: str, item: int | None) -> None:
        super().__init__(cause)
        self.item = item


@dataclass(frozen=True)
class PublishedPlan:
    """A completed plan. `payloads` are the steps as they were published."""

    completed: PlanCompleted
    steps: list[Step]
    payloads: list[bytes]


class Client(Waiter):
    """A connection that sends requests and commands, and waits for their answers.

    `has_system` is false if it has started only some of the services, so that nothing is planned.
    """

    has_system = True

    async def store_orbit(
        self, data: bytes, name: str, satellite: str | None = None
    ) -> OrbitSource:
        """Put a predict on the bus, where requests can name it for seven days."""
        digest = await self.store(data, name)
        return OrbitSource(name=name[-256:], digest=digest, satellite=satellite)

    async def store(self, data: bytes, name: object) -> str:
        if len(data) > events.MAX_FILE_BYTES:
            raise InputError(f"over the bus's limit of {events.MAX_FILE_BYTES >> 20} MiB", name)
        async with self.time_limit(COMMAND_S, ["coverage"]):
            return await self.bus.put_file(data)

    async def plan(
        self,
        request: PlanRequest,
        *,
        dry_run: bool = False,
        request_id: str | None = None,
        on_event: Callable[[Event], None] = lambda _: None,
    ) -> PublishedPlan:
        """Request a plan and collect it. Repeating a `request_id` collects the same plan again.

        Raises `InputError` if it is refused, `PlanningError` if it fails, and `BusError` if no
        answer comes. Cancelling the call cancels the request.
        """
        key = request_key(request_id, dry_run)
        note = f"; to learn how it ends, repeat it with request id {key.request_id}"
        try:
            async with (
                self.time_limit(request.timeout_s + 5, SERVICES, note),
                self.unless_stalled(SERVICES, note),
            ):
                await self._submit(key, request)
                return await self.with_whole_event(await self.collect(key, on_event))
        except asyncio.CancelledError:
            # In a task of its own, because this one may no longer wait for anything.
            await asyncio.create_task(self._cancel(key))
            raise

    async def flag(
        self,
        obs_ids: Sequence[str],
        retract: bool = False,
        issued: datetime | None = None,
        timeout_s: float = COMMAND_S,
        reason: str = "",
    ) -> list[GlitchAnswer]:
        """Flag exposures, or retract flags. Gives one answer for each message it took."""
        flags = partial(GlitchFlags, retract=retract, issued_utc=issued, reason=reason or UNSET)
        batches = id_batches(obs_ids, self.bus.room_bytes)
        return [await send_batch(self, flags(obs_ids=some), timeout_s) for some in batches]

    async def report(
        self, report: PipelineReport, timeout_s: float = COMMAND_S
    ) -> list[GlitchAnswer]:
        """Pass on the science pipeline's report, in as many messages as it takes."""
        if report.retract:  # as plain flags, since before 0.3 coverage would drop that key
            bad = [n for n, one in report.observations.items() if not one.survey_plan_indicator]
            return await self.flag(bad, True, report.issued_utc, timeout_s)
        entries = {name[: MAX_ID_LENGTH + 1]: one for name, one in report.observations.items()}
        batches = id_batches(list(entries), self.bus.room_bytes)
        parts = (replace(report, observations={n: entries[n] for n in some}) for some in batches)
        return [await send_batch(self, one, timeout_s) for one in parts]

    async def coverage(self, command: commands.Command | None = None) -> CoverageSummary:
        """Coverage to date, after a command if one is given."""
        reply = await self.command(command or commands.ShowCoverage())
        assert reply.coverage
        return reply.coverage

    async def export_coverage(self) -> bytes:
        """The coverage-to-date file, compressed with gzip."""
        return await self.file_for(commands.ExportCoverage())

    async def next_config(self) -> Config:
        """The config that the next plan carries over."""
        return parse_config((await self.file_for(commands.ShowConfig())).decode())

    async def file_for(self, command: commands.Command) -> bytes:
        """The file that a command stores."""
        return await self.file_of(await self.command(command))

    async def file_of(self, reply: Reply) -> bytes:
        """The file that a reply names."""
        assert reply.digest
        async with self.time_limit(COMMAND_S, ["coverage"]):
            return await self.bus.get_file(reply.digest)

    async def kept_file(self, digest: str) -> bytes:
        """A predict, a config or a candidate's file, however old."""
        return await self.file_for(commands.FetchKept(digest=digest))

    async def report_uplink(self, plan_id: str, until: str | float | None = None) -> str:
        """Say that a plan is on board, all of it or up to `until`. Gives how far plans now are."""
        report = UplinkReport(plan_id=plan_id, until=until)
        answer = from_json(await self._ask(subjects.UPLINK_REPORT, report), UplinkAnswer, "answer")
        if answer.uplinked_until_utc is None:
            raise InputError(answer.error or "the report was refused")
        return answer.uplinked_until_utc

    async def report_fact(self, report: facts.Report) -> FactAnswer:
        """Report what really happened. A refusal raises `RefusedReportError`."""
        kind = facts.KINDS[type(report)]
        answer_type = UplinkAnswer if kind == "uplink" else FactAnswer
        answer = await self._until_answered(subjects.fact(kind), report, answer_type)
        if answer.error and not answer.outcome:
            raise RefusedReportError(answer.error, answer.item)
        return answer

    def fits(self, report: facts.Report) -> bool:
        """Whether a report can be sent as one message."""
        try:
            return bool(self._fitted(to_json(report), "report"))
        except InputError:
            return False

    async def import_coverage(self, file: bytes, replace: bool = False) -> CoverageSummary:
        """Adopt a coverage-to-date file, which may be compressed with gzip."""
        digest = await self.store(file, "the coverage file")
        return await self.coverage(commands.ImportCoverage(digest=digest, replace=replace))

    async def with_whole_event(self, plan: PublishedPlan) -> PublishedPlan:
        """The plan with all that its `completed` event had to leave out."""
        if not (left_out := plan.completed.left_out):
            return plan
        whole = from_json(await self.kept_file(left_out.digest), PlanCompleted, "event")
        return PublishedPlan(whole, plan.steps, plan.payloads)

    def _fitted(self, data: bytes, what: str) -> bytes:
        """A request or a command as one message, compressed if need be, or `InputError`."""
        room_bytes = self.bus.room_bytes
        if room_bytes < len(data) <= events.MAX_REQUEST_BYTES:
            data = gzip.compress(data, mtime=0)
        if len(data) > room_bytes:
            raise InputError(
                f"the {what} is over the limit of {room_bytes >> 10} KiB, compressed, or of "
                f"{events.MAX_REQUEST_BYTES >> 20} MiB as it is"
            )
        return data

    async def _submit(self, key: Key, request: PlanRequest) -> None:
        data = self._fitted(events.request_bytes(request), "request")
        if await self.bus.put(Write(key.request, data)):
            return
        standing = await self.bus.put_once(key.request, data)
        # Release 0.1 spelt out every field.
        if standing != data and not _is_same(standing, request):
            raise InputError(f"request id {key.request_id} was used for a different request")
        if key.lane == "dryrun" and not await self.bus.last_sequence(key.event("*")):
            sequence = await self.bus.last_sequence(key.request)
            await self.command(commands.CheckDryRun(request_id=key.request_id, sequence=sequence))

    async def collect(
        self, key: Key, on_event: Callable[[Event], None] = lambda _: None
    ) -> PublishedPlan:
        """Read a request's events to their end. Raises as `plan` does."""
        steps, payloads = list[Step](), list[bytes]()
        async with self.bus.follow(key.event("*")) as stream:
            async for stored in stream:
                event = decode_event(stored)
                on_event(event)
                if isinstance(event, PlanAccepted):
                    steps, payloads = list[Step](), list[bytes]()
                elif isinstance(event, Step):
                    steps.append(event)
                    payloads.append(stored.data)
                else:
                    break
        if isinstance(event, PlanFailed):
            if event.code == "invalid_request":
                raise InputError(event.cause)
            raise FailedPlanError(event)
        assert isinstance(event, PlanCompleted)
        if events.steps_digest(payloads) != event.digest:
            if event.dry_run and not await self.bus.last_sequence(key.event("accepted")):
                raise InputError(commands.expired_dry_run(key.request_id))
            raise wrong_steps(event, len(payloads))
        return PublishedPlan(event, steps, payloads)

    async def _cancel(self, key: Key) -> None:
        command = commands.CancelRequest(request_id=key.request_id, dry_run=key.lane == "dryrun")
        with contextlib.suppress(nats.errors.Error, BusError):
            await self._ask_a_replica(subjects.COVERAGE_COMMAND, to_json(command), 2)

    async def command(self, command: commands.Command) -> Reply:
        if isinstance(command, commands.AcceptLoss):
            command = commands.AcceptLoss(token=await self._leave_to_accept_loss())
        reply = await self._until_answered(subjects.COVERAGE_COMMAND, command, Reply)
        if reply.error:
            raise InputError(reply.error)
        return reply

    async def _until_answered(self, subject: str, message: object, kind: type[A]) -> A:
        """Ask again for a while, if the fault lies with the server and not with the message."""
        until_s = time.monotonic() + ABSENT_S
        while True:
            reply = msgspec.json.decode(await self._ask(subject, message), type=kind)
            if not (reply.error and reply.fault):
                return reply
            if reply.fault == "damage":
                raise DamagedStoreError.as_told(reply.error)
            if time.monotonic() > until_s:
                raise BusError(reply.error)
            self._on_wait(f"waiting: {reply.error}")
            await asyncio.sleep(0.5)

    async def _leave_to_accept_loss(self) -> str:
        token = secrets.token_hex(16)
        try:
            async with self.time_limit(COMMAND_S, ["coverage"]):
                await self.bus.put(Write(subjects.leave_to_accept_loss(token), b"{}", None))
        except AccessError:
            raise AccessError(commands.ONLY_STORE_ACCEPTS) from None
        return token

    async def _ask(self, subject: str, message: object) -> bytes:
        """Commands and reports are harmless twice, so one that gets no reply is sent again."""
        what = "command" if isinstance(message, commands.Command) else "report"
        data = self._fitted(to_json(message), what)
        await self.wait_ready(["coverage"])
        async with self.time_limit(COMMAND_S, ["coverage"]):
            return await self.bus.retry(lambda: self._ask_a_replica(subject, data, COMMAND_S / 3))

    async def _ask_a_replica(self, subject: str, data: bytes, timeout_s: float) -> bytes:
        """Ask one that has just answered a ping, since the server might pick a stalled one."""
        presence = await self.bus.ping("coverage")
        to = {TO_HEADER: (presence and presence.replica) or TO_ANY}
        return (await self.bus.client.request(subject, data, timeout_s, headers=to)).data


def _inflated(data: bytes) -> bytes:
    return zlib.decompressobj(wbits=31).decompress(data, events.MAX_REQUEST_BYTES)


def _is_same(sent: bytes, request: PlanRequest) -> bool:
    try:
        sent = _inflated(sent) if sent.startswith(b"\x1f\x8b") else sent
        first = from_json(sent, PlanRequest, "request")
        mine = replace(request, by=first.by, reason=first.reason)  # anyone may fetch it again
        return first == replace(mine, reset=()) or events.request_bytes(mine) == sent
    except (InputError, zlib.error):
        return False
