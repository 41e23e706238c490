"""What every service's shell shares: start-up, durable consumers, shutdown."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import nats
import structlog
from nats.aio.msg import Msg
from nats.js.api import ConsumerConfig
from nats.js.errors import APIError, NotFoundError
from structlog.contextvars import bound_contextvars

from sps_common.bus.client import Bus
from sps_common.bus.compiling import watching_compiler
from sps_common.bus.connection import AccessError, BusError, DamagedStoreError, RefusedError
from sps_common.bus.consumers import Source, durable, heartbeats, next_messages
from sps_common.bus.retrying import is_unreadable
from sps_common.bus.telemetry import Metrics, serve_http
from sps_common.bus.watchdog import STUCK_S, Watchdog, note_progress, restart
from sps_common.errors import InputError, SpsError
from sps_common.messages import subjects
from sps_common.messages.commands import Presence
from sps_common.messages.work import to_json

T = TypeVar("T")
# A handler gives the messages that it wants to see again later, if any.
Handler = Callable[[list[Msg]], Awaitable[Sequence[Msg] | None]]
Start = Callable[["Shell"], Awaitable[None]]

# A dead replica's message goes to another after this long without a heartbeat.
ACK_WAIT_S = 3.0
_LAG_PERIOD_S = 5.0
_STALL_S = 30.0
_ENDED_POLL_S = 1.0
_CORE_GRACE_S = 5.0

log = structlog.get_logger()


class Shell:
    """One running service."""

    bus: Bus

    def __init__(self, name: subjects.ServiceName, stuck_s: float = STUCK_S) -> None:
        self.name = name
        self.damage: DamagedStoreError | None = None
        self._damaged_consumers: dict[str, DamagedStoreError] = {}
        self._watchdog = Watchdog(stuck_s, self._has_bus_trouble)
        self.metrics = Metrics(name, self.is_ready)
        self._tasks = asyncio.TaskGroup()
        # One thread: SPICE is not thread-safe, and the loop stays free to send heartbeats.
        self._core_thread = ThreadPoolExecutor(1, "core")
        self._started = False
        self._compiled: Callable[[], int] = lambda: 0
        self._tick_s = time.monotonic()

    def is_ready(self) -> bool:
        return self._started and self.bus.client.is_connected and not self.trouble()

    def any_damage(self) -> str | None:
        """`damage` is set by coverage, for the streams. Each service knows of its own consumers."""
        return next(map(str, filter(None, [self.damage, *self._damaged_consumers.values()])), None)

    def trouble(self) -> str | None:
        """Why the service cannot work: damage to the store, or calls that the server fails."""
        if damage := self.any_damage():
            return damage
        return self.bus.failures.trouble() if hasattr(self, "bus") else None

    def _has_bus_trouble(self) -> bool:
        """A restart would not help a handler that waits behind another for the server."""
        return (
            not self._started
            or not self.bus.client.is_connected
            or bool(self.bus.failures.trouble())
        )

    def is_healthy(self) -> bool:
        return time.monotonic() - self._tick_s < _STALL_S

    async def compute(self, function: Callable[..., T], *args: Any) -> T:
        """Run part of the core off the event loop."""
        note_progress()
        return await asyncio.get_running_loop().run_in_executor(self._core_thread, function, *args)

    async def unless_ended(
        self, work: Coroutine[Any, Any, T], has_ended: Callable[[], Awaitable[object]]
    ) -> T | None:
        """The result of work for a request, or `None` if the request ends first.

        A kernel cannot be interrupted, so if the core then stays busy the process starts afresh.
        """

        async def watched() -> T:
            # By itself, or the polling below would count as its progress.
            with self._watchdog.watching("the work on a request"):
                return await work

        task = asyncio.create_task(watched())
        try:
            while not (await asyncio.wait([task], timeout=_ENDED_POLL_S))[0]:
                if await has_ended() and task.cancel():
                    await self._free_core()
                    return None
            return task.result()
        finally:
            task.cancel()

    async def _free_core(self) -> None:
        try:
            async with asyncio.timeout(_CORE_GRACE_S):
                await self.compute(lambda: None)
        except TimeoutError:
            restart("the core is still busy with a request that has ended")

    async def warm_up(self, function: Callable[..., object], *args: Any) -> None:
        """Load or compile ahead of the first request. That only saves time, so it may fail."""

        def watched() -> None:
            with watching_compiler() as self._compiled:
                function(*args)

        try:
            await self.compute(watched)
        except SpsError as error:
            log.warning("warm-up failed, so the first plan will be slow", cause=str(error))
        finally:
            self._compiled = lambda: 0

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run something until shutdown. If it raises, the service stops."""
        self._tasks.create_task(work)

    async def pause(self, period_s: float, reconnects: int) -> None:
        """Wait, but only while the bus has reconnected this often: a server may come back empty."""
        until_s = time.monotonic() + period_s
        while reconnects == self.bus.reconnects and time.monotonic() < until_s:  # noqa: ASYNC110
            await asyncio.sleep(0.1)

    async def answer(self, subject: str, reply: Callable[[bytes], Awaitable[object]]) -> None:
        """Answer requests on a subject with JSON. Replicas take turns."""

        async def respond(message: Msg) -> None:
            # A sender must not be able to make this service publish on a subject of its choice.
            if message.reply.startswith("_INBOX"):
                with self._watchdog.watching(f"the answer on {subject}"):
                    answer = to_json(await reply(message.data))
                await self.bus.client.publish(message.reply, answer)

        await self.bus.client.subscribe(subject, queue=self.name, cb=respond)

    async def consume(
        self,
        consumer: str,
        subject: str,
        handler: Handler,
        *,
        workers: int = 1,
        batch: int = 1,
        in_order: bool = False,
    ) -> None:
        """Share a durable consumer with the other replicas, acknowledging after each effect.

        With `in_order`, all replicas together hold one message at a time.
        """
        stream = subjects.stream_of(subject)
        config = durable(consumer, subject, ACK_WAIT_S, in_order)
        await self._open_consumer(stream, config)
        for outcome in ("ok", "deferred", "error"):
            self.metrics.messages.labels(consumer, outcome)
        self.metrics.duration.labels(consumer)
        self.spawn(self._watch_lag(stream, config))
        for _ in range(workers):
            source = await self.bus.js.pull_subscribe_bind(consumer, stream)
            self.spawn(self._work(consumer, source, handler, batch))

    async def _open_consumer(self, stream: str, config: ConsumerConfig) -> None:
        """One whose files are damaged is reported, and the service stays to say so."""
        name = config.name or ""
        try:
            create = partial(self.bus.js.add_consumer, stream, config)
            await self.bus.retry(create, f"open the consumer {name} of {stream}")
            self._damaged_consumers.pop(name, None)
        except RefusedError as error:
            if not is_unreadable(error.__cause__):
                raise
            cure = f"Stop NATS, delete the damaged consumer's folder in {stream}/obs, and start it"
            message = f"the store is damaged: {error}. {cure}"
            self._damaged_consumers[name] = DamagedStoreError(str(error), message)

    async def _watch_lag(self, stream: str, config: ConsumerConfig) -> None:
        name = config.name or ""
        while True:
            reconnects = self.bus.reconnects
            with contextlib.suppress(nats.errors.Error, OSError):
                try:
                    info = await self.bus.js.consumer_info(stream, name)
                    waiting = (info.num_pending or 0) + (info.num_ack_pending or 0)
                    self.metrics.lag.labels(name).set(waiting)
                    self._damaged_consumers.pop(name, None)
                except APIError as error:
                    if isinstance(error, NotFoundError) or is_unreadable(error):
                        await self._open_consumer(stream, config)
            self.bus.check_usable()
            await self.pause(_LAG_PERIOD_S, reconnects)

    async def _work(self, consumer: str, source: Source, handler: Handler, batch: int) -> None:
        while True:
            messages = await next_messages(self.bus, source, batch)
            with self.metrics.duration.labels(consumer).time():
                await self._handle(consumer, messages, handler)

    async def _handle(self, consumer: str, messages: list[Msg], handler: Handler) -> None:
        again: Sequence[Msg] = messages
        outcome, delay_s = "deferred", 0.0
        try:
            with (
                heartbeats(messages),
                bound_contextvars(request_id=None, plan_id=None),
                self._watchdog.watching(f"the handler of {consumer}"),
            ):
                again, delay_s = await handler(messages) or (), 0.5
        except AccessError:
            raise
        except DamagedStoreError:
            delay_s = 1.0
        except Exception:
            log.exception("a message could not be handled and will be tried again")
            outcome, delay_s = "error", ACK_WAIT_S
        finally:
            kept = set(map(id, again))
            self.metrics.messages.labels(consumer, outcome).inc(len(kept))
            self.metrics.messages.labels(consumer, "ok").inc(len(messages) - len(kept))
            # If these are lost the messages come again, which every handler allows for.
            with contextlib.suppress(nats.errors.Error):
                for message in messages:
                    await (message.nak(delay_s) if id(message) in kept else message.ack())

    async def run(self, start: Start, urls: str, host: str, ports: Sequence[int]) -> None:
        """Serve until cancelled, when work in hand goes straight back to the bus."""
        http_port = self._listen(host, ports)
        self._watchdog.start()

        async def presence(_: bytes) -> Presence:
            ready, compiled = self.is_ready(), self._compiled()
            return Presence(
                self.name,
                ready,
                http_port,
                compiled > 0,
                self.trouble(),
                self.any_damage(),
                compiled,
            )

        try:
            async with self._tasks:
                self.spawn(self._tick())
                self.bus = await _connect_patiently(urls, self.name)
                await self.answer(subjects.ping(self.name), presence)
                await start(self)
                self._started = True
                log.info("ready", http_port=http_port)
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        finally:
            if hasattr(self, "bus"):
                await self.bus.close()

    def _listen(self, host: str, ports: Sequence[int]) -> int:
        """Serve HTTP on the first of `ports` that is free."""
        for port in ports:
            try:
                return serve_http(
                    host, port, self.metrics, self.is_healthy, self.is_ready, self.trouble
                )
            except OSError as error:
                cause = f"cannot serve metrics on {host}:{port}: {error.strerror}"
        raise InputError(cause)

    async def _tick(self) -> None:
        connected, trouble = True, None
        with self._watchdog.watching("the event loop"):
            while True:
                self._tick_s = time.monotonic()
                note_progress()
                if self._started and connected != self.bus.client.is_connected:
                    connected = not connected
                    log.warning("back on the bus" if connected else "lost the bus; reconnecting")
                if trouble != (trouble := self.trouble()):
                    log.warning("not ready" if trouble else "the trouble is over", cause=trouble)
                await asyncio.sleep(0.5)


async def _connect_patiently(urls: str, name: str) -> Bus:
    said = None
    while True:
        try:
            return await Bus.connect(urls, f"sps-{name}")
        except AccessError:
            raise
        except BusError as error:
            if str(error) != said:
                log.warning("waiting for the server", cause=(said := str(error)))
            await asyncio.sleep(0.5)
