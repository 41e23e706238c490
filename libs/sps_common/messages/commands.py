"""Commands that the coverage service answers directly, and its replies."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from sps_common.messages.events import By, Digest, Incoming, OutageSpan, Why
from sps_common.messages.standing import Standing
from sps_common.messages.store import StoreStatus


class ShowCoverage(Incoming, frozen=True, tag="show"):
    """A command that asks for a summary of coverage to date."""


class ExportCoverage(Incoming, frozen=True, tag="export"):
    """A command to store the coverage-to-date file, in gzip, and reply with its digest."""


class ImportCoverage(Incoming, frozen=True, tag="import"):
    """A command to adopt a stored coverage-to-date file.

    Without `replace`, coverage must be empty. What is known of the time after the file's end stays.
    """

    digest: Digest
    replace: bool = False
    by: By = ""
    reason: Why = ""


class AddFlown(Incoming, frozen=True, tag="add_flown"):
    """A command to count a stored list of flown exposures."""

    digest: Digest


class ReportOutages(Incoming, frozen=True, tag="outages"):
    """A command to return the exposures that these spans touch to pending, or to undo that."""

    outages: tuple[OutageSpan, ...]
    retract: bool = False


class CancelRequest(Incoming, frozen=True, tag="cancel"):
    """A command to fail a request, or to withdraw a candidate.

    The reply's `cancelled` says if it was in time.
    """

    request_id: str
    dry_run: bool = False
    by: By = ""
    reason: Why = ""


class ShowConfig(Incoming, frozen=True, tag="config"):
    """A command to store the config that the next plan would carry over, as TOML.

    The reply has its digest.
    """


class ListPlans(Incoming, frozen=True, tag="plans"):
    """A command to store a JSON list of the committed plans and the candidates.

    The reply has its digest.
    """


class FetchKept(Incoming, frozen=True, tag="fetch"):
    """A command to store again a predict, a config or a candidate's file that the ledger keeps."""

    digest: Digest


class FindInputs(Incoming, frozen=True, tag="inputs"):
    """A command to store the config of a plan with no `basis`, and reply with both digests."""

    request_id: str


class ListSpecial(Incoming, frozen=True, tag="special"):
    """A command to store a JSON list of the special requests, and reply with its digest."""


class WithdrawSpecial(Incoming, frozen=True, tag="withdraw"):
    """A command to plan no more for the special requests with these ids or names."""

    names: tuple[str, ...]
    by: By = ""
    reason: Why = ""


class ListPasses(Incoming, frozen=True, tag="passes"):
    """A command to store a JSON list of the passes that are booked or wanted, for its digest."""


class ListOutages(Incoming, frozen=True, tag="list_outages"):
    """A command to store a JSON list of the outages that are reported, for its digest."""


class ReadPart(Incoming, frozen=True, tag="part"):
    """A query for more of the file that this replica's answer to an earlier query began."""

    digest: Digest
    offset: Annotated[int, Meta(ge=0)]


class ShowStanding(Incoming, frozen=True, tag="standing"):
    """A command to judge the plans in force, and reply with how they stand."""


class ShowLog(Incoming, frozen=True, tag="log"):
    """A command to store the log of facts and decisions as a JSON list, for its digest."""


class ShowStatus(Incoming, frozen=True, tag="status"):
    """A command that asks for the state of the store and the queue.

    `read_whole` checks every message.
    """

    read_whole: bool = False


class AcceptLoss(Incoming, frozen=True, tag="accept_loss"):
    """A command to go on from what can still be read of a damaged store.

    `token` names a message that the sender has written, to show that it is the user `store`.
    """

    token: Annotated[str, Meta(pattern=r"\A[0-9a-f]{0,64}\Z")] = ""


class CheckDryRun(Incoming, frozen=True, tag="check_dry_run"):
    """A command that is refused if the dry run at `sequence` was served and its events are gone."""

    request_id: str
    sequence: int


ONLY_STORE_ACCEPTS = "only the user `store` may accept a loss"


def expired_dry_run(request_id: str) -> str:
    return (
        f"request id {request_id} has been served, but a dry run's events are kept for only a day; "
        "use a new id, or `sps fetch` for a held plan"
    )


# The commands that only read. Sent as a query, one stores no file: its reply carries it in parts.
Reading = (
    ShowCoverage | ExportCoverage | ShowConfig | ListPlans | FetchKept | FindInputs | ListSpecial
    | ShowStatus | ListPasses | ListOutages | ShowLog | ShowStanding
)  # fmt: skip
Query = Reading | ReadPart
Command = (
    Reading | ImportCoverage | AddFlown | ReportOutages | CancelRequest | WithdrawSpecial
    | AcceptLoss | CheckDryRun
)  # fmt: skip

PlanState = Literal[
    "queued", "planning", "held", "stale", "released", "committed", "superseded", "failed",
    "cancelled", "ignored", "dry_run", "replaced",
]  # fmt: skip


class ListedPlan(Struct, frozen=True, kw_only=True):
    """A request and its state. A candidate is `stale` once it can no longer be released.

    A `committed` plan is in force up to `superseded_from_utc`. `event_digest` names the kept
    `completed` event of a candidate, which is in the dry runs' lane. `released_from` is the
    request id of the candidate that a plan was. `exposures_lost` are those in force that an outage
    touches, or that were not flown. `replanned_utc` is when the replan that cut it was asked for,
    and `reason` is why a candidate was.
    """

    state: PlanState
    request_id: str | None
    dry_run: bool = False
    plan_id: str | None = None
    start_utc: str | None = None
    end_utc: str | None = None
    superseded_from_utc: str | None = None
    uplinked_until_utc: str | None = None
    note: str | None = None
    event_digest: Digest | None = None
    released_from: str | None = None
    exposures_lost: int = 0
    replanned_utc: str | None = None
    reason: str = ""


class ListedPass(Struct, frozen=True, kw_only=True):
    """A pass. It is `wanted` if a plan or a candidate has a contact in it, but nobody booked it."""

    station: str
    start_utc: str
    end_utc: str
    status: Literal["wanted", "booked", "cancelled", "missed", "outage"]
    plan_id: str | None = None
    candidate: str | None = None
    note: str | None = None


LogKind = Literal[
    "predict", "passes", "outages", "telemetry", "flown", "special", "uplink", "flags", "request",
    "release", "override", "withdrawal", "import", "rules",
]  # fmt: skip


class LogRow(Struct, frozen=True, kw_only=True):
    """One fact or decision. `time_utc` is when it was stored, and `by` is the sender's own word."""

    time_utc: str
    kind: LogKind
    about: str
    by: str = ""
    reason: str = ""
    issued_utc: str | None = None


class ListedSpecial(Struct, frozen=True, kw_only=True):
    """A special request. It is `expired` once the plans reach the end of its window unfinished.

    It is `planned_for` if the plans in force were made for all that it still lacks.
    """

    id: str
    name: str
    state: Literal["open", "done", "expired", "withdrawn"]
    done: int
    asked: int
    start_utc: str
    end_utc: str
    planned_for: bool = False


class Progress(Struct, frozen=True, kw_only=True):
    """The part of one target list that has a good exposure. Deep fields have no survey or year."""

    field: str
    survey: int | None
    year: int | None
    targets: int
    observed: int
    good_exposures: int


class CoverageSummary(Struct, frozen=True, kw_only=True):
    """The counts of plans, exposures and observed targets to date.

    Each exposure is counted under the first that applies of superseded, not flown, SAA, outage and
    glitch. It is `not_flown` if an import of what was flown has shown that.
    `glitch_reasons` counts flags by the commonest reasons given. `model_version` is the config's,
    and `flown_north` whether the northern deep targets are the mission's. The southern never are.
    """

    plans: int
    last_plan_id: str | None
    end_utc: str | None
    good: int
    superseded: int
    saa: int
    outage: int
    glitch: int
    lists: tuple[Progress, ...]
    glitch_reasons: dict[str, int] = {}
    model_version: int = 1
    not_flown: int = 0
    flown_north: bool = False


class FilePart(Struct, frozen=True):
    """Some of a file that has `size` bytes, and the replica that has the rest."""

    data: bytes
    size: int
    replica: str


class Reply(Struct, frozen=True, kw_only=True):
    """The answer to a command: coverage after it, or why it was refused.

    With a `fault`, the cause is not the command but damage to the store, or a failing server.
    `notes` tell of parts of the command that had no effect. The answer to a query has a `part` of
    its file, and has `coverage` only if that was asked for.
    """

    version: Literal[1] = 1
    coverage: CoverageSummary | None = None
    digest: Digest | None = None
    predict_digest: Digest | None = None
    error: str | None = None
    fault: Literal["damage", "server"] | None = None
    status: StoreStatus | None = None
    cancelled: bool | None = None
    notes: tuple[str, ...] = ()
    standing: Standing | None = None
    part: FilePart | UnsetType = UNSET


class Presence(Struct, frozen=True):
    """A service's answer to a ping. It is `compiling` if its warm-up found no cached kernels.

    `trouble` is why it is not ready, once it has started. `damage` is what the store has lost.
    `compiled` counts the functions so far. `replica` is a name that no other process has, and
    `flight_rules` the digest of those that it was started with. Before 0.3 it had no `version`.
    """

    service: str
    ready: bool
    http_port: int
    compiling: bool = False
    trouble: str | None = None
    damage: str | None = None
    compiled: int = 0
    replica: str | None = None
    version: str | None = None
    flight_rules: Digest | None = None

    @property
    def release(self) -> str:
        return self.version or "0.2 or earlier"
