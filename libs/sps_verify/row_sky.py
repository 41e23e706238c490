"""The sky according to a plan's own rows, for when no predict is given."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import erfa
import numpy as np
from msgspec.structs import astuple

from sps_common.arrays import Floats, Ints, unit
from sps_common.astro.earth import EQUATORIAL_RADIUS_KM, GM_KM3_S2, J2
from sps_common.astro.timescale import DAY_S, J2000_JD
from sps_common.errors import InputError
from sps_common.files.plan_file import PlanRows, RowVectors
from sps_common.model.jobs import Sky, SkySource
from sps_verify.verdict import Findings

MAX_ROW_GAP_S = 6 * 3600.0
SAME_ORBIT_KM = 1.0
_AU_KM = erfa.DAU / 1000
_COAST_STEP_S = 90.0
_TRIAL_PAIRS = 300
_ALMANAC_STEP_S = 3600.0
_BODY_TOLERANCE_DEG = 0.02
# Element sets that take over from each other disagree by some kilometres.
_MISS_TOLERANCE_KM, _DRIFT_TOLERANCE_KM_S = 50.0, 0.02
_LARGEST_MOVE_S = 300.0  # along the orbit, from one plan's predict to the next's


class _Gravity(NamedTuple):
    gm_km3_s2: float
    j2: float


class RowSky:
    """The `SkySource` of a plan's rows. Between rows it blends orbits integrated from each side."""

    def __init__(self, rows: PlanRows) -> None:
        if rows.vectors is None:
            cause = "the plan has no Zenith, Sun, Moon and Velocity columns, so give --orbit"
            raise InputError(cause, rows.source)
        _refuse_impossible(rows, rows.vectors)
        self._rows, self._times_s = rows, rows.times_s
        self._position_km = rows.vectors.position_km
        self._sun_km = rows.vectors.sun_km + self._position_km
        self._moon_km = rows.vectors.moon_km + self._position_km
        self._true_sun, self._true_moon, *earth_km_s = np.split(_almanac(rows.times_s), 4, axis=1)
        # Two things go unstated, so take the pair that the positions bear out. The mission adds
        # the Earth's barycentric velocity and we its heliocentric one, 0.1° apart in ram angle.
        # And the nominal orbit is a plain ellipse, flown at the rate that its config sets.
        given_km_s, pairs = rows.vectors.velocity_km_s, np.arange(len(rows) - 1)
        radius_km = np.linalg.norm(self._position_km, axis=1)
        pull = np.mean(((given_km_s - earth_km_s[0]) ** 2).sum(axis=1) * radius_km)
        ellipse = _Gravity(float(np.clip(pull, 0.98 * GM_KM3_S2, 1.02 * GM_KM3_S2)), 0)
        some = pairs[:: len(pairs) // _TRIAL_PAIRS + 1]
        self._earth_km_s, self._gravity = min(
            product(earth_km_s, (_Gravity(GM_KM3_S2, J2), ellipse)),
            key=lambda fit: float(np.median(self._misses_km(given_km_s - fit[0], fit[1], some))),
        )
        self._velocity_km_s = given_km_s - self._earth_km_s
        self._miss_km = self._misses_km(self._velocity_km_s, self._gravity, pairs)

    def __call__(self, times_s: Floats) -> Sky:
        known_s = self._times_s
        after = np.searchsorted(known_s, times_s).clip(1, len(known_s) - 1)
        before = after - 1
        gap_s = np.maximum(known_s[after] - known_s[before], 1e-9)
        share = ((times_s - known_s[before]) / gap_s).clip(0, 1)
        share = np.where(gap_s > MAX_ROW_GAP_S, share.round(), share)[:, None]
        states = np.hstack([self._position_km, self._velocity_km_s])
        forward, backward = (
            _coast(
                states[row], np.where(weight[:, 0] > 0, times_s - known_s[row], 0), self._gravity
            )
            for row, weight in ((before, 1 - share), (after, share))
        )
        # A position's error grows with the square of the time coasted, so its blend is steeper.
        weights = np.repeat(np.hstack([share * share * (3 - 2 * share), share]), 3, axis=1)
        position_km, velocity_km_s = np.split(forward + (backward - forward) * weights, 2, axis=1)
        sun_km, moon_km, earth_km_s = (
            values[before] + (values[after] - values[before]) * share
            for values in (self._sun_km, self._moon_km, self._earth_km_s)
        )
        seen = (sun_km - position_km, moon_km - position_km)
        return Sky(times_s, position_km, velocity_km_s, *seen, earth_km_s)

    def check(self, findings: Findings) -> None:
        """Report rows with a wrong Sun or Moon, or a position off the orbit of the row before."""
        for body, given, true in (
            ("Sun", self._sun_km, self._true_sun),
            ("Moon", self._moon_km, self._true_moon),
        ):
            off_deg = np.degrees(np.linalg.norm(unit(given) - unit(true), axis=1))
            wrong = np.flatnonzero(off_deg > _BODY_TOLERANCE_DEG)
            if len(wrong):
                row, rows = wrong[0], self._rows
                message = (
                    f"the {body} vector is {off_deg[row]:.2f}° from where the {body} was "
                    f"({len(wrong)} of {len(rows)} rows are off)"
                )
                findings.add_row(rows, "vectors", row, message)
        allowed_km = _MISS_TOLERANCE_KM + _DRIFT_TOLERANCE_KM_S * np.diff(self._times_s)
        for row in np.flatnonzero(self._miss_km > allowed_km).tolist():
            message = f"the position is {self._miss_km[row]:.0f} km off the last row's orbit"
            findings.add_row(self._rows, "vectors", row + 1, message)

    def check_join(self, joined: PlanRows, findings: Findings) -> None:
        """Say how far this orbit is from the first of `joined`, which ends the plan before."""
        assert joined.vectors is not None
        here = self(joined.times_s[:1])
        old_km, new_km = joined.vectors.position_km[0], here.position_km[0]
        moved_km = float(np.linalg.norm(new_km - old_km))
        speed_km_s = float(np.linalg.norm(here.velocity_km_s))
        if moved_km > _LARGEST_MOVE_S * speed_km_s + _MISS_TOLERANCE_KM:
            message = (
                f"the position is {moved_km:.0f} km off the last plan's orbit, which is more than "
                f"a predict moved by {_LARGEST_MOVE_S:g} s explains"
            )
            findings.add_row(joined, "vectors", 1, message)
        elif moved_km >= SAME_ORBIT_KM:
            behind_rad = np.arctan2(-old_km @ unit(here.velocity_km_s[0]), old_km @ unit(new_km))
            ahead_s = behind_rad * np.linalg.norm(new_km) / speed_km_s
            findings.note(
                f"The orbit moves by {moved_km:,.0f} km where {joined.source} starts, to "
                f"{abs(ahead_s):.1f} s {'ahead of' if ahead_s > 0 else 'behind'} that of the plan "
                "before. Each plan is checked on its own vectors."
            )

    def _misses_km(self, velocity_km_s: Floats, gravity: _Gravity, rows: Ints) -> Floats:
        """How far from the next row the spacecraft ends up, coasting from each of `rows`."""
        gap_s = np.diff(self._times_s)[rows]
        near = gap_s <= MAX_ROW_GAP_S
        reached = _coast(np.hstack([self._position_km, velocity_km_s])[rows], gap_s * near, gravity)
        miss_km = np.linalg.norm(reached[:, :3] - self._position_km[rows + 1], axis=1)
        return np.asarray(miss_km * near)


def sky_of_plans(plans: Sequence[PlanRows]) -> SkySource:
    """The sky of plans in time order. Each instant takes it from the plan then running."""
    skies, joins_s = list(map(RowSky, plans)), [one.times_s[0] for one in plans[1:]]

    def sky(times_s: Floats) -> Sky:
        running = np.searchsorted(joins_s, times_s, side="right")
        vectors = np.empty((5, len(times_s), 3))
        for index in np.unique(running):
            vectors[:, running == index] = astuple(skies[index](times_s[running == index]))[1:]
        return Sky(times_s, *vectors)

    return sky


def _refuse_impossible(rows: PlanRows, vectors: RowVectors) -> None:
    for name, values, low, high in (
        ("Zenith", vectors.position_km, EQUATORIAL_RADIUS_KM, 10_000),
        ("Sun", vectors.sun_km, 1.4e8, 1.6e8),
        ("Moon", vectors.moon_km, 3.4e5, 4.2e5),
        ("Velocity", vectors.velocity_km_s, 20, 40),
    ):
        length = np.linalg.norm(values, axis=1)
        if len(wrong := np.flatnonzero((length < low) | (length > high))):
            cause = f"the {name} vector has length {length[wrong[0]]:g}, not {low:g} to {high:g}"
            raise InputError(cause, rows.source, int(rows.lines[wrong[0]]))


def _almanac(times_s: Floats) -> Floats:
    """Geocentric Sun and Moon, and the Earth's helio- and barycentric velocity (n, 12)."""
    hours = np.unique(times_s // _ALMANAC_STEP_S)
    grid_s = np.union1d(hours, hours + 1) * _ALMANAC_STEP_S
    helio, bary, _ = erfa.ufunc.epv00(J2000_JD, grid_s / DAY_S)
    moon = erfa.moon98(J2000_JD, grid_s / DAY_S)
    table = np.hstack([-helio["p"], moon["p"], helio["v"] / DAY_S, bary["v"] / DAY_S]) * _AU_KM
    return np.stack([np.interp(times_s, grid_s, column) for column in table.T], axis=1)


def _coast(states: Floats, by_s: Floats, gravity: _Gravity) -> Floats:
    """States (n, 6) moved on under the Earth's gravity, by fourth-order Runge-Kutta."""
    moved = np.array(states.T, order="C")
    steps = np.ceil(np.abs(by_s) / _COAST_STEP_S)
    for done in range(int(steps.max(initial=0))):
        going = np.flatnonzero(steps > done)
        state, step_s = moved.take(going, 1), by_s[going] / steps[going]
        k1 = _rates(state, gravity)
        k2 = _rates(state + k1 * (step_s / 2), gravity)
        k3 = _rates(state + k2 * (step_s / 2), gravity)
        k4 = _rates(state + k3 * step_s, gravity)
        moved[:, going] = state + (k1 + 2 * (k2 + k3) + k4) * (step_s / 6)
    return moved.T


def _rates(state: Floats, gravity: _Gravity) -> Floats:
    x, y, z = state[:3]
    radius2 = x * x + y * y + z * z
    pull = -gravity.gm_km3_s2 / (radius2 * np.sqrt(radius2))
    bulge = 1.5 * gravity.j2 * EQUATORIAL_RADIUS_KM**2 / radius2
    level = pull * (1 + bulge * (1 - 5 * z * z / radius2))
    return np.stack([*state[3:], level * x, level * y, (level + 2 * pull * bulge) * z])
