"""Turns the planner's moves into numbered step events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.attitude import angles_from_quats
from sps_common.geometry import Quat
from sps_common.jobs import PlanJob
from sps_common.steps import Attitude, Exposure, Knot, Reason, Step, StepKind
from sps_common.targets import FIELDS, target_list
from sps_common.timescale import format_times
from sps_selection.diary import Booking


class Move(NamedTuple):
    """A step as the planner holds it. An exposure is its target, its start and its SAA flag."""

    kind: StepKind
    start_s: float
    arrive_s: float
    end_s: float
    quat: Quat
    slew_deg: float
    recorder_gbit: float
    mean_panel_deg: float
    reason: Reason
    exposures: Sequence[tuple[int, float, bool]] = ()
    contact: Booking | None = None


class Logbook:
    def __init__(self, job: PlanJob, origin: Attitude | None) -> None:
        self._job = job
        self._origin = origin
        self._seq = 0

    def steps(self, moves: Sequence[Move], quats: Floats) -> list[Step]:
        """Events for the next moves. Angles and times are converted in bulk, which is quicker."""
        if not moves:
            return []
        job, targets = self._job, target_list(self._job.config)
        exposed = [exposure for move in moves for exposure in move.exposures]
        aims = iter(_attitudes(quats[[target for target, _, _ in exposed]]))
        labels = iter(format_times([round(start_s, 6) for _, start_s, _ in exposed]))
        edges_s = [round(s, 6) for s in (moves[0].start_s, *(move.end_s for move in moves))]
        edges = format_times(edges_s)
        arrivals = _attitudes(np.array([move.quat for move in moves]))
        exposure_s = job.config.timing.exposure_s

        steps = []
        for index, (move, attitude) in enumerate(zip(moves, arrivals, strict=True)):
            self._seq += 1
            exposures = tuple(
                Exposure(
                    f"{job.plan_id}_{self._seq:04d}_{place}",
                    target,
                    round(start_s, 6),
                    round(start_s + exposure_s, 6),
                    next(labels),
                    next(aims),
                    saa,
                )
                for place, (target, start_s, saa) in enumerate(move.exposures, 1)
            )
            field, survey, track = None, None, _track(move.contact)
            if exposures:
                group = targets.target_group[exposures[0].target]
                field = FIELDS[targets.group_field[group]]
                survey = int(targets.group_survey[group]) or None
            steps.append(
                Step(
                    plan_id=job.plan_id,
                    seq=self._seq,
                    kind=move.kind,
                    start_s=edges_s[index],
                    arrive_s=round(move.arrive_s, 6),
                    end_s=edges_s[index + 1],
                    start_utc=edges[index],
                    end_utc=edges[index + 1],
                    origin=self._origin or attitude,
                    attitude=attitude,
                    slew_deg=round(move.slew_deg, 4),
                    field=field,
                    survey=survey,
                    exposures=exposures,
                    station=move.contact.station if move.contact else None,
                    track=track,
                    recorder_gbit=round(move.recorder_gbit, 6),
                    mean_panel_deg=round(move.mean_panel_deg, 3),
                    reason=move.reason,
                )
            )
            self._origin = (exposures or track)[-1].attitude if exposures or track else attitude
        return steps


def _attitudes(quats: Floats) -> list[Attitude]:
    return [Attitude(*angles) for angles in angles_from_quats(quats).tolist()]


def _track(contact: Booking | None) -> tuple[Knot, ...]:
    if contact is None:
        return ()
    times_s = [round(time_s, 6) for time_s in contact.track[:, 4].tolist()]
    return tuple(map(Knot, times_s, _attitudes(contact.track[:, :4])))
