"""How early or late a plan can run against its orbit before it breaks a limit.

Running late by δ is the same as the spacecraft being δ further along its orbit than predicted.
"""

import math

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_verify.limits import POWER, Limit, limits_of
from sps_verify.sky_grid import SkyGrid
from sps_verify.timeline import Samples
from sps_verify.verdict import Findings, Level, TimingRoom

SEARCH_S = 120.0
_STEPS_PER_S = 10
_SIGNS = {"early": -1, "late": +1}
# An angle changes no faster than its direction moves. Twist, a projection, can be a little faster.
_RATE_ALLOWANCE = 1.25


class TimingSearch:
    """A search for how early or late a plan can run. `room` has what is found so far."""

    def __init__(self, config: Config, findings: Findings) -> None:
        self._findings = findings
        limits = limits_of(config)
        self._limits = {"zenith": limits["zenith"]} | limits  # first, as it narrows the search most
        self.room: dict[Level, dict[str, TimingRoom]] = {
            "planned": dict.fromkeys(_SIGNS, TimingRoom(SEARCH_S)),
            "requirement": dict.fromkeys(_SIGNS, TimingRoom(SEARCH_S)),
        }

    def add(self, samples: Samples, angles_deg: dict[str, Floats], sky: SkySource) -> None:
        grid = self._widest_grid(samples, sky)
        for name, limit in self._limits.items():
            if name in angles_deg:
                for level, rooms in self.room.items():
                    margins_deg = _margins_deg(limit, level, angles_deg[name], samples)
                    for side, room in rooms.items():
                        found = self._search(limit, level, side, samples, margins_deg, grid)
                        rooms[side] = found or room

    def _widest_grid(self, samples: Samples, sky: SkySource) -> SkyGrid:
        reach_s = max(room.seconds for rooms in self.room.values() for room in rooms.values())
        for before_s, after_s in ((reach_s, reach_s), (0, reach_s), (reach_s, 0)):
            try:
                return SkyGrid(sky, samples.times_s, before_s, after_s)
            except InputError:
                self._findings.note("Timing errors that reach beyond the predict are not tested.")
        return SkyGrid(sky, samples.times_s)

    def _search(
        self,
        limit: Limit,
        level: Level,
        side: str,
        samples: Samples,
        margins_deg: Floats,
        grid: SkyGrid,
    ) -> TimingRoom | None:
        """The timing error that these samples can stand, if it is less than found so far.

        Each sample is looked at again only once it could have used up its margin.
        """
        best = self.room[level][side]
        if (margins_deg < 0).any() and (best.seconds > 0 or best.limit is None):
            return _room(0, limit, samples, margins_deg)
        if limit.name == POWER:  # the Sun moves 0.002° in the span searched
            return None
        rate_deg_s = max(grid.top_rate_deg_s(limit.toward) * _RATE_ALLOWANCE, 1e-9)
        near = np.flatnonzero(margins_deg < rate_deg_s * best.seconds)
        safe_until_s, step = margins_deg[near] / rate_deg_s, 0
        while len(near):
            step = max(step + 1, math.ceil(safe_until_s.min() * _STEPS_PER_S))
            shift_s = step / _STEPS_PER_S
            if shift_s > best.seconds:
                break
            due = np.flatnonzero(safe_until_s <= shift_s)
            body = samples.take(near[due])
            seen = grid.at(body.times_s + _SIGNS[side] * shift_s)
            left_deg = _margins_deg(limit, level, limit.angle_deg(body, seen), body)
            if (left_deg < 0).any():
                return _room((step - 1) / _STEPS_PER_S, limit, body, left_deg)
            safe_until_s[due] = shift_s + left_deg / rate_deg_s
        return None


def _margins_deg(limit: Limit, level: Level, angles_deg: Floats, samples: Samples) -> Floats:
    measure = limit.margin_deg if level == "planned" else limit.requirement_margin_deg
    return measure(angles_deg, samples.phase)


def _room(seconds: float, limit: Limit, samples: Samples, margins_deg: Floats) -> TimingRoom:
    return TimingRoom(seconds, limit.name, format_time(samples.times_s[np.nanargmin(margins_deg)]))
