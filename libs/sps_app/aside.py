"""Work in a copy of this process, for the core that would otherwise be idle."""

import contextlib
import fcntl
import os
import pickle
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from sps_common.processors import usable_cores

T = TypeVar("T")

_PIPE_BYTES = 2**20


def has_spare_core() -> bool:
    """Whether `aside` would help. Only on Linux is it safe to fork."""
    return sys.platform == "linux" and usable_cores() > 1


@contextlib.contextmanager
def aside(produce: Callable[[], Iterable[T]]) -> Iterator[Iterator[T]]:
    """What `produce` yields in a forked process, which stays about one item ahead.

    The items end early if that process fails in any way. The caller then does the rest itself, and
    so meets the error where it can be reported.
    """
    reading, writing = os.pipe()
    with contextlib.suppress(OSError):
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            # It must hold no lock of its parent's, and ends at its next write if that has died.
            os.closerange(3, writing)
            os.closerange(writing + 1, 4096)
            with os.fdopen(writing, "wb") as pipe:
                for item in produce():
                    pickle.dump(item, pipe, pickle.HIGHEST_PROTOCOL)
                    pipe.flush()
        finally:
            os._exit(0)
    os.close(writing)

    def items() -> Iterator[T]:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                yield pickle.load(source)

    with os.fdopen(reading, "rb") as source:
        try:
            yield items()
        finally:
            os.kill(child, signal.SIGKILL)  # which also ends a read in another thread
            os.waitpid(child, 0)


@contextlib.contextmanager
def read_ahead(items: Iterator[T], count: int) -> Iterator[Iterator[T]]:
    """The same items, none of which is `None`. A thread keeps the next `count` of them ready."""

    def taken() -> Iterator[T]:
        coming = deque(reader.submit(next, items, None) for _ in range(count))
        while (item := coming.popleft().result()) is not None:
            coming.append(reader.submit(next, items, None))
            yield item

    reader = ThreadPoolExecutor(1)
    try:
        yield taken()
    finally:
        reader.shutdown(wait=False, cancel_futures=True)


def on_two_cores(jobs: list[Callable[[], T]]) -> list[T]:
    """The jobs' results. Every second job is done aside."""
    if not has_spare_core():
        return [job() for job in jobs]
    with aside(lambda: [[job() for job in jobs[1::2]]]) as theirs:
        results = [job() for job in jobs[::2]]
        others = next(theirs, None) or [job() for job in jobs[1::2]]
    return [(others if n % 2 else results)[n // 2] for n in range(len(jobs))]
