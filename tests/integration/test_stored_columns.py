"""A simulation's checkpoint of columns keeps opening, and an older one becomes one as it grows."""

import shutil

from released import V2
from sps_app.simulation.checkpoint import Checkpoint
from sps_cli.main import run

STORED = V2.with_name("v3.1")


def test_a_simulation_resumes_from_a_checkpoint_of_columns(tmp_path, capsys):
    shutil.copy(STORED / "simulation.checkpoint", tmp_path)
    (tmp_path / "short.toml").write_text("mission.period_days = 0.25\n")
    options = ["--config", tmp_path / "short.toml", "--days", 0.35, "--glitch-rate", 0.2]
    assert run(["simulate", *map(str, [*options, "--seed", 7, "--out", tmp_path])]) == 0
    assert "resuming after plan 1 of 2" in capsys.readouterr().err
    stored = (STORED / "simulation-observations.csv").read_text().splitlines()
    saved = [row for row in stored if row[:10] == stored[1][:10]]
    assert 100 < len(saved) < len(stored) - 1
    assert (tmp_path / "observations.csv").read_text().splitlines()[1 : len(saved) + 1] == saved


def test_a_checkpoint_of_version_1_is_marked_as_version_2_only_once_it_grows(tmp_path):
    path = tmp_path / "checkpoint"
    shutil.copy(V2 / "simulation.checkpoint", path)
    checkpoint = Checkpoint(path, "simulation", version=2)
    before = list(checkpoint.records())
    assert path.read_bytes().startswith(b"sps-simulation-checkpoint 1\n")
    checkpoint.append("more")
    assert path.read_bytes().startswith(b"sps-simulation-checkpoint 2\n")
    assert list(checkpoint.records())[:-1] == before
