"""The default config of each version, and a config's changes carried from one to the other."""

from typing import Any

import msgspec
from msgspec.structs import replace

from sps_common.model.config import (
    VERSION_KEYS,
    AllSky,
    Band,
    Config,
    Deep,
    FocalPlane,
    Lookahead,
    Mission,
    Version,
)

Tree = dict[str, Any]
# What a config file is read for: a version, or a config whose version and north it takes.
Usual = Version | Config

# A config that SPS wrote has them all, so without `flown_north` it is older than that key.
_NORTH_KEYS = ("north_lon_deg", "north_lat_deg", "columns", "rows")

IDEALISED = Config()
FLOWN = Config(
    version=2,
    # Surveys 3 and 4 start on 2026-05-14 at noon, and Surveys 5 and 6 on 2027-05-31.
    mission=Mission(days=760.0, survey_days=378.5, later_survey_days=381.5, go_back_share=0.5),
    focal_plane=FocalPlane(
        field_spacing_deg=3.86,
        field_width_deg=3.484,
        bands=tuple(
            Band(u_deg=u, w_deg=w, turn_deg=turn, centre_um=centre, slope_per_deg=slope)
            for u, w, turn, centre, slope in (
                (3.823, -0.007, -0.3, 0.9097, -0.1214),
                (-0.037, 0.0, -0.8, 1.343, -0.12),
                (-3.902, 0.12, -1.4, 1.992, -0.1172),
                (3.831, 0.013, -0.4, 3.025, -0.1391),
                (-0.034, 0.017, -1.1, 4.0986, -0.0437),
                (-3.902, 0.139, -1.5, 4.6941, -0.0372),
            )
        ),
    ),
    all_sky=AllSky(
        ring_groups=(
            108, 108, 108, 108, 107, 106, 105, 103, 101, 99, 96, 93, 90, 87, 83,
            79, 75, 70, 65, 60, 55, 50, 45, 39, 33, 28, 22, 16, 13,
        ),
        ring_pitch_deg=3.2096008,
        last_ring_deg=86.6,
    ),
    deep=Deep(flown_north=True),
    lookahead=Lookahead(
        beam_width=1,
        visits_per_slice=4,
        steps_per_search=4,
        visit_cost_s=10.0,
        urgency_power=1.0,
        finish_early_days=3.0,
        deep_worth=1.2,
        column_lead=50.0,
        power_price=0.005,
        south_worth=1.1,
        seam_pa0_deg=0.0,
        seam_pa180_deg=19.0,
    ),
)  # fmt: skip
OWN_NORTH = replace(FLOWN, deep=Deep())  # the default before the flown tiles were known
DEFAULTS: dict[Version, Config] = {1: IDEALISED, 2: FLOWN}
# What sets the real mission apart from a default simulation: its losses, and its orbit's drift.
_FLIGHT_KEYS: Tree = {
    "mission": {"glitch_rate": 0.03, "bad_week_share": 0.12, "bad_week_glitch_rate": 0.085},
    "orbit": {"node_drift_min": (-1.24, -9.26, 1.51)},
}
# With this, the policy `flight` gives the deep fields their flown share.
_FLIGHT_ORDER_KEYS: Tree = {"paper": {"deep_probability": 0.74}}


def like_flight(config: Config, has_its_order: bool = False) -> Config:
    """The config with the real mission's losses and drift, wherever it does not set its own.

    >>> like_flight(FLOWN).orbit.node_drift_min
    (-1.24, -9.26, 1.51)
    """
    for name, table in (_FLIGHT_KEYS | (_FLIGHT_ORDER_KEYS if has_its_order else {})).items():
        own, usual = getattr(config, name), getattr(DEFAULTS[config.version], name)
        keys = {key: one for key, one in table.items() if getattr(own, key) == getattr(usual, key)}
        config = replace(config, **{name: replace(own, **keys)})
    return config


def is_mission_list(layout: AllSky, plane: FocalPlane) -> bool:
    """Whether these give the mission's all-sky targets, extra groups aside."""
    usual = FLOWN.focal_plane
    same_steps = (plane.channels, plane.channel_arcmin) == (usual.channels, usual.channel_arcmin)
    return same_steps and replace(layout, cap_turns=FLOWN.all_sky.cap_turns) == FLOWN.all_sky


def is_mission_north(layout: AllSky, deep: Deep, plane: FocalPlane) -> bool:
    """Whether these give the mission's northern tiles, whose numbers follow its all-sky list's."""
    is_unchanged = all(getattr(deep, key) == getattr(FLOWN.deep, key) for key in _NORTH_KEYS)
    is_asked = bool(deep.flown_north) and not deep.targets
    return is_asked and is_unchanged and is_mission_list(layout, plane)


def with_north_of(config: Config, other: Config | None) -> Config:
    """`config` with the choice of northern tiles that `other` made, if both have that choice."""
    if not (other and other.is_flown and config.is_flown):
        return config
    return replace(config, deep=replace(config.deep, flown_north=other.deep.flown_north))


def defaults_of(usual: Usual) -> Config:
    """The defaults of a version; or of a config's version, with that config's northern tiles."""
    if isinstance(usual, Config):
        return with_north_of(DEFAULTS[usual.version], usual)
    return DEFAULTS[usual]


def version_of(tree: Tree, usual: Version) -> Version:
    """The version that a config's tables state, or that their keys imply, or else `usual`."""
    for version in DEFAULTS:
        if tree.get("version") == version:
            return version
    return next((one for one in DEFAULTS if keys_of(one, tree)), usual)


def keys_of(version: Version, tree: Tree) -> list[str]:
    """The dotted keys in a config's tables that only `version` has."""
    parts = (key.split(".") for key in VERSION_KEYS[version])
    return [f"{a}.{b}" for a, b in parts if isinstance(tree.get(a), dict) and b in tree[a]]


def with_defaults(tree: Tree, version: Version, held: Config | None = None) -> Tree:
    """A config's tables, with the defaults of `version` for the keys that they leave out.

    If they do not choose the northern tiles, they get those of `held`, such as coverage's config.
    """
    filled, usual = {"version": version, **tree}, with_north_of(DEFAULTS[version], held)
    if isinstance(deep := tree.get("deep"), dict) and all(key in deep for key in _NORTH_KEYS):
        usual = replace(usual, deep=IDEALISED.deep)
    for name, table in changed_keys(usual, IDEALISED).items():
        if isinstance(given := tree.get(name, {}), dict):
            filled[name] = table | given
    return filled


def changed_keys(config: Config, usual: Config) -> Tree:
    """Tables of the keys in which `config` differs from `usual`."""
    new, old = msgspec.to_builtins(config), msgspec.to_builtins(usual)
    return {
        name: {key: value for key, value in table.items() if value != old[name].get(key)}
        for name, table in new.items()
        if isinstance(table, dict) and table != old[name]
    }


def in_version(config: Config, version: Version) -> Config:
    """The defaults of `version`, with the changes that `config` makes to those of its own.

    Raises `msgspec.ValidationError` if one of them is to a key that `version` does not have.

    >>> in_version(IDEALISED, 2) == FLOWN
    True
    """
    if config.version == version:
        return config
    changes = changed_keys(config, DEFAULTS[config.version])
    return msgspec.convert(with_defaults(changes, version), Config)
