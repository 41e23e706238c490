"""How the timeline in force stands, once all that has been reported is taken into account."""

from typing import Literal, get_args

from msgspec import Struct

from sps_common.files.wording import counted
from sps_common.messages.subjects import FactKind
from sps_common.model.notices import Severity

State = Literal["unsafe", "unchecked", "degraded", "safe"]
STATES: tuple[State, ...] = get_args(State)
ProblemCode = Literal[
    "limit_broken", "uplink_mismatch", "uplink_rejected", "unchecked", "exposures_lost",
    "contact_lost", "join_unchecked", "gap", "margin_broken", "not_covered",
]  # fmt: skip
PROBLEM_CODES: tuple[ProblemCode, ...] = get_args(ProblemCode)  # the gravest first
MOST_LISTED = 20


class Cause(Struct, frozen=True, kw_only=True):
    """The report behind a problem. One that release 0.2 took has no `issued_utc`."""

    kind: FactKind
    about: str
    issued_utc: str | None = None
    by: str = ""
    reason: str = ""

    def __str__(self) -> str:
        said = ", ".join(filter(None, [self.by and f"from {self.by}", self.reason]))
        return self.about + (f" ({said})" if said else "")


class Problem(Struct, frozen=True, kw_only=True):
    """One thing that is wrong with a plan in force, from `time_utc` on.

    `limit` names a limit of the checker's, `recorder`, or `continuity` for an attitude that is not
    the planned one.
    """

    code: ProblemCode
    severity: Severity
    plan_id: str
    time_utc: str
    message: str
    limit: str | None = None
    cause: Cause | None = None

    def __str__(self) -> str:
        limit = f"{self.limit} " if self.limit else ""
        cause = f"; cause: {self.cause}" if self.cause else ""
        return f"{self.plan_id}, {limit}at {self.time_utc[:19]}Z: {self.message}{cause}"


class PredictInForce(Struct, frozen=True, kw_only=True):
    """The predict that the next plan will use."""

    name: str
    digest: str
    satellite: str | None = None


class Loaded(Struct, frozen=True):
    """A span for which the spacecraft has a plan's commands, and whether they are in force."""

    plan_id: str
    start_utc: str
    end_utc: str
    is_in_force: bool


class CandidateStanding(Struct, frozen=True, kw_only=True):
    """A candidate that no plan or import has overtaken. `note` says why it cannot be released."""

    request_id: str
    plan_id: str
    state: Literal["safe", "unsafe", "stale", "unchecked"]
    note: str | None = None


class Standing(Struct, frozen=True, kw_only=True):
    """The event that says how the plans in force stand, from `from_utc` to `until_utc`.

    They are `unsafe` if one breaks a requirement: `limit`, `first_utc` and `cause` are then those
    of the earliest breach. Otherwise they are `unchecked` if one could not be checked on a newer
    predict, `degraded` if exposures or contacts are lost, and else `safe`. What lies before
    `from_utc` is known to be past. `problems` has the gravest 20, and `problem_counts` counts them
    all by code. `on_board` and `candidates` also stop at 20. `fact_sequence` rises with each
    report.
    """

    version: Literal[1] = 1
    state: State
    from_utc: str | None = None
    until_utc: str | None = None
    limit: str | None = None
    first_utc: str | None = None
    cause: Cause | None = None
    exposures_lost: int = 0
    contacts_lost: int = 0
    recorder_peak_gbit: float = 0.0
    problems: tuple[Problem, ...] = ()
    problem_counts: dict[ProblemCode, int] = {}
    predict: PredictInForce | None = None
    on_board: tuple[Loaded, ...] = ()
    candidates: tuple[CandidateStanding, ...] = ()
    fact_sequence: int = 0

    @property
    def losses_text(self) -> str:
        """The exposures and contacts that are lost, in words. It is empty if none is.

        >>> Standing(state="degraded", exposures_lost=65, contacts_lost=1).losses_text
        '65 exposures and 1 contact'
        """
        lost = {"exposure": self.exposures_lost, "contact": self.contacts_lost}
        return " and ".join(counted(count, noun) for noun, count in lost.items() if count)

    @property
    def is_any_unsafe(self) -> bool:
        """Whether a plan in force or a candidate is unsafe."""
        return "unsafe" in (self.state, *(one.state for one in self.candidates))
