"""Programs that follow the plan events, as a ground system and a planner run them."""

import asyncio
import contextlib
import os
import sys


@contextlib.asynccontextmanager
async def subscribers(system, wait_s=60, skip_failed=False):
    """The example ground system and `sps watch`. Gives a check of the plans that each has seen."""
    watch = await asyncio.create_subprocess_exec(
        *[sys.executable, "-m", "sps_cli", "watch", "--all"],
        env={**os.environ, "SPS_SERVER": system.url("ground")},
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
    )
    example = await system.example("ground_system.py", "ground")

    async def last_line(reader, plan):
        lines = []
        async with asyncio.timeout(wait_s):
            while len(lines) < len(plan.steps) + 2:
                line = (await reader.stdout.readline()).decode()
                if not (skip_failed and line.split()[1] == "failed"):
                    lines.append(line)
        assert {line.split()[0] for line in lines} == {plan.completed.plan_id}
        return lines[-1]

    async def see_next(plan):
        assert (await last_line(watch, plan)).split()[1:3] == ["completed:", str(len(plan.steps))]
        assert await last_line(example, plan) == f"{plan.completed.plan_id} completed intact\n"

    try:
        yield see_next
    finally:
        for reader in (watch, example):
            reader.kill()
            await reader.communicate()
