"""Finds what is wrong with the plans in force, or would be once another plan is committed."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from sps_common.astro.timescale import format_time
from sps_common.files.time_text import when
from sps_common.files.wording import counted
from sps_common.messages.standing import Cause, Problem, ProblemCode
from sps_common.model.config import Config
from sps_common.model.jobs import Outage, contact_of
from sps_common.model.notices import Severity
from sps_common.model.steps import Step
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import tally
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.facts import attitudes, recorder, starting
from sps_coverage.ledger.facts.book import KnownPredict, about_outage, predict_key
from sps_coverage.ledger.facts.passes import Passes
from sps_coverage.ledger.facts.words import Word, Words
from sps_coverage.ledger.judgement.predicts import ANTENNA, Checks, checks_of
from sps_coverage.ledger.periods import SAME_TIME_S, instant_s
from sps_coverage.ledger.records import Admission, PlanRecord, PlanReport

_SEVERITIES: dict[ProblemCode, Severity] = {
    "limit_broken": "critical",
    "uplink_mismatch": "critical",
    "uplink_rejected": "critical",
    "not_covered": "info",
}
_SAME_CONTACT_S = 1.0


class Proposal(NamedTuple):
    """A plan that is not in force yet. `report` says what its own predict covers."""

    admission: Admission
    steps: Sequence[Step]
    report: PlanReport | None = None


def _problem(
    code: ProblemCode,
    plan: PlanRecord,
    time_s: float,
    message: str,
    cause: Cause | None = None,
    limit: str | None = None,
) -> Problem:
    return Problem(
        code=code,
        severity=_SEVERITIES.get(code, "warning"),
        plan_id=plan.plan_id,
        time_utc=format_time(time_s),
        message=message,
        limit=limit,
        cause=cause,
    )


class Judgement:
    """The `problems` of the plans that are not known to be past, from `from_s` on.

    SPS reads no clock for this: what is past follows from the reports alone.
    """

    def __init__(
        self, record: ExposureRecord, checks: Checks, proposal: Proposal | None = None
    ) -> None:
        self._record, self._facts, self._proposal = record, record.facts, proposal
        self._passes, self._reported = Passes(record.facts.passes), record.reported_attitudes()
        self._predicts = self._predicts_in_force()
        self._timeline = self._plans_in_force()
        self.from_s = self._known_past_s()
        self.plans = [plan for plan in self._timeline if plan.steps and plan.end_s > self.from_s]
        self.exposures_lost = self.contacts_lost = 0
        self._unheard_s: set[float] = set()
        self._fill_causes: list[tuple[float, Cause]] = []
        self.problems = [*self._of_gaps(), *self._of_attitude(), *self._of_uplinks()]
        for plan in self.plans:
            self.problems += [*self._of_predicts(plan, checks), *self._of_contacts(plan)]
        self.problems += self._of_exposures()
        self.fill = recorder.follow(
            self._timeline, self._facts, record.config or FLOWN, self._unheard_s
        )
        self.problems += self._of_recorder()

    @property
    def recorder_peak_gbit(self) -> float:
        ahead = self.fill.wanted_gbit[bisect_left(self.fill.times_s, self.from_s) :]
        return round(max(ahead, default=0.0), 3)

    def _config(self, plan: PlanRecord) -> Config:
        return plan.settings.config if plan.settings else self._record.config or FLOWN

    def _predicts_in_force(self) -> list[Word[KnownPredict]]:
        proposal = self._proposal
        given = proposal and self._record.predict_given(proposal.admission, proposal.report)
        if not given:
            return self._facts.predicts.standing
        words = Words[KnownPredict](lambda one: one.key)
        words.take_all([given, *self._facts.predicts.every])
        return words.standing

    def _plans_in_force(self) -> list[PlanRecord]:
        if not self._proposal:
            return self._record.timeline().plans
        admission, steps, _ = self._proposal
        timeline, job = self._record.timeline(admission.supersedes), admission.job
        plans = [
            replace(plan, end_s=until_s, steps=tuple(s for s in plan.steps if s.start_s < until_s))
            for plan in timeline.plans
            for until_s in [timeline.until_s(plan)]
        ]
        plans.append(
            PlanRecord(
                plan_id=job.plan_id,
                start_s=job.start_s,
                end_s=job.end_s,
                period_end_s=job.end_s,
                exposures=0,
                deep_digest="",
                settings=admission.settings or UNSET,
                before=self._record.state_at(job.start_s, job.config, is_reported=False),
                steps=tuple(steps),
            )
        )
        return sorted(plans, key=lambda plan: plan.start_s)

    def _known_past_s(self) -> float:
        """The latest of what was flown or reported, and of a predict's issue during the plans."""
        timeline, lists = self._timeline, self._facts.flown.standing
        times_s = [self._record.past.known_s, *(word.value.end_s for word in lists)]
        times_s.append(next((plan.start_s for plan in timeline if plan.steps), None))
        if self._predicts and self._predicts[-1].stamp.issued_utc and timeline:
            issued_s = self._predicts[-1].stamp.issued_s
            times_s.append(issued_s if issued_s < max(plan.end_s for plan in timeline) else None)
        from_s = max(filter(None, times_s), default=-math.inf)
        # Whatever is known, a plan that is yet to be published is judged whole.
        return min(from_s, self._proposal.admission.job.start_s) if self._proposal else from_s

    def _of_gaps(self) -> Iterator[Problem]:
        for before, plan in pairwise(self._timeline):
            if plan.plan_id and max(before.end_s, self.from_s) < plan.start_s - SAME_TIME_S:
                hours = (plan.start_s - before.end_s) / 3600
                message = f"nothing is planned for the {hours:.2f} hours before it"
                yield _problem("gap", plan, before.end_s, message)

    def _of_attitude(self) -> Iterator[Problem]:
        """The last reported attitude must be on the plan, and an outage needs a report after it."""
        for reported in self._reported[-1:]:
            for plan in self.plans:
                is_inside = plan.start_s - SAME_TIME_S <= reported.time_s < plan.end_s
                if is_inside and reported.time_s > self.from_s - SAME_TIME_S:
                    off_deg = attitudes.off_plan_deg(plan.steps, reported)
                    if off_deg > attitudes.ON_PLAN_DEG:
                        message = f"the spacecraft is {off_deg:.1f}° from the planned attitude"
                        time_s, cause = reported.time_s, reported.cause
                        yield _problem("limit_broken", plan, time_s, message, cause, "continuity")
        for plan in self.plans:
            is_reported = plan.before and plan.before.source == "telemetry"
            is_ahead = self.from_s <= plan.start_s
            if is_reported and is_ahead and not attitudes.at(self._reported, plan.start_s):
                message = "the reported attitude that it starts in was taken back"
                yield _problem("join_unchecked", plan, plan.start_s, message)
            if not self._record.outages:
                continue
            doubt = starting.doubt(
                self._record, plan, plan.end_s, self._record.outages, self._reported
            )
            if isinstance(doubt, Outage) and doubt.end_s <= plan.end_s:
                message = "no attitude has been reported since the outage"
                yield _problem("join_unchecked", plan, doubt.end_s, message, self._cause(doubt))

    def _of_uplinks(self) -> Iterator[Problem]:
        on_board = self._record.on_board()
        for load in on_board.loads:
            from_s = load.in_force_until_s
            if load.end_s > max(from_s, self.from_s) + SAME_TIME_S:
                message = (
                    f"its commands are on board until {when(load.end_s)}, but it is superseded"
                )
                cause = load.word.stamp.cause("uplink", str(load.word.value)) if load.word else None
                yield _problem("uplink_mismatch", load.plan, from_s, message, cause)
        for word in on_board.failures:
            cause = word.stamp.cause("uplink", str(word.value))
            for plan in (plan for plan in self.plans if plan.plan_id == word.value.plan_id):
                if word.value.is_rejected:
                    message = "the ground rejected it"
                    yield _problem("uplink_rejected", plan, plan.start_s, message, cause)
                else:
                    message = f"what was loaded has the digest {word.value.digest}, not the plan's"
                    yield _problem("uplink_mismatch", plan, plan.start_s, message, cause)

    def _of_predicts(self, plan: PlanRecord, checks: Checks) -> Iterator[Problem]:
        is_proposed = self._proposal and plan.plan_id == self._proposal.admission.job.plan_id
        on_newest = set[float]()
        for check, word in checks_of(plan, self._config(plan), self._predicts):
            if word is self._predicts[-1]:
                on_newest.update(step.start_s for step in check.steps)
            if check.span_s[1] <= self.from_s:
                continue
            cause = word.stamp.cause("predict", str(word.value))
            if isinstance(found := checks.result(check), str):
                yield _problem("unchecked", plan, max(check.span_s[0], self.from_s), found, cause)
                continue
            said = set[tuple[str, str]]()
            for one in found:
                if instant_s(one.end_utc) < self.from_s:
                    continue
                start_s = max(instant_s(one.start_utc), self.from_s)
                # What a new plan starts with is known already, and does not depend on this guess.
                if one.check == ANTENNA and (is_proposed or not self._proposal):
                    step = next(s for s in check.steps if s.end_s >= one.time_s - SAME_TIME_S)
                    self._unheard_s.update(knot.time_s for knot in step.track[:1])
                    self._fill_causes.append((start_s, cause))
                if (one.check, one.level) not in said:
                    said.add((one.check, one.level))
                    code: ProblemCode = (
                        "limit_broken" if one.level == "requirement" else "margin_broken"
                    )
                    yield _problem(code, plan, start_s, one.message, cause, one.check)
        for newest in (word for word in self._predicts[-1:] if word.value.spans_s):
            if plan.settings and predict_key(plan.settings.orbit) != newest.value.key:
                ahead = (step for step in plan.steps if step.end_s > self.from_s)
                if first := next((step for step in ahead if step.start_s not in on_newest), None):
                    message = "the newest predict does not cover this, so it is not checked on that"
                    cause = newest.stamp.cause("predict", str(newest.value))
                    yield _problem("not_covered", plan, first.start_s, message, cause)

    def _of_contacts(self, plan: PlanRecord) -> Iterator[Problem]:
        outages = self._record.outages_in(plan.start_s, plan.end_s)
        outage_time = recorder.OutageTime(outages)
        for step in (step for step in plan.steps if step.track):
            contact = contact_of(step)
            planned_s = contact.end_s - contact.start_s
            lost_s = planned_s - recorder.sending_s(step, self._passes, outage_time).sum()
            if lost_s < _SAME_CONTACT_S:
                continue
            inside = (o for o in outages if o.start_s < contact.end_s and o.end_s > contact.start_s)
            if outage := next(inside, None):
                cause, issued_us = self._cause(outage), self._issued_us(outage)
            else:
                word = self._passes.on(contact)
                assert word
                cause, issued_us = word.stamp.cause("passes", str(word.value)), word.stamp.issued_us
            self._fill_causes.append((contact.start_s, cause))
            if not _is_answered(plan, issued_us):
                self.contacts_lost += 1
                message = (
                    f"the contact with {contact.station} loses {lost_s:.0f} of {planned_s:.0f} s"
                )
                yield _problem("contact_lost", plan, contact.start_s, message, cause)

    def _of_exposures(self) -> Iterator[Problem]:
        judged = {plan.plan_id: plan for plan in self.plans}
        no_loss = tally.SUPERSEDED_MARK | tally.SAA_MARK
        for stored, numbers in self._record.with_rows():
            if not (plan := judged.get(stored.plan_id)):
                continue
            rows = self._record.tally.rows[numbers.start : numbers.stop]
            rows = rows[(rows["marks"] & no_loss == 0) & (rows["start_s"] < plan.end_s)]
            is_missing = rows["marks"] & tally.MISSING_MARK > 0
            causes = [
                (self._cause(one), self._issued_us(one), one.start_s, one.end_s, ~is_missing)
                for one in self._record.outages_in(plan.start_s, plan.end_s)
            ] + [
                (w.stamp.cause("flown", str(w.value)), w.stamp.issued_us, *span_s, is_missing)
                for w in self._facts.flown.standing
                if (span_s := (w.value.start_s, w.value.end_s))[1] > plan.start_s
            ]
            is_lost = np.zeros(len(rows), bool)
            for cause, issued_us, start_s, end_s, may_be in causes:
                its = may_be & ~is_lost & (rows["start_s"] < end_s) & (rows["end_s"] > start_s)
                if its.any() and not _is_answered(plan, issued_us):
                    is_lost |= its
                    message = f"it has lost {counted(int(its.sum()), 'exposure')}"
                    yield _problem(
                        "exposures_lost", plan, rows["start_s"][its].min(), message, cause
                    )
            self.exposures_lost += int(is_lost.sum())

    def _of_recorder(self) -> Iterator[Problem]:
        if not self.fill.overflows_s:
            return
        causes = self._fill_causes + [
            (word.value.time_s, word.stamp.cause("telemetry", str(word.value)))
            for word in self._facts.telemetry.standing
            if word.value.recorder_gbit is not None
        ]
        causes += [
            (word.value.span.start_s, word.stamp.cause("passes", str(word.value)))
            for word in self._passes.words
            if word.value.status != "booked" and word.value.span.start_s < self.from_s
        ]
        causes += [
            (o.start_s, self._cause(o)) for o in self._record.outages if o.end_s <= self.from_s
        ]
        for plan in self.plans:
            from_s, fill = max(plan.start_s, self.from_s), self.fill
            if (
                time_s := next((t for t in fill.overflows_s if from_s < t <= plan.end_s), None)
            ) is None:
                continue
            inside = slice(bisect_left(fill.times_s, from_s), bisect_left(fill.times_s, plan.end_s))
            peak_gbit = max(fill.wanted_gbit[inside], default=fill.at(time_s))
            size_gbit = self._config(plan).downlink.recorder_gbit
            message = (
                f"the recorder overflows: it would reach {peak_gbit:,.0f} of {size_gbit:,.0f} Gbit"
            )
            earlier = sorted((one for one in causes if one[0] <= time_s), key=lambda one: one[0])
            cause = earlier[-1][1] if earlier else None
            yield _problem("limit_broken", plan, time_s, message, cause, "recorder")

    def _cause(self, outage: Outage) -> Cause:
        word = self._facts.outages.on(outage)
        assert word
        return word.stamp.cause("outages", about_outage(outage))

    def _issued_us(self, outage: Outage) -> int:
        word = self._facts.outages.on(outage)
        return word.stamp.issued_us if word else 0


def _is_answered(plan: PlanRecord, issued_us: int) -> bool:
    """Whether a replan that knew of a loss has replaced the rest of the plan."""
    return bool(plan.replanned_us and plan.replanned_us > issued_us)
