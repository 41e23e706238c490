"""The one way into SPICE, which keeps global state and is not thread-safe."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from spiceypy.utils.exceptions import SpiceyError

from sps_common.arrays import Floats
from sps_common.errors import InputError

_LOCK = threading.RLock()


@contextmanager
def spice_calls(
    source: object, trouble: str = "the kernel is damaged or unreadable"
) -> Iterator[None]:
    """Hold the lock, and turn a SPICE error into an `InputError` about `source`."""
    with _LOCK:
        try:
            yield
        except SpiceyError as error:
            detail = " ".join(str(error.long or "no detail is known").split())
            raise InputError(f"{trouble}: {detail}", source) from None


def tdb_minus_tt_s(times_s: Floats) -> Floats:
    """SPICE's own model, good to 30 µs."""
    anomaly = 6.239996 + 1.99096871e-7 * times_s
    return np.asarray(1.657e-3 * np.sin(anomaly + 1.671e-2 * np.sin(anomaly)))
