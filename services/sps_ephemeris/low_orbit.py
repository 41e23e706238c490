"""Whether numbers describe a low Earth orbit, and the path between two states of one."""

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.earth import EQUATORIAL_RADIUS_KM, GM_KM3_S2, J2

LOWEST_KM, HIGHEST_KM = 100.0, 2000.0
LONGEST_STEP_S = 900.0  # `Arcs` is within 0.2 km up to here
LARGEST_JUMP_KM = 5.0
_PEAK_BEND = 5.625  # acceleration a quarter of the way through a jump, in jumps per step squared


def heights_fault(low_km: float, high_km: float) -> str | None:
    """Why an orbit between these distances from the Earth's centre is not a low one."""
    low_km, high_km = low_km - EQUATORIAL_RADIUS_KM, high_km - EQUATORIAL_RADIUS_KM
    if low_km >= LOWEST_KM and high_km <= HIGHEST_KM:
        return None
    heights = " to ".join(
        dict.fromkeys(f"{km:,.0f}" if abs(km) < 1e9 else f"{km:.1e}" for km in (low_km, high_km))
    )
    allowed = f"{LOWEST_KM:.0f} to {HIGHEST_KM:,.0f} km"
    return f"not a low Earth orbit: its height is {heights} km, outside {allowed}"


def first_fault(states: Floats) -> tuple[int, str] | None:
    """The first of the inertial states (n, 6) that no low Earth orbit has, and why."""
    with np.errstate(all="ignore"):
        radius_km, speed = (np.sqrt((half * half).sum(axis=1)) for half in np.hsplit(states, 2))
        height_km = radius_km - EQUATORIAL_RADIUS_KM
        circular = np.sqrt(GM_KM3_S2 / radius_km)
        low = (height_km >= LOWEST_KM) & (height_km <= HIGHEST_KM)
        good = low & (np.abs(speed / circular - 1) < 0.08)  # 100 by 2,000 km reaches 0.066
    if good.all():
        return None
    row = int(good.argmin())
    if not np.isfinite(states[row]).all():
        return row, "a position or velocity is not a finite number"
    if cause := heights_fault(radius_km[row], radius_km[row]):
        in_metres = heights_fault(radius_km[row] / 1000, radius_km[row] / 1000) is None
        return row, cause + ("; the numbers look like metres, not km" if in_metres else "")
    return row, (
        f"not a low Earth orbit: its speed is {speed[row]:.4g} km/s, "
        f"where a circular one has {circular[row]:.2f} km/s"
    )


def _gravity(position_km: Floats) -> Floats:
    """Acceleration (n, 3) from a flattened Earth."""
    squared = (position_km * position_km).sum(axis=1, keepdims=True)
    polar = 5 * position_km[:, 2:] ** 2 / squared
    flattening = 1.5 * J2 * EQUATORIAL_RADIUS_KM**2 / squared * (np.array([1, 1, 3]) - polar)
    return np.asarray(-GM_KM3_S2 / (squared * np.sqrt(squared)) * (1 + flattening) * position_km)


class Arcs:
    """Quintics that match position, velocity and gravity at both ends of each step.

    Each rests on its own two samples alone, so none reaches across a gap or a manoeuvre.
    """

    def __init__(self, times_s: Floats, states: Floats) -> None:
        self._times_s, self._states = times_s, states
        self._gravity = _gravity(states[:, :3])

    def _powers(self, step: Ints | slice, after: Ints | slice) -> list[Floats]:
        length_s = (self._times_s[after] - self._times_s[step])[:, None]
        start, end = self._states[step], self._states[after]
        speed, bend = start[:, 3:] * length_s, self._gravity[step] * (length_s**2 / 2)
        short = end[:, :3] - start[:, :3] - speed - bend
        slow = end[:, 3:] * length_s - speed - 2 * bend
        flat = self._gravity[after] * (length_s**2 / 2) - bend
        cubic, quartic = 10 * short - 4 * slow + flat, 7 * slow - 15 * short - 2 * flat
        return [start[:, :3], speed, bend, cubic, quartic, 6 * short - 3 * slow + flat]

    def states(self, times_s: Floats) -> Floats:
        """States (n, 6) at times between the first and last sample."""
        step = np.clip(np.searchsorted(self._times_s, times_s) - 1, 0, len(self._times_s) - 2)
        length_s = (self._times_s[step + 1] - self._times_s[step])[:, None]
        fraction = (times_s - self._times_s[step])[:, None] / length_s
        *lower, position = self._powers(step, step + 1)
        velocity = np.zeros_like(position)
        for power in reversed(lower):
            velocity = velocity * fraction + position
            position = position * fraction + power
        return np.hstack([position, velocity / length_s])

    def jumps_km(self) -> Floats:
        """For each step, how far its two samples are from lying on one orbit."""
        powers = self._powers(slice(None, -1), slice(1, None))
        position = sum((power / 4**n for n, power in enumerate(powers[1:], 1)), powers[0])
        bend = sum(n * (n - 1) * power / 4 ** (n - 2) for n, power in enumerate(powers))
        pull = _gravity(position) * np.diff(self._times_s)[:, None] ** 2
        return np.asarray(np.linalg.norm(bend - pull, axis=1) / _PEAK_BEND)

    def follows_gravity(self) -> bool:
        """False if most steps are off by more than rounding: so are Earth-fixed states."""
        steps_s = np.diff(self._times_s)
        allowed_km = 0.15 + 3e-4 * steps_s**2 / _PEAK_BEND
        usable = steps_s <= LONGEST_STEP_S
        return bool(2 * (self.jumps_km() > allowed_km)[usable].sum() <= usable.sum())
