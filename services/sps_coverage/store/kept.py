"""What the ledger's stream keeps for ever beside its entries: files by digest, and candidates."""

import hashlib
from collections.abc import Container
from datetime import UTC, datetime, timedelta
from typing import Literal

from msgspec import Struct

from sps_common.bus.client import Bus, Write
from sps_common.messages import subjects
from sps_common.messages.subjects import Key
from sps_common.messages.work import pack, unpack
from sps_coverage.ledger.records import Admission

_FRESH = timedelta(days=5)  # a file in transit lasts seven, and a request six hours


class HeldPlan(Struct, frozen=True):
    """A plan held for review. Its steps and its `completed` event are kept under these digests."""

    request_id: str
    admission: Admission
    steps_digest: str
    event_digest: str
    is_withdrawn: bool = False
    version: Literal[1] = 1

    def is_cancelled(self, cancelled: Container[Key]) -> bool:
        """`cancelled` are those that the journal has. Before 0.3, a cancel set `is_withdrawn`."""
        return self.is_withdrawn or Key("dryrun", self.request_id) in cancelled


class Kept:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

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

    async def hold(self, held: HeldPlan) -> None:
        await self._bus.put(Write(f"{subjects.LEDGER_HELD}.{held.request_id}", pack(held), None))

    async def held(self, request_id: str) -> HeldPlan | None:
        stored = await self._bus.last(f"{subjects.LEDGER_HELD}.{request_id}")
        return unpack(stored.data, HeldPlan) if stored else None

    async def all_held(self) -> list[HeldPlan]:
        """Every candidate as it stands now, oldest first."""
        stored = await self._bus.read_all(f"{subjects.LEDGER_HELD}.*")
        return list({one.subject: unpack(one.data, HeldPlan) for one in stored}.values())
