"""The planner of a repair: it follows the old steps, and heads for the next one after a hole.

Each old step is tried as any other move is. In a hole, the next old visit that can be reached is
the fixed event ahead, so the policy fills only the time before it.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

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
from sps_common.pointing.geometry import Quat, turn_angle_deg
from sps_common.pointing.limits import HOLDING, SLEWING
from sps_selection.core import Planner, as_quat, find_route
from sps_selection.fixed_events import Commitments, track_of
from sps_selection.policies.base import Proposal
from sps_selection.repair.old_steps import OldStep, OldSteps
from sps_selection.routes import HANDOVER_S, NO_ROUTE
from sps_selection.spacecraft import SpacecraftModel
from sps_selection.special.contest import KeptVisit
from sps_selection.step_builder import Remark
from sps_selection.trials import Leg, try_hold, try_slew
from sps_selection.visits import TriedVisit, try_visit_alone

_try_slew, _try_hold = with_fixed_types(try_slew), with_fixed_types(try_hold)
_try_visit, _turn_deg = with_fixed_types(try_visit_alone), with_fixed_types(turn_angle_deg)

_SAME_DEG = 1e-4
_ROUNDING_S = 2e-5  # or a slew of no angle, whose angle is only noise, would gain a millisecond
_PAUSES = ("outage", "recorder_full")  # the rules of waits that are holes once their cause has gone
_MOST_AT_ONCE = 3
_ORBIT_STEPS = 16  # enough to span a power window
_UNSEEN_S = 3000.0  # a step this near the end of a chunk's samples might shift out of them


class _Tried(NamedTuple):
    """An old step that is legal and is in the trial: where it ends, and how to commit it."""

    end_s: float
    last: Quat
    commit: Callable[[], None]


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
        self._compiled = None  # each visit in a hole is weighed against the old steps
        self._aim: _Aim | None = None
        self._kept_until_s = self._now_s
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
            slew_s=model.slew_s - _ROUNDING_S,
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
        self._special.kept_ahead = [
            KeptVisit(
                old.step.start_s + old.shift_s,
                old.step.end_s + old.shift_s + old.late_s,
                old.asked.request.priority,
            )
            for old in islice(self._old.ahead, _ORBIT_STEPS if self._job.special else 0)
            if old.asked and old.usable
        ]
        super()._move_on()

    def _pause(self, ahead: Commitments, until_s: float, rule: str) -> None:
        if not self._follow(ahead, math.inf, is_paused=True):
            may_expose = self._has_room()  # once the outage is over
            self._wait(self._toward_old(ahead, math.inf) if may_expose else ahead, until_s, rule)

    def _observe(self, ahead: Commitments, until_s: float) -> None:
        if not self._follow(ahead, until_s):
            super()._observe(self._toward_old(ahead, until_s), until_s)

    def _follow(self, ahead: Commitments, until_s: float, is_paused: bool = False) -> bool:
        """Commit the old steps that start here and now, up to the first that has a route on."""
        if not (steps := list(islice(self._old.ahead, _MOST_AT_ONCE))):
            return False
        old = steps[0]
        off_s = abs(old.step.start_s + old.shift_s - self._now_s)
        if off_s > old.late_s or _turn_deg(old.origin, self._here) > _SAME_DEG:
            return False
        if old.step.kind == "contact":
            is_due = ahead.event_is_near and ahead.track.times_s[0] < old.step.end_s + old.shift_s
            if not (is_due and self._try_route(self._trial, ahead) == 0):
                return False
            self._attend(self.fixed_events.booked.pop(0))
            return True
        now_s, here, moves, taken = self._now_s, self._here, list[_Tried](), 0
        for old in steps:
            move, rule = None, old.step.reason.rule
            then = self._as_seen_from(now_s, ahead)
            if old.step.kind == "safe_pointing" and (is_paused or rule not in _PAUSES):
                move = self._try_hold(old, now_s, here)
            elif old.usable and old.usable.start == 0 and self._has_room(taken):
                move = self._try_part(old, old.usable, now_s, here, then)
                taken += len(old.usable)
            if not move or move.end_s > until_s:
                break
            moves.append(move)
            now_s, here = move.end_s, move.last
            if now_s == self._job.end_s or (rule != "waypoint" and self._has_route(move, then)):
                for one in moves:
                    one.commit()
                return True
        return False

    def _has_route(self, move: _Tried, ahead: Commitments) -> bool:
        return find_route(self._trial, move.end_s, move.last, ahead, math.inf) != NO_ROUTE

    def _try_hold(self, old: OldStep, from_s: float, origin: Quat) -> _Tried | None:
        """Try an old safe pointing after a move that is in the trial, and ends as given."""
        is_legal, arrive_s = _try_slew(self._trial, from_s, origin, old.quat)
        end_s, last_s = old.step.end_s + old.shift_s, float(self._job.end_s)
        end_s = max(end_s, arrive_s + self._model.settle_s)
        held_s = end_s
        if abs(end_s - last_s) <= SAME_S:
            end_s, held_s = last_s, last_s + HANDOVER_S
        is_legal = is_legal and end_s <= last_s
        if is_legal and _try_hold(self._trial, arrive_s, held_s, old.quat, HOLDING):
            commit = partial(self._commit_hold, old.quat, arrive_s, end_s, old.step.reason.rule)
            return _Tried(end_s, old.quat, commit)
        return None

    def _try_part(
        self, old: OldStep, part: range, from_s: float, origin: Quat, ahead: Commitments
    ) -> _Tried | None:
        """Try some exposures of an old visit, which must begin at their time."""
        wanted_s, row = old.begin_s(part[0]), old.first_row + part[0]
        outage_s = next(
            (first_s for first_s, end_s in self._outages_s if end_s > wanted_s), math.inf
        )
        deadline_s = min(outage_s, self._job.end_s - self._job.config.timing.slew_s[0])
        ahead = ahead._replace(deadline_s=deadline_s + SAME_S / 4)
        visit = row, 1, len(part)
        tried = _try_visit(self._trial, from_s, origin, self._quats, visit, wanted_s, ahead)
        is_legal, begin_s, end_s, _ = tried
        if not is_legal or begin_s > wanted_s + old.late_s:
            return None
        if old.step.special and self.is_any_in_saa(begin_s, len(part)):
            return None
        last = as_quat(self._quats[old.first_row + part[-1]])
        return _Tried(end_s, last, partial(self._commit_part, old, part, tried))

    def _try_rejoining(
        self, old: OldStep, part: range, from_s: float, origin: Quat, ahead: Commitments
    ) -> _Tried | None:
        """Try some exposures of an old visit, which must also have a route on."""
        ahead = self._as_seen_from(old.begin_s(part[0]), ahead)
        move = self._try_part(old, part, from_s, origin, ahead)
        return move if move and self._has_route(move, ahead) else None

    def _commit_part(self, old: OldStep, part: range, tried: TriedVisit) -> None:
        step, start_s, kept = old.step, self._now_s, slice(part.start, part.stop)
        reason = Reason("shifted" if old.shift_s else "kept")
        self._commit_visit(Proposal(old.first_row + part[0], 1, len(part), 0.0, reason), tried)
        special = step.special and replace(step.special, slots=step.special.slots[kept])
        was = replace(step, exposures=step.exposures[kept])
        self._remark(Remark(reason, special=special or UNSET, old=was))
        exposed = np.asarray(self._logged[1])[: self._state.exposures]
        self._old.note_kept(old, part, exposed["in_saa"][-len(part) :].tolist())
        self._kept_until_s = self._now_s
        if old.asked:
            self._special.visits.append((start_s, self._now_s, old.asked))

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
        # What the hole adds to the mean panel angle fades as the hole leaves the power window.
        limit_deg, window_s = self._model.visit_power_limit_deg, self._power.trial.window_s
        hole_s = min(max(times_s[0] - self._kept_until_s, 1.0), window_s)
        room_deg = least_deg = limit_deg - old.step.mean_panel_deg
        for step in (one.step for one in later):
            if (left_s := window_s - (step.end_s - old.step.start_s)) > 0:
                its_deg = (limit_deg - step.mean_panel_deg) * max(hole_s / left_s, 1.0)
                least_deg = min(least_deg, its_deg)
        saved = (room_deg - least_deg) * window_s
        is_near = times_s[0] - self._now_s < self._event_notice_s
        track = track._replace(power_cost=track.power_cost + saved)
        return ahead._replace(track=track, event_is_near=is_near)

    def _reaches(self, old: OldStep, part: range, toward: Commitments, ahead: Commitments) -> bool:
        if self._try_rejoining(old, part, self._now_s, self._here, ahead):
            return True
        if (legs := self._try_route(self._trial, toward)) in (NO_ROUTE, 0):
            return False
        last = Leg(*self._trial.route[legs - 1 : legs].tolist()[0])
        return bool(self._try_rejoining(old, part, last.end_s, as_quat(last.quat), ahead))

    def _visit(self, proposal: Proposal, ahead: Commitments, may_be_in_saa: bool = True) -> bool:
        """A visit in a hole needs a way on without the old visit too, in case that fails later."""
        if self._aim and not self._try_proposal(proposal, self._aim.beyond)[0]:
            return False
        return super()._visit(proposal, ahead, may_be_in_saa)

    def _wait(self, ahead: Commitments, until_s: float, rule: str) -> None:
        """In a hole, go to the old visit as soon as it can be reached and waited at."""
        if self._aim and ahead.event_is_near:
            old, part, beyond = self._aim
            if move := self._try_rejoining(old, part, self._now_s, self._here, beyond):
                return move.commit()
            if self._try_route(self._trial, ahead) in (NO_ROUTE, 0):
                return self._old.narrow(old)
        rule = "rejoining" if self._aim and rule == "contact_ahead" else rule
        return super()._wait(ahead, until_s, rule)


def planner_for(job: PlanJob, snapshot: CoverageSnapshot, scored: bool = True) -> Planner:
    """The planner of a job, which for a repair is held to the old steps."""
    return (RepairPlanner if snapshot.old else Planner)(job, snapshot, scored)
