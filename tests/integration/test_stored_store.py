"""The JetStream stores that each release wrote keep opening, and planning goes on in them."""

import asyncio
import gzip
import hashlib
import json

import pytest
from msgspec.structs import replace

from released import V1, V1_1, V2, V2_1, V2_2, contains, opened, unpack_store
from sps_app.client.core import decode_event
from sps_app.client.opening import open_client
from sps_app.operations import facts
from sps_app.operations.plan_list import list_plans
from sps_app.operations.plans import fetch_plan, release
from sps_app.plan_output import write_folder
from sps_cli.main import run
from sps_common.errors import InputError
from sps_common.files.config_file import load_flight_rules
from sps_common.messages import subjects
from sps_common.messages.events import PlanRequest, steps_digest
from sps_common.messages.work import to_json, unpack
from sps_common.model.steps import Step
from sps_common.plans.notes import read_notes
from sps_coverage.ledger.entries import Entry


@pytest.fixture
def state(tmp_path):
    unpack_store(V1, tmp_path)
    return tmp_path


async def stored_on(bus, subject):
    return [one async for one in bus.read_through(subject, 0, await bus.last_sequence(subject))]


async def test_every_event_and_ledger_entry_is_read_and_gives_the_same_coverage(state):
    async with open_client(state, services=["coverage"]) as client:
        events = await stored_on(client.bus, "sps.v1.plan.>")
        entries = await stored_on(client.bus, subjects.LEDGER_ENTRIES)
        coverage = json.loads(gzip.decompress(await client.export_coverage()))

    lines = gzip.decompress((V1 / "store-events.jsonl.gz").read_bytes()).splitlines()
    read = [{"subject": one.subject, "event": json.loads(one.data)} for one in events]
    assert read == list(map(json.loads, lines))
    assert len({type(decode_event(one)) for one in events}) == 4
    tags = {unpack(one.data, Entry).__struct_config__.tag for one in entries}
    assert tags == {"PlanCommitted", "FlagsReceived", "OutagesReported", "FlownAdded", "Base"}
    released = json.loads(gzip.decompress((V1 / "store-coverage.json.gz").read_bytes()))
    assert contains(coverage, released | {"version": coverage["version"]})


async def test_a_stored_plan_can_be_flagged_replanned_and_followed(state):
    async with open_client(state) as client:
        stored = await stored_on(client.bus, "sps.v1.plan.replan.step")
        steps = [decode_event(one) for one in stored]
        assert {type(step) for step in steps} == {Step}
        before = await client.coverage()
        assert (before.good, before.glitch, before.outage, before.superseded) == (41, 4, 1, 9)
        obs_id = next(step for step in steps if step.exposures).exposures[1].obs_id
        (answer,) = await client.flag([obs_id])
        replan = await client.plan(PlanRequest(start=steps[-2].start_s, replan=True))
        following = await client.plan(PlanRequest(days=0.04))

    assert answer.applied == (obs_id,)
    assert replan.steps[0].origin == steps[-2].origin
    assert [one.plan_id for one in replan.completed.supersedes] == ["2025W33_2C"]
    assert (following.completed.plan_id, following.completed.start_utc) == (
        "2025W33_2E",
        before.end_utc,
    )


def test_a_stored_plan_is_listed_and_fetched(state, tmp_path_factory, capsys):
    def sps(*arguments):
        assert run([*map(str, arguments), "--state", str(state), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    out = tmp_path_factory.mktemp("fetched")
    listed = {one["request_id"]: one for one in sps("plans")["plans"]}
    assert sorted(one["state"] for one in listed.values()) == [*["committed"] * 3, "failed"]
    fetched = sps("fetch", listed["replan"]["plan_id"], "--out", out)
    assert (fetched["ok"], fetched["basis"]) == (True, None)
    assert hashlib.sha256((out / "steps.jsonl").read_bytes()).hexdigest() == fetched["digest"]


@pytest.mark.parametrize("source", ["store", "coverage file"])
async def test_stored_settings_uplinks_and_candidates_still_hold(tmp_path, source):
    if source == "store":
        unpack_store(V1_1, tmp_path)
    async with open_client(tmp_path) as client:
        if source == "store":
            released = await client.plan(PlanRequest(release="candidate"))
            assert released.completed.plan_id == "2025W33_2B"
        else:
            await client.import_coverage((V1_1 / "coverage.json.gz").read_bytes())
        with pytest.raises(InputError, match="uplinked until 2025-08-15T00:30"):
            await client.plan(PlanRequest(replan=True, start="2025-08-15T00:10"))
        plan = await client.plan(PlanRequest(end="2025-08-15T12:00"))

    first, basis = read_notes(V1_1).basis, plan.completed.basis
    predict = replace(first.predict, epoch_utc="2025-08-15T02:24:00Z")
    assert (basis.predict, basis.limits.margin_deg) == (predict, 2.5)
    starts = [one.start_utc[11:16] for step in plan.steps for one in step.exposures]
    assert min(starts) < "02:50" < "03:20" < max(starts)
    assert not [one for one in starts if "02:50" <= one < "03:20"]
    assert all(step.start_utc[11:13] in ("04", "05") for step in plan.steps if step.station)


def test_stored_flight_rules_open():
    assert load_flight_rules(V1_1 / "flight-rules.toml").limits.sun_deg == 91.5


# The SHA-256 of each `steps.jsonl` that release 0.2 wrote as it made the store of version 2.
V2_DIGESTS = {
    "first": "d0c8bbecde4d57d51ebd86ccd7af88904637d2f26f9ca040db3b6a8135172602",
    "second": "a93546be4632f258041da822a6cb11dda8f1183d4fc27b5abece888a7f361ec9",
    "replan": "6ff0305a9a1dc1528136c79a96bb4abe8845f035d9117aa8b7f36b309d9e601e",
    "withdrawn": "a12af46b5f13cca5910b2fb8c968044cb742184ab1797e421000a44e04482d41",
    "candidate": "9453f7b67666e21800a1600760105d501c2af8c9b789d1667ace3493ac021c13",
}


async def test_a_version_2_store_gives_the_same_coverage_list_and_plans(tmp_path):
    unpack_store(V2, tmp_path)
    async with open_client(tmp_path, services=["coverage"]) as client:
        coverage = json.loads(gzip.decompress(await client.export_coverage()))
        counts = await client.coverage()
        listed = await list_plans(client)
        fetched = {one.request_id: await fetch_plan(client, one) for one in listed}

    assert contains(coverage, opened(V2 / "store-coverage.json.gz"))
    assert (counts.good, counts.glitch, counts.outage, counts.superseded) == (76, 1, 4, 9)
    released = json.loads((V2 / "store-plans.json").read_bytes())["plans"]
    assert contains(json.loads(to_json(listed)), released)
    assert {name: steps_digest(one.payloads) for name, one in fetched.items()} == V2_DIGESTS
    assert {one.completed.basis.sps_version for one in fetched.values()} == {"0.2.0"}
    assert write_folder(tmp_path / "first", fetched["first"]).verdict.ok


async def test_a_version_2_store_keeps_its_uplink_and_candidates_and_planning_goes_on(tmp_path):
    unpack_store(V2, tmp_path)
    async with open_client(tmp_path) as client:
        with pytest.raises(InputError, match="uplinked until 2025-05-02T02:15"):
            await client.plan(PlanRequest(replan=True, start="2025-05-02T02:00"))
        # First, since any candidate is refused once another is released.
        with pytest.raises(InputError, match="cancelled"):
            await client.plan(PlanRequest(release="withdrawn"))
        released = await client.plan(PlanRequest(release="candidate"))
        plan = await client.plan(PlanRequest(end="2025-05-02T09:00"))

    assert steps_digest(released.payloads) == V2_DIGESTS["candidate"]
    assert (released.completed.plan_id, plan.completed.plan_id) == ("2025W18_2E", "2025W18_2F")
    assert plan.completed.start_utc == released.completed.end_utc
    assert plan.completed.verdict.joined
    assert plan.completed.basis.predict.digest == released.completed.basis.predict.digest
    assert plan.completed.basis.predict.name == "may.json"
    starts = [one.start_utc[11:16] for step in plan.steps for one in step.exposures]
    assert min(starts) < "05:20" < "05:50" < max(starts)
    assert not [one for one in starts if "05:20" <= one < "05:50"]
    # Alphard was done, and Regulus still open.
    special = [step.special.name for step in plan.steps if step.special for _ in step.exposures]
    assert special == ["Regulus"] * 2


@pytest.mark.parametrize("source", ["backup", "coverage file"])
async def test_stored_facts_give_the_same_coverage_judgement_and_log(tmp_path, source):
    if source == "backup":
        restore = ["restore", str(V2_1 / "backup.zip"), "--state", str(tmp_path)]
        assert await asyncio.to_thread(run, restore) == 0
    async with open_client(tmp_path) as client:
        if source == "backup":
            log = json.loads(to_json(await facts.read_log(client)))
            assert contains(log, json.loads((V2_1 / "log.json").read_bytes())["log"])
        else:
            await client.import_coverage((V2_1 / "coverage.json.gz").read_bytes())
        coverage = json.loads(gzip.decompress(await client.export_coverage()))
        standing = json.loads(to_json(await facts.standing(client)))
    assert contains(coverage, opened(V2_1 / "coverage.json.gz"))
    assert contains(standing, json.loads((V2_1 / "standing.json").read_bytes()))


async def test_a_stored_repair_keeps_its_old_ids_and_a_held_one_is_released(tmp_path):
    restore = ["restore", str(V2_2 / "backup.zip"), "--state", str(tmp_path)]
    assert await asyncio.to_thread(run, restore) == 0
    async with open_client(tmp_path) as client:
        coverage = json.loads(gzip.decompress(await client.export_coverage()))
        assert contains(coverage, opened(V2_2 / "coverage.json.gz"))
        old = await fetch_plan(client, (await list_plans(client))[0])
        obs_id = [one.obs_id for step in old.steps for one in step.exposures][-1]
        assert (await client.flag([obs_id]))[0].applied == (obs_id,)
        notes = read_notes(V2_2)
        released = (await release(client, notes.candidate)).completed
    assert (released.digest, released.repair) == (notes.digest, notes.repair)
