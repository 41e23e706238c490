"""What `sps explain` looks up in a plan: its steps, its exposures and the orbit."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.columns import read_obs_ids
from sps_common.files.observations import GLITCH, STATUSES, Observations, from_plan
from sps_common.files.plan_file import TIME_TOLERANCE_S, PlanRows
from sps_common.files.table_parts import read_table
from sps_common.files.text import quoted
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_common.model.steps import Step
from sps_common.plans.names import LIST_FILE, results_folder
from sps_verify.files import OWN_VECTORS
from sps_verify.row_sky import RowSky


class KnownSky(NamedTuple):
    """An orbit. `check_span` raises `InputError` for a period that it does not cover."""

    name: str
    sky: SkySource
    check_span: Callable[[float, float], None]

    def nearest_covered_s(self, known_s: float, wanted_s: float) -> float:
        """How far towards `wanted_s` the orbit runs unbroken from `known_s`, which it covers."""
        good_s, bad_s, trial_s = known_s, wanted_s, wanted_s
        while abs(bad_s - good_s) > TIME_TOLERANCE_S:
            try:
                self.check_span(min(known_s, trial_s), max(known_s, trial_s))
                good_s = trial_s
            except InputError:
                bad_s = trial_s
            trial_s = (good_s + bad_s) / 2
        return good_s


def own_sky(rows: PlanRows) -> KnownSky:
    """The orbit according to the plan itself, which ends where the plan does."""
    first_s, last_s = float(rows.times_s[0]), float(rows.times_s[-1])

    def check_span(start_s: float, end_s: float) -> None:
        if start_s < first_s - TIME_TOLERANCE_S or end_s > last_s + TIME_TOLERANCE_S:
            span = f"{format_time(first_s)} to {format_time(last_s)}"
            cause = f"the plan gives the orbit only from {span}; for other times give --orbit"
            raise InputError(cause, rows.source)

    return KnownSky(OWN_VECTORS, RowSky(rows), check_span)


def offset_km(rows: PlanRows, orbit: KnownSky) -> float | None:
    """How far an orbit is from the plan's own positions, if both span the plan."""
    if rows.vectors is None:
        return None
    try:
        apart_km = orbit.sky(rows.times_s).position_km - rows.vectors.position_km
    except InputError:
        return None
    return float(np.linalg.norm(apart_km, axis=1).max())


def exposures_of(rows: PlanRows, config: Config) -> Observations:
    """A plan's exposures. Those that its simulation found glitched have that status."""
    listed, plan_file = from_plan(rows, config), Path(rows.source)
    folder = results_folder(plan_file)
    if folder != plan_file.parent and (folder / LIST_FILE).exists():
        table = read_table(folder / LIST_FILE, ("obs_id", "status"))
        glitched = read_obs_ids(table, "obs_id")[table.choices("status", STATUSES) == GLITCH]
        listed.status[np.isin(listed.obs_id, glitched)] = GLITCH
    return listed


def step_numbered(steps: Sequence[Step], number: int) -> Step:
    if not 1 <= number <= len(steps):
        raise InputError(f"there is no step {number}: the plan has steps 1 to {len(steps)}")
    return steps[number - 1]


def step_of_exposure(steps: Sequence[Step], obs_id: str) -> Step:
    """The visit with this exposure. The id may end with the visit's length, as in plan.csv."""
    wanted = obs_id.strip().upper()
    for step in steps:
        for one in step.exposures:
            if wanted in (one.obs_id, f"{one.obs_id}_{len(step.exposures)}"):
                return step
    raise InputError(f"plan {steps[0].plan_id} has no exposure {quoted(obs_id)}")


def step_in_progress(steps: Sequence[Step], time_s: float) -> Step | None:
    if not steps[0].start_s <= time_s <= steps[-1].end_s:
        return None
    return steps[bisect_right(steps, time_s, key=lambda step: step.start_s) - 1]


def step_at(steps: Sequence[Step], time_s: float) -> Step:
    if step := step_in_progress(steps, time_s):
        return step
    span = f"{format_time(steps[0].start_s)} to {format_time(steps[-1].end_s)}"
    raise InputError(f"{format_time(time_s)} is outside the plan, which runs from {span}")
