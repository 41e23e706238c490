"""What outlives an import of a whole coverage file: all that concerns the time after its end."""

import math
from collections.abc import Callable
from typing import Any

from sps_common.files.text import quoted
from sps_common.files.wording import counted
from sps_common.model.special import first_overlap, real_plane, special_fault
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import carry_over
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts.book import KnownPass, KnownPredict
from sps_coverage.ledger.facts.passes import Passes
from sps_coverage.ledger.facts.words import Stamp, Word

_OLDEST = Stamp(2)  # of what was never reported, but came with a plan; see `take_predict`


def keep_future(old: ExposureRecord, new: ExposureRecord) -> list[str]:
    """Give `new` what `old` knows of the time after its end. Says what was kept, and what not."""
    end_s = last.end_s if (last := new.timeline().last) else -math.inf
    before = _future(new, end_s)
    _keep_predict(old, new)
    plan_ids = {(plan.plan_id, plan.follows) for plan in old.plans}
    shared = {plan.plan_id for plan in new.plans if (plan.plan_id, plan.follows) in plan_ids}
    is_wanted: dict[str, Callable[[Any], bool]] = {
        "passes": lambda one: one.span.end_s > end_s,
        "outages": lambda one: one.end_s > end_s,
        "telemetry": lambda one: one.time_s >= end_s,
        "uplinks": lambda one: one.plan_id in shared,
    }
    for name, wanted in is_wanted.items():
        words = (word for word in old.facts.books[name].every if wanted(word.value))
        new.facts.books[name].take_all(words)
    given = set(carry_over.carried_outages(new.plans, end_s))
    outages = (one for one in carry_over.carried_outages(old.plans, end_s) if one not in given)
    new.report_outages(outages, stamp=_OLDEST)
    _keep_bookings(old, new, end_s)
    notes = _keep_special(old, new, end_s)
    new.facts.reports = max(new.facts.reports, old.facts.reports)
    after = _future(new, end_s)
    kept = [counted(n, noun) for noun in after if (n := len(after[noun] - before[noun]))]
    return [f"Kept from before the import: {', '.join(kept)}."] * bool(kept) + notes


def _future(record: ExposureRecord, end_s: float) -> dict[str, set[Any]]:
    facts, orbit = record.facts, record.settings().orbit
    return {
        "predict": {orbit} if orbit else set(),
        "outage": {one for one in record.outages if one.end_s > end_s},
        "pass report": {word.value for word in facts.passes.standing},
        "telemetry report": {word.value for word in facts.telemetry.standing},
        "special request": set(record.special.requests) - record.special.withdrawn,
    }


def _keep_predict(old: ExposureRecord, new: ExposureRecord) -> None:
    orbit = old.settings().orbit
    if old.facts.predicts:
        for word in old.facts.predicts.every:
            new.take_predict(word)
    elif orbit and orbit != new.settings().orbit:
        new.take_predict(Word(KnownPredict(orbit), _OLDEST))


def _keep_bookings(old: ExposureRecord, new: ExposureRecord, end_s: float) -> None:
    """Passes that were given with the last plan become reports, since that plan is gone."""
    reported, given = Passes(new.facts.passes), set(new.settings().passes or ())
    for one in old.settings().passes or ():
        if one.start_s > end_s and one not in given and not reported.on(one):
            new.facts.passes.take(Word(KnownPass(one, "booked"), _OLDEST))


def _keep_special(old: ExposureRecord, new: ExposureRecord, end_s: float) -> list[str]:
    plane, notes = real_plane(new.config or FLOWN), []
    states = old.special.listed(end_s, old.config or FLOWN)
    for listed, one in zip(states, old.special.requests.values(), strict=True):
        if one.end_s <= end_s or one.id in new.special.requests or one.id in old.special.withdrawn:
            continue
        if listed.state == "done" and old.special.is_done_by(one, end_s):
            continue
        kept = [
            other
            for name, other in new.special.requests.items()
            if name not in new.special.withdrawn
        ]
        is_clashing = first_overlap([*(other for other in kept if other.name == one.name), one])
        if fault := special_fault(one, plane) or (
            is_clashing and "another has its name and window"
        ):
            notes.append(f"The special request {quoted(one.name)} is dropped: {fault}.")
        else:
            new.special.add(one)
    new.facts.special.take_all(word for word in old.facts.special.every if word.value.end_s > end_s)
    gone = {word.value.id for word in new.facts.special.every if word.is_retracted}
    new.special.withdrawn |= (old.special.withdrawn | gone) & set(new.special.requests)
    return notes
