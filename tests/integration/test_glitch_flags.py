import asyncio
import json
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from nats.js.errors import BadRequestError

from deployment import counts_on_bus, good_exposures
from planned import good_indices
from sps_common.bus.connection import BusError
from sps_common.bus.records import Write
from sps_common.errors import InputError
from sps_common.messages import subjects
from sps_common.messages.commands import ReportOutages
from sps_common.messages.events import OutageSpan, PlanRequest
from sps_common.model.steps import Step
from sps_common.model.targets import target_list
from sps_coverage.ledger.core import Ledger


@pytest.fixture
async def pipeline(system):
    async with system.client("pipeline") as client:
        yield client


async def stored_json(client, root, sequence):
    async with asyncio.timeout(30):
        return json.loads((await client.bus.wait_for(f"{root}.{sequence}")).data)


async def test_ten_thousand_flags_during_planning_leave_exact_coverage(system, planner):
    request = PlanRequest()
    first = await planner.plan(request)
    chance = random.Random(0)
    flagged = chance.sample(good_exposures(first.steps), 1200)
    long_form = {
        one.obs_id: f"{one.obs_id}_{len(step.exposures)}"
        for step in first.steps
        for one in step.exposures
    }
    ids = [one.obs_id for one in flagged + chance.choices(flagged, k=10_000 - len(flagged))]
    ids = [long_form[one] if chance.random() < 0.5 else one for one in ids]
    chance.shuffle(ids)

    # Held up for want of a service, the second plan is certainly in progress throughout.
    system.processes.stop(["downlink"])
    accepted = asyncio.Event()
    planning = asyncio.create_task(planner.plan(request, on_event=lambda _: accepted.set()))
    await accepted.wait()
    system.start("downlink")
    answers = await asyncio.gather(
        *[
            (await system.example("science_pipeline.py", "pipeline", size)).communicate(
                "\n".join(some).encode()
            )
            for size, some in (("1", ids[:500]), ("50", ids[500:5000]), ("5000", ids[5000:]))
        ]
    )
    lines = [line.split() for out, _ in answers for line in out.decode().splitlines()]
    assert sorted(line[0] for line in lines) == sorted(ids)
    assert {line[1] for line in lines} <= {"applied", "outdated"}

    second = await planning
    lost = {one.obs_id for one in flagged}
    steps = first.steps + second.steps
    kept = good_indices(steps)[[one.obs_id not in lost for one in good_exposures(steps)]]
    counts = await counts_on_bus(planner)
    assert np.array_equal(counts, np.bincount(kept, minlength=len(counts)))

    # Targets still in the zone come back at once. Without the flags they would not.
    all_sky_size = target_list(request.config).all_sky_size
    pending = {e.target for e in flagged if e.target < all_sky_size and not counts[e.target]}
    flagged_plan = await planner.plan(request, dry_run=True)
    async with system.client("pipeline") as pipeline:
        await pipeline.flag(sorted(lost), retract=True)
    plain_plan = await planner.plan(request, dry_run=True)
    again, anyway = (
        len(pending & {one.target for one in good_exposures(plan.steps)})
        for plan in (flagged_plan, plain_plan)
    )
    assert again > anyway + 10


async def test_the_word_issued_last_wins_whatever_the_order_of_arrival(planner, pipeline):
    obs_id = good_exposures((await planner.plan(PlanRequest(days=0.1))).steps)[0].obs_id
    now = datetime.now(UTC)
    await pipeline.flag([obs_id], retract=True, issued=now)
    (late,) = await pipeline.flag([obs_id], issued=now - timedelta(hours=1))
    assert (late.outdated, (await planner.coverage()).glitch) == ((obs_id,), 0)
    (fresh,) = await pipeline.flag([obs_id])
    assert (fresh.applied, (await planner.coverage()).glitch) == ((obs_id,), 1)


async def test_a_flag_on_a_step_just_streamed_waits_for_its_plan(planner, pipeline):
    flagging = []

    def flag_at_once(event):
        if isinstance(event, Step) and good_exposures([event]) and not flagging:
            flagging.append(asyncio.create_task(pipeline.flag([good_exposures([event])[0].obs_id])))

    await planner.plan(PlanRequest(days=10), on_event=flag_at_once)
    (answer,) = await flagging[0]
    assert (len(answer.applied), (await planner.coverage()).glitch) == (1, 1)


async def test_unknown_ids_are_rejected_and_kept_while_the_rest_count(planner, pipeline):
    known = good_exposures((await planner.plan(PlanRequest(days=0.1))).steps)[0].obs_id
    (answer,) = await pipeline.flag(["2031W01_1A_0001_1", known, "a.b > *", f"{known}_9"])
    assert answer.applied == (known,)
    assert [one.obs_ids for one in answer.rejected] == [
        ("a.b > *",),
        ("2031W01_1A_0001_1",),
        (f"{known}_9",),
    ]
    letter = await stored_json(pipeline, subjects.GLITCH_DEAD, answer.sequence)
    assert [one["reason"] for one in letter["rejected"]] == [one.reason for one in answer.rejected]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"\xff\x00", "malformed"),
        (b'{"obs_ids": []}', "obs_ids"),
        (b'{"obs_ids": [7]}', "obs_ids"),
        (b'{"obs_ids": ["x"], "retrakt": true}', "retrakt"),
        (b'{"obs_ids": ["x"], "issued_utc": "2999-01-01T00:00:00Z"}', "ahead"),
    ],
)
async def test_a_malformed_message_is_answered_and_kept(pipeline, payload, cause):
    sequence = await pipeline.bus.put(Write(subjects.GLITCH_FLAGS, payload, None))
    assert cause in (await stored_json(pipeline, subjects.GLITCH_ANSWER, sequence))["error"]
    letter = await stored_json(pipeline, subjects.GLITCH_DEAD, sequence)
    assert letter["message"] == payload.decode(errors="replace")


async def test_an_oversized_message_is_refused_at_once(pipeline):
    with pytest.raises(BadRequestError, match="exceeds maximum"):
        await pipeline.bus.js.publish(subjects.GLITCH_FLAGS, b" " * 1_010_000)


async def test_flags_sent_while_coverage_is_down_apply_after_a_checkpointed_restart(
    system, planner, pipeline
):
    plan = await planner.plan(PlanRequest(days=0.25))
    outage = OutageSpan(plan.steps[5].start_s, plan.steps[9].end_s)
    imported = await last_base(system)
    for number in range(51):  # enough entries for a checkpoint
        await planner.coverage(ReportOutages(outages=(outage,), retract=number % 2 == 1))
    async with asyncio.timeout(30):
        while await last_base(system) == imported:  # noqa: ASYNC110
            await asyncio.sleep(0.2)
    system.kill("coverage")
    last = good_exposures(plan.steps)[-1]
    with pytest.raises(BusError, match=r"coverage service is not running.*queued"):
        await pipeline.flag([last.obs_id], timeout_s=0.2)
    system.start("coverage")
    await system.ready()
    await pipeline.flag(["to wait for the queue"])
    kept = good_indices(plan.steps[:5] + plan.steps[10:])[:-1]
    counts = await counts_on_bus(planner)
    assert np.array_equal(counts, np.bincount(kept, minlength=len(counts)))


async def last_base(system):
    async with system.client("coverage") as client:
        return await client.bus.last_sequence(subjects.LEDGER_BASE)


async def test_an_import_never_overwrites_coverage_unasked(planner):
    await planner.plan(PlanRequest(days=0.1))
    exported = await planner.export_coverage()
    await planner.import_coverage(exported)
    for file, cause in ((Ledger().export(), "coverage here already"), (b"{", "damaged")):
        with pytest.raises(InputError, match=cause):
            await planner.import_coverage(file)
    assert await planner.export_coverage() == exported


async def test_the_pipelines_report_of_a_half_week_is_taken_as_it_comes(planner, pipeline):
    exposures = good_exposures((await planner.plan(PlanRequest())).steps)
    first, second = (one.obs_id for one in exposures[:2])

    async def sent(message):
        stored = await pipeline.bus.js.publish(subjects.GLITCH_FLAGS, json.dumps(message).encode())
        return await stored_json(pipeline, subjects.GLITCH_ANSWER, stored.seq)

    def report(*bad):
        return {
            "observations": {
                one.obs_id: {
                    "survey_plan_indicator": one.obs_id not in bad,
                    "target_id": one.target,
                    "sps_flag": "all_sky",
                    "timestamp": {
                        "start": "2025-05-01 12:00:00.000",
                        "end": "2025-05-01 12:01:55.000",
                    },
                    "images": {
                        str(n): {"status": "bad" if n == 4 else "good"} for n in range(1, 7)
                    },
                }
                for one in exposures
            }
        }

    answer = await sent(report(first))
    assert (answer["applied"], answer["passed"]) == ([first], len(exposures) - 1)
    image = f"level2_{second}D4_spx_l2b-v12-2025-177.fits"
    assert (await sent({"obs_ids": [image], "reason": "satellite trail"}))["applied"] == [image]
    reasons = {"reported, with a bad image in band 4": 1, "satellite trail": 1}
    assert (await planner.coverage()).glitch_reasons == reasons
    assert (await sent(report()))["restored"] == [first]
    assert (await planner.coverage()).glitch == 1
    refused = await sent({"observations": {first: {"survey_plan_indicator": "no"}}})
    assert "survey_plan_indicator" in refused["error"]
