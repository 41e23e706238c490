"""A store that has lost something: what is repaired, what is refused, and how one goes on."""

import asyncio
import json
import re
import shutil

import pytest

from damage import SHORT, Survey, block, flip, status_of, stopped, truncate
from released import V1, unpack_store
from sps_app.client.core import FailedPlanError
from sps_cli.main import run
from sps_common.bus.connection import DamagedStoreError
from sps_common.bus.records import Write
from sps_common.messages import subjects
from sps_common.messages.events import PlanRequest
from sps_common.messages.store import STILL_IN_THE_FILE
from sps_common.messages.subjects import Key

pytestmark = pytest.mark.faults


@pytest.fixture
async def survey(system, planner):
    made = Survey(system, planner)
    await made.plan()
    await made.flag()
    await made.plan()
    await status_of(planner)  # has the last event marked
    return made


def forget_index(system, stream):
    """As after a power cut, when the server cannot tell that the stream was ever longer."""
    block(system, stream).with_name("index.db").unlink()


@pytest.mark.parametrize("stream", ["SPS_LEDGER", "SPS_PLANS"])
@pytest.mark.parametrize("how", ["cut", "cut with no index", "flipped"])
async def test_a_lost_commit_or_final_event_is_rebuilt_from_the_other(system, survey, stream, how):
    async with stopped(system, with_coverage=how != "flipped"):
        (flip if how == "flipped" else truncate)(block(system, stream), -100)
        if how == "cut with no index":
            forget_index(system, stream)
    await survey.check_nothing_is_lost()
    (note,) = (await status_of(survey.planner)).notes
    assert f"repaired: {stream} has lost message" in note
    assert note.endswith(STILL_IN_THE_FILE) == (how == "flipped")
    await survey.plan()
    async with stopped(system):
        pass
    await survey.check_nothing_is_lost()


@pytest.mark.parametrize("is_heeded", [True, False], ids=["heeded", "ignored"])
async def test_the_warning_of_a_bad_message_left_in_its_file_is_true(
    system, survey, tmp_path, is_heeded
):
    async with stopped(system):
        flip(block(system, "SPS_PLANS"), -100)
    assert (await status_of(survey.planner)).notes[-1].endswith(STILL_IN_THE_FILE)
    if is_heeded:
        await survey.renew_store(tmp_path)
    await survey.plan()
    await status_of(survey.planner)
    async with stopped(system, killed=True):
        block(system, "SPS_PLANS").with_name("index.db").unlink(missing_ok=True)
    if is_heeded:
        await survey.check_nothing_is_lost()
    else:
        assert "SPS_PLANS has lost messages" in await system.until_told()


async def test_a_bad_old_request_is_noted_with_the_same_warning(system, survey):
    async with stopped(system):
        flip(block(system, "SPS_REQUESTS"), -20)
    (note,) = (await status_of(survey.planner)).notes
    assert note.endswith(f"SPS_REQUESTS has lost message 2{STILL_IN_THE_FILE}")


async def test_a_deleted_ledger_is_rebuilt_if_it_held_only_plans(system, planner):
    survey = Survey(system, planner)
    first = await survey.plan()
    await survey.plan(PlanRequest(replan=True, start=first.steps[4].start_s))
    async with stopped(system):
        shutil.rmtree(system.stream_folder("SPS_LEDGER"))
    await survey.check_nothing_is_lost()
    await survey.plan()


async def test_a_lost_repair_is_rebuilt_with_the_plan_that_it_left_in_force(system, planner):
    first, later = [await planner.plan(PlanRequest(days=0.2)) for _ in range(2)]
    mended = await planner.plan(PlanRequest(replan=True, keep=True, start=first.steps[4].start_s))
    assert mended.completed.repair.stays == (later.completed.plan_id,)
    before = await planner.coverage()
    async with stopped(system):
        shutil.rmtree(system.stream_folder("SPS_LEDGER"))
    assert (await status_of(planner)).damage is None
    assert (await planner.coverage(), before.plans) == (before, 3)


async def test_a_lost_flag_stops_planning_though_every_plan_is_there(system, survey):
    await survey.flag()
    async with stopped(system):
        truncate(block(system, "SPS_LEDGER"), -20)
        forget_index(system, "SPS_LEDGER")
    assert "SPS_LEDGER has lost message 5." in await system.until_told()
    status, body = await system.get("coverage", "/readyz")
    assert (status, "the store is damaged" in body) == (503, True)
    with pytest.raises(FailedPlanError, match=r"the store is damaged.*sps restore"):
        await survey.planner.plan(SHORT)
    with pytest.raises(DamagedStoreError):
        await survey.planner.export_coverage()
    assert await system.metric("coverage", "sps_store_damaged") == 1


@pytest.mark.parametrize("damage", [truncate, flip])
async def test_every_reader_says_that_a_plan_is_damaged(system, survey, damage):
    last = survey.plans[-1].completed
    async with stopped(system):
        damage(block(system, "SPS_PLANS"), -9000)
    assert "SPS_PLANS has lost message" in await system.until_told()
    for command in (
        ("watch", "--plan", last.plan_id),
        ("watch", "--plan", last.request_id),
        ("status",),
    ):
        status, printed = await system.sps("planner", *command)
        assert status == 1, printed
        assert "the store is damaged" in printed
        assert "sps restore" in printed
    if damage is flip:
        ground = await system.example("ground_system.py", "ground", last.request_id)
        assert (await ground.communicate())[0].endswith(b"completed DAMAGED\n")
        assert ground.returncode == 1


async def test_refusals_that_reuse_lost_sequences_do_not_hide_the_loss(system, survey, tmp_path):
    backup = await survey.back_up(tmp_path / "backup.zip")
    async with stopped(system):
        truncate(block(system, "SPS_PLANS"), -5000)
        forget_index(system, "SPS_PLANS")
    cause = await system.until_told()
    for _ in range(4):
        with pytest.raises(FailedPlanError):
            await survey.planner.plan(SHORT)
    async with stopped(system):
        pass
    assert await system.until_told() == cause
    left = await survey.back_up(tmp_path / "left.zip", status=1)
    await system.wipe_store()
    await survey.restore(backup, left)
    await survey.check_nothing_is_lost()
    await survey.plan()


@pytest.mark.parametrize("cure", ["import", "accept"])
async def test_one_can_go_on_from_a_damaged_ledger_and_no_id_is_reused(system, planner, cure):
    survey = Survey(system, planner)
    await survey.plan()
    exported = await planner.export_coverage()
    await survey.flag()
    at = block(system, "SPS_LEDGER").stat().st_size - 20
    await survey.plan()
    await survey.flag()
    async with stopped(system):
        flip(block(system, "SPS_LEDGER"), at)
    assert "SPS_LEDGER has lost message 3." in await system.until_told()
    if cure == "import":
        with pytest.raises(DamagedStoreError):
            await planner.import_coverage(exported)
        held = await planner.import_coverage(exported, replace=True)
    else:
        assert "loss accepted: SPS_LEDGER has lost message 3" in await survey.restore(
            "--accept-loss"
        )
        held = await planner.coverage()
    assert (held.plans, held.glitch) == ((1, 0) if cure == "import" else (2, 1))
    async with stopped(system):
        pass
    assert (await status_of(planner)).damage is None
    assert (await planner.plan(SHORT)).completed.plan_id == "2025W18_1C"


async def test_going_back_to_an_export_frees_no_id_even_for_a_candidate(system, planner):
    exported = await planner.export_coverage()
    held = await planner.plan(PlanRequest(days=0.05, seed=1, hold=True), dry_run=True)
    assert (await planner.plan(SHORT)).completed.plan_id == held.completed.plan_id
    await planner.import_coverage(exported, replace=True)
    with pytest.raises(FailedPlanError, match="another plan has been published as 2025W18_1A"):
        await planner.plan(PlanRequest(release=held.completed.request_id))
    exported = await planner.export_coverage()
    await system.reset()
    await planner.import_coverage(exported)
    assert (await planner.plan(SHORT)).completed.plan_id == "2025W18_1B"


async def test_flags_that_are_lost_in_the_queue_get_an_answer_and_their_number_is_not_reused(
    system, survey
):
    system.kill("coverage")
    async with system.client("pipeline") as pipeline:
        flags = Write(subjects.GLITCH_FLAGS, b'{"obs_ids": ["2025W18_1A_0002_1"]}', None)
        sequence = await pipeline.bus.put(flags)
        async with stopped(system):
            (queued,) = system.stream_folder("SPS_GLITCHES").glob("msgs/*.blk")
            truncate(queued, -10)
        async with asyncio.timeout(60):
            answer = await pipeline.bus.wait_for(f"{subjects.GLITCH_ANSWER}.{sequence}")
        assert "send it again" in json.loads(answer.data)["error"]
        await system.expire("SPS_GLITCHES")
        await status_of(survey.planner)
        assert await pipeline.bus.put(flags) == sequence + 1


async def test_a_plan_that_counts_is_announced_after_its_working_data_is_gone(system, planner):
    dies = "import os; from sps_coverage.handlers.requests import Requests as R; "
    dies += "R._announce = lambda *_: os._exit(0)"
    async with system.altered("coverage", script=dies):
        await planner.bus.put(Write(Key("plan", "late").request, b'{"days": 0.05}'))
        await asyncio.to_thread(system.processes.running["coverage"].wait, 120)
    system.start("coverage")
    await system.expire("SPS_WORK", "SPS_RESULTS")
    async with asyncio.timeout(60):
        plan = await planner.collect(Key("plan", "late"))
    assert (await planner.coverage()).last_plan_id == plan.completed.plan_id


@pytest.mark.parametrize("stream", ["SPS_LEDGER", "SPS_PLANS"])
def test_a_store_of_the_first_release_is_checked_too(tmp_path, capsys, stream):
    unpack_store(V1, tmp_path)
    shutil.copytree(tmp_path, sound := tmp_path / "sound")
    assert run(["status", "--state", str(sound)]) == 0
    truncate(tmp_path / f"jetstream/$G/streams/{stream}/msgs/1.blk", -100)
    assert run(["status", "--state", str(tmp_path)]) == 1
    assert f"{stream} has lost message" in capsys.readouterr().out


@pytest.mark.parametrize("file", ["o.dat", "meta.inf"])
async def test_a_consumer_that_the_server_cannot_read_is_named(system, survey, file):
    folder = system.stream_folder("SPS_GLITCHES") / "obs" / "glitches"
    async with stopped(system):
        flip(folder / file, 1 if file == "o.dat" else 3)
    assert re.search("damaged.*SPS_GLITCHES.*NATS error", await system.until_told())
    async with stopped(system, with_coverage=False):
        shutil.rmtree(folder)
    await system.ready()
    await survey.flag()
    await survey.check_nothing_is_lost()
