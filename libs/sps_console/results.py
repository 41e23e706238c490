"""Slow results, each worked out once for all the pages that ask for it."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import structlog

from sps_common.errors import SpsError

T = TypeVar("T")
Work = Callable[[], Coroutine[Any, Any, T]]

_RETRY_S = 5.0
_THREADS = ThreadPoolExecutor(2, "console")

log = structlog.get_logger()


async def in_thread(call: Callable[..., T], *arguments: object) -> T:
    """Run an analysis on one of the console's two threads, so that pages are served meanwhile."""
    return await asyncio.get_running_loop().run_in_executor(_THREADS, call, *arguments)


class Outcome(NamedTuple, Generic[T]):
    """A `value`, or the `error` in its place. With neither, it is still being worked out."""

    value: T | None = None
    error: str | None = None


@dataclass
class _Entry(Generic[T]):
    task: "asyncio.Task[T]"
    is_awaited: bool = False
    failed_s: float | None = None


class Results(Generic[T]):
    """The latest `most` results of one kind. Work on one that drops out is given up.

    `on_late` is called when a result comes that a page was served without.
    """

    def __init__(self, most: int, on_late: Callable[[], None]) -> None:
        self._most, self._on_late = most, on_late
        self._entries: dict[Hashable, _Entry[T]] = {}

    async def get(self, key: Hashable, work: Work[T]) -> T:
        """Wait for a result, however long it takes."""
        task = self._entry(key, work).task
        await asyncio.wait([task])
        if task.cancelled():
            raise SpsError("the console has too much to work out at once")
        return task.result()

    async def within(self, wait_s: float, key: Hashable, work: Work[T]) -> Outcome[T]:
        """The result if it comes within `wait_s`. The work goes on if it does not."""
        entry = self._entry(key, work)
        if not entry.task.done():
            await asyncio.wait([entry.task], timeout=wait_s)
        if not entry.task.done() or entry.task.cancelled():
            entry.is_awaited = True
            return Outcome()
        if (error := entry.task.exception()) is None:
            return Outcome(entry.task.result())
        is_known = isinstance(error, SpsError)
        return Outcome(error=str(error) if is_known else "the console failed; its log says why")

    def _entry(self, key: Hashable, work: Work[T]) -> _Entry[T]:
        entry = self._entries.pop(key, None)
        if entry is None or (entry.failed_s and time.monotonic() > entry.failed_s + _RETRY_S):
            entry = started = _Entry(asyncio.create_task(work()))
            started.task.add_done_callback(lambda _: self._note_end(started))
        self._entries[key] = entry
        if len(self._entries) > self._most:
            self._entries.pop(next(iter(self._entries))).task.cancel()
        return entry

    def _note_end(self, entry: _Entry[T]) -> None:
        if entry.task.cancelled():
            return
        if error := entry.task.exception():
            entry.failed_s = time.monotonic()
            if not isinstance(error, SpsError):
                log.error("a view could not be worked out", exc_info=error)
        if entry.is_awaited:
            self._on_late()
