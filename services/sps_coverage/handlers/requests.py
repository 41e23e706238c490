"""A request from admission to its one `completed` or `failed` event.

The request stays unacknowledged until then. Every stage is stored once, so a replica that takes
over repeats the stages, finds what is already there, and carries on.
"""

import asyncio
import contextlib
import hashlib
import time
from typing import NamedTuple

import structlog
from msgspec import UNSET
from nats.aio.msg import Msg

from sps_common.bus.client import checking_writes
from sps_common.bus.connection import BusError
from sps_common.bus.order_work import OrderWork, OtherVersionError
from sps_common.bus.records import Write, sent_at
from sps_common.bus.roll_call import describe_absent
from sps_common.bus.shell import Shell, UnusableError
from sps_common.bus.stages import may_pass, stopped_by
from sps_common.errors import InputError
from sps_common.messages import streams
from sps_common.messages.events import (
    Breach,
    PlanAccepted,
    PlanCompleted,
    PlanFailed,
    PlanRequest,
    SafetyVerdict,
    request_bytes,
)
from sps_common.messages.fitting import fitted_failed
from sps_common.messages.subjects import INVALID_ID, Key
from sps_common.messages.work import (
    Order,
    Planned,
    Predict,
    Result,
    Stopped,
    from_json,
    pack,
    to_json,
    unpack,
)
from sps_common.model.config import Config
from sps_coverage.handlers import freezing
from sps_coverage.handlers.completion import Completion, heading_of
from sps_coverage.handlers.judge import Judge
from sps_coverage.handlers.safe_start import with_safe_start
from sps_coverage.ledger.admission import read_request
from sps_coverage.ledger.gate import UnsafePlanError, check_rules
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.store.guard import Guard
from sps_coverage.store.journal import Journal
from sps_coverage.store.kept import Kept
from sps_coverage.store.rules import Rules

_WORK_CHECK_S = 5.0

log = structlog.get_logger()

Ending = PlanCompleted | PlanFailed


class Sent(NamedTuple):
    """A request as it was stored. A trial is a dry run that coverage makes for itself."""

    key: Key
    data: bytes
    unix_s: float
    is_trial: bool = False

    @classmethod
    def of(cls, message: Msg) -> "Sent":
        return cls(Key.of(message.subject), message.data, sent_at(message).timestamp())

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


class Requests:
    """The handler of plan requests, which sees each through to its last event."""

    def __init__(
        self,
        shell: Shell,
        journal: Journal,
        metrics: CoverageMetrics,
        abandon_before_unix_s: float,
        rules: Rules | Config | None,
        guard: Guard,
        judge: Judge | None = None,
    ) -> None:
        self._guard = guard
        self._shell, self._bus = shell, shell.bus
        self._rules = rules if isinstance(rules, Rules) else Rules(journal, rules)
        self._journal, self._metrics = journal, metrics
        self._completion = Completion(shell, journal, self._rules, judge)
        self._abandon_before_unix_s = abandon_before_unix_s

    async def handle(self, messages: list[Msg]) -> None:
        (message,) = messages
        key = (sent := Sent.of(message)).key
        if not key.is_valid:
            raise UnusableError(INVALID_ID)
        async with self._guard.sound():
            first = await self._ending(key) or await self._frozen(key)
            if first and first.request_digest not in (None, sent.digest):
                log.warning("ignored a request whose id is used", request_id=key.request_id)
                self._metrics.note_request(key.lane, "id_reused")
            else:
                with checking_writes(self._shell.check_sound):
                    await self._serve(sent)

    async def set_aside(self, message: Msg, cause: str) -> None:
        """Fail a request that cannot be served, unless its id has no subject for that event."""
        key = (sent := Sent.of(message)).key
        async with self._journal.current() as ledger:
            if key.lane == "plan" and ledger.counts_request(key.request_id):
                raise BusError(f"the plan is committed, so it must be announced: {cause}")
        if key.is_valid:
            await self._bus.put_once(key.result, pack(stopped := Stopped("internal", cause)))
            await self._announce(sent, _failure(sent, stopped))

    def is_abandoned(self, sent: Sent) -> bool:
        return sent.unix_s < self._abandon_before_unix_s

    async def has_started(self, key: Key) -> bool:
        for subject in (key.work("frozen"), key.event("*")):
            if await self._bus.last_sequence(subject):
                return True
        return key.lane == "plan" and key.request_id in self._journal.commits

    async def refuse(self, sent: Sent, stopped: Stopped) -> None:
        """Fail a request that has not started, unless it turns out to have been planned."""
        if isinstance(result := await self._stop(sent.key, stopped), Stopped):
            with structlog.contextvars.bound_contextvars(request_id=sent.key.request_id):
                await self._announce(sent, _failure(sent, result))

    async def _serve(self, sent: Sent) -> Ending:
        key = sent.key
        with structlog.contextvars.bound_contextvars(request_id=key.request_id, plan_id=None):
            if not (event := await self._ending(key)):
                event = await self._completion.committed_event(key) or await self._outcome(sent)
                await self._announce(sent, event)
        await self._bus.retry(
            lambda: self._bus.js.purge_stream(streams.WORK, subject=key.work(">"))
        )
        return event

    async def _ending(self, key: Key) -> Ending | None:
        last = await self._bus.last(key.event("*"))
        if last and last.subject == key.event("completed"):
            return from_json(last.data, PlanCompleted, "event")
        if last and last.subject == key.event("failed"):
            return from_json(last.data, PlanFailed, "event")
        return None

    async def _open_after(self, key: Key) -> int | None:
        """The sequence of the request's last event (0 for none), or `None` if it has ended."""
        last = await self._bus.record(key.event("*"))
        if last and last.subject in (key.event("completed"), key.event("failed")):
            return None
        return last.sequence if last else 0

    async def _frozen(self, key: Key) -> freezing.Frozen | None:
        stored = await self._bus.last(key.work("frozen"))
        return unpack(stored.data, freezing.Frozen) if stored else None

    async def _outcome(self, sent: Sent) -> Ending:
        key, frozen = sent.key, await self._frozen(sent.key)
        abandoned = self.is_abandoned(sent)
        breaches: tuple[Breach, ...] = ()
        result: Result
        try:
            request = read_request(key, sent.data)
            deadline_unix_s = sent.unix_s + request.timeout_s
            if abandoned:
                await self._stop(key, Stopped("cancelled", "the command that asked for it ended"))
            elif frozen is None and time.time() > deadline_unix_s:
                await self._stop(key, not_started(request.timeout_s))
            elif not await self._bus.last(key.result):
                frozen = frozen or await self._admit(sent, request, deadline_unix_s)
                if frozen:
                    await self._see_through(key, frozen, request.timeout_s, deadline_unix_s)
            result = await self._result(key, request.timeout_s)
        except Exception as error:
            result = await self._stop(key, _stopped_by(error))
        if isinstance(result, Planned) and frozen:
            structlog.contextvars.bind_contextvars(plan_id=frozen.admission.job.plan_id)
            try:
                return await self._completion.complete(key, frozen, result, abandoned)
            except UnsafePlanError as error:
                result = Stopped("infeasible" if error.at_join else "internal", str(error))
                breaches, cause = error.breaches, "join" if error.at_join else "planner"
                self._metrics.unsafe.labels(key.lane, cause).inc(0 if sent.is_trial else 1)
            except Exception as error:
                result = _stopped_by(error)
        if isinstance(result, Planned):
            result = Stopped("timed_out", "its working data expired before it could be committed")
        failed = _failure(sent, result, frozen.admission.job.plan_id if frozen else None, breaches)
        is_fixed = frozen and (frozen.released_from or frozen.admission.starts_from)
        may_move = frozen and frozen.admission.is_moved and not is_fixed
        if failed.code == "infeasible" and frozen and may_move and not sent.is_trial:
            return await self._with_safe_start(failed, sent, frozen.admission.job.start_s)
        return failed

    async def _admit(
        self, sent: Sent, request: PlanRequest, deadline_unix_s: float
    ) -> freezing.Frozen | None:
        """Fix the request's job and counts, unless it times out or is cancelled meanwhile."""
        key, shell = sent.key, self._shell

        async def has_ended() -> object:
            return time.time() > deadline_unix_s or await self._bus.last(key.result)

        async with self._journal.current() as ledger:
            rules, cancelled = self._rules.in_force, self._journal.cancelled
            if request.gives_config:  # which may leave the northern tiles to coverage
                request = read_request(key, sent.data, ledger.config)
            frozen = await shell.unless_ended(
                shell.compute(freezing.freeze, ledger, key, request, sent.digest, rules)
                if request.release is None
                else freezing.freeze_release(shell, ledger, request, sent.digest, rules, cancelled),
                has_ended,
            )
        if frozen is None:
            return None
        if frozen.rules and self._rules.given:
            check_rules(frozen.admission.job.config, self._rules.given)
        freezing.check_announceable(frozen.admission.job.config, self._bus.room_bytes)
        source = frozen.admission.orbit
        if request.orbit and request.orbit.text is not None:
            await self._bus.put_file(request.orbit.text.encode())
        elif source and not await Kept(self._bus).offer(source.digest or "") and not request.orbit:
            raise InputError(
                f"{source.name} is the predict in force, but is not stored here; "
                "give a predict, or go back to the nominal orbit (--orbit nominal)"
            )
        return unpack(await self._bus.put_once(key.work("frozen"), pack(frozen)), freezing.Frozen)

    async def _see_through(
        self, key: Key, frozen: freezing.Frozen, timeout_s: float, deadline_unix_s: float
    ) -> None:
        """Set the services to work, again if that is lost, until a result or the deadline."""
        structlog.contextvars.bind_contextvars(plan_id=frozen.admission.job.plan_id)
        while time.time() < deadline_unix_s:
            work = await self._give(key, frozen.order(timeout_s))
            await work.put(frozen.packed_snapshot, "snapshot")
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(deadline_unix_s - time.time(), _WORK_CHECK_S)):
                    await self._accept(work, frozen)
                    await self._bus.wait_for(key.result)
                    return
            await self._guard.check()
            await self._bus.put_once(key.work("frozen"), pack(frozen))

    async def _give(self, key: Key, order: Order) -> OrderWork:
        """Store the order, unless it is stored. One that is not this one fails the request."""
        while True:
            standing = unpack(await self._bus.put_once(key.work("order"), pack(order)), Order)
            if standing.sps_version != order.sps_version:
                raise OtherVersionError("coverage", standing.sps_version)
            if standing != order:
                raise freezing.ConflictError("the store holds another order with the same id")
            if work := await OrderWork.read(self._bus, key):
                return work

    async def _accept(self, work: OrderWork, frozen: freezing.Frozen) -> None:
        """Accept the request once its predict has been read."""
        key = work.key
        if stored := await self._bus.poll_for(key.work("predict"), key.result, work.find):
            heading = heading_of(key, frozen, unpack(stored.data, Predict))
            accepted = to_json(PlanAccepted(**heading, verdict=SafetyVerdict(result="pending")))
            while await self._open_after(key) == 0:
                if await self._bus.put(Write(key.event("accepted"), accepted, 0, key.event("*"))):
                    log.info("accepted", start_utc=heading["start_utc"], dry_run=heading["dry_run"])
                else:
                    await asyncio.sleep(0.05)

    async def _result(self, key: Key, timeout_s: float) -> Result:
        if stored := await self._bus.last(key.result):
            return _unpack_result(stored.data)
        cause = f"not finished in {timeout_s:g} s: {describe_absent(await self._bus.roll_call())}"
        return await self._stop(key, Stopped("timed_out", cause))

    async def _stop(self, key: Key, stopped: Stopped) -> Result:
        return _unpack_result(await self._bus.put_once(key.result, pack(stopped)))

    async def _with_safe_start(self, failed: PlanFailed, sent: Sent, near_s: float) -> PlanFailed:
        async with self._journal.current() as ledger:
            request = read_request(sent.key, sent.data, ledger.config)
            starts_s = ledger.replan_starts_s(near_s, request.override_past)
            barred_s = [one for one in ledger.replan_starts_s(near_s, True) if one not in starts_s]

        async def passes(trial: PlanRequest) -> bool:
            data = request_bytes(trial)
            name = hashlib.sha256(sent.key.request.encode() + data).hexdigest()[:32]
            key = Key("dryrun", f"trial-{name}")
            return isinstance(await self._serve(Sent(key, data, sent.unix_s, True)), PlanCompleted)

        deadline_unix_s = sent.unix_s + request.timeout_s
        return await with_safe_start(
            failed, request, near_s, starts_s, passes, deadline_unix_s, barred_s
        )

    async def _announce(self, sent: Sent, event: Ending) -> None:
        key = sent.key
        subject = key.event("failed" if isinstance(event, PlanFailed) else "completed")
        headers = None
        if isinstance(event, PlanFailed):
            event = fitted_failed(event)
        else:
            headers = await self._completion.headers_of(event)
            event = await Kept(self._bus).announced(event)
        is_ours = False
        while (after := await self._open_after(key)) is not None:
            is_ours = True
            if await self._bus.put(Write(subject, to_json(event), after, key.event("*"), headers)):
                break
            await asyncio.sleep(0.05)
        if sent.is_trial or not is_ours:
            return
        if isinstance(event, PlanFailed):
            log.warning("failed", code=event.code, cause=event.cause)
        else:
            log.info("completed", steps=event.step_count)
        outcome = event.code if isinstance(event, PlanFailed) else "completed"
        self._metrics.note_request(key.lane, outcome, time.time() - sent.unix_s)


def not_started(timeout_s: float) -> Stopped:
    return Stopped("timed_out", f"not started in {timeout_s:g} s: coverage was down or busy")


def _failure(
    sent: Sent, stopped: Stopped, plan_id: str | None = None, breaches: tuple[Breach, ...] = ()
) -> PlanFailed:
    by = reason = ""
    with contextlib.suppress(InputError):
        request = read_request(sent.key, sent.data)
        by, reason = request.by, request.reason
    return PlanFailed(
        by=by or UNSET,
        reason=reason or UNSET,
        request_id=sent.key.request_id,
        plan_id=plan_id,
        code=stopped.code,
        cause=stopped.cause,
        breaches=breaches,
        request_digest=sent.digest,
    )


def _stopped_by(error: Exception) -> Stopped:
    """Raises an error again if another try could end otherwise."""
    if may_pass(error):
        raise error
    if isinstance(error, freezing.CancelledRequestError):
        return Stopped("cancelled", str(error))
    if isinstance(error, freezing.ConflictError):
        return Stopped("conflict", str(error))
    return stopped_by(error, "coverage")


def _unpack_result(data: bytes) -> Result:
    result: Result = unpack(data, Result)
    return result
