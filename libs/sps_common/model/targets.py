"""The target list: four all-sky surveys, then the deep fields.

A target's number is its index in the list. A group is a run of targets one small step apart.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from msgspec import Struct

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import (
    X,
    Y,
    Z,
    axes_from_quats,
    compose,
    quats_facing,
    quats_from_angles,
    turn_about,
    turn_deg,
)
from sps_common.model.config import AllSky, Config, Deep, FocalPlane
from sps_common.model.programs import (
    ALL_SKY,
    DEEP_SOUTH,
    STANDARD_NAMES,
    Program,
    Tile,
    program_table,
)

SURVEYS = (1, 2, 3, 4)
MAX_GROUP_SIZE = 61


class DeepList(Struct, frozen=True):
    """Deep targets `first` up to `stop`. Lists with the same `digest` share their coverage."""

    digest: str
    first: int
    stop: int


@dataclass(frozen=True)
class TargetList:
    """Group `g` holds targets `group_first[g]` up to `group_first[g + 1]`.

    `group_field` indexes `programs`; `group_survey` is 1 to 4, or 0 for a deep field. Deep
    attitudes turn with the Sun, so they come from `deep_quats`. The digests tell whether stored
    coverage refers to the same targets. A survey has `ring_groups` groups on latitude rings, and
    then the few that cover the polar caps. The northern and southern fields are the first of
    `deep_lists`, and each added field is another.
    """

    programs: tuple[Program, ...]
    all_sky_quats: Floats
    group_first: Ints
    group_field: Ints
    group_survey: Ints
    target_group: Ints
    ring_groups: int
    all_sky_digest: str
    deep_lists: tuple[DeepList, ...]

    @property
    def deep_digest(self) -> str:
        return self.deep_lists[0].digest

    @property
    def size(self) -> int:
        return len(self.target_group)

    @property
    def all_sky_size(self) -> int:
        return len(self.all_sky_quats)

    def survey_targets(self, survey: int) -> slice:
        size = self.all_sky_size // len(SURVEYS)
        return slice((survey - 1) * size, survey * size)


def surveys_of_year(year: int) -> tuple[int, int]:
    """The surveys at PA 0 and PA 180 in a survey year."""
    return (3, 4) if year % 2 else (1, 2)


def target_list(config: Config) -> TargetList:
    return _target_list(config.all_sky, config.deep, config.focal_plane)


def deep_quats(config: Config, sun: Floats) -> Floats:
    """Undithered attitudes (n, 4) of the deep targets, for the Sun along ecliptic `sun` (3,)."""
    deep, parts = config.deep, []
    if deep.targets:
        listed, turns_with_sun = _listed_deep_quats(deep)
        facing = quats_facing(axes_from_quats(listed)[..., Z], sun)
        parts.append(np.where(turns_with_sun[:, None], facing, listed))
    for tile in deep_tiles(deep).values():
        centre, offsets = _tile_shape(tile, config.focal_plane)
        parts.append(compose(quats_facing(centre, sun), offsets))
    return np.concatenate(parts)


def deep_tiles(deep: Deep) -> dict[int, Tile]:
    """Tiles by program. A user's list takes the place of the northern and southern ones."""
    return {
        index: program.tile
        for index, program in enumerate(program_table(deep))
        if program.tile and not (deep.targets and index <= DEEP_SOUTH)
    }


@lru_cache(maxsize=16)
def _tile_shape(tile: Tile, plane: FocalPlane) -> tuple[Floats, Floats]:
    """The direction (1, 3) of a tile's centre, and the turns (n, 4) from there to its pointings."""
    centre = axes_from_quats(quats_from_angles([tile.lon_deg], [tile.lat_deg], 0.0))[..., Z]
    rows_deg = _centred(tile.rows) * plane.channel_arcmin / 60
    return centre, _tile_offsets(_centred(tile.columns) * plane.field_spacing_deg, rows_deg)


def _tile_offsets(columns_deg: Floats, rows_deg: Floats) -> Floats:
    """Turns (columns × rows, 4) from the middle of a tile, along x and y."""
    # Rows turn about the tile's axis, so a side field runs down the same strip as the centre one.
    return compose(turn_about(X, -rows_deg), turn_about(Y, columns_deg)[:, None]).reshape(-1, 4)


def _centred(count: int) -> Floats:
    return np.arange(count, dtype=float) - (count - 1) / 2


def _ring_groups(layout: AllSky) -> tuple[Floats, Floats]:
    """Longitude and latitude of the centre of each group."""
    lons, lats = [], []
    for ring, lat_deg in enumerate(_centred(layout.rings) * 180 / layout.rings):
        widest = np.cos(np.radians(max(abs(lat_deg) - layout.ring_reach_deg, 0)))
        count = int(np.ceil(layout.groups_at_ecliptic * widest))
        lons.append((np.arange(count) + ring % 2 / 2) * 360 / count)
        lats.append(np.full(count, lat_deg))
    return np.concatenate(lons), np.concatenate(lats)


def _survey_quats(layout: AllSky, plane: FocalPlane, survey: int) -> Floats:
    lon_deg, lat_deg = _ring_groups(layout)
    shift_arcmin = layout.shift_arcmin if survey > 2 else 0.0
    steps_deg = (_centred(plane.channels) * plane.channel_arcmin + shift_arcmin) / 60
    pa_deg = 0.0 if survey % 2 else 180.0
    rings = quats_from_angles(lon_deg[:, None], lat_deg[:, None] + steps_deg, pa_deg)
    return np.concatenate([rings.reshape(-1, 4), _cap_quats(layout, plane, shift_arcmin)])


def _cap_quats(layout: AllSky, plane: FocalPlane, shift_arcmin: float) -> Floats:
    """Groups that run each side field across each pole, which no ring can do.

    They face longitudes from 0 to 180°, so none is due in December, when the southern pole is
    furthest from the orbit.
    """
    facing = np.linspace(0, np.pi, layout.cap_turns, endpoint=False)
    suns = np.stack([np.cos(facing), np.sin(facing), 0 * facing], axis=-1)
    poles = np.array([[0.0, 0.0, -1.0], [0.0, 0.0, 1.0]])
    tiles = quats_facing(np.repeat(poles, len(suns), axis=0), np.tile(suns, (2, 1)))
    rows_deg = (_centred(2 * plane.channels) * plane.channel_arcmin + shift_arcmin) / 60
    offsets = _tile_offsets(np.array([-1.0, 1.0]) * plane.field_spacing_deg, rows_deg)
    return compose(tiles[:, None], offsets).reshape(-1, 4)


@lru_cache(maxsize=4)
def _listed_deep_quats(deep: Deep) -> tuple[Floats, np.ndarray]:
    """A user's pointings, and which of them have no position angle."""
    lon_deg, lat_deg, pa_deg = np.array(
        [(target.lon_deg, target.lat_deg, target.pa_deg) for target in deep.targets], float
    ).T
    return quats_from_angles(lon_deg, lat_deg, np.nan_to_num(pa_deg)), np.isnan(pa_deg)


def _deep_groups(deep: Deep, plane: FocalPlane) -> list[tuple[int, int]]:
    """Program and size of each deep group."""
    tiles = deep_tiles(deep).items()
    columns = [(program, tile.rows) for program, tile in tiles for _ in range(tile.columns)]
    return (_listed_groups(deep, plane) if deep.targets else []) + columns


def _listed_groups(deep: Deep, plane: FocalPlane) -> list[tuple[int, int]]:
    """The groups of a user's list, which breaks wherever a step is not small."""
    quats, turns_with_sun = _listed_deep_quats(deep)
    boresights = axes_from_quats(quats)[..., Z]
    apart_deg = np.degrees(np.linalg.norm(np.diff(boresights, axis=0), axis=1))
    step_deg = np.where(turns_with_sun[1:], apart_deg, turn_deg(quats[:-1], quats[1:]))
    joined = (step_deg <= small_step_deg(plane)) & (turns_with_sun[1:] == turns_with_sun[:-1])
    groups: list[tuple[int, int]] = []
    for target, joins in zip(deep.targets, [False, *joined], strict=True):
        field = STANDARD_NAMES.index(target.field)
        if joins and groups[-1][0] == field and groups[-1][1] < MAX_GROUP_SIZE:
            groups[-1] = (field, groups[-1][1] + 1)
        else:
            groups.append((field, 1))
    return groups


def small_step_deg(plane: FocalPlane) -> float:
    """The largest turn that counts as a small step: one channel, and two pixels for dither."""
    return plane.channel_arcmin / 60 + 2 * plane.pixel_arcsec / 3600


def _digest(*values: object) -> str:
    return hashlib.sha256(np.array(values, float).tobytes()).hexdigest()[:16]


@lru_cache(maxsize=4)
def _target_list(layout: AllSky, deep: Deep, plane: FocalPlane) -> TargetList:
    quats = np.concatenate([_survey_quats(layout, plane, survey) for survey in SURVEYS])
    all_sky_groups = len(quats) // plane.channels
    deep_fields, deep_sizes = zip(*_deep_groups(deep, plane), strict=True)
    sizes = np.concatenate([np.full(all_sky_groups, plane.channels), deep_sizes])
    surveys = np.repeat(SURVEYS, all_sky_groups // len(SURVEYS))
    return TargetList(
        programs=program_table(deep),
        all_sky_quats=quats,
        group_first=np.concatenate([[0], np.cumsum(sizes)]),
        group_field=np.concatenate([np.full(all_sky_groups, ALL_SKY), deep_fields]),
        group_survey=np.concatenate([surveys, np.zeros(len(deep_sizes), int)]),
        target_group=np.repeat(np.arange(len(sizes)), sizes),
        ring_groups=len(_ring_groups(layout)[0]),
        all_sky_digest=_digest(
            layout.rings,
            layout.groups_at_ecliptic,
            layout.ring_reach_deg,
            layout.shift_arcmin,
            layout.cap_turns,
            plane.channels,
            plane.channel_arcmin,
        ),
        deep_lists=_deep_lists(deep, plane, len(quats)),
    )


def _deep_lists(deep: Deep, plane: FocalPlane, first: int) -> tuple[DeepList, ...]:
    steps = (plane.channels, plane.channel_arcmin)
    tiles = (deep.north_lon_deg, deep.north_lat_deg, deep.south_lon_deg, deep.south_lat_deg)
    listed = [
        value
        for one in deep.targets
        for value in (STANDARD_NAMES.index(one.field), one.lon_deg, one.lat_deg, one.pa_deg)
    ]
    digest = _digest(*(listed or (*tiles, deep.columns, deep.rows, *steps)))
    lists = [DeepList(digest, first, first + (len(deep.targets) or 2 * deep.columns * deep.rows))]
    for one in deep.fields or ():
        digest = f"{one.name}:{_digest(one.lon_deg, one.lat_deg, one.columns, one.rows, *steps)}"
        lists.append(DeepList(digest, lists[-1].stop, lists[-1].stop + one.columns * one.rows))
    return tuple(lists)
