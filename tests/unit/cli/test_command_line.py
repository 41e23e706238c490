"""Exit statuses and messages, and the commands that need no services."""

import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.coordinates import GeocentricMeanEcliptic, get_sun
from astropy.time import Time

from handmade import read_rows
from sps_app.inputs import read_config
from sps_cli.main import run
from sps_common.astro.attitude import turn_deg
from sps_common.errors import InputError, PlanningError
from sps_common.files.config_file import parse_config
from sps_common.model.targets import deep_quats, target_list
from sps_common.model.versions import FLOWN


def test_help_loads_nothing_slow():
    script = (
        "import sys; from sps_cli.main import run; assert run(['--help']) == 0;"
        "sys.exit(', '.join({'numpy', 'astropy', 'numba', 'nats'} & set(sys.modules)) or None)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "verify" in done.stdout


def test_the_version_is_printed(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out.startswith("sps 0.")


@pytest.mark.parametrize(
    ("error", "status", "kind"),
    [
        (InputError("bad \x1b[2J", "a.csv", 3), 2, "bad_input"),
        (ExceptionGroup("tasks", [InputError("bad")]), 2, "bad_input"),
        (PlanningError("no way out"), 1, "failed"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (ZeroDivisionError(), 1, "internal"),
    ],
)
def test_a_failure_is_one_line_a_status_and_a_json_object(monkeypatch, capsys, error, status, kind):
    def fail(*_):
        raise error

    monkeypatch.delenv("SPS_DEBUG", raising=False)
    monkeypatch.setattr("sps_app.inputs.read_config", fail)
    assert run(["config", "--json"]) == status
    out, err = capsys.readouterr()
    assert json.loads(out)["error"]["kind"] == kind
    assert err.startswith("error: ")
    assert err[:-1].isprintable()


@pytest.mark.parametrize(
    "arguments",
    [
        ["frobnicate"],
        ["verify"],
        ["verify", "absent.csv"],
        ["verify", "."],
        ["verify", "absent.csv", "--satellite", "63182"],
        ["targets", "--out", "t.csv", "--survey", "7"],
        ["targets", "--out", "t.csv", "--survey", "1", "--deep"],
        ["targets", "--out", "t.csv", "--time", "1/2/2025"],
        ["targets", "--out", "t.csv", "--time", "2090-01-01"],
        ["targets", "--out", ".", "--deep"],
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(tmp_path, monkeypatch, capsys, arguments):
    monkeypatch.chdir(tmp_path)
    assert run([*arguments, "--json"]) == 2
    assert json.loads(capsys.readouterr().out)["ok"] is False
    assert list(tmp_path.iterdir()) == []


def test_config_prints_the_effective_model(tmp_path, capsys):
    (tmp_path / "c.toml").write_text("limits.margin_deg = 3")
    assert run(["config", "--config", str(tmp_path / "c.toml")]) == 0
    assert parse_config(capsys.readouterr().out).limits.margin_deg == 3


def test_one_survey_is_exported_with_its_target_numbers(tmp_path):
    assert run(["targets", "--survey", "2", "--out", str(tmp_path / "t.csv")]) == 0
    rows = read_rows(tmp_path / "t.csv")
    missions, extra = rows[:71_332], rows[71_332:]
    assert [int(row["target"]) for row in missions] == list(range(71_332, 142_664))
    assert {row["survey"] for row in rows} == {"2"}
    assert {float(row["pa_deg"]) for row in missions} == {180}
    assert (missions[0]["name"], extra[0]["name"]) == ("SPS_071332_S12", "all_sky_1000272")


@pytest.mark.parametrize("time", ["2025-08-15", None])
def test_the_deep_export_reads_back_as_a_users_list(tmp_path, time):
    path = tmp_path / "deep.csv"
    assert run(["targets", "--deep", "--out", str(path), *(["--time", time] if time else [])]) == 0
    own = read_config(None, path)
    assert {target.pa_deg is None for target in own.deep.targets} == {time is None}
    # Pointings that turn with the Sun have no lasting +y between them.
    sizes = np.diff(target_list(own).group_first)[target_list(own).group_survey == 0]
    assert sizes.tolist() == ([33] * 6 if time else [1] * 198)
    when = Time(time or "2025-05-01")
    sun = get_sun(when).transform_to(GeocentricMeanEcliptic(obstime=when)).cartesian.xyz.value
    # Astropy's Sun has 20″ of aberration; a target that faces the Sun alone rolls a little.
    assert turn_deg(deep_quats(own, sun), deep_quats(FLOWN, sun)).max() < (0.01 if time else 1)

    again = ["targets", "--deep", "--deep-targets", str(path), "--out", str(tmp_path / "again.csv")]
    assert run(again) == 0
    twice = read_config(None, tmp_path / "again.csv")
    assert turn_deg(deep_quats(twice, sun), deep_quats(own, sun)).max() < 1e-6


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "0 targets"),
        ("north,0,85\n" * 10_001, "10,001 targets"),
        ("all_sky,0,85", "line 2: field 'all_sky' is not one of"),
        ("north,0,-85", "line 2: .* hemisphere"),
        ("north,85,120", "line 2: lat_deg '120' is not from -90 to 90"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_deep_list_is_refused(tmp_path, rows, cause):
    (tmp_path / "deep.csv").write_text(f"field,lon,lat\n{rows}")
    with pytest.raises(InputError, match=cause):
        read_config(None, tmp_path / "deep.csv")
