"""A user's all-sky target list, from a table of pointings to the groups that a config holds."""

from pathlib import Path

import msgspec
import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import angles_from_quats, quats_from_angles, turn_deg
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.flags import read_flags
from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Layout, Table
from sps_common.files.text import warn
from sps_common.files.wording import counted
from sps_common.model.all_sky import along_y
from sps_common.model.config import (
    FIRST_DEEP_NUMBER,
    MAX_LISTED_GROUPS,
    Config,
    FocalPlane,
    ListedGroup,
)
from sps_common.model.programs import STANDARD_NAMES
from sps_common.model.surveys import CALENDAR_SURVEYS, SURVEYS, Survey

_LAYOUT = Layout(("lon_deg", "lat_deg"), ("pa_deg", "survey", "target", "kind"))
_STEP_TOLERANCE_DEG = 0.002
_PLACE_TOLERANCE_DEG = 0.005  # the most that a target moves by being put in a group


def with_all_sky_targets(config: Config, path: Path | str) -> Config:
    """`config` with a user's list in place of the mission's."""
    if not config.numbers_by_list:
        raise InputError("an all-sky list of your own needs a config of version 2", path)
    groups = read_all_sky_targets(path, config.focal_plane)
    return override(config, "all_sky.groups", msgspec.to_builtins(groups))


def read_all_sky_targets(path: Path | str, plane: FocalPlane) -> list[ListedGroup]:
    """Rows of `lon_deg,lat_deg`, with optional `pa_deg`, `survey` and `target`.

    A row with neither angle nor survey is observed at PA 0° and at 180°. A list for one year's
    surveys serves the other year too.
    """
    table = _all_sky_rows(read_any_table(path, _LAYOUT))
    lon_deg, lat_deg = table.numbers("lon_deg", -360, 360), table.numbers("lat_deg", -90, 90)
    survey = Survey(table.integers("survey", 1, CALENDAR_SURVEYS[-1], 0)).listed
    pa_deg = table.numbers("pa_deg", -720, 720, np.nan)
    is_twice = (survey == 0) & np.isnan(pa_deg)
    pa_deg = np.where(np.isnan(pa_deg), 180 * np.isin(survey, (2, 4)), pa_deg)
    survey = np.where(survey == 0, Survey.of(0, np.cos(np.radians(pa_deg)) < 0).number, survey)
    numbers: Ints = np.arange(len(table))
    if "target" in table:
        numbers = table.integers("target", 0, FIRST_DEEP_NUMBER - 1)
        _, firsts = np.unique(2 * numbers + Survey(survey).list_index, return_index=True)
        is_repeat = ~np.isin(np.arange(len(table)), firsts)
        table.refuse(is_repeat, "target", "is the number of an earlier row of the same year")
    twice = np.flatnonzero(is_twice)
    groups = _groups(
        quats_from_angles(
            np.append(lon_deg, lon_deg[twice]),
            np.append(lat_deg, lat_deg[twice]),
            np.append(pa_deg, pa_deg[twice] + 180),
        ),
        np.append(survey, survey[twice] + 1),
        np.append(numbers, numbers[twice] + numbers.max() + 1),
        plane,
    )
    if len({Survey(one.survey).list_index for one in groups}) == 1:
        later = {one: Survey.of(Survey(one).year + 1, Survey(one).is_reversed) for one in SURVEYS}
        groups += [msgspec.structs.replace(one, survey=later[one.survey].listed) for one in groups]
    if len(groups) > MAX_LISTED_GROUPS:
        raise InputError(
            f"it makes {len(groups):,} groups in four surveys, and the limit is "
            f"{MAX_LISTED_GROUPS:,}; list neighbours {plane.channel_arcmin:g}′ apart along the "
            "spectral axis in a row, so that they share a group",
            path,
        )
    return groups


def _all_sky_rows(table: Table) -> Table:
    program = read_flags(table, "kind", STANDARD_NAMES, may_be_blank=True).program
    rows = np.flatnonzero(np.isin(program, ("", "all_sky")))
    if not len(rows):
        raise InputError("there is no all-sky target in it", table.source)
    if others := len(table) - len(rows):
        warn(f"{table.source}: {counted(others, 'row')} of other kinds than all_sky left out")
    return table.take(rows)


def _groups(quats: Floats, survey: Ints, numbers: Ints, plane: FocalPlane) -> list[ListedGroup]:
    """Runs of rows that are a small step and one number apart, each the same way."""
    forward, backward = (
        turn_deg(along_y(quats[:-1], np.array(way), plane), quats[1:]) < _STEP_TOLERANCE_DEG
        for way in (1, -1)
    )
    counting = np.diff(numbers)
    way = np.append(0, (forward * 1 - backward) * (np.diff(survey) == 0) * (abs(counting) == 1))
    link = way * np.append(0, counting + 2)  # the same all along a run
    starts = (link == 0) | ((link != np.roll(link, 1)) & (np.roll(link, 1) != 0))
    rows = np.arange(len(quats))
    while True:
        first = np.maximum.accumulate(np.where(starts, rows, 0))
        starts = (rows - first) % plane.channels == 0
        first = np.maximum.accumulate(np.where(starts, rows, 0))
        off_deg = turn_deg(along_y(quats[first], (rows - first) * way, plane), quats)
        drifted = np.flatnonzero(off_deg > _PLACE_TOLERANCE_DEG / 2)
        if not len(drifted):
            break
        starts[drifted[np.unique(first[drifted], return_index=True)[1]]] = True
    first = np.flatnonzero(starts)
    last = np.append(first[1:], len(rows)) - 1
    begin, end = np.where(way[last] < 0, [last, first], [first, last])
    count = (last - first + 1) * np.where(numbers[end] < numbers[begin], -1, 1)
    columns = survey[begin], numbers[begin], count, *angles_from_quats(quats[begin]).T
    return list(map(ListedGroup, *(column.tolist() for column in columns)))
