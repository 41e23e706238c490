"""Saves every stream of a running store, as it was at one moment."""

import contextlib
from collections.abc import Callable
from datetime import UTC, datetime
from typing import IO

from msgspec.structs import replace
from nats.js.api import StreamInfo
from nats.js.errors import NotFoundError

from sps_app.client.core import Client
from sps_app.operations.backup_file import About, BackupWriter, Message, SavedStream, own_headers
from sps_common.bus import integrity
from sps_common.bus.client import Bus
from sps_common.bus.connection import DamagedStoreError, RefusedError
from sps_common.bus.records import Record
from sps_common.errors import InputError
from sps_common.messages import streams
from sps_common.messages.commands import ShowStatus
from sps_common.messages.events import PlanCompleted
from sps_common.messages.store import Mark, Settled, StoredRules, joined, loss_text
from sps_common.messages.streams import PERMANENT_STREAMS
from sps_common.messages.work import RELEASE, from_json

_QUEUES = [name for name in streams.SAVE_ORDER if streams.STREAMS[name].holds == "queue"]
_AT_THE_MOMENT = [name for name in streams.SAVE_ORDER if name not in _QUEUES]


async def back_up(client: Client, file: IO[bytes], folder_rules: str | None = None) -> About:
    """Write a backup. What a damaged store has lost is in its `faults`, and the rest is saved.

    `folder_rules` are the flight rules of a state folder, which the store may not have yet.
    """
    with BackupWriter(file) as writer:
        writer.describe(about := await _Saving(client, writer).run(folder_rules))
    return about


class _Saving:
    def __init__(self, client: Client, writer: BackupWriter) -> None:
        self._client, self._bus, self._writer = client, client.bus, writer
        self._streams: dict[str, SavedStream] = {}
        self._faults, self._plan_ids = list[str](), set[str]()
        self._mark, self._settled = Mark(), Settled()

    async def run(self, folder_rules: str | None) -> About:
        bus, stored_rules = self._bus, StoredRules()
        async with self._client.unless_stalled():
            if await self._info(streams.LEDGER):
                self._settled = await integrity.read_settled(bus)
                stored_rules = await integrity.read_rules(bus)
            if await self._info(streams.MARKS):
                if (mark := await integrity.read_mark(bus)).restoring:
                    raise DamagedStoreError.while_restoring()
                self._mark = integrity.binding(self._settled, mark)
            for name in _QUEUES:
                await self._save(name, await self._info(name))
            for name, info in (await self._one_moment()).items():
                await self._save(name, info)
        presence = await bus.ping("coverage")
        if presence and presence.damage and not self._faults:
            self._faults.append(presence.damage.partition(". Nothing is planned")[0])
        rules = (not stored_rules.restored and folder_rules) or stored_rules.text
        if not rules and presence and presence.flight_rules:  # they are stored with the first plan
            status = (await self._client.command(ShowStatus())).status
            rules = status.flight_rules.text if status and status.flight_rules else None
        return About(
            flight_rules=rules,
            sps_version=RELEASE,
            taken_utc=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
            streams=self._streams,
            plan_ids=tuple(sorted(self._plan_ids.union(self._mark.plan_ids))),
            faults=tuple(dict.fromkeys(self._faults)),
        )

    async def _one_moment(self) -> dict[str, StreamInfo | None]:
        """Each stream's end, while the ledger stood still."""
        while True:
            before = await self._info(streams.LEDGER)
            ends = {name: await self._info(name) for name in _AT_THE_MOMENT}
            if not (before and (after := ends[streams.LEDGER])) or before.state == after.state:
                return ends

    async def _info(self, name: str) -> StreamInfo | None:
        info = await _info_if_any(self._bus, name, self._faults.append)
        if not info and name in PERMANENT_STREAMS:
            self._faults.append(f"{name} is missing")
        return info

    async def _save(self, name: str, info: StreamInfo | None) -> None:
        first, last = (integrity.first_due(info), info.state.last_seq) if info else (1, 0)
        reused = self._mark.lost.get(name, ())
        count, due, holes = 0, first, list[tuple[int, int]]()
        with self._writer.stream(name) as add:
            async for record in integrity.readable(self._bus, name, first, last):
                if record.sequence > due:
                    holes.append((due, record.sequence - 1))
                count, due = count + 1, record.sequence + 1
                add(_message(record, any(a <= record.sequence <= b for a, b in reused)))
                if name == streams.PLANS and record.subject.endswith(".completed"):
                    await self._note_plan_id(record)
        saved = SavedStream(messages=count, first=first, last=last)
        if name in PERMANENT_STREAMS:
            settled = self._settled.missing.get(name, ())
            last_due = max(last, self._mark.last.get(name, 0), *(b for _, b in reused))
            lost = integrity.unsettled(name, joined([*holes, (due, last_due)]), self._settled)
            saved = replace(saved, last=last_due, lost=joined([*lost, *reused]), settled=settled)
            self._faults += [loss_text(name, saved.lost)] if saved.lost else []
        self._streams[name] = saved

    async def _note_plan_id(self, record: Record) -> None:
        data = await self._bus.whole(record.subject, record.data, record.headers)
        with contextlib.suppress(InputError):
            self._plan_ids.add(from_json(data or b"", PlanCompleted, "event").plan_id)


async def _info_if_any(bus: Bus, name: str, on_fault: Callable[[str], None]) -> StreamInfo | None:
    async def attempt() -> StreamInfo | None:
        try:
            return await bus.js.stream_info(name)
        except NotFoundError:
            return None

    try:
        return await bus.retry(attempt, f"open {name}")
    except RefusedError as error:
        on_fault(str(error))
        return None


def _message(record: Record, is_renumbered: bool) -> Message:
    own = own_headers(record.headers)
    sequence = 0 if is_renumbered else record.sequence
    return Message(sequence, record.subject, record.time.isoformat(), own, record.data)
