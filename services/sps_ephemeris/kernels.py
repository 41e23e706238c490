"""Reading SPK files by handle.

None joins SPICE's own search list, so no kernel can shadow another, whatever else is loaded.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import spiceypy
from spiceypy import cyice

from sps_common.arrays import Floats
from sps_common.astro.spice import spice_calls


@contextmanager
def opened(path: str, source: str) -> Iterator[int]:
    """The handle of a binary kernel, with the lock held until it is closed."""
    with spice_calls(source):
        handle = spiceypy.dafopr(path)
        try:
            yield handle
        finally:
            spiceypy.dafcls(handle)


def descriptors(handle: int) -> dict[int, Floats]:
    """The last segment of each body in an open SPK."""
    spiceypy.dafbfs(handle)
    found = {}
    while spiceypy.daffna():
        descriptor = np.array(spiceypy.dafgs()[:5])
        found[spiceypy.spkuds(descriptor)[0]] = descriptor
    return found


def segment_states(handle: int, descriptor: Floats, times_tdb_s: Floats) -> Floats:
    """States (n, 6) about a segment's own centre, in its own frame."""
    return np.asarray(cyice.spkpvn_v(handle, descriptor, np.ascontiguousarray(times_tdb_s))[1])
