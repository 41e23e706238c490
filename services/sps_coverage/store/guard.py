"""Keeps coverage off a damaged store: checks it, has it repaired, and marks how far it has got."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

import structlog
from msgspec.structs import replace
from nats.js.api import StreamInfo

from sps_common.bus import integrity
from sps_common.bus.client import checking_writes
from sps_common.bus.connection import DamagedStoreError, RefusedError
from sps_common.bus.retrying import is_unreadable
from sps_common.bus.shell import Shell
from sps_common.bus.streams import create_streams
from sps_common.errors import NewerVersionError
from sps_common.messages import streams
from sps_common.messages.store import STILL_IN_THE_FILE, Mark, Settled, loss_text
from sps_common.messages.streams import PERMANENT_STREAMS
from sps_common.model.config import Config
from sps_coverage.ledger.core import Ledger
from sps_coverage.metrics import CoverageMetrics
from sps_coverage.store.answers import answer_lost_flags
from sps_coverage.store.audit import Findings, audit
from sps_coverage.store.journal import Journal
from sps_coverage.store.repair import Repair

_PROBE_S = 3.0
_FIRST_WHOLE_S, _WHOLE_S, _WHILE_DAMAGED_S = 30.0, 86400.0, 60.0
_NEW_LEADER_S = 3.0
_NOTED_STREAMS = [name for name, one in streams.STREAMS.items() if one.loss == "noted"]
_MARKED_STREAMS = [name for name, one in streams.STREAMS.items() if one.loss]
_READ_MARK = f"$JS.API.STREAM.MSG.GET.{streams.MARKS}"

log = structlog.get_logger()


class Guard:
    """The check that keeps a replica from using a damaged store.

    `has_marks` is false under the users.conf of an earlier release, which allows no marks.
    """

    def __init__(
        self,
        shell: Shell,
        journal: Journal,
        metrics: CoverageMetrics,
        stream_replicas: int,
        rules: Config | None,
    ) -> None:
        self._shell, self._bus, self._journal, self._metrics = shell, shell.bus, journal, metrics
        self._replicas, self._repair = stream_replicas, Repair(shell, journal, rules)
        self._lock = asyncio.Lock()
        self._mark, self._settled, self._found = Mark(), Settled(), Findings()
        self._audited: tuple[object, ...] | None = None
        self._reconnects = -1
        self._whole_due_s = time.monotonic() + _FIRST_WHOLE_S
        self.has_marks, self.is_read_whole, self.is_restoring = True, False, False
        self.infos: dict[str, StreamInfo] = {}
        self._sizes: dict[str, StreamInfo] = {}
        self._unopened: DamagedStoreError | None = None
        journal.gate = self._gate
        self._bus.may_be_denied.add(_READ_MARK)

    @property
    def streams(self) -> dict[str, StreamInfo]:
        return self._sizes | self.infos

    @property
    def notes(self) -> tuple[str, ...]:
        return self._settled.notes + self._mark.notes

    async def open_streams(self) -> None:
        """Create those that are missing. Every other call waits until its stream exists."""
        try:
            self._sizes = await create_streams(self._bus, self._replicas)
            self._unopened = None
        except DamagedStoreError as error:
            self._unopened = error
            self._set_damage(error)

    async def keep_streams(self) -> None:
        while True:
            reconnects = self._bus.reconnects
            await self.open_streams()
            await self._shell.pause(_PROBE_S, reconnects)

    async def keep_checking(self) -> None:
        """Check the store every 3 s. The check writes a message, so it also notices a full disk."""
        while True:
            await self._shell.pause(_PROBE_S, self._reconnects)
            await self.check(probe=True, whole=time.monotonic() > self._whole_due_s)
            await asyncio.sleep(0.1)

    @contextlib.asynccontextmanager
    async def sound(self) -> AsyncIterator[None]:
        """Raises `DamagedStoreError` on entry, and marks what has been written on exit."""
        await self.check()
        await self._gate(writing=True)
        yield
        await self.check()

    async def _gate(self, writing: bool) -> None:
        if self._reconnects != self._bus.reconnects:
            await self.check()
        if self._shell.damage and (writing or not self._found.is_ledger_whole):
            raise self._shell.damage

    async def check(self, probe: bool = False, whole: bool = False) -> None:
        """Audit the store if it may have changed behind our back, and bring the mark up to date."""
        async with self._lock:
            while True:
                reconnects = self._bus.reconnects
                try:
                    with checking_writes(None):  # a mark or a repair is not its caller's work
                        await self._check(probe, whole)
                except NewerVersionError as error:
                    self._note_unusable(DamagedStoreError.as_told(str(error)))
                except (DamagedStoreError, RefusedError) as error:
                    self._note_unusable(error)
                if reconnects == self._bus.reconnects:
                    self._reconnects = reconnects
                    return

    def _note_unusable(self, error: DamagedStoreError | RefusedError) -> None:
        if is_unreadable(error.__cause__):
            error = DamagedStoreError(str(error))
        if isinstance(error, DamagedStoreError):
            self._found, self._audited = Findings(ledger_fault=error.cause), None
            self._set_damage(error)
        elif not self._bus.failures.trouble():  # a refused write shows there
            raise error

    async def _check(self, probe: bool, whole: bool) -> None:
        if self._reconnects != self._bus.reconnects:
            self.has_marks = await self._bus.may_publish(_READ_MARK)
        if self._unopened or self._reconnects != self._bus.reconnects:
            await self.open_streams()
        if self._unopened:
            raise self._unopened
        stored = await integrity.read_mark(self._bus) if self.has_marks else Mark()
        self.is_restoring = stored.restoring is not None
        if self.is_restoring:
            self._found, self._audited = Findings(ledger_fault="restoring"), None
            return self._set_damage(DamagedStoreError.while_restoring())
        await self._look(stored)
        if (
            whole
            or self._audited != self._identity()
            or self._is_cut_off()
            or self._journal.is_newer
        ):
            await self._audit(whole)
        await self._write_mark(stored, probe)

    async def _look(self, stored: Mark) -> None:
        """The mark is read before the streams, so that it cannot be ahead of them."""
        self._settled = await integrity.read_settled(self._bus)
        mark = integrity.binding(self._settled, stored, self._mark)
        if mark.settled_ns != self._mark.settled_ns:
            await self._journal.start_again()
        self._mark = mark
        self._journal.issued.update(mark.plan_ids)
        infos = (integrity.stream_info(self._bus, name) for name in _MARKED_STREAMS)
        self.infos |= zip(_MARKED_STREAMS, await asyncio.gather(*infos), strict=True)

    def _identity(self) -> tuple[object, ...]:
        created = (self.infos[name].created for name in _MARKED_STREAMS)
        return self._bus.reconnects, self._mark.settled_ns, *created

    def _is_cut_off(self) -> bool:
        return not self._shell.damage and any(
            integrity.cut_off(self.infos[name], self._mark) for name in PERMANENT_STREAMS
        )

    async def _findings(self, whole: bool) -> Findings:
        return await audit(self._bus, self._journal, self.infos, self._mark, self._settled, whole)

    async def _audit(self, whole: bool) -> None:
        identity, self._reconnects = self._identity(), self._reconnects if whole else -1
        if identity != self._audited:
            self.is_read_whole = False
            self._whole_due_s = time.monotonic() + _FIRST_WHOLE_S
        found = await self._findings(whole)
        if found.causes():
            if found.missing and (self.infos[streams.PLANS].config.num_replicas or 1) > 1:
                await asyncio.sleep(_NEW_LEADER_S)
            await self._journal.start_again()
            await self._look(await integrity.read_mark(self._bus) if self.has_marks else Mark())
            found, whole = await self._repaired(await self._findings(whole=True)), True
        self._journal.issued.update(one.event.plan_id for one in found.published)
        self._found, causes = found, "; ".join(found.causes())
        if self.has_marks and not causes:
            await self._note_other_losses(whole)
        self._audited, self.is_read_whole = self._identity(), self.is_read_whole or whole
        if whole:
            self._whole_due_s = time.monotonic() + (_WHILE_DAMAGED_S if causes else _WHOLE_S)
        self._set_damage(DamagedStoreError(causes) if causes else None)

    async def _repaired(self, found: Findings) -> Findings:
        """Repair all that is wrong, if that can be done exactly. Gives what is wrong afterwards."""
        lost = {name: integrity.cut_off(self.infos[name], self._mark) for name in PERMANENT_STREAMS}
        if any(lost.values()):  # before any write can use those sequences again
            self._mark = replace(
                self._mark,
                lost={name: runs for name, runs in lost.items() if runs},
                plan_ids=tuple(sorted(self._journal.issued)),
            )
            if self.has_marks:
                await integrity.write_mark(self._bus, self._mark)
        ledger = None
        if not found.is_ledger_whole:
            if self.has_marks and streams.PLANS not in found.missing:
                ledger = await self._repair.exact_ledger(found, self._settled)
            if ledger is None:
                return found
        elif not await self._repair.announce(found):
            return found
        if ledger or found.missing:
            await self._settle(found, ledger, "repaired")
        return Findings(published=found.published)

    async def _settle(self, found: Findings, ledger: Ledger | None, outcome: str) -> None:
        self._journal.issued.update(one.event.plan_id for one in found.published)
        if ledger:
            await self._journal.replace_with(ledger)
        holes = {name: runs for name, runs in found.holes.items() if runs}
        stays = any(integrity.holds_unreadable(self.infos[name], holes[name]) for name in holes)
        note = _dated(f"{outcome}: {'; '.join(found.causes())}{STILL_IN_THE_FILE * stays}")
        await integrity.write_settled(self._bus, holes, (*self.notes, note), self._mark.settled_ns)
        await self._look(Mark())
        self._metrics.store_losses.labels(outcome.split()[-1]).inc()
        log.warning("the store was damaged", outcome=outcome, causes=found.causes())

    async def accept_loss(self, ledger: Ledger | None = None) -> None:
        """Go on with this coverage, or else with what is left. Does nothing to a sound store."""
        await self.check(whole=True)
        async with self._lock:
            if self._shell.damage and self._audited is None:
                raise self._shell.damage
            if self._shell.damage:
                ledger = ledger or await self._repair.what_is_left(self._found)
                await self._settle(self._found, ledger, "loss accepted")
        await self.check()

    async def _note_other_losses(self, whole: bool) -> None:
        notes = await answer_lost_flags(self._bus, self.infos[streams.GLITCHES], self._mark)
        for name in _NOTED_STREAMS:
            info = self.infos[name]
            first, last = integrity.first_due(info), info.state.last_seq
            holes = await integrity.unreadable(self._bus, name, first, last) if whole else ()
            if runs := integrity.cut_off(info, self._mark) + holes:
                stays = integrity.holds_unreadable(info, holes)
                notes.append(loss_text(name, runs) + STILL_IN_THE_FILE * stays)
        for note in notes:
            if not any(one.endswith(note) for one in self.notes):
                log.warning("the store was damaged", outcome="noted", causes=[note])
                self._metrics.store_losses.labels("noted").inc()
                self._mark = replace(self._mark, notes=(*self._mark.notes, _dated(note)))
        self.infos[streams.GLITCHES] = await integrity.stream_info(self._bus, streams.GLITCHES)

    async def _write_mark(self, stored: Mark, probe: bool) -> None:
        mark = replace(self._mark, plan_ids=tuple(sorted(self._journal.issued)))
        if not self._shell.damage:
            last = {name: self.infos[name].state.last_seq for name in _MARKED_STREAMS}
            queued = self.infos[streams.GLITCHES].state.first_seq
            mark = replace(mark, last=last, flags_answered=max(queued - 1, 0))
        self._mark = mark
        is_due = any(mark.last.get(name) != stored.last.get(name) for name in PERMANENT_STREAMS)
        if self.has_marks and (probe or is_due or mark.notes != stored.notes):
            # If a replica has written meanwhile, its mark is at least as new.
            await integrity.write_mark(self._bus, mark, over=stored)

    def _set_damage(self, damage: DamagedStoreError | None) -> None:
        self._shell.damage = damage
        self._metrics.damaged.set(damage is not None)


def _dated(note: str) -> str:
    return f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime())} {note}"
