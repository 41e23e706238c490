"""Give a new state folder ten days of history round the present, for `sps console` to show.

    python examples/demo_history.py DIR

The orbit is the nominal one, and what happens to the spacecraft is made up.
"""

import asyncio
import sys
from datetime import UTC, datetime, timedelta

from astropy.table import Table

import sps

DAY, HOUR = timedelta(days=1), timedelta(hours=1)


async def make_history(system: sps.Connection, now: datetime) -> None:
    first = await system.request(start=now - 5 * DAY, days=3.5, by="planner")
    await system.uplinked(first, by="ground")

    # The second plan is reviewed before it is published.
    held = await system.request(days=3.5, hold=True, request_id="second", by="planner")
    second = await system.release(held, by="planner", reason="reviewed, no notices of weight")
    await system.uplinked(second, now + 12 * HOUR, by="ground")
    await system.request(days=3.5, by="planner")

    # The pipeline's flags also show how far the plans have been flown.
    flown = [one for step in first.steps + second.steps for one in step.exposures if not one.saa]
    flown = [one.obs_id for one in flown if one.start_utc < (now - 6 * HOUR).isoformat()]
    await system.flag(flown[::-50], reason="cosmic ray shower")

    # A special request waits, in a repair, for its review.
    window = [f"{time:%Y-%m-%dT%H:%MZ}" for time in (now + DAY, now + 5 * DAY)]
    columns = ("name", "ra", "dec", "start_utc", "end_utc", "exposures")
    source = Table(rows=[("NGC 6543", 269.639, 66.633, *window, 4)], names=columns)
    await system.add_special(source, by="science team", reason="a spectral calibrator")
    await system.request(
        start=now + 13 * HOUR,
        replan=True,
        keep=True,
        hold=True,
        request_id="add-ngc-6543",
        by="planner",
        reason="add four exposures of NGC 6543",
    )


async def main(state: str) -> None:
    async with sps.connect(state=state) as system:
        await make_history(system, datetime.now(UTC))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
