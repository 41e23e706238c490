"""Checks plans one file at a time, as a single timeline."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from sps_common.arrays import Floats
from sps_common.errors import InputError
from sps_common.files.plan_file import (
    ARRIVE,
    ARRIVE_SAFE,
    DOWNLINK,
    ENG_FLAGS,
    EXPOSE,
    LEAVE,
    LEAVE_SAFE,
    SAA_FLAG,
    TIME_TOLERANCE_S,
    PlanRows,
    RowVectors,
)
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_verify.ground import Recorder, check_antenna, saa_message, wrong_saa_flags
from sps_verify.row_sky import RowSky
from sps_verify.sequence import Sequence
from sps_verify.verdict import Findings
from sps_verify.watch import Watch

LONGEST_JOINING_SLEW_S = 600.0


class PlanChecker:
    """A checker of plans as one timeline. Call `add` with each in order of start, then `finish`."""

    def __init__(
        self,
        config: Config,
        sky: SkySource | None,
        watch: Watch,
        findings: Findings,
        on_recorder: Callable[[tuple[Floats, Floats]], None] | None,
    ) -> None:
        self._config, self._sky, self._watch, self._findings = config, sky, watch, findings
        self._on_recorder = on_recorder
        self._last_row: PlanRows | None = None
        self.recorder = Recorder(config)
        self.span_s = (np.inf, -np.inf)
        self.exposures = self.contacts = 0
        self.orbit_offset_km: float | None = None
        self.excused_deg_s: list[float] = []

    def add(self, plan: PlanRows, is_rate_limited: bool = False, is_restart: bool = False) -> None:
        """Check a plan. One that `is_rate_limited` was made with a limit on the tracking rate.

        One that `is_restart` begins in a reported attitude, so it need not join the one before.
        """
        last = self._last_row
        if is_restart and last is not None and plan.times_s[0] > last.times_s[0] - TIME_TOLERANCE_S:
            self._findings.note(f"{plan.source} starts in a reported attitude, so it has no join.")
            self._last_row = None
            self._watch.restart()
        if plan.times_s.min() == plan.times_s.max():
            raise InputError("the plan covers no time, so there is nothing to check", plan.source)
        if plan.remark:
            self._findings.note(plan.remark)
        rows = self._joined(self._in_time_order(plan))
        self._last_row = rebuilt(lambda column: column[-1:].copy(), rows)
        self.span_s = min(self.span_s[0], rows.times_s[0]), max(self.span_s[1], rows.times_s[-1])
        if len(rows) < 2:
            return
        sky = self._sky_for(rows)
        sequence = Sequence(rows, self._config, self._findings)
        sequence.check(is_rate_limited)
        self.excused_deg_s += sequence.excused_deg_s
        self._watch.follow(sequence.segments(), sky)
        self._check_saa(sequence, sky)
        on_station = check_antenna(sequence, sky, self._config, self._findings)
        level_gbit = self.recorder.follow(sequence, on_station, self._findings)
        if self._on_recorder:
            self._on_recorder((rows.times_s, level_gbit))
        if sequence.holds_contact.any():
            self._findings.note("Contacts without track rows are taken to reach a station.")
        self._findings.note_other_fields(plan.sci_flag[plan.good_exposures].tolist(), self._config)
        self.exposures += int(sequence.exposes.sum())
        self.contacts += int(((plan.eng_flag == ARRIVE) & (plan.sci_flag == DOWNLINK)).sum())

    def finish(self) -> None:
        last = self._last_row
        if last is None or (flag := last.eng_flag[0]) == LEAVE_SAFE:
            return
        if flag == LEAVE:
            self._findings.note("The plan ends on an exposure, so the way out of it is unchecked.")
        else:
            message = f"the plan breaks off at {ENG_FLAGS[flag]}; is the file cut short?"
            self._findings.add_row(last, "row_order", 0, message)

    def _in_time_order(self, plan: PlanRows) -> PlanRows:
        back_s = -np.diff(plan.times_s, prepend=plan.times_s[0])
        self._findings.add_rows(
            plan, "row_order", back_s > 0, lambda row: f"time runs back by {back_s[row]:.3f} s"
        )
        order = np.argsort(plan.times_s, kind="stable")
        return rebuilt(lambda column: column[order], plan) if back_s.max() > 0 else plan

    def _joined(self, plan: PlanRows) -> PlanRows:
        """The plan, led by the last row of the one before if it follows on from that."""
        last, first_flag = self._last_row, plan.eng_flag[0]
        if last is not None:
            gap_s = plan.times_s[0] - last.times_s[0]
            # A plan of the mission's starts where a slew ends; ours, where the last plan did.
            starts_safe = first_flag in (ARRIVE_SAFE, LEAVE_SAFE)
            longest_s = TIME_TOLERANCE_S if starts_safe else LONGEST_JOINING_SLEW_S
            if -TIME_TOLERANCE_S <= gap_s <= longest_s:
                last = replace(last, times_s=np.minimum(last.times_s, plan.times_s[0]))
                return rebuilt(lambda *columns: np.concatenate(columns), last, plan)
            when = "after" if gap_s > 0 else "before"
            message = f"the plan starts {abs(gap_s):.3f} s {when} {last.source} ends"
            self._findings.add_row(plan, "continuity", 0, message)
            self.finish()
            self._watch.restart()
        if first_flag not in (ARRIVE, ARRIVE_SAFE, LEAVE_SAFE, EXPOSE):
            self._findings.add_row(
                plan, "row_order", 0, f"the plan starts at {ENG_FLAGS[first_flag]}"
            )
        return plan

    def _sky_for(self, rows: PlanRows) -> SkySource:
        if self._sky is None:
            # A row inherited from the plan before may be on another predict.
            inherits = self.span_s[0] < rows.times_s[0] and len(rows) > 2
            own = RowSky(rebuilt(lambda column: column[1:], rows) if inherits else rows)
            own.check(self._findings)
            if inherits:
                own.check_join(rows, self._findings)
            return own
        position_km = self._sky(rows.times_s).position_km  # also refuses a period not covered
        if rows.vectors is not None:
            offset_km = np.linalg.norm(position_km - rows.vectors.position_km, axis=1).max()
            self.orbit_offset_km = max(self.orbit_offset_km or 0.0, float(offset_km))
        return self._sky

    def _check_saa(self, sequence: Sequence, sky: SkySource) -> None:
        rows, starts = sequence.rows, np.flatnonzero(sequence.exposes) - 1
        midpoints_s = (rows.times_s[starts] + rows.times_s[starts + 1]) / 2
        flagged = rows.sci_flag == SAA_FLAG
        for row in starts[wrong_saa_flags(midpoints_s, flagged[starts], sky, self._config)]:
            self._findings.add_row(rows, "saa", row, saa_message(flagged[row]), "planned")


def rebuilt(combine: Callable[..., Any], *plans: PlanRows) -> PlanRows:
    """Rows whose every column is `combine` of that column in each of `plans`."""

    def column(values: list[Any]) -> Any:
        if any(value is None for value in values):
            return None
        if isinstance(values[0], RowVectors):
            return RowVectors._make(map(combine, *values))
        return values[-1] if isinstance(values[0], str) else combine(*values)

    return PlanRows(*(column([getattr(one, f.name) for one in plans]) for f in fields(PlanRows)))
