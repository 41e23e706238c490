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
from sps_common.files.columns import (
    check_programs,
    number_texts,
    programs_in,
    read_angles,
    read_obs_ids,
    write_columns,
)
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
from sps_common.model.programs import ALL_SKY, STANDARD_NAMES, program_names
from sps_common.model.steps import Step
from sps_common.model.targets import deep_tiles, target_list

STATUSES = ("good", "saa", "glitch")
GOOD, SAA_STATUS, GLITCH = range(len(STATUSES))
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
    """Columns of equal length. `kind` indexes `programs` and `status` indexes `STATUSES`.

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
    programs: tuple[str, ...] = STANDARD_NAMES

    def __len__(self) -> int:
        return len(self.start_s)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Observations":
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @property
    def program(self) -> NDArray[np.str_]:
        """The name of each exposure's program."""
        return np.array(self.programs)[self.kind]

    @property
    def good(self) -> Bools:
        """Which exposures count as coverage."""
        return np.asarray(self.status == GOOD)

    @property
    def quats(self) -> Floats:
        return quats_from_angles(self.lon_deg, self.lat_deg, self.pa_deg)


_COLUMNS = [column.name for column in fields(Observations) if column.name != "programs"]


def _kinds(names: NDArray[np.str_], programs: Sequence[str]) -> Ints:
    """Each name's index in `programs`, or `_UNKNOWN`."""
    return np.select([names == one for one in programs], range(len(programs)), _UNKNOWN)


def concatenate(parts: Sequence[Observations]) -> Observations:
    """The parts' rows in order. Their `programs` may differ."""
    parts = parts or [from_steps([])]
    programs = tuple(dict.fromkeys(name for one in parts for name in one.programs))
    columns = {name: np.concatenate([getattr(one, name) for one in parts]) for name in _COLUMNS}
    columns["kind"] = np.concatenate([_kinds(one.program, programs) for one in parts])
    return Observations(**columns, programs=programs)


def from_steps(steps: Iterable[Step]) -> Observations:
    pairs = [(step, exposure) for step in steps for exposure in step.exposures]
    names = [step.field or "all_sky" for step, _ in pairs]
    programs = tuple(dict.fromkeys([*STANDARD_NAMES, *names]))
    return Observations(
        obs_id=np.array([one.obs_id for _, one in pairs], np.str_),
        start_s=np.array([one.start_s for _, one in pairs], float),
        kind=_kinds(np.array(names, np.str_), programs),
        survey=np.array([step.survey or 0 for step, _ in pairs], np.int64),
        target=np.array([one.target for _, one in pairs], np.int64),
        lon_deg=np.array([one.attitude.lon_deg for _, one in pairs], float),
        lat_deg=np.array([one.attitude.lat_deg for _, one in pairs], float),
        pa_deg=np.array([one.attitude.pa_deg for _, one in pairs], float),
        status=np.array([SAA_STATUS if one.saa else GOOD for _, one in pairs], np.int64),
        programs=programs,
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
        "kind": named(batch.programs, batch.kind),
        "survey": named(("", "1", "2", "3", "4"), batch.survey),
        "target": number_texts(batch.target),
        "lon_deg": number_texts(batch.lon_deg),
        "lat_deg": number_texts(batch.lat_deg),
        "pa_deg": number_texts(batch.pa_deg),
        "status": named(STATUSES, batch.status),
    }


def read_observations(path: Path | str, config: Config) -> Observations:
    """The exposures of an observations.csv, a plan.csv or a list of flown exposures.

    Whatever the file leaves out is worked out from each exposure's time and attitude. A deep
    field that `config` does not have is an `InputError`.
    """
    table = read_plan_or_list(path)
    if table.layout == PLAN_LAYOUT:
        return from_plan(plan_from_table(table), config)
    return from_table(table, config)


def read_plan_or_list(path: Path | str) -> Table:
    """A table in `PLAN_LAYOUT` or `LIST_LAYOUT`."""
    return parse_table(read_text(path), str(path), [PLAN_LAYOUT, LIST_LAYOUT])


def from_table(table: Table, config: Config, *, any_field: bool = False) -> Observations:
    """With `any_field`, a deep field that `config` does not have is kept under its name."""
    programs = programs_in(table, "kind", program_names(config))
    kind = table.choices("kind", programs, blank=_UNKNOWN)
    if not any_field:
        check_programs(np.array(programs)[kind.clip(ALL_SKY)], config, table.source, table.lines)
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
        programs,
    )
    return _completed(listed, config)


def from_plan(plan: PlanRows, config: Config) -> Observations:
    plan.check_programs(config)
    rows, programs = plan.exposures, program_names(config)
    in_saa = plan.sci_flag[rows] == SAA_FLAG
    listed = Observations(
        obs_id=plan.obs_id[rows],
        start_s=plan.times_s[rows],
        kind=_kinds(plan.sci_flag[rows], programs),
        survey=np.zeros(len(rows), np.int64),
        target=plan.target[rows],
        lon_deg=plan.lon_deg[rows],
        lat_deg=plan.lat_deg[rows],
        pa_deg=plan.pa_deg[rows],
        status=np.where(in_saa, SAA_STATUS, GOOD),
        programs=programs,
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
    nearness = _deep_nearness(quats, config)
    in_field = nearness[field, np.arange(len(listed))] > 0
    ours = np.where(field == ALL_SKY, off_deg < _SAME_ATTITUDE_DEG, in_field)
    ours &= (number == listed.target) & ((listed.kind == _UNKNOWN) | (listed.kind == field))

    off_meridian = np.abs((listed.pa_deg + 90) % 180 - 90) > _SURVEY_PA_TOLERANCE_DEG
    guessed = np.where(ours, field, np.where(off_meridian, nearness.argmax(axis=0), ALL_SKY))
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


def _deep_nearness(quats: Floats, config: Config) -> Floats:
    """The cosine (programs, n) from each boresight to each deep field's nearest centre.

    It is 0 for the all-sky survey, and beyond a field's spacing from any place that a pointing
    of the deep field can be.
    """
    deep, plane, names = config.deep, config.focal_plane, program_names(config)
    places: set[tuple[int, float, float, float]] = {
        (names.index(one.field), round(one.lon_deg), round(one.lat_deg), 0) for one in deep.targets
    }
    for program, tile in deep_tiles(deep).items():
        sides_deg = tile.columns * plane.field_spacing_deg, tile.rows * plane.channel_arcmin / 60
        places.add((program, tile.lon_deg, tile.lat_deg, np.hypot(*sides_deg) / 2))
    boresights = np.ascontiguousarray(axes_from_quats(quats)[..., Z])
    nearness = np.zeros((len(names), len(quats)))
    for program, lon_deg, lat_deg, radius_deg in places:
        cosine = boresights @ axes_from_quats(quats_from_angles(lon_deg, lat_deg, 0))[:, Z]
        near = cosine > np.cos(np.radians(plane.field_spacing_deg + radius_deg))
        np.maximum(nearness[program], cosine, out=nearness[program], where=near)
    return nearness
