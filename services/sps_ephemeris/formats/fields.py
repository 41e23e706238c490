"""Named values from a CCSDS message, whichever way it was written, each with its line."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sps_common.arrays import Floats
from sps_common.astro.time_systems import TIME_SYSTEMS
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_common.files.time_text import parse_times
from sps_ephemeris.satellites import Identity

_NUMBER = re.compile(
    r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ED][-+]?\d+)?|[-+]?(?:NAN|INF(?:INITY)?)", re.ASCII
)
_HAS_SECONDS = re.compile(r"\d:\d\d:\d\d|T\d{6}")


def number(text: str, what: str, source: str, line: int | None) -> float:
    """A finite number, with Fortran's D allowed for the exponent."""
    plain = text.upper().replace("−", "-")
    if not _NUMBER.fullmatch(plain):
        hint = "; write decimals with a point" if re.fullmatch(r"\S*\d,\d\S*", text[:99]) else ""
        raise InputError(f"{what} {quoted(text)} is not a number{hint}", source, line)
    value = float(plain.replace("D", "E"))
    if not math.isfinite(value):
        raise InputError(f"{what} {quoted(text)} is not a finite number", source, line)
    return value


def epochs_as_utc_s(texts: Sequence[str], source: str, lines: Sequence[int]) -> Floats:
    """Clock readings taken as UTC. One that a spreadsheet cut to minutes is up to 450 km off."""
    times_s = parse_times(texts, source, lines)
    for text, line in zip(texts, lines, strict=True):
        if not _HAS_SECONDS.search(text):
            cause = f"the time {quoted(text)} has no seconds; write it as 2025-08-15T12:00:00.000"
            raise InputError(cause, source, line)
    return times_s


class Value(NamedTuple):
    """A keyword's value as it was written, with its line and any unit."""

    text: str
    line: int
    unit: str = ""


class Fields:
    """One block of keywords, which starts on `line`."""

    def __init__(self, source: str, line: int) -> None:
        self.source, self.line = source, line
        self._values: dict[str, Value] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def add(self, key: str, value: Value) -> None:
        if key in self._values:
            cause = f"{quoted(key)} is given twice (first on line {self._values[key].line})"
            raise InputError(cause, self.source, value.line)
        if value.text:
            self._values[key] = value

    def error(self, key: str, cause: str) -> InputError:
        return InputError(cause, self.source, self._values[key].line if key in self else self.line)

    def require(self, *keys: str, hint: str = "") -> None:
        if missing := [key for key in keys if key not in self]:
            verb = "is" if len(missing) == 1 else "are"
            raise InputError(f"{', '.join(missing)} {verb} missing{hint}", self.source, self.line)

    def text(self, key: str, default: str = "") -> str:
        return self._values[key].text if key in self else default

    def unit_scale(self, key: str, units: Mapping[str, float]) -> float:
        unit = self._values[key].unit
        if unit and unit.lower() not in units:
            raise self.error(key, f"{key} is in {quoted(unit)}, not in {' or '.join(units)}")
        return units.get(unit.lower(), 1.0)

    def number(self, key: str, units: Mapping[str, float]) -> float:
        """The value in the standard's unit. `units` gives what each other unit is worth in it."""
        text, line, _ = self._values[key]
        return number(text, key, self.source, line) * self.unit_scale(key, units)

    def as_utc_s(self, key: str) -> float:
        text, line, _ = self._values[key]
        return float(epochs_as_utc_s([text], self.source, [line])[0])

    def identity(self) -> Identity:
        return Identity(*map(self.text, ("NORAD_CAT_ID", "OBJECT_ID", "OBJECT_NAME")))

    def check_centre(self) -> None:
        centre = self.text("CENTER_NAME", "EARTH")
        if centre.upper() not in ("EARTH", "399"):
            raise self.error(
                "CENTER_NAME", f"the orbit's centre is {quoted(centre)}, not the Earth"
            )

    def time_system(self) -> str:
        system = self.text("TIME_SYSTEM", "UTC")
        if system.upper() not in TIME_SYSTEMS:
            cause = f"the time system {quoted(system)} is not one of {', '.join(TIME_SYSTEMS)}"
            raise self.error("TIME_SYSTEM", cause)
        return system.upper()
