"""Turns the planner's moves into numbered step events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from sps_common.arrays import Floats
from sps_common.astro.attitude import angles_from_quats, turn_deg
from sps_common.astro.timescale import format_times
from sps_common.model.calendar import survey_at, survey_year
from sps_common.model.jobs import PlanJob
from sps_common.model.step_forms import with_quaternions
from sps_common.model.steps import (
    Attitude,
    Choice,
    Exposure,
    Knot,
    Reason,
    SpecialVisit,
    Step,
    StepKind,
)
from sps_common.model.surveys import Survey
from sps_common.model.targets import NO_TARGET, target_list
from sps_common.pointing.geometry import Quat
from sps_selection.fixed_events import FixedEvent


class Move(NamedTuple):
    """A step as the planner holds it. An exposure is its target, its start and its SAA flag.

    A visit that a repair keeps has rows past the list in place of targets, and the `old` visit.
    """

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


class StepBuilder:
    """The maker of one plan's numbered steps from its moves.

    `origin` is the attitude in which the last plan ended, if this one goes on from it. Steps that
    are `for_events` also give each attitude as a quaternion, and each instant in UTC.
    """

    def __init__(self, job: PlanJob, origin: Attitude | None, for_events: bool = True) -> None:
        self._job, self._for_events = job, for_events
        self.origin = origin
        self._seq = 0
        self._go_back_groups = set(job.go_back_groups)
        self._is_later = Survey.of(survey_year(job.config.mission, job.end_s)).is_later

    def steps(self, moves: Sequence[Move], quats: Floats, starts_s: Floats) -> list[Step]:
        """Events for the next moves, given the attitudes and starts of their exposures.

        Angles and times are converted in bulk, which is many times quicker.
        """
        if not moves:
            return []
        job, targets = self._job, target_list(self._job.config)
        exposed = zip(
            starts_s.round(6).tolist(),
            (starts_s + job.config.timing.exposure_s).round(6).tolist(),
            format_times(starts_s),
            _attitudes(quats),
            strict=True,
        )
        _, start_s, arrive_s, end_s, origins, goals, recorder, panel, *_ = zip(*moves, strict=True)
        edges = format_times([start_s[0], *end_s])
        arrivals = np.array(goals)
        figures = np.array(
            [start_s, arrive_s, end_s, recorder, panel, turn_deg(np.array(origins), arrivals)]
        )

        def number(index: int) -> int:
            """A special exposure's row lies past the list."""
            return numbers[index] if index < len(numbers) else NO_TARGET

        steps, numbers = [], targets.numbers.data
        for index, (move, attitude, row) in enumerate(
            zip(moves, _attitudes(arrivals), figures.T.round(6).tolist(), strict=True)
        ):
            from_s, arrived_s, to_s, recorder_gbit, mean_panel_deg, slew_deg = row
            self._seq += 1
            prefix = f"{job.plan_id}_{self._seq:04d}_"
            exposures = tuple([
                Exposure(f"{prefix}{place}", number(target), *next(exposed), saa)
                for place, (target, _, saa) in enumerate(move.exposures, 1)
            ])  # fmt: skip
            field, survey, track, goes_back = None, None, _track(move.event), False
            if old := move.old:
                field, survey, goes_back = old.field, old.survey, bool(old.go_back)
                pairs = zip(exposures, old.exposures, strict=True)
                exposures = tuple(replace(one, target=was.target) for one, was in pairs)
            elif exposures and not move.special:
                group = targets.target_group.item(move.exposures[0][0])
                goes_back = group in self._go_back_groups
                field = targets.programs[targets.group_field.item(group)].name
                survey = targets.group_survey.item(group) or None
            reason = move.reason
            if self._is_later and exposures:
                survey = survey and self._survey_at(survey, exposures[0].start_s)
                reason = self._with_surveys_at(reason, exposures[0].start_s)
            steps.append(
                Step(
                    plan_id=job.plan_id,
                    seq=self._seq,
                    kind=move.kind,
                    start_s=from_s,
                    arrive_s=arrived_s,
                    end_s=to_s,
                    start_utc=edges[index],
                    end_utc=edges[index + 1],
                    origin=self.origin or attitude,
                    attitude=attitude,
                    slew_deg=slew_deg,
                    field=field,
                    survey=survey,
                    go_back=Survey(survey).go_back_flag if survey and goes_back else UNSET,
                    special=move.special,
                    exposures=exposures,
                    station=move.event.station if move.event else None,
                    track=track,
                    recorder_gbit=recorder_gbit,
                    mean_panel_deg=mean_panel_deg,
                    reason=reason,
                )
            )
            self.origin = (exposures or track)[-1].attitude if exposures or track else attitude
        return with_quaternions(steps) if self._for_events else steps

    def _survey_at(self, listed: int, time_s: float) -> int:
        return int(survey_at(self._job.config, listed, time_s))

    def _with_surveys_at(self, reason: Reason, time_s: float) -> Reason:
        """A policy knows only the survey that lists a target, and not the one under way."""

        def dated(one: Choice) -> Choice:
            return replace(one, survey=self._survey_at(one.survey, time_s)) if one.survey else one

        runners_up = tuple(map(dated, reason.runners_up))
        return Reason(reason.rule, reason.choice and dated(reason.choice), runners_up)


def _attitudes(quats: Floats) -> list[Attitude]:
    return list(map(Attitude, *angles_from_quats(quats).T.tolist()))


def _track(event: FixedEvent | None) -> tuple[Knot, ...]:
    if event is None or event.exposures:  # exposures carry their own attitudes
        return ()
    return tuple(map(Knot, event.track.times_s.round(6).tolist(), _attitudes(event.track.quats)))
