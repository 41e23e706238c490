"""`sps sweep` with real workers: on a server of its own, and on the deployed one."""

import asyncio
import hashlib
import json
import os
import signal
import subprocess
import sys

import pytest
from matplotlib.image import imread

import orbit_files
from deployment import Deployment
from handmade import read_rows
from sps_app.simulation.scenario import Scenario
from sps_app.stack.processes import Processes
from sps_app.sweep import queue, worker
from sps_app.sweep.dispatch import WORKER_COMMAND
from sps_app.sweep.job import Job, Outcome
from sps_cli.main import run
from sps_common.bus.connection import AccessError
from sps_common.bus.records import Write
from sps_common.messages.events import OrbitSource
from sps_common.model.config import Config

pytestmark = pytest.mark.faults

# Long enough for a first run to compile the kernels.
PATIENCE_S = 600
SHORT = Scenario(config=Config(), days=0.2, policy="paper")


@pytest.fixture(scope="module")
def server():
    """The deployed config with no services, which a sweep does not need."""
    with Processes() as processes:
        deployment = Deployment(processes, nodes=1, replicas=1, config=None, environment={})
        deployment.start("node-0")
        yield deployment


@pytest.fixture
async def bus(server):
    async with server.client("sweep") as client, asyncio.timeout(PATIENCE_S):
        await queue.prepare(client.bus)
        yield client.bus


def ensure_worker(server):
    """One worker serves test after test, since it takes seconds to start."""
    if "worker" not in server.processes.running:
        environment = {"SPS_SERVER": server.url("sweep")}
        server.processes.start("worker", WORKER_COMMAND, environment=environment)
    server.processes.running["worker"].send_signal(signal.SIGCONT)


async def pause_worker(server, bus):
    async def nobody_is_asking():
        return not (await bus.js.consumer_info(queue.JOBS, queue.CONSUMER)).num_waiting

    if child := server.processes.running.get("worker"):
        child.send_signal(signal.SIGSTOP)
    await until(nobody_is_asking)


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not (found := await condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return found


async def outcomes_of(sweep, count):
    outcomes = {}

    async def all_in():
        outcomes.update([pair async for pair in sweep.new_outcomes()])
        return len(outcomes) == count

    await until(all_in)
    return outcomes


async def start_sweep(server, out, *options):
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "sps_cli", "sweep", "--out", out, "--workers", "0", *options),
        env={**os.environ, "SPS_SERVER": server.url("sweep")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


async def queued_jobs(bus):
    return (await bus.js.stream_info(queue.JOBS)).state.messages


def test_a_sweep_gives_what_simulate_and_assess_give(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("SPS_SERVER", raising=False)
    (tmp_path / "orbit.tle").write_text(orbit_files.tle())
    shared = ["--days", "0.5", "--orbit", str(tmp_path / "orbit.tle"), "--seed", "3"]
    out, single = tmp_path / "sweep", str(tmp_path / "single")
    sweep = ["sweep", "--out", str(out), *shared, "--workers", "1"]
    assert run([*sweep, "--vary", "paper.deep_probability=0,0.85"]) == 0
    assert "deep_probability" in capsys.readouterr().out
    assert {path.name for path in out.iterdir()} == {"sweep.csv", "sweep.png", "config.toml"}
    assert imread(out / "sweep.png").std() > 0

    assert run(["simulate", "--out", single, *shared, "--policy", "paper"]) == 0
    capsys.readouterr()
    assert run(["assess", single, "--config", f"{single}/config.toml", "--json"]) == 0
    alone = json.loads(capsys.readouterr().out)
    shallow, usual = read_rows(out / "sweep.csv")
    assert int(usual["good_exposures"]) == alone["good_exposures"]
    assert float(usual["worst_survey_percent"]) == pytest.approx(
        min(one["completeness_percent"] for one in alone["surveys"][:2]), abs=1e-4
    )
    assert int(shallow["good_deep_exposures"]) < int(usual["good_deep_exposures"])
    assert run(sweep) == 2
    assert "--overwrite" in capsys.readouterr().err


async def test_a_killed_workers_job_is_redone(server, bus, tmp_path):
    ensure_worker(server)
    earlier = len(server.log("worker"))
    options = ("--days", "10", "--policy", "paper", "--json")
    sweep = await start_sweep(server, tmp_path, *options)

    async def has_started():
        return '"started"' in server.log("worker")[earlier:]

    await until(has_started)
    server.kill("worker")
    assert '"finished"' not in server.log("worker")[earlier:]
    ensure_worker(server)
    printed, said = await sweep.communicate()
    assert sweep.returncode == 0, said
    assert b"run 1 lost its worker" in said
    assert json.loads(printed)["runs"][0]["figures"]["good_exposures"] > 4000
    assert await queued_jobs(bus) == 0


async def test_an_interrupted_sweep_withdraws_its_jobs_and_resumes(server, bus, tmp_path):
    await pause_worker(server, bus)
    options = ("--days", "0.2", "--policy", "paper", "--seed", "0,1")
    sweep = await start_sweep(server, tmp_path, *options)
    (message,) = await (await queue.job_source(bus)).fetch(1, timeout=PATIENCE_S)
    sweep_id, number = queue.sweep_and_run(message.subject)
    await queue.SweepQueue(bus, sweep_id).report(number, worker.carry_out(SHORT, None))
    while b"1 of 2 runs" not in (line := await sweep.stderr.readline()):
        assert line
    sweep.send_signal(signal.SIGINT)
    await sweep.communicate()
    assert (sweep.returncode, await queued_jobs(bus)) == (130, 0)

    ensure_worker(server)
    sweep = await start_sweep(server, tmp_path, *options)
    _, said = await sweep.communicate()
    assert b"resuming after 1 of 2 runs" in said
    assert [row["result"] for row in read_rows(tmp_path / "sweep.csv")] == ["not_finished"] * 2


async def test_bad_jobs_fail_with_a_cause_and_open_no_path(server, bus, tmp_path):
    # A worker that opened this path would find a good predict there, and succeed.
    path = tmp_path / "orbit.tle"
    path.write_text(orbit_files.tle(day=121.0))

    def naming(content):
        source = OrbitSource(name=str(path), digest=hashlib.sha256(content).hexdigest())
        return Job(scenario=Scenario(config=Config(), days=0.2, orbit=source), predict_parts=1)

    ensure_worker(server)
    sweep, jobs = queue.SweepQueue(bus, "bad"), f"sps.v1.sweep.job.{queue.RELEASE}"
    await sweep.store_predict(bytes(path))
    await sweep.submit(1, naming(path.read_bytes()))
    await sweep.submit(2, naming(bytes(path)))
    with_out = {"scenario": {"config": {}, "days": 1}, "out": str(tmp_path / "out")}
    await bus.put(Write(f"{jobs}.bad.3", json.dumps(with_out).encode()))
    await bus.put(Write(f"{jobs}.bad.4", b'{"version": 2}'))
    await bus.put(Write(f"{jobs}.nameless", b"\xff"))
    await sweep.submit(5, Job(scenario=SHORT))
    outcomes = await outcomes_of(sweep, 5)
    assert "not stored on the server" in outcomes[1].error
    assert "not a TLE" in outcomes[2].error
    assert "unknown field `out`" in outcomes[3].error
    assert "$.version" in outcomes[4].error
    assert outcomes[5].assessment.good_exposures > 0


async def test_a_job_that_keeps_losing_workers_is_given_up(server, bus):
    await pause_worker(server, bus)
    sweep, source = queue.SweepQueue(bus, "fatal"), await queue.job_source(bus)
    await sweep.submit(1, Job(scenario=SHORT))
    for _ in range(worker.MAX_ATTEMPTS):
        (message,) = await source.fetch(1, timeout=PATIENCE_S)
        await message.nak()
    ensure_worker(server)
    assert "workers stopped during this run" in (await outcomes_of(sweep, 1))[1].error


async def test_the_first_outcome_of_a_run_stands(bus):
    sweep = queue.SweepQueue(bus, "twice")
    for text in ("first", "second"):
        await sweep.report(1, Outcome(error=text))
    assert [outcome.error async for _, outcome in sweep.new_outcomes()] == ["first"]


@pytest.mark.parametrize(
    ("user", "subject"), [("sweep", "sps.v1.request.plan.x"), ("planner", "sps.v1.sweep.job.x")]
)
async def test_sweeps_and_planning_are_kept_apart(server, user, subject):
    async with server.client(user) as client:
        await client.bus.client.publish(subject, b"{}")
        await client.bus.client.flush()
        await client.bus.client.flush()
        with pytest.raises(AccessError):
            client.bus.check_usable()
