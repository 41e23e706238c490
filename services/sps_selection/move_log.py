"""The moves that a planner has made, as rows that kernels write, and the state they end in."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sps_common.arrays import Floats, Ints
from sps_common.jit import Records, kernel
from sps_common.model.step_forms import SAFE_POINTING, VISIT
from sps_common.pointing.geometry import Quat, QuatField, quat_at, store_quat
from sps_selection.fixed_events import Commitments
from sps_selection.power import PowerHistory, keep_spent
from sps_selection.routes import NO_ROUTE, find_route
from sps_selection.trials import Trial
from sps_selection.visits import TriedVisit, try_visit

# The rules that a kernel can give for a move. Any other move's reason is kept beside the log.
RULES = (
    "waypoint", "deep_priority", "figure_of_merit", "repeat_least_observed", "best_sequence",
    "repeat_while_idle",
)  # fmt: skip
WAYPOINT = RULES.index("waypoint")


@dataclass
class LoggedMove:
    """A move from attitude `origin` to `quat`. Its exposures are those before row `exposed`."""

    kind: int
    rule: int
    exposed: int
    start_s: float
    arrive_s: float
    end_s: float
    origin: QuatField
    quat: QuatField
    recorder_gbit: float
    mean_panel_deg: float


@dataclass
class LoggedExposure:
    """An exposure of the target in row `target`, which then had the attitude `quat`."""

    target: int
    start_s: float
    quat: QuatField
    in_saa: bool


class State(NamedTuple):
    """The spacecraft at the end of the last move, and how many rows of the log are filled."""

    time_s: float
    attitude: Quat
    mean_panel_deg: float
    recorder_gbit: float
    moves: int
    exposures: int


class MoveLog(NamedTuple):
    """All that a move changes once it is committed, and the trial from which it is taken.

    `quats` and `counts` are by target. `saa_edges_s` has each passage's entry and then its exit.
    The recorder holds `recorder_gbit`.
    """

    moves: Records[LoggedMove]
    exposures: Records[LoggedExposure]
    trial: Trial
    power: PowerHistory
    quats: Floats
    counts: Ints
    saa_edges_s: Floats
    exposure_mbit: float
    recorder_gbit: float


class Stretch(NamedTuple):
    """A time in which only the policy's visits are due, so that a kernel can make them all.

    It ends at `until_s`. The fixed event `ahead` is near from `event_notice_s` before its start.
    """

    log: MoveLog
    ahead: Commitments
    event_notice_s: float
    until_s: float


@kernel
def is_in_saa(log: MoveLog, start_s: float) -> bool:
    """Whether the middle of an exposure that starts then lies in the SAA."""
    middle_s, passed = start_s + log.trial.model.exposure_s / 2, 0
    while passed < len(log.saa_edges_s) and log.saa_edges_s[passed] <= middle_s:
        passed += 1
    return passed % 2 == 1


@kernel
def recorder_has_room(log: MoveLog, state: State, taken: int) -> bool:
    """Whether the recorder has room for a full visit, once `taken` more exposures are in it."""
    room_mbit = (log.recorder_gbit - state.recorder_gbit) * 1e3
    return room_mbit > log.exposure_mbit * (log.trial.model.max_exposures + taken)


@kernel
def log_exposure(log: MoveLog, row: int, target: int, start_s: float) -> None:
    """Write an exposure of the next move to a row of the log, and count it."""
    exposure = log.exposures[row]
    exposure.target, exposure.start_s, exposure.in_saa = target, start_s, is_in_saa(log, start_s)
    store_quat(exposure.quat, quat_at(log.quats, target))
    log.counts[target] += not exposure.in_saa


@kernel
def commit_move(
    log: MoveLog,
    state: State,
    labels: tuple[int, int],
    ends: tuple[Quat, Quat],
    span_s: tuple[float, float],
    exposures: int,
) -> State:
    """Commit the move that is in the trial, and whose exposures are logged already.

    `labels` are its kind and its rule, `ends` are its first and last attitude, and `span_s` is from
    its arrival to its end.
    """
    move, (model, tried, _) = log.moves[state.moves], log.trial
    move.kind, move.rule = labels
    move.exposed, move.start_s = state.exposures + exposures, state.time_s
    move.arrive_s, move.end_s = span_s
    store_quat(move.origin, state.attitude)
    store_quat(move.quat, ends[0])
    move.recorder_gbit = state.recorder_gbit + exposures * log.exposure_mbit / 1e3
    move.mean_panel_deg = keep_spent(
        model, log.power, tried.spent, state.time_s, move.end_s, ends[1]
    )
    return State(
        move.end_s, ends[1], move.mean_panel_deg, move.recorder_gbit, state.moves + 1, move.exposed
    )


@kernel
def commit_visit(
    log: MoveLog, state: State, visit: tuple[int, int, int], tried: TriedVisit, rule: int
) -> State:
    """Commit a visit that `try_visit` has found legal, after its waypoint if it has one."""
    model, (first, stride, count), (_, begin_s, _, way) = log.trial.model, visit, tried
    if way.has_waypoint:
        held_s = way.waypoint_s, way.waypoint_s + model.settle_s
        ends = way.waypoint, way.waypoint
        state = commit_move(log, state, (SAFE_POINTING, WAYPOINT), ends, held_s, 0)
    start_s = begin_s
    for index in range(count):
        start_s = begin_s + index * (model.exposure_s + model.small_step_s)
        log_exposure(log, state.exposures + index, first + index * stride, start_s)
    ends = quat_at(log.quats, first), quat_at(log.quats, first + (count - 1) * stride)
    span_s = way.arrive_s, start_s + model.exposure_s
    return commit_move(log, state, (VISIT, rule), ends, span_s, count)


@kernel
def take_visit(
    log: MoveLog,
    state: State,
    ahead: Commitments,
    visit: tuple[int, int, int],
    not_before_s: float,
    rule: int,
) -> tuple[bool, State]:
    """Try a visit, and commit it if it is legal. Gives whether it was, and the state then."""
    tried = try_visit(
        log.trial, state.time_s, state.attitude, log.quats, visit, not_before_s, ahead
    )
    return tried[0], commit_visit(log, state, visit, tried, rule) if tried[0] else state


@kernel
def look_ahead(stretch: Stretch, state: State) -> tuple[bool, Commitments]:
    """Whether a stretch goes on after a visit, and what then lies ahead."""
    log, (track, _, deadline_s, end_s), now_s = stretch.log, stretch.ahead, state.time_s
    is_near = len(track.times_s) > 0 and track.times_s[0] - now_s < stretch.event_notice_s
    ahead = Commitments(track, is_near, deadline_s, end_s)
    goes_on = (
        now_s < stretch.until_s
        and state.moves + 2 <= len(log.moves)
        and state.exposures + log.trial.model.max_exposures <= len(log.exposures)
        and recorder_has_room(log, state, 0)
        and (
            not is_near or find_route(log.trial, now_s, state.attitude, ahead, math.inf) != NO_ROUTE
        )
    )
    return goes_on, ahead
