"""Moving targets' astrometric positions from a binary SPK, as Horizons makes for a comet."""

import math
from collections.abc import Sequence

import numpy as np
import spiceypy

from sps_common.arrays import Floats
from sps_common.astro.spice import spice_calls
from sps_common.astro.time_systems import tdb_minus_tt_s
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.text import quoted, warn
from sps_common.model.sources import MAX_POSITIONS, Position, Track
from sps_ephemeris.bodies import PLANETS_FILE
from sps_ephemeris.formats.daf import Segment, read_segments
from sps_ephemeris.formats.spk import checked_contents, own_states
from sps_ephemeris.kernels import descriptors, opened, segment_states
from sps_ephemeris.moving.names import listed, only_one
from sps_ephemeris.moving.tracks import FARTHEST_KM, NEAREST_KM, positions_of
from sps_ephemeris.spans import EARLIEST_S, LATEST_S, merged, span_text, time_text

MAX_SPK_BODIES = 32
_LIGHT_KM_S = 299_792.458
_BARYCENTRE, _EARTH_AND_MOON, _SUN, _EARTH, _INERTIAL_FRAMES = 0, 3, 10, 399, range(1, 22)
# NAIF has numbered an asteroid from each of these.
_ASTEROID_BASES = (2_000_000, 20_000_000)
_STEP_S, _SHORTEST_STEP_S = 1800.0, 4.0
_DOUBT_DEG, _STEP_DEG = 0.5 / 3600, 5.0
_MOST_SAMPLES = 400_000
_MOST_CENTRES = 8


def spk_positions(
    data: bytes, source: str, body: str | None, span_s: tuple[float, float] | None
) -> list[Position]:
    """The positions of one body, seen from the Earth's centre, with light time."""
    return list(spk_tracks(data, source, body, span_s, just_one=True)[0][1].positions)


def spk_tracks(
    data: bytes, source: str, body: str | None, span_s: tuple[float, float] | None, just_one: bool
) -> list[tuple[str, Track]]:
    """Each target's name and track, or only those of `body`, over `span_s` if that is given."""
    kernel = _Kernel(read_segments(data, source), source)
    codes = [kernel.code_of(body)] if body else kernel.targets()
    if just_one or not 0 < len(codes) <= MAX_SPK_BODIES:
        only_one(list(map(str, codes or kernel.bodies)), source)
    return [(kernel.name_of(code), _track(kernel, code, span_s)) for code in codes]


class _Kernel:
    """The bodies of a user's SPK. DE421 gives any centre that the file lacks."""

    def __init__(self, segments: Sequence[Segment], source: str) -> None:
        if not segments:
            raise InputError("the SPK holds no segment", source)
        self.source = source
        self.bodies: dict[int, list[Segment]] = {}
        for one in sorted(segments, key=lambda one: one.body):
            self.bodies.setdefault(one.body, []).append(one)
        self._checked: set[int] = set()

    def name_of(self, code: int) -> str:
        with spice_calls(self.source):
            return str(spiceypy.bodc2s(code))

    def code_of(self, body: str) -> int:
        """The code of a body that is given by its code, its SPICE name or its asteroid number."""
        with spice_calls(self.source), spiceypy.no_found_check():
            code, is_known = spiceypy.bods2c(body)
        number = code if body.strip().isdecimal() else code - _ASTEROID_BASES[0]
        codes = [code, *(base + number for base in _ASTEROID_BASES if number > 0)]
        if code % 100 == 99 and 0 < code < 1000 and not body.strip().isdecimal():
            codes.append(code // 100)
        if is_known and (found := [one for one in codes if one in self.bodies]):
            return int(found[0])
        cause = f"the SPK has no body {quoted(body)}; give `body` as one of: "
        raise InputError(cause + listed(list(map(str, self.bodies))), self.source)

    def targets(self) -> list[int]:
        """The small bodies and spacecraft; or, if there is none, the planets and moons."""
        centres = {one.centre for segments in self.bodies.values() for one in segments}
        unseen = {_BARYCENTRE, _EARTH_AND_MOON, _SUN, _EARTH, *centres.intersection(range(10))}
        codes = [code for code in self.bodies if code not in unseen]
        small = [code for code in codes if not 0 <= code < 1000]
        if small and (others := [code for code in codes if code not in {*small, *centres}]):
            names = listed(list(map(self.name_of, others)))
            warn(f"{self.source}: its planets and moons are read only if `body` names one: {names}")
        return small or codes

    def states(self, body: int, times_tdb_s: Floats, depth: int = 0) -> Floats:
        """Barycentric ICRF states (n, 6). A later segment has the say, as in SPICE."""
        if depth > _MOST_CENTRES:
            raise InputError("the SPK is damaged: its bodies are each other's centres", self.source)
        found, is_left = np.zeros((len(times_tdb_s), 6)), np.ones(len(times_tdb_s), bool)
        for segment in reversed(self._segments(body)):
            inside = is_left & (segment.start_s <= times_tdb_s) & (times_tdb_s <= segment.end_s)
            if inside.any():
                with own_states(segment, times_tdb_s[inside], self.source) as states:
                    turned = states.reshape(-1, 3) @ spiceypy.irfrot(segment.frame, 1).T
                centre = self.states(segment.centre, times_tdb_s[inside], depth + 1)
                found[inside] = turned.reshape(-1, 6) + centre
                is_left &= ~inside
        if is_left.any():
            found[is_left] = self._from_de421(body, times_tdb_s[is_left])
        return found

    def _segments(self, body: int) -> list[Segment]:
        segments = self.bodies.get(body, [])
        for one in segments if body not in self._checked else ():
            if one.frame not in _INERTIAL_FRAMES or one.kind == 10:
                cause = "the SPK must be in an inertial frame, and not of element sets"
                raise InputError(f"{cause}; NAIF's mkspk makes one from J2000 states", self.source)
            checked_contents(one, self.source)
        self._checked.add(body)
        return segments

    def _from_de421(self, body: int, times_tdb_s: Floats) -> Floats:
        states = np.zeros((len(times_tdb_s), 6))
        if body == _BARYCENTRE:
            return states
        if body in range(599, 1000, 100):  # from here, each is within 0.1″ of its barycentre
            body //= 100
        with opened(PLANETS_FILE, "de421.bsp") as handle:
            segments = descriptors(handle)
            while body != _BARYCENTRE:
                if body not in segments:
                    cause = (
                        f"the target's centre, body {body}, is in neither the SPK nor DE421 at "
                        f"{time_text(times_tdb_s[0])}; add its own SPK with NAIF's spkmerge"
                    )
                    raise InputError(cause, self.source)
                states += segment_states(handle, segments[body], times_tdb_s)
                body = spiceypy.spkuds(segments[body])[1]
        return states


def _track(kernel: _Kernel, body: int, span_s: tuple[float, float] | None) -> Track:
    spans_s = merged((one.start_s, one.end_s) for one in kernel.bodies[body])
    positions: list[Position] = []
    firsts = []
    for first_s, last_s in np.clip(spans_s, EARLIEST_S, LATEST_S).tolist():
        from_s, to_s = np.clip(span_s or (first_s, last_s), first_s, last_s).tolist()
        if from_s < to_s:
            firsts.append(len(positions))
            positions += _sampled(kernel, body, from_s, to_s)
    if not positions:
        covered = listed([span_text(*one) for one in spans_s])
        raise InputError(f"the ephemeris covers only {covered}", kernel.source)
    track = Track(positions, firsts[1:])
    if fault := track.fault():
        raise InputError(f"the SPK's path jumps: {fault[1]}", kernel.source)
    return track


def _sampled(kernel: _Kernel, body: int, from_s: float, to_s: float) -> list[Position]:
    """Even samples, with more between them wherever a cubic would not follow the body."""
    count = min(math.ceil((to_s - from_s) / _STEP_S) + 3, MAX_POSITIONS)
    times_s = np.linspace(from_s, to_s, max(count, math.ceil((to_s - from_s) / DAY_S)))
    positions = _seen(kernel, body, times_s)
    while len(positions) <= _MOST_SAMPLES:
        track = Track(positions)
        is_long = (track.doubts_deg() > _DOUBT_DEG) | (track.steps_deg() > _STEP_DEG)
        if not (is_long := is_long & (np.diff(track.times_s) > _SHORTEST_STEP_S)).any():
            return positions
        more = _seen(kernel, body, (track.times_s[1:] + track.times_s[:-1])[is_long] / 2)
        positions = sorted(positions + more, key=lambda one: one.time_s)
    cause = f"following body {body} takes over {_MOST_SAMPLES:,} positions"
    raise InputError(f"{cause}; cut the SPK to a shorter span with NAIF's spkmerge", kernel.source)


def _seen(kernel: _Kernel, body: int, times_s: Floats) -> list[Position]:
    """The body's positions at times in order, all of which one span of the SPK covers."""
    spans_s = merged((one.start_s, one.end_s) for one in kernel.bodies[body])
    first_s, last_s = next(one for one in spans_s if times_s[-1] <= one[1])
    times_tdb_s = times_s + tdb_minus_tt_s(times_s)
    earth_km, light_s = kernel.states(_EARTH, times_tdb_s)[:, :3], np.zeros(len(times_s))
    for _ in range(3):
        # Light that arrives as the SPK begins left the body a little before that.
        left_s = np.clip(times_tdb_s - light_s, first_s, last_s)
        with np.errstate(all="ignore"):
            states = kernel.states(body, left_s)
            beyond_km = states[:, 3:] * (times_tdb_s - light_s - left_s)[:, None]
            away_km = states[:, :3] + beyond_km - earth_km
            light_s = np.linalg.norm(away_km, axis=1) / _LIGHT_KM_S
        distance_km = light_s * _LIGHT_KM_S
        if (is_bad := ~((distance_km >= NEAREST_KM) & (distance_km <= FARTHEST_KM))).any():
            cause = f"at {time_text(times_s[is_bad][0])} it is inside a low orbit, or nowhere"
            raise InputError(f"the SPK gives no target: {cause}", kernel.source)
    return positions_of(times_s, away_km, distance_km)
