"""The interface between the planner and a policy."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

from msgspec import UNSET

from sps_common.arrays import Bools, Floats, Ints, sum_in_order
from sps_common.model.config import Config
from sps_common.model.jobs import SeasonForecast
from sps_common.model.steps import Choice, Reason
from sps_common.model.targets import target_list
from sps_common.pointing.geometry import Quat
from sps_selection.fixed_events import Commitments
from sps_selection.move_log import State, Stretch
from sps_selection.power import PowerHistory
from sps_selection.spacecraft import SpacecraftModel

# What a visit observes: a deep field, pending all-sky targets, or all-sky targets already done.
DEEP, PENDING, REPEAT = VISIT_KINDS = range(3)


class TargetWindows(NamedTuple):
    """The targets, the windows in order of opening, and the SAA passages, during one chunk.

    `quats` and `counts` are by target, and only the planner changes `counts`. The `group_*`
    arrays are those of the target list. `may_repeat` is false for the groups of go-backs. Without
    `steps_both_ways`, a visit takes its targets in the list's order. Window i is for `group[i]`.
    """

    quats: Floats
    counts: Ints
    group_first: Ints
    group_field: Ints
    may_repeat: Bools
    steps_both_ways: bool
    group: Ints
    open_s: Floats
    close_s: Floats
    longest_s: float
    saa_entry_s: Floats
    saa_exit_s: Floats


class Situation(NamedTuple):
    """The state at the end of the last move, with the committed power history."""

    time_s: float
    attitude: Quat
    mean_panel_deg: float
    power: PowerHistory
    ahead: Commitments


class Proposal(NamedTuple):
    """A visit of exposures from target `first` on, `stride` apart, none before `not_before_s`.

    With no exposures it asks for a safe pointing until then.
    """

    first: int
    stride: int
    exposures: int
    not_before_s: float
    reason: Reason


def choice_of(config: Config, first: int, exposures: int, terms: dict[str, float]) -> Choice:
    """A weighed visit as an event gives it, with its first target's number."""
    targets = target_list(config)
    survey = config.numbers_by_list and targets.group_survey.item(targets.target_group.item(first))
    return Choice(
        targets.numbers.item(first), exposures, sum_in_order(terms.values()), terms, survey or UNSET
    )


class Policy(Protocol):
    """A way to choose visits, which it proposes to the planner."""

    def begin_chunk(
        self, model: SpacecraftModel, windows: TargetWindows, season: SeasonForecast
    ) -> None:
        """Prepare to propose for a new chunk, about a day long."""

    def propose(self, now: Situation) -> Iterator[Proposal]:
        """Yield what to do next, best first. The planner takes the first that is legal."""

    def note_taken(self, proposal: Proposal, end_s: float) -> None:
        """Record that a proposed visit is in the plan, and ends at `end_s`."""


@runtime_checkable
class CompiledPolicy(Policy, Protocol):
    """A policy that can also run its loop over proposals in a kernel, when no scores are wanted."""

    def take_visits(self, stretch: Stretch, state: State) -> tuple[State, list[Proposal] | None]:
        """Put what `propose` would yield to `take_visit`, until `look_ahead` ends the stretch.

        Gives the state after that, and `None`. If it stops before, at a time when no visit that it
        proposes is legal, it gives what else it proposes then: a wait, or nothing.
        """
