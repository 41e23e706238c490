"""The windows of many sources at once, against every sample tested with scipy's rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sps_common.model.sources import Position, Track
from sps_common.model.versions import FLOWN
from sps_selection.special.windows import Search, View, find_windows, path_of

DAY_S, TURN_S, RADIUS_KM = 86400.0, 5862.6, 7037.0
TIMES_S = np.arange(0, 3 * TURN_S, 30.0)
INSIDE_DEG = 2.04  # the margin and the guard
BUSY_S = {"outage": np.array([[7000.0, 9000.0]]), "saa": np.array([[500.0, 900], [8500, 9500]])}


def sky(times_s):
    """A circular orbit nearly square to the Sun, and a Moon that crosses it quickly."""
    phase, slow = 2 * np.pi * times_s / TURN_S, 2 * np.pi * times_s / (365 * DAY_S)
    tip, zero = Rotation.from_euler("y", 15, degrees=True), 0 * times_s
    moon = 1.2 + 60 * slow
    return {
        "sun": np.stack([np.cos(slow), np.sin(slow), zero], axis=1),
        "moon": np.stack([np.cos(moon), np.sin(moon), zero], axis=1),
        "zenith": tip.apply(np.stack([zero, np.cos(phase), np.sin(phase)], axis=1)),
        "ram": tip.apply(np.stack([zero, -np.sin(phase), np.cos(phase)], axis=1)),
    }


VIEW = View(TIMES_S, RADIUS_KM * sky(TIMES_S)["zenith"], sky(TIMES_S))


def kept(track, u_deg, times_s):
    """By the name of each test, whether each roll passes it at each time."""
    toward = sky(times_s)
    z = track.directions(times_s, RADIUS_KM * toward["zenith"])
    y = np.cross(z, toward["sun"])
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    facing = Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=-1))
    rolls_deg = np.array([0, 0.45, -0.45, 0.9, -0.9]) * 28
    rolled = [facing * Rotation.from_euler("ZY", [one, -u_deg], degrees=True) for one in rolls_deg]

    def angle_deg(axis, name):
        return np.degrees([np.arccos((r.apply(axis) * toward[name]).sum(axis=1)) for r in rolled])

    tilt, lean = np.radians([8, 2])
    shield, boresight = [-np.sin(tilt), 0, np.cos(tilt)], [0, 0, 1]
    return {
        "sun": angle_deg(shield, "sun") > 91.5 + INSIDE_DEG,
        "panel": angle_deg([np.cos(tilt), 0, np.sin(tilt)], "sun") < 50,
        "moon_reference": angle_deg([0, np.sin(lean), np.cos(lean)], "moon") > 30 + INSIDE_DEG,
        "moon": angle_deg(boresight, "moon") > 13 + INSIDE_DEG,
        "zenith": angle_deg(shield, "zenith") < 47 - INSIDE_DEG,
        "ram": angle_deg(boresight, "ram") > 70 + INSIDE_DEG,
    } | {
        name: ~((spans[:, :1] <= times_s) & (times_s <= spans[:, 1:])).any(axis=0)
        for name, spans in BUSY_S.items()
    }


def source(random):
    """A source that is fixed, or as near as 60,000 km and as fast as 30° a day."""
    ra, dec = random.choice([-1, 1]) * random.uniform(75, 150), random.uniform(-70, 70)
    if random.random() < 0.5:
        return Track([Position(0.0, ra, dec)])
    rate, km = random.uniform(-30, 30), 10 ** random.uniform(4.8, 8)
    return Track([Position(day * DAY_S, ra + rate * day, dec, km) for day in np.arange(-2, 5) / 8])


def test_windows_and_faults_are_those_of_testing_every_sample():
    random, tracks, searches = np.random.default_rng(0), [], []
    for _ in range(70):  # more than one batch
        from_s, place_deg = random.uniform(0, 9000), np.array([random.choice([-3.9, 0, 3.8]), 0])
        tracks.append(source(random))
        to_s = from_s + random.choice([900, 7500])
        searches.append(Search(path_of(tracks[-1]), place_deg, from_s, to_s))
    found, _ = find_windows(searches, VIEW, BUSY_S, FLOWN)
    for track, (_, place_deg, from_s, to_s), windows in zip(tracks, searches, found, strict=True):
        samples = max(int(np.ceil((to_s - from_s) / 15)), 200)
        times_s, step_s = np.linspace(from_s, to_s, samples, retstep=True)
        legal, fault = np.ones((5, samples), bool), None
        for name, passes in kept(track, place_deg[0], times_s).items():
            legal &= passes
            exposures = np.lib.stride_tricks.sliding_window_view(legal, int(116.9 / step_s) + 1, 1)
            starts = exposures.all(axis=2).any(axis=0)
            fault = fault or (None if starts.any() else name)
        edges = np.flatnonzero(np.diff(starts, prepend=False, append=False)).reshape(-1, 2)
        assert windows.fault == fault
        spans_s = times_s[edges - [0, 1]] + [0, 116.9]
        assert windows.spans_s == pytest.approx(spans_s, abs=1.01 * step_s)
    assert {one.fault for one in found} > {None, "sun", "panel", "moon_reference", "zenith"}


def test_no_search_and_an_empty_span_have_no_windows_and_no_fault():
    assert find_windows([], VIEW, {}, FLOWN)[0] == []
    search = Search(path_of(Track([Position(0.0, 100, 0)])), np.zeros(2), 900.0, 100.0)
    (windows,), passes = find_windows([search], VIEW, {}, FLOWN)
    assert (len(windows.spans_s), windows.fault, len(passes.search)) == (0, None, 0)
