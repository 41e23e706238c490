"""Which all-sky target an attitude is, or can stand in for."""

from functools import lru_cache
from itertools import product

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import X, Y, Z, axes_from_quats, boresights_of
from sps_common.model.config import Config
from sps_common.model.targets import NO_TARGET, TargetList, target_list

# A list may give the centre of band 2, 0.04° off, and the last ring is known to 0.01°.
SAME_TARGET_DEG = 0.08
_SAME_ROLL_DEG = 1.0
_REACH = np.radians(SAME_TARGET_DEG)
_CELLS = 2048  # along each axis of the cube round the sky, which has room to spare
_TIE = 1e-12
_NEAR_GROUPS = 4
_BATCH = 2048


def same_targets(config: Config, quats: Floats, likely: Ints) -> Ints:
    """The index of the all-sky target that each attitude is, or `NO_TARGET`.

    It may be of any survey. Where two have the same attitude, the `likely` survey wins.
    """
    targets = target_list(config)
    keys, order, boresights = _by_cell(targets)
    seen = boresights_of(quats)
    found, nearest = np.full(len(quats), NO_TARGET), np.full(len(quats), np.cos(_REACH))
    # A cell is twice the reach, so the corners of a cube round a point meet every cell in reach.
    for corner in product((-_REACH, _REACH), repeat=3):
        cells = _cells(seen + corner)
        place, stop = np.searchsorted(keys, cells), np.searchsorted(keys, cells, side="right")
        while (rows := np.flatnonzero(place < stop)).size:
            index = order[place[rows]]
            cosine = np.einsum("ij,ij->i", seen[rows], boresights[index])
            cosine += _TIE * (targets.survey_of(index) == likely[rows])
            alike = np.abs(np.einsum("ij,ij->i", quats[rows], targets.all_sky_quats[index]))
            better = (cosine > nearest[rows]) & (alike > np.cos(np.radians(_SAME_ROLL_DEG / 2)))
            found[rows[better]], nearest[rows[better]] = index[better], cosine[better]
            place += 1
    return found


@lru_cache(maxsize=2)
def _by_cell(targets: TargetList) -> tuple[Ints, Ints, Floats]:
    boresights = np.ascontiguousarray(boresights_of(targets.all_sky_quats))
    keys = _cells(boresights)
    order = np.argsort(keys, kind="stable")
    return keys[order], order, boresights


def _cells(vectors: Floats) -> Ints:
    steps = np.floor(vectors / (2 * _REACH)).astype(np.int64)
    return np.asarray(steps @ [_CELLS**2, _CELLS, 1])


def nearest_targets(config: Config, survey: int, quats: Floats) -> tuple[Ints, Floats]:
    """The index of the target of a survey that stands in for each attitude, and its offset in °.

    A target stands in if it is within half a channel along the spectral axis and half a field
    across it, so that at least half of each of its footprints was exposed.
    """
    targets, plane = target_list(config), config.focal_plane
    groups = np.flatnonzero(targets.group_survey == survey)
    first, last = targets.group_first[groups], targets.group_first[groups + 1] - 1
    found, offset_deg = np.full(len(quats), NO_TARGET), np.full(len(quats), np.nan)
    if not len(groups):
        return found, offset_deg
    axes = axes_from_quats(targets.all_sky_quats)
    members = np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None])
    centres, count = axes[(first + last + 1) // 2, :, Z], min(_NEAR_GROUPS, len(groups))
    reach = np.sin(np.radians([plane.field_width_deg / 2, plane.channel_arcmin / 120]))
    boresights = boresights_of(quats)
    for start in range(0, len(quats), _BATCH):
        batch = slice(start, start + _BATCH)
        seen = boresights[batch]
        near = members[np.argpartition(seen @ centres.T, -count)[:, -count:]].reshape(len(seen), -1)
        local = np.einsum("nkij,ni->nkj", axes[near], seen)
        fits = (np.abs(local[..., [X, Y]]) <= reach).all(axis=-1)
        cosine = np.where(fits, local[..., Z], -1)
        best = np.arange(len(seen)), cosine.argmax(axis=1)
        found[batch] = np.where(cosine[best] > 0, near[best], NO_TARGET)
        offset_deg[batch] = np.degrees(np.arccos(np.minimum(cosine[best], 1)))
    return found, offset_deg
