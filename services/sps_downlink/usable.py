"""The usable part of a pass: found to the second, then checked as it will be flown."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Bools, Floats
from sps_common.model.jobs import PlanJob
from sps_downlink.samples import angle_deg, runs
from sps_downlink.tracking import Tracker, Window, pointing_of

PLAN_EDGE_S = 600.0  # no contact this near the start or end of a plan
_DIP_DEG = 0.004  # how far a margin can dip between two samples a second apart


class Track(NamedTuple):
    """A contact that may be flown. `panel_deg` is its mean panel angle."""

    station: int
    start_s: float
    end_s: float
    times_s: Floats
    quats: Floats
    panel_deg: float


class Scan(NamedTuple):
    """A window, about once a second. `free` is clear of outages and of the plan's ends.

    `margins_deg` has a row for each of `limits`. `swing_deg_s` is how fast the antenna must turn,
    which no roll changes, and `too_fast` is where that alone is over the limit.
    """

    station: int
    times_s: Floats
    limits: list[str]
    margins_deg: Floats
    elevation_deg: Floats
    free: Bools
    swing_deg_s: Floats
    too_fast: Bools


class Usable(NamedTuple):
    """What can be flown of a scan. `rolled_into` are the limits that cut it only for its roll."""

    track: Track | None
    rolled_into: set[str]


class _Fault(NamedTuple):
    """When a path is furthest over a limit. That is named if the Sun-facing roll would keep it."""

    time_s: float
    rolled_into: set[str]


class _Part(NamedTuple):
    scan: int
    first: int
    last: int


def _slices(sizes: Sequence[int]) -> list[slice]:
    stops = np.cumsum(sizes).tolist()
    return [slice(stop - size, stop) for stop, size in zip(stops, sizes, strict=True)]


def _even_times(start_s: float, end_s: float, steps: int) -> Floats:
    times_s: Floats = start_s + np.arange(steps + 1.0) * ((end_s - start_s) / steps)
    return times_s.round(3)


def scan(
    tracker: Tracker, job: PlanJob, windows: Sequence[Window], outages_s: Floats
) -> list[Scan]:
    """Sample the tracking attitude through each window."""
    if not windows:
        return []
    # Whole seconds from the start, so that a window cut short is sampled as the whole one is.
    grids = [
        np.append(w.start_s + np.arange(max(w.end_s - w.start_s - 2e-3, 0.0)), w.end_s).round(3)
        for w in windows
    ]
    sizes, times_s = [len(grid) for grid in grids], np.concatenate(grids)
    stations = np.repeat([window.station for window in windows], sizes)
    view, pointing, _, elevation_deg = tracker.track(stations, times_s)
    margins_deg = tracker.margins_deg(view, pointing)
    free = (times_s >= job.start_s + PLAN_EDGE_S) & (times_s <= job.end_s - PLAN_EDGE_S)
    for start_s, end_s in outages_s:  # widened, so that none slips between two samples
        free &= (times_s <= start_s - 0.5) | (times_s >= end_s + 0.5)
    limits = [cone.label for cone in tracker.cones]
    shield, scans = tracker.shield(pointing), []
    for window, s in zip(windows, _slices(sizes), strict=True):
        swing_deg_s = _swing_deg_s(shield[:, s], times_s[s])
        geometry = margins_deg[:, s], elevation_deg[s], free[s], swing_deg_s
        too_fast = swing_deg_s > tracker.rate_deg_s
        scans.append(Scan(window.station, times_s[s], limits, *geometry, too_fast))
    return scans


def _swing_deg_s(shield: Floats, times_s: Floats) -> Floats:
    """The antenna's rate from each sample to the next. The last sample repeats the one before."""
    rates = angle_deg(shield[:, :-1], shield[:, 1:]) / np.maximum(np.diff(times_s), 1e-3)
    return np.append(rates, rates[-1] if len(rates) else 0.0)


def longest_run(flags: Bools) -> tuple[int, int] | None:
    """The first and last index of the longest run of true flags."""
    firsts, stops = runs(flags)
    if not len(firsts):
        return None
    best = int(np.argmax(stops - firsts))
    return int(firsts[best]), int(stops[best]) - 1


def legal(scanned: Scan) -> Bools:
    """Where the exact tracking attitude may be held, and the station can be followed."""
    room = scanned.margins_deg.min(axis=0) >= _DIP_DEG
    return np.asarray(room & (scanned.elevation_deg > 0) & scanned.free & ~scanned.too_fast)


def between(firsts: Floats, seconds: Floats, fractions: Floats) -> Floats:
    """Constant-rate turns: quaternions (m, f, 4) at `fractions` (f,) of each of m turns."""
    cosine = np.einsum("ij,ij->i", firsts, seconds)[:, None]
    angle = np.maximum(np.arccos(np.minimum(np.abs(cosine), 1)), 1e-9)
    early = np.sin(angle * (1 - fractions)) / np.sin(angle)
    late = np.copysign(np.sin(angle * fractions) / np.sin(angle), cosine)
    return np.asarray(firsts[:, None] * early[..., None] + seconds[:, None] * late[..., None])


def _fly(
    tracker: Tracker, scans: Sequence[Scan], parts: Sequence[_Part]
) -> list[tuple[Track, _Fault | None]]:
    """Each part's knots, rolled to keep the rate, with any fault in the path through them.

    The settling before the first knot is one more turn, from its attitude to the same.
    """
    config = tracker.config
    step_s = config.downlink.track_step_s - 0.002  # room for rounding
    grids = []
    for part in parts:
        start_s, end_s = scans[part.scan].times_s[[part.first, part.last]].tolist()
        grids.append(_even_times(start_s, end_s, math.ceil((end_s - start_s) / step_s)))
    sizes, times_s = [len(grid) for grid in grids], np.concatenate(grids)
    stations = np.repeat([scans[part.scan].station for part in parts], sizes)
    slices, facing = _slices(sizes), tracker.track(stations, times_s)
    tracked = tracker.within_rate(facing, times_s, slices)
    quats, panel_deg = tracked.quats(), tracker.panel_deg(tracked.view, tracked.pointing)

    starts = [s.start for s in slices]
    before = np.arange(len(times_s)) - 1
    before[starts] = starts
    from_s = times_s[before]
    from_s[starts] -= config.timing.settle_s
    fractions = np.linspace(0, 1, math.ceil(step_s) + 1)
    path_s = (from_s[:, None] + (times_s - from_s)[:, None] * fractions).ravel()
    view = tracker.view(path_s)

    def margins_deg(knots: Floats) -> Floats:
        path = pointing_of(between(knots[before], knots, fractions).reshape(-1, 4))
        return tracker.margins_deg(view, path)

    broken = (room_deg := margins_deg(quats)) < _DIP_DEG * 0.99
    for_roll = np.zeros_like(broken)
    if tracked is not facing and broken.any():
        for_roll = broken & (margins_deg(facing.quats()) >= _DIP_DEG)

    flown = []
    for part, s in zip(parts, slices, strict=True):
        first = s.start * len(fractions)
        worst = first + int(room_deg[:, first : s.stop * len(fractions)].min(axis=0).argmin())
        start_s, end_s = float(times_s[s.start]), float(times_s[s.stop - 1])
        station, mean_deg = scans[part.scan].station, float(panel_deg[s].mean())
        track = Track(station, start_s, end_s, times_s[s], quats[s], mean_deg)
        limits = set(compress(scans[part.scan].limits, for_roll[:, worst]))
        fault = _Fault(float(path_s[worst]), limits) if broken[:, worst].any() else None
        flown.append((track, fault))
    return flown


def usable_tracks(tracker: Tracker, scans: Sequence[Scan]) -> list[Track | None]:
    """For each scan, its longest usable part, if that is long enough for a contact."""
    return [one.track for one in usable_parts(tracker, scans)]


def usable_parts(tracker: Tracker, scans: Sequence[Scan]) -> list[Usable]:
    """The same, each with the limits that its roll ran into."""
    allowed = [legal(scanned) for scanned in scans]
    found = [Usable(None, set()) for _ in scans]
    pending = list(range(len(scans)))
    while True:
        parts = []
        for index in pending:
            run, times_s = longest_run(allowed[index]), scans[index].times_s
            if run and times_s[run[1]] - times_s[run[0]] >= tracker.config.downlink.min_contact_s:
                parts.append(_Part(index, *run))
        if not parts:
            return found
        pending = []
        for part, (track, fault) in zip(parts, _fly(tracker, scans, parts), strict=True):
            if fault is None:
                found[part.scan] = found[part.scan]._replace(track=track)
            else:  # give up the second nearest the fault, and look again
                nearest = int(np.abs(scans[part.scan].times_s - fault.time_s).argmin())
                allowed[part.scan][min(max(nearest, part.first), part.last)] = False
                found[part.scan].rolled_into.update(fault.rolled_into)
                pending.append(part.scan)
