"""Angles as astronomers write them: degrees, or sexagesimal, which for an RA is hours."""

import math
import unicodedata
import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sps_common.arrays import Floats
from sps_common.astro.attitude import angles_from_quats, ecliptic_quats, quats_from_angles
from sps_common.errors import InputError
from sps_common.files.tables import Table
from sps_common.files.text import quoted

Axis = Literal["ra", "dec"]
EQUATORIAL_AXES: tuple[Axis, Axis] = ("ra", "dec")
_MARKS = str.maketrans({"−": "-", "–": "-", "″": '"', "′": "'", "º": "°"})


def read_angle(text: str, name: str, most_deg: float, sexagesimal_hours: bool = False) -> float:
    """Degrees, or an `InputError` that calls the value `name`.

    >>> read_angle("00:42:44.3", "ra", 360, sexagesimal_hours=True)  # doctest: +ELLIPSIS
    10.6845...
    """
    plain = unicodedata.normalize("NFKC", text.translate(_MARKS)).strip()
    try:
        angle_deg = float(plain.rstrip("° ").replace(",", ".").replace("_", "?"))
    except ValueError:
        angle_deg = _sexagesimal_deg(plain, sexagesimal_hours)
    if math.isnan(angle_deg):
        forms = "269.5, 17:58:00 or 17h58m00s" if sexagesimal_hours else "-66.5 or -66:30:00"
        raise InputError(f"{name} {quoted(text)} is not an angle such as {forms}")
    if not abs(angle_deg) <= most_deg:
        raise InputError(f"{name} {quoted(text)} is not from -{most_deg}° to {most_deg}°")
    return angle_deg


def read_equatorial(axis: Axis, text: str, name: str | None = None) -> float:
    """An RA or a Dec in degrees. An error calls it `name`, or else `axis`."""
    return read_angle(text, name or axis, 360 if axis == "ra" else 90, axis == "ra")


def _sexagesimal_deg(text: str, in_hours: bool) -> float:
    from astropy.coordinates import Angle  # slow to import
    from astropy.units import UnitsError

    in_hours = in_hours and (":" in text or len(text.split()) > 1)
    try:
        with warnings.catch_warnings(action="error"):  # such as 60 minutes
            return float(Angle(text.replace(",", "."), "hourangle" if in_hours else "deg").deg)
    except (ValueError, UnitsError, Warning):
        return math.nan


def read_ra_dec(table: Table) -> tuple[Floats, Floats]:
    """The columns `ra` and `dec`, in degrees."""
    columns = np.empty((2, len(table)))
    for column, name in zip(columns, EQUATORIAL_AXES, strict=True):
        for row, text in enumerate(table.texts(name)):
            try:
                column[row] = read_equatorial(name, text)
            except InputError as error:
                raise table.error(row, error.cause if text else f"{name} is empty") from None
    return columns[0], columns[1]


def ecliptic_angles(ra_deg: ArrayLike, dec_deg: ArrayLike, from_north_deg: ArrayLike = 0) -> Floats:
    """Longitude, latitude and the plan's position angle (..., 3) of an attitude in ICRS."""
    quats = quats_from_angles(ra_deg, dec_deg, np.negative(from_north_deg))
    return angles_from_quats(ecliptic_quats(quats))
