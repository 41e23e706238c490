"""Runs a service's part of each plan: reads the order, does the work and reports a failure."""

import time
from collections.abc import Callable, Coroutine
from contextvars import ContextVar
from typing import Any

import structlog
from nats.aio.msg import Msg
from structlog.contextvars import bind_contextvars

from sps_common.bus.client import Bus
from sps_common.bus.connection import BusError, RefusedError
from sps_common.bus.order_work import OrderWork, OtherVersionError
from sps_common.bus.records import Stored
from sps_common.bus.shell import Shell
from sps_common.errors import InputError, PlanningError, SpsError
from sps_common.messages import subjects
from sps_common.messages.subjects import Key
from sps_common.messages.work import RELEASE, Order, Stopped, pack, unpack
from sps_common.model.jobs import EphemerisChunk, PlanJob

Stage = Callable[[Key, Order, bytes], Coroutine[Any, Any, None]]

# Coverage goes first at a time-out, since it can name the service that is missing.
_COVERAGE_GRACE_S = 10.0
_work_in_hand = ContextVar[OrderWork]("work")

log = structlog.get_logger()


def may_pass(error: Exception) -> bool:
    """Whether another try could end otherwise. Cores are deterministic, and a refusal stands."""
    return isinstance(error, BusError) and not isinstance(error, RefusedError)


def stopped_by(error: Exception, service: str) -> Stopped:
    if isinstance(error, InputError):
        return Stopped("invalid_request", str(error)[:2000])
    if isinstance(error, PlanningError):
        return Stopped("infeasible", str(error))
    log.error("unexpected failure", exc_info=error)
    cause = str(error) if isinstance(error, SpsError) else repr(error)
    return Stopped("internal", f"the {service} service failed: {cause[:2000]}")


def work_in_hand() -> OrderWork:
    """The work for the order that this stage was called for."""
    return _work_in_hand.get()


async def order_stands(bus: Bus) -> bool:
    """Whether the store still has the very order that this stage was called for."""
    return await work_in_hand().stands()


async def _run_until_ended(shell: Shell, key: Key, order: Order, data: bytes, stage: Stage) -> None:
    """Coverage ends every request that it knows of, but a store can lose one."""
    bus, until_s = shell.bus, time.monotonic() + order.timeout_s + _COVERAGE_GRACE_S

    async def has_ended() -> object:
        if not await order_stands(bus):
            return True
        if time.monotonic() > until_s:
            cause = "coverage was down, or the store lost the request"
            late = Stopped("timed_out", f"not finished in {order.timeout_s:g} s: {cause}")
            return await bus.put_once(key.result, pack(late))
        return await bus.last(key.result)

    await shell.unless_ended(stage(key, order, data), has_ended)


async def run_stage(shell: Shell, subject: str, stage: Stage) -> None:
    """Call `stage` for each message on a work subject, for as long as its request has not ended."""
    bus = shell.bus

    async def handle(messages: list[Msg]) -> list[Msg]:
        (message,) = messages
        key = Key.of(message.subject)
        work = await OrderWork.read(bus, key)
        data = await bus.whole(message.subject, message.data, message.headers)
        if await bus.last(key.result):
            return []
        if not work or data is None:
            return messages  # the work stream was lost, and coverage will give the order again
        _work_in_hand.set(work)
        try:
            order = unpack(work.packed, Order)
            if order.sps_version != RELEASE:
                raise OtherVersionError("coverage", order.sps_version)
            piece = Stored(message.metadata.sequence.stream, message.subject, data)
            if message.subject != work.record.subject and not work.owns(piece):
                log.warning("left work that is for another order", request_id=key.request_id)
                return []
            bind_contextvars(request_id=key.request_id, plan_id=order.job.plan_id)
            await _run_until_ended(shell, key, order, data, stage)
        except Exception as error:
            if may_pass(error):
                raise
            if await order_stands(bus):
                await bus.put_once(key.result, pack(stopped_by(error, shell.name)))
                return []
        if not (await order_stands(bus) or await bus.last(key.result)):
            log.warning("left a request whose order the store has lost")
            return messages
        log.info("done", input=message.subject.split(".", 5)[5])
        return []

    await shell.consume(shell.name, subject, handle)


async def run_chunk_stage(
    shell: Shell, product: str, core: Callable[[PlanJob, EphemerisChunk], object]
) -> None:
    """Turn each ephemeris chunk into a chunk of `product`."""

    async def stage(key: Key, order: Order, data: bytes) -> None:
        if order.is_release:
            return
        ephemeris = unpack(data, EphemerisChunk)
        chunk = await shell.compute(core, order.job, ephemeris)
        await work_in_hand().put(pack(chunk), product, ephemeris.index)

    await run_stage(shell, subjects.any_work("ephemeris", "*"), stage)
