"""The working tree against an earlier commit, in one run: time, memory, and which results differ.

Both run in this environment, turn about, and each keeps its quickest run. Both assess and report
the earlier commit's `lookahead` mission. With `--days 760 --no-plans` it times whole missions, and
whatever takes a mission runs `--mission-runs` times.
"""

import argparse
import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from measure import Cost, measured

ROOT = Path(__file__).resolve().parents[1]
POLICIES = "paper", "lookahead"


def unpack(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def environment_of(tree: Path) -> dict[str, str]:
    path = os.pathsep.join(str(tree / folder) for folder in ("libs", "services"))
    return os.environ | {"PYTHONPATH": path}


class Side:
    """One tree's commands. They have their bytecode, and no assessment kept by an earlier run."""

    def __init__(self, tree: Path, out: Path) -> None:
        self.out, self._cache = out, out / "cache"
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sps")
        self._environment = environment_of(tree) | {
            "XDG_CACHE_HOME": str(self._cache),
            "NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR", str(usual)),
            "MPLCONFIGDIR": matplotlib.get_cachedir(),
        }
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def cost(self, arguments: list[object], out: str, **variables: str) -> Cost:
        environment = self._environment | variables
        return measured(*arguments, "--out", self.out / out, environment=environment)[0]

    def first_cost(self, arguments: list[object]) -> Cost:
        with tempfile.TemporaryDirectory() as empty:
            return self.cost(arguments, "first", NUMBA_CACHE_DIR=empty)

    def assess(self, mission: Path) -> tuple[Cost, Any]:
        cost, text = measured(
            "assess", mission, "--json", environment=self._environment, statuses=(0, 1)
        )
        return cost, json.loads(text)

    def new_report(self, mission: Path) -> Cost:
        shutil.rmtree(self._cache, ignore_errors=True)
        return self.cost(["report", mission], "report.html")


def show(name: str, then: Cost, now: Cost, more: str = "") -> None:
    print(
        f"{name}: {then.seconds / now.seconds:.2f} times as fast; {then.seconds:.2f} s and "
        f"{then.peak_gb:.2f} GB then, {now.seconds:.2f} s and {now.peak_gb:.2f} GB now{more}",
        flush=True,
    )


def contents(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def compare(sides: list[Side], arguments: list[object], name: str, runs: int) -> None:
    costs = [[side.cost(arguments, name) for side in sides] for _ in range(runs)]
    then, now = (contents(side.out / name) for side in sides)
    changed = sorted(file for file in then | now if then.get(file) != now.get(file))
    files = f"; of {len(now)} files, changed: {', '.join(changed) or 'none'}"
    show(name, *map(min, zip(*costs, strict=True)), files)


def figures(then: Any, now: Any, name: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each figure of the earlier assessment, by the name of its field, beside today's."""
    if isinstance(then, dict):
        for key, value in then.items():
            yield from figures(value, now[key], key)
    elif isinstance(then, list) and name not in ("notes", "files"):
        for pair in zip(then, now, strict=True):
            yield from figures(*pair, name)
    elif not isinstance(then, list):
        yield name, then, now


def disagreement(then: Any, now: Any) -> str:
    points, share, others = 0.0, 0.0, set()
    for name, old, new in figures(then, now):
        if name.endswith("percent"):
            points = max(points, abs(new - old))
        elif isinstance(old, float) and isinstance(new, float) and old:
            share = max(share, abs(new / old - 1))
        elif old != new:
            others.add(name)
    return (
        f"the assessments differ by at most {points:.1e} points, and {100 * share:.1e}% of a "
        f"metric or area; other fields that differ: {', '.join(sorted(others)) or 'none'}"
    )


def compare_assessments(sides: list[Side], mission: Path, runs: int) -> None:
    then, now = sides
    costs = []
    for _ in range(runs):
        reports = [side.new_report(mission) for side in sides]
        shutil.rmtree(now.out / "cache", ignore_errors=True)
        (then_cost, old), (now_cost, new) = then.assess(mission), now.assess(mission)
        costs.append([then_cost, now_cost, *reports, now.cost(["report", mission], "report.html")])
    then_cost, now_cost, then_report, alone, after = map(min, zip(*costs, strict=True))
    show("assess", then_cost, now_cost)
    show("report, with no assess before it", then_report, alone)
    show("report, after assess", then_report, after)
    print(disagreement(old, new), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--orbit", help="a predict that covers --start, for the half week")
    parser.add_argument("--start", default="2025-08-15")
    parser.add_argument("--days", default="30", help="of the simulation")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--mission-runs", type=int, default=1)
    parser.add_argument("--config", help="for both; `version = 1` in it gives the model of 0.1")
    parser.add_argument("--no-plans", action="store_true", help="simulate without --write-plans")
    parser.add_argument("--no-first-run", action="store_true", help="skip the plan that compiles")
    given = parser.parse_args()
    config = ["--config", given.config] if given.config else []
    plan = ["plan", "--start", given.start, *(["--orbit", given.orbit] if given.orbit else [])]
    simulate = ["simulate", "--overwrite", *["--write-plans"] * (not given.no_plans), *config]
    long_runs = given.mission_runs if given.no_plans else given.runs
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        unpack(given.commit, scratch)
        sides = [Side(scratch, scratch / "then"), Side(ROOT, scratch / "now")]
        # Half a day has every kind of exposure, and so leaves every kernel compiled.
        for side in sides:
            for policy in POLICIES:
                side.cost([*simulate, "--policy", policy, "--days", 0.5], "warm")
            side.new_report(side.out / "warm")
        for policy in POLICIES:
            compare(sides, [*plan, "--policy", policy, *config], f"plan, {policy}", given.runs)
        if not given.no_first_run:
            show("first run", *(side.first_cost(plan) for side in sides))
        for policy in POLICIES:
            arguments = [*simulate, "--policy", policy, "--days", given.days]
            compare(sides, arguments, f"simulate, {policy}", long_runs)
        compare_assessments(sides, sides[0].out / "simulate, lookahead", long_runs)


if __name__ == "__main__":
    main()
