"""The attitudes that reports give, and how they compare with those that were planned."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from sps_common.astro.attitude import turn_deg
from sps_common.messages.standing import Cause
from sps_common.model.step_forms import quats_of
from sps_common.model.steps import Attitude, Report, Step, knots
from sps_coverage.ledger.facts.book import Facts, FlownList, Telemetry
from sps_coverage.ledger.facts.lists import ends_as_planned
from sps_coverage.ledger.facts.words import Word
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.tally import Tally

# Half the usual margin, so that a slew from so far off the plan still meets the requirements.
ON_PLAN_DEG = 1.0


class Reported(NamedTuple):
    """An attitude that the spacecraft is reported to have had."""

    time_s: float
    attitude: Attitude
    source: Report
    word: Word[FlownList] | Word[Telemetry]
    is_complete: bool = False

    @property
    def cause(self) -> Cause:
        return self.word.stamp.cause(self.source, str(self.word.value))


def reported_attitudes(facts: Facts, tally: Tally, planned_rows: Sequence[range]) -> list[Reported]:
    """Each reported attitude, in time order. Telemetry overrules a list's last exposure.

    A list that ends with an exposure of a plan in force says nothing that the plan does not.
    """
    found = {}
    for listed in facts.flown.standing:
        flown = listed.value
        if flown.last and not ends_as_planned(flown, tally, planned_rows):
            found[flown.end_s] = Reported(
                flown.end_s, flown.last, "flown", listed, flown.is_complete
            )
    for word in facts.telemetry.standing:
        if attitude := word.value.attitude:
            found[word.value.time_s] = Reported(word.value.time_s, attitude, "telemetry", word)
    return [found[time_s] for time_s in sorted(found)]


def at(reported: Sequence[Reported], time_s: float) -> Reported | None:
    return next((one for one in reversed(reported) if abs(one.time_s - time_s) < SAME_TIME_S), None)


def off_plan_deg(steps: Sequence[Step], reported: Reported) -> float:
    """How far a reported attitude lies from the path of `steps`, which span its time.

    A turn's speed along its path is not planned, so any attitude on the way counts as on the plan.
    """
    place = bisect_right([step.start_s for step in steps], reported.time_s + SAME_TIME_S)
    path = knots(steps[max(place - 1, 0)])
    times_s = [knot.time_s for knot in path]
    after = min(bisect_left(times_s, reported.time_s - SAME_TIME_S), len(path) - 1)
    before = after if times_s[after] < reported.time_s + SAME_TIME_S else max(after - 1, 0)
    here, first, last = quats_of([reported.attitude, path[before].attitude, path[after].attitude])
    to_first, to_last, whole = (
        float(turn_deg(one, other)) for one, other in ((here, first), (here, last), (first, last))
    )
    # Half the width of the ellipse through it that has the turn's two ends as its foci.
    return float(max((to_first + to_last) ** 2 - whole**2, 0.0) ** 0.5 / 2)
