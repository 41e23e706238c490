"""An ObsCore table on a TAP service: what it holds in a span of time, and its rows there.

The queries keep to ADQL 2.0, which cannot group by an expression, and name no collection.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from msgspec import Struct

from sps_app.archive.rows import Row
from sps_app.archive.tap import ArchiveError, Reply, Tap
from sps_common.errors import InputError
from sps_common.files.wording import counted

Span = tuple[float, float]  # of t_min, as UTC MJDs, without its end

MISSION: Span = 60_746.0, 70_000.0  # from the launch to 2050
TICK_DAYS = 1e-4
# Sums of whole numbers are exact in any order, so those of pages add up to that of their span.
_SUMS = {
    "t_min": f"SUM(FLOOR((t_min - {MISSION[0]}) * 100000))",
    "s_ra": "SUM(FLOOR(s_ra * 10000))",
    "s_dec": "SUM(FLOOR(s_dec * 10000))",
    "target_name": "COUNT(target_name)",
}
_FILL = 0.8  # of the service's limit, at which a part of a page is aimed


class Totals(Struct, frozen=True):
    """The service's own summary of some rows, which changes if one is added or reprocessed."""

    rows: int = 0
    sums: tuple[float, ...] = (0.0,) * len(_SUMS)
    released: str = ""


def added(parts: Sequence[Totals]) -> Totals:
    sums = tuple(map(math.fsum, zip(*(one.sums for one in parts), strict=True)))
    return Totals(sum(one.rows for one in parts), sums, max(one.released for one in parts))


class ObsCore:
    """A table of the archive's images. Making one asks the service for its columns."""

    def __init__(self, tap: Tap, name: str) -> None:
        self._tap, self._name = tap, name
        self._limit = tap.patience.maxrec + 1  # an answer with this many rows is not whole
        self.fetched = self.overflows = 0
        sample = tap.ask(f"SELECT TOP 1 * FROM {name}", is_short=True)
        has = set(sample.columns)
        has -= set() if "energy_bandpassname" in has else {"s_region"}
        if not ({"obs_id", "t_min"} <= has and {"target_name", "s_region"} & has):
            cause = "needs obs_id and t_min, and target_name or s_region and energy_bandpassname"
            raise InputError(f"the table {name} {cause}", tap.url)
        if "t_min" in sample.coarse:
            cause = "has t_min in single precision, which cannot tell exposures apart"
            raise InputError(f"the table {name} {cause}", tap.url)
        self._columns = [one for one in Row._fields if one in has]

    def totals(self, span: Span) -> tuple[Totals, Span]:
        """The totals of a span, and a span that just holds its rows, or itself if it has none."""
        asked = {"n_rows": "COUNT(*)", "first_mjd": "MIN(t_min)", "last_mjd": "MAX(t_min)"}
        asked |= {f"sum_{name}": one for name, one in _SUMS.items() if name in self._columns}
        if "obs_release_date" in self._columns:
            asked["released"] = "MAX(obs_release_date)"
        adql = self._select([f"{one} AS {name}" for name, one in asked.items()], span)
        reply = self._tap.ask(adql, is_short=True)
        try:
            found = {name: reply.columns[name][0] for name in asked}
            if not (rows := int(float(found["n_rows"]))):
                return Totals(), span
            sums = tuple(float(found.get(f"sum_{name}") or 0) for name in _SUMS)
            first, last = float(found["first_mjd"]), float(found["last_mjd"])
        except (LookupError, ValueError):
            raise ArchiveError(f"{self._tap.url} did not count the rows of {self._name}") from None
        # A service may round the times that it writes.
        held = max(_on_tick(first - TICK_DAYS), span[0]), min(_on_tick(last + TICK_DAYS), span[1])
        return Totals(rows, sums, found.get("released", "")), held

    def rows(self, span: Span, totals: Totals) -> tuple[list[Row], Totals]:
        """Every row of a span, and its totals, which are new if the archive changed meanwhile."""
        failures, most_before = 0, 0
        while totals.rows:
            parts = self._parts(span, totals.rows)
            if (count := sum(map(len, parts))) == totals.rows:
                return [row for part in parts for row in part], totals
            cause = f"{counted(count, 'row')} came where the service counts {totals.rows:,}"
            self._tap.wait_after(failures := failures + 1, cause)
            # An answer that stops twice at one row has met a limit that the service keeps quiet.
            if 0 < (most := max(map(len, parts))) == most_before and count < totals.rows:
                self._limit = most
            totals, most_before = self.totals(span)[0], most
        return [], totals

    def _parts(self, span: Span, expected: float) -> list[list[Row]]:
        """The rows of a span, from as many queries as it takes for none to overflow."""
        start, end = span
        is_least = end - start < 2 * TICK_DAYS
        if expected < self._limit or is_least:
            reply = self._tap.ask(self._select(self._columns, span))
            self.fetched += reply.rows
            if not (reply.overflowed or reply.rows >= self._limit):
                return [self._rows_in(reply)]
            self.overflows += 1
            self._limit = max(reply.rows, 1)
            if is_least:
                cause = f"gives only {counted(reply.rows, 'row')} at a time"
                raise ArchiveError(f"{self._tap.url} {cause}, and has more at MJD {start}")
        count = max(2, math.ceil(expected / (_FILL * self._limit)))
        inner = {_on_tick(start + (end - start) * n / count) for n in range(1, count)}
        edges = pairwise(sorted({start, end, *inner}))
        return [part for one in edges for part in self._parts(one, expected / count)]

    def _rows_in(self, reply: Reply) -> list[Row]:
        if absent := [name for name in self._columns if name not in reply.columns]:
            raise ArchiveError(f"{self._tap.url} left the column {absent[0]} out of an answer")
        blank = [""] * reply.rows
        return list(map(Row, *(reply.columns.get(name, blank) for name in Row._fields)))

    def _select(self, columns: Sequence[str], span: Span) -> str:
        within = f"t_min >= {span[0]!r} AND t_min < {span[1]!r}"
        return f"SELECT {', '.join(columns)} FROM {self._name} WHERE {within}"


def _on_tick(mjd: float) -> float:
    return round(mjd, 4)
