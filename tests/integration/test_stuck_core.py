"""A core that never returns holds up its own request, and no other."""

import asyncio

import pytest

from sps_app.client.core import decode_event
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import Key
from sps_common.messages.work import to_json

pytestmark = pytest.mark.faults

STUCK_SEED = 13
# The service itself, but for one function that loops for ever on that seed.
STUCK_SERVICE = """
import sys, time
from {module} import {owner} as owner
usual = owner.{function}
def stuck(*arguments):
    if any(getattr(one, "seed", None) == {seed} for one in arguments):
        print("stuck now", file=sys.stderr, flush=True)
        while True:
            time.sleep(1)
    return usual(*arguments)
owner.{function} = stuck
"""
CORES = {
    "downlink": {"module": "sps_downlink", "owner": "service", "function": "downlink_chunk"},
    "coverage": {"module": "sps_coverage.ledger.core", "owner": "Ledger", "function": "admit"},
}


@pytest.fixture
async def stuck(system, request):
    """The name of a service that has been replaced by one that gets stuck."""
    name = request.param
    script = STUCK_SERVICE.format(seed=STUCK_SEED, **CORES[name])
    async with system.altered(name, script=script):
        yield name


async def check_the_next_request_completes(system, planner, name):
    plan = await planner.plan(PlanRequest(days=0.05, timeout_s=120))
    assert plan.completed.step_count > 0
    assert system.log(name).count("stuck now") == 1
    assert system.log(name).count("a request that has ended; restarting") == 1
    assert system.processes.running[name].poll() is None


@pytest.mark.parametrize("stuck", CORES, indirect=True)
async def test_a_time_out_frees_a_stuck_service(system, planner, stuck):
    request = PlanRequest(days=0.05, seed=STUCK_SEED, timeout_s=4)
    key = Key("plan", f"stuck-{stuck}")
    await planner.bus.put_once(key.request, to_json(request))
    async with asyncio.timeout(120):
        failed = decode_event(await planner.bus.wait_for(key.event("failed")))
    assert failed.code == "timed_out"
    await check_the_next_request_completes(system, planner, stuck)


@pytest.mark.parametrize("stuck", CORES, indirect=True)
async def test_cancelling_frees_a_stuck_service(system, planner, stuck):
    planning = asyncio.create_task(planner.plan(PlanRequest(days=0.05, seed=STUCK_SEED)))
    while "stuck now" not in system.log(stuck):
        assert not planning.done()
        await asyncio.sleep(0.1)
    planning.cancel()
    with pytest.raises(asyncio.CancelledError):
        await planning
    await check_the_next_request_completes(system, planner, stuck)
