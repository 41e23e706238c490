"""An answer with one row for each source: its next visit, its visits and its channels so far."""

from typing import NamedTuple

import numpy as np

from sps_analysis.when.answer import EXPECTED_COLUMNS, Answer, Column
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import DAY_S
from sps_common.model.focal_plane import BAND_COUNT


class Window(NamedTuple):
    """The span that is asked about, and the present. A next visit is one from `next_s` on."""

    from_s: float = -np.inf
    to_s: float = np.inf
    now_s: float = -np.inf

    @property
    def next_s(self) -> float:
        return self.now_s if self.from_s == -np.inf else self.from_s


class PerSource(NamedTuple):
    """Columns with a row for each source. `next` is the attitude of its next visit, or −1."""

    next: Ints
    visits: Ints
    visits_to_come: Ints
    channels_so_far: Ints
    channels: Ints
    deep_field: Column
    deep_exposures: Ints


def is_visit(answer: Answer, window: Window) -> Bools:
    """By attitude: whether it is a good exposure, or a target that is likely, in the window."""
    likely_s, visits = answer.visits.times_s[:, 1], answer.visits
    is_good = (answer.counts | visits.is_pending) & ~visits.is_missed
    return is_good & (window.from_s <= likely_s) & (likely_s < window.to_s)


def visit_rows(answer: Answer, is_chosen: Bools) -> Ints:
    """The first sighting of each source by each chosen target or exposure."""
    rows: Ints = np.flatnonzero(is_chosen[answer.seen.attitude])
    source, ids = answer.seen.source[rows], answer.visits.id[answer.seen.attitude[rows]]
    return rows.compress((np.diff(source, prepend=-1) != 0) | (np.diff(ids, prepend=0) != 0))


def per_source(answer: Answer, window: Window, has_flown: bool) -> PerSource:
    """From an answer that is not cut to the window.

    If it `has_flown` exposures, only those give channels so far. Otherwise the date decides.
    """
    count, likely_s = len(answer.names), answer.visits.times_s[:, 1]
    is_in_window = is_visit(answer, window)
    is_flown = answer.about["origin"] == "flown" if has_flown else np.zeros(len(likely_s), bool)
    is_ahead = likely_s + answer.is_target * DAY_S / 2 > window.next_s
    if window.from_s == -np.inf:
        is_ahead &= ~is_flown
    visits = answer.seen.take(visit_rows(answer, is_in_window))
    ahead = visits.take(np.flatnonzero(is_ahead[visits.attitude]))
    soonest_s, first = np.full(count, np.inf), np.full(count, -1)
    np.minimum.at(soonest_s, ahead.source, likely_s[ahead.attitude])
    is_first = likely_s[ahead.attitude] == soonest_s[ahead.source]
    first[ahead.source[is_first]] = ahead.attitude[is_first]
    is_ever = is_visit(answer, Window())
    so_far = is_ever & ~is_ahead & (is_flown if has_flown else True)
    exposures = answer.deep.exposures if answer.deep else np.zeros((count, 1))
    titles = [*(answer.deep.titles if answer.deep else [""]), ""]
    fields = np.array([one.removeprefix("Deep ") for one in titles], object)
    return PerSource(
        next=first,
        visits=np.bincount(visits.source, minlength=count),
        visits_to_come=np.bincount(ahead.source, minlength=count),
        channels_so_far=_channels(answer, so_far),
        channels=_channels(answer, is_in_window),
        deep_field=fields[np.where(exposures.any(axis=1), exposures.argmax(axis=1), -1)],
        deep_exposures=np.ceil(exposures.sum(axis=1)).astype(int),
    )


def next_visits(answer: Answer, attitudes: Ints) -> tuple[dict[str, Column], Floats]:
    """The dates, program and origin of these visits, empty for −1, and their likely times."""
    about, rows = answer.about, attitudes[attitudes >= 0]
    origins = about["origin"][rows] if "origin" in about else np.array("forecast")
    texts = {name: about[name][rows] for name in EXPECTED_COLUMNS}
    texts |= {"survey": np.array(answer.groups, object)[answer.group[rows]], "origin": origins}
    columns = {name: np.full(len(attitudes), "", object) for name in texts}
    for name, column in columns.items():
        column[attitudes >= 0] = texts[name]
    return columns, np.append(answer.visits.times_s[:, 1], np.nan)[attitudes]


def _channels(answer: Answer, is_chosen: Bools) -> Ints:
    seen, width = answer.seen, 1 + BAND_COUNT * answer.band_channels
    found = np.zeros((len(answer.names), width), bool)
    np.put(found, seen.source * width + answer.channels(seen) * is_chosen[seen.attitude], True)
    return np.asarray(found[:, 1:].sum(axis=1))
