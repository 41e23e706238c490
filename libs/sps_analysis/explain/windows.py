"""One target against the limits: its angles at any time, and the windows in which it is legal."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from sps_verify.limits import POWER, Directions, Limit, limits_of
from sps_verify.sky_grid import GRID_STEP_S, SkyGrid
from sps_verify.timeline import EXPOSURE, Samples

_SLOW_SAMPLES, _SLOW_SLACK_DEG = 9, 0.5
_EDGE_STEP_S = 0.1
_WHOLE_SECOND_S = float(from_utc("2000-01-01"))


class Span(NamedTuple):
    """A span, `open_s` to `close_s`, in which a whole exposure at `quat` must lie to be legal."""

    open_s: float
    close_s: float
    quat: Floats


class TargetView:
    """A target as seen from an orbit, by a plan that spans `plan_s`.

    `pointing` are the limits on one attitude, and `panel` is the planner's cap on the panel angle.
    """

    def __init__(
        self, target: int, config: Config, orbit: KnownSky, plan_s: tuple[float, float]
    ) -> None:
        self._target, self._config, self._orbit = target, config, orbit
        self._job = PlanJob(plan_id="", start_s=plan_s[0], end_s=plan_s[1], config=config)
        limits, cap_deg = limits_of(config), config.planning.max_panel_deg
        self.power = limits.pop(POWER)
        self.pointing = tuple(limits.values())
        self.panel = replace(self.power, name="panel", title="panel to Sun", planned_deg=cap_deg)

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

    def _sun_at(self, time_s: float) -> Floats:
        """The Sun by which the deep tiles of an instant's day are set."""
        _, set_s = self._day_of(time_s)
        return icrf_to_ecliptic(_geocentric_sun(np.array([set_s]))[0])

    def is_in_use(self, time_s: float) -> bool:
        """False if the target is of one of the mission's northern tiles, and not the day's."""
        targets = target_list(self._config)
        if self._target not in targets.flown_north:
            return True
        return self._target in targets.deep_in_use(self._sun_at(time_s))

    def quat_at(self, time_s: float) -> Floats:
        """The target's attitude, without dither. Our own deep tiles turn once a day."""
        targets = target_list(self._config)
        if self._target < targets.all_sky_size:
            return np.asarray(targets.all_sky_quats[self._target])
        sun = self._sun_at(time_s)
        return np.asarray(deep_quats(self._config, sun)[self._target - targets.all_sky_size])

    def angles_deg(self, quat: Floats, times_s: Floats, limit: Limit) -> Floats:
        return limit.angle_deg(_held(quat, times_s), SkyGrid(self._orbit.sky, times_s).at(times_s))

    def _is_legal(self, quat: Floats, times_s: Floats, limits: Sequence[Limit]) -> Bools:
        seen = SkyGrid(self._orbit.sky, times_s).at(times_s)
        return _least_margin_deg(limits, _held(quat, times_s), seen) > 0

    def windows(self, from_s: float, until_s: float, limits: Sequence[Limit]) -> Iterator[Span]:
        """In time order, the spans that keep these limits for a whole exposure or longer.

        One that is open at `from_s` opens then; any other opens on a whole second.
        """
        exposure_s, start_s = self._config.timing.exposure_s, from_s
        while start_s + exposure_s <= until_s:
            day_end_s, _ = self._day_of(start_s)
            quat, end_s = self.quat_at(start_s), min(day_end_s + CHUNK_OVERLAP_S, until_s)
            if _sun_may_allow(quat, start_s, end_s, limits):
                for open_s, close_s in self._legal_runs(quat, start_s, end_s, limits):
                    if open_s > from_s:
                        open_s = whole_second_after_s(open_s + _EDGE_STEP_S / 2)
                    if open_s < day_end_s + 1 and close_s - open_s >= exposure_s:
                        yield Span(open_s, close_s, quat)
            start_s = day_end_s

    def _legal_runs(
        self, quat: Floats, start_s: float, end_s: float, limits: Sequence[Limit]
    ) -> Iterator[tuple[float, float]]:
        def edge_s(inside: int, outside: int) -> float:
            if not 0 <= outside < len(times_s):
                return float(times_s[inside])
            fine_s = np.linspace(times_s[inside], times_s[outside], int(step_s / _EDGE_STEP_S) + 1)
            legal = np.append(self._is_legal(quat, fine_s, limits), False)
            return float(fine_s[max(int(legal.argmin()) - 1, 0)])

        exposure_s = self._config.timing.exposure_s
        step_s = min(GRID_STEP_S, exposure_s / 2)
        times_s = np.append(np.arange(start_s, end_s, step_s), end_s)
        changes = np.diff(self._is_legal(quat, times_s, limits), prepend=False, append=False)
        for first, stop in np.flatnonzero(changes).reshape(-1, 2).tolist():
            if (stop - first + 1) * step_s >= exposure_s:
                yield edge_s(first, first - 1), edge_s(stop - 1, stop)


def _held(quat: Floats, times_s: Floats) -> Samples:
    """Samples of an exposure at one attitude."""
    count = len(times_s)
    x, y, z = np.broadcast_to(axes_from_quats(icrf_quats(quat)).T[..., None], (3, 3, count))
    return Samples(times_s, np.full(count, EXPOSURE), np.zeros(count, bool), x, y, z)


def _least_margin_deg(limits: Sequence[Limit], body: Samples, seen: Directions) -> Floats:
    margins_deg = [one.sense * (one.angle_deg(body, seen) - one.planned_deg) for one in limits]
    return np.asarray(np.min(margins_deg, axis=0))


def _sun_may_allow(quat: Floats, start_s: float, end_s: float, limits: Sequence[Limit]) -> bool:
    """False for a day well outside a limit on the Sun. It needs no orbit, which can be slow."""
    times_s = np.linspace(start_s, end_s, _SLOW_SAMPLES)
    only_sun = Directions._make([_geocentric_sun(times_s).T] * len(Directions._fields))
    slow = [one for one in limits if one.toward == "sun"]
    return bool(_least_margin_deg(slow, _held(quat, times_s), only_sun).max() > -_SLOW_SLACK_DEG)


def _geocentric_sun(times_s: Floats) -> Floats:
    """ICRF unit vectors (n, 3), within 0.003° of the Sun as the spacecraft sees it."""
    return unit(-erfa.epv00(J2000_JD, times_s / DAY_S)[0]["p"])


def whole_second_after_s(time_s: float) -> float:
    """The first instant, at or after this one, that UTC labels with a whole second."""
    return _WHOLE_SECOND_S + math.ceil(time_s - _WHOLE_SECOND_S - 1e-6)
