"""What one plan hands on to the next, and the past that no replan may change."""

import asyncio
import json

import pytest

import orbit_files
from deployment import good_exposures
from sps_common.errors import InputError, PlanningError
from sps_common.messages.events import BookedPass, OrbitSource, OutageSpan, PlanRequest
from sps_common.messages.subjects import UPLINK_REPORT
from sps_common.model.config import Config, Limits

START_S = orbit_files.START_S
PREDICT = OrbitSource(name="august.tle", text=orbit_files.tle())
OUTAGE = OutageSpan(START_S + 8 * 3600, START_S + 10 * 3600)
CAUTIOUS = Config(limits=Limits(margin_deg=3))


def in_outage(plan):
    exposures = [one for step in plan.steps for one in step.exposures]
    return sum(one.start_s < OUTAGE.end and one.end_s > OUTAGE.start for one in exposures)


def contacts(plan):
    return [(s.station, s.track[0].time_s, s.track[-1].time_s) for s in plan.steps if s.track]


async def test_the_predict_carries_over_until_it_is_reset_or_runs_out(planner):
    first = await planner.plan(PlanRequest(start=START_S, days=0.1, orbit=PREDICT))
    given = await planner.plan(PlanRequest(days=0.1, orbit=PREDICT), dry_run=True)
    second = await planner.plan(PlanRequest(days=0.1))
    assert second.completed.basis.predict == first.completed.basis.predict
    assert second.payloads == given.payloads
    late_s = START_S + 20 * 86400
    with pytest.raises(InputError, match=r"august\.tle: no orbit for .* it covers 2025-08-01"):
        await planner.plan(PlanRequest(start=late_s, days=0.1))
    await planner.plan(PlanRequest(start=late_s, days=0.1, reset=("orbit",)))
    assert (await planner.plan(PlanRequest(days=0.1))).completed.basis.predict.digest is None


async def test_settings_survive_an_export_to_another_store(system, planner):
    request = PlanRequest(
        start=START_S, days=0.1, orbit=PREDICT, outages=(OUTAGE,), config=CAUTIOUS
    )
    await planner.plan(request)
    await planner.report_uplink("2025W33_2A")
    exported = await planner.export_coverage()
    expected = await planner.plan(PlanRequest(days=0.5))
    await system.wipe_store()
    await planner.import_coverage(exported)
    with pytest.raises(InputError, match="uplinked until"):
        await planner.plan(PlanRequest(replan=True))
    again = await planner.plan(PlanRequest(days=0.5))  # under a new id, since the old is used
    assert [one.replace(b"W33_2C", b"W33_2B") for one in again.payloads] == expected.payloads


@pytest.mark.parametrize("replan", [True, False])
async def test_config_passes_and_outages_carry_over(planner, replan):
    usual = {"start": START_S, "outages": (OUTAGE,), "config": CAUTIOUS}
    chosen = contacts(await planner.plan(PlanRequest(days=1, **usual), dry_run=True))
    station, from_s, until_s = chosen[-2]
    passes = (BookedPass(station, from_s - 30, until_s + 30),)
    await planner.plan(PlanRequest(days=1 if replan else 0.1, passes=passes, **usual))

    again = {"replan": replan, "start": START_S + 8640, "end": START_S + 86400}
    kept = await planner.plan(PlanRequest(**again), dry_run=True)
    assert in_outage(kept) == 0
    assert [one[0] for one in contacts(kept)] == [station]
    assert kept.completed.basis.limits.margin_deg == 3
    assert kept.completed.verdict.requirement_margins_deg["zenith"] >= 3

    dropped = await planner.plan(PlanRequest(reset=("config", "passes", "outages"), **again))
    assert in_outage(dropped) > 30
    assert len(contacts(dropped)) > 1
    assert dropped.completed.basis.limits.margin_deg == 2


async def test_a_plan_beyond_the_booked_passes_says_so(planner):
    passes = (BookedPass("Troll", START_S + 3000, START_S + 3300),)
    await planner.plan(PlanRequest(start=START_S, days=0.1, passes=passes))
    plan = await planner.plan(PlanRequest(days=0.5))
    assert not contacts(plan)
    assert any("--passes auto" in one.message for one in plan.completed.notices)


async def test_a_replan_from_before_a_flagged_exposure_needs_the_override(system, planner):
    plan = await planner.plan(PlanRequest(days=0.25))
    flagged = good_exposures(plan.steps[20:])[0]
    async with system.client("pipeline") as pipeline:
        await pipeline.flag([flagged.obs_id])
    early = {"replan": True, "start": plan.steps[10].start_s}
    for dry_run in (True, False):
        with pytest.raises(InputError, match=f"{flagged.start_utc} is known to be flown"):
            await planner.plan(PlanRequest(**early), dry_run=dry_run)
    await planner.plan(PlanRequest(replan=True, start=flagged.start_s))
    overridden = await planner.plan(PlanRequest(override_past=True, **early))
    assert overridden.completed.supersedes[0].from_s == plan.steps[10].start_s


async def test_the_ground_reports_its_uplink_and_no_replan_starts_before_it(system, planner):
    plan = await planner.plan(PlanRequest(days=0.25))
    plan_id, edge = plan.completed.plan_id, plan.steps[20]

    async def report(**body):
        async with system.client("ground") as ground:
            reply = await ground.bus.client.request(UPLINK_REPORT, json.dumps(body).encode(), 10)
        return json.loads(reply.data)

    for until in (edge.start_utc, plan.steps[5].start_utc):
        assert (await report(plan_id=plan_id, until=until))["uplinked_until_utc"] == edge.start_utc
    assert "no committed plan" in (await report(plan_id="2025W01_1A"))["error"]
    assert "outside plan" in (await report(plan_id=plan_id, until="2026-01-01"))["error"]
    assert "untill" in (await report(plan_id=plan_id, untill=edge.start_utc))["error"]
    system.kill("coverage")
    system.start("coverage")
    with pytest.raises(InputError, match=f"uplinked until {edge.start_utc}"):
        await planner.plan(PlanRequest(replan=True, start=plan.steps[19].start_s))
    await planner.plan(PlanRequest(replan=True, start=edge.start_s))
    assert "superseded from" in (await report(plan_id=plan_id))["error"]


async def test_an_uplink_that_is_reported_during_a_replan_stops_it(system, planner):
    plan = await planner.plan(PlanRequest(days=0.25))
    system.kill("selection")
    accepted = asyncio.Event()
    replanning = asyncio.create_task(
        planner.plan(PlanRequest(replan=True), on_event=lambda _: accepted.set())
    )
    await asyncio.wait_for(accepted.wait(), 60)
    await planner.report_uplink(plan.completed.plan_id)
    system.start("selection")
    with pytest.raises(PlanningError, match=r"conflict.*uplinked until"):
        await replanning


async def test_a_plan_that_is_superseded_whole_keeps_no_step(planner):
    first = await planner.plan(PlanRequest(start=START_S, end=START_S + 4000.0000003))
    second = await planner.plan(PlanRequest(days=0.05))
    replan = await planner.plan(PlanRequest(replan=True, start=first.steps[3].start_s))
    cuts_s = [one.from_s for one in replan.completed.supersedes]
    assert cuts_s == [first.steps[3].start_s, second.steps[0].start_s]
