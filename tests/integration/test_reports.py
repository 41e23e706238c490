"""Reports from a program with no code of ours: who may send them, and what is refused."""

import asyncio
import json
import re
import signal
from datetime import UTC, datetime, timedelta

import pytest

import sps
from deployment import ROOT
from happened import START_S, exposures_of, predict_file, tle_ahead
from sps_common.astro.timescale import format_time
from sps_common.files.observations import from_steps, write_observations
from sps_common.messages import subjects
from sps_common.messages.events import PlanRequest
from sps_common.messages.examples import EXAMPLES
from sps_common.messages.facts import MAX_PASS_CHANGES
from sps_common.messages.subjects import Key

OUTAGE = {"outages": [{"start": "2025-05-01T00:30Z", "end": "2025-05-01T01:00Z"}]}
PASS = {"station": "Troll", "start": "2025-05-01T03:00Z", "end": "2025-05-01T03:05Z"}


async def send(system, user, kind, body):
    async with system.client(user) as client:
        reply = await client.bus.client.request(subjects.fact(kind), json.dumps(body).encode(), 30)
    return json.loads(reply.data)


async def published(system):
    async with system.client("ground") as ground:
        return [json.loads(one.data) for one in await ground.bus.read_all(subjects.STANDING)]


async def test_only_the_users_in_the_manuals_table_may_send_each_fact(system):
    rows = re.findall(
        r"\| `(\w+\.\w+)` \| `\w+` \| (.*) \|", (ROOT / "docs/reports.md").read_text()
    )
    assert {f"sps.v1.{subject}" for subject, _ in rows} == set(
        map(subjects.fact, subjects.FACT_KINDS)
    )
    for user in ("ground", "pipeline", "planner", "sweep", *subjects.SERVICES):
        async with system.client(user) as client:
            for subject, users in rows:
                assert await client.bus.may_publish(f"sps.v1.{subject}") == (f"`{user}`" in users)
            if user != "coverage":
                assert not await client.bus.may_publish(subjects.STANDING)


async def test_a_report_that_comes_twice_late_or_taken_back_is_answered_and_published(
    system, connected
):
    plan = await connected.request(days=0.1)
    at = [(datetime.now(UTC) - timedelta(hours=n)).isoformat() for n in (3, 2, 1)]
    async with system.client("planner") as planner:
        events = len(await planner.bus.read_all("sps.v1.plan.>"))
        answers = [
            await send(system, "ground", "outages", OUTAGE | more)
            for more in (
                {"issued_utc": at[0]},
                {"issued_utc": at[0]},
                {},
                {"issued_utc": at[2], "retract": True},
                {"issued_utc": at[1]},
            )
        ]
        assert len(await planner.bus.read_all("sps.v1.plan.>")) == events
    span_s = plan.start_s + 1800, plan.start_s + 3600
    lost = sum(
        o.end_s > span_s[0] and o.start_s < span_s[1] and not o.saa
        for o in exposures_of(plan.steps)
    )
    assert [
        (one["outcome"], one["exposures_lost"], one["standing"]["state"]) for one in answers
    ] == [
        ("applied", lost, "degraded"),
        ("repeated", 0, "degraded"),
        ("repeated", 0, "degraded"),
        ("applied", -lost, "safe"),
        ("outdated", 0, "safe"),
    ]
    assert (await published(system))[-3:] == [answers[n]["standing"] for n in (0, 3, 4)]


async def test_a_bad_report_is_refused_with_its_cause_and_changes_nothing(
    system, planner, connected
):
    plan = await connected.request(days=0.02)
    before, soon = await planner.export_coverage(), datetime.now(UTC) + timedelta(hours=2)
    past_the_pole = "start_utc,lon_deg,lat_deg,pa_deg\n2025-05-01,1,99,0"
    nowhere = {"name": "x", "start": "2025-05-01", "end": "2025-05-02"}
    for kind, body, item, cause in [
        ("predict", {"name": "fds.tle", "text": tle_ahead()[:-9]}, None, "fds.tle, line 2"),
        ("predict", {"digest": "0" * 64}, None, "not stored"),
        ("predict", {}, None, "exactly one of"),
        ("passes", {"passes": [PASS, PASS | {"station": "Trol"}]}, 1, "no station 'Trol'.*Troll"),
        ("passes", {"passes": [PASS | {"end": None}]}, 0, "needs an end"),
        ("passes", {"passes": [PASS, PASS | {"status": "missed"}]}, 1, "are one pass"),
        ("passes", {"passes": [PASS] * (MAX_PASS_CHANGES + 1)}, None, "length <= 5000"),
        ("outages", {"outages": [{"start": "2025-05-02", "end": "2025-05-01"}]}, 0, "end after"),
        ("outages", OUTAGE | {"issued_utc": soon.isoformat()}, None, "an hour ahead"),
        ("telemetry", {"time": "2025-05-01", "quaternion": [0, 0, 0, 2]}, None, "length 2"),
        ("telemetry", {"time": "2025-05-01", "recorder_gbit": 2000}, None, "holds 1074 Gbit"),
        ("telemetry", {"time": "noon", "recorder_gbit": 1}, None, "noon"),
        ("telemetry", {"time": "2025-05-01", "recorder": 1}, None, "unknown field"),
        ("flown", {"name": "a.csv", "text": past_the_pole}, None, "a.csv, line 2"),
        ("special", {"special": [nowhere]}, 0, "`ra` and `dec`"),
        ("uplink", {"plan_id": plan.plan_id, "until": "2026-01-01"}, None, "outside plan"),
    ]:  # fmt: skip
        answer = await send(system, "planner", kind, body)
        assert (answer["outcome"], answer["item"]) == (None, item), answer
        assert re.search(cause, answer["error"]), answer
    assert await planner.export_coverage() == before
    assert await system.metric("coverage", 'sps_facts_total{kind="passes",outcome="refused"}') == 4


async def test_a_refused_row_is_named_by_its_file_and_line(system, tmp_path):
    rows = "Troll,2025-05-01T03:00Z,,missed\n\nMcMurdo,2025-05-01T05:00Z,,Canceled\n"
    (file := tmp_path / "passes.csv").write_text(f"station,start_utc,end_utc,status\n{rows}")
    status, said = await system.sps("ground", "passes", file)
    assert (status, f"{file}, line 4: the model has no station 'McMurdo'" in said) == (2, True), (
        said
    )


async def test_the_contracts_examples_and_the_largest_report_of_passes_are_taken(system, connected):
    for kind in ("passes", "outages", "telemetry", "flown", "special"):
        assert (await send(system, "planner", kind, EXAMPLES[kind]))["outcome"] == "applied"
    starts_s = (START_S + 10**6 + 5000 * n for n in range(MAX_PASS_CHANGES))
    passes = [{"station": "Troll", "start": one, "end": one + 300} for one in starts_s]
    assert (await send(system, "ground", "passes", {"passes": passes}))["outcome"] == "applied"
    assert len(await connected.passes()) == MAX_PASS_CHANGES + 1


async def test_the_ground_and_the_pipeline_can_use_their_commands(system, connected, tmp_path):
    plan = await connected.request(days=0.05)
    write_observations(tmp_path / "flown.csv", from_steps(plan.steps[:4] + plan.steps[5:]))
    (tmp_path / "outages.csv").write_text("start_utc,end_utc\n2025-05-02,2025-05-03\n")
    for user, *command in (
        ("pipeline", "coverage", "import", tmp_path / "flown.csv", "--complete"),
        ("ground", "coverage", "outage", tmp_path / "outages.csv"),
        ("ground", "uplinked", plan.plan_id, "--rejected", "--reason", "a bad checksum"),
    ):
        status, said = await system.sps(user, *command, "--by", user, "--json")
        assert (status, json.loads(said.splitlines()[-1])["outcome"]) == (0, "applied"), said
    assert (await connected.coverage()).not_flown == len(plan.steps[4].exposures) > 0
    assert [one.by for one in await connected.log()][1:] == ["pipeline", "ground", "ground"]


@pytest.mark.faults
async def test_with_ephemeris_down_a_plan_is_unchecked_and_not_safe_until_it_is_back(
    system, connected, tmp_path
):
    await connected.request(start=format_time(START_S), days=0.1, orbit=predict_file(tmp_path))
    held = await connected.request(days=0.05, hold=True)
    await connected.predict(predict_file(tmp_path, 120))
    system.kill("ephemeris")
    system.kill("coverage")
    system.start("coverage")
    found = await connected.standing()
    assert (found.state, found.candidates[0].state) == ("unchecked", "unchecked")
    assert "ephemeris service is not running" in found.problems[0].message
    refused = await send(system, "ground", "predict", {"text": tle_ahead(1)})
    assert (refused["outcome"], refused["fault"]) == (None, "server")
    system.start("ephemeris")
    async with asyncio.timeout(60):
        while (await published(system))[-1]["state"] != "unsafe":  # noqa: ASYNC110
            await asyncio.sleep(0.2)
    with pytest.raises(sps.PlanningError, match="unsafe"):
        await connected.release(held)


@pytest.mark.parametrize("kind", ["predict", "passes", "telemetry"])
async def test_a_report_while_a_plan_is_being_made_keeps_it_from_being_published(
    system, planner, connected, tmp_path, kind
):
    request = {"start": format_time(START_S), "days": 0.3}
    await connected.predict(predict_file(tmp_path))
    contact = next(s for s in (await connected.request(**request, dry_run=True)).steps if s.track)
    body = {
        "predict": {"text": tle_ahead(120)},
        "passes": {
            "passes": [
                {
                    "station": contact.station,
                    "start": contact.track[0].time_s,
                    "status": "cancelled",
                }
            ]
        },
        "telemetry": {"time": START_S, "recorder_gbit": 1073},
    }[kind]
    selection = system.processes.running["selection"]
    selection.send_signal(signal.SIGSTOP)
    try:
        planning = asyncio.create_task(planner.plan(PlanRequest(**request), request_id=kind))
        await system.until_stored(Key("plan", kind).event("accepted"))
        assert (await send(system, "ground", kind, body))["outcome"] == "applied"
    finally:
        selection.send_signal(signal.SIGCONT)
    with pytest.raises(sps.PlanningError, match=r"conflict.*reported since it began"):
        await planning
    assert (await connected.coverage()).plans == 0
