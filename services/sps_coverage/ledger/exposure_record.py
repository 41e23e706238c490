"""The record of exposures: committed plans, imported lists, glitch flags and reported facts."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from msgspec import UNSET
from msgspec.structs import astuple, replace

from sps_common.arrays import Bools, Floats, Ints
from sps_common.errors import PlanningError
from sps_common.messages.events import Superseded
from sps_common.model.config import Config
from sps_common.model.in_force import Timeline
from sps_common.model.jobs import Outage
from sps_common.model.names import read_exposure_id
from sps_common.model.step_forms import Moves
from sps_common.model.steps import EndState, Knot, Step, end_state
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import carry_over, periods, tally
from sps_coverage.ledger.facts import attitudes, lists, states, uplinks
from sps_coverage.ledger.facts.book import Facts, FlownList, KnownPredict, reached_s
from sps_coverage.ledger.facts.words import Stamp, Word
from sps_coverage.ledger.flags import FlagBook, FlagMessage, FlagOutcome, FlagResult
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.past import FixedPast
from sps_coverage.ledger.records import Admission, PlanRecord, PlanReport, Settings
from sps_coverage.ledger.special import SpecialBook, special_pointings


class ExposureRecord:
    """The exposures that were planned or imported, and what has since voided them.

    The first plan or list sets its target list. `revision` changes with each one that is added.
    `plan_ids` may not be given again, and `reserved_ids` are those that were published elsewhere.
    `settled_past` is the part of `past` that no retraction can free.
    """

    def __init__(self) -> None:
        self.config: Config | None = None
        self.revision = ""
        self.plans: list[PlanRecord] = []
        self.settled_past = FixedPast()
        self.tally = tally.Tally()
        self.outages: list[Outage] = []
        self.facts = Facts()
        self.flags = FlagBook(self.tally)
        self.special = SpecialBook(self.tally)
        self.plan_ids: set[str] = set()
        self.reserved_ids: set[str] = set()

    def timeline(self, supersedes: Iterable[Superseded] = ()) -> Timeline[PlanRecord]:
        """The plans and lists in force, now or once a replan `supersedes` some."""
        cuts_s = {one.plan_id: one.from_s for one in supersedes}
        cuts = [(plan, cuts_s[plan.plan_id]) for plan in self.plans if plan.plan_id in cuts_s]
        planned = Timeline(self.plans, cuts)
        if not (flown := [word.value for word in self.facts.flown.standing]):
            return planned
        taken_s = ((plan.start_s, planned.until_s(plan)) for plan in planned.plans)
        return Timeline([*self.plans, *lists.spans_outside(flown, taken_s)], cuts)

    def with_rows(self) -> Iterator[tuple[PlanRecord, range]]:
        """Each plan or list, with its rows of the tally."""
        first = 0
        for plan in self.plans:
            yield plan, range(first, first := first + plan.exposures)

    @property
    def past(self) -> FixedPast:
        """What is uplinked or known to be flown, by all the reports that stand."""
        past, rows = self.settled_past, self.tally.rows
        if (flagged_s := self.last_flagged_s) is not None:
            past = past.with_flown(flagged_s)
        if lasts := [last for word in self.facts.flown.standing for _, last in word.value.runs]:
            past = past.with_flown(float(rows["start_s"][lasts].max()))
        if self.facts.uplinks:
            past = replace(past, uplinked_until_s=self.on_board().until_s())
        return replace(past, reported_s=reached_s(self.facts.telemetry.standing) or UNSET)

    @past.setter
    def past(self, past: FixedPast) -> None:
        self.settled_past = past

    @property
    def last_flagged_s(self) -> float | None:
        """The start of the last exposure in force that has a glitch flag, and so was flown."""
        rows = self.tally.rows
        has_flag = rows["marks"] & (tally.GLITCH_MARK | tally.SUPERSEDED_MARK) == tally.GLITCH_MARK
        return float(rows["start_s"][has_flag].max()) if has_flag.any() else None

    def on_board(self) -> uplinks.OnBoard:
        words = self.facts.uplinks.standing
        return uplinks.on_board(self.plans, words, self.settled_past.uplinked_until_s)

    def reported_attitudes(self) -> list[attitudes.Reported]:
        planned_rows = [rows for plan, rows in self.with_rows() if plan.plan_id]
        return attitudes.reported_attitudes(self.facts, self.tally, planned_rows)

    def settings(self, usual: Config | None = None) -> Settings:
        """What the next plan carries over. With no coverage yet, the config is `usual`."""
        last = next((plan for plan in reversed(self.plans) if plan.plan_id), None)
        orbit = carry_over.predict_in(last.plan_id, last.report) if last else None
        own = (last and last.settings) or Settings(self.config or usual or FLOWN, orbit)
        if not self.facts.predicts:
            return own
        standing = self.facts.predicts.standing
        return replace(own, orbit=standing[-1].value.source if standing else None)

    def take_predict(self, word: Word[KnownPredict]) -> None:
        """Keep a word on a predict. The one in force before any word came is the oldest."""
        predicts = self.facts.predicts
        if not predicts and (orbit := self.settings().orbit):
            predicts.take(Word(KnownPredict(orbit), Stamp(1)))
        if (known := predicts.on(word.value)) and known.value.spans_s and word.is_retracted:
            word = replace(word, value=known.value)
        predicts.take(word)

    def check_current(self, admission: Admission) -> None:
        if admission.revision == self.revision:
            return
        first = next((plan for plan in self.plans if plan.follows == admission.revision), None)
        if first and first.plan_id:
            raise PlanningError(
                f"another plan, {first.plan_id}, was committed after this one began"
            )
        if first:
            raise PlanningError("flown exposures were imported after this plan began")
        if admission.stamp.issued_us:
            raise PlanningError("an import replaced the coverage after this plan began")
        raise PlanningError("another plan or import was committed while this one was made")

    def commit(
        self, admission: Admission, steps: Sequence[Step], report: PlanReport | None = None
    ) -> None:
        """Count a finished plan. Raises `PlanningError` if another got in since its admission."""
        self.check_current(admission)
        job = admission.job
        if admission.voids:
            self.report_outages(admission.voids, stamp=admission.stamp)
        before = self.state_at(job.start_s, job.config)
        self.tally.mark(self.superseded_rows(admission), tally.SUPERSEDED_MARK)
        timeline = self.timeline(admission.supersedes)
        for plan in self.plans:
            if (until_s := timeline.until_s(plan)) < plan.end_s:
                plan.end_s, plan.after = until_s, None
                cut_s = plan.end_s - periods.SAME_TIME_S
                plan.steps = tuple(step for step in plan.steps if step.start_s < cut_s)
                plan.settings = plan.settings if plan.stands else UNSET
                plan.replanned_us = admission.stamp.issued_us or UNSET
            elif plan.end_s == job.start_s:
                plan.after = None
        if word := self.predict_given(admission, report):
            self.take_predict(word)
        for one in job.special if admission.stamp.issued_us else ():
            if one.request.id in admission.revives:
                self.facts.special.take(Word(one.request, admission.stamp))
        moves = Moves.of(steps)
        exposed, lengths = moves.exposures, moves.visit_length
        in_window = moves.end_s > moves.end_s[-1] - job.config.limits.power_window_s
        self.plan_ids.add(job.plan_id)
        self.special.take_up(job.special, admission.revives)
        if admission.supersedes:
            self.settled_past = self.settled_past.cut_at(job.start_s)
        reported = set(self.outages)
        booked = tuple(one for one in job.outages if one not in reported)
        orbit = carry_over.predict_in(job.plan_id, report)
        self._add(
            PlanRecord(
                plan_id=job.plan_id,
                start_s=job.start_s,
                end_s=job.end_s,
                period_end_s=job.end_s,
                exposures=len(exposed.obs_id),
                deep_digest=target_list(job.config).deep_digest,
                added_fields=target_list(job.config).deep_lists[1:] or UNSET,
                report=report,
                settings=admission.settings or Settings(job.config, orbit, job.passes, booked),
                after=end_state(steps[int(in_window.argmax()) :], before, job.config),
                before=before,
                steps=steps if steps is moves else tuple(steps),
                pointings=special_pointings(steps) if moves.special else UNSET,
                follows=self.revision if admission.stamp.issued_us else UNSET,
                is_repair=admission.is_repair or UNSET,
            ),
            job.config,
            exposed.obs_id,
            start_s=exposed.start_s,
            end_s=exposed.end_s,
            target=target_list(job.config).index_of(exposed.target, moves.survey.repeat(lengths)),
            visit_length=lengths.repeat(lengths),
            marks=tally.SAA_MARK * exposed.saa,
        )
        if job.special and admission.stamp.issued_us:
            self.plans[-1].special_left = self.special.left(job.special, job.config)
        if admission.supersedes and self.facts.flown:
            self._mark_flown()
        self._drop_old_steps(job.config)

    def predict_given(
        self, admission: Admission, report: PlanReport | None = None
    ) -> Word[KnownPredict] | None:
        """The word on the predict that came with a request, if words on predicts are kept."""
        stamp, predicts = admission.stamp, self.facts.predicts
        if not (admission.gives_orbit and (stamp.issued_us or predicts)):
            return None
        predict = KnownPredict(admission.orbit)
        if report and report.predict_start_s and report.predict_end_s:
            spans_s = ((report.predict_start_s, report.predict_end_s),)
            predict = replace(predict, spans_s=spans_s, epoch_s=report.predict_epoch_s or None)
        stamp = stamp if stamp.issued_us else Stamp(predicts.latest_us + 1)
        return Word(predict, stamp) if predict.source or predicts else None

    def too_old_to_replan(self) -> list[PlanRecord]:
        """The plans that still have their steps only so that they can be judged."""
        plans, last = [plan for plan in self.plans if plan.steps], -periods.REPLANNABLE_PLANS
        # A plan that stays in force after several repairs was committed before them all.
        latest = {plan.plan_id for plan in sorted(plans, key=lambda plan: plan.start_s)[last:]}
        return [plan for plan in plans[:last] if plan.plan_id not in latest]

    def _drop_old_steps(self, config: Config) -> None:
        oldest_s = max(plan.end_s for plan in self.plans) - periods.JUDGED_S + periods.SAME_TIME_S
        if not (old := [plan for plan in self.too_old_to_replan() if plan.end_s < oldest_s]):
            return
        # The fill cannot be followed through those plans again.
        if fill := states.reported_fill(self.timeline().plans, self.facts, config):
            for plan in self.plans:
                plan.before = plan.before and states.with_fill(plan.before, fill.at(plan.start_s))
        for plan in old:
            plan.steps, plan.before, plan.settings, plan.special_left = (), None, UNSET, UNSET

    def knows(self, obs_id: str) -> bool:
        return self.flags.knows(obs_id)

    def flag(
        self, obs_ids: Iterable[str], retract: bool = False, issued_us: int | None = None
    ) -> list[FlagOutcome]:
        """Flag exposures by any form of their ids, or retract that. See `FlagBook.apply`."""
        return self.take_flags(FlagMessage(tuple(obs_ids), retract, issued_us)).outcomes

    def take_flags(self, message: FlagMessage) -> FlagResult:
        result = self.flags.apply(message)
        self.note_flown(self.tally.rows["start_s"][result.passed_rows])
        return result

    def note_flown(self, starts_s: Floats) -> None:
        if len(starts_s):
            self.settled_past = self.settled_past.with_flown(float(starts_s.max()))

    def report_outages(
        self, outages: Iterable[Outage], retract: bool = False, stamp: Stamp | None = None
    ) -> None:
        """Exposures that an outage touches stop counting, and later plans go round it."""
        self.facts.outages.take_all(Word(one, stamp or Stamp(), retract) for one in outages)
        self.outages = list(in_order(word.value for word in self.facts.outages.standing))
        voided = np.flatnonzero(self.tally.rows["marks"] & tally.OUTAGE_MARK)
        self.tally.mark(voided, tally.OUTAGE_MARK, on=False)
        self._mark_outages(0)

    def unreported(self, outages: Iterable[Outage]) -> list[Outage]:
        """Those of these spans that no report in force has."""
        spans = {(one.start_s, one.end_s) for one in self.outages}
        return [one for one in outages if (one.start_s, one.end_s) not in spans]

    def counts_request(self, request_id: str) -> bool:
        return any(plan.report and plan.report.request_id == request_id for plan in self.plans)

    def has_released(self, candidate_id: str) -> bool:
        return any(plan.report and plan.report.released_from == candidate_id for plan in self.plans)

    def add_flown(self, flown: Flown) -> None:
        """Count exposures that contradict nothing, for good. Those already held stay as they are.

        This begins empty coverage, and replays the imports of earlier releases. Only
        `admission.new_flown_rows` checks the config, so that a stored list always replays.
        """
        new = lists.rows_not_held(flown, self.tally, self.timeline().plans)
        self.note_flown(flown.start_s)
        if len(new):
            self._add_rows(flown, new, is_fact=False)

    def take_flown(self, word: Word[FlownList], flown: Flown | None) -> None:
        """Keep a word on a list of flown exposures. A retraction needs no `flown`."""
        known = self.facts.flown.on(word.value)
        if known and word.rank < known.rank:
            return
        if flown and not word.is_retracted:
            order = lists.distinct(flown)
            rows = lists.held_rows(flown, order, self.tally, self._is_listed())
            if len(new := np.flatnonzero(rows < 0)):
                rows[new] = len(self.tally.obs_ids) + np.arange(len(new))
                self._add_rows(flown, order[new], is_fact=True)
            glitched = tuple(rows[flown.glitch[order]].tolist())
            listed = replace(word.value, runs=lists.runs_of(rows), glitched=glitched)
            word = replace(word, value=listed)
        self.facts.flown.take(word)
        self._mark_flown()

    def _is_listed(self) -> Bools:
        """Which rows a list added, and so count only while a list that has them stands."""
        is_listed = np.array([not (plan.plan_id or plan.stands) for plan in self.plans], bool)
        return np.repeat(is_listed, [plan.exposures for plan in self.plans])

    def _mark_flown(self) -> None:
        standing = (word.value for word in self.facts.flown.standing)
        lists.mark_rows(self.tally, standing, self._is_listed(), self.flags.issued_us)

    def _add_rows(self, flown: Flown, new: Ints, is_fact: bool) -> None:
        obs_ids = [flown.obs_ids[row] for row in new]
        start_s = flown.start_s[new]
        end_s = start_s + flown.config.timing.exposure_s
        self.reserve_ids_in(obs_ids)
        place = np.full(len(flown.obs_ids), -1)
        place[new] = np.arange(len(new))
        pointings = (replace(one, row=place.item(one.row)) for one in flown.pointings)
        years = ((place.item(row), year) for row, year in flown.stated_years)
        record = PlanRecord(
            plan_id="",
            start_s=float(start_s[0]),
            end_s=float(start_s[0] if is_fact else end_s[-1]),
            period_end_s=float(end_s[-1]),
            exposures=len(new),
            deep_digest=target_list(flown.config).deep_digest,
            added_fields=target_list(flown.config).deep_lists[1:] or UNSET,
            pointings=tuple(one for one in pointings if one.row >= 0) or UNSET,
            follows=self.revision if is_fact else UNSET,
            stated_years=tuple(one for one in years if one[0] >= 0) or UNSET,
            not_flown=flown.not_flown,
        )
        marks = tally.SAA_MARK * flown.saa[new]
        if not is_fact:
            marks += tally.GLITCH_MARK * flown.glitch[new]
            if flown.last and start_s[-1] == flown.start_s.max():
                last = Knot(record.end_s, flown.last)
                record.after = EndState(record.end_s, (last,), 0.0, "flown")
        if flown.config.has_go_backs:
            marks += tally.FIRST_YEAR_MARK * np.isin(new, flown.go_back)
        columns = {"start_s": start_s, "end_s": end_s, "target": flown.target[new], "marks": marks}
        self._add(record, flown.config, obs_ids, visit_length=0, **columns)

    def _add(self, plan: PlanRecord, config: Config, obs_ids: list[str], **columns: object) -> None:
        first = len(self.tally.obs_ids)
        self.tally.append(config, plan, obs_ids, **columns)
        self.special.add_exposures(first, plan.pointings or ())
        self._mark_outages(first)
        self.plans.append(plan)
        self.config = config
        added = self.tally.rows["target"][first:].tobytes()
        history = f"{self.revision} {plan.plan_id} {plan.start_s!r} {plan.end_s!r}".encode()
        self.revision = hashlib.sha256(history + added).hexdigest()[:16]

    def reserve_plan_ids(self, plan_ids: Iterable[str]) -> None:
        """Never give these ids to a plan. They were published, but may not be in this coverage."""
        self.reserved_ids.update(plan_ids)
        self.plan_ids |= self.reserved_ids

    def reserve_ids_in(self, obs_ids: list[str]) -> None:
        self.plan_ids.update(one.plan_id for one in map(read_exposure_id, obs_ids) if one)

    def outages_in(self, start_s: float, end_s: float) -> list[Outage]:
        return [one for one in self.outages if one.start_s < end_s and one.end_s > start_s]

    def state_at(self, time_s: float, config: Config, is_reported: bool = True) -> EndState | None:
        """The state at a step boundary. Unless it `is_reported`, its attitude is as planned."""
        reported = attitudes.at(self.reported_attitudes(), time_s) if is_reported else None
        return states.state_at(self.timeline().plans, self.facts, reported, time_s, config)

    def superseded_rows(self, admission: Admission) -> Ints:
        """The rows of the tally that committing this plan would withdraw."""
        if not admission.supersedes:
            return np.zeros(0, int)
        rows, replaced = self.tally.rows, {one.plan_id for one in admission.supersedes}
        counts = [plan.exposures for plan in self.plans]
        chosen = np.repeat([plan.plan_id in replaced for plan in self.plans], counts)
        stands = rows["marks"] & (tally.SUPERSEDED_MARK | tally.REVIVED_MARK) == 0
        from_s = min(one.from_s for one in admission.supersedes)
        return np.flatnonzero(chosen & stands & (rows["start_s"] >= from_s))

    def rows_touched(self, outages: Sequence[Outage], first: int = 0) -> Ints:
        """The rows from `first` on that overlap any of these outages, which are in order."""
        if not outages:
            return np.zeros(0, int)
        rows = self.tally.rows[first:]
        starts_s, ends_s = np.array([(one.start_s, one.end_s) for one in outages]).T
        latest_end_s = np.concatenate([[-np.inf], np.maximum.accumulate(ends_s)])
        touched = latest_end_s[np.searchsorted(starts_s, rows["end_s"])] > rows["start_s"]
        return first + np.flatnonzero(touched)

    def _mark_outages(self, first: int) -> None:
        self.tally.mark(self.rows_touched(self.outages, first), tally.OUTAGE_MARK)


def in_order(outages: Iterable[Outage]) -> tuple[Outage, ...]:
    return tuple(sorted(set(outages), key=astuple))
