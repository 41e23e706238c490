"""`observations.csv`: one row an exposure, held as columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import Z, axes_from_quats, boresights_of, quats_from_angles, turn_deg
from sps_common.astro.timescale import format_times
from sps_common.files.archive import ARCHIVE_LAYOUT, exposure_list
from sps_common.files.columns import (
    check_programs,
    number_texts,
    read_angles,
    read_obs_ids,
    write_columns,
)
from sps_common.files.flags import read_flags
from sps_common.files.plan_file import PLAN_LAYOUT, SAA_FLAG, PlanRows, plan_from_table
from sps_common.files.table_parts import Stream, joined, table_parts
from sps_common.files.tables import Layout, Table
from sps_common.files.text import warn
from sps_common.files.wording import counted
from sps_common.model.calendar import survey_at, survey_year
from sps_common.model.config import Config
from sps_common.model.matching import SAME_TARGET_DEG, same_targets
from sps_common.model.north_tiles import north_quats
from sps_common.model.programs import ALL_SKY, STANDARD_NAMES, program_names
from sps_common.model.step_forms import Moves
from sps_common.model.steps import Step
from sps_common.model.surveys import CALENDAR_SURVEYS, GO_BACK_FLAGS, GO_BACK_YEARS, Survey
from sps_common.model.targets import NO_TARGET, deep_tiles, target_list
from sps_common.processors import on_every_core

STATUSES = ("good", "saa", "glitch")
GOOD, SAA_STATUS, GLITCH = range(len(STATUSES))
ORIGINS = ("", "flown", "planned", "forecast")
FLOWN_ORIGIN, PLANNED_ORIGIN, FORECAST_ORIGIN = range(1, len(ORIGINS))
LIST_LAYOUT = Layout(
    ("start_utc", "lon_deg", "lat_deg", "pa_deg"),
    ("obs_id", "kind", "survey", "target", "status", "go_back", "origin"),
)

_UNKNOWN = -1
_GO_BACKS = ("", *GO_BACK_FLAGS)
_BATCH_ROWS = 50_000
_WRITTEN_ROWS = 8192  # at once, so that their texts stay in the processor's cache
_SAME_ATTITUDE_DEG = 0.01
_SURVEY_PA_TOLERANCE_DEG = 0.01
_LONG_ID = re.compile(r"(\w+_\d{4,}_\d+)(?:_\d+|D[1-6])")


@dataclass(frozen=True)
class Observations:
    """A list of exposures, as columns of equal length.

    `kind` indexes `programs` and `status` indexes `STATUSES`. `survey` counts from 1, or is 0 for a
    deep field. `target` is a number, or `NO_TARGET` for a pointing that is not in our list, and
    `obs_id` is empty where a file gave none. `go_back` is as in `Flags`, and `origin` indexes
    `ORIGINS`; each is zeros if left out.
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
    go_back: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    origin: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        for name in ("go_back", "origin"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.zeros(len(self), np.int64))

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
    def forecast_from_s(self) -> float | None:
        """The start of the first exposure that is marked as forecast, unless none or all are."""
        starts_s = self.start_s[self.origin == FORECAST_ORIGIN]
        return float(starts_s.min()) if 0 < len(starts_s) < len(self) else None

    def with_origin(self, origin: int) -> "Observations":
        """The list with this origin for each exposure that states none."""
        return replace(self, origin=np.where(self.origin > 0, self.origin, origin))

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
    columns["kind"] = np.concatenate(
        [_kinds(np.array(one.programs), programs)[one.kind] for one in parts]
    )
    return Observations(**columns, programs=programs)


def from_steps(steps: Iterable[Step]) -> Observations:
    moves = Moves.of(steps)
    exposed, lengths, names = moves.exposures, moves.visit_length, moves.program
    programs = tuple(dict.fromkeys([*STANDARD_NAMES, *names[lengths > 0].tolist()]))
    lon_deg, lat_deg, pa_deg = exposed.angles_deg.T.copy()
    return Observations(
        obs_id=np.array(exposed.obs_id, np.str_),
        start_s=exposed.start_s.copy(),
        kind=_kinds(names, programs).repeat(lengths),
        survey=moves.survey.repeat(lengths),
        target=exposed.target.copy(),
        lon_deg=lon_deg,
        lat_deg=lat_deg,
        pa_deg=pa_deg,
        status=np.where(exposed.saa, SAA_STATUS, GOOD),
        programs=programs,
        go_back=moves.go_back.repeat(lengths),
    )


def write_observations(path: Path | str, observations: Observations) -> None:
    starts = range(0, max(len(observations), 1), _WRITTEN_ROWS)
    unused = [name for name in ("go_back", "origin") if not getattr(observations, name).any()]
    batches = (_texts(observations[start : start + _WRITTEN_ROWS]) for start in starts)
    write_columns(path, ({n: one[n] for n in one if n not in unused} for one in batches))


def _texts(batch: Observations) -> dict[str, list[str]]:
    def named(names: Sequence[str], indices: Ints) -> list[str]:
        return list(map(names.__getitem__, indices.tolist()))

    return {
        "obs_id": batch.obs_id.tolist(),
        "start_utc": format_times(batch.start_s),
        "kind": named(batch.programs, batch.kind),
        "survey": named(["", *map(str, range(1, batch.survey.max(initial=0) + 1))], batch.survey),
        "target": number_texts(batch.target),
        "lon_deg": number_texts(batch.lon_deg),
        "lat_deg": number_texts(batch.lat_deg),
        "pa_deg": number_texts(batch.pa_deg),
        "status": named(STATUSES, batch.status),
        "go_back": named(_GO_BACKS, batch.go_back),
        "origin": named(ORIGINS, batch.origin),
    }


def read_observations(path: Path | str, config: Config) -> Observations:
    """The exposures of an observations.csv, a plan.csv, an archive table or any other list.

    Whatever the file leaves out is worked out from each exposure's time and attitude. A deep
    field that `config` does not have is an `InputError`.
    """
    return from_plan_or_list(read_plan_or_list(path), config)


def from_plan_or_list(table: Table, config: Config) -> Observations:
    if table.layout == PLAN_LAYOUT:
        return from_plan(plan_from_table(table).warn(), config)
    return from_table(table, config)


def read_plan_or_list(path: Path | str, opened: Stream | None = None) -> Table:
    """A table in `PLAN_LAYOUT` or `LIST_LAYOUT`, which is also what an archive table becomes."""
    parts = table_parts(path, [PLAN_LAYOUT, LIST_LAYOUT, ARCHIVE_LAYOUT], opened)
    first = next(parts)
    parts = chain([first], parts)
    return exposure_list(parts, LIST_LAYOUT) if first.layout == ARCHIVE_LAYOUT else joined(parts)


def from_table(table: Table, config: Config, *, any_field: bool = False) -> Observations:
    """With `any_field`, a deep field that `config` does not have is kept under its name."""
    flags = read_flags(table, "kind", program_names(config), may_be_blank=True)
    table.refuse(flags.is_safe, "kind", "is not that of an exposure")
    if not any_field:
        check_programs(flags.program, config, table.source, table.lines)
    programs = _with_others(config, flags.program)
    kind = _kinds(flags.program, programs)
    survey, start_s = table.integers("survey", 0, 2**31, blank=0), table.times("start_utc")
    is_far_off = Survey(survey).year > survey_year(config.mission, start_s) + 1
    cause = f"is not one of the mission's {len(CALENDAR_SURVEYS)}, nor due at that time"
    table.refuse(is_far_off & (survey > CALENDAR_SURVEYS[-1]), "survey", cause)
    table.refuse((kind > ALL_SKY) & (survey > 0), "survey", "must be empty for a deep field")
    status = table.choices("status", STATUSES, blank=None if "status" in table else GOOD)
    listed = Observations(
        read_obs_ids(table, "obs_id"),
        start_s,
        np.where(survey > 0, ALL_SKY, kind),
        survey,
        table.integers("target", -(2**31), 2**31, blank=NO_TARGET),
        *read_angles(table, "lon_deg", "lat_deg", "pa_deg"),
        np.where(flags.in_saa, SAA_STATUS, status),
        programs,
        np.maximum(flags.go_back, table.choices("go_back", _GO_BACKS)),
        table.choices("origin", ORIGINS),
    )
    completed = _completed(listed, config)
    if (moved := np.flatnonzero((survey > 0) & (completed.survey != survey))).size:
        row = moved[0]
        warn(
            f"{table.source}: by date and go-back flag, the survey of "
            f"{counted(len(moved), 'exposure')} is a later one with the same targets, as Survey "
            f"{completed.survey[row]} for {survey[row]} ({table.place(table.lines[row])}). If "
            "that mission began on another day, give its config"
        )
    return completed


def from_plan(plan: PlanRows, config: Config) -> Observations:
    plan.check_programs(config)
    rows = plan.exposures
    programs = _with_others(config, plan.program[plan.good_exposures])
    listed = Observations(
        obs_id=plan.obs_id[rows],
        start_s=plan.times_s[rows],
        kind=_kinds(plan.program[rows], programs),
        survey=np.zeros(len(rows), np.int64),
        target=plan.target[rows],
        lon_deg=plan.lon_deg[rows],
        lat_deg=plan.lat_deg[rows],
        pa_deg=plan.pa_deg[rows],
        status=np.where(plan.sci_flag[rows] == SAA_FLAG, SAA_STATUS, GOOD),
        programs=programs,
        go_back=plan.go_back[rows],
    )
    return _completed(listed, config)


def _with_others(config: Config, names: NDArray[np.str_]) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*program_names(config), *filter(None, np.unique(names).tolist())]))


def _short_ids(ids: NDArray[np.str_]) -> NDArray[np.str_]:
    """Exposure ids without the visit length that a plan appends, or an image's detector."""
    long = (np.strings.count(ids, "_") >= 4) | (np.strings.rfind(ids, "D") > 16)
    shortened = ids.copy()
    shortened[long] = [
        match[1] if (match := _LONG_ID.fullmatch(one)) else one for one in ids[long].tolist()
    ]
    return shortened


def _completed(listed: Observations, config: Config) -> Observations:
    """Fill in unknown kinds and surveys, drop foreign target numbers and fold the angles."""
    if len(listed) > _BATCH_ROWS:
        batches = [listed[at : at + _BATCH_ROWS] for at in range(0, len(listed), _BATCH_ROWS)]
        return concatenate(list(on_every_core(partial(_completed, config=config), batches)))
    targets, quats = target_list(config), listed.quats
    year, stated = survey_year(config.mission, listed.start_s), Survey(listed.survey)
    listed = replace(listed, survey=stated.listed)
    own_year = np.where(listed.go_back > 0, listed.go_back - 1, year)
    by_time = Survey.of(own_year, np.cos(np.radians(listed.pa_deg)) < 0).listed
    likely = np.where(listed.survey > 0, listed.survey, by_time)
    nearness = _deep_nearness(quats, config)
    index = _target_indices(listed, quats, likely, nearness, config)
    ours = index != NO_TARGET

    # A tile on a pole has a column at PA 0° and 180°, which version 2 knows to be on no target.
    off_meridian = np.abs((listed.pa_deg + 90) % 180 - 90) > _SURVEY_PA_TOLERANCE_DEG
    guessed = np.where(off_meridian | config.numbers_by_list, nearness.argmax(axis=0), ALL_SKY)
    guessed = np.where(ours, targets.group_field[targets.target_group[index]], guessed)
    kind = np.where(listed.kind == _UNKNOWN, guessed, listed.kind)
    survey = np.where(ours & (listed.survey == 0), targets.survey_of(index), likely)
    survey = np.where(kind == ALL_SKY, survey, 0)
    flagged = Survey.of(own_year, Survey(survey).is_reversed)
    survey = np.select(
        [stated.is_later, (listed.go_back > 0) & (flagged.listed == survey)],
        [stated.number, flagged.number],
        survey_at(config, survey, listed.start_s),
    )
    # Last year's list can only be a go-back, whether or not it is flagged as one.
    is_late = config.has_go_backs & ours & (survey > 0) & (Survey(survey).go_back_year == year)
    is_late &= year <= GO_BACK_YEARS[-1]

    past_pole = np.abs(listed.lat_deg) > 90
    return replace(
        listed,
        obs_id=_short_ids(listed.obs_id),
        kind=kind,
        survey=survey,
        target=np.where(ours, targets.numbers[index], NO_TARGET),
        go_back=np.where(is_late, year, listed.go_back),
        lon_deg=(listed.lon_deg + 180 * past_pole) % 360,
        lat_deg=np.where(past_pole, np.sign(listed.lat_deg) * 180 - listed.lat_deg, listed.lat_deg),
        pa_deg=(listed.pa_deg + 180 * past_pole) % 360,
    )


def _target_indices(
    listed: Observations, quats: Floats, surveys: Ints, nearness: Floats, config: Config
) -> Ints:
    """Each exposure's target: by a number that its attitude fits or, in version 2, by attitude."""
    targets = target_list(config)
    index = targets.index_of(listed.target, surveys)
    program = targets.group_field[targets.target_group[index]]
    off_deg = turn_deg(quats, targets.all_sky_quats[np.clip(index, 0, targets.all_sky_size - 1)])
    # Our deep tiles turn with the Sun, so a deep number is ours if it is in the right field.
    in_field = nearness[program, np.arange(len(listed))] > 0
    fits = np.where(program == ALL_SKY, off_deg < _SAME_ATTITUDE_DEG, in_field)
    north = targets.flown_north
    rows = np.flatnonzero((index >= north.start) & (index < north.stop))
    fits[rows] = turn_deg(quats[rows], north_quats()[index[rows] - north.start]) < SAME_TARGET_DEG
    fits &= (listed.kind == _UNKNOWN) | (listed.kind == program)
    index = np.where(fits, index, NO_TARGET)
    rows = np.flatnonzero((index == NO_TARGET) & (listed.kind <= ALL_SKY))
    if config.numbers_by_list and rows.size:
        found, stated = same_targets(config, quats[rows], surveys[rows]), listed.survey[rows]
        agrees = (stated == 0) | (stated == targets.survey_of(found))
        index[rows] = np.where(agrees, found, NO_TARGET)
    return index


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
    boresights = np.ascontiguousarray(boresights_of(quats))
    nearness = np.zeros((len(names), len(quats)))
    for program, lon_deg, lat_deg, radius_deg in places:
        cosine = boresights @ axes_from_quats(quats_from_angles(lon_deg, lat_deg, 0))[:, Z]
        near = cosine > np.cos(np.radians(plane.field_spacing_deg + radius_deg))
        np.maximum(nearness[program], cosine, out=nearness[program], where=near)
    return nearness
