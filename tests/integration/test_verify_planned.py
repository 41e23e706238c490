"""The verifier on a day that the planner made, against brute force and deliberate damage."""

import json
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from handmade import START_S, read_rows, write_rows
from sps_app.pipeline import plan_steps
from sps_cli.main import run
from sps_common.arrays import unit
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.observations import from_steps, read_observations, write_observations
from sps_common.files.plan_file import read_plan, write_plan
from sps_common.files.time_text import parse_time
from sps_common.model.config import Config
from sps_common.model.jobs import CoverageSnapshot, PlanJob
from sps_common.model.targets import target_list
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit
from sps_verify import verify_files
from sps_verify.row_sky import RowSky

CONFIG = Config()
ORBIT = nominal_orbit(CONFIG)
SKY = partial(sky_at, ORBIT)


@pytest.fixture(scope="module")
def steps():
    # The paper's policy exposes in the SAA, which gives the verifier flags to check.
    job = PlanJob(
        plan_id="2025W33_2A", start_s=START_S, end_s=START_S + 86400, config=CONFIG, policy="paper"
    )
    return list(plan_steps(ORBIT, job, CoverageSnapshot(np.zeros(target_list(CONFIG).size, int))))


@pytest.fixture(scope="module")
def plan(steps, tmp_path_factory):
    path = tmp_path_factory.mktemp("day") / "plan.csv"
    write_plan(path, steps, SKY, CONFIG)
    write_observations(path.with_name("observations.csv"), from_steps(steps))
    return path


def ahead_by(seconds):
    return lambda times_s: SKY(times_s + seconds)


def angles_between(first, second):
    return np.degrees(np.arccos((unit(first) * unit(second)).sum(axis=1).clip(-1, 1)))


def test_the_planners_day_passes_and_agrees_on_the_recorder(steps, plan):
    verdict = verify_files([plan], CONFIG, SKY)
    assert verdict.violations == ()
    assert len(verdict.margins) == 7
    assert verdict.contacts == sum(step.kind == "contact" for step in steps) > 0
    assert verdict.recorder_peak_gbit == pytest.approx(max(s.recorder_gbit for s in steps), abs=0.3)


def test_margins_match_scipy_sampled_four_times_a_second(plan):
    rows = read_plan(plan)
    row_times_s, kept = np.unique(rows.times_s, return_index=True)
    times_s = np.arange(row_times_s[0], row_times_s[-1], 0.25)
    attitude = Slerp(row_times_s, Rotation.from_quat(rows.icrf_quats[kept]))(times_s)
    sky, tilt = SKY(times_s), np.radians(8)
    panel_deg = angles_between(attitude.apply([np.cos(tilt), 0, np.sin(tilt)]), sky.sun_km)
    window = 5880 * 4
    total = np.cumsum(panel_deg)
    shield = attitude.apply([-np.sin(tilt), 0, np.cos(tilt)])
    margins = verify_files([plan], CONFIG, SKY).margins
    assert margins["power"].angle_deg == pytest.approx(
        (total[window:] - total[:-window]).max() / window, abs=0.002
    )
    # Brute force misses the rows themselves, by up to 0.125 s of a slew or of the orbit's turn.
    for name, least_deg in {
        "moon": angles_between(attitude.apply([0, 0, 1]), sky.moon_km).min() - 13,
        "sun": angles_between(shield, sky.sun_km).min() - 91.5,
        "zenith": 47 - angles_between(shield, sky.position_km).max(),
    }.items():
        assert -0.001 < least_deg - margins[name].requirement_margin_deg < 0.02


def test_a_plans_own_rows_give_the_margins_of_its_orbit(plan):
    own, exact = verify_files([plan], CONFIG), verify_files([plan], CONFIG, SKY)
    assert own.ok
    assert "own rows" in own.orbit
    for name, margin in exact.margins.items():
        assert own.margins[name].margin_deg == pytest.approx(margin.margin_deg, abs=0.001)


def test_rows_a_quarter_hour_apart_still_give_the_orbit(plan, tmp_path):
    rows = read_rows(plan)
    sparse = list({int(parse_time(row["time"]) // 900): row for row in rows}.values())
    thinned = read_plan(write_rows(tmp_path / "sparse.csv", sparse))
    times_s = np.arange(thinned.times_s[0], thinned.times_s[-1], 47.0)
    rebuilt, exact = RowSky(thinned)(times_s), SKY(times_s)
    for vector in ("position_km", "velocity_km_s", "sun_km", "moon_km"):
        assert angles_between(getattr(rebuilt, vector), getattr(exact, vector)).max() < 0.005


def test_moving_only_the_times_cannot_fool_a_check_against_the_rows(plan, tmp_path):
    rows = read_rows(plan)
    for row in rows:
        row["time"] = format_time(parse_time(row["time"]) + 300)
    verdict = verify_files([write_rows(tmp_path / "plan.csv", rows)], CONFIG)
    assert "vectors" in verdict.violation_counts


def test_a_position_off_the_orbit_is_caught(plan, tmp_path):
    rows = read_rows(plan)
    rows[100] |= {name: rows[104][name] for name in ("ZenithX", "ZenithY", "ZenithZ")}
    verdict = verify_files([write_rows(tmp_path / "plan.csv", rows)], CONFIG)
    assert 102 in [one.line for one in verdict.violations if "off the last row" in one.message]
    rows[100] |= {"ZenithX": "0", "ZenithY": "0", "ZenithZ": "1"}
    with pytest.raises(InputError, match="line 102: the Zenith vector has length 1"):
        verify_files([write_rows(tmp_path / "plan.csv", rows)], CONFIG)


@pytest.mark.parametrize(("old", "new"), [("saa", "all_sky"), ("all_sky", "saa")])
def test_a_wrong_saa_flag_is_caught(plan, tmp_path, old, new):
    rows = read_rows(plan)
    matching = [row["ObsID"] for row in rows if row["SciFlag"] == old]
    for row in rows:
        if row["ObsID"] == matching[3]:
            row["SciFlag"] = new
    verdict = verify_files([write_rows(tmp_path / "plan.csv", rows)], CONFIG, SKY)
    assert verdict.violation_counts == {"saa": 1}


def test_saa_statuses_in_a_list_are_checked_too(steps, plan, tmp_path):
    listed = plan.with_name("observations.csv")
    assert verify_files([listed], CONFIG, SKY).ok
    (tmp_path / "list.csv").write_text(listed.read_text().replace(",saa", ",good"))
    flagged = sum(exposure.saa for step in steps for exposure in step.exposures)
    found = verify_files([tmp_path / "list.csv"], CONFIG, SKY).violation_counts
    assert 0.9 * flagged <= found["saa"] <= flagged


def test_a_missing_track_row_is_caught(plan, tmp_path):
    rows = read_rows(plan)
    first = next(index for index, row in enumerate(rows) if row["EngFlag"] == "track")
    del rows[first + 1 : first + 4]
    verdict = verify_files([write_rows(tmp_path / "plan.csv", rows)], CONFIG, SKY)
    assert verdict.violation_counts["track_spacing"] == 1


def test_a_jump_while_tracking_is_caught(plan, tmp_path):
    rows = read_rows(plan)
    row = [row for row in rows if row["EngFlag"] == "track"][3]
    row["PositionAngle"] = str(float(row["PositionAngle"]) + 40)
    verdict = verify_files([write_rows(tmp_path / "plan.csv", rows)], CONFIG, SKY)
    assert verdict.violation_counts["continuity"] == 2


def test_contacts_that_miss_their_station_drain_nothing(plan):
    moved = [
        {"name": station.name, "lat_deg": station.lat_deg - 1, "lon_deg": station.lon_deg}
        for station in CONFIG.downlink.stations
    ]
    verdict = verify_files([plan], override(CONFIG, "downlink.stations", moved), SKY)
    assert verdict.violation_counts == {"antenna": verdict.contacts}
    assert verdict.recorder_peak_gbit == pytest.approx(verdict.exposures * 0.221)


def test_the_timing_room_is_where_a_shifted_orbit_first_breaks_a_limit(plan):
    timing = verify_files([plan], CONFIG, SKY, timing_error=True).timing
    for level, measure in (("planned", "margin_deg"), ("requirement", "requirement_margin_deg")):
        for side, sign in (("early", -1), ("late", 1)):
            room = timing[level][side]
            inside, outside = (
                verify_files([plan], CONFIG, ahead_by(sign * (room.seconds + more_s))).margins
                for more_s in (-0.01, 0.11)
            )
            assert min(getattr(margin, measure) for margin in inside.values()) >= 0
            assert getattr(outside[room.limit], measure) < 0


def test_a_plan_and_its_list_hold_the_same_exposures(steps, plan):
    made = from_steps(steps)
    assert set(made.kind) == {0, 1, 2}
    for path in (plan, plan.with_name("observations.csv")):
        read = read_observations(path, CONFIG)
        for column in (
            "obs_id",
            "kind",
            "survey",
            "target",
            "status",
            "lon_deg",
            "lat_deg",
            "pa_deg",
        ):
            np.testing.assert_array_equal(getattr(read, column), getattr(made, column))
        np.testing.assert_allclose(read.start_s, made.start_s, rtol=0, atol=1e-6)


def test_the_command_passes_a_folder_and_says_what_it_checked_against(plan, capsys):
    assert run(["verify", str(plan.parent)]) == 0
    assert "own rows" in capsys.readouterr().out
    assert run(["verify", str(plan.with_name("observations.csv")), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["orbit"] == "the nominal orbit"


@pytest.mark.parametrize(
    ("phase_deg", "lenient_status", "words"), [(0.3, 0, "NOT AS PLANNED"), (5, 1, "FAILED")]
)
def test_the_command_tells_a_spent_margin_from_a_broken_requirement(
    plan, tmp_path, capsys, phase_deg, lenient_status, words
):
    (tmp_path / "newer.toml").write_text(f"[orbit]\nphase_deg = {phase_deg}\n")
    listed = plan.with_name("observations.csv")
    command = ["verify", str(listed), "--config", str(tmp_path / "newer.toml")]
    assert run(command) == 1
    assert words in capsys.readouterr().out
    assert run([*command, "--requirements-only"]) == lenient_status
