"""A job's special requests: their windows, the visits to try for them, and those that are made."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import compose, quats_facing, turn_deg
from sps_common.model.jobs import DownlinkChunk, EphemerisChunk, PlanJob
from sps_common.model.sources import Position, Track
from sps_common.model.steps import SpecialVisit, Step
from sps_common.model.targets import is_along_y, small_step_deg
from sps_common.model.versions import FLOWN
from sps_common.pointing.geometry import COLUMNS, Quat
from sps_selection.spacecraft import SpacecraftModel
from sps_selection.special.contest import CHEAP_S, WINDOW_ERROR_S, Contest, Entry, KeptVisit
from sps_selection.special.requests import Asked, Run, find_passes, find_seasons
from sps_selection.special.windows import (
    Passes,
    View,
    orbit_windows,
    season_view,
    turns_to,
    view_of,
)

_MOST_RESERVE_DEG = 3.0


def load_special_kernels(model: SpacecraftModel) -> None:
    """Compile the search for windows, or load it from the cache, by following one source."""
    toward = {name: model.sky.directions[:2, first : first + 3] for name, first in COLUMNS.items()}
    view = View(np.arange(2.0), toward["zenith"], toward)
    orbit_windows(Track([Position(0.0, 0.0, 0.0)]), np.zeros(2), view, {}, FLOWN)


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
    A repair sets `kept_ahead` to the old visits that come next, in order.
    """

    def __init__(self, job: PlanJob) -> None:
        self._job, self._config = job, job.config
        self.requests = [Asked(one, job.config) for one in job.special]
        self.visits: list[tuple[float, float, Asked]] = []
        self.leave_by_s = math.inf
        self.kept_ahead: Sequence[KeptVisit] = ()
        self._places = [place for one in self.requests for place in one.places]
        self._by_id = {one.request.id: one for one in self.requests}
        self._turns: dict[bytes, Floats] = {}

    def begin_chunk(
        self, model: SpacecraftModel, ephemeris: EphemerisChunk, downlink: DownlinkChunk
    ) -> float:
        """Find the windows. Returns the mean panel angle that the survey must leave for them."""
        if not self.requests:
            return 0.0
        if ephemeris.season is not None:
            self.season = season_view(ephemeris.season)
            find_seasons(self._places, self.season, self._config)
        self._model, self._view = model, view_of(ephemeris.sky)
        half_s = model.exposure_s / 2
        contacts_s = np.array([one.times_s[[0, -1]] for one in downlink.contacts if one.chosen])
        busy_s = {
            "outage": downlink.outages_s,
            "saa": downlink.saa_s + np.array([half_s, -half_s]),  # only the midpoint counts
            "contact": contacts_s.reshape(-1, 2) + model.slew_s[0] * np.array([-1, 1]),
        }
        _, until_s = self._job.chunk_span_s(ephemeris.index)
        passes = find_passes(self._places, self._view, until_s, busy_s, self._config)
        self._contest = Contest(self._places, passes, until_s, model, self._config)
        for asked in self.requests:
            asked.on_change = self._contest.update
        return self._power_reserve_deg(passes)

    def offers(self, now_s: float, here: Quat) -> Iterator[Offer]:
        """Visits to try, best first. None gets in the way of a more important one's urgent pass."""
        if not self.requests:
            return
        entries, self.leave_by_s = self._contest.entries(now_s, here, self.kept_ahead)
        for entry in entries:
            yield from self._offers(entry)
            self._contest.failures[entry.row] += 1  # or the planner would not ask for more

    def note_taken(self, offer: Offer, start_s: float, end_s: float) -> SpecialVisit:
        """Record that a visit is in the plan."""
        run, count = offer.run, len(offer.quats)
        slots, run.slots = run.slots[:count], run.slots[count:]
        offer.asked.on_change(offer.asked)
        self.visits.append((start_s, end_s, offer.asked))
        return SpecialVisit(offer.asked.request.id, offer.asked.request.name, tuple(slots))

    def note_steps(self, steps: Sequence[Step]) -> None:
        """Record the ids that the visits' exposures were given."""
        for step in steps if self._by_id else ():
            if step.special:
                self._by_id[step.special.id].obs_ids += [one.obs_id for one in step.exposures]

    def _offers(self, entry: Entry) -> Iterator[Offer]:
        """The visits that may fit in a pass: the longest first, and of those the cheapest."""
        asked, run, passes = entry.place.asked, entry.place.next_run, self._contest.passes
        assert run
        quats = self._visit(asked, run, passes.facing[entry.row], entry.begin_s[entry.rolls[0]])
        longest = quats.shape[1]
        for count in range(longest, min(entry.least, longest) - 1, -1):
            for roll in (roll for roll in entry.rolls if entry.exposures[roll] >= count):
                # Windows are sampled, and are those of the run's middle.
                open_s = passes.open_s.item(entry.row, roll)
                for late in (-0.5, 0, 2):
                    start_s = max(open_s + late * WINDOW_ERROR_S, asked.request.start_s)
                    if late < 0 or start_s > entry.begin_s[roll]:
                        yield Offer(asked, run, quats[roll, :count], start_s, entry.deadline_s)

    def _visit(self, asked: Asked, run: Run, facing: Floats, begin_s: float) -> Floats:
        """The attitudes (rolls, n, 4) of the longest visit by small steps that begins a run."""
        model, slots = self._model, run.slots[: self._model.max_exposures]
        u_deg, w_deg = asked.slots.u_deg[slots], asked.slots.w_deg[slots]
        if (key := u_deg.tobytes() + w_deg.tobytes()) not in self._turns:
            self._turns[key] = self._joined(turns_to(u_deg, w_deg, self._config))
        turns = self._turns[key]
        if len(asked.track.times_s) == 1 and not asked.track.has_distance:
            return compose(facing, turns)
        period_s = model.exposure_s + model.small_step_s
        view = self._view.at(begin_s + model.exposure_s / 2 + period_s * np.arange(len(slots)))
        source, sun = asked.track.directions(view.times_s, view.position_km), view.toward["sun"][0]
        return self._joined(
            compose(quats_facing(source, sun), turns_to(u_deg, w_deg, self._config))
        )

    def _joined(self, quats: Floats) -> Floats:
        """The first of these attitudes (rolls, n, 4), as far as small steps join them."""
        before, after = quats[:, :-1].reshape(-1, 4), quats[:, 1:].reshape(-1, 4)
        is_small = turn_deg(before, after) < small_step_deg(self._config.focal_plane) - 1e-5
        joins = (is_small & is_along_y(before, after)).reshape(len(quats), -1).all(axis=0)
        return quats[:, : 1 + np.cumprod(joins).sum()]

    def _power_reserve_deg(self, passes: Passes) -> float:
        """The most that a request's next visit adds to the mean panel angle, with its slews."""
        model, added_deg = self._model, dict[Asked, float]()
        indices, rows = np.unique(passes.search, return_index=True)
        excess_deg = passes.panel_deg[rows].min(axis=1) - model.visit_power_limit_deg
        for index, excess in zip(indices.tolist(), excess_deg.tolist(), strict=True):
            if run := (place := self._places[index]).next_run:
                exposing_s = min(len(run.slots), model.max_exposures) * (
                    model.exposure_s + model.small_step_s
                )
                length_s = exposing_s - model.small_step_s + 2 * CHEAP_S
                share = length_s / self._config.limits.power_window_s
                added_deg.setdefault(place.asked, excess * share)
        return min(max([0.0, *added_deg.values()]), _MOST_RESERVE_DEG)
