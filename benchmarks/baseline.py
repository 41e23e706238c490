"""The paper's method, as a baseline: NumPy tests every limit for every target, twice a step.

It is written to be quick. Axes are worked out beforehand and stored row by row, angles are
compared as cosines, and nothing else that a planner does is counted.
"""

import time

import numpy as np

from sps_common.arrays import Bools, Floats, unit
from sps_common.astro.attitude import axes_from_quats, icrf_to_ecliptic
from sps_common.files.observations import Observations
from sps_common.model.config import Config
from sps_common.model.targets import target_list
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit

STEPS = 300


class WholeList:
    def __init__(self, quats: Floats, config: Config) -> None:
        x, y, z = np.ascontiguousarray(axes_from_quats(quats).transpose(2, 1, 0))
        craft, limits = config.spacecraft, config.limits
        tilt, lean = np.radians([craft.shield_tilt_deg, craft.moon_reference_tilt_deg])
        self._x, self._y, self._z = x, y, z
        self._shield = np.cos(tilt) * z - np.sin(tilt) * x
        self._panel = np.sin(tilt) * z + np.cos(tilt) * x
        self._moon_reference = np.cos(lean) * z + np.sin(lean) * y
        margin = limits.margin_deg
        self._cosines = np.cos(
            np.radians(
                [
                    limits.sun_deg + margin,
                    limits.zenith_deg - margin,
                    limits.moon_reference_deg + margin,
                    limits.ram_deg + margin,
                    limits.moon_deg + margin,
                    # Stands in for the power budget. The planner holds it to about a degree.
                    config.planning.max_panel_deg + 1,
                ]
            )
        )
        self._tan_twist = np.tan(np.radians(limits.twist_deg - margin))

    def legal(self, zenith: Floats, ram: Floats, sun: Floats, moon: Floats) -> Bools:
        cos_sun, cos_zenith, cos_reference, cos_ram, cos_moon, cos_panel = self._cosines
        legal: Bools = sun @ self._shield < cos_sun
        legal &= zenith @ self._shield > cos_zenith
        legal &= np.abs(sun @ self._y) < self._tan_twist * (sun @ self._x)
        legal &= moon @ self._moon_reference < cos_reference
        legal &= ram @ self._z <= cos_ram
        legal &= moon @ self._z < cos_moon
        legal &= sun @ self._panel > cos_panel
        return legal


def step_cost_s(observations: Observations, config: Config, surveys: int) -> tuple[int, float]:
    """The size of the list of the first `surveys` surveys, and the median time for one step.

    The steps are exposures that the planner made, and the baseline must find each one legal.
    """
    targets = target_list(config)
    size = targets.survey_targets(surveys).stop
    whole_list = WholeList(targets.all_sky_quats[:size], config)
    indices = targets.index_of(observations.target, observations.survey)
    listed = np.flatnonzero((observations.survey > 0) & (indices < size))
    rows = listed[np.linspace(0, len(listed) - 1, STEPS).astype(int)]
    chosen = observations[rows]
    ends = []
    for times_s in (chosen.start_s, chosen.start_s + config.timing.exposure_s):
        sky = sky_at(nominal_orbit(config), times_s)
        vectors = (sky.position_km, sky.velocity_km_s, sky.sun_km, sky.moon_km)
        ends.append(unit(icrf_to_ecliptic(np.stack(vectors, axis=1))))
    costs_s = []
    for index, target, at_start, at_end in zip(indices[rows], chosen.target, *ends, strict=True):
        began_s = time.perf_counter()
        legal = whole_list.legal(*at_start) & whole_list.legal(*at_end)
        costs_s.append(time.perf_counter() - began_s)
        if not legal[index]:
            raise SystemExit(f"the baseline and the planner disagree on target {target}")
    return size, float(np.median(costs_s))
