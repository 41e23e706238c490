"""`sps.connect_blocking`: a connection for code that does not await, such as a notebook's."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from sps._arguments import File
from sps._connection import Connection, connect
from sps_common.bus.connection import BusError
from sps_common.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

_CANCEL_S = 5.0


def _blocking(
    call: Callable[Concatenate[Connection, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["BlockingConnection", P], T]:
    @wraps(call)
    def method(self: "BlockingConnection", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._wait_for(lambda connection: call(connection, *args, **kwargs))

    return method


class BlockingConnection:
    """A `Connection` whose calls return when they are done. Ctrl-C cancels the call in hand.

    It has an event loop on a thread of its own, so it also works where a loop is running.
    """

    def __init__(
        self, server: str | None = None, *, state: File | None = None, read_only: bool = False
    ) -> None:
        self._loop, self._opened = asyncio.new_event_loop(), Future[Connection]()
        self._holding = self._loop.create_task(self._hold(server, state, read_only))
        self._closing, self._fault = asyncio.Event(), "the connection is closed"
        self._thread = threading.Thread(target=self._run_loop, name="sps", daemon=True)
        self._thread.start()
        try:
            self._opened.result()
        except BaseException:
            self._stop(self._holding.cancel)
            raise

    request = _blocking(Connection.request)
    list = _blocking(Connection.list)
    fetch = _blocking(Connection.fetch)
    release = _blocking(Connection.release)
    cancel = _blocking(Connection.cancel)
    uplinked = _blocking(Connection.uplinked)
    predict = _blocking(Connection.predict)
    passes = _blocking(Connection.passes)
    report_passes = _blocking(Connection.report_passes)
    outage = _blocking(Connection.outage)
    telemetry = _blocking(Connection.telemetry)
    add_special = _blocking(Connection.add_special)
    standing = _blocking(Connection.standing)
    log = _blocking(Connection.log)
    flag = _blocking(Connection.flag)
    import_coverage = _blocking(Connection.import_coverage)
    coverage = _blocking(Connection.coverage)
    status = _blocking(Connection.status)

    def close(self) -> None:
        """Close the connection, and stop any services that it started. It may be called twice."""
        self._stop(self._closing.set)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _stop(self, how: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # the loop has ended already
            self._loop.call_soon_threadsafe(how)
        self._thread.join()

    def _run_loop(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(asyncio.wait([self._holding]))

    async def _hold(self, server: str | None, state: File | None, read_only: bool) -> None:
        """Keep the connection open. One task must both enter and leave it."""
        try:
            async with connect(server, state=state, read_only=read_only) as connection:
                self._opened.set_result(connection)
                await self._closing.wait()
        except Exception as error:
            self._fault = f"the connection has ended: {error}"
            if not self._opened.done():
                self._opened.set_exception(error)

    def _wait_for(self, call: Callable[[Connection], Coroutine[Any, Any, T]]) -> T:
        ended = threading.Event()

        async def to_its_end() -> T:
            try:
                return await call(self._opened.result())
            finally:
                ended.set()

        if self._holding.done():
            raise BusError(self._fault)
        if threading.current_thread() is self._thread:
            raise InputError("`on_event` cannot call the connection, which is waiting for it")
        future = asyncio.run_coroutine_threadsafe(to_its_end(), self._loop)
        try:
            return future.result()
        except CancelledError:
            raise BusError(self._fault) from None
        except KeyboardInterrupt:
            future.cancel()
            ended.wait(_CANCEL_S)  # so that the services hear of it before the connection closes
            raise


def connect_blocking(
    server: str | None = None, *, state: File | None = None, read_only: bool = False
) -> BlockingConnection:
    """Open a connection as `connect` does. It stays open until `close`, or the end of a `with`."""
    return BlockingConnection(server, state=state, read_only=read_only)
