"""Where a repair may end, and how it differs from the steps that it replaces."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import astuple

from sps_common.arrays import union
from sps_common.astro.timescale import format_times
from sps_common.model.jobs import contact_of
from sps_common.model.steps import Attitude, Step, knots
from sps_common.model.surveys import Survey

SAME_S = 0.002  # a slew's time is rounded up to the millisecond
_SAME_DEG = 1e-5
_SAME_GBIT = 1e-3
_MOST_SPANS = 100
_start_s = attrgetter("start_s")


class Changes(Struct, frozen=True):
    """How many were `kept` at their time, `moved` to another time, `dropped` and `added`."""

    kept: int
    moved: int
    dropped: int
    added: int

    def __str__(self) -> str:
        return ", ".join(f"{getattr(self, name):,} {name}" for name in self.__struct_fields__)


class Span(Struct, frozen=True):
    """A span of time, from the start of one step to the end of the same or a later one."""

    start_s: float
    end_s: float
    start_utc: str
    end_utc: str

    def __str__(self) -> str:
        return f"{self.start_utc[:19]}Z to {self.end_utc[:19]}Z"


class Repair(Struct, frozen=True, kw_only=True):
    """What a repair has changed of the steps that it supersedes.

    Outside the spans in `reload`, each step has the times and attitudes of the step that it
    supersedes, so commands that were made from those still hold. Of over 100 spans, the nearest
    are joined. `stays` are the plans that follow on from it, and are still in force.
    """

    exposures: Changes
    contacts: Changes
    reload: tuple[Span, ...]
    stays: tuple[str, ...] = ()


class ExposureOf(NamedTuple):
    """What an exposure is of: a target of a survey's list, or a special request's id and slot."""

    survey: int
    target: int
    slot: tuple[str, int] | None
    saa: bool


def _is_same_attitude(one: Attitude, other: Attitude) -> bool:
    turns_deg = (a - b for a, b in zip(astuple(one), astuple(other), strict=True))
    return all(abs((turn_deg + 180) % 360 - 180) < _SAME_DEG for turn_deg in turns_deg)


def _is_same(step: Step, other: Step) -> bool:
    ours, theirs = knots(step), knots(other)
    return (
        (step.kind, step.station, len(ours)) == (other.kind, other.station, len(theirs))
        and [one.saa for one in step.exposures] == [one.saa for one in other.exposures]
        and all(
            abs(a.time_s - b.time_s) <= SAME_S and _is_same_attitude(a.attitude, b.attitude)
            for a, b in zip(ours, theirs, strict=True)
        )
    )


def twin_of(step: Step, old: Sequence[Step]) -> Step | None:
    """The old step that commands the same as this one, if one does."""
    place = bisect_left(old, step.start_s - SAME_S, key=_start_s)
    return old[place] if place < len(old) and _is_same(step, old[place]) else None


def ends_as_before(
    steps: Sequence[Step], old: Sequence[Step], end_s: float, power_window_s: float
) -> bool:
    """Whether `steps` are at `end_s` in the state from which a plan that followed `old` starts.

    They must be the old steps throughout the power window, and the recorder may be no fuller.
    """
    first = max(bisect_left(steps, end_s - power_window_s, key=_start_s) - 1, 0)
    last = steps[first : bisect_left(steps, end_s - SAME_S, key=_start_s)]
    twins = [twin_of(step, old) for step in last]
    if not (last and all(twins) and twins[-1] and abs(last[-1].end_s - end_s) <= SAME_S):
        return False
    return last[-1].recorder_gbit <= twins[-1].recorder_gbit + _SAME_GBIT


def repair_of(steps: Sequence[Step], old: Sequence[Step], stays: Iterable[str] = ()) -> Repair:
    """How a repair's steps differ from the `old` ones that it supersedes."""
    changed_s = [(step.start_s, step.end_s) for step in steps if not twin_of(step, old)]
    return Repair(
        exposures=_exposure_changes(old, steps),
        contacts=_contact_changes(old, steps),
        reload=spans_of(changed_s),
        stays=tuple(stays),
    )


def spans_of(spans_s: Iterable[tuple[float, float]]) -> tuple[Span, ...]:
    """The spans in order, with the nearest joined until few enough are left."""
    joined_s = union(spans_s, SAME_S)
    if len(joined_s) > _MOST_SPANS:
        gaps_s = sorted(after[0] - before[1] for before, after in pairwise(joined_s))
        joined_s = union(joined_s, gaps_s[-_MOST_SPANS] + SAME_S)
    return tuple(Span(*span_s, *format_times(span_s)) for span_s in joined_s)


def exposure_starts(steps: Iterable[Step]) -> dict[ExposureOf, list[float]]:
    """The starts of the exposures in these steps, by what they are exposures of."""
    found: dict[ExposureOf, list[float]] = {}
    for step in steps:
        listed = Survey(step.survey or 0).listed  # which earlier releases gave in any year
        for place, one in enumerate(step.exposures):
            slot = (step.special.id, step.special.slots[place]) if step.special else None
            found.setdefault(ExposureOf(listed, one.target, slot, one.saa), []).append(one.start_s)
    return found


def _exposure_changes(old: Iterable[Step], new: Iterable[Step]) -> Changes:
    before, after, counts = exposure_starts(old), exposure_starts(new), Counter[str]()
    for target in before | after:
        olds_s, news_s = before.get(target, []), after.get(target, [])
        kept = sum(any(abs(a - b) <= SAME_S for b in news_s) for a in olds_s)
        both = min(len(olds_s), len(news_s))
        counts.update(kept=kept, moved=both - kept)
        counts.update(dropped=len(olds_s) - both, added=len(news_s) - both)
    return Changes(*(counts[name] for name in Changes.__struct_fields__))


def _contact_changes(old: Sequence[Step], new: Iterable[Step]) -> Changes:
    before, counts = [contact_of(step) for step in old if step.track], Counter[str]()
    for step in (step for step in new if step.track):
        contact = contact_of(step)
        if same := next(filter(contact.is_same_pass, before), None):
            before.remove(same)
            shift_s = max(abs(same.start_s - contact.start_s), abs(same.end_s - contact.end_s))
            counts["kept" if shift_s <= SAME_S else "moved"] += 1
        else:
            counts["added"] += 1
    return Changes(counts["kept"], counts["moved"], len(before), counts["added"])
