"""The sweeps' two streams: a work queue of jobs, and their results.

sps.v1.sweep.job.<release>.<sweep>.<run>       taken by one worker of that release
sps.v1.sweep.result.<sweep>.<run>              written once
sps.v1.sweep.predict.<sweep>.<part>            the sweep's orbit predict
"""

import hashlib
import re
from collections.abc import AsyncIterator
from functools import partial

import msgspec

from sps_app.simulation.checkpoint import PROGRAM_VERSION
from sps_app.sweep.job import Job, Outcome
from sps_common.astro.timescale import DAY_S
from sps_common.bus.client import Bus
from sps_common.bus.consumers import Source, durable
from sps_common.bus.records import Record, Write
from sps_common.bus.streams import create_stream
from sps_common.errors import InputError
from sps_common.messages.streams import WORK_QUEUE
from sps_common.messages.subjects import ROOT
from sps_common.messages.work import to_json

JOBS, RESULTS = "SPS_SWEEP_JOBS", "SPS_SWEEP_RESULTS"
# Another release may plan differently, so each has a queue of its own.
RELEASE = re.sub(r"\W", "-", PROGRAM_VERSION)
CONSUMER = f"workers-{RELEASE}"
# A dead worker's job goes to another after this long without a heartbeat.
ACK_WAIT_S = 6.0

_FORMAT = "1"
_ROOT = f"{ROOT}.sweep"
_JOB_SUBJECT = re.compile(rf"{re.escape(_ROOT)}\.job\.[\w-]+\.(\w{{1,64}})\.(\d{{1,9}})", re.ASCII)
_KEPT_S = 30 * DAY_S


async def prepare(bus: Bus) -> None:
    """Create whichever of the streams and the workers' consumer is missing."""
    create = partial(create_stream, bus, stored_format=_FORMAT, max_age=_KEPT_S)
    await create(JOBS, [f"{_ROOT}.job.>"], max_msgs=100_000, **WORK_QUEUE)
    await create(RESULTS, [f"{_ROOT}.result.>", f"{_ROOT}.predict.>"])
    consumer = durable(CONSUMER, f"{_ROOT}.job.{RELEASE}.>", ACK_WAIT_S)
    await bus.retry(partial(bus.js.add_consumer, JOBS, consumer))


async def job_source(bus: Bus) -> Source:
    return await bus.retry(partial(bus.js.pull_subscribe_bind, CONSUMER, JOBS))


async def jobs_in_hand(bus: Bus) -> int:
    """How many jobs, of any sweep, workers have taken and not finished."""
    info = await bus.retry(partial(bus.js.consumer_info, JOBS, CONSUMER))
    return info.num_ack_pending or 0


def sweep_and_run(job_subject: str) -> tuple[str, int] | None:
    match = _JOB_SUBJECT.fullmatch(job_subject)
    return (match[1], int(match[2])) if match else None


class SweepQueue:
    """One sweep's share of the streams: its jobs, its results and its predict."""

    def __init__(self, bus: Bus, sweep_id: str) -> None:
        self._bus = bus
        self._jobs = f"{_ROOT}.job.{RELEASE}.{sweep_id}"
        self._results = f"{_ROOT}.result.{sweep_id}"
        self._predict = f"{_ROOT}.predict.{sweep_id}"
        self._read_sequence = 0

    async def store_predict(self, data: bytes) -> int:
        """Store the predict in parts, and return their number."""
        starts = range(0, len(data), room_bytes := self._bus.room_bytes)
        for part, at in enumerate(starts):
            await self._bus.put(Write(f"{self._predict}.{part}", data[at : at + room_bytes]))
        return len(starts)

    async def predict_of(self, job: Job) -> bytes | None:
        if (source := job.scenario.orbit) is None:
            return None
        parts = [await self._next(f"{self._predict}.{n}", 0) for n in range(job.predict_parts)]
        data = b"".join(part.data for part in parts if part)
        if hashlib.sha256(data).hexdigest() != source.digest:
            raise InputError("the job's orbit predict is not stored on the server")
        return data

    async def submit(self, run: int, job: Job) -> None:
        if len(data := to_json(job)) > self._bus.room_bytes:
            raise InputError(f"the config and outages are over {self._bus.room_bytes >> 10} KiB")
        await self._bus.put(Write(f"{self._jobs}.{run}", data))

    async def is_done(self, run: int) -> bool:
        return await self._next(f"{self._results}.{run}", 0) is not None

    async def report(self, run: int, outcome: Outcome) -> None:
        """Store a run's outcome, unless it has one already."""
        await self._bus.put(Write(f"{self._results}.{run}", to_json(outcome)))

    async def new_outcomes(self) -> AsyncIterator[tuple[int, Outcome]]:
        while stored := await self._next(f"{self._results}.*", self._read_sequence):
            self._read_sequence = stored.sequence
            try:
                outcome = msgspec.json.decode(stored.data, type=Outcome)
            except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                outcome = Outcome(error=f"the worker's result cannot be read: {error}")
            if (run := stored.subject.rpartition(".")[2]).isdecimal():
                yield int(run), outcome

    async def withdraw(self) -> None:
        """Remove all that the server holds of this sweep."""
        held = ((JOBS, self._jobs), (RESULTS, self._results), (RESULTS, self._predict))
        for stream, prefix in held:
            await self._bus.retry(partial(self._bus.js.purge_stream, stream, subject=f"{prefix}.*"))

    async def _next(self, subject: str, after: int) -> Record | None:
        return await self._bus.record(subject, after, RESULTS)
