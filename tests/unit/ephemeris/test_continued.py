"""Past the end of a predict, the fitted orbit is judged against the predict's own later part."""

import numpy as np
import pytest

import orbit_files
from flight import FLIGHT, needs_flight
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.time_text import parse_time
from sps_common.model.versions import FLOWN
from sps_ephemeris.continued import ContinuedOrbit, continued
from sps_ephemeris.load import load_orbit
from sps_ephemeris.nominal import nominal_orbit

END_S = parse_time("2025-08-16")


def error_km(ours, truth, times_s):
    return np.linalg.norm(ours.states(times_s)[0] - truth.states(times_s)[0], axis=1)


def test_a_nominal_orbit_is_recovered():
    config = FLOWN
    for key, value in (("phase_deg", 137), ("node_local_time_h", 18.2), ("eccentricity", 0.002)):
        config = override(config, f"orbit.{key}", value)
    truth = nominal_orbit(config)
    ours = ContinuedOrbit(truth, (END_S - 2 * DAY_S, END_S), FLOWN)
    assert ours.fitted.node_local_time_h == pytest.approx(18.2, abs=1e-3)
    assert error_km(ours, truth, END_S + np.linspace(0, 30 * DAY_S, 999)).max() < 35


def test_the_handover_is_smooth_and_the_fit_follows_sgp4():
    truth = orbit_files.load(orbit_files.tle())
    ours = ContinuedOrbit(truth, (END_S - 2 * DAY_S, END_S), FLOWN)
    assert error_km(ours, truth, END_S + np.linspace(-DAY_S, 0, 99)).max() == 0
    assert error_km(ours, truth, END_S + np.linspace(0, 3.5 * DAY_S, 999)).max() < 40
    position, velocity = ours.states(END_S + np.arange(-100.0, 7000.0))
    assert np.abs(np.diff(position, axis=0) - (velocity[1:] + velocity[:-1]) / 2).max() < 1e-3
    assert np.abs(np.diff(velocity, 2, axis=0)).max() < 2e-5


def test_only_a_period_that_outruns_the_predict_is_continued():
    predict = orbit_files.load(orbit_files.tle())
    assert continued(predict, END_S, END_S + DAY_S, FLOWN) is predict
    for from_s in (END_S, END_S + 90 * DAY_S):
        assert (
            continued(predict, from_s, from_s + 60 * DAY_S, FLOWN).handover_s == predict.span_s[1]
        )
    with pytest.raises(InputError, match="no orbit for"):
        continued(predict, END_S - 90 * DAY_S, END_S, FLOWN)
    with pytest.raises(InputError, match="too short to fit"):
        ContinuedOrbit(predict, (END_S - 3000, END_S), FLOWN)


@needs_flight
def test_the_fit_follows_the_flown_orbit():
    truth = load_orbit((FLIGHT / "tles.txt").read_bytes(), "tles.txt", FLOWN)
    ours = ContinuedOrbit(truth, (END_S - 2 * DAY_S, END_S), FLOWN)
    assert error_km(ours, truth, END_S + np.linspace(0, 3.5 * DAY_S, 999)).max() < 60
    later_s = END_S + np.linspace(100, 101, 99) * DAY_S
    first, second = (np.cross(*orbit.states(later_s)).mean(axis=0) for orbit in (ours, truth))
    cosine = first @ second / np.linalg.norm(first) / np.linalg.norm(second)
    assert np.degrees(np.arccos(cosine)) < 1
