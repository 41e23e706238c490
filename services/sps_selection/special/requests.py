"""Special requests while they are planned: their runs of small steps, and their windows."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sps_common.arrays import Floats
from sps_common.model.config import Config
from sps_common.model.sources import Track
from sps_common.model.special import OpenSpecial, real_plane, slots_of
from sps_selection.special.windows import Passes, Path, Search, View, Windows, find_windows, path_of

_NO_SPANS_S = np.empty((0, 2))


@dataclass(slots=True)
class Run:
    """Pending slots that small steps could join, and their windows in the chunk under way.

    `later_s` is the time after this chunk in which every revolution has a window.
    `seen` is the most telling of the windows so far: some spans, or else the deepest fault.
    `kept` are the slots for which a repair has old visits ahead.
    """

    slots: list[int]
    place_deg: Floats
    spans_s: Floats = field(default_factory=lambda: _NO_SPANS_S)
    later_s: float = 0.0
    seen: Windows | None = None
    passes_s: list[list[float]] = field(default_factory=list)
    kept: list[int] = field(default_factory=list)

    def note(self, found: Windows) -> None:
        seen = self.seen
        if not seen or (seen.fault and (not found.fault or found.passed > seen.passed)):
            self.seen = found


@dataclass(eq=False)
class Place:
    """The runs of a request that put its source on one field, and so share their windows.

    `season_s` are the spans of the request's window in which every revolution has a pass.
    """

    asked: "Asked"
    runs: list[Run]
    season_s: Floats = field(default_factory=lambda: _NO_SPANS_S)

    @property
    def next_run(self) -> Run | None:
        """The first of its runs that has a pending slot."""
        return next((run for run in self.runs if run.slots), None)

    @property
    def open_runs(self) -> list[Run]:
        """Its runs that have a slot which is pending, or may become so."""
        return [run for run in self.runs if run.slots or run.kept]


class Asked:
    """A special request while it is planned: its source, its runs and its exposures so far.

    A repair makes no new visit for one that `is_settled`. `on_change` is called when slots are set
    aside or taken back.
    """

    def __init__(self, given: OpenSpecial, config: Config) -> None:
        self.request, self._config = given.request, config
        self.track = Track(self.request.positions)
        self.slots = slots_of(self.request, real_plane(config))
        self.obs_ids: list[str] = []
        self.is_settled = False
        self.after_s: Floats | None = None
        self.on_change: Callable[[Asked], None] = lambda _: None
        pending = np.sort(np.array(given.pending, int))
        _, firsts, counts = np.unique(
            self.slots.run[pending], return_index=True, return_counts=True
        )
        each_deg = np.stack([self.slots.u_deg[pending], self.slots.w_deg[pending]], axis=1)
        places_deg = np.add.reduceat(each_deg, firsts) / counts[:, None]
        slots, fields = pending.tolist(), places_deg[:, 0].round().tolist()
        self.runs, places = list[Run](), {one: Place(self, []) for one in fields}
        passes_s = {one: list[list[float]]() for one in places}
        for first, count, place_deg, one in zip(
            firsts.tolist(), counts.tolist(), places_deg, fields, strict=True
        ):
            self.runs.append(Run(slots[first : first + count], place_deg, passes_s=passes_s[one]))
            places[one].runs.append(self.runs[-1])
        self.places = list(places.values())

    @property
    def pending(self) -> int:
        return sum(len(run.slots) for run in self.runs)

    @cached_property
    def path(self) -> Path:
        return path_of(self.track)

    def set_aside(self, slots: Collection[int]) -> bool:
        """Leave these slots to an old visit, and say whether they were all pending."""
        if not set(slots) <= {slot for run in self.runs for slot in run.slots}:
            return False
        for run in self.runs:
            run.kept += [slot for slot in run.slots if slot in slots]
            run.slots = [slot for slot in run.slots if slot not in slots]
        self.on_change(self)
        return True

    def take_back(self, slots: Collection[int]) -> None:
        """Make slots that were set aside pending again."""
        for run in self.runs:
            run.slots = sorted([*run.slots, *(slot for slot in run.kept if slot in slots)])
            run.kept = [slot for slot in run.kept if slot not in slots]
        self.is_settled &= not slots
        self.on_change(self)

    def begin_chunk(
        self, view: View, until_s: float, season: View, busy_s: Mapping[str, Floats]
    ) -> None:
        """Find this request's windows alone, as `find_seasons` and `find_passes` do for many."""
        find_seasons(self.places, season, self._config)
        find_passes(self.places, view, until_s, busy_s, self._config)

    def in_season(self, run: Run, season: View, from_s: float, to_s: float) -> Windows:
        """A run's windows in a span, as far as the forecast and the source's ephemeris reach."""
        return windows_in([self.search(run, season, from_s, to_s)], season, self._config)[0]

    def search(self, run: Run, view: View, from_s: float, to_s: float) -> Search:
        """The search for a run's windows in a span, cut to a view and to the source's ephemeris."""
        from_s, to_s = max(from_s, view.times_s.item(0)), min(to_s, view.times_s.item(-1))
        if len(self.track.times_s) > 1:
            to_s = min(to_s, self.track.times_s.item(-1))
        return Search(self.path, run.place_deg, from_s, to_s)


def windows_in(searches: Iterable[Search], season: View, config: Config) -> list[Windows]:
    """The windows of some searches in a season."""
    return find_windows(list(searches), season, {}, config)[0]


def find_seasons(places: Sequence[Place], season: View, config: Config) -> None:
    """Give each place its season, which serves for a whole period."""
    searches = (_in_window(one.asked, one.runs[0], season) for one in places)
    for place, windows in zip(places, windows_in(searches, season, config), strict=True):
        place.season_s = windows.spans_s


def find_passes(
    places: Sequence[Place],
    view: View,
    until_s: float,
    busy_s: Mapping[str, Floats],
    config: Config,
) -> Passes:
    """Give the runs their windows to the end of `view`, which runs on past the chunk's `until_s`.

    The `search` of a pass is the index of its place.
    """
    wanted = [(index, runs) for index, one in enumerate(places) if (runs := one.open_runs)]
    searches = [_in_window(places[index].asked, runs[0], view) for index, runs in wanted]
    found, passes = find_windows(searches, view, busy_s, config)
    for (index, runs), search, windows in zip(wanted, searches, found, strict=True):
        later_s = float(np.diff(places[index].season_s.clip(until_s)).sum())
        runs[0].passes_s += windows.spans_s.tolist()  # one list for the place
        is_telling = search.to_s - search.from_s >= config.timing.exposure_s
        for run in runs:
            run.spans_s, run.later_s = windows.spans_s, later_s
            if is_telling:
                run.note(windows)
    _find_next_passes(dict.fromkeys(one.asked for one in places), view, busy_s, config)
    return passes._replace(search=np.array([index for index, _ in wanted], int)[passes.search])


def _in_window(asked: Asked, run: Run, view: View) -> Search:
    return asked.search(run, view, asked.request.start_s, asked.request.end_s)


def _find_next_passes(
    requests: Iterable[Asked], view: View, busy_s: Mapping[str, Floats], config: Config
) -> None:
    """Give each request whose window ends during a view the first pass after that."""
    first_s, last_s = view.times_s[[0, -1]].tolist()
    searches = {
        one: Search(one.path, run.place_deg, one.request.end_s, last_s)
        for one in requests
        if one.after_s is None and first_s <= one.request.end_s < last_s
        if (run := next((run for run in one.runs if run.slots), None))
    }
    found, _ = find_windows(list(searches.values()), view, busy_s, config)
    for asked, windows in zip(searches, found, strict=True):
        asked.after_s = next(iter(windows.spans_s), None)
