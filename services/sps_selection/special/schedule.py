"""When to make a special visit: when it is cheap or, once its chances run short, when it can be.

A source passes through the zone once a revolution. While many passes are left, it is visited only
if a whole visit fits and the slew is no longer than a survey visit's. With few left, any legal
visit will do, and the survey is stopped in time for each pass.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import axes_from_quats, turn_deg
from sps_common.astro.timescale import DAY_S
from sps_common.jit import with_fixed_types
from sps_common.model.jobs import DownlinkChunk, EphemerisChunk, PlanJob
from sps_common.model.steps import SpecialVisit, Step
from sps_common.model.targets import is_along_y, small_step_deg
from sps_common.pointing.geometry import Quat
from sps_selection.spacecraft import SpacecraftModel, travel_time_s, visit_length_s
from sps_selection.special.requests import Asked, Run
from sps_selection.special.windows import attitudes, season_view, view_of

_travel_time_s = with_fixed_types(travel_time_s)
_visit_length_s = with_fixed_types(visit_length_s)

_CHEAP_S = 85.0  # to slew and wait, which is about what a survey visit spends
_LONGEST_WAIT_S = 300.0
_PASSES_A_VISIT, _SPARE_PASSES = 3, 4  # with fewer left than these allow, a request is urgent
_APPROACH_S = 200.0  # two slews, before the last start that a pass allows
_WINDOW_ERROR_S = 16.0
_POWER_PRICE_S = 2.0  # for each degree of panel angle, against a second of slewing
_MOST_RESERVE_DEG = 3.0


def load_special_kernels(model: SpacecraftModel) -> None:
    _travel_time_s(model, 1.0)
    _visit_length_s(model, 1)


class Offer(NamedTuple):
    """A visit to try, for the first slots of a run. It must end by `deadline_s`."""

    asked: Asked
    run: Run
    quats: Floats
    not_before_s: float
    deadline_s: float


class SpecialSchedule:
    """A job's special requests, and the visits that are offered and taken for them.

    `leave_by_s` is when the survey must stop for the next urgent pass, as of the last offers.
    """

    def __init__(self, job: PlanJob) -> None:
        self._job, self._config = job, job.config
        self.requests = [Asked(one, job.config) for one in job.special]
        self.visits: list[tuple[float, float, Asked]] = []
        self.leave_by_s = math.inf
        self._in_view: list[Asked] = []

    def begin_chunk(
        self, model: SpacecraftModel, ephemeris: EphemerisChunk, downlink: DownlinkChunk
    ) -> float:
        """Find the windows. Returns the mean panel angle that the survey must leave for them."""
        if not self.requests:
            return 0.0
        if ephemeris.season is not None:
            self.season = season_view(ephemeris.season)
        self._model, self._view = model, view_of(ephemeris.sky)
        half_s = model.exposure_s / 2
        contacts_s = np.array([one.times_s[[0, -1]] for one in downlink.contacts if one.chosen])
        busy_s = {
            "outage": downlink.outages_s,
            "saa": downlink.saa_s + np.array([half_s, -half_s]),  # only the midpoint counts
            "contact": contacts_s.reshape(-1, 2) + model.slew_s[0] * np.array([-1, 1]),
        }
        _, self._until_s = self._job.chunk_span_s(ephemeris.index)
        for asked in self.requests:
            asked.begin_chunk(self._view, self._until_s, self.season, busy_s)
        in_view = [one for one in self.requests if any(len(run.spans_s) for run in one.runs)]
        self._in_view = sorted(in_view, key=lambda one: (-one.request.priority, one.request.end_s))
        return max(map(self._power_reserve_deg, self._in_view), default=0.0)

    def offers(self, now_s: float, here: Quat) -> Iterator[Offer]:
        """Visits to try, best first. None gets in the way of a more important one's urgent pass."""
        self.leave_by_s = math.inf
        for asked in (one for one in self._in_view if not one.is_settled):
            deadline_s = min(self.leave_by_s, asked.request.end_s)
            for run in asked.runs:
                passes_s = run.spans_s[run.spans_s[:, 1] > now_s + self._model.exposure_s]
                if not (run.slots and len(passes_s)):
                    continue
                open_s, close_s = passes_s[0].tolist()
                is_urgent = self._is_urgent(asked, run, passes_s)
                if open_s < now_s + (_LONGEST_WAIT_S if is_urgent else _CHEAP_S):
                    yield from self._offers(asked, run, now_s, here, open_s, deadline_s, is_urgent)
                if is_urgent:
                    self._stop_for(run, now_s, open_s, close_s)

    def note_taken(self, offer: Offer, start_s: float, end_s: float) -> SpecialVisit:
        """Record that a visit is in the plan."""
        run, count = offer.run, len(offer.quats)
        slots, run.slots = run.slots[:count], run.slots[count:]
        self.visits.append((start_s, end_s, offer.asked))
        return SpecialVisit(offer.asked.request.id, offer.asked.request.name, tuple(slots))

    def note_steps(self, steps: Sequence[Step]) -> None:
        """Record the ids that the visits' exposures were given."""
        by_id = {one.request.id: one for one in self.requests}
        for step in steps if by_id else ():
            if step.special:
                by_id[step.special.id].obs_ids += [one.obs_id for one in step.exposures]

    def _is_urgent(self, asked: Asked, run: Run, passes_s: Floats) -> bool:
        turns = run.later_s / DAY_S * self._config.orbit.revolutions_per_day
        left = turns + (passes_s[:, 0] < self._until_s).sum()
        visits = math.ceil(asked.pending / self._model.max_exposures)
        return bool(left < _PASSES_A_VISIT * visits + _SPARE_PASSES)

    def _stop_for(self, run: Run, now_s: float, open_s: float, close_s: float) -> None:
        model = self._model
        last_start_s = close_s - _visit_length_s(model, min(len(run.slots), model.max_exposures))
        if now_s < max(open_s, last_start_s):  # after that the pass is lost, and the survey goes on
            leave_by_s = max(open_s - _APPROACH_S / 2, last_start_s - _APPROACH_S)
            self.leave_by_s = min(self.leave_by_s, leave_by_s)

    def _offers(
        self,
        asked: Asked,
        run: Run,
        now_s: float,
        here: Quat,
        open_s: float,
        deadline_s: float,
        is_urgent: bool,
    ) -> Iterator[Offer]:
        model = self._model
        quats, panel_deg = self._visit(asked, run, max(open_s, now_s + _CHEAP_S))
        travel_s = np.array(
            [_travel_time_s(model, one) for one in turn_deg(np.array(here), quats[:, 0]).tolist()]
        )
        rolls = np.argsort(travel_s + _POWER_PRICE_S * panel_deg, kind="stable").tolist()
        rolls = [roll for roll in rolls if is_urgent or travel_s[roll] <= _CHEAP_S]
        most = quats.shape[1]
        # A visit may be short of the most, if the run then needs no more of them.
        least = 1 if is_urgent else min((len(run.slots) - 1) % model.max_exposures + 1, most)
        # Windows are sampled, so the true opening is a little before this one.
        starts_s = dict.fromkeys([max(open_s - _WINDOW_ERROR_S / 2, asked.request.start_s), open_s])
        for count in range(most, least - 1, -1):
            for roll in rolls:
                for start_s in starts_s:
                    yield Offer(asked, run, quats[roll, :count], start_s, deadline_s)

    def _visit(self, asked: Asked, run: Run, begin_s: float) -> tuple[Floats, Floats]:
        """By roll: the attitudes of the longest visit by small steps, and its panel angle."""
        model, slots = self._model, np.array(run.slots[: self._model.max_exposures])
        period_s = model.exposure_s + model.small_step_s
        view = self._view.at(begin_s + model.exposure_s / 2 + period_s * np.arange(len(slots)))
        source, sun = asked.track.directions(view.times_s, view.position_km), view.toward["sun"][0]
        quats = attitudes(
            source, sun, asked.slots.u_deg[slots], asked.slots.w_deg[slots], self._config
        )
        before, after = quats[:, :-1].reshape(-1, 4), quats[:, 1:].reshape(-1, 4)
        is_small = turn_deg(before, after) < small_step_deg(self._config.focal_plane) - 1e-5
        joins = (is_small & is_along_y(before, after)).reshape(len(quats), -1).all(axis=0)
        panel = axes_from_quats(quats[:, 0]) @ np.array([model.tilt.cos, 0.0, model.tilt.sin])
        panel_deg = np.degrees(np.arccos(np.clip(panel @ sun, -1, 1)))
        return quats[:, : 1 + np.cumprod(joins).sum()], panel_deg

    def _power_reserve_deg(self, asked: Asked) -> float:
        """What one visit at a steep panel angle adds to the mean, with its slews."""
        model = self._model
        if not (run := next((one for one in asked.runs if one.slots and len(one.spans_s)), None)):
            return 0.0
        quats, panel_deg = self._visit(asked, run, float(run.spans_s[0, 0]))
        length_s = _visit_length_s(model, quats.shape[1]) + 2 * _CHEAP_S
        excess_deg = float(panel_deg.min()) - model.visit_power_limit_deg
        added_deg = excess_deg * length_s / self._config.limits.power_window_s
        return min(max(added_deg, 0), _MOST_RESERVE_DEG)
