"""A config file adds a deep field and a cone, and every command takes them in."""

import json
import re
import shutil
from collections import Counter

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy_healpix import healpix_to_lonlat

from handmade import read_rows
from planned import POLICIES
from sps_cli.main import run

# South of the ecliptic and far from its pole, 96° from the Sun as science starts.
CENTRE = SkyCoord(140 * units.deg, -35 * units.deg)
MODEL = """
[[deep.fields]]
name = "hydra"
lon_deg = 140
lat_deg = -35
rows = 21

[[limits.cones]]
name = "tracker"
axis = [0, 2, 2]
toward = "moon"
min_deg = 35
during = "exposures"
"""


@pytest.fixture
def sps(capsys):
    def call(*arguments, status=0):
        capsys.readouterr()
        assert run([*map(str, arguments), "--json"]) == status, capsys.readouterr()
        return json.loads(capsys.readouterr().out)

    return call


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "hydra.toml"
    path.write_text(MODEL)
    return path


@pytest.fixture(scope="module", params=POLICIES)
def mission(request, tmp_path_factory, model):
    out = tmp_path_factory.mktemp("mission")
    options = ["--days", "3", "--policy", request.param, "--config", str(model), "--write-plans"]
    assert run(["simulate", "--out", str(out), *options]) == 0
    return out


@pytest.fixture(scope="module")
def plan(tmp_path_factory, model):
    out = tmp_path_factory.mktemp("plan")
    options = ["--days", "0.5", "--config", str(model), "--state", str(out / "state")]
    assert run(["plan", "--out", str(out / "week"), *options]) == 0
    return out / "week"


def good_rows(folder, kind="deep_hydra"):
    rows = read_rows(folder / "observations.csv")
    return [row for row in rows if row["status"] == "good" and kind in row["kind"]]


def test_both_policies_observe_the_field_where_it_lies(mission, model, sps):
    rows = good_rows(mission)
    lon, lat = ([float(row[name]) for row in rows] * units.deg for name in ("lon_deg", "lat_deg"))
    assert len({row["target"] for row in rows}) == 3 * 21
    assert SkyCoord(lon, lat).separation(CENTRE).deg.max() < np.hypot(3.86, 10 * 11.8 / 60) + 0.01
    counts = json.loads((mission / "summary.json").read_text())["counts"]
    assert counts["good_deep_added"] == {"hydra": len(rows)}
    assert counts["good_deep_south"] == len(good_rows(mission, "deep_south"))
    assert "tracker" in sps("verify", mission, "--config", model)["margins"]


def test_the_field_has_its_own_metric_and_map(mission, model, sps, tmp_path):
    found = sps("assess", mission, "--config", model, "--out", tmp_path)
    deep, hydra = found["deep"], found["deep"]["added"]["hydra"]
    assert hydra["good_exposures"] == len(good_rows(mission))
    assert deep["both"]["good_exposures"] == sum(
        len(good_rows(mission, kind)) for kind in ("deep_north", "deep_south")
    )
    assert found["deep_share"] == len(good_rows(mission, "deep")) / found["good_exposures"]
    # Every channel sees a field's width by the 21 − 16 steps that the rows have to spare.
    assert hydra["area_deg2"] == pytest.approx(3.5 * 5 * 11.8 / 60, rel=0.25)
    assert hydra["metric"] > 0
    pixels = fits.getdata(tmp_path / "deep_hydra.fits")["PIXEL"].astype(int)
    assert (
        SkyCoord(*healpix_to_lonlat(pixels, 512, order="nested")).separation(CENTRE).deg.max() < 2
    )


def test_a_sweep_has_a_column_for_the_field(mission, model, sps, tmp_path):
    policy = json.loads((mission / "summary.json").read_text())["policy"]
    sps("sweep", "--days", 3, "--policy", policy, "--config", model, "--out", tmp_path)
    (row,) = read_rows(tmp_path / "sweep.csv")
    hydra = sps("assess", mission, "--config", model)["deep"]["added"]["hydra"]
    assert float(row["deep_metric_hydra"]) == pytest.approx(hydra["metric"], rel=1e-5)
    assert int(row["good_deep_exposures"]) == len(good_rows(mission, "deep"))


def test_the_mission_page_shows_the_field(mission, sps):
    sps("report", mission)
    page = (mission / "report.html").read_text()
    assert re.search(f">Hydra</td><td[^>]*>{len(good_rows(mission)):,}</td>", page)
    assert "name = hydra, lon_deg = 140.0" in page


def test_the_plan_page_shows_the_field_and_the_cone(plan):
    page = (plan / "report.html").read_text()
    assert f" south, {len(good_rows(plan))} hydra" in page
    assert ">tracker axis to Moon</td>" in page


def test_coverage_counts_the_field_through_export_and_import(plan, sps, tmp_path):
    sps("coverage", "export", tmp_path / "kept.json", "--state", plan.parent / "state")
    held = sps("coverage", "import", tmp_path / "kept.json", "--state", tmp_path / "state")
    seen = Counter(row["target"] for row in good_rows(plan))
    assert seen
    assert held["lists"][-1] == {
        "field": "deep_hydra", "survey": None, "year": None,
        "targets": 63, "observed": len(seen), "good_exposures": seen.total(),
    }  # fmt: skip


def test_the_field_is_explained_exported_and_listed(plan, model, sps, tmp_path):
    row = good_rows(plan)[0]
    assert sps("explain", plan, "--exposure", row["obs_id"])["step"]["field"] == "deep_hydra"
    why = sps("explain", plan, "--target", row["target"], "--time", row["start_utc"])
    assert (why["target_list"], why["legal"]) == ("deep_hydra", True)
    seen = sps("explain", plan, "--lon", row["lon_deg"], "--lat", row["lat_deg"])["exposures"]
    assert (row["obs_id"], "deep_hydra") in [(one["obs_id"], one["kind"]) for one in seen]

    sps("export", plan, "--out", tmp_path / "plan.ecsv")
    listed = [one["kind"] for one in read_rows(plan / "observations.csv")]
    assert Table.read(tmp_path / "plan.ecsv")["kind"].tolist() == listed
    sps("targets", "--deep", "--config", model, "--out", tmp_path / "deep.csv")
    kinds = Counter(one["kind"] for one in read_rows(tmp_path / "deep.csv"))
    assert kinds == {"deep_north": 99, "deep_south": 99, "deep_hydra": 63}
    refusal = sps(
        "targets", "--deep-targets", tmp_path / "deep.csv", "--out", tmp_path / "x.csv", status=2
    )
    assert "'deep_hydra' is an added field" in refusal["error"]["message"]


def test_explain_names_a_cone_that_closes_a_window(plan, sps, tmp_path):
    row, folder = good_rows(plan)[0], shutil.copytree(plan, tmp_path / "week")
    question = ("explain", folder, "--target", row["target"], "--time", "2025-05-02T12:00")
    before = sps(*question)
    (cone,) = [one for one in before["checks"] if one["limit"] == "tracker"]
    (folder / "config.toml").write_text(MODEL.replace("= 35", f"= {cone['angle_deg'] + 3}"))
    after = sps(*question)
    assert "tracker" in [one["code"] for one in after["causes"]]
    assert after["next_open"] != before["next_open"]


@pytest.mark.parametrize("name", ["plan.csv", "observations.csv"])
def test_without_the_config_only_verify_reads_the_files(plan, sps, tmp_path, name):
    file = shutil.copy(plan / name, tmp_path)
    assert any("no field deep_hydra" in note for note in sps("verify", file)["notes"])
    commands = [("assess", file), ("report", tmp_path)]
    commands += [("coverage", "import", file, "--state", tmp_path / "state")]
    commands += [("export", file, "--out", tmp_path / "plan.fits")] * (name == "plan.csv")
    for command in commands:
        error = sps(*command, status=2)["error"]
        assert "no field deep_hydra; give --config" in error["message"]
        assert "deep_hydra" in (tmp_path / name).read_text().splitlines()[error["line"] - 1]
