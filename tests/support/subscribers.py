"""Programs that follow the plan events, as a ground system and a planner run them."""

import asyncio
import contextlib
import os
import sys


@contextlib.asynccontextmanager
async def subscribers(system):
    """The example ground system and `sps watch`. Gives a check of the plans that each has seen."""
    watch = await asyncio.create_subprocess_exec(
        *[sys.executable, "-m", "sps_cli", "watch", "--all"],
        env={**os.environ, "SPS_SERVER": system.url("ground")},
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
    )
    readers = watch, await system.example("ground_system.py", "ground")

    async def see_next(plan):
        for reader in readers:
            async with asyncio.timeout(240):
                lines = list[list[bytes]]()
                while len(lines) < len(plan.steps) + 2:
                    words = (await reader.stdout.readline()).split()
                    lines += [] if words[1] == b"failed" else [words]
            assert {words[0].decode() for words in lines} == {plan.completed.plan_id}
            assert lines[-1][1:3] in (
                [b"completed", b"intact"],
                [b"completed:", b"%d" % len(plan.steps)],
            )

    try:
        yield see_next
    finally:
        for reader in readers:
            reader.kill()
            await reader.communicate()
