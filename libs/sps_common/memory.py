"""Settings of glibc's malloc that keep a process small. Other systems are left as they are."""

import contextlib
import ctypes

_MMAP_THRESHOLD, _ARENA_MAX = -3, -8


def share_one_heap() -> None:
    """Have threads reuse what others have freed. Each would keep the most that it has ever had."""
    _set(_ARENA_MAX, 1)


def return_large_blocks() -> None:
    """Have each block of a megabyte or more given back to the system as soon as it is freed."""
    _set(_MMAP_THRESHOLD, 2**20)


def _set(parameter: int, value: int) -> None:
    with contextlib.suppress(AttributeError, TypeError):
        ctypes.CDLL(None).mallopt(parameter, value)
