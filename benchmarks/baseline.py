"""The paper's method, as a baseline: NumPy tests every limit for every target, twice a step.

It is written to be quick. Axes are worked out beforehand and stored row by row, angles are
compared as cosines, and nothing else that a planner does is counted.
"""

import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Bools, Floats, unit
from sps_common.astro.attitude import axes_from_quats, icrf_to_ecliptic
from sps_common.files.observations import Observations
from sps_common.model.calendar import survey_year
from sps_common.model.config import Config
from sps_common.model.surveys import Survey
from sps_common.model.targets import deep_quats, target_list
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit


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


class Timing(NamedTuple):
    """The most targets that a step had in each list, the steps timed, and their total time."""

    all_sky_targets: int
    deep_targets: int
    steps: int
    seconds: float


def time_steps(observations: Observations, config: Config, most_steps: int | None) -> Timing:
    """Test both lists at each visit that the planner made, or at some spread evenly among them.

    The lists are those that the planner chose from: the all-sky list of that year's two surveys,
    and the deep list of that day. The baseline must find the planner's own choice legal.
    """
    targets, exposure_s = target_list(config), config.timing.exposure_s
    visits = observations[np.strings.endswith(observations.obs_id, "_1")]
    count = min(most_steps or len(visits), len(visits))
    steps = visits[np.linspace(0, len(visits) - 1, count).astype(int)]
    by_date = Survey.of(survey_year(config.mission, steps.start_s), False).list_index
    years = np.where(steps.survey > 0, Survey(steps.survey).list_index, by_date)
    firsts = targets.survey_first[::2]
    all_sky = [WholeList(targets.all_sky_quats[a:b], config) for a, b in pairwise(firsts)]
    ends = []
    for times_s in (steps.start_s, steps.start_s + exposure_s):
        sky = sky_at(nominal_orbit(config), times_s)
        vectors = (sky.position_km, sky.velocity_km_s, sky.sun_km, sky.moon_km)
        ends.append(unit(icrf_to_ecliptic(np.stack(vectors, axis=1))))
    indices, quats = targets.index_of(steps.target, steps.survey), steps.quats
    seconds, deep_size = 0.0, 0
    for step, (year, at_start, at_end) in enumerate(zip(years, *ends, strict=True)):
        _, _, sun, _ = at_start
        tiles = deep_quats(config, sun)[targets.deep_in_use(sun) - targets.all_sky_size]
        if is_deep := steps.survey[step] == 0:
            tiles[0] = quats[step]  # as it was turned and dithered
        lists, deep_size = (all_sky[year], WholeList(tiles, config)), max(deep_size, len(tiles))
        began_s = time.perf_counter()
        on_sky, in_deep = (one.legal(*at_start) & one.legal(*at_end) for one in lists)
        seconds += time.perf_counter() - began_s
        if not (in_deep[0] if is_deep else on_sky[indices[step] - firsts[year]]):
            raise SystemExit(f"the baseline and the planner disagree on {steps.obs_id[step]}")
    return Timing(int(np.diff(firsts).max()), deep_size, count, seconds)
