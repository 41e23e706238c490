"""A cluster of three, each node in a network namespace that the test makes and removes."""

import asyncio
import contextlib
import ctypes
import os
import secrets
import shutil
import subprocess
from pathlib import Path

import pytest

from damage import SHORT, Survey
from deployment import deployed, good_exposures, plan_in_process
from sps_common.messages import subjects
from sps_common.messages.events import PlanRequest
from sps_common.messages.work import to_json
from subscribers import subscribers

pytestmark = pytest.mark.faults

NODES = ("node-0", "node-1", "node-2")


def ip(namespace, command):
    subprocess.run(["ip", "-n", namespace, *command.split()], check=True)


def enter(namespace_file):
    assert ctypes.CDLL(None).setns(namespace_file.fileno(), 0) == 0


@pytest.fixture
def hosts():
    """Each node's namespace and address. This thread joins a fourth, which bridges them."""
    hub = f"sps-{secrets.token_hex(4)}"
    found = {node: (f"{hub}-{n}", f"10.99.0.{n + 1}") for n, node in enumerate(NODES)}
    if os.geteuid() or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    with contextlib.ExitStack() as exits:
        for name in (hub, *(namespace for namespace, _ in found.values())):
            if subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
                pytest.skip("this machine allows no network namespace")
            exits.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
            ip(name, "link set lo up")
        ip(hub, "link add name wire up type bridge")
        ip(hub, "address add 10.99.0.9/24 dev wire")
        for node, (namespace, address) in found.items():
            ip(
                hub,
                f"link add name {node} up master wire type veth peer name eth0 netns {namespace}",
            )
            ip(namespace, f"address add {address}/24 dev eth0")
            ip(namespace, "link set eth0 up")
        exits.callback(enter, exits.enter_context(Path("/proc/thread-self/ns/net").open()))
        enter(exits.enter_context(Path("/run/netns", hub).open()))
        yield found


@contextlib.contextmanager
def cut_off(hosts, node, from_clients):
    """Its packets vanish, so no connection is closed."""
    namespace = hosts[node][0]
    others = [address for name, (_, address) in hosts.items() if name != node]
    others += ["10.99.0.9"] * from_clients
    for address in others:
        ip(
            namespace,
            f"neighbour replace {address} lladdr 02:00:00:00:00:99 dev eth0 nud permanent",
        )
    yield
    for address in others:
        ip(namespace, f"neighbour delete {address} dev eth0")


async def connect_all_to_the_leader(system):
    """The worst case: no client is on another node when it is cut off. Gives its name."""
    async with system.client("ground") as ground:
        leader = (await ground.bus.js.stream_info("SPS_PLANS")).cluster.leader
    system.entries = [leader]
    system.processes.stop(system.services)
    for name in system.services:
        system.start(name)
    await system.ready()
    return leader


@pytest.mark.long
@pytest.mark.parametrize("from_clients", [True, False], ids=["from everyone", "from its peers"])
async def test_a_plan_is_the_same_when_the_leader_is_cut_off_in_the_middle(hosts, from_clients):
    with deployed(nodes=3, hosts=hosts) as system:
        await system.ready()
        leader = await connect_all_to_the_leader(system)
        async with (
            system.client() as planner,
            system.client("ground") as ground,
            subscribers(system, wait_s=240) as see_next,
        ):
            survey, request = Survey(system, planner), PlanRequest(days=14, timeout_s=240)
            await see_next(await survey.plan())
            expected = await asyncio.to_thread(plan_in_process, survey.reference, request)
            seen = []
            planning = asyncio.create_task(planner.plan(request, on_event=seen.append))
            while len(seen) < 2:  # noqa: ASYNC110
                await asyncio.sleep(0.001)
            with cut_off(hosts, leader, from_clients):
                assert len(seen) < len(expected)
                survey.plans.append(plan := await planning)
                assert plan.payloads == list(map(to_json, expected))
                info = await ground.bus.retry(lambda: ground.bus.js.stream_info("SPS_PLANS"))
                assert info.cluster.leader != leader
                await see_next(plan)
                await see_next(await survey.plan())  # needs the services that were idle, too
            await system.ready()
            await see_next(await survey.plan())
            await survey.check_nothing_is_lost()


async def test_the_example_pipeline_leaves_a_node_that_is_cut_off(hosts):
    with deployed(nodes=3, hosts=hosts) as system:
        await system.ready()
        async with system.client() as planner:
            obs_id = good_exposures((await planner.plan(SHORT)).steps)[0].obs_id
        system.processes.stop(["coverage"])  # so that the answer comes after the cut
        system.entries = NODES[:1]
        example = await system.example("science_pipeline.py", "pipeline")
        printed = asyncio.create_task(example.communicate(obs_id.encode()))
        system.entries = NODES[1:]
        try:
            async with asyncio.timeout(180):
                async with system.client("store") as store:
                    await store.bus.poll_for(subjects.GLITCH_FLAGS)
                with cut_off(hosts, NODES[0], from_clients=False):
                    system.start("coverage")
                    assert (await printed)[0] == f"{obs_id} applied\n".encode()
        finally:
            with contextlib.suppress(ProcessLookupError):
                example.kill()
