"""The forms that steps take: as columns, as events give them, and as the ledger stores them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, starmap
from typing import TYPE_CHECKING, get_args, overload

import numpy as np
from msgspec import UNSET, Struct
from msgspec.structs import astuple, replace
from numpy.typing import NDArray

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.attitude import icrf_quats, quats_from_angles
from sps_common.astro.timescale import format_times
from sps_common.model.programs import SPECIAL
from sps_common.model.steps import (
    Attitude,
    Exposure,
    Knot,
    Reason,
    SpecialVisit,
    Step,
    StepKind,
    go_back_of,
)
from sps_common.model.surveys import GO_BACK_FLAGS

STEP_KINDS: tuple[StepKind, ...] = get_args(StepKind)
VISIT, CONTACT, SAFE_POINTING = map(STEP_KINDS.index, ("visit", "contact", "safe_pointing"))

_DECIMALS = 10  # a ten-thousandth of an arcsecond

# A struct's steps, which are decoded as a tuple, and which a simulation holds as `Moves`.
if TYPE_CHECKING:
    Steps = Sequence[Step]
else:
    Steps = tuple[Step, ...]


class ExposureColumns(Struct, frozen=True):
    """The fields of `Exposure`, as columns. Move i has the rows from `first[i]` to the next's."""

    first: Ints
    obs_id: list[str]
    target: Ints
    start_s: Floats
    end_s: Floats
    angles_deg: Floats
    saa: Bools


class KnotColumns(Struct, frozen=True):
    """The fields of `Knot`, as columns. Move i has the rows from `first[i]` to the next's."""

    first: Ints
    time_s: Floats
    angles_deg: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Moves(Sequence[Step]):
    """Consecutive steps of a plan, held as columns. It makes a `Step` only when asked for one.

    The columns are the fields of `Step`. An attitude is a row of longitude, latitude and position
    angle. `kind` indexes `STEP_KINDS`, `survey` is 0 for none, and `go_back` is as `go_back_of`
    gives it. The dicts are by row, and `scored` has each reason that says more than its `rule`.
    """

    plan_id: str
    first_seq: int
    kind: Ints
    start_s: Floats
    arrive_s: Floats
    end_s: Floats
    origin_deg: Floats
    angles_deg: Floats
    slew_deg: Floats
    field: list[str | None]
    survey: Ints
    go_back: Ints
    recorder_gbit: Floats
    mean_panel_deg: Floats
    rule: list[str]
    exposures: ExposureColumns
    track: KnotColumns
    station: dict[int, str]
    special: dict[int, SpecialVisit]
    scored: dict[int, Reason]

    @classmethod
    def of(cls, steps: Iterable[Step]) -> "Moves":
        """The columns of some steps. Those of `Moves` are at hand already."""
        if isinstance(steps, Moves):
            return steps
        steps = tuple(steps)
        exposures = [one for step in steps for one in step.exposures]
        knots = [one for step in steps for one in step.track]
        return cls(
            plan_id=steps[0].plan_id if steps else "",
            first_seq=steps[0].seq if steps else 1,
            kind=np.array([STEP_KINDS.index(step.kind) for step in steps], np.int64),
            start_s=np.array([step.start_s for step in steps], float),
            arrive_s=np.array([step.arrive_s for step in steps], float),
            end_s=np.array([step.end_s for step in steps], float),
            origin_deg=_angles_deg(step.origin for step in steps),
            angles_deg=_angles_deg(step.attitude for step in steps),
            slew_deg=np.array([step.slew_deg for step in steps], float),
            field=[step.field for step in steps],
            survey=np.array([step.survey or 0 for step in steps], np.int64),
            go_back=np.array(list(map(go_back_of, steps)), np.int64),
            recorder_gbit=np.array([step.recorder_gbit for step in steps], float),
            mean_panel_deg=np.array([step.mean_panel_deg for step in steps], float),
            rule=[step.reason.rule for step in steps],
            exposures=ExposureColumns(
                first_rows([len(step.exposures) for step in steps]),
                [one.obs_id for one in exposures],
                np.array([one.target for one in exposures], np.int64),
                np.array([one.start_s for one in exposures], float),
                np.array([one.end_s for one in exposures], float),
                _angles_deg(one.attitude for one in exposures),
                np.array([one.saa for one in exposures], bool),
            ),
            track=KnotColumns(
                first_rows([len(step.track) for step in steps]),
                np.array([one.time_s for one in knots], float),
                _angles_deg(one.attitude for one in knots),
            ),
            station={row: step.station for row, step in enumerate(steps) if step.station},
            special={row: step.special for row, step in enumerate(steps) if step.special},
            scored={row: step.reason for row, step in enumerate(steps) if step.reason.choice},
        )

    @property
    def visit_length(self) -> Ints:
        """The number of exposures of each move."""
        return np.diff(self.exposures.first)

    @property
    def program(self) -> NDArray[np.str_]:
        """For each move, what `program_of` gives."""
        names = [one or "all_sky" for one in self.field]
        for row in self.special:
            names[row] = SPECIAL
        return np.array(names, np.str_)

    def __len__(self) -> int:
        return len(self.kind)

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Step, ...]: ...
    def __getitem__(self, index: int | slice) -> Step | tuple[Step, ...]:
        rows = range(len(self))[index]
        if isinstance(rows, int):
            return self._steps_in(rows, rows + 1)[0]
        return (
            self._steps_in(rows.start, rows.stop) if rows and rows.step == 1 else self._all[index]
        )

    def __iter__(self) -> Iterator[Step]:
        return iter(self._all)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Moves | tuple) and self._all == tuple(other)

    @cached_property
    def _all(self) -> tuple[Step, ...]:
        return self._steps_in(0, len(self))

    def _steps_in(self, first: int, stop: int) -> tuple[Step, ...]:
        if "_all" in vars(self):
            return self._all[first:stop]
        rows, exposed, track = slice(first, stop), self.exposures, self.track
        part = slice(exposed.first[first], exposed.first[stop])
        exposures = map(
            Exposure,
            exposed.obs_id[part],
            exposed.target[part].tolist(),
            exposed.start_s[part].tolist(),
            exposed.end_s[part].tolist(),
            format_times(exposed.start_s[part]),
            _attitudes(exposed.angles_deg[part]),
            exposed.saa[part].tolist(),
        )
        part = slice(track.first[first], track.first[stop])
        knots = map(Knot, track.time_s[part].tolist(), _attitudes(track.angles_deg[part]))
        origins, attitudes = _attitudes(self.origin_deg[rows]), _attitudes(self.angles_deg[rows])
        utc = iter(format_times(np.column_stack([self.start_s[rows], self.end_s[rows]]).ravel()))
        columns = (
            self.kind, self.start_s, self.arrive_s, self.end_s, self.slew_deg, self.survey,
            self.go_back, self.recorder_gbit, self.mean_panel_deg, self.visit_length,
            np.diff(track.first),
        )  # fmt: skip
        return tuple(
            Step(
                plan_id=self.plan_id,
                seq=self.first_seq + row,
                kind=STEP_KINDS[kind],
                start_s=start_s,
                arrive_s=arrive_s,
                end_s=end_s,
                start_utc=next(utc),
                end_utc=next(utc),
                origin=next(origins),
                attitude=next(attitudes),
                slew_deg=slew_deg,
                field=self.field[row],
                survey=survey or None,
                go_back=GO_BACK_FLAGS[go_back - 1] if go_back else UNSET,
                special=self.special.get(row, UNSET),
                exposures=tuple(islice(exposures, exposure_count)),
                station=self.station.get(row),
                track=tuple(islice(knots, knot_count)),
                recorder_gbit=recorder_gbit,
                mean_panel_deg=mean_panel_deg,
                reason=self.scored.get(row) or Reason(self.rule[row]),
            )
            for row, (
                kind, start_s, arrive_s, end_s, slew_deg, survey, go_back, recorder_gbit,
                mean_panel_deg, exposure_count, knot_count,
            ) in enumerate(zip(*(one[rows].tolist() for one in columns), strict=True), first)
        )  # fmt: skip


def first_rows(lengths: Ints | Sequence[int]) -> Ints:
    """Where each of consecutive parts with these lengths begins, and then where the last ends.

    >>> first_rows([4, 0, 2]).tolist()
    [0, 4, 4, 6]
    """
    return np.append(0, np.cumsum(lengths, dtype=np.int64))


def _angles_deg(attitudes: Iterable[Attitude]) -> Floats:
    return np.array(list(map(astuple, attitudes)), float).reshape(-1, 3)


def _attitudes(angles_deg: Floats) -> Iterator[Attitude]:
    return starmap(Attitude, angles_deg.tolist())


def quats_of(attitudes: Iterable[Attitude]) -> Floats:
    """The ecliptic quaternions (n, 4) of one or more attitudes."""
    return quats_from_angles(*_angles_deg(attitudes).T)


def with_quaternions(steps: Sequence[Step]) -> list[Step]:
    """One or more steps, with each attitude also as a quaternion and each instant also in UTC."""
    attitudes, times_s = list[Attitude](), list[float]()
    for step in steps:
        attitudes += [one.attitude for one in step.exposures]
        attitudes += [*(one.attitude for one in step.track), step.origin, step.attitude]
        times_s += [one.end_s for one in step.exposures]
        times_s += [*(one.time_s for one in step.track), step.arrive_s]
    quats = map(tuple, icrf_quats(quats_of(attitudes)).round(_DECIMALS).tolist())
    utc = iter(format_times(times_s))
    return [
        replace(
            step,
            exposures=tuple(
                replace(one, end_utc=next(utc), quaternion=next(quats)) for one in step.exposures
            ),
            track=tuple(
                replace(one, time_utc=next(utc), quaternion=next(quats)) for one in step.track
            ),
            arrive_utc=next(utc),
            origin_quaternion=next(quats),
            quaternion=next(quats),
        )
        for step in steps
    ]


def without_scores(steps: Iterable[Step]) -> tuple[Step, ...]:
    """Steps as the ledger stores them: a replan needs their attitudes once, and no scores."""
    return tuple(replace(_plain(step), reason=Reason(step.reason.rule)) for step in steps)


def _plain(step: Step) -> Step:
    if step.quaternion is UNSET:
        return step
    return replace(
        step,
        exposures=tuple(replace(one, end_utc=UNSET, quaternion=UNSET) for one in step.exposures),
        track=tuple(Knot(one.time_s, one.attitude) for one in step.track),
        arrive_utc=UNSET,
        origin_quaternion=UNSET,
        quaternion=UNSET,
    )
