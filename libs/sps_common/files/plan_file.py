"""`plan.csv`, the mission's own format. Between rows the attitude turns at a constant rate."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sps_common.arrays import Bools, Floats, Ints, unit
from sps_common.astro.attitude import (
    angles_from_quats,
    ecliptic_quats,
    icrf_quats,
    quats_from_angles,
    turn_deg,
)
from sps_common.astro.timescale import DAY_S, format_times
from sps_common.errors import InputError
from sps_common.files.columns import (
    check_programs,
    number_texts,
    read_angles,
    read_obs_ids,
    write_columns,
)
from sps_common.files.flags import DOWNLINK as DOWNLINK
from sps_common.files.flags import JOINED, read_flags
from sps_common.files.flags import SAA_FLAG as SAA_FLAG
from sps_common.files.flags import SAFE as SAFE
from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Layout, Table
from sps_common.files.text import warn
from sps_common.files.wording import counted
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_common.model.programs import STANDARD_NAMES
from sps_common.model.step_forms import SAFE_POINTING, Moves
from sps_common.model.steps import Step
from sps_common.model.surveys import GO_BACK_FLAGS
from sps_common.model.targets import NO_TARGET

ENG_FLAGS = (
    "arrive_from_slew", "arrive_to_sci", "depart_for_sci", "depart_for_slew",
    "arrive_to_spp", "depart_for_spp", "track",
)  # fmt: skip
ARRIVE, EXPOSE, NEXT_EXPOSURE, LEAVE, ARRIVE_SAFE, LEAVE_SAFE, TRACK = range(len(ENG_FLAGS))
QUATERNION_DEG = 0.01  # within which it agrees with a row's angles
TIME_TOLERANCE_S = 0.002  # a spreadsheet rounds times to the millisecond

_VECTORS = {body: [body + axis for axis in "XYZ"] for body in ("Zenith", "Sun", "Moon", "Velocity")}
_QUATERNION = ["Qi", "Qj", "Qk", "Qr"]
_ANGLES = ("TargetLon", "TargetLat", "PositionAngle")
PLAN_LAYOUT = Layout(
    ("time", "SciFlag", "EngFlag", *_ANGLES),
    ("ObsID", "Target", *(name for xyz in _VECTORS.values() for name in xyz), *_QUATERNION),
    unquoted=("SciFlag", JOINED),
)


class RowVectors(NamedTuple):
    """ICRF vectors (n, 3) as a plan gives them. The velocity includes the Earth's."""

    position_km: Floats
    sun_km: Floats
    moon_km: Floats
    velocity_km_s: Floats


@dataclass(frozen=True)
class PlanRows:
    """A plan's columns, in file order. `eng_flag` indexes `ENG_FLAGS`.

    `sci_flag` is the first that applies of safe pointing, downlink, SAA and the row's program.
    `program` and `go_back` are as in `Flags`. `vectors` and `icrf_quats` are None for a file
    without those columns. Rows `from_quaternion` had no usable angles.
    """

    source: str
    lines: Ints
    times_s: Floats
    sci_flag: NDArray[np.str_]
    eng_flag: Ints
    obs_id: NDArray[np.str_]
    target: Ints
    lon_deg: Floats
    lat_deg: Floats
    pa_deg: Floats
    vectors: RowVectors | None
    icrf_quats: Floats | None
    program: NDArray[np.str_]
    go_back: Ints
    from_quaternion: Bools

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def quats(self) -> Floats:
        """The ecliptic attitudes (n, 4) that the angles define."""
        return quats_from_angles(self.lon_deg, self.lat_deg, self.pa_deg)

    @property
    def exposures(self) -> Ints:
        """The row at which each exposure starts.

        One flagged `downlink` is left out: it is flown only if its pass is cancelled.
        """
        return np.flatnonzero((self.eng_flag == EXPOSE) & ~np.isin(self.sci_flag, (DOWNLINK, SAFE)))

    @property
    def good_exposures(self) -> Ints:
        """The same for exposures outside the SAA, whose `sci_flag` is their program."""
        rows = self.exposures
        return np.asarray(rows[self.sci_flag[rows] != SAA_FLAG])

    @property
    def remark(self) -> str | None:
        """What a user should hear of how the rows were read."""
        if not (lines := self.lines[self.from_quaternion]).size:
            return None
        return (
            f"{self.source}, line {lines[0]}: the angles of a safe pointing are not those of its "
            f"quaternion, so the quaternion is used ({counted(len(lines), 'row')})."
        )

    def warn(self) -> "PlanRows":
        if self.remark:
            warn(self.remark)
        return self

    def check_programs(self, config: Config) -> None:
        """Raise `InputError` if the plan observes a deep field that the config does not have."""
        rows = self.good_exposures
        check_programs(self.sci_flag[rows], config, self.source, self.lines[rows])


class _Rows(NamedTuple):
    """Some rows of a plan. `exposure` is the one that each is about, or -1."""

    move: Ints
    time_s: Floats
    eng_flag: Ints | int
    angles_deg: Floats
    exposure: Ints | int = -1
    is_downlink: Bools | bool = False


def rows_of(steps: Iterable[Step], source: str) -> PlanRows:
    """The rows of consecutive steps, without vectors. Lines are those that a file would have."""
    moves = Moves.of(steps)
    rows, exposed, lengths = _rows_in_order(moves), moves.exposures, moves.visit_length

    def of_exposure(values: ArrayLike, otherwise: str | int) -> NDArray[Any]:
        return np.asarray(np.append(values, otherwise)[rows.exposure])

    programs = moves.program.repeat(lengths)
    named = zip(exposed.obs_id, lengths.repeat(lengths).tolist(), strict=True)
    obs_ids = np.array([f"{obs_id}_{length}" for obs_id, length in named], np.str_)
    sci_flag = of_exposure(np.where(exposed.saa, SAA_FLAG, programs), SAFE)
    lon_deg, lat_deg, pa_deg = rows.angles_deg.T
    return PlanRows(
        source, np.arange(len(sci_flag)) + 2, np.round(rows.time_s, 6),
        np.where(rows.is_downlink, DOWNLINK, sci_flag), np.asarray(rows.eng_flag),
        of_exposure(obs_ids, ""), of_exposure(exposed.target, NO_TARGET), lon_deg, lat_deg, pa_deg,
        None, None, of_exposure(programs, ""), of_exposure(moves.go_back.repeat(lengths), 0),
        np.zeros(len(sci_flag), bool),
    )  # fmt: skip


def _rows_in_order(moves: Moves) -> _Rows:
    """Each move's arrival, its knots, the two ends of its exposures, and the end of any hold."""
    exposed, track, every = moves.exposures, moves.track, np.arange(len(moves))
    is_safe, has_track = moves.kind == SAFE_POINTING, np.diff(track.first) > 0
    ending = np.full(len(exposed.start_s), NEXT_EXPOSURE)
    ending[exposed.first[1:][moves.visit_length > 0] - 1] = LEAVE
    setting_off = every[:1][moves.arrive_s[:1] > moves.start_s[:1]]
    rows = _merged(
        _Rows(setting_off, moves.start_s[setting_off], LEAVE_SAFE, moves.origin_deg[setting_off]),
        _Rows(
            every,
            moves.arrive_s,
            np.where(is_safe, ARRIVE_SAFE, ARRIVE),
            moves.angles_deg,
            np.where(is_safe | has_track, -1, exposed.first[:-1]),
            has_track,
        ),
        _Rows(every.repeat(np.diff(track.first)), track.time_s, TRACK, track.angles_deg, -1, True),
        _Rows(
            every.repeat(2 * moves.visit_length),
            np.column_stack([exposed.start_s, exposed.end_s]).ravel(),
            np.column_stack([np.full_like(ending, EXPOSE), ending]).ravel(),
            exposed.angles_deg.repeat(2, axis=0),
            np.arange(len(ending)).repeat(2),
        ),
    )
    last = rows.move.searchsorted(every, "right") - 1
    held = np.flatnonzero(is_safe | (moves.end_s - rows.time_s[last] > 1e-6))
    return _merged(rows, _Rows(held, moves.end_s[held], LEAVE_SAFE, rows.angles_deg[last[held]]))


def _merged(*parts: _Rows) -> _Rows:
    """The rows of all the parts, move by move. Within a move they stay in the order given."""
    filled = (
        [np.full(len(part.move), one) if np.ndim(one) == 0 else one for one in part]
        for part in parts
    )
    columns = [np.concatenate(column) for column in zip(*filled, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return _Rows(*(column[order] for column in columns))


def write_plan(path: Path | str, steps: Iterable[Step], sky: SkySource, config: Config) -> None:
    """Write one or more consecutive steps. The same steps always give the same bytes."""
    write_columns(path, [plan_columns(steps, sky, config)])


def plan_columns(steps: Iterable[Step], sky: SkySource, config: Config) -> dict[str, list[str]]:
    """The cells of a plan.csv, by column."""
    rows = rows_of(steps, "")
    times_s, seen = rows.times_s, sky(rows.times_s)
    columns = {
        "Day": number_texts((times_s - science_start_s(config.mission)) / DAY_S, 11),
        "time": [_day_of_year(text[:10]) + text[10:-1] for text in format_times(times_s)],
        "SciFlag": list(map(_flag_cell, rows.sci_flag.tolist(), rows.go_back.tolist())),
        "EngFlag": [ENG_FLAGS[flag] for flag in rows.eng_flag.tolist()],
        "ObsID": rows.obs_id.tolist(),
        "Target": number_texts(rows.target),
        "TargetLat": number_texts(rows.lat_deg),
        "TargetLon": number_texts(rows.lon_deg),
        "PositionAngle": number_texts(rows.pa_deg),
    }
    for names, values, decimals in (
        (_VECTORS["Zenith"], seen.position_km, 4),
        (_VECTORS["Sun"], seen.sun_km, 2),
        (_VECTORS["Moon"], seen.moon_km, 3),
        (_VECTORS["Velocity"], seen.velocity_km_s + seen.earth_velocity_km_s, 7),
        (_QUATERNION, icrf_quats(rows.quats), 12),
    ):
        columns |= {name: number_texts(values[:, i], decimals) for i, name in enumerate(names)}
    return columns


def _flag_cell(flag: str, go_back: int) -> str:
    if not go_back:
        return flag
    return f'"all_sky,{GO_BACK_FLAGS[go_back - 1]}{f",{SAA_FLAG}" * (flag == SAA_FLAG)}"'


@lru_cache(maxsize=64)
def _day_of_year(iso_date: str) -> str:
    return date.fromisoformat(iso_date).strftime("%Y-%j")


def read_plan(path: Path | str) -> PlanRows:
    """The rows of a plan, ours or the mission's. Only the form of each cell is checked."""
    return plan_from_table(read_plan_table(path)).warn()


def read_plan_table(path: Path | str) -> Table:
    return read_any_table(path, PLAN_LAYOUT)


def plan_from_table(table: Table) -> PlanRows:
    if not len(table):
        raise InputError("the plan has no rows", table.source)

    def block(names: list[str], bound: float) -> Floats:
        return np.stack([table.numbers(name, -bound, bound) for name in names], axis=-1)

    def has(names: list[str]) -> bool:
        absent = [name for name in names if name not in table]
        if 0 < len(absent) < len(names):
            raise InputError(f"the header has no column {', '.join(absent)}", table.source)
        return not absent

    has_vectors = has([name for names in _VECTORS.values() for name in names])
    times_s = table.times("time")
    flags = read_flags(table, "SciFlag", STANDARD_NAMES, may_be_blank=False)
    eng_flag = table.choices("EngFlag", ENG_FLAGS)
    # The mission also ends an exposure with `depart_for_spp`, if a safe pointing comes next.
    ends_exposure = (eng_flag[:-1] == EXPOSE) & (eng_flag[1:] == LEAVE_SAFE) & ~flags.is_safe[1:]
    eng_flag[1:][ends_exposure] = LEAVE
    quats = block(_QUATERNION, 1.001) if has(_QUATERNION) else None
    at_safe_pointing = flags.is_safe | np.isin(eng_flag, (ARRIVE_SAFE, LEAVE_SAFE))
    angles_deg, from_quaternion = _angles(table, quats, at_safe_pointing)
    return PlanRows(
        table.source,
        table.lines,
        times_s,
        np.select(
            [flags.is_safe, flags.is_downlink, flags.in_saa, flags.program == ""],
            [SAFE, DOWNLINK, SAA_FLAG, "all_sky"],
            flags.program,
        ),
        eng_flag,
        read_obs_ids(table, "ObsID"),
        table.integers("Target", -(2**31), 2**31, blank=NO_TARGET),
        angles_deg[0],
        angles_deg[1],
        angles_deg[2],
        RowVectors(*(block(names, 1e9) for names in _VECTORS.values())) if has_vectors else None,
        quats,
        flags.program,
        flags.go_back,
        from_quaternion,
    )


def _angles(table: Table, quats: Floats | None, is_safe: Bools) -> tuple[Floats, Bools]:
    """Lon, lat and PA (3, n), and the safe pointings for which the quaternion had to give them."""
    angles_deg, replaced = np.empty((3, len(table))), np.zeros(len(table), bool)
    if quats is not None:
        rows = np.flatnonzero(is_safe & (np.abs(np.linalg.norm(quats, axis=1) - 1) < 1e-3))
        actual = ecliptic_quats(unit(quats[rows]))
        stated = np.array([[_number(one) for one in table.take(rows).texts(n)] for n in _ANGLES])
        agrees = turn_deg(quats_from_angles(*stated), actual) <= QUATERNION_DEG
        wild = ~(agrees & (np.abs(stated) <= [[720], [90], [720]]).all(axis=0))
        replaced[rows[wild]], angles_deg[:, rows[wild]] = True, angles_from_quats(actual[wild]).T
    kept = np.flatnonzero(~replaced)
    angles_deg[:, kept] = read_angles(table.take(kept) if replaced.any() else table, *_ANGLES)
    return angles_deg, replaced


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", ".").replace("−", "-").rstrip("° "))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
