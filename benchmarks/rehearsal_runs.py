"""The whole loop for 90 days: with trouble, with none, and with trouble but no repairs."""

import argparse
import asyncio
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from deployment import deployed
from flight import FLIGHT
from rehearsal import TROUBLE, rehearse
from stand_in import Trouble

STARTS = ("2025-05-01", "2025-06-25", "2025-08-20")  # the flown element sets end in December
RUNS = {"trouble": (TROUBLE, True), "no repairs": (TROUBLE, False), "no trouble": (Trouble(), True)}


def one_run(seed, name, days, is_verbose):
    def say(text):
        if is_verbose:
            print(f"seed {seed}, {name}: {text}", file=sys.stderr, flush=True)

    async def fly(system):
        await system.ready()
        return await rehearse(system, STARTS[seed % len(STARTS)], days, seed, *RUNS[name], say)

    began_s = time.perf_counter()
    with deployed() as system:
        result = asyncio.run(fly(system))
    counts = ", ".join(f"{count:,} {what}" for what, count in sorted(result.counts.items()))
    print(f"seed {seed}, {name}, {time.perf_counter() - began_s:.0f} s: {counts}", flush=True)
    return result


def main(options):
    if not FLIGHT.is_dir():
        raise SystemExit(f"the rehearsal flies the real element sets, which belong in {FLIGHT}")
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        pending = {
            (seed, name): pool.submit(one_run, seed, name, options.days, options.verbose)
            for name in options.runs
            for seed in options.seeds
        }
        results = {key: pending[key].result() for key in sorted(pending)}
    print(
        "| Seed | Run | Good exposures | Lost | All-sky targets | Urgent requests served "
        "| Recorder peak, Gbit | Violations | Shown by a predict |\n" + "|---" * 9 + "|"
    )
    for (seed, name), one in results.items():
        calm = results.get((seed, "no trouble"), one)
        print(
            f"| {seed} | {name} | {one.good:,} | {calm.good - one.good:,} | {one.targets:,} | "
            f"{one.urgent_served} of {one.counts['urgent_request']} | {one.peak_gbit:.0f} | "
            f"{one.violations} | {one.foreseeable} |"
        )
    faults = [f"seed {s}, {name}: {f}" for (s, name), one in results.items() for f in one.faults]
    print("\n".join(faults) or "every promise is kept")
    return int(bool(faults))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=90)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="print what autoplan does")
    raise SystemExit(main(parser.parse_args()))
