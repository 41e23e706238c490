"""Which plans' commands the spacecraft has, from the ground's reports."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sps_coverage.ledger.facts.book import Uplink
from sps_coverage.ledger.facts.words import Word
from sps_coverage.ledger.periods import SAME_TIME_S
from sps_coverage.ledger.records import PlanRecord


class Load(NamedTuple):
    """A span for which a plan's commands are on board. Release 0.2 kept no `word` for its loads."""

    start_s: float
    end_s: float
    plan: PlanRecord
    word: Word[Uplink] | None

    @property
    def in_force_until_s(self) -> float:
        """Where it stops being what is in force: a replan may have superseded the rest."""
        return max(min(self.end_s, self.plan.end_s), self.start_s)


class OnBoard(NamedTuple):
    """The loads in time order, and the reports of a failed load that nothing has made good.

    `starts_s` are the starts of the plans in force up to which commands are said to be on board.
    """

    loads: list[Load]
    failures: list[Word[Uplink]]
    starts_s: Sequence[float] = ()

    def until_s(self, plan: PlanRecord | None = None) -> float | None:
        """How far the commands of a plan in force, or of any, are on board."""
        ours = (one for one in self.loads if plan is None or one.plan is plan)
        ends_s = (one.in_force_until_s for one in ours if one.in_force_until_s > one.start_s)
        return max([*ends_s, *(() if plan else self.starts_s)], default=None)


def on_board(
    plans: Sequence[PlanRecord], words: Iterable[Word[Uplink]], all_until_s: float | None
) -> OnBoard:
    """Each load replaces what was on board for its span. A failed one withdraws that same load.

    `all_until_s` is how far release 0.2 took every plan in force to be on board.
    """
    by_id = {plan.plan_id: plan for plan in plans if plan.plan_id}
    reported: list[Word[Uplink]] = []
    failures: dict[str, Word[Uplink]] = {}
    for word in (one for one in words if one.value.plan_id in by_id):
        plan_id, until_s = word.value.plan_id, word.value.until_s
        if word.value.is_rejected or word.value.is_other:
            failures[plan_id] = word
            reported = [
                one for one in reported
                if one.value.plan_id != plan_id or one.value.until_s < until_s - SAME_TIME_S
            ]  # fmt: skip
            continue
        reported.append(word)
        if plan_id in failures and until_s > failures[plan_id].value.until_s - SAME_TIME_S:
            del failures[plan_id]
    loads = [
        Load(plan.start_s, min(plan.end_s, all_until_s), plan, None)
        for plan in by_id.values()
        if all_until_s and plan.start_s < min(plan.end_s, all_until_s)
    ]
    for word in reported:
        plan = by_id[word.value.plan_id]
        new = Load(plan.start_s, word.value.until_s, plan, word)
        loads = [part for one in loads for part in _outside(one, new)]
        loads += [new] * (new.end_s > new.start_s)
    named = (by_id[word.value.plan_id] for word in reported)
    starts_s = [plan.start_s for plan in named if plan.stands]
    return OnBoard(sorted(loads, key=lambda one: one.start_s), list(failures.values()), starts_s)


def _outside(load: Load, other: Load) -> list[Load]:
    if load.end_s <= other.start_s or load.start_s >= other.end_s:
        return [load]
    parts = load._replace(end_s=other.start_s), load._replace(start_s=other.end_s)
    return [one for one in parts if one.end_s > one.start_s + SAME_TIME_S]
