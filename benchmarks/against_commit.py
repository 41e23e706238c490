"""The working tree against an earlier commit, in one run: which files differ, and the time ratio.

Both run in this environment, turn about, and each keeps its quickest run. The first run of each
compiles its kernels and is not counted.
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from measure import measured

ROOT = Path(__file__).resolve().parents[1]


def unpack(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def environment_of(tree: Path) -> dict[str, str]:
    path = os.pathsep.join(str(tree / folder) for folder in ("libs", "services"))
    return os.environ | {"PYTHONPATH": path}


def timed_s(tree: Path, arguments: list[str], out: Path) -> float:
    return measured(*arguments, "--out", out, environment=environment_of(tree))[0].seconds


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
    given = parser.parse_args()
    cases = {
        "simulate": ["simulate", "--days", given.days, "--write-plans", "--overwrite"],
        "plan": [
            "plan",
            "--start",
            given.start,
            *(["--orbit", given.orbit] if given.orbit else []),
        ],
    }
    with tempfile.TemporaryDirectory() as scratch:
        earlier, outs = Path(scratch), (Path(scratch, "then"), Path(scratch, "now"))
        unpack(given.commit, earlier)
        for name, arguments in cases.items():
            for policy in ("paper", "lookahead"):
                options = [
                    "--policy",
                    policy,
                    *(["--config", given.config] if given.config else []),
                ]
                folders = [out / name / policy for out in outs]
                runs = [
                    [
                        timed_s(tree, [*arguments, *options], folder)
                        for tree, folder in zip((earlier, ROOT), folders, strict=True)
                    ]
                    for _ in range(1 + given.runs)
                ]
                then_s, now_s = map(min, zip(*runs[1:], strict=True))
                then, now = map(contents, folders)
                changed = sorted(file for file in then | now if then.get(file) != now.get(file))
                print(
                    f"{name}, {policy}: {then_s:.2f} s then, {now_s:.2f} s now "
                    f"({now_s / then_s:.2f}); of {len(now)} files, changed: "
                    f"{', '.join(changed) or 'none'}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
