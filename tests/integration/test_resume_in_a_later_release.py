"""Checkpoints outlive the version of the program that wrote them."""

import shutil
import subprocess
import sys

from released import V1

LATER_RELEASE = """
import importlib.metadata as metadata
usual = metadata.version
metadata.version = lambda name: "9.0.0" if name == "spherex-sps" else usual(name)
"""
COMMAND = "from sps_cli.main import main; main()"
SAVE_A_RUN = """
import sys
from pathlib import Path
from sps_app.simulation.scenario import Scenario
from sps_app.sweep.saved import SavedRuns
from sps_common.model.config import Config
saved = SavedRuns(Path(sys.argv[1]), [], overwrite=False)
outcome = saved.outcome_of(Scenario(config=Config(), days=0.05))
saved.save(Scenario(config=Config(), days=0.05, seed=5), outcome)
"""
WARNING = "version 0.1.0 of sps began this run and 9.0.0 resumes it"


def remarks_of(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_a_later_release_resumes_a_simulation_with_a_warning(tmp_path):
    shutil.copy(V1 / "simulation.checkpoint", tmp_path)
    (tmp_path / "short.toml").write_text("mission.period_days = 0.05\n")
    options = ["--config", tmp_path / "short.toml", "--days", 0.2, "--glitch-rate", 0.2]
    said = remarks_of(LATER_RELEASE + COMMAND, "simulate", *options, "--seed", 7, "--out", tmp_path)
    assert "resuming after plan 2 of 4" in said
    assert said.count(WARNING) == 1


def test_a_sweep_keeps_the_runs_of_every_release_that_worked_on_it(tmp_path):
    shutil.copy(V1 / "sweep.checkpoint", tmp_path)
    remarks_of(LATER_RELEASE + SAVE_A_RUN, tmp_path)
    options = ["--days", 0.05, "--seed", "0,5", "--out", tmp_path]
    said = remarks_of(LATER_RELEASE.replace("9.0", "9.1") + COMMAND, "sweep", *options)
    assert "resuming after 2 of 2 runs" in said
    assert said.count("version 0.1.0 of sps") == said.count("version 9.0.0 of sps") == 1
