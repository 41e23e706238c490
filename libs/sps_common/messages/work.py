"""What the services pass to each other for one request, and how it is packed."""

import zlib
from functools import cache
from types import UnionType
from typing import Any, TypeVar, overload

import msgspec
import numpy as np
from msgspec import Struct

from sps_common.errors import InputError, SpsError
from sps_common.messages.events import MAX_TIMEOUT_S, FailureCode, OrbitSource
from sps_common.model.jobs import Notice, PlanJob
from sps_common.model.special import SpecialCost, SpecialStatus

T = TypeVar("T")

_FORMAT = b"SPS1"
_PLAIN, _DEFLATED = b"-", b"z"


class Order(Struct, frozen=True):
    """The part of an admitted request that every service reads.

    For a release, selection gets a candidate's steps in place of a snapshot, and publishes those.
    """

    job: PlanJob
    orbit: OrbitSource | None
    is_release: bool = False
    timeout_s: float = MAX_TIMEOUT_S


class Predict(Struct, frozen=True):
    """Which orbit a plan uses, and the span that it covers. The nominal one has no digest."""

    digest: str | None
    end_s: float
    start_s: float = 0.0
    name: str = ""


class Planned(Struct, frozen=True, tag="Planned"):
    """Selection has stored every step."""

    step_count: int
    digest: str
    notices: tuple[Notice, ...]
    special: tuple[SpecialStatus, ...] = ()
    special_cost: SpecialCost | None = None


class Stopped(Struct, frozen=True, tag="Stopped"):
    code: FailureCode
    cause: str


Result = Planned | Stopped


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
        raise SpsError(f"stored data has format {mark!r}; this version reads {_FORMAT!r}")
    return _unpacker(kind).decode(zlib.decompress(body) if coding == _DEFLATED else body)
