"""The ledger on the bus: a log of changes that every replica replays, with checkpoints.

An entry is stored only on top of the one its writer last saw, so replicas cannot disagree.
The entries' tags are stored, so they stay as they are when a class is renamed.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

import structlog
from msgspec import Struct

from sps_common.bus.client import Stored, Write
from sps_common.bus.shell import Shell
from sps_common.messages import subjects
from sps_common.messages.work import is_packed, pack, unpack
from sps_common.model.jobs import Outage
from sps_common.model.steps import Step
from sps_coverage.core import Ledger
from sps_coverage.file_format import compressed
from sps_coverage.flags import FlagMessage, FlagResult
from sps_coverage.flown import Flown
from sps_coverage.records import Admission, PlanReport

# Replay work, in small entries, after which a checkpoint is due: about 50 plans.
CHECKPOINT_COST = 2000
_PLAN_COST = 40
_IDS_PER_COST = 500

log = structlog.get_logger()


class PlanCommitted(Struct, frozen=True, tag="PlanCommitted"):
    admission: Admission
    steps: tuple[Step, ...]
    report: PlanReport


class FlagsReceived(Struct, frozen=True, tag="FlagsReceived"):
    words: tuple[FlagMessage, ...]  # the field's name is stored


class OutagesReported(Struct, frozen=True, tag="OutagesReported"):
    outages: tuple[Outage, ...]
    retract: bool


class FlownAdded(Struct, frozen=True, tag="FlownAdded"):
    flown: Flown


class UplinkReported(Struct, frozen=True, tag="UplinkReported"):
    until_s: float


class SpecialWithdrawn(Struct, frozen=True, tag="SpecialWithdrawn"):
    ids: tuple[str, ...]


class Base(Struct, frozen=True, tag="Base"):
    """A whole coverage-to-date file: an import, or a checkpoint of the entries before it."""

    file: bytes
    is_checkpoint: bool


Entry = (
    PlanCommitted
    | FlagsReceived
    | OutagesReported
    | FlownAdded
    | UplinkReported
    | SpecialWithdrawn
    | Base
)


class Journal:
    def __init__(self, shell: Shell) -> None:
        self._shell, self._bus = shell, shell.bus
        self._lock = asyncio.Lock()
        self._ledger = Ledger()
        self._sequence = 0
        self._replay_cost = 0

    @contextlib.asynccontextmanager
    async def current(self) -> AsyncIterator[Ledger]:
        """Lock the ledger, and bring it up to date with the stored entries."""
        async with self._lock:
            await self._catch_up()
            yield self._ledger

    async def write(
        self, entry: Entry, is_needed: Callable[[Ledger], bool] = lambda _: True
    ) -> list[FlagResult]:
        """Store and apply an entry if `is_needed`, which may raise. Gives any flags' outcomes.

        An entry whose acknowledgement was lost is tried again, so it must be harmless twice or
        else no longer needed.
        """
        data = await self._shell.compute(pack, entry, not isinstance(entry, Base))
        subject = subjects.LEDGER_BASE if isinstance(entry, Base) else subjects.LEDGER_CHANGE
        while True:
            async with self.current() as ledger:
                if not await self._shell.compute(is_needed, ledger):
                    return []
                if sequence := await self._append(subject, data):
                    return await self._shell.compute(self._apply, entry, sequence)

    async def checkpoint_if_due(self) -> None:
        async with self.current() as ledger:
            if self._replay_cost >= CHECKPOINT_COST:
                base = await self._shell.compute(lambda: Base(compressed(ledger.export()), True))
                if sequence := await self._append(subjects.LEDGER_BASE, pack(base)):
                    self._apply(base, sequence)

    async def _append(self, subject: str, data: bytes) -> int | None:
        return await self._bus.put(Write(subject, data, self._sequence, subjects.LEDGER_ENTRIES))

    async def _catch_up(self) -> None:
        last = await self._bus.last_sequence(subjects.LEDGER_ENTRIES)
        if last < self._sequence:
            log.warning("the stored ledger is shorter than the one in memory; reading it afresh")
            self._ledger, self._sequence, self._replay_cost = Ledger(), 0, 0
        base = None if self._sequence else await self._bus.last(subjects.LEDGER_BASE)
        if base and is_packed(base.data):
            await self._shell.compute(self._replay, base)
        async for stored in self._bus.read_through(subjects.LEDGER_ENTRIES, self._sequence, last):
            await self._shell.compute(self._replay, stored)

    def _replay(self, stored: Stored) -> None:
        if is_packed(stored.data):
            self._apply(unpack(stored.data, Entry), stored.sequence)
        else:
            # The ledger cannot be edited, so a stray message must not stop it for ever.
            log.error("skipped a message that is no ledger entry", sequence=stored.sequence)
            self._sequence = stored.sequence

    def _apply(self, entry: Entry, sequence: int) -> list[FlagResult]:
        ledger, outcomes = self._ledger, []
        match entry:
            case Base(file, is_checkpoint):
                if not is_checkpoint or not self._sequence:
                    self._ledger = Ledger.load(file)
                self._replay_cost = 0
            case PlanCommitted(admission, steps, report):
                ledger.commit(admission, steps, report)
                self._replay_cost += _PLAN_COST
            case FlagsReceived(messages):
                outcomes = list(map(ledger.take_flags, messages))
                id_count = sum(len(one.obs_ids) + len(one.passed or ()) for one in messages)
                self._replay_cost += 1 + len(messages) // 20 + id_count // _IDS_PER_COST
            case OutagesReported(outages, retract):
                ledger.report_outages(outages, retract)
                self._replay_cost += _PLAN_COST
            case FlownAdded(flown):
                ledger.add_flown(flown)
                self._replay_cost += _PLAN_COST + len(flown.obs_ids) // _IDS_PER_COST
            case SpecialWithdrawn(ids):
                ledger.special.withdrawn.update(ids)
                self._replay_cost += 1
            case UplinkReported(until_s):
                ledger.past = ledger.past.with_uplinked(until_s)
                self._replay_cost += 1
        self._sequence = sequence
        return outcomes
