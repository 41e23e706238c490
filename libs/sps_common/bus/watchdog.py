"""Notices a handler that makes no progress, and starts the service afresh."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NoReturn

import structlog

STUCK_S = 300.0
_STUCK_AT_VARIABLE = "SPS_STUCK_AT"

log = structlog.get_logger()


@dataclass(eq=False)
class _Handler:
    name: str
    progress_s: float


_current = ContextVar[_Handler | None]("handler", default=None)


def note_progress() -> None:
    """Called at each use of the bus or the core. A handler that waits for another service polls."""
    if handler := _current.get():
        handler.progress_s = time.monotonic()


def last_stuck_unix_s() -> float:
    """When this process last started afresh because it was stuck, or 0."""
    return float(os.environ.get(_STUCK_AT_VARIABLE, 0))


def restart(why: str) -> NoReturn:
    """Replace this process, under the same id. Its messages come again, here or to a replica."""
    log.error(f"{why}; restarting")
    environment = os.environ | {_STUCK_AT_VARIABLE: repr(time.time())}
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)


class Watchdog:
    """A watch on the handlers' progress.

    It runs in a thread, so that it also notices an event loop that has stopped.
    """

    def __init__(self, limit_s: float, is_excused: Callable[[], bool]) -> None:
        self._limit_s, self._is_excused = limit_s, is_excused
        self._handlers: set[_Handler] = set()

    def start(self) -> None:
        threading.Thread(target=self._watch, daemon=True).start()

    @contextlib.contextmanager
    def watching(self, name: str) -> Iterator[None]:
        self._handlers.add(handler := _Handler(name, time.monotonic()))
        token = _current.set(handler)
        try:
            yield
        finally:
            _current.reset(token)
            self._handlers.discard(handler)

    def _watch(self) -> None:
        # Ticks are counted, so that time spent suspended is held against no handler.
        idle: dict[_Handler, tuple[float, int]] = {}
        while True:
            time.sleep(self._limit_s / 20)
            before, idle = idle, {}
            for one in () if self._is_excused() else list(self._handlers):
                seen_s, ticks = before.get(one, (0.0, 0))
                idle[one] = one.progress_s, ticks + 1 if seen_s == one.progress_s else 0
                if idle[one][1] >= 20:
                    restart(f"{one.name} has made no progress in {self._limit_s:g} s")
