"""Which times a predict covers, and the refusal for those it does not."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.timescale import format_time, from_utc
from sps_common.errors import InputError

# UTC has had whole leap seconds since 1972, and DE421 ends in 2053.
EARLIEST_S, LATEST_S = from_utc(["1972-01-01", "2053-01-01"]).tolist()
# Files round their times, and TDB differs from TT by up to 1.7 ms.
SLACK_S = 0.005


class Hole(NamedTuple):
    """A span that a predict leaves out, and why."""

    start_s: float
    end_s: float
    cause: str
    line: int | None = None


def time_text(time_s: float) -> str:
    """An instant for a message, to the second."""
    if not EARLIEST_S - 1 <= time_s <= LATEST_S + 1:
        return "before 1972" if time_s < EARLIEST_S else "after 2052"
    return format_time(round(time_s - 0.184) + 0.184)  # UTC seconds begin at 0.184 s on TT


def span_text(start_s: float, end_s: float) -> str:
    start, end = time_text(start_s), time_text(end_s)
    return start if start == end else f"{start} to {end}"


def merged(spans_s: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """The union of spans, in time order."""
    union: list[tuple[float, float]] = []
    for start_s, end_s in sorted(spans_s):
        if union and start_s <= union[-1][1] + SLACK_S:
            union[-1] = (union[-1][0], max(union[-1][1], end_s))
        else:
            union.append((start_s, end_s))
    return union


class Covered:
    """Base of every `Orbit`: the spans that it covers. Refusals give `rule` as their cause."""

    def __init__(
        self,
        name: str,
        spans_s: Iterable[tuple[float, float]],
        rule: str = "",
        holes: Sequence[Hole] = (),
    ) -> None:
        clipped = [(max(start, EARLIEST_S), min(end, LATEST_S)) for start, end in spans_s]
        self._spans_s = merged(span for span in clipped if span[0] < span[1])
        if not self._spans_s:
            raise InputError("the orbit covers no time between 1972 and 2052", name)
        self._rule, self._holes = rule, holes
        self.name = name
        self.span_s = self._spans_s[0][0], self._spans_s[-1][1]

    def _covers(self, start_s: float, end_s: float) -> bool:
        span = bisect_right(self._spans_s, start_s, key=lambda span: span[0] - SLACK_S) - 1
        return span >= 0 and end_s <= self._spans_s[span][1] + SLACK_S

    def check_span(self, start_s: float, end_s: float) -> None:
        if self._covers(start_s, end_s):
            return
        cause, line = self._rule, None
        if self.span_s[0] - SLACK_S <= start_s and end_s <= self.span_s[1] + SLACK_S:
            gap = next(
                (before[1], after[0])
                for before, after in pairwise(self._spans_s)
                if after[0] - SLACK_S > start_s
            )
            cause = "; ".join(filter(None, [f"there is a gap from {span_text(*gap)}", cause]))
        for hole in self._holes:
            if (
                hole.start_s + SLACK_S < end_s
                and hole.end_s - SLACK_S > start_s
                and not self._covers(*hole[:2])
            ):
                cause, line = hole.cause, hole.line
                break
        nearest = sorted(self._spans_s, key=lambda s: max(s[0] - end_s, start_s - s[1]))[:4]
        covered = ", ".join(span_text(*span) for span in sorted(nearest))
        if len(self._spans_s) > len(nearest):
            covered += f" and {len(self._spans_s) - len(nearest)} more spans"
        because = f" ({cause})" if cause else ""
        raise InputError(
            f"no orbit for {span_text(start_s, end_s)}{because}: it covers {covered}",
            self.name,
            line,
        )

    def check_times(self, times_s: Floats) -> None:
        """Refuse unless each of these instants is covered."""
        starts_s, ends_s = np.array(self._spans_s).T
        span = np.searchsorted(starts_s - SLACK_S, times_s, side="right") - 1
        outside = (span < 0) | ~(times_s <= ends_s[span] + SLACK_S)
        if outside.any():
            self.check_span(float(times_s[outside].min()), float(times_s[outside].max()))
