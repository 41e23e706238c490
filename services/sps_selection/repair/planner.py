"""The planner of a repair: it follows the old steps, and heads for the next one after a hole.

Each old step is tried as any other move is. In a hole, the next old visit that can be reached is
the fixed event ahead, so the policy fills only the time before it.
"""

import math
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from sps_common.astro.attitude import turn_deg
from sps_common.jit import with_fixed_types
from sps_common.model.jobs import (
    CONTACT_LEAD_S,
    CoverageSnapshot,
    DownlinkChunk,
    EphemerisChunk,
    PlanJob,
    ZoneChunk,
)
from sps_common.model.repairs import SAME_S, ends_as_before, twin_of
from sps_common.model.steps import Reason, Step
from sps_common.pointing.bounds import bounds_of
from sps_common.pointing.geometry import Quat
from sps_common.pointing.limits import HOLDING, SLEWING
from sps_selection.core import Planner, as_quat, find_route
from sps_selection.fixed_events import Commitments, track_of
from sps_selection.policies.base import Proposal
from sps_selection.repair.old_steps import LATE_S, OldStep, OldSteps
from sps_selection.routes import HANDOVER_S, NO_ROUTE
from sps_selection.spacecraft import SpacecraftModel
from sps_selection.trials import Leg, try_hold, try_slew
from sps_selection.visits import try_visit

_try_slew, _try_hold = with_fixed_types(try_slew), with_fixed_types(try_hold)

_SAME_DEG = 1e-4
_SPARE_POWER_DEG = 0.1  # what filling a hole may add to the mean panel angle of the old steps
_ORBIT_STEPS = 16  # enough to span a power window
_UNSEEN_S = 3000.0  # a step this near the end of a chunk's samples might shift out of them


class _Aim(NamedTuple):
    """The old exposures that a hole ends with, and what lies ahead of those."""

    old: OldStep
    part: range
    beyond: Commitments


class RepairPlanner(Planner):
    """The planner of a job that keeps what it can of the plans in `snapshot.old`.

    Its steps stop at the end of the first old plan from which on nothing has to change.
    """

    def __init__(self, job: PlanJob, snapshot: CoverageSnapshot, scored: bool = True) -> None:
        super().__init__(job, snapshot, scored)
        assert snapshot.old
        self._plans = snapshot.old
        self._aim: _Aim | None = None
        self._ends_s, self._made, self._sent = list(snapshot.old.ends_s), list[Step](), 0
        rows = len(self._counts)
        self._counts = np.pad(self._counts, (0, sum(len(s.exposures) for s in self._plans.steps)))
        self._old = OldSteps(job, self._plans, self._special.requests, self._counts[:rows])
        self._quats = np.vstack([self._quats, self._old.quats])

    def advance(
        self, ephemeris: EphemerisChunk, zone: ZoneChunk, downlink: DownlinkChunk
    ) -> Iterator[Step]:
        """The next steps that are known to be part of the repair."""
        old, window_s = self._plans.steps, self._job.config.limits.power_window_s
        steps = list(super().advance(ephemeris, zone, downlink))
        self._made += steps
        changed_s = max((one.end_s for one in steps if not twin_of(one, old)), default=-math.inf)
        self._ends_s = [
            end_s for end_s in self._ends_s
            if end_s > self._now_s + SAME_S
            or (end_s > changed_s and ends_as_before(self._made, old, end_s, window_s))
        ]  # fmt: skip
        end_s = min(self._ends_s, default=self._job.end_s)
        due = list(takewhile(lambda one: one.start_s < end_s - SAME_S, self._made[self._sent :]))
        self._sent += len(due)
        if ephemeris.index == self._job.chunk_count - 1:
            self._leave_out(end_s)
        yield from due

    def _leave_out(self, end_s: float) -> None:
        """Say nothing of the plans that stay in force."""
        unsent = {one.obs_id for step in self._made[self._sent :] for one in step.exposures}
        for asked in self._special.requests:
            asked.obs_ids = [one for one in asked.obs_ids if one not in unsent]
        self.notices = [one for one in self.notices if not end_s <= one.time_s < self._job.end_s]

    def _model_for_trials(self, model: SpacecraftModel) -> SpacecraftModel:
        """An old step may lie on a limit, so half the guard is spent on other sampling times."""
        planning = self._job.config.planning
        power_deg = model.power_limit_deg + planning.guard_deg / 2
        return model._replace(
            bounds=bounds_of(self._job.config, planning.guard_deg / 2),
            power_limit_deg=power_deg,
            visit_power_limit_deg=power_deg - planning.power_reserve_deg / 4,
        )

    def _begin_chunk(
        self, ephemeris: EphemerisChunk, zone: ZoneChunk, downlink: DownlinkChunk
    ) -> None:
        super()._begin_chunk(ephemeris, zone, downlink)
        last_s = float(ephemeris.sky.times_s[-1])
        until_s = math.inf if last_s > self._job.end_s - SAME_S else last_s - _UNSEEN_S
        self._old.screen(self._model, downlink.outages_s, until_s)

    def _take_up_attitude(self) -> None:
        super()._take_up_attitude()
        # The checker would find this too, but only once the whole repair is made.
        now_s, here = self._now_s, self._here
        if not _try_hold(self._trial, now_s, now_s, here, SLEWING):
            raise self._dead_end(lambda trial: try_hold(trial, now_s, now_s, here, SLEWING))

    def _move_on(self) -> None:
        self._aim = None
        self._old.pass_on(self._now_s)
        super()._move_on()

    def _pause(self, ahead: Commitments, until_s: float, rule: str) -> None:
        may_expose = rule == "outage"  # after its end
        if not self._follow(ahead, math.inf if may_expose else self._now_s, rule):
            self._wait(self._toward_old(ahead, math.inf) if may_expose else ahead, until_s, rule)

    def _observe(self, ahead: Commitments, until_s: float) -> None:
        if not self._follow(ahead, until_s):
            super()._observe(self._toward_old(ahead, until_s), until_s)

    def _follow(self, ahead: Commitments, until_s: float, pause: str = "") -> bool:
        """Commit the old step that starts here and now, if there is one and it is still legal."""
        if not self._old.ahead:
            return False
        old = self._old.ahead[0]
        off_s = abs(old.step.start_s + old.shift_s - self._now_s)
        if off_s > _late_s(old) or turn_deg(old.origin, np.array(self._here)) > _SAME_DEG:
            return False
        if old.step.kind == "visit":
            whole = (part for part in old.parts() if part.start == 0 == old.usable.start)
            return any(self._keep(old, part, ahead, until_s) for part in whole)
        if old.step.kind == "contact":
            is_due = ahead.event_is_near and ahead.track.times_s[0] < old.step.end_s + old.shift_s
            if is_due := is_due and self._try_route(self._trial, ahead) == 0:
                self._attend()
            return bool(is_due)
        if old.step.reason.rule in ("outage", "recorder_full") and not pause:
            return False
        return self._follow_hold(old, ahead, math.inf if pause else until_s, until_s)

    def _follow_hold(
        self, old: OldStep, ahead: Commitments, leave_by_s: float, exposed_by_s: float
    ) -> bool:
        """Commit an old safe pointing if a route, or for a waypoint its visit, goes on from it."""
        quat, rule, last_s = as_quat(old.quat), old.step.reason.rule, self._job.end_s
        is_legal, arrive_s = _try_slew(self._trial, self._now_s, self._here, quat)
        end_s = max(old.step.end_s + old.shift_s, arrive_s + self._model.settle_s)
        is_last = abs(end_s - last_s) <= SAME_S
        end_s = last_s if is_last else end_s
        held_s = end_s + HANDOVER_S * is_last
        if end_s > min(last_s, leave_by_s):
            return False
        if not (is_legal and _try_hold(self._trial, arrive_s, held_s, quat, HOLDING)):
            return False
        if rule != "waypoint":
            if not is_last and find_route(self._trial, end_s, quat, ahead, math.inf) == NO_ROUTE:
                return False
            self._commit_hold(quat, arrive_s, end_s, rule)
            return True
        for visit in islice(self._old.ahead, 1, 2):
            for part in (part for part in visit.parts() if part.start == 0):
                if self._can_keep(visit, part, end_s, quat, ahead, exposed_by_s):
                    self._commit_hold(quat, arrive_s, end_s, rule)
                    return self._keep(visit, part, ahead, exposed_by_s)
        return False

    def _for_visit(self, begin_s: float, ahead: Commitments, until_s: float) -> Commitments:
        """What an old visit that begins then must respect."""
        outage_s = next(
            (start_s for start_s, end_s in self._outages_s if end_s > begin_s), math.inf
        )
        deadline_s = min(outage_s, until_s, self._job.end_s - self._job.config.timing.slew_s[0])
        is_near = ahead.event_is_near or (
            begin_s > self._now_s + self._event_notice_s / 4
            and len(ahead.track.times_s) > 0
            and ahead.track.times_s[0] - begin_s < self._event_notice_s
        )
        return ahead._replace(event_is_near=bool(is_near), deadline_s=deadline_s + SAME_S / 4)

    def _can_keep(
        self, old: OldStep, part: range, from_s: float, at: Quat, ahead: Commitments, until_s: float
    ) -> bool:
        """Whether these exposures could follow a move that is in the trial, and ends as given."""
        wanted_s, rows = old.begin_s(part[0]), (old.first_row + part[0], 1, len(part))
        ahead = self._for_visit(wanted_s, ahead, until_s)
        is_legal, begin_s, _, _ = try_visit(
            self._trial, from_s, at, self._quats, rows, wanted_s, ahead
        )
        ends_s = (begin_s + place * self._exposure_period_s for place in range(len(part)))
        is_spoilt = bool(old.step.special) and any(map(self._in_saa, ends_s))
        return is_legal and begin_s <= wanted_s + _late_s(old) and not is_spoilt

    def _keep(self, old: OldStep, part: range, ahead: Commitments, until_s: float) -> bool:
        """Try these exposures of an old visit at their time, and commit them if they are legal."""
        wanted_s, step, start_s = old.begin_s(part[0]), old.step, self._now_s
        reason = Reason("shifted" if old.shift_s else "kept")
        proposal = Proposal(old.first_row + part[0], 1, len(part), wanted_s, reason)
        ahead, latest_s = self._for_visit(wanted_s, ahead, until_s), wanted_s + _late_s(old)
        if not super()._visit(proposal, ahead, not step.special, latest_s):
            return False
        move, kept = self._moves[-1], slice(part.start, part.stop)
        special = step.special and replace(step.special, slots=step.special.slots[kept])
        self._moves[-1] = move._replace(
            old=replace(step, exposures=step.exposures[kept]), special=special or UNSET
        )
        self._old.note_kept(old, part, [in_saa for _, _, in_saa in move.exposures])
        if old.asked:
            self._special.visits.append((start_s, self._now_s, old.asked))
        while self._old.ahead and self._old.ahead[0].step.start_s <= step.start_s:
            self._old.narrow(self._old.ahead.popleft())
        return True

    def _toward_old(self, ahead: Commitments, until_s: float) -> Commitments:
        """What lies ahead in a hole: the next old exposures within reach, or else a contact."""
        event_s = ahead.track.times_s[0] if len(ahead.track.times_s) else math.inf
        soonest_s = self._now_s + self._job.config.timing.slew_s[0] - SAME_S
        for place, old in enumerate(self._old.ahead):
            if not old.usable:
                continue
            first_s = old.begin_s(old.usable[0])
            if first_s > min(event_s, self._now_s + CONTACT_LEAD_S, until_s):
                break
            for part in (part for part in old.parts() if old.begin_s(part[0]) >= soonest_s):
                toward = self._with_event(place, part, ahead)
                if toward.track.times_s[-1] < min(event_s, until_s) and (
                    not toward.event_is_near or self._reaches(old, part, toward, ahead)
                ):
                    self._aim = _Aim(old, part, ahead)
                    return toward
            if old.begin_s(old.usable[-1]) + self._model.exposure_s > until_s:
                break  # a special visit comes first, and may leave time for some of it
            self._old.narrow(old)
        return ahead

    def _with_event(self, place: int, part: range, ahead: Commitments) -> Commitments:
        """`ahead`, with old exposures as its fixed event.

        Their cost in power includes what the old steps after them will need.
        """
        old, *later = islice(self._old.ahead, place, place + _ORBIT_STEPS)
        times_s = [old.begin_s(part[0]), old.begin_s(part[-1]) + self._model.exposure_s]
        rows = [old.first_row + part[0], old.first_row + part[-1]]
        track = track_of(self._model, np.array(times_s), self._quats[rows])
        peak_deg = max((one.step.mean_panel_deg for one in later), default=0.0)
        rise_deg = max(peak_deg - old.step.mean_panel_deg - _SPARE_POWER_DEG, 0.0)
        saved = rise_deg * self._job.config.limits.power_window_s
        is_near = times_s[0] - self._now_s < self._event_notice_s
        track = track._replace(power_cost=track.power_cost + saved)
        return ahead._replace(track=track, event_is_near=is_near)

    def _reaches(self, old: OldStep, part: range, toward: Commitments, ahead: Commitments) -> bool:
        if self._can_keep(old, part, self._now_s, self._here, ahead, math.inf):
            return True
        if (legs := self._try_route(self._trial, toward)) in (NO_ROUTE, 0):
            return False
        last = Leg(*self._trial.route[legs - 1 : legs].tolist()[0])
        return self._can_keep(old, part, last.end_s, as_quat(last.quat), ahead, math.inf)

    def _visit(
        self,
        proposal: Proposal,
        ahead: Commitments,
        may_be_in_saa: bool = True,
        latest_s: float = math.inf,
    ) -> bool:
        """A visit in a hole needs a way on without the old visit too, in case that fails later."""
        first, stride, count, not_before_s, _ = proposal
        if self._aim and not try_visit(
            self._trial, self._now_s, self._here, self._quats,
            (first, stride, count), not_before_s, self._aim.beyond,
        )[0]:  # fmt: skip
            return False
        return super()._visit(proposal, ahead, may_be_in_saa, latest_s)

    def _wait(self, ahead: Commitments, until_s: float, rule: str) -> None:
        """In a hole, go to the old visit as soon as it can be reached and waited at."""
        if aim := self._aim:
            if ahead.event_is_near and self._keep(*aim, math.inf):
                return None
            if ahead.event_is_near and self._try_route(self._trial, ahead) in (NO_ROUTE, 0):
                return self._old.narrow(aim.old)
            rule = "rejoining" if rule == "contact_ahead" else rule
        return super()._wait(ahead, until_s, rule)


def _late_s(old: OldStep) -> float:
    return LATE_S if old.shift_s else SAME_S


def planner_for(job: PlanJob, snapshot: CoverageSnapshot, scored: bool = True) -> Planner:
    """The planner of a job, which for a repair is held to the old steps."""
    return (RepairPlanner if snapshot.old else Planner)(job, snapshot, scored)
