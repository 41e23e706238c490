"""The power history: the panel angle integrated over time, in degree seconds.

Moves are tried in a trial history. Only `keep_spent` changes the one that policies read.
"""

import math
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.attitude import quats_from_angles
from sps_common.jit import kernel, with_fixed_types
from sps_common.model.jobs import PlanJob
from sps_common.model.steps import Knot
from sps_common.pointing.geometry import Quat, part_way, quat_at
from sps_selection.spacecraft import SpacecraftModel, panel_deg_at

POWER_STEP_S = 10.0
THRIFTY_PANEL_DEG = 12.0  # what visits can be counted on to average when power is short
_UNKNOWN_HISTORY_SHARE = 0.9
_SPARE_S = 4000.0  # trial moves may run this far past the end of a plan


class PowerHistory(NamedTuple):
    """The panel integral over time. `spent[i]` is its value i power steps after `start_s`."""

    start_s: float
    window_s: float
    spent: Floats


class Power:
    """A plan's two histories, which agree up to the present.

    They begin with the attitudes `before` the plan. Where none is known, a high angle is assumed.
    """

    def __init__(self, model: SpacecraftModel, job: PlanJob, before: tuple[Knot, ...]) -> None:
        window_s = float(job.config.limits.power_window_s)
        past = math.ceil(window_s / POWER_STEP_S) + 1
        lead_s = past * POWER_STEP_S
        spent = np.zeros(int((lead_s + job.end_s - job.start_s + _SPARE_S) / POWER_STEP_S))
        elapsed_s = np.arange(past + 1) * POWER_STEP_S
        spent[: past + 1] = elapsed_s * _UNKNOWN_HISTORY_SHARE * model.visit_power_limit_deg
        self.committed = PowerHistory(job.start_s - lead_s, window_s, spent)
        if before:
            angles = [(k.attitude.lon_deg, k.attitude.lat_deg, k.attitude.pa_deg) for k in before]
            times_s = np.array([knot.time_s for knot in before])
            _recall(model, self.committed, times_s, quats_from_angles(*np.array(angles).T))
        self.trial = self.committed._replace(spent=spent.copy())

    def commit(self, model: SpacecraftModel, start_s: float, end_s: float, last: Quat) -> float:
        """Keep the move that was last tried over this span. Gives the mean panel angle after it."""
        return _commit(model, self.committed, self.trial.spent, start_s, end_s, last)


@kernel
def _recall(model: SpacecraftModel, power: PowerHistory, times_s: Floats, quats: Floats) -> None:
    # The Sun is held at its place at the start, so allow for how far it has moved since.
    drift_deg = 0.04 * power.window_s / 5880
    knot = 0
    for index in range(1, round((times_s[-1] - power.start_s) / POWER_STEP_S) + 1):
        middle_s = power.start_s + (index - 0.5) * POWER_STEP_S
        if middle_s < times_s[0]:
            continue
        while times_s[knot + 1] <= middle_s:
            knot += 1
        share = (middle_s - times_s[knot]) / (times_s[knot + 1] - times_s[knot])
        quat = part_way(quat_at(quats, knot), quat_at(quats, knot + 1), share)
        panel_deg = panel_deg_at(model, quat, times_s[-1]) + drift_deg
        power.spent[index] = power.spent[index - 1] + panel_deg * POWER_STEP_S


@kernel
def _last_step(power: PowerHistory, time_s: float) -> int:
    """The last power step whose middle has passed. Each step takes the angle at its middle."""
    return int((time_s - power.start_s) / POWER_STEP_S + 0.5)


@kernel
def spent_before(power: PowerHistory, time_s: float) -> float:
    """The integral up to a time that is at least one power step in the past."""
    place = (time_s - power.start_s) / POWER_STEP_S
    index = int(place)
    before = power.spent[index]
    return float(before + (place - index) * (power.spent[index + 1] - before))


@kernel
def spent_now(power: PowerHistory, time_s: float, panel_deg: float) -> float:
    """The integral up to the present, when the panel angle is `panel_deg`."""
    index = _last_step(power, time_s)
    rest_s = time_s - power.start_s - index * POWER_STEP_S
    return float(power.spent[index] + rest_s * panel_deg)


@kernel
def spent_in_window(power: PowerHistory, now_s: float, end_s: float, spent: float) -> float:
    """How much of an integral `spent`, forecast for `end_s`, lies in the window that ends then."""
    return spent - spent_before(power, min(end_s - power.window_s, now_s - 2 * POWER_STEP_S))


@kernel
def mean_panel_deg(model: SpacecraftModel, power: PowerHistory, time_s: float, quat: Quat) -> float:
    """The mean over the window that ends at the present, in attitude `quat`."""
    spent = spent_now(power, time_s, panel_deg_at(model, quat, time_s))
    return (spent - spent_before(power, time_s - power.window_s)) / power.window_s


@kernel
def keep_spent(
    model: SpacecraftModel,
    power: PowerHistory,
    tried: Floats,
    start_s: float,
    end_s: float,
    last: Quat,
) -> float:
    """Copy a span of `tried` to `power`. Gives the mean panel angle at its end."""
    for index in range(_last_step(power, start_s) + 1, _last_step(power, end_s) + 1):
        power.spent[index] = tried[index]
    return mean_panel_deg(model, power, end_s, last)


_commit = with_fixed_types(keep_spent)


@kernel
def try_spending(
    model: SpacecraftModel,
    trial: PowerHistory,
    span_s: tuple[float, float],
    ends: tuple[Quat, Quat],
    limit_deg: float,
) -> bool:
    """Write a turn or a hold to `trial`. False if the mean panel angle rises above `limit_deg`.

    A mean already above that may still fall, so long as it is inside the planned limit.
    """
    (start_s, end_s), (origin, goal) = span_s, ends
    turning = origin != goal
    panel_deg = 0.0 if turning else panel_deg_at(model, goal, (start_s + end_s) / 2)
    spent, window_s, last = trial.spent, trial.window_s, _last_step(trial, end_s)
    if last >= len(spent):
        return False
    steps_back = math.ceil(window_s / POWER_STEP_S)
    part = steps_back - window_s / POWER_STEP_S
    for index in range(_last_step(trial, start_s) + 1, last + 1):
        time_s = trial.start_s + index * POWER_STEP_S
        if turning:
            share = (time_s - POWER_STEP_S / 2 - start_s) / (end_s - start_s)
            panel_deg = panel_deg_at(model, part_way(origin, goal, share), time_s)
        spent[index] = spent[index - 1] + panel_deg * POWER_STEP_S
        expired = (1 - part) * spent[index - steps_back] + part * spent[index - steps_back + 1]
        if spent[index] - expired > limit_deg * window_s:
            mean_deg = (spent[index] - expired) / window_s
            just_expired = expired - spent_before(trial, time_s - window_s - POWER_STEP_S)
            if mean_deg > model.power_limit_deg or panel_deg * POWER_STEP_S > just_expired:
                return False
    return True
