"""Attitudes, time, steps and targets against scipy, astropy and the mission's definitions."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from astropy.time import Time
from scipy.spatial.transform import Rotation

from handmade import START_S, Script
from sps_common.astro import attitude, timescale
from sps_common.files.config_file import override
from sps_common.files.time_text import parse_time
from sps_common.model import calendar
from sps_common.model.config import Config
from sps_common.model.steps import end_state, knots
from sps_common.model.targets import deep_quats, small_step_deg, target_list

CONFIG = Config()
ANGLES = np.vstack(
    [
        np.random.default_rng(1).uniform([0, -90, 0], [360, 90, 360], (200, 3)),
        [(0, 90, 0), (30, 90, 50), (200, -90, 10), (0, 0, 180), (10, 90.05, 0)],
    ]
)
QUATS = attitude.quats_from_angles(*ANGLES.T)


def boresights(quats):
    return Rotation.from_quat(quats).apply([0, 0, 1])


def test_the_axes_are_as_the_mission_defines_them():
    lon, lat, pa = np.radians(ANGLES.T)[..., None]
    z = np.hstack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.hstack([-np.sin(lon), np.cos(lon), 0 * lon])
    x = np.cos(pa) * east + np.sin(pa) * np.cross(z, east)
    defined = np.stack([x, np.cross(z, x), z], axis=-1)
    np.testing.assert_allclose(Rotation.from_quat(QUATS).as_matrix(), defined, atol=1e-12)
    np.testing.assert_allclose(attitude.axes_from_quats(QUATS), defined, atol=1e-12)


def test_composition_and_turn_angles_agree_with_scipy():
    first, second = Rotation.from_quat(QUATS), Rotation.from_quat(QUATS[::-1])
    composed = Rotation.from_quat(attitude.compose(QUATS, QUATS[::-1]))
    assert (composed.inv() * first * second).magnitude().max() < 1e-12
    np.testing.assert_allclose(
        attitude.turn_deg(QUATS, -QUATS[::-1]),
        np.degrees((first.inv() * second).magnitude()),
        atol=1e-9,
    )


def test_angles_come_back_from_quaternions_even_at_the_poles():
    angles = attitude.angles_from_quats(-QUATS)
    np.testing.assert_allclose(angles[:200], ANGLES[:200], atol=1e-7)
    assert attitude.turn_deg(attitude.quats_from_angles(*angles.T), QUATS).max() < 2e-7
    assert angles[-1] == pytest.approx([190, 89.95, 180])


def test_facing_a_direction_agrees_with_scipys_alignment():
    for boresight, toward in zip(boresights(QUATS[:20]), boresights(QUATS[20:40]), strict=True):
        aligned, _ = Rotation.align_vectors([boresight, toward], np.eye(3)[[2, 0]], [np.inf, 1])
        assert attitude.turn_deg(attitude.quats_facing(boresight, toward), aligned.as_quat()) < 1e-6


def test_the_ecliptic_is_astropys_to_a_tenth_of_an_arcsecond():
    lon, lat, _ = ANGLES[:200].T * u.deg
    icrs = SkyCoord(lon, lat, frame=BarycentricMeanEcliptic).icrs.cartesian.xyz.value.T
    ecliptic = boresights(QUATS[:200])
    np.testing.assert_allclose(boresights(attitude.icrf_quats(QUATS[:200])), icrs, atol=5e-7)
    np.testing.assert_allclose(attitude.ecliptic_to_icrf(ecliptic), icrs, atol=5e-7)
    np.testing.assert_allclose(attitude.icrf_to_ecliptic(icrs), ecliptic, atol=5e-7)


def test_utc_labels_give_astropys_instants_on_both_sides_of_a_leap_second():
    labels = ["1972-01-01T00:00:00", "2016-12-31T23:59:59.5", "2017-01-01", "2025-08-15T01:02:03.4"]
    times_s = timescale.from_utc(labels)
    since_j2000 = Time(labels) - Time("2000-01-01T12:00:00", scale="tt")
    np.testing.assert_allclose(times_s, since_j2000.sec, rtol=0, atol=1e-6)
    assert np.abs((timescale.to_astropy(times_s) - Time(labels)).sec).max() < 1e-6


def test_the_second_pair_of_surveys_starts_after_380_and_a_half_days():
    turn_s = parse_time("2026-05-16T12:00:00Z")
    assert calendar.survey_year_end_s(CONFIG.mission, 0) == turn_s
    assert calendar.survey_year(CONFIG.mission, [0, turn_s - 1, turn_s]).tolist() == [0, 0, 1]


def test_a_steps_knots_run_from_its_start_to_its_end():
    visit, safe = Script().visit((0, 10, 0), 2).slew((0, 0, 0), hold_s=100).steps
    times_s = [knot.time_s - START_S for knot in knots(visit)]
    assert times_s == pytest.approx([0, 33.5, 53.5, 170.4, 182.43, 299.33])
    assert knots(safe)[0] == knots(visit)[-1]
    assert (knots(safe)[-1].time_s, knots(safe)[-1].attitude) == (safe.end_s, safe.attitude)


def test_an_end_state_spans_the_power_window_even_after_a_short_plan():
    script = Script()
    for index in range(30):
        script.slew((0, index % 2 * 10, 0), hold_s=400)
    whole = end_state(script.steps, None, CONFIG)
    assert whole.history[0].time_s <= script.now_s - 5880 < whole.history[1].time_s
    before = end_state(script.steps[:-2], None, CONFIG)
    assert end_state(script.steps[-2:], before, CONFIG) == whole


def test_each_survey_has_about_71000_targets_in_groups_of_17_small_steps():
    targets = target_list(CONFIG)
    first, second, third, _ = (
        targets.all_sky_quats[targets.survey_targets(n)] for n in (1, 2, 3, 4)
    )
    rings = slice(17 * targets.ring_groups)
    assert len(first[rings]) == pytest.approx(4182 * 17, rel=0.002)
    assert len(first) - len(first[rings]) == 16 * 17
    groups = first.reshape(-1, 17, 4)
    np.testing.assert_allclose(attitude.turn_deg(groups[:, :-1], groups[:, 1:]), 11.8 / 60)
    np.testing.assert_allclose(boresights(second), boresights(first), atol=1e-12)
    np.testing.assert_allclose(attitude.turn_deg(first[rings], second[rings]), 180)
    np.testing.assert_allclose(attitude.turn_deg(first, third), 5.9 / 60)


@pytest.mark.parametrize("sun_lon_deg", [0, 100, 250])
def test_deep_tiles_are_centred_on_their_fields_and_face_the_sun(sun_lon_deg):
    sun = boresights(attitude.quats_from_angles(sun_lon_deg, 0, 0))
    tiles = deep_quats(CONFIG, sun).reshape(2, 3, 33, 4)
    centres = boresights(attitude.quats_from_angles([0, 44.8], [90, -82], 0))
    np.testing.assert_allclose(boresights(tiles[:, 1, 16]), centres, atol=1e-12)
    np.testing.assert_allclose(attitude.turn_deg(tiles[:, :-1], tiles[:, 1:]), 3.71)
    np.testing.assert_allclose(attitude.turn_deg(tiles[:, :, :-1], tiles[:, :, 1:]), 11.8 / 60)
    x, y, _ = Rotation.from_quat(tiles.reshape(-1, 4)).inv().apply(sun).T
    assert np.degrees(np.abs(np.arctan2(y, x))).max() < 1


def test_a_users_deep_list_breaks_into_groups_where_a_step_is_not_small():
    step_deg = small_step_deg(CONFIG.focal_plane)
    lats = 80 + np.cumsum([0, 0.99, 0.99, 1.01, 0.99]) * step_deg
    config = override(CONFIG, "deep.targets", [["deep_north", 0, lat, 0] for lat in lats.tolist()])
    own, standard = target_list(config), target_list(CONFIG)
    assert np.diff(own.group_first)[own.group_survey == 0].tolist() == [3, 2]
    assert own.deep_digest != standard.deep_digest
    assert own.all_sky_digest == standard.all_sky_digest
