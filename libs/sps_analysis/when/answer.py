"""The answer to `sps when` for some sources: the targets or exposures that see them."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sps_analysis.when.sightings import Search, Sightings
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import FocalPlane
from sps_common.model.focal_plane import BAND_COUNT

Column = NDArray[Any]

DATE_COLUMNS = ("start_utc", "end_utc", "again_start_utc", "again_end_utc")
EXPECTED_COLUMNS = ("early_utc", "likely_utc", "late_utc")
NOTHING_SEEN = Sightings._make(np.zeros((len(Sightings._fields), 0), np.int32))
_BATCH = 1_000_000


class Visits(NamedTuple):
    """More about each target or exposure of an answer.

    `times_s` (n, 3) are its early, likely and late time, or NaN. Rows of one target share an `id`.
    A target that `is_pending` is one that coverage lacks so far. One that `is_missed` is likely to
    be taken while a moving source is elsewhere.
    """

    quats: Floats
    times_s: Floats
    id: Ints
    is_pending: Bools
    is_missed: Bools


class Asked(NamedTuple):
    """The directions (n, 3) of an answer's sources, or of one that `moves` for each attitude.

    `columns` and `units` are those of the sources' own table.
    """

    directions: Floats
    moves: bool = False
    columns: Mapping[str, Column] = {}
    units: Mapping[str, str] = {}


class DeepVisits(NamedTuple):
    """The exposures (sources, fields) to expect of each deep field, and the channels they cover."""

    titles: Sequence[str]
    exposures: Floats
    covered: Bools
    span_s: tuple[float, float]


_NO_VISITS, _NOTHING_ASKED = Visits._make(np.zeros((5, 0), bool)), Asked(np.zeros((0, 3)))


@dataclass(frozen=True)
class Answer:
    """The targets or exposures that see some sources, with their dates and channels.

    `about` has columns for each target or exposure, which `seen.attitude` indexes. So do `group`,
    into `groups`, which are the surveys and other programs; `counts`, for those that give coverage;
    and `spans_s` (n, 4), which are `DATE_COLUMNS` as instants, or NaN. The parts of a catalogue's
    answer share those, and the texts in `made` of them.
    """

    names: Sequence[str]
    seen: Sightings
    about: Mapping[str, Column]
    groups: Sequence[str]
    group: Ints
    counts: Bools
    spans_s: Floats
    band_channels: int
    notes: tuple[str, ...] = ()
    visits: Visits = _NO_VISITS
    asked: Asked = _NOTHING_ASKED
    plane: FocalPlane = field(default_factory=FocalPlane)
    deep: DeepVisits | None = None
    made: dict[str, Any] = field(default_factory=dict)

    @property
    def is_from_list(self) -> bool:
        return "obs_id" not in self.about

    @property
    def is_target(self) -> Bools:
        """By attitude: whether it is a target, which is dated to the day, and not an exposure."""
        return self.is_from_list | self.visits.is_pending

    def channels(self, seen: Sightings) -> Ints:
        """Numbers from 1 through all the bands; 0 for a detector's margin."""
        below = (seen.band - 1).astype(np.int16) * self.band_channels
        return np.where(seen.channel > 0, below + seen.channel, 0)

    def counted(self, source: int) -> Sightings:
        """The sightings of one source that give coverage."""
        seen = self.seen
        return seen.take(np.flatnonzero((seen.source == source) & self.counts[seen.attitude]))

    def covered(self) -> Bools:
        """By source, group and channel: whether a target, or a good exposure, sees it."""
        shape = len(self.names), len(self.groups), 1 + BAND_COUNT * self.band_channels
        found = np.zeros(shape, bool)
        for start in range(0, len(self.seen.source), _BATCH):
            seen = self.seen.take(slice(start, start + _BATCH))
            channels = self.channels(seen) * self.counts[seen.attitude]
            found[seen.source, self.group[seen.attitude], channels] = True
        return found[..., 1:]

    def only(self, is_kept: Bools) -> "Answer":
        """The answer with the sightings by these attitudes alone."""
        if is_kept.all():
            return self
        return replace(self, seen=self.seen.take(np.flatnonzero(is_kept[self.seen.attitude])))

    def within(self, from_s: float, to_s: float) -> "Answer":
        """The answer with the exposures in a span, and the targets with a season that meets it."""
        if from_s == -np.inf and to_s == np.inf:
            return self
        firsts_s, lasts_s = self.spans_s[:, ::2], self.spans_s[:, 1::2]
        ends_s = np.where(self.is_target[:, None], lasts_s + DAY_S - 1, lasts_s)
        return self.only(np.asarray(((firsts_s < to_s) & (ends_s >= from_s)).any(axis=1)))

    def parts(self, names: Sequence[str], asked: Asked, search: Search) -> Iterator["Answer"]:
        """For a few fixed sources at a time. This answer's attitudes are those near the search."""
        batches = search.batches()
        with ThreadPoolExecutor(1) as pool:  # the next batch is searched while this one is used
            coming = pool.submit(search.sightings, batches[0])
            for rows, following in zip(batches, [*batches[1:], None], strict=True):
                seen = coming.result()
                if following:
                    coming = pool.submit(search.sightings, following)
                columns = {name: column[rows] for name, column in asked.columns.items()}
                own = Asked(asked.directions[rows], False, columns, asked.units)
                yield replace(self, names=names[rows], seen=seen, asked=own)
