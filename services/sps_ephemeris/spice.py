"""The one way into SPICE, which keeps global state and is not thread-safe.

Kernels are opened as plain files and their segments evaluated by handle. None joins SPICE's own
search list, so no kernel can shadow another, whatever else the process has loaded.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import spiceypy
from spiceypy import cyice
from spiceypy.utils.exceptions import SpiceyError

from sps_common.arrays import Floats
from sps_common.errors import InputError

_LOCK = threading.RLock()


@contextmanager
def spice_calls(source: str) -> Iterator[None]:
    """Hold the lock, and turn a SPICE error into an `InputError` about `source`."""
    with _LOCK:
        try:
            yield
        except SpiceyError as error:
            detail = " ".join(str(error.long or "no detail is known").split())
            raise InputError(f"the kernel is damaged or unreadable: {detail}", source) from None


def tdb_minus_tt_s(times_s: Floats) -> Floats:
    """SPICE's own model, good to 30 µs."""
    anomaly = 6.239996 + 1.99096871e-7 * times_s
    return np.asarray(1.657e-3 * np.sin(anomaly + 1.671e-2 * np.sin(anomaly)))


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
