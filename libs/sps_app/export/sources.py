"""The exposures, and any plans, in the files or the deployment that an export is given."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sps_analysis.export.execution import (
    UNSCHEDULED,
    Exposures,
    mjd_of,
    of_list,
    of_timeline,
)
from sps_analysis.exposure_files import files_in
from sps_analysis.in_force import InForce
from sps_app.checks import model_of_paths
from sps_app.inputs import config_for_coverage
from sps_app.timeline import read_timeline
from sps_app.when.exposures import is_coverage, listed_exposures
from sps_common.errors import InputError
from sps_common.files.archive import ARCHIVE_LAYOUT
from sps_common.files.observations import LIST_LAYOUT
from sps_common.files.plan_file import PLAN_LAYOUT
from sps_common.files.table_parts import table_parts
from sps_common.files.text import MIB, collected_warnings, read_bytes, warn
from sps_common.files.wording import counted
from sps_common.model.config import Config
from sps_common.plans.folder import PlanOrFile, opened, plan_or_csv
from sps_common.plans.names import LIST_FILE, PLAN_FILE, PLANS_FOLDER
from sps_common.plans.plan import Plan

_LARGEST_PLAN_BYTES = 64 * MIB


class Found(NamedTuple):
    """Exposures, the model that they were read with, and notes on what was left out."""

    exposures: Exposures
    config: Config
    notes: tuple[str, ...] = ()


def timeline_in(paths: Sequence[Path], config_file: Path | None) -> tuple[InForce, Config]:
    """The plans in these files and folders, a simulation's included, for an attitude file."""
    plans: list[PlanOrFile] = []
    for path in paths:
        simulated = sorted(path.glob(f"{PLANS_FOLDER}/*/{PLAN_FILE}"))
        if not (found := plans_in(path) or simulated):
            cause = "this holds exposures, but not the slews between them that an AEM or CK needs"
            cure = "export a table or a MOC, or run `sps simulate` with --write-plans"
            raise InputError(f"{cause}; {cure}", path)
        plans += found
    return read_timeline(plans, config_file)


def exposures_in(
    paths: Sequence[PlanOrFile], config_file: Path | None, superseded: bool = False
) -> Found:
    """Those of plans, simulations, lists and archive tables, or of one coverage-to-date file."""
    files = [one for one in paths if isinstance(one, Path)]
    if any(map(is_coverage, files)):
        if len(paths) > 1:
            raise InputError("a coverage-to-date file holds every plan, so give it alone")
        saved_mjd = mjd_of(files[0].stat().st_mtime)
        return exposures_covered(read_bytes(files[0]), files[0], config_file, saved_mjd, superseded)
    if all(plans := list(map(plans_in, paths))):
        timeline, config = read_timeline([one for some in plans for one in some], config_file)
        return Found(of_timeline(timeline, config, superseded), config, timeline.notes)
    if superseded:
        raise InputError("only plans and coverage tell which exposures a replan superseded")
    config = model_of_paths(paths, config_file)
    listed, notes = listed_exposures(paths, config, np.empty((0, 3)))
    made = max(opened(file).made for path in paths for file in files_in(path))
    return Found(of_list(listed, config, made), config, notes)


def exposures_covered(
    data: bytes,
    source: object,
    config_file: Path | None,
    saved_mjd: float = np.nan,
    superseded: bool = False,
) -> Found:
    """Those of a coverage-to-date file. One that no report dates is as old as `saved_mjd`."""
    from sps_app.export.reported import of_coverage  # it loads SPICE, which is slow
    from sps_coverage.ledger.file_format import parse

    if not (file := parse(data, source)).config:
        raise InputError("there is no exposure to export", source)
    every = of_coverage(file)
    every = every[superseded | (every.execution != UNSCHEDULED)]
    every = replace(every, changed_mjd=np.nan_to_num(every.changed_mjd, nan=saved_mjd))
    if unknown := int(np.isnan(every.listed.lon_deg).sum()):
        warn(f"{source} has no attitude for {counted(unknown, 'exposure')}, which are left out")
    every = every[np.isfinite(every.listed.lon_deg)]
    config = config_for_coverage(config_file, file.config)
    return Found(every[np.argsort(every.listed.start_s, kind="stable")], config)


def plans_in(path: PlanOrFile) -> list[PlanOrFile]:
    """The plans that a path stands for, or none if it holds any other kind of exposures."""
    if isinstance(path, Path) and (path / PLAN_FILE).is_file():
        return [path / PLAN_FILE]
    plans = [plan_or_csv(file) for file in files_in(path)]
    return plans if all(map(_is_plan, plans)) else []


def _is_plan(file: PlanOrFile) -> bool:
    if isinstance(file, Plan) or file.name == PLAN_FILE or not file.is_file():
        return True  # a pipe can be read only once
    if file.name == LIST_FILE or file.stat().st_size > _LARGEST_PLAN_BYTES or is_coverage(file):
        return False
    with collected_warnings():
        first = next(table_parts(file, [PLAN_LAYOUT, LIST_LAYOUT, ARCHIVE_LAYOUT]))
    return first.layout == PLAN_LAYOUT
