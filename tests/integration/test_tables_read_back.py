"""Every table that SPS writes, it reads back to the same values."""

import json
from dataclasses import fields
from functools import partial

import numpy as np
import pytest
from astropy.table import Table

from planned import CONFIG, job_at, plan
from sps_cli.main import run
from sps_common.files.observations import from_steps, read_observations, write_observations
from sps_common.files.plan_file import write_plan
from sps_common.files.table_parts import read_table
from sps_common.files.target_file import read_deep_targets
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit

NAMES = ["=1+1", "Tromsø 北", "#7", "'-x", 'a, "b"']


def sps(*arguments):
    return run(list(map(str, arguments)))


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder, steps = tmp_path_factory.mktemp("plan"), plan(job_at("2025-08-15", 0.3))
    write_plan(folder / "plan.csv", steps, partial(sky_at, nominal_orbit(CONFIG)), CONFIG)
    write_observations(folder / "observations.csv", from_steps(steps))
    for ending in ("ecsv", "fits", "vot"):
        assert sps("export", folder / "plan.csv", "--out", folder / f"plan.{ending}") == 0
    return folder, from_steps(steps)


@pytest.mark.parametrize(
    "name", ["plan.csv", "observations.csv", "plan.ecsv", "plan.fits", "plan.vot"]
)
def test_a_plans_tables_give_its_exposures(planned, name, capsys):
    folder, exposures = planned
    found = read_observations(folder / name, CONFIG)
    for column in (one.name for one in fields(exposures) if one.name != "origin"):
        ours, theirs = np.asarray(getattr(exposures, column)), getattr(found, column)
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(theirs, ours, rtol=0, atol=2e-6, err_msg=column)
        else:
            np.testing.assert_array_equal(theirs, ours, err_msg=column)
    capsys.readouterr()
    assert sps("assess", folder / name, "--json") == 0
    assert json.loads(capsys.readouterr().out)["good_exposures"] == exposures.good.sum() > 100


def test_an_exported_deep_list_gives_its_attitudes(tmp_path):
    assert sps("targets", "--deep", "--time", "2025-08-15", "--out", tmp_path / "deep.csv") == 0
    written = Table.read(tmp_path / "deep.csv")["kind", "lon_deg", "lat_deg", "pa_deg"]
    found = read_deep_targets(tmp_path / "deep.csv")
    assert [(one.field, one.lon_deg, one.lat_deg, one.pa_deg) for one in found] == list(
        map(tuple, written)
    )


def test_the_answers_of_when_keep_their_names_and_values_in_every_format(tmp_path):
    Table({"name": NAMES, "ra": np.arange(5.0), "dec": np.ones(5)}).write(
        tmp_path / "sources.vot", format="votable"
    )
    read = []
    for ending in ("csv", "ecsv", "fits", "vot"):
        out, missing = tmp_path / f"seen.{ending}", tmp_path / "missing.csv"
        options = "--sources", tmp_path / "sources.vot", "--out", out, "--missing", missing
        assert sps("when", *options) == 0
        table = read_table(out, ("name", "start_utc", "target", "wavelength_um"))
        numbers = (table.numbers(name).tolist() for name in ("target", "wavelength_um"))
        read.append((table.names("name"), table.times("start_utc").tolist(), *numbers))
    assert read[1:] == read[:1] * 3
    lacking = read_table(missing, ("name", "channels")).names("name")
    assert list(dict.fromkeys(read[0][0])) == list(dict.fromkeys(lacking))
    assert list(dict.fromkeys(lacking)) == ["=1+1", "Tromsø 北", "#7", "'-x", 'a, "b"']


def test_a_sweeps_table_gives_its_settings_figures_and_errors(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("SPS_SERVER", raising=False)
    stations = '[{name = "Tromsø, \\"北\\"", lat_deg = 69.7, lon_deg = -18.9}]'
    varied = "--vary", f"downlink.stations={stations}", "--vary", "limits.zenith_deg=46.5,8"
    options = "--out", tmp_path, "--days", 0.2, "--policy", "paper", "--workers", 1, "--json"
    assert sps("sweep", *varied, *options) == 1
    planned, failed = json.loads(capsys.readouterr().out)["runs"]
    figures, words = planned["figures"], ("policy", "result")
    table = read_table(tmp_path / "sweep.csv", (*planned["values"], *figures, *words, "error"))
    assert table.numbers("limits.zenith_deg").tolist() == [46.5, 8]
    assert table.texts("downlink.stations") == [planned["values"]["downlink.stations"]] * 2
    assert json.loads(table.texts("downlink.stations")[0])[0]["name"] == 'Tromsø, "北"'
    assert figures["good_exposures"] > 50
    for name, value in figures.items():
        found = table.numbers(name, blank=-1).tolist()
        assert found == [-1 if value is None else value, -1], name
    for name in words:
        assert table.texts(name) == [planned[name], failed[name]]
    assert table.texts("error") == ["", f"failed: {failed['error']}"]


def test_verify_says_when_a_spreadsheet_has_dropped_the_seconds(planned, tmp_path, capsys):
    table = Table.read(planned[0] / "observations.csv")
    table["start_utc"] = [one[:16].replace("T", " ") for one in table["start_utc"]]
    table.write(tmp_path / "saved.csv")
    assert sps("verify", tmp_path / "saved.csv") == 1
    said = capsys.readouterr().out
    assert "seconds were lost" in said
    assert "--orbit" not in said
