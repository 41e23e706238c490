"""The planner: asks a policy for visits, tries them, and fits fixed events and waits between."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from msgspec import UNSET

from sps_common.arrays import Floats
from sps_common.astro.attitude import X, Y, compose, quats_from_angles, turn_about
from sps_common.astro.timescale import format_time
from sps_common.errors import PlanningError
from sps_common.jit import records, with_fixed_types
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
from sps_common.model.steps import Reason, Step, StepKind
from sps_common.model.surveys import surveys_of_year
from sps_common.model.targets import deep_quats, target_list
from sps_common.pointing.geometry import Quat, middle_sun, sky_table
from sps_common.pointing.limits import HOLDING, SLEWING
from sps_selection import routes
from sps_selection.conflicts import describe_conflict
from sps_selection.fixed_events import NO_TRACK, Commitments, FixedEvent, FixedEvents, contact_event
from sps_selection.policies.base import Policy, Proposal, Situation, TargetWindows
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
from sps_selection.step_builder import Move, StepBuilder
from sps_selection.trials import Leg, Trial, try_event, try_hold
from sps_selection.visits import TriedVisit, try_visit

POLICIES: dict[PolicyName, Callable[[PlanJob, np.random.Generator, bool], Policy]] = {
    "paper": PaperPolicy,
    "lookahead": LookaheadPolicy,
    "flight": FlightPolicy,
}

find_route = with_fixed_types(routes.find_route)

_RETRY_S = 120.0  # with nothing to observe, look again this long after setting off


class Planner:
    """The planner of one job, which works chunk by chunk.

    The same job and snapshot always give the same steps. Without `scored`, a visit's reason names
    only its rule, and steps have no quaternions, which is quicker.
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
        self._recorder_gbit = state.recorder_gbit if state else 0.0
        self._now_s = float(job.start_s)
        self._steps = StepBuilder(
            job, self._history[-1].attitude if self._history else None, scored
        )
        self._moves: list[Move] = []

        entropy = [job.seed % 2**64, round(job.start_s) % 2**64]
        self._dither_random, policy_random = np.random.default_rng(entropy).spawn(2)
        self._policy = POLICIES[job.policy](job, policy_random, scored)
        timing = job.config.timing
        self._exposure_period_s = timing.exposure_s + timing.small_step_s
        longest_visit_s = 2 * timing.slew_s[-1] + timing.max_exposures * self._exposure_period_s
        self._event_notice_s = ESCAPE_S + longest_visit_s

    def advance(
        self, ephemeris: EphemerisChunk, zone: ZoneChunk, downlink: DownlinkChunk
    ) -> Iterator[Step]:
        """The steps that start within the next chunk."""
        self._begin_chunk(ephemeris, zone, downlink)
        if ephemeris.index == 0:
            self._take_up_attitude()
        _, chunk_end_s = self._job.chunk_span_s(ephemeris.index)
        while self._now_s < chunk_end_s:
            self._move_on()
        moves, self._moves = self._moves, []
        exposed = [exposure for move in moves for exposure in move.exposures]
        quats = self._quats[[target for target, _, _ in exposed]]
        starts_s = np.array([start_s for _, start_s, _ in exposed])
        steps = self._steps.steps(moves, quats, starts_s)
        self._special.note_steps(steps)
        yield from steps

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
        self._saa_edges_s: list[float] = downlink.saa_s.ravel().tolist()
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
            self._here = as_quat(quats_from_angles(last.lon_deg, last.lat_deg, last.pa_deg))
            if self._reported and not self._can_be_left(self._trial):
                self._give_up_attitude()
        if self._history:
            self._commit_power(self._now_s, self._here)
        elif first := self._first_pointing(self._trial):
            self._here, end_s = first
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
        self._history, self._steps.origin = (), None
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
        downlink = self._job.config.downlink
        room_mbit = (downlink.recorder_gbit - self._recorder_gbit) * 1e3
        return room_mbit > downlink.exposure_mbit * (self._model.max_exposures + taken)

    def _pause(self, ahead: Commitments, until_s: float, rule: str) -> None:
        """Add a move at a time when no visit may begin."""
        self._wait(ahead, until_s, rule)

    def _observe(self, ahead: Commitments, until_s: float) -> None:
        """Add the policy's first legal proposal, or a wait that is over by `until_s`."""
        now = Situation(self._now_s, self._here, self._mean_panel_deg, self._power.committed, ahead)
        for proposal in self._policy.propose(now):
            if not proposal.exposures:
                return self._wait(ahead, min(proposal.not_before_s, until_s), proposal.reason.rule)
            if self._visit(proposal, ahead):
                return self._policy.note_taken(proposal, self._now_s)
        if until_s < self._now_s + _RETRY_S:
            return self._wait(ahead, until_s, "special_ahead")
        if ahead.event_is_near and ahead.track.times_s[0] - self._now_s < ESCAPE_S / 2:
            return self._wait(ahead, math.inf, "contact_ahead")
        return self._wait(ahead, self._now_s + _RETRY_S, "nothing_observable")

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
        self._moves[-1] = self._moves[-1]._replace(special=visit)
        return True

    def _in_saa(self, start_s: float) -> bool:
        return bisect_right(self._saa_edges_s, start_s + self._model.exposure_s / 2) % 2 == 1

    def _visit(self, proposal: Proposal, ahead: Commitments, may_be_in_saa: bool = True) -> bool:
        """Try a proposed visit, and commit it if it is legal."""
        tried = self._try_proposal(proposal, ahead)
        is_legal, begin_s, _, _ = tried
        if not is_legal or (not may_be_in_saa and self._any_in_saa(begin_s, proposal.exposures)):
            return False
        self._commit_visit(proposal, tried)
        return True

    def _try_proposal(self, proposal: Proposal, ahead: Commitments) -> TriedVisit:
        visit, not_before_s = proposal[:3], proposal.not_before_s
        return try_visit(
            self._trial, self._now_s, self._here, self._quats, visit, not_before_s, ahead
        )

    def _any_in_saa(self, begin_s: float, count: int) -> bool:
        return any(self._in_saa(begin_s + i * self._exposure_period_s) for i in range(count))

    def _commit_visit(self, proposal: Proposal, tried: TriedVisit) -> None:
        (first, stride, count, _, reason), (_, begin_s, end_s, way) = proposal, tried
        period_s = self._exposure_period_s
        exposures = [(first + i * stride, begin_s + i * period_s) for i in range(count)]
        if way.has_waypoint:
            settled_s = way.waypoint_s + self._model.settle_s
            self._commit_hold(way.waypoint, way.waypoint_s, settled_s, "waypoint")
        last, last_start_s = exposures[-1]
        ends = as_quat(self._quats[first]), as_quat(self._quats[last])
        self._commit_power(end_s, ends[1])
        end_s = last_start_s + self._model.exposure_s  # the same, but rounded as its exposure is
        self._record("visit", ends, way.arrive_s, end_s, reason, exposures)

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
        turn = try_event(self._trial, self._now_s, self._here, event.track)
        self._recorder_gbit = max(self._recorder_gbit - event.sent_gbit, 0.0)
        ends = as_quat(event.track.quats[0]), as_quat(event.track.quats[-1])
        reason = Reason(event.rule)
        self._commit_power(event.end_s, ends[1])
        self._record(event.kind, ends, turn.arrive_s, event.end_s, reason, event.exposures, event)

    def _commit_hold(self, quat: Quat, arrive_s: float, end_s: float, rule: str) -> None:
        self._commit_power(end_s, quat)
        self._record("safe_pointing", (quat, quat), arrive_s, end_s, Reason(rule))

    def _commit_power(self, end_s: float, last: Quat) -> None:
        self._mean_panel_deg = self._power.commit(self._model, self._now_s, end_s, last)

    def _record(
        self,
        kind: StepKind,
        ends: tuple[Quat, Quat],
        arrive_s: float,
        end_s: float,
        reason: Reason,
        exposures: Sequence[tuple[int, float]] = (),
        event: FixedEvent | None = None,
    ) -> None:
        """Add a move to the plan, the counts and the recorder, and go on from its end.

        `ends` are its first and last attitude, and an exposure is a target and its start.
        """
        first, last = ends
        flagged, counts = [], self._counts.data
        for target, start_s in exposures:
            in_saa = self._in_saa(start_s)
            counts[target] += not in_saa
            flagged.append((target, start_s, in_saa))
        self._recorder_gbit += len(exposures) * self._job.config.downlink.exposure_mbit / 1e3
        self._moves.append(
            Move(
                kind, self._now_s, arrive_s, end_s, self._here, first, self._recorder_gbit,
                self._mean_panel_deg, reason, flagged, event,
            )
        )  # fmt: skip
        self._now_s, self._here = end_s, last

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
