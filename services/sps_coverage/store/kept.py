"""What the ledger's stream keeps for ever beside its entries: files by digest, and candidates."""

import hashlib
from datetime import UTC, datetime, timedelta

from sps_common.bus.client import Bus
from sps_common.bus.records import Write
from sps_common.messages import subjects
from sps_common.messages.events import PlanCompleted
from sps_common.messages.fitting import fitted_completed
from sps_common.messages.work import pack, to_json, unpack
from sps_coverage.ledger.records import HeldPlan

_FRESH = timedelta(days=5)  # a file in transit lasts seven, and a request six hours


class Kept:
    """The files and candidates that the ledger's stream keeps for ever."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._held: dict[str, HeldPlan] = {}
        self._read = -1, 0  # the connection on which those were read, and the last sequence

    async def keep(self, data: bytes) -> str:
        """Keep a file, and give its digest."""
        digest = hashlib.sha256(data).hexdigest()
        if not await self.has(digest):
            await self._bus.put_once(f"{subjects.LEDGER_KEPT}.{digest}", pack(data, compress=True))
        return digest

    async def has(self, digest: str) -> bool:
        return bool(await self.sequence_of(digest))

    async def sequence_of(self, digest: str) -> int:
        return await self._bus.last_sequence(f"{subjects.LEDGER_KEPT}.{digest}")

    async def file(self, digest: str) -> bytes | None:
        stored = await self._bus.last(f"{subjects.LEDGER_KEPT}.{digest}")
        return unpack(stored.data, bytes) if stored else None

    async def offer(self, digest: str) -> bool:
        """See that a file is among those in transit, which others can read. False if unknown."""
        is_whole = await self._bus.file(digest) is not None
        since = await self._bus.last_time(subjects.file(digest)) if is_whole else None
        if since and datetime.now(UTC) - since < _FRESH:
            return True
        if (data := await self.file(digest)) is not None:
            await self._bus.put_file(data)
        return data is not None or since is not None

    async def announced(self, event: PlanCompleted) -> PlanCompleted:
        """The event as it fits one message. If that leaves anything out, the whole is kept."""
        fitted = fitted_completed(event, self._bus.room_bytes)
        if fitted.left_out:
            is_passing = event.dry_run and not event.held
            await (self._bus.put_file if is_passing else self.keep)(to_json(event))
        return fitted

    async def hold(self, held: HeldPlan) -> None:
        await self._bus.put(Write(f"{subjects.LEDGER_HELD}.{held.request_id}", pack(held), None))

    async def held(self, request_id: str) -> HeldPlan | None:
        stored = await self._bus.last(f"{subjects.LEDGER_HELD}.{request_id}")
        return unpack(stored.data, HeldPlan) if stored else None

    async def all_held(self) -> list[HeldPlan]:
        """Every candidate as it stands now, oldest first. Each is read only once."""
        bus, subject = self._bus, f"{subjects.LEDGER_HELD}.*"
        held, (connection, after), reconnects = dict(self._held), self._read, bus.reconnects
        last = await bus.last_sequence(subject)
        if connection != reconnects or last < after:  # the store may be another
            held, after = {}, 0
        async for stored in bus.read_through(subject, after, last):
            held[stored.subject], after = unpack(stored.data, HeldPlan), stored.sequence
        self._held, self._read = held, (reconnects, after)
        return list(held.values())
