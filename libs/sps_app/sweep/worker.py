"""A worker: takes one job at a time, and holds on to it with heartbeats until it is done."""

import asyncio
import contextlib
from concurrent.futures import ThreadPoolExecutor

import nats
import structlog
from nats.aio.msg import Msg

from sps_app.sweep import queue
from sps_app.sweep.job import Job, Outcome, carry_out
from sps_common.bus.client import Bus
from sps_common.bus.consumers import heartbeats, next_messages
from sps_common.errors import InputError
from sps_common.messages.work import from_json

# A job that takes down its worker, as by exhausting memory, must not go round for ever.
MAX_ATTEMPTS = 8

log = structlog.get_logger()


async def work(url: str) -> None:
    """Take jobs until cancelled, when the job in hand goes straight back to the queue."""
    # One thread: SPICE is not thread-safe, and the loop stays free to send heartbeats.
    thread = ThreadPoolExecutor(1, "mission")
    async with await Bus.connect(url, "sps-sweep-worker") as bus:
        await queue.prepare(bus)
        source = await queue.job_source(bus)
        log.info("ready", release=queue.RELEASE)
        while True:
            (message,) = await next_messages(bus, source)
            done = False
            try:
                with heartbeats([message]):
                    await _handle(bus, message, thread)
                done = True
            finally:
                # If this is lost the job comes again, and is then found to be done.
                with contextlib.suppress(nats.errors.Error):
                    await (message.ack() if done else message.nak())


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
        if attempt > MAX_ATTEMPTS:
            raise InputError(f"{MAX_ATTEMPTS} workers stopped during this run; did memory run out?")
        job = from_json(message.data, Job, "job")
        predict = await sweep.predict_of(job)
    except InputError as error:
        outcome = Outcome(error=str(error)[:2000], attempt=attempt)
    else:
        loop = asyncio.get_running_loop()
        outcome = await loop.run_in_executor(thread, carry_out, job.scenario, predict, attempt)
    await sweep.report(run, outcome)
    log.info("finished", sweep=sweep_id, run=run, error=outcome.error)
