"""Trying a slew, a hold or a fixed event against the limits.

Each trial writes the power that it spends over whatever was tried for that time before.
"""

from dataclasses import dataclass
from typing import NamedTuple

from sps_common.jit import Records, kernel
from sps_common.pointing.bounds import keeps_limits
from sps_common.pointing.geometry import (
    Quat,
    QuatField,
    body_of,
    part_way,
    quat_at,
    quat_dot,
    turn_angle_deg,
)
from sps_common.pointing.limits import EXPOSING, HOLD_SAMPLE_S, HOLDING, SLEW_SAMPLE_DEG, SLEWING
from sps_selection.fixed_events import FixedTrack
from sps_selection.power import PowerHistory, try_spending
from sps_selection.spacecraft import SpacecraftModel, slew_time_s


@dataclass
class Leg:
    """One safe pointing of a route. `option` counts the attitudes tried for it."""

    quat: QuatField
    arrive_s: float
    end_s: float
    option: int


class Trial(NamedTuple):
    """The model that moves are tried against, and the power history and route that they write."""

    model: SpacecraftModel
    power: PowerHistory
    route: Records[Leg]


class Turn(NamedTuple):
    """A tried move: whether it is legal, and when its turn ends. Settling follows that."""

    is_legal: bool
    arrive_s: float


@kernel
def _turned_on(before: Quat, quat: Quat, twice_cosine: float) -> Quat:
    """The next of evenly spaced attitudes along a turn, by a recurrence that needs no sines."""
    return (
        twice_cosine * quat[0] - before[0],
        twice_cosine * quat[1] - before[1],
        twice_cosine * quat[2] - before[2],
        twice_cosine * quat[3] - before[3],
    )


@kernel
def try_slew(trial: Trial, start_s: float, origin: Quat, goal: Quat) -> Turn:
    """Test a large slew's length, its path and its goal."""
    model, turn_deg = trial.model, turn_angle_deg(origin, goal)
    turn_s = slew_time_s(model, turn_deg) - model.settle_s
    sky, bounds, arrive_s = model.sky, model.bounds, start_s + turn_s
    if turn_deg > model.max_slew_deg or not keeps_limits(
        body_of(goal, model.tilt), sky, arrive_s, bounds, HOLDING
    ):
        return Turn(False, arrive_s)
    samples = int(turn_deg / SLEW_SAMPLE_DEG) + 1
    before, quat = origin, part_way(origin, goal, 1 / samples)
    twice_cosine = 2 * quat_dot(before, quat)
    for sample in range(1, samples):
        body = body_of(quat, model.tilt)
        before, quat = quat, _turned_on(before, quat, twice_cosine)
        if not keeps_limits(body, sky, start_s + turn_s * sample / samples, bounds, SLEWING):
            return Turn(False, arrive_s)
    has_power = try_spending(
        model, trial.power, (start_s, arrive_s), (origin, goal), model.power_limit_deg
    )
    return Turn(has_power, arrive_s)


@kernel
def try_hold(trial: Trial, start_s: float, end_s: float, quat: Quat, phase: int) -> bool:
    """Test a fixed attitude over a span, in phase `HOLDING` or `EXPOSING`."""
    model, body = trial.model, body_of(quat, trial.model.tilt)
    samples = int((end_s - start_s) / HOLD_SAMPLE_S) + 1
    for sample in range(samples + 1):
        time_s = start_s + (end_s - start_s) * sample / samples
        if not keeps_limits(body, model.sky, time_s, model.bounds, phase):
            return False
    limit_deg = model.visit_power_limit_deg if phase == EXPOSING else model.power_limit_deg
    return try_spending(model, trial.power, (start_s, end_s), (quat, quat), limit_deg)


@kernel
def try_event(trial: Trial, start_s: float, origin: Quat, track: FixedTrack) -> Turn:
    """Test the slew to a fixed event, the wait for it, and the power along its track."""
    model, times_s, first = trial.model, track.times_s, quat_at(track.quats, 0)
    is_legal, arrive_s = try_slew(trial, start_s, origin, first)
    is_legal = is_legal and arrive_s + model.settle_s <= times_s[0]
    is_legal = is_legal and try_hold(trial, arrive_s, times_s[0], first, HOLDING)
    for row in range(1, len(times_s) if is_legal else 0):
        span_s = times_s[row - 1], times_s[row]
        ends = quat_at(track.quats, row - 1), quat_at(track.quats, row)
        if not try_spending(model, trial.power, span_s, ends, model.power_limit_deg):
            return Turn(False, arrive_s)
    return Turn(is_legal, arrive_s)
