"""Each kind of fact as the ledger keeps it, and the book that holds them all."""

import math
from collections.abc import Iterable
from operator import attrgetter
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct
from msgspec.structs import astuple

from sps_common.files.text import quoted
from sps_common.files.time_text import when
from sps_common.messages.events import OrbitSource
from sps_common.messages.facts import PassStatus
from sps_common.model.jobs import FixedPass, Outage
from sps_common.model.special import Special
from sps_common.model.steps import Attitude
from sps_coverage.ledger.facts.words import Word, Words

PredictKey = tuple[str | None, str | None]
_Row = Annotated[int, Meta(ge=0, le=2**31)]


def predict_key(source: OrbitSource | None) -> PredictKey:
    return (source.digest, source.satellite) if source else (None, None)


class KnownPredict(Struct, frozen=True, omit_defaults=True):
    """An orbit predict and the spans that it covers. With no `source`, it is the nominal orbit.

    A first plan starts at `begins_s`. `epoch_s` is that of its newest element set.
    """

    source: OrbitSource | None
    spans_s: tuple[tuple[float, float], ...] = ()
    begins_s: float | None = None
    epoch_s: float | None = None

    @property
    def key(self) -> PredictKey:
        return predict_key(self.source)

    def __str__(self) -> str:
        return (
            f"the predict {quoted(self.source.name, 120)}" if self.source else "the nominal orbit"
        )


class KnownPass(Struct, frozen=True):
    """A pass that is booked, cancelled or missed."""

    span: FixedPass
    status: PassStatus

    def __str__(self) -> str:
        return f"the {self.status} {self.span.station} pass at {when(self.span.start_s)}"


class Telemetry(Struct, frozen=True):
    """The spacecraft's attitude at one time, the recorder's fill then, or both."""

    time_s: float
    attitude: Attitude | None = None
    recorder_gbit: float | None = None

    def __str__(self) -> str:
        return f"the telemetry of {when(self.time_s)}"


def reached_s(words: Iterable[Word[Telemetry]]) -> float | None:
    """The time that telemetry shows to have come. A mistyped one must not make the future past."""
    last_s = None
    for word in sorted(words, key=lambda one: -one.value.time_s):
        if last_s is not None and word.value.time_s <= last_s:
            break
        issued_s = word.stamp.issued_s if word.stamp.issued_utc else math.inf
        last_s = max(last_s or -math.inf, min(word.value.time_s, issued_s))
    return last_s


class Uplink(Struct, frozen=True, omit_defaults=True):
    """A load of a plan's commands up to `until_s`. With `is_other`, it has another digest."""

    plan_id: str
    until_s: float
    digest: str | None = None
    is_rejected: bool = False
    is_other: bool = False

    def __str__(self) -> str:
        rejected = "rejected " * self.is_rejected
        return f"the {rejected}uplink of {self.plan_id} until {when(self.until_s)}"


class FlownList(Struct, frozen=True, kw_only=True):
    """A list of flown exposures. It ends in the attitude `last`, if that is known.

    `runs` are the first and last rows of each run of the tally's rows that it lists, and `glitched`
    are the rows that it calls glitches. If it `is_complete`, nothing else was flown in its span.
    """

    digest: str
    name: str
    start_s: float
    end_s: float
    is_complete: bool
    last: Attitude | None = None
    runs: tuple[tuple[_Row, _Row], ...] = ()
    glitched: tuple[_Row, ...] = ()

    def __str__(self) -> str:
        complete = "complete " * self.is_complete
        span = f"{when(self.start_s)} to {when(self.end_s)}"
        return f"the {complete}list {quoted(self.name, 120)} of what was flown from {span}"


def about_outage(outage: Outage) -> str:
    why = f" ({outage.reason})" if outage.reason else ""
    return f"the outage from {when(outage.start_s)} to {when(outage.end_s)}{why}"


class StoredFacts(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The facts in a coverage-to-date file. An outage that release 0.2 took has no word here.

    `reports` counts those taken. The last two say what was known of the past apart from these.
    """

    version: Literal[1]
    reports: int = 0
    predicts: list[Word[KnownPredict]] = []
    passes: list[Word[KnownPass]] = []
    outages: list[Word[Outage]] = []
    telemetry: list[Word[Telemetry]] = []
    flown: list[Word[FlownList]] = []
    special: list[Word[Special]] = []
    uplinks: list[Word[Uplink]] = []
    uplinked_until_s: float | None = None
    flown_s: float | None = None


class Facts:
    """The last word on everything that has been reported. `reports` counts the reports."""

    def __init__(self) -> None:
        self.reports = 0
        self.predicts = Words[KnownPredict](attrgetter("key"))
        self.passes = Words[KnownPass](astuple)
        self.outages = Words[Outage](attrgetter("start_s", "end_s"))
        self.telemetry = Words[Telemetry](astuple)
        self.flown = Words[FlownList](attrgetter("digest", "is_complete"))
        self.special = Words[Special](attrgetter("id"))
        self.uplinks = Words[Uplink](attrgetter("plan_id", "until_s", "digest", "is_rejected"))

    @property
    def books(self) -> dict[str, Words[Any]]:
        """Each kind's words, by the name that `StoredFacts` has for them."""
        return {name: one for name, one in vars(self).items() if isinstance(one, Words)}

    @property
    def latest_us(self) -> int:
        return max(one.latest_us for one in self.books.values())
