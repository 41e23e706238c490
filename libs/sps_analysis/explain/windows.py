"""One target against the limits: its angles at any time, and the windows in which it is legal."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import erfa
import numpy as np

from sps_analysis.explain.folder import KnownSky
from sps_common.arrays import Bools, Floats, unit
from sps_common.astro.attitude import axes_from_quats, icrf_quats, icrf_to_ecliptic
from sps_common.astro.timescale import DAY_S, J2000_JD, from_utc
from sps_common.model.config import Config
from sps_common.model.jobs import CHUNK_OVERLAP_S, CHUNK_S, PlanJob
from sps_common.model.targets import deep_quats, target_list
from sps_verify.limits import Directions, angle_deg, limits_of
from sps_verify.sky_grid import GRID_STEP_S, SkyGrid
from sps_verify.timeline import EXPOSURE, Samples

PANEL = "panel"
POINTING_LIMITS = ("sun", "zenith", "twist", "moon_reference", "ram", "moon")
# These follow the Sun alone, so a day that is well outside one of them needs no search.
_SLOW_LIMITS = ("sun", "twist", PANEL)
_SLOW_SAMPLES, _SLOW_SLACK_DEG = 9, 0.5
_EDGE_STEP_S = 0.1
_WHOLE_SECOND_S = float(from_utc("2000-01-01"))

Names = tuple[str, ...]


class Bound(NamedTuple):
    """An exposure keeps the angle above `allowed_deg` (`sense` +1) or below it (−1)."""

    title: str
    sense: int
    allowed_deg: float


class Span(NamedTuple):
    """An exposure at `quat` is legal if it starts at or after `open_s` and ends by `close_s`."""

    open_s: float
    close_s: float
    quat: Floats


def exposure_bounds(config: Config) -> dict[str, Bound]:
    """The verifier's pointing limits, and the planner's own cap on the panel angle."""
    limits = limits_of(config)
    bounds = {
        name: Bound(limits[name].title, limits[name].sense, limits[name].planned_deg)
        for name in POINTING_LIMITS
    }
    return bounds | {PANEL: Bound("panel to Sun", -1, config.planning.max_panel_deg)}


class TargetView:
    """A target as seen from an orbit, by a plan that spans `plan_s`."""

    def __init__(
        self, target: int, config: Config, orbit: KnownSky, plan_s: tuple[float, float]
    ) -> None:
        self._target, self._config, self._orbit = target, config, orbit
        self._job = PlanJob(plan_id="", start_s=plan_s[0], end_s=plan_s[1], config=config)
        self.bounds = exposure_bounds(config)

    def _day_of(self, time_s: float) -> tuple[float, float]:
        """When the planner's day that holds an instant ends, and when its deep tiles are set."""
        job = self._job
        if job.start_s <= time_s < job.end_s:
            index = min(int((time_s - job.start_s) // CHUNK_S), job.chunk_count - 1)
            start_s, end_s = job.chunk_span_s(index)
            return end_s, (start_s + min(end_s + CHUNK_OVERLAP_S, job.end_s)) / 2
        edge_s = job.start_s if time_s < job.start_s else job.end_s
        end_s = edge_s + ((time_s - edge_s + 1e-3) // CHUNK_S + 1) * CHUNK_S
        return end_s, end_s - CHUNK_S / 2

    def quat_at(self, time_s: float) -> Floats:
        """The target's attitude. A deep one turns with the Sun once a day, and has no dither."""
        targets = target_list(self._config)
        if self._target < targets.all_sky_size:
            return np.asarray(targets.all_sky_quats[self._target])
        _, set_s = self._day_of(time_s)
        sun = icrf_to_ecliptic(_geocentric_sun(np.array([set_s]))[0])
        return np.asarray(deep_quats(self._config, sun)[self._target - targets.all_sky_size])

    def angles_deg(self, quat: Floats, times_s: Floats, names: Names) -> dict[str, Floats]:
        return self._angles_deg(quat, times_s, SkyGrid(self._orbit.sky, times_s).at(times_s), names)

    def _angles_deg(
        self, quat: Floats, times_s: Floats, seen: Directions, names: Names
    ) -> dict[str, Floats]:
        count = len(times_s)
        x, y, z = np.broadcast_to(axes_from_quats(icrf_quats(quat)).T[..., None], (3, 3, count))
        body = Samples(times_s, np.full(count, EXPOSURE), np.zeros(count, bool), x, y, z)
        return {
            name: angle_deg("power" if name == PANEL else name, body, seen, self._config)
            for name in names
        }

    def _least_margin_deg(self, angles_deg: dict[str, Floats]) -> Floats:
        margins_deg = [
            self.bounds[name].sense * (angles - self.bounds[name].allowed_deg)
            for name, angles in angles_deg.items()
        ]
        return np.asarray(np.min(margins_deg, axis=0))

    def _is_legal(self, quat: Floats, times_s: Floats, names: Names) -> Bools:
        return self._least_margin_deg(self.angles_deg(quat, times_s, names)) > 0

    def _sun_may_allow(self, quat: Floats, start_s: float, end_s: float, names: Names) -> bool:
        """A quick look at a day that leaves the orbit alone, since a long predict is slow."""
        times_s = np.linspace(start_s, end_s, _SLOW_SAMPLES)
        only_sun = Directions._make([_geocentric_sun(times_s).T] * len(Directions._fields))
        slow = tuple(name for name in names if name in _SLOW_LIMITS)
        margins_deg = self._least_margin_deg(self._angles_deg(quat, times_s, only_sun, slow))
        return bool(margins_deg.max() > -_SLOW_SLACK_DEG)

    def windows(self, from_s: float, until_s: float, names: Names) -> Iterator[Span]:
        """In time order, the spans that keep these limits for a whole exposure or longer.

        One that is open at `from_s` opens then; any other opens on a whole second.
        """
        exposure_s, start_s = self._config.timing.exposure_s, from_s
        while start_s + exposure_s <= until_s:
            day_end_s, _ = self._day_of(start_s)
            quat, end_s = self.quat_at(start_s), min(day_end_s + CHUNK_OVERLAP_S, until_s)
            if self._sun_may_allow(quat, start_s, end_s, names):
                for open_s, close_s in self._legal_runs(quat, start_s, end_s, names):
                    if open_s > from_s:
                        open_s = whole_second_after_s(open_s + _EDGE_STEP_S / 2)
                    if open_s < day_end_s + 1 and close_s - open_s >= exposure_s:
                        yield Span(open_s, close_s, quat)
            start_s = day_end_s

    def _legal_runs(
        self, quat: Floats, start_s: float, end_s: float, names: Names
    ) -> Iterator[tuple[float, float]]:
        def edge_s(inside: int, outside: int) -> float:
            if not 0 <= outside < len(times_s):
                return float(times_s[inside])
            fine_s = np.linspace(times_s[inside], times_s[outside], int(step_s / _EDGE_STEP_S) + 1)
            legal = np.append(self._is_legal(quat, fine_s, names), False)
            return float(fine_s[max(int(legal.argmin()) - 1, 0)])

        exposure_s = self._config.timing.exposure_s
        step_s = min(GRID_STEP_S, exposure_s / 2)
        times_s = np.append(np.arange(start_s, end_s, step_s), end_s)
        changes = np.diff(self._is_legal(quat, times_s, names), prepend=False, append=False)
        for first, stop in np.flatnonzero(changes).reshape(-1, 2).tolist():
            if (stop - first + 1) * step_s >= exposure_s:
                yield edge_s(first, first - 1), edge_s(stop - 1, stop)


def _geocentric_sun(times_s: Floats) -> Floats:
    """ICRF unit vectors (n, 3), within 0.003° of the Sun as the spacecraft sees it."""
    return unit(-erfa.epv00(J2000_JD, times_s / DAY_S)[0]["p"])


def whole_second_after_s(time_s: float) -> float:
    """The first instant, at or after this one, that UTC labels with a whole second."""
    return _WHOLE_SECOND_S + math.ceil(time_s - _WHOLE_SECOND_S - 1e-6)
