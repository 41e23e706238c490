"""The ledger on the bus: a log of changes that every replica replays, with checkpoints.

An entry is stored only on top of the one its writer last saw, so replicas cannot disagree.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable

import msgspec
import structlog

from sps_common.bus.connection import DamagedStoreError
from sps_common.bus.records import Stored, Write
from sps_common.bus.shell import Shell
from sps_common.errors import NewerVersionError
from sps_common.messages import subjects
from sps_common.messages.store import StoredRules
from sps_common.messages.subjects import Key
from sps_common.messages.work import is_packed, pack, to_json, unpack
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.entries import (
    Base,
    Cancelled,
    Decision,
    Entry,
    PlanCommitted,
    applied,
    replay_cost,
)
from sps_coverage.ledger.file_format import NewerFileError, compressed
from sps_coverage.ledger.flags import FlagResult

# Replay work, in small entries, after which a checkpoint is due: about 50 plans.
CHECKPOINT_COST = 2000
_UNREADABLE_TRIES = 20

log = structlog.get_logger()


_DECISIONS: dict[str, type[Decision]] = {
    subjects.LEDGER_RULES: StoredRules,
    subjects.LEDGER_CANCEL: Cancelled,
}


class NewerLedgerError(DamagedStoreError):
    """The ledger is sound, but this version must neither use nor repair it."""


def _stored_form(entry: Entry | Decision) -> tuple[str, bytes]:
    """A subject and a message. Decisions are JSON, which earlier releases pass over."""
    for subject, kind in _DECISIONS.items():
        if isinstance(entry, kind):
            return subject, to_json(entry)
    if isinstance(entry, Base):
        return subjects.LEDGER_BASE, pack(entry)
    return subjects.LEDGER_CHANGE, pack(entry, compress=True)


def entry_in(stored: Stored) -> Entry | Decision | None:
    """What a message of the ledger says, or `None` for one that SPS did not write."""
    entry: Entry | Decision | None = None
    if is_packed(stored.data):
        entry = unpack(stored.data, Entry)
    elif kind := _DECISIONS.get(stored.subject):
        try:
            entry = msgspec.json.decode(stored.data, type=kind)
        except msgspec.ValidationError:
            raise NewerVersionError(stored.subject) from None
        except (msgspec.DecodeError, UnicodeError):
            return None
    return entry


async def _open_gate(writing: bool) -> None:
    """Lets everything through."""


class Journal:
    """One replica's ledger, kept in step with the stored log.

    `gate` is awaited before each use, and told whether that is a write. It may raise.
    `issued` are the plan ids that must not be given again, whatever is imported. `commits` has the
    sequence and plan id of each request that was committed since the ledger was last replaced.
    `rules` and `cancelled` are the decisions as far as read. With `is_newer`, reading has stopped
    at a message of a later release.
    """

    def __init__(self, shell: Shell) -> None:
        self._shell, self._bus = shell, shell.bus
        self._lock = asyncio.Lock()
        self.gate: Callable[[bool], Awaitable[None]] = _open_gate
        self.issued = set[str]()
        self.forget()

    def forget(self) -> None:
        self.last_read = Ledger()
        self.sequence = self._replay_cost = 0
        self.commits: dict[str, tuple[int, str]] = {}
        self.rules, self.rules_sequence = StoredRules(), 0
        self.cancelled, self.is_newer = set[Key](), False

    async def start_again(self) -> None:
        async with self._lock:
            self.forget()

    @contextlib.asynccontextmanager
    async def current(self, writing: bool = False) -> AsyncIterator[Ledger]:
        """Lock the ledger, and bring it up to date with the stored entries."""
        while True:
            reconnects = self._bus.reconnects
            await self.gate(writing)
            async with self._lock:
                if reconnects == self._bus.reconnects:
                    await self._catch_up()
                if reconnects == self._bus.reconnects:
                    yield self.last_read
                    return

    @contextlib.asynccontextmanager
    async def replayed(self) -> AsyncIterator[Ledger]:
        """Lock the ledger and bring it up to date without awaiting `gate`, as an audit must."""
        async with self._lock:
            await self._catch_up()
            yield self.last_read

    async def commit_of(self, request_id: str) -> PlanCommitted | None:
        """The entry that committed a request. It may take reading the whole ledger."""
        after = self.commits.get(request_id, (1, ""))[0] - 1
        while record := await self._bus.record(subjects.LEDGER_CHANGE, after):
            data = await self._bus.whole(record.subject, record.data, record.headers)
            entry = unpack(data, Entry) if data and is_packed(data) else None
            if isinstance(entry, PlanCommitted) and entry.report.request_id == request_id:
                return entry
            after = record.sequence
        return None

    async def replace_with(self, ledger: Ledger) -> None:
        """Store coverage whole, whatever the state of the entries before it."""
        ledger.reserve_plan_ids(self.issued)
        base = await self._shell.compute(lambda: Base(compressed(ledger.export()), False))
        async with self._lock:
            # A cluster orders only those writes that have a condition on the same subjects.
            for _ in range(_UNREADABLE_TRIES):
                last = await self._bus.last_sequence(subjects.LEDGER_ENTRIES)
                if await self._append(subjects.LEDGER_BASE, pack(base), last):
                    break
                await asyncio.sleep(0.05)
            else:  # the last entry cannot be read, so no other writer can name it either
                await self._bus.put(Write(subjects.LEDGER_BASE, pack(base), None))
            self.forget()

    async def write(
        self, entry: Entry | Decision, is_needed: Callable[[Ledger], bool] = lambda _: True
    ) -> list[FlagResult]:
        """Store and apply an entry if `is_needed`, which may raise. Gives any flags' outcomes.

        An entry whose acknowledgement was lost is tried again, so it must be harmless twice or
        else no longer needed.
        """
        return await self.write_from(lambda ledger: entry if is_needed(ledger) else None)

    async def write_from(
        self,
        make: Callable[[Ledger], Entry | Decision | None],
        then: Callable[[Ledger], None] | None = None,
    ) -> list[FlagResult]:
        """As `write`, for an entry that is made from the ledger which it is stored on top of.

        `then` sees the ledger before anything else changes it.
        """
        packed, form, outcomes = None, ("", b""), list[FlagResult]()
        while True:
            async with self.current(writing=True) as ledger:
                if entry := await self._shell.compute(make, ledger):
                    if entry is not packed:
                        packed, form = entry, await self._shell.compute(_stored_form, entry)
                    if not (sequence := await self._append(*form, self.sequence)):
                        continue
                    outcomes = await self._shell.compute(self._apply, entry, sequence)
                if then:
                    await self._shell.compute(then, self.last_read)
                return outcomes

    async def checkpoint_if_due(self) -> None:
        async with self.current(writing=True) as ledger:
            if self._replay_cost >= CHECKPOINT_COST:
                base = await self._shell.compute(lambda: Base(compressed(ledger.export()), True))
                if sequence := await self._append(*_stored_form(base), self.sequence):
                    self._apply(base, sequence)

    async def _append(self, subject: str, data: bytes, after: int) -> int | None:
        return await self._bus.put(Write(subject, data, after, subjects.LEDGER_ENTRIES))

    async def _catch_up(self) -> None:
        last = await self._bus.last_sequence(subjects.LEDGER_ENTRIES)
        if last < self.sequence:
            log.warning("the stored ledger is shorter than the one in memory; reading it afresh")
            self.forget()
        base = None if self.sequence else await self._bus.last(subjects.LEDGER_BASE)
        if base and is_packed(base.data):
            for subject in _DECISIONS:
                for stored in await self._bus.read_all(subject):
                    self._replay(stored)
                    self.sequence = 0
            await self._shell.compute(self._replay, base)
        async for stored in self._bus.read_through(subjects.LEDGER_ENTRIES, self.sequence, last):
            await self._shell.compute(self._replay, stored)
        self.last_read.reserve_plan_ids(self.issued)

    def _replay(self, stored: Stored) -> None:
        try:
            entry = entry_in(stored)
            if entry:
                self._apply(entry, stored.sequence)
        except (NewerVersionError, NewerFileError):
            self.is_newer = True
            cause = str(NewerVersionError(f"message {stored.sequence} of the ledger"))
            raise NewerLedgerError.as_told(cause) from None
        if not entry:
            # The ledger cannot be edited, so a stray message must not stop it for ever.
            log.error("skipped a message that is no ledger entry", sequence=stored.sequence)
            self.sequence = stored.sequence

    def _apply(self, entry: Entry | Decision, sequence: int) -> list[FlagResult]:
        outcomes = list[FlagResult]()
        match entry:
            case StoredRules():
                self.rules, self.rules_sequence = entry, sequence
            case Cancelled(key):
                self.cancelled.add(key)
            case Base(is_checkpoint=is_checkpoint):
                if not (is_checkpoint and self.sequence):
                    self.last_read, _ = applied(self.last_read, entry)
                self.commits, self._replay_cost = self.commits if is_checkpoint else {}, 0
            case _:  # `applied` has every other kind
                self.last_read, outcomes = applied(self.last_read, entry)
                self._replay_cost += replay_cost(entry)
        if isinstance(entry, PlanCommitted):
            self.commits[entry.report.request_id] = sequence, entry.admission.job.plan_id
            self.issued.add(entry.admission.job.plan_id)
        self.sequence = sequence
        return outcomes
