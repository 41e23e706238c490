"""`sps assess` on files."""

import json

import numpy as np
import pytest
from astropy.io import fits
from astropy_healpix import HEALPix

from flight import FLIGHT, needs_flight
from handmade import Script
from ideal_mission import deep_tiles, exposures
from sps_analysis.assess.summary import percent_text
from sps_cli.main import run
from sps_common.files.observations import GLITCH, concatenate, write_observations
from sps_common.files.text import InputWarning


def assessed(capsys, *arguments, status=0):
    assert run(["assess", *map(str, arguments), "--json"]) == status
    return json.loads(capsys.readouterr().out)


def listed(folder, observations, name="observations.csv"):
    write_observations(folder / name, observations)
    return folder / name


def test_a_part_done_mission_gets_figures_and_fails_only_when_strict(tmp_path, capsys):
    listed(tmp_path, exposures([10, 40], 0))
    assert run(["assess", str(tmp_path)]) == 0
    text = capsys.readouterr().out
    assert "2 good exposures" in text
    assert "NOT FINISHED" in text
    found = assessed(capsys, tmp_path, "--strict", status=1)
    assert (found["ok"], found["result"], found["version"]) == (False, "not_finished", 1)


def test_a_finished_survey_that_falls_short_exits_with_1(tmp_path, capsys):
    file = listed(tmp_path, exposures([10, 40], 0, day=np.array([0, 380.4])))
    assert run(["assess", str(file)]) == 1
    assert "FAIL: Time is up for Surveys 1 and 2," in capsys.readouterr().out


def test_a_near_miss_is_never_printed_as_the_requirement():
    assert [percent_text(one) for one in (97.9999, 98.0, 0.29)] == ["97.999%", "98.000%", "0.290%"]


def test_the_maps_say_where_the_exposures_were(tmp_path, capsys):
    file = listed(tmp_path, concatenate([deep_tiles(1), exposures(200, -30, survey=2, day=1)]))
    found = assessed(capsys, file, "--out", tmp_path / "maps")
    assert sorted(found["files"]) == sorted(map(str, (tmp_path / "maps").iterdir()))

    def centre_deg(header, pixels, weights):
        lon, lat = HEALPix(header["NSIDE"], header["ORDERING"]).healpix_to_lonlat(pixels)
        return [np.average(one.deg, weights=weights) for one in (lon, lat)]

    table, header = fits.getdata(tmp_path / "maps/survey_2.fits", header=True)
    shares = table["COMPLETENESS"]
    assert (header["PIXTYPE"], header["COORDSYS"]) == ("HEALPIX", "E")
    assert 100 * shares.mean() == pytest.approx(found["surveys"][1]["completeness_percent"])
    assert centre_deg(header, np.arange(len(shares)), shares) == pytest.approx([200, -30], abs=0.3)
    table, header = fits.getdata(tmp_path / "maps/deep_south.fits", header=True)
    south_deg = centre_deg(header, table["PIXEL"], table["SPECTRA"])
    assert south_deg == pytest.approx([44.8, -82], abs=0.3)


def test_an_exposure_in_two_files_counts_once_and_a_glitch_in_either_spoils_it(tmp_path, capsys):
    first = listed(tmp_path, exposures([10, 40, 70], 0), "a.csv")
    second = listed(tmp_path, exposures([10, 40], 0, status=[0, GLITCH]), "b.csv")
    with pytest.warns(InputWarning, match="2 exposures are listed more than once"):
        found = assessed(capsys, first, second)
    assert (found["exposures"], found["good_exposures"]) == (3, 2)


def test_rival_plans_for_the_same_time_draw_a_warning(tmp_path, capsys):
    files = [listed(tmp_path, exposures(lon_deg, 0), f"{lon_deg}.csv") for lon_deg in (10, 40)]
    with pytest.warns(InputWarning, match="overlap"):
        assert assessed(capsys, *files)["exposures"] == 2


def test_a_folder_of_plans_is_read(tmp_path, capsys):
    Script().hold(20).visit((5, 0, 0), 4).write(tmp_path / "week/one/plan.csv")
    assert assessed(capsys, tmp_path)["surveys"][0]["good_exposures"] == 4


def test_a_saved_config_is_read_and_other_requirements_in_it_are_mentioned(tmp_path, capsys):
    listed(tmp_path, exposures(10, 0))
    (saved := tmp_path / "config.toml").write_text("[requirements]\ncompleteness_percent = 0.001")
    with pytest.warns(InputWarning, match="config.toml, and not the mission's"):
        assert assessed(capsys, tmp_path)["surveys"][0]["result"] == "pass"
    assert assessed(capsys, tmp_path, "--config", saved)["surveys"][0]["result"] == "pass"


@needs_flight
def test_the_missions_own_files_are_read(capsys):
    flown = assessed(capsys, FLIGHT / "all_sky_exposures.csv")
    assert sum(one["good_exposures"] for one in flown["surveys"][:2]) == 1214
    # Each exposure covers 0.00167% of the voxels, and few of these overlap.
    total_percent = sum(one["completeness_percent"] for one in flown["surveys"])
    assert 0.9 < total_percent / (1214 * 0.001667) < 1.005
    assert assessed(capsys, FLIGHT / "plan_sample.csv")["good_exposures"] > 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "holds no observations.csv"),
        ("start_utc,lon_deg,lat_deg,pa_deg\n", "no exposure"),
        ("start_utc,lon_deg,lat_deg,pa_deg\n2025-05-01T00:00:00Z,1,200,0\n", "line 2"),
    ],
)
def test_bad_input_is_named(tmp_path, capsys, text, cause):
    if text:
        (tmp_path / "observations.csv").write_text(text)
    assert cause in assessed(capsys, tmp_path, status=2)["error"]["message"]
