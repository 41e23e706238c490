"""The recorder's fill along the plans in force, given what really happened."""

from bisect import bisect_right
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, union
from sps_common.model.config import Config, Downlink
from sps_common.model.jobs import Outage, contact_of
from sps_common.model.steps import Step
from sps_coverage.ledger.facts.book import Facts
from sps_coverage.ledger.facts.passes import Passes
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import PlanRecord

SAME_GBIT = 1e-3


class Fill(NamedTuple):
    """The fill after each change, from `first_gbit` on.

    `wanted_gbit` is what it would be if the recorder had no limit, and `overflows_s` are the times
    at which data are lost to that limit.
    """

    first_gbit: float
    times_s: list[float]
    levels_gbit: list[float]
    wanted_gbit: list[float]
    overflows_s: list[float]

    def at(self, time_s: float) -> float:
        place = bisect_right(self.times_s, time_s + SAME_TIME_S)
        return self.levels_gbit[place - 1] if place else self.first_gbit


class OutageTime:
    """The time that some outages take up."""

    def __init__(self, outages: Iterable[Outage]) -> None:
        spans_s = union(((one.start_s, one.end_s) for one in outages), 0.0) or [(0.0, 0.0)]
        self._edges_s = np.ravel(spans_s)
        lengths_s = np.diff(self._edges_s, prepend=self._edges_s[0])
        lengths_s[::2] = 0
        self._so_far_s = np.cumsum(lengths_s)

    def within_s(self, starts_s: Floats, ends_s: Floats) -> Floats:
        """How much of each of these spans lies in an outage."""
        before_s, after_s = np.interp([starts_s, ends_s], self._edges_s, self._so_far_s)
        return np.asarray(after_s - before_s)


def sending_s(step: Step, passes: Passes, outages: OutageTime) -> Floats:
    """How long a contact sends between each knot of its track and the next."""
    edges_s = np.clip([knot.time_s for knot in step.track], *passes.usable_s(contact_of(step)))
    return np.diff(edges_s) - outages.within_s(edges_s[:-1], edges_s[1:])


def follow(
    plans: Sequence[PlanRecord], facts: Facts, config: Config, unheard_s: Container[float] = ()
) -> Fill:
    """The fill through `plans`, which are in time order, from the last that has lost its steps.

    An exposure inside an outage adds nothing. A contact drains only while its station listens, and
    not at all if its track starts at one of `unheard_s`. A reported fill replaces the running one.
    """
    plans = [plan for plan in plans if plan.plan_id]
    first = max((place + 1 for place, plan in enumerate(plans) if not plan.steps), default=0)
    known = None
    if first:
        known = plans[first].before if first < len(plans) else plans[-1].after
    passes = Passes(facts.passes)
    outages = OutageTime(word.value for word in facts.outages.standing)
    reported = {
        word.value.time_s: word.value.recorder_gbit
        for word in facts.telemetry.standing
        if word.value.recorder_gbit is not None and (not known or word.value.time_s >= known.time_s)
    }
    # A reported fill has no size of recorder, and comes after a change at the same instant.
    changes = [(time_s, True, gbit, 0.0) for time_s, gbit in reported.items()]
    for plan in plans[first:]:
        downlink = (plan.settings.config if plan.settings else config).downlink
        own = _changes(plan.steps, downlink, passes, outages, unheard_s)
        changes += [(time_s, False, gbit, downlink.recorder_gbit) for time_s, gbit in own]
    level = wanted = known.recorder_gbit if known else 0.0
    fill = Fill(level, [], [], [], [])
    for time_s, is_reported, gbit, size_gbit in sorted(changes):
        if is_reported:
            level = wanted = gbit
        else:
            if gbit > 0 and level + gbit > size_gbit + SAME_GBIT:
                fill.overflows_s.append(time_s)
            level = min(max(level + gbit, 0.0), size_gbit)
            wanted = wanted + gbit if gbit > 0 else level
        fill.times_s.append(time_s)
        fill.levels_gbit.append(level)
        fill.wanted_gbit.append(wanted)
    return fill


def _changes(
    steps: Sequence[Step],
    downlink: Downlink,
    passes: Passes,
    outages: OutageTime,
    unheard_s: Container[float],
) -> Iterator[tuple[float, float]]:
    """Each time at which the fill changes, and by how much."""
    spans_s = [(one.start_s, one.end_s) for step in steps for one in step.exposures]
    starts_s, ends_s = np.reshape(spans_s, (-1, 2)).T
    is_taken = outages.within_s(starts_s, ends_s) < ends_s - starts_s - SAME_TIME_S
    for end_s in ends_s[is_taken].tolist():
        yield end_s, downlink.exposure_mbit / 1e3
    for step in steps:
        if step.track and step.track[0].time_s not in unheard_s:
            sent_gbit = sending_s(step, passes, outages) * downlink.rate_mbit_s / 1e3
            for knot, gbit in zip(step.track[1:], sent_gbit.tolist(), strict=True):
                if gbit > 0:
                    yield knot.time_s, -gbit
