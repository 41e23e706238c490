"""What is in force: the one rule by which replans cut earlier plans short."""

import math
from collections.abc import Iterable
from typing import Generic, Protocol, TypeVar


class Spanned(Protocol):
    """Anything that has a start and an end, as a plan's record and its rows do."""

    @property
    def start_s(self) -> float: ...
    @property
    def end_s(self) -> float: ...


P = TypeVar("P", bound=Spanned)


class Timeline(Generic[P]):
    """The plans in force, in time order. A plan that is cut at its start is not among them.

    Each of `cuts` is a plan and the instant from which a replan supersedes it. The earliest cut
    holds, so what a replan withdrew stays withdrawn when that replan is itself superseded.
    """

    def __init__(self, plans: Iterable[P], cuts: Iterable[tuple[P, float]] = ()) -> None:
        # By identity, since alternative plans share their id and their span.
        self._cuts_s = {id(plan): at_s for plan, at_s in sorted(cuts, key=lambda cut: -cut[1])}
        self.plans = sorted(filter(self.has, plans), key=lambda plan: plan.start_s)

    def has(self, plan: P) -> bool:
        """Whether any of a plan is in force."""
        return plan.start_s < self.until_s(plan)

    def until_s(self, plan: P) -> float:
        """The instant at which a plan stops being in force."""
        return min(plan.end_s, self._cuts_s.get(id(plan), math.inf))

    def at(self, time_s: float) -> P | None:
        """The plan in force at an instant."""
        return next((one for one in self.plans if one.start_s <= time_s < self.until_s(one)), None)

    @property
    def last(self) -> P | None:
        """The plan that reaches furthest."""
        return max(self.plans, key=self.until_s, default=None)
