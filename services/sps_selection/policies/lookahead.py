"""The default policy: price every target for the season, then search half an orbit ahead."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.jit import Records, kernel, records, with_fixed_types
from sps_common.model.jobs import PlanJob, SeasonForecast
from sps_common.model.programs import ALL_SKY, DEEP_NORTH, DEEP_SOUTH
from sps_common.model.steps import Choice, Reason
from sps_common.model.targets import target_list
from sps_common.pointing.geometry import middle_sun
from sps_selection.move_log import RULES, State, Stretch, look_ahead, take_visit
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
_BEST_SEQUENCE, _REPEAT_WHILE_IDLE = map(RULES.index, ("best_sequence", "repeat_while_idle"))
_FROM_QUEUE, _NO_ROW = -1, -1  # the attempt before the first search, and no move


class _Progress:
    """What the policy remembers from move to move.

    The rows of `Search.chosen` from `next_row` to `rows` are queued, for a start at `queued_for_s`.
    `best_score` is that of their sequence. The deep fields are `deep_shortfall` exposures behind.
    """

    next_row: int
    rows: int
    queued_for_s: float
    best_score: float
    deep_shortfall: float


class _Steering(NamedTuple):
    """All that the policy works with during one chunk.

    `to_come` is for the deep targets, which begin at `first_deep`. `progress` has one row.
    """

    given: Inputs
    search: Search
    first_deep: int
    to_come: Ints
    power_price: float
    least_deep_share: float
    progress: Records[_Progress]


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
        self._progress = records(_Progress, 1)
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
        settings = self._settings
        self._goals = self._goals or DeepGoals(self._config, season)
        pricing = Pricing(self._config, model, windows, season)
        worth = pricing.worth
        worth[windows.group_field != ALL_SKY] = 1.0
        worth[windows.group_field == DEEP_SOUTH] = settings.south_worth or 1.0
        if self._targets.flown_north:
            worth[windows.group_field == DEEP_NORTH] = _FLOWN_NORTH_WORTH
        is_spare = windows.group_field != ALL_SKY
        in_use = self._targets.deep_in_use(middle_sun(model.sky))
        is_spare[self._targets.target_group[in_use]] = False
        prices = Prices(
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
        self._steering = _Steering(
            given=Inputs(model, windows, prices),
            search=self._search,
            first_deep=self._targets.all_sky_size,
            to_come=self._goals.to_come(model.sky.start_s),
            power_price=float(settings.power_price),
            least_deep_share=float(settings.least_deep_share),
            progress=self._progress,
        )
        self._progress[0].queued_for_s = -math.inf

    def propose(self, now: Situation) -> Iterator[Proposal]:
        for attempt in range(_FROM_QUEUE, _RETRIES):
            if (row := _call_next_move(self._steering, now, attempt)) != _NO_ROW:
                yield self._proposal(row)

    def note_taken(self, proposal: Proposal, end_s: float) -> None:
        _call_note_taken(self._steering, proposal.first, proposal.exposures)

    def take_visits(self, stretch: Stretch, state: State) -> tuple[State, list[Proposal] | None]:
        state, is_stuck, row = _take_visits(self._steering, stretch, state)
        if not is_stuck:
            return state, None
        return state, [] if row == _NO_ROW else [self._proposal(row)]

    def _proposal(self, row: int) -> Proposal:
        """A move of the last search, with the reason for it."""
        rows = self._search.chosen[row : row + 1 + self._search.rivals]
        move, *rivals = (Node(*one) for one in rows.tolist())
        if move.kind == EVENT:
            return Proposal(0, 0, 0, math.inf, Reason("contact_ahead"))
        if not move.exposures:
            windows, end_s = self._steering.given.windows, move.end_s
            in_saa = ((windows.saa_entry_s < end_s) & (end_s <= windows.saa_exit_s)).any()
            return Proposal(0, 0, 0, end_s, Reason("saa_wait" if in_saa else "wait_for_better"))
        reason = Reason(RULES[_REPEAT_WHILE_IDLE if move.kind == REPEAT else _BEST_SEQUENCE])
        if rivals:
            runners_up = tuple([self._choice(rival) for rival in rivals if rival.exposures])
            later_visits = float(self._progress[0].best_score) - move.score
            reason = Reason(reason.rule, self._choice(move, later_visits=later_visits), runners_up)
        return Proposal(move.first, move.stride, move.exposures, move.begin_s, reason)

    def _choice(self, move: Node, **more: float) -> Choice:
        terms = {name: getattr(move, name) for name in ("worth", "slews_saved", "time", "power")}
        return choice_of(self._config, move.first, move.exposures, terms | more)


@kernel
def _priced_now(steering: _Steering, now: Situation) -> Inputs:
    """The chunk's inputs, with the deep fields and power priced by how short each of them is."""
    model, windows, prices = steering.given
    counts = windows.counts[steering.first_deep :]
    expected = prices.deep_counts[steering.first_deep :]
    for target in range(len(expected)):
        expected[target] = counts[target] + steering.to_come[target]
    boost = 1 + max(steering.progress[0].deep_shortfall, 0.0) / _SHORTFALL_EXPOSURES
    room_deg = model.visit_power_limit_deg - now.mean_panel_deg
    scarcity = min(max(1 - room_deg / _POWER_ROOM_DEG, 0.0), 1.0)
    power = steering.power_price + scarcity * _SCARCE_POWER_PRICE
    priced = Prices(
        prices.worth, prices.panel_deg, prices.deep_worth_s, boost, prices.leftover_bonus,
        prices.column_lead, power, prices.visit_s, prices.deep_counts, prices.repeat_worth,
        prices.is_spare,
    )  # fmt: skip
    return Inputs(model, windows, priced)


@kernel
def _next_move(steering: _Steering, now: Situation, attempt: int) -> int:
    """The row of `Search.chosen` to propose at an attempt, or `_NO_ROW`.

    First comes the next move of the last search, if it is on time. Each later attempt searches
    again, without the first moves of the searches before it.
    """
    search, progress = steering.search, steering.progress[0]
    if attempt == _FROM_QUEUE:
        is_on_time = abs(now.time_s - progress.queued_for_s) < _ON_TIME_S
        if not (progress.next_row < progress.rows and is_on_time):
            return _NO_ROW
    else:
        if attempt:
            search.banned[attempt - 1] = search.chosen[0].first
        else:
            search.banned[:] = -1
        progress.rows, progress.best_score = best_sequence(_priced_now(steering, now), now, search)
        progress.next_row = 0
    row, move = progress.next_row, search.chosen[progress.next_row]
    progress.next_row += 1 + search.rivals
    progress.queued_for_s = move.end_s if move.exposures else -math.inf
    return row


@kernel
def _note_taken(steering: _Steering, first: int, exposures: int) -> None:
    progress, is_deep = steering.progress[0], first >= steering.first_deep
    shortfall = progress.deep_shortfall + exposures * (steering.least_deep_share - is_deep)
    # Bounded, so that neither a rich spell nor a blocked one is paid back for days.
    bound = 8 * _SHORTFALL_EXPOSURES
    progress.deep_shortfall = min(max(shortfall, -bound), bound)


_call_next_move, _call_note_taken = with_fixed_types(_next_move), with_fixed_types(_note_taken)


@with_fixed_types
@kernel
def _take_visits(steering: _Steering, stretch: Stretch, state: State) -> tuple[State, bool, int]:
    """Gives the state, whether no visit can follow it, and the row of the wait to make then."""
    log, ahead, attempt = stretch.log, stretch.ahead, _FROM_QUEUE
    while attempt < _RETRIES:
        now = Situation(state.time_s, state.attitude, state.mean_panel_deg, log.power, ahead)
        row = _next_move(steering, now, attempt)
        attempt += 1
        if row == _NO_ROW:
            continue
        move = steering.search.chosen[row]
        if not move.exposures:
            return state, True, row
        visit = move.first, move.stride, move.exposures
        rule = _REPEAT_WHILE_IDLE if move.kind == REPEAT else _BEST_SEQUENCE
        is_taken, state = take_visit(log, state, ahead, visit, move.begin_s, rule)
        if is_taken:
            _note_taken(steering, move.first, move.exposures)
            goes_on, ahead = look_ahead(stretch, state)
            if not goes_on:
                return state, False, _NO_ROW
            attempt = _FROM_QUEUE
    return state, True, _NO_ROW
