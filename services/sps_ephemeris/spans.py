"""Spans of time that a predict covers or leaves out, and their text for messages."""

from collections.abc import Iterable
from typing import NamedTuple

from sps_common.arrays import union
from sps_common.astro.timescale import format_time, from_utc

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
    return union(spans_s, SLACK_S)
