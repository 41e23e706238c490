"""Exposures flown under someone else's plans, matched to our targets."""

import numpy as np
from msgspec import UNSET, Struct, UnsetType

from sps_common.arrays import Bools, Floats, Ints
from sps_common.files.observations import (
    FORECAST_ORIGIN,
    GLITCH,
    PLANNED_ORIGIN,
    SAA_STATUS,
    Observations,
)
from sps_common.model.calendar import list_year
from sps_common.model.config import Config
from sps_common.model.matching import nearest_targets
from sps_common.model.steps import Attitude
from sps_common.model.surveys import SURVEYS, Survey
from sps_common.model.targets import NO_TARGET, target_list
from sps_coverage.ledger.records import NotFlown, Pointing, StatedYear

SAME_EXPOSURE_S = 5.0
_ON_TARGET_DEG = 0.01
_SAME_POSITION_ANGLE_DEG = 2.0


class Flown(Struct, frozen=True):
    """A list of flown exposures, as columns. An id may be empty, and a target `NO_TARGET`.

    The rows in `go_back` count for the first year of their list, whenever they were taken. `last`
    is the attitude of the latest exposure. `stated_years` is as in a `PlanRecord`.
    """

    config: Config
    obs_ids: list[str]
    start_s: Floats
    target: Ints
    saa: Bools
    glitch: Bools
    go_back: list[int] = []
    pointings: list[Pointing] = []
    last: Attitude | None = None
    stated_years: list[StatedYear] = []
    not_flown: NotFlown | UnsetType = UNSET


def matched(listed: Observations, config: Config) -> tuple[Flown, dict[str, int]]:
    """The exposures with the targets that they count for, and how many matched in each way."""
    targets, stated = target_list(config), Survey(listed.survey)
    target = targets.index_of(listed.target, listed.survey)
    exact = target != NO_TARGET
    may_stand_in = ~exact
    if config.numbers_by_list:
        may_stand_in &= np.abs((listed.pa_deg + 90) % 180 - 90) < _SAME_POSITION_ANGLE_DEG
    for survey in SURVEYS:
        if (rows := np.flatnonzero(may_stand_in & (stated.listed == survey))).size:
            target[rows], offset_deg = nearest_targets(config, survey, listed[rows].quats)
            exact[rows] = offset_deg < _ON_TARGET_DEG
    rows = np.flatnonzero(~exact | (target >= targets.all_sky_size))
    others = listed[rows]
    angles_deg = np.round([others.lon_deg, others.lat_deg, others.pa_deg], 5).tolist()
    by_date = list_year(config, listed.start_s, stated.list_index)
    off_date = np.flatnonzero(stated.is_later & (stated.year != by_date))
    flown = Flown(
        config,
        listed.obs_id.tolist(),
        listed.start_s,
        target,
        listed.status == SAA_STATUS,
        listed.status == GLITCH,
        np.flatnonzero((listed.go_back > 0) & ~stated.is_later).tolist(),
        list(
            map(
                Pointing,
                rows.tolist(),
                others.program.tolist(),
                Survey(others.survey).listed.tolist(),
                *angles_deg,
            )
        ),
        _last_attitude(listed),
        list(zip(off_date.tolist(), stated.year[off_date].tolist(), strict=True)),
        _not_flown(listed),
    )
    return flown, {
        "listed": len(listed),
        "on_target": int(exact.sum()),
        "near_target": int(((target != NO_TARGET) & ~exact).sum()),
        "unmatched": int((target == NO_TARGET).sum()),
        "unmatched_all_sky": int(((target == NO_TARGET) & (listed.survey > 0)).sum()),
    }


def _not_flown(listed: Observations) -> NotFlown | UnsetType:
    starts_s = [listed.start_s[listed.origin == one] for one in (PLANNED_ORIGIN, FORECAST_ORIGIN)]
    firsts_s = [float(one.min()) if len(one) else None for one in starts_s]
    return NotFlown(*firsts_s) if any(map(len, starts_s)) else UNSET


def _last_attitude(listed: Observations) -> Attitude | None:
    if not len(listed):
        return None
    row = listed.start_s.argmax()
    return Attitude(*(float(one[row]) for one in (listed.lon_deg, listed.lat_deg, listed.pa_deg)))
