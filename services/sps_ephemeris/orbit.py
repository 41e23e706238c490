"""The base of every kind of orbit: the times it covers, and the refusal of any others."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from sps_common.arrays import Floats
from sps_common.errors import InputError
from sps_ephemeris.spans import EARLIEST_S, LATEST_S, SLACK_S, Hole, merged, span_text


class Orbit(ABC):
    """The spacecraft's path. `name` is for messages, and refusals give `rule` as their cause.

    `span_s` is the first and last instant covered. There may be gaps between them. `begins_s` is
    where the predict itself begins: element sets also cover some days before their first epoch.
    `epoch_s` is the newest epoch, if the predict has element sets.
    """

    def __init__(
        self,
        name: str,
        spans_s: Iterable[tuple[float, float]],
        rule: str = "",
        holes: Sequence[Hole] = (),
        epochs_s: Iterable[float] = (),
    ) -> None:
        clipped = [(max(start, EARLIEST_S), min(end, LATEST_S)) for start, end in spans_s]
        self._spans_s = merged(span for span in clipped if span[0] < span[1])
        if not self._spans_s:
            raise InputError("the orbit covers no time between 1972 and 2052", name)
        self._rule, self._holes = rule, holes
        self.name = name
        self.span_s = self._spans_s[0][0], self._spans_s[-1][1]
        covered_s = [epoch_s for epoch_s in epochs_s if self._covers(epoch_s, epoch_s)]
        self.begins_s = min(covered_s, default=self.span_s[0])
        self.epoch_s = max(covered_s, default=None)

    @property
    def spans_s(self) -> list[tuple[float, float]]:
        """Each unbroken span that is covered, in time order."""
        return list(self._spans_s)

    @abstractmethod
    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Geocentric ICRF positions in km and velocities in km/s, each (n, 3)."""

    def span_at(self, time_s: float) -> tuple[float, float] | None:
        """The unbroken span that holds an instant, or else the last before it, if there is one."""
        span = bisect_right(self._spans_s, time_s, key=lambda span: span[0] - SLACK_S) - 1
        return self._spans_s[span] if span >= 0 else None

    def _covers(self, start_s: float, end_s: float) -> bool:
        span_s = self.span_at(start_s)
        return span_s is not None and end_s <= span_s[1] + SLACK_S

    def check_span(self, start_s: float, end_s: float) -> None:
        """Raise `InputError`, naming what is covered, unless all of this period is."""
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
            overlaps = hole.start_s + SLACK_S < end_s and hole.end_s - SLACK_S > start_s
            if overlaps and not self._covers(*hole[:2]):
                cause, line = hole.cause, hole.line
                break
        nearest = sorted(self._spans_s, key=lambda s: max(s[0] - end_s, start_s - s[1]))[:4]
        covered = ", ".join(span_text(*span) for span in sorted(nearest))
        if len(self._spans_s) > len(nearest):
            covered += f" and {len(self._spans_s) - len(nearest)} more spans"
        because = f" ({cause})" if cause else ""
        message = f"no orbit for {span_text(start_s, end_s)}{because}: it covers {covered}"
        raise InputError(message, self.name, line)

    def check_times(self, times_s: Floats) -> None:
        """Refuse unless each of these instants is covered."""
        starts_s, ends_s = np.array(self._spans_s).T
        span = np.searchsorted(starts_s - SLACK_S, times_s, side="right") - 1
        outside = (span < 0) | ~(times_s <= ends_s[span] + SLACK_S)
        if outside.any():
            self.check_span(float(times_s[outside].min()), float(times_s[outside].max()))
