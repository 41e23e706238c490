"""A request from admission to its one `completed` or `failed` event.

The request stays unacknowledged until then. Every stage is stored once, so a replica that takes
over repeats the stages, finds what is already there, and carries on.
"""

import asyncio
import contextlib
import math
import re
import time
from datetime import UTC, datetime
from typing import Any

import msgspec
import structlog
from msgspec import Struct
from nats.aio.msg import Msg

from sps_common.astro.timescale import format_time, from_datetime
from sps_common.bus.client import Write, describe_absent
from sps_common.bus.connection import BusError
from sps_common.bus.shell import Shell
from sps_common.bus.stages import stopped_by
from sps_common.errors import PlanningError, SpsError
from sps_common.messages.events import (
    PlanAccepted,
    PlanCompleted,
    PlanFailed,
    PlanRequest,
    PlanSummary,
    steps_digest,
)
from sps_common.messages.subjects import REQUEST_ID_PATTERN, Key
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
from sps_common.model.steps import Step
from sps_coverage.core import Ledger, without_scores
from sps_coverage.journal import Journal, PlanCommitted
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.records import Admission, PlanReport

log = structlog.get_logger()
_decode_step = msgspec.json.Decoder(Step).decode


class _Frozen(Struct, frozen=True):
    """The ledger at the moment of admission, so that later flags cannot change a redone plan."""

    admission: Admission
    packed_snapshot: bytes


class Requests:
    def __init__(
        self, shell: Shell, journal: Journal, metrics: CoverageMetrics, abandon_before_unix_s: float
    ) -> None:
        self._shell, self._bus = shell, shell.bus
        self._journal, self._metrics = journal, metrics
        self._abandon_before_unix_s = abandon_before_unix_s

    async def handle(self, messages: list[Msg]) -> None:
        (message,) = messages
        key, sent_unix_s = Key.of(message.subject), message.metadata.timestamp.timestamp()
        if not re.fullmatch(REQUEST_ID_PATTERN, key.request_id):
            log.warning("ignored a request whose id is not valid", id=key.request_id[:80])
            return
        structlog.contextvars.bind_contextvars(request_id=key.request_id)
        if await self._open_after(key) is not None:
            event = await self._outcome(key, message.data, sent_unix_s)
            await self._announce(key, event, sent_unix_s)
        await self._bus.retry(lambda: self._bus.js.purge_stream("SPS_WORK", subject=key.work(">")))

    async def _open_after(self, key: Key) -> int | None:
        """The sequence of the request's last event (0 for none), or `None` if it has ended."""
        last = await self._bus.last(key.event("*"))
        if last and last.subject in (key.event("completed"), key.event("failed")):
            return None
        return last.sequence if last else 0

    async def _outcome(
        self, key: Key, data: bytes, sent_unix_s: float
    ) -> PlanCompleted | PlanFailed:
        stored = await self._bus.last(key.work("frozen"))
        frozen = unpack(stored.data, _Frozen) if stored else None
        abandoned = sent_unix_s < self._abandon_before_unix_s
        result: Result
        try:
            request = from_json(data, PlanRequest, "request")
            deadline_unix_s = sent_unix_s + request.timeout_s
            if abandoned:
                await self._stop(key, Stopped("cancelled", "the command that asked for it ended"))
            elif frozen is None and time.time() > deadline_unix_s:
                cause = f"not started in {request.timeout_s:g} s: coverage was down or busy"
                await self._stop(key, Stopped("timed_out", cause))
            elif not await self._bus.last(key.result):
                frozen = frozen or await self._admit(key, request, deadline_unix_s)
                if frozen:
                    await self._start(key, frozen, request)
            result = await self._result(key, deadline_unix_s, request.timeout_s)
        except BusError:
            raise
        except Exception as error:
            result = await self._stop(key, stopped_by(error, "coverage"))
        if isinstance(result, Planned) and frozen:
            structlog.contextvars.bind_contextvars(plan_id=frozen.admission.job.plan_id)
            try:
                return await self._complete(key, frozen.admission, result, abandoned)
            except PlanningError as error:
                result = Stopped("conflict", str(error))
            except _DamagedPlanError as error:
                result = Stopped("internal", str(error))
        if isinstance(result, Planned):
            result = Stopped("timed_out", "its working data expired before it could be committed")
        plan_id = frozen.admission.job.plan_id if frozen else None
        return PlanFailed(
            request_id=key.request_id, plan_id=plan_id, code=result.code, cause=result.cause
        )

    async def _admit(
        self, key: Key, request: PlanRequest, deadline_unix_s: float
    ) -> _Frozen | None:
        """Fix the request's job and counts, unless it times out or is cancelled meanwhile."""

        def freeze(ledger: Ledger) -> bytes:
            admission = ledger.admit(request)
            return pack(_Frozen(admission, pack(ledger.snapshot(admission), compress=True)))

        async def has_ended() -> object:
            return time.time() > deadline_unix_s or await self._bus.last(key.result)

        async with self._journal.current() as ledger:
            data = await self._shell.unless_ended(self._shell.compute(freeze, ledger), has_ended)
        if data is None:
            return None
        return unpack(await self._bus.put_once(key.work("frozen"), data), _Frozen)

    async def _start(self, key: Key, frozen: _Frozen, request: PlanRequest) -> None:
        job = frozen.admission.job
        structlog.contextvars.bind_contextvars(plan_id=job.plan_id)
        accepted = to_json(PlanAccepted(**event_heading(key, frozen.admission)))
        while await self._open_after(key) == 0:
            await self._bus.put(Write(key.event("accepted"), accepted, 0, key.event("*")))
        await self._bus.put_once(key.work("order"), pack(Order(job, request.orbit)))
        await self._bus.put_once(key.work("snapshot"), frozen.packed_snapshot)
        log.info("accepted", start_utc=format_time(job.start_s), dry_run=key.lane == "dryrun")

    async def _result(self, key: Key, deadline_unix_s: float, timeout_s: float) -> Result:
        stored = await self._bus.last(key.result)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(deadline_unix_s - time.time()):
                stored = stored or await self._bus.wait_for(key.result)
        if stored:
            return _unpack_result(stored.data)
        cause = f"not finished in {timeout_s:g} s: {describe_absent(await self._bus.roll_call())}"
        return await self._stop(key, Stopped("timed_out", cause))

    async def _stop(self, key: Key, stopped: Stopped) -> Result:
        return _unpack_result(await self._bus.put_once(key.result, pack(stopped)))

    async def _complete(
        self, key: Key, admission: Admission, planned: Planned, abandoned: bool
    ) -> PlanCompleted:
        last = await self._bus.last_sequence(key.event("step"))
        payloads = [one.data async for one in self._bus.read_through(key.event("step"), 0, last)]
        if steps_digest(payloads) != planned.digest:
            raise _DamagedPlanError(
                "the stored steps are not those that selection made; do its replicas differ?"
            )
        steps = without_scores(map(_decode_step, payloads))
        summary = plan_summary(steps, planned.margins_deg)

        def is_needed(ledger: Ledger) -> bool:
            if any(p.report and p.report.request_id == key.request_id for p in ledger.plans):
                return False
            if abandoned:
                raise PlanningError("the command that asked for it ended before it was committed")
            ledger.check_current(admission)
            return True

        if key.lane == "plan":
            report = await self._report(key, admission, summary)
            await self._journal.write(PlanCommitted(admission, steps, report), is_needed)
        return PlanCompleted(
            **event_heading(key, admission),
            step_count=planned.step_count,
            digest=planned.digest,
            summary=summary,
            notices=admission.notices + planned.notices,
        )

    async def _report(self, key: Key, admission: Admission, summary: PlanSummary) -> PlanReport:
        stored = await self._bus.last(key.work("predict"))
        predict = unpack(stored.data, Predict) if stored else None
        since_s: float | None = from_datetime(datetime.now(UTC))
        async with self._journal.current() as ledger:
            for plan in reversed(ledger.plans):
                if predict and plan.report and plan.report.predict_digest == predict.digest:
                    since_s = plan.report.predict_since_s
        recorder_gbit = admission.job.config.downlink.recorder_gbit
        return PlanReport(
            request_id=key.request_id,
            margins_deg=summary.margins_deg,
            recorder_peak_share=summary.recorder_peak_gbit / recorder_gbit,
            predict_digest=predict.digest if predict else None,
            predict_since_s=since_s if predict else None,
            predict_end_s=predict.end_s if predict else None,
        )

    async def _announce(
        self, key: Key, event: PlanCompleted | PlanFailed, sent_unix_s: float
    ) -> None:
        subject = key.event("failed" if isinstance(event, PlanFailed) else "completed")
        while (after := await self._open_after(key)) is not None:
            if await self._bus.put(Write(subject, to_json(event), after, key.event("*"))):
                break
        if isinstance(event, PlanFailed):
            log.warning("failed", code=event.code, cause=event.cause)
        else:
            log.info("completed", steps=event.step_count)
        outcome = event.code if isinstance(event, PlanFailed) else "completed"
        self._metrics.note_request(key.lane, outcome, time.time() - sent_unix_s)


class _DamagedPlanError(SpsError):
    pass


def _unpack_result(data: bytes) -> Result:
    result: Result = unpack(data, Result)
    return result


def event_heading(key: Key, admission: Admission) -> dict[str, Any]:
    job = admission.job
    return {
        "request_id": key.request_id,
        "plan_id": job.plan_id,
        "dry_run": key.lane == "dryrun",
        "start_s": job.start_s,
        "end_s": job.end_s,
        "start_utc": format_time(job.start_s),
        "end_utc": format_time(job.end_s),
        "policy": job.policy,
        "seed": job.seed,
        "supersedes": admission.supersedes,
    }


def plan_summary(steps: tuple[Step, ...], margins_deg: dict[str, float]) -> PlanSummary:
    good = [step.field for step in steps for one in step.exposures if not one.saa]
    kinds = [step.kind for step in steps]
    return PlanSummary(
        exposures=sum(len(step.exposures) for step in steps),
        good_exposures=len(good),
        good_deep_exposures=len(good) - good.count("all_sky"),
        contacts=kinds.count("contact"),
        safe_pointings=kinds.count("safe_pointing"),
        recorder_peak_gbit=max(step.recorder_gbit for step in steps),
        margins_deg={name: deg for name, deg in margins_deg.items() if math.isfinite(deg)},
    )
