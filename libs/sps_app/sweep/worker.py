"""A worker: takes one job at a time, and holds on to it with heartbeats until it is done."""

import asyncio
import contextlib
import signal
from concurrent.futures import ThreadPoolExecutor

import msgspec
import nats
import structlog
from nats.aio.msg import Msg

from sps_app.sweep import queue
from sps_app.sweep.job import Job, Outcome, carry_out
from sps_common.bus.client import Bus
from sps_common.errors import InputError

# A job that takes down its worker, as by exhausting memory, must not go round for ever.
MAX_ATTEMPTS = 8
_HEARTBEAT_S = 1.0

log = structlog.get_logger()


async def work_until_stopped(url: str) -> None:
    """Until SIGTERM or SIGINT, when the job in hand goes straight back to the queue."""
    bus = await Bus.connect(url, "sps-sweep-worker")
    working = asyncio.create_task(_work(bus))
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, working.cancel)
    try:
        await working
    except asyncio.CancelledError:
        log.info("stopped")
    finally:
        await bus.close()


async def _work(bus: Bus) -> None:
    await queue.prepare(bus)
    source = await queue.job_source(bus)
    # One thread: SPICE is not thread-safe, and the loop stays free to send heartbeats.
    thread = ThreadPoolExecutor(1, "mission")
    log.info("ready", release=queue.RELEASE)
    while True:
        bus.check_usable()
        try:
            (message,) = await source.fetch(1, timeout=1)
        except (nats.errors.Error, OSError):
            await asyncio.sleep(0.1)
            continue
        heartbeat = asyncio.create_task(_keep(message))
        done = False
        try:
            await _handle(bus, message, thread)
            done = True
        finally:
            heartbeat.cancel()
            # If this is lost the job comes again, and is then found to be done.
            with contextlib.suppress(nats.errors.Error):
                await (message.ack() if done else message.nak())


async def _keep(message: Msg) -> None:
    while True:
        await asyncio.sleep(_HEARTBEAT_S)
        with contextlib.suppress(nats.errors.Error):
            await message.in_progress()


async def _handle(bus: Bus, message: Msg, thread: ThreadPoolExecutor) -> None:
    if (named := queue.sweep_and_run(message.subject)) is None:
        log.warning("dropped a message that names no sweep and run")
        return
    (sweep_id, run), attempt = named, message.metadata.num_delivered
    sweep = queue.SweepQueue(bus, sweep_id)
    if await sweep.is_done(run):
        return
    log.info("started", sweep=sweep_id, run=run, attempt=attempt)
    try:
        job = _checked_job(message.data, attempt)
        predict = await sweep.predict_of(job)
    except InputError as error:
        outcome = Outcome(error=str(error), attempt=attempt)
    else:
        outcome = await asyncio.wrap_future(
            thread.submit(carry_out, job.scenario, predict, attempt)
        )
    await sweep.report(run, outcome)
    log.info("finished", sweep=sweep_id, run=run, error=outcome.error)


def _checked_job(data: bytes, attempt: int) -> Job:
    if attempt > MAX_ATTEMPTS:
        raise InputError(f"{MAX_ATTEMPTS} workers stopped during this run; did memory run out?")
    try:
        return msgspec.json.decode(data, type=Job)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"the job is malformed: {error}") from None
