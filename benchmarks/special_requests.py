"""Half weeks with many special requests, each beside a plain one, and how many requests are done.

Times are of the whole `sps plan`, with its checker and report, and of a plan on running services.
With `--planner` they are the CPU time of the services' cores in one process, which is quickest.
"""

import argparse
import asyncio
import json
import resource
import tempfile
import time
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

import numpy as np
from compare import POLICIES, sps

from sps_app.client.core import Client
from sps_app.client.waiting import WARM_UP_S
from sps_app.operations.coverage import list_special
from sps_app.pipeline import plan_steps
from sps_app.special import read_special
from sps_app.stack.local import local_stack
from sps_common.astro.attitude import ecliptic_to_icrf
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.bus.client import Bus
from sps_common.files.time_text import parse_time
from sps_common.messages.events import PlanRequest, special_request
from sps_common.model.versions import FLOWN
from sps_coverage.ledger.core import Ledger
from sps_ephemeris.nominal import nominal_orbit

START, DAYS, SUN_LON_DEG = "2025-08-15", 3.5, 144
FEW, MOST_RATIO, MOST_S = 200, 10, 60
CASES = {
    "in-view": "four exposures each, 92° to 108° from the Sun, open throughout",
    "one-patch": "the same, all in one patch 4° wide",
    "narrow": "the same, each open for 1.5 to 5 hours",
    "year": "the same, each open for 300 days",
    "moving": "the same, each moving by up to 0.4° a day, from 0.01 to 2 au away",
    "priorities": "1 to 17 exposures, five priorities, open for 0.5 to 6 days",
    "spectra": "whole spectra, in view",
    "all-sky": "whole spectra, all over the sky",
    "longest": "1,020 exposures each, in view",
}


def write_requests(path: Path, case: str, count: int) -> None:
    random, start_s = np.random.default_rng(0), parse_time(START)
    ends = ([40, 98], [44, 102]) if case == "one-patch" else ([0, 92], [360, 108])
    turn, away = np.radians(random.uniform(*ends, (count, 2))).T
    away = np.arccos(random.uniform(-1, 1, count)) if case == "all-sky" else away
    level = (np.cos(away) + 1j * np.sin(away) * np.cos(turn)) * np.exp(1j * np.radians(SUN_LON_DEG))
    x, y, z = ecliptic_to_icrf(np.stack([level.real, level.imag, np.sin(away) * np.sin(turn)], 1)).T
    rows = ["name,ra,dec,ephemeris,start_utc,end_utc,exposures,priority"]
    for n, (ra, dec) in enumerate(np.degrees([np.arctan2(y, x) % (2 * np.pi), np.arcsin(z)]).T):
        where, from_day, days, priority = f"{ra},{dec},", 0, 300 if case == "year" else DAYS, 1
        exposures = {"spectra": "", "all-sky": "", "longest": 1020}.get(case, 4)
        if case == "narrow":
            from_day, days = random.uniform(0, 3.3), random.uniform(1.5, 5) / 24
        elif case == "priorities":
            priority, exposures = random.integers(1, 6), random.choice([1, 4, 8, 17])
            days = random.uniform(0.5, 6)
        elif case == "moving":
            (east, north), km = random.uniform(-0.3, 0.3, 2), 10 ** random.uniform(6.3, 8.5)
            track = [
                f"{format_time(start_s + day * DAY_S)},{(ra + east * day) % 360:.5f},"
                f"{np.clip(dec + north * day, -89.9, 89.9):.5f},{km:.0f}\n"
                for day in range(-1, 6)
            ]
            path.with_name(f"{n}.csv").write_text(
                "".join(["time_utc,ra,dec,distance_km\n", *track])
            )
            where = f",,{n}.csv"
        first, last = (format_time(start_s + day * DAY_S) for day in (from_day, from_day + days))
        rows.append(f"s{n},{where},{first},{last},{exposures},{priority}")
    path.write_text("\n".join([*rows, ""]))


def request_of(policy: str, table: Path | None) -> PlanRequest:
    special = tuple(map(special_request, read_special(table, FLOWN))) if table else ()
    return PlanRequest(start=START, days=DAYS, policy=policy, special=special)


async def whole_command(policy, table):
    with tempfile.TemporaryDirectory() as out:
        options = "--start", START, "--days", DAYS, "--policy", policy, "--out", out
        began_s = time.perf_counter()
        said = sps("plan", *options, *(("--special", table) if table else ()))
        taken_s = time.perf_counter() - began_s
    return taken_s, [(one["status"], one["done"]) for one in json.loads(said).get("special", ())]


async def on_services(client, empty, policy, table):
    await client.import_coverage(empty, replace=True)
    request, began_s = request_of(policy, table), time.perf_counter()
    plan = await client.with_whole_event(await client.plan(request))
    taken_s = time.perf_counter() - began_s
    if table:  # or they would stay open for the next case
        await list_special(client, [one.id for one in plan.completed.special])
    return taken_s, [(one.status, one.done) for one in plan.completed.special or ()]


async def planner_alone(policy, table):
    request, ledger, statuses = request_of(policy, table), Ledger(), []
    began_s = time.process_time()
    admission = ledger.admit(request)
    snapshot = ledger.snapshot(admission)
    list(plan_steps(nominal_orbit(FLOWN), admission.job, snapshot, special=statuses))
    return time.process_time() - began_s, [(one.status, one.done) for one in statuses]


@asynccontextmanager
async def ways(folder: Path, planner: bool):
    """The ways to plan that are timed, by name."""
    if planner:
        yield {"Planner": planner_alone}
        return
    async with local_stack(folder / "state") as stack:
        client = Client(await Bus.connect(stack.url))
        await client.wait_ready(absent_s=WARM_UP_S)
        running = partial(on_services, client, Ledger().export())
        yield {"`sps plan`": whole_command, "On services": running}
        await client.bus.close()


async def main(folder: Path, cases, counts, policies, planner: bool) -> int:
    missed, table = [], folder / "special.csv"
    async with ways(folder, planner) as timed:
        print(f"| Policy | Case | Requests | Done | Exposures | {' | '.join(timed)} |")
        print("|---|---|" + "---:|" * (3 + len(timed)))
        for policy in policies:
            plain_s = [min([(await way(policy, None))[0] for _ in "123"]) for way in timed.values()]
            print(f"| {policy} | plain | 0 | | | {' | '.join(f'{s:.2f} s' for s in plain_s)} |")
            for case, count in ((case, count) for case in cases for count in counts):
                write_requests(table, case, count)
                cells = []
                for (name, way), usual_s in zip(timed.items(), plain_s, strict=True):
                    taken_s, statuses = await way(policy, table)
                    cells.append(f"{taken_s:.2f} s, ×{taken_s / usual_s:.1f}")
                    if taken_s > (MOST_RATIO * usual_s if count <= FEW else MOST_S):
                        missed.append(f"{policy}, {count} {case}, {name}")
                done = sum(status == "done" for status, _ in statuses)
                figures = f"{count:,} | {done:,} | {sum(taken for _, taken in statuses):,}"
                print(f"| {policy} | {case} | {figures} | {' | '.join(cells)} |", flush=True)
    whose = resource.RUSAGE_SELF if planner else resource.RUSAGE_CHILDREN
    print(f"the largest process took {resource.getrusage(whose).ru_maxrss >> 10} MB")
    print(f"missed: {'; '.join(missed)}" if missed else "every time is on target")
    return int(bool(missed))


if __name__ == "__main__":
    cases = "\n".join(f"  {name}: {what}" for name, what in CASES.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"cases:\n{cases}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--counts", nargs="+", type=int, default=[FEW, 2000])
    parser.add_argument("--policies", nargs="+", default=POLICIES)
    parser.add_argument("--planner", action="store_true")
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(asyncio.run(main(Path(scratch), **vars(parser.parse_args()))))
