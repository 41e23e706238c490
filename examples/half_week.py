"""A planner's half week through `sps.connect`: hold a plan for each policy, and release the better.

SPS_SERVER=nats://planner:PASSWORD@HOST:4222 python half_week.py FOLDER [--orbit FILE] [--days N]
"""

import argparse
import asyncio

import sps


async def plan_half_week(folder, orbit, days):
    async with sps.connect() as system:
        if not (status := await system.status()).ok:
            raise SystemExit(f"not ready to plan: {'; '.join(status.faults)}")

        # Candidates are made side by side, and the ground sees neither.
        candidates = await asyncio.gather(
            system.request(orbit=orbit, days=days, policy="lookahead", hold=True),
            system.request(orbit=orbit, days=days, policy="paper", hold=True),
        )
        for one in candidates:
            print(f"{one.policy}: {one.completed.summary.good_exposures} good exposures")
            for remark in (*one.warnings, *(notice.message for notice in one.notices)):
                print(f"  {remark}")
        worse, better = sorted(candidates, key=lambda one: one.completed.summary.good_exposures)

        await system.cancel(worse)
        plan = await system.release(better)
        verdict = plan.write(folder)
        print(f"released {plan.plan_id} ({plan.policy}) into {folder}; verified: {verdict.ok}")
        loaded = await system.uplinked(plan, digest=plan.completed.digest)
        print("on board until", loaded.uplinked_until_utc)
        print("states:", ", ".join(sorted(one.state for one in await system.list())))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--orbit", help="a new predict; by default the last plan's carries over")
    parser.add_argument("--days", type=float, help="by default a half week")
    try:
        asyncio.run(plan_half_week(**vars(parser.parse_args())))
    except sps.SpsError as error:
        raise SystemExit(f"error: {error}") from None
