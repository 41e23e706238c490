"""The mission's calendar: the start of science, the survey years and the half weeks."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sps_common.arrays import Ints
from sps_common.astro.timescale import DAY_S, format_time, from_datetime
from sps_common.errors import InputError
from sps_common.model.config import Mission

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
