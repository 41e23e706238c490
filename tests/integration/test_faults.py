"""SIGKILL in mid-plan. `make faults` sets SPS_FAULT_ROUNDS, for a long run."""

import asyncio
import contextlib
import os
import random
import time
from itertools import cycle, islice, pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from deployment import counts_on_bus, deployed, good_exposures, next_counts, plan_in_process
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import Key
from sps_common.messages.work import to_json
from sps_coverage.ledger.core import Ledger

pytestmark = pytest.mark.faults

LONG_ROUNDS = int(os.environ.get("SPS_FAULT_ROUNDS", "0"))
UPSTREAM = ("ephemeris", "constraints", "downlink")


class Trial:
    """A chain of disturbed plans, beside the same chain made undisturbed in this process."""

    def __init__(self, system, planner, pipeline, ground, seed):
        self.system, self.planner, self.pipeline, self.ground = system, planner, pipeline, ground
        self.chance = random.Random(seed)
        self.reference = Ledger()
        self.flaggable = []
        self.pauses_s = []
        self.rounds_hit = 0

    async def round(self, victim, down_s=0.0, restart=True, moment="planning"):
        """`moment` is `planning`, `verification`, or the `release` of a plan that was held."""
        chance, system = self.chance, self.system
        request = PlanRequest(seed=chance.randrange(1000), timeout_s=120 + down_s)
        expected = await asyncio.to_thread(plan_in_process, self.reference, request)
        # The first three services have done their part soon after a plan is accepted.
        early = victim.startswith(UPSTREAM) or chance.random() < 0.25
        after_events = 1 if early else chance.randrange(1, len(expected))
        if moment == "verification":
            after_events = 1 + len(expected)
        elif moment == "release":
            held = await self.planner.plan(replace(request, hold=True), dry_run=True)
            request = PlanRequest(release=held.completed.request_id, timeout_s=120 + down_s)
            after_events = chance.choice([1, 1, 1 + len(expected)])
        seen_s, due = [], asyncio.Event()

        def note(_):
            seen_s.append(time.monotonic())
            if len(seen_s) >= after_events:
                due.set()

        planning = asyncio.create_task(self.planner.plan(request, on_event=note))
        await asyncio.wait_for(due.wait(), 120)
        flags = chance.sample(self.flaggable, min(len(self.flaggable), 40))
        flagging = asyncio.create_task(self.pipeline.flag(flags, timeout_s=120 + down_s))
        await asyncio.sleep(chance.uniform(0, 0.03))
        self.rounds_hit += not planning.done()
        system.kill(victim)
        await asyncio.sleep(down_s)
        if restart:
            system.start(victim)
        restarted_s = time.monotonic()
        plan, answers = await planning, await flagging
        moments_s = [restarted_s, *(one for one in seen_s if one > restarted_s)]
        self.pauses_s.append((max((b - a for a, b in pairwise(moments_s)), default=0), victim))

        assert plan.payloads == [to_json(step) for step in expected]
        assert [one for answer in answers for one in answer.applied] == flags
        await self.check_subscriber(plan)
        self.reference.flag(flags)
        assert np.array_equal(await counts_on_bus(self.planner), next_counts(self.reference))
        self.flaggable = [one.obs_id for one in good_exposures(expected)]
        if not restart:
            system.start(victim)
        await system.ready()
        last = await self.planner.bus.last(Key("plan", plan.completed.request_id).event("*"))
        assert last.subject.endswith(".completed")

    async def check_subscriber(self, plan):
        async with asyncio.timeout(120):
            while plan.completed.request_id.encode() not in await self.ground.stdout.readline():
                assert not self.flaggable, "an event came after the last plan's end"
            lines = [
                (await self.ground.stdout.readline()).split() for _ in range(len(plan.steps) + 1)
            ]
        assert [int(line[2]) for line in lines[:-1]] == list(range(1, len(plan.steps) + 1))
        assert lines[-1][1:] == [b"completed", b"intact"]

    def conclude(self):
        assert self.rounds_hit, "every kill came after its plan had ended"
        if LONG_ROUNDS:
            longest_s, victim = max(self.pauses_s)
            print(
                f"\n{len(self.pauses_s)} rounds, {self.rounds_hit} in mid-plan; longest pause "
                f"after a restart {longest_s:.1f} s ({victim}), "
                f"median {np.median([pause for pause, _ in self.pauses_s]):.1f} s"
            )


@contextlib.asynccontextmanager
async def trial_on(system, seed):
    await system.reset()
    ground = await system.example("ground_system.py", "ground")
    try:
        async with system.client("planner") as planner, system.client("pipeline") as pipeline:
            trial = Trial(system, planner, pipeline, ground, seed)
            yield trial
            trial.conclude()
    finally:
        ground.kill()
        await ground.communicate()


async def test_killing_any_service_or_the_server_changes_nothing(system):
    async with trial_on(system, seed=1) as trial:
        victims = system.nodes + system.services
        for number in range(LONG_ROUNDS or len(victims)):
            await trial.round(victims[number % len(victims)])


@pytest.mark.long
@pytest.mark.parametrize("moment", ["verification", "release"])
async def test_kills_while_a_plan_is_verified_or_released_change_nothing(system, moment):
    victims = ["coverage", "node-0"] + (["selection", "ephemeris"] if moment == "release" else [])
    async with trial_on(system, seed=4) as trial:
        for victim in islice(cycle(victims), LONG_ROUNDS // 4 or len(victims)):
            await trial.round(victim, moment=moment)


async def test_a_restart_after_the_deduplication_window_doubles_nothing(system):
    async with system.client("ground") as ground:
        window_s = (await ground.bus.js.stream_info("SPS_PLANS")).config.duplicate_window
    async with trial_on(system, seed=2) as trial:
        await trial.round("selection", down_s=window_s + 1)


@pytest.mark.long
async def test_a_cluster_with_two_of_each_service_carries_on_without_any_one_of_them():
    with deployed(nodes=3, replicas=2) as system:
        async with trial_on(system, seed=3) as trial:
            victims = ["leader", "selection", "coverage"]
            if LONG_ROUNDS:
                everyone = ["leader", *system.nodes] * 2 + system.services
                victims = islice(cycle(everyone), LONG_ROUNDS // 3)
            for victim in victims:
                if victim == "leader":
                    async with system.client("ground") as ground:
                        info = await ground.bus.retry(
                            lambda: ground.bus.js.stream_info("SPS_PLANS")
                        )
                    assert len(info.cluster.replicas) == 2
                    victim = info.cluster.leader
                await trial.round(victim, restart=False)
