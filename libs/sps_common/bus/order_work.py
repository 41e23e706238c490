"""The work that is stored for one order.

A request id can come back with another order, as after a restore. So each piece of work names its
order, and no reader takes a piece that names another.
"""

import hashlib

from msgspec import Struct

from sps_common.bus.client import Bus
from sps_common.bus.records import Record, Stored, Write
from sps_common.errors import SpsError
from sps_common.messages.subjects import Key
from sps_common.messages.work import RELEASE, Order, unpack

_MAKERS = {"predict": "ephemeris", "zone": "constraints"}


class OtherVersionError(SpsError):
    """Services of two versions have worked on one request."""

    def __init__(self, service: str, version: str | None) -> None:
        super().__init__(
            f"it is of version {RELEASE}, and refuses work from a replica of {service} of version "
            f"{version or '0.2 or earlier'}. `sps status` lists the replicas; stop those of one "
            "version, and send the request again under a new id"
        )


class _Named(Struct):
    order: str | None = None


class OrderWork:
    """The pieces of work that the store holds for one order.

    `record` is the stored order, `packed` its whole content and `name` its digest.
    """

    def __init__(self, bus: Bus, key: Key, record: Record, packed: bytes) -> None:
        self._bus, self.key, self.record, self.packed = bus, key, record, packed
        self.name = hashlib.sha256(packed).hexdigest()[:16]

    @classmethod
    async def read(cls, bus: Bus, key: Key) -> "OrderWork | None":
        """The work for the order that the store has for a request, if it has one."""
        order = await bus.record(key.work("order"))
        packed = order and await bus.whole(order.subject, order.data, order.headers)
        return cls(bus, key, order, packed) if order and packed else None

    async def stands(self) -> bool:
        """Whether the store still has this very order."""
        return await self._bus.record(self.record.subject) == self.record

    def owns(self, piece: Stored) -> bool:
        """Whether a piece is for this order. Raises `OtherVersionError` for an old release's."""
        product = piece.subject.split(".")[5]
        if product == "snapshot":  # it is made before the order, so the order names it
            digest = hashlib.sha256(piece.data).hexdigest()
            return digest == unpack(self.packed, Order).snapshot_digest
        name = unpack(piece.data, _Named).order
        if name is None and piece.sequence > self.record.sequence:
            raise OtherVersionError(_MAKERS.get(product, product), None)
        return name == self.name

    async def put(self, data: bytes, *tokens: str | int) -> None:
        """Store a piece, unless this order has it already."""
        subject = self.key.work(*tokens)
        after: int | None = 0
        while not await self._bus.put(Write(subject, data, after)):
            last = await self._bus.last_sequence(subject)
            if await self.find(subject):
                return
            after = last if last != after else None  # one that cannot be read is in the way

    async def find(self, subject: str) -> Stored | None:
        """This order's piece on a subject, if it is stored."""
        after = 0
        while piece := await self._bus.record(subject, after):
            data = await self._bus.whole(subject, piece.data, piece.headers)
            if data and self.owns(stored := Stored(piece.sequence, subject, data)):
                return stored
            if not await self.stands():
                raise SpsError("the store has lost its order, and holds the work of another")
            after = piece.sequence
        return None
