"""Puts a sweep's jobs on the queue, keeps its local workers going, and collects the outcomes."""

import asyncio
import contextlib
import secrets
import sys
import time
from collections.abc import Callable, Mapping

from sps_app.simulation.checkpoint import PROGRAM_VERSION
from sps_app.simulation.scenario import Scenario
from sps_app.stack.local import Say, local_stack
from sps_app.stack.processes import Processes
from sps_app.sweep import queue
from sps_app.sweep.job import Job, Outcome
from sps_common.bus.client import Bus
from sps_common.bus.connection import SERVER_VARIABLE, BusError

WORKER_COMMAND = (sys.executable, "-P", "-m", "sps_cli", "sweep", "worker")
_POLL_S = 0.25
_QUIET_S = 10.0
_SET_UP_S = 30.0
_WITHDRAW_S = 3.0


async def dispatch(
    scenarios: Mapping[int, Scenario],
    predict: bytes | None,
    url: str | None,
    workers: int,
    on_outcome: Callable[[int, Outcome], None],
    on_wait: Say,
) -> None:
    """Call `on_outcome` once for each numbered run. Without `url`, on a server of its own."""
    async with contextlib.AsyncExitStack() as exits:
        url = url or (await exits.enter_async_context(local_stack(services=()))).url
        bus = await exits.enter_async_context(await Bus.connect(url, "sps-sweep"))
        try:
            async with asyncio.timeout(_SET_UP_S):
                await queue.prepare(bus)
        except TimeoutError:
            raise BusError("the server gives no answer from JetStream; is it enabled?") from None
        sweep = queue.SweepQueue(bus, secrets.token_hex(8))
        exits.push_async_callback(_withdraw, sweep)
        parts = await sweep.store_predict(predict or b"")
        for run, scenario in scenarios.items():
            await sweep.submit(run, Job(scenario=scenario, predict_parts=parts))

        processes = exits.enter_context(Processes())
        left, busy_s = set(scenarios), time.monotonic()
        while left:
            _keep_running(processes, workers, url)
            await asyncio.sleep(_POLL_S)
            if not bus.client.is_connected:
                on_wait("waiting: the NATS server is not answering")
            async for run, outcome in sweep.new_outcomes():
                if run in left:
                    left.remove(run)
                    on_outcome(run, outcome)
            if workers or await queue.jobs_in_hand(bus):
                busy_s = time.monotonic()
            elif time.monotonic() - busy_s > _QUIET_S:
                on_wait(f"waiting for an `sps sweep worker` of version {PROGRAM_VERSION}")


def _keep_running(processes: Processes, workers: int, url: str) -> None:
    """Start each local worker, and again if it is killed."""
    for name in (f"worker-{number}" for number in range(1, workers + 1)):
        if name not in processes.running or processes.was_killed(name):
            environment = {SERVER_VARIABLE: url, "OPENBLAS_NUM_THREADS": "1"}
            processes.start(name, WORKER_COMMAND, environment=environment)


async def _withdraw(sweep: queue.SweepQueue) -> None:
    async def briefly() -> None:
        with contextlib.suppress(TimeoutError, BusError):
            async with asyncio.timeout(_WITHDRAW_S):
                await sweep.withdraw()

    # After Ctrl-C this task may not use the bus, and its cancellation may still be on the way.
    withdrawing = asyncio.create_task(briefly())
    try:
        await asyncio.shield(withdrawing)
    finally:
        await withdrawing
