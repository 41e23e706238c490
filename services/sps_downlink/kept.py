"""A repair's contacts: the old ones where they can still be flown, and the nearest otherwise."""

import math
from collections.abc import Sequence

import numpy as np

from sps_common.arrays import Floats, touching
from sps_common.astro.attitude import turn_deg
from sps_common.model.jobs import FixedPass, OldContact, PlanJob
from sps_common.model.repairs import SAME_S
from sps_common.model.step_forms import quats_of
from sps_downlink.choice import CLEARANCE_S
from sps_downlink.samples import angle_deg
from sps_downlink.tracking import Tracker, pointing_of
from sps_downlink.usable import Track, between

_ON_STATION_DEG = 0.9  # the checker allows 1°
_RATE_ROUNDING = 1.00005


def span_of(job: PlanJob, track: Track) -> FixedPass:
    return FixedPass(job.config.downlink.stations[track.station].name, track.start_s, track.end_s)


def _is_allowed(job: PlanJob, span: FixedPass, outages_s: Floats) -> bool:
    is_booked = job.passes is None or any(
        one.station == span.station
        and one.start_s - SAME_S / 2 <= span.start_s
        and span.end_s <= one.end_s + SAME_S / 2
        for one in job.passes
    )
    is_cancelled = any(map(span.is_same_pass, job.cancelled_passes))
    return is_booked and not is_cancelled and not len(touching(outages_s, span.start_s, span.end_s))


def _still_flown(tracker: Tracker, old: OldContact) -> Track | None:
    """The old track, if on this orbit it keeps the limits and the antenna on its station."""
    config, times_s = tracker.config, np.array([knot.time_s for knot in old.track])
    names, steps_s = [one.name for one in config.downlink.stations], np.diff(times_s)
    if old.station not in names or steps_s.max() > config.downlink.track_step_s:
        return None
    station, quats = names.index(old.station), quats_of(knot.attitude for knot in old.track)
    exact = tracker.track(np.full(len(times_s), station), times_s)
    off_deg = angle_deg(tracker.shield(exact.pointing), tracker.shield(pointing_of(quats)))
    rates_deg_s = turn_deg(quats[:-1], quats[1:]) / steps_s
    fractions = np.linspace(0, 1, math.ceil(config.downlink.track_step_s) + 1)
    path = pointing_of(between(quats[:-1], quats[1:], fractions).reshape(-1, 4))
    view = tracker.view((times_s[:-1, None] + steps_s[:, None] * fractions).ravel())
    if (
        off_deg.max() > _ON_STATION_DEG
        or exact.elevation_deg.min() <= 0
        or rates_deg_s.max() > tracker.rate_deg_s * _RATE_ROUNDING
        or tracker.margins_deg(view, path).min() < -config.planning.guard_deg / 2
    ):
        return None
    return Track(station, float(times_s[0]), float(times_s[-1]), times_s, quats, 0.0)


def repaired_tracks(
    tracker: Tracker,
    job: PlanJob,
    usable: Sequence[Track],
    outages_s: Floats,
    owned_s: tuple[float, float],
) -> tuple[list[Track], set[int]]:
    """The tracks in time order and the indices of those chosen, given the `usable` ones.

    Where SPS chooses the passes, the nearest free one replaces any that is not lost to an outage.
    """
    first_s, last_s = tracker.times_s[[0, -1]].tolist()
    seen = [
        one for one in job.old_contacts or ()
        if first_s <= one.span.start_s and one.span.end_s <= last_s
    ]  # fmt: skip
    allowed = (one for one in seen if _is_allowed(job, one.span, outages_s))
    chosen = [track for one in allowed if (track := _still_flown(tracker, one))]
    spares = []

    def is_clear(track: Track, apart_s: float) -> bool:
        return all(
            track.start_s > one.end_s + apart_s or track.end_s < one.start_s - apart_s
            for one in chosen
        )

    def has_track(span: FixedPass) -> bool:
        return any(span.is_same_pass(span_of(job, one)) for one in chosen)

    for track in usable:
        span = span_of(job, track)
        if has_track(span) or not is_clear(track, 0.0):
            continue
        if job.passes is not None or any(span.is_same_pass(one.span) for one in seen):
            chosen.append(track)
        else:
            spares.append(track)
    for lost in (one.span for one in seen if not has_track(one.span)):
        if len(touching(outages_s, lost.start_s, lost.end_s)):
            continue
        # Only one chunk may replace it, with a pass that the chunks beside it do not own.
        free = [
            one for one in spares
            if owned_s[0] <= lost.start_s < owned_s[1]
            and max(owned_s[0], job.start_s + CLEARANCE_S) <= one.start_s < owned_s[1]
            and is_clear(one, CLEARANCE_S)
            and not len(touching(outages_s, one.start_s - CLEARANCE_S, one.end_s + CLEARANCE_S))
        ]  # fmt: skip
        if free:
            chosen.append(min(free, key=lambda one: abs(one.start_s - lost.start_s)))
    taken = set(map(id, chosen))
    tracks = [*chosen, *(one for one in spares if id(one) not in taken)]
    tracks.sort(key=lambda one: (one.start_s, one.station))
    return tracks, {place for place, one in enumerate(tracks) if id(one) in taken}
