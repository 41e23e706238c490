"""Each policy under the real mission's losses: the pace of its first year, and its yield."""

import argparse
import csv
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec
import numpy as np
from compare import Outcome, cells, sps

from sps_analysis.assess import Assessment
from sps_common.model.jobs import POLICY_NAMES

YEAR_END = "2026-05-01"
FLOWN_A_DAY, FLOWN_DEEP_PERCENT = (511, 8), (19.8, 1.5)


def pace(file: Path) -> tuple[float, float, float]:
    """Good exposures a day in the first year, their scatter, and the percentage that are deep."""
    with file.open() as lines:
        rows = (row for row in csv.DictReader(lines) if row["status"] == "good")
        good = [(row["start_utc"][:10], row["kind"]) for row in rows if row["start_utc"] < YEAR_END]
    daily = list(Counter(day for day, _ in good).values())
    return np.mean(daily), np.std(daily), 100 * np.mean([kind != "all_sky" for _, kind in good])


def fly(policy: str, seed: int) -> tuple[tuple[float, float, float], Outcome]:
    with tempfile.TemporaryDirectory() as out:
        sps("simulate", "--like-flight", "--policy", policy, "--seed", seed, "--out", out)
        assessment = msgspec.json.decode(sps("assess", out), type=Assessment)
        worst = min(one.completeness_percent for one in assessment.surveys)
        return pace(Path(out, "observations.csv")), Outcome(assessment, worst, None)


def main(seed: int) -> None:
    print("| Policy | A day | Scatter | Deep, % | Worst survey, % | Within 30 days, % ", end="")
    print("| Deep exposures | North | South | Both |\n|---|" + "---:|" * 9)
    with ThreadPoolExecutor(2) as pool:
        results = dict(zip(POLICY_NAMES, pool.map(fly, POLICY_NAMES, [seed] * 3), strict=True))
    for policy, ((mean, scatter, deep), outcome) in results.items():
        figures = [f"{mean:.0f}", f"{scatter:.0f}", f"{deep:.1f}", *cells(outcome)[1:-1]]
        print(f"| `{policy}` | {' | '.join(figures)} |")
    mean, _, deep = results["flight"][0]
    for found, (flown, allowed) in ((mean, FLOWN_A_DAY), (deep, FLOWN_DEEP_PERCENT)):
        if abs(found - flown) > allowed:
            raise SystemExit(f"`flight` gives {found:.1f}, and the mission {flown} ± {allowed}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    main(parser.parse_args().seed)
