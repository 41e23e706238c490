"""What the services pass to each other for one request, and how it is packed."""

import zlib
from functools import cache
from importlib.metadata import version
from types import UnionType
from typing import Annotated, Any, TypeVar, overload

import msgspec
import numpy as np
from msgspec import Meta, Struct

from sps_common.errors import InputError, NewerVersionError, SpsError
from sps_common.messages.events import MAX_TIMEOUT_S, FailureCode, OrbitSource
from sps_common.model.config import Config
from sps_common.model.jobs import Notice, PlanJob
from sps_common.model.special import SpecialCost, SpecialStatus

T = TypeVar("T")

RELEASE = version("spherex-sps")

_FORMAT = b"SPS1"
_MOST_UNPACKED_BYTES = 2**29
_PLAIN, _DEFLATED = b"-", b"z"


class Order(Struct, frozen=True):
    """The part of an admitted request that every service reads.

    For a release, selection gets a candidate's steps in place of a snapshot, and publishes those.
    `sps_version` is that of the coverage service that gave it. Before 0.3 an order had none.
    With `snapshot_digest`, two orders are equal only if they would give the same plan.
    """

    job: PlanJob
    orbit: OrbitSource | None
    is_release: bool = False
    timeout_s: float = MAX_TIMEOUT_S
    sps_version: str | None = None
    snapshot_digest: str | None = None


class Predict(Struct, frozen=True):
    """The orbit that a plan uses, and the span that it covers. The nominal one has no digest."""

    digest: str | None
    end_s: float
    start_s: float = 0.0
    name: str = ""
    order: str | None = None
    epoch_s: float | None = None


class SkyRequest(Struct, frozen=True):
    """Coverage's question on a stored predict: what it covers, and the sky at some even times.

    `times` is the first, the last and their number.
    """

    orbit: OrbitSource
    config: Config
    times: tuple[float, float, Annotated[int, Meta(ge=1, le=100_000)]] | None = None


class SkyAnswer(Struct, frozen=True):
    """The answer of ephemeris. `sky` is a packed `Sky`, and `error` says why the predict is bad."""

    spans_s: list[tuple[float, float]] = []
    begins_s: float = 0.0
    epoch_s: float | None = None
    sky: bytes = b""
    error: str | None = None


class Planned(Struct, frozen=True, tag="Planned"):
    """The result once selection has stored every step. `order` names the order they are for."""

    step_count: int
    digest: str
    notices: tuple[Notice, ...]
    special: tuple[SpecialStatus, ...] = ()
    special_cost: SpecialCost | None = None
    order: str | None = None


class Stopped(Struct, frozen=True, tag="Stopped"):
    """The result of a request that ended with no plan, and the cause."""

    code: FailureCode
    cause: str


Result = Planned | Stopped
CANCELLED = Stopped("cancelled", "the planner cancelled the request")


def _encode_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"cannot encode {type(value)}")


def _decode_numpy(_: type, value: Any) -> Any:
    dtype, shape, data = value
    # The copy is writable: numba would compile its kernels again for a read-only array.
    return np.frombuffer(data, dtype).reshape(shape).copy()


_PACKER = msgspec.msgpack.Encoder(enc_hook=_encode_numpy)
to_json = msgspec.json.Encoder(enc_hook=_encode_numpy).encode


def from_json(data: bytes, kind: type[T], name: str) -> T:
    """Decode a message from outside. An `InputError` calls it "the `name`"."""
    try:
        return msgspec.json.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"the {name} is malformed: {error}") from None


@cache
def _unpacker(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_decode_numpy)


def pack(value: object, compress: bool = False) -> bytes:
    """MessagePack behind a format mark. Arrays keep their type and shape."""
    data = _PACKER.encode(value)
    return _FORMAT + (_DEFLATED + zlib.compress(data, 1) if compress else _PLAIN + data)


def is_packed(data: bytes) -> bool:
    """Whether this or any other version of `pack` made the data."""
    return data.startswith(_FORMAT[:3])


@overload
def unpack(data: bytes, kind: type[T]) -> T: ...
@overload
def unpack(data: bytes, kind: UnionType) -> Any: ...
def unpack(data: bytes, kind: Any) -> Any:
    mark, coding, body = data[:4], data[4:5], data[5:]
    if mark != _FORMAT:
        if is_packed(data):
            raise NewerVersionError(f"data of format {mark!r}")
        raise SpsError(f"stored data has format {mark!r}; this version reads {_FORMAT!r}")
    if coding == _DEFLATED:
        inflater = zlib.decompressobj()
        body = inflater.decompress(body, _MOST_UNPACKED_BYTES)
        if inflater.unconsumed_tail:
            raise InputError(f"the data unpacks to more than {_MOST_UNPACKED_BYTES >> 20} MiB")
    try:
        return _unpacker(kind).decode(body)
    except msgspec.ValidationError as error:
        raise NewerVersionError(f"a stored message ({str(error)[:200]})") from None
