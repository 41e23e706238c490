"""Checks the ledger and the plan stream for lost messages, and against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple

import structlog
from nats.js.api import StreamInfo

from sps_common.bus.client import Bus
from sps_common.bus.connection import DamagedStoreError, RefusedError
from sps_common.bus.integrity import cut_off, first_due, unreadable, unsettled
from sps_common.bus.records import Record
from sps_common.errors import InputError
from sps_common.messages import streams, subjects
from sps_common.messages.events import PlanCompleted
from sps_common.messages.store import LEDGER_HEADER, Mark, Runs, Settled, joined, loss_text
from sps_common.messages.streams import PERMANENT_STREAMS
from sps_common.messages.subjects import Key
from sps_common.messages.work import from_json
from sps_coverage.store.journal import Journal, NewerLedgerError

_NEWEST_EVENTS = 5000  # some six plans
_NAMED = 3

log = structlog.get_logger()


class Published(NamedTuple):
    """A `completed` event, and the ledger's messages that can be rebuilt from it."""

    event: PlanCompleted
    time: datetime
    in_ledger: tuple[int, ...]


@dataclass
class Findings:
    """What an audit has found wrong with the store.

    `holes` cannot be read. `missing` are the holes not yet dealt with, and a stream's lost end.
    `uncounted` plans are published but not in the ledger. `unannounced` are the plan ids, by
    request id, of those in the ledger with no final event.
    """

    holes: dict[str, Runs] = field(default_factory=dict)
    missing: dict[str, Runs] = field(default_factory=dict)
    published: list[Published] = field(default_factory=list)
    uncounted: list[Published] = field(default_factory=list)
    unannounced: dict[str, str] = field(default_factory=dict)
    ledger_fault: str | None = None

    @property
    def is_ledger_whole(self) -> bool:
        return not (streams.LEDGER in self.missing or self.uncounted or self.ledger_fault)

    def causes(self) -> list[str]:
        causes = [loss_text(stream, runs) for stream, runs in self.missing.items()]
        for plan_ids, cause in (
            ([one.event.plan_id for one in self.uncounted], "published, but not in the ledger"),
            (list(self.unannounced.values()), "in the ledger, but with no final event"),
        ):
            if plan_ids:
                named = ", ".join(plan_ids[:_NAMED]) + " and more" * (len(plan_ids) > _NAMED)
                causes.append(f"{cause}: {named}")
        return [self.ledger_fault] if self.ledger_fault and not causes else causes


async def audit(
    bus: Bus,
    journal: Journal,
    infos: Mapping[str, StreamInfo],
    mark: Mark,
    settled: Settled,
    whole: bool,
) -> Findings:
    """Unless `whole`, only the newest events and what a replay needs are read."""
    found, base = Findings(), await bus.last(subjects.LEDGER_BASE)
    newest = {
        streams.LEDGER: base.sequence if base else 0,
        streams.PLANS: infos[streams.PLANS].state.last_seq - _NEWEST_EVENTS,
    }
    for stream in PERMANENT_STREAMS:
        info = infos[stream]
        first = max(first_due(info), 0 if whole or _has_gaps(info, settled) else newest[stream])
        found.holes[stream] = await unreadable(bus, stream, first, info.state.last_seq)
        if runs := joined([*unsettled(stream, found.holes[stream], settled), *cut_off(info, mark)]):
            found.missing[stream] = runs
    # Events first: a plan is committed before it is announced.
    found.published = await _published(bus)
    try:
        async with journal.replayed() as ledger:
            counted = {one.report.request_id for one in ledger.plans if one.report}
            commits = dict(journal.commits)
    except (RefusedError, NewerLedgerError):
        raise
    except Exception as error:
        cause = error.cause if isinstance(error, DamagedStoreError) else str(error)
        found.ledger_fault = (
            f"{streams.LEDGER} cannot be replayed past message {journal.sequence}: {cause}"
        )
        journal.forget()
        return found
    # An import may have replaced the plans before it.
    since = await bus.record(subjects.LEDGER_BASE)
    for one in found.published:
        request_id = one.event.request_id
        is_new = one.time > (since.time if since else datetime.min.replace(tzinfo=UTC))
        if is_new and request_id not in counted and request_id not in commits:
            found.uncounted += [] if await journal.commit_of(request_id) else [one]
    announced = {one.event.request_id for one in found.published}
    for request_id, (_, plan_id) in commits.items():
        key = Key("plan", request_id)
        has_ended = request_id in announced or await bus.last(key.event("failed"))
        if not has_ended and first_due(infos[streams.PLANS]) == 1:
            found.unannounced[request_id] = plan_id
    return found


def _has_gaps(info: StreamInfo, settled: Settled) -> bool:
    """Whether the server itself counts fewer messages than there should be."""
    known = sum(b - a + 1 for a, b in settled.missing.get(info.config.name or "", ()))
    return info.state.messages + known < info.state.last_seq - first_due(info) + 1


async def _published(bus: Bus) -> list[Published]:
    found, subject, after = list[Published](), Key("plan", "*").event("completed"), 0
    # The leader has the last word on whether there are more.
    while batch := await bus.records(subject, after) or [
        *filter(None, [await bus.record(subject, after)])
    ]:
        for record in batch:  # release 0.2 stored a large event in parts
            if data := await bus.whole(record.subject, record.data, record.headers):
                found += _as_published(record._replace(data=data))
        after = batch[-1].sequence
    return found


def _as_published(record: Record) -> list[Published]:
    """The stream cannot be edited, so a message that is no such event must not stop coverage."""
    try:
        sequences = tuple(map(int, record.headers.get(LEDGER_HEADER, "").split()))
        return [Published(from_json(record.data, PlanCompleted, "event"), record.time, sequences)]
    except (InputError, ValueError) as error:
        log.error("skipped a message that is no `completed` event", cause=str(error)[:200])
        return []
