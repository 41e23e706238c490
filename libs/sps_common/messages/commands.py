"""Commands that the coverage service answers directly, and its replies."""

from typing import Literal

from msgspec import Struct

from sps_common.messages.events import Digest, Incoming, OutageSpan


class ShowCoverage(Incoming, frozen=True, tag="show"):
    """Summarise coverage to date."""


class ExportCoverage(Incoming, frozen=True, tag="export"):
    """Store the coverage-to-date file, compressed with gzip, and reply with its digest."""


class ImportCoverage(Incoming, frozen=True, tag="import"):
    """Adopt a stored coverage-to-date file. Without `replace`, coverage must be empty."""

    digest: Digest
    replace: bool = False


class AddFlown(Incoming, frozen=True, tag="add_flown"):
    """Count a stored list of flown exposures."""

    digest: Digest


class ReportOutages(Incoming, frozen=True, tag="outages"):
    """Return the exposures that these spans touch to pending, or undo such a report."""

    outages: tuple[OutageSpan, ...]
    retract: bool = False


class CancelRequest(Incoming, frozen=True, tag="cancel"):
    """Fail a request, unless its planning has already ended."""

    request_id: str
    dry_run: bool = False


Command = ShowCoverage | ExportCoverage | ImportCoverage | AddFlown | ReportOutages | CancelRequest


class Progress(Struct, frozen=True, kw_only=True):
    """How much of one target list has a good exposure. Deep fields have no survey or year."""

    field: str
    survey: int | None
    year: int | None
    targets: int
    observed: int
    good_exposures: int


class CoverageSummary(Struct, frozen=True, kw_only=True):
    """Each exposure is counted under the first that applies of superseded, SAA, outage, glitch."""

    plans: int
    last_plan_id: str | None
    end_utc: str | None
    good: int
    superseded: int
    saa: int
    outage: int
    glitch: int
    lists: tuple[Progress, ...]


class Reply(Struct, frozen=True, kw_only=True):
    """Coverage after a command, or why the command was refused."""

    version: Literal[1] = 1
    coverage: CoverageSummary | None = None
    digest: Digest | None = None
    error: str | None = None


class Presence(Struct, frozen=True):
    """A service's answer to a ping. It is `compiling` if its warm-up found no cached kernels."""

    service: str
    ready: bool
    http_port: int
    compiling: bool = False
