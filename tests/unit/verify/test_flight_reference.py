"""The verifier and the attitude conventions against what SPHEREx flew."""

from functools import partial

import numpy as np
import pytest

from flight import FLIGHT, needs_flight
from handmade import Script, read_rows, write_rows
from sps_app.inputs import read_orbit
from sps_common.arrays import unit
from sps_common.astro.attitude import icrf_quats, turn_deg
from sps_common.astro.timescale import format_time
from sps_common.files.config_file import override
from sps_common.files.observations import read_observations
from sps_common.files.plan_file import read_plan, write_plan
from sps_common.files.time_text import parse_time
from sps_common.model.config import Config
from sps_ephemeris.core import sky_at
from sps_verify import verify_files
from sps_verify.row_sky import RowSky

pytestmark = needs_flight

CONFIG = Config()
EXPOSURES, SAMPLE = FLIGHT / "all_sky_exposures.csv", FLIGHT / "plan_sample.csv"


def flown_sky(name="tles.txt"):
    return partial(sky_at, read_orbit(FLIGHT / name, CONFIG))


def test_flown_exposures_give_the_reference_extremes():
    verdict = verify_files([EXPOSURES], CONFIG, flown_sky())
    assert verdict.ok
    assert verdict.exposures == 1214
    expected = {
        "sun": 93.59,
        "zenith": 44.28,
        "ram": 73.12,
        "twist": 27.84,
        "moon_reference": 32.10,
    }
    assert {name: verdict.margins[name].angle_deg for name in expected} == pytest.approx(
        expected, abs=0.01
    )


def test_flown_exposures_pass_against_the_kernel_too():
    assert verify_files([EXPOSURES], CONFIG, flown_sky("spherex.bsp")).ok


def test_five_minutes_late_the_zenith_angle_reaches_60_degrees(tmp_path):
    rows = read_rows(EXPOSURES)
    for row in rows:
        row["start_utc"] = format_time(parse_time(row["start_utc"]) + 300)
    verdict = verify_files([write_rows(tmp_path / "late.csv", rows)], CONFIG, flown_sky())
    assert not verdict.within_requirements
    assert verdict.margins["zenith"].angle_deg == pytest.approx(60.4, abs=0.05)


def test_the_missions_quaternions_follow_from_its_angles():
    plan = read_plan(SAMPLE)
    assert len(plan) == 7
    assert turn_deg(icrf_quats(plan.quats), plan.icrf_quats).max() < 0.005


def test_the_missions_sun_and_moon_are_ours_seen_from_its_position():
    plan = read_plan(SAMPLE)
    ours, theirs = sky_at(read_orbit(None, CONFIG), plan.times_s), plan.vectors
    for body in ("sun_km", "moon_km"):
        seen = getattr(ours, body) + ours.position_km - theirs.position_km
        off_rad = np.linalg.norm(unit(seen) - unit(getattr(theirs, body)), axis=1)
        assert np.degrees(off_rad).max() < 0.001


def test_the_missions_own_plan_is_checked_against_its_rows():
    verdict = verify_files([SAMPLE], CONFIG)
    # It predates launch: exposures were shorter, and the excerpt stops in mid-visit. Its first
    # exposure is a contingency, and counts for the limits though not for coverage.
    assert verdict.violation_counts == {"exposure_length": 2, "twist": 1, "ram": 1, "row_order": 1}
    assert any("timing.exposure_s = 113.925" in note for note in verdict.notes)
    as_then = verify_files([SAMPLE], override(CONFIG, "timing.exposure_s", 113.925))
    assert [one.check for one in as_then.violations if one.level == "requirement"] == ["row_order"]


def test_the_orbit_between_the_missions_rows_follows_its_positions():
    plan = read_plan(SAMPLE)
    middle_s = plan.times_s[3:5].mean()  # its velocities include the Earth's about the barycentre
    rebuilt = RowSky(plan)(np.array([middle_s])).velocity_km_s[0]
    chord = plan.vectors.position_km[4] - plan.vectors.position_km[3]
    assert np.degrees(np.linalg.norm(unit(rebuilt) - unit(chord))) < 0.005


def test_the_missions_plan_gives_exposures_with_derived_surveys():
    observations = read_observations(SAMPLE, CONFIG)
    assert observations.obs_id.tolist() == ["2025W52_1A_0002_1", "2025W52_1A_0002_2"]
    assert observations.survey.tolist() == [2, 2]
    assert observations.target.tolist() == [-1, -1]


def test_our_plans_have_the_missions_header(tmp_path):
    write_plan(tmp_path / "plan.csv", Script().hold(30).steps, flown_sky(), CONFIG)
    assert list(read_rows(tmp_path / "plan.csv")[0]) == list(read_rows(SAMPLE)[0])
