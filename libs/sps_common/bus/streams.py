"""How long each stream keeps its messages. The coverage service creates them."""

from collections.abc import Sequence
from typing import Any

from nats.js.api import DiscardPolicy, RetentionPolicy, StreamConfig, StreamInfo
from nats.js.errors import NotFoundError

from sps_common.bus.client import Bus
from sps_common.errors import SpsError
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
}


async def create_streams(bus: Bus, replicas: int) -> None:
    """Create the streams that are missing. An operator's changes to the others stand."""
    for name, subjects in STREAM_SUBJECTS.items():
        settings = {"num_replicas": replicas, "allow_direct": True, **_SETTINGS[name]}
        await create_stream(bus, name, subjects, FORMAT, **settings)


async def create_stream(
    bus: Bus, name: str, subjects: Sequence[str], stored_format: str, **settings: Any
) -> None:
    """Create a stream if it is missing, and refuse one that is in another format."""

    async def found_or_made() -> StreamInfo:
        try:
            return await bus.js.stream_info(name)
        except NotFoundError:
            metadata = {"sps_format": stored_format}
            config = StreamConfig(name=name, subjects=list(subjects), metadata=metadata, **settings)
            return await bus.js.add_stream(config)

    found = ((await bus.retry(found_or_made)).config.metadata or {}).get("sps_format")
    if found != stored_format:
        raise SpsError(
            f"stream {name} has format {found}; this version reads format {stored_format}"
        )
