"""Exposures from several files and folders as one list."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from sps_common.astro.attitude import turn_deg
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.observations import (
    FLOWN_ORIGIN,
    FORECAST_ORIGIN,
    PLANNED_ORIGIN,
    Observations,
    concatenate,
    from_plan_or_list,
)
from sps_common.files.text import warn
from sps_common.model.config import Config
from sps_common.plans.folder import PlanOrFile, opened
from sps_common.plans.names import LIST_FILE, PLAN_FILE, SUMMARY_FILE
from sps_common.plans.plan import Plan

S = TypeVar("S", bound=PlanOrFile)
_SAME_START_S = 0.002  # a spreadsheet rounds times to the millisecond
_SAME_PLACE_DEG, _SAME_ID_DEG = 0.001, 1.0


def read_exposures(
    paths: Sequence[PlanOrFile], config: Config, until_s: Mapping[PlanOrFile, float] | None = None
) -> Observations:
    """The exposures of these files and folders in time order, each of them once.

    A plan and its observations.csv list the same exposures, and only the list knows of glitches,
    so an exposure is good only if every file says so. A file counts up to its `until_s`.
    """
    files = [file for path in paths for file in files_in(path)]
    parts = [from_plan_or_list(opened(file).cells(or_list=True), config) for file in files]
    ends_s = [(until_s or {}).get(file, np.inf) for file in files]
    listed = merged(
        [one[one.start_s < end] for one, end in zip(parts, ends_s, strict=True)], config
    )
    if not len(listed):
        raise InputError("there is no exposure to assess", files[0] if len(files) == 1 else None)
    return listed


def merged(parts: Sequence[Observations], config: Config) -> Observations:
    """The parts' exposures in time order, each once, and flown if any part says so."""
    if not len(listed := concatenate(parts)):
        return listed
    listed = listed[np.argsort(listed.start_s, kind="stable")]
    repeats = np.diff(listed.start_s) <= _SAME_START_S
    for angles_deg in (listed.lon_deg, listed.lat_deg, listed.pa_deg):
        repeats &= np.abs((np.diff(angles_deg) + 180) % 360 - 180) <= _SAME_PLACE_DEG
    # The archive has an exposure's time and attitude as measured, not as planned.
    named_alike = np.flatnonzero(
        (listed.obs_id[:-1] == listed.obs_id[1:])
        & (listed.obs_id[1:] != "")
        & (np.diff(listed.start_s) < config.timing.exposure_s / 2)
    )
    turns_deg = turn_deg(listed[named_alike].quats, listed[named_alike + 1].quats)
    repeats[named_alike[turns_deg < _SAME_ID_DEG]] = True
    is_first = np.append(True, ~repeats)
    firsts, flown_first = np.flatnonzero(is_first), np.lexsort((listed.origin, is_first.cumsum()))
    listed = replace(listed[flown_first[firsts]], status=np.maximum.reduceat(listed.status, firsts))
    if repeats.any():
        warn(f"{repeats.sum():,} exposures are listed more than once; each counts once")
    clashes = np.flatnonzero(np.diff(listed.start_s) < config.timing.exposure_s / 2)
    if len(clashes):
        warn(
            f"{len(clashes):,} exposures overlap the next in time, first at "
            f"{format_time(listed.start_s[clashes[0]])}; all count, though not all can be flown"
        )
    return listed


def origin_of(file: Path, is_plan: bool) -> int:
    """The origin of a file's exposures, for rows that state none, by the folder that it is in.

    Simulations before release 0.3 wrote no origins.
    """
    folders = file.parent, file.absolute().parent.parent.parent
    has_summary = any((folder / SUMMARY_FILE).is_file() for folder in folders[: 1 + is_plan])
    if has_summary and file.name in (LIST_FILE, PLAN_FILE):
        return FORECAST_ORIGIN
    is_ours = file.name == LIST_FILE and file.with_name(PLAN_FILE).is_file()
    return PLANNED_ORIGIN if is_plan or is_ours else FLOWN_ORIGIN


def files_in(path: S) -> Sequence[S | Path]:
    """A folder's observations.csv, or else that of each folder below, or failing it the plan."""
    if isinstance(path, Plan) or not path.is_dir():
        return [path]
    if (path / LIST_FILE).is_file():
        return [path / LIST_FILE]
    found = {file.parent: file for name in (PLAN_FILE, LIST_FILE) for file in path.rglob(name)}
    if not found:
        raise InputError("the folder holds no observations.csv or plan.csv", path)
    return sorted(found.values())
