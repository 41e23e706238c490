"""Tells whether a service has had to compile its kernels, or has found them cached."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def watching_compiler() -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether numba has begun to compile anything since entry."""
    if "numba" not in sys.modules:  # a service with no kernels is spared the import
        yield lambda: False
        return
    from numba.core.event import install_recorder

    with install_recorder("numba:compile") as recorder:
        yield lambda: bool(recorder.buffer)
