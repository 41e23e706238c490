"""The one way into SPICE, which keeps global state and is not thread-safe."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from spiceypy.utils.exceptions import SpiceyError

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
