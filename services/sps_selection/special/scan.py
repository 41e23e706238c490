"""The kernel that follows sources through time, and notes the spans in which they keep the limits.

It gives what testing every sample would give, but skips the samples before any limit could be met.
"""

import math
from typing import NamedTuple

from sps_common.arrays import Floats, Ints
from sps_common.jit import Records, kernel, with_fixed_types
from sps_common.pointing.bounds import ConeBound, cone_axis
from sps_common.pointing.geometry import (
    RAM,
    SUN,
    ZENITH,
    Quat,
    QuatField,
    SkyTable,
    Tilt,
    angle_deg,
    blend,
    body_of,
    cross,
    direction,
    dot,
    normalised,
    quat_at,
    quat_from_axes,
    store_quat,
    vector_at,
)
from sps_common.pointing.limits import EXPOSING, Vector


class Scene(NamedTuple):
    """The sky, and the tests that an exposure must pass, in the order in which they are blamed.

    The `cones` come first, and `bends_rad_s2` bound the acceleration of their directions. Then come
    the kinds of busy time, of which the first `free[i]` leave free the time to `free_until_s[i]`.
    A season has the orbit's normal in place of the zenith and ram, and `arc_rad` is how much of a
    revolution an exposure takes. On the real orbit that is 0.
    """

    sky: SkyTable
    tilt: Tilt
    radius_km: float
    cones: Records[ConeBound]
    bends_rad_s2: Floats
    free_until_s: Floats
    free: Ints
    arc_rad: float


class Scan:
    """One source to follow over `samples` even times, of which an exposure spans `steps` steps.

    The source's path has the rows from `first_row` to `last_row`. The attitude turns by at most
    `rate_rad_s`. The kernel sets `passed` to the most tests that a whole exposure passes.
    """

    first_row: int
    last_row: int
    rate_rad_s: float
    from_s: float
    step_s: float
    samples: int
    steps: int
    passed: int


class Span:
    """The first and last start of an exposure at one roll, and the geometry at the first.

    `facing` has the source on the boresight and the Sun towards +x.
    """

    scan: int
    roll: int
    first_s: float
    last_s: float
    panel_deg: float
    facing: QuatField


@kernel
def _composed(a: Quat, b: Quat) -> Quat:
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] - a[0] * b[2] + a[1] * b[3] + a[2] * b[0],
        a[3] * b[2] + a[0] * b[1] - a[1] * b[0] + a[2] * b[3],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


@kernel
def _source_km(path: Floats, row: int, time_s: float) -> Vector:
    """A path's rows are a time and a geocentric vector. `row` is the last that is not later."""
    share = max(time_s - path[row, 0], 0.0) / (path[row + 1, 0] - path[row, 0])
    return blend(1 - share, vector_at(path, row, 1), share, vector_at(path, row + 1, 1))


@kernel
def _narrowed(
    arc: tuple[float, float], axis: Vector, ceiling: float, start: Vector, onward: Vector
) -> tuple[float, float]:
    """The longer part of an arc of a revolution in which an axis keeps a limit.

    The limit's direction is `start` at the angle 0, and `onward` a quarter of a revolution later.
    """
    along, across = dot(axis, start), dot(axis, onward)
    reach = math.sqrt(along * along + across * across)
    if reach <= abs(ceiling):
        return arc if ceiling > 0 else (0.0, 0.0)
    half, middle = math.acos(-ceiling / reach), math.atan2(-across, -along)
    # Kept arcs recur each revolution, and the nearest overlaps most.
    middle += 2 * math.pi * math.floor(((arc[0] + arc[1]) / 2 - middle) / (2 * math.pi) + 0.5)
    first, last = max(arc[0], middle - half), min(arc[1], middle + half)
    return first, max(first, last)


@kernel
def _tests_passed(scene: Scene, quat: Quat, time_s: float, rate_rad_s: float) -> tuple[int, float]:
    """How many cones in a row an attitude keeps, and for how long that cannot change."""
    body, sky = body_of(quat, scene.tilt), scene.sky
    row = min(int((time_s - sky.start_s) * sky.per_second), len(sky.directions) - 2)
    steady_s, arc = math.inf, (-2 * math.pi, 2 * math.pi)
    for index in range(len(scene.cones)):
        cone, bend = scene.cones[index], scene.bends_rad_s2[index]
        axis, ceiling = cone_axis(cone, body), cone.ceiling[EXPOSING]
        seen = direction(sky, cone.toward, time_s)
        before = vector_at(sky.directions, row, cone.toward)
        moved = blend(1.0, vector_at(sky.directions, row + 1, cone.toward), -1.0, before)
        if scene.arc_rad > 0 and cone.toward <= RAM:
            up = normalised(cross(seen, (0.0, 0.0, 1.0)))
            ram = cross(seen, up)
            if cone.toward == RAM:
                up, ram = ram, cross(seen, ram)
            arc = _narrowed(arc, axis, ceiling, up, ram)
            # An arc opens as the square root of time, so it is its square that changes evenly.
            length = min(arc[1] - arc[0], scene.arc_rad + 1)
            room = (length * length - scene.arc_rad * scene.arc_rad) / 16
            closing = math.sqrt(dot(moved, moved))
        else:
            room = ceiling - dot(axis, seen)
            closing = dot(axis, moved) if room > 0 else -dot(axis, moved)
        # The room can shrink no faster than by closing × t + bend × t² / 2.
        closing = closing * sky.per_second + bend / sky.per_second + rate_rad_s
        root = math.sqrt(closing * closing + 2 * bend * abs(room))
        steady_s = min(steady_s, 2 * abs(room) / (root + closing + 1e-30))
        if not room > 0:
            return index, steady_s
    return len(scene.cones), steady_s


@with_fixed_types
@kernel
def scan_sources(
    scene: Scene,
    path: Floats,
    scans: Records[Scan],
    turns: Floats,
    since: Ints,
    spans: Records[Span],
) -> int:
    """Write the spans of each scan at each roll, and give their number.

    `turns` (scans × rolls, 4) lead from facing the source to the attitude. `since` has room for
    the sample from which each test, and those before it, has been passed.
    """
    count, rolls, tests = 0, len(turns) // len(scans), len(since)
    for index in range(len(turns)):
        scan, turn = scans[index // rolls], quat_at(turns, index)
        sample, before, row, busy = 0, 0, scan.first_row, 0
        while sample < scan.samples or before:
            time_s, passed, steady_s = scan.from_s + sample * scan.step_s, 0, 0.0
            if sample < scan.samples:
                while row + 1 < scan.last_row and path[row + 1, 0] <= time_s:
                    row += 1
                up, sun = direction(scene.sky, ZENITH, time_s), direction(scene.sky, SUN, time_s)
                source = normalised(blend(1.0, _source_km(path, row, time_s), -scene.radius_km, up))
                sunward = normalised(blend(1.0, sun, -dot(sun, source), source))
                facing = quat_from_axes(sunward, source)
                quat = _composed(facing, turn)
                passed, steady_s = _tests_passed(scene, quat, time_s, scan.rate_rad_s)
                if passed == len(scene.cones):
                    while scene.free_until_s[busy] <= time_s:
                        busy += 1
                    passed += scene.free[busy]
                    steady_s = min(steady_s, scene.free_until_s[busy] - time_s - 1e-3)
                if before < passed == tests:
                    span = spans[count]
                    span.scan, span.roll, span.first_s = index // rolls, index % rolls, time_s
                    span.panel_deg = angle_deg(dot(body_of(quat, scene.tilt).x_pld, sun))
                    store_quat(span.facing, facing)
            for test in range(before, passed):
                since[test] = sample
            for test in range(passed, before):
                if sample - since[test] > scan.steps:
                    scan.passed = max(scan.passed, test + 1)
                    if test + 1 == tests:
                        spans[count].last_s = time_s - (scan.steps + 1) * scan.step_s
                        count += 1
            skipped = int(min(steady_s / scan.step_s, scan.samples)) if steady_s > 0 else 0
            sample, before = min(sample + 1 + skipped, scan.samples), passed
    return count
