"""The JetStream store that version 1 wrote keeps opening, and planning goes on in it."""

import gzip
import hashlib
import json
import tarfile

import pytest

from released import V1, V1_1, contains
from sps_app.client import decode_event, open_client
from sps_cli.main import run
from sps_common.errors import InputError
from sps_common.files.config_file import load_flight_rules
from sps_common.messages import subjects
from sps_common.messages.events import PlanRequest
from sps_common.messages.plan_notes import read_notes
from sps_common.messages.work import unpack
from sps_common.model.steps import Step
from sps_coverage.journal import Entry


@pytest.fixture
def state(tmp_path):
    with tarfile.open(V1 / "store.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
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
        with tarfile.open(V1_1 / "store.tar.xz") as archive:
            archive.extractall(tmp_path, filter="data")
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
    assert (basis.predict, basis.limits.margin_deg) == (first.predict, 2.5)
    starts = [one.start_utc[11:16] for step in plan.steps for one in step.exposures]
    assert min(starts) < "02:50" < "03:20" < max(starts)
    assert not [one for one in starts if "02:50" <= one < "03:20"]
    assert all(step.start_utc[11:13] in ("04", "05") for step in plan.steps if step.station)


def test_stored_flight_rules_open():
    assert load_flight_rules(V1_1 / "flight-rules.toml").limits.sun_deg == 91.5
