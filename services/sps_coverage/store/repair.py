"""Rebuilds what the ledger has lost from the plan stream, and a final event from the ledger."""

import contextlib
import hashlib
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime

import msgspec
from msgspec.structs import replace

from sps_common.astro.timescale import from_datetime
from sps_common.bus.integrity import read_rules, readable, stream_info
from sps_common.bus.records import Record, Write
from sps_common.bus.shell import Shell
from sps_common.errors import SpsError
from sps_common.files.config_file import config_digest, dump_config, parse_flight_rules
from sps_common.messages import streams, subjects
from sps_common.messages.events import PlanCompleted, steps_digest
from sps_common.messages.store import Runs, Settled, joined, without
from sps_common.messages.subjects import Key
from sps_common.messages.work import is_packed, to_json, unpack
from sps_common.model.config import Config
from sps_common.model.step_forms import without_scores
from sps_common.model.steps import Step
from sps_common.model.versions import FLOWN, IDEALISED, OWN_NORTH, in_version, with_north_of
from sps_coverage.ledger.admission import read_request
from sps_coverage.ledger.announcements import report_of
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.entries import Base, Entry, PlanCommitted, applied
from sps_coverage.ledger.facts.words import unix_us
from sps_coverage.ledger.records import Admission
from sps_coverage.ledger.repairs import ended_at
from sps_coverage.store.audit import Findings, Published
from sps_coverage.store.journal import Journal
from sps_coverage.store.kept import Kept

_decode_step = msgspec.json.Decoder(Step).decode


class Repair:
    """The ways to rebuild what one permanent stream has lost from the other."""

    def __init__(self, shell: Shell, journal: Journal, rules: Config | None) -> None:
        self._shell, self._bus, self._journal, self._rules = shell, shell.bus, journal, rules
        self._kept = Kept(shell.bus)

    async def announce(self, found: Findings) -> bool:
        """Send the final event of the last plan, if that is all that the plan stream lacks."""
        missing = found.missing.get(streams.PLANS, ())
        if len(found.unannounced) != 1:
            return not (missing or found.unannounced)
        key = Key("plan", *found.unannounced)
        commit = await self._journal.commit_of(key.request_id)
        last = await self._bus.record(key.event("step"))
        if not (commit and last) or missing not in ((), ((last.sequence + 1,) * 2,)):
            return False
        payloads = [one.data for one in await self._bus.read_all(key.event("step"))]
        if not commit.event:  # an earlier release committed it, and its handler will finish it
            return not missing and len(payloads) == len(commit.steps)
        event = msgspec.json.decode(commit.event, type=PlanCompleted)
        if steps_digest(payloads) != event.digest:
            return False
        data = to_json(await self._kept.announced(event))
        if not missing:
            await self._bus.put(Write(key.event("completed"), data, last.sequence, key.event("*")))
        elif await self._bus.record(">", last.sequence, streams.PLANS):
            return False
        else:  # a condition could name the message that cannot be read
            once = {"Nats-Msg-Id": f"completed {key.request_id}"}
            await self._bus.put(Write(key.event("completed"), data, None, extra=once))
        return True

    async def exact_ledger(self, found: Findings, settled: Settled) -> Ledger | None:
        """The ledger as it was, if it has lost only what published plans can give back."""
        since = datetime.fromtimestamp(settled.time_ns / 1e9, UTC)
        recent = [one for one in found.published if one.time > since]
        missing = found.missing.get(streams.LEDGER, ())
        known = joined((n, n) for one in recent for n in one.in_ledger)
        last = (await stream_info(self._bus, streams.LEDGER)).state.last_seq
        due = max((one.in_ledger[-1] for one in recent if one.in_ledger), default=0)
        if without(joined([*missing, (last + 1, due)]), known):
            return None
        if not all(one.in_ledger for one in found.uncounted):
            return None
        try:
            ledger = await self._replayed(found.published, exact=True)
            for one in recent:
                if _touches(one.in_ledger, missing) and not await self._keep_files(one.event):
                    return None
                # Under rules, the first of a plan's messages is the one that stored them.
                is_ruled = one.event.basis and one.event.basis.flight_rules
                is_lost = is_ruled and _touches(one.in_ledger[:1], missing)
                if is_lost and not await self._rules_of(one.event):
                    return None
        except SpsError:
            return None
        return ledger

    async def what_is_left(self, found: Findings) -> Ledger:
        """The ledger from every entry that can be read and every plan that can be rebuilt."""
        return await self._replayed(found.published, exact=False)

    async def _replayed(self, published: Sequence[Published], exact: bool) -> Ledger:
        ledger, committed = Ledger(), set[str]()
        entries = list[tuple[datetime, Entry | Published]]()
        async for time, entry in self._entries():
            entries = [(time, entry)] if isinstance(entry, Base) else [*entries, (time, entry)]
            if isinstance(entry, PlanCommitted):
                committed.add(entry.report.request_id)
        since = entries[0][0] if entries and isinstance(entries[0][1], Base) else None
        for plan in published:
            if plan.event.request_id not in committed and not (since and plan.time < since):
                place = sum(time <= plan.time for time, _ in entries)
                entries.insert(place, (plan.time, plan))
        for _, one in entries:
            with contextlib.suppress(*(() if exact else (SpsError,))):
                change = await self._commit_of(one, ledger) if isinstance(one, Published) else one
                if isinstance(change, PlanCommitted):
                    await self._kept.keep(dump_config(change.admission.job.config).encode())
                    if not exact:
                        admission = replace(change.admission, revision=ledger.revision)
                        change = replace(change, admission=admission)
                ledger, _ = await self._shell.compute(applied, ledger, change)
        return ledger

    async def _entries(self) -> AsyncIterator[tuple[datetime, Entry]]:
        last = (await stream_info(self._bus, streams.LEDGER)).state.last_seq
        async for record in readable(self._bus, streams.LEDGER, 1, last):
            if record.subject in (subjects.LEDGER_BASE, subjects.LEDGER_CHANGE):
                data = await self._bus.whole(record.subject, record.data, record.headers)
                if data and is_packed(data):
                    yield record.time, unpack(data, Entry)

    async def _commit_of(self, plan: Published, ledger: Ledger) -> PlanCommitted:
        event, key = plan.event, Key("plan", plan.event.request_id)
        payloads = [one.data for one in await self._bus.read_all(key.event("step"))]
        admission = await self._admission_of(event, key, ledger, plan.time)
        job = admission.job
        is_same = event.basis and config_digest(job.config) == event.basis.config_digest
        is_same = is_same and (job.start_s, job.end_s) == (event.start_s, event.end_s)
        if not is_same or steps_digest(payloads) != event.digest:
            raise SpsError(f"plan {event.plan_id} cannot be rebuilt")
        await self._kept.keep(dump_config(job.config).encode())
        await self._keep_files(event)
        report = report_of(event, job.config, ledger, from_datetime(plan.time))
        return PlanCommitted(admission, without_scores(map(_decode_step, payloads)), report)

    async def _admission_of(
        self, event: PlanCompleted, key: Key, ledger: Ledger, time: datetime
    ) -> Admission:
        if event.released_from:
            if not (held := await self._kept.held(event.released_from)):
                raise SpsError("its candidate is lost")
            return held.admission
        sent: Record | None = await self._bus.record(key.request, 0)
        if not sent or hashlib.sha256(sent.data).hexdigest() != event.request_digest:
            raise SpsError("its request is no longer stored")
        rules = await self._rules_of(event)
        # Earlier releases began coverage on our own northern tile, or on the rules' own version.
        for model in (FLOWN, OWN_NORTH, IDEALISED):
            request = read_request(key, sent.data, ledger.config or model)
            usual = with_north_of(in_version(rules or FLOWN, model.version), model)
            admission = await self._shell.compute(ledger.admit, request, usual, unix_us(time))
            if not event.basis or config_digest(admission.job.config) == event.basis.config_digest:
                break
        admission = ended_at(admission, event.end_s) if request.keep else admission
        return replace(admission, job=replace(admission.job, plan_id=event.plan_id))

    async def _rules_of(self, event: PlanCompleted) -> Config | None:
        """The rules that a plan was made under, if this replica or the ledger still has them."""
        text, digest = (await read_rules(self._bus)).text, event.basis and event.basis.flight_rules
        known = filter(None, [self._rules, parse_flight_rules(text) if text else None])
        return next((one for one in known if config_digest(one) == digest), None)

    async def _keep_files(self, event: PlanCompleted) -> bool:
        """Keep a plan's predict again, and say whether that and its config are now kept."""
        if not event.basis:
            return True
        if (digest := event.basis.predict.digest) and not await self._kept.has(digest):
            if not await self._bus.last(subjects.file(digest)):
                return False
            await self._kept.keep(await self._bus.get_file(digest))
        return await self._kept.has(event.basis.config_digest)


def _touches(sequences: Sequence[int], runs: Runs) -> bool:
    return any(first <= one <= last for one in sequences for first, last in runs)
