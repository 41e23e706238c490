"""The attitude that points the antenna at a station, and how far inside the limits it is."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import (
    axes_from_quats,
    ecliptic_to_icrf,
    icrf_to_ecliptic,
    quats_facing,
)
from sps_common.astro.earth import icrf_to_itrf, rotate, station_itrf_km
from sps_common.model.config import Config
from sps_common.model.jobs import Sky
from sps_downlink.samples import Stencil, angle_deg, direction, dot, runs

LIMITS = ("Sun", "zenith", "Moon")
# No low orbit moves over the ground faster than this.
_GROUND_RATE_RAD_S = 1.3e-3


class Window(NamedTuple):
    """A span in which to look for a contact with station number `station`."""

    station: int
    start_s: float
    end_s: float


class View(NamedTuple):
    """Unit vectors (3, n) from the spacecraft, in ICRF."""

    zenith: Floats
    sun: Floats
    moon: Floats


class Pointing(NamedTuple):
    """Unit vectors (3, n) in ICRF: z_pld and z_los."""

    shield: Floats
    boresight: Floats


class Tracker:
    """The geometry of one chunk, at any time inside it."""

    def __init__(self, config: Config, sky: Sky) -> None:
        self.config = config
        self.times_s = sky.times_s
        to_itrf = icrf_to_itrf(sky.times_s)
        self.itrf_km = np.ascontiguousarray(rotate(to_itrf, sky.position_km).T)
        self._sky_km = np.empty((9, len(sky.times_s)))
        np.concatenate([sky.position_km.T, sky.sun_km.T, sky.moon_km.T], out=self._sky_km)
        self._sites_km = [station_itrf_km(station) for station in config.downlink.stations]
        rows = to_itrf.transpose(1, 2, 0)
        self._stations_km = np.hstack([np.empty((3, 0)), *(dot(rows, s) for s in self._sites_km)])
        limits, spare_deg = config.limits, config.limits.margin_deg + config.planning.guard_deg
        self._sun_deg, self._moon_deg = limits.sun_deg + spare_deg, limits.moon_deg + spare_deg
        self._zenith_deg = limits.zenith_deg - spare_deg

    def passes(self) -> list[Window]:
        """Spans that hold every instant at which a station can be tracked, and not much more."""
        radius_km = np.sqrt(dot(self.itrf_km, self.itrf_km))
        nadir_rad, count = np.radians(self._zenith_deg), len(self.times_s)
        half_step_s = (self.times_s[1] - self.times_s[0]) / 2
        found = []
        for station, site_km in enumerate(self._sites_km):
            ground_km = np.sqrt(dot(site_km, site_km))
            ratio = radius_km.max() / ground_km
            reach_rad = np.arccos(1 / ratio)  # the horizon, unless the zenith limit comes first
            if ratio * np.sin(nadir_rad) < 1:
                reach_rad = np.arcsin(ratio * np.sin(nadir_rad)) - nadir_rad
            least_km = np.cos(reach_rad + _GROUND_RATE_RAD_S * half_step_s) * ground_km
            firsts, stops = runs(dot(self.itrf_km, site_km) > least_km * radius_km)
            found += [(station, *run) for run in zip(firsts.tolist(), stops.tolist(), strict=True)]
        if not found:
            return []

        # About half of them have the Sun on the wrong side from start to end.
        spans = [range(max(first - 1, 0), min(stop + 1, count)) for _, first, stop in found]
        sizes, samples = [len(span) for span in spans], np.concatenate(spans)
        stations = np.repeat([station for station, _, _ in found], sizes)
        line_km = self._sky_km[:3, samples] - self._stations_km[:, samples + stations * count]
        sweep_rad = _GROUND_RATE_RAD_S * 2 * half_step_s * radius_km[samples]
        sweep_rad /= np.sqrt(dot(line_km, line_km))
        sun_deg = angle_deg(direction(line_km), direction(self._sky_km[3:6, samples]))
        most_deg = sun_deg + np.degrees(sweep_rad**2 / 2)  # it may peak between two samples
        hopeful = np.maximum.reduceat(most_deg, np.cumsum([0, *sizes[:-1]])) >= self._sun_deg
        times_s = self.times_s
        return [
            Window(
                station,
                float(max(times_s[first] - half_step_s, times_s[0])),
                float(min(times_s[stop - 1] + half_step_s, times_s[-1])),
            )
            for station, first, stop in compress(found, hopeful)
        ]

    def view(self, times_s: Floats) -> View:
        return self._view(Stencil(self.times_s, times_s)(self._sky_km))

    @staticmethod
    def _view(sky_km: Floats) -> View:
        return View(direction(sky_km[:3]), direction(sky_km[3:6]), direction(sky_km[6:]))

    def track(self, stations: Ints, times_s: Floats) -> tuple[View, Pointing, Floats]:
        """The tracking attitude, and the spacecraft's geocentric elevation from the station."""
        stencil = Stencil(self.times_s, times_s)
        sky_km = stencil(self._sky_km)
        station_km = stencil(self._stations_km, stations * len(self.times_s))
        view, shield = self._view(sky_km), direction(sky_km[:3] - station_km)
        panel = direction(view.sun - dot(view.sun, shield) * shield)
        tilt = np.radians(self.config.spacecraft.shield_tilt_deg)
        boresight = np.cos(tilt) * shield + np.sin(tilt) * panel
        return view, Pointing(shield, boresight), 90 - angle_deg(shield, direction(station_km))

    def margins_deg(self, view: View, pointing: Pointing) -> Floats:
        """Rows (3, n) in the order of `LIMITS`: the room left after margin and guard."""
        return np.array(
            [
                angle_deg(pointing.shield, view.sun) - self._sun_deg,
                self._zenith_deg - angle_deg(pointing.shield, view.zenith),
                angle_deg(pointing.boresight, view.moon) - self._moon_deg,
            ]
        )

    def quats(self, view: View, pointing: Pointing) -> Floats:
        """A tracking attitude as LOS-to-ecliptic quaternions (n, 4)."""
        toward = view.sun - dot(view.sun, pointing.shield) * pointing.shield
        return quats_facing(icrf_to_ecliptic(pointing.boresight.T), icrf_to_ecliptic(toward.T))

    def pointing(self, quats: Floats) -> Pointing:
        axes = axes_from_quats(quats)
        wide, boresight = ecliptic_to_icrf(axes[..., 0]).T, ecliptic_to_icrf(axes[..., 2]).T
        tilt = np.radians(self.config.spacecraft.shield_tilt_deg)
        return Pointing(np.cos(tilt) * boresight - np.sin(tilt) * wide, boresight)
