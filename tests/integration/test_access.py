import asyncio
import json
import shutil
import subprocess

import nats
import pytest
from structlog.testing import CapturingLogger

from deployment import DEPLOY, Deployment, deployed
from released import V1
from sps_app.stack.processes import Processes, nats_server_path
from sps_common.bus.client import Bus
from sps_common.bus.connection import AccessError, BusError
from sps_common.messages import subjects
from sps_common.messages.events import PlanRequest


async def is_denied(system, user, act):
    """Whether the server reports a permissions violation for what `act` does."""
    errors = []

    async def note(error):
        errors.append(str(error))

    client = await nats.connect(system.url(user), error_cb=note)
    await act(client)
    await client.flush()
    await client.flush()
    await client.close()
    return any("permissions violation" in error for error in errors)


@pytest.mark.parametrize(
    ("user", "subject"),
    [
        ("pipeline", "sps.v1.plan.x.step"),
        ("pipeline", "sps.v1.request.plan.x"),
        ("pipeline", subjects.LEDGER_CHANGE),
        ("pipeline", "$JS.API.STREAM.MSG.GET.SPS_PLANS"),
        ("pipeline", subjects.UPLINK_REPORT),
        ("ground", "$JS.API.STREAM.MSG.GET.SPS_LEDGER"),
        ("ground", subjects.GLITCH_FLAGS),
        ("ground", subjects.COVERAGE_COMMAND),
        ("ground", subjects.LEDGER_CHANGE),
        ("ground", "sps.v1.request.plan.x"),
        ("ground", "$JS.API.STREAM.PURGE.SPS_PLANS"),
        ("ground", "$JS.API.STREAM.DELETE.SPS_PLANS"),
        ("ground", "$JS.API.STREAM.UPDATE.SPS_PLANS"),
        ("ground", "$JS.API.STREAM.MSG.DELETE.SPS_PLANS"),
        ("ground", "$JS.API.CONSUMER.DELETE.SPS_WORK.selection"),
        ("planner", "sps.v1.plan.x.completed"),
        ("planner", subjects.LEDGER_BASE),
        ("planner", subjects.GLITCH_FLAGS),
        ("selection", "sps.v1.plan.x.completed"),
        ("ephemeris", "sps.v1.work.plan.x.zone.0"),
        ("constraints", "$JS.API.CONSUMER.MSG.NEXT.SPS_WORK.downlink"),
        ("coverage", "sps.v1.plan.x.step"),
        ("coverage", "$JS.API.STREAM.PURGE.SPS_LEDGER"),
        ("planner", subjects.MARK),
        ("store", "$JS.API.STREAM.DELETE.SPS_LEDGER"),
    ],
)
async def test_a_user_cannot_publish_outside_its_own_subjects(system, user, subject):
    assert await is_denied(system, user, lambda client: client.publish(subject, b"{}"))


@pytest.mark.parametrize(
    ("user", "subject", "denied"),
    [
        ("ground", "sps.v1.plan.>", False),
        ("ground", "sps.v1.ledger.>", True),
        ("ground", "_INBOX_planner.>", True),
        ("pipeline", "sps.v1.glitch.dead.*", False),
        ("pipeline", "sps.v1.plan.>", True),
    ],
)
async def test_a_user_hears_only_its_own_subjects(system, user, subject, denied):
    assert await is_denied(system, user, lambda client: client.subscribe(subject)) == denied


async def test_the_ground_can_use_a_durable_consumer_of_its_own(system, planner):
    completed = (await planner.plan(PlanRequest(days=0.1))).completed
    client = await nats.connect(system.url("ground"), inbox_prefix="_INBOX_ground")
    source = await client.jetstream().pull_subscribe(
        f"sps.v1.plan.{completed.request_id}.step", durable="uplink"
    )
    messages = await source.fetch(completed.step_count, timeout=10)
    await messages[-1].ack_sync()
    await client.close()
    assert [json.loads(one.data)["seq"] for one in messages] == [
        *range(1, completed.step_count + 1)
    ]


async def test_the_client_says_when_its_user_may_not_do_something(system):
    async with system.client("ground") as ground:
        with pytest.raises(AccessError, match=r"sps\.v1\.request\.plan"):
            await ground.plan(PlanRequest())


@pytest.mark.parametrize("login", ["", "planner:wrong@", "planner:@"])
async def test_a_client_without_credentials_cannot_connect(system, login):
    with pytest.raises(AccessError):
        await Bus.connect(f"nats://{login}127.0.0.1:{system.ports['node-0']}")


def test_the_server_has_no_default_password():
    command = [nats_server_path(), "-t", "-c", DEPLOY / "nats" / "nats.conf"]
    checked = subprocess.run(command, env={}, capture_output=True, text=True)
    assert checked.returncode != 0
    assert "SPS_PASSWORD" in checked.stderr


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
async def test_tls_connects_only_to_a_server_it_trusts(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "cert.pem"
    options = "req -x509 -newkey rsa:2048 -nodes -subj /CN=sps -addext subjectAltName=IP:127.0.0.1"
    making = await asyncio.create_subprocess_exec(
        "openssl", *options.split(), "-keyout", key, "-out", certificate, stderr=subprocess.DEVNULL
    )
    await making.wait()
    files = {"SPS_SERVER_CERT": f'"{certificate}"', "SPS_SERVER_KEY": f'"{key}"'}
    with deployed(replicas=0, config="tls.conf", environment=files) as system:
        await system.ready()
        url = system.url("planner").replace("nats://", "tls://")
        with pytest.raises(BusError, match="certificate"):
            await Bus.connect(url)
        monkeypatch.setenv("SPS_TLS_CA", str(certificate))
        bus = await Bus.connect(url)
        assert await bus.ping("coverage") is None
        assert bus.client.is_connected
        await bus.close()


@pytest.fixture
def first_release_config(tmp_path):
    """Today's server config, beside the `users.conf` of release 0.1."""
    shutil.copy(V1.with_name("v1-deploy") / "users.conf", tmp_path)
    return shutil.copy(DEPLOY / "nats" / "nats.conf", tmp_path)


async def test_the_services_run_under_the_users_of_the_first_release(first_release_config):
    with deployed(config=first_release_config) as system:
        await system.ready()
        async with system.client() as planner:
            held = await planner.plan(PlanRequest(days=0.05, hold=True), dry_run=True)
            await planner.plan(PlanRequest(release=held.completed.request_id))
        assert "users.conf is out of date" in system.log("coverage")


async def test_under_the_users_of_release_0_2_its_reports_work_and_new_ones_are_refused(tmp_path):
    shutil.copy(V1.with_name("v2-deploy") / "users.conf", tmp_path)
    (outages := tmp_path / "outages.csv").write_text("start_utc,end_utc\n2025-05-01,2025-05-02\n")
    with deployed(config=shutil.copy(DEPLOY / "nats" / "nats.conf", tmp_path)) as system:
        await system.ready()
        async with system.client() as planner:
            plan = await planner.plan(PlanRequest(days=0.05))
            assert (await system.sps("ground", "uplinked", plan.completed.plan_id))[0] == 0
            assert (await system.sps("planner", "coverage", "outage", outages))[0] == 0
            assert (await planner.coverage()).good == 0
        assert "degraded" in (await system.sps("planner", "status"))[1]
        telemetry = "telemetry", "--time", "2025-05-01", "--recorder-gbit", 1
        status, said = await system.sps("planner", *telemetry)
        assert (status > 0, "does not allow" in said) == (True, True), said


async def test_a_user_that_may_not_ask_for_the_leader_is_warned_and_stays_well(
    first_release_config, monkeypatch
):
    monkeypatch.setattr("sps_common.bus.client.log", log := CapturingLogger())
    with Processes() as processes:
        system = Deployment(processes, 1, 1, first_release_config, {})
        system.start("node-0")
        await system.ready()
        system.entries = system.nodes * 2  # to a client, a cluster
        async with system.client() as planner:
            await asyncio.sleep(8)  # an unanswered call counts as trouble after 5 s
            planner.bus.check_usable()
            assert planner.bus.failures.trouble() is None
    (warning,) = log.calls
    assert warning.args == ("the server's users.conf is out of date",)
    assert "$js.api.info" in warning.kwargs["cause"].lower()
