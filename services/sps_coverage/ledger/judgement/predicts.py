"""Checks plans again, with the independent checker, on predicts that are newer than their own.

A check needs the sky from the ephemeris service, so a judgement only says which checks are due.
Its caller makes them, and judges again.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from msgspec import UNSET

from sps_common.messages.events import OrbitSource
from sps_common.model.config import Config
from sps_common.model.jobs import PlanJob, SkySource
from sps_common.model.steps import Step
from sps_coverage.ledger import carry_over
from sps_coverage.ledger.facts.book import KnownPredict, predict_key
from sps_coverage.ledger.facts.words import Word
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import PlanRecord
from sps_verify.limits import limits_of
from sps_verify.steps import verify_steps
from sps_verify.verdict import Violation

ANTENNA = "antenna"
_MOST_KEPT = 2000


class Check(NamedTuple):
    """Some steps of a plan, which follow on from each other, and a predict that covers them."""

    plan_id: str
    steps: Sequence[Step]
    config: Config
    orbit: OrbitSource

    @property
    def span_s(self) -> tuple[float, float]:
        return self.steps[0].start_s, self.steps[-1].end_s

    @property
    def key(self) -> object:
        """Candidates share their plan id and their span, so their steps tell them apart."""
        path = hash(tuple((step.arrive_s, step.attitude) for step in self.steps))
        return self.plan_id, self.span_s, path, self.config.limits, predict_key(self.orbit)

    def violations(self, sky: SkySource) -> list[Violation]:
        """What the checker finds that depends on the orbit. All else passed when it was made."""
        start_s, end_s = self.span_s
        job = PlanJob(plan_id=self.plan_id, start_s=start_s, end_s=end_s, config=self.config)
        of_the_orbit = {*limits_of(self.config), ANTENNA}
        found = verify_steps(self.steps, job, sky, None).violations
        return [one for one in found if one.check in of_the_orbit]


class Checks:
    """The checks of one judgement. Each gives violations, or else why it could not be made.

    `due` are those that were asked for and have no result. `kept` holds the violations of earlier
    judgements. It holds no failure, so the next judgement tries that check again.
    """

    def __init__(self, kept: dict[object, list[Violation]] | None = None) -> None:
        self._kept = {} if kept is None else kept
        self._results: dict[object, list[Violation] | str] = {}
        self.due: dict[object, Check] = {}

    def result(self, check: Check) -> list[Violation] | str:
        if (key := check.key) in self._kept:
            self._results[key] = self._kept[key] = self._kept.pop(key)  # the last used go last
        if key not in self._results:
            self.due[key] = check
        return self._results.get(key, "the check has not been made yet")

    def keep(self, check: Check, result: list[Violation] | str) -> None:
        key = check.key
        self._results[key] = result
        self.due.pop(key, None)
        if isinstance(result, list):
            self._kept[key] = result
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]


def checks_of(
    plan: PlanRecord, config: Config, predicts: Sequence[Word[KnownPredict]]
) -> Iterator[tuple[Check, Word[KnownPredict]]]:
    """Each step on the newest of `predicts` that covers it, unless the plan's own is newer."""
    own = plan.settings.orbit if plan.settings else carry_over.predict_in(plan.plan_id, plan.report)
    left = set(range(len(plan.steps)))
    for word in reversed(predicts):
        source = word.value.source
        if word.value.key == predict_key(own) or not left:
            return
        if source is None or source.continue_from_s is not UNSET:
            continue
        for first_s, last_s in word.value.spans_s:
            if first_s >= plan.end_s or last_s <= plan.start_s:
                continue
            inside = [
                place for place in sorted(left)
                if first_s - SAME_TIME_S <= plan.steps[place].start_s
                and plan.steps[place].end_s <= last_s + SAME_TIME_S
            ]  # fmt: skip
            left.difference_update(inside)
            for _, run in groupby(enumerate(inside), lambda pair: pair[1] - pair[0]):
                steps = [plan.steps[place] for _, place in run]
                yield Check(plan.plan_id, steps, config, source), word
