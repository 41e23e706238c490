"""How long each stream keeps its messages. The coverage service creates them."""

from collections.abc import Sequence
from typing import Any

from nats.js.api import DiscardPolicy, RetentionPolicy, StreamConfig, StreamInfo
from nats.js.errors import NotFoundError

from sps_common.bus.client import Bus
from sps_common.bus.connection import DamagedStoreError, RefusedError
from sps_common.bus.retrying import is_unreadable
from sps_common.errors import NewerVersionError, SpsError
from sps_common.messages.events import MAX_FLAGS_BYTES
from sps_common.messages.subjects import STREAM_SUBJECTS

FORMAT = "1"
# A message stays until it is acknowledged. A full queue refuses new ones.
WORK_QUEUE = {"retention": RetentionPolicy.WORK_QUEUE, "discard": DiscardPolicy.NEW}
_DAY_S = 86400
_PERMANENT = {"deny_delete": True, "deny_purge": True}
# No compression: with it, NATS 2.15.1 left a block unreadable after a cluster node was killed.
_BATCHED = {"allow_atomic": True}

_SETTINGS: dict[str, dict[str, Any]] = {
    "SPS_REQUESTS": {"max_age": 30 * _DAY_S},
    "SPS_FILES": {"max_age": 7 * _DAY_S, "max_msgs": 5000, "max_msgs_per_subject": 1},
    "SPS_WORK": {"max_age": _DAY_S},
    "SPS_RESULTS": {"max_age": _DAY_S},
    # Events carry no message id, so the server need not remember any.
    "SPS_PLANS": {"duplicate_window": 5} | _PERMANENT | _BATCHED,
    "SPS_DRYRUNS": {"max_age": _DAY_S, "max_msgs": 500_000} | _BATCHED,
    "SPS_GLITCHES": {"max_msgs": 1_000_000, "max_msg_size": MAX_FLAGS_BYTES} | WORK_QUEUE,
    "SPS_ANSWERS": {"max_age": 90 * _DAY_S, "max_msgs": 1_000_000} | _BATCHED,
    "SPS_LEDGER": _PERMANENT,
    "SPS_MARKS": {"max_msgs_per_subject": 1},
}


async def create_streams(bus: Bus, replicas: int) -> dict[str, StreamInfo]:
    """Create the streams that are missing. An operator's changes to the others stand."""
    return {name: await _open_stream(bus, name, replicas) for name in STREAM_SUBJECTS}


async def _open_stream(bus: Bus, name: str, replicas: int) -> StreamInfo:
    settings = {"num_replicas": replicas, "allow_direct": True, **_SETTINGS[name]}
    try:
        return await create_stream(bus, name, STREAM_SUBJECTS[name], FORMAT, **settings)
    except RefusedError as error:
        if is_unreadable(error.__cause__):
            raise DamagedStoreError(str(error)) from None
        raise


async def number_flags_after(bus: Bus, sequence: int) -> None:
    """Answers are named by their flags' sequences, which a new stream would use again."""
    state = (await bus.retry(lambda: bus.js.stream_info("SPS_GLITCHES"))).state
    if state.last_seq < sequence and not state.messages:
        await bus.retry(lambda: bus.js.purge_stream("SPS_GLITCHES", seq=sequence + 1))


async def create_stream(
    bus: Bus, name: str, subjects: Sequence[str], stored_format: str, **settings: Any
) -> StreamInfo:
    """Create a stream if it is missing, and refuse one that is in another format."""

    async def found_or_made() -> StreamInfo:
        try:
            return await bus.js.stream_info(name)
        except NotFoundError:
            metadata = {"sps_format": stored_format}
            config = StreamConfig(name=name, subjects=list(subjects), metadata=metadata, **settings)
            return await bus.js.add_stream(config)

    info = await bus.retry(found_or_made, f"open or create {name}")
    found = (info.config.metadata or {}).get("sps_format")
    if found and found.isdecimal() and int(found) > int(stored_format):
        raise NewerVersionError(f"stream {name}, of format {found},")
    if found != stored_format:
        raise SpsError(
            f"stream {name} has format {found}; this version reads format {stored_format}"
        )
    return info
