"""Reports of what really happened. Each is a request on its own subject, and gets a `FactAnswer`.

The uplink report is in `events`.
"""

from typing import Annotated, Literal

from msgspec import Meta

from sps_common.messages.events import (
    Digest,
    FactReport,
    Incoming,
    Instant,
    Label,
    OutageSpan,
    SpecialRequest,
    UplinkReport,
)
from sps_common.messages.subjects import FactKind
from sps_common.model.special import MAX_OPEN_REQUESTS
from sps_common.model.steps import Quaternion

MAX_PASS_CHANGES = 5000
PassStatus = Literal["booked", "cancelled", "missed"]
_Angle = Annotated[float, Meta(ge=-720, le=720)]


def _check_one_of(**fields: object) -> None:
    if sum(one is not None for one in fields.values()) != 1:
        raise ValueError(f"give exactly one of {', '.join(f'`{name}`' for name in fields)}")


class PredictReport(FactReport, frozen=True, kw_only=True):
    """A report of an orbit predict, which the next plan uses and the plans in force are checked on.

    The file comes as `text`, as base64 in `data`, or as the `digest` of a stored file. `name` is
    only a label, and `satellite` picks from a predict of several.
    """

    name: Label = "the orbit predict"
    text: str | None = None
    data: bytes | None = None
    digest: Digest | None = None
    satellite: Label | None = None

    def __post_init__(self) -> None:
        _check_one_of(text=self.text, data=self.data, digest=self.digest)


class PassChange(Incoming, frozen=True):
    """What has become of one pass. It replaces any earlier word on that passage over the station.

    A booking needs an `end`. For a pass that is cancelled or missed, any instant in it will do.
    """

    station: Label
    start: Instant
    end: Instant | None = None
    status: PassStatus = "booked"


class PassesReport(FactReport, frozen=True, kw_only=True):
    """A report of passes that are booked, moved, cancelled or missed. Others stay as they are."""

    passes: Annotated[tuple[PassChange, ...], Meta(min_length=1, max_length=MAX_PASS_CHANGES)]


class OutagesReport(FactReport, frozen=True, kw_only=True):
    """A report of spans in which no exposure counts and no contact drains the recorder."""

    outages: tuple[OutageSpan, ...]


class ReportedAttitude(Incoming, frozen=True):
    """Boresight and position angle in the J2000 mean ecliptic."""

    lon_deg: _Angle
    lat_deg: Annotated[float, Meta(ge=-90, le=90)]
    pa_deg: _Angle


class TelemetryReport(FactReport, frozen=True, kw_only=True):
    """A report of the spacecraft's state at one time. A plan or a replan from then starts in it.

    It has an `attitude` or a `quaternion`, the recorder's fill, or both.
    """

    time: Instant
    attitude: ReportedAttitude | None = None
    quaternion: Quaternion | None = None
    recorder_gbit: Annotated[float, Meta(ge=0, le=1e6)] | None = None

    def __post_init__(self) -> None:
        if self.attitude and self.quaternion:
            raise ValueError("give `attitude` or `quaternion`, not both")
        if not (self.attitude or self.quaternion) and self.recorder_gbit is None:
            raise ValueError("give an `attitude`, a `quaternion` or `recorder_gbit`")


class FlownReport(FactReport, frozen=True, kw_only=True):
    """A report of exposures that were flown. They replace whatever was planned for their times.

    `text` is a table that `sps coverage import` reads, and `digest` is for that command itself.
    With `complete`, nothing else was flown from the first exposure to the last.
    """

    name: Label = "unnamed"
    text: str | None = None
    digest: Digest | None = None
    complete: bool = False

    def __post_init__(self) -> None:
        _check_one_of(text=self.text, digest=self.digest)


class SpecialReport(FactReport, frozen=True, kw_only=True):
    """A report of special requests, which are then open for the next plan."""

    special: Annotated[tuple[SpecialRequest, ...], Meta(min_length=1, max_length=MAX_OPEN_REQUESTS)]


Report = (
    PredictReport | PassesReport | OutagesReport | TelemetryReport | FlownReport | SpecialReport
    | UplinkReport
)  # fmt: skip
REPORTS: dict[FactKind, type[Report]] = {
    "predict": PredictReport,
    "passes": PassesReport,
    "outages": OutagesReport,
    "telemetry": TelemetryReport,
    "flown": FlownReport,
    "special": SpecialReport,
    "uplink": UplinkReport,
}
KINDS = {report: kind for kind, report in REPORTS.items()}
