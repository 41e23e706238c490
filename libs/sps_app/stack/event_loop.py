"""Running async work from a command: once, or until the process is told to stop."""

import asyncio
import os
import signal
import sys
from collections.abc import Coroutine
from typing import Any, NoReturn, TypeVar

import structlog
import uvloop

from sps_common.bus.telemetry import configure_logs

T = TypeVar("T")


def run_async(work: Coroutine[Any, Any, T]) -> T:
    """Run `work` to its end, logging only errors."""
    configure_logs("error")
    return uvloop.run(work)


async def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`, and cancel it at SIGTERM or SIGINT."""
    working = asyncio.create_task(work)
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, working.cancel)
    try:
        await working
    except asyncio.CancelledError:
        structlog.get_logger().info("stopped")


def run_daemon(work: Coroutine[Any, Any, None], log_level: str = "info") -> NoReturn:
    """Run `work` until SIGTERM or SIGINT, then end the process."""
    configure_logs(log_level)
    uvloop.run(until_signalled(work))
    # A core cannot be interrupted, and Python would wait for its thread.
    sys.stderr.flush()
    os._exit(0)
