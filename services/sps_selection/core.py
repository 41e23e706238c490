"""The planner: asks a policy for visits, tries them, and fits fixed events and waits between."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from msgspec import UNSET

from sps_common.arrays import Floats
from sps_common.astro.attitude import X, Y, compose, quats_from_angles, turn_about
from sps_common.astro.timescale import format_time
from sps_common.errors import PlanningError
from sps_common.jit import records, with_fixed_types, with_room
from sps_common.model.calendar import survey_year
from sps_common.model.jobs import (
    CoverageSnapshot,
    DownlinkChunk,
    EphemerisChunk,
    Notice,
    PlanJob,
    PolicyName,
    ZoneChunk,
)
from sps_common.model.north_tiles import TILE_SIZE
from sps_common.model.special import SpecialStatus
from sps_common.model.step_forms import SAFE_POINTING, STEP_KINDS, Moves, with_quaternions
from sps_common.model.steps import Reason, Step
from sps_common.model.surveys import surveys_of_year
from sps_common.model.targets import deep_quats, target_list
from sps_common.pointing.geometry import Quat, middle_sun, sky_table
from sps_common.pointing.limits import HOLDING, SLEWING
from sps_selection import move_log, routes, visits
from sps_selection.conflicts import describe_conflict
from sps_selection.fixed_events import NO_TRACK, Commitments, FixedEvent, FixedEvents, contact_event
from sps_selection.move_log import LoggedExposure, LoggedMove, MoveLog, State, Stretch
from sps_selection.policies.base import CompiledPolicy, Policy, Proposal, Situation, TargetWindows
from sps_selection.policies.lookahead import LookaheadPolicy
from sps_selection.policies.paper import FlightPolicy, PaperPolicy
from sps_selection.power import Power
from sps_selection.routes import (
    ESCAPE_S,
    HANDOVER_S,
    MAX_LEGS,
    NO_ROUTE,
    safe_attitude,
    safe_options,
)
from sps_selection.spacecraft import SpacecraftModel, spacecraft_model
from sps_selection.special.schedule import Offer, SpecialSchedule
from sps_selection.special.status import statuses
from sps_selection.step_builder import MovesBuilder, Remark
from sps_selection.trials import Leg, Trial, try_event, try_hold
from sps_selection.visits import TriedVisit

POLICIES: dict[PolicyName, Callable[[PlanJob, np.random.Generator, bool], Policy]] = {
    "paper": PaperPolicy,
    "lookahead": LookaheadPolicy,
    "flight": FlightPolicy,
}

find_route, try_visit = with_fixed_types(routes.find_route), with_fixed_types(visits.try_visit)
_try_event = with_fixed_types(try_event)
_is_in_saa = with_fixed_types(move_log.is_in_saa)
_recorder_has_room = with_fixed_types(move_log.recorder_has_room)
_commit_move = with_fixed_types(move_log.commit_move)
_commit_visit = with_fixed_types(move_log.commit_visit)

_RETRY_S = 120.0  # with nothing to observe, look again this long after setting off


class Planner:
    """The planner of one job, which works chunk by chunk.

    The same job and snapshot always give the same steps. Without `scored`, a visit's reason names
    only its rule, and steps have no quaternions. That is quicker, since a `CompiledPolicy` then
    makes visit after visit in a kernel.
    """

    def __init__(self, job: PlanJob, snapshot: CoverageSnapshot, scored: bool = True) -> None:
        self.notices: list[Notice] = []
        self.fixed_events = FixedEvents()
        self._job = job
        self._targets = target_list(job.config)
        if len(snapshot.counts) != self._targets.size:
            raise PlanningError("the coverage is for another target list")
        # Each special exposure gets a row of its own, after the targets'.
        self._special, self._spare_row = SpecialSchedule(job), self._targets.size
        spare = sum(len(one.pending) for one in job.special)
        self._counts = np.pad(snapshot.counts.astype(np.int32), (0, spare))
        self._quats = np.empty((len(self._counts), 4))
        first_year, last_year = survey_year(job.config.mission, [job.start_s, job.end_s]).tolist()
        for year in range(first_year - bool(job.go_back_groups), last_year + 1):
            for survey in surveys_of_year(year):  # the other list's rows are never read
                rows = self._targets.survey_targets(survey)
                self._quats[rows] = self._targets.all_sky_quats[rows]

        self._may_repeat = np.ones(len(self._targets.group_field), bool)
        self._may_repeat[list(job.go_back_groups)] = False

        state = snapshot.state
        self._history = state.history if state and abs(state.time_s - job.start_s) < 1e-3 else ()
        self._reported = state.source if state and self._history else UNSET
        recorder_gbit = float(state.recorder_gbit) if state else 0.0
        self._state = State(float(job.start_s), (0.0, 0.0, 0.0, 1.0), 0.0, recorder_gbit, 0, 0)
        self._builder = MovesBuilder(job, self._history[-1].attitude if self._history else None)
        self._logged = records(LoggedMove, 0), records(LoggedExposure, 0)
        self._remarks: dict[int, Remark] = {}
        self._scored = scored

        entropy = [job.seed % 2**64, round(job.start_s) % 2**64]
        self._dither_random, policy_random = np.random.default_rng(entropy).spawn(2)
        self._policy = POLICIES[job.policy](job, policy_random, scored)
        policy = self._policy
        self._compiled = policy if not scored and isinstance(policy, CompiledPolicy) else None
        timing = job.config.timing
        self._exposure_period_s = timing.exposure_s + timing.small_step_s
        longest_visit_s = 2 * timing.slew_s[-1] + timing.max_exposures * self._exposure_period_s
        self._event_notice_s = ESCAPE_S + longest_visit_s

    def advance(
        self, ephemeris: EphemerisChunk, zone: ZoneChunk, downlink: DownlinkChunk
    ) -> Iterator[Step]:
        """The steps that start within the next chunk."""
        self.plan_chunk(ephemeris, zone, downlink)
        moves = self.take_moves()
        yield from with_quaternions(moves) if self._scored and moves else moves

    def plan_chunk(
        self, ephemeris: EphemerisChunk, zone: ZoneChunk, downlink: DownlinkChunk
    ) -> None:
        """Make the moves that start within the next chunk, and keep them for `take_moves`."""
        self._begin_chunk(ephemeris, zone, downlink)
        if ephemeris.index == 0:
            self._take_up_attitude()
        _, self._chunk_end_s = self._job.chunk_span_s(ephemeris.index)
        while self._now_s < self._chunk_end_s:
            self._move_on()

    def take_moves(self) -> Moves:
        """The moves that were made since the last call."""
        (logged, exposed), state = self._logged, self._state
        moves = self._builder.moves(
            logged[: state.moves], exposed[: state.exposures], self._remarks
        )
        self._state, self._remarks = state._replace(moves=0, exposures=0), {}
        self._special.note_steps([moves[row] for row in moves.special])
        return moves

    def special_statuses(self) -> tuple[SpecialStatus, ...]:
        """How each special request stands, once every chunk is planned."""
        return statuses(self._special, self._job)

    def first_proposal(
        self, ephemeris: EphemerisChunk, zone: ZoneChunk, downlink: DownlinkChunk
    ) -> Proposal | None:
        """Run the policy once on a first chunk, and none of the code that tries its proposals."""
        self._begin_chunk(ephemeris, zone, downlink)
        ahead = Commitments(NO_TRACK, False, math.inf, float(self._job.end_s))
        now = Situation(self._now_s, (0.0, 0.0, 0.0, 1.0), 0.0, self._power.committed, ahead)
        return next(self._policy.propose(now), None)

    @property
    def _now_s(self) -> float:
        return self._state.time_s

    @property
    def _here(self) -> Quat:
        return self._state.attitude

    def _log(self, exposures: int = 0) -> MoveLog:
        """The log, with room for one more visit and its waypoint, or for so many `exposures`."""
        (logged, exposed), state, downlink = self._logged, self._state, self._job.config.downlink
        exposures = state.exposures + max(exposures, self._model.max_exposures)
        self._logged = with_room(logged, state.moves + 2), with_room(exposed, exposures)
        return MoveLog(
            *self._logged, self._trial, self._power.committed, self._quats, self._counts,
            self._saa_edges_s, float(downlink.exposure_mbit), float(downlink.recorder_gbit),
        )  # fmt: skip

    def _begin_chunk(
        self, ephemeris: EphemerisChunk, zone: ZoneChunk, downlink: DownlinkChunk
    ) -> None:
        job, sky = self._job, sky_table(ephemeris.sky)
        if ephemeris.season is not None:
            self._season = ephemeris.season
        model = spacecraft_model(job.config, sky)
        if ephemeris.index == 0:
            self._power = Power(model, job, self._history)
        self._model = self._model_for_trials(model)
        self._trial = Trial(self._model, self._power.trial, records(Leg, 2 * MAX_LEGS))
        self._set_deep_tiles(middle_sun(sky))
        for contact in downlink.contacts:
            event = contact_event(model, contact, job.config.downlink)
            self.fixed_events.add(event, is_spare=not contact.chosen)
        self.notices += downlink.notices
        self._outages_s: list[list[float]] = downlink.outages_s.tolist()
        self._saa_edges_s = np.array(downlink.saa_s, float).ravel()
        # Copies have one layout whether they came off the bus or not, so kernels compile once.
        windows = TargetWindows(
            quats=self._quats,
            counts=self._counts,
            group_first=self._targets.group_first,
            group_field=self._targets.group_field,
            may_repeat=self._may_repeat,
            steps_both_ways=not job.config.steps_one_way,
            group=np.array(zone.group, np.int32),
            open_s=np.array(zone.open_s),
            close_s=np.array(zone.close_s),
            longest_s=float((zone.close_s - zone.open_s).max(initial=0.0)),
            saa_entry_s=np.array(self._saa_edges_s[::2]),
            saa_exit_s=np.array(self._saa_edges_s[1::2]),
        )
        reserve_deg = self._special.begin_chunk(model, ephemeris, downlink)
        for_survey = model._replace(visit_power_limit_deg=model.visit_power_limit_deg - reserve_deg)
        self._policy.begin_chunk(for_survey, windows, self._season)

    def _model_for_trials(self, model: SpacecraftModel) -> SpacecraftModel:
        return model

    def _set_deep_tiles(self, sun: Floats) -> None:
        """Give the day's deep targets their attitudes, and its northern tile the counts of all.

        The mission's tiles differ only in their turn, so their rows are to be levelled as one.
        """
        targets, north = self._targets, self._targets.flown_north
        in_use, deep = targets.deep_in_use(sun), slice(targets.all_sky_size, targets.size)
        self._quats[deep] = deep_quats(self._job.config, sun)
        self._quats[in_use] = self._dithered(self._quats[in_use])
        if north:
            tiles = self._counts[north.start : north.stop].reshape(-1, TILE_SIZE)
            totals = tiles.sum(axis=0)
            tiles[:] = 0
            self._counts[in_use[:TILE_SIZE]] = totals

    def _dithered(self, quats: Floats) -> Floats:
        config = self._job.config
        width_deg = config.deep.dither_pixels * config.focal_plane.pixel_arcsec / 3600
        about_x, about_y = self._dither_random.uniform(-0.5, 0.5, (2, len(quats))) * width_deg
        return compose(quats, compose(turn_about(X, about_x), turn_about(Y, about_y)))

    def _take_up_attitude(self) -> None:
        """Go on from the last plan's attitude or, without one, begin at a safe pointing."""
        if self._history:
            last = self._history[-1].attitude
            here = as_quat(quats_from_angles(last.lon_deg, last.lat_deg, last.pa_deg))
            self._state = self._state._replace(attitude=here)
            if self._reported and not self._can_be_left(self._trial):
                self._give_up_attitude()
        if self._history:
            mean_deg = self._power.commit(self._model, self._now_s, self._now_s, self._here)
            self._state = self._state._replace(mean_panel_deg=mean_deg)
        elif first := self._first_pointing(self._trial):
            here, end_s = first
            self._state = self._state._replace(attitude=here)
            rule = "end_of_plan" if end_s == self._job.end_s else "initial_attitude"
            self._commit_hold(self._here, self._now_s, end_s, rule)
        else:
            raise self._dead_end(self._first_pointing)

    def _can_be_left(self, trial: Trial) -> bool:
        """Whether the present attitude meets the requirements, and a route leads away from it."""
        ahead = Commitments(NO_TRACK, False, math.inf, float(self._job.end_s))
        is_legal = try_hold(trial, self._now_s, self._now_s, self._here, SLEWING)
        return is_legal and self._try_route(trial, ahead) != NO_ROUTE

    def _give_up_attitude(self) -> None:
        """Do without the attitude of an imported exposure, which may be of another orbit."""
        if self._reported == "telemetry":
            raise self._dead_end(self._can_be_left)
        message = (
            "the join is unchecked: on this plan's orbit, no slew from the last of the imported "
            "exposures keeps the limits. Give the predict that it was flown on"
        )
        self.notices.append(Notice("gap_before", self._now_s, message))
        self._history, self._builder.origin = (), None
        self._power = Power(self._model, self._job, ())
        self._trial = self._trial._replace(power=self._power.trial)

    def _first_pointing(self, trial: Trial) -> tuple[Quat, float] | None:
        """A safe pointing to begin in, and the end of the hold there. It is left in the trial."""
        model, start_s, end_s = trial.model, self._now_s, float(self._job.end_s)
        settled_s, ahead = start_s + model.settle_s, Commitments(NO_TRACK, False, math.inf, end_s)
        quats = [safe_attitude(model, start_s, option) for option in range(safe_options(model))]
        for quat in quats:
            if try_hold(trial, start_s, settled_s, quat, HOLDING) and (
                find_route(trial, settled_s, quat, ahead, math.inf) != NO_ROUTE
            ):
                return quat, settled_s
        for quat in quats:  # a plan too short for a slew stays where it begins
            if try_hold(trial, start_s, end_s + HANDOVER_S, quat, HOLDING):
                return quat, end_s
        return None

    def _move_on(self) -> None:
        """Add the next move: a special visit, the policy's first legal proposal, or else a wait."""
        outages_s = (span_s for span_s in self._outages_s if span_s[1] > self._now_s)
        outage_start_s, outage_end_s = next(outages_s, (math.inf, math.inf))  # under way, or next
        ahead = self._commitments(outage_start_s)
        if outage_start_s <= self._now_s:
            return self._pause(ahead, outage_end_s, "outage")
        if not self._has_room():
            return self._pause(ahead, math.inf, "recorder_full")
        for offer in self._special.offers(self._now_s, self._here) if self._job.special else ():
            if self._special_visit(offer, ahead):
                return None
        until_s = self._special.leave_by_s
        if until_s < ahead.deadline_s:
            ahead = ahead._replace(deadline_s=until_s)
        return self._observe(ahead, max(until_s, self._now_s))

    def _has_room(self, taken: int = 0) -> bool:
        """Whether the recorder has room for a full visit, once some more exposures are taken."""
        return _recorder_has_room(self._log(), self._state, taken)

    def _pause(self, ahead: Commitments, until_s: float, rule: str) -> None:
        """Add a move at a time when no visit may begin."""
        self._wait(ahead, until_s, rule)

    def _observe(self, ahead: Commitments, until_s: float) -> None:
        """Add the policy's first legal proposal, or a wait that is over by `until_s`."""
        proposals: Iterable[Proposal] | None
        if self._compiled:
            # Special requests are looked at after every visit.
            end_s = -math.inf if self._job.special else min(self._chunk_end_s, ahead.deadline_s)
            stretch = Stretch(self._log(), ahead, float(self._event_notice_s), float(end_s))
            self._state, proposals = self._compiled.take_visits(stretch, self._state)
            if proposals is None:
                return None
            ahead = self._as_seen_from(self._now_s, ahead)
        else:
            panel_deg, power = self._state.mean_panel_deg, self._power.committed
            now = Situation(self._now_s, self._here, panel_deg, power, ahead)
            proposals = self._policy.propose(now)
        for proposal in proposals:
            if not proposal.exposures:
                return self._wait(ahead, min(proposal.not_before_s, until_s), proposal.reason.rule)
            if self._visit(proposal, ahead):
                return self._policy.note_taken(proposal, self._now_s)
        if until_s < self._now_s + _RETRY_S:
            return self._wait(ahead, until_s, "special_ahead")
        if ahead.event_is_near and ahead.track.times_s[0] - self._now_s < ESCAPE_S / 2:
            return self._wait(ahead, math.inf, "contact_ahead")
        return self._wait(ahead, self._now_s + _RETRY_S, "nothing_observable")

    def _as_seen_from(self, time_s: float, ahead: Commitments) -> Commitments:
        is_near = any(at_s - time_s < self._event_notice_s for at_s in ahead.track.times_s[:1])
        return ahead._replace(event_is_near=is_near)

    def _commitments(self, outage_start_s: float) -> Commitments:
        """What lies ahead. A fixed event that has gone out of reach is dropped."""
        end_s, booked = float(self._job.end_s), self.fixed_events.booked
        deadline_s = min(outage_start_s, end_s - self._job.config.timing.slew_s[0])
        while booked:
            is_near = booked[0].start_s - self._now_s < self._event_notice_s
            ahead = Commitments(booked[0].track, is_near, deadline_s, end_s)
            if not is_near or self._try_route(self._trial, ahead) != NO_ROUTE:
                return ahead
            self._drop(booked.pop(0))
        return Commitments(NO_TRACK, False, deadline_s, end_s)

    def _drop(self, event: FixedEvent) -> None:
        message = (
            f"{event.title} at {format_time(event.start_s)} is dropped: "
            "no slew reaches it and leaves it within the limits and the power budget"
        )
        if spare := self.fixed_events.book_spare(event.kind, self._now_s):
            message += f"; {spare.place} at {format_time(spare.start_s)} takes its place"
        self.notices.append(Notice(f"{event.kind}_unreachable", event.start_s, message))

    def _try_route(self, trial: Trial, ahead: Commitments, first_end_s: float = math.inf) -> int:
        return find_route(trial, self._now_s, self._here, ahead, first_end_s)

    def _special_visit(self, offer: Offer, ahead: Commitments) -> bool:
        first, count, start_s = self._spare_row, len(offer.quats), self._now_s
        self._quats[first : first + count] = offer.quats
        proposal = Proposal(first, 1, count, offer.not_before_s, Reason("special"))
        ahead = ahead._replace(deadline_s=min(ahead.deadline_s, offer.deadline_s))
        if not self._visit(proposal, ahead, may_be_in_saa=False):
            return False
        self._spare_row += count
        visit = self._special.note_taken(offer, start_s, self._now_s)
        self._remark(Remark(proposal.reason, special=visit))
        return True

    def _visit(self, proposal: Proposal, ahead: Commitments, may_be_in_saa: bool = True) -> bool:
        """Try a proposed visit, and commit it if it is legal."""
        tried = self._try_proposal(proposal, ahead)
        is_legal, begin_s, _, _ = tried
        if not is_legal or (not may_be_in_saa and self.is_any_in_saa(begin_s, proposal.exposures)):
            return False
        self._commit_visit(proposal, tried)
        return True

    def _try_proposal(self, proposal: Proposal, ahead: Commitments) -> TriedVisit:
        visit, not_before_s = proposal[:3], proposal.not_before_s
        return try_visit(
            self._trial, self._now_s, self._here, self._quats, visit, not_before_s, ahead
        )

    def is_any_in_saa(self, begin_s: float, count: int) -> bool:
        """Whether a visit of `count` exposures that begins then has one in the SAA."""
        log, period_s = self._log(), self._exposure_period_s
        return any(_is_in_saa(log, begin_s + i * period_s) for i in range(count))

    def _commit_visit(self, proposal: Proposal, tried: TriedVisit) -> None:
        log = self._log(proposal.exposures)
        self._state = _commit_visit(log, self._state, proposal[:3], tried, 0)
        self._remark(Remark(proposal.reason))

    def _wait(self, ahead: Commitments, until_s: float, rule: str) -> None:
        """Commit the first leg of a route: a safe pointing, or the fixed event if that is due."""
        legs = self._try_route(self._trial, ahead, until_s)
        if legs == NO_ROUTE:
            legs = self._try_route(self._trial, ahead)
        if legs == NO_ROUTE:
            raise self._dead_end(lambda trial: self._try_route(trial, ahead) != NO_ROUTE)
        if legs == 0:
            return self._attend(self.fixed_events.booked.pop(0))
        leg = Leg(*self._trial.route[:1].tolist()[0])
        end_s = min(leg.end_s, self._job.end_s)
        if end_s == self._job.end_s:
            rule = "end_of_plan"
        return self._commit_hold(as_quat(leg.quat), leg.arrive_s, end_s, rule)

    def _attend(self, event: FixedEvent) -> None:
        turn = _try_event(self._trial, self._now_s, self._here, event.track)
        left_gbit = max(self._state.recorder_gbit - event.sent_gbit, 0.0)
        state, count = self._state._replace(recorder_gbit=left_gbit), len(event.exposures)
        log, labels = self._log(count), (STEP_KINDS.index(event.kind), 0)
        for row, (target, start_s) in enumerate(event.exposures, state.exposures):
            move_log.log_exposure(log, row, target, start_s)
        ends = as_quat(event.track.quats[0]), as_quat(event.track.quats[-1])
        self._state = _commit_move(log, state, labels, ends, (turn.arrive_s, event.end_s), count)
        self._remark(Remark(Reason(event.rule), event))

    def _commit_hold(self, quat: Quat, arrive_s: float, end_s: float, rule: str) -> None:
        labels, span_s = (SAFE_POINTING, 0), (float(arrive_s), float(end_s))
        self._state = _commit_move(self._log(), self._state, labels, (quat, quat), span_s, 0)
        self._remark(Remark(Reason(rule)))

    def _remark(self, remark: Remark) -> None:
        """Keep a remark on the last move."""
        self._remarks[self._state.moves - 1] = remark

    def _dead_end(self, has_way: Callable[[Trial], object]) -> PlanningError:
        cause = describe_conflict(self._job.config, self._trial, has_way)
        if self._history and self._now_s == self._job.start_s:
            cause += (
                ", starting from the reported attitude; report the state once it is inside them"
                if self._reported
                else ", starting from where the last plan ended; "
                "was that on a very different orbit?"
            )
        return PlanningError(
            f"no legal attitude can be reached at {format_time(self._now_s)}: {cause}"
        )


def as_quat(row: Floats) -> Quat:
    x, y, z, w = row.tolist()
    return x, y, z, w


def warm_up() -> None:
    """`compiling.warm_up`, by its name in release 0.1."""
    from sps_selection import compiling

    compiling.warm_up()
