"""The default policy: price every target for the season, then search half an orbit ahead."""

import math
from collections.abc import Iterator

import numpy as np

from sps_common.arrays import Floats
from sps_common.model.jobs import Outlook, PlanJob
from sps_common.model.steps import Choice, Reason
from sps_common.model.targets import target_list
from sps_selection.craft import Craft
from sps_selection.policies import beam
from sps_selection.policies.base import Proposal, Scene, Situation
from sps_selection.policies.menu import DEEP_ROWS, MENU_COLUMNS, SLICE_S, Prices
from sps_selection.policies.worth import all_sky_worth, panel_angles_deg

_RETRIES = 6  # searches after which an illegal first move gives way to a safe pointing
_ON_TIME_S = 5.0
_SHORTFALL_EXPOSURES = 5.0  # deep exposures behind their share at which their worth doubles
_TRAVEL_STEPS = 2048
_WINDOW_S = 800.0  # a window that opens at the horizon closes about this much later
_POWER_ROOM_DEG = 3.0  # the price of power climbs over this last part of the budget
_SCARCE_POWER_PRICE = 0.02

Rows = list[list[float]]


class LookaheadPolicy:
    def __init__(self, job: PlanJob, random: np.random.Generator, scored: bool) -> None:
        self._scored = scored
        self._config, self._settings = job.config, job.config.lookahead
        self._targets = target_list(job.config)
        settings = self._settings
        buckets = math.ceil(settings.horizon_s / beam.BUCKET_S)
        slices = math.ceil((settings.horizon_s + _WINDOW_S) / SLICE_S)
        rows = DEEP_ROWS + slices * settings.visits_per_slice
        self._search = beam.Search(
            horizon_s=float(settings.horizon_s),
            width=settings.beam_width,
            per_slice=settings.visits_per_slice,
            travel_s=self._travel_table(),
            menu=np.empty((rows, MENU_COLUMNS)),
            nodes=np.empty((buckets * settings.beam_width + 2, beam.NODE_COLUMNS)),
            moves=np.empty((2 * rows, beam.MOVE_COLUMNS)),
            banned=np.empty(_RETRIES),
            out=np.zeros(
                (settings.steps_per_search, 1 + beam.RIVALS, beam.OUT_TERMS + beam.TERM_COUNT)
            ),
        )
        self._queued: list[Rows] = []
        self._queued_for_s = -math.inf
        self._deep_shortfall = 0.0

    def _travel_table(self) -> Floats:
        timing = self._config.timing
        # Each entry is for the top of its range, so a visit is never later than the search thinks.
        sines = np.minimum(np.arange(1, _TRAVEL_STEPS + 1) / (_TRAVEL_STEPS - 1), 1)
        angles_deg = 2 * np.degrees(np.arcsin(sines))
        slews = np.ceil(angles_deg / timing.max_slew_deg)
        return np.asarray(slews * np.interp(angles_deg / slews, timing.slew_deg, timing.slew_s))

    def begin_chunk(self, craft: Craft, scene: Scene, outlook: Outlook) -> None:
        self._craft, self._scene = craft, scene
        settings = self._settings
        self._prices = Prices(
            worth=all_sky_worth(self._config, craft, scene, outlook),
            panel_deg=panel_angles_deg(craft, scene),
            first_deep_group=int(self._targets.target_group[self._targets.all_sky_size]),
            deep_worth_s=settings.deep_worth * (craft.exposure_s + craft.small_step_s),
            deep_boost=1.0,
            leftover_bonus=float(settings.leftover_bonus),
            column_lead=float(settings.column_lead),
            power=0.0,
            visit_s=float(settings.visit_cost_s),
        )
        self._queued = []

    def propose(self, now: Situation) -> Iterator[Proposal]:
        now_s, here, mean_panel_deg, agenda = now
        if self._queued and abs(now_s - self._queued_for_s) < _ON_TIME_S:
            yield self._next_in_queue()
        search = self._search
        search.banned[:] = -1
        boost = 1 + max(self._deep_shortfall, 0.0) / _SHORTFALL_EXPOSURES
        room_deg = self._craft.visit_power_limit_deg - mean_panel_deg
        scarcity = min(max(1 - room_deg / _POWER_ROOM_DEG, 0.0), 1.0)
        power = self._settings.power_price + scarcity * _SCARCE_POWER_PRICE
        prices = self._prices._replace(deep_boost=boost, power=power)
        for attempt in range(_RETRIES):
            count = beam.best_sequence(
                self._craft, self._scene, agenda, prices, search, now_s, here
            )
            self._queued = search.out[:count].tolist()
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
        move, *rivals = self._queued.pop(0)
        first, stride, exposures, begin_s, end_s, run, later = move[: beam.OUT_TERMS]
        self._queued_for_s = end_s if exposures else -math.inf
        if not exposures:
            if first == beam.CONTACT:
                return Proposal(0, 0, 0, math.inf, Reason("contact_ahead"))
            passages_s = self._scene.saa_s
            in_saa = np.searchsorted(passages_s.ravel(), begin_s) % 2
            return Proposal(0, 0, 0, begin_s, Reason("saa_wait" if in_saa else "wait_for_better"))
        reason = Reason("repeat_while_idle" if run < 0 else "best_sequence")
        if self._scored:
            runners_up = tuple([_choice(rival) for rival in rivals if rival[beam.OUT_COUNT]])
            reason = Reason(reason.rule, _choice(move, later), runners_up)
        return Proposal(int(first), int(stride), int(exposures), begin_s, reason)


def _choice(move: list[float], later: float | None = None) -> Choice:
    worth, slews_saved, time, power = move[beam.OUT_TERMS :]
    terms = {"worth": worth, "slews_saved": slews_saved, "time": time, "power": power}
    if later is not None:
        terms["later_visits"] = later
    return Choice(int(move[beam.OUT_FIRST]), int(move[beam.OUT_COUNT]), sum(terms.values()), terms)
