"""From a fault, through Prometheus and Alertmanager, to a webhook; and then the runbook's cure."""

import asyncio
import contextlib
import json
import os
import re
import shlex
import subprocess
import threading
from datetime import UTC, datetime, timedelta
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import yaml

import sps
import warm_start
from damage import SHORT, Survey, block, flip, stopped
from deployment import DEPLOY, ROOT, deployed, free_ports
from happened import nominal_predict
from monitoring import needs_prometheus, start_prometheus
from sps_common.files.time_text import parse_time
from sps_common.messages.streams import PLANS

pytestmark = [needs_prometheus, pytest.mark.faults]


@contextlib.contextmanager
def webhook():
    """Its port, and the alerts that are firing."""
    firing = set()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            (firing.add if body["status"] == "firing" else firing.discard)(
                body["groupLabels"]["alertname"]
            )
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield server.server_port, firing
        finally:
            server.shutdown()


@pytest.fixture
async def alerted(tmp_path):
    """A system on a small disk, and a function that waits for an alert to start or to end."""
    with deployed(disk_mb=64) as system, webhook() as (hook_port, firing):
        await system.ready()
        config = yaml.safe_load((DEPLOY / "alertmanager/alertmanager.yml").read_text())
        config["route"] |= {"group_wait": "0s", "group_interval": "1s"}
        config["receivers"][0]["webhook_configs"] = [{"url": f"http://127.0.0.1:{hook_port}/"}]
        (file := tmp_path / "alertmanager.yml").write_text(yaml.safe_dump(config))
        (port,) = free_ports(1)
        command = ["prometheus-alertmanager", f"--config.file={file}", "--cluster.listen-address="]
        command += [f"--storage.path={tmp_path}/alerts", f"--web.listen-address=127.0.0.1:{port}"]
        system.processes.start("alertmanager", command)
        start_prometheus(system, tmp_path, port)

        async def until(alert, fires=True):
            async with asyncio.timeout(120):
                while (alert in firing) != fires:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)

        await until("SpsPlanRunningOut")
        for alert in ("SpsServiceDown", "SpsNatsUnhealthy", "SpsStoreDamaged"):
            await until(alert, fires=False)
        yield system, until


async def cure(system, alert, folder, **values):
    """Run an entry's commands. Here the processes stand in for the containers that they name."""
    entry = (ROOT / "docs/runbook.md").read_text("utf-8").partition(f"## {alert}\n")[2]
    script, store = "set -e\n", system.processes.scratch / "node-0"
    environment = os.environ | system.environment | {"SPS_PORT": str(system.ports["node-0"])}
    environment |= values
    environment["PATH"], needed = warm_start.for_scripts(folder)
    run = partial(subprocess.run, env=environment, cwd=folder, pass_fds=needed, check=True)
    for line in re.search(r"```console\n(.*?)```", entry, re.DOTALL)[1].splitlines():
        match shlex.split(line):
            case ["export", _]:
                script += f"{line}\n"
            case ["docker", "compose", "logs", *_, name]:
                assert system.log(name)
            case ["docker", "compose", "start" | "stop" | "restart" as verb, name]:
                name = name.replace("nats", "node-0")
                system.processes.stop([name] * (verb != "start"))
                if verb != "stop":
                    system.start(name)
                    await system.until_listening(name)
            case _:
                line = re.sub(r"docker compose run .* (\w+) nats", r"\1", line)
                line = script + line.replace(" /data", f" {store}")
                await asyncio.to_thread(run, ["sh", "-c", line])


async def test_a_killed_service_a_full_disk_and_a_damaged_store_are_told_and_cured(
    alerted, tmp_path
):
    system, until = alerted
    async with system.client() as planner:
        survey = Survey(system, planner)
        await survey.plan()

        system.kill("selection")
        await until("SpsServiceDown")
        await cure(system, "SpsServiceDown", tmp_path)
        await until("SpsServiceDown", fires=False)
        await survey.plan()

        filler = system.processes.scratch / "node-0" / "filler"
        with contextlib.suppress(OSError):
            filler.write_bytes(bytes(2**26))
        assert "disk is full" in await system.until_told("trouble")
        await until("SpsNatsUnhealthy")
        assert "no space left on device" in system.log("monitor")
        filler.unlink()
        status, printed = await system.sps("planner", "status")
        assert (status, "free space and restart it" in printed) == (1, True), printed
        assert (await system.get("coverage", "/readyz"))[0] == 503
        planning = asyncio.create_task(survey.plan(SHORT))
        await cure(system, "SpsNatsUnhealthy", tmp_path)
        await planning
        await until("SpsNatsUnhealthy", fires=False)

        await survey.back_up(tmp_path / "backup.zip")
        await survey.plan()
        async with stopped(system, with_coverage=False):
            flip(block(system, "SPS_PLANS"), 9000)
        await until("SpsStoreDamaged")
        await cure(system, "SpsStoreDamaged", tmp_path)
        await until("SpsStoreDamaged", fires=False)
        await survey.check_nothing_is_lost()
        await survey.plan()


async def test_an_unsafe_plan_a_rejection_a_plan_not_loaded_and_a_gap_are_told_and_cured(
    alerted, tmp_path
):
    system, until = alerted
    now = datetime.now(UTC).replace(microsecond=0)

    async def cured(alert, **values):
        await until(alert)
        await cure(system, alert, tmp_path, **values)
        await until(alert, fires=False)

    async with sps.connect(system.url("planner")) as planner, system.client("ground") as ground:
        await ground.bus.js.add_consumer(PLANS, durable_name="uplinker")
        first = await planner.request(start=now + timedelta(hours=5), days=0.2)
        await planner.request(start=now + timedelta(hours=12), days=0.1)
        await until("SpsGapAhead")
        until_gap_s = await system.metric("coverage", "sps_plan_remaining_seconds")
        assert 9.5 < until_gap_s / 3600 < 9.8
        await cured("SpsGapAhead", FROM=first.start_utc, DAYS="0.4")

        await until("SpsGroundBehind")
        await ground.bus.js.delete_consumer(PLANS, "uplinker")

        async def in_force():
            return [one for one in await planner.list() if one.state == "committed"][-1]

        await planner.uplinked((await in_force()).plan_id, rejected=True, reason="a bad checksum")
        await cured("SpsUplinkRejected", FROM=first.start_utc)
        await cured("SpsPlanNotLoaded", PLAN=(plan := await in_force()).plan_id)

        span_s = parse_time(plan.start_utc), parse_time(plan.end_utc)
        (moved := tmp_path / "moved.oem").write_text(nominal_predict(*span_s, ahead_s=120))
        found = (await planner.predict(moved)).standing
        assert (found.state, found.limit) == ("unsafe", "zenith")
        await cured("SpsPlanInForceUnsafe", FROM=first.start_utc)
        await until("SpsUplinkMismatch")
        await cured("SpsPlanNotLoaded", PLAN=(await in_force()).plan_id)
        await until("SpsUplinkMismatch", fires=False)
        await until("SpsGroundBehind", fires=False)

        system.start("autoplan", "--policy", "paper")  # the predict ends with the plans
        await until("SpsAutoplanStuck")
        week = span_s[0], span_s[1] + 7 * 86400
        (longer := tmp_path / "longer.oem").write_text(nominal_predict(*week, ahead_s=120))
        await cured("SpsAutoplanStuck", PREDICT=str(longer))
        assert system.log("autoplan").count("cannot make a safe plan") == 1
        assert (await planner.fetch("next")).start_utc == (await in_force()).end_utc
