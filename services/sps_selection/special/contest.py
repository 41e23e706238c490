"""Which of the passes in view gets the next visit, and when the survey must stop for one."""

import math
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import compose, inverse
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import Config
from sps_common.pointing.geometry import Quat
from sps_selection.spacecraft import SpacecraftModel
from sps_selection.special.requests import Asked, Place
from sps_selection.special.windows import Passes, turns_to

K = eval("dict(" + os.environ.get("K", "") + ")").get

CHEAP_S = 85.0  # to slew and wait, which is about what a survey visit spends
WINDOW_ERROR_S = 16.0
_LONGEST_WAIT_S = 300.0
_PASSES_A_VISIT, _SPARE_PASSES = 3, 4  # with fewer left than these allow, a request is urgent
_APPROACH_S = 200.0  # two slews, before the last start that a pass allows
_POWER_PRICE_S = K("pp", 2.0)  # for each degree of panel angle, against a second of slewing
_IN_VIEW_S = 3600.0  # a pass that opens later than this has no bearing on the next move


class Entry(NamedTuple):
    """A pass in which a visit may fit. `begin_s`, `exposures` and `cost_s` are by roll."""

    row: int
    place: Place
    least: int
    deadline_s: float
    begin_s: Floats
    exposures: Ints
    cost_s: Floats


class Contest:
    """One chunk's passes in order of opening, and what each of their places still needs."""

    def __init__(
        self,
        places: Sequence[Place],
        passes: Passes,
        until_s: float,
        model: SpacecraftModel,
        config: Config,
    ) -> None:
        self._places, self._model = places, model
        self._indices: dict[Asked, list[int]] = {}
        for index, one in enumerate(places):
            self._indices.setdefault(one.asked, []).append(index)
        self._priority = np.array([one.asked.request.priority for one in places])
        self._end_s = np.array([one.asked.request.end_s for one in places])
        self._turns = np.zeros((len(places), passes.open_s.shape[1], 4))
        self._most, self._least, self._visits = np.zeros((3, len(places)), int)
        in_view = np.unique(passes.search).tolist()
        runs = [places[index].open_runs[0] for index in in_view]
        u_deg, w_deg = np.reshape([run.place_deg for run in runs], (-1, 2)).T
        self._turns[in_view] = turns_to(u_deg, w_deg, config).swapaxes(0, 1)
        for asked in dict.fromkeys(places[index].asked for index in in_view):
            self.update(asked)

        later = np.zeros(len(places))
        later[in_view] = [run.later_s / DAY_S * config.orbit.revolutions_per_day for run in runs]
        before = np.append(0, np.cumsum(passes.spans_s[:, 0] < until_s))
        stop = np.searchsorted(passes.search, passes.search, "right")
        order = np.argsort(passes.spans_s[:, 0], kind="stable")
        self._left = (later[passes.search] + before[stop] - before[:-1])[order]
        self.passes = Passes(*(one[order] for one in passes))
        self._open_s, self._close_s = np.ascontiguousarray(self.passes.spans_s.T)
        self._longest_s = (self._close_s - self._open_s).max(initial=0.0)
        self.failures = np.zeros(len(order), int)

    def update(self, asked: Asked) -> None:
        most = self._model.max_exposures
        visits = sum(-(-len(run.slots) // most) for run in asked.runs)
        for index in self._indices.get(asked, ()):
            run = self._places[index].next_run
            slots = len(run.slots) if run and not asked.is_settled else 0
            self._most[index], self._least[index] = min(slots, most), (slots - 1) % most + 1
            self._visits[index] = visits

    def entries(self, now_s: float, here: Quat) -> tuple[list[Entry], float]:
        model, passes = self._model, self.passes
        period_s = model.exposure_s + model.small_step_s
        first, stop = self._open_s.searchsorted([now_s - self._longest_s, now_s + _IN_VIEW_S])
        is_open = self._close_s[first:stop] > now_s + model.exposure_s
        rows = first + np.flatnonzero(is_open & (self._most[passes.search[first:stop]] > 0))
        if not len(rows):
            return [], math.inf
        place, open_s, left = passes.search[rows], self._open_s[rows], self._left[rows]
        visits = self._visits[place]
        is_urgent = left < _PASSES_A_VISIT * visits + _SPARE_PASSES
        last_start_s = self._close_s[rows] - (self._most[place] * period_s - model.small_step_s)
        leave_s = np.maximum(open_s - _APPROACH_S / 2, last_start_s - _APPROACH_S)
        leave_s[~is_urgent | (now_s >= np.maximum(open_s, last_start_s))] = math.inf
        leave_by_s = float(leave_s.min())
        near = np.flatnonzero(open_s < now_s + np.where(is_urgent, _LONGEST_WAIT_S, CHEAP_S))
        if not len(near):
            return [], leave_by_s

        priority = self._priority[place]
        is_last = (left < visits + K("last", 1)) & (visits <= K("lv", 1))
        order = np.lexsort((~is_last, -priority))
        soonest_s = np.append(math.inf, np.minimum.accumulate(leave_s[order]))
        p, l = priority[order], is_last[order]
        begins = np.append(True, (p[1:] != p[:-1]) | (l[1:] != l[:-1]))
        rank = np.empty(len(rows), int)
        rank[order] = np.maximum.accumulate(np.arange(len(rows)) * begins)
        rank, rows, place, is_urgent = rank[near], rows[near], place[near], is_urgent[near]
        left, visits = left[near], visits[near]
        deadline_s = np.minimum(soonest_s[rank], self._end_s[place])

        from_facing = compose(inverse(passes.facing[rows]), np.array(here))
        cosine = np.abs(np.einsum("nrq,nq->nr", self._turns[place], from_facing))
        turn_deg = 2 * np.degrees(np.arccos(cosine.clip(max=1)))
        legs = 1 + (turn_deg > model.max_slew_deg)
        travel_s = legs * np.interp(turn_deg / legs, model.slew_deg, model.slew_s)
        begin_s = np.maximum(now_s + travel_s, passes.open_s[rows] - WINDOW_ERROR_S / 2)
        end_s = np.minimum(passes.close_s[rows] + 2 * WINDOW_ERROR_S, deadline_s[:, None] + 5)
        most = self._most[place, None]
        exposures = ((end_s - begin_s + model.small_step_s) / period_s).clip(0, most).astype(int)
        least = np.where(is_urgent, 1, self._least[place])
        is_fit = (exposures >= least[:, None]) & (is_urgent[:, None] | (begin_s <= now_s + CHEAP_S))
        cost_s = begin_s - now_s + _POWER_PRICE_S * passes.panel_deg[rows]
        cost_s += K("short", 60) * (most - exposures) + K("extra", 300) * (exposures < self._least[place, None])
        cost_s[~is_fit] = math.inf
        score_s = cost_s.min(axis=1) + K("v", 200) * np.log(visits) + K("l", 100) * np.log(np.maximum(left / visits, 1))
        score_s += K("h", 0) * (left < visits)
        score_s += K("f", 100) * self.failures[rows]
        fit = np.flatnonzero(is_fit.any(axis=1))
        best = fit[np.lexsort((score_s[fit], rank[fit], self.failures[rows[fit]] > 2))][: K("top", 16)].tolist()
        return [
            Entry(rows[n], self._places[place[n]], least[n], deadline_s.item(n), begin_s[n], exposures[n], cost_s[n])
            for n in best
        ], leave_by_s
