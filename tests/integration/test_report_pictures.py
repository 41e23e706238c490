"""The maps of the reports show what their captions say."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ideal_mission import deep_tiles, whole_survey
from planned import CONFIG, job_at, plan
from sps_analysis.assess import assess_with_maps
from sps_analysis.report import drawing, mission_maps, mission_plots, target_map, zone_map
from sps_analysis.report.page import model_section
from sps_analysis.unobserved import unobserved_notes
from sps_cli.main import run
from sps_common.astro.attitude import quats_facing
from sps_common.files.config_file import override
from sps_common.files.observations import concatenate, from_steps
from sps_common.files.text import InputWarning
from sps_common.model.config import Config
from sps_common.model.targets import target_list
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit

QUARTER_MOON = job_at("2025-10-29T00:00:00Z", 0.1)


def texts_of(figure):
    return {one.get_text() for one in figure.findobj(lambda one: hasattr(one, "get_text"))}


def test_the_zone_is_where_the_missions_limits_allow():
    sky = sky_at(nominal_orbit(CONFIG), np.array([QUARTER_MOON.start_s]))
    seen = zone_map.directions_of(sky)
    boresights = Rotation.random(20_000, random_state=1).apply([0, 0, 1])
    x, y, z = (
        Rotation.from_quat(quats_facing(boresights, seen.sun[:, 0])).as_matrix().transpose(2, 0, 1)
    )

    def angle(axis, toward):
        return np.degrees(np.arccos((axis @ toward[:, 0]).clip(-1, 1)))

    tilt, side = np.radians([8, 2])
    shield, panel = np.cos(tilt) * z - np.sin(tilt) * x, np.sin(tilt) * z + np.cos(tilt) * x
    expected = {
        "sun": angle(shield, seen.sun) - 93.5,
        "zenith": 45 - angle(shield, seen.zenith),
        "moon_reference": angle(np.cos(side) * z + np.sin(side) * y, seen.moon) - 32,
        "ram": angle(z, seen.ram) - 72,
        "moon": angle(z, seen.moon) - 15,
        "power": 50 - angle(panel, seen.sun),
    }
    found = zone_map.margins_deg(boresights, seen, CONFIG)
    assert found.keys() == expected.keys()
    np.testing.assert_allclose(list(found.values()), list(expected.values()), atol=1e-5)


@pytest.mark.parametrize("minutes", [0, 25, 50, 75])
def test_a_thick_line_is_drawn_for_just_the_limits_that_bound_the_zone(minutes):
    sky = sky_at(nominal_orbit(CONFIG), np.array([QUARTER_MOON.start_s + 60 * minutes]))
    boresights = Rotation.random(200_000, random_state=2).apply([0, 0, 1])
    margins = np.array(
        list(zone_map.margins_deg(boresights, zone_map.directions_of(sky), CONFIG).values())
    )
    # A limit bounds the zone if it alone bars some direction.
    barred_alone = ((margins < 0) & ((margins < 0).sum(axis=0) == 1)).sum(axis=1)
    bounds = np.array(list(zone_map.bounds_deg(CONFIG).values()))
    with drawing.house_style():
        (legend,) = zone_map.allowable_zone(sky, boresights[0], CONFIG).legends
    keys = zip(legend.get_texts(), legend.legend_handles, strict=True)
    thick = {float(text.get_text().split()[-1][:-1]) for text, key in keys if key.get_lw() > 2}
    assert set(bounds[barred_alone > 20]) <= thick <= set(bounds[barred_alone > 0])
    assert len(thick) >= 2


def test_the_target_map_counts_one_survey_and_the_deep_fields(tmp_path, capsys):
    every = np.arange(target_list(CONFIG).size)
    with drawing.house_style():
        texts = texts_of(target_map.target_map(CONFIG, every, np.array([1.0, 0, 0])))
    assert {"Survey 1: 71,332 targets", "Deep south: 99 targets"} <= texts
    for options in (["--survey", "3"], ["--deep"]):
        assert run(["targets", *options, "--plot", str(tmp_path / "map.png")]) == 0
        assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    for options, cause in ([], "give --out"), (["--plot", "map.csv"], "tells no format"):
        capsys.readouterr()
        assert run(["targets", *options, "--json"]) == 2
        assert cause in json.loads(capsys.readouterr().out)["error"]["message"]


def test_the_overview_is_grey_only_where_no_survey_has_looked():
    first, second = whole_survey(1), whole_survey(2)
    halves = concatenate([first[first.lon_deg < 190], second[second.lon_deg > 170]])
    found, maps = assess_with_maps(halves, Config())
    with drawing.house_style():
        sky = mission_maps.overview(found, maps, Config()).axes[0]
    assert np.isnan(maps.last_gain_s[1]).mean() > 0.4
    assert np.ma.getmaskarray(sky.images[0].get_array()).mean() < 0.001
    assert "Survey 2" in sky.get_title("left")


def test_a_deep_field_without_a_spectrum_says_why():
    tiles = deep_tiles(1)
    south = tiles[tiles.program == "deep_south"]
    found, maps = assess_with_maps(south[: len(south) // 3], Config())
    (note,) = found.notes
    assert "Deep south has" in note
    assert "no complete spectrum: its best point has 34 of the 102 channels" in note
    with drawing.house_style():
        texts = texts_of(mission_maps.deep_fields(found, maps, Config()))
    assert "No exposure" in texts
    assert any("34 of the 102 channels" in one for one in texts)


def test_spans_of_one_day_are_singular():
    exposures = from_steps(plan(job_at("2025-08-15", 1)))
    _, maps = assess_with_maps(exposures, CONFIG)
    with drawing.house_style():
        texts = texts_of(mission_plots.progress(exposures, maps, CONFIG))
    assert "Exposures, in spans of 1 day" in texts


def test_a_changed_list_shows_the_entry_that_differs():
    stations = [
        {"name": one.name, "lat_deg": one.lat_deg, "lon_deg": one.lon_deg}
        for one in CONFIG.downlink.stations
    ]
    stations[1]["lat_deg"] = -70.0
    (table,) = model_section(override(CONFIG, "downlink.stations", stations))
    usual = str(CONFIG.downlink.stations[1].lat_deg)
    assert table.rows[1:] == [("downlink.stations[1].lat_deg", "-70.0", usual)]


def test_a_list_that_is_never_observed_is_mentioned(tmp_path):
    (tmp_path / "deep.csv").write_text("lon,lat\n0.78,-1.43\n")
    options = ["--deep-targets", str(tmp_path / "deep.csv"), "--days", "0.2"]
    for command in ("plan", "simulate"):
        out = tmp_path / command
        with pytest.warns(InputWarning, match="No target of the given deep list was observed"):
            assert run([command, *options, "--out", str(out)]) == 0
        assert run(["report", str(out)]) == 0
        assert "No target of the given deep list" in (out / "report.html").read_text("utf-8")
    assert not unobserved_notes(["all_sky"], CONFIG)
