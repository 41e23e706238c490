"""The table of limits in the form that kernels read, and the tests of an attitude against it."""

import math
from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.jit import Records, inlined, kernel, records
from sps_common.model.config import Config
from sps_common.pointing.geometry import (
    COLUMNS,
    MOON,
    RAM,
    SUN,
    ZENITH,
    Body,
    SkyTable,
    blend,
    direction,
    dot,
    vector_at,
)
from sps_common.pointing.limits import EXPOSING, HOLDING, PHASES, Vector, cones_of


class ConeBound:
    """A cone as `dot(axis, direction) < ceiling[phase]`, so a BELOW cone has its axis reversed.

    The ceiling is infinite where the limit does not hold.
    """

    toward: int
    axis: Annotated[Floats, 3]
    ceiling: Annotated[Floats, 3]


class Bounds(NamedTuple):
    """The limits in the form that kernels read.

    `cones` are in the order of their directions, so the zenith limit is the first. `zenith` and
    `twist` are the least cosines of those two angles in an exposure.
    """

    cones: Records[ConeBound]
    zenith: float
    twist: float


class ZenithPass(NamedTuple):
    """An attitude's pass by the zenith: when it is nearest, and when it may hold and expose."""

    nearest_s: float
    hold_open_s: float
    hold_close_s: float
    open_s: float
    close_s: float


def bounds_of(
    config: Config, guard_deg: float = 0.0, eased_deg: Mapping[str, float] | None = None
) -> Bounds:
    """The planned limits, all tightened by `guard_deg` and those named loosened by `eased_deg`."""
    limits, eased = config.limits, eased_deg or {}
    rows = []
    for name, cone in cones_of(config).items():
        inside_deg = limits.margin_deg, guard_deg - eased.get(name, 0)
        angles = (cone.bound_deg(phase, *inside_deg) for phase in PHASES)
        ceiling = [math.inf if one is None else cone.sense * _cos(one) for one in angles]
        rows.append((COLUMNS[cone.toward], [cone.sense * x for x in cone.axis], ceiling))
    cones = records(ConeBound, len(rows))
    np.asarray(cones)[:] = sorted(rows, key=lambda row: row[0])
    twist_deg = limits.twist_deg - (limits.margin_deg + guard_deg - eased.get("twist", 0))
    return Bounds(cones, -float(cones[0].ceiling[EXPOSING]), _cos(min(max(twist_deg, 0), 180)))


def _cos(angle_deg: float) -> float:
    return math.cos(math.radians(angle_deg))


@inlined
def cone_axis(cone: ConeBound, body: Body) -> Vector:
    """A cone's axis in the ecliptic."""
    across = blend(cone.axis[0], body.x_los, cone.axis[1], body.y_los)
    return blend(1.0, across, cone.axis[2], body.z_los)


@kernel
def twist_cosine(body: Body, sun: Vector) -> float:
    along_x, along_y = dot(body.x_los, sun), dot(body.y_los, sun)
    return along_x / math.sqrt(along_x * along_x + along_y * along_y + 1e-30)


@inlined
def keeps_limits(body: Body, sky: SkyTable, time_s: float, bounds: Bounds, phase: int) -> bool:
    """Whether an attitude keeps every limit of a phase at an instant, power aside."""
    toward, seen = ZENITH, direction(sky, ZENITH, time_s)
    for index in range(len(bounds.cones)):
        cone = bounds.cones[index]
        if cone.ceiling[phase] == math.inf:
            continue
        if cone.toward != toward:
            toward, seen = cone.toward, direction(sky, cone.toward, time_s)
        if dot(cone_axis(cone, body), seen) >= cone.ceiling[phase]:
            return False
    return phase != EXPOSING or twist_cosine(body, direction(sky, SUN, time_s)) > bounds.twist


@inlined
def _clear_of(body: Body, toward: int, seen: Vector, bounds: Bounds) -> bool:
    for index in range(len(bounds.cones)):
        cone = bounds.cones[index]
        if cone.toward == toward and dot(cone_axis(cone, body), seen) >= cone.ceiling[EXPOSING]:
            return False
    return True


@inlined
def clear_of_sun(body: Body, sun: Vector, bounds: Bounds) -> bool:
    """Whether an exposure keeps the limits about the Sun, twist included."""
    return _clear_of(body, SUN, sun, bounds) and twist_cosine(body, sun) > bounds.twist


@inlined
def clear_of_moon(body: Body, moon: Vector, bounds: Bounds) -> bool:
    """Whether an exposure keeps the limits about the Moon."""
    return _clear_of(body, MOON, moon, bounds)


@kernel
def zenith_pass(body: Body, sky: SkyTable, near_s: float, bounds: Bounds) -> ZenithPass:
    """The pass of an attitude by the zenith that is nearest `near_s`, on the osculating circle.

    The spans are those of the limits about the zenith and the ram direction. One that never opens
    closes no later than it opens. Of a pass that a cone cuts in two, the longer part is given.
    """
    row = min(max(int((near_s - sky.start_s) * sky.per_second), 0), len(sky.directions) - 2)
    row_s = sky.start_s + row / sky.per_second
    up, later = vector_at(sky.directions, row, ZENITH), vector_at(sky.directions, row + 1, ZENITH)
    across = blend(1.0, later, -dot(up, later), up)
    sine = math.sqrt(dot(across, across))
    forward = blend(1 / sine, across, 0.0, up)
    s_per_rad = 1 / (sky.per_second * sine * (1 + sine * sine / 6))

    shield_up, shield_forward = dot(body.z_pld, up), dot(body.z_pld, forward)
    nearest_s = row_s + math.atan2(shield_forward, shield_up) * s_per_rad
    reach = math.sqrt(shield_up * shield_up + shield_forward * shield_forward)
    if reach <= bounds.zenith:
        return ZenithPass(nearest_s, nearest_s, nearest_s, nearest_s, nearest_s)
    half_s = math.acos(max(bounds.zenith / reach, -1.0)) * s_per_rad
    hold_open_s = open_s = nearest_s - half_s
    hold_close_s = close_s = nearest_s + half_s

    for index in range(1, len(bounds.cones)):
        cone = bounds.cones[index]
        if cone.toward > RAM:
            break
        axis = cone_axis(cone, body)
        axis_up, axis_forward = dot(axis, up), dot(axis, forward)
        reach = math.sqrt(axis_up * axis_up + axis_forward * axis_forward)
        if reach <= cone.ceiling[EXPOSING]:
            continue
        # At an orbit angle θ past `nearest_s`, the cone's cosine is reach × sin(lead − θ).
        lead = math.atan2(
            axis_forward * shield_up - axis_up * shield_forward,
            axis_up * shield_up + axis_forward * shield_forward,
        )
        lead += math.pi / 2 if cone.toward == ZENITH else 0.0
        lead -= 2 * math.pi if lead > math.pi / 2 else 0.0
        slack = math.asin(max(cone.ceiling[EXPOSING] / reach, -1.0))
        from_s = nearest_s + (lead - slack) * s_per_rad
        to_s = nearest_s + (lead + math.pi + slack) * s_per_rad
        open_s, close_s = max(open_s, from_s), min(close_s, to_s)
        if cone.ceiling[HOLDING] < math.inf:
            hold_open_s, hold_close_s = max(hold_open_s, from_s), min(hold_close_s, to_s)
    return ZenithPass(nearest_s, hold_open_s, hold_close_s, open_s, close_s)
