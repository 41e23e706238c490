"""How much of a mission's time each activity takes."""

from collections.abc import Iterable
from typing import get_args

import numpy as np

from sps_analysis.mission_summary import Activity
from sps_common.arrays import Floats
from sps_common.model.config import Saa, Timing
from sps_common.model.step_forms import CONTACT, SAFE_POINTING, VISIT, Moves
from sps_common.model.steps import Step
from sps_downlink.saa import passages_between
from sps_ephemeris.orbit import Orbit

ACTIVITIES: tuple[Activity, ...] = get_args(Activity)
_SAFE_POINTING_RULES: dict[str, Activity] = {"saa_wait": "saa", "waypoint": "slewing"}


def saa_passages_s(orbit: Orbit, saa: Saa, start_s: float, end_s: float) -> Floats:
    """When the spacecraft enters and leaves the SAA (n, 2), within a span."""
    return passages_between(saa, lambda times_s: orbit.states(times_s)[0], start_s, end_s)


def time_spent_s(steps: Iterable[Step], timing: Timing, saa_s: Floats) -> dict[Activity, float]:
    """Seconds by activity. Each instant of the steps counts once.

    A hold is SAA time during the passages `saa_s` (n, 2), and waiting at other times.
    """
    moves, spent_s = Moves.of(steps), dict.fromkeys(ACTIVITIES, 0.0)
    is_safe, exposed, track = moves.kind == SAFE_POINTING, moves.exposures, moves.track
    for row in np.flatnonzero(is_safe).tolist():
        activity = _SAFE_POINTING_RULES.get(moves.rule[row], "safe_pointing")
        spent_s[activity] += moves.end_s.item(row) - moves.start_s.item(row)

    begin_s, finish_s = np.zeros((2, len(moves)))
    contacts, visits = np.flatnonzero(moves.kind == CONTACT), np.flatnonzero(moves.kind == VISIT)
    begin_s[contacts] = track.time_s[track.first[contacts]]
    finish_s[contacts] = track.time_s[track.first[contacts + 1] - 1]
    begin_s[visits] = exposed.start_s[exposed.first[visits]]
    finish_s[visits] = exposed.end_s[exposed.first[visits + 1] - 1]
    settled_s = np.minimum(moves.arrive_s + timing.settle_s, begin_s)
    from_s = np.append(settled_s[~is_safe], finish_s[~is_safe])
    until_s = np.append(begin_s[~is_safe], moves.end_s[~is_safe])
    is_held = until_s != from_s  # few are
    from_s, until_s = from_s[is_held], until_s[is_held]
    entry_s, exit_s = saa_s.T[..., None]
    held_in_saa_s = (until_s.clip(entry_s, exit_s) - from_s.clip(entry_s, exit_s)).sum()
    exposure_s, busy_s = exposed.end_s - exposed.start_s, finish_s - begin_s
    spent_s["exposing"] += float(exposure_s[~exposed.saa].sum())
    spent_s["small_steps"] += float(busy_s[visits].sum() - exposure_s.sum())
    spent_s["slewing"] += float((settled_s - moves.start_s)[~is_safe].sum())
    spent_s["saa"] += float(exposure_s[exposed.saa].sum() + held_in_saa_s)
    spent_s["downlink"] += float(busy_s[contacts].sum())
    spent_s["waiting"] += float((until_s - from_s).sum() - held_in_saa_s)
    return spent_s
