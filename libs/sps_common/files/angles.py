"""Angles as astronomers write them: degrees, or sexagesimal, which for an RA is hours."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sps_common.arrays import Floats
from sps_common.astro.attitude import angles_from_quats, ecliptic_quats, quats_from_angles
from sps_common.errors import InputError
from sps_common.files.positions.cells import angle_fault, degrees_in
from sps_common.files.positions.reading import read_positions
from sps_common.files.tables import Table

Axis = Literal["ra", "dec"]
EQUATORIAL_AXES: tuple[Axis, Axis] = ("ra", "dec")


def read_angle(text: str, name: str, most_deg: float, sexagesimal_hours: bool = False) -> float:
    """Degrees, or an `InputError` that calls the value `name`.

    >>> read_angle("00:42:44.3", "ra", 360, sexagesimal_hours=True)  # doctest: +ELLIPSIS
    10.6845...
    """
    angle_deg = degrees_in(text, sexagesimal_hours)
    if fault := angle_fault(angle_deg, text, most_deg, sexagesimal_hours):
        raise InputError(f"{name} {fault}")
    return angle_deg


def read_equatorial(axis: Axis, text: str, name: str | None = None) -> float:
    """An RA or a Dec in degrees. An error calls it `name`, or else `axis`."""
    return read_angle(text, name or axis, 360 if axis == "ra" else 90, axis == "ra")


def read_ra_dec(table: Table, times_s: Floats | None = None) -> tuple[Floats, Floats]:
    """A table's positions in ICRS degrees, from whichever unit, frame and epoch it has them in.

    Stars with proper motions are moved to `times_s`, or else to the middle of the mission.
    """
    return read_positions(table, times_s)[:2]


def ecliptic_angles(ra_deg: ArrayLike, dec_deg: ArrayLike, from_north_deg: ArrayLike = 0) -> Floats:
    """Longitude, latitude and the plan's position angle (..., 3) of an attitude in ICRS."""
    quats = quats_from_angles(ra_deg, dec_deg, np.negative(from_north_deg))
    return angles_from_quats(ecliptic_quats(quats))
