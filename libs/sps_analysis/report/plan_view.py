"""A plan's rows, read as activities, exposures, contacts and a path."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sps_analysis.export.history import without_flips
from sps_common.arrays import Bools, Floats, unit
from sps_common.astro.attitude import boresights_of
from sps_common.astro.earth import station_km, subpoint_deg
from sps_common.errors import InputError
from sps_common.files import plan_file
from sps_common.files.plan_file import PlanRows
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource

SLEWING, WAITING, UNPLANNED = "slewing", "waiting", "unplanned"
_CLOSE_UP_S = 3 * 3600.0


class ShownContact(NamedTuple):
    """A contact as a plan's rows show it. `station` is the one most nearly below the spacecraft."""

    start_s: float
    end_s: float
    station: str


def check_time_order(rows: PlanRows, purpose: str) -> None:
    if len(back := np.flatnonzero(np.diff(rows.times_s) < 0)):
        cause = f"time runs back, so the plan cannot be {purpose}; `sps verify` lists every fault"
        raise InputError(cause, rows.source, int(rows.lines[back[0] + 1]))


@dataclass(frozen=True)
class PlanView:
    """A plan's rows with their sky and config, from which a report or a comparison is made.

    `gaps_s` are the spans between rows for which nothing is planned.
    """

    rows: PlanRows
    sky: SkySource
    config: Config
    gaps_s: tuple[tuple[float, float], ...] = ()

    def is_planned(self, times_s: Floats) -> Bools:
        return np.asarray(np.searchsorted(np.ravel(self.gaps_s), times_s) % 2 == 0)

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self.rows.times_s.min()), float(self.rows.times_s.max())

    @cached_property
    def close_up_s(self) -> tuple[float, float]:
        """About two orbits, round a contact if there is one, once the power window has filled."""
        start_s, end_s = self.span_s
        earliest_s = start_s + self.config.limits.power_window_s
        starts_s = [one.start_s - _CLOSE_UP_S / 2 for one in self.contacts]
        begin_s = next((one for one in starts_s if one >= earliest_s), earliest_s)
        begin_s = max(min(begin_s, end_s - _CLOSE_UP_S), start_s)
        return begin_s, min(begin_s + _CLOSE_UP_S, end_s)

    @cached_property
    def activities(self) -> tuple[Floats, Floats, NDArray[np.str_]]:
        """Start, end and kind of each unbroken activity: a science flag, `SLEWING` or `WAITING`.

        Small steps belong to their visit, and settling to its slew.
        """
        times_s, flag, science = self.rows.times_s, self.rows.eng_flag, self.rows.sci_flag
        turns = np.isin(flag[1:], (plan_file.ARRIVE, plan_file.ARRIVE_SAFE))
        longest_settling_s = self.config.timing.settle_s + 1
        settles = (flag[:-1] == plan_file.ARRIVE) & (np.diff(times_s) <= longest_settling_s)
        waits = (flag[:-1] == plan_file.ARRIVE) | (
            (flag[1:] == plan_file.LEAVE_SAFE) & (flag[:-1] != plan_file.ARRIVE_SAFE)
        )
        is_gap = ~self.is_planned((times_s[1:] + times_s[:-1]) / 2)
        kind = np.select(
            [is_gap, turns | settles, waits], [UNPLANNED, SLEWING, WAITING], science[:-1]
        )
        firsts = np.flatnonzero(np.append(True, kind[1:] != kind[:-1]))
        return times_s[firsts], times_s[np.append(firsts[1:], len(kind))], kind[firsts]

    @cached_property
    def contacts(self) -> list[ShownContact]:
        start_s, end_s, kind = self.activities
        start_s, end_s = start_s[kind == plan_file.DOWNLINK], end_s[kind == plan_file.DOWNLINK]
        names = ["unknown"] * len(start_s)
        if names and (stations := self.config.downlink.stations):
            middle_s = (start_s + end_s) / 2
            position_km = self.sky(middle_s).position_km
            away_km = [
                np.linalg.norm(station_km(one, middle_s) - position_km, axis=1) for one in stations
            ]
            names = [stations[nearest].name for nearest in np.argmin(away_km, axis=0)]
        return list(map(ShownContact, start_s.tolist(), end_s.tolist(), names))

    def boresights(self, times_s: Floats) -> Floats:
        """Ecliptic unit vectors (n, 3). The path of each turn is exact, and its pace nearly so."""
        quats = without_flips(self.rows.quats)
        between = [np.interp(times_s, self.rows.times_s, part) for part in quats.T]
        return boresights_of(unit(np.stack(between, axis=-1)))

    def ground_deg(self, times_s: Floats) -> tuple[Floats, Floats]:
        if not len(times_s):
            return times_s, times_s
        place_deg = np.full((2, len(times_s)), np.nan)
        planned_s = times_s[is_planned := self.is_planned(times_s)]
        place_deg[:, is_planned] = subpoint_deg(planned_s, self.sky(planned_s).position_km)
        return place_deg[0], place_deg[1]
