"""Exposures flown under someone else's plans, matched to our targets."""

import numpy as np
from msgspec import Struct

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import X, Y, Z, axes_from_quats
from sps_common.files.plan_file import NO_TARGET
from sps_common.model.config import Config
from sps_common.model.targets import target_list

_NEAR_GROUPS = 4
_BATCH = 2048


class Flown(Struct, frozen=True):
    """Columns of equal length. An id may be empty, and a target `NO_TARGET`."""

    config: Config
    obs_ids: list[str]
    start_s: Floats
    target: Ints
    saa: Bools
    glitch: Bools


def nearest_targets(config: Config, survey: int, quats: Floats) -> tuple[Ints, Floats]:
    """The target of a survey that stands in for each attitude, and its offset in degrees.

    A target stands in if it is within half a channel along the spectral axis and half a field
    across it, so that at least half of each of its footprints was exposed.
    """
    targets, plane = target_list(config), config.focal_plane
    span = targets.survey_targets(survey)
    axes = axes_from_quats(targets.all_sky_quats[span])
    centres = axes[plane.channels // 2 :: plane.channels, :, Z]
    reach = np.sin(np.radians([plane.field_width_deg / 2, plane.channel_arcmin / 120]))
    boresights, in_group = axes_from_quats(quats)[..., Z], np.arange(plane.channels)
    found, offset_deg = np.full(len(quats), NO_TARGET), np.full(len(quats), np.nan)
    for first in range(0, len(quats), _BATCH):
        batch = slice(first, first + _BATCH)
        seen = boresights[batch]
        groups = np.argpartition(seen @ centres.T, -_NEAR_GROUPS)[:, -_NEAR_GROUPS:]
        near = (groups[..., None] * plane.channels + in_group).reshape(len(seen), -1)
        local = np.einsum("nkij,ni->nkj", axes[near], seen)
        fits = (np.abs(local[..., [X, Y]]) <= reach).all(axis=-1)
        cosine = np.where(fits, local[..., Z], -1)
        best = np.arange(len(seen)), cosine.argmax(axis=1)
        found[batch] = np.where(cosine[best] > 0, span.start + near[best], NO_TARGET)
        offset_deg[batch] = np.degrees(np.arccos(np.minimum(cosine[best], 1)))
    return found, offset_deg
