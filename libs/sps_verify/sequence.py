"""A plan's rows as a sequence: their order, timing and attitudes, and the segments they make."""

from functools import partial

import numpy as np
from msgspec import UNSET

from sps_common.arrays import Bools, Floats, unit
from sps_common.astro.attitude import Z, axes_from_quats, icrf_quats, turn_deg
from sps_common.files.plan_file import (
    ARRIVE,
    ARRIVE_SAFE,
    DOWNLINK,
    ENG_FLAGS,
    EXPOSE,
    LEAVE,
    LEAVE_SAFE,
    NEXT_EXPOSURE,
    QUATERNION_DEG,
    SAFE,
    TIME_TOLERANCE_S,
    TRACK,
    PlanRows,
)
from sps_common.model.config import Config, Timing
from sps_common.model.strictness import safe_settle_s
from sps_common.model.targets import small_step_deg
from sps_verify.row_sky import MAX_ROW_GAP_S
from sps_verify.timeline import EXPOSURE, HOLD, SETTLING, SLEW, SMALL_STEP, TRACKING, Segments
from sps_verify.track_rate import top_rate_deg_s
from sps_verify.verdict import Findings

_HELD_DEG = 1 / 3600
_STEP_ASIDE_DEG = 10.0
_PRELAUNCH_EXPOSURE_S = 113.925
# Releases 0.1 and 0.2 had no rate for tracking, and refused only a turn twice as fast as any slew.
_EARLIER_RATE_ALLOWANCE = 2

_AFTER_A_STEP = (ARRIVE, ARRIVE_SAFE, LEAVE_SAFE)
_MAY_FOLLOW = {
    ARRIVE: (EXPOSE, TRACK),
    EXPOSE: (NEXT_EXPOSURE, LEAVE),
    NEXT_EXPOSURE: (EXPOSE,),
    LEAVE: _AFTER_A_STEP,
    ARRIVE_SAFE: (LEAVE_SAFE,),
    LEAVE_SAFE: _AFTER_A_STEP,
    TRACK: (TRACK, *_AFTER_A_STEP),
}
_FLAGS = range(len(ENG_FLAGS))
_FOLLOWS = np.array([np.isin(_FLAGS, _MAY_FOLLOW[flag]) for flag in _FLAGS])


def slew_time_s(timing: Timing, angle_deg: Floats | float) -> Floats:
    """From the end of one exposure to the start of the next, settling included."""
    return np.asarray(np.interp(angle_deg, timing.slew_deg, timing.slew_s))


class Sequence:
    """A plan's rows in time order. Each array describes the interval that ends at its row."""

    def __init__(self, rows: PlanRows, config: Config, findings: Findings) -> None:
        self._note, self._report = findings.note, partial(findings.add_row, rows)
        self.rows, self._config, self.quats = rows, config, rows.quats
        flag, timing = rows.eng_flag, config.timing
        self._previous = np.maximum(np.arange(len(rows)) - 1, 0)
        self._is_first = np.arange(len(rows)) == 0
        self._flag_before = np.where(self._is_first, -1, flag[self._previous])
        self.seconds = rows.times_s - rows.times_s[self._previous]
        self._turn_deg = turn_deg(self.quats[self._previous], self.quats)
        self._turn_s = slew_time_s(timing, self._turn_deg) - timing.settle_s
        # A safe pointing may simply carry on in the attitude it finds.
        stays = (self._turn_deg <= _HELD_DEG) & (self.seconds < self._turn_s - TIME_TOLERANCE_S)
        arrives = (flag == ARRIVE) | ((flag == ARRIVE_SAFE) & ~stays)
        self._slews = arrives & ~self._is_first
        self._settles = arrives[self._previous] & ~self._is_first & ~arrives
        at_safe_pointing = self._flag_before == ARRIVE_SAFE
        self._settle_s = np.where(at_safe_pointing, safe_settle_s(timing), timing.settle_s)
        self._steps = (self._flag_before == NEXT_EXPOSURE) & (flag == EXPOSE)
        self.tracks = (self._flag_before == TRACK) & (flag == TRACK)
        # The mission writes a contact as a `downlink` visit, flown if the pass is cancelled.
        self.holds_contact = (self._flag_before == EXPOSE) & (
            rows.sci_flag[self._previous] == DOWNLINK
        )
        self.exposes = (self._flag_before == EXPOSE) & ~self.holds_contact
        self.excused_deg_s: list[float] = []

    def segments(self) -> Segments:
        may_expose = self.exposes | (self.holds_contact & (self.rows.target >= 0))
        phase = np.select(
            [may_expose, self._slews, self._steps, self.tracks],
            [EXPOSURE, SLEW, SMALL_STEP, TRACKING],
            HOLD,
        )
        ends = np.flatnonzero((self.seconds > 0) & (self.seconds <= MAX_ROW_GAP_S))
        start_s, end_s = self.rows.times_s[ends - 1], self.rows.times_s[ends]
        first, last = self.quats[ends - 1], self.quats[ends]
        # Each interval becomes its settling, then the rest; either may be empty.
        settles = self._settles[ends]
        settled_s = start_s + settles * self._settle_s[ends]
        all_settling = settles & (settled_s > end_s - TIME_TOLERANCE_S)
        settled_s = np.where(all_settling, end_s, settled_s)
        keep = np.stack([settles, ~all_settling], axis=1)
        pairs = (
            (start_s, settled_s),
            (settled_s, end_s),
            (first, first),
            (np.where(all_settling[:, None], last, first), last),
            (np.full(len(ends), SETTLING), phase[ends]),
        )
        return Segments._make(np.stack(pair, axis=1)[keep] for pair in pairs)

    def check(self, is_rate_limited: bool = False) -> None:
        """Report every broken rule.

        Unless the plan `is_rate_limited` or the config sets a rate, a contact that turns too fast
        only adds its rate to `excused_deg_s`.
        """
        self._check_flags()
        self._check_attitudes()
        self.check_track_rate(is_rate_limited)
        self._check_slews()
        self._check_visits()

    def _check_flags(self) -> None:
        rows, previous = self.rows, self._previous
        flag, science = rows.eng_flag, rows.sci_flag
        for row in _marked(~self._is_first & ~_FOLLOWS[self._flag_before, flag]):
            message = f"{ENG_FLAGS[flag[row]]} cannot follow {ENG_FLAGS[flag[row - 1]]}"
            self._report("row_order", row, message)
        wrongly_safe = np.isin(flag, (ARRIVE_SAFE, LEAVE_SAFE)) != (science == SAFE)
        for row in _marked(wrongly_safe | ((flag == TRACK) & (science != DOWNLINK))):
            message = f"{ENG_FLAGS[flag[row]]} cannot be flagged {science[row]}"
            self._report("row_order", row, message)
        changes = [one != one[previous] for one in (science, rows.obs_id, rows.target)]
        for row in _marked((self._flag_before == EXPOSE) & np.any(changes, axis=0)):
            message = "the exposure ends with another SciFlag, ObsID or Target than it began with"
            self._report("row_order", row, message)
        named = np.flatnonzero((flag == EXPOSE) & (rows.obs_id != ""))
        for row in np.delete(named, np.unique(rows.obs_id[named], return_index=True)[1]).tolist():
            message = f"an earlier exposure already has the ObsID {rows.obs_id[row]}"
            self._report("row_order", row, message)
        for row in _marked(self.seconds > MAX_ROW_GAP_S):
            message = f"the plan has no row for {self.seconds[row] / 3600:.1f} hours"
            self._report("continuity", row, message)

    def _check_attitudes(self) -> None:
        rows, angle_deg = self.rows, self._turn_deg
        may_turn = self._slews | self._steps | self.tracks
        for row in _marked(~may_turn & (angle_deg > _HELD_DEG)):
            when = "during an exposure" if self.exposes[row] else "without a slew"
            self._report("continuity", row, f"the attitude changes by {angle_deg[row]:.4f}° {when}")
        apart_s = self._config.downlink.track_step_s
        for row in _marked(self.tracks & (self.seconds > apart_s + TIME_TOLERANCE_S)):
            message = f"track rows are {self.seconds[row]:.2f} s apart, over {apart_s:g} s"
            self._report("track_spacing", row, message)
        if rows.icrf_quats is None:
            self._note("The plan has no quaternions to check.")
            return
        length = np.linalg.norm(rows.icrf_quats, axis=1)
        is_unit = np.abs(length - 1) < 1e-3
        given = unit(np.where(is_unit[:, None], rows.icrf_quats, 1.0))
        off_deg = turn_deg(given, icrf_quats(self.quats))
        for row in _marked(~is_unit | (off_deg > QUATERNION_DEG)):
            if is_unit[row]:
                message = f"the quaternion is {off_deg[row]:.3f}° from the row's lon, lat and PA"
            else:
                message = f"the quaternion has length {length[row]:.4f}"
            self._report("quaternion", row, message)

    def check_track_rate(self, is_rate_limited: bool) -> None:
        """The part of `check` that judges how fast contacts turn."""
        angle_deg, seconds, top_deg_s = self._turn_deg, self.seconds, top_rate_deg_s(self._config)
        fast = self.tracks & (angle_deg > top_deg_s * (seconds + TIME_TOLERANCE_S) + _HELD_DEG)
        rate_deg_s = angle_deg / np.maximum(seconds, TIME_TOLERANCE_S)
        if is_rate_limited or self._config.downlink.max_track_rate_deg_s is not UNSET:
            limit = f"over the limit of {top_deg_s:.3f}°/s"
            for row in _marked(fast):
                message = f"tracking turns at {rate_deg_s[row]:.3f}°/s, {limit}"
                self._report("continuity", row, message)
            return
        jumps = angle_deg > _EARLIER_RATE_ALLOWANCE * top_deg_s * seconds + _HELD_DEG
        for row in _marked(self.tracks & jumps):
            message = f"tracking jumps {angle_deg[row]:.2f}° in {seconds[row]:.1f} s"
            self._report("continuity", row, message)
        excused, contact = fast & ~jumps, np.cumsum(self._slews)
        self.excused_deg_s = [
            float(rate_deg_s[excused & (contact == one)].max())
            for one in np.unique(contact[excused])
        ]

    def _check_slews(self) -> None:
        angle_deg, timing = self._turn_deg, self._config.timing
        for row in _marked(self._slews & (angle_deg > timing.max_slew_deg + _HELD_DEG)):
            message = f"a slew of {angle_deg[row]:.3f}° is over {timing.max_slew_deg:g}°"
            self._report("slew_angle", row, message)
        for row in _marked(self._slews & self._shorter_than(self._turn_s)):
            gets = f"a turn of {angle_deg[row]:.2f}° gets {self.seconds[row]:.2f} s"
            self._report("slew_time", row, f"{gets} and needs {self._turn_s[row]:.2f} s")
        for row in _marked(self._settles & self._shorter_than(self._settle_s)):
            message = f"settling gets {self.seconds[row]:.2f} s and needs {self._settle_s[row]:g} s"
            self._report("settling", row, message)

    def _check_visits(self) -> None:
        angle_deg, timing = self._turn_deg, self._config.timing
        step_deg = small_step_deg(self._config.focal_plane)
        too_far, too_quick = angle_deg > step_deg + 1e-6, self._shorter_than(timing.small_step_s)
        for row in _marked(self._steps & (too_far | too_quick)):
            message = (
                f"a step of {angle_deg[row] * 60:.2f}′ in {self.seconds[row]:.2f} s; a small step "
                f"is at most {step_deg * 60:.2f}′ and takes {timing.small_step_s:g} s"
            )
            self._report("small_step", row, message)
        if self._config.steps_one_way:
            self._check_step_directions()
        is_prelaunch = np.abs(self.seconds[self.exposes] - _PRELAUNCH_EXPOSURE_S) < TIME_TOLERANCE_S
        if is_prelaunch.any() and timing.exposure_s != _PRELAUNCH_EXPOSURE_S:
            self._note(
                "This has the timing of a pre-launch plan. To judge it by that, give a config with "
                f"timing.exposure_s = {_PRELAUNCH_EXPOSURE_S} and timing.safe_settle_s = 0."
            )
        off_s = np.abs(self.seconds - timing.exposure_s)
        for row in _marked(self.exposes & (off_s > TIME_TOLERANCE_S)):
            message = f"the exposure lasts {self.seconds[row]:.3f} s, not {timing.exposure_s:g} s"
            self._report("exposure_length", row, message)
        so_far = np.cumsum(self.exposes)
        in_visit = so_far - np.maximum.accumulate(np.where(self._slews, so_far, 0))
        for row in _marked(self.exposes & (in_visit == timing.max_exposures + 1)):
            message = f"the visit has more than {timing.max_exposures} exposures"
            self._report("visit_length", row, message)

    def _check_step_directions(self) -> None:
        axes = axes_from_quats(self.quats)
        x, y, _ = np.einsum("nij,ni->jn", axes[self._previous], axes[..., Z])
        aside_deg = np.degrees(np.abs(np.arctan2(x, y)))
        moves = self._steps & (self._turn_deg > _HELD_DEG)
        for row in _marked(moves & (aside_deg > _STEP_ASIDE_DEG)):
            message = f"a small step goes {aside_deg[row]:.0f}° from +y, the one way that is flown"
            self._report("small_step", row, message, "planned")

    def _shorter_than(self, needed_s: Floats | float) -> Bools:
        return self.seconds < needed_s - TIME_TOLERANCE_S


def _marked(bad: Bools) -> list[int]:
    """The numbers of the rows that break a rule."""
    return list(np.flatnonzero(bad).tolist())
