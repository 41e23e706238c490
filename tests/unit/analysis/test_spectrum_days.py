"""The shortest span of a whole spectrum, against trying every span."""

import numpy as np

from sps_analysis.assess.footprints import spectrum_days
from sps_common.astro.attitude import axes_from_quats, quats_from_angles
from sps_common.model.focal_plane import on_detectors
from sps_common.model.targets import deep_quats
from sps_common.model.versions import FLOWN


def test_it_is_the_shortest_span_that_holds_every_channel():
    random, plane = np.random.default_rng(1), FLOWN.focal_plane
    tile = axes_from_quats(deep_quats(FLOWN, np.array([1.0, 0, 0]))[:99])
    axes, days = tile[random.integers(99, size=700)], np.sort(random.uniform(0, 200, 700))
    places = random.uniform([0, 87.5], [360, 90], (40, 2)).T
    points = axes_from_quats(quats_from_angles(*places, 0))[..., 2]
    expected = []
    for channels in on_detectors(np.einsum("pi,aij->paj", points, axes), plane).channel:
        hits = (channels[..., None] == np.arange(1, 18)).reshape(len(axes), -1)
        latest = np.maximum.accumulate(np.where(hits, days[:, None], -np.inf))
        expected.append((days - latest.min(axis=1)).min())
    assert 5 < np.isfinite(expected).sum() < 40
    np.testing.assert_allclose(spectrum_days(points, axes, days, plane), expected, atol=1e-4)
