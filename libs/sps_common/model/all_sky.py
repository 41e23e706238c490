"""The all-sky target lists: the mission's, a user's, and the idealised one of version 1."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import X, Y, compose, quats_facing, quats_from_angles, turn_about
from sps_common.model.config import FIRST_EXTRA_NUMBER, AllSky, FocalPlane, ListedGroup
from sps_common.model.surveys import SURVEYS, Survey


class SurveyList(NamedTuple):
    """One survey's attitudes (n, 4) and numbers (n,), and the size of each group in turn.

    An extra group is one that SPS adds for what the others miss.
    """

    quats: Floats
    numbers: Ints
    sizes: Ints
    is_extra: Bools


def survey_lists(layout: AllSky, plane: FocalPlane) -> list[SurveyList]:
    """The four surveys. In version 2, the targets of a group follow each other along +y."""
    if layout.groups:
        return [_listed(layout.groups, plane, survey) for survey in SURVEYS]
    build = _flown if layout.ring_groups else _idealised
    return [build(layout, plane, survey) for survey in SURVEYS]


def centred(count: int) -> Floats:
    return np.arange(count, dtype=float) - (count - 1) / 2


def tile_offsets(columns_deg: Floats, rows_deg: Floats) -> Floats:
    """Turns (columns × rows, 4) from the middle of a tile, along x and y."""
    # Rows turn about the tile's axis, so a side field runs down the same strip as the centre one.
    return compose(turn_about(X, -rows_deg), turn_about(Y, columns_deg)[:, None]).reshape(-1, 4)


def along_y(quats: Floats, steps: Ints | Floats, plane: FocalPlane) -> Floats:
    """Attitudes after some small steps along their own +y."""
    return compose(quats, turn_about(X, -steps * plane.channel_arcmin / 60))


def _listed(groups: tuple[ListedGroup, ...], plane: FocalPlane, survey: int) -> SurveyList:
    rows = np.array([astuple(one) for one in groups if one.survey == survey], float).reshape(-1, 6)
    number, count = rows[:, 1:3].astype(np.int64).T
    sizes = np.abs(count)
    group = np.repeat(np.arange(len(rows)), sizes)
    steps = np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group]
    quats = along_y(quats_from_angles(*rows[:, 3:].T)[group], steps, plane)
    numbers = number[group] + np.sign(count)[group] * steps
    return SurveyList(quats, numbers, sizes, np.zeros(len(rows), bool))


def _flown(layout: AllSky, plane: FocalPlane, survey: int) -> SurveyList:
    """The mission numbers its rings from 1 north, then from −1 south, and ring 0 last."""
    counts, pitch_deg = np.array(layout.ring_groups), np.array(layout.ring_pitch_deg)
    step_deg, last = plane.channel_arcmin / 60, len(counts) - 1
    rings = np.r_[1 : last + 1, -1 : -last - 1 : -1, 0]
    sizes = counts[np.abs(rings)]
    ring = np.repeat(rings, sizes)
    lon_deg = np.concatenate([np.arange(size) * 360 / size for size in sizes])
    first_deg = np.where(
        abs(ring) == last, np.array(layout.last_ring_deg), (abs(ring) - 0.5) * pitch_deg
    )
    first_deg = np.where(ring < 0, -first_deg - step_deg, first_deg)
    rises = np.where(ring < 0, -1, 1)[:, None]
    shift_deg = layout.shift_arcmin / 60 * Survey(survey).list_index
    lon_deg += 2 * shift_deg / np.cos(np.radians(first_deg))

    # +y is north at PA 0° and south at PA 180°, so half the groups run against their numbers.
    second, steps = int(Survey(survey).is_reversed), np.arange(plane.channels)
    steps = np.where((rises > 0) != second, steps, steps[::-1])
    lat_deg = first_deg[:, None] + shift_deg + rises * steps * step_deg
    quats = quats_from_angles(lon_deg[:, None], lat_deg, 180.0 * second).reshape(-1, 4)
    numbers = (np.arange(len(ring))[:, None] * plane.channels + steps).ravel() + second * len(quats)
    extra = _cap_quats(layout, plane, 60 * shift_deg, second / 2)
    extra_numbers = FIRST_EXTRA_NUMBER + second * len(extra) + np.arange(len(extra))
    return _joined(quats, extra, np.append(numbers, extra_numbers), plane)


def _idealised(layout: AllSky, plane: FocalPlane, survey: int) -> SurveyList:
    lons, lats = [], []
    for ring, ring_deg in enumerate(centred(layout.rings) * 180 / layout.rings):
        widest = np.cos(np.radians(max(abs(ring_deg) - layout.ring_reach_deg, 0)))
        count = int(np.ceil(layout.groups_at_ecliptic * widest))
        lons.append((np.arange(count) + ring % 2 / 2) * 360 / count)
        lats.append(np.full(count, ring_deg))
    lon_deg, lat_deg = np.concatenate(lons), np.concatenate(lats)
    shift_arcmin = layout.shift_arcmin * Survey(survey).list_index
    steps_deg = (centred(plane.channels) * plane.channel_arcmin + shift_arcmin) / 60
    pa_deg = Survey(survey).pa_deg
    quats = quats_from_angles(lon_deg[:, None], lat_deg[:, None] + steps_deg, pa_deg).reshape(-1, 4)
    extra = _cap_quats(layout, plane, shift_arcmin)
    size = len(quats) + len(extra)
    return _joined(quats, extra, (survey - 1) * size + np.arange(size), plane)


def _joined(quats: Floats, extra: Floats, numbers: Ints, plane: FocalPlane) -> SurveyList:
    is_extra = np.arange(0, len(numbers), plane.channels) >= len(quats)
    sizes = np.full(len(is_extra), plane.channels)
    return SurveyList(np.concatenate([quats, extra]), numbers, sizes, is_extra)


def _cap_quats(
    layout: AllSky, plane: FocalPlane, shift_arcmin: float, stagger: float = 0
) -> Floats:
    """Groups that run each side field across each pole, which no ring can do.

    They face longitudes from 0 to 180°, so none is due in December, when the southern pole is
    furthest from the orbit. A `stagger`, as a share of their spacing, tells two surveys' apart.
    """
    facing = np.linspace(0, np.pi, layout.cap_turns, endpoint=False)
    facing += stagger * np.pi / max(layout.cap_turns, 1)
    suns = np.stack([np.cos(facing), np.sin(facing), 0 * facing], axis=-1)
    poles = np.array([[0.0, 0.0, -1.0], [0.0, 0.0, 1.0]])
    tiles = quats_facing(np.repeat(poles, len(suns), axis=0), np.tile(suns, (2, 1)))
    rows_deg = (centred(2 * plane.channels) * plane.channel_arcmin + shift_arcmin) / 60
    columns_deg = np.array([-1.0, 1.0]) * plane.field_spacing_deg
    if not layout.ring_groups:
        return compose(tiles[:, None], tile_offsets(columns_deg, rows_deg)).reshape(-1, 4)
    # Steps of the boresight itself, as in a ring, so that an exported list reads back as groups.
    offsets = tile_offsets(columns_deg, rows_deg[plane.channels // 2 :: plane.channels])
    middles = compose(tiles[:, None], offsets).reshape(-1, 1, 4)
    return along_y(middles, np.arange(plane.channels) - plane.channels // 2, plane).reshape(-1, 4)
