"""The mission's calendar: the start of science, and the survey years."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from sps_common.arrays import Ints
from sps_common.astro.timescale import DAY_S, from_datetime
from sps_common.model.config import Mission


@lru_cache(maxsize=16)
def science_start_s(mission: Mission) -> float:
    return from_datetime(mission.science_start)


def survey_year(mission: Mission, times_s: ArrayLike) -> Ints:
    """Which pair of surveys is under way: 0 for Surveys 1 and 2, 1 for 3 and 4, and so on.

    Even years use the first target list and odd years the second. Earlier times count as 0.
    """
    elapsed_s = np.asarray(times_s, float) - science_start_s(mission)
    return np.asarray(np.maximum(elapsed_s // (mission.survey_days * DAY_S), 0), np.int64)


def survey_year_end_s(mission: Mission, year: int) -> float:
    return science_start_s(mission) + (year + 1) * mission.survey_days * DAY_S
