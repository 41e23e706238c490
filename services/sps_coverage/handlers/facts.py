"""Reports of what really happened. Each is read, stored and judged before it is answered."""

import hashlib
from datetime import UTC, datetime
from io import BytesIO
from typing import Any, assert_never

import structlog
from msgspec.structs import asdict, replace

from sps_common.astro.timescale import format_time
from sps_common.bus.connection import BusError, DamagedStoreError
from sps_common.bus.shell import Shell
from sps_common.errors import InputError, NewerVersionError, SpsError
from sps_common.files.observations import from_plan_or_list, read_plan_or_list
from sps_common.files.text import collected_warnings, printable
from sps_common.messages import facts
from sps_common.messages.events import (
    MAX_REQUEST_BYTES,
    FactAnswer,
    OrbitSource,
    PlanCompleted,
    UplinkAnswer,
    UplinkReport,
)
from sps_common.messages.subjects import FactKind, Key
from sps_common.messages.work import from_json, unpack
from sps_common.model.config import Config
from sps_coverage.handlers.judge import Judge
from sps_coverage.handlers.sky import Ephemeris
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.facts import lists, reading
from sps_coverage.ledger.facts.book import KnownPredict, Uplink
from sps_coverage.ledger.facts.effects import Effect, check_fits
from sps_coverage.ledger.facts.reports import FactsReported, is_news, take
from sps_coverage.ledger.facts.words import Stamp
from sps_coverage.ledger.file_format import expanded
from sps_coverage.ledger.flown import Flown, matched
from sps_coverage.ledger.past import uplink_end_s, uplinked_plan
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.store.guard import Guard
from sps_coverage.store.journal import Journal
from sps_coverage.store.kept import Kept
from sps_coverage.store.rules import Rules, usual_config

_MOST_NOTES, _NOTE_LENGTH = 10, 1000

log = structlog.get_logger()


class FactHandler:
    """The handler of reports."""

    def __init__(
        self,
        shell: Shell,
        journal: Journal,
        rules: Rules,
        guard: Guard,
        judge: Judge,
        metrics: CoverageMetrics | None = None,
    ) -> None:
        self._shell, self._bus, self._journal, self._rules = shell, shell.bus, journal, rules
        self._guard, self.judge, self._metrics = guard, judge, metrics

    async def answer(self, kind: FactKind, data: bytes) -> FactAnswer:
        try:
            data = expanded(data, "the report", MAX_REQUEST_BYTES)
            report = await self._shell.compute(from_json, data, facts.REPORTS[kind], "report")
            answer = await self.take(report)
            if isinstance(report, UplinkReport):
                return await self._for_uplink(report, answer)
        except BusError as error:
            is_damage = isinstance(error, DamagedStoreError)
            answer = FactAnswer(error=str(error), fault="damage" if is_damage else "server")
        except Exception as error:
            item = error.item if isinstance(error, reading.BadItemError) else None
            answer = FactAnswer(error=described(error), item=item)
        if answer.error:
            log.warning("refused a report", kind=kind, cause=answer.error)
            self._count(kind, "refused")
        return UplinkAnswer(**asdict(answer)) if kind == "uplink" else answer

    async def take(self, report: facts.Report) -> FactAnswer:
        """Store a report if it is news, and judge the timeline. Raises if it is refused."""
        if trouble := self._bus.failures.trouble():
            raise BusError(trouble)
        kind, now = facts.KINDS[type(report)], datetime.now(UTC)
        effects, answers = list[Effect](), list[FactAnswer]()

        def make(ledger: Ledger) -> FactsReported | None:
            stamped = replace(entry, stamp=reading.stamp_of(report, ledger.facts, now))
            check_fits(ledger, stamped)
            effects.append(Effect(ledger, stamped))
            return stamped if is_news(ledger, stamped, bool(report.issued_utc)) else None

        async with self._guard.sound():
            values, notes = await self._values(report)
            entry = FactsReported(kind=kind, stamp=Stamp(), retract=report.retract, **values)
            if not entry.values:
                return FactAnswer(outcome="repeated", standing=await self.judge.publish())
            await self._rules.store()
            await self._journal.write_from(
                make, lambda one: answers.append(effects[-1].answer(one))
            )
        answer = answers[0]
        log.info("took a report", kind=kind, outcome=answer.outcome, by=report.by, about=str(entry))
        self._count(kind, answer.outcome or "")
        notes = [one[:_NOTE_LENGTH] for one in (*notes, *answer.notes)]
        if (more := len(notes) - _MOST_NOTES) > 0:
            notes[_MOST_NOTES:] = [f"and {more:,} more"]
        return replace(answer, notes=tuple(notes), standing=await self.judge.publish())

    def _count(self, kind: FactKind, outcome: str) -> None:
        if self._metrics:
            self._metrics.facts.labels(kind, outcome).inc()

    async def _values(self, report: facts.Report) -> tuple[dict[str, Any], list[str]]:
        """The fields of a report's entry, and notes on reading it."""
        compute = self._shell.compute
        async with self._journal.current() as ledger:
            config = ledger.settings(usual_config(self._rules.in_force)).config
            reading.stamp_of(report, ledger.facts, datetime.now(UTC))
        match report:
            case facts.PredictReport():
                return {"predicts": (await self._predict(report, config),)}, []
            case facts.PassesReport():
                return {"passes": await compute(reading.passes_in, report.passes, config)}, []
            case facts.OutagesReport():
                return {"outages": await compute(reading.outages_in, report.outages)}, []
            case facts.TelemetryReport():
                return {"telemetry": (reading.telemetry_in(report, config),)}, []
            case facts.FlownReport():
                data = await self._bus.get_file(report.digest) if report.digest else None
                return await compute(_flown_in, report, data, config)
            case facts.SpecialReport():
                return {"special": await compute(reading.special_in, report.special, config)}, []
            case UplinkReport():
                return await self._uplink(report)
            case _:
                assert_never(report)

    async def _predict(self, report: facts.PredictReport, config: Config) -> KnownPredict:
        data = report.data if report.text is None else report.text.encode()
        digest = report.digest or hashlib.sha256(data or b"").hexdigest()
        orbit = OrbitSource(
            name=printable(report.name)[-256:], digest=digest, satellite=report.satellite
        )
        if report.retract:
            return KnownPredict(orbit)
        if data is not None:
            await self._bus.put_file(data)
        predict = await Ephemeris(self._bus).described(orbit, config)
        await Kept(self._bus).keep(data or await self._bus.get_file(digest))
        return predict

    async def _uplink(self, report: UplinkReport) -> tuple[dict[str, Any], list[str]]:
        async with self._journal.current() as ledger:
            plan, until_s = uplinked_plan(ledger.plans, report)
        is_other, notes = False, []
        if report.digest and not report.rejected:
            key = Key("plan", plan.report.request_id) if plan.report else None
            stored = await self._bus.last(key.event("completed")) if key else None
            event = from_json(stored.data, PlanCompleted, "event") if stored else None
            if event and event.plan_id == plan.plan_id:
                is_other = event.digest != report.digest
            else:
                notes.append(f"the digest is unchecked: {plan.plan_id} was not published here")
        uplink = Uplink(plan.plan_id, until_s, report.digest, report.rejected, is_other)
        return {"uplinks": (uplink,)}, notes

    async def _for_uplink(self, report: UplinkReport, answer: FactAnswer) -> UplinkAnswer:
        async with self._journal.current() as ledger:
            until_s = ledger.past.uplinked_until_s
            try:
                if report == UplinkReport(plan_id=report.plan_id, until=report.until):
                    until_s = max(until_s or 0.0, uplink_end_s(ledger.plans, report))
            except InputError as error:
                return UplinkAnswer(**asdict(replace(answer, error=str(error))))
        until_utc = format_time(until_s) if until_s else None
        return UplinkAnswer(**asdict(answer), uplinked_until_utc=until_utc)


def _flown_in(
    report: facts.FlownReport, packed: bytes | None, config: Config
) -> tuple[dict[str, Any], list[str]]:
    name = printable(report.name)
    with collected_warnings() as notes:
        if packed is None:
            table = read_plan_or_list(name, BytesIO((report.text or "").encode()))
            flown = matched(from_plan_or_list(table, config), config)[0]
        else:
            try:
                flown = unpack(packed, Flown)
            except NewerVersionError:
                raise InputError(
                    "that file is no list of exposures that this version reads"
                ) from None
    if not len(flown.start_s):
        raise InputError("there are no exposures in it", name)
    # A list that cannot be counted must never reach the log that replicas replay.
    word = lists.described(flown, name, report.complete)
    take(Ledger(), FactsReported(kind="flown", stamp=Stamp(1), lists=(word,), flown=flown))
    return {"lists": (word,), "flown": None if report.retract else flown}, notes


def described(error: Exception) -> str:
    """An error in the words that its sender may see."""
    if isinstance(error, SpsError):
        return str(error)[:2000]
    log.error("a command or a report failed", exc_info=error)
    return f"the coverage service failed: {repr(error)[:1000]}"
