"""Servers that refuse, streams that vanish, and requests that wait behind others."""

import asyncio
import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from damage import SHORT
from deployment import deployed
from sps_app.client.core import FailedPlanError
from sps_app.client.opening import open_client
from sps_app.stack.local import local_stack
from sps_common.bus.client import Bus
from sps_common.bus.connection import RefusedError
from sps_common.bus.records import Write
from sps_common.errors import InputError
from sps_common.messages.commands import CancelRequest
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import Key
from sps_common.messages.work import to_json

pytestmark = pytest.mark.faults


async def test_planning_recovers_when_the_work_stream_is_deleted_in_mid_plan():
    async with open_client() as client:
        deleting = []

        def delete(_):
            deleting[:] = deleting or [asyncio.create_task(client.bus.js.delete_stream("SPS_WORK"))]

        expected = await client.plan(PlanRequest(), dry_run=True)
        plan = await client.plan(PlanRequest(timeout_s=120), on_event=delete)
        assert await deleting[0]
        assert plan.payloads == expected.payloads

        info = await client.bus.js.stream_info("SPS_FILES")
        await client.bus.js.update_stream(info.config.evolve(max_msg_size=10))
        with pytest.raises(RefusedError, match=r"write to SPS_FILES: message size exceeds.*10054"):
            await client.store(b"more than ten bytes", "a file")
        with pytest.raises(FailedPlanError, match="message size exceeds"):
            await client.plan(SHORT, dry_run=True)
        assert "message size exceeds" in (await client.bus.ping("coverage")).trouble


async def test_coverage_lives_when_the_server_restarts_before_it_can_reply(system, planner):
    slow = "import time; from sps_coverage.ledger.core import Ledger; export = Ledger.export\n"
    slow += "waits = [4]\ndef slowly(*a):\n  print('exporting', flush=True)\n"
    slow += "  time.sleep(waits.pop() if waits else 0)\n  return export(*a)\nLedger.export = slowly"
    async with system.altered("coverage", script=slow):
        asking = planner.bus.client.request("sps.v1.coverage.command", b'{"type": "export"}', 60)
        asking = asyncio.create_task(asking)
        while "exporting" not in system.log("coverage"):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        system.kill("node-0")
        system.start("node-0")
        assert await planner.export_coverage()
        await planner.plan(SHORT)
        asking.cancel()
        assert "a reply came too late" in system.log("coverage")


async def test_more_replicas_than_servers_fails_in_the_servers_words():
    with deployed(replicas=0) as system:
        await system.ready()
        command = "serve", "coverage", "--stream-replicas", 3, "--http-port", 0
        async with asyncio.timeout(120):
            status, printed = await system.sps("coverage", *command)
    assert status == 1
    assert "replicas > 1 not supported in non-clustered mode (NATS error 10074)" in printed


async def test_requests_time_out_and_are_cancelled_behind_one_that_waits(system, planner):
    system.kill("downlink")
    for name, timeout_s in (("long", 21600), ("short", 2), ("unwanted", 21600)):
        request = to_json(PlanRequest(days=0.05, timeout_s=timeout_s))
        await planner.bus.put(Write(Key("plan", name).request, request))
    async with asyncio.timeout(120):
        with pytest.raises(FailedPlanError, match=r"\(timed_out\): not started in 2 s"):
            await planner.collect(Key("plan", "short"))
        status, printed = await system.sps("planner", "status", "--json")
        assert (status, json.loads(printed)["faults"]) == (1, ["downlink is not running"])
        assert json.loads(printed)["store"]["queue"]["plans"] >= 2
        for name in ("unwanted", "long"):
            await planner.command(CancelRequest(request_id=name))
            with pytest.raises(FailedPlanError, match="cancelled"):
                await planner.collect(Key("plan", name))
    system.start("downlink")
    start = datetime.now(UTC) - timedelta(minutes=5)
    plan = await planner.plan(PlanRequest(start=start.isoformat(), days=0.05))
    await system.ready()
    status, printed = await system.sps("planner", "status")
    assert status == 0
    assert f"In force    {plan.completed.plan_id}" in printed


async def test_repeating_a_dry_run_whose_events_have_expired_is_answered_at_once(system, planner):
    request = PlanRequest(days=0.05, timeout_s=21600)
    first = await planner.plan(request, dry_run=True, request_id="again")
    assert await planner.plan(request, dry_run=True, request_id="again") == first
    await planner.plan(SHORT)
    await system.expire("SPS_DRYRUNS", "SPS_RESULTS")
    async with asyncio.timeout(60):
        with pytest.raises(InputError, match="a dry run's events are kept for only a day"):
            await planner.plan(request, dry_run=True, request_id="again")


STUCK_ONCE = """
import asyncio, os, time
from {module} import {owner} as owner
usual = owner.{function}
def stuck(*arguments, **options):
    return {stall}
if "SPS_STUCK_AT" not in os.environ:
    owner.{function} = stuck
"""
STALLS = {
    "a core": ("downlink", "sps_downlink", "service", "downlink_chunk", "time.sleep(1e6)"),
    "a wait": (
        "coverage",
        "sps_coverage.handlers.completion",
        "Completion",
        "complete",
        "asyncio.sleep(1e6)",
    ),
    "the loop": (
        "coverage",
        "sps_coverage.handlers.completion",
        "Completion",
        "complete",
        "time.sleep(1e6)",
    ),
}


@pytest.mark.parametrize("stall", STALLS)
async def test_a_stuck_handler_is_replaced_and_its_plan_completes(system, planner, stall):
    name, *parts = STALLS[stall]
    script = STUCK_ONCE.format(
        **dict(zip(("module", "owner", "function", "stall"), parts, strict=True))
    )
    async with system.altered(name, "--stuck-after", "3", script=script), asyncio.timeout(120):
        await planner.plan(PlanRequest(days=0.05, timeout_s=21600))
        assert "has made no progress in 3 s; restarting" in system.log(name)
        assert await system.metric(name, "sps_stuck_time_seconds") > time.time() - 600


async def test_a_handler_that_waits_for_another_service_is_not_stuck(system, planner):
    async with system.altered("selection", "--stuck-after", "3"):
        system.kill("downlink")
        planning = asyncio.create_task(planner.plan(SHORT))
        await asyncio.sleep(5)
        system.start("downlink")
        await planning
        assert "restarting" not in system.log("selection")


async def test_a_client_reconnects_though_it_has_data_that_the_old_server_will_never_read():
    async with local_stack(services=()) as stack:
        readers, relays = [], []

        async def copy(reader, writer):
            while data := await reader.read(2**16):
                writer.write(data)

        async def relay(reader, writer):
            answers, onward = await asyncio.open_connection("127.0.0.1", stack.port)
            readers.append(asyncio.create_task(copy(reader, onward)))
            relays.append((asyncio.create_task(copy(answers, writer)), writer, onward))

        proxy = await asyncio.start_server(relay, "127.0.0.1", 0)
        url = f"{stack.url.rpartition(':')[0]}:{proxy.sockets[0].getsockname()[1]}"
        async with await Bus.connect(url) as bus, asyncio.timeout(60):
            readers[0].cancel()  # as in a partition: nothing is read, and nothing is closed

            async def flood():
                while bus.client.is_connected:
                    await bus.client.publish("nobody", bytes(2**19))
                    await asyncio.sleep(0.001)

            flooding = asyncio.create_task(flood())
            await asyncio.sleep(0.5)
            await bus.client.force_reconnect()
            flooding.cancel()
            while not (bus.reconnects and bus.client.is_connected):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            assert (await bus.js.account_info()).streams == 0
        proxy.close()
        for _, *writers in relays:
            for writer in writers:
                writer.transport.abort()
