"""An orbit from SGP4 element sets, each used where its epoch is the nearest."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from sps_common.arrays import Floats, Ints
from sps_common.astro.earth import GM_KM3_S2
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_ephemeris.frames import to_icrf
from sps_ephemeris.low_orbit import first_fault, heights_fault
from sps_ephemeris.orbit import Orbit
from sps_ephemeris.spans import time_text

# Two sets can disagree by kilometres, and a path that jumps cannot be interpolated.
HANDOVER_S = 300.0
_J2000_SINCE_1950_DAYS = 18263.5


class ElementSet(NamedTuple):
    """SGP4 mean elements in TEME, and the line they start on."""

    epoch_s: float
    revolutions_per_day: float
    eccentricity: float
    inclination_deg: float
    node_deg: float
    perigee_deg: float
    anomaly_deg: float
    bstar: float
    line: int | None = None

    def fault(self) -> str | None:
        """Why these are not the elements of a low Earth orbit."""
        if not 1e-6 < self.revolutions_per_day < 1e6:
            return f"a mean motion of {self.revolutions_per_day:g} revolutions a day is impossible"
        if not 0 <= self.eccentricity < 1:
            return f"an eccentricity of {self.eccentricity:g} is not from 0 to under 1"
        if not 0 <= self.inclination_deg <= 180:
            return f"an inclination of {self.inclination_deg:g}° is not from 0° to 180°"
        for angle_deg in (self.node_deg, self.perigee_deg, self.anomaly_deg):
            if abs(angle_deg) > 720:
                return f"an angle of {angle_deg:g}° is more than two turns"
        if abs(self.bstar) >= 1:
            return f"a drag term (BSTAR) of {self.bstar:g} is impossibly large"
        axis_km = (GM_KM3_S2 * (DAY_S / math.tau / self.revolutions_per_day) ** 2) ** (1 / 3)
        return heights_fault(axis_km * (1 - self.eccentricity), axis_km * (1 + self.eccentricity))


def fresh_spans_s(epochs_s: Iterable[float], max_age_days: float) -> list[tuple[float, float]]:
    return [(epoch - max_age_days * DAY_S, epoch + max_age_days * DAY_S) for epoch in epochs_s]


def age_rule(max_age_days: float) -> str:
    return f"an element set is used up to {max_age_days:g} days from its epoch"


class ElementOrbit(Orbit):
    """An orbit from SGP4 element sets.

    Within `HANDOVER_S` of the midpoint between two epochs, one set fades into the next.
    """

    def __init__(self, name: str, sets: Sequence[ElementSet], max_age_days: float) -> None:
        for elements in sets:
            if cause := elements.fault():
                raise InputError(cause, name, elements.line)
        self._sets = sorted({s.epoch_s: s for s in sets}.values())  # of equal epochs, the last
        epochs_s = np.array([elements.epoch_s for elements in self._sets])
        spans_s = fresh_spans_s(epochs_s, max_age_days)
        super().__init__(name, spans_s, age_rule(max_age_days), epochs_s=epochs_s.tolist())
        self._switches_s = (epochs_s[1:] + epochs_s[:-1]) / 2
        room_s = np.diff(self._switches_s, prepend=-np.inf, append=np.inf) / 2
        self._fades_s = np.minimum(np.minimum(room_s[1:], room_s[:-1]), HANDOVER_S)

    def _propagate(self, number: int, times_s: Floats) -> Floats:
        elements, model = self._sets[number], Satrec()
        model.sgp4init(
            WGS72, "i", 0, _J2000_SINCE_1950_DAYS + elements.epoch_s / DAY_S, elements.bstar,
            0.0, 0.0, elements.eccentricity, math.radians(elements.perigee_deg),
            math.radians(elements.inclination_deg), math.radians(elements.anomaly_deg),
            elements.revolutions_per_day * math.tau / 1440, math.radians(elements.node_deg),
        )  # fmt: skip
        # Elapsed time, not a UTC date, so that a leap second does not move the spacecraft.
        days = model.jdsatepochF + (times_s - elements.epoch_s) / DAY_S
        errors, *halves = model.sgp4_array(np.full(len(days), model.jdsatepoch), days)
        states = np.hstack(halves)
        fault = first_fault(states)
        if errors.any():
            row = int(np.flatnonzero(errors)[0])
            fault = row, SGP4_ERRORS.get(int(errors[row]), "SGP4 fails")
        if fault:
            cause = f"this element set cannot be carried to {time_text(times_s[fault[0]])}"
            raise InputError(f"{cause}: {fault[1]}", self.name, elements.line)
        return states

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        self.check_times(times_s)
        nearest = np.searchsorted(self._switches_s, times_s)
        states = np.empty((len(times_s), 6))
        for number in np.unique(nearest).tolist():
            rows = np.flatnonzero(nearest == number)
            states[rows] = self._propagate(number, times_s[rows])
            for other in (number - 1, number + 1):
                if 0 <= other < len(self._sets):
                    self._fade(states, rows, times_s, min(number, other), other)
        states = to_icrf("TEME", times_s, states)
        return states[:, :3], states[:, 3:]

    def _fade(self, states: Floats, rows: Ints, times_s: Floats, switch: int, other: int) -> None:
        """Mix set `other` into those of `rows` near a switch, rising to half at the switch."""
        switch_s, fade_s = self._switches_s[switch], self._fades_s[switch]
        rows = rows[np.abs(times_s[rows] - switch_s) < fade_s]
        if not len(rows):
            return
        toward = 1 if other > switch else -1
        phase = toward * (times_s[rows, None] - switch_s) / fade_s * (np.pi / 2)
        difference = self._propagate(other, times_s[rows]) - states[rows]
        states[rows] += difference * (1 + np.sin(phase)) / 2
        states[rows, 3:] += difference[:, :3] * np.cos(phase) * (toward * np.pi / 4 / fade_s)
