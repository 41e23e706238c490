"""The attitude that points the antenna at a station, and how far inside the limits it is."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import (
    X,
    Z,
    axes_from_quats,
    ecliptic_to_icrf,
    icrf_to_ecliptic,
    quats_facing,
)
from sps_common.astro.earth import icrf_to_itrf, rotate, station_itrf_km
from sps_common.astro.interpolation import Stencil
from sps_common.model.config import Config
from sps_common.model.jobs import Sky
from sps_common.model.strictness import track_rate_deg_s
from sps_common.pointing.limits import HOLDING, Direction, Vector, cones_of
from sps_downlink.roll import rolls_rad
from sps_downlink.samples import angle_deg, direction, dot, runs

# No low orbit moves over the ground faster than this.
_GROUND_RATE_RAD_S = 1.3e-3
_RATE_SHARE = 0.9999  # of the limit, which leaves room for the rounding of a plan's angles


class Window(NamedTuple):
    """A span in which to look for a contact with station number `station`."""

    station: int
    start_s: float
    end_s: float


# Unit vectors (3, n) from the spacecraft, in ICRF.
View = dict[Direction, Floats]


class Pointing(NamedTuple):
    """Attitudes as their x_los and z_los, which are unit vectors (3, n) in ICRF."""

    wide: Floats
    boresight: Floats

    def along(self, axis: Vector) -> Floats:
        """A vector that is given in the LOS axes."""
        x, y, z = axis
        in_plane = x * self.wide + z * self.boresight
        return in_plane + y * np.cross(self.boresight, self.wide, axis=0) if y else in_plane


class Tracked(NamedTuple):
    """A tracking attitude. `sunward` (3, n) lies along its panel normal.

    `elevation_deg` is the spacecraft's, geocentric, from the station.
    """

    view: View
    pointing: Pointing
    sunward: Floats
    elevation_deg: Floats

    def quats(self) -> Floats:
        """LOS-to-ecliptic quaternions (n, 4)."""
        return quats_facing(
            *(icrf_to_ecliptic(v.T) for v in (self.pointing.boresight, self.sunward))
        )


class Tracker:
    """The geometry of one chunk, at any time inside it.

    `cones` are the limits on a contact's attitude, and `rate_deg_s` is the fastest it is turned.
    """

    def __init__(self, config: Config, sky: Sky) -> None:
        self.config = config
        self.times_s = sky.times_s
        self.rate_deg_s = track_rate_deg_s(config) * _RATE_SHARE
        to_itrf = icrf_to_itrf(sky.times_s)
        self.itrf_km = np.ascontiguousarray(rotate(to_itrf, sky.position_km).T)
        self._sites_km = [station_itrf_km(station) for station in config.downlink.stations]
        rows = to_itrf.transpose(1, 2, 0)
        self._stations_km = np.hstack([np.empty((3, 0)), *(dot(rows, s) for s in self._sites_km)])
        self._tilt = np.radians(config.spacecraft.shield_tilt_deg)
        inside_deg = config.limits.margin_deg, config.planning.guard_deg
        self._bounds_deg = {
            name: bound_deg
            for name, cone in cones_of(config).items()
            if (bound_deg := cone.bound_deg(HOLDING, *inside_deg)) is not None
        }
        self.cones = [cones_of(config)[name] for name in self._bounds_deg]
        seen: View = {"zenith": sky.position_km, "sun": sky.sun_km, "moon": sky.moon_km}
        if any(cone.toward == "ram" for cone in self.cones):
            seen["ram"] = sky.velocity_km_s
        self._directions = list(seen)
        self._sky_km = np.ascontiguousarray(np.hstack(list(seen.values())).T)

    def passes(self) -> list[Window]:
        """Spans that hold every instant at which a station can be tracked, and not much more."""
        radius_km = np.sqrt(dot(self.itrf_km, self.itrf_km))
        nadir_rad, count = np.radians(self._bounds_deg["zenith"]), len(self.times_s)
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
        best_deg = np.maximum.reduceat(most_deg, np.cumsum([0, *sizes[:-1]]))
        hopeful = best_deg >= self._bounds_deg["sun"]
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

    def _view(self, sky_km: Floats) -> View:
        return {
            name: direction(sky_km[3 * i : 3 * i + 3]) for i, name in enumerate(self._directions)
        }

    def track(self, stations: Ints, times_s: Floats) -> Tracked:
        """The attitude that puts the antenna on station `stations[i]` at `times_s[i]`."""
        stencil = Stencil(self.times_s, times_s)
        sky_km = stencil(self._sky_km)
        station_km = stencil(self._stations_km, stations * len(self.times_s))
        view, shield = self._view(sky_km), direction(sky_km[:3] - station_km)
        sunward = view["sun"] - dot(view["sun"], shield) * shield
        pointing = self._pointing(shield, direction(sunward))
        return Tracked(view, pointing, sunward, 90 - angle_deg(shield, direction(station_km)))

    def _pointing(self, shield: Floats, panel: Floats) -> Pointing:
        cos, sin = np.cos(self._tilt), np.sin(self._tilt)
        return Pointing(cos * panel - sin * shield, cos * shield + sin * panel)

    def shield(self, pointing: Pointing) -> Floats:
        """The shield axis (3, n), which is opposite the antenna."""
        return pointing.along((-np.sin(self._tilt), 0, np.cos(self._tilt)))

    def within_rate(self, tracked: Tracked, times_s: Floats, contacts: Sequence[slice]) -> Tracked:
        """`tracked`, with each contact rolled about the antenna if it would turn too fast."""
        shield, panel = self.shield(tracked.pointing), direction(tracked.sunward)
        most_rad = np.radians(self.rate_deg_s) * np.diff(times_s)
        roll_rad = rolls_rad(shield, panel, most_rad, contacts)
        if not (rolled := roll_rad != 0).any():
            return tracked
        panel = np.cos(roll_rad) * panel + np.sin(roll_rad) * np.cross(shield, panel, axis=0)
        pointing = np.where(rolled, self._pointing(shield, panel), tracked.pointing)
        sunward = np.where(rolled, panel, tracked.sunward)
        return tracked._replace(pointing=Pointing(*pointing), sunward=sunward)

    def margins_deg(self, view: View, pointing: Pointing) -> Floats:
        """A row (n,) for each of `cones`: the room left after margin and guard."""
        return np.array(
            [
                cone.sense * (angle_deg(pointing.along(cone.axis), view[cone.toward]) - bound_deg)
                for cone, bound_deg in zip(self.cones, self._bounds_deg.values(), strict=True)
            ]
        )

    def panel_deg(self, view: View, pointing: Pointing) -> Floats:
        return angle_deg(pointing.along((np.cos(self._tilt), 0, np.sin(self._tilt))), view["sun"])


def pointing_of(quats: Floats) -> Pointing:
    axes = axes_from_quats(quats)
    return Pointing(ecliptic_to_icrf(axes[..., X]).T, ecliptic_to_icrf(axes[..., Z]).T)
