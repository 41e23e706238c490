"""The focal plane's three fields and their footprints, in the form that the kernels take.

The flown focal plane has a footprint for each band, as `model.focal_plane` defines them. The
idealised one has three, each for two bands. There a direction (x, y, z) in the LOS axes lies
asin(x) along the wide axis and atan(y/z) along the spectral one, so that a small step about x_los
moves every field by exactly one channel.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.model.all_sky import centred
from sps_common.model.config import FocalPlane
from sps_common.model.focal_plane import BOW_REACH_DEG, band_table

FIELD_COUNT = 3


class Shape(NamedTuple):
    """The focal plane in radians. `places` has u, w, and the cosine and sine of the turn (n, 4).

    A footprint ends at `edge` across its channels and at `end` along them, and the bow is given
    at `bow_at`. Footprints `f` and `f + 3` see one field. About the point at the first one's u,
    both fit in the box of the half sides and in `radius`.
    """

    places: Floats
    is_flown: bool
    spacing: float
    edge: float
    end: float
    half_width: float
    half_height: float
    channel: float
    bow: float
    bow_at: float
    radius: float
    channels: int


class Detector(NamedTuple):
    """A footprint's p and q, as sums of a direction's two angles and a constant."""

    p_by_asin: float
    p_by_atan: float
    p_at_0: float
    q_by_asin: float
    q_by_atan: float
    q_at_0: float


class Field(NamedTuple):
    """A field's box and its footprints. An idealised field's one footprint stands twice.

    The box's centre is turned by an angle from the boresight, and then `lifted` along y_los.
    """

    sine: float
    cosine: float
    lifted: float
    half_width: float
    half_height: float
    first_arm: Detector
    second_arm: Detector


def shape_of(plane: FocalPlane) -> Shape:
    edge = math.radians(plane.field_width_deg / 2)
    channel = math.radians(plane.channel_arcmin / 60)
    bow = math.radians(plane.curvature_arcmin / 60)
    if plane.bands:
        u, w, turn = np.radians(band_table(plane)[:3])
        half_width = edge * float((np.cos(turn) + np.abs(np.sin(turn))).max())
        end, bow_at, half_height = edge, math.radians(BOW_REACH_DEG), half_width + np.abs(w).max()
        half_width += float(np.abs(u[:FIELD_COUNT] - u[FIELD_COUNT:]).max())
    else:
        u = math.radians(plane.field_spacing_deg) * centred(FIELD_COUNT)
        w, turn = np.zeros((2, 3))
        half_width, half_height = edge, plane.channels * channel / 2 + bow * 2 / 3
        end, bow_at = math.inf, edge
    return Shape(
        np.stack([u, w, np.cos(turn), np.sin(turn)], axis=1), bool(plane.bands),
        float(np.abs(u).max()), edge, end, half_width, float(half_height), channel, bow, bow_at,
        math.hypot(half_width, half_height), plane.channels,
    )  # fmt: skip


def footprint_count(plane: FocalPlane) -> int:
    return len(plane.bands) if plane.bands else FIELD_COUNT


@lru_cache(maxsize=4)
def fields_of(plane: FocalPlane) -> tuple[Field, ...]:
    shape, fields = shape_of(plane), []
    for number in range(FIELD_COUNT):
        u, w, cosine, sine = shape.places[number::FIELD_COUNT][[0, -1]].T
        p_at_0, q_at_0 = -u * cosine - w * sine, u * sine - w * cosine
        if shape.is_flown:
            terms = sine, cosine, p_at_0, cosine, -sine, q_at_0
            reach = shape.edge * (np.abs(cosine) + np.abs(sine)).max()
            wide, tall = reach + np.ptp(u) / 2, reach + np.ptp(w) / 2
        else:
            terms = cosine, sine, p_at_0, -sine, cosine, q_at_0
            wide, tall = shape.half_width, shape.half_height
        # Lines of equal angle curve away from the box's sides.
        curve = np.abs(w.mean()) * wide**2 / 2, np.abs(np.sin(u.mean())) * tall**2 / 2
        wide, tall = wide + curve[1] * (not shape.is_flown), tall + curve[0]
        box = np.sin(u.mean()), np.cos(u.mean()), np.sin(w.mean()), wide, tall
        first_arm, second_arm = map(Detector._make, np.transpose(terms).tolist())
        fields.append(Field._make([*map(float, box), first_arm, second_arm]))
    return tuple(fields)
