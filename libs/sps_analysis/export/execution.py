"""Exposures to export, each with how far it has got in ObsLocTAP's terms, and since when."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import numpy as np

from sps_analysis.explain.folder import exposures_of
from sps_analysis.export.history import joined_history
from sps_analysis.exposure_files import origin_of
from sps_analysis.in_force import InForce
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.observations import (
    FLOWN_ORIGIN,
    FORECAST_ORIGIN,
    Observations,
    concatenate,
)
from sps_common.files.plan_file import (
    EXPOSE,
    LEAVE,
    NEXT_EXPOSURE,
    TIME_TOLERANCE_S,
    PlanRows,
)
from sps_common.model.config import Config
from sps_common.model.special import SpecialStatus
from sps_common.plans.folder import PlanFolder, opened
from sps_common.plans.plan import Plan

EXECUTION = ("Planned", "Scheduled", "Unscheduled", "Performed", "Aborted")
PLANNED, SCHEDULED, UNSCHEDULED, PERFORMED, ABORTED = range(len(EXECUTION))

T = TypeVar("T", float, Floats)
_UNIX_MJD = 40_587


@dataclass(frozen=True)
class Exposures:
    """A list of exposures with their ends. `execution` indexes `EXECUTION`.

    `changed_mjd` is when each entered the plan or last changed, in UTC. `requests` has the name
    of the special request that an exposure is for, by the exposure's id.
    """

    listed: Observations
    ends_s: Floats
    execution: Ints
    changed_mjd: Floats
    requests: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.listed)

    def __getitem__(self, rows: Bools | Ints) -> "Exposures":
        columns = self.ends_s[rows], self.execution[rows], self.changed_mjd[rows]
        return Exposures(self.listed[rows], *columns, self.requests)

    @property
    def taken(self) -> "Exposures":
        """Those that were or will be taken: not superseded, in an outage or known to be missed."""
        return self[~np.isin(self.execution, (UNSCHEDULED, ABORTED))]


def mjd_of(unix_s: T) -> T:
    return _UNIX_MJD + unix_s / DAY_S


def of_list(listed: Observations, config: Config, made: datetime) -> Exposures:
    """Exposures whose `origin` is all that is known of them. Each has the config's length."""
    execution = np.select(
        [listed.origin == FLOWN_ORIGIN, listed.origin == FORECAST_ORIGIN],
        [PERFORMED, PLANNED],
        SCHEDULED,
    )
    changed_mjd = np.full(len(listed), mjd_of(made.timestamp()))
    return Exposures(listed, listed.start_s + config.timing.exposure_s, execution, changed_mjd)


def of_rows(
    rows: PlanRows, config: Config, made: datetime, special: Sequence[SpecialStatus] = ()
) -> Exposures:
    """The exposures of a plan.csv, which are a forecast if it is one of a simulation's."""
    listed = exposures_of(rows, config).with_origin(origin_of(Path(rows.source), is_plan=True))
    requests = {obs_id: one.name for one in special for obs_id in one.obs_ids}
    return replace(of_list(listed, config, made), ends_s=_ends_s(rows), requests=requests)


def _ends_s(plan: PlanRows) -> Floats:
    """When each exposure ends, by the plan's own rows and not by the config."""
    rows = plan.exposures
    closed = np.isin(np.append(plan.eng_flag, EXPOSE)[rows + 1], (NEXT_EXPOSURE, LEAVE))
    if not closed.all():
        line = int(plan.lines[rows[closed.argmin()]])
        raise InputError("this exposure has no row that ends it", plan.source, line)
    return plan.times_s[rows + 1]


def of_plan(plan: Plan | PlanFolder, config: Config, rows: PlanRows | None = None) -> Exposures:
    """The exposures of a plan, or of some of its `rows`. A dry run or candidate schedules none."""
    notes = plan.own_notes([])
    special = (notes.special if notes else None) or ()
    found = of_rows(plan.rows if rows is None else rows, config, plan.made, special)
    if notes and (notes.dry_run or notes.candidate):
        found.execution[:] = PLANNED
    return found


def of_timeline(timeline: InForce, config: Config, superseded: bool = False) -> Exposures:
    """The exposures in force, and if asked those that a replan took out when it was made."""
    in_force = timeline.parts()
    for run in replace(timeline, may_have_gaps=True).runs(in_force):
        joined_history(run)  # which refuses rows that run back or jump
    parts = [of_plan(plan, config, rows) for plan, rows, _ in in_force]
    for source, until_s in timeline.until_s.items() if superseded else ():
        whole = of_plan(opened(source), config)
        gone = whole[whole.listed.start_s >= until_s - TIME_TOLERANCE_S]
        replan = min((part[0] for part in in_force), key=lambda one: abs(one.start_s - until_s))
        gone.execution[gone.execution == SCHEDULED] = UNSCHEDULED
        np.maximum(gone.changed_mjd, mjd_of(replan.made.timestamp()), out=gone.changed_mjd)
        parts.append(gone)
    every = Exposures(
        concatenate([one.listed for one in parts]),
        np.concatenate([one.ends_s for one in parts]),
        np.concatenate([one.execution for one in parts]),
        np.concatenate([one.changed_mjd for one in parts]),
        {obs_id: name for one in parts for obs_id, name in one.requests.items()},
    )
    return every[np.argsort(every.listed.start_s, kind="stable")]
