"""Plan a whole mission on the bus, then measure the store and the coverage service's start."""

import argparse
import asyncio
import random
import tempfile
import time
from pathlib import Path

import psutil

from sps_app.client.core import Client
from sps_app.client.waiting import WARM_UP_S
from sps_app.stack.local import local_stack
from sps_common.bus.client import Bus
from sps_common.messages.events import PlanRequest
from sps_common.model.jobs import DEFAULT_POLICY

START_LIMIT_S = 5.0


async def restart_s(stack, client):
    stack.processes.stop(["coverage"])
    began_s = time.perf_counter()
    stack.start_service("coverage")
    await client.wait_ready(["coverage"])
    return time.perf_counter() - began_s


def print_disk_use(state):
    sizes_mb = {
        stream.name: sum(file.stat().st_size for file in stream.rglob("*") if file.is_file()) / 1e6
        for stream in sorted(state.glob("jetstream/*/streams/*"))
    }
    listed = ", ".join(f"{name} {mb:.1f}" for name, mb in sizes_mb.items())
    print(f"disk: {sum(sizes_mb.values()):.0f} MB ({listed})")


async def main(state, policy, plans):
    request, chance = PlanRequest(policy=policy), random.Random(0)
    async with local_stack(state) as stack:
        client = Client(await Bus.connect(stack.url))
        await client.wait_ready(absent_s=WARM_UP_S)
        empty_s = await restart_s(stack, client)
        began_s = time.perf_counter()
        for _ in range(plans):
            plan = await client.plan(request)
            obs_ids = [one.obs_id for step in plan.steps for one in step.exposures]
            rate = request.config.mission.glitch_rate
            await client.flag(chance.sample(obs_ids, round(rate * len(obs_ids))))
        summary = await client.coverage()
        print(
            f"{plans} plans, {summary.good:,} good exposures, {time.perf_counter() - began_s:.0f} s"
        )
        memory_mb = psutil.Process(stack.processes.running["coverage"].pid).memory_info().rss / 1e6
        full_s = await restart_s(stack, client)
        if await client.coverage() != summary:
            raise SystemExit("coverage differs after the restart")
        print(f"coverage ready in {full_s:.1f} s, {full_s / empty_s:.1f} times an empty start")
        print(f"coverage resident: {memory_mb:.0f} MB")
        print_disk_use(state)
        print(f"coverage file: {len(await client.export_coverage()) / 1e6:.1f} MB with gzip")
        await client.bus.close()
    return 0 if full_s < START_LIMIT_S else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", choices=["paper", "lookahead"], default=DEFAULT_POLICY)
    parser.add_argument("--plans", type=int, default=218)
    parser.add_argument("--state", type=Path, help="keep the store here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        state = options.state or Path(folder)
        raise SystemExit(asyncio.run(main(state, options.policy, options.plans)))
