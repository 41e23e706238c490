"""Creates the streams of the table in `messages.streams`. The coverage service does so."""

from collections.abc import Sequence
from typing import Any

from nats.js.api import StreamConfig, StreamInfo
from nats.js.errors import NotFoundError

from sps_common.bus.client import Bus
from sps_common.bus.connection import DamagedStoreError, RefusedError
from sps_common.bus.retrying import is_unreadable
from sps_common.errors import NewerVersionError, SpsError
from sps_common.messages import streams
from sps_common.messages.streams import STREAMS

FORMAT = "1"


async def create_streams(bus: Bus, replicas: int) -> dict[str, StreamInfo]:
    """Create the streams that are missing. An operator's changes to the others stand."""
    return {name: await _open_stream(bus, name, replicas) for name in STREAMS}


async def _open_stream(bus: Bus, name: str, replicas: int) -> StreamInfo:
    settings = {"num_replicas": replicas, "allow_direct": True, **STREAMS[name].settings}
    try:
        return await create_stream(bus, name, STREAMS[name].subjects, FORMAT, **settings)
    except RefusedError as error:
        if is_unreadable(error.__cause__):
            raise DamagedStoreError(str(error)) from None
        raise


async def number_flags_after(bus: Bus, sequence: int) -> None:
    """Answers are named by their flags' sequences, which a new stream would use again."""
    state = (await bus.retry(lambda: bus.js.stream_info(streams.GLITCHES))).state
    if state.last_seq < sequence and not state.messages:
        await bus.retry(lambda: bus.js.purge_stream(streams.GLITCHES, seq=sequence + 1))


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
