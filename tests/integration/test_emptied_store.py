"""What was begun on one store never reaches the store that takes its place."""

import asyncio

import pytest

import orbit_files
from damage import SHORT, Survey
from sps_common.bus.records import Write
from sps_common.messages.events import OrbitSource, PlanRequest, request_bytes
from sps_common.messages.subjects import Key

pytestmark = pytest.mark.faults

KEY = Key("plan", "again")


async def test_nothing_is_written_to_an_emptied_store_and_the_plan_goes_on_once_restored(
    system, planner, tmp_path
):
    survey = Survey(system, planner)
    await survey.plan()
    system.processes.stop(["downlink"])
    await planner.bus.put(Write(KEY.request, request_bytes(SHORT)))
    await system.until_stored(KEY.event("accepted"))
    backup = await survey.back_up(tmp_path / "left.zip")
    await system.wipe_store()
    system.start("downlink")
    await system.until_told()
    await asyncio.sleep(7)  # coverage looks for its order every 5 s
    async with system.client("store") as store:
        for subject in ("sps.v1.plan.>", "sps.v1.work.>", "sps.v1.ledger.>", "sps.v1.result.>"):
            assert await store.bus.record(subject) is None
    await survey.restore(backup)
    async with asyncio.timeout(60):
        assert (await planner.collect(KEY)).completed.verdict.joined


async def test_work_that_is_left_of_another_order_with_the_same_id_is_not_planned_on(
    system, planner
):
    def on_orbit(anomaly_deg):
        orbit = OrbitSource(text=orbit_files.tle(anomaly=anomaly_deg))
        return PlanRequest(start="2025-08-15", days=0.05, orbit=orbit)

    expected = await planner.plan(on_orbit(304), dry_run=True)
    system.processes.stop(["selection"])
    await planner.bus.put(Write(KEY.request, request_bytes(on_orbit(286))))
    pieces = ("snapshot", "predict", "ephemeris.0", "zone.0", "downlink.0")
    stale = [await system.until_stored(KEY.work(one)) for one in pieces]
    system.kill("coverage")
    await system.wipe_store()
    system.start("coverage")
    system.start("selection")
    async with system.client("store") as store:
        for piece in stale:
            await store.bus.put(Write(piece.subject, piece.data))
    async with asyncio.timeout(60):
        plan = await planner.plan(on_orbit(304), request_id=KEY.request_id)
    assert plan.payloads == expected.payloads
    assert plan.completed.basis == expected.completed.basis
