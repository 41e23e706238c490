"""A moving target's astrometric positions from a binary SPK, as Horizons makes for a comet."""

import math

import numpy as np
import spiceypy

from sps_common.arrays import Floats
from sps_common.astro.spice import spice_calls
from sps_common.astro.time_systems import tdb_minus_tt_s
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_common.model.sources import MAX_POSITIONS, Position, Track
from sps_ephemeris.bodies import PLANETS_FILE
from sps_ephemeris.formats.daf import Segment, read_segments
from sps_ephemeris.formats.spk import checked_contents, own_states
from sps_ephemeris.kernels import descriptors, opened, segment_states
from sps_ephemeris.spans import EARLIEST_S, LATEST_S, span_text

_LIGHT_KM_S = 299_792.458
_BARYCENTRE, _EARTH, _INERTIAL_FRAMES = 0, 399, range(1, 22)
_STEP_S = 1800.0
_LISTED = 8


def spk_positions(
    data: bytes, source: str, body: str | None, span_s: tuple[float, float] | None
) -> list[Position]:
    """Seen from the Earth's centre, with light time. Its centre must be in DE421."""
    segments = _segments_of(read_segments(data, source), body, source)
    first_s = max(min(one.start_s for one in segments), EARLIEST_S)
    last_s = min(max(one.end_s for one in segments), LATEST_S)
    from_s, to_s = np.clip(span_s or (first_s, last_s), first_s, last_s).tolist()
    if from_s >= to_s:
        raise InputError(f"the ephemeris covers only {span_text(first_s, last_s)}", source)
    count = min(math.ceil((to_s - from_s) / _STEP_S) + 3, MAX_POSITIONS)
    times_s = np.linspace(from_s, to_s, count)
    times_tdb_s = times_s + tdb_minus_tt_s(times_s)
    earth_km, light_s = _planet_km(_EARTH, times_tdb_s, source), np.zeros(len(times_s))
    for _ in range(3):
        left_s = np.clip(times_tdb_s - light_s, first_s, last_s)
        away_km = _body_km(segments, left_s, source) - earth_km
        light_s = np.linalg.norm(away_km, axis=1) / _LIGHT_KM_S
    x, y, z = away_km.T
    angles_deg = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    distance_km = light_s * _LIGHT_KM_S
    if not ((distance_km >= 10_000) & (distance_km <= 1e15)).all():
        raise InputError("the SPK gives no target: it is inside a low orbit, or nowhere", source)
    positions = list(map(Position, times_s.tolist(), *angles_deg.tolist(), distance_km.tolist()))
    if fault := Track(positions).fault():
        raise InputError(fault[1], source)
    return positions


def _segments_of(segments: list[Segment], body: str | None, source: str) -> list[Segment]:
    """Those of the body named; or else of the only one, planets aside."""
    codes = sorted({one.body for one in segments})
    wanted = [code for code in codes if not 0 <= code < 1000] or codes
    if body:
        with spice_calls(source), spiceypy.no_found_check():
            code, is_known = spiceypy.bods2c(body)
        wanted = [code] if is_known and code in codes else []
    if len(wanted) != 1:
        listed = ", ".join(map(str, codes[:_LISTED])) + ", ..." * (len(codes) > _LISTED)
        lacks = f"has no body {quoted(body)}" if body else "does not hold just one target"
        raise InputError(f"the SPK {lacks}; give `body` as one of: {listed}", source)
    chosen = [one for one in segments if one.body == wanted[0]]
    for one in chosen:
        if one.frame not in _INERTIAL_FRAMES or one.kind == 10:
            raise InputError(
                "the SPK must be in an inertial frame, and not of element sets", source
            )
        checked_contents(one, source)
    return chosen


def _body_km(segments: list[Segment], times_tdb_s: Floats, source: str) -> Floats:
    """Barycentric ICRF positions (n, 3). A later segment has the say, as in SPICE."""
    found = np.full((len(times_tdb_s), 3), np.nan)
    for segment in segments:
        inside = (segment.start_s <= times_tdb_s) & (times_tdb_s <= segment.end_s)
        if not inside.any():
            continue
        with own_states(segment, times_tdb_s[inside], source) as states:
            own_km = states[:, :3] @ spiceypy.irfrot(segment.frame, 1).T
        found[inside] = own_km + _planet_km(segment.centre, times_tdb_s[inside], source)
    if len(gap_s := times_tdb_s[np.isnan(found[:, 0])]):
        raise InputError(f"the SPK has a gap, from {span_text(gap_s[0], gap_s[-1])}", source)
    return found


def _planet_km(body: int, times_tdb_s: Floats, source: str) -> Floats:
    position_km = np.zeros((len(times_tdb_s), 3))
    with opened(PLANETS_FILE, "de421.bsp") as handle:
        segments = descriptors(handle)
        while body != _BARYCENTRE:
            if body not in segments:
                raise InputError(f"the target's centre, body {body}, is not in DE421", source)
            position_km += segment_states(handle, segments[body], times_tdb_s)[:, :3]
            body = spiceypy.spkuds(segments[body])[1]
    return position_km
