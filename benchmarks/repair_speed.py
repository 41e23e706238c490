"""On running services: a repair against a fresh plan, and the time from a fact to a held repair."""

import asyncio
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from flight import FLIGHT
from repairing import HOUR_S, outage_at
from sps_app.client.core import Client
from sps_app.client.waiting import WARM_UP_S
from sps_app.inputs import PredictFile
from sps_app.operations import facts, plans
from sps_app.stack.local import local_stack
from sps_common.astro.timescale import format_time
from sps_common.bus.client import Bus
from sps_common.files.time_text import parse_time
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import Key
from sps_common.model.jobs import POLICY_NAMES, Outage
from stand_in import element_sets

MOST_RATIO, MOST_HELD_S, REPEATS = 2.0, 5.0, 5
START_S = parse_time("2025-08-18")


async def against_fresh(client, policy, days):
    """The median time of a repair round an outage, and of a fresh plan, of the same span."""
    given = {"replan": True, "start": START_S + HOUR_S, "policy": policy}
    given["outages"] = outage_at(START_S + (days - 1) * 24 * HOUR_S)
    requests = PlanRequest(keep=True, **given), PlanRequest(end=START_S + days * 86400, **given)
    taken_s = np.empty((REPEATS, 2))
    for repeat, place in np.ndindex(taken_s.shape):
        began_s = time.perf_counter()
        await client.plan(requests[place], dry_run=True)
        taken_s[repeat, place] = time.perf_counter() - began_s
    repair_s, fresh_s = np.median(taken_s, axis=0)
    print(f"{days:g} days, {policy}: {repair_s:.2f} s, {repair_s / fresh_s:.2f} times a fresh plan")
    return repair_s / fresh_s


async def until_held(client, what, reporting):
    subject = Key("dryrun", "*").event("completed")
    async with client.bus.follow(subject, await client.bus.last_sequence(subject)) as events:
        began_s = time.perf_counter()
        await reporting
        async for stored in events:
            if (request_id := stored.subject.split(".")[3]).startswith("auto-repair"):
                break
    print(f"{what} is a held repair after {(taken_s := time.perf_counter() - began_s):.2f} s")
    await asyncio.sleep(3)
    await plans.release(client, request_id)
    await asyncio.sleep(3)
    return taken_s


async def main(state):
    elements = [one for one in element_sets(FLIGHT / "tles.txt") if one.epoch_s < START_S][-1]

    def predict(ahead_s):
        text = elements.text(ahead_s)
        return facts.report_predict(client, PredictFile(text.encode(), f"{ahead_s} s", None))

    async with local_stack(state) as stack:
        client = Client(await Bus.connect(stack.url))
        await client.wait_ready(absent_s=WARM_UP_S)
        await predict(0)
        ratios = []
        for days in (3.5, 7):
            await client.plan(PlanRequest(first_start=START_S))
            ratios += [await against_fresh(client, policy, days) for policy in POLICY_NAMES]
        command = [sys.executable, "-m", "sps_cli", "autoplan", "--now", format_time(START_S)]
        stack.processes.start("autoplan", command, environment={"SPS_SERVER": stack.url})
        await asyncio.sleep(6)
        held_s = []
        for hour in (20, 40, 100):
            outage = Outage(START_S + hour * HOUR_S, START_S + (hour + 2) * HOUR_S)
            reporting = facts.report_outages(client, [outage])
            held_s.append(await until_held(client, f"an outage in hour {hour}", reporting))
        for ahead_s in (100, -100, 60):
            held_s.append(await until_held(client, f"a predict {ahead_s} s off", predict(ahead_s)))
        await client.bus.close()
    print(f"the worst are {max(ratios):.2f} times and {max(held_s):.2f} s")
    return int(max(ratios) > MOST_RATIO or max(held_s) > MOST_HELD_S)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        raise SystemExit(asyncio.run(main(Path(folder))))
