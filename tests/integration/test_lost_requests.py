"""A request that the store loses while selection holds its order must not hold up the next."""

import asyncio
import json

import pytest

from damage import SHORT
from deployment import plan_in_process
from sps_common.bus.records import Write
from sps_common.messages.events import PlanRequest, request_bytes
from sps_common.messages.subjects import Key
from sps_common.messages.work import Stopped, unpack
from sps_coverage.ledger.core import Ledger

pytestmark = pytest.mark.faults

LOST = Key("plan", "lost")


async def orders_held_by_selection(system):
    _, text = await system.get("node-0", "/jsz?consumers=true")
    streams = json.loads(text)["account_details"][0]["stream_detail"]
    consumers = [one for stream in streams for one in stream.get("consumer_detail", ())]
    return sum(one["num_ack_pending"] for one in consumers if one["name"] == "selection")


async def leave_with_selection(system, planner, timeout_s):
    """Have selection wait for a request's ephemeris, and stop coverage before that ends."""
    system.kill("ephemeris")
    request = request_bytes(PlanRequest(days=0.1, timeout_s=timeout_s))
    await planner.bus.put(Write(LOST.request, request))
    async with asyncio.timeout(60):
        await system.until_stored(LOST.work("snapshot"))
        while not await orders_held_by_selection(system):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    await asyncio.sleep(0.5)  # for selection to read the order
    system.kill("coverage")


async def start_again(system):
    system.start("coverage")
    system.start("ephemeris")
    await system.ready()


async def test_selection_leaves_a_request_that_an_emptied_store_does_not_have(system, planner):
    await leave_with_selection(system, planner, timeout_s=21600)
    await system.wipe_store()
    await start_again(system)
    async with asyncio.timeout(60):
        plan = await planner.plan(SHORT)
    assert plan.steps == plan_in_process(Ledger(), SHORT)


@pytest.mark.parametrize(
    "again",
    [SHORT, PlanRequest(start="2025-08-01T00:00:00Z", days=0.05)],
    ids=["the old order would fail", "the old order would give steps"],
)
async def test_an_id_used_again_on_an_emptied_store_is_planned_from_its_own_order(
    system, planner, again
):
    # The new request's chunks then reach selection before it looks for the old one's end.
    seldom = "from sps_common.bus import shell; shell._ENDED_POLL_S = 600"
    async with system.altered("selection", script=seldom):
        await leave_with_selection(system, planner, timeout_s=21600)
        await system.wipe_store()
        await start_again(system)
        async with asyncio.timeout(60):
            plan = await planner.plan(again, request_id=LOST.request_id)
    assert plan.steps == plan_in_process(Ledger(), again)


async def test_selection_leaves_an_order_whose_request_is_lost_when_its_time_is_up(system, planner):
    await leave_with_selection(system, planner, timeout_s=8)
    await system.expire("SPS_REQUESTS")
    await start_again(system)
    async with asyncio.timeout(60):
        plan = await planner.plan(SHORT)
    assert plan.steps == plan_in_process(Ledger(), SHORT)
    assert unpack((await system.until_stored(LOST.result)).data, Stopped) == Stopped(
        "timed_out", "not finished in 8 s: coverage was down, or the store lost the request"
    )
