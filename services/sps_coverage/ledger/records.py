"""What the ledger remembers about plans."""

from collections.abc import Container
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from sps_common.messages.events import OrbitSource, Superseded
from sps_common.messages.subjects import Key
from sps_common.model.config import Config
from sps_common.model.jobs import FixedPass, Notice, Outage, PlanJob
from sps_common.model.step_forms import Steps
from sps_common.model.steps import Attitude, EndState, Report
from sps_common.model.targets import DeepList
from sps_coverage.ledger.facts.words import Stamp

ALL_TIME_S = (-1e10, 1e10)


class Settings(Struct, frozen=True):
    """What one plan hands on to the next. `orbit` has a digest, or is None for the nominal.

    `passes` bind the plans that overlap `booked_s`. That is all time, unless a replan has gone back
    over some plans with booked passes and some without.
    """

    config: Config
    orbit: OrbitSource | None = None
    passes: tuple[FixedPass, ...] | None = None
    outages: tuple[Outage, ...] = ()
    booked_s: tuple[float, float] = ALL_TIME_S


class Admission(Struct, frozen=True):
    """A request made into a job. It can be committed while the ledger is still at `revision`.

    `is_moved` says that it starts from an attitude that was planned on another orbit or config.
    Only an admission that release 0.1 stored has no `settings`. `given_special` are the ids of
    the special requests that came with it, and `revived` are those of them that stood withdrawn.

    `stamp` says when it was admitted, and for whom. If it `gives_orbit`, that becomes the predict
    in force. `voids` are the outages given with it that touch earlier plans. It starts with
    `start_gbit` in the recorder and, if it `starts_from` a report, in the attitude `starts_in`.
    If it `is_repair`, the plans in `stays` follow on from it and remain in force.
    """

    job: PlanJob
    revision: str
    supersedes: tuple[Superseded, ...] = ()
    notices: tuple[Notice, ...] = ()
    settings: Settings | None = None
    overrides_past: bool = False
    is_moved: bool = False
    given_special: tuple[str, ...] = ()
    revived: tuple[str, ...] | None = None
    stamp: Stamp = Stamp()
    gives_orbit: bool = False
    voids: tuple[Outage, ...] = ()
    start_gbit: float | None = None
    starts_from: Report | UnsetType = UNSET
    starts_in: Attitude | None = None
    is_repair: bool = False
    stays: tuple[str, ...] = ()

    @property
    def orbit(self) -> OrbitSource | None:
        return self.settings.orbit if self.settings else None

    @property
    def revives(self) -> tuple[str, ...]:
        """The requests that its commit opens again. Before 0.3, that was all that came with it."""
        return self.given_special if self.revived is None else self.revived


class PlanReport(Struct, frozen=True, kw_only=True):
    """Where a plan came from and how it did, for monitoring. The ledger only keeps it."""

    request_id: str
    margins_deg: dict[str, float]
    recorder_peak_share: float
    predict_digest: str | None = None
    predict_since_s: float | None = None
    predict_end_s: float | None = None
    released_from: str | UnsetType = UNSET
    predict_start_s: float | UnsetType = UNSET
    predict_epoch_s: float | UnsetType = UNSET


class Pointing(Struct, frozen=True, array_like=True, gc=False):
    """The attitude of a special or listed exposure that is no all-sky target's. `row` is from 0.

    Its `survey` is the listed one. A special one also has the id of its request, and its slot.
    """

    row: Annotated[int, Meta(ge=0)]
    program: Annotated[str, Meta(pattern=r"^[a-z][a-z0-9_]{0,31}$")]
    survey: Annotated[int, Meta(ge=0, le=4)]
    lon_deg: float
    lat_deg: float
    pa_deg: float
    request: str = ""
    slot: int = 0


StatedYear = tuple[Annotated[int, Meta(ge=0)], Annotated[int, Meta(ge=2, le=10_000)]]


class NotFlown(Struct, frozen=True):
    """The starts of the first exposures that a list itself calls planned, and forecast."""

    planned_s: float | None
    forecast_s: float | None


class PlanRecord(Struct, kw_only=True):
    """A plan, or with an empty id a list of flown exposures. A replan brings `end_s` forward.

    Its exposures are the next `exposures` rows of the table. `after` is kept until another plan
    follows on, and `before`, `steps` and `settings` for as long as the plan is judged or can be
    replanned. `added_fields` says which of its targets were those of each added deep field.
    `follows` is the revision that it was added to, and `replanned_us` is when the last replan that
    cut it short was admitted. While it has steps, `special_left` has the number of exposures that
    it left pending of each special request that it was made for. `stated_years` has each row that
    a list gave to a survey after the fourth against its date, with that survey's year.
    """

    plan_id: str
    start_s: float
    end_s: float
    period_end_s: float
    exposures: int
    deep_digest: str
    added_fields: tuple[DeepList, ...] | UnsetType = UNSET
    report: PlanReport | None = None
    settings: Settings | UnsetType = UNSET
    after: EndState | None = None
    before: EndState | None = None
    steps: Steps = ()
    pointings: tuple[Pointing, ...] | UnsetType = UNSET
    follows: str | UnsetType = UNSET
    replanned_us: int | UnsetType = UNSET
    is_repair: bool | UnsetType = UNSET
    special_left: dict[str, int] | UnsetType = UNSET
    stated_years: tuple[StatedYear, ...] | UnsetType = UNSET
    not_flown: NotFlown | UnsetType = UNSET

    @property
    def stands(self) -> bool:
        return self.start_s < self.end_s


class HeldPlan(Struct, frozen=True):
    """A plan held for review. Its steps and its `completed` event are kept under these digests."""

    request_id: str
    admission: Admission
    steps_digest: str
    event_digest: str
    is_withdrawn: bool = False
    version: Literal[1] = 1

    def is_cancelled(self, cancelled: Container[Key]) -> bool:
        """`cancelled` are those that the journal has. Before 0.3, a cancel set `is_withdrawn`."""
        return self.is_withdrawn or Key("dryrun", self.request_id) in cancelled
