"""The interface between the planner and a policy."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from sps_common.arrays import Floats, Ints
from sps_common.model.jobs import Outlook
from sps_common.model.steps import Reason
from sps_common.pointing.geometry import Quat
from sps_selection.craft import Craft
from sps_selection.routes import Agenda


class Scene(NamedTuple):
    """The targets and their windows during one chunk. The planner keeps `counts` up to date."""

    quats: Floats
    counts: Ints
    group_first: Ints
    group_field: Ints
    window_group: Ints
    window_open_s: Floats
    window_close_s: Floats
    longest_window_s: float
    saa_s: Floats


class Situation(NamedTuple):
    """Where the plan has got to."""

    time_s: float
    attitude: Quat
    mean_panel_deg: float
    agenda: Agenda


class Proposal(NamedTuple):
    """Exposures from target `first` on, `stride` apart, none before `not_before_s`.

    With no exposures it asks for a safe pointing until then.
    """

    first: int
    stride: int
    exposures: int
    not_before_s: float
    reason: Reason


class Policy(Protocol):
    def begin_chunk(self, craft: Craft, scene: Scene, outlook: Outlook) -> None:
        """Take the data that the next calls are about."""

    def propose(self, now: Situation) -> Iterator[Proposal]:
        """What to do next, best first. The planner takes the first proposal that is legal."""

    def note_taken(self, proposal: Proposal, end_s: float) -> None:
        """Learn that a proposed visit is now part of the plan."""
