"""The difference between two plans, as `sps diff --json` prints it."""

from typing import Any, Literal

from msgspec import Struct

from sps_common.messages.events import Basis
from sps_common.model.repairs import Span


class Nearest(Struct, frozen=True):
    """The nearest approach to a limit, and to its bare requirement."""

    margin_deg: float
    angle_deg: float
    time_utc: str
    requirement_margin_deg: float


class Side(Struct, frozen=True, kw_only=True):
    """One of the two plans compared. `violations` is of all of it, and `margins` of the span.

    `policy`, `seed` and `basis` come from its plan.json.
    """

    file: str
    plan_id: str | None
    start_utc: str
    end_utc: str
    policy: str | None
    seed: int | None
    basis: Basis | None
    violations: int
    margins: dict[str, Nearest]


class Counts(Struct, frozen=True, kw_only=True):
    """The numbers of exposures in plans A and B, and of those that changed.

    `a` is `kept` plus `lost`, and `b` is `kept` plus `gained`. `moved` are among the kept.
    """

    a: int
    b: int
    gained: int
    lost: int
    kept: int
    moved: int


class ProgramChange(Counts, frozen=True, kw_only=True):
    """The exposures that changed in one program or survey.

    Exposures in the SAA have the `program` "saa". Only "all_sky" has a `survey`.
    """

    program: str
    survey: int | None


class TargetChange(ProgramChange, frozen=True, kw_only=True):
    """A target, and the start of each of its exposures. One not in our list has no number."""

    target: int | None
    lon_deg: float
    lat_deg: float
    a_utc: list[str]
    b_utc: list[str]


class ExposureChanges(Counts, frozen=True, kw_only=True):
    """The exposures that changed: in all, by program, and for each target that has a change."""

    programs: list[ProgramChange]
    targets: list[TargetChange]


class Contact(Struct, frozen=True):
    """A contact with a station that only one of the two plans has."""

    station: str
    start_utc: str
    end_utc: str


class ContactChanges(Struct, frozen=True, kw_only=True):
    """The contacts that changed. One is kept if the other plan overlaps it at the same station."""

    gained: list[Contact]
    lost: list[Contact]
    kept: int
    moved: int


class SettingChange(Struct, frozen=True):
    """A setting that differs, with its values in the configs of plans A and B."""

    key: str
    a: Any
    b: Any


class PlanDiff(Struct, frozen=True, kw_only=True):
    """The difference between two plans, A and B.

    `identical` and `differs_from_utc` are of the timelines, from `start_utc` to `end_utc`. With
    `common_span_only`, one plan is the other's replan, and that is the span that both cover.
    `orbit_offset_km` is the farthest that their own positions lie apart, if they overlap in time.
    `loosened` is what B's config allows and A's does not. `changed_spans` hold the steps of B that
    A does not have.
    """

    format: Literal["sps-diff"] = "sps-diff"
    version: Literal[1] = 1
    ok: bool = True
    a: Side
    b: Side
    common_span_only: bool
    start_utc: str
    end_utc: str
    identical: bool
    differs_from_utc: str | None
    exposures: ExposureChanges
    contacts: ContactChanges
    config: list[SettingChange]
    loosened: list[str]
    orbit_offset_km: float | None
    notes: list[str]
    changed_spans: tuple[Span, ...] = ()
