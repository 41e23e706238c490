"""Damage to a stopped server's files, and a survey whose every published plan is remembered."""

import asyncio
import contextlib

import numpy as np

from deployment import counts_on_bus, good_exposures, next_counts, plan_in_process
from sps_common.messages import subjects
from sps_common.messages.commands import ShowStatus
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import Key
from sps_common.messages.work import to_json
from sps_coverage.ledger.core import Ledger

SHORT = PlanRequest(days=0.05)


def truncate(path, keep):
    path.write_bytes(path.read_bytes()[:keep])


def flip(path, at, bit=2):
    data = bytearray(path.read_bytes())
    data[at] ^= 1 << bit
    path.write_bytes(data)


def block(system, stream):
    return system.stream_folder(stream) / "msgs" / "1.blk"


@contextlib.asynccontextmanager
async def stopped(system, killed=False, with_coverage=True):
    """Stop the server for a while. One that is killed leaves no index of what it had."""
    if with_coverage and "coverage" in system.processes.running:
        system.kill("coverage")
    if killed:
        system.kill("node-0")
    else:
        system.processes.stop(["node-0"])
    yield
    for name in ("node-0", "coverage"):
        if name not in system.processes.running:
            system.start(name)
    await system.until_listening("node-0")


async def status_of(client):
    """Once coverage has read every message."""
    return (await client.command(ShowStatus(read_whole=True))).status


class Survey:
    """Plans and flags on a system, beside the same made with no bus."""

    def __init__(self, system, planner):
        self.system, self.planner = system, planner
        self.reference, self.plans = Ledger(), []

    async def plan(self, request=SHORT):
        expected = await asyncio.to_thread(plan_in_process, self.reference, request)
        plan = await self.planner.plan(request)
        assert plan.completed.plan_id not in [one.completed.plan_id for one in self.plans]
        assert plan.payloads == list(map(to_json, expected))
        self.plans.append(plan)
        return plan

    async def flag(self, place=0):
        obs_id = good_exposures([s for one in self.plans for s in one.steps])[-1 - place].obs_id
        self.reference.flag([obs_id])
        async with self.system.client("pipeline") as pipeline:
            (answer,) = await pipeline.flag([obs_id], timeout_s=120)
        assert answer.applied == (obs_id,)
        # Until it is acknowledged, a restart would apply it again and so lengthen the ledger.
        async with self.system.client("store") as store, asyncio.timeout(120):
            while await store.bus.last(subjects.GLITCH_FLAGS):  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    async def check_nothing_is_lost(self):
        assert (await status_of(self.planner)).damage is None
        assert await self.planner.coverage() == self.reference.summary()
        assert np.array_equal(await counts_on_bus(self.planner), next_counts(self.reference))
        async with asyncio.timeout(120):
            for plan in self.plans:
                assert await self.planner.collect(Key("plan", plan.completed.request_id)) == plan
        assert await self.planner.kept_file(self.plans[-1].completed.basis.config_digest)

    async def back_up(self, path, status=0):
        found, printed = await self.system.sps("store", "backup", path)
        assert found == status, printed
        return path

    async def renew_store(self, folder, *backups):
        """The runbook's cure: save what is left, empty the store, and restore."""
        await self.system.sps("store", "backup", folder / "left.zip")
        await self.system.wipe_store()
        await self.restore(*backups, folder / "left.zip")

    async def restore(self, *arguments, status=0):
        found, printed = await self.system.sps("store", "restore", *arguments)
        assert found == status, printed
        return printed
