"""Glitch messages and reports: apply them, then answer each once and keep what was refused."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from datetime import datetime, timedelta

import msgspec
from msgspec import UNSET
from nats.aio.msg import Msg

from sps_common.bus.client import MAX_BATCH, Bus
from sps_common.bus.records import Write, sent_at
from sps_common.errors import InputError
from sps_common.files.text import quoted as quote
from sps_common.files.wording import counted
from sps_common.messages import events
from sps_common.messages.subjects import Key
from sps_common.messages.work import from_json
from sps_coverage.ledger.entries import FlagsReceived
from sps_coverage.ledger.facts.reading import check_issued
from sps_coverage.ledger.flags import FlagMessage, FlagOutcome, FlagResult
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.store.answers import answer_writes
from sps_coverage.store.journal import Journal

BATCH = 200

_REASONS: dict[FlagOutcome, str] = {
    "malformed": "not an exposure id such as 2025W22_2B_0321_3, nor an image's id or file name",
    "unknown": "no committed plan has this exposure",
    "wrong_length": "the long form's last number is not the length of this visit",
    "superseded": "a replan superseded this exposure, so it was not flown",
}
_QUOTED_BYTES = 64 * 2**10
_BATCH_BYTES = 8 * 2**20
# A flag from the far future could never be overruled.
_SKEW = timedelta(seconds=0.1)  # between the servers of a cluster


class _PlanId(msgspec.Struct):
    plan_id: str | None


class Glitches:
    """The handler of the science pipeline's glitch messages and reports."""

    def __init__(
        self,
        bus: Bus,
        journal: Journal,
        metrics: CoverageMetrics,
        sound: Callable[[], AbstractAsyncContextManager[None]],
    ) -> None:
        self._bus, self._journal, self._metrics, self._sound = bus, journal, metrics, sound

    async def handle(self, messages: list[Msg]) -> list[Msg]:
        """Apply and answer a batch. Returns the messages that must wait for a plan in progress."""
        # Looked up before the ledger, so that a plan committed in between is seen by one of them.
        in_progress = await self._plan_in_progress()
        waiting, ready, batch, writes = [], [], [], []
        for message in messages:
            try:
                flags = _parse(message)
            except InputError as error:
                writes += self._refuse(message, str(error))
                continue
            if in_progress and any(f"{in_progress}_" in one for one in flags.obs_ids):
                waiting.append(message)
            else:
                ready.append(message)
                batch.append(flags)
        if batch:
            async with self._sound():
                outcomes = await self._apply(batch)
            for message, flags, its_outcomes in zip(ready, batch, outcomes, strict=True):
                writes += self._answer(message, flags, its_outcomes)
        await self._send(writes, messages)
        return waiting

    async def set_aside(self, message: Msg, cause: str) -> None:
        await self._send(self._refuse(message, cause), [message])

    async def _send(self, writes: list[Write], messages: list[Msg]) -> None:
        is_batch = len(writes) <= MAX_BATCH and sum(len(one.data) for one in writes) < _BATCH_BYTES
        if not writes or (is_batch and await self._bus.put_all(writes)):
            return
        arrived = {str(one.metadata.sequence.stream): one.metadata.timestamp for one in messages}
        for write in writes:
            await self._answer_once(write, arrived[write.subject.split(".")[4]])

    async def _answer_once(self, write: Write, arrived: datetime) -> None:
        """It may have been answered before a crash. An older answer is to a lost message."""
        standing = await self._bus.record(write.subject)
        if standing and standing.time < arrived - _SKEW:
            await self._bus.put(write._replace(after=standing.sequence))
        else:
            await self._bus.put_once(write.subject, write.data)

    async def _plan_in_progress(self) -> str | None:
        accepted = await self._bus.last(Key("plan", "*").event("accepted"))
        last = accepted and await self._bus.last(f"{accepted.subject.rpartition('.')[0]}.*")
        if last and last.subject.endswith((".accepted", ".step")):
            return msgspec.json.decode(last.data, type=_PlanId).plan_id
        return None

    async def _apply(self, batch: list[FlagMessage]) -> list[FlagResult]:
        obs_ids = (one for flags in batch for one in (*flags.obs_ids, *(flags.passed or ())))
        async with self._journal.current() as ledger:
            if not any(map(ledger.knows, obs_ids)):
                return list(map(ledger.take_flags, batch))
        return await self._journal.write(FlagsReceived(tuple(batch)))

    def _answer(self, message: Msg, flags: FlagMessage, result: FlagResult) -> list[Write]:
        by_outcome: dict[FlagOutcome, list[str]] = {}
        for obs_id, outcome in zip(flags.obs_ids, result.outcomes, strict=True):
            by_outcome.setdefault(outcome, []).append(obs_id)
        for outcome, obs_ids in by_outcome.items():
            label = "rejected" if outcome in _REASONS else outcome
            self._metrics.flags.labels(label).inc(len(obs_ids))
        answer = events.GlitchAnswer(
            sequence=message.metadata.sequence.stream,
            applied=tuple(by_outcome.get("applied", ())),
            outdated=tuple(by_outcome.get("outdated", ())),
            rejected=tuple(
                events.Rejection(reason, tuple(by_outcome[outcome]))
                for outcome, reason in _REASONS.items()
                if outcome in by_outcome
            ),
            passed=UNSET if flags.passed is None else len(flags.passed),
            restored=UNSET if flags.passed is None else tuple(result.restored),
            notes=(_unflagged_note(result.unflagged),) if result.unflagged else UNSET,
        )
        return answer_writes(answer, room_bytes=self._bus.room_bytes)

    def _refuse(self, message: Msg, error: str) -> list[Write]:
        self._metrics.flags.labels("malformed_message").inc()
        answer = events.GlitchAnswer(sequence=message.metadata.sequence.stream, error=error[:1000])
        room_bytes = self._bus.room_bytes
        start = message.data[: min(_QUOTED_BYTES, room_bytes // 8)]  # JSON takes up to 6 for a byte
        return answer_writes(answer, start.decode(errors="replace"), room_bytes)


def _unflagged_note(obs_ids: list[str]) -> str:
    return (
        f"{counted(len(obs_ids), 'id')} had no flag to retract, so nothing changed there; "
        f"the first is {quote(obs_ids[0])}"
    )


def _parse(message: Msg) -> FlagMessage:
    keys = from_json(message.data, dict[str, msgspec.Raw], "message")
    if (is_report := "observations" in keys) and "obs_ids" in keys:
        raise InputError("a message has `obs_ids` or a report's `observations`, not both")
    sent: events.GlitchFlags | events.PipelineReport = (
        from_json(message.data, events.PipelineReport, "report")
        if is_report
        else from_json(message.data, events.GlitchFlags, "message")
    )
    arrived = sent_at(message)
    issued_us, reason = check_issued(sent.issued_utc or arrived, arrived), sent.reason or ""
    if isinstance(sent, events.GlitchFlags):
        each = (reason,) * len(sent.obs_ids) if reason else ()
        return FlagMessage(sent.obs_ids, sent.retract, issued_us, each)
    bad = {name: one for name, one in sent.observations.items() if not one.survey_plan_indicator}
    if sent.retract:
        return FlagMessage(tuple(bad), True, issued_us)
    reasons = tuple(reason or _reported_reason(one) for one in bad.values())
    passed = tuple(name for name in sent.observations if name not in bad)
    return FlagMessage(tuple(bad), False, issued_us, reasons, passed)


def _reported_reason(exposure: events.ReportedExposure) -> str:
    bands = [band for band in "123456" if exposure.images.get(band) == events.ReportedImage("bad")]
    return f"reported, with a bad image in band {', '.join(bands)}" if bands else "reported"
