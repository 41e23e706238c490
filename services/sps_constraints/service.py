"""The constraints service on the bus: ephemeris chunks in, zone chunks out."""

from sps_common.bus.shell import Shell
from sps_common.bus.stages import run_chunk_stage
from sps_constraints.core import warm_up, zone_chunk


async def start(shell: Shell) -> None:
    await shell.warm_up(warm_up)
    await run_chunk_stage(shell, "zone", zone_chunk)
