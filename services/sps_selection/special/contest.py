"""Which of the passes in view gets the next visit, and when the survey must stop for one.

A source passes through the zone once a revolution. While many passes are left, it is visited only
if a whole visit fits and the slew is no longer than a survey visit's. Where many requests want the
same part of the orbit, a longer slew will do. With few passes left, any legal visit will do, and
the survey is stopped in time for each pass.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import compose, inverse
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import Config
from sps_common.pointing.geometry import Quat
from sps_selection.spacecraft import SpacecraftModel
from sps_selection.special.requests import Asked, Place
from sps_selection.special.windows import Passes, turns_to

CHEAP_S = 85.0  # to slew and wait, which is about what a survey visit spends
WINDOW_ERROR_S = 16.0

_LONGEST_WAIT_S = 300.0
_PASSES_A_VISIT, _SPARE_PASSES = 3, 4  # with fewer left than these allow, a request is urgent
_CROWDED, _FULL = 0.5, 1.0  # shares of the time that the requests in view need
_APPROACH_S = 200.0  # two slews, before the last start that a pass allows
_IN_VIEW_S = 3600.0  # a pass that opens later than this has no bearing on the next move
_BEST, _UNTRIED = 12, 4  # passes to try for one move: the best, and the next that have not failed

# Prices, in seconds of slewing.
_PANEL_DEG_S = 2.0
_SHORT_EXPOSURE_S = 60.0  # for each exposure by which a visit is short of the most
_EXTRA_VISIT_S = 300.0  # if it is so short that its run needs one more visit
_FAILURE_S = 100.0  # for each time that the pass has been tried in vain
_VISITS_LEFT_S, _PASSES_LEFT_S = 200.0, 100.0  # for each factor e in what is left


class Entry(NamedTuple):
    """A pass, the `row` of a contest, in which a visit of `least` exposures or more may fit.

    It may fit at the `rolls`, which have the cheapest first. `begin_s` and `exposures` are
    by roll.
    """

    row: int
    place: Place
    least: int
    deadline_s: float
    rolls: list[int]
    begin_s: list[float]
    exposures: list[int]


class KeptVisit(NamedTuple):
    """An old special visit that a repair is to keep, unless a higher priority needs its time."""

    start_s: float
    end_s: float
    priority: float


class _InView(NamedTuple):
    """Some rows of a contest, with their places.

    Those of a lower `rank` go first, and a visit in one must end by its `deadline_s`.
    """

    row: Ints
    place: Ints
    is_urgent: Bools
    rank: Ints
    deadline_s: Floats


class Contest:
    """One chunk's `passes` in order of opening, and what each of their places still needs.

    `failures` count how often each pass has been tried in vain.
    """

    def __init__(
        self,
        places: Sequence[Place],
        passes: Passes,
        until_s: float,
        model: SpacecraftModel,
        config: Config,
    ) -> None:
        """Take the passes of `find_passes`, for a chunk that ends at `until_s`."""
        in_view, search = np.unique(passes.search, return_inverse=True)
        self._places, self._model = [places[index] for index in in_view.tolist()], model
        self._period_s = model.exposure_s + model.small_step_s
        self._index_of = {place: index for index, place in enumerate(self._places)}
        requests = [place.asked.request for place in self._places]
        self._priority = np.array([one.priority for one in requests])
        self._end_s = np.array([one.end_s for one in requests])
        runs = [place.open_runs[0] for place in self._places]
        u_deg, w_deg = np.reshape([run.place_deg for run in runs], (-1, 2)).T
        self._turns = turns_to(u_deg, w_deg, config).swapaxes(0, 1).copy()
        # The most and least exposures of the next visit, and the visits that the request needs.
        self._most, self._least, self._visits = np.zeros((3, len(runs)), int)
        self._share = np.array([1 / len(place.asked.places) for place in self._places])
        for asked in dict.fromkeys(place.asked for place in self._places):
            self.update(asked)

        later = np.array([run.later_s for run in runs]) / DAY_S * config.orbit.revolutions_per_day
        so_far = np.append(0, np.cumsum(passes.spans_s[:, 0] < until_s))
        left = later[search] + so_far[search.searchsorted(search, "right")] - so_far[:-1]
        order = np.argsort(passes.spans_s[:, 0], kind="stable")
        self._passes_left = np.maximum(left, 1.0)[order]  # each pass counts itself
        self.passes = Passes._make(one[order] for one in passes._replace(search=search))
        self._open_s, self._close_s = self.passes.spans_s.T.copy()
        self._longest_s = (self._close_s - self._open_s).max(initial=0.0)
        self.failures = np.zeros(len(order), int)

    def update(self, asked: Asked) -> None:
        """Take note of what a request now needs."""
        most = self._model.max_exposures
        visits = sum(-(-len(run.slots) // most) for run in asked.runs)
        for place in asked.places:
            if (index := self._index_of.get(place)) is not None:
                slots = 0 if asked.is_settled or not (run := place.next_run) else len(run.slots)
                # A visit may be short of the most, if the run then needs no more of them.
                self._most[index], self._least[index] = min(slots, most), (slots - 1) % most + 1
                self._visits[index] = visits

    def entries(
        self, now_s: float, here: Quat, kept: Sequence[KeptVisit]
    ) -> tuple[Iterable[Entry], float]:
        """The passes to try now, best first, and when the survey must stop for an urgent one."""
        first, stop = self._open_s.searchsorted([now_s - self._longest_s, now_s + _IN_VIEW_S])
        is_open = self._close_s[first:stop] > now_s + self._model.exposure_s
        rows = first + np.flatnonzero(is_open & (self._most[self.passes.search[first:stop]] > 0))
        if not len(rows):
            return [], math.inf
        demand = self._demand(rows[self._open_s[rows] <= now_s])
        in_view, leave_by_s = self._ranked(rows, now_s, demand, kept)
        wait_s = _LONGEST_WAIT_S if demand > _CROWDED else CHEAP_S
        latest_s = now_s + np.where(in_view.is_urgent, _LONGEST_WAIT_S, wait_s)
        if not len(near := np.flatnonzero(self._open_s[rows] < latest_s)):
            return [], leave_by_s
        in_view = _InView._make(one[near] for one in in_view)
        return self._best(in_view, now_s, here, now_s + wait_s), leave_by_s

    def _ranked(
        self, rows: Ints, now_s: float, demand: float, kept: Sequence[KeptVisit]
    ) -> tuple[_InView, float]:
        """Rank some passes, and say when the survey must stop for them.

        While there is time for all, the urgent go first. Then priority decides, and then whether a
        pass is the last chance to finish a request. A visit must leave time for the urgent passes
        that outrank it, and the survey for all of them.
        """
        place, open_s, left = self.passes.search[rows], self._open_s[rows], self._passes_left[rows]
        visits = self._visits[place]
        is_urgent = left < _PASSES_A_VISIT * visits + _SPARE_PASSES
        length_s = self._most[place] * self._period_s - self._model.small_step_s
        last_start_s = self._close_s[rows] - length_s
        leave_s = np.maximum(open_s - _APPROACH_S / 2, last_start_s - _APPROACH_S)
        leave_s[~is_urgent | (now_s >= np.maximum(open_s, last_start_s))] = math.inf
        priority, end_s = self._priority[place], self._end_s[place]
        for visit in kept:
            gives_way = priority <= visit.priority
            end_s[gives_way & (visit.start_s < end_s)] = visit.start_s
            is_in_way = np.maximum(leave_s, now_s) > visit.start_s - _APPROACH_S
            leave_s[gives_way & is_in_way & (leave_s < visit.end_s)] = visit.end_s

        can_wait, is_last_chance = ~is_urgent & (demand < _FULL), (left < 2) & (visits == 1)
        keys = np.array([~is_last_chance, -priority, can_wait])
        order = np.lexsort(keys)
        is_first = np.append(True, np.diff(keys[:, order]).any(axis=0))
        rank = np.empty(len(rows), int)  # how many outrank it
        rank[order] = np.maximum.accumulate(np.arange(len(rows)) * is_first)
        soonest_s = np.append(math.inf, np.minimum.accumulate(leave_s[order]))
        deadline_s = np.minimum(soonest_s[rank], end_s)
        return _InView(rows, place, is_urgent, rank, deadline_s), soonest_s.item(-1)

    def _demand(self, rows: Ints) -> float:
        """The share of this part of each revolution that the requests of some open passes need."""
        place = self.passes.search[rows]
        visits_a_pass = self._visits[place] * self._share[place] / self._passes_left[rows]
        visit_s = self._most[place] * self._period_s + CHEAP_S
        needed = visits_a_pass * visit_s / (self._close_s[rows] - self._open_s[rows])
        return float(needed.sum())

    def _best(self, in_view: _InView, now_s: float, here: Quat, latest_s: float) -> Iterator[Entry]:
        """The entries of the best passes. Unless it is urgent, a visit must begin by `latest_s`."""
        (rows, place, is_urgent, rank, deadline_s), passes = in_view, self.passes
        open_s = passes.open_s[rows] - WINDOW_ERROR_S / 2
        begin_s = np.maximum(now_s + self._travel_s(rows, place, here), open_s)
        # These are estimates, so they err on the side of trying.
        end_s = np.minimum(passes.close_s[rows] + 2 * WINDOW_ERROR_S, deadline_s[:, None] + 5)
        most, whole = self._most[place, None], self._least[place, None]
        room = (end_s - begin_s + self._model.small_step_s) / self._period_s
        exposures = np.minimum(np.maximum(room, 0), most).astype(int)
        least = np.where(is_urgent[:, None], 1, whole)
        cost_s = begin_s - now_s + _PANEL_DEG_S * passes.panel_deg[rows]
        cost_s += _SHORT_EXPOSURE_S * (most - exposures) + _EXTRA_VISIT_S * (exposures < whole)
        cost_s[(exposures < least) | (~is_urgent[:, None] & (begin_s > latest_s))] = math.inf

        # To finish the most, favour requests that need few visits or have few passes for them.
        visits, failures = self._visits[place], self.failures[rows]
        score_s = cost_s.min(axis=1) + _FAILURE_S * failures + _VISITS_LEFT_S * np.log(visits)
        score_s += _PASSES_LEFT_S * np.log(np.maximum(self._passes_left[rows] / visits, 1))
        fit = np.flatnonzero(score_s < math.inf)
        best, rest = np.split(fit[np.lexsort((score_s[fit], rank[fit]))], [_BEST])
        for n in (*best, *rest[failures[rest] == 0][:_UNTRIED]):
            yield Entry(
                rows.item(n),
                self._places[place[n]],
                least.item(n),
                deadline_s.item(n),
                cost_s[n].argsort(kind="stable")[: np.isfinite(cost_s[n]).sum()].tolist(),
                begin_s[n].tolist(),
                exposures[n].tolist(),
            )

    def _travel_s(self, rows: Ints, place: Ints, here: Quat) -> Floats:
        """The time to slew to each roll of these passes, by way of a waypoint if need be."""
        model = self._model
        from_facing = compose(inverse(self.passes.facing[rows]), np.array(here))
        cosine = np.abs(np.einsum("nrq,nq->nr", self._turns[place], from_facing))
        turn_deg = 2 * np.degrees(np.arccos(np.minimum(cosine, 1)))
        legs = 1 + (turn_deg > model.max_slew_deg)
        return np.asarray(legs * np.interp(turn_deg / legs, model.slew_deg, model.slew_s))
