"""Exposures gained, lost and moved, by target."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sps_analysis.diff.figures import Counts, ExposureChanges, ProgramChange, TargetChange
from sps_common.astro.timescale import format_times
from sps_common.files.observations import Observations
from sps_common.files.plan_file import SAA_FLAG, TIME_TOLERANCE_S
from sps_common.model.targets import NO_TARGET


class _Target(NamedTuple):
    """A pointing with no number is known by its attitude."""

    program: str
    survey: int
    number: int
    attitude: tuple[float, ...]


def exposure_changes(a: Observations, b: Observations) -> ExposureChanges:
    ours, theirs = _rows_by_target(a), _rows_by_target(b)
    targets = [_change(key, a, ours[key], b, theirs[key]) for key in sorted({*ours, *theirs})]
    groups = defaultdict(list)
    for one in targets:
        groups[one.program, one.survey].append(one)
    return ExposureChanges(
        **_total(targets),
        programs=[
            ProgramChange(program=program, survey=survey, **_total(group))
            for (program, survey), group in groups.items()
        ],
        targets=[one for one in targets if one.gained or one.lost or one.moved],
    )


def _rows_by_target(listed: Observations) -> defaultdict[_Target, list[int]]:
    # An exposure that moves into the SAA is lost to its program.
    programs = np.where(listed.good, listed.program, SAA_FLAG).tolist()
    surveys, numbers = (listed.survey * listed.good).tolist(), listed.target.tolist()
    attitudes = np.round([listed.lon_deg, listed.lat_deg, listed.pa_deg], 3).T.tolist()
    rows = defaultdict(list)
    for row, number in enumerate(numbers):
        attitude = tuple(attitudes[row]) if number == NO_TARGET else ()
        rows[_Target(programs[row], surveys[row], number, attitude)].append(row)
    return rows


def _change(
    target: _Target, a: Observations, a_rows: list[int], b: Observations, b_rows: list[int]
) -> TargetChange:
    a_s, b_s = a.start_s[a_rows], b.start_s[b_rows]
    kept = min(len(a_s), len(b_s))
    unmoved = int((np.abs(a_s[:, None] - b_s) <= TIME_TOLERANCE_S).any(axis=1).sum())
    listed, row = (a, a_rows[0]) if a_rows else (b, b_rows[0])
    return TargetChange(
        a=len(a_s),
        b=len(b_s),
        gained=len(b_s) - kept,
        lost=len(a_s) - kept,
        kept=kept,
        moved=kept - unmoved,
        program=target.program,
        survey=target.survey or None,
        target=None if target.number == NO_TARGET else target.number,
        lon_deg=float(listed.lon_deg[row]),
        lat_deg=float(listed.lat_deg[row]),
        a_utc=format_times(a_s),
        b_utc=format_times(b_s),
    )


def _total(parts: Sequence[Counts]) -> dict[str, int]:
    return {name: sum(getattr(one, name) for one in parts) for name in Counts.__struct_fields__}
