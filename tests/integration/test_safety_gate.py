"""`completed` means safe to fly: the checker, the flight rules, and what events say of both."""

import asyncio
import hashlib
import json
import secrets
from functools import partial
from importlib.metadata import version

import pytest
from msgspec.structs import replace

import orbit_files
from deployment import DEPLOY, counts_on_bus
from faulty import FAULTY_SELECTION
from sps_app.client.core import FailedPlanError, decode_event
from sps_common.errors import InputError
from sps_common.files.config_file import dump_config
from sps_common.files.plan_file import write_plan
from sps_common.messages.events import BookedPass, OrbitSource, OutageSpan, PlanRequest
from sps_common.messages.subjects import Key
from sps_common.model.config import Config, Limits, Timing
from sps_ephemeris.core import sky_at
from sps_verify import verify_files

pytestmark = pytest.mark.faults

START_S = orbit_files.START_S
LOOSE = {"limits": {"margin_deg": 0, "sun_deg": 80}}
QUICK = {"timing": {"slew_deg": [0, 70], "slew_s": [22, 22]}}
RULES = ("--flight-rules", str(DEPLOY / "flight-rules.toml"))


def predict(ahead_s=0.0):
    anomaly = 286.2663 + 360 * 14.7375 * ahead_s / 86400
    return OrbitSource(name=f"ahead {ahead_s:g}.tle", text=orbit_files.tle(anomaly=anomaly))


def verdict_on(steps, source, folder):
    """By the checker of files, on exact vectors."""
    sky = partial(sky_at, orbit_files.load(source.text))
    write_plan(folder / "plan.csv", steps, sky, Config())
    return verify_files([folder / "plan.csv"], Config(), sky, orbit_name="")


async def send(client, body, lane="plan", request_id=None):
    """As a client with no code of ours would. Gives the last event."""
    key = Key(lane, request_id or secrets.token_hex(8))
    await client.bus.js.publish(key.request, json.dumps(body).encode())
    async with asyncio.timeout(60):
        ended = await client.bus.wait_for(key.event("completed"), unless=key.event("failed"))
    return decode_event(ended or await client.bus.last(key.event("failed")))


async def test_a_replan_on_a_moved_predict_is_safe_or_names_a_start_that_is(planner, tmp_path):
    first = await planner.plan(PlanRequest(start=START_S, days=0.25, orbit=predict()))
    moved, failures = predict(120), []
    for step in first.steps[10:24]:
        request = PlanRequest(replan=True, start=step.start_s, days=0.05, orbit=moved)
        try:
            plan = await planner.plan(request, dry_run=True)
        except FailedPlanError as error:
            failures.append((request, error.event))
        else:
            assert plan.completed.verdict.joined
            assert verdict_on(plan.steps, moved, tmp_path).ok
    assert 0 < len(failures) < 14
    assert all(one.code == "infeasible" and one.safe_start_utc for _, one in failures)

    request, _ = next(one for one in failures if one[1].breaches)
    before = await planner.export_coverage()
    with pytest.raises(FailedPlanError, match=r"zenith at 2025-08-15T.*A replan from") as caught:
        await planner.plan(request)
    failed = caught.value.event
    assert failed.breaches[0].check == "zenith"
    assert await planner.export_coverage() == before
    safe = await planner.plan(replace(request, start=failed.safe_start_utc))
    assert safe.completed.start_utc == failed.safe_start_utc
    assert verdict_on(safe.steps, moved, tmp_path).ok


async def test_the_margins_in_the_event_are_those_that_the_files_give(planner, tmp_path):
    plan = await planner.plan(PlanRequest(start=START_S, days=0.5, orbit=predict()))
    margins = verdict_on(plan.steps, predict(), tmp_path).margins
    expected = {name: one.margin_deg for name, one in margins.items()}
    assert plan.completed.summary.margins_deg == pytest.approx(expected, abs=2e-3)
    to_requirements = {name: one.requirement_margin_deg for name, one in margins.items()}
    assert plan.completed.verdict.requirement_margins_deg == pytest.approx(
        to_requirements, abs=2e-3
    )


async def test_accepted_and_completed_say_what_the_plan_was_made_from(planner):
    config, events = Config(limits=Limits(margin_deg=3)), []
    request = PlanRequest(start=START_S, days=0.05, orbit=predict(), config=config)
    await planner.plan(request, on_event=events.append)
    accepted, *_, completed = events
    assert (accepted.verdict.result, completed.verdict.result) == ("pending", "passed")
    basis = completed.basis
    assert accepted.basis == basis
    assert (basis.limits, basis.loosened, basis.flight_rules) == (config.limits, (), None)
    assert basis.sps_version == version("spherex-sps")
    assert basis.config_digest == hashlib.sha256(dump_config(config).encode()).hexdigest()
    assert basis.predict.digest == hashlib.sha256(predict().text.encode()).hexdigest()
    assert basis.predict.name == "ahead 0.tle"
    # Fourteen days on each side of the epoch.
    assert basis.predict.start_utc.startswith("2025-08-01T02:24")
    assert basis.predict.end_utc.startswith("2025-08-29T02:24")


@pytest.mark.parametrize(
    ("config", "keys"),
    [(LOOSE, ["limits.margin_deg", "limits.sun_deg"]), (QUICK, ["timing.slew_s"])],
)
async def test_without_flight_rules_a_looser_config_is_marked(planner, config, keys):
    event = await send(planner, {"days": 0.05, "config": config})
    assert [one.key for one in event.basis.loosened] == keys
    following = await send(planner, {"days": 0.05})
    assert following.basis.loosened == event.basis.loosened


async def test_flight_rules_let_a_request_tighten_but_not_loosen(system, planner):
    await send(planner, {"days": 0.05, "config": LOOSE})
    candidate = await send(planner, {"days": 0.05, "hold": True}, "dryrun")
    async with system.altered("coverage", *RULES):
        for lane, body, named in [
            ("plan", {"config": LOOSE}, "limits.sun_deg is 80, not 91.5"),
            ("plan", {"config": QUICK}, "timing.slew_s"),
            ("dryrun", {"config": LOOSE, "hold": True}, "limits.margin_deg is 0, not 2"),
            ("plan", {}, "limits.sun_deg"),
            ("plan", {"release": candidate.request_id}, "limits.sun_deg"),
        ]:
            refused = await send(planner, body, lane)
            assert refused.code == "invalid_request"
            assert "flight rules" in refused.cause
            assert named in refused.cause
        trial = await send(planner, {"days": 0.05, "config": LOOSE}, "dryrun")
        assert trial.basis.loosened
        assert trial.basis.flight_rules is None
        slow = Config(limits=Limits(margin_deg=3), timing=Timing(small_step_s=15))
        orbit = OrbitSource(text=orbit_files.tle())
        plan = await planner.plan(PlanRequest(start=START_S, days=0.05, config=slow, orbit=orbit))
        assert plan.completed.basis.flight_rules
        assert (await planner.coverage()).plans == 2


async def test_a_fault_in_the_planner_is_stopped_and_counted(system, planner):
    sample = 'sps_unsafe_plans_total{cause="planner",lane="plan"}'
    await planner.plan(PlanRequest(days=0.05))
    counts, stopped = await counts_on_bus(planner), await system.metric("coverage", sample)
    async with system.altered("selection", script=FAULTY_SELECTION):
        for seed, check in [(1, "zenith"), (2, "slew"), (3, "continuity"), (4, "antenna")]:
            with pytest.raises(FailedPlanError, match="a fault in the planner") as caught:
                await planner.plan(PlanRequest(days=0.5, seed=seed))
            failed = caught.value.event
            assert failed.code == "internal"
            assert any(check in one.check for one in failed.breaches), failed
            assert not await planner.bus.last(Key("plan", failed.request_id).event("completed"))
            assert await system.metric("coverage", sample) == stopped + seed
        assert (await counts_on_bus(planner) == counts).all()
        assert (await planner.coverage()).plans == 1
        await planner.plan(PlanRequest(days=0.05))


@pytest.mark.parametrize(
    ("forgotten", "check"), [("outages=()", "outage"), ("passes=None", "contact")]
)
async def test_a_planner_that_forgets_the_schedule_is_stopped(system, planner, forgotten, check):
    script = f"""
from msgspec.structs import replace
from sps_downlink import service
usual = service.downlink_chunk
service.downlink_chunk = lambda job, sky: usual(replace(job, {forgotten}), sky)
"""
    outage, booked = (
        OutageSpan(START_S + 7200, START_S + 9000),
        BookedPass("Troll", START_S, START_S + 300),
    )
    request = PlanRequest(start=START_S, days=0.5, outages=(outage,), passes=(booked,))
    async with system.altered("downlink", script=script):
        with pytest.raises(FailedPlanError) as caught:
            await planner.plan(request)
    assert {one.check for one in caught.value.event.breaches} == {check}


async def test_a_start_just_after_the_last_plan_is_refused(planner):
    end_s = (await planner.plan(PlanRequest(days=0.05))).completed.end_s
    for gap_s in (1, 599):
        with pytest.raises(InputError, match=rf"start {gap_s} s after plan .* no slew between"):
            await planner.plan(PlanRequest(start=end_s + gap_s, days=0.05))
    later = await planner.plan(PlanRequest(start=end_s + 7200, days=0.05))
    assert not later.completed.verdict.joined
    assert "gap_before" in [one.code for one in later.completed.notices]
    with pytest.raises(InputError, match="end 1 s before plan"):
        await planner.plan(PlanRequest(start=end_s, end=end_s + 7199))


async def test_the_sender_of_a_used_request_id_can_tell(system, planner):
    sample = 'sps_requests_total{lane="plan",outcome="id_reused"}'
    before, name = await system.metric("coverage", sample), secrets.token_hex(8)
    bodies = [{"days": 0.05}, {"days": 0.06}]
    for body in bodies:
        event = await send(planner, body, request_id=name)
    first, second = (hashlib.sha256(json.dumps(body).encode()).hexdigest() for body in bodies)
    assert first == event.request_digest != second
    await planner.plan(PlanRequest(days=0.05))
    assert await system.metric("coverage", sample) == before + 1
    assert (await planner.coverage()).plans == 2
