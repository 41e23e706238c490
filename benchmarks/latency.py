"""A half week on running services, against an earlier commit: the first step, and `completed`.

Both systems stay up, with stores that sync every write, and plan the same periods turn about.
"""

import argparse
import asyncio
import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from against_commit import ROOT, environment_of, unpack
from half_week import timed_plan

from sps_app.client.core import Client
from sps_common.bus.client import Bus
from sps_common.messages.events import PlanRequest


@contextlib.contextmanager
def running(tree: Path, state: Path):
    command = [
        sys.executable,
        "-P",
        "-m",
        "sps_cli",
        "up",
        "--state",
        state,
        "--port",
        "0",
        "--json",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment_of(tree), **pipes) as process:
        try:
            yield json.loads(process.stdout.readline())["server"]
        finally:
            process.terminate()


async def compare(urls: list[str], plans: int) -> None:
    async with await Bus.connect(urls[0]) as then, await Bus.connect(urls[1]) as now:
        for policy in ("lookahead", "paper"):
            request = PlanRequest(policy=policy)
            runs = []
            for _ in range(1 + plans):
                runs.append([])
                for bus in (then, now):
                    await asyncio.sleep(0.5)  # for the other system to finish tidying up
                    runs[-1].append(await timed_plan(Client(bus), request))
            for column, name in enumerate(("first step", "completed")):
                then_s, now_s = (
                    statistics.median(run[side][column] for run in runs[1:]) for side in (0, 1)
                )
                print(
                    f"{policy}, {name}: {then_s:.3f} s then, {now_s:.3f} s now "
                    f"({now_s / then_s:.2f})"
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--plans", type=int, default=21)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        earlier = Path(scratch)
        unpack(given.commit, earlier)
        with running(earlier, earlier / "then") as then, running(ROOT, earlier / "now") as now:
            asyncio.run(compare([then, now], given.plans))


if __name__ == "__main__":
    main()
