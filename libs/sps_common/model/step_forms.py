"""Steps as events give them, with quaternions and UTC, and as the ledger stores them, without."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec import UNSET
from msgspec.structs import astuple, replace

from sps_common.arrays import Floats
from sps_common.astro.attitude import icrf_quats, quats_from_angles
from sps_common.astro.timescale import format_times
from sps_common.model.steps import Attitude, Knot, Reason, Step

_DECIMALS = 10  # a ten-thousandth of an arcsecond


def quats_of(attitudes: Iterable[Attitude]) -> Floats:
    """The ecliptic quaternions (n, 4) of one or more attitudes."""
    return quats_from_angles(*np.array(list(map(astuple, attitudes))).T)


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
