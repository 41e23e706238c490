"""The steps of a plan, as the ground system receives them, and the state they end in.

Instants named `*_s` are TT seconds since J2000; `*_utc` is the same instant in ISO 8601.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from sps_common.model.config import Config
from sps_common.model.programs import SPECIAL
from sps_common.model.surveys import GO_BACK_FLAGS, GoBack

# The name of an observing program. Only a config that adds a deep field gives a fourth.
Field = Annotated[str, Meta(pattern=r"^(all_sky|deep_[a-z0-9_]+)$")]
StepKind = Literal["visit", "contact", "safe_pointing"]
# What can tell of the spacecraft's attitude, besides a plan.
Report = Literal["telemetry", "flown"]
Quaternion = Annotated[
    tuple[float, float, float, float],
    Meta(description="Scalar last. It rotates the line-of-sight axes into ICRF"),
]


class Attitude(Struct, frozen=True, gc=False):
    """Boresight and position angle in the J2000 mean ecliptic."""

    lon_deg: float
    lat_deg: float
    pa_deg: float


class Knot(Struct, frozen=True, gc=False):
    """An attitude at an instant. Between knots the spacecraft turns at a constant rate."""

    time_s: float
    attitude: Attitude
    time_utc: str | UnsetType = UNSET
    quaternion: Quaternion | UnsetType = UNSET


class Exposure(Struct, frozen=True, gc=False):
    """One exposure of a visit. With `saa` set it never counts as coverage.

    `target` is a number in the list of the step's survey, or of its deep field.
    """

    obs_id: str
    target: int
    start_s: float
    end_s: float
    start_utc: str
    attitude: Attitude
    saa: bool
    end_utc: str | UnsetType = UNSET
    quaternion: Quaternion | UnsetType = UNSET


class Choice(Struct, frozen=True, gc=False):
    """A visit that a policy weighed: its first target, and the terms that sum to its score.

    `survey` is given where the two all-sky lists share their numbers.
    """

    target: int
    exposures: int
    score: float
    terms: dict[str, float]
    survey: int | UnsetType = UNSET


class Reason(Struct, frozen=True, gc=False):
    """The reason for a step: the rule that applied and, for a visit, the scores."""

    rule: str
    choice: Choice | None = None
    runners_up: tuple[Choice, ...] = ()


class SpecialVisit(Struct, frozen=True, gc=False):
    """The request that a visit serves, and for each exposure which of those asked for it is."""

    id: str
    name: str
    slots: tuple[int, ...]


class Step(Struct, frozen=True, kw_only=True, gc=False):
    """One large slew, then a visit, a contact or a safe pointing.

    The turn from `origin` to `attitude` runs from `start_s` to `arrive_s`. The spacecraft then
    settles and holds until the first exposure or tracking knot, or until `end_s`.
    `seq` counts from 1 without gaps, and each step starts when the one before ends.
    `go_back` marks a visit to targets that an earlier year's survey ended without. A `special`
    visit has no `field`, and its exposures' `target` is −1. Each attitude also stands as a
    quaternion, and each instant in UTC, except in the steps of releases 0.1 and 0.2.
    """

    version: Literal[1] = 1
    plan_id: str
    seq: int
    kind: StepKind
    start_s: float
    arrive_s: float
    end_s: float
    start_utc: str
    end_utc: str
    origin: Attitude
    attitude: Attitude
    slew_deg: float
    field: Field | None = None
    survey: int | None = None
    go_back: GoBack | UnsetType = UNSET
    special: SpecialVisit | UnsetType = UNSET
    exposures: tuple[Exposure, ...] = ()
    station: str | None = None
    track: tuple[Knot, ...] = ()
    recorder_gbit: float
    mean_panel_deg: float
    reason: Reason
    arrive_utc: str | UnsetType = UNSET
    origin_quaternion: Quaternion | UnsetType = UNSET
    quaternion: Quaternion | UnsetType = UNSET


class EndState(Struct, frozen=True):
    """Where a plan leaves the spacecraft. `history` spans the power window, up to `time_s`.

    With a `source`, the last attitude is a reported one, and `history` may be shorter.
    """

    time_s: float
    history: tuple[Knot, ...]
    recorder_gbit: float
    source: Report | UnsetType = UNSET


def program_of(step: Step) -> str:
    """The kind of a visit's exposures."""
    return SPECIAL if step.special else step.field or "all_sky"


def go_back_of(step: Step) -> int:
    """1 for a go-back to Survey 1 or 2, 2 for one to 3 or 4, and so on; 0 for any other step."""
    return GO_BACK_FLAGS.index(step.go_back) + 1 if step.go_back else 0


def knots(step: Step) -> list[Knot]:
    """The attitude through a step, from its start to its end."""
    path = [Knot(step.start_s, step.origin), Knot(step.arrive_s, step.attitude)]
    path += [Knot(one.time_s, one.attitude) for one in step.track]
    for exposure in step.exposures:
        path += [Knot(exposure.start_s, exposure.attitude), Knot(exposure.end_s, exposure.attitude)]
    if path[-1].time_s < step.end_s:
        path.append(Knot(step.end_s, path[-1].attitude))
    return path


def end_state(steps: Sequence[Step], before: EndState | None, config: Config) -> EndState:
    """The state after `steps` (one or more), which followed the state `before`."""
    last = steps[-1]
    oldest_s = last.end_s - config.limits.power_window_s
    history = [knot for step in steps if step.end_s > oldest_s for knot in knots(step)]
    if history[0].time_s > oldest_s and before and before.time_s == steps[0].start_s:
        history = [*before.history, *history]
    first = max((i for i, knot in enumerate(history) if knot.time_s <= oldest_s), default=0)
    return EndState(last.end_s, tuple(history[first:]), last.recorder_gbit)
