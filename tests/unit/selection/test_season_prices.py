"""The seam, and the southern columns' seasons."""

import numpy as np
import pytest

from planned import job_at, plan
from sps_common.astro.attitude import axes_from_quats, icrf_to_ecliptic
from sps_common.model.jobs import CoverageSnapshot
from sps_common.model.programs import DEEP_SOUTH, programs_of
from sps_common.model.targets import deep_quats, target_list
from sps_common.model.versions import FLOWN
from sps_ephemeris.nominal import nominal_orbit
from sps_ephemeris.season_forecast import season_forecast
from sps_selection.policies.deep_goals import DeepGoals, _most_a_day

SUN_AT_START_DEG = 40.5  # J2000, on 1 May 2025


def season_at(start):
    job = job_at(start, 1, FLOWN)
    return job, season_forecast(nominal_orbit(FLOWN), job)


def past_seam_deg(steps, survey):
    lon_deg = np.array(
        [
            e.attitude.lon_deg
            for s in steps
            if s.survey == survey
            for e in s.exposures
            if e.target < 1e6
        ]
    )
    seam_deg = SUN_AT_START_DEG + (-90 + 0 if survey % 2 else 90 + 19)
    return (lon_deg - seam_deg + 180) % 360 - 180


@pytest.mark.parametrize("survey", [1, 2])
def test_a_year_begins_on_one_side_of_the_seam(survey):
    past_deg = past_seam_deg(plan(job_at("2025-05-01T00:00:00Z", 1, FLOWN)), survey)
    assert len(past_deg) > 20
    assert past_deg.min() > -0.5


def test_a_finished_year_repeats_the_groups_just_past_the_seam():
    counts = np.ones(target_list(FLOWN).size, np.int32)
    steps = plan(job_at("2026-05-08T00:00:00Z", 1, FLOWN), CoverageSnapshot(counts))
    low = [one for one in steps if abs(one.attitude.lat_deg) < 35]
    past_deg = np.concatenate([past_seam_deg(low, survey) for survey in (1, 2)])
    assert np.mean((past_deg > -0.5) & (past_deg < 10)) > 0.8


def test_a_column_is_forecast_to_be_barred_when_its_own_attitudes_are():
    _, season = season_at("2025-05-01T00:00:00Z")
    sun, normal = (icrf_to_ecliptic(one[::10]) for one in (season.sun, season.orbit_normal))
    most = _most_a_day(FLOWN, programs_of(FLOWN)[DEEP_SOUTH].tile, sun, normal)
    shield = [-np.sin(np.radians(8)), 0, np.cos(np.radians(8))]
    for toward, pole, its_most in zip(sun, normal, most, strict=True):
        shields = axes_from_quats(deep_quats(FLOWN, toward)[-99 + 16 :: 33]) @ shield
        off_plane_deg = np.degrees(np.arcsin(np.abs(shields @ pole)))
        is_open = (shields @ toward < np.cos(np.radians(93.5))) & (off_plane_deg < 45)
        too_brief = np.abs(off_plane_deg - 44.75) < 0.25
        assert ((is_open == (its_most > 0)) | too_brief).all()


def test_only_the_column_that_stays_open_expects_anything_late_in_the_year():
    job, season = season_at("2025-05-01T00:00:00Z")
    goals = DeepGoals(FLOWN, season)
    to_come = goals.to_come(job.start_s)
    north, south = to_come[:-99].reshape(-1, 33)[:, 2:30], to_come[-99::33]
    assert not north.any()
    assert np.ptp(south) < 0.1 * south.min()
    late = goals.to_come(job.start_s + 340 * 86400)[-99::33]
    assert (late > 0).tolist() == [True, False, False]
