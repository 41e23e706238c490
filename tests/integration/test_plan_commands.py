"""A planner's commands, against the deployed system: hold, release, plans, fetch and cancel."""

import asyncio
import json
import secrets

import pytest

import orbit_files
from deployment import good_exposures
from sps_app.client.opening import open_client
from sps_app.operations.plan_list import list_plans
from sps_app.stack.local import local_stack
from sps_cli.main import run
from sps_common.bus.records import Write
from sps_common.files.text import InputWarning
from sps_common.messages.events import PlanRequest, request_bytes
from sps_common.messages.subjects import COVERAGE_COMMAND, GLITCH_ANSWER, GLITCH_FLAGS, Key
from sps_common.plans.names import FILES

SHORT = ("--days", "0.1")


@pytest.fixture
def say(system, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPS_SERVER", system.url("planner"))

    def call(*arguments, status=0):
        assert run(list(map(str, arguments))) == status, capsys.readouterr()
        return capsys.readouterr().out

    return call


@pytest.fixture
def sps(say):
    return lambda *arguments, status=0: json.loads(say(*arguments, "--json", status=status))


@pytest.fixture
def refusal(sps):
    return lambda *arguments, status=2: sps(*arguments, status=status)["error"]["message"]


@pytest.fixture
def state_of(sps):
    return lambda name: [p["state"] for p in sps("plans")["plans"] if p["request_id"] == name]


@pytest.fixture
def on_bus(system):
    def call(user, action):
        async def act():
            async with system.client(user) as client:
                return await action(client)

        return asyncio.run(act())

    return call


def contents(folder):
    return {name: (folder / name).read_bytes() for name in FILES}


def test_a_held_plan_is_unseen_and_is_released_as_reviewed_after_new_flags(
    sps, state_of, refusal, on_bus, tmp_path
):
    first = on_bus("planner", lambda client: client.plan(PlanRequest(days=0.5)))
    seen = on_bus("ground", lambda client: client.bus.last_sequence("sps.v1.plan.>"))
    held = sps("plan", "--hold", "--days", 0.25, "--out", "held")
    name = held["request_id"]
    assert on_bus("ground", lambda client: client.bus.last_sequence("sps.v1.plan.>")) == seen
    assert state_of(name) == ["held"]
    assert sps("coverage", "show")["plans"] == 1

    flags = [one.obs_id for one in good_exposures(first.steps)[::10]]
    on_bus("pipeline", lambda client: client.flag(flags))
    assert sps("plan", "--dry-run", "--days", 0.25, "--out", "anew")["digest"] != held["digest"]
    released = sps("release", held["plan_id"], "--out", "released")
    assert (released["digest"], released["released_from"]) == (held["digest"], name)
    assert (released["dry_run"], released["verdict"]["joined"]) == (False, True)
    assert contents(tmp_path / "released")["plan.csv"] == contents(tmp_path / "held")["plan.csv"]
    published = on_bus("ground", lambda c: c.collect(Key("plan", released["request_id"])))
    assert b"\n".join([*published.payloads, b""]) == contents(tmp_path / "held")["steps.jsonl"]
    assert state_of(name) == ["released"]
    assert "its state is released" in refusal("release", name)
    assert sps("plan", *SHORT, "--out", "next")["start_s"] == held["end_s"]


def test_a_held_replan_supersedes_only_when_released_and_not_once_uplinked(sps, refusal):
    first = sps("plan", "--start", "2025-08-15", "--days", 0.25, "--out", "first")
    held = sps("plan", "--hold", "--replan", "--start", "2025-08-15T02:00", "--out", "held")
    assert sps("coverage", "show")["superseded"] == 0
    sps("uplinked", first["request_id"])
    assert "would change the past" in refusal("release", held["request_id"], status=1)
    assert sps("release", held["request_id"], "--override-past")["supersedes"] == held["supersedes"]
    assert sps("coverage", "show")["superseded"] > 0


def test_a_release_is_refused_after_another_plan_an_outage_or_a_cancel(
    sps, state_of, refusal, tmp_path
):
    hold = ("plan", "--hold", "--start", "2025-08-15", *SHORT, "--out", "held")
    one, other = sps(*hold), sps(*hold, "--seed", 1)
    assert "several requests" in refusal("release", one["plan_id"])
    assert sps("cancel", other["request_id"])["plan"]["state"] == "cancelled"
    assert "was cancelled" in refusal("release", other["request_id"])

    (tmp_path / "outage.csv").write_text("start_utc,end_utc\n2025-08-15T01:00,2025-08-15T01:30\n")
    sps("coverage", "outage", "outage.csv")
    assert "outage at 2025-08-15T01:00" in refusal("release", one["request_id"], status=1)
    sps("coverage", "outage", "outage.csv", "--retract")
    assert state_of(one["request_id"]) == ["held"]

    between = sps("plan", *SHORT, "--out", "between")
    assert state_of(one["request_id"]) == ["stale"]
    assert "another plan" in refusal("release", one["request_id"], status=1)
    assert "not a held plan" in refusal("release", between["request_id"])
    assert "no plan or request has the id" in refusal("release", "nonsense")
    assert sps("coverage", "show")["plans"] == 1


@pytest.mark.pictures
def test_fetch_gives_the_same_files_on_the_orbit_and_config_that_carried_over(
    sps, say, system, tmp_path
):
    (tmp_path / "august.tle").write_text(orbit_files.tle())
    (tmp_path / "loose.toml").write_text("limits.margin_deg = 1\n")
    sps("plan", *SHORT, "--orbit", "august.tle", "--config", "loose.toml", "--out", "first")
    text = say("plan", *SHORT, "--out", "second")
    assert "august.tle, which covers 2025-08-01" in text
    assert "LOOSENED    limits.margin_deg is 1, not 2" in text
    assert "limits.margin_deg" in (tmp_path / "second" / "report.html").read_text()
    sps("verify", "first", "second", "--orbit", "august.tle", "--config", "loose.toml")
    held = sps("plan", "--hold", *SHORT, "--out", "held")
    dry = sps(
        "plan", "--dry-run", "--orbit", "nominal", "--start", "2025-09-01", *SHORT, "--out", "dry"
    )
    assert dry["basis"]["predict"]["digest"] is None
    sps("fetch", dry["request_id"], "--out", "dry-again")
    assert contents(tmp_path / "dry-again") == contents(tmp_path / "dry")

    asyncio.run(system.expire("SPS_FILES", "SPS_DRYRUNS"))
    for wanted, folder in [("2025w33_2b", "second"), (held["request_id"], "held")]:
        assert sps("fetch", wanted, "--out", "again")["ok"]
        assert contents(tmp_path / "again") == contents(tmp_path / folder)
    assert sps("release", held["request_id"])["digest"] == held["digest"]


def test_plans_lists_replans_uplinks_and_failures(sps, say, refusal):
    first = sps("plan", "--start", "2025-08-15", "--days", 0.25, "--out", "first")
    sps("uplinked", first["plan_id"], "--until", "2025-08-15T02:00")
    early = ("plan", "--replan", "--start", "2025-08-15T01:00", "--out", "replan")
    name = secrets.token_hex(8)
    assert "--override-past" in refusal(*early, "--request-id", name)
    replan = sps("plan", "--replan", "--start", "2025-08-15T03:00", "--out", "replan")
    listed = {one["request_id"]: one for one in sps("plans")["plans"]}
    assert listed[first["request_id"]]["superseded_from_utc"] == replan["start_utc"]
    assert listed[first["request_id"]]["uplinked_until_utc"].startswith("2025-08-15T02:00:00")
    assert listed[replan["request_id"]]["state"] == "committed"
    assert "would change the past" in listed[name]["note"]
    assert "is failed, so it has no files" in refusal("fetch", name, "--out", "none")
    by_id, by_folder = (
        sps("diff", first["plan_id"], replan["request_id"]),
        sps("diff", "first", "replan"),
    )
    assert by_id["a"]["file"] == first["plan_id"]
    assert (by_id["common_span_only"], by_id["exposures"]) == (True, by_folder["exposures"])
    assert (
        sps("verify", "first", "replan")["exposures"]
        == sps("assess", "first", "replan")["exposures"]
    )
    assert "a replan replaces it" in refusal("cancel", replan["plan_id"])
    sps(*early, "--override-past")
    (line,) = [one for one in say("plans").splitlines() if replan["request_id"] in one]
    assert line.split()[:2] == [replan["plan_id"], "superseded"]


def test_cancel_stops_a_request_in_progress_and_one_behind_it(sps, system, state_of, on_bus):
    system.kill("downlink")
    first, second = (Key("plan", secrets.token_hex(8)) for _ in range(2))

    async def send(client):
        for key, days in [(first, 0.1), (second, 0.1), (second, 0.2)]:
            await client.bus.js.publish(key.request, request_bytes(PlanRequest(days=days)))
        await client.bus.wait_for(first.event("accepted"))

    on_bus("planner", send)
    assert state_of(first.request_id) == ["planning"]
    assert state_of(second.request_id) == ["queued", "ignored"]
    sps("cancel", second.request_id)
    assert sps("cancel", first.request_id)["plan"]["state"] == "cancelled"
    on_bus("planner", lambda client: client.bus.wait_for(second.event("failed")))
    assert state_of(second.request_id) == ["cancelled", "ignored"]
    assert sps("coverage", "show")["plans"] == 0


def test_files_are_read_by_the_config_that_carries_over(sps, tmp_path):
    station = '{ name = "Kiruna", lat_deg = 67.9, lon_deg = 21.1 }'
    (tmp_path / "own.toml").write_text(f"limits.margin_deg = 3\ndownlink.stations = [{station}]\n")
    (tmp_path / "passes.csv").write_text(
        "station,start_utc,end_utc\nKiruna,2025-08-15T03:00,2025-08-15T03:10\n"
    )
    (tmp_path / "deep.csv").write_text("lon_deg,lat_deg\n10,89\n")
    sps("plan", "--start", "2025-08-15", *SHORT, "--config", "own.toml", "--out", "first")
    plan = sps("plan", *SHORT, "--passes", "passes.csv", "--deep-targets", "deep.csv", "--out", "b")
    assert plan["basis"]["limits"]["margin_deg"] == 3
    chosen = sps("plan", "--days", 2, "--passes", "auto", "--outages", "none", "--out", "c")
    assert chosen["summary"]["contacts"] > 0


def test_an_id_that_names_a_request_and_another_plan_must_be_told_apart(sps, refusal):
    plan_id = sps("plan", "--days", 0.02, "--out", "plan")["plan_id"]
    for request_id in (plan_id, "trial-1"):
        sps("plan", "--days", 0.03, "--dry-run", "--request-id", request_id, "--out", "dry")
    assert f"request:{plan_id} or plan:{plan_id}" in refusal("fetch", plan_id, "--out", "a")
    for wanted, is_dry in (
        (f"plan:{plan_id}", False),
        (f"request:{plan_id}", True),
        ("trial-1", True),
    ):
        assert sps("fetch", wanted, "--out", "a")["dry_run"] == is_dry


def test_each_user_may_do_what_the_table_of_users_says(sps, refusal, system):
    plan_id = sps("plan", "--days", 0.02, "--out", "plan")["plan_id"]
    as_ground, as_store = ("--server", system.url("ground")), ("--server", system.url("store"))
    assert sps("uplinked", plan_id, *as_ground)["uplinked_until_utc"].startswith("2025-05-01T00:28")
    assert "no committed plan has the id" in refusal("uplinked", "2025W01_1A", *as_ground)
    assert "only the user `store`" in refusal("restore", "--accept-loss", status=1)
    assert sps("restore", "--accept-loss", *as_store)["coverage"]["plans"] == 1


def test_accepting_a_loss_by_a_bare_command_is_refused(on_bus):
    def accept(client):
        return client.bus.client.request(COVERAGE_COMMAND, b'{"type": "accept_loss", "token": "1"}')

    assert "only the user `store`" in json.loads(on_bus("planner", accept).data)["error"]


def test_a_report_can_retract_and_retracting_nothing_gets_a_note(sps, system, tmp_path, on_bus):
    sps("plan", "--days", 0.02, "--out", "plan")
    obs_id = (tmp_path / "plan/observations.csv").read_text().splitlines()[1].split(",")[0]
    report = {"observations": {obs_id: {"survey_plan_indicator": False}}}

    def send(**more):
        (tmp_path / "report.json").write_text(json.dumps(report | more))
        answer = sps("glitch", "--file", "report.json", "--server", system.url("pipeline"))
        return sps("coverage", "show")["glitch"], answer.get("notes")

    assert send() == (1, None)
    assert send(retract=True) == (0, None)
    assert send() == (1, None)

    async def retract_on_the_bus(client):
        sent = json.dumps(report | {"retract": True}).encode()
        sequence = await client.bus.put(Write(GLITCH_FLAGS, sent, None))
        return await client.bus.wait_for(f"{GLITCH_ANSWER}.{sequence}")

    assert json.loads(on_bus("pipeline", retract_on_the_bus).data)["applied"] == [obs_id]
    note = f"1 id had no flag to retract, so nothing changed there; the first is '{obs_id}'"
    assert send(retract=True) == (0, [note])
    (tmp_path / "outages.csv").write_text(
        "start_utc,end_utc\n2025-05-02T00:00Z,2025-05-02T01:00Z\n"
    )
    with pytest.warns(InputWarning, match="had not been reported exactly so: the outage"):
        sps("coverage", "outage", "outages.csv", "--retract")


async def test_reading_a_state_folder_leaves_its_queued_request_alone(tmp_path):
    key = Key("plan", "queued")
    async with open_client(tmp_path, services=["coverage"]) as client:
        await client.bus.put(Write(key.request, request_bytes(PlanRequest(days=0.01))))
    async with open_client(tmp_path, services=["coverage"]) as client:
        await asyncio.sleep(1)  # long enough to have been refused
        assert [one.state for one in await list_plans(client)] == ["queued"]
    async with (
        local_stack(tmp_path, lasting=True, together=True) as stack,
        open_client(server=stack.url) as client,
    ):
        assert (await client.collect(key)).steps
