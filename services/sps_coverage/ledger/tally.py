"""Every exposure ever committed, and the running count of good ones for each target."""

from bisect import bisect_left
from collections.abc import Sequence
from copy import copy
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Ints
from sps_common.model.calendar import list_year as list_year
from sps_common.model.config import Config
from sps_common.model.repairs import SAME_S
from sps_common.model.surveys import Survey
from sps_common.model.targets import NO_TARGET, DeepList, TargetList, target_list
from sps_coverage.ledger.records import PlanRecord

# Why an exposure does not count. One with no mark is good.
SUPERSEDED_MARK, SAA_MARK, OUTAGE_MARK, GLITCH_MARK = 1, 2, 4, 8
# Lists of what was flown set these. A row of a list that no longer holds is also superseded.
MISSING_MARK, LISTED_GLITCH_MARK = 32, 64
LOST_MARKS = 15 | MISSING_MARK | LISTED_GLITCH_MARK
ANY_GLITCH = GLITCH_MARK | LISTED_GLITCH_MARK
# It counts, but for the first year of its list and not for the year that its time would give.
FIRST_YEAR_MARK = 16
# It counts, since a list says that it was flown, though a replan had superseded it.
REVIVED_MARK = 128

_ROW = np.dtype(
    [
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("target", "i4"),
        ("pool", "i2"),
        ("place", "i4"),
        ("visit_length", "u1"),
        ("marks", "u1"),
    ]
)
# Counts are kept by survey year for all-sky targets, and by list digest for deep ones.
# A row's `place` in its pool, unlike its target index, does not depend on the other lists.
Pool = int | str


class Tally:
    """A table with a row for each exposure, and the count of good rows for each target.

    An id that the mission and SPS have both given names, in `row_of`, the row that was flown.
    """

    def __init__(self) -> None:
        self.obs_ids: list[str] = []
        self.row_of: dict[str, int] = {}
        self._twins: dict[str, list[int]] = {}
        self._repairs: list[range] = []
        self._table = np.zeros(4096, _ROW)
        self._pools: list[Pool] = []
        self._counts: list[Ints] = []

    @property
    def rows(self) -> NDArray[Any]:
        return self._table[: len(self.obs_ids)]

    @property
    def years(self) -> list[int]:
        return sorted(pool for pool in self._pools if isinstance(pool, int))

    @property
    def deep_digests(self) -> set[str]:
        return {pool for pool in self._pools if isinstance(pool, str)}

    def counts(self, pool: Pool, size: int) -> Ints:
        """Good exposures at the first `size` places of a pool. Do not change the array."""
        held = self._counts[self._pools.index(pool)] if pool in self._pools else ()
        counts = np.asarray(held, np.int32)[:size]
        return counts if len(counts) == size else np.pad(counts, (0, size - len(counts)))

    def deep_counts(self, targets: TargetList) -> Ints:
        """Good exposures of each deep target."""
        lists = targets.deep_lists
        return np.concatenate([self.counts(one.digest, one.stop - one.first) for one in lists])

    def append(
        self, config: Config, plan: PlanRecord, obs_ids: Sequence[str], **columns: Any
    ) -> None:
        """Add a plan's exposures, given every column but `pool` and `place`."""
        first, last = len(self.obs_ids), len(self.obs_ids) + len(obs_ids)
        if last > len(self._table):
            full, self._table = self.rows, np.zeros(2 * last, _ROW)
            self._table[:first] = full
        rows = self._table[first:last]
        for name, values in columns.items():
            rows[name] = values
        _, _, second_first, _, all_sky_size = target_list(config).survey_first
        target, fields = rows["target"], plan.added_fields or ()
        year = list_year(config, rows["start_s"], target >= second_first)
        year = np.where(rows["marks"] & FIRST_YEAR_MARK, Survey.of(year).list_index, year)
        for row, stated in plan.stated_years or ():
            year[row] = stated
        all_sky = (target != NO_TARGET) & (target < all_sky_size)
        for number in np.unique(year[all_sky]).tolist():
            self._place(rows, all_sky & (year == number), number, 0)
        stop = fields[0].first if fields else 2**31 - 1
        for one in (DeepList(plan.deep_digest, all_sky_size, stop), *fields):
            self._place(rows, (target >= one.first) & (target < one.stop), one.digest, one.first)
        self.obs_ids += obs_ids
        self._repairs += [range(first, last)] * bool(plan.is_repair)
        added = dict(zip(obs_ids, range(first, last), strict=True))
        added.pop("", None)
        for obs_id in added.keys() & self.row_of.keys():
            self._twins.setdefault(obs_id, [self.row_of[obs_id]]).append(added[obs_id])
        self.row_of |= added
        self._name_twins()
        self._count(rows, +1)

    def kept_as(self, row: int) -> int:
        """The row under which a repair has kept a superseded exposure, or else the row itself."""
        table, old = self._table, self._table[row]
        if not old["marks"] & SUPERSEDED_MARK:
            return row
        for rows in takewhile(lambda rows: rows.start > row, reversed(self._repairs)):
            starts_s = table["start_s"][rows.start : rows.stop]
            if (place := bisect_left(starts_s, old["start_s"] - SAME_S)) < len(rows):
                new = table[rows[place]]
                is_same = (
                    new["start_s"] <= old["start_s"] + SAME_S and new["target"] == old["target"]
                )
                if is_same and not new["marks"] & SUPERSEDED_MARK:
                    return rows[place]
        return row

    def mark(self, rows: Ints, mark: int, on: bool = True) -> None:
        """Set or clear a mark on distinct rows."""
        self._count(self._table[rows], -1)
        marks = self._table["marks"]
        marks[rows] = marks[rows] | mark if on else marks[rows] & (0xFF ^ mark)
        self._count(self._table[rows], +1)

    def set_marks(self, marks: Ints) -> None:
        """Give every row these marks."""
        changed = np.flatnonzero(marks != self.rows["marks"])
        self._count(self._table[changed], -1)
        self._table["marks"][changed] = marks[changed]
        self._count(self._table[changed], +1)
        self._name_twins()

    def _name_twins(self) -> None:
        marks = self._table["marks"]
        for obs_id, rows in self._twins.items():
            standing = [row for row in rows if not marks[row] & (SUPERSEDED_MARK | MISSING_MARK)]
            self.row_of[obs_id] = standing[-1] if standing else rows[0]

    def without(self, rows: Ints) -> "Tally":
        """The tally as it would be if these rows were superseded. It is only for reading."""
        if not len(rows):
            return self
        other = copy(self)
        other._table, other._counts = self.rows.copy(), [one.copy() for one in self._counts]
        other.mark(rows, SUPERSEDED_MARK)
        return other

    def _place(self, rows: NDArray[Any], chosen: Bools, pool: Pool, first: int) -> None:
        """Put the chosen rows in a pool, whose first place is that of target `first`."""
        if pool not in self._pools:
            self._pools.append(pool)
            self._counts.append(np.zeros(0, np.int32))
        index = self._pools.index(pool)
        rows["pool"][chosen], rows["place"][chosen] = index, rows["target"][chosen] - first
        size = int(rows["place"][chosen].max(initial=-1)) + 1
        self._counts[index] = self.counts(pool, max(size, len(self._counts[index])))

    def _count(self, rows: NDArray[Any], change: int) -> None:
        good = rows[(rows["marks"] & LOST_MARKS == 0) & (rows["target"] != NO_TARGET)]
        for index in np.unique(good["pool"]).tolist():
            np.add.at(self._counts[index], good["place"][good["pool"] == index], np.int32(change))
