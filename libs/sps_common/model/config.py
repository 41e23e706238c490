"""The settings of the model, typed and bounded.

Each description ends with its source: (P) the paper, (M) other mission publications,
(F) fitted to flown data, (A) assumed, (T) a planner setting tuned in simulation.
A key added after version 1 is `UNSET` until it is used, so that other configs encode as before.
The defaults here are those of version 1; `versions` has those of the flown model.
"""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from operator import attrgetter
from typing import Annotated, Literal, TypeAlias, TypeVar

from msgspec import UNSET, Meta, Struct, UnsetType, field
from msgspec.structs import force_setattr

from sps_common.model.surveys import Survey

T = TypeVar("T")
OrUnset: TypeAlias = T | UnsetType
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-360, le=360)]
_Minutes = Annotated[float, Meta(ge=-30, le=30)]
Version = Literal[1, 2]

# In version 2, our own targets are numbered well clear of the mission's.
FIRST_EXTRA_NUMBER, FIRST_DEEP_NUMBER = 1_000_000, 2_000_000
MAX_LISTED_GROUPS = 50_000
# The keys that only one version has. Version 2 needs all of its own but the last two.
VERSION_KEYS: dict[Version, tuple[str, ...]] = {
    1: ("all_sky.rings", "all_sky.groups_at_ecliptic", "all_sky.ring_reach_deg"),
    2: (
        "mission.later_survey_days", "mission.go_back_share", "focal_plane.bands",
        "lookahead.south_worth", "lookahead.seam_pa0_deg", "lookahead.seam_pa180_deg",
        "all_sky.ring_groups", "all_sky.ring_pitch_deg", "all_sky.last_ring_deg",
        "all_sky.groups", "deep.flown_north",
    ),
}  # fmt: skip


def _about(text: str, low: float, high: float) -> Meta:
    return Meta(description=text, ge=low, le=high)


class Section(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A table of the config file."""


class Added(Section, frozen=True):
    """A row that a user adds to a table. Its name goes into events, file names and metrics."""

    name: Annotated[str, Meta(max_length=24)]

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9_]*", self.name):
            raise ValueError("`name` must be lower-case letters, digits and _, a letter first")


def _check_rows(section: Section, key: str, taken: Sequence[str]) -> None:
    names = [row.name for row in getattr(section, key) or ()]
    for index, name in enumerate(names):
        if name in (*taken, *names[:index]):
            raise ValueError(f"`{key}` cannot use the name '{name}', which is taken")
    if not names:
        force_setattr(section, key, UNSET)


class Mission(Section, frozen=True):
    """The mission's dates and lengths of time, its glitch rate and its rule for go-backs."""

    science_start: Annotated[datetime, Meta(tz=True, description="Start of science (M)")] = (
        datetime(2025, 5, 1, tzinfo=UTC)
    )
    days: Annotated[float, _about("Length of the mission (P)", 1, 7305)] = 761.0
    survey_days: Annotated[float, _about("Length of a pair of surveys (P)", 31, 3653)] = 380.5
    period_days: Annotated[float, _about("Length of a planning period (P)", 0.05, 31)] = 3.5
    glitch_rate: Annotated[float, _about("Share of exposures flagged later (P)", 0, 1)] = 0.02
    later_survey_days: OrUnset[
        Annotated[float, _about("Length of each pair of surveys after the first (M)", 31, 3653)]
    ] = UNSET
    go_back_share: OrUnset[
        Annotated[float, _about("Share of a survey that must be done for go-backs (A)", 0, 1)]
    ] = UNSET
    bad_week_share: OrUnset[
        Annotated[float, _about("Share of simulated weeks with more glitches (F)", 0, 1)]
    ] = UNSET
    bad_week_glitch_rate: OrUnset[
        Annotated[float, _about("Further share of exposures flagged in such a week (F)", 0, 1)]
    ] = UNSET


class NominalOrbit(Section, frozen=True):
    """The orbit that is used when no predict is given, and the age limit of an element set."""

    semi_major_axis_km: Annotated[float, _about("Semi-major axis (M)", 6578, 8378)] = 7037.41
    eccentricity: Annotated[float, _about("Eccentricity (M)", 0, 0.02)] = 0.00034
    inclination_deg: Annotated[float, _about("Inclination (M)", 90, 110)] = 97.951
    node_local_time_h: Annotated[float, _about("Mean time of the ascending node (M)", 0, 24)] = 6.0
    revolutions_per_day: Annotated[float, _about("Node to node (M)", 11, 16.5)] = 14.7375
    phase_deg: Annotated[float, _about("Angle past the node at science start (A)", 0, 360)] = 0.0
    max_element_age_days: Annotated[
        float, _about("Longest an element set is propagated (A)", 0.1, 1000)
    ] = 14.0
    needs_predict: OrUnset[
        Annotated[bool, Meta(description="Publish or hold no plan on the nominal orbit")]
    ] = UNSET
    node_drift_min: OrUnset[
        Annotated[
            tuple[_Minutes, _Minutes, _Minutes],
            Meta(description="Added to the node's time: at first, a year, and a year squared (F)"),
        ]
    ] = UNSET


class Spacecraft(Section, frozen=True):
    """The tilts of the spacecraft's axes from the boresight."""

    shield_tilt_deg: Annotated[float, _about("Shield axis from the boresight (P)", 0, 30)] = 8.0
    moon_reference_tilt_deg: Annotated[
        float, _about("Moon reference from the boresight, towards +y (F)", -30, 30)
    ] = 2.0


class AddedCone(Added, frozen=True):
    """A limit on the angle between a body axis, given in the LOS axes, and a direction."""

    axis: tuple[float, float, float]
    toward: Literal["sun", "moon", "zenith", "ram"]
    min_deg: Annotated[float, Meta(ge=5, le=160)] | None = None
    max_deg: Annotated[float, Meta(ge=20, le=175)] | None = None
    during: Literal["always", "exposures"] = "always"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.min_deg is None) == (self.max_deg is None):
            raise ValueError("`min_deg` or `max_deg` must be given, and not both")
        if not 1e-6 < math.hypot(*self.axis) < math.inf:
            raise ValueError("`axis` must be finite and not zero")


# A verdict counts violations by these names, and by those of the added cones.
CHECK_NAMES = (
    "sun", "zenith", "twist", "moon_reference", "ram", "moon", "power", "antenna", "continuity",
    "contact", "exposure_length", "outage", "quaternion", "recorder", "row_order", "saa",
    "settling", "slew_angle", "slew_time", "small_step", "track_spacing", "vectors", "visit_length",
    "special",
)  # fmt: skip


class Limits(Section, frozen=True):
    """The requirements on the attitude. Plans stay `margin_deg` inside each."""

    margin_deg: Annotated[float, _about("Planned margin inside each limit (P)", 0, 15)] = 2.0
    sun_deg: Annotated[float, _about("Least shield axis to Sun (P)", 45, 135)] = 91.5
    zenith_deg: Annotated[float, _about("Most shield axis to zenith (P)", 1, 89)] = 47.0
    twist_deg: Annotated[float, _about("Most twist during an exposure (P)", 1, 89)] = 30.0
    moon_reference_deg: Annotated[
        float, _about("Least Moon reference to Moon during an exposure (P)", 0, 90)
    ] = 30.0
    ram_deg: Annotated[float, _about("Least boresight to velocity, exposing (P)", 0, 120)] = 70.0
    moon_deg: Annotated[float, _about("Least boresight to Moon, always (P)", 0, 60)] = 13.0
    power_deg: Annotated[float, _about("Most mean panel normal to Sun (P)", 1, 90)] = 25.0
    power_window_s: Annotated[float, _about("Span of that mean (P)", 600, 14400)] = 5880.0
    cones: OrUnset[
        Annotated[tuple[AddedCone, ...], Meta(max_length=8, description="Limits of your own")]
    ] = UNSET

    def __post_init__(self) -> None:
        _check_rows(self, "cones", CHECK_NAMES)
        for name in ("zenith_deg", "twist_deg", "power_deg"):
            if getattr(self, name) <= self.margin_deg:
                raise ValueError(f"`{name}` must be larger than `margin_deg`")
        if self.power_deg - self.margin_deg <= self.sun_deg + self.margin_deg - 90:
            raise ValueError("no attitude meets both `power_deg` and `sun_deg` with `margin_deg`")


class Timing(Section, frozen=True):
    """The lengths of exposures, small steps, visits and slews."""

    exposure_s: Annotated[float, _about("Length of an exposure (M)", 10, 600)] = 116.9
    small_step_s: Annotated[float, _about("Time for a small step (F)", 0.1, 120)] = 12.03
    max_exposures: Annotated[int, _about("Most exposures in a visit (P)", 1, 8)] = 4
    max_slew_deg: Annotated[float, _about("Longest large slew (P)", 20, 120)] = 70.0
    settle_s: Annotated[float, _about("Settling at the end of a large slew (M)", 0.1, 120)] = 20.0
    slew_deg: Annotated[tuple[float, ...], Meta(description="Slew table: angles (F)")] = (
        0, 3, 7, 10, 14, 18, 22, 26, 35, 45, 55, 70,
    )  # fmt: skip
    slew_s: Annotated[
        tuple[float, ...], Meta(description="Slew table: times, settling included (F)")
    ] = (32, 38, 49, 53.5, 60, 64, 64.5, 68, 78, 89, 99.5, 116)
    safe_settle_s: OrUnset[
        Annotated[float, _about("Settling that the checker needs at a safe pointing", 0, 120)]
    ] = UNSET

    def __post_init__(self) -> None:
        if len(self.slew_deg) != len(self.slew_s) or len(self.slew_deg) < 2:
            raise ValueError("`slew_deg` and `slew_s` need the same length, two or more")
        if not all(map(math.isfinite, self.slew_deg + self.slew_s)):
            raise ValueError("`slew_deg` and `slew_s` must be finite")
        if self.slew_deg[0] != 0 or any(a >= b for a, b in pairwise(self.slew_deg)):
            raise ValueError("`slew_deg` must rise from 0")
        if self.slew_deg[-1] < self.max_slew_deg:
            raise ValueError("`slew_deg` must reach `max_slew_deg`")
        if self.slew_s[0] <= self.settle_s or any(a > b for a, b in pairwise(self.slew_s)):
            raise ValueError("`slew_s` must start above `settle_s` and never fall")


class Band(Section, frozen=True):
    """One detector: its centre in the LOS axes, its turn about that, and its wavelengths.

    The wavelength is `centre_um` times e to the `slope_per_deg` for each degree along +y.
    """

    u_deg: Annotated[float, Meta(ge=-10, le=10)]
    w_deg: Annotated[float, Meta(ge=-2, le=2)]
    turn_deg: Annotated[float, Meta(ge=-10, le=10)]
    centre_um: Annotated[float, Meta(ge=0.1, le=100)]
    slope_per_deg: Annotated[float, Meta(ge=-1, le=-0.001)]


class FocalPlane(Section, frozen=True):
    """The fields, channels and detectors of the instrument."""

    field_spacing_deg: Annotated[
        float, _about("Between the columns of a tile and, without `bands`, the fields (M)", 0.5, 10)
    ] = 3.71
    field_width_deg: Annotated[float, _about("Width of a field (M)", 0.5, 10)] = 3.5
    channels: Annotated[int, _about("Channels in a field, and targets in a group (P)", 2, 31)] = 17
    channel_arcmin: Annotated[float, _about("Channel width and small step (P)", 1, 60)] = 11.8
    curvature_arcmin: Annotated[float, _about("Bow of a channel (M)", 0, 60)] = 8.0
    pixel_arcsec: Annotated[float, _about("Pixel size (P)", 0.1, 60)] = 6.15
    bands: OrUnset[
        Annotated[
            tuple[Band, ...],
            Meta(min_length=6, max_length=6, description="The detectors of bands 1 to 6 (F)"),
        ]
    ] = UNSET

    def __post_init__(self) -> None:
        if self.field_width_deg > self.field_spacing_deg:
            raise ValueError("`field_width_deg` cannot exceed `field_spacing_deg`")


class ListedGroup(Struct, frozen=True, array_like=True):
    """Targets of a user's all-sky list: the first attitude, and the others along its +y.

    They are numbered from `number`, upwards if `count` is positive and downwards if negative.
    """

    survey: Annotated[int, Meta(ge=1, le=4)]
    number: Annotated[int, Meta(ge=0, lt=FIRST_DEEP_NUMBER)]
    count: Annotated[int, Meta(ge=-31, le=31)]
    lon_deg: Longitude
    lat_deg: Latitude
    pa_deg: Longitude


class AllSky(Section, frozen=True, cache_hash=True):
    """The layout of the all-sky target lists."""

    rings: Annotated[int, _about("Latitude rings (F)", 2, 80)] = 56
    groups_at_ecliptic: Annotated[int, _about("Groups in a ring at the ecliptic (F)", 4, 160)] = 108
    ring_reach_deg: Annotated[
        float, _about("A ring is sized for this far nearer the ecliptic (F)", 0, 20)
    ] = 4.67
    shift_arcmin: Annotated[float, _about("Latitude shift of Surveys 3 and 4 (P)", -60, 60)] = 5.9
    cap_turns: Annotated[
        int, _about("Orientations of the extra groups over each pole; 0 for none (T)", 0, 8)
    ] = 2
    ring_groups: OrUnset[
        Annotated[
            tuple[Annotated[int, Meta(ge=1, le=160)], ...],
            Meta(min_length=2, max_length=41, description="Groups in rings 0, ±1, ±2... (F)"),
        ]
    ] = UNSET
    ring_pitch_deg: OrUnset[Annotated[float, _about("Between the rings (F)", 0.5, 90)]] = UNSET
    last_ring_deg: OrUnset[Annotated[float, _about("Start of the last ring (F)", 0, 90)]] = UNSET
    groups: OrUnset[
        Annotated[
            tuple[ListedGroup, ...],
            Meta(max_length=MAX_LISTED_GROUPS, description="Your own list, in place of the rings"),
        ]
    ] = UNSET

    def __post_init__(self) -> None:
        if not self.groups:
            force_setattr(self, "groups", UNSET)
        runs = sorted(
            (Survey(one.survey).year, min(one.number, one.number + one.count + 1), abs(one.count))
            for one in self.groups or ()
        )
        if not all(count and 0 <= low <= FIRST_DEEP_NUMBER - count for _, low, count in runs):
            raise ValueError(f"`groups` need targets, numbered from 0 to {FIRST_DEEP_NUMBER - 1}")
        for (pair, low, count), (next_pair, next_low, _) in pairwise(runs):
            if pair == next_pair and next_low < low + count:
                raise ValueError(f"`groups` give the number {next_low} to two targets of a year")


class DeepTarget(Struct, frozen=True, array_like=True):
    """A pointing of a user's deep-field list. Without `pa_deg` it turns to face the Sun."""

    field: Literal["deep_north", "deep_south"]
    lon_deg: Longitude
    lat_deg: Latitude
    pa_deg: Longitude | None = None


class AddedField(Added, frozen=True):
    """One more deep field, with its centre in the ecliptic. It is observed as `deep_<name>`."""

    lon_deg: Longitude
    lat_deg: Latitude
    columns: Annotated[int, Meta(ge=1, le=7)] = 3
    rows: Annotated[int, Meta(ge=1, le=61)] = 33


class Deep(Section, frozen=True):
    """The deep fields: their centres and tiles, or a user's own pointings.

    The southern tile is always SPS's own, since the mission's is not known.
    """

    north_lon_deg: Annotated[float, _about("Northern field, ecliptic (P)", -360, 360)] = 0.0
    north_lat_deg: Annotated[float, _about("Northern field, ecliptic (P)", 45, 90)] = 90.0
    south_lon_deg: Annotated[float, _about("Southern field, ecliptic (M)", -360, 360)] = 44.8
    south_lat_deg: Annotated[float, _about("Southern field, ecliptic (M)", -90, -45)] = -82.0
    columns: Annotated[int, _about("Columns of a tile, one field apart (P)", 1, 7)] = 3
    rows: Annotated[int, _about("Small steps in a column (P)", 1, 61)] = 33
    dither_pixels: Annotated[float, _about("Full width of the dither (P)", 0, 1)] = 1.0
    targets: Annotated[
        tuple[DeepTarget, ...],
        Meta(max_length=10_000, description="Your own pointings, in place of the tiles"),
    ] = ()
    fields: OrUnset[
        Annotated[tuple[AddedField, ...], Meta(max_length=6, description="More deep fields")]
    ] = UNSET
    flown_north: OrUnset[
        Annotated[
            bool,
            Meta(description="The mission's northern tiles, unless a key above changes them (F)"),
        ]
    ] = UNSET

    def __post_init__(self) -> None:
        _check_rows(self, "fields", ("north", "south", "both"))
        if not self.flown_north:
            force_setattr(self, "flown_north", UNSET)


class Station(Section, frozen=True):
    """A ground station."""

    name: Annotated[str, Meta(min_length=1, max_length=64)]
    lat_deg: Latitude
    lon_deg: Longitude


class Downlink(Section, frozen=True):
    """The ground stations, the recorder and the rules for contacts."""

    stations: Annotated[
        tuple[Station, ...], Meta(max_length=32, description="Ground stations (M)")
    ] = (
        Station(name="Svalbard", lat_deg=78.23, lon_deg=15.41),
        Station(name="Troll", lat_deg=-72.00, lon_deg=2.53),
        Station(name="Punta Arenas", lat_deg=-52.94, lon_deg=-70.87),
        Station(name="Fairbanks", lat_deg=64.86, lon_deg=-147.85),
    )
    contacts_per_day: Annotated[int, _about("Contacts a day (M)", 0, 24)] = 4
    rate_mbit_s: Annotated[float, _about("Downlink rate (M)", 0.001, 1e5)] = 600.0
    exposure_mbit: Annotated[float, _about("Data from one exposure (M)", 0, 1e5)] = 221.0
    recorder_gbit: Annotated[float, _about("Recorder size (M)", 1, 1e6)] = 1074.0
    min_contact_s: Annotated[float, _about("Shortest contact worth taking (A)", 10, 600)] = 60.0
    track_step_s: Annotated[float, _about("Longest gap between tracking rows (A)", 1, 10)] = 10.0
    max_track_rate_deg_s: OrUnset[
        Annotated[
            float, _about("Fastest turn in a contact; by default, the fastest slew (A)", 0.01, 10)
        ]
    ] = UNSET

    def __post_init__(self) -> None:
        if len({station.name.casefold() for station in self.stations}) < len(self.stations):
            raise ValueError("`stations` must have different names")


class Saa(Section, frozen=True):
    """The outline of the South Atlantic Anomaly."""

    polygon_lon_lat_deg: Annotated[
        tuple[tuple[Annotated[float, Meta(ge=-180, le=180)], Latitude], ...],
        Meta(min_length=3, max_length=100, description="Corners, below the spacecraft (F)"),
    ] = ((-86, -14), (-32, 1), (14, -24), (8, -36), (-48, -56), (-82, -52))


class Planning(Section, frozen=True):
    """The planner's settings that hold for every policy."""

    guard_deg: Annotated[
        float, _about("Kept inside the planned limits, for interpolation error (T)", 0.01, 2)
    ] = 0.04
    max_panel_deg: Annotated[float, _about("Most panel angle for one visit (F)", 5, 90)] = 50.0
    power_reserve_deg: Annotated[
        float, _about("Power budget that visits leave for the way out (T)", 0.1, 5)
    ] = 0.4


class Paper(Section, frozen=True):
    """The settings of the policy `paper`."""

    weight_f: Annotated[float, _about("F: weight of the time left in the zone (P)", 0, 1)] = 0.8
    zone_width_deg: Annotated[float, _about("Mean width of the zone (P)", 1, 180)] = 20.0
    deep_probability: Annotated[
        float, _about("Chance of taking an observable deep field (P)", 0, 1)
    ] = 0.85
    deep_visits_per_orbit: Annotated[
        int, _about("Visits to each deep field that have priority in one orbit (F)", 1, 8)
    ] = 2
    least_deep_exposures: Annotated[
        int, _about("A deep field is observable if this many exposures fit (F)", 1, 8)
    ] = 2
    return_margin_deg: Annotated[
        float, _about("A group can wait a year if it would then be this near its exit (T)", -90, 90)
    ] = 10.0
    edge_panel_deg: Annotated[
        float, _about("Panel angle at which a group counts as leaving the zone (T)", 10, 90)
    ] = 35.0
    latitude_power: Annotated[
        float, _about("Longitude left is scaled by cos(latitude) to this power (T)", 0, 2)
    ] = 0.0


class Lookahead(Section, frozen=True):
    """The settings of the policy `lookahead`."""

    horizon_s: Annotated[float, _about("How far the search looks (T)", 600, 3600)] = 2400.0
    beam_width: Annotated[int, _about("Sequences kept for each minute ahead (T)", 1, 64)] = 2
    visits_per_slice: Annotated[
        int, _about("All-sky visits weighed for each 200 s ahead (T)", 1, 200)
    ] = 6
    visit_cost_s: Annotated[float, _about("Slew time that one visit fewer saves (T)", 0, 300)] = (
        70.0
    )
    steps_per_search: Annotated[int, _about("Visits taken from one search (T)", 1, 8)] = 2
    lead_days: Annotated[
        float, _about("Chances left when a target is worth a deep exposure (T)", 1, 100)
    ] = 16.0
    urgency_power: Annotated[float, _about("How fast worth grows as chances go (T)", 0, 4)] = 0.7
    most_urgency: Annotated[
        float, _about("Most that a target is worth, in deep exposures (T)", 1, 100)
    ] = 6.0
    pace_power: Annotated[float, _about("How fast worth grows as a survey lags (T)", 0, 20)] = 4.0
    finish_early_days: Annotated[
        float, _about("Days left at the end of a survey to redo glitches (T)", 0, 30)
    ] = 6.0
    leftover_bonus: Annotated[
        float, _about("Extra worth of the last targets of a group (T)", 0, 4)
    ] = 0.1
    deep_worth: Annotated[
        float, _about("Worth of a deep exposure, in the time it takes (T)", 0.5, 4)
    ] = 1.05
    least_deep_share: Annotated[
        float, _about("Share of exposures kept for the deep fields (F)", 0, 0.4)
    ] = 0.19
    column_lead: Annotated[
        float, _about("Tiles by which a deep column may run ahead (T)", 1, 1000)
    ] = 150.0
    power_price: Annotated[
        float, _about("Share of time charged for each degree of panel angle (T)", 0, 0.1)
    ] = 0.002
    south_worth: OrUnset[
        Annotated[float, _about("Worth of a southern exposure, in northern ones (T)", 0.1, 4)]
    ] = UNSET
    seam_pa0_deg: OrUnset[
        Annotated[float, _about("Sun's travel in a survey year to the seam at PA 0° (T)", -45, 45)]
    ] = UNSET
    seam_pa180_deg: OrUnset[Annotated[float, _about("The same at PA 180° (T)", -45, 45)]] = UNSET


class Requirements(Section, frozen=True):
    """The science requirements that an assessment holds coverage to."""

    completeness_percent: Annotated[float, _about("Least voxel completeness (P)", 0, 100)] = 98.0
    deep_metric: Annotated[float, _about("Largest deep metric (P)", 0, 1)] = 40e-6
    deep_channels: Annotated[int, _about("Channels averaged in the metric (P)", 1, 102)] = 8
    multipole_min: Annotated[int, _about("First multipole of the metric (P)", 2, 100_000)] = 500
    multipole_max: Annotated[int, _about("Last multipole of the metric (P)", 2, 100_000)] = 2000

    def __post_init__(self) -> None:
        if self.multipole_min > self.multipole_max:
            raise ValueError("`multipole_min` cannot exceed `multipole_max`")


class Config(Section, frozen=True):
    """The whole model: version 2 is the mission as flown, and version 1 an idealised one.

    It is frozen and hashable, so results derived from it can be cached.
    """

    version: Version = 1
    mission: Mission = field(default_factory=Mission)
    orbit: NominalOrbit = field(default_factory=NominalOrbit)
    spacecraft: Spacecraft = field(default_factory=Spacecraft)
    limits: Limits = field(default_factory=Limits)
    timing: Timing = field(default_factory=Timing)
    focal_plane: FocalPlane = field(default_factory=FocalPlane)
    all_sky: AllSky = field(default_factory=AllSky)
    deep: Deep = field(default_factory=Deep)
    downlink: Downlink = field(default_factory=Downlink)
    saa: Saa = field(default_factory=Saa)
    planning: Planning = field(default_factory=Planning)
    paper: Paper = field(default_factory=Paper)
    lookahead: Lookahead = field(default_factory=Lookahead)
    requirements: Requirements = field(default_factory=Requirements)

    def __post_init__(self) -> None:
        for key in VERSION_KEYS[2][: -2 if self.is_flown else None]:
            if (attrgetter(key)(self) is UNSET) == self.is_flown:
                raise ValueError(f"{key} is needed in version 2, and only there")
        for key in VERSION_KEYS[1] if self.is_flown else ():
            if attrgetter(key)(self) != getattr(AllSky(), key.removeprefix("all_sky.")):
                raise ValueError(f"{key} belongs to version 1")

    @property
    def is_flown(self) -> bool:
        """Whether this is version 2. Code asks for one of the traits below, which follow that."""
        return self.version == 2

    # A small step goes only towards +y.
    steps_one_way = is_flown
    # A year's missed targets may be observed in the next.
    has_go_backs = is_flown
    # Each all-sky list numbers its own targets, and an attitude alone tells which target it is.
    numbers_by_list = is_flown
    # Simulated periods are the mission's half weeks.
    keeps_half_weeks = is_flown
    # The policies use the rules that were tuned on the flown list. Version 1 keeps its own plans.
    has_flown_tuning = is_flown
