"""The flown target list, focal plane and calendar, against public SPHEREx data (NASA/IPAC IRSA)."""

import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from astropy.time import Time

from flight import FLIGHT, needs_flight
from handmade import read_rows
from sps_analysis.assess.footprints import hit_counts
from sps_common.astro.attitude import (
    X,
    Y,
    Z,
    angles_from_quats,
    axes_from_quats,
    compose,
    quats_from_angles,
    turn_about,
)
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.time_text import parse_time
from sps_common.model import calendar
from sps_common.model.focal_plane import band_table, on_detectors
from sps_common.model.matching import same_targets
from sps_common.model.names import read_name, target_name
from sps_common.model.targets import deep_quats, is_along_y, target_list
from sps_common.model.versions import FLOWN

TARGETS, PLANE = target_list(FLOWN), FLOWN.focal_plane
AXES = axes_from_quats(TARGETS.all_sky_quats)
CLOVERLEAF = SkyCoord(213.942708, 11.495389, unit="deg").transform_to(BarycentricMeanEcliptic())


def boresight(lon_deg, lat_deg):
    return axes_from_quats(quats_from_angles(lon_deg, lat_deg, 0))[..., Z]


def away_deg(vectors, vector):
    return np.degrees(np.linalg.norm(vectors - vector, axis=-1))


def cloverleaf_wavelengths_um():
    """By band, and sorted: those at which Survey 2's targets see the Cloverleaf quasar."""
    local = boresight(CLOVERLEAF.lon.deg, CLOVERLEAF.lat.deg) @ AXES[TARGETS.survey_targets(2)]
    seen = on_detectors(local[local[:, Z] > 0.99], PLANE)
    return [np.sort(seen.wavelength_um[seen.is_seen[:, band], band]) for band in range(6)]


def in_channels(ratio, band):
    return np.abs(np.log(ratio) / band_table(PLANE)[4, band]) * 60 / PLANE.channel_arcmin


@pytest.mark.parametrize(
    ("number", "survey", "lon_deg", "lat_deg"),
    [
        (56845, 1, 310.344828, -43.070010),
        (87514, 2, 22.5, 33.441208),
        (20286, 3, 236.245964, 37.992076),
        (139290, 4, 229.88292, -77.293952),
    ],
)
def test_a_number_gives_the_boresight_in_the_missions_image_header(
    number, survey, lon_deg, lat_deg
):
    index = TARGETS.index_of(number, survey)
    angles_deg = angles_from_quats(TARGETS.all_sky_quats[index])
    assert angles_deg == pytest.approx([lon_deg, lat_deg, 180 * (1 - survey % 2)], abs=1e-5)
    assert TARGETS.survey_of(index) == survey


def test_the_missions_numbers_are_all_there_and_ours_are_apart():
    for first, second in ((1, 2), (3, 4)):
        numbers = TARGETS.numbers[TARGETS.survey_first[first - 1] : TARGETS.survey_first[second]]
        assert np.sort(numbers[numbers < 1_000_000]).tolist() == list(range(142_664))
        assert len(set(numbers.tolist())) == len(numbers) == 142_664 + 2 * 16 * 17
    assert TARGETS.ring_groups == 4196
    assert TARGETS.numbers[TARGETS.flown_north.stop :].min() == 2_000_099
    every = np.arange(TARGETS.size)
    assert (TARGETS.index_of(TARGETS.numbers, TARGETS.survey_of(every)) == every).all()
    assert TARGETS.index_of([-1, 163_058, 10**9], 1).tolist() == [-1, -1, -1]


def test_every_group_runs_along_plus_y():
    quats = np.concatenate([TARGETS.all_sky_quats, deep_quats(FLOWN, np.array([0.6, 0.8, 0.0]))])
    in_a_group = np.diff(TARGETS.target_group) == 0
    assert is_along_y(quats[:-1], quats[1:])[in_a_group].all()
    lat_deg = angles_from_quats(quats)[:, 1]
    for survey, northwards in ((1, 11.8), (2, -11.8)):
        first = TARGETS.survey_targets(survey).start
        assert 60 * (lat_deg[first + 1] - lat_deg[first]) == pytest.approx(northwards)


@needs_flight
def test_every_planned_boresight_is_on_the_list():
    rows = read_rows(FLIGHT / "boresights.csv")
    assert len(rows) == 28
    for row in rows:
        survey = 3 if row["OBSID"] >= "2026W20_2" else 1
        named = read_name(row["SPS_TARGET"])
        chosen = (
            TARGETS.index_of([named.number], survey)
            if named
            else slice(TARGETS.survey_first[survey - 1], TARGETS.survey_first[survey + 1])
        )
        place = boresight(float(row["SPS_ELON"]), float(row["SPS_ELAT"]))
        assert away_deg(AXES[chosen, :, Z], place).min() < 1e-5


@needs_flight
def test_every_flown_all_sky_exposure_is_on_the_list_and_steps_along_plus_y():
    rows = read_rows(FLIGHT / "all_sky_exposures.csv")
    angles = np.array([[row[name] for row in rows] for name in ("lon_deg", "lat_deg", "pa_deg")])
    centres = quats_from_angles(*angles.astype(float))
    u_deg, w_deg = band_table(PLANE)[:2, [1, 4]].mean(axis=1)  # the file has bands 2 and 5
    quats = compose(compose(centres, turn_about(X, w_deg)), turn_about(Y, -u_deg))
    index = same_targets(FLOWN, centres, np.ones(len(rows), int))
    assert len(rows) == 1214
    assert set(TARGETS.survey_of(index).tolist()) == {1, 2}
    assert away_deg(AXES[index, :, Z], axes_from_quats(quats)[..., Z]).max() < 0.03
    gaps_s = np.diff([parse_time(row["start_utc"]) for row in rows])
    steps = np.diff(index)[gaps_s < 140]
    assert (len(steps), set(steps.tolist())) == (761, {1})


def test_the_cloverleaf_has_18_exposures_a_band_at_its_flown_wavelengths():
    ours = cloverleaf_wavelengths_um()
    assert list(map(len, ours)) == [18] * 6
    for band, flown_um in ((3, 1.940), (3, 1.985), (6, 4.658), (6, 4.692)):
        assert in_channels(ours[band - 1] / flown_um, band - 1).min() < 0.15


@needs_flight
def test_every_flown_wavelength_of_the_cloverleaf_is_within_a_sixth_of_a_channel():
    rows = read_rows(FLIGHT / "cloverleaf.csv")
    for band, ours_um in enumerate(cloverleaf_wavelengths_um()):
        flown_um = np.array([float(r["wavelength_um"]) for r in rows if int(r["band"]) == band + 1])
        apart = in_channels(ours_um / flown_um[:, None], band)
        assert len(flown_um) == 18
        assert apart.min(axis=1).max() < 1 / 6
        # Band 3 lacks one image, and has another twice.
        assert len(set(apart.argmin(axis=1).tolist())) == 18 - (band == 2)


def test_bands_1_and_4_are_on_the_suns_side_and_wavelength_falls_along_y():
    towards_sun = np.array([[np.sin(0.067), rise, np.cos(0.067)] for rise in (0.0, 0.01)])
    seen = on_detectors(towards_sun, PLANE)
    assert seen.is_seen.tolist() == [[True, False, False, True, False, False]] * 2
    assert (np.diff(seen.wavelength_um[:, [0, 3]], axis=0) < 0).all()
    assert (np.diff(seen.channel[:, [0, 3]], axis=0) == -3).all()


@pytest.mark.parametrize("lat_deg", [0, 47, 86, 90, -89])
def test_the_assessments_footprints_are_those_of_the_formulas(lat_deg):
    random = np.random.default_rng(abs(lat_deg))
    axes = axes_from_quats(
        quats_from_angles(random.uniform(-9, 9, 8), lat_deg, random.uniform(0, 360, 8))
    )
    points = axes[0, :, Z] + random.normal(0, 0.07, (40_000, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    channel = on_detectors(np.einsum("pi,eij->pej", points, axes), PLANE).channel
    expected = (channel[..., None] == np.arange(17, 0, -1)).sum(axis=1)
    assert expected.sum() > 20_000
    np.testing.assert_array_equal(next(hit_counts(points, [axes], PLANE)), expected)


def test_names_read_back():
    assert target_name("all_sky", 17838, 1) == "SPS_017838_S34"
    assert read_name("SPS_056845_S12")[1:] == (56845, 0)
    assert read_name("SPS_87514")[1:] == (87514, -1)
    assert read_name(target_name("deep_field_2", 2_000_300, 0))[:2] == ("deep_field_2", 2_000_300)


def test_the_surveys_change_over_on_the_missions_dates():
    ends = [format_time(calendar.survey_year_end_s(FLOWN.mission, year)) for year in (-1, 0, 1)]
    assert ends == ["2025-05-01T00:00:00Z", "2026-05-14T12:00:00Z", "2027-05-31T00:00:00Z"]
    starts_s = np.array([calendar.period_span_s(one)[0] for one in ("2026W20_2", "2027W22_1")])
    assert calendar.survey_year(FLOWN.mission, starts_s).tolist() == [1, 2]
    assert calendar.survey_year(FLOWN.mission, starts_s - 1e-3).tolist() == [0, 1]
    assert calendar.survey_year(FLOWN.mission, parse_time("2020-01-01")) == 0


def test_half_weeks_tile_time_and_start_on_monday_or_thursday_noon():
    time_s = parse_time("2016-12-01")  # there is a leap second, and weeks 53 follow
    while time_s < parse_time("2028-01-01"):
        start_s, end_s = calendar.period_span_s(calendar.period_id(time_s))
        assert start_s <= time_s < end_s == calendar.period_end_s(time_s)
        assert Time(format_time(start_s)[:-1]).strftime("%a %H:%M") in ("Mon 00:00", "Thu 12:00")
        time_s = end_s


@pytest.mark.parametrize(
    ("period", "cause"),
    [
        ("2025W53_1", "2025 has no week 53"),
        ("2026W51_3", "not a half week"),
        ("2026W51_1A", "no version letter"),
        ("", "not a half week"),
    ],
)
def test_a_period_that_is_none_is_refused(period, cause):
    with pytest.raises(InputError, match=cause):
        calendar.period_span_s(period)
