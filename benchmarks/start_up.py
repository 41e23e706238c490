"""Times `sps --help` against its limit, and as a ratio to Python starting and doing nothing."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

LIMIT_S = 0.5
RUNS = 15
SPS = str(Path(sys.executable).with_name("sps"))
COMMANDS = {
    "python -c pass": [sys.executable, "-c", "pass"],
    "sps --help": [SPS, "--help"],
    "sps plan --help": [SPS, "plan", "--help"],
}


def wall_s(command: list[str]) -> float:
    before_s = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - before_s


def main() -> None:
    # Taking turns spreads any other load evenly over the commands.
    rounds_s = [[wall_s(command) for command in COMMANDS.values()] for _ in range(RUNS)]
    medians_s = [statistics.median(times_s) for times_s in zip(*rounds_s, strict=True)]
    for name, median_s in zip(COMMANDS, medians_s, strict=True):
        print(f"{name:<18}{median_s:6.3f} s  {median_s / medians_s[0]:5.1f} × Python")
    print(f"Medians of {RUNS} runs; the limit for `sps --help` is {LIMIT_S:g} s.")
    sys.exit(medians_s[list(COMMANDS).index("sps --help")] > LIMIT_S)


if __name__ == "__main__":
    main()
