"""Tables from the mission's archive (IRSA ObsCore), which have a row for each detector.

They become a list of exposures. One row of an exposure is enough, since a search by position
returns only some of the six.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.dtypes import StringDType

from sps_common.arrays import Bools, Floats, Ints, unit
from sps_common.astro.attitude import (
    angles_from_quats,
    boresights_of,
    compose,
    inverse,
    quats_facing,
    turn_deg,
)
from sps_common.astro.timescale import format_times
from sps_common.errors import InputError
from sps_common.files.columns import number_texts
from sps_common.files.table_parts import joined
from sps_common.files.tables import Layout, Table
from sps_common.files.text import MIB, warn
from sps_common.files.wording import counted
from sps_common.model.calendar import survey_year
from sps_common.model.focal_plane import BAND_COUNT, detector_turns
from sps_common.model.names import MISSION_TARGETS, Named, read_name
from sps_common.model.north_tiles import STOP_NUMBER, north_quats
from sps_common.model.programs import SPECIAL
from sps_common.model.sources import ecliptic_directions
from sps_common.model.surveys import GO_BACK_FLAGS, GO_BACK_YEARS, Survey
from sps_common.model.targets import NO_TARGET, target_list
from sps_common.model.versions import FLOWN

_KIND_COLUMNS = ("dataproduct_type", "t_max")
# A table from `sps export` has the archive's columns, and these say that it is no archive's.
_OUR_COLUMNS = ("origin", "status")
ARCHIVE_LAYOUT = Layout(
    ("obs_id", "t_min"),
    (
        "target_name",
        "s_region",
        "energy_bandpassname",
        "s_ra",
        "s_dec",
        *_KIND_COLUMNS,
        *_OUR_COLUMNS,
    ),
    unquoted=("cloud_access", r"\{.*\}"),
    max_bytes=16_384 * MIB,
    max_rows=20_000_000,
)

_BANDS = [f"{prefix}{n + 1}" for prefix in ("SPHEREx-D", "D", "") for n in range(BAND_COUNT)]
_POLYGON = re.compile(r"(?:polygon)?\s*(?:ICRS|J2000|FK5)?\s*", re.IGNORECASE)
_SAME_START_S = 5.0
_LONGEST_EXPOSURE_S = 3600.0
_SAME_ATTITUDE_DEG = 0.5  # of a name and a footprint, roll included
_SAME_BORESIGHT_DEG = 0.06
_SIDE_TOLERANCE_DEG = 0.3
_POLAR_DEG = 70.0  # the deep fields lie beyond this latitude


def exposure_list(parts: Iterable[Table], layout: Layout) -> Table:
    """One row an exposure, in time order, as a table in the `layout` of a list of exposures."""
    starts: dict[str, str] = {}
    listed = joined(_listed(_new_exposures(part, starts), layout) for part in _images(parts))
    for column, what in (
        ("unplaced", "left out, for no s_region and a deep name that is past the known tiles"),
        ("misnamed", "placed by the footprint, which is not where the target's name puts it"),
        ("assumed", "placed by name alone, on the list that SPS assumes after Survey 4"),
    ):
        if (lines := listed.lines[listed.columns[column] != ""]).size:
            where = listed.place(lines.min())
            warn(f"{listed.source}: {counted(len(lines), 'exposure')} {what} ({where})")
    placed = np.flatnonzero(listed.columns["unplaced"] == "")
    return listed.take(placed[np.argsort(listed.columns["start_utc"][placed], kind="stable")])


def _images(parts: Iterable[Table]) -> Iterator[Table]:
    """Each part without the rows that are no exposure. One warning at the end counts those."""
    count, source, where = 0, "", ""
    for part in parts:
        if (lines := part.lines[is_other := is_no_exposure(part)]).size:
            count, source, where = count + len(lines), part.source, where or part.place(lines[0])
        yield part.take(np.flatnonzero(~is_other)) if lines.size else part
    if count:
        warn(f"{source}: {counted(count, 'row')} skipped as no exposure, such as a cube ({where})")


def is_no_exposure(table: Table) -> Bools:
    """Which rows are of a product made from many exposures, such as a cube or a mosaic."""
    is_other = np.zeros(len(table), bool)
    if "dataproduct_type" in table:
        types = table.columns["dataproduct_type"]
        rows = np.flatnonzero(types != "image")
        is_other[rows] = [one.lower() not in ("", "image") for one in types[rows].tolist()]
    # A download may lack that column, and a mosaic is an image too. No such id has a week in it.
    is_odd = np.strings.find(table.columns["obs_id"], "W") != len("2025")
    if "energy_bandpassname" in table:
        is_other |= is_odd & (table.columns["energy_bandpassname"] == "SPHEREx")
    if "t_max" in table:
        rows = np.flatnonzero(is_odd & ~is_other & (table.columns["t_max"] != ""))
        odd = table.take(rows)
        is_other[rows] = odd.times("t_max") - odd.times("t_min") > _LONGEST_EXPOSURE_S
    return is_other


def _new_exposures(table: Table, starts: dict[str, str]) -> Table:
    """The first row of each exposure not yet in `starts`, which gets its `t_min`.

    Its other rows must agree with that.
    """
    table.refuse(table.columns["obs_id"] == "", "obs_id", "is empty")
    new, differing, firsts = [], [], []
    for row, (obs_id, start) in enumerate(
        zip(table.texts("obs_id"), table.texts("t_min"), strict=True)
    ):
        if (first := starts.get(obs_id)) is None:
            starts[obs_id] = start
            new.append(row)
        elif first != start:
            differing.append(row)
            firsts.append(first)
    if differing:
        others = table.take(np.array(differing))
        then = replace(others, columns={"t_min": np.array(firsts, StringDType())})
        apart_s = np.abs(others.times("t_min") - then.times("t_min"))
        others.refuse(apart_s > _SAME_START_S, "obs_id", "is on an earlier row with another t_min")
    return table.take(np.array(new, np.int64))


def _listed(table: Table, layout: Layout) -> Table:
    if "target_name" not in table and "s_region" not in table:
        cause = "an archive table needs the column target_name, or s_region and energy_bandpassname"
        raise InputError(f"the table has no pointings: {cause}", table.source)
    start_s, texts = table.times("t_min"), table.texts("target_name")
    names = [read_name(text) or Named(SPECIAL * bool(text), NO_TARGET, -1) for text in texts]
    kind = np.array([one.program for one in names], StringDType())
    number, named_year = np.array([one[1:] for one in names], np.int64).reshape(-1, 2).T
    flown_year = survey_year(FLOWN.mission, start_s)
    year = np.where(named_year < 0, flown_year, named_year)

    targets = target_list(FLOWN)
    is_missions = (kind == "") & (number != NO_TARGET)
    on_list = is_missions & (number < MISSION_TARGETS)
    is_deep = is_missions & ~on_list
    index = targets.index_of(np.where(on_list, number, 0), Survey.of(year).number)
    by_name, on_tile = targets.all_sky_quats[index], is_deep & (number < STOP_NUMBER)
    by_name[on_tile] = north_quats()[number[on_tile] - MISSION_TARGETS]
    by_footprint, has_footprint = _footprint_quats(table)
    table.refuse(~has_footprint & ~is_missions, "s_region", "is empty, and so is a target's number")
    misnamed = (on_list | on_tile) & has_footprint & ~_agree(by_name, by_footprint)
    # If the later surveys have a list of their own, their exposures are still theirs.
    in_survey = on_list & (~misnamed | Survey.of(year).is_later)
    survey = Survey.of(year, Survey(targets.survey_of(index)).is_reversed)
    is_named = (on_list | on_tile) & ~misnamed
    quats = np.where(is_named[:, None], by_name, by_footprint)
    lon_deg, lat_deg, pa_deg = angles_from_quats(quats).T

    kind[in_survey] = "all_sky"
    for earlier, flag in zip(GO_BACK_YEARS, GO_BACK_FLAGS, strict=True):
        kind[in_survey & (year == earlier - 1) & (flown_year > year)] = f"all_sky,{flag}"
    fields = np.select(
        [lat_deg > _POLAR_DEG, lat_deg < -_POLAR_DEG], ["deep_north", "deep_south"], SPECIAL
    )
    kind[is_deep] = fields[is_deep]
    columns = {
        "obs_id": table.columns["obs_id"],
        "start_utc": format_times(start_s) if len(table) else [],
        "kind": kind,
        "survey": number_texts(np.where(in_survey, survey.number, 0)),
        "target": number_texts(np.where(is_missions & ~is_named, NO_TARGET, number)),
        "lon_deg": number_texts(lon_deg),
        "lat_deg": number_texts(lat_deg),
        "pa_deg": number_texts(pa_deg),
        "unplaced": np.where(is_deep & ~is_named & ~has_footprint, "yes", ""),
        "misnamed": np.where(misnamed, "yes", ""),
        "assumed": np.where(is_named & survey.is_later & ~has_footprint, "yes", ""),
    }
    if all(name in table for name in _OUR_COLUMNS):
        columns |= {name: table.columns[name] for name in _OUR_COLUMNS}
    cells = {name: np.array(values, StringDType()) for name, values in columns.items()}
    return replace(table, layout=layout, columns=cells)


def _agree(first: Floats, second: Floats) -> Bools:
    apart = np.linalg.norm(boresights_of(first) - boresights_of(second), axis=1)
    is_near = np.degrees(apart) < _SAME_BORESIGHT_DEG
    return np.asarray(is_near & (turn_deg(first, second) < _SAME_ATTITUDE_DEG))


def _footprint_quats(table: Table) -> tuple[Floats, Bools]:
    """The attitude that each detector's outline gives, and which rows have an outline."""
    quats = np.tile([0.0, 0.0, 0.0, 1.0], (len(table), 1))
    has_outline = np.array([text != "" for text in table.texts("s_region")], bool)
    if "energy_bandpassname" not in table and "target_name" in table:
        has_outline[:] = False
    outlined = table.take(np.flatnonzero(has_outline))
    band: Ints = outlined.choices("energy_bandpassname", _BANDS) % BAND_COUNT
    corners_deg = np.array(list(map(_corners_deg, outlined.texts("s_region")))).reshape(-1, 4, 2)
    corners = ecliptic_directions(corners_deg[..., 0], corners_deg[..., 1])
    # The corners run (+x, −y), (−x, −y), (−x, +y), (+x, +y).
    x, y = (
        np.einsum("c,nci->ni", np.array(one) / 2, corners)
        for one in ([1, -1, -1, 1], [-1, -1, 1, 1])
    )
    centre = unit(corners.sum(axis=1))
    sides_deg = np.degrees(
        [np.linalg.norm(x, axis=1), np.einsum("ni,ni->n", np.cross(centre, unit(x)), y)]
    )
    off_deg = np.abs(sides_deg - FLOWN.focal_plane.field_width_deg).max(axis=0)
    fits = off_deg < _SIDE_TOLERANCE_DEG
    outlined.refuse(
        ~fits, "s_region", "is not the four corners of a detector, in the archive's order"
    )
    if "s_ra" in table and "s_dec" in table:
        stated = ecliptic_directions(
            outlined.numbers("s_ra", -360, 360, np.nan), outlined.numbers("s_dec", -90, 90, np.nan)
        )
        off_deg = np.degrees(np.linalg.norm(stated - centre, axis=1))
        outlined.refuse(
            off_deg > _SIDE_TOLERANCE_DEG, "s_ra", "and s_dec are not the centre of s_region"
        )
        centre = np.where(np.isnan(off_deg)[:, None], centre, stated)
    # The outline is not quite square, so both of its axes have a say in the angle.
    detector = quats_facing(centre, unit(x) + unit(np.cross(y, centre)))
    quats[has_outline] = compose(detector, inverse(detector_turns(FLOWN.focal_plane))[band])
    return quats, has_outline


def _corners_deg(text: str) -> list[float]:
    """RA and Dec of four corners in turn, or NaN. A fifth, which closes the outline, is dropped."""
    start = _POLYGON.match(text)
    try:
        numbers = list(map(float, text[start.end() if start else 0 :].split()))
    except ValueError:
        numbers = []
    is_outline = len(numbers) in (8, 10) and math.isfinite(sum(numbers))
    return numbers[:8] if is_outline else [math.nan] * 8
