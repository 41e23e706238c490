"""How many cores this process may use, which can be fewer than the machine has."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

A = TypeVar("A")
R = TypeVar("R")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def on_every_core(job: Callable[[A], R], items: Sequence[A]) -> Iterator[R]:
    """Each item's result, in order, from threads. The job must release the GIL to gain."""
    if len(items) < 2 or usable_cores() < 2:
        yield from map(job, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(usable_cores()) as pool:
        yield from pool.map(job, items)
