"""The working tree against an earlier commit, in one run: which files differ, and the time ratio.

Both run in this environment, turn about, and each keeps its quickest run.
With `--days 760 --no-plans` it times whole missions, once each.
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from measure import Cost, measured

ROOT = Path(__file__).resolve().parents[1]


def unpack(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def environment_of(tree: Path) -> dict[str, str]:
    path = os.pathsep.join(str(tree / folder) for folder in ("libs", "services"))
    return os.environ | {"PYTHONPATH": path}


def cost_of(tree: Path, arguments: list[str], out: Path, first_run: bool = False) -> Cost:
    with tempfile.TemporaryDirectory() as empty:
        cache = {"NUMBA_CACHE_DIR": empty} if first_run else {}
        return measured(*arguments, "--out", out, environment=environment_of(tree) | cache)[0]


def show(name: str, then: Cost, now: Cost, more: str = "") -> None:
    print(
        f"{name}: {then.seconds:.2f} s then, {now.seconds:.2f} s and {now.peak_gb:.2f} GB now, "
        f"{then.seconds / now.seconds:.2f} times as fast{more}",
        flush=True,
    )


def contents(folder: Path) -> dict[str, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--orbit", help="a predict that covers --start, for the half week")
    parser.add_argument("--start", default="2025-08-15")
    parser.add_argument("--days", default="30", help="of the simulation")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--config", help="for both; `version = 1` in it gives the model of 0.1")
    parser.add_argument("--no-plans", action="store_true", help="simulate without --write-plans")
    given = parser.parse_args()
    plan = ["plan", "--start", given.start, *(["--orbit", given.orbit] if given.orbit else [])]
    simulate = [
        "simulate",
        "--days",
        given.days,
        "--overwrite",
        *["--write-plans"] * (not given.no_plans),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        trees, outs = (Path(scratch), ROOT), (Path(scratch, "then"), Path(scratch, "now"))
        unpack(given.commit, trees[0])
        for tree, out in zip(trees, outs, strict=True):
            cost_of(tree, plan, out)  # fills the cache of kernels
        show(
            "first run", *(cost_of(t, plan, out, True) for t, out in zip(trees, outs, strict=True))
        )
        for arguments in (plan, simulate):
            for policy in ("paper", "lookahead"):
                options = [
                    "--policy",
                    policy,
                    *(["--config", given.config] if given.config else []),
                ]
                folders = [out / arguments[0] / policy for out in outs]
                runs = [
                    [
                        cost_of(t, [*arguments, *options], at)
                        for t, at in zip(trees, folders, strict=True)
                    ]
                    for _ in range(1 if given.no_plans and arguments is simulate else given.runs)
                ]
                then, now = map(contents, folders)
                changed = sorted(file for file in then | now if then.get(file) != now.get(file))
                files = f"; of {len(now)} files, changed: {', '.join(changed) or 'none'}"
                show(f"{arguments[0]}, {policy}", *map(min, zip(*runs, strict=True)), files)


if __name__ == "__main__":
    main()
