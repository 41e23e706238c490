"""`sps simulate --like-flight`, against the order and the pace of the real survey."""

import json

import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord, get_sun
from astropy.time import Time

import sps
from flight import FLIGHT, needs_flight
from handmade import read_rows
from sps_app.simulation.glitches import glitch_rates
from sps_cli.main import run
from sps_common.files.config_file import load_config, override, parse_config
from sps_common.files.text import InputWarning
from sps_common.model.versions import FLOWN, like_flight


def simulate(folder, *options):
    assert run(["simulate", "--like-flight", *options, "--out", str(folder)]) == 0
    return json.loads((folder / "summary.json").read_text())


def from_sun_deg(rows):
    """The median angle from the Sun of the all-sky rows at PA 0°, and of those at PA 180°."""
    lon, lat, pa = (
        np.array([float(row[name]) for row in rows]) for name in ("lon_deg", "lat_deg", "pa_deg")
    )
    places = SkyCoord(lon, lat, unit="deg", frame=BarycentricMeanEcliptic()).icrs
    sun = get_sun(Time(rows[len(rows) // 2]["start_utc"]))
    apart = places.separation(SkyCoord(sun.ra, sun.dec)).deg
    return np.median(apart[pa == 0]), np.median(apart[pa == 180])


def test_it_takes_targets_at_pa_0_at_the_sun_limit_as_the_mission_does(tmp_path):
    summary = simulate(tmp_path / "flight", "--days", "5", "--write-plans")
    simulate(tmp_path / "paper", "--days", "5", "--policy", "paper")
    last_day = [
        [
            row
            for row in read_rows(tmp_path / name / "observations.csv")
            if row["survey"] and row["start_utc"] > "2025-05-05"
        ]
        for name in ("flight", "paper")
    ]
    # On 2025-05-05 the mission's median at PA 0° was 88° (NASA/IPAC IRSA).
    flight_deg, paper_deg = (from_sun_deg(rows)[0] for rows in last_day)
    assert abs(flight_deg - 88) < 4 < paper_deg - 88
    assert summary["policy"] == "flight"
    assert sps.verify(tmp_path / "flight" / "plans", config=tmp_path / "flight" / "config.toml").ok
    flight, paper = (load_config(tmp_path / name / "config.toml") for name in ("flight", "paper"))
    assert (flight.mission, flight.orbit) == (paper.mission, paper.orbit)
    assert paper.paper == FLOWN.paper != flight.paper


@needs_flight
def test_the_flown_day_is_as_that_test_says():
    rows = read_rows(FLIGHT / "all_sky_exposures.csv")
    day = [row for row in rows if "2025-05-05" < row["start_utc"] < "2025-05-07"]
    assert from_sun_deg(day)[0] == pytest.approx(88, abs=0.5)


def test_about_six_weeks_a_year_are_bad_and_the_seed_alone_says_which():
    mission, days_s = like_flight(FLOWN).mission, 8e8 + 86400.0 * np.arange(36_500)
    rates = glitch_rates(days_s, 0, mission)
    assert sorted(set(rates.round(6))) == [0.03, 0.115]
    assert (rates > 0.1).sum() / 7 / 100 == pytest.approx(6.2, abs=0.8)
    assert np.array_equal(glitch_rates(days_s[::-3], 0, mission), rates[::-3])
    assert not np.array_equal(glitch_rates(days_s, 1, mission), rates)
    assert set(glitch_rates(days_s, 0, FLOWN.mission)) == {0.02}


def test_a_config_keeps_the_losses_that_it_sets_itself():
    mission = like_flight(override(FLOWN, "mission.glitch_rate", 0.2)).mission
    assert (mission.glitch_rate, mission.bad_week_share) == (0.2, 0.12)


def test_a_list_far_from_the_poles_is_told_how_to_add_a_field(tmp_path, capsys):
    (tmp_path / "cosmos.csv").write_text("ra,dec\n150.12,2.21\n")
    with pytest.warns(InputWarning, match=r"counts as deep_south.*\[\[deep.fields\]\]"):
        assert run(["config", "--deep-targets", str(tmp_path / "cosmos.csv")]) == 0
    shown = capsys.readouterr().out.partition("# [[deep.fields]]")[2].replace("# ", "")
    assert parse_config("[[deep.fields]]" + shown).deep.fields[0].name == "cosmos"
