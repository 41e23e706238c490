"""The pixels, and the search for a field's points against trying every point."""

import numpy as np
import pytest
from msgspec.structs import replace

from sps_analysis.assess import all_sky, footprints
from sps_analysis.assess.healpix import pixels_at, vectors_in
from sps_common import processors
from sps_common.arrays import unit
from sps_common.astro.attitude import axes_from_quats, quats_from_angles
from sps_common.model.focal_plane import on_detectors
from sps_common.model.versions import FLOWN

PLANE = FLOWN.focal_plane
SKEWED = replace(
    PLANE,
    bands=tuple(
        replace(one, w_deg=0.9 - 0.3 * n, turn_deg=3.0 - n) for n, one in enumerate(PLANE.bands)
    ),
)


@pytest.mark.parametrize("nside", [1, 32, 512])
def test_a_point_lies_in_its_pixel_and_nested_pixels_in_their_parent(nside):
    random = np.random.default_rng(nside)
    pixels, (dx, dy) = random.integers(12 * nside**2, size=3000), random.random((2, 3000))
    points = vectors_in(pixels, nside, dx, dy)
    assert np.array_equal(pixels_at(points, nside), pixels)
    assert np.array_equal(pixels_at(points.reshape(60, 50, 3), 1).ravel(), pixels // nside**2)


@pytest.mark.parametrize("plane", [PLANE, SKEWED], ids=["flown", "skewed"])
@pytest.mark.parametrize("lat_deg", [0, 35, -55, 72, -84, 90])
def test_no_point_is_missed_or_counted_twice_at_any_turn(lat_deg, plane):
    random = np.random.default_rng(abs(lat_deg))
    angles_deg = random.uniform([-2, lat_deg - 1, 0], [2, lat_deg, 360], (12, 3))
    axes = axes_from_quats(quats_from_angles(*angles_deg.T))
    points = unit(axes[0, :, 2] + random.uniform(-0.12, 0.12, (4000, 3)))
    channels = on_detectors(np.einsum("pi,aij->paj", points, axes), plane).channel
    expected = (channels[..., None] == np.arange(17, 0, -1)).sum(axis=1)
    assert expected.sum() > 10_000
    assert np.array_equal(next(footprints.hit_counts(points, [axes], plane)), expected)
    seen = footprints.seen_by(points, axes, plane)
    assert seen.gained.sum() == np.count_nonzero(expected)
    depth = footprints.depth_at(points, [axes], plane)
    assert depth.most_channels == np.count_nonzero(expected, axis=(1, 2)).max()


def test_the_number_of_cores_changes_nothing(monkeypatch):
    random = np.random.default_rng(0)
    points = unit(random.normal([0, 0, 1], 0.05, (10_000, 3)))
    axes = axes_from_quats(
        quats_from_angles(*random.uniform([0, 86, 0], [360, 90, 360], (600, 3)).T)
    )
    results = []
    for cores in (1, 5):
        monkeypatch.setattr(processors, "usable_cores", lambda cores=cores: cores)
        depth = footprints.depth_at(points, np.split(axes, 3), PLANE)
        results.append((*depth, *footprints.seen_by(points, axes, PLANE)))
    assert depth.spectra.any()
    np.testing.assert_equal(*results)


@pytest.mark.parametrize("plane", [PLANE, SKEWED], ids=["flown", "skewed"])
def test_leaving_out_the_sky_that_no_exposure_reaches_changes_nothing(plane, monkeypatch):
    angles_deg = np.random.default_rng(0).uniform([0, -90, 0], [360, 90, 360], (40, 3))
    axes = tuple(np.split(axes_from_quats(quats_from_angles(*angles_deg.T)), 2))
    found = [all_sky.pair_coverage(axes, plane)]
    monkeypatch.setattr(all_sky, "_FEW_EXPOSURES", 0)
    (few, few_halves), (whole, halves) = *found, all_sky.pair_coverage(axes, plane)
    assert np.array_equal(few_halves.map, halves.map)
    for one, other in zip(few, whole, strict=True):
        assert other.voxels.percent > 0
        assert np.array_equal(one.voxels.map, other.voxels.map)
        assert np.array_equal(one.last_gain, other.last_gain)
