"""Checks a plan as the ground system would receive it: as steps, after the plan before."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from sps_common.arrays import Floats, unit
from sps_common.astro.attitude import icrf_quats, quats_from_angles, turn_deg
from sps_common.astro.interpolation import Stencil
from sps_common.files.plan_file import TIME_TOLERANCE_S, rows_of
from sps_common.model.config import Config
from sps_common.model.jobs import PlanJob, Sky, SkySource
from sps_common.model.steps import Attitude, EndState, Step, knots
from sps_verify.ground import ANTENNA_TOLERANCE_DEG, antenna_off_deg
from sps_verify.plans import PlanChecker
from sps_verify.sequence import Sequence as RowSequence
from sps_verify.special import check_special
from sps_verify.timeline import HOLD, Segments
from sps_verify.verdict import Findings, Margin, Violation
from sps_verify.watch import Watch

_HELD_DEG = 1 / 3600


class StepsVerdict(NamedTuple):
    """The result of checking a plan's steps.

    `violations` are in time order. `joined` says that the plan before was checked too.
    """

    violations: list[Violation]
    margins: dict[str, Margin]
    instants: int
    joined: bool


def verify_steps(
    steps: Sequence[Step], job: PlanJob, sky: SkySource, before: EndState | None
) -> StepsVerdict:
    """Check a job's steps by its own limits. `before` is where the last plan ended, if any did.

    If that is where this one starts, its attitude and its power history are part of the check.
    """
    findings = Findings()
    watch = Watch(job.config, findings, with_power=True, timing=None, observer=None)
    checker = PlanChecker(job.config, sky, watch, findings, None)
    history = before.history if before and abs(before.time_s - job.start_s) < 1e-3 else ()
    if before:
        checker.recorder.level_gbit = before.recorder_gbit
    if len(history) > 1:
        times_s = np.array([knot.time_s for knot in history])
        quats = _quats([knot.attitude for knot in history])
        at = np.flatnonzero(np.diff(times_s) > 0)
        past = Segments(
            times_s[at], times_s[at + 1], quats[at], quats[at + 1], np.full(len(at), HOLD)
        )
        watch.recall(past, lambda earlier_s: _sun_before(sky, job, earlier_s))
    _check_chain(steps, job, history[-1].attitude if history else steps[0].origin, findings)
    _check_schedule(steps, job, findings)
    _check_quaternions(steps, job, findings)
    _check_stations(steps, job, sky, findings)
    check_special(steps, job, sky, findings)
    checker.add(rows_of(steps, job.plan_id), is_rate_limited=True)
    checker.finish()
    margins = watch.finish()
    # A wrong attitude also has a wrong quaternion, and the limit that it breaks says more.
    violations = sorted(findings.listed, key=lambda one: (one.check == "quaternion", one.start_utc))
    return StepsVerdict(violations, margins, watch.samples, bool(history))


def too_fast_contact(steps: Iterable[Step], config: Config) -> Violation | None:
    """The first turn of a contact that is faster than the config allows. It needs no orbit."""
    for step in steps:
        if step.track:
            findings = Findings()
            RowSequence(rows_of([step], step.plan_id), config, findings).check_track_rate(True)
            if findings.listed:
                return findings.listed[0]
    return None


def _quats(attitudes: Sequence[Attitude]) -> Floats:
    return quats_from_angles(*np.array(list(map(astuple, attitudes))).T)


def _sun_before(sky: SkySource, job: PlanJob, times_s: Floats) -> Floats:
    """The Sun (3, n) some hours before a plan, where its predict may not reach; good to 0.01°."""
    seen = sky(np.array([job.start_s, job.start_s + 60]))
    first_km, then_km = seen.sun_km + seen.position_km
    return unit(first_km + np.outer((times_s - job.start_s) / 60, then_km - first_km)).T


def _check_chain(steps: Sequence[Step], job: PlanJob, origin: Attitude, findings: Findings) -> None:
    """Each step must start when and where the one before ends, and together they fill the job."""
    ends = [origin, *(knots(step)[-1].attitude for step in steps[:-1])]
    jumps_deg = turn_deg(_quats(ends), _quats([step.origin for step in steps]))
    ends_s = [job.start_s, *(step.end_s for step in steps)]
    gaps_s = np.subtract([*(step.start_s for step in steps), job.end_s], ends_s)
    for at in np.flatnonzero(np.abs(gaps_s) > TIME_TOLERANCE_S).tolist():
        message = f"{gaps_s[at]:.3f} s after step {at} are not planned exactly once"
        findings.add("continuity", "requirement", ends_s[at], message, job.plan_id, 0)
    for at in np.flatnonzero(~(jumps_deg <= _HELD_DEG)).tolist():
        message = f"step {at + 1} starts {jumps_deg[at]:.3f}° from the attitude before it"
        findings.add("continuity", "requirement", ends_s[at], message, job.plan_id, 0)


def _check_quaternions(steps: Sequence[Step], job: PlanJob, findings: Findings) -> None:
    """A ground system may fly the quaternions, so each must be the attitude that was checked."""
    given = []
    for step in steps:
        given.append((step.start_s, step.origin, step.origin_quaternion))
        given.append((step.arrive_s, step.attitude, step.quaternion))
        given += [(one.start_s, one.attitude, one.quaternion) for one in step.exposures]
        given += [(one.time_s, one.attitude, one.quaternion) for one in step.track]
    if not (given := [one for one in given if one[2]]):
        return
    times_s, attitudes, quats = zip(*given, strict=True)
    off_deg = turn_deg(icrf_quats(_quats(attitudes)), np.array(quats))
    for at in np.flatnonzero(~(off_deg <= _HELD_DEG)).tolist():
        message = f"the quaternion is {off_deg[at]:.3f}° from its lon, lat and PA"
        findings.add("quaternion", "requirement", times_s[at], message, job.plan_id, 0)


def _check_schedule(steps: Sequence[Step], job: PlanJob, findings: Findings) -> None:
    """No exposure or contact may touch an outage, and contacts must keep to any booked passes."""
    tracks = [(s.track[0].time_s, s.track[-1].time_s, s.station) for s in steps if s.track]
    busy_s = np.array(
        [(one.start_s, one.end_s) for step in steps for one in step.exposures]
        + [track[:2] for track in tracks]
    ).reshape(-1, 2)
    starts_s, ends_s = busy_s[:, 0] + TIME_TOLERANCE_S, busy_s[:, 1] - TIME_TOLERANCE_S
    for outage in job.outages:
        inside_s = starts_s[(starts_s < outage.end_s) & (ends_s > outage.start_s)]
        if len(inside_s):
            message = f"{len(inside_s)} exposures or contacts overlap an outage"
            findings.add("outage", "requirement", float(inside_s.min()), message, job.plan_id, 0)
    for start_s, end_s, station in tracks if job.passes is not None else ():
        if not any(
            one.station == station
            and one.start_s - TIME_TOLERANCE_S <= start_s
            and end_s <= one.end_s + TIME_TOLERANCE_S
            for one in job.passes or ()
        ):
            message = f"the contact with {station} is not inside a booked pass"
            findings.add("contact", "requirement", start_s, message, job.plan_id, 0)


def _check_stations(
    steps: Sequence[Step], job: PlanJob, sky: SkySource, findings: Findings
) -> None:
    """Rows name no station, so their check cannot tell that a step names the wrong one."""
    if not (contacts := [step for step in steps if step.track]):
        return
    times_s = np.array([step.track[0].time_s for step in contacts])
    quats = _quats([step.track[0].attitude for step in contacts])
    names = [station.name for station in job.config.downlink.stations]
    by_contact_deg = antenna_off_deg(times_s, quats, sky, job.config).T
    for step, off_deg in zip(contacts, by_contact_deg, strict=True):
        if step.station not in names or off_deg[names.index(step.station)] > ANTENNA_TOLERANCE_DEG:
            message = f"the antenna does not point at {step.station}, which the step names"
            findings.add("antenna", "planned", step.track[0].time_s, message, job.plan_id, 0)


class SampledSky:
    """A sky at any time, by cubic interpolation of evenly sampled parts that are in time order."""

    def __init__(self, parts: Sequence[Sky]) -> None:
        self._times_s = [part.times_s for part in parts]
        self._tables = [np.ascontiguousarray(np.hstack(astuple(part)[1:]).T) for part in parts]

    def __call__(self, times_s: Floats) -> Sky:
        which = np.searchsorted([part_s[0] for part_s in self._times_s[1:]], times_s, side="right")
        values = np.empty((len(times_s), len(self._tables[0])))
        for part in np.unique(which).tolist():
            chosen = which == part
            values[chosen] = Stencil(self._times_s[part], times_s[chosen])(self._tables[part]).T
        return Sky(times_s, *np.hsplit(values, values.shape[1] // 3))
