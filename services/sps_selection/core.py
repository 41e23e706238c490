"""The planner: asks a policy for visits, checks them, and fits contacts and waits between them."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

import msgspec
import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import X, Y, compose, quats_from_angles, turn_about
from sps_common.astro.timescale import format_time
from sps_common.errors import PlanningError
from sps_common.jit import with_fixed_types
from sps_common.model.calendar import survey_year
from sps_common.model.jobs import (
    Contact,
    CoverageSnapshot,
    DownlinkChunk,
    EphemerisChunk,
    Notice,
    PlanJob,
    PolicyName,
    ZoneChunk,
)
from sps_common.model.sample_job import rehearsal
from sps_common.model.steps import Reason, Step, StepKind, knots
from sps_common.model.targets import deep_quats, surveys_of_year, target_list
from sps_common.pointing.geometry import Quat, middle_sun, sky_table
from sps_selection.craft import build_craft, fly_hold, mean_panel_deg, recall_power
from sps_selection.diary import Booking, Diary
from sps_selection.logbook import Logbook, Move
from sps_selection.margins import Margins
from sps_selection.policies.base import Policy, Proposal, Scene, Situation
from sps_selection.policies.lookahead import LookaheadPolicy
from sps_selection.policies.paper import PaperPolicy
from sps_selection.routes import (
    ARRIVE,
    END,
    ESCAPE_S,
    HANDOVER_S,
    ROUTE_SHAPE,
    SAFE_OPTIONS,
    Agenda,
    find_way_on,
    fly_contact,
    safe_attitude,
    take_visit,
)

POLICIES: dict[PolicyName, Callable[[PlanJob, np.random.Generator, bool], Policy]] = {
    "paper": PaperPolicy,
    "lookahead": LookaheadPolicy,
}

_take_visit, _find_way_on = with_fixed_types(take_visit), with_fixed_types(find_way_on)
_mean_panel_deg = with_fixed_types(mean_panel_deg)

_NO_TRACK = np.empty((0, 5))
_RETRY_S = 120.0  # with nothing to observe, look again this long after setting off


class Planner:
    """Plans one job, chunk by chunk. The same job and snapshot always give the same steps.

    Without `scored`, a visit's reason names only its rule, which is quicker.
    """

    def __init__(self, job: PlanJob, snapshot: CoverageSnapshot, scored: bool = True) -> None:
        self.notices: list[Notice] = []
        self._job = job
        self._targets = target_list(job.config)
        if len(snapshot.counts) != self._targets.size:
            raise PlanningError("the coverage is for another target list")
        self._counts = snapshot.counts.astype(np.int32)
        self._quats = np.empty((self._targets.size, 4))
        for year in set(survey_year(job.config.mission, [job.start_s, job.end_s]).tolist()):
            for survey in surveys_of_year(year):  # the other list's rows are never read
                rows = self._targets.survey_targets(survey)
                self._quats[rows] = self._targets.all_sky_quats[rows]

        state = snapshot.state
        self._history = state.history if state and abs(state.time_s - job.start_s) < 1e-3 else ()
        self._recorder_gbit = state.recorder_gbit if state else 0.0
        self._now_s = float(job.start_s)
        self._logbook = Logbook(job, self._history[-1].attitude if self._history else None)
        self._margins = Margins(job.config)
        self._diary = Diary()
        self._routes = np.empty((2, *ROUTE_SHAPE))
        self._moves: list[Move] = []

        entropy = [job.seed % 2**64, round(job.start_s) % 2**64]
        self._dither_random, policy_random = np.random.default_rng(entropy).spawn(2)
        self._policy = POLICIES[job.policy](job, policy_random, scored)
        timing = job.config.timing
        self._exposure_period_s = timing.exposure_s + timing.small_step_s
        longest_visit_s = 2 * timing.slew_s[-1] + timing.max_exposures * self._exposure_period_s
        self._contact_notice_s = ESCAPE_S + longest_visit_s

    @property
    def margins_deg(self) -> dict[str, float]:
        """The least margin so far to each planned limit, at the ends of exposures and steps."""
        return self._margins.worst_deg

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
        exposed = np.array([exposure for move in moves for exposure in move.exposures]).reshape(
            -1, 3
        )
        quats, starts_s = self._quats[exposed[:, 0].astype(np.intp)], exposed[:, 1].copy()
        self._margins.add(self._craft, moves, quats, starts_s)
        yield from self._logbook.steps(moves, quats, starts_s)

    def _begin_chunk(
        self, ephemeris: EphemerisChunk, zone: ZoneChunk, downlink: DownlinkChunk
    ) -> None:
        job, sky = self._job, sky_table(ephemeris.sky)
        if ephemeris.outlook is not None:
            self._outlook = ephemeris.outlook
        craft = build_craft(job.config, sky, job.start_s, job.end_s)
        if ephemeris.index == 0:
            recall_power(craft, self._history, job.start_s)
            self._panel_sum = craft.panel_sum
        self._craft = craft._replace(panel_sum=self._panel_sum)
        self._quats[self._targets.all_sky_size :] = self._dithered(
            deep_quats(job.config, middle_sun(sky))
        )
        self._diary.add(self._craft, downlink)
        self.notices += downlink.notices
        self._saa_edges_s: list[float] = downlink.saa_s.ravel().tolist()
        # Copies have one layout whether they came off the bus or not, so kernels compile once.
        scene = Scene(
            self._quats,
            self._counts,
            self._targets.group_first,
            self._targets.group_field,
            np.array(zone.group, np.int32),
            np.array(zone.open_s),
            np.array(zone.close_s),
            float((zone.close_s - zone.open_s).max(initial=0.0)),
            np.array(self._saa_edges_s).reshape(-1, 2),
        )
        self._policy.begin_chunk(self._craft, scene, self._outlook)

    def _dithered(self, quats: Floats) -> Floats:
        config = self._job.config
        width_deg = config.deep.dither_pixels * config.focal_plane.pixel_arcsec / 3600
        about_x, about_y = self._dither_random.uniform(-0.5, 0.5, (2, len(quats))) * width_deg
        return compose(quats, compose(turn_about(X, about_x), turn_about(Y, about_y)))

    def _take_up_attitude(self) -> None:
        """Go on from the last plan's attitude or, without one, begin at a safe pointing."""
        if self._history:
            last = self._history[-1].attitude
            self._here = _as_quat(quats_from_angles(last.lon_deg, last.lat_deg, last.pa_deg))
            self._mean_panel_deg = _mean_panel_deg(self._craft, self._now_s, self._here)
            return
        craft, start_s = self._craft, self._now_s
        end_s = start_s + craft.settle_s
        agenda = Agenda(_NO_TRACK, 0.0, False, math.inf, float(self._job.end_s))
        for option in range(SAFE_OPTIONS):
            self._here = safe_attitude(craft, start_s, option)
            if (
                fly_hold(craft, start_s, end_s, self._here, False)
                and _find_way_on(craft, end_s, self._here, agenda, math.inf, self._routes) >= 0
            ):
                self._record_hold(self._here, start_s, end_s, "initial_attitude")
                return
        # A plan too short for a slew stays where it begins.
        end_s = agenda.end_s
        for option in range(SAFE_OPTIONS):
            self._here = safe_attitude(craft, start_s, option)
            if fly_hold(craft, start_s, end_s + HANDOVER_S, self._here, False):
                self._record_hold(self._here, start_s, end_s, "end_of_plan")
                return
        raise self._dead_end()

    def _move_on(self) -> None:
        outage_start_s, outage_end_s = self._diary.next_outage_s(self._now_s)
        agenda = self._agenda(outage_start_s)
        if outage_start_s <= self._now_s:
            return self._wait(agenda, outage_end_s, "outage")
        downlink = self._job.config.downlink
        room_mbit = (downlink.recorder_gbit - self._recorder_gbit) * 1e3
        if room_mbit <= downlink.exposure_mbit * self._craft.max_exposures:
            return self._wait(agenda, math.inf, "recorder_full")
        now = Situation(self._now_s, self._here, self._mean_panel_deg, agenda)
        for proposal in self._policy.propose(now):
            if not proposal.exposures:
                return self._wait(agenda, proposal.not_before_s, proposal.reason.rule)
            if self._visit(proposal, agenda):
                return None
        if agenda.contact_is_near and agenda.track[0, 4] - self._now_s < ESCAPE_S / 2:
            return self._wait(agenda, math.inf, "contact_ahead")
        return self._wait(agenda, self._now_s + _RETRY_S, "nothing_observable")

    def _agenda(self, outage_start_s: float) -> Agenda:
        """What lies ahead, less any contact that has gone out of reach."""
        end_s = float(self._job.end_s)
        deadline_s = min(outage_start_s, end_s - self._job.config.timing.slew_s[0])
        while contact := self._diary.next_contact:
            is_near = contact.start_s - self._now_s < self._contact_notice_s
            agenda = Agenda(contact.track, contact.cost, is_near, deadline_s, end_s)
            if not is_near or self._find_way_on(agenda, math.inf) >= 0:
                return agenda
            self._give_up(contact)
        return Agenda(_NO_TRACK, 0.0, False, deadline_s, end_s)

    def _give_up(self, contact: Booking) -> None:
        self._diary.close_contact()
        message = (
            f"the contact with {contact.station} at {format_time(contact.start_s)} is dropped: "
            "no slew reaches it and leaves it within the limits and the power budget"
        )
        if spare := self._diary.book_spare(self._now_s):
            message += f"; {spare.station} at {format_time(spare.start_s)} takes its place"
        self.notices.append(Notice("contact_unreachable", contact.start_s, message))

    def _find_way_on(self, agenda: Agenda, first_end_s: float) -> int:
        return _find_way_on(self._craft, self._now_s, self._here, agenda, first_end_s, self._routes)

    def _visit(self, proposal: Proposal, agenda: Agenda) -> bool:
        first, stride, count, not_before_s, reason = proposal
        arrive_s, begin_s, mean_deg, waypoint, waypoint_s = _take_visit(
            self._craft, self._now_s, self._here, self._quats, (first, stride, count),
            not_before_s, agenda, self._routes,
        )  # fmt: skip
        if math.isnan(arrive_s):
            return False
        if not math.isnan(waypoint_s):
            settled_s = waypoint_s + self._craft.settle_s
            self._record_hold(waypoint, waypoint_s, settled_s, "waypoint")
        exposure_s, counts = self._craft.exposure_s, self._counts.data
        exposures = []
        for index in range(count):
            target, start_s = first + index * stride, begin_s + index * self._exposure_period_s
            in_saa = bisect_right(self._saa_edges_s, start_s + exposure_s / 2) % 2 == 1
            counts[target] += not in_saa
            exposures.append((target, start_s, in_saa))
        self._recorder_gbit += count * self._job.config.downlink.exposure_mbit / 1e3
        quat, last = _as_quat(self._quats[first]), _as_quat(self._quats[target])
        self._record(
            "visit", (quat, last), arrive_s, start_s + exposure_s, mean_deg, reason, exposures
        )
        self._policy.note_taken(proposal, self._now_s)
        return True

    def _wait(self, agenda: Agenda, until_s: float, rule: str) -> None:
        """Take one step along a way on: a safe pointing, or the contact if that is due."""
        legs = self._find_way_on(agenda, until_s)
        if legs < 0:
            legs = self._find_way_on(agenda, math.inf)
        if legs < 0:
            raise self._dead_end()
        if legs == 0:
            return self._contact()
        leg = self._routes[0, 0]
        end_s = min(float(leg[END]), self._job.end_s)
        if end_s == self._job.end_s:
            rule = "end_of_plan"
        return self._record_hold(_as_quat(leg), float(leg[ARRIVE]), end_s, rule)

    def _contact(self) -> None:
        contact = self._diary.next_contact
        assert contact is not None
        self._diary.close_contact()
        arrive_s = fly_contact(self._craft, self._now_s, self._here, contact.track)
        sent_gbit = (contact.end_s - contact.start_s) * self._job.config.downlink.rate_mbit_s / 1e3
        self._recorder_gbit = max(self._recorder_gbit - sent_gbit, 0.0)
        ends = _as_quat(contact.track[0]), _as_quat(contact.track[-1])
        mean_deg = _mean_panel_deg(self._craft, contact.end_s, ends[1])
        self._record(
            "contact", ends, arrive_s, contact.end_s, mean_deg, Reason("downlink"), (), contact
        )

    def _record_hold(self, quat: Quat, arrive_s: float, end_s: float, rule: str) -> None:
        mean_deg = _mean_panel_deg(self._craft, end_s, quat)
        self._record("safe_pointing", (quat, quat), arrive_s, end_s, mean_deg, Reason(rule))

    def _record(
        self,
        kind: StepKind,
        ends: tuple[Quat, Quat],
        arrive_s: float,
        end_s: float,
        mean_deg: float,
        reason: Reason,
        exposures: Sequence[tuple[int, float, bool]] = (),
        contact: Booking | None = None,
    ) -> None:
        """Add a move, given its first and last attitude, and go on from its end."""
        self._moves.append(
            Move(
                kind, self._now_s, arrive_s, end_s, self._here, ends[0], self._recorder_gbit,
                mean_deg, reason, exposures, contact,
            )
        )  # fmt: skip
        self._now_s, self._here, self._mean_panel_deg = end_s, ends[1], mean_deg

    def _dead_end(self) -> PlanningError:
        return PlanningError(
            f"no legal attitude can be reached at {format_time(self._now_s)}: the limits leave no "
            "safe pointing on this orbit, or the last plan ended on a very different one"
        )


def _as_quat(row: Floats) -> Quat:
    x, y, z, w = row[:4].tolist()
    return x, y, z, w


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before a request has to wait for them."""
    job, ephemeris = rehearsal()
    targets = target_list(job.config)
    groups = np.flatnonzero(targets.group_survey == 0)
    whole_s = np.ones(len(groups))
    zone = ZoneChunk(0, groups, whole_s * job.start_s, whole_s * job.end_s)
    craft = build_craft(job.config, sky_table(ephemeris.sky), job.start_s, job.end_s)
    times_s = job.start_s + 1800 + np.arange(3.0)
    overhead = np.tile(safe_attitude(craft, float(times_s[0]), 3), (3, 1))
    none_s = np.empty((0, 2))
    downlink = DownlinkChunk(0, (Contact("rehearsal", times_s, overhead, True),), none_s, none_s)
    for policy in POLICIES:
        snapshot = CoverageSnapshot(np.zeros(targets.size, np.int32))
        planner = Planner(msgspec.structs.replace(job, policy=policy), snapshot)
        steps = list(planner.advance(ephemeris, zone, downlink))
    recall_power(craft, tuple(knots(steps[0])), job.start_s)
