"""Flight rules never choose the model, bind every replica, and go with every backup."""

import asyncio
import contextlib
import json

import pytest

from damage import SHORT, Survey
from deployment import DEPLOY
from happened import START_S, tle_ahead
from sps_app.client.core import FailedPlanError
from sps_app.client.opening import open_client
from sps_app.stack.local import local_stack
from sps_cli.main import run
from sps_common.bus.records import Write
from sps_common.errors import InputError
from sps_common.files.config_file import (
    config_digest,
    dump_flight_rules,
    load_flight_rules,
    override,
    parse_flight_rules,
)
from sps_common.messages.commands import ShowStatus
from sps_common.messages.events import OrbitSource, PlanRequest, request_bytes
from sps_common.messages.subjects import Key
from sps_common.model.versions import FLOWN, IDEALISED
from sps_coverage.handlers.freezing import freeze
from sps_coverage.ledger.core import Ledger

pytestmark = pytest.mark.faults

SHIPPED = DEPLOY / "flight-rules.toml"
DIGEST = config_digest(load_flight_rules(SHIPPED))
LOOSE = PlanRequest(days=0.01, config=override(FLOWN, "limits.margin_deg", 0))
ON_A_PREDICT = PlanRequest(start=START_S, days=0.05, orbit=OrbitSource(text=tle_ahead()))


async def rules_in_force(client):
    rules = (await client.command(ShowStatus())).status.flight_rules
    return rules and rules.digest


@pytest.mark.parametrize("stated", ["", "version = 1", "version = 2"])
@pytest.mark.parametrize("asked", [{}, {"reset": ("config",)}, {"config": FLOWN}])
def test_a_first_plan_takes_the_rules_limits_and_the_flown_model(stated, asked):
    rules = parse_flight_rules(f"{stated}\nlimits.margin_deg = 2.5")
    frozen = freeze(Ledger(), Key("plan", "a"), PlanRequest(days=0.01, **asked), "", rules)
    assert frozen.admission.job.config == override(FLOWN, "limits.margin_deg", 2.5)


def test_rules_are_stored_as_a_file_that_reads_back_the_same():
    cone = '[{name = "tracker", axis = [0, 0.6, -0.8], toward = "sun", min_deg = 45}]'
    for text in (SHIPPED.read_text(), "timing.safe_settle_s = 30", f"limits.cones = {cone}"):
        rules = parse_flight_rules(text)
        assert parse_flight_rules(dump_flight_rules(rules)) == rules


@pytest.mark.parametrize("plans", [0, 1])
async def test_a_backup_through_the_server_has_the_rules_and_they_bind_at_once(
    system, planner, tmp_path, plans
):
    survey = Survey(system, planner)
    async with system.altered("coverage", "--flight-rules", SHIPPED):
        for _ in range(plans):  # which are those of the flown model
            assert (await planner.plan(ON_A_PREDICT)).completed.basis.flight_rules == DIGEST
        backup = await survey.back_up(tmp_path / "backup.zip")
    assert backup.stat().st_mode & 0o777 == 0o600
    await system.wipe_store()
    async with system.altered("coverage"):
        await survey.restore(backup)
        with pytest.raises(InputError, match="flight rules allow nothing looser"):
            await planner.plan(LOOSE)
    async with system.altered("coverage"):
        await planner.import_coverage(await planner.export_coverage(), replace=True)
        status, printed = await system.sps("planner", "status")
        assert (status, f"flight rules {DIGEST[:12]}" in printed) == (0, True), printed
    async with system.altered("coverage", "--no-flight-rules"):
        assert (await planner.plan(LOOSE)).completed.basis.flight_rules is None


async def test_rules_that_come_while_a_plan_is_made_stop_its_commit(system, planner):
    system.processes.stop(["downlink"])
    await planner.bus.put(Write(Key("plan", "loose").request, request_bytes(LOOSE)))
    await system.until_stored(Key("plan", "loose").event("accepted"))
    async with system.altered("coverage", "--flight-rules", SHIPPED):
        system.start("downlink")
        with pytest.raises(FailedPlanError, match=r"conflict.*flight rules changed"):
            await planner.collect(Key("plan", "loose"))
        assert (await planner.coverage()).plans == 0


async def test_the_rules_of_one_replica_bind_the_other_and_status_names_the_mix(system, planner):
    await planner.plan(SHORT)
    async with system.beside("coverage", "--flight-rules", SHIPPED):
        for _ in range(6):
            with pytest.raises(InputError, match="flight rules allow nothing looser"):
                await planner.plan(LOOSE)
        code, printed = await system.sps("planner", "status", "--json")
    status = json.loads(printed)
    given = [one["flight_rules"] for one in status["replicas"] if one["service"] == "coverage"]
    assert (code, set(given)) == (1, {DIGEST, None})
    assert status["faults"] == ["the replicas of coverage were started with different flight rules"]


async def test_a_state_folder_keeps_its_rules_until_their_copy_is_deleted(tmp_path):
    async def rules_at_next_start(**options):
        async with contextlib.AsyncExitStack() as exits:
            stack = await exits.enter_async_context(local_stack(tmp_path, ["coverage"], **options))
            client = await exits.enter_async_context(open_client(None, stack.url, ["coverage"]))
            await client.import_coverage(await client.export_coverage(), replace=True)
            return await rules_in_force(client)

    assert await rules_at_next_start() is None
    assert await rules_at_next_start(flight_rules=SHIPPED) == DIGEST
    (tmp_path / "flight-rules.toml").unlink()
    assert await rules_at_next_start() is None


async def test_status_says_that_coverage_is_of_the_idealised_sky(system, planner, capsys):
    await planner.plan(PlanRequest(days=0.01, config=IDEALISED))
    assert await asyncio.to_thread(run, ["status", "--server", system.url("planner")]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "model version 1, the idealised sky" in printed
    assert "start an empty store and `sps coverage import`" in printed
