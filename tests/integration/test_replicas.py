"""Replicas that stall, are of another version, or write at the same moment."""

import asyncio
import json
import signal

import pytest

from damage import SHORT, Survey
from deployment import deployed, good_exposures
from sps_app.client.core import FailedPlanError
from sps_common.bus.connection import DamagedStoreError
from sps_common.bus.records import Write
from sps_common.bus.shell import Shell
from sps_common.bus.streams import create_streams
from sps_common.messages import subjects
from sps_common.messages.commands import AcceptLoss
from sps_common.messages.subjects import Key
from sps_common.messages.work import RELEASE, pack
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.entries import Base, UplinkReported
from sps_coverage.store.journal import Journal

pytestmark = pytest.mark.faults


async def test_a_stalled_replica_is_named_and_a_flow_of_flags_fails_no_plan(system, planner):
    ids = [one.obs_id for one in good_exposures((await planner.plan(SHORT)).steps)]

    async def keep_flagging():
        async with system.client("pipeline") as pipeline:
            while True:
                flags = json.dumps({"obs_ids": ids[:3]}).encode()
                await pipeline.bus.put(Write(subjects.GLITCH_FLAGS, flags, None))

    async with system.beside("coverage") as other, asyncio.timeout(120):
        flagging = asyncio.create_task(keep_flagging())
        for _ in range(3):
            await planner.plan(SHORT)
        assert not flagging.done()
        flagging.cancel()
        other.send_signal(signal.SIGSTOP)
        try:
            for _ in range(12):  # half of these would wait 20 s, if the server chose the replica
                assert (await planner.coverage()).glitch == 3
            status, printed = await system.sps("planner", "status")
        finally:
            other.send_signal(signal.SIGCONT)
    assert status == 0
    assert "coverage is ready, with at least one replica not answering" in printed
    assert "ready to plan" in printed


async def test_a_service_refuses_work_from_another_version_and_status_names_it(system, planner):
    later = "from sps_common.messages import work; work.RELEASE = '9.0.0'"
    async with system.altered("downlink", script=later):
        with pytest.raises(FailedPlanError, match=f"version 9.0.0.*coverage of version {RELEASE}"):
            await planner.plan(SHORT)
        code, printed = await system.sps("planner", "status", "--json")
    versions = {one["service"]: one["version"] for one in json.loads(printed)["replicas"]}
    assert versions == dict.fromkeys(subjects.SERVICES, RELEASE) | {"downlink": "9.0.0"}
    assert (code, "different versions" in json.loads(printed)["faults"][0]) == (1, True)


async def test_work_that_names_no_order_is_refused_as_that_of_an_earlier_release(system, planner):
    earlier = "from sps_ephemeris import service; service.replace = lambda chunk, order: chunk"
    async with system.altered("ephemeris", script=earlier):
        with pytest.raises(FailedPlanError, match=r"ephemeris of version 0\.2 or earlier"):
            await planner.plan(SHORT)


@pytest.mark.parametrize(
    ("subject", "data"),
    [
        (subjects.LEDGER_CHANGE, pack({"type": "PassesBooked"})),
        (subjects.LEDGER_BASE, pack(Base(b'{"format": "sps-coverage", "version": 9}', False))),
        (subjects.LEDGER_SETTLED, b'{"version": 2}'),
    ],
    ids=["entry", "base", "settled"],
)
async def test_a_store_of_a_newer_version_is_named_and_left_as_it_is(
    system, planner, subject, data
):
    await Survey(system, planner).plan()
    async with system.client("store") as store:
        last = await store.bus.put(Write(subject, data, None))
        assert "written by a newer version" in await system.until_told()
        with pytest.raises(DamagedStoreError, match="written by a newer version"):
            await store.command(AcceptLoss())
        assert await store.bus.last_sequence("sps.v1.ledger.>") == last
    assert system.processes.running["coverage"].poll() is None


async def test_on_three_nodes_a_stale_writer_always_loses():
    with deployed(nodes=3, replicas=0) as system:
        await system.ready()
        async with system.client("store") as rival, system.client("coverage") as client:
            await create_streams(client.bus, 3)
            shell, stale = Shell("coverage"), []
            shell.bus, put = client.bus, client.bus.put_as_it_is

            async def beside_the_rival(write):
                """Both writes reach the leader before either is stored."""
                return (
                    (await asyncio.gather(put(write), stale.pop()))[0]
                    if stale
                    else await put(write)
                )

            client.bus.put_as_it_is = beside_the_rival
            journal, entry = Journal(shell), pack(UplinkReported(1.0))
            for number in range(40):
                last = await rival.bus.last_sequence(subjects.LEDGER_ENTRIES)
                write = Write(subjects.LEDGER_CHANGE, entry, last, subjects.LEDGER_ENTRIES)
                stale.append(rival.bus.put(write))
                await journal.replace_with(Ledger())
                # The entry may have come first. It must not follow a base that it never saw.
                assert (await rival.bus.record(subjects.LEDGER_ENTRIES)).subject.endswith("base")

                key = Key("plan", f"r{number}")
                steps = [Write(key.event("step"), b"{}", 0, key.event("*"))]
                steps += [Write(key.event("step"), b"{}", None)] * 20
                failed = Write(key.event("failed"), b"{}", 0, key.event("*"))
                stored = await asyncio.gather(rival.bus.put_all(steps), client.bus.put(failed))
                assert stored.count(None) == 1
