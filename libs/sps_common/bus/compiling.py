"""Tells how far a service has got in compiling its kernels, if it has not found them cached."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def watching_compiler() -> Iterator[Callable[[], int]]:
    """Gives a function that counts the functions that this thread has begun to compile since."""
    if "numba" not in sys.modules:  # a service with no kernels is spared the import
        yield lambda: 0
        return
    from numba.core.event import Listener, install_listener

    begun, thread = list[object](), threading.get_ident()

    def note(_: object, event: Any) -> None:
        if threading.get_ident() == thread:
            begun.append(event.kind)

    listener = type("Counter", (Listener,), {"on_start": note, "on_end": lambda *_: None})()
    with install_listener("numba:compile", listener):
        yield lambda: len(begun)
