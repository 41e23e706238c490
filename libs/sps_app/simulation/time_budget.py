"""How much of a mission's time each activity takes."""

from collections.abc import Iterable
from typing import get_args

from sps_analysis.mission_summary import Activity
from sps_common.model.config import Timing
from sps_common.model.steps import Step

ACTIVITIES: tuple[Activity, ...] = get_args(Activity)
_SAFE_POINTING_RULES: dict[str, Activity] = {"saa_wait": "saa", "waypoint": "slewing"}


def time_spent_s(steps: Iterable[Step], timing: Timing) -> dict[Activity, float]:
    """Seconds by activity. Each instant of the steps counts once."""
    spent_s = dict.fromkeys(ACTIVITIES, 0.0)
    for step in steps:
        if step.kind == "safe_pointing":
            activity = _SAFE_POINTING_RULES.get(step.reason.rule, "safe_pointing")
            spent_s[activity] += step.end_s - step.start_s
            continue
        if step.kind == "contact":
            begin_s, finish_s = step.track[0].time_s, step.track[-1].time_s
            spent_s["downlink"] += finish_s - begin_s
        else:
            finish_s = begin_s = step.exposures[0].start_s
            for exposure in step.exposures:
                spent_s["small_steps"] += exposure.start_s - finish_s
                finish_s = exposure.end_s
                spent_s["saa" if exposure.saa else "exposing"] += finish_s - exposure.start_s
        settled_s = min(step.arrive_s + timing.settle_s, begin_s)
        spent_s["slewing"] += settled_s - step.start_s
        hold: Activity = "saa" if step.reason.rule == "saa_wait" else "waiting"
        spent_s[hold] += (begin_s - settled_s) + (step.end_s - finish_s)
    return spent_s
