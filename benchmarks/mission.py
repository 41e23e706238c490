"""Times whole missions beside the paper's method, in one run. Best on a quiet machine."""

import argparse
import contextlib
import os
import platform
import re
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
from baseline import time_steps
from measure import Cost, measured

from sps_analysis.mission_summary import read_summary
from sps_app.pipeline import plan_moves
from sps_cli import main as command_line
from sps_common.files.observations import read_observations
from sps_common.model.versions import FLOWN
from sps_common.plans.names import SUMMARY_FILE

POLICIES = "paper", "lookahead"
MOMENT_DAYS = 0.02  # so short that the command does little but start and stop


def simulate(out: Path, policy: str, days: float, *options: str) -> Cost:
    options = "--overwrite", "--policy", policy, "--days", days, *options
    return measured("simulate", "--out", out, *options)[0]


def seconds_outside_cores(out: Path, days: float) -> float:
    """Ledger, glitches, checkpoint, totals and files of a `paper` mission."""
    in_cores_s = 0.0

    def timed(*arguments: Any, **options: Any) -> Any:
        nonlocal in_cores_s
        began_s = time.perf_counter()
        planned = plan_moves(*arguments, **options)
        in_cores_s += time.perf_counter() - began_s
        return planned

    arguments = ["simulate", "--out", str(out), "--policy", "paper", "--days", str(days)]
    with (
        mock.patch("sps_app.simulation.mission.plan_moves", timed),
        tempfile.TemporaryFile("w+") as log,
        contextlib.redirect_stdout(log),
        contextlib.redirect_stderr(log),
    ):
        began_s = time.perf_counter()
        if command_line.run(arguments):
            raise SystemExit("the simulation failed")
        return time.perf_counter() - began_s - in_cores_s


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        processor = named[1] if named else processor
    return (
        f"{processor}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"Python {platform.python_version()}, NumPy {np.__version__}; load {os.getloadavg()[0]:.1f}"
    )


def show(name: str, seconds: float, peak_gb: float | None = None, remark: str = "") -> None:
    memory = "" if peak_gb is None else f"{peak_gb:.2f} GB"
    print(f"{name:<34} {seconds:8.1f} s {memory:>8}  {remark}".rstrip(), flush=True)


def main(folder: Path, days: float, bus_policy: str | None, baseline_steps: int) -> None:
    print(hardware(), flush=True)
    start_up_s, whole = {}, {}
    for policy in POLICIES:
        simulate(folder / policy, policy, 1)  # fills the cache of compiled kernels
        start_up_s[policy] = simulate(folder / policy, policy, MOMENT_DAYS).seconds

    paper = whole["paper"] = simulate(folder / "paper", "paper", days)
    visits = read_summary(folder / "paper" / SUMMARY_FILE).counts.visits
    show(f"paper, {days:g} days", *paper, f"{visits:,} visits")
    observations = read_observations(folder / "paper" / "observations.csv", FLOWN)
    timed = time_steps(observations, FLOWN, baseline_steps)
    baseline_s = timed.seconds * visits / timed.steps
    remark = (
        f"{timed.all_sky_targets:,} all-sky and {timed.deep_targets:,} deep targets; "
        f"{timed.steps:,} visits timed, in {timed.seconds:.1f} s; "
        f"paper is {baseline_s / paper.seconds:.1f} × as fast"
    )
    show("the paper's method in NumPy", baseline_s, remark=remark)
    ahead = whole["lookahead"] = simulate(folder / "lookahead", "lookahead", days)
    remark = f"{ahead.seconds / paper.seconds:.2f} × paper's time; {baseline_s / ahead.seconds:.1f}"
    show(f"lookahead, {days:g} days", *ahead, f"{remark} × as fast as NumPy")

    tenth = round(days / 10) if days >= 100 else days / 10
    for policy in POLICIES:
        short = simulate(folder / "short", policy, tenth)
        whole_s, short_s = (one.seconds - start_up_s[policy] for one in (whole[policy], short))
        remark = (
            f"{days / tenth:.1f} × the days take {whole[policy].seconds / short.seconds:.1f} × the "
            f"time, or {whole_s / short_s:.1f} × without {start_up_s[policy]:.1f} s of start-up"
        )
        show(f"{policy}, {tenth:g} days", *short, remark)
    seconds_outside_cores(folder / "imports", MOMENT_DAYS)
    show("paper, outside the planning cores", seconds_outside_cores(folder / "timed", days))

    if bus_policy:
        bus = simulate(folder / "bus", bus_policy, days, "--bus")
        files = [(folder / one / "observations.csv").read_bytes() for one in ("bus", bus_policy)]
        if files[0] != files[1]:
            raise SystemExit("the mission over the bus gave other observations")
        remark = f"{bus.seconds / whole[bus_policy].seconds:.1f} × one process, same observations"
        show(f"{bus_policy} over the bus", *bus, remark)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=FLOWN.mission.days)
    parser.add_argument("--bus-policy", choices=POLICIES, default="lookahead")
    parser.add_argument("--no-bus", action="store_true", help="skip the mission over the bus")
    parser.add_argument(
        "--baseline-steps", type=int, default=5000, help="the visits to time in NumPy; 0 for all"
    )
    options = parser.parse_args()
    bus_policy = None if options.no_bus else options.bus_policy
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), options.days, bus_policy, options.baseline_steps)
