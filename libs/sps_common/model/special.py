"""Special observations: what is asked, where that puts the source, and how a request stands."""

import hashlib
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta, Struct

from sps_common.arrays import Floats, Ints
from sps_common.astro.timescale import format_time
from sps_common.model.config import Config, FocalPlane
from sps_common.model.focal_plane import BAND_COUNT, band_table, bow_deg
from sps_common.model.sources import Position, Track
from sps_common.model.versions import FLOWN

MAX_EXPOSURES, MAX_NAME, MAX_OPEN_REQUESTS = 1020, 80, 2000
_FIELD_ORDER = (1, 0, 2)  # the middle field first: it needs the least from the limits
_EDGE_DEG = 0.03  # kept from a detector's edge
_NO_BOW_DEG = 1.01  # the p at which a channel is not displaced
_DITHER_CHANNELS, _DITHERS = 0.07, 4


class Special(Struct, frozen=True, kw_only=True):
    """A special request, with its times settled. A fixed source has one position."""

    name: str
    start_s: float
    end_s: float
    positions: Annotated[tuple[Position, ...], Meta(min_length=1)]
    band: Annotated[int, Meta(ge=1, le=BAND_COUNT)] | None = None
    wavelength_um: Annotated[float, Meta(gt=0)] | None = None
    exposures: Annotated[int, Meta(ge=1, le=MAX_EXPOSURES)] | None = None
    priority: float = 1.0

    @property
    def id(self) -> str:
        """The same request always has the same id, so that giving it again repeats nothing."""
        return _id_of(self)


class OpenSpecial(Struct, frozen=True):
    """A request as a plan takes it up, with the slots that have no good exposure yet."""

    request: Special
    pending: tuple[int, ...]


class SpecialStatus(Struct, frozen=True, kw_only=True):
    """How a request stands once a plan is flown. `obs_ids` are its exposures in that plan.

    `cause` is given if it can no longer be finished: the name of a limit, or `panel`, `saa`,
    `contact`, `outage`, `other_requests`, `window`, `reach` or `expired`. `next_window_utc` is
    when it can next be observed, inside its own window or, with a `cause`, after that.
    """

    id: str
    name: str
    status: Literal["done", "partly_done", "waiting", "impossible"]
    done: int
    asked: int
    obs_ids: tuple[str, ...] = ()
    cause: str | None = None
    message: str = ""
    next_window_utc: tuple[str, str] | None = None


class SpecialCost(Struct, frozen=True, kw_only=True):
    """What a plan gives up for special observations, against the same plan without them.

    The losses are of good exposures, and for all-sky ones of targets that were pending.
    """

    exposures: int
    time_s: float
    all_sky_lost: int
    deep_lost: int


class Slots(NamedTuple):
    """The exposures of a request: each one's band, and the source's u and w in the LOS axes.

    Slots of one `run` follow each other by small steps along +y.
    """

    band: Ints
    u_deg: Floats
    w_deg: Floats
    run: Ints


def real_plane(config: Config) -> FocalPlane:
    """The config's detectors or, since version 1 has none, the flown ones."""
    return config.focal_plane if config.focal_plane.bands else FLOWN.focal_plane


@lru_cache(maxsize=2 * MAX_OPEN_REQUESTS)
def _id_of(request: Special) -> str:
    # Read back first, so that 235 and 235.0 give one id.
    stored = msgspec.json.decode(msgspec.json.encode(request), type=Special)
    return hashlib.sha256(msgspec.json.encode(stored)).hexdigest()[:12]


def special_fault(request: Special, plane: FocalPlane) -> str | None:
    """Why a request makes no sense on any orbit, if it does not."""
    name, positions = request.name, request.positions
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME):
        return f"the name must be 1 to {MAX_NAME} characters that can be printed"
    if request.end_s <= request.start_s:
        return "the window must end after it starts"
    if request.wavelength_um is not None and _band_and_offset(request, plane) is None:
        bands = [request.band - 1] if request.band else [0, BAND_COUNT - 1]
        *_, centre_um, slope = band_table(plane)[:, bands]
        reach = np.outer([1, -1], slope * (plane.field_width_deg / 2 - _EDGE_DEG))
        ends_um = centre_um * np.exp(reach)
        where = f"band {request.band} reaches" if request.band else "the bands reach"
        span = f"from {ends_um.min():.3f} to {ends_um.max():.3f} µm"
        return f"{request.wavelength_um:g} µm is out of range: {where} {span}"
    if len(positions) > 1:
        if fault := Track(positions).fault():
            return fault[1]
        first_s, last_s = positions[0].time_s, positions[-1].time_s
        if request.start_s < first_s - 1 or request.end_s > last_s + 1:
            span = f"{format_time(first_s)[:19]}Z to {format_time(last_s)[:19]}Z"
            return f"the ephemeris does not cover the window: it runs from {span}"
    return None


def first_overlap(requests: Sequence[Special]) -> tuple[int, int] | None:
    """Two different requests that ask for the same band of one name at the same time."""
    seen: dict[object, list[int]] = {}
    for index, one in enumerate(requests):
        alike = seen.setdefault((one.name.casefold(), one.band, one.wavelength_um), [])
        for earlier in alike:
            other = requests[earlier]
            if one.start_s < other.end_s and other.start_s < one.end_s and one != other:
                return earlier, index
        alike.append(index)
    return None


def slot_count(request: Special, plane: FocalPlane) -> int:
    """How many exposures a request asks for."""
    if request.exposures:
        return request.exposures
    if _band_and_offset(request, plane):
        return 1
    return plane.channels * (1 if request.band else len(_FIELD_ORDER))


def slots_of(request: Special, plane: FocalPlane) -> Slots:
    """Where each exposure puts the source.

    On a band, the exposures step through the channels round its middle, all 17 by default. A
    whole spectrum does so for each of the three fields, whose two bands see the source together.
    At a wavelength, they step by a few pixels.
    """
    at_wavelength, count = _band_and_offset(request, plane), slot_count(request, plane)
    return Slots._make(map(np.copy, _slots(request.band, at_wavelength, count, plane)))


@lru_cache(maxsize=64)
def _slots(
    band_asked: int | None, at_wavelength: tuple[int, float] | None, count: int, plane: FocalPlane
) -> Slots:
    channel_deg, channels = plane.channel_arcmin / 60, plane.channels
    length = _DITHERS if at_wavelength else channels
    run, place = np.divmod(np.arange(count), length)
    from_middle = place - (np.minimum(count - run * length, length) - 1) // 2
    if at_wavelength:
        band, offset_deg = np.full(count, at_wavelength[0]), at_wavelength[1]
        room_deg = plane.field_width_deg / 2 - _EDGE_DEG
        most_deg = room_deg - _DITHERS // 2 * _DITHER_CHANNELS * channel_deg
        dither_deg = from_middle * _DITHER_CHANNELS * channel_deg
        e_deg = np.clip(offset_deg, -most_deg, most_deg) - dither_deg
    else:
        band = np.take([band_asked - 1] if band_asked else _FIELD_ORDER, run, mode="wrap")
        e_deg = (0.5 * (1 - channels % 2) - from_middle) * channel_deg
    u_deg, w_deg = _place(band, e_deg, _NO_BOW_DEG if at_wavelength else 0.0, plane)
    if not (at_wavelength or band_asked):
        other_u_deg, other_w_deg = _place(band + len(_FIELD_ORDER), e_deg, 0.0, plane)
        u_deg, w_deg = (u_deg + other_u_deg) / 2, (w_deg + other_w_deg) / 2
    return Slots(band + 1, u_deg, w_deg, run)


def _place(band: Ints, e_deg: Floats, p_deg: float, plane: FocalPlane) -> tuple[Floats, Floats]:
    u_deg, w_deg, turn_deg, *_ = band_table(plane)[:, band]
    q_deg = e_deg + bow_deg(np.array(p_deg), plane)
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    return u_deg + p_deg * cos - q_deg * sin, w_deg + p_deg * sin + q_deg * cos


def _band_and_offset(request: Special, plane: FocalPlane) -> tuple[int, float] | None:
    """The band, from 0, that has the wavelength nearest its middle, and the e of it there."""
    if request.wavelength_um is None:
        return None
    *_, centre_um, slope = band_table(plane)
    offsets_deg = (math.log(request.wavelength_um) - np.log(centre_um)) / slope
    band = request.band - 1 if request.band else int(np.abs(offsets_deg).argmin())
    fits = abs(offsets_deg[band]) <= plane.field_width_deg / 2 - _EDGE_DEG
    return (band, float(offsets_deg[band])) if fits else None
