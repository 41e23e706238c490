"""What coverage knows of each exposure's fate, and when it learnt that."""

from dataclasses import replace

import numpy as np

from sps_analysis.export.execution import (
    ABORTED,
    PERFORMED,
    PLANNED,
    SCHEDULED,
    UNSCHEDULED,
    Exposures,
    mjd_of,
)
from sps_app.covered import every_exposure
from sps_common.arrays import Floats, Ints
from sps_common.files.observations import FLOWN_ORIGIN, FORECAST_ORIGIN, PLANNED_ORIGIN
from sps_coverage.ledger.file_format import CoverageFile
from sps_coverage.ledger.tally import MISSING_MARK, OUTAGE_MARK, SUPERSEDED_MARK

_UNDATED_US = 10**9  # a report that release 0.2 took has a count in place of a time


def of_coverage(file: CoverageFile) -> Exposures:
    """Every row of a coverage-to-date file. `changed_mjd` is NaN where no report bears on one."""
    listed, marks = every_exposure(file), np.array(file.exposures.marks, int)
    ends_s = np.array(file.exposures.end_s, float)
    is_lost, is_past = marks & (OUTAGE_MARK | MISSING_MARK) > 0, listed.origin == FLOWN_ORIGIN
    is_forecast = listed.origin == FORECAST_ORIGIN
    execution = np.select(
        [marks & SUPERSEDED_MARK > 0, is_lost, is_past, is_forecast],
        [UNSCHEDULED, ABORTED, PERFORMED, PLANNED],
        SCHEDULED,
    )
    changed_us = _changed_us(file, listed.start_s, ends_s, execution)
    changed_mjd = np.where(changed_us > _UNDATED_US, mjd_of(changed_us / 1e6), np.nan)
    origin = np.where((execution == PERFORMED) | is_forecast, listed.origin, PLANNED_ORIGIN)
    return Exposures(replace(listed, origin=origin), ends_s, execution, changed_mjd)


def _changed_us(file: CoverageFile, starts_s: Floats, ends_s: Floats, execution: Ints) -> Ints:
    """When the last report or replan that changed each row was issued, in Unix µs."""
    flags = file.flags_issued_us
    changed_us = np.array([flags.get(one, 0) for one in file.exposures.obs_id], np.int64)
    lists, outages = (file.facts.flown, file.facts.outages) if file.facts else ([], [])

    # An exposure is known to be flown from the first flag or list that reaches it or a later one.
    order, never = np.argsort(starts_s), np.iinfo(np.int64).max
    known_us = np.where(changed_us > 0, changed_us, never)
    for word in (one for one in lists if not one.is_retracted):
        np.minimum(known_us, word.stamp.issued_us, out=known_us, where=starts_s <= word.value.end_s)
    known_us[order] = np.minimum.accumulate(known_us[order][::-1])[::-1]
    is_known = (execution == PERFORMED) & (known_us < never)
    np.maximum(changed_us, known_us, out=changed_us, where=is_known)

    spans = [(one.value.start_s, one.value.end_s, one.stamp) for one in lists]
    spans += [(one.value.start_s, one.value.end_s, one.stamp) for one in outages]
    ordered_s, longest_s = starts_s[order], (ends_s - starts_s).max(initial=0)
    for start_s, end_s, stamp in spans:
        rows = order[slice(*np.searchsorted(ordered_s, [start_s - longest_s, end_s]))]
        changed_us[rows] = np.maximum(changed_us[rows], stamp.issued_us)

    counts = [plan.exposures for plan in file.plans]
    replanned_us = np.repeat(np.array([one.replanned_us or 0 for one in file.plans], int), counts)
    return np.where(execution == UNSCHEDULED, replanned_us, changed_us)


def as_reported(exposures: Exposures, file: CoverageFile) -> Exposures:
    """The exposures of a deployment's plans, with what its coverage knows of them."""
    known = of_coverage(file)
    is_planned = np.repeat(
        np.array([bool(one.plan_id) for one in file.plans], bool),
        [one.exposures for one in file.plans],
    )
    row_of = {file.exposures.obs_id[row]: row for row in np.flatnonzero(is_planned).tolist()}
    theirs = np.array([row_of.get(one, -1) for one in exposures.listed.obs_id.tolist()], int)
    is_committed = exposures.execution != PLANNED
    ours = np.flatnonzero(is_committed & (theirs >= 0))
    found, reported = exposures[np.arange(len(exposures))], known[theirs[ours]]
    found.execution[is_committed] = UNSCHEDULED  # unless coverage still has it
    found.execution[ours] = reported.execution
    found.changed_mjd[ours] = np.fmax(found.changed_mjd[ours], reported.changed_mjd)
    found.listed.status[ours] = reported.listed.status
    found.listed.origin[ours] = reported.listed.origin
    return found
