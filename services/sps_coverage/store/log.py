"""The log of facts and decisions, which is read from the streams that keep them."""

from collections.abc import AsyncIterator, Iterator
from datetime import datetime
from typing import assert_never

from sps_common.bus.records import Stored
from sps_common.bus.shell import Shell
from sps_common.files.time_text import when
from sps_common.files.wording import counted, to_second
from sps_common.messages import subjects
from sps_common.messages.commands import LogKind, LogRow
from sps_common.messages.events import PlanCompleted, PlanFailed
from sps_common.messages.store import StoredRules
from sps_common.messages.subjects import Key
from sps_common.messages.work import from_json, unpack
from sps_coverage.ledger import entries
from sps_coverage.ledger.facts.book import KnownPredict
from sps_coverage.ledger.facts.reports import FactsReported, named
from sps_coverage.ledger.facts.words import Stamp, unix_us, utc_text
from sps_coverage.ledger.records import Admission, HeldPlan
from sps_coverage.store.journal import entry_in

Line = tuple[LogKind, str, Stamp]

_HELD = f"{subjects.LEDGER_HELD}.*"
_FOR_EVER = (subjects.LEDGER_ENTRIES, _HELD, Key("plan", "*").event("failed"))
_PASSING = (Key("dryrun", "*").event("completed"), Key("dryrun", "*").event("failed"))


class Log:
    """The reader of the log. It reads each message of the permanent streams once."""

    def __init__(self, shell: Shell) -> None:
        self._shell, self._bus = shell, shell.bus
        self._reconnects = -1
        self._read: dict[str, dict[int, list[LogRow]]] = {}

    async def rows(self) -> list[LogRow]:
        """Every row, oldest first. Those of plain dry runs go when their events expire."""
        if self._reconnects != self._bus.reconnects:  # the store may be another
            self._reconnects, self._read = self._bus.reconnects, {}
        rows = []
        for subject in (*_FOR_EVER, *_PASSING):
            read = self._read.setdefault(subject, {}) if subject in _FOR_EVER else {}
            async for stored, time in self._after(subject, max(read, default=0)):
                read[stored.sequence] = await self._shell.compute(_rows_of, stored, time)
            rows += [row for some in read.values() for row in some]
        return sorted(rows, key=lambda row: row.time_utc)

    async def _after(self, subject: str, after: int) -> AsyncIterator[tuple[Stored, datetime]]:
        while batch := await self._bus.records(subject, after):
            for record in batch:
                after = record.sequence
                if data := await self._bus.whole(record.subject, record.data, record.headers):
                    yield Stored(after, record.subject, data), record.time


def _rows_of(stored: Stored, time: datetime) -> list[LogRow]:
    return [
        LogRow(
            time_utc=utc_text(unix_us(time)),
            kind=kind,
            about=about,
            by=stamp.by,
            reason=stamp.reason,
            issued_utc=stamp.issued_utc,
        )
        for kind, about, stamp in _lines(stored)
    ]


def _lines(stored: Stored) -> Iterator[Line]:
    if stored.subject.startswith(f"{subjects.LEDGER_HELD}."):
        held = unpack(stored.data, HeldPlan)
        if held.is_withdrawn:
            yield "withdrawal", f"cancelled the candidate {held.request_id}", Stamp()
        else:
            about = f"{held.request_id} held {_plan(held.admission)} as a candidate"
            yield "request", about, held.admission.stamp
    elif stored.subject.startswith(f"{subjects.ROOT}.ledger."):
        if entry := entry_in(stored):
            yield from _of_entry(entry)
    elif stored.subject.endswith(".failed"):
        failed = from_json(stored.data, PlanFailed, "event")
        if not failed.request_id.startswith("trial-"):
            about = f"{failed.request_id} failed ({failed.code}): {failed.cause[:300]}"
            yield "request", about, Stamp(0, failed.by or "", failed.reason or "")
    else:
        event = from_json(stored.data, PlanCompleted, "event")
        if not (event.held or event.request_id.startswith("trial-")):
            span = f"{to_second(event.start_utc)} to {to_second(event.end_utc)}"
            about = f"{event.request_id} was a dry run of {event.plan_id}, {span}"
            yield "request", about, Stamp(0, event.by or "", event.reason or "")


def _plan(admission: Admission) -> str:
    job, replaced = admission.job, ", ".join(one.plan_id for one in admission.supersedes)
    superseding = f" (superseding {replaced})" if replaced else ""
    return f"{job.plan_id}, {when(job.start_s)} to {when(job.end_s)}{superseding}"


def _of_entry(entry: entries.Entry | entries.Decision) -> Iterator[Line]:
    match entry:
        case entries.PlanCommitted():
            yield from _of_commit(entry)
        case FactsReported():
            yield entry.kind, str(entry), entry.stamp
        case entries.FlagsReceived(messages):
            for one in messages:
                about = "took back " * one.retract + counted(len(one.obs_ids), "glitch flag")
                yield "flags", about, Stamp(one.issued_us or 0, "", next(iter(one.reasons), ""))
        case entries.OutagesReported(outages, retract):
            yield "outages", "took back " * retract + named(outages), Stamp()
        case entries.FlownAdded(flown):
            yield "flown", f"a list of {counted(len(flown.obs_ids), 'flown exposure')}", Stamp()
        case entries.UplinkReported(until_s):
            yield "uplink", f"plans are on board until {when(until_s)}", Stamp()
        case entries.SpecialWithdrawn(ids, stamp):
            yield "withdrawal", f"withdrew the special requests {named(ids)}", stamp
        case entries.Base(is_checkpoint=is_checkpoint, stamp=stamp):
            if not is_checkpoint:
                yield "import", "replaced the coverage whole", stamp
        case entries.Cancelled(key=key, stamp=stamp):
            what = "request" if key.lane == "plan" else "candidate"
            yield "withdrawal", f"cancelled the {what} {key.request_id}", stamp
        case StoredRules(text=text):
            yield "rules", "stored flight rules" if text else "lifted the flight rules", Stamp()
        case _:
            assert_never(entry)


def _of_commit(entry: entries.PlanCommitted) -> Iterator[Line]:
    admission, report, stamp = entry.admission, entry.report, entry.admission.stamp
    if report.released_from:
        yield (
            "release",
            f"released the candidate {report.released_from} as {_plan(admission)}",
            stamp,
        )
    else:
        if admission.gives_orbit and admission.orbit:
            yield "predict", f"{KnownPredict(admission.orbit)}, with {report.request_id}", stamp
        yield "request", f"{report.request_id} published {_plan(admission)}", stamp
    if admission.voids:
        yield "outages", f"{named(admission.voids)}, with {report.request_id}", stamp
    notices = from_json(entry.event, PlanCompleted, "event").notices if entry.event else ()
    for notice in (one for one in notices if one.code == "past_overridden"):
        yield "override", f"{admission.job.plan_id}: {notice.message}", stamp
    if admission.overrides_past and admission.supersedes and not stamp.issued_us:
        yield "override", f"{admission.job.plan_id} had leave to override the past", stamp
