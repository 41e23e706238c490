"""The assessment against areas worked out on paper, and against astropy's own sky frames."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ideal_mission import CONFIG, deep_tiles, exposures, whole_survey
from sps_analysis.assess import assess, assess_with_maps
from sps_analysis.assess.all_sky import pair_coverage
from sps_analysis.assess.deep import deep_map, deep_metric
from sps_analysis.assess.footprints import hit_counts, seen_by
from sps_common.astro.attitude import axes_from_quats, quats_from_angles
from sps_common.files.observations import GLITCH, SAA_STATUS, concatenate
from sps_common.model.config import Config, FocalPlane, Requirements
from sps_common.model.programs import DEEP_NORTH, DEEP_SOUTH

PLANE = CONFIG.focal_plane
STEP_DEG = 11.8 / 60
GROUP_DEG = (np.arange(17) - 8) * STEP_DEG
# One channel of each field: a strip between two parallels of the wide axis.
_EDGES = np.radians(np.add.outer([-3.71, 0, 3.71], [-1.75, 1.75]))
CHANNEL_PERCENT = 100 * np.diff(np.sin(_EDGES))[:, 0] * np.radians(STEP_DEG) / (4 * np.pi)


def axes_of(observations):
    return axes_from_quats(observations.quats)


def channels_by_astropy(points, lon_deg, lat_deg, pa_deg, plane):
    """Hits (n, 3, channels), from a frame whose latitude runs along the wide axis."""
    frame = SkyCoord(lon_deg * u.deg, lat_deg * u.deg).skyoffset_frame((90 - pa_deg) * u.deg)
    seen = points.transform_to(frame)
    wide_deg, spectral_deg = seen.lat.deg, -seen.lon.deg
    from_centre = wide_deg[:, None] - plane.field_spacing_deg * np.array([-1, 0, 1])
    across = from_centre / (plane.field_width_deg / 2)
    arcmin = 60 * spectral_deg[:, None] - plane.curvature_arcmin * (across**2 - 1 / 3)
    middles = (np.arange(plane.channels) - (plane.channels - 1) / 2) * plane.channel_arcmin
    in_channel = np.abs(arcmin[..., None] - middles) < plane.channel_arcmin / 2
    return in_channel & (np.abs(across) < 1)[..., None]


WIDEST = FocalPlane(
    field_spacing_deg=10, field_width_deg=10, channels=31, channel_arcmin=60, curvature_arcmin=60
)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(0, 360), st.floats(-90, 90), st.floats(0, 360), st.just(PLANE))
@example(0, 0, 0, PLANE)
@example(359.9, -40, 180, PLANE)
@example(123, 90, 0, PLANE)
@example(10, -86.3, 90, PLANE)
@example(0.1, 87.6, 0, PLANE)
@example(350, 70, 30, WIDEST)
def test_every_point_falls_in_the_channel_that_astropy_finds(lon_deg, lat_deg, pa_deg, plane):
    random, reach_deg = np.random.default_rng(1), 2.5 * plane.field_spacing_deg
    points = SkyCoord(lon_deg * u.deg, lat_deg * u.deg).directional_offset_by(
        random.uniform(0, 360, 8000) * u.deg, reach_deg * np.sqrt(random.random(8000)) * u.deg
    )
    expected = channels_by_astropy(points, lon_deg, lat_deg, pa_deg, plane)
    vectors = points.cartesian.xyz.value.T
    axes = axes_from_quats(quats_from_angles([lon_deg], lat_deg, pa_deg))
    assert expected.sum() > 800
    assert np.array_equal(next(hit_counts(vectors, [axes], plane)), expected)
    pairs = np.uint64(3) << np.arange(0, 2 * plane.channels, 2, dtype=np.uint64)
    assert np.array_equal(seen_by(vectors, axes, plane).masks[..., None] & pairs > 0, expected)


@pytest.mark.parametrize(
    "attitude",
    [(100, 20, 0), (0, 0, 180), (40, 90, 0), (200, -86.5, 77)],
    ids=["anywhere", "across longitude 0", "on a pole", "a side field over a pole"],
)
def test_one_exposure_covers_its_area(attitude):
    survey = assess(exposures(*attitude), CONFIG).surveys[0]
    assert survey.completeness_percent == pytest.approx(CHANNEL_PERCENT.mean(), rel=0.05)
    miss = abs(survey.completeness_percent - CHANNEL_PERCENT.mean())
    assert miss < 2 * survey.sampling_error_percent
    assert survey.band_percent == pytest.approx(np.tile(CHANNEL_PERCENT, 2), rel=0.1)


def test_a_complete_group_covers_17_times_as_much_and_a_repeat_adds_nothing():
    group = exposures(0, 30 + GROUP_DEG)
    found, maps = assess_with_maps(concatenate([group, exposures(0, 30, day=1)]), CONFIG)
    survey = found.surveys[0]
    assert survey.completeness_percent == pytest.approx(17 * CHANNEL_PERCENT.mean(), rel=0.02)
    _, percent = maps.progress[1]
    assert percent[:17] == pytest.approx(np.arange(1, 18) * CHANNEL_PERCENT.mean(), rel=0.06)
    assert percent[17] == percent[16] == pytest.approx(survey.completeness_percent)
    assert np.nanmax(maps.last_gain_s[1]) == group.start_s[-1]


@pytest.mark.parametrize(("shift_deg", "share"), [(0, 0.5), (STEP_DEG / 2, 1)])
def test_half_channels_need_the_half_step_shift(shift_deg, share):
    """Within a long column one survey sees each point in one half of each channel."""
    lat_deg = np.arange(-200, 200) * STEP_DEG
    both = concatenate([exposures(50, lat_deg), exposures(50, lat_deg + shift_deg, survey=3)])
    found = assess(both, CONFIG)
    expected = share * found.surveys[0].completeness_percent
    assert found.half_channel[0].completeness_percent == pytest.approx(expected, rel=0.005)
    assert found.half_channel[1].completeness_percent == 0


def test_the_stated_error_is_the_scatter_between_seeds():
    """Columns that do not overlap cover a known share, so each run gives a true z-score."""
    lon_deg, lat_deg = np.meshgrid(np.arange(0, 360, 20), np.arange(-40, 40) * 3 * STEP_DEG)
    axes, truth = axes_of(exposures(lon_deg, lat_deg)), lon_deg.size * CHANNEL_PERCENT.mean()
    turned = axes_of(exposures(lon_deg + 7.3, lat_deg + 5.1))
    runs = [
        one.voxels for seed in range(10) for one in pair_coverage((axes, turned), PLANE, seed)[0]
    ]
    scores = np.array([(one.percent - truth) / (one.error_percent / 1.96) for one in runs])
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5


def test_the_error_stays_within_a_hundredth_of_a_point_for_a_half_done_survey():
    survey = whole_survey(1)
    found = assess(survey[np.random.default_rng(0).random(len(survey)) < 0.5], CONFIG)
    assert 50 < found.surveys[0].completeness_percent < 60
    assert 0.005 < found.surveys[0].sampling_error_percent <= 0.01
    assert found.half_channel[0].sampling_error_percent <= 0.01


def test_the_full_target_list_is_nearly_complete():
    found = assess(concatenate([whole_survey(number) for number in (1, 2, 3, 4)]), CONFIG)
    for one in (*found.surveys, *found.half_channel):
        assert 99.85 <= one.completeness_percent <= 100
    assert [one.result for one in found.surveys] == ["pass"] * 4
    assert (found.deep.result, found.result, found.ok) == ("fail", "fail", False)


def test_only_good_exposures_count_and_each_for_its_own_survey():
    mixed = exposures([10, 50, 90, 130], 0, survey=[1, 1, 2, 4], status=[0, SAA_STATUS, GLITCH, 0])
    found = assess(mixed, CONFIG)
    covered = [one.completeness_percent / CHANNEL_PERCENT.mean() for one in found.surveys]
    assert covered == pytest.approx([1, 0, 0, 1], rel=0.05)
    assert (found.good_exposures, found.saa_exposures, found.glitched_exposures) == (2, 1, 1)
    assert found.exposures_per_day == pytest.approx(2 * 86400 / (3 * 130 + 116.9))
    assert assess(mixed[::-1], CONFIG) == found


def test_a_uniform_deep_map_gives_the_metric_as_printed():
    """7,000 pixels with 200 spectra each."""
    multipole, area_sr = np.arange(500, 2001), 4 * np.pi / (12 * 512**2)
    variance = (
        np.radians(6.15 / 3600) ** 2 / (200 * 8) * multipole * (multipole + 1) / (2 * np.pi)
    ) * np.sqrt(2 / (2 * multipole + 1) * 4 * np.pi / area_sr)
    expected = np.sum(7000 * variance**-2) ** -0.25
    assert deep_metric(7000 * 200**2 * area_sr, CONFIG) == pytest.approx(expected, rel=1e-12)


def test_a_tile_seen_five_times_has_five_spectra_over_one_field():
    """All 51 footprints reach only the middle column, and only its middle 17 steps.

    A side field's channel is cos(3.71°) of a step wide, so each of the 34 leaves a sliver out.
    """
    tile = deep_tiles(1)
    daily = concatenate([replace(tile, start_s=tile.start_s + day * 86400) for day in range(5)])
    found, maps = assess_with_maps(daily, CONFIG, deep_stages=2)
    # Three tiles are done half way through, bar the third one's south.
    north = maps.deep_north
    assert north.depths_sr / north.area_sr == pytest.approx([3**2, 5**2])
    assert set(maps.deep_north.spectra) == set(maps.deep_south.spectra) == {5}
    for field in (found.deep.north, found.deep.south):
        kept = np.cos(np.radians(3.71)) ** 34
        assert field.area_deg2 == pytest.approx(3.5 * 17 * STEP_DEG * kept, rel=0.02)
        depth_sr = 5**2 * field.area_deg2 * np.radians(1) ** 2
        assert field.metric == pytest.approx(deep_metric(depth_sr, CONFIG))
    assert found.deep.both.metric == pytest.approx(found.deep.north.metric / 2**0.25, rel=0.005)
    assert (found.deep_share, found.deep.both.good_exposures) == (1, 5 * 2 * 99)


def test_one_missing_channel_leaves_no_complete_spectrum():
    tile = deep_tiles(1)
    north = tile[tile.kind == DEEP_NORTH]
    assert len(deep_map([axes_of(north)], PLANE).pixels) > 800
    assert len(deep_map([axes_of(north[np.arange(99) != 16])], PLANE).pixels) == 0


def test_all_sky_exposures_do_not_count_in_the_deep_maps():
    tile = deep_tiles(1)
    found = assess(replace(tile, kind=tile.kind * 0, survey=tile.survey + 1), CONFIG)
    assert found.deep.both.metric is None
    assert found.surveys[0].completeness_percent > 0


def test_the_deep_metric_does_not_depend_on_the_resolution_of_its_map():
    tiles = deep_tiles(15)
    axes = axes_of(tiles[tiles.kind == DEEP_SOUTH])
    fine = deep_metric(deep_map([axes], PLANE, 1024).depths_sr[0], CONFIG)
    assert deep_metric(deep_map([axes], PLANE).depths_sr[0], CONFIG) == pytest.approx(
        fine, rel=0.002
    )


@pytest.mark.parametrize(
    ("days", "surveys", "deep", "result"),
    [
        ([0, 370], "nnnn", "not_finished", "not_finished"),
        ([0, 380], "ffnn", "not_finished", "fail"),
        ([0, 760], "ffff", "fail", "fail"),
        ([757.5, 761], "nnnn", "not_finished", "not_finished"),
        ([380.5, 761], "nnff", "not_finished", "fail"),
    ],
)
def test_a_requirement_fails_only_when_its_time_is_up(days, surveys, deep, result):
    found = assess(exposures([0, 0], 0, day=np.array(days), status=SAA_STATUS), CONFIG)
    assert "".join(one.result[0] for one in found.surveys) == surveys
    assert (found.deep.result, found.result, found.ok) == (deep, result, result != "fail")


def test_a_requirement_passes_as_soon_as_it_is_met():
    few = concatenate([deep_tiles(1), exposures([0] * 4, 0, survey=[1, 2, 3, 4])])
    easy = Config(requirements=Requirements(completeness_percent=0.001, deep_metric=1e-3))
    assert assess(few, easy).result == "pass"


def test_no_exposures_are_not_finished():
    found = assess(concatenate([]), CONFIG)
    assert (found.result, found.start_utc, found.exposures_per_day) == ("not_finished", None, 0)
