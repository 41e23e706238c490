"""When each target group is in the allowable zone.

A window is drawn for the middle of a group with the limits eased by the group's radius, so it
holds every legal exposure of every member. Selection then checks the members it picks exactly,
along with the power limit, which depends on what was chosen before.
"""

import math
from functools import lru_cache

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import turn_deg
from sps_common.astro.timescale import DAY_S
from sps_common.jit import Records, kernel, records
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.jobs import EphemerisChunk, PlanJob, ZoneChunk
from sps_common.model.sample_job import sample_job
from sps_common.model.surveys import Survey, surveys_of_year
from sps_common.model.targets import deep_quats, target_list
from sps_common.pointing.bounds import Bounds, bounds_of, clear_of_moon, clear_of_sun, zenith_pass
from sps_common.pointing.geometry import (
    MOON,
    SUN,
    ZENITH,
    SkyTable,
    Tilt,
    body_of,
    direction,
    dot,
    middle_sun,
    quat_at,
    sky_table,
    tilt_of,
)
from sps_common.pointing.limits import cones_of

_SUN_DEG_PER_S = 1.02 / DAY_S
_MOON_DRIFT_DEG = 1.3  # motion and parallax between the middle of a pass and its ends
_PASSES_ALIKE = 5
_CIRCLE_ERROR_DEG = 0.5  # from taking the orbit as one fixed circle for that many passes
_REACH_S = 4200.0  # policies look this far past the end of a chunk, at most


class _Window:
    middle: int
    open_s: float
    close_s: float


def zone_chunk(job: PlanJob, ephemeris: EphemerisChunk) -> ZoneChunk:
    """Windows for the surveys under way, the go-backs and the deep fields."""
    config, sky = job.config, sky_table(ephemeris.sky)
    targets = target_list(config)
    (start_s, end_s), period_s = _span_s(job, ephemeris.index), _period_s(sky)

    in_use = targets.deep_in_use(sun := middle_sun(sky))
    deep_groups, first = np.unique(targets.target_group[in_use], return_index=True)
    quats = deep_quats(config, sun)[in_use - targets.all_sky_size]
    deep = _middles(quats, np.append(first, len(quats)))
    parts = [_windows(config, sky, deep_groups, *deep, (start_s, end_s, period_s))]

    first_year, last_year = survey_year(config.mission, [start_s, end_s]).tolist()
    for year in range(first_year, last_year + 1):
        until_s = min(end_s, survey_year_end_s(config.mission, year))
        listed = _all_sky_middles(config, Survey.of(year).list_index)
        parts.append(_windows(config, sky, *listed, (start_s, until_s, period_s)))
        start_s = until_s

    group, open_s, close_s = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    order = _in_order(open_s, sky)
    zone = ZoneChunk(ephemeris.index, group[order], open_s[order], close_s[order], ephemeris.order)
    return with_go_backs(job, ephemeris, zone)


def with_go_backs(job: PlanJob, ephemeris: EphemerisChunk, zone: ZoneChunk) -> ZoneChunk:
    """The zone of a job, from that of the same job without its go-backs."""
    if not job.go_back_groups:
        return zone
    config, sky = job.config, sky_table(ephemeris.sky)
    year = int(survey_year(config.mission, job.start_s))
    groups, middles, radius_deg = _all_sky_middles(config, Survey.of(year - 1).list_index)
    rows = np.array(job.go_back_groups) - groups[0]
    times_s = *_span_s(job, ephemeris.index), _period_s(sky)
    added = _windows(config, sky, groups[rows], middles[rows], radius_deg, times_s)
    order = _in_order(added[1], sky)
    # Of windows that open together, those of deep fields come first and go-backs next.
    is_all_sky = target_list(config).group_survey[zone.group] > 0
    keys = 2 * _milliseconds(zone.open_s, sky) + is_all_sky
    places = keys.searchsorted(2 * _milliseconds(added[1][order], sky), "right")
    group, open_s, close_s = (
        np.insert(held, places, new[order])
        for held, new in zip((zone.group, zone.open_s, zone.close_s), added, strict=True)
    )
    return ZoneChunk(zone.index, group, open_s, close_s, zone.order)


def _span_s(job: PlanJob, index: int) -> tuple[float, float]:
    start_s, end_s = job.chunk_span_s(index)
    return start_s, min(end_s + _REACH_S, job.end_s)


def _milliseconds(open_s: Floats, sky: SkyTable) -> Ints:
    """Openings from the start of the table. They are whole seconds, or a survey year's turn."""
    return np.asarray(np.rint((open_s - sky.start_s) * 1e3), np.int64)


def _in_order(open_s: Floats, sky: SkyTable) -> Ints:
    # With the index as its low bits each key is unique, so the quickest sort gives one order on
    # every machine.
    return np.asarray(
        np.sort(_milliseconds(open_s, sky) << 32 | np.arange(len(open_s))) & 0xFFFFFFFF
    )


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before a request has to wait for them."""
    zone_chunk(*sample_job())


def _middles(quats: Floats, first: Ints) -> tuple[Floats, float]:
    """The middle attitude of each group, and the furthest that any member is from its middle."""
    middles = quats[(first[:-1] + first[1:]) // 2]
    members = quats[first[0] : first[-1]]
    theirs = np.repeat(middles, np.diff(first), axis=0)
    furthest = np.abs(np.einsum("ij,ij->i", members, theirs)).argmin()
    return middles, float(turn_deg(members[furthest], theirs[furthest]))


@lru_cache(maxsize=4)
def _all_sky_middles(config: Config, year: int) -> tuple[Ints, Floats, float]:
    targets = target_list(config)
    groups = np.flatnonzero(np.isin(targets.group_survey, surveys_of_year(year)))
    first = targets.group_first[groups[0] : groups[-1] + 2]
    return groups, *_middles(targets.all_sky_quats, first)


def _windows(
    config: Config,
    sky: SkyTable,
    groups: Ints,
    middles: Floats,
    radius_deg: float,
    times_s: tuple[float, float, float],
) -> tuple[Ints, Floats, Floats]:
    """The groups, openings and closings. `times_s` are a start, an end and the orbit's period."""
    start_s, end_s, period_s = times_s
    sun_drift_deg = _SUN_DEG_PER_S * (end_s - start_s) / 2
    error_deg = {"sun": sun_drift_deg, "moon": _MOON_DRIFT_DEG}
    eased_deg = {
        name: radius_deg + error_deg.get(cone.toward, _CIRCLE_ERROR_DEG)
        for name, cone in cones_of(config).items()
    }
    # Twist can change faster than the attitude does, where the Sun is far from the x-y plane.
    eased_deg["twist"] = 2 * (radius_deg + sun_drift_deg)
    panel_deg = config.planning.max_panel_deg + radius_deg + sun_drift_deg
    most = len(groups) * (int((end_s - start_s) / period_s) + 4)
    found = records(_Window, most, zeroed=False)
    count = _find_windows(
        middles,
        sky,
        tilt_of(config),
        bounds_of(config, eased_deg=eased_deg),
        math.cos(math.radians(panel_deg)),
        (start_s, end_s, period_s, config.timing.exposure_s),
        found,
    )
    windows = np.asarray(found[:count])
    return groups[windows["middle"]].astype(np.int32), windows["open_s"], windows["close_s"]


def _period_s(sky: SkyTable) -> float:
    zenith = sky.directions[:, ZENITH : ZENITH + 3]
    rad_per_sample = np.arccos(np.einsum("ij,ij->i", zenith[:-1], zenith[1:])).mean()
    return float(2 * np.pi / (rad_per_sample * sky.per_second))


@kernel
def _find_windows(
    middles: Floats,
    sky: SkyTable,
    tilt: Tilt,
    bounds: Bounds,
    panel_cosine: float,
    times_s: tuple[float, float, float, float],
    found: Records[_Window],
) -> int:
    """Write the windows of the attitudes `middles` (n, 4) to `found`, and count them."""
    start_s, end_s, period_s, exposure_s = times_s
    sun = direction(sky, SUN, (start_s + end_s) / 2)
    count = 0
    for index in range(len(middles)):
        body = body_of(quat_at(middles, index), tilt)
        if dot(body.x_pld, sun) < panel_cosine or not clear_of_sun(body, sun, bounds):
            continue
        near_s = zenith_pass(body, sky, start_s, bounds).nearest_s
        while near_s < end_s + period_s / 4:
            # Passes differ little from one orbit to the next, so one stands for its neighbours.
            middle_s = near_s + period_s * (_PASSES_ALIKE // 2)
            while middle_s > end_s and middle_s > near_s + period_s / 2:
                middle_s -= period_s
            inside_s = min(max(middle_s, start_s), end_s)
            nearest_s, _, _, open_s, close_s = zenith_pass(body, sky, inside_s, bounds)
            near_s += nearest_s - middle_s
            for _ in range(_PASSES_ALIKE):
                shift_s = near_s - nearest_s
                from_s = max(sky.start_s + math.floor(open_s + shift_s - sky.start_s), start_s)
                to_s = min(close_s + shift_s, end_s)
                if to_s - from_s >= exposure_s and count < len(found):
                    moon = direction(sky, MOON, min(max(near_s, start_s), end_s))
                    window = found[count]
                    window.middle, window.open_s, window.close_s = index, from_s, to_s
                    count += clear_of_moon(body, moon, bounds)
                near_s += period_s
    return count
