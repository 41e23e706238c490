"""The default policy: price every target for the season, then search half an orbit ahead."""

import math
from collections.abc import Iterator

import numpy as np

from sps_common.arrays import Floats
from sps_common.jit import records
from sps_common.model.jobs import PlanJob, SeasonForecast
from sps_common.model.programs import ALL_SKY, DEEP_NORTH, DEEP_SOUTH
from sps_common.model.steps import Choice, Reason
from sps_common.model.targets import target_list
from sps_common.pointing.geometry import middle_sun
from sps_selection.policies.base import REPEAT, Proposal, Situation, TargetWindows, choice_of
from sps_selection.policies.beam import BUCKET_S, EVENT, Node, Search, best_sequence
from sps_selection.policies.candidates import DEEP_ROWS, SLICE_S, CandidateVisit, Inputs, Prices
from sps_selection.policies.deep_goals import DeepGoals
from sps_selection.policies.worth import Pricing, panel_angles_deg
from sps_selection.spacecraft import SpacecraftModel

_RETRIES = 6  # searches after which an illegal first move gives way to a safe pointing
_ON_TIME_S = 5.0
_SHORTFALL_EXPOSURES = 5.0  # deep exposures behind their share at which their worth doubles
_TRAVEL_STEPS = 2048
_WINDOW_S = 800.0  # a window that opens at the horizon closes about this much later
_POWER_ROOM_DEG = 3.0  # the price of power climbs over this last part of the budget
_SCARCE_POWER_PRICE = 0.02
_RIVALS = 3
_FLOWN_NORTH_WORTH = 1.05  # its columns are closer than ours, so the same depth takes longer


class LookaheadPolicy:
    """The policy that takes the first moves of the best sequence that a beam search finds."""

    def __init__(self, job: PlanJob, random: np.random.Generator, scored: bool) -> None:
        self._config, self._settings = job.config, job.config.lookahead
        self._targets = target_list(job.config)
        settings, rivals = self._settings, _RIVALS if scored else 0
        nodes = math.ceil(settings.horizon_s / BUCKET_S) * settings.beam_width + 2
        slices = math.ceil((settings.horizon_s + _WINDOW_S) / SLICE_S)
        candidates = DEEP_ROWS + slices * settings.visits_per_slice
        self._search = Search(
            horizon_s=float(settings.horizon_s),
            width=settings.beam_width,
            per_slice=settings.visits_per_slice,
            rivals=rivals,
            travel_s=self._travel_table(),
            lowest_levels=np.empty(len(self._targets.programs)),
            candidates=records(CandidateVisit, candidates),
            nodes=records(Node, nodes),
            ends=np.empty((nodes, 4)),
            moves=records(Node, 2 * candidates),
            banned=np.empty(_RETRIES, np.int64),
            chosen=records(Node, settings.steps_per_search * (1 + rivals)),
        )
        self._queued: list[Node] = []
        self._queued_for_s = -math.inf
        self._deep_shortfall = 0.0
        self._goals: DeepGoals | None = None
        self._deep_counts = np.zeros(self._targets.size, np.int32)

    def _travel_table(self) -> Floats:
        timing = self._config.timing
        # Each entry is for the top of its range, so a visit is never later than the search thinks.
        sines = np.minimum(np.arange(1, _TRAVEL_STEPS + 1) / (_TRAVEL_STEPS - 1), 1)
        angles_deg = 2 * np.degrees(np.arcsin(sines))
        slews = np.ceil(angles_deg / timing.max_slew_deg)
        return np.asarray(slews * np.interp(angles_deg / slews, timing.slew_deg, timing.slew_s))

    def begin_chunk(
        self, model: SpacecraftModel, windows: TargetWindows, season: SeasonForecast
    ) -> None:
        self._model, self._windows = model, windows
        settings = self._settings
        self._goals = self._goals or DeepGoals(self._config, season)
        self._to_come = self._goals.to_come(model.sky.start_s)
        pricing = Pricing(self._config, model, windows, season)
        worth = pricing.worth
        worth[windows.group_field != ALL_SKY] = 1.0
        worth[windows.group_field == DEEP_SOUTH] = settings.south_worth or 1.0
        if self._targets.flown_north:
            worth[windows.group_field == DEEP_NORTH] = _FLOWN_NORTH_WORTH
        is_spare = windows.group_field != ALL_SKY
        in_use = self._targets.deep_in_use(middle_sun(model.sky))
        is_spare[self._targets.target_group[in_use]] = False
        self._prices = Prices(
            worth=worth,
            panel_deg=panel_angles_deg(model, windows),
            deep_worth_s=settings.deep_worth * (model.exposure_s + model.small_step_s),
            deep_boost=1.0,
            leftover_bonus=float(settings.leftover_bonus),
            column_lead=float(settings.column_lead),
            power=0.0,
            visit_s=float(settings.visit_cost_s),
            deep_counts=self._deep_counts,
            repeat_worth=pricing.repeat_worth,
            is_spare=is_spare,
        )
        self._queued = []

    def propose(self, now: Situation) -> Iterator[Proposal]:
        if self._queued and abs(now.time_s - self._queued_for_s) < _ON_TIME_S:
            yield self._next_in_queue()
        search = self._search
        search.banned[:] = -1
        deep = slice(self._targets.all_sky_size, self._targets.size)
        np.add(self._windows.counts[deep], self._to_come, out=self._deep_counts[deep])
        boost = 1 + max(self._deep_shortfall, 0.0) / _SHORTFALL_EXPOSURES
        room_deg = self._model.visit_power_limit_deg - now.mean_panel_deg
        scarcity = min(max(1 - room_deg / _POWER_ROOM_DEG, 0.0), 1.0)
        power = self._settings.power_price + scarcity * _SCARCE_POWER_PRICE
        given = Inputs(
            self._model, self._windows, self._prices._replace(deep_boost=boost, power=power)
        )
        for attempt in range(_RETRIES):
            rows, self._best_score = best_sequence(given, now, search)
            self._queued = [Node(*row) for row in search.chosen[:rows].tolist()]
            proposal = self._next_in_queue()
            yield proposal
            search.banned[attempt] = proposal.first

    def note_taken(self, proposal: Proposal, end_s: float) -> None:
        is_deep = proposal.first >= self._targets.all_sky_size
        shortfall = self._deep_shortfall
        shortfall += proposal.exposures * (self._settings.least_deep_share - is_deep)
        # Bounded, so that neither a rich spell nor a blocked one is paid back for days.
        bound = 8 * _SHORTFALL_EXPOSURES
        self._deep_shortfall = min(max(shortfall, -bound), bound)

    def _next_in_queue(self) -> Proposal:
        """The next move of the last search, with the reason for it."""
        move, *rivals = self._queued[: 1 + self._search.rivals]
        del self._queued[: 1 + len(rivals)]
        self._queued_for_s = move.end_s if move.exposures else -math.inf
        if move.kind == EVENT:
            return Proposal(0, 0, 0, math.inf, Reason("contact_ahead"))
        if not move.exposures:
            windows, end_s = self._windows, move.end_s
            in_saa = ((windows.saa_entry_s < end_s) & (end_s <= windows.saa_exit_s)).any()
            return Proposal(0, 0, 0, end_s, Reason("saa_wait" if in_saa else "wait_for_better"))
        reason = Reason("repeat_while_idle" if move.kind == REPEAT else "best_sequence")
        if rivals:
            runners_up = tuple([self._choice(rival) for rival in rivals if rival.exposures])
            choice = self._choice(move, later_visits=self._best_score - move.score)
            reason = Reason(reason.rule, choice, runners_up)
        return Proposal(move.first, move.stride, move.exposures, move.begin_s, reason)

    def _choice(self, move: Node, **more: float) -> Choice:
        terms = {name: getattr(move, name) for name in ("worth", "slews_saved", "time", "power")}
        return choice_of(self._config, move.first, move.exposures, terms | more)
