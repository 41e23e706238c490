"""The JSON messages that outsiders read and write. Steps are in `steps`."""

import hashlib
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field, json
from msgspec.structs import asdict, astuple

from sps_common.messages.standing import Standing
from sps_common.model.config import Config, Limits
from sps_common.model.jobs import DEFAULT_POLICY, Notice, Outage, PolicyName
from sps_common.model.repairs import Repair
from sps_common.model.sources import MAX_POSITIONS, Declination, Distance, RightAscension
from sps_common.model.special import (
    MAX_EXPOSURES,
    MAX_OPEN_REQUESTS,
    Special,
    SpecialCost,
    SpecialStatus,
)
from sps_common.model.steps import Report
from sps_common.model.strictness import Loosened

MIN_PERIOD_S = 60.0
MAX_PERIOD_DAYS = 31.0
MAX_FILE_BYTES = 64 * 2**20
MAX_FLAGS = 10_000
MAX_FLAGS_BYTES = 10**6
MAX_REQUEST_BYTES = 8 * 2**20
DEFAULT_TIMEOUT_S = 300.0
MAX_TIMEOUT_S = 6 * 3600.0

Instant = Annotated[str | float, Meta(description="ISO 8601 UTC, or TT seconds since J2000")]
Digest = Annotated[str, Meta(pattern=r"^[0-9a-f]{64}$", max_length=64, description="SHA-256")]
Label = Annotated[str, Meta(max_length=256)]
By = Annotated[Label, Meta(description="Who sends it, on the sender's own word")]
Why = Annotated[Label, Meta(description="Why, for the log")]
FailureCode = Literal[
    "invalid_request", "conflict", "infeasible", "timed_out", "cancelled", "internal"
]
Setting = Literal["config", "orbit", "passes", "outages"]


class Incoming(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A message from outside, in which a misspelt field is an error, not a default."""


class OrbitSource(Incoming, frozen=True, kw_only=True):
    """An orbit predict: its text, or the digest of a stored file. `name` is only a label.

    `continue_from_s` is for simulations. Past the end of the part of the predict that holds that
    instant, or comes last before it, a nominal orbit fitted to that end takes over.
    """

    name: Label = "the orbit predict"
    text: str | None = None
    digest: Digest | None = None
    satellite: Label | None = None
    continue_from_s: float | UnsetType = UNSET

    def __post_init__(self) -> None:
        if (self.text is None) == (self.digest is None):
            raise ValueError("give either `text` or `digest`")


class BookedPass(Incoming, frozen=True):
    """A contact that the ground network has fixed."""

    station: Label
    start: Instant
    end: Instant


class OutageSpan(Incoming, frozen=True):
    """A span with no science and no contacts."""

    start: Instant
    end: Instant
    reason: str = ""


class EphemerisRow(Struct, frozen=True, array_like=True):
    """A moving source's position at one time, from the Earth's centre.

    RA and Dec are astrometric ICRS, in degrees, and the distance is in km.
    """

    time: Instant
    ra: RightAscension
    dec: Declination
    distance_km: Distance | None = None


class SpecialRequest(Incoming, frozen=True, kw_only=True):
    """A request for exposures of one source between `start` and `end`.

    It has `ra` and `dec`, or an `ephemeris`. Without `band` or `wavelength_um` it asks for a whole
    spectrum. A higher `priority` goes first.
    """

    name: Label
    start: Instant
    end: Instant
    ra: RightAscension | None = None
    dec: Declination | None = None
    ephemeris: Annotated[tuple[EphemerisRow, ...], Meta(max_length=MAX_POSITIONS)] = ()
    band: Annotated[int, Meta(ge=1, le=6)] | None = None
    wavelength_um: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    exposures: Annotated[int, Meta(ge=1, le=MAX_EXPOSURES)] | None = None
    priority: Annotated[float, Meta(ge=-1e6, le=1e6)] = 1.0


_NO_CONFIG = Config()


class PlanRequest(Incoming, frozen=True, kw_only=True):
    """A request for a plan.

    Without `start` it follows the last plan, or with no plan yet begins at `first_start` or the
    start of science. Give `end` or `days`, or neither for one planning period. `period`, in
    place of all three, is a half week such as 2026W51_1, or what is left of it. With `replan`,
    committed plans are replaced from the end of the step in progress at `start`, which needs
    `override_past` if that is uplinked or flown. With `keep` too, it is a repair: it changes as
    little as it can, takes no `end` or `days`, and by default starts where the past ends.

    The `config`, `orbit`, `passes` and `outages` that a request leaves out carry over from the last
    plan, unless `reset` names them. A config with no `version` is of version 2, and coverage keeps
    the version that it began with. `hold`, on the dry-run subject, keeps the plan as a candidate.
    `release` names the request of a candidate to publish, and goes only with `timeout_s`,
    `override_past`, `by` and `reason`. `special` adds to the special requests that are open.
    """

    version: Literal[1] = 1
    start: Instant | None = None
    first_start: Instant | None = None
    end: Instant | None = None
    days: Annotated[float, Meta(gt=0, le=MAX_PERIOD_DAYS)] | None = None
    replan: bool = False
    policy: PolicyName = DEFAULT_POLICY
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    orbit: OrbitSource | None = None
    passes: Annotated[tuple[BookedPass, ...], Meta(max_length=5000)] | None = None
    outages: Annotated[tuple[OutageSpan, ...], Meta(max_length=5000)] = ()
    config: Config = field(default_factory=lambda: _NO_CONFIG)
    timeout_s: Annotated[float, Meta(gt=0, le=MAX_TIMEOUT_S)] = DEFAULT_TIMEOUT_S
    reset: tuple[Setting, ...] = ()
    override_past: bool = False
    hold: bool = False
    release: Label | None = None
    period: Label | None = None
    special: Annotated[tuple[SpecialRequest, ...], Meta(max_length=MAX_OPEN_REQUESTS)] = ()
    by: By = ""
    reason: Why = ""
    keep: bool = False

    @property
    def gives_config(self) -> bool:
        return self.config is not _NO_CONFIG


class Superseded(Struct, frozen=True):
    """The steps of `plan_id` that start at or after `from_s`, which are not to be flown."""

    plan_id: str
    from_s: float
    from_utc: str


class PredictUsed(Struct, frozen=True, kw_only=True):
    """An orbit predict and the span that it covers. The nominal orbit has no `digest`.

    `epoch_utc` is that of its newest element set, if it has element sets.
    """

    name: str
    digest: Digest | None
    satellite: str | None
    start_utc: str
    end_utc: str
    continue_from_s: float | UnsetType = UNSET
    epoch_utc: str | UnsetType = UNSET


class Basis(Struct, frozen=True, kw_only=True):
    """What a plan was made from. `config_digest` is that of its config.toml.

    `loosened` lists every limit or timing that is looser than the mission's. `flight_rules` is the
    digest of the rules that the request had to keep, if any. `track_rate_deg_s` is the fastest that
    a contact was allowed to turn; releases 0.1 and 0.2 had no such limit. With `starts_from`, the
    plan starts in a reported attitude, and not where the plan before it ends.
    """

    sps_version: str
    config_digest: Digest
    limits: Limits
    loosened: tuple[Loosened, ...]
    predict: PredictUsed
    flight_rules: Digest | None
    track_rate_deg_s: float | UnsetType = UNSET
    starts_from: Report | UnsetType = UNSET


class SafetyVerdict(Struct, frozen=True, kw_only=True):
    """The independent checker's verdict, by the plan's own limits. It is `pending` in `accepted`.

    `joined` says that it was checked from an attitude that the spacecraft is taken to be in: a
    reported one, or that in which the plan before ends, unless a report has put that in doubt.
    """

    result: Literal["pending", "passed"]
    instants: int = 0
    joined: bool = False
    requirement_margins_deg: dict[str, float] = {}


class Breach(Struct, frozen=True):
    """A violation that the checker found, of a `planned` margin or of a `requirement`."""

    check: str
    level: str
    time_utc: str
    message: str


class PlanHeading(Struct, frozen=True, kw_only=True):
    """The fields that a plan's `accepted` and `completed` events share.

    Events stored by release 0.1 have no `basis`, `verdict` or `request_digest`.
    """

    version: Literal[1] = 1
    request_id: str
    plan_id: str
    dry_run: bool
    start_s: float
    end_s: float
    start_utc: str
    end_utc: str
    policy: PolicyName
    seed: int
    supersedes: tuple[Superseded, ...]
    basis: Basis | None = None
    verdict: SafetyVerdict | None = None
    request_digest: Digest | None = None
    held: bool = False
    released_from: str | None = None
    by: str | UnsetType = UNSET
    reason: str | UnsetType = UNSET


class PlanAccepted(PlanHeading, frozen=True, kw_only=True):
    """The event that says that planning has begun.

    Nothing is binding, or superseded, until the plan completes. A repair may then end sooner, and
    supersede fewer plans, than this event says.
    """


class PlanSummary(Struct, frozen=True, kw_only=True):
    """A plan's totals and margins.

    Good exposures are those outside the SAA. Margins are the checker's, by limit.
    """

    exposures: int
    good_exposures: int
    good_deep_exposures: int
    contacts: int
    safe_pointings: int
    recorder_peak_gbit: float
    margins_deg: dict[str, float]


class LeftOut(Struct, frozen=True, kw_only=True):
    """How many notices and special statuses did not fit in a `completed` event.

    `digest` is that of the whole event, which is kept. `sps fetch` puts them all in plan.json.
    """

    notices: int
    special: int
    digest: Digest


class PlanCompleted(PlanHeading, frozen=True, kw_only=True):
    """The event that says that a plan is whole and has passed the checker.

    Unless it is a dry run, the plan counts in coverage. `digest` is the SHA-256 of the step
    payloads in order, each followed by a line feed. `special` is how each request stands, and in a
    dry run `special_cost` is what they cost. With `left_out`, the event had room for only the first
    of its `notices` and `special`. Only a repair has `repair`.
    """

    step_count: int
    digest: Digest
    summary: PlanSummary
    notices: tuple[Notice, ...]
    special: tuple[SpecialStatus, ...] | UnsetType = UNSET
    special_cost: SpecialCost | UnsetType = UNSET
    left_out: LeftOut | UnsetType = UNSET
    repair: Repair | UnsetType = UNSET


class PlanFailed(Struct, frozen=True, kw_only=True):
    """The event that says that a request failed, and changed nothing.

    Discard any steps that it streamed. `breaches` are the first violations, if the checker refused
    the plan. A replan from `safe_start_utc` has been tried on the same predict, and passed. So has
    one from `override_start_utc`, but that one needs `override_past`.
    """

    version: Literal[1] = 1
    request_id: str
    plan_id: str | None
    code: FailureCode
    cause: str
    breaches: tuple[Breach, ...] = ()
    safe_start_utc: str | None = None
    request_digest: Digest | None = None
    override_start_utc: str | UnsetType = UNSET
    by: str | UnsetType = UNSET
    reason: str | UnsetType = UNSET


class FactReport(Incoming, frozen=True, kw_only=True):
    """The fields that every report of what really happened has.

    Of two that disagree, the one with the later `issued_utc` holds. That defaults to the time of
    arrival. The same report with `retract` takes it back.
    """

    version: Literal[1] = 1
    issued_utc: Annotated[datetime, Meta(tz=True)] | None = None
    retract: bool = False
    by: By = ""
    reason: Why = ""


class UplinkReport(FactReport, frozen=True, kw_only=True):
    """A report that the spacecraft has plan `plan_id`'s commands up to `until`, or all of them.

    `digest` is that of the steps that were loaded, as in `completed`. With `rejected`, the
    commands were not loaded, and `reason` says why.
    """

    plan_id: Label
    until: Instant | None = None
    digest: Digest | None = None
    rejected: bool = False


class FactAnswer(Struct, frozen=True, kw_only=True):
    """The answer to a report: what it changed and how the timeline now stands, or an `error`.

    It is `repeated` if it said nothing new, and `outdated` if a later word on it stands. With no
    `outcome` it was refused, and changed nothing: `item` is then the index of the entry at fault,
    if one is. With a `fault`, the cause is not the report, so send it again. `exposures_lost`
    counted before the report and no longer do; a negative number count again.
    """

    version: Literal[1] = 1
    outcome: Literal["applied", "repeated", "outdated"] | None = None
    error: str | None = None
    item: int | None = None
    fault: Literal["damage", "server"] | None = None
    notes: tuple[str, ...] = ()
    exposures_lost: int = 0
    standing: Standing | None = None


class UplinkAnswer(FactAnswer, frozen=True, kw_only=True):
    """The answer to an uplink report, with how far the plans in force are known to be on board.

    A report of only `plan_id` and `until` that loads superseded steps is recorded, but also gets
    an `error` and no time, which is how a client of release 0.2 hears of that.
    """

    uplinked_until_utc: str | None = None


class GlitchFlags(Incoming, frozen=True, kw_only=True):
    """A message that flags exposures as glitched, or retracts that.

    For each exposure the latest word wins. An id may also be that of one detector's image, or its
    file name, which flags the exposure. `issued_utc` orders messages that may overtake each other.
    It defaults to the time of arrival.
    """

    version: Literal[1] = 1
    obs_ids: Annotated[tuple[str, ...], Meta(min_length=1, max_length=MAX_FLAGS)]
    retract: bool = False
    issued_utc: Annotated[datetime, Meta(tz=True)] | None = None
    reason: Label | UnsetType = UNSET


class ReportedImage(Struct, frozen=True):
    """One band's image of an exposure, which is `good` or `bad`."""

    status: str = "good"


class ReportedExposure(Struct, frozen=True):
    """One exposure in the pipeline's report.

    `survey_plan_indicator` is false if the target must be observed again.
    """

    survey_plan_indicator: bool
    images: dict[str, ReportedImage] = {}


class PipelineReport(Struct, frozen=True, kw_only=True):
    """The science pipeline's report (ODIR), by exposure id. Its other fields are not read.

    An exposure that it passes loses a flag from an earlier report, and keeps any other.
    With `retract`, the flags that the report would set are taken back, and no other is touched.
    """

    observations: dict[str, ReportedExposure]
    issued_utc: Annotated[datetime, Meta(tz=True)] | None = None
    reason: Label = ""
    retract: bool = False


class Rejection(Struct, frozen=True):
    """Exposure ids that were refused for one reason."""

    reason: str
    obs_ids: tuple[str, ...]


class GlitchAnswer(Struct, frozen=True, kw_only=True):
    """The answer to a glitch message.

    Each id of message `sequence` is in one list, unless `error` refuses the whole message. An id is
    `outdated` if a later word on that exposure had already arrived. A report's flags are listed
    like any others. Of those that it `passed`, only the `restored` are listed. If `left_out` ids
    did not fit, `more` further answers have them, on this subject with `.1`, `.2` and so on added.
    `notes` tell of ids that changed nothing.
    """

    version: Literal[1] = 1
    sequence: int
    applied: tuple[str, ...] = ()
    outdated: tuple[str, ...] = ()
    rejected: tuple[Rejection, ...] = ()
    error: str | None = None
    passed: int | UnsetType = UNSET
    restored: tuple[str, ...] | UnsetType = UNSET
    notes: tuple[str, ...] | UnsetType = UNSET
    left_out: int | UnsetType = UNSET
    more: int | UnsetType = UNSET


class DeadLetter(Struct, frozen=True, kw_only=True):
    """What was refused of a glitch message. A malformed one is quoted, up to 64 KiB.

    `left_out` rejected ids did not fit. The message's further answers have them.
    """

    version: Literal[1] = 1
    sequence: int
    rejected: tuple[Rejection, ...] = ()
    error: str | None = None
    message: str | None = None
    left_out: int | UnsetType = UNSET


def request_bytes(request: PlanRequest) -> bytes:
    """A request as JSON, less the fields at their defaults, so that those carry over."""
    usual = PlanRequest()
    given = {k: v for k, v in asdict(request).items() if v != getattr(usual, k)}
    return json.encode(given | ({"config": request.config} if request.gives_config else {}))


def outage_spans(outages: Iterable[Outage]) -> tuple[OutageSpan, ...]:
    return tuple(OutageSpan(one.start_s, one.end_s, one.reason) for one in outages)


def special_request(special: Special) -> SpecialRequest:
    first, *later = special.positions
    return SpecialRequest(
        name=special.name,
        start=special.start_s,
        end=special.end_s,
        ra=None if later else first.ra_deg,
        dec=None if later else first.dec_deg,
        ephemeris=tuple(EphemerisRow(*astuple(one)) for one in special.positions if later),
        band=special.band,
        wavelength_um=special.wavelength_um,
        exposures=special.exposures,
        priority=special.priority,
    )


def steps_digest(payloads: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for payload in payloads:
        digest.update(payload + b"\n")
    return digest.hexdigest()
