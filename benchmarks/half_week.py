"""Time a 3.5-day plan on services that are already running, and weigh each service.

The store syncs every write, as deployed. The same plan in one process gives the ratio.
"""

import argparse
import asyncio
import statistics
import tempfile
import time
from pathlib import Path

import psutil

from sps_app.client.core import Client
from sps_app.client.waiting import WARM_UP_S
from sps_app.pipeline import plan_steps
from sps_app.stack.local import local_stack
from sps_common.bus.client import Bus
from sps_common.messages.events import PlanRequest
from sps_common.model.jobs import DEFAULT_POLICY
from sps_common.model.steps import Step
from sps_coverage.ledger.core import Ledger
from sps_ephemeris.nominal import nominal_orbit

FIRST_STEP_LIMIT_S, PLAN_LIMIT_S, MEMORY_LIMIT_MB = 1.0, 3.0, 500.0


async def timed_plan(client, request):
    began_s, steps_s = time.perf_counter(), []

    def note(event):
        if isinstance(event, Step):
            steps_s.append(time.perf_counter() - began_s)

    await client.plan(request, on_event=note)
    return steps_s[0], time.perf_counter() - began_s


def in_process_s(request, plans):
    ledger, times_s = Ledger(), []
    for _ in range(plans):
        began_s = time.perf_counter()
        admission = ledger.admit(request)
        orbit = nominal_orbit(request.config)
        ledger.commit(admission, list(plan_steps(orbit, admission.job, ledger.snapshot(admission))))
        times_s.append(time.perf_counter() - began_s)
    return statistics.median(times_s[1:])


async def main(policy, plans):
    request = PlanRequest(policy=policy)
    with tempfile.TemporaryDirectory() as state:
        began_s = time.perf_counter()
        async with local_stack(Path(state)) as stack:
            client = Client(await Bus.connect(stack.url))
            await client.wait_ready(absent_s=WARM_UP_S)
            ready_s = time.perf_counter() - began_s
            first, *later = [await timed_plan(client, request) for _ in range(plans + 1)]
            memory_mb = {
                name: psutil.Process(child.pid).memory_info().rss / 1e6
                for name, child in stack.processes.running.items()
            }
            await client.bus.close()
    steps_s, wholes_s = zip(*later, strict=True)
    step_s, whole_s = statistics.median(steps_s), statistics.median(wholes_s)
    print(f"policy {policy}; services ready in {ready_s:.1f} s")
    print(f"first plan     first step {first[0]:.2f} s, whole plan {first[1]:.2f} s")
    print(f"median of {plans:<4} first step {step_s:.2f} s, whole plan {whole_s:.2f} s")
    print(f"slowest        first step {max(steps_s):.2f} s, whole plan {max(wholes_s):.2f} s")
    print(f"bus / one process: {whole_s / in_process_s(request, plans + 1):.1f}")
    print("resident MB:", ", ".join(f"{name} {mb:.0f}" for name, mb in memory_mb.items()))
    met = step_s < FIRST_STEP_LIMIT_S and whole_s < PLAN_LIMIT_S
    met = met and max(memory_mb.values()) < MEMORY_LIMIT_MB
    print("targets (1 s, 3 s, 500 MB):", "met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", choices=["paper", "lookahead"], default=DEFAULT_POLICY)
    parser.add_argument("--plans", type=int, default=9)
    raise SystemExit(asyncio.run(main(**vars(parser.parse_args()))))
