"""The target list: four all-sky surveys, then the deep fields.

The planner and the ledger know a target by its index in the list. Events and files give its
number, which in version 2 is the mission's and needs the survey to tell the two lists apart.
Surveys 5 and 6 have the targets of 1 and 2, so only an exposure's time or flag tells them apart.
A group is a run of targets one small step apart.
"""

import hashlib
import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple
from numpy.typing import ArrayLike

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import (
    axes_from_quats,
    boresights_of,
    compose,
    quats_facing,
    quats_from_angles,
    turn_deg,
)
from sps_common.model import north_tiles
from sps_common.model.all_sky import centred, survey_lists, tile_offsets
from sps_common.model.config import FIRST_DEEP_NUMBER, AllSky, Config, Deep, FocalPlane
from sps_common.model.programs import (
    ALL_SKY,
    DEEP_NORTH,
    DEEP_SOUTH,
    STANDARD_NAMES,
    Program,
    Tile,
    program_table,
)
from sps_common.model.surveys import SURVEYS, Survey
from sps_common.model.versions import is_mission_north

NO_TARGET = -1
MAX_GROUP_SIZE = 61
_MAKING = threading.RLock()  # or threads that need the list together would each make it


class DeepList(Struct, frozen=True):
    """The deep targets `first` up to `stop`. Lists with the same `digest` share their coverage."""

    digest: str
    first: int
    stop: int


@dataclass(frozen=True, eq=False)
class TargetList:
    """Every target of a config, in groups.

    Group `g` holds targets `group_first[g]` up to `group_first[g + 1]`. `group_field` indexes
    `programs`; `group_survey` is 1 to 4, or 0 for a deep field. Deep attitudes turn with the Sun,
    so they come from `deep_quats`. The digests tell whether stored coverage refers to the same
    targets. Survey `n` ends before target `survey_first[n]`. The northern and southern fields are
    the first of `deep_lists`, and each added field is another. The targets `flown_north`, if any,
    are the mission's northern tiles, whose attitudes are fixed.
    """

    programs: tuple[Program, ...]
    all_sky_quats: Floats
    numbers: Ints
    survey_first: tuple[int, ...]
    group_first: Ints
    group_field: Ints
    group_survey: Ints
    group_is_extra: Bools
    target_group: Ints
    all_sky_digest: str
    deep_lists: tuple[DeepList, ...]
    flown_north: range = range(0)

    @property
    def ring_groups(self) -> int:
        """The groups of Survey 1, less the extra ones."""
        return int(((self.group_survey == 1) & ~self.group_is_extra).sum())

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
        listed = Survey(survey).listed
        return slice(self.survey_first[listed - 1], self.survey_first[listed])

    def deep_in_use(self, sun: Floats) -> Ints:
        """The deep targets that a day's plan may take, with the Sun along ecliptic `sun` (3,).

        Of the mission's northern tiles, that is only the one that faces the Sun.
        """
        north, size = self.flown_north, north_tiles.TILE_SIZE
        tile = north[north_tiles.facing_tile(sun) * size :][:size]
        others = np.arange(self.all_sky_size + len(north), self.size)
        return np.append(np.arange(tile.start, tile.stop), others)

    def index_of(self, numbers: ArrayLike, surveys: ArrayLike) -> Ints:
        """The index of each numbered target, or `NO_TARGET`.

        Where both lists have the number, it is of the second for Surveys 3 and 4.
        """
        keys, indices = self._by_number
        lists = Survey(np.asarray(surveys, np.int64)).list_index
        wanted = 2 * np.asarray(numbers, np.int64) + lists
        found, first = np.full(wanted.shape, NO_TARGET), np.searchsorted(keys, wanted & ~1)
        for key in (wanted ^ 1, wanted):
            for place in np.minimum([first, first + 1], len(keys) - 1):  # a number's two keys
                found = np.where(keys[place] == key, indices[place], found)
        return found

    def survey_of(self, indices: Ints) -> Ints:
        """The first survey to have each target, or 0 for a deep one. See `survey_at`."""
        return np.asarray(self.group_survey[self.target_group[indices]])

    @cached_property
    def _by_number(self) -> tuple[Ints, Ints]:
        keys = 2 * self.numbers + Survey(self.group_survey).list_index[self.target_group]
        order = np.argsort(keys, kind="stable")
        return keys[order], order


def target_list(config: Config) -> TargetList:
    with _MAKING:
        return _target_list(config.all_sky, config.deep, config.focal_plane)


def deep_quats(config: Config, sun: Floats) -> Floats:
    """Undithered attitudes (n, 4) of the deep targets, for the Sun along ecliptic `sun` (3,)."""
    deep, parts = config.deep, []
    if deep.targets:
        listed, turns_with_sun = _listed_deep_quats(deep)
        facing = quats_facing(boresights_of(listed), sun)
        parts.append(np.where(turns_with_sun[:, None], facing, listed))
    for program, tile in deep_tiles(deep).items():
        if program == DEEP_NORTH and target_list(config).flown_north:
            parts.append(north_tiles.north_quats())
            continue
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
    centre = boresights_of(quats_from_angles([tile.lon_deg], [tile.lat_deg], 0.0))
    rows_deg = centred(tile.rows) * plane.channel_arcmin / 60
    return centre, tile_offsets(centred(tile.columns) * plane.field_spacing_deg, rows_deg)


@lru_cache(maxsize=4)
def _listed_deep_quats(deep: Deep) -> tuple[Floats, np.ndarray]:
    """A user's pointings, and which of them have no position angle."""
    lon_deg, lat_deg, pa_deg = np.array(
        [(target.lon_deg, target.lat_deg, target.pa_deg) for target in deep.targets], float
    ).T
    return quats_from_angles(lon_deg, lat_deg, np.nan_to_num(pa_deg)), np.isnan(pa_deg)


def _deep_groups(deep: Deep, plane: FocalPlane, northern_tiles: int) -> list[tuple[int, int]]:
    """Program and size of each deep group."""
    columns = [
        (program, tile.rows)
        for program, tile in deep_tiles(deep).items()
        for _ in range(tile.columns * (northern_tiles if program == DEEP_NORTH else 1))
    ]
    return (_listed_groups(deep, plane) if deep.targets else []) + columns


def _listed_groups(deep: Deep, plane: FocalPlane) -> list[tuple[int, int]]:
    """The groups of a user's list, which breaks wherever a step is not small."""
    quats, turns_with_sun = _listed_deep_quats(deep)
    boresights = boresights_of(quats)
    apart_deg = np.degrees(np.linalg.norm(np.diff(boresights, axis=0), axis=1))
    step_deg = np.where(turns_with_sun[1:], apart_deg, turn_deg(quats[:-1], quats[1:]))
    joined = (step_deg <= small_step_deg(plane)) & (turns_with_sun[1:] == turns_with_sun[:-1])
    if plane.bands:  # only +y is flown, and it turns with the Sun
        joined &= ~turns_with_sun[1:] & is_along_y(quats[:-1], quats[1:])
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


def is_along_y(before: Floats, after: Floats) -> Bools:
    """Whether the boresight moves towards +y of the attitudes `before`, to within 6°."""
    x, y, _ = np.einsum("nij,ni->jn", axes_from_quats(before), boresights_of(after))
    return np.asarray(np.abs(x) < 0.1 * y)


def _digest(*values: object) -> str:
    return hashlib.sha256(np.array(values, float).tobytes()).hexdigest()[:16]


@lru_cache(maxsize=4)
def _target_list(layout: AllSky, deep: Deep, plane: FocalPlane) -> TargetList:
    lists = survey_lists(layout, plane)
    quats, numbers, sizes, is_extra = (np.concatenate(one) for one in zip(*lists, strict=True))
    tiles = north_tiles.TILES if is_mission_north(layout, deep, plane) else 0
    flown = tiles * north_tiles.TILE_SIZE
    deep_fields, deep_sizes = zip(*_deep_groups(deep, plane, tiles or 1), strict=True)
    all_sizes, none = np.append(sizes, deep_sizes), np.zeros(len(deep_sizes), int)
    first_deep = FIRST_DEEP_NUMBER if layout.ring_groups else len(quats)
    # The other fields have the same numbers beside either northern list.
    first_deep += north_tiles.TILE_SIZE * bool(flown)
    own_numbers = first_deep + np.arange(sum(deep_sizes) - flown)
    return TargetList(
        programs=program_table(deep),
        all_sky_quats=quats,
        numbers=np.concatenate([numbers, north_tiles.FIRST_NUMBER + np.arange(flown), own_numbers]),
        survey_first=(0, *accumulate(len(one.quats) for one in lists)),
        group_first=np.concatenate([[0], np.cumsum(all_sizes)]),
        group_field=np.concatenate([np.full(len(sizes), ALL_SKY), deep_fields]),
        group_survey=np.append(np.repeat(SURVEYS, [len(one.sizes) for one in lists]), none),
        group_is_extra=np.append(is_extra, none > 0),
        target_group=np.repeat(np.arange(len(all_sizes)), all_sizes),
        all_sky_digest=_all_sky_digest(layout, plane),
        deep_lists=_deep_lists(deep, plane, len(quats), flown),
        flown_north=range(len(quats), len(quats) + flown),
    )


def _all_sky_digest(layout: AllSky, plane: FocalPlane) -> str:
    if layout.groups:
        listed = (value for one in layout.groups for value in astuple(one))
        return _digest(*listed, plane.channel_arcmin)
    rings: tuple[object, ...] = layout.rings, layout.groups_at_ecliptic, layout.ring_reach_deg
    if layout.ring_groups:
        rings = *layout.ring_groups, layout.ring_pitch_deg, layout.last_ring_deg
    steps = plane.channels, plane.channel_arcmin
    return _digest(*rings, layout.shift_arcmin, layout.cap_turns, *steps)


def _deep_lists(deep: Deep, plane: FocalPlane, first: int, flown: int) -> tuple[DeepList, ...]:
    steps = (plane.channels, plane.channel_arcmin)
    tiles = (deep.north_lon_deg, deep.north_lat_deg, deep.south_lon_deg, deep.south_lat_deg)
    listed = [
        value
        for one in deep.targets
        for value in (STANDARD_NAMES.index(one.field), one.lon_deg, one.lat_deg, one.pa_deg)
    ]
    digest = _digest(*(listed or (*tiles, deep.columns, deep.rows, *steps)))
    size = deep.columns * deep.rows
    stop = first + (len(deep.targets) or (flown or size) + size)
    lists = [DeepList(f"flown-{digest}" if flown else digest, first, stop)]
    for one in deep.fields or ():
        digest = f"{one.name}:{_digest(one.lon_deg, one.lat_deg, one.columns, one.rows, *steps)}"
        lists.append(DeepList(digest, lists[-1].stop, lists[-1].stop + one.columns * one.rows))
    return tuple(lists)
