"""The downlink service on the bus: ephemeris chunks in, contacts and SAA passages out."""

import numpy as np

from sps_common.astro.earth import icrf_to_itrf
from sps_common.bus.shell import Shell
from sps_common.bus.stages import run_chunk_stage
from sps_downlink.core import downlink_chunk


async def start(shell: Shell) -> None:
    # Loads the Earth orientation tables, so that the first plan does not wait for them.
    await shell.warm_up(icrf_to_itrf, np.zeros(1))
    await run_chunk_stage(shell, "downlink", downlink_chunk)
