"""A special request while it is planned: its runs of small steps, and their windows."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from sps_common.arrays import Floats
from sps_common.model.config import Config
from sps_common.model.sources import Track
from sps_common.model.special import OpenSpecial, real_plane, slots_of
from sps_selection.special.windows import (
    SEASON_STEP_S,
    View,
    Windows,
    orbit_windows,
    season_windows,
)

_STEP_S, _LEAST_SAMPLES = 15.0, 200


@dataclass
class Run:
    """Pending slots that small steps could join, and their windows in the chunk under way.

    `later_s` is the time after this chunk in which every revolution has a window.
    `seen` is the most telling of the windows so far: some spans, or else the deepest fault.
    `kept` are the slots for which a repair has old visits ahead.
    """

    slots: list[int]
    place_deg: Floats
    spans_s: Floats = field(default_factory=lambda: np.empty((0, 2)))
    later_s: float = 0.0
    seen: Windows | None = None
    passes_s: list[list[float]] = field(default_factory=list)
    kept: list[int] = field(default_factory=list)

    def note(self, found: Windows) -> None:
        seen = self.seen
        if not seen or (seen.fault and (not found.fault or found.passed > seen.passed)):
            self.seen = found


class Asked:
    """A special request while it is planned: its source, its runs and its exposures so far.

    A repair makes no new visit for one that `is_settled`.
    """

    def __init__(self, given: OpenSpecial, config: Config) -> None:
        self.request, self._config = given.request, config
        self.track = Track(self.request.positions)
        self.slots = slots_of(self.request, real_plane(config))
        self.obs_ids: list[str] = []
        self.is_settled = False
        self.after_s: Floats | None = None
        pending, places_deg = np.array(given.pending, int), np.stack(self.slots[1:3], axis=1)
        runs = (pending[self.slots.run[pending] == n] for n in np.unique(self.slots.run[pending]))
        self.runs = [Run(one.tolist(), places_deg[one].mean(axis=0)) for one in runs]

    @property
    def pending(self) -> int:
        return sum(len(run.slots) for run in self.runs)

    def set_aside(self, slots: Collection[int]) -> bool:
        """Leave these slots to an old visit, and say whether they were all pending."""
        if not set(slots) <= {slot for run in self.runs for slot in run.slots}:
            return False
        for run in self.runs:
            run.kept += [slot for slot in run.slots if slot in slots]
            run.slots = [slot for slot in run.slots if slot not in slots]
        return True

    def take_back(self, slots: Collection[int]) -> None:
        """Make slots that were set aside pending again."""
        for run in self.runs:
            run.slots = sorted([*run.slots, *(slot for slot in run.kept if slot in slots)])
            run.kept = [slot for slot in run.kept if slot not in slots]
        self.is_settled &= not slots

    def begin_chunk(
        self, view: View, until_s: float, season: View, busy_s: Mapping[str, Floats]
    ) -> None:
        """Find the windows up to the end of `view`, which runs on past the chunk's `until_s`."""
        request, last_s = self.request, float(view.times_s[-1])
        from_s, to_s = max(request.start_s, float(view.times_s[0])), min(request.end_s, last_s)
        found: dict[float, tuple[Windows, float]] = {}  # runs on one field share their windows
        for run in self.runs:
            run.spans_s = np.empty((0, 2))
            if not (run.slots or run.kept) or from_s >= to_s:
                continue
            if (key := round(float(run.place_deg[0]))) not in found:
                later_s = self.in_season(run, season, max(until_s, from_s), request.end_s).spans_s
                windows = self._on_orbit(run, view, from_s, to_s, busy_s)
                found[key] = windows, float(np.diff(later_s).sum())
            windows, run.later_s = found[key]
            run.spans_s = windows.spans_s
            run.passes_s += windows.spans_s.tolist()
            if to_s - from_s >= self._config.timing.exposure_s:
                run.note(windows)
        if self.pending and self.after_s is None and view.times_s[0] <= request.end_s < last_s:
            run = next(one for one in self.runs if one.slots)
            spans_s = self._on_orbit(run, view, request.end_s, last_s, busy_s).spans_s
            self.after_s = spans_s[0] if len(spans_s) else None

    def in_season(self, run: Run, season: View, from_s: float, to_s: float) -> Windows:
        """A run's windows in a span, as far as the forecast and the source's ephemeris reach."""
        from_s, to_s = max(from_s, float(season.times_s[0])), min(to_s, float(season.times_s[-1]))
        if len(self.track.times_s) > 1:
            to_s = min(to_s, float(self.track.times_s[-1]))
        if from_s >= to_s:
            return Windows(np.empty((0, 2)))
        times_s = np.linspace(from_s, to_s, math.ceil((to_s - from_s) / SEASON_STEP_S) + 1)
        return season_windows(self.track, run.place_deg, season.at(times_s), self._config)

    def _on_orbit(
        self, run: Run, view: View, from_s: float, to_s: float, busy_s: Mapping[str, Floats]
    ) -> Windows:
        samples = max(math.ceil((to_s - from_s) / _STEP_S), _LEAST_SAMPLES)
        times_s = np.linspace(from_s, to_s, samples)
        return orbit_windows(self.track, run.place_deg, view.at(times_s), busy_s, self._config)
