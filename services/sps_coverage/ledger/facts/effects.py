"""What a report has changed, for its answer."""

from collections.abc import Iterator

import numpy as np

from sps_common.files.text import quoted
from sps_common.files.time_text import when
from sps_common.files.wording import counted
from sps_common.messages.events import FactAnswer
from sps_common.model.jobs import contact_of
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import tally
from sps_coverage.ledger.admission import check_config
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts import lists, reports
from sps_coverage.ledger.facts.book import FlownList
from sps_coverage.ledger.facts.reports import FactsReported


def check_fits(record: ExposureRecord, entry: FactsReported) -> None:
    """Raise `InputError` if the record could not hold a report beside what it has."""
    if entry.flown:
        check_config(record, entry.flown.config)
    if entry.special and not entry.retract:
        last = record.timeline().last
        from_s = last.end_s if last else -np.inf
        record.special.for_plan(entry.special, from_s, record.config or FLOWN)


class Effect:
    """The state before a report is taken, from which `answer` tells what it has changed."""

    def __init__(self, record: ExposureRecord, entry: FactsReported) -> None:
        self._entry = entry
        self._held = reports.holding(record, entry)
        self._unknown = reports.unknown(record, entry)
        self._marks = record.tally.rows["marks"].copy()
        self._predicts = record.facts.predicts.standing[-1:]

    def answer(self, record: ExposureRecord) -> FactAnswer:
        marks = record.tally.rows["marks"][: len(self._marks)]
        was_good, is_good = (one & tally.LOST_MARKS == 0 for one in (self._marks, marks))
        outcome = reports.outcome(self._held, reports.holding(record, self._entry))
        return FactAnswer(
            outcome=outcome,
            notes=tuple(self._notes(record)) if outcome != "outdated" else (),
            exposures_lost=int(was_good.sum() - is_good.sum()),
        )

    def _notes(self, record: ExposureRecord) -> Iterator[str]:
        entry, timeline = self._entry, record.timeline()
        if self._unknown:
            names = reports.named(self._unknown)
            yield f"nothing changed for what had not been reported exactly so: {names}"
        if entry.retract:
            return
        end_s = timeline.last.end_s if timeline.last else -np.inf
        for predict in entry.predicts:
            if (last_s := predict.spans_s[-1][1]) <= end_s:
                yield f"it ends at {when(last_s)}, so no plan after the last can be made on it"
            for earlier in (word.value for word in self._predicts):
                if predict.epoch_s and earlier.epoch_s and predict.epoch_s < earlier.epoch_s:
                    yield f"its epoch, {when(predict.epoch_s)}, is before that of {earlier}"
        for state in (one for one in entry.telemetry if one.time_s > entry.stamp.issued_s + 60):
            yield f"{state} is of a time that had not come; if that is a mistake, take it back"
        contacts = [contact_of(s) for plan in timeline.plans for s in plan.steps if s.track]
        for one in entry.passes[:100]:
            is_planned = any(map(one.span.is_same_pass, contacts))
            if not is_planned and (plan := timeline.at(one.span.start_s)) and plan.steps:
                cure = "; a replan would use it" * (one.status == "booked")
                yield f"plan {plan.plan_id} has no contact in {one}{cure}"
        for request in (one for one in entry.special[:100] if one.end_s <= end_s):
            yield f"the window of {quoted(request.name)} is planned already, so it needs a replan"
        for flown in entry.lists:
            yield from self._of_list(record, flown)

    def _of_list(self, record: ExposureRecord, flown: FlownList) -> Iterator[str]:
        rows, not_flown = record.tally.rows, self._entry.flown and self._entry.flown.not_flown
        if not_flown and not_flown.forecast_s:
            yield (
                f"from {when(not_flown.forecast_s)} it is a forecast, which now counts as coverage "
                "but is never shown as flown; if that is a mistake, take it back"
            )
        gone = tally.MISSING_MARK | tally.SUPERSEDED_MARK
        marks = rows["marks"][: len(self._marks)]
        if replaced := int(((self._marks & gone == 0) & (marks & gone > 0)).sum()):
            yield f"it shows that {counted(replaced, 'exposure')} that we held were not flown"
        is_open = (rows["start_s"] > flown.start_s) & (rows["end_s"] < flown.end_s)
        is_open &= rows["marks"] & tally.LOST_MARKS == 0
        for other in record.facts.flown.standing:
            is_open[lists.rows_in(other.value)] = False
        if count := int(is_open.sum()):
            yield (
                f"{counted(count, 'exposure')} in its span are not in it, and still count; "
                "if they were not flown, import it as complete"
            )
