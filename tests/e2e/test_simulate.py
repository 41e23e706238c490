"""`sps simulate`, as a user runs it. Periods are short, so that a day holds several joins."""

import json
import shutil
import signal
import subprocess
import sys
from collections import Counter

import pytest

import orbit_files
from handmade import read_rows
from sps_analysis.mission_summary import read_summary
from sps_app.simulation.files import MissionFiles
from sps_app.simulation.out_folder import claimed
from sps_cli.main import run
from sps_common.errors import InputError

PLANS = 6
# The command itself, but for a kill -9 just after it saves its third plan.
KILLED_RUN = """
import os, signal
from sps_cli.main import main
from sps_app.simulation.checkpoint import Checkpoint
append, saved = Checkpoint.append, []
def append_then_die(self, record):
    saved.append(append(self, record))
    if len(saved) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoint.append = append_then_die
main()
"""


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "short.toml").write_text("mission.period_days = 0.25\n")
    (folder / "orbit.tle").write_text(orbit_files.tle())
    (folder / "outages.csv").write_text("start_utc,end_utc\n2025-08-15T11:00,2025-08-15T13:00\n")
    return [
        *("--config", folder / "short.toml", "--orbit", folder / "orbit.tle"),
        *("--outages", folder / "outages.csv", "--start", "2025-08-15", "--days", 1.5),
        *("--glitch-rate", 0.2, "--seed", 7, "--policy", "lookahead", "--write-plans"),
    ]


def simulate(out, *options):
    return run(["simulate", "--out", str(out), *map(str, options)])


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def finished(tmp_path_factory, options):
    out = tmp_path_factory.mktemp("finished")
    assert simulate(out, *options) == 0
    return out


@pytest.fixture(scope="module")
def killed_once(tmp_path_factory, options):
    out = tmp_path_factory.mktemp("killed")
    command = [sys.executable, "-c", KILLED_RUN, "simulate", "--out", out, *map(str, options)]
    assert subprocess.run(command, capture_output=True).returncode == -signal.SIGKILL
    return out


@pytest.fixture
def killed(killed_once, tmp_path):
    return shutil.copytree(killed_once, tmp_path / "killed")


def test_the_summary_agrees_with_the_files(finished):
    summary, rows = (
        read_summary(finished / "summary.json"),
        read_rows(finished / "observations.csv"),
    )
    statuses, counts = Counter(row["status"] for row in rows), summary.counts
    assert statuses == Counter(good=counts.good, saa=counts.saa, glitch=counts.glitch)
    assert counts.glitch / (counts.glitch + counts.good) == pytest.approx(0.2, abs=0.05)
    assert counts.good_deep_north == sum(
        (row["kind"], row["status"]) == ("deep_north", "good") for row in rows
    )
    assert counts.plans == len(list(finished.glob("plans/*/plan.csv"))) == PLANS
    assert sum(summary.time_s.values()) == pytest.approx(1.5 * 86400, abs=0.01)
    assert summary.time_s["exposing"] == pytest.approx(116.9 * (counts.good + counts.glitch))
    assert summary.time_s["safe_pointing"] >= 2 * 3600 - 1
    assert not [row for row in rows if "2025-08-15T11" <= row["start_utc"] < "2025-08-15T13"]


def test_every_period_passes_the_verifier_joins_included(finished, options, capsys):
    orbit = options[options.index("--orbit") + 1]
    config = finished / "config.toml"
    assert run(["verify", str(finished), "--config", str(config), "--orbit", str(orbit)]) == 0
    contacts = read_summary(finished / "summary.json").contacts
    assert f" {contacts} contacts" in capsys.readouterr().out


def test_glitched_targets_are_observed_again(tmp_path, options):
    def repeats(rate):
        out = tmp_path / str(rate)
        assert simulate(out, *options[:2], "--days", 1, "--glitch-rate", rate) == 0
        rows = [row for row in read_rows(out / "observations.csv") if row["status"] != "saa"]
        targets = [row["target"] for row in rows if row["kind"] == "all_sky"]
        return 1 - len(set(targets)) / len(targets)

    assert repeats(1) > repeats(0) + 0.1


def test_another_start_date_begins_with_surveys_1_and_2(tmp_path, capsys):
    assert simulate(tmp_path, "--start", "2026-09-01", "--days", 0.2, "--json") == 0
    assert json.loads(capsys.readouterr().out)["start_utc"] == "2026-09-01T00:00:00Z"
    assert {row["survey"] for row in read_rows(tmp_path / "observations.csv")} == {"1", "2", ""}
    assert "science_start = 2026-09-01T00:00:00Z" in (tmp_path / "config.toml").read_text()


def test_a_killed_run_resumes_to_the_same_bytes(killed, finished, options, capsys):
    assert simulate(killed, *options) == 0
    assert f"resuming after plan 3 of {PLANS}" in capsys.readouterr().err
    assert contents(killed) == contents(finished)


def test_the_services_give_the_same_bytes_even_from_a_resumed_run(killed, finished, options):
    with (killed / "simulation.checkpoint").open("r+b") as file:
        file.truncate(file.seek(0, 2) - 100)
    assert simulate(killed, *options, "--bus") == 0
    assert contents(killed) == contents(finished)


def test_ctrl_c_says_how_to_resume(tmp_path, finished, options, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(MissionFiles, "finish", interrupt)
        assert simulate(tmp_path, *options) == 130
    assert "the same command resumes" in capsys.readouterr().err
    assert simulate(tmp_path, *options) == 0
    assert contents(tmp_path) == contents(finished)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (["--seed", 8], "seed was 7"),
        (["--days", 1], "days was 1.5"),
        (["--policy", "paper"], "policy was lookahead"),
        (["--glitch-rate", 0.1], "mission.glitch_rate was 0.2"),
    ],
)
def test_other_inputs_do_not_resume(killed, options, change, named, capsys):
    before = contents(killed)
    assert simulate(killed, *options, *change) == 2
    assert named in capsys.readouterr().err
    assert contents(killed) == before


def test_an_edited_predict_does_not_resume(killed, options, tmp_path, capsys):
    (tmp_path / "orbit.tle").write_text(orbit_files.tle(anomaly=10))
    assert simulate(killed, *options, "--orbit", tmp_path / "orbit.tle") == 2
    assert "other inputs (orbit)" in capsys.readouterr().err


def test_a_finished_run_is_replaced_only_when_asked(finished, options, tmp_path, capsys):
    out = shutil.copytree(finished, tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert simulate(out, *options) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert simulate(out, "--days", -1, "--overwrite") == 2
    assert contents(out) == before
    assert simulate(out, "--days", 0.1, "--overwrite") == 0
    assert set(contents(out)) == {"notes.txt", "config.toml", "observations.csv", "summary.json"}


def test_two_runs_cannot_share_a_folder(tmp_path, capsys):
    with claimed(tmp_path):
        assert simulate(tmp_path, "--days", 0.1) == 2
    assert "another run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (["--days", "nan"], "--days nan"),
        (["--glitch-rate", 2], "from 0 to 1"),
        (["--policy", "best"], "not one of paper, lookahead"),
        (["--start", "soon"], "--start"),
        (["--start", "2025-05-01"], "orbit.tle"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, bad, cause, capsys):
    assert simulate(tmp_path / "out", *options, *bad) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_summary_of_another_version_is_refused(finished, tmp_path):
    text = (finished / "summary.json").read_text().replace('"version": 1', '"version": 2')
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(InputError, match="version '2' is not supported"):
        read_summary(tmp_path / "summary.json")
