"""Plan a whole mission on the bus, then time how long a new predict takes to be judged."""

import argparse
import asyncio
import tempfile
import time
from pathlib import Path

import numpy as np

from happened import nominal_predict
from sps_app.client.core import Client
from sps_app.client.waiting import WARM_UP_S
from sps_app.inputs import PredictFile
from sps_app.operations import facts
from sps_app.stack.local import local_stack
from sps_common.bus.client import Bus
from sps_common.messages.events import PlanRequest

LIMIT_S = 2.0


async def main(state, plans):
    async with local_stack(state) as stack:
        client = Client(await Bus.connect(stack.url))
        await client.wait_ready(absent_s=WARM_UP_S)
        planning_s = []
        for _ in range(plans):
            began_s = time.perf_counter()
            last = await client.plan(PlanRequest())
            planning_s.append(time.perf_counter() - began_s)
            await client.flag([one.obs_id for step in last.steps for one in step.exposures][:40])
        end_s, usual_s, worst_s = last.completed.end_s, float(np.median(planning_s[-10:])), 0.0
        week = [await client.plan(PlanRequest()) for _ in range(2)]
        print(f"{plans + 2} plans, {(await client.coverage()).good:,} good exposures")
        for ahead_s in (0.5, 1, 20, 120, 300):
            text = nominal_predict(end_s, week[-1].completed.end_s, ahead_s)
            predict = PredictFile(text.encode(), f"{ahead_s:g} s ahead", None)
            began_s = time.perf_counter()
            found = (await facts.report_predict(client, predict)).standing
            worst_s = max(worst_s, taken_s := time.perf_counter() - began_s)
            print(
                f"{predict.name}: {found.state} ({found.limit}) in {taken_s:.2f} s, "
                f"{taken_s / usual_s:.1f} times the planning of a half week"
            )
            if "unchecked" in found.problem_counts or (ahead_s > 100) != (found.state == "unsafe"):
                raise SystemExit(f"the judgement is not the one expected: {found}")
        await client.bus.close()
    print(f"a week is judged within {worst_s:.2f} s; the target is {LIMIT_S:g} s")
    return int(worst_s > LIMIT_S)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plans", type=int, default=216, help="before the week that is judged")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(asyncio.run(main(Path(folder), options.plans)))
