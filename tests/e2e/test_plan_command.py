"""The commands that use the bus, run as a user runs them."""

import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from flight import FLIGHT, needs_flight
from sps_cli.main import run

SPS = [sys.executable, "-m", "sps_cli"]


@pytest.fixture(scope="module", autouse=True)
def own_environment(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("SPS_SERVER", raising=False)
        patch.setenv("XDG_RUNTIME_DIR", str(tmp_path_factory.mktemp("run")))
        yield


@pytest.fixture
def sps(capsys):
    def call(*arguments, status=0):
        assert run([*map(str, arguments), "--json"]) == status, capsys.readouterr()
        return json.loads(capsys.readouterr().out)

    return call


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    state = tmp_path_factory.mktemp("up") / "my survey"
    command = [*SPS, "up", "--state", state, "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            url = json.loads(process.stdout.readline())["server"]
            yield SimpleNamespace(state=state, url=url, process=psutil.Process(process.pid))
            children = psutil.Process(process.pid).children()
        finally:
            process.terminate()
    assert process.returncode == 0
    assert not survivors(children)


def survivors(processes, wait_s=0.0):
    def alive(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    until_s = time.monotonic() + wait_s
    while (left := list(filter(alive, processes))) and time.monotonic() < until_s:
        time.sleep(0.1)
    return left


def exposures(folder):
    with (folder / "observations.csv").open() as file:
        return list(csv.DictReader(file))


def all_sky_targets(folder):
    good = [row for row in exposures(folder) if row["status"] == "good"]
    return {row["target"] for row in good if row["kind"] == "all_sky"}


def test_plans_with_state_join_and_build_on_each_other(sps, tmp_path, up):
    state, first, second = tmp_path / "state", tmp_path / "first", tmp_path / "second"
    made = [sps("plan", "--out", out, "--state", state, "--seed", 5) for out in (first, second)]
    assert made[1]["start_utc"] == made[0]["end_utc"] == "2025-05-04T12:00:00Z"
    assert sps("verify", first / "plan.csv", second / "plan.csv")["violations"] == []

    # The same period on another system with no coverage repeats the first plan's targets.
    blind, again = tmp_path / "blind", tmp_path / "again"
    elsewhere = ["--server", up.url, "--seed", 5, "--dry-run"]
    sps("plan", "--out", blind, "--start", made[1]["start_utc"], *elsewhere)
    done = all_sky_targets(first)
    assert len(done & all_sky_targets(second)) < len(done & all_sky_targets(blind)) / 2

    sps("plan", "--out", again, *elsewhere)
    for name in ("plan.csv", "observations.csv", "steps.jsonl"):
        assert (again / name).read_bytes() == (first / name).read_bytes()

    # An export is enough to rebuild, and so is a list of what was flown.
    exported = tmp_path / "coverage.json.gz"
    shown = sps("coverage", "show", "--state", state)
    assert shown["good"] == sum(one["summary"]["good_exposures"] for one in made)
    sps("coverage", "export", exported, "--state", state)
    assert sps("coverage", "import", exported, "--server", up.url) == shown
    sps("coverage", "import", first / "observations.csv", "--replace", "--server", up.url)
    assert (
        sps("coverage", "import", second / "plan.csv", "--server", up.url)["lists"]
        == shown["lists"]
    )


def test_a_running_system_takes_plans_flags_outages_and_replans(sps, tmp_path, up, capsys):
    here = ["--state", up.state]
    out = ["--out", tmp_path, "--days", 0.25]
    with subprocess.Popen([*SPS, "watch"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watch:
        try:
            assert b"watching" in watch.stderr.readline()
            made = sps("plan", *out, "--start", "2025-09-01", *here)
            lines = [watch.stdout.readline() for _ in range(made["step_count"] + 2)]
        finally:
            watch.terminate()
    assert lines[-1].startswith(b"2025W36_1A completed")
    assert run(["watch", "--plan", "2025W36_1A", "--server", up.url]) == 0
    assert capsys.readouterr().out.encode() == b"".join(lines)

    good = [row["obs_id"] for row in exposures(tmp_path) if row["status"] == "good"]
    (tmp_path / "ids.txt").write_text("\n".join(good[1:3]))
    answer = sps("glitch", good[0], "nonsense", "--file", tmp_path / "ids.txt", *here, status=2)
    assert (answer["applied"], answer["rejected"][0]["obs_id"]) == (good[:3], "nonsense")
    sps("glitch", good[0], "--retract", *here)
    (tmp_path / "outages.csv").write_text("start_utc,end_utc\n2025-09-01T01:00,2025-09-01T02:00\n")
    after = sps("coverage", "outage", tmp_path / "outages.csv", *here)
    assert (after["glitch"], after["outage"] > 10) == (2, True)

    late = ["--start", "2025-09-01T03:00"]
    assert "overlaps" in sps("plan", *out, *late, *here, status=2)["error"]["message"]
    assert sps("plan", *out, *late, "--replan", *here)["supersedes"][0]["plan_id"] == "2025W36_1A"


@needs_flight
def test_flown_pointings_start_a_survey_in_mid_mission(sps, tmp_path, up):
    here = ["--server", up.url]
    after = sps("coverage", "import", FLIGHT / "all_sky_exposures.csv", "--replace", *here)
    assert after["imported"]["on_target"] == 1214
    made = sps("plan", "--out", tmp_path, "--days", 0.25, "--orbit", FLIGHT / "spherex.bsp", *here)
    assert made["start_utc"] == after["end_utc"]


def test_up_listens_on_loopback_only_and_restarts_what_is_killed(sps, up):
    children = up.process.children()
    listening = [
        one.laddr.ip
        for child in children
        for one in child.net_connections()
        if one.status == "LISTEN"
    ]
    assert listening == ["127.0.0.1"] * 6
    password = up.url.split(":")[2].partition("@")[0]
    assert not any(password in " ".join(child.cmdline()) for child in children)
    assert (up.state / "server.url").stat().st_mode & 0o077 == 0
    assert "already running" in sps("up", "--state", up.state, status=2)["error"]["message"]
    next(child for child in children if "coverage" in child.cmdline()).kill()
    assert sps("coverage", "show", "--state", up.state)["ok"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_plan_stopped_halfway_leaves_no_process_and_no_coverage(sps, tmp_path, how):
    state, scratch = tmp_path / "state", tmp_path / "scratch"
    scratch.mkdir()
    with subprocess.Popen(
        [*SPS, "plan", "--out", tmp_path / "out", "--state", state, "--days", "31", "--verbose"],
        stderr=subprocess.PIPE,
        env={**os.environ, "TMPDIR": str(scratch)},
    ) as process:
        assert any(b'"accepted"' in line for line in process.stderr)
        children = psutil.Process(process.pid).children()
        process.send_signal(how)
        assert b"Traceback" not in process.stderr.read()
    assert len(children) == 3  # the server, the services, and what clears up after them
    assert not survivors(children, wait_s=10)
    assert not list(scratch.iterdir())
    if how == signal.SIGKILL:
        made = sps("plan", "--out", tmp_path / "out", "--state", state, "--days", 0.1)
        assert made["plan_id"] == "2025W18_1A"
    else:
        assert process.returncode == 130


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("plan --out out --days 0", "a plan lasts"),
        ("plan --out out --days nan", "a plan lasts"),
        ("plan --out out --days 32", "31 days"),
        ("plan --out out --policy best", "paper, lookahead"),
        ("plan --out out --start 2080-01-01", "it covers"),
        ("plan --out out --replan", "--state"),
        ("plan --out out --state a --server b", "not both"),
        ("plan --out out --request-id a.b", "request id"),
        ("plan --out out --server http://x", "nats://"),
        ("plan --out file/out", "cannot be used as a folder"),
        ("plan --out out --state file", "it is a file"),
        ("glitch --state nowhere x", "no coverage is kept here"),
        ("glitch x", "--state DIR or --server URL"),
        ("coverage import file --state a", "file"),
    ],
)
def test_bad_input_is_refused_before_any_service_starts(
    sps, tmp_path, monkeypatch, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("")
    assert cause in sps(*arguments.split(), status=2)["error"]["message"]
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_flight_rules_stay_with_the_state_folder(sps, tmp_path):
    state, rules, loose = tmp_path / "state", tmp_path / "rules.toml", tmp_path / "loose.toml"
    rules.write_text("limits.margin_deg = 2.5\n")
    loose.write_text("limits.margin_deg = 2.25\n")
    command = [*SPS, "up", "--state", state, "--port", "0", "--flight-rules", rules, "--json"]
    options = ["--state", state, "--days", 0.05, "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            process.stdout.readline()
            assert sps("plan", *options)["basis"]["limits"]["margin_deg"] == 2.5
        finally:
            process.terminate()
    refusal = sps("plan", *options, "--config", loose, status=2)["error"]["message"]
    assert "limits.margin_deg is 2.25, not 2.5" in refusal
    misplaced = sps("up", "--flight-rules", tmp_path / "absent.toml", "--port", 0, status=2)
    assert misplaced["error"]["file"].endswith("absent.toml")
