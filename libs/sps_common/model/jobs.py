"""What the services' cores take and give: one plan's job, and its bulk data in time chunks."""

import math
from collections.abc import Callable, Collection
from typing import Literal, get_args

from msgspec import Struct, field

from sps_common.arrays import Floats, Ints
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import Config
from sps_common.model.notices import Notice as Notice
from sps_common.model.special import OpenSpecial
from sps_common.model.steps import EndState, Knot, Step

PolicyName = Literal["paper", "lookahead", "flight"]
POLICY_NAMES: tuple[PolicyName, ...] = get_args(PolicyName)
DEFAULT_POLICY: PolicyName = "lookahead"

CHUNK_S = DAY_S
SAMPLE_STEP_S = 30.0
# A chunk owns the contacts up to this long after its end, so that selection can save power for
# them, and its samples run on further still, so that those contacts are seen whole.
CONTACT_LEAD_S = 6000.0
CHUNK_OVERLAP_S = CONTACT_LEAD_S + 1800.0
MAX_PASS_S = 3600.0  # under one revolution, so a booking holds one pass at most
_SAME_PASS_S = 600.0  # far less than lies between two passes over one station


class FixedPass(Struct, frozen=True):
    """A contact that the ground network has booked."""

    station: str
    start_s: float
    end_s: float

    def is_same_pass(self, other: "FixedPass") -> bool:
        """Whether both lie in one passage over one station, however their times differ."""
        apart_s = max(self.start_s - other.end_s, other.start_s - self.end_s)
        return self.station == other.station and apart_s < _SAME_PASS_S


def contact_of(step: Step) -> FixedPass:
    return FixedPass(step.station or "", step.track[0].time_s, step.track[-1].time_s)


class OldContact(Struct, frozen=True):
    """A contact of the plans that a repair replaces."""

    station: str
    track: tuple[Knot, ...]

    @property
    def span(self) -> FixedPass:
        return FixedPass(self.station, self.track[0].time_s, self.track[-1].time_s)


def pass_fault(booked: FixedPass, stations: Collection[str], name: str = "the pass") -> str | None:
    """Why a booking is impossible on any orbit, if it is. The sentence calls it `name`."""
    if booked.end_s <= booked.start_s:
        return f"{name} must end after it starts"
    if booked.station not in stations:
        return f"station {booked.station!r} is not one of {', '.join(stations)}"
    if booked.end_s - booked.start_s > MAX_PASS_S:
        return f"{name} lasts over an hour, which no low orbit allows"
    return None


class Outage(Struct, frozen=True):
    """A span with no science and no contacts."""

    start_s: float
    end_s: float
    reason: str = ""


class PlanJob(Struct, frozen=True, kw_only=True):
    """A request with everything settled. `passes=None` lets the downlink service choose.

    `go_back_groups` are the groups of last year's surveys that still have pending targets.
    `cancelled_passes` are those that the downlink service may not choose. Only a repair has
    `old_contacts`, which it keeps where it can.
    """

    plan_id: str
    start_s: float
    end_s: float
    policy: PolicyName = DEFAULT_POLICY
    seed: int = 0
    config: Config
    passes: tuple[FixedPass, ...] | None = None
    outages: tuple[Outage, ...] = ()
    go_back_groups: tuple[int, ...] = ()
    special: tuple[OpenSpecial, ...] = ()
    cancelled_passes: tuple[FixedPass, ...] = ()
    old_contacts: tuple[OldContact, ...] | None = None

    @property
    def chunk_count(self) -> int:
        # The last chunk takes in a remainder too short to be worth its own.
        return max(1, math.ceil((self.end_s - self.start_s - CHUNK_OVERLAP_S) / CHUNK_S))

    def chunk_span_s(self, index: int) -> tuple[float, float]:
        """Steps that start in this span are planned from chunk `index`."""
        start_s = self.start_s + index * CHUNK_S
        return start_s, self.end_s if index == self.chunk_count - 1 else start_s + CHUNK_S


class OldPlans(Struct, frozen=True):
    """The steps that a repair may replace, from its start on.

    `ends_s` are the ends of the plans at which it may stop, and so leave the later ones in force.
    The deep visits of the plans in `of_other_lists` have targets that are no longer listed.
    `settled` are the ids of the special requests for which these steps did all that they could.
    """

    steps: tuple[Step, ...]
    ends_s: tuple[float, ...] = ()
    of_other_lists: tuple[str, ...] = ()
    settled: tuple[str, ...] = ()


class CoverageSnapshot(Struct, frozen=True):
    """Good exposures of each target so far (by index), and the last plan's end state.

    All-sky counts are those of the survey year in which the plan starts, and of the next or,
    for a job with go-backs, of the one before. Only a repair has `old`.
    """

    counts: Ints
    state: EndState | None = None
    old: OldPlans | None = None


class Sky(Struct, frozen=True):
    """The ICRF vectors (n, 3) of the spacecraft, geocentric, and of Sun and Moon seen from it."""

    times_s: Floats
    position_km: Floats
    velocity_km_s: Floats
    sun_km: Floats
    moon_km: Floats
    earth_velocity_km_s: Floats


SkySource = Callable[[Floats], Sky]


class SeasonForecast(Struct, frozen=True):
    """A coarse forecast for the season ahead: geocentric ICRF unit vectors (n, 3)."""

    times_s: Floats
    sun: Floats
    moon: Floats
    orbit_normal: Floats


class EphemerisChunk(Struct, frozen=True):
    """One chunk's evenly spaced samples of the sky, at most `SAMPLE_STEP_S` apart.

    They run from the chunk's start to `CHUNK_OVERLAP_S` after its end, or to the end of the plan
    if that is sooner. The first chunk carries the forecast, from the plan's start to the end of
    the survey year in which the plan ends, and for a job with special observations for a year.
    """

    index: int
    sky: Sky
    season: SeasonForecast | None = field(default=None, name="outlook")  # its stored name
    order: str | None = None  # on the bus: the order that it is for, which other chunks take over


class ZoneChunk(Struct, frozen=True):
    """One chunk's windows of the target groups, sorted by opening.

    Outside its windows no target of a group can be exposed.
    """

    index: int
    group: Ints
    open_s: Floats
    close_s: Floats
    order: str | None = None


class Contact(Struct, frozen=True):
    """The usable part of a pass, with the tracking attitude (n, 4) at `times_s` (n,).

    One that is not `chosen` is a spare, for when a chosen one cannot be reached.
    """

    station: str
    times_s: Floats
    quats: Floats
    chosen: bool


class DownlinkChunk(Struct, frozen=True):
    """The contacts a chunk owns, and the SAA passages and outages (n, 2) its samples span.

    Each is in time order. No two chosen contacts overlap, and outages are merged.
    """

    index: int
    contacts: tuple[Contact, ...]
    saa_s: Floats
    outages_s: Floats
    notices: tuple[Notice, ...] = ()
    order: str | None = None
