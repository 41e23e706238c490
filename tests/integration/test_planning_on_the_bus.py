import asyncio
import json
import secrets

import numpy as np
import pytest
from msgspec.structs import replace

from deployment import counts_on_bus, next_counts, plan_in_process
from flight import FLIGHT, needs_flight
from planned import good_indices
from sps_common.bus.connection import BusError
from sps_common.bus.records import Write
from sps_common.errors import InputError, PlanningError
from sps_common.messages.events import (
    BookedPass,
    OrbitSource,
    OutageSpan,
    PlanAccepted,
    PlanRequest,
)
from sps_common.messages.subjects import SERVICES, Key
from sps_common.messages.work import Order, pack, to_json, unpack
from sps_common.model.config import AllSky, Config
from sps_common.model.jobs import EphemerisChunk
from sps_common.model.steps import Step
from sps_coverage.ledger.core import Ledger
from sps_downlink.core import downlink_chunk
from sps_ephemeris.load import load_orbit

SHORT = PlanRequest(days=0.25)


async def final_event(client, key):
    async with asyncio.timeout(60), client.bus.follow(key.event("*")) as stream:
        async for stored in stream:
            if stored.subject.endswith((".completed", ".failed")):
                return json.loads(stored.data)


async def test_the_bus_gives_the_same_bytes_and_coverage_as_one_process(planner):
    ledger = Ledger()
    for request in (PlanRequest(seed=3), PlanRequest(days=1, seed=4)):
        plan = await planner.plan(request)
        assert plan.payloads == [to_json(step) for step in plan_in_process(ledger, request)]
    assert np.array_equal(await counts_on_bus(planner), next_counts(ledger))


async def test_a_plain_subscriber_gets_steps_during_planning_and_can_replay_them(system, planner):
    request_id = secrets.token_hex(4)
    live = await system.example("ground_system.py", "ground", request_id)
    # With only its first ephemeris chunk answered the plan cannot finish, however fast it is.
    system.processes.stop(["downlink"])
    planning = asyncio.create_task(planner.plan(PlanRequest(), request_id=request_id))
    await answer_first_downlink_chunk(system, Key("plan", request_id))
    async with asyncio.timeout(60):
        lines = [await live.stdout.readline() for _ in range(2)]
    assert lines[1].split()[1:3] == [b"step", b"1"]
    assert not planning.done()

    system.start("downlink")
    plan = await planning
    lines += (await live.communicate())[0].splitlines(keepends=True)
    assert [int(line.split()[2]) for line in lines[1:-1]] == list(range(1, len(plan.steps) + 1))
    assert lines[-1].split()[1:] == [b"completed", b"intact"]
    replay = await system.example("ground_system.py", "ground", request_id)
    assert (await replay.communicate())[0] == b"".join(lines)


async def answer_first_downlink_chunk(system, key):
    async with system.client("selection") as reader, system.client("downlink") as writer:
        order = unpack((await reader.bus.wait_for(key.work("order"))).data, Order)
        chunk = unpack((await reader.bus.wait_for(key.work("ephemeris", 0))).data, EphemerisChunk)
        await writer.bus.put_once(key.work("downlink", 0), pack(downlink_chunk(order.job, chunk)))


async def test_a_dry_run_changes_nothing_and_the_ground_never_sees_it(planner):
    await planner.plan(SHORT)
    before = await planner.export_coverage()
    last_event = await planner.bus.last_sequence(Key("plan", "*").event("*"))
    rehearsed = await planner.plan(SHORT, dry_run=True)
    assert await planner.export_coverage() == before
    assert await planner.bus.last_sequence(Key("plan", "*").event("*")) == last_event
    assert (await planner.plan(SHORT)).payloads == rehearsed.payloads


async def test_of_two_overlapping_requests_only_one_commits(planner):
    requests = [replace(SHORT, start=f"2025-06-01T0{hour}:00:00Z") for hour in (0, 3)]
    outcomes = await asyncio.gather(*map(planner.plan, requests), return_exceptions=True)
    (refusal,) = [one for one in outcomes if isinstance(one, Exception)]
    assert "overlaps plan 2025W22_2A" in str(refusal)
    assert (await planner.coverage()).plans == 1


async def test_requests_without_a_start_queue_up_and_follow_each_other(planner):
    plans = await asyncio.gather(*(planner.plan(SHORT) for _ in range(3)))
    spans = sorted((one.completed.start_s, one.completed.end_s) for one in plans)
    assert [span[0] for span in spans[1:]] == [span[1] for span in spans[:-1]]


async def test_a_replan_announces_what_it_supersedes_and_drops_the_unflown(planner):
    first = await planner.plan(PlanRequest(days=1))
    cut = first.steps[60]
    second = await planner.plan(PlanRequest(start=cut.start_s + 1, replan=True, seed=1))
    (superseded,) = second.completed.supersedes
    assert (superseded.plan_id, superseded.from_s) == ("2025W18_1A", cut.end_s)
    assert (second.completed.plan_id, second.completed.end_s) == (
        "2025W18_1B",
        first.steps[-1].end_s,
    )
    assert second.steps[0].origin == first.steps[61].origin
    flown = good_indices(first.steps[:61] + second.steps)
    counts = await counts_on_bus(planner)
    assert np.array_equal(counts, np.bincount(flown, minlength=len(counts)))


async def test_outages_are_planned_round_and_an_untrackable_pass_is_reported(planner):
    outage = OutageSpan("2025-05-01T02:00:00Z", "2025-05-01T03:00:00Z")
    hopeless = BookedPass("Troll", "2025-05-01T04:00:00Z", "2025-05-01T04:00:20Z")
    plan = await planner.plan(replace(SHORT, outages=(outage,), passes=(hopeless,)))
    hours = {one.start_utc[11:13] for step in plan.steps for one in step.exposures}
    assert hours == {"00", "01", "03", "04", "05"}
    assert any("Troll" in notice.message for notice in plan.completed.notices)


async def test_a_request_id_gives_the_same_plan_again_but_not_another(planner):
    request_id = secrets.token_hex(4)
    first = await planner.plan(SHORT, request_id=request_id)
    assert await planner.plan(SHORT, request_id=request_id) == first
    assert (await planner.coverage()).plans == 1
    with pytest.raises(InputError, match="different request"):
        await planner.plan(replace(SHORT, seed=1), request_id=request_id)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"plan please", "malformed"),
        (b'{"version": 2}', "version"),
        (b'{"dayz": 1}', "dayz"),
        (b'{"days": 400}', "31"),
        (b'{"start": "soon"}', "soon"),
        (b'{"start": 1e300}', "1972"),
        (b'{"start": "2025-06-02", "end": "2025-06-01"}', "a plan lasts"),
        (b'{"start": "2080-01-01"}', "it covers"),
        (b'{"replan": true}', "no plan to replan"),
        (b'{"config": {"limits": {"sun_deg": 500}}}', "sun_deg"),
        (b'{"orbit": {"name": "tles.txt"}}', "`text` or `digest`"),
        (b'{"orbit": {"text": "not an orbit", "name": "mine"}}', "mine"),
        (b'{"orbit": {"digest": "' + b"0" * 64 + b'"}}', "no file"),
        (b'{"passes": [{"station": "Oz", "start": "2025-05-01", "end": "2025-05-02"}]}', "Oz"),
    ],
)
async def test_a_bad_request_fails_with_its_cause_and_changes_nothing(planner, payload, cause):
    key = Key("plan", secrets.token_hex(4))
    await planner.bus.put(Write(key.request, payload))
    event = await final_event(planner, key)
    assert event["code"] == "invalid_request"
    assert cause in event["cause"]
    assert (await planner.coverage()).plans == 0


@needs_flight
async def test_an_orbit_travels_as_text_or_as_a_stored_file(planner):
    data = (FLIGHT / "tles.txt").read_bytes()
    request = replace(SHORT, start="2025-08-15T00:00:00Z")
    expected = plan_in_process(Ledger(), request, load_orbit(data, "tles", Config()))
    for source in (OrbitSource(text=data.decode()), await planner.store_orbit(data, "tles")):
        assert (await planner.plan(replace(request, orbit=source), dry_run=True)).steps == expected


async def test_a_file_over_the_payload_limit_comes_back_whole(planner):
    data = np.random.default_rng(0).bytes(3_000_000)
    assert await planner.bus.get_file(await planner.bus.put_file(data)) == data


async def test_another_all_sky_list_is_refused(planner):
    await planner.plan(SHORT)
    with pytest.raises(InputError, match="another all-sky target list"):
        await planner.plan(replace(SHORT, config=Config(all_sky=AllSky(cap_turns=1))))
    with pytest.raises(InputError, match="of config version 2, whose target list"):
        await planner.plan(replace(SHORT, config=Config(all_sky=AllSky(rings=50))))


async def test_a_missing_service_is_named_and_nothing_is_half_applied(system, planner):
    stopping = system.processes.running["downlink"]
    system.processes.stop(["downlink"])
    assert stopping.returncode == 0, "SIGTERM must be a clean stop"
    with pytest.raises(BusError, match="the downlink service is not running"):
        await planner.wait_ready(absent_s=0.1)
    with pytest.raises(PlanningError, match=r"timed_out.*the downlink service is not running"):
        await planner.plan(replace(SHORT, timeout_s=1.5))

    accepted = asyncio.Event()
    key = Key("plan", secrets.token_hex(4))
    waiting = asyncio.create_task(
        planner.plan(SHORT, request_id=key.request_id, on_event=lambda _: accepted.set())
    )
    await accepted.wait()
    waiting.cancel()
    assert (await final_event(planner, key))["code"] == "cancelled"

    seen = []
    overtaken = asyncio.create_task(planner.plan(SHORT, on_event=seen.append))
    other = Ledger()
    plan_in_process(other, replace(SHORT, seed=9))
    while not seen:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    await planner.import_coverage(other.export())
    system.start("downlink")
    with pytest.raises(PlanningError, match="conflict"):
        await overtaken
    assert {PlanAccepted, Step} < set(map(type, seen))
    assert np.array_equal(await counts_on_bus(planner), next_counts(other))


async def test_every_service_logs_the_plan_id(system, planner):
    completed = (await planner.plan(SHORT)).completed
    await asyncio.sleep(0.5)
    for name in SERVICES:
        entries = [json.loads(line) for line in system.log(name).splitlines() if line[:1] == "{"]
        ours = [one for one in entries if one.get("request_id") == completed.request_id]
        assert {(one["service"], one["plan_id"]) for one in ours} == {(name, completed.plan_id)}
