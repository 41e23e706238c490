"""Backup and restore, and readers that stay connected through them."""

import asyncio
import json
import os
import signal
import sys
import zipfile

import pytest

from damage import SHORT, Survey, block, flip, status_of, stopped, truncate
from deployment import DEPLOY, good_exposures, plan_in_process
from sps_app.client.core import FailedPlanError
from sps_app.operations.backup_file import Backup
from sps_app.operations.plan_list import list_plans
from sps_cli.main import run
from sps_common.bus.records import Write
from sps_common.errors import InputError
from sps_common.messages import subjects
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import Key
from sps_common.messages.work import to_json
from subscribers import subscribers

pytestmark = pytest.mark.faults


async def test_backup_wipe_and_restore_lose_nothing_and_subscribers_miss_nothing(
    system, planner, tmp_path
):
    survey = Survey(system, planner)
    async with subscribers(system) as see_next:
        await see_next(await survey.plan())
        await survey.flag()
        large = await planner.store(os.urandom(2_000_000), "a file of three parts")
        await see_next(last := await survey.plan())
        await planner.report_uplink(last.completed.plan_id)
        held = await planner.plan(PlanRequest(days=0.05, hold=True), dry_run=True)
        before = await list_plans(planner), await planner.export_coverage()
        backup = await survey.back_up(tmp_path / "backup.zip")
        assert "needs an empty store" in await survey.restore(backup, status=2)

        await system.wipe_store()
        assert "SPS_PLANS has lost" in await system.until_told()
        await survey.restore(backup)
        assert (await list_plans(planner), await planner.export_coverage()) == before
        assert len(await planner.bus.get_file(large)) == 2_000_000
        await survey.check_nothing_is_lost()
        await see_next(await planner.plan(PlanRequest(release=held.completed.request_id)))


async def test_subscribers_miss_no_plan_after_a_wipe_and_an_import(system, planner):
    async with subscribers(system, skip_failed=True) as see_next:
        await see_next(await planner.plan(PlanRequest(days=0.2)))
        exported = await planner.export_coverage()
        await see_next(await planner.plan(SHORT))
        await system.wipe_store()
        with pytest.raises(FailedPlanError, match="the store is damaged"):
            await planner.plan(SHORT)
        assert (await planner.import_coverage(exported)).plans == 1
        plan = await planner.plan(SHORT)
        assert plan.completed.plan_id == "2025W18_1C"
        await see_next(plan)


async def test_what_was_under_way_at_the_backup_goes_on_and_what_has_expired_does_not(
    system, planner, tmp_path
):
    survey = Survey(system, planner)
    obs_id = good_exposures((await survey.plan()).steps)[0].obs_id
    expected = await asyncio.to_thread(plan_in_process, survey.reference, SHORT)
    system.kill("downlink")
    await planner.bus.put(Write(Key("plan", "begun").request, b'{"days": 0.05}'))
    await planner.bus.wait_for(Key("plan", "begun").event("accepted"))
    system.kill("coverage")
    await planner.bus.put(Write(Key("plan", "stale").request, b'{"timeout_s": 0.5}'))
    example = await system.example("science_pipeline.py", "pipeline")
    printed = asyncio.create_task(example.communicate(obs_id.encode()))
    async with system.client("store") as store:
        await store.bus.poll_for(subjects.GLITCH_FLAGS)
    backup = await survey.back_up(tmp_path / "backup.zip")

    example.send_signal(signal.SIGSTOP)  # or it might flag again while the store is empty
    try:
        await system.wipe_store()
        system.start("coverage")
        system.start("downlink")
        await survey.restore(backup)
    finally:
        example.send_signal(signal.SIGCONT)
    async with asyncio.timeout(120):
        assert (await planner.collect(Key("plan", "begun"))).payloads == list(
            map(to_json, expected)
        )
        with pytest.raises(FailedPlanError, match="timed_out"):
            await planner.collect(Key("plan", "stale"))
        assert (await printed)[0] == f"{obs_id} applied\n".encode()
    assert (await planner.coverage()).glitch == 1


async def test_an_old_backup_mends_an_old_loss_and_cannot_mend_a_new_one(system, planner, tmp_path):
    survey = Survey(system, planner)
    await survey.plan()
    backup = await survey.back_up(tmp_path / "backup.zip")
    await survey.plan()
    await survey.flag()
    async with stopped(system):
        flip(block(system, "SPS_PLANS"), 9000)
    assert (await status_of(planner)).damage  # coverage is up again, and has seen the store
    left = await survey.back_up(tmp_path / "left.zip", status=1)
    await system.wipe_store()
    assert "has had plans 2025W18_1B since" in await survey.restore(backup, status=2)
    assert "SPS_PLANS has lost message" in await survey.restore(left, status=2)
    await survey.restore(left, backup)
    await survey.check_nothing_is_lost()

    async with stopped(system):
        truncate(block(system, "SPS_LEDGER"), -20)
    assert (await status_of(planner)).damage  # coverage is up again, and has seen the store
    left = await survey.back_up(tmp_path / "left.zip", status=1)
    await system.wipe_store()
    assert "SPS_LEDGER has lost message 4" in await survey.restore(backup, left, status=2)
    assert "loss accepted" in await survey.restore(backup, left, "--accept-loss")
    held = await planner.coverage()
    assert (held.plans, held.glitch) == (2, 0)
    await survey.back_up(backup)


async def test_an_interrupted_restore_stops_planning_until_it_is_repeated(
    system, planner, tmp_path
):
    survey = Survey(system, planner)
    await survey.plan()
    await survey.flag()
    backup = await survey.back_up(tmp_path / "backup.zip")
    await system.wipe_store()
    dies = "import os; from sps_common.bus.client import Bus; put, due = Bus.put_all, [1, 0, 0]\n"
    dies += "Bus.put_all = lambda bus, writes: os._exit(9) if due.pop() else put(bus, writes)\n"
    child = await asyncio.create_subprocess_exec(
        *[sys.executable, "-c", f"{dies}from sps_cli.main import main\nmain()", "restore", backup],
        env={**os.environ, "SPS_SERVER": system.url("store")},
    )
    assert await child.wait() == 9
    assert "run it again" in (await status_of(planner)).damage
    await survey.restore(backup)
    await survey.check_nothing_is_lost()
    await survey.plan()


def test_a_state_folder_is_restored_with_its_flight_rules_and_a_bad_file_is_named(tmp_path, capsys):
    def sps(*arguments, status=0):
        assert run([*map(str, arguments), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    old, new, file = tmp_path / "old", tmp_path / "new", tmp_path / "backup.zip"
    sps("plan", "--days", 0.05, "--state", old, "--out", tmp_path / "plan")
    (old / "flight-rules.toml").write_text(rules := (DEPLOY / "flight-rules.toml").read_text())
    assert sps("backup", file, "--state", old)["backup"]["plan_ids"] == ["2025W18_1A"]
    assert sps("restore", file, "--state", new)["coverage"]["plans"] == 1
    assert (new / "flight-rules.toml").read_text() == rules
    status = sps("status", "--state", new)
    assert (status["store"]["last_plan"]["plan_id"], status["store"]["in_force"]) == (
        "2025W18_1A",
        None,
    )

    data, bad = file.read_bytes(), tmp_path / "bad.zip"
    middle = zipfile.ZipFile(file).getinfo("SPS_PLANS").header_offset + 2000
    for content, cause in (
        (data[:-200], "damaged or cut short"),
        (data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :], "damaged or cut short"),
        (b'{"format": "sps-coverage"}', "sps coverage import"),
    ):
        bad.write_bytes(content)
        with pytest.raises(InputError, match=f"bad.zip: .*{cause}"):
            Backup(bad)


SLOW_TO_MARK = """
import sys, time
from sps_coverage.guard import Guard
usual, lost_s = Guard._check, []
async def check(guard, *arguments):
    if guard._bus.reconnects:
        lost_s.append(time.monotonic())
    if not lost_s or lost_s[-1] > lost_s[0] + 6:
        await usual(guard, *arguments)
Guard._check = check
from sps_cli.main import main
main()
"""


async def test_a_restore_waits_to_hear_what_coverage_remembers(system, planner, tmp_path):
    async with system.altered("coverage", script=SLOW_TO_MARK):
        survey = Survey(system, planner)
        await survey.plan()
        backup = await survey.back_up(tmp_path / "backup.zip")
        await survey.plan()
        await system.wipe_store()
        assert "has had plans 2025W18_1B since" in await survey.restore(backup, status=2)
