"""From vectors to station contacts, SAA passages and outages."""

import math

import numpy as np

from sps_common.arrays import Floats, touching, union
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.model.jobs import (
    CONTACT_LEAD_S,
    Contact,
    DownlinkChunk,
    EphemerisChunk,
    Notice,
    PlanJob,
)
from sps_downlink.booked import booked_tracks
from sps_downlink.choice import CLEARANCE_S, spread
from sps_downlink.kept import repaired_tracks, span_of
from sps_downlink.saa import passages_s
from sps_downlink.tracking import Tracker, Window
from sps_downlink.usable import Track, scan, usable_tracks


def _owned_s(job: PlanJob, index: int) -> tuple[float, float]:
    start_s, end_s = job.chunk_span_s(index)
    return (
        start_s + CONTACT_LEAD_S if index > 0 else -math.inf,
        end_s + CONTACT_LEAD_S if index < job.chunk_count - 1 else math.inf,
    )


def _wanted(job: PlanJob, index: int) -> int:
    """The chunk's share of the plan's contacts, rounded so that the shares add up."""
    rate = job.config.downlink.contacts_per_day / DAY_S
    before, after = (int(rate * (t - job.start_s) + 0.5) for t in job.chunk_span_s(index))
    return after - before


def _is_cancelled(job: PlanJob, track: Track) -> bool:
    return any(map(span_of(job, track).is_same_pass, job.cancelled_passes))


def _own_choice(
    tracker: Tracker, job: PlanJob, index: int, outages_s: Floats
) -> tuple[list[Track], set[int], list[Notice]]:
    """Every usable pass in view, the indices of those chosen, and a notice if they are too few."""
    from_s, until_s = _owned_s(job, index)
    # On whole seconds of the plan, so that two chunks find the same start for a pass.
    windows = [
        Window(station, *(job.start_s + round(t - job.start_s) for t in (start_s, end_s)))
        for station, start_s, end_s in tracker.passes()
        if end_s > from_s - CLEARANCE_S and start_s < until_s
    ]
    found = usable_tracks(tracker, scan(tracker, job, windows, outages_s))
    tracks = [one for one in found if one and not _is_cancelled(job, one)]
    tracks.sort(key=lambda t: (t.start_s, t.station))
    # The chunk before may have chosen any of its own.
    clear_s = max((t.end_s + CLEARANCE_S for t in tracks if t.start_s < from_s), default=from_s)
    open_to_choice = [
        number
        for number, t in enumerate(tracks)
        if max(from_s, clear_s) <= t.start_s < until_s
        and not len(touching(outages_s, t.start_s - CLEARANCE_S, t.end_s + CLEARANCE_S))
    ]
    start_s, end_s = max(from_s, job.start_s), min(until_s, job.end_s)
    wanted = _wanted(job, index)
    chosen = spread([tracks[number] for number in open_to_choice], wanted, start_s, end_s)
    notices = []
    if len(chosen) < wanted:
        message = (
            f"only {len(chosen)} of {wanted} contacts can be made "
            f"from {format_time(start_s)} to {format_time(end_s)}"
        )
        notices.append(Notice("few_contacts", start_s, message))
    return tracks, {open_to_choice[number] for number in chosen}, notices


def _is_news(notice: Notice, job: PlanJob) -> bool:
    """A repair chooses no passes afresh, and those of its old contacts were trimmed before."""
    was_flown = any(
        abs(one.span.start_s - notice.time_s) < CLEARANCE_S for one in job.old_contacts or ()
    )
    return notice.code != "few_contacts" and not (notice.code == "pass_trimmed" and was_flown)


def downlink_chunk(job: PlanJob, ephemeris: EphemerisChunk) -> DownlinkChunk:
    """The contacts that a chunk owns, and the SAA passages and outages in its samples' span.

    Passages are cut at the ends of that span. Outages are given whole.
    """
    index, times_s = ephemeris.index, ephemeris.sky.times_s
    tracker = Tracker(job.config, ephemeris.sky)
    spans_s = ((one.start_s, one.end_s) for one in job.outages if one.end_s > one.start_s)
    outages_s = np.array(union(spans_s, 0.0), float).reshape(-1, 2)
    nearby_s = touching(outages_s, times_s[0] - CLEARANCE_S, times_s[-1] + CLEARANCE_S)
    from_s, until_s = _owned_s(job, index)
    if job.passes is None:
        tracks, chosen, notices = _own_choice(tracker, job, index, nearby_s)
    else:
        tracks, notices = booked_tracks(tracker, job, nearby_s, (from_s, until_s))
        tracks.sort(key=lambda track: track.start_s)
        chosen = set(range(len(tracks)))
    if job.old_contacts is not None:
        tracks, chosen = repaired_tracks(tracker, job, tracks, nearby_s, (from_s, until_s))
        notices = [one for one in notices if _is_news(one, job)]
    stations = job.config.downlink.stations
    contacts = tuple(
        Contact(stations[track.station].name, track.times_s, track.quats, number in chosen)
        for number, track in enumerate(tracks)
        if from_s <= track.start_s < until_s
    )
    return DownlinkChunk(
        index,
        contacts,
        passages_s(job.config.saa, times_s, tracker.itrf_km),
        touching(outages_s, times_s[0], times_s[-1]),
        tuple(notices),
        ephemeris.order,
    )
