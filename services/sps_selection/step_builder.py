"""Turns the planner's log into the columns of a plan's numbered steps."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import UNSET, UnsetType
from msgspec.structs import astuple, replace

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import angles_from_quats, turn_deg
from sps_common.jit import Records
from sps_common.model.calendar import survey_at, survey_year
from sps_common.model.jobs import PlanJob
from sps_common.model.step_forms import ExposureColumns, KnotColumns, Moves, first_rows
from sps_common.model.steps import Attitude, Choice, Reason, SpecialVisit, Step
from sps_common.model.surveys import Survey
from sps_common.model.targets import NO_TARGET, target_list
from sps_selection.fixed_events import NO_TRACK, FixedEvent
from sps_selection.move_log import RULES, LoggedExposure, LoggedMove


class Remark(NamedTuple):
    """What the log cannot hold of a move.

    A visit that a repair keeps has rows past the list in place of targets, and the `old` visit.
    """

    reason: Reason
    event: FixedEvent | None = None
    special: SpecialVisit | UnsetType = UNSET
    old: Step | None = None


class MovesBuilder:
    """The maker of one plan's `Moves`, part after part.

    `origin` is the attitude in which the last plan ended, if this one goes on from it.
    """

    def __init__(self, job: PlanJob, origin: Attitude | None) -> None:
        self._job, self._targets = job, target_list(job.config)
        self.origin = origin
        self._next_seq = 1
        self._is_later = Survey.of(survey_year(job.config.mission, job.end_s)).is_later

    def moves(
        self,
        logged: Records[LoggedMove],
        exposed: Records[LoggedExposure],
        remarks: Mapping[int, Remark],
    ) -> Moves:
        """The next moves, from the filled rows of a log and the remarks on them by row."""
        if not len(logged):
            return Moves.of(())
        rows, first_seq = np.asarray(logged), self._next_seq
        self._next_seq += len(rows)
        first = np.append(0, rows["exposed"])
        exposures = self._exposures(exposed, first, first_seq)
        field, survey, goes_back = self._what_is_observed(np.asarray(exposed)["target"], first)
        rule = [RULES[one] for one in rows["rule"].tolist()]
        for row, remark in remarks.items():
            rule[row] = remark.reason.rule
            if old := remark.old:
                field[row], survey[row] = old.field, old.survey or 0
                goes_back[row] = bool(old.go_back)
                exposures.target[first[row] : first[row + 1]] = [e.target for e in old.exposures]
        scored = {row: one.reason for row, one in remarks.items() if one.reason.choice}
        if self._is_later:
            visits = np.flatnonzero(np.diff(first))
            begins_s = exposures.start_s[first[visits]]
            survey[visits] = survey_at(self._job.config, survey[visits], begins_s)
            for row, reason in scored.items():
                scored[row] = self._with_surveys_at(reason, exposures.start_s[first[row]])
        events = {row: one.event for row, one in remarks.items() if one.event}
        track, angles_deg = _track(events, len(rows)), angles_from_quats(rows["quat"])
        return Moves(
            plan_id=self._job.plan_id,
            first_seq=first_seq,
            kind=rows["kind"].copy(),
            start_s=rows["start_s"].round(6),
            arrive_s=rows["arrive_s"].round(6),
            end_s=rows["end_s"].round(6),
            origin_deg=self._origins_deg(angles_deg, exposures, track),
            angles_deg=angles_deg,
            slew_deg=turn_deg(rows["origin"], rows["quat"]).round(6),
            field=field,
            survey=survey,
            go_back=np.where(goes_back & (survey > 0), Survey(survey).go_back_year, 0),
            recorder_gbit=rows["recorder_gbit"].round(6),
            mean_panel_deg=rows["mean_panel_deg"].round(6),
            rule=rule,
            exposures=exposures,
            track=track,
            station={row: one.station for row, one in events.items() if one.station},
            special={row: one.special for row, one in remarks.items() if one.special},
            scored=scored,
        )

    def _exposures(
        self, exposed: Records[LoggedExposure], first: Ints, first_seq: int
    ) -> ExposureColumns:
        rows, numbers, lengths = np.asarray(exposed), self._targets.numbers, np.diff(first)
        places = [str(place) for place in range(1, lengths.max() + 1)]
        prefixes = (f"{self._job.plan_id}_{first_seq + row:04d}_" for row in range(len(lengths)))
        visits = zip(prefixes, lengths.tolist(), strict=True)
        is_listed = rows["target"] < len(numbers)  # a special exposure's row lies past the list
        return ExposureColumns(
            first,
            [prefix + place for prefix, length in visits for place in places[:length]],
            np.where(is_listed, numbers[rows["target"] * is_listed], NO_TARGET).astype(np.int64),
            rows["start_s"].round(6),
            (rows["start_s"] + self._job.config.timing.exposure_s).round(6),
            angles_from_quats(rows["quat"]),
            rows["in_saa"].copy(),
        )

    def _what_is_observed(self, target: Ints, first: Ints) -> tuple[list[str | None], Ints, Bools]:
        """For each move: the field and survey that list its targets, and whether it goes back."""
        targets, visits = self._targets, np.flatnonzero(np.diff(first))
        visits = visits[target[first[visits]] < targets.size]
        group = targets.target_group[target[first[visits]]]
        field, survey = np.full(len(first) - 1, None), np.zeros(len(first) - 1, np.int64)
        goes_back = np.zeros(len(survey), bool)
        names = np.array([one.name for one in targets.programs], object)
        field[visits], survey[visits] = (
            names[targets.group_field[group]],
            targets.group_survey[group],
        )
        goes_back[visits] = np.isin(group, self._job.go_back_groups)
        return field.tolist(), survey, goes_back

    def _origins_deg(
        self, angles_deg: Floats, exposures: ExposureColumns, track: KnotColumns
    ) -> Floats:
        """The attitude from which each move sets off. That of the next becomes `origin`."""
        last_deg = angles_deg.copy()
        for part in (track, exposures):
            moves = np.flatnonzero(np.diff(part.first))
            last_deg[moves] = part.angles_deg[part.first[moves + 1] - 1]
        before = astuple(self.origin) if self.origin else angles_deg[0]
        self.origin = Attitude(*last_deg[-1].tolist())
        return np.vstack([before, last_deg[:-1]])

    def _with_surveys_at(self, reason: Reason, time_s: float) -> Reason:
        """A policy knows only the survey that lists a target, and not the one under way."""

        def dated(one: Choice) -> Choice:
            if not one.survey:
                return one
            return replace(one, survey=int(survey_at(self._job.config, one.survey, time_s)))

        runners_up = tuple(map(dated, reason.runners_up))
        return Reason(reason.rule, reason.choice and dated(reason.choice), runners_up)


def _track(events: Mapping[int, FixedEvent], count: int) -> KnotColumns:
    """The knots of `count` moves. An event with exposures has none: they have their attitudes."""
    tracks = {row: one.track for row, one in events.items() if not one.exposures}
    lengths = np.zeros(count, np.int64)
    lengths[list(tracks)] = [len(one.times_s) for one in tracks.values()]
    times_s = np.concatenate([one.times_s for one in (NO_TRACK, *tracks.values())])
    quats = np.concatenate([one.quats for one in (NO_TRACK, *tracks.values())])
    return KnotColumns(first_rows(lengths), times_s.round(6), angles_from_quats(quats))
