import numpy as np
import pytest

from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.model.sources import (
    MAX_POSITIONS,
    Position,
    Track,
    apart_deg,
    covering,
    ecliptic_directions,
)


def flyby(times_s, miss_km=60_000.0):
    """RA, Dec and distance of a body that passes at time 0, on a path that bends there."""
    x, y = miss_km - 0.5 * np.hypot(times_s, 5000), 12.0 * times_s
    return np.degrees(np.arctan2(y, x)), 0 * times_s, np.hypot(x, y)


def rows(times_s, *columns):
    return list(map(Position, *(np.asarray(one, float).tolist() for one in (times_s, *columns))))


def test_each_span_follows_only_its_own_positions():
    days = np.array([0, 1, 2, 10, 20, 21, 22, 23, 24])
    ra_deg = np.where(days < 10, days, 100 - days)
    track = Track(rows(days * DAY_S, ra_deg, 0 * days, 1e9 + 0 * days), [3, 4])
    assert (track.spans_s / DAY_S).tolist() == [[0, 2], [10, 10], [20, 24]]
    asked_s = np.array([-1, 1.5, 2, 3, 10, 19, 20.5, 25]) * DAY_S
    is_covered = np.array([0, 1, 1, 0, 1, 0, 1, 0], bool)
    assert (track.covers(asked_s) == is_covered).all()
    truth = ecliptic_directions([0, 1.5, 2, 2, 90, 80, 79.5, 76], np.zeros(8))
    assert apart_deg(track.directions(asked_s), truth).max() < 1e-4
    assert track.distances_km(asked_s) == pytest.approx(np.where(is_covered, 1e9, np.inf))
    assert track.fault() is None
    assert track.gap_fault(0, 2 * DAY_S) is None
    assert "a gap from 2000-01-03" in track.gap_fault(0, 2 * DAY_S + 2)


@pytest.mark.parametrize(
    ("days", "holes"),
    [
        ([0, 1, 2, 8, 9], [3]),
        ([0, 1, 2, 7, 8], []),
        ([0, 1, 2, 3, 30, 60, 61, 62, 63], [4, 5]),
        ([0, 10, 20, 30, 30.1, 30.2, 30.3, 40, 50, 60], []),  # finer near an approach
        ([0, 0.01, 0.02, 1, 1.01, 1.02], []),  # exposures, night by night
        ([0, 100], []),
    ],
)
def test_a_hole_is_a_step_far_longer_than_its_neighbours(days, holes):
    days = np.array(days)
    assert Track(rows(days * DAY_S, days / 10, 0 * days)).holes() == holes


@pytest.mark.parametrize("seed", range(20))
def test_samples_keep_both_limits_and_stay_inside_the_spans(seed):
    random = np.random.default_rng(seed)
    times_s = np.cumsum(random.uniform(100, 600, 600)) - 100_000
    track = Track(rows(times_s, *flyby(times_s)), random.integers(1, 600, seed % 4).tolist())
    from_s, to_s = random.uniform(-120_000, 0), random.uniform(0, 120_000)
    step_deg, longest_s = random.uniform(0.05, 3), random.uniform(500, 20_000)
    samples_s = track.sample_times(from_s, to_s, step_deg, longest_s)
    assert track.covers(samples_s).all()
    assert (np.diff(samples_s) > 0).all()
    for first_s, last_s in track.spans_s:
        if (first_s := max(first_s, from_s)) <= (last_s := min(last_s, to_s)):
            own_s = samples_s[(first_s <= samples_s) & (samples_s <= last_s)]
            moved_deg = np.abs(np.diff(flyby(own_s)[0]))
            assert (own_s[0], own_s[-1]) == (first_s, last_s)
            assert (moved_deg < step_deg + 1e-4).all()
            assert (np.diff(own_s) <= longest_s).all()
            assert len(own_s) < 3 + 1.2 * (moved_deg.sum() / step_deg + np.ptp(own_s) / longest_s)


def test_thinning_keeps_the_rows_that_a_close_approach_needs():
    times_s = np.arange(-150 * DAY_S, 150 * DAY_S, 900)
    kept = covering(rows(times_s, *flyby(times_s, 200_000)), times_s[0], times_s[-1])
    asked_s = np.linspace(-DAY_S, DAY_S, 999)
    truth = ecliptic_directions(*flyby(asked_s, 200_000)[:2])
    assert len(kept) <= MAX_POSITIONS
    assert not Track(kept).holes()
    assert apart_deg(Track(kept).directions(asked_s), truth).max() < 1.5 / 3600


def test_a_path_that_cannot_be_thinned_is_refused_only_past_the_limit():
    times_s = 600.0 * np.arange(MAX_POSITIONS + 1)
    positions = rows(times_s, 0.1 * np.cos(np.pi * times_s / 600), 0 * times_s)
    assert len(covering(positions[:-1], 0, times_s[-1])) == MAX_POSITIONS
    with pytest.raises(InputError, match="shorten the window"):
        covering(positions, 0, times_s[-1])


def test_a_long_table_with_few_decimals_is_thinned_all_the_same():
    times_s = 600.0 * np.arange(2 * MAX_POSITIONS)
    kept = covering(rows(times_s, np.round(times_s / 77_777, 3), 0 * times_s), 0, times_s[-1])
    truth = ecliptic_directions(times_s / 77_777, 0 * times_s)
    assert len(kept) == MAX_POSITIONS
    assert apart_deg(Track(kept).directions(times_s), truth).max() < 4 / 3600
