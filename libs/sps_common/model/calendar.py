"""The mission's calendar: the start of science, the survey years and the half weeks."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import DAY_S, format_time, from_datetime
from sps_common.errors import InputError
from sps_common.model.config import Config, Mission
from sps_common.model.surveys import Survey, year_surveys

HALF_WEEK_DAYS = 3.5

_PERIOD = re.compile(r"(20\d\d)-?W(\d\d?)[-_]([12])", re.ASCII | re.IGNORECASE)


@lru_cache(maxsize=16)
def science_start_s(mission: Mission) -> float:
    return from_datetime(mission.science_start)


def survey_year(mission: Mission, times_s: ArrayLike) -> Ints:
    """Which pair of surveys is under way: 0 for Surveys 1 and 2, 1 for 3 and 4, and so on.

    Even years use the first target list and odd years the second. Earlier times count as 0.
    """
    elapsed_s = np.asarray(times_s, float) - survey_year_end_s(mission, 0)
    later_years = elapsed_s // (survey_year_days(mission, 1) * DAY_S)
    return np.asarray(np.maximum(later_years + 1, 0), np.int64)


def survey_year_days(mission: Mission, year: int) -> float:
    return (year > 0 and mission.later_survey_days) or mission.survey_days


def survey_year_end_s(mission: Mission, year: int) -> float:
    """When a survey year ends. Year −1 ends with the start of science."""
    days = mission.survey_days + year * survey_year_days(mission, year)
    return science_start_s(mission) + days * DAY_S


def mission_surveys(config: Config) -> tuple[int, ...]:
    """The surveys that begin within the length of a config's mission.

    >>> mission_surveys(Config()), mission_surveys(Config(mission=Mission(days=1141)))
    ((1, 2, 3, 4), (1, 2, 3, 4, 5, 6))
    """
    mission = config.mission
    last_year = int(survey_year(mission, science_start_s(mission) + mission.days * DAY_S - 1))
    return tuple(number for year in range(last_year + 1) for number in year_surveys(year))


def list_year(config: Config, times_s: Floats, second_list: Bools) -> Ints:
    """The survey year that all-sky exposures count for.

    That is the last to use their list or, in version 1, which has no go-backs, the nearest.
    """
    mission, year = config.mission, survey_year(config.mission, times_s)
    share = (times_s - science_start_s(mission)) / (mission.survey_days * DAY_S) - year
    neighbour = np.where(((share < 0.5) | config.has_go_backs) & (year > 0), year - 1, year + 1)
    return np.where(Survey.of(year).list_index == second_list, year, neighbour)


def survey_at(config: Config, listed: ArrayLike, times_s: ArrayLike) -> Ints:
    """The survey that exposures at these times count for, given the survey that lists each target.

    From the third year on, a target of Survey 1 is one of Survey 5, and so on. A 0 stays 0.
    """
    survey, times_s = Survey(np.asarray(listed, np.int64)), np.asarray(times_s, float)
    by_time = Survey.of(list_year(config, times_s, survey.list_index), survey.is_reversed)
    is_later = Survey.of(survey_year(config.mission, times_s)).is_later & (survey.number > 0)
    return np.asarray(np.where(is_later, by_time.number, survey.number))


def period_id(time_s: float) -> str:
    """The half week that holds an instant. They start on Monday 00:00 and Thursday 12:00 UTC."""
    moment = datetime.fromisoformat(format_time(time_s)[:16])
    year, week, weekday = moment.isocalendar()
    return f"{year}W{week:02d}_{1 if (weekday, moment.hour) < (4, 12) else 2}"


def period_span_s(period: str) -> tuple[float, float]:
    """The start and end of a half week, or `InputError`.

    >>> format_time(period_span_s("2026W20_2")[0])
    '2026-05-14T12:00:00Z'
    """
    shown = repr(period[:40])
    if not (match := _PERIOD.fullmatch(period.strip())):
        raise InputError(
            f"the period {shown} is not a half week such as 2026W51_1: the ISO year and week, "
            "then 1 or 2, with no version letter"
        )
    year, week, half = map(int, match.groups())
    try:
        monday = datetime.fromisocalendar(year, week, 1).replace(tzinfo=UTC)
    except ValueError:
        raise InputError(f"the period {shown} does not exist: {year} has no week {week}") from None
    start, end = (monday + timedelta(HALF_WEEK_DAYS * halves) for halves in (half - 1, half))
    return from_datetime(start), from_datetime(end)


def period_end_s(time_s: float) -> float:
    """The end of the half week that holds an instant."""
    moment = datetime.fromisoformat(format_time(time_s)[:10]).replace(tzinfo=UTC)
    monday = moment - timedelta(moment.weekday())
    ends_s = (from_datetime(monday + timedelta(HALF_WEEK_DAYS * halves)) for halves in (1, 2, 3))
    return next(end_s for end_s in ends_s if end_s > time_s)
