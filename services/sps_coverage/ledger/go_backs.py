"""Go-backs: the targets that last year's surveys ended without."""

from collections.abc import Callable

import numpy as np

from sps_common.arrays import Ints
from sps_common.model.calendar import survey_year, survey_year_end_s
from sps_common.model.jobs import PlanJob
from sps_common.model.surveys import GO_BACK_YEARS, surveys_of_year
from sps_common.model.targets import target_list
from sps_coverage.ledger.periods import SAME_TIME_S


def go_back_groups(job: PlanJob, counts_of: Callable[[int], Ints]) -> tuple[int, ...]:
    """The groups that a job may go back to, given the all-sky counts of any survey year.

    A job that runs into the next year has none, since it needs that year's counts of the same
    list. Nor has a survey that the coverage holds little of: it was not flown, or not imported.
    """
    mission, targets = job.config.mission, target_list(job.config)
    year = int(survey_year(mission, job.start_s))
    is_within = job.end_s <= survey_year_end_s(mission, year) + SAME_TIME_S
    if not (isinstance(mission.go_back_share, float | int) and year in GO_BACK_YEARS and is_within):
        return ()
    counts, groups = counts_of(year - 1), set[int]()
    for part in map(targets.survey_targets, surveys_of_year(year - 1)):
        pending = counts[part] == 0
        if len(pending) - pending.sum() >= mission.go_back_share * len(pending):
            groups.update(np.unique(targets.target_group[part][pending]).tolist())
    return tuple(sorted(groups))
