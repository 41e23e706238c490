"""Every exposure ever committed, and the running count of good ones for each target."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import DAY_S
from sps_common.files.plan_file import NO_TARGET
from sps_common.model.calendar import science_start_s, survey_year
from sps_common.model.config import Config, Mission
from sps_common.model.targets import target_list

# Why an exposure does not count. One with no mark is good.
SUPERSEDED_MARK, SAA_MARK, OUTAGE_MARK, GLITCH_MARK = 1, 2, 4, 8

_ROW = np.dtype(
    [
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("target", "i4"),
        ("pool", "i2"),
        ("visit_length", "u1"),
        ("marks", "u1"),
    ]
)
# Counts are kept by survey year for all-sky targets, and by list digest for deep ones.
Pool = int | str


def list_year(mission: Mission, times_s: Floats, second_list: Bools) -> Ints:
    """The survey year that all-sky exposures count for: the nearest that uses their list."""
    year = survey_year(mission, times_s)
    share = (times_s - science_start_s(mission)) / (mission.survey_days * DAY_S) - year
    neighbour = np.where((share < 0.5) & (year > 0), year - 1, year + 1)
    return np.where(year % 2 == second_list, year, neighbour)


class Tally:
    def __init__(self) -> None:
        self.obs_ids: list[str] = []
        self.row_of: dict[str, int] = {}
        self._table = np.zeros(4096, _ROW)
        self._pools: list[Pool] = []
        self._counts: list[Ints] = []

    @property
    def rows(self) -> NDArray[Any]:
        return self._table[: len(self.obs_ids)]

    @property
    def years(self) -> list[int]:
        return sorted(pool for pool in self._pools if isinstance(pool, int))

    def counts(self, pool: Pool, size: int) -> Ints:
        """Good exposures of the first `size` targets. Not to be changed."""
        held = self._counts[self._pools.index(pool)] if pool in self._pools else ()
        counts = np.asarray(held, np.int32)[:size]
        return counts if len(counts) == size else np.pad(counts, (0, size - len(counts)))

    def append(
        self, config: Config, deep_digest: str, obs_ids: Sequence[str], **columns: Any
    ) -> None:
        """Add exposures, given every column but `pool`."""
        first, last = len(self.obs_ids), len(self.obs_ids) + len(obs_ids)
        if last > len(self._table):
            self._table = np.resize(self._table, 2 * last)
        rows = self._table[first:last]
        for name, values in columns.items():
            rows[name] = values
        all_sky_size = target_list(config).all_sky_size
        year = list_year(config.mission, rows["start_s"], rows["target"] >= all_sky_size // 2)
        year[(rows["target"] >= all_sky_size) | (rows["target"] == NO_TARGET)] = -1
        for one in np.unique(year).tolist():
            pool = deep_digest if one < 0 else one
            size = max(all_sky_size, int(rows["target"].max()) + 1)
            rows["pool"][year == one] = self._pool_index(pool, size)
        self.obs_ids += obs_ids
        self.row_of.update(zip(obs_ids, range(first, last), strict=True))
        self.row_of.pop("", None)
        self._count(rows, +1)

    def mark(self, rows: Ints, mark: int, on: bool = True) -> None:
        """Set or clear a mark on distinct rows."""
        self._count(self._table[rows], -1)
        marks = self._table["marks"]
        marks[rows] = marks[rows] | mark if on else marks[rows] & (0xFF ^ mark)
        self._count(self._table[rows], +1)

    def _pool_index(self, pool: Pool, size: int) -> int:
        if pool not in self._pools:
            self._pools.append(pool)
            self._counts.append(np.zeros(0, np.int32))
        index = self._pools.index(pool)
        self._counts[index] = self.counts(pool, max(size, len(self._counts[index])))
        return index

    def _count(self, rows: NDArray[Any], change: int) -> None:
        good = rows[(rows["marks"] == 0) & (rows["target"] != NO_TARGET)]
        for index in np.unique(good["pool"]).tolist():
            np.add.at(self._counts[index], good["target"][good["pool"] == index], np.int32(change))
