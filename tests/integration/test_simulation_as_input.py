"""The commands that take a plan's folder take a simulation's too, with its own config."""

import io
import json
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import votable
from astropy.table import Table
from astropy.time import Time

import sps as api
from sps_app.checks import model_of_paths
from sps_cli.main import run
from sps_common.files.text import InputWarning

MODEL = '[[deep.fields]]\nname = "hydra"\nlon_deg = 140\nlat_deg = -35\n'


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    (folder / "model.toml").write_text(MODEL)
    options = f"--days 0.3 --policy paper --glitch-rate 0.2 --config {folder}/model.toml"
    assert run(["simulate", "--out", str(folder / "run"), "--write-plans", *options.split()]) == 0
    rows = Table.read(folder / "run/observations.csv")
    assert "deep_hydra" in rows["kind"]
    return folder / "run", rows


@pytest.fixture
def sps(capsys):
    def call(*arguments, status=0):
        capsys.readouterr()
        with warnings.catch_warnings(action="error"):
            assert run([*map(str, arguments), "--json"]) == status, capsys.readouterr()
        return json.loads(capsys.readouterr().out)

    return call


def test_its_config_is_read_without_being_named(simulated, sps, tmp_path):
    folder, rows = simulated
    (plan,) = folder.glob("plans/*")
    assert sps("assess", folder)["good_exposures"] == (rows["status"] == "good").sum()
    for path in (folder / "observations.csv", plan):
        assert model_of_paths([path], None).deep.fields[0].name == "hydra"
    with pytest.warns(InputWarning, match="checking against the default model"):
        assert not any("no field" in note for note in api.verify(folder).notes)
    sps("export", plan, "--out", tmp_path / "plan.ecsv")
    exported = Table.read(tmp_path / "plan.ecsv")
    assert exported["status"].tolist() == rows["status"].tolist()
    assert set(exported["execution_status"]) == {"Planned"}


@pytest.mark.parametrize("name", ["a.csv", "a.vot"])
def test_its_table_has_every_exposure_and_stays_a_forecast(simulated, sps, tmp_path, name):
    folder, rows = simulated
    sps("export", folder, "--out", path := tmp_path / name)
    assert name == "a.csv" or votable.validate(str(path), io.StringIO())
    table = Table.read(path)
    for column in ("obs_id", "kind", "status"):
        assert table[column].tolist() == rows[column].tolist()
    assert set(table["execution_status"]) == {"Planned"}
    assert np.abs(table["t_min"] - Time(rows["start_utc"].tolist()).mjd).max() < 1e-9
    listed = SkyCoord(rows["lon_deg"], rows["lat_deg"], unit="deg", frame="barycentricmeanecliptic")
    places = SkyCoord(table["s_ra"], table["s_dec"], unit="deg")
    assert listed.separation(places).max() < 0.1 * u.arcsec
    seen = api.when(places[0], path, config=folder / "config.toml")
    assert set(seen["origin"]) == {"forecast"}


def test_an_attitude_file_needs_its_plans(simulated, sps, tmp_path):
    folder, _ = simulated
    sps("export", folder, "--out", tmp_path / "a.aem")
    (tmp_path / "observations.csv").write_bytes((folder / "observations.csv").read_bytes())
    refused = sps("export", tmp_path, "--out", tmp_path / "b.aem", status=2)
    assert "--write-plans" in refused["error"]["message"]


def test_explain_answers_from_its_exposures(simulated, sps, capsys):
    folder, rows = simulated
    ids, start = rows["obs_id"].tolist(), Time(rows["start_utc"][5])

    def around(*question):
        answer = sps("explain", folder, *question)
        return [answer[key] and answer[key]["obs_id"] for key in ("before", "exposure", "after")]

    assert around("--time", (start + 60 * u.s).isot) == around("--exposure", ids[5]) == ids[4:7]
    assert around("--time", (start - 1 * u.s).isot) == [ids[4], None, ids[5]]
    assert around("--exposure", ids[0]) == [None, *ids[:2]]
    assert around("--exposure", ids[-1]) == [*ids[-2:], None]
    seeing = sps("explain", folder, "--lon", rows["lon_deg"][5], "--lat", rows["lat_deg"][5])
    assert ids[5] in [one["obs_id"] for one in seeing["exposures"]]
    assert run(["explain", str(folder), "--time", start.isot]) == 0
    assert f"Exposure     {ids[5]}" in capsys.readouterr().out
    for question, cause in (
        ("--step 3", "keeps no steps"),
        ("--target 5", "keeps no steps"),
        ("--time 2030-01-01", "outside the exposures"),
        ("--exposure nothing", "has no exposure 'nothing'"),
    ):
        assert cause in sps("explain", folder, *question.split(), status=2)["error"]["message"]
