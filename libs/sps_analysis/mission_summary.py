"""`summary.json`: what a simulated mission did, and where its time went."""

from pathlib import Path
from typing import Literal

import msgspec
from msgspec import UNSET, Struct, UnsetType

from sps_common.errors import InputError
from sps_common.files.text import quoted, read_bytes
from sps_common.model.jobs import Notice
from sps_common.model.special import SpecialStatus

FORMAT, VERSION = "sps-mission-summary", 1

Activity = Literal[
    "exposing", "small_steps", "slewing", "saa", "downlink", "safe_pointing", "waiting"
]


class Counts(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The numbers of plans, steps and exposures in a simulated mission.

    `good`, `saa` and `glitch` add up to `exposures`; all-sky, deep and special to `good`.
    """

    plans: int
    steps: int
    visits: int
    safe_pointings: int
    exposures: int
    good: int
    saa: int
    glitch: int
    good_all_sky: int
    good_deep_north: int
    good_deep_south: int
    good_deep_added: dict[str, int] = {}
    good_special: int = 0
    good_go_backs: int = 0

    @property
    def good_deep(self) -> dict[str, int]:
        """Good exposures of every deep field, by its short name."""
        standard = {"north": self.good_deep_north, "south": self.good_deep_south}
        return standard | self.good_deep_added


class Forecast(Struct, frozen=True, omit_defaults=True):
    """The coverage that a simulation went on from, and its good exposures."""

    source: str
    flown: int
    planned: int
    forecast: int = 0


class MissionSummary(Struct, frozen=True, kw_only=True):
    """The content of summary.json: what a simulated mission did.

    `time_s` holds every activity and adds up to `days`. `orbit` is None for the nominal one. From
    `nominal_from_utc`, where the predict ends, the orbit is a nominal one fitted to that end.
    `track_rate_deg_s` is the limit that all contacts kept, unless an earlier release began the run.
    """

    format: str = FORMAT
    version: int = VERSION
    policy: str
    seed: int
    start_utc: str
    end_utc: str
    days: float
    glitch_rate: float
    orbit: str | None
    counts: Counts
    contacts: int
    contacts_by_station: dict[str, int]
    peak_recorder_gbit: float
    time_s: dict[Activity, float]
    notices: tuple[Notice, ...]
    special: tuple[SpecialStatus, ...] | UnsetType = UNSET
    forecast: Forecast | UnsetType = UNSET
    nominal_from_utc: str | UnsetType = UNSET
    track_rate_deg_s: float | UnsetType = UNSET


class _Heading(Struct):
    format: object = None
    version: object = None


def encode_summary(summary: MissionSummary) -> bytes:
    return msgspec.json.format(msgspec.json.encode(summary)) + b"\n"


def read_summary(path: Path) -> MissionSummary:
    """Raises `InputError` for anything but a summary of this version."""
    data = read_bytes(path)
    try:
        heading = msgspec.json.decode(data, type=_Heading)
        if heading.format != FORMAT:
            raise InputError("not a mission summary, which `sps simulate` writes", path)
        if heading.version != VERSION:
            raise InputError(
                f"summary version {quoted(heading.version)} is not supported: use {VERSION}", path
            )
        return msgspec.json.decode(data, type=MissionSummary)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"not a valid mission summary: {error}", path) from None
