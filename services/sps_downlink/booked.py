"""Passes that the ground network has booked: what can be flown of each, and why not the rest."""

from collections.abc import Set

import numpy as np

from sps_common.arrays import Bools, Floats
from sps_common.astro.timescale import format_time
from sps_common.model.jobs import (
    CHUNK_OVERLAP_S,
    CONTACT_LEAD_S,
    FixedPass,
    Notice,
    PlanJob,
    pass_fault,
)
from sps_common.model.strictness import track_rate_deg_s
from sps_downlink.tracking import Tracker, Window
from sps_downlink.usable import PLAN_EDGE_S, Scan, Track, legal, longest_run, scan, usable_parts

_SEEN_AHEAD_S = CHUNK_OVERLAP_S - CONTACT_LEAD_S


def _notice(code: str, booked: FixedPass, outcome: str) -> Notice:
    which = f"the {booked.station} pass at {format_time(booked.start_s)}"
    return Notice(code, booked.start_s, f"{which} {outcome}")


def _unfit(job: PlanJob, booked: FixedPass, stations: dict[str, int]) -> Notice | None:
    """What rules a pass out before any geometry."""
    if booked.end_s <= job.start_s or booked.start_s >= job.end_s:
        return _notice("pass_outside_plan", booked, "is left out: it lies outside the plan")
    fault = pass_fault(booked, stations, "it")
    return _notice("pass_untrackable", booked, f"is left out: {fault}") if fault else None


def _obstacles(job: PlanJob, scanned: Scan, lost: Bools, rolled_into: Set[str]) -> list[str]:
    """What stands in the way at the samples `lost`, each limit with its worst shortfall.

    `rolled_into` are the limits that the roll which keeps the rate would break.
    """
    times_s, risen = scanned.times_s, scanned.elevation_deg > 0
    at_edge = (times_s < job.start_s + PLAN_EDGE_S) | (times_s > job.end_s - PLAN_EDGE_S)
    found = []
    if (lost & at_edge).any():
        found.append(f"no contact is held within {PLAN_EDGE_S / 60:.0f} minutes of the plan's ends")
    if (lost & ~scanned.free & ~at_edge).any():
        found.append("it overlaps an outage")
    for limit, margins_deg in zip(scanned.limits, scanned.margins_deg, strict=True):
        if (short_deg := -margins_deg[lost & risen].min(initial=0)) > 0:
            found.append(f"tracking breaks the {limit} limit by up to {short_deg:.2f}°")
    rate = f"{track_rate_deg_s(job.config):.3f}°/s"
    if (fast := lost & risen & scanned.too_fast).any():
        needed = f"{scanned.swing_deg_s[fast].max():.3f}°/s"
        found.append(f"following the station takes up to {needed}, and the limit is {rate}")
    for limit in sorted(rolled_into):
        found.append(f"the roll that keeps tracking within {rate} breaks the {limit} limit")
    if (lost & ~risen).any():
        found.append("the station is below the horizon for part of it")
    return found or ["the settling before it, or a turn between its rows, would break a limit"]


def _why_not(job: PlanJob, booked: FixedPass, scanned: Scan, rolled_into: Set[str]) -> Notice:
    allowed, risen = legal(scanned), scanned.elevation_deg > 0
    least_deg = np.where(risen, scanned.margins_deg.min(axis=0), -np.inf)
    best = int(least_deg.argmax())
    code, need_s = "pass_untrackable", job.config.downlink.min_contact_s
    if not risen.any():
        why = f"the spacecraft stays {-scanned.elevation_deg.max():.1f}° or more below the horizon"
    elif least_deg[best] < 0:
        limit = scanned.limits[int(scanned.margins_deg[:, best].argmin())]
        why = f"at its best moment tracking breaks the {limit} limit by {-least_deg[best]:.2f}°"
    else:
        blocked = (least_deg >= 0) & ~scanned.free
        first, last = longest_run(allowed) or (0, 0)
        length_s = scanned.times_s[last] - scanned.times_s[first]
        why = f"only {length_s:.0f} s can be tracked, and a contact needs {need_s:g} s"
        if length_s >= need_s:
            why = "; ".join(_obstacles(job, scanned, np.zeros_like(allowed), rolled_into))
        elif not allowed.all():
            lost = blocked | (scanned.too_fast & (least_deg >= 0)) if blocked.any() else ~allowed
            why += ": " + "; ".join(_obstacles(job, scanned, lost, rolled_into))
        code = "pass_blocked" if blocked.any() else code
    return _notice(code, booked, f"is left out: {why}")


def _trimmed(
    job: PlanJob, booked: FixedPass, scanned: Scan, track: Track, rolled_into: Set[str]
) -> Notice | None:
    lost = (scanned.times_s < track.start_s) | (scanned.times_s > track.end_s)
    if not lost.any():
        return None
    kept = f"{track.end_s - track.start_s:.0f} s from {format_time(track.start_s)}"
    why = "; ".join(_obstacles(job, scanned, lost, rolled_into))
    return _notice("pass_trimmed", booked, f"is trimmed to {kept}: {why}")


def _overlap(job: PlanJob, booked: FixedPass, track: Track, kept: list[Track]) -> Notice | None:
    for rival in kept:
        shared_s = min(rival.end_s, track.end_s) - max(rival.start_s, track.start_s)
        if shared_s >= 0:
            name = job.config.downlink.stations[rival.station].name
            why = f"it overlaps the {name} contact at {format_time(rival.start_s)}"
            return _notice("pass_overlap", booked, f"is left out: {why} by {shared_s:.0f} s")
    return None


def booked_tracks(
    tracker: Tracker, job: PlanJob, outages_s: Floats, owned_s: tuple[float, float]
) -> tuple[list[Track], list[Notice]]:
    """Tracks for the passes in view, and this chunk's share of the notices about them.

    Of two whose usable parts overlap, the one booked to start first is kept. Neighbouring chunks
    both see a contact near their border whole, and so agree on it.
    """
    stations = {s.name: number for number, s in enumerate(job.config.downlink.stations)}
    notices, passes, windows = [], [], []
    from_s, until_s = owned_s
    in_reach = [p for p in job.passes or () if from_s - CONTACT_LEAD_S <= p.start_s < until_s]
    for booked in sorted(in_reach, key=lambda p: (p.start_s, p.end_s, p.station)):
        if unfit := _unfit(job, booked, stations):
            notices += [unfit] if booked.start_s >= from_s else []
        else:
            passes.append(booked)
            start_s = max(booked.start_s, job.start_s)
            end_s = min(booked.end_s, float(tracker.times_s[-1]))
            windows.append(Window(stations[booked.station], start_s, end_s))

    scans = scan(tracker, job, windows, outages_s)
    kept: list[Track] = []
    usable = usable_parts(tracker, scans)
    for booked, scanned, (track, rolled_into) in zip(passes, scans, usable, strict=True):
        if track is None:
            notice: Notice | None = _why_not(job, booked, scanned, rolled_into)
        elif not (notice := _overlap(job, booked, track, kept)):
            kept.append(track)
            notice = _trimmed(job, booked, scanned, track, rolled_into)
        # Told by the first chunk that is sure to see the whole booking.
        if notice and from_s <= max(booked.start_s, booked.end_s - _SEEN_AHEAD_S) < until_s:
            notices.append(notice)
    return kept, sorted(notices, key=lambda notice: notice.time_s)
