"""What every service's shell shares: start-up, durable consumers, shutdown."""

import asyncio
import contextlib
import os
import secrets
import socket
import time
from collections import Counter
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

from sps_common.bus import connection
from sps_common.bus.client import Bus
from sps_common.bus.compiling import watching_compiler
from sps_common.bus.consumers import Source, durable, heartbeats, next_messages
from sps_common.bus.retrying import is_unreadable
from sps_common.bus.roll_call import TO_ALL, TO_ANY, TO_HEADER
from sps_common.bus.telemetry import Metrics, serve_on_free_port
from sps_common.bus.watchdog import STUCK_S, Watchdog, note_progress, restart
from sps_common.errors import SpsError
from sps_common.messages import streams, subjects
from sps_common.messages.commands import Presence
from sps_common.messages.work import RELEASE, to_json

T = TypeVar("T")
# A handler gives the messages that it wants to see again later, if any.
Handler = Callable[[list[Msg]], Awaitable[Sequence[Msg] | None]]
# Tells a message's sender why it was set aside. If this raises, the message is tried again.
Refuser = Callable[[Msg, str], Awaitable[None]]
Start = Callable[["Shell"], Awaitable[None]]

# A dead replica's message goes to another after this long without a heartbeat.
ACK_WAIT_S = 3.0
_LAG_PERIOD_S = 5.0
_STALL_S = 30.0
_ENDED_POLL_S = 1.0
_CORE_GRACE_S = 5.0
_TRIES = 3

log = structlog.get_logger()


class UnusableError(SpsError):
    """A handler can never take the one message that it was given."""


class Shell:
    """One running service. `flight_rules` is the digest of those that it was started with."""

    bus: Bus
    # Hears the requests for all replicas or for this one. A server that gave one connection a
    # request twice would no longer let it reply.
    _own_line: Bus

    def __init__(self, name: subjects.ServiceName, stuck_s: float = STUCK_S) -> None:
        self.name = name
        self.replica = f"{socket.gethostname()}:{os.getpid()}:{secrets.token_hex(2)}"
        self.flight_rules: str | None = None
        self._unconnected: str | None = None
        self._failures = Counter[tuple[str, int]]()
        self._refusers: dict[str, Refuser] = {}
        self.damage: connection.DamagedStoreError | None = None
        self._damaged_consumers: dict[str, connection.DamagedStoreError] = {}
        self._watchdog = Watchdog(stuck_s, self._has_bus_trouble)
        self.metrics = Metrics(name, self.is_ready)
        self._tasks = asyncio.TaskGroup()
        # One thread: SPICE is not thread-safe, and the loop stays free to send heartbeats.
        self._core_thread = ThreadPoolExecutor(1, "core")
        self._started = False
        self._compiled: Callable[[], int] = lambda: 0
        self._tick_s = time.monotonic()

    def is_ready(self) -> bool:
        if not self._started or self.trouble():
            return False
        return self.bus.client.is_connected and self._own_line.client.is_connected

    def check_sound(self) -> None:
        """Raise `DamagedStoreError` if coverage has found the store damaged."""
        if self.damage:
            raise self.damage

    def any_damage(self) -> str | None:
        """`damage` is set by coverage, for the streams. Each service knows of its own consumers."""
        return next(map(str, filter(None, [self.damage, *self._damaged_consumers.values()])), None)

    def trouble(self) -> str | None:
        """Why the service cannot work: damage to the store, or calls that the server fails."""
        if damage := self.any_damage():
            return damage
        return self.bus.failures.trouble() if hasattr(self, "bus") else self._unconnected

    def _has_bus_trouble(self) -> bool:
        """A restart would not help a handler that waits behind another for the server."""
        is_connected = self._started and self.bus.client.is_connected
        return not is_connected or bool(self.bus.failures.trouble())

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

    async def answer(
        self,
        subject: str,
        reply: Callable[[bytes], Awaitable[object]],
        usually: str = TO_ANY,
        at_once: int = 1,
    ) -> None:
        """Answer requests on a subject with JSON. One that names no replica goes to `usually`.

        Each subscription answers in order, unless it may have several `at_once`.
        """
        room, answering = asyncio.Semaphore(at_once), set[asyncio.Task[None]]()

        async def respond(bus: Bus, names: tuple[str, ...], message: Msg) -> None:
            is_ours = (message.headers or {}).get(TO_HEADER, usually) in names
            # A sender must not be able to make this service publish on a subject of its choice.
            if is_ours and message.reply.startswith("_INBOX"):
                with self._watchdog.watching(f"the answer on {subject}"):
                    answer = to_json(await reply(message.data))
                await bus.client.publish(message.reply, answer)

        async def begin(bus: Bus, names: tuple[str, ...], message: Msg) -> None:
            async def respond_in_room() -> None:
                try:
                    with contextlib.suppress(nats.errors.Error):  # the asker will ask again
                        await respond(bus, names, message)
                finally:
                    room.release()

            await room.acquire()
            answering.add(task := asyncio.create_task(respond_in_room()))
            task.add_done_callback(answering.discard)

        take = begin if at_once > 1 else respond
        for bus, queue, names in (
            (self.bus, self.name, (TO_ANY,)),
            (self._own_line, "", (TO_ALL, self.replica)),
        ):
            await bus.client.subscribe(subject, queue, partial(take, bus, names))

    async def consume(
        self,
        consumer: str,
        subject: str,
        handler: Handler,
        *,
        workers: int = 1,
        batch: int = 1,
        in_order: bool = False,
        refuse: Refuser | None = None,
    ) -> None:
        """Share a durable consumer with the other replicas, acknowledging after each effect.

        With `in_order`, all replicas together hold one message at a time. A message on which the
        handler keeps failing is set aside, and `refuse` answers it.
        """
        if refuse:
            self._refusers[consumer] = refuse
        stream = streams.stream_of(subject)
        config = durable(consumer, subject, ACK_WAIT_S, in_order)
        await self._open_consumer(stream, config)
        for outcome in ("ok", "deferred", "error", "set_aside"):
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
        except connection.RefusedError as error:
            if not is_unreadable(error.__cause__):
                raise
            cure = f"Stop NATS, delete the damaged consumer's folder in {stream}/obs, and start it"
            message = f"the store is damaged: {error}. {cure}"
            self._damaged_consumers[name] = connection.DamagedStoreError(str(error), message)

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
        done, outcome, delay_s = "ok", "deferred", 0.0
        try:
            with (
                heartbeats(messages),
                self.bus.on_this_connection(),
                bound_contextvars(request_id=None, plan_id=None),
                self._watchdog.watching(f"the handler of {consumer}"),
            ):
                try:
                    again, delay_s = await handler(messages) or (), 0.5
                except connection.BusError:
                    raise
                except Exception as error:
                    if len(messages) > 1:
                        # Each alone, so that one cannot hold up the others.
                        again = messages = list(messages)
                        while messages:
                            await self._handle(consumer, [messages.pop(0)], handler)
                    else:
                        await self._set_aside(consumer, messages[0], error)
                        again, done = (), "set_aside"
        except connection.AccessError:
            raise
        except connection.DamagedStoreError:
            delay_s = 1.0
        except connection.ReconnectedError:
            log.info("left a message after a reconnect; it comes again if the store still has it")
        except Exception:
            log.exception("a message could not be handled and will be tried again")
            outcome, delay_s = "error", ACK_WAIT_S
        finally:
            kept = set(map(id, again))
            self.metrics.messages.labels(consumer, outcome).inc(len(kept))
            self.metrics.messages.labels(consumer, done).inc(len(messages) - len(kept))
            # If these are lost the messages come again, which every handler allows for.
            with contextlib.suppress(nats.errors.Error):
                for message in messages:
                    await (message.nak(delay_s) if id(message) in kept else message.ack())

    async def _set_aside(self, consumer: str, message: Msg, error: Exception) -> None:
        """Answer a message with the cause, or raise the error again while tries are left."""
        place = consumer, message.metadata.sequence.stream
        self._failures[place] += 1
        if isinstance(error, UnusableError):
            cause = str(error)
        elif self._failures[place] < _TRIES:
            raise error
        else:
            cause = f"the {self.name} service cannot take this message: {repr(error)[:1000]}"
        if refuse := self._refusers.get(consumer):
            await refuse(message, cause)
        del self._failures[place]
        log.error("set a message aside", subject=message.subject[:200], cause=cause)

    async def run(self, start: Start, urls: str, host: str, ports: Sequence[int]) -> None:
        """Serve until cancelled, when work in hand goes straight back to the bus."""
        http_port = serve_on_free_port(
            host, ports, self.metrics, self.is_healthy, self.is_ready, self.trouble
        )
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
                self.replica,
                RELEASE,
                self.flight_rules,
            )

        try:
            async with self._tasks:
                self.spawn(self._tick())
                self._own_line = await self._connect_patiently(urls)
                self.bus = await self._connect_patiently(urls)
                self._own_line.may_be_denied = self.bus.may_be_denied
                await self.answer(subjects.ping(self.name), presence, TO_ALL)
                await start(self)
                self._started = True
                log.info("ready", http_port=http_port)
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        finally:
            for name in ("bus", "_own_line"):
                if hasattr(self, name):
                    await getattr(self, name).close()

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

    async def _connect_patiently(self, urls: str) -> Bus:
        """Connect, however long that takes. Meanwhile `trouble` says why it does."""
        while True:
            try:
                return await Bus.connect(urls, f"sps-{self.name}")
            except (connection.AccessError, connection.UnfitServerError):
                raise
            except connection.BusError as error:
                if str(error) != self._unconnected:
                    log.warning("waiting for the server", cause=str(error))
                self._unconnected = str(error)
                await asyncio.sleep(0.5)
