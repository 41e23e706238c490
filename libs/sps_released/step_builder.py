"""The planner's moves as objects, and their builder, as `sps_selection.step_builder` had them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import UNSET, UnsetType

from sps_common.arrays import Floats
from sps_common.jit import records
from sps_common.model.jobs import PlanJob
from sps_common.model.step_forms import STEP_KINDS, with_quaternions
from sps_common.model.steps import Attitude, Reason, SpecialVisit, Step, StepKind
from sps_common.pointing.geometry import Quat
from sps_selection.fixed_events import FixedEvent
from sps_selection.move_log import LoggedExposure, LoggedMove
from sps_selection.step_builder import MovesBuilder, Remark


class Move(NamedTuple):
    """A step as the planner held it. An exposure is its target, its start and its SAA flag."""

    kind: StepKind
    start_s: float
    arrive_s: float
    end_s: float
    origin: Quat
    quat: Quat
    recorder_gbit: float
    mean_panel_deg: float
    reason: Reason
    exposures: Sequence[tuple[int, float, bool]] = ()
    event: FixedEvent | None = None
    special: SpecialVisit | UnsetType = UNSET
    old: Step | None = None


class StepBuilder(MovesBuilder):
    """The maker of one plan's numbered steps from such moves."""

    def __init__(self, job: PlanJob, origin: Attitude | None, for_events: bool = True) -> None:
        super().__init__(job, origin)
        self._for_events = for_events

    def steps(self, moves: Sequence[Move], quats: Floats, starts_s: Floats) -> list[Step]:
        """Events for the next moves, given the attitudes and starts of their exposures."""
        if not moves:
            return []
        logged, exposed = records(LoggedMove, len(moves)), records(LoggedExposure, len(starts_s))
        rows, exposures = np.asarray(logged), np.asarray(exposed)
        for name in Move._fields[1:8]:
            rows[name] = [getattr(move, name) for move in moves]
        rows["kind"] = [STEP_KINDS.index(move.kind) for move in moves]
        rows["exposed"] = np.cumsum([len(move.exposures) for move in moves])
        exposures["target"] = [target for move in moves for target, _, _ in move.exposures]
        exposures["in_saa"] = [in_saa for move in moves for _, _, in_saa in move.exposures]
        exposures["start_s"], exposures["quat"] = starts_s, np.reshape(quats, (-1, 4))
        remarks = (Remark(move.reason, move.event, move.special, move.old) for move in moves)
        steps = self.moves(logged, exposed, dict(enumerate(remarks)))
        return with_quaternions(steps) if self._for_events else list(steps)
