"""Which planned exposures see a sky position, and in which channels."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from msgspec import UNSET, Struct, UnsetType

from sps_analysis.assess.fields import FIELD_COUNT, shape_of
from sps_analysis.assess.footprints import hit_counts
from sps_common.arrays import Floats, Ints
from sps_common.astro import attitude
from sps_common.astro.timescale import format_time
from sps_common.files.angles import read_angle, read_equatorial
from sps_common.files.observations import STATUSES, Observations
from sps_common.model.config import Config, FocalPlane
from sps_common.model.focal_plane import on_detectors
from sps_common.model.surveys import SURVEYS
from sps_common.model.targets import target_list

DETECTORS_PER_FIELD = 2

_Views = Iterator[tuple[int, dict[str, Any]]]  # an exposure's row, and those fields of a `Sighting`


class Sighting(Struct, frozen=True, kw_only=True):
    """One exposure's view of the position. It is for one band or, in version 1, for two.

    `strip` counts a field's channels from 1 along +y, and is 0 in a detector's margin. `channels`
    number them band by band: by rising wavelength or, in version 1, as the strips.
    """

    obs_id: str
    start_utc: str
    kind: str
    survey: int | None
    target: int
    status: str
    bands: tuple[int, ...]
    strip: int
    channels: tuple[int, ...]
    wavelength_um: float | UnsetType = UNSET


class Nearest(Struct, frozen=True):
    """The target of a survey whose boresight is nearest to the position."""

    survey: int
    target: int
    away_deg: float


class PositionAnswer(Struct, frozen=True, kw_only=True):
    """The exposures that see a position. `channels` have a good one, out of `channel_count`."""

    version: Literal[1] = 1
    ok: bool = True
    question: Literal["position"] = "position"
    ra_deg: float
    dec_deg: float
    lon_deg: float
    lat_deg: float
    exposures: tuple[Sighting, ...]
    channels: tuple[int, ...]
    channel_count: int
    nearest_targets: tuple[Nearest, ...]


def direction_of(along: str, across: str, equatorial: bool) -> Floats:
    """The ecliptic unit vector for RA and Dec (ICRS), or for ecliptic longitude and latitude."""
    if equatorial:
        angles_deg = read_equatorial("ra", along, "--ra"), read_equatorial("dec", across, "--dec")
    else:
        angles_deg = read_angle(along, "--lon", 360), read_angle(across, "--lat", 90)
    vector = attitude.axes_from_quats(attitude.quats_from_angles(*angles_deg, 0))[:, attitude.Z]
    return attitude.icrf_to_ecliptic(vector) if equatorial else vector


def explain_position(direction: Floats, listed: Observations, config: Config) -> PositionAnswer:
    plane, shape = config.focal_plane, shape_of(config.focal_plane)
    axes = attitude.axes_from_quats(listed.quats)
    near = np.flatnonzero(axes[..., attitude.Z] @ direction > np.cos(shape.spacing + shape.radius))
    views = _flown_views if plane.bands else _idealised_views
    sightings = [
        Sighting(
            obs_id=str(listed.obs_id[row]),
            start_utc=format_time(listed.start_s[row]),
            kind=listed.programs[listed.kind[row]],
            survey=int(listed.survey[row]) or None,
            target=int(listed.target[row]),
            status=STATUSES[int(listed.status[row])],
            **view,
        )
        for row, view in views(direction, axes, near, plane)
    ]
    good = {channel for one in sightings if one.status == "good" for channel in one.channels}
    ra_deg, dec_deg = _angles_deg(attitude.ecliptic_to_icrf(direction))
    lon_deg, lat_deg = _angles_deg(direction)
    surveys = [survey for survey in SURVEYS if survey in target_list(config).group_survey]
    return PositionAnswer(
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        lon_deg=lon_deg,
        lat_deg=lat_deg,
        exposures=tuple(sightings),
        channels=tuple(sorted(good)),
        channel_count=DETECTORS_PER_FIELD * FIELD_COUNT * plane.channels,
        nearest_targets=tuple(_nearest(direction, survey, config) for survey in surveys),
    )


def _flown_views(direction: Floats, axes: Floats, rows: Ints, plane: FocalPlane) -> _Views:
    seen = on_detectors(direction @ axes[rows], plane)
    for at, band in np.argwhere(seen.is_seen).tolist():
        channel = int(seen.channel[at, band])
        view = {
            "bands": (band + 1,),
            "strip": channel and plane.channels + 1 - channel,
            "channels": (band * plane.channels + channel,) if channel else (),
            "wavelength_um": round(float(seen.wavelength_um[at, band]), 4),
        }
        yield rows[at], view


def _idealised_views(direction: Floats, axes: Floats, rows: Ints, plane: FocalPlane) -> _Views:
    before = np.zeros((FIELD_COUNT, plane.channels), int)
    hits_so_far = hit_counts(direction[None], axes[rows, None], plane)
    for row, (hits,) in zip(rows, hits_so_far, strict=True):
        for field, strip in np.argwhere(hits > before).tolist():
            bands = tuple(field + 1 + FIELD_COUNT * arm for arm in range(DETECTORS_PER_FIELD))
            channels = tuple((band - 1) * plane.channels + strip + 1 for band in bands)
            yield row, {"bands": bands, "strip": strip + 1, "channels": channels}
        before = hits


def _angles_deg(vector: Floats) -> tuple[float, float]:
    x, y, z = vector
    along, across = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(7).tolist()
    return round(along % 360, 7), across + 0.0


def _nearest(direction: Floats, survey: int, config: Config) -> Nearest:
    targets = target_list(config)
    part = targets.survey_targets(survey)
    cosines = attitude.boresights_of(targets.all_sky_quats[part]) @ direction
    away_deg = float(np.degrees(np.arccos(min(cosines.max(), 1.0))))
    return Nearest(survey, int(targets.numbers[part][cosines.argmax()]), away_deg)
