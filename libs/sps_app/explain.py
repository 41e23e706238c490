"""Answers the questions of `sps explain` about a plan, or a list of exposures."""

from functools import partial
from pathlib import Path

from sps_analysis.explain import folder
from sps_analysis.explain.exposure import NO_REASONS, explain_exposure, start_of
from sps_analysis.explain.position import direction_of, explain_position
from sps_analysis.explain.step import explain_step
from sps_analysis.explain.target import explain_target
from sps_analysis.explain.text import Answer
from sps_app.export.sources import exposures_in, plans_in
from sps_app.inputs import orbit_from, read_predict, read_time
from sps_common.errors import InputError
from sps_common.plans.folder import PlanOrFile, config_of, opened
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import SunSynchronousOrbit
from sps_verify.row_sky import SAME_ORBIT_KM


class ExplainedPlan:
    """A plan and its saved config. Questions are about `time`, or else the plan's start."""

    def __init__(self, plan: PlanOrFile, time: str | None, config_file: Path | None) -> None:
        self._time_s = None if time is None else read_time(time, "--time")
        self._plan = opened(plan)
        self._rows = self._plan.rows.warn()
        self._config = config_of(plan, config_file)

    def position(self, lon: str, lat: str, equatorial: bool) -> Answer:
        """Which exposures see a position."""
        direction = direction_of(lon, lat, equatorial=equatorial)
        exposures = folder.exposures_of(self._rows, self._config)
        return explain_position(direction, exposures, self._config)

    def step(self, number: int | None, obs_id: str | None) -> Answer:
        """Why a step was chosen: the one with this number or exposure, or else at the time."""
        steps = self._plan.steps
        if number is not None:
            return explain_step(folder.step_numbered(steps, number), self._config)
        if obs_id is not None:
            return explain_step(folder.step_of_exposure(steps, obs_id), self._config)
        time_s = steps[0].start_s if self._time_s is None else self._time_s
        return explain_step(folder.step_at(steps, time_s), self._config)

    def target(self, number: int | str, orbit_file: Path | None, satellite: str | None) -> Answer:
        """Why a target was not chosen.

        Without a predict, the orbit is the nominal one if the plan was made on it, and otherwise
        comes from the plan's own rows.
        """
        rows, steps = self._rows, self._plan.steps
        predict = read_predict(orbit_file, satellite)
        orbit = orbit_from(predict, self._config) if predict else SunSynchronousOrbit(self._config)
        known = folder.KnownSky(orbit.name, partial(sky_at, orbit), orbit.check_span)
        if not predict:
            apart_km = folder.offset_km(rows, known)
            if apart_km is None or apart_km >= SAME_ORBIT_KM:
                known = folder.own_sky(rows)
        time_s = steps[0].start_s if self._time_s is None else self._time_s
        return explain_target(number, time_s, rows, steps, known, self._config)


class ExplainedList:
    """A simulation or another list of exposures, which takes the questions of `ExplainedPlan`."""

    def __init__(self, path: Path, time: str | None, config_file: Path | None) -> None:
        self._time_s = None if time is None else read_time(time, "--time")
        exposures, self._config, _ = exposures_in([path], config_file)
        self._path, self._listed = path, exposures.taken.listed
        if not len(self._listed):
            raise InputError("there is no exposure in it", path)

    def position(self, lon: str, lat: str, equatorial: bool) -> Answer:
        """Which exposures see a position."""
        direction = direction_of(lon, lat, equatorial=equatorial)
        return explain_position(direction, self._listed, self._config)

    def step(self, number: int | None, obs_id: str | None) -> Answer:
        """The exposure with this id, or else the one at the time. There are no steps to number."""
        time_s = self._time_s if obs_id is None else start_of(self._listed, obs_id)
        if number is not None or time_s is None:
            raise self._no_reasons()
        return explain_exposure(time_s, self._listed, self._config)

    def target(self, number: int | str, orbit_file: Path | None, satellite: str | None) -> Answer:
        """A list cannot tell why a target was not chosen, so this raises `InputError`."""
        raise self._no_reasons()

    def _no_reasons(self) -> InputError:
        cure = "Ask it with --time, --exposure, or --ra and --dec"
        return InputError(f"a{NO_REASONS[1:]}. {cure}", self._path)


def explained(
    path: Path, time: str | None, config_file: Path | None
) -> ExplainedPlan | ExplainedList:
    """What answers questions about a plan, or about any other file or folder of exposures."""
    if len(plans := plans_in(path)) == 1:
        return ExplainedPlan(plans[0], time, config_file)
    return ExplainedList(path, time, config_file)
