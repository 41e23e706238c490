"""How much of a mission's time each activity takes."""

import math
from collections.abc import Iterable
from typing import get_args

import numpy as np

from sps_analysis.mission_summary import Activity
from sps_common.arrays import Floats
from sps_common.astro.earth import icrf_to_itrf, rotate
from sps_common.model.config import Saa, Timing
from sps_common.model.steps import Step
from sps_downlink.saa import passages_s
from sps_ephemeris.orbit import Orbit

ACTIVITIES: tuple[Activity, ...] = get_args(Activity)
_SAMPLE_STEP_S = 120.0  # the orbit is interpolated between samples, to under 0.1 km
_SAFE_POINTING_RULES: dict[str, Activity] = {"saa_wait": "saa", "waypoint": "slewing"}


def saa_passages_s(orbit: Orbit, saa: Saa, start_s: float, end_s: float) -> Floats:
    """When the spacecraft enters and leaves the SAA (n, 2), within a span."""
    times_s = np.linspace(start_s, end_s, math.ceil((end_s - start_s) / _SAMPLE_STEP_S) + 1)
    position_km, _ = orbit.states(times_s)
    return passages_s(saa, times_s, rotate(icrf_to_itrf(times_s), position_km).T)


def time_spent_s(steps: Iterable[Step], timing: Timing, saa_s: Floats) -> dict[Activity, float]:
    """Seconds by activity. Each instant of the steps counts once.

    A hold is SAA time during the passages `saa_s` (n, 2), and waiting at other times.
    """
    spent_s, holds_s = dict.fromkeys(ACTIVITIES, 0.0), list[float]()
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
        holds_s += settled_s, begin_s, finish_s, step.end_s
    from_s, until_s = np.reshape(holds_s, (-1, 2)).T
    entry_s, exit_s = saa_s.T[..., None]
    in_saa_s = float((until_s.clip(entry_s, exit_s) - from_s.clip(entry_s, exit_s)).sum())
    spent_s["saa"] += in_saa_s
    spent_s["waiting"] = float((until_s - from_s).sum()) - in_saa_s
    return spent_s
