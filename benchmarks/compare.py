"""Both policies over three seeds and some upsets, as a Markdown table on stdout."""

import argparse
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import msgspec

from sps_analysis.assess import Assessment
from sps_common.model.versions import FLOWN

POLICIES = ("paper", "lookahead")
OTHER_START = "2025-10-15"
OTHER_PHASE_DEG = 137
OUTAGES = ((100, 10), (210, 30))  # from day, and for days


class Outcome(NamedTuple):
    assessment: Assessment
    worst_percent: float
    violations: int | None


def cases(folder: Path, days: float, orbit: Path | None) -> dict[str, list[str]]:
    """The options of `sps simulate` for each case."""
    phase = folder / "phase.toml"
    phase.write_text(f"orbit.phase_deg = {OTHER_PHASE_DEG}\n")
    found = {
        **{f"Seed {seed}": ["--seed", str(seed)] for seed in range(3)},
        f"Start {OTHER_START}": ["--start", OTHER_START],
        f"Orbit phase {OTHER_PHASE_DEG}°": ["--config", str(phase)],
        "5% glitches": ["--glitch-rate", "0.05"],
    }
    for from_day, length in OUTAGES:
        from_day, outage = min(from_day, days // 2), folder / f"outage{length}.csv"
        start, end = (FLOWN.mission.science_start + timedelta(from_day + n) for n in (0, length))
        outage.write_text(f"start_utc,end_utc\n{start.isoformat()},{end.isoformat()}\n")
        found[f"{length}-day outage from day {from_day:g}"] = ["--outages", str(outage)]
    return found | ({f"Starting on {orbit.name}": ["--orbit", str(orbit)]} if orbit else {})


def sps(*arguments: object) -> str:
    """A command's JSON. A missed requirement or a violation is a result, not an error."""
    command = [sys.executable, "-m", "sps_cli", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if not done.stdout or "error" in json.loads(done.stdout):
        raise SystemExit(f"{' '.join(command)}\n{done.stderr}")
    return done.stdout


def fly(policy: str, options: list[str], days: float, verify: bool) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        plans = ["--write-plans"] * verify
        sps("simulate", "--out", out, "--policy", policy, "--days", days, *options, *plans)
        config = ("--config", out / "config.toml")
        figures = sps("assess", out / "observations.csv", *config)
        verdict = json.loads(sps("verify", out / "plans", *config)) if verify else None
    assessment = msgspec.json.decode(figures, type=Assessment)
    begun = assessment.surveys[: 4 if days > FLOWN.mission.survey_days else 2]
    return Outcome(
        assessment,
        min(survey.completeness_percent for survey in begun),
        sum(verdict["violation_counts"].values()) if verdict else None,
    )


def beats(ours: Outcome, theirs: Outcome) -> bool:
    """Better in the worst survey, and in the deep metric for the north, the south and both."""
    deep, other = ours.assessment.deep, theirs.assessment.deep
    metrics = [
        (getattr(deep, n).metric, getattr(other, n).metric) for n in ("north", "south", "both")
    ]
    deeper = all((one or float("inf")) < (two or float("inf")) for one, two in metrics)
    return deeper and ours.worst_percent > theirs.worst_percent


def cells(outcome: Outcome) -> list[str]:
    deep = outcome.assessment.deep
    return [
        f"{min(one.completeness_percent for one in outcome.assessment.surveys[:2]):.3f}",
        f"{outcome.worst_percent:.3f}",
        f"{min(one.together_percent or 0 for one in outcome.assessment.surveys):.1f}",
        f"{deep.both.good_exposures:,}",
        *(
            f"{one.metric * 1e6:.1f}" if one.metric else "none"
            for one in (deep.north, deep.south, deep.both)
        ),
        f"{deep.north.area_50_deg2:.0f}, {deep.south.area_50_deg2:.0f}",
        *([] if outcome.violations is None else [str(outcome.violations)]),
    ]


def main(folder: Path, days: float, jobs: int, verify: bool, orbit: Path | None) -> None:
    def print_row(*texts: str) -> None:
        print(f"| {' | '.join(texts)} |", flush=True)

    figures = ["Worst of 1 and 2, %", "Worst survey, %", "Within 30 days, %", "Deep exposures"]
    figures += ["North", "South", "Both", "With 50 spectra, deg²", *["Violations"] * verify]
    print_row("Case", "Policy", *figures, "Beats `paper`")
    print_row("---", "---", *["---:"] * len(figures), "---")
    violations = 0
    pool = ThreadPoolExecutor(jobs)
    try:
        running = {
            case: [pool.submit(fly, policy, options, days, verify) for policy in POLICIES]
            for case, options in cases(folder, days, orbit).items()
        }
        for case, futures in running.items():
            paper, lookahead = (future.result() for future in futures)
            print_row(case, "`paper`", *cells(paper), "")
            print_row(
                "", "`lookahead`", *cells(lookahead), "yes" if beats(lookahead, paper) else "no"
            )
            violations += (paper.violations or 0) + (lookahead.violations or 0)
    finally:
        pool.shutdown(cancel_futures=True)
    if violations:
        raise SystemExit(f"{violations} violations")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=FLOWN.mission.days)
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time")
    parser.add_argument("--verify", action="store_true", help="also verify every period of each")
    parser.add_argument("--orbit", type=Path, help="a predict to start one more case on")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), options.days, options.jobs, options.verify, options.orbit)
