"""`observations.csv`: one row an exposure, held as columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import Z, axes_from_quats, quats_from_angles, turn_deg
from sps_common.astro.timescale import format_times
from sps_common.files.columns import number_texts, read_angles, read_obs_ids, write_columns
from sps_common.files.plan_file import (
    NO_TARGET,
    PLAN_LAYOUT,
    SAA_FLAG,
    PlanRows,
    plan_from_table,
)
from sps_common.files.tables import Layout, Table, parse_table
from sps_common.files.text import read_text
from sps_common.model.calendar import survey_year
from sps_common.model.config import Config
from sps_common.model.programs import ALL_SKY, DEEP_NORTH, DEEP_SOUTH
from sps_common.model.steps import Step
from sps_common.model.targets import FIELDS, target_list

STATUSES = ("good", "saa", "glitch")
GOOD, SAA_STATUS, GLITCH = range(len(STATUSES))
SAA = SAA_STATUS  # as release 0.1 named it
LIST_LAYOUT = Layout(
    ("start_utc", "lon_deg", "lat_deg", "pa_deg"), ("obs_id", "kind", "survey", "target", "status")
)

_UNKNOWN = -1
_BATCH_ROWS = 50_000
_SAME_ATTITUDE_DEG = 0.01
_SURVEY_PA_TOLERANCE_DEG = 0.01
_LONG_ID = re.compile(r"(\w+_\d{4,}_\d+)_\d+")


@dataclass(frozen=True)
class Observations:
    """Columns of equal length. `kind` indexes `targets.FIELDS` and `status` indexes `STATUSES`.

    `survey` is 1 to 4, or 0 for a deep field. `target` is `NO_TARGET` for a pointing that is
    not in our list, and `obs_id` is empty where a file gave none.
    """

    obs_id: NDArray[np.str_]
    start_s: Floats
    kind: Ints
    survey: Ints
    target: Ints
    lon_deg: Floats
    lat_deg: Floats
    pa_deg: Floats
    status: Ints

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Observations":
        return Observations(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def good(self) -> Bools:
        """Which exposures count as coverage."""
        return np.asarray(self.status == GOOD)

    @property
    def quats(self) -> Floats:
        return quats_from_angles(self.lon_deg, self.lat_deg, self.pa_deg)


def concatenate(parts: Sequence[Observations]) -> Observations:
    parts = parts or [from_steps([])]
    names = [column.name for column in fields(Observations)]
    return Observations(*(np.concatenate([getattr(one, name) for one in parts]) for name in names))


def from_steps(steps: Iterable[Step]) -> Observations:
    pairs = [(step, exposure) for step in steps for exposure in step.exposures]
    return Observations(
        obs_id=np.array([one.obs_id for _, one in pairs], np.str_),
        start_s=np.array([one.start_s for _, one in pairs], float),
        kind=np.array([FIELDS.index(step.field or "all_sky") for step, _ in pairs], np.int64),
        survey=np.array([step.survey or 0 for step, _ in pairs], np.int64),
        target=np.array([one.target for _, one in pairs], np.int64),
        lon_deg=np.array([one.attitude.lon_deg for _, one in pairs], float),
        lat_deg=np.array([one.attitude.lat_deg for _, one in pairs], float),
        pa_deg=np.array([one.attitude.pa_deg for _, one in pairs], float),
        status=np.array([SAA_STATUS if one.saa else GOOD for _, one in pairs], np.int64),
    )


def write_observations(path: Path | str, observations: Observations) -> None:
    starts = range(0, max(len(observations), 1), _BATCH_ROWS)
    write_columns(path, (_texts(observations[start : start + _BATCH_ROWS]) for start in starts))


def _texts(batch: Observations) -> dict[str, list[str]]:
    def named(names: Sequence[str], indices: Ints) -> list[str]:
        return list(map(names.__getitem__, indices.tolist()))

    return {
        "obs_id": batch.obs_id.tolist(),
        "start_utc": format_times(batch.start_s),
        "kind": named(FIELDS, batch.kind),
        "survey": named(("", "1", "2", "3", "4"), batch.survey),
        "target": number_texts(batch.target),
        "lon_deg": number_texts(batch.lon_deg),
        "lat_deg": number_texts(batch.lat_deg),
        "pa_deg": number_texts(batch.pa_deg),
        "status": named(STATUSES, batch.status),
    }


def read_observations(path: Path | str, config: Config) -> Observations:
    """The exposures of an observations.csv, a plan.csv or a list of flown exposures.

    Whatever the file leaves out is worked out from each exposure's time and attitude.
    """
    table = read_plan_or_list(path)
    if table.layout == PLAN_LAYOUT:
        return from_plan(plan_from_table(table), config)
    return from_table(table, config)


def read_plan_or_list(path: Path | str) -> Table:
    """A table in `PLAN_LAYOUT` or `LIST_LAYOUT`."""
    return parse_table(read_text(path), str(path), [PLAN_LAYOUT, LIST_LAYOUT])


def from_table(table: Table, config: Config) -> Observations:
    kind = table.choices("kind", FIELDS, blank=_UNKNOWN)
    survey = table.integers("survey", 0, 4, blank=0)
    table.refuse((kind > ALL_SKY) & (survey > 0), "survey", "must be empty for a deep field")
    listed = Observations(
        read_obs_ids(table, "obs_id"),
        table.times("start_utc"),
        np.where(survey > 0, ALL_SKY, kind),
        survey,
        table.integers("target", -(2**31), 2**31, blank=NO_TARGET),
        *read_angles(table, "lon_deg", "lat_deg", "pa_deg"),
        table.choices("status", STATUSES, blank=None if "status" in table else GOOD),
    )
    return _completed(listed, config)


def from_plan(plan: PlanRows, config: Config) -> Observations:
    rows = plan.exposures
    in_saa = plan.sci_flag[rows] == SAA_FLAG
    listed = Observations(
        obs_id=plan.obs_id[rows],
        start_s=plan.times_s[rows],
        kind=np.where(in_saa, _UNKNOWN, plan.sci_flag[rows]),
        survey=np.zeros(len(rows), np.int64),
        target=plan.target[rows],
        lon_deg=plan.lon_deg[rows],
        lat_deg=plan.lat_deg[rows],
        pa_deg=plan.pa_deg[rows],
        status=np.where(in_saa, SAA_STATUS, GOOD),
    )
    return _completed(listed, config)


def _short_ids(ids: NDArray[np.str_]) -> NDArray[np.str_]:
    """Exposure ids without the visit length that a plan appends."""
    long = np.strings.count(ids, "_") >= 4
    shortened = ids.copy()
    shortened[long] = [
        match[1] if (match := _LONG_ID.fullmatch(one)) else one for one in ids[long].tolist()
    ]
    return shortened


def _completed(listed: Observations, config: Config) -> Observations:
    """Fill in unknown kinds and surveys, drop foreign target numbers and fold the angles."""
    targets, quats = target_list(config), listed.quats
    number = np.clip(listed.target, 0, targets.size - 1)
    group = targets.target_group[number]
    field = targets.group_field[group]
    off_deg = turn_deg(quats, targets.all_sky_quats[np.minimum(number, targets.all_sky_size - 1)])
    # Deep attitudes turn with the Sun, so a deep number is ours if it is in the right field.
    pole = np.where(listed.lat_deg > 0, DEEP_NORTH, DEEP_SOUTH)
    in_deep_field = _in_deep_field(quats, config)
    ours = np.where(field == ALL_SKY, off_deg < _SAME_ATTITUDE_DEG, in_deep_field & (field == pole))
    ours &= (number == listed.target) & ((listed.kind == _UNKNOWN) | (listed.kind == field))

    off_meridian = np.abs((listed.pa_deg + 90) % 180 - 90) > _SURVEY_PA_TOLERANCE_DEG
    guessed = np.where(ours, field, np.where(in_deep_field & off_meridian, pole, ALL_SKY))
    kind = np.where(listed.kind == _UNKNOWN, guessed, listed.kind)
    second_list = survey_year(config.mission, listed.start_s) % 2
    by_time = 1 + 2 * second_list + (np.cos(np.radians(listed.pa_deg)) < 0)
    survey = np.where(ours, targets.group_survey[group], by_time)

    past_pole = np.abs(listed.lat_deg) > 90
    return replace(
        listed,
        obs_id=_short_ids(listed.obs_id),
        kind=kind,
        survey=np.where(kind == ALL_SKY, np.where(listed.survey > 0, listed.survey, survey), 0),
        target=np.where(ours, number, NO_TARGET),
        lon_deg=(listed.lon_deg + 180 * past_pole) % 360,
        lat_deg=np.where(past_pole, np.sign(listed.lat_deg) * 180 - listed.lat_deg, listed.lat_deg),
        pa_deg=(listed.pa_deg + 180 * past_pole) % 360,
    )


def _in_deep_field(quats: Floats, config: Config) -> Bools:
    """Whether boresights lie within a field's spacing of any place a deep pointing can be."""
    deep, plane = config.deep, config.focal_plane
    tiles = [(deep.north_lon_deg, deep.north_lat_deg), (deep.south_lon_deg, deep.south_lat_deg)]
    tile_deg = np.hypot(
        deep.columns * plane.field_spacing_deg, deep.rows * plane.channel_arcmin / 60
    )
    reach_deg = plane.field_spacing_deg + (0 if deep.targets else tile_deg / 2)
    listed = {(round(one.lon_deg), round(one.lat_deg)) for one in deep.targets}
    lon_deg, lat_deg = np.array(sorted(listed) or tiles, float).T
    centres = axes_from_quats(quats_from_angles(lon_deg, lat_deg, 0))[..., Z]
    boresights = np.ascontiguousarray(axes_from_quats(quats)[..., Z])
    near = np.zeros(len(quats), bool)
    for centre in centres:
        near |= boresights @ centre > np.cos(np.radians(reach_deg))
    return near
