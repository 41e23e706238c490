"""The exposures that a coverage-to-date file holds, with their attitudes."""

import numpy as np

from sps_common.arrays import Floats, Ints, unit
from sps_common.astro.attitude import angles_from_quats, icrf_to_ecliptic
from sps_common.files.observations import (
    FLOWN_ORIGIN,
    FORECAST_ORIGIN,
    GLITCH,
    GOOD,
    PLANNED_ORIGIN,
    SAA_STATUS,
    Observations,
    concatenate,
)
from sps_common.files.text import warn
from sps_common.files.wording import counted
from sps_common.model.calendar import survey_at, survey_year
from sps_common.model.config import Config
from sps_common.model.jobs import CHUNK_S
from sps_common.model.programs import program_names
from sps_common.model.surveys import GO_BACK_YEARS, Survey
from sps_common.model.targets import NO_TARGET, DeepList, deep_quats, target_list
from sps_coverage.ledger.file_format import CoverageFile
from sps_coverage.ledger.records import PlanRecord
from sps_coverage.ledger.tally import (
    ANY_GLITCH,
    FIRST_YEAR_MARK,
    MISSING_MARK,
    OUTAGE_MARK,
    SAA_MARK,
    SUPERSEDED_MARK,
)
from sps_ephemeris.bodies import sun_moon_and_earth_velocity

_WITHDRAWN = SUPERSEDED_MARK | OUTAGE_MARK | MISSING_MARK


def covered_exposures(file: CoverageFile, source: object) -> Observations:
    """In time order, less those that a replan, an outage or a list of what was flown withdrew.

    They are flown if they were imported, or are no later than the last known to be flown, and
    otherwise planned. What an imported list calls planned or forecast stays so, and is no evidence
    that a plan was flown. A planned deep pointing is its tile's on that day, without the dither.
    """
    every = every_exposure(file)
    stands = np.array(file.exposures.marks, int) & _WITHDRAWN == 0
    is_known = np.isfinite(every.lon_deg)
    if unknown := int((stands & ~is_known).sum()):
        warn(f"{source} has no attitude for {counted(unknown, 'exposure')}, which are left out")
    rows = np.flatnonzero(stands & is_known)
    rows = rows[np.argsort(every.start_s[rows], kind="stable")]
    for column in vars(every).values():  # in place, since a mission's copy takes 35 MB
        if isinstance(column, np.ndarray):
            column[: len(rows)] = column[rows]
    return every[: len(rows)]


def every_exposure(file: CoverageFile) -> Observations:
    """One for each row of the file, withdrawn or not. Angles that it does not give are NaN."""
    parts, first, flown_s, has_forecast = [], 0, -np.inf, False
    for plan in file.plans:
        rows = slice(first, first := first + plan.exposures)
        parts.append(listed := _exposures(file, plan, rows))
        if not plan.plan_id:
            stands = np.array(file.exposures.marks[rows], int) & _WITHDRAWN == 0
            flown_s = listed.start_s[stands & (listed.origin == FLOWN_ORIGIN)].max(initial=flown_s)
            has_forecast |= bool(plan.not_flown and stands.any())
    # The file's own past takes any list as evidence, so only these lists can be trusted for it.
    for plan, listed in zip(file.plans, parts, strict=True):
        if has_forecast and plan.plan_id:
            listed.origin[listed.start_s > flown_s] = PLANNED_ORIGIN
    return concatenate(parts)


def _exposures(file: CoverageFile, plan: PlanRecord, rows: slice) -> Observations:
    """A record's exposures. The angles are NaN where neither a target nor a pointing gives them."""
    config, columns = file.config, file.exposures
    assert config
    targets, start_s = target_list(config), np.array(columns.start_s[rows], float)
    index = _todays_indices(np.array(columns.target[rows], int), plan, config)
    marks = np.array(columns.marks[rows], int)
    is_listed, pointings = index != NO_TARGET, plan.pointings or ()
    programs = list(dict.fromkeys([*program_names(config), *(one.program for one in pointings)]))
    kind, survey = targets.group_field[targets.target_group[index]], targets.survey_of(index)
    number = np.where(is_listed, targets.numbers[index], NO_TARGET)
    placed = index.copy()
    placed[[one.row for one in pointings]] = NO_TARGET
    angles_deg = angles_from_quats(_quats(placed, start_s, plan, config))
    for one in pointings:
        angles_deg[one.row] = one.lon_deg, one.lat_deg, one.pa_deg
        kind[one.row], survey[one.row] = programs.index(one.program), one.survey
        number[one.row] = NO_TARGET if one.survey else number[one.row]
    is_marked = marks & FIRST_YEAR_MARK > 0
    survey = np.where(is_marked, survey, survey_at(config, survey, start_s))
    for row, stated in plan.stated_years or ():
        survey[row] = Survey.of(stated, Survey(survey[row]).is_reversed).number
    year, own_year = survey_year(config.mission, start_s), Survey(survey).go_back_year
    is_late = (survey > 0) & ((own_year <= year) | is_marked) & (own_year <= GO_BACK_YEARS[-1])
    flown_s = file.past and file.past.flown_s
    is_past = start_s <= (np.inf if not plan.plan_id else flown_s or -np.inf)
    origin = np.where(is_past, FLOWN_ORIGIN, PLANNED_ORIGIN)
    if not_flown := plan.not_flown:
        origin[start_s >= (not_flown.planned_s or np.inf)] = PLANNED_ORIGIN
        origin[start_s >= (not_flown.forecast_s or np.inf)] = FORECAST_ORIGIN
    return Observations(
        obs_id=np.array(columns.obs_id[rows], np.str_),
        start_s=start_s,
        kind=kind,
        survey=survey,
        target=number,
        lon_deg=angles_deg[:, 0],
        lat_deg=angles_deg[:, 1],
        pa_deg=angles_deg[:, 2],
        status=np.select(
            [marks & SAA_MARK > 0, marks & ANY_GLITCH > 0], [SAA_STATUS, GLITCH], GOOD
        ),
        programs=tuple(programs),
        go_back=own_year * (is_late & config.has_go_backs),
        origin=origin,
    )


def _todays_indices(index: Ints, plan: PlanRecord, config: Config) -> Ints:
    """A record's targets in the config's list. Those of a deep list that is gone are no target."""
    targets, added = target_list(config), plan.added_fields or ()
    today = {one.digest: one.first for one in targets.deep_lists}
    standard = DeepList(plan.deep_digest, targets.all_sky_size, added[0].first if added else 2**31)
    found = index.copy()
    for one in (standard, *added):
        rows = (index >= one.first) & (index < one.stop)
        first = today.get(one.digest)
        found[rows] = NO_TARGET if first is None else index[rows] - one.first + first
    return found


def _quats(index: Ints, start_s: Floats, plan: PlanRecord, config: Config) -> Floats:
    targets = target_list(config)
    quats = np.full((len(index), 4), np.nan)
    is_deep = index >= targets.all_sky_size
    on_sky = (index != NO_TARGET) & ~is_deep
    quats[on_sky] = targets.all_sky_quats[index[on_sky]]
    day = (start_s - plan.start_s) // CHUNK_S
    for number in np.unique(day[is_deep]).tolist():
        from_s = plan.start_s + number * CHUNK_S
        middle_s = (from_s + min(from_s + CHUNK_S, plan.period_end_s)) / 2
        sun = unit(icrf_to_ecliptic(sun_moon_and_earth_velocity(np.array([middle_s]))[0][0]))
        rows = is_deep & (day == number)
        quats[rows] = deep_quats(config, sun)[index[rows] - targets.all_sky_size]
    return quats
