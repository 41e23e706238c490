"""The planner's geometry against scipy, and its windows against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from planned import CONFIG, job_at
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.model.calendar import survey_year_end_s
from sps_common.model.targets import deep_quats, target_list
from sps_common.pointing import geometry
from sps_constraints.core import zone_chunk
from sps_ephemeris.core import ephemeris_chunk, sky_at
from sps_ephemeris.nominal import nominal_orbit

ORBIT = nominal_orbit(CONFIG)
TARGETS = target_list(CONFIG)


def degrees_from(vectors, direction):
    direction = icrf_to_ecliptic(direction / np.linalg.norm(direction))
    return np.degrees(np.arccos((vectors @ direction).clip(-1, 1)))


def legal_at(attitudes, time_s):
    """The planned limits, and the largest panel angle of a visit, for each attitude."""
    sky, tilt, side = sky_at(ORBIT, np.array([time_s])), np.radians(8), np.radians(2)
    x, y, z = np.moveaxis(attitudes, -1, 0)
    shield, sun = np.cos(tilt) * z - np.sin(tilt) * x, sky.sun_km[0]
    toward_sun = [np.cos(np.radians(degrees_from(axis, sun))) for axis in (y, x)]
    return (
        (degrees_from(shield, sun) > 93.5)
        & (degrees_from(shield, sky.position_km[0]) < 45)
        & (np.abs(np.degrees(np.arctan2(*toward_sun))) < 28)
        & (degrees_from(np.cos(side) * z + np.sin(side) * y, sky.moon_km[0]) > 32)
        & (degrees_from(z, sky.velocity_km_s[0]) >= 72)
        & (degrees_from(np.sin(tilt) * z + np.cos(tilt) * x, sun) < 50)
    )


@pytest.mark.parametrize("day", ["2025-06-21", "2025-10-29", "2025-12-21"])
def test_windows_hold_every_legal_exposure_and_little_else(day):
    job = job_at(f"{day}T00:00:00Z", 1)
    ephemeris = ephemeris_chunk(ORBIT, job, 0)
    zone = zone_chunk(job, ephemeris)
    sun = geometry.middle_sun(geometry.sky_table(ephemeris.sky))
    quats = np.concatenate([TARGETS.all_sky_quats, deep_quats(CONFIG, sun)])
    this_year = np.isin(TARGETS.group_survey[TARGETS.target_group], (1, 2))
    this_year[TARGETS.deep_in_use(sun)] = True
    attitudes = Rotation.from_quat(quats[this_year]).as_matrix()

    assert (np.diff(zone.open_s) >= 0).all()
    for start_s in np.random.default_rng(1).uniform(job.start_s, job.end_s - 117, 8):
        end_s = start_s + 116.9
        legal = legal_at(attitudes, start_s) & legal_at(attitudes, end_s)
        expected = set(TARGETS.target_group[this_year][legal])
        offered = set(zone.group[(zone.open_s <= start_s) & (zone.close_s >= end_s)])
        assert expected <= offered
        assert len(offered) < 1.5 * len(expected) + 25


def test_the_target_list_changes_when_the_survey_year_does():
    change_s = survey_year_end_s(CONFIG.mission, 0)
    job = job_at(change_s - 20_000, 0.5)
    zone = zone_chunk(job, ephemeris_chunk(ORBIT, job, 0))
    survey = TARGETS.group_survey[zone.group]
    assert set(survey) == {0, 1, 2, 3, 4}
    assert zone.close_s[np.isin(survey, (1, 2))].max() <= change_s <= zone.open_s[survey > 2].min()


def test_interpolated_directions_are_good_to_a_thousandth_of_a_degree():
    job = job_at("2025-08-15T00:00:00Z", 0.2)
    table = geometry.sky_table(ephemeris_chunk(ORBIT, job, 0).sky)
    times_s = np.random.default_rng(2).uniform(job.start_s, job.end_s, 200)
    sky = sky_at(ORBIT, times_s)
    for column, exact in [
        (geometry.ZENITH, sky.position_km),
        (geometry.RAM, sky.velocity_km_s),
        (geometry.SUN, sky.sun_km),
        (geometry.MOON, sky.moon_km),
    ]:
        for time_s, vector in zip(times_s, exact, strict=True):
            assert degrees_from(np.array(geometry.direction(table, column, time_s)), vector) < 1e-3


@settings(derandomize=True, deadline=None, max_examples=60)
@given(seed=st.integers(0, 2**32 - 1), share=st.floats(0, 1))
def test_turns_and_axes_agree_with_scipy(seed, share):
    ends = Rotation.random(2, random_state=seed)
    first, second = (tuple(quat) for quat in ends.as_quat())
    expected_deg = np.degrees((ends[0].inv() * ends[1]).magnitude())
    assert geometry.turn_angle_deg(first, second) == pytest.approx(expected_deg, abs=1e-6)

    between = geometry.part_way(first, second, share)
    assert Rotation.from_quat(between).approx_equal(Slerp([0, 1], ends)(share), atol=1e-7)

    body = geometry.body_of(first, geometry.tilt_of(CONFIG))
    assert np.allclose(np.transpose(body[:3]), ends[0].as_matrix())
    rebuilt = Rotation.from_quat(geometry.quat_from_axes(body.x_los, body.z_los))
    assert rebuilt.approx_equal(ends[0], atol=1e-7)
