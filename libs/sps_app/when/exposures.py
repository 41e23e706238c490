"""The exposures to look in, each marked as flown, planned or forecast."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress
from pathlib import Path

import numpy as np

from sps_analysis.exposure_files import files_in, merged, origin_of
from sps_analysis.in_force import in_force
from sps_analysis.when.sightings import half_sides_rad
from sps_common.arrays import Floats
from sps_common.astro.attitude import boresights_of, quats_from_angles
from sps_common.errors import InputError
from sps_common.files.observations import (
    LIST_LAYOUT,
    PLANNED_ORIGIN,
    Observations,
    from_plan,
    from_plan_or_list,
    from_table,
    read_plan_or_list,
)
from sps_common.files.plan_file import PLAN_LAYOUT
from sps_common.files.table_parts import parse_table, unpacked
from sps_common.files.text import is_json, read_bytes
from sps_common.model.config import Config
from sps_common.model.special import real_plane
from sps_common.plans.folder import PlanOrFile
from sps_common.plans.names import LIST_FILE
from sps_common.plans.plan import Plan

_OUR_HEADER = b"obs_id,start_utc,kind,survey,target,lon_deg,lat_deg,pa_deg,status"
_LON_LAT_COLUMNS = 5, 6
_FEW_SOURCES = 20


def is_coverage(path: PlanOrFile) -> bool:
    """Whether this is a coverage-to-date file."""
    if isinstance(path, Plan) or not path.is_file():
        return False
    with unpacked(path) as stream:
        return is_json(stream)


def listed_exposures(
    paths: Sequence[PlanOrFile], config: Config, directions: Floats
) -> tuple[Observations, tuple[str, ...]]:
    """Those in force in files and folders, and notes. Those far from `directions` may be gone."""
    timeline = in_force([file for path in paths for file in files_in(path)])
    parts = []
    for file in timeline.files:
        listed, end_s = _read(file, config, directions), timeline.until_s.get(file, math.inf)
        parts.append(listed if end_s == math.inf else listed[listed.start_s < end_s])
    return merged(parts, config), timeline.notes


def _read(file: PlanOrFile, config: Config, directions: Floats) -> Observations:
    if isinstance(file, Plan):
        return from_plan(file.rows, config).with_origin(PLANNED_ORIGIN)
    listed, is_plan = _near(file, config, directions), False
    if listed is None:
        table = read_plan_or_list(file)
        listed, is_plan = from_plan_or_list(table, config), table.layout == PLAN_LAYOUT
    return listed.with_origin(origin_of(file, is_plan))


def _near(file: Path, config: Config, directions: Floats) -> Observations | None:
    """The rows near a few sources, if the file is a list as SPS wrote it.

    Reading every cell of a whole mission would take most of the command's time.
    """
    if not (0 < len(directions) <= _FEW_SOURCES and file.name == LIST_FILE and file.is_file()):
        return None
    with suppress(ValueError, InputError):  # the full reading says what is wrong, and where
        header, *rows = read_bytes(file).splitlines()
        if header.startswith(_OUR_HEADER) and rows and all(rows):
            lon_deg, lat_deg = np.loadtxt(
                rows, delimiter=",", usecols=_LON_LAT_COLUMNS, comments=None, ndmin=2
            ).T
            boresights = boresights_of(quats_from_angles(lon_deg, lat_deg, 0))
            reach = math.cos(math.hypot(*half_sides_rad(real_plane(config))))
            is_far = np.asarray((boresights @ directions.T < reach).all(axis=1))
            text = b"\n".join([header, *compress(rows, (~is_far).tolist())]).decode()
            return from_table(parse_table(text, str(file), [LIST_LAYOUT]), config)
    return None
