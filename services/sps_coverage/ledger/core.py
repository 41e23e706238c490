"""The coverage ledger: committed plans, glitch flags and outages, and the counts they leave.

admission = ledger.admit(request)
steps = plan(admission.job, ledger.snapshot(admission))
ledger.commit(admission, steps)
ledger.flag(obs_ids)
"""

import hashlib
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate

import numpy as np
from msgspec import UNSET
from msgspec.structs import asdict, replace

from sps_common.arrays import Floats, Ints
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError, PlanningError
from sps_common.files.text import quoted
from sps_common.messages.commands import CoverageSummary, ListedSpecial, Progress
from sps_common.messages.events import PlanRequest, Superseded
from sps_common.messages.work import to_json
from sps_common.model.calendar import period_id, survey_year
from sps_common.model.config import Config
from sps_common.model.jobs import CoverageSnapshot, Outage, PlanJob
from sps_common.model.names import read_exposure_id
from sps_common.model.steps import EndState, Reason, Step, end_state
from sps_common.model.targets import surveys_of_year, target_list
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import carry_over, file_format, periods
from sps_coverage.ledger.flags import FlagBook, FlagMessage, FlagOutcome, FlagResult
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.go_backs import go_back_groups
from sps_coverage.ledger.past import FixedPast
from sps_coverage.ledger.records import Admission, PlanRecord, PlanReport, Settings
from sps_coverage.ledger.same_model import check_same_model, in_held_version
from sps_coverage.ledger.special import SpecialBook, settled, special_pointings
from sps_coverage.ledger.tally import (
    FIRST_YEAR_MARK,
    GLITCH_MARK,
    LOST_MARKS,
    OUTAGE_MARK,
    SAA_MARK,
    SUPERSEDED_MARK,
    Tally,
)

_SAME_EXPOSURE_S = 5.0
_OTHER_STARTS = 24  # on each side: about three hours


class Ledger:
    """The coverage to date. The first plan or list of exposures sets its target list."""

    def __init__(self) -> None:
        self.config: Config | None = None
        self.revision = ""
        self.plans: list[PlanRecord] = []
        self.past = FixedPast()
        self._tally = Tally()
        self._outages: list[Outage] = []
        self._flags = FlagBook(self._tally)
        self.special = SpecialBook(self._tally)
        self._plan_ids: set[str] = set()
        self._reserved: set[str] = set()

    def settings(self, usual: Config | None = None) -> Settings:
        """What the next plan carries over. With no coverage yet, the config is `usual`."""
        last = next((plan for plan in reversed(self.plans) if plan.plan_id), None)
        if last and last.settings:
            return last.settings
        orbit = carry_over.predict_in(last.plan_id, last.report) if last else None
        return Settings(self.config or usual or FLOWN, orbit)

    def admit(self, request: PlanRequest, usual: Config | None = None) -> Admission:
        """Settle a request, or raise `InputError`. Changes nothing.

        `usual` is the config for a first plan that gives none, and the one that `reset` gives.
        """
        last = self.settings(usual)
        request = carry_over.with_config_and_orbit(request, last, usual or FLOWN)
        request = replace(request, config=in_held_version(request.config, self.config))
        self.check_config(request.config)
        standing = self._standing()
        request = periods.with_period_span(request, standing)
        replaced: list[PlanRecord] = []
        if request.replan:
            start_s, end_s, replaced = periods.replanned_period(request, standing)
            period = replaced[0].plan_id.rstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ")
            if not request.override_past and (cause := self.past.bars(start_s)):
                raise InputError(cause)
        else:
            start_s, end_s = periods.new_period(request, standing)
            period = period_id(start_s)
        settings = carry_over.settled(request, self.plans, start_s)
        passes, notices = carry_over.passes_in(request, settings, start_s, end_s)
        job = PlanJob(
            plan_id=periods.next_plan_id(period, self._plan_ids),
            start_s=start_s,
            end_s=end_s,
            policy=request.policy,
            seed=request.seed,
            config=request.config,
            passes=passes,
            outages=_in_order([*settings.outages, *self._reported(start_s, end_s)]),
        )
        cuts_s = {plan.plan_id: max(plan.start_s, start_s) for plan in replaced}
        supersedes = tuple(Superseded(one, at_s, format_time(at_s)) for one, at_s in cuts_s.items())
        others = [plan for plan in standing if cuts_s.get(plan.plan_id) != plan.start_s]
        periods.check_gaps(others, job)
        notices = periods.join_notices(others, start_s, end_s) + notices
        joined = [plan.settings for plan in others if plan.start_s < start_s <= plan.end_s]
        is_moved = any(not then or carry_over.differ(then, settings) for then in joined)
        admission = Admission(
            job, self.revision, supersedes, notices, settings, request.override_past, is_moved
        )
        size = target_list(job.config).all_sky_size
        given = [settled(one, job.config) for one in request.special]
        with self._without_unflown(admission):
            special = self.special.for_plan(given, start_s, job.config)
            groups = go_back_groups(job, lambda year: self._tally.counts(year, size))
        job = replace(job, go_back_groups=groups, special=special)
        ids = tuple(one.id for one in given)
        revived = tuple(one for one in ids if one in self.special.withdrawn)
        return replace(admission, job=job, given_special=ids, revived=revived)

    def replan_starts_s(self, near_s: float, override_past: bool) -> list[float]:
        """Where else a replan may start: the earlier step boundaries, nearest first, then later."""
        starts_s = [step.start_s for plan in self._standing() for step in plan.steps]
        allowed_s = [one for one in starts_s if override_past or not self.past.bars(one)]
        earlier_s = [one for one in allowed_s if one < near_s - periods.SAME_TIME_S]
        later_s = [one for one in allowed_s if one > near_s + periods.SAME_TIME_S]
        return earlier_s[::-1][:_OTHER_STARTS] + later_s[:_OTHER_STARTS]

    def snapshot(self, admission: Admission) -> CoverageSnapshot:
        """What the job is planned from: coverage without the exposures that it supersedes."""
        job, targets = admission.job, target_list(admission.job.config)
        year = int(survey_year(job.config.mission, job.start_s))
        years = year, year - 1 if job.go_back_groups else year + 1
        with self._without_unflown(admission):
            counts = sum(self._tally.counts(one, targets.all_sky_size) for one in years)
            counts = np.append(counts, self._tally.deep_counts(targets))
        return CoverageSnapshot(counts, self._state_at(job.start_s, job.config))

    @contextmanager
    def _without_unflown(self, admission: Admission) -> Iterator[None]:
        unflown = self._unflown_rows(admission)
        self._tally.mark(unflown, SUPERSEDED_MARK)
        try:
            yield
        finally:
            self._tally.mark(unflown, SUPERSEDED_MARK, on=False)

    def check_current(self, admission: Admission) -> None:
        if admission.revision != self.revision:
            raise PlanningError("another plan or import was committed while this one was made")

    def check_committable(self, admission: Admission) -> None:
        """Raise `PlanningError` if anything learnt since its admission rules a plan out."""
        self.check_current(admission)
        job = admission.job
        if job.plan_id in self._plan_ids:
            raise PlanningError(f"another plan has been published as {job.plan_id}")
        if admission.supersedes and not admission.overrides_past and self.past.bars(job.start_s):
            raise PlanningError(self.past.bars(job.start_s))
        withdrawn = self.special.withdrawn.difference(admission.revives)
        for one in job.special:
            if one.pending and one.request.id in withdrawn:
                raise PlanningError(f"special request {quoted(one.request.name)} is withdrawn")
        if outage := _first_uncovered(self._reported(job.start_s, job.end_s), job.outages):
            raise PlanningError(f"it is not clear of the outage at {format_time(outage.start_s)}")

    check_releasable = check_committable

    def commit(
        self, admission: Admission, steps: Sequence[Step], report: PlanReport | None = None
    ) -> None:
        """Count a finished plan. Raises `PlanningError` if another got in since its admission."""
        self.check_current(admission)
        job = admission.job
        before = self._state_at(job.start_s, job.config)
        self._tally.mark(self._unflown_rows(admission), SUPERSEDED_MARK)
        cuts_s = {one.plan_id: one.from_s for one in admission.supersedes}
        for plan in self.plans:
            if plan.plan_id in cuts_s:
                plan.end_s, plan.after = cuts_s[plan.plan_id], None
                cut_s = plan.end_s - periods.SAME_TIME_S
                plan.steps = tuple(step for step in plan.steps if step.start_s < cut_s)
                plan.settings = plan.settings if plan.stands else UNSET
            elif plan.end_s == job.start_s:
                plan.after = None
        exposures = [one for step in steps for one in step.exposures]
        self._plan_ids.add(job.plan_id)
        self.special.take_up(job.special, admission.revives)
        if admission.supersedes:
            self.past = self.past.cut_at(job.start_s)
        reported = set(self._outages)
        booked = tuple(one for one in job.outages if one not in reported)
        orbit = carry_over.predict_in(job.plan_id, report)
        self._add(
            PlanRecord(
                plan_id=job.plan_id,
                start_s=job.start_s,
                end_s=job.end_s,
                period_end_s=job.end_s,
                exposures=len(exposures),
                deep_digest=target_list(job.config).deep_digest,
                added_fields=target_list(job.config).deep_lists[1:] or UNSET,
                report=report,
                settings=admission.settings or Settings(job.config, orbit, job.passes, booked),
                after=end_state(steps, before, job.config),
                before=before,
                steps=tuple(steps),
                pointings=special_pointings(steps) or UNSET,
            ),
            job.config,
            [one.obs_id for one in exposures],
            start_s=[one.start_s for one in exposures],
            end_s=[one.end_s for one in exposures],
            target=target_list(job.config).index_of(
                [one.target for one in exposures],
                [step.survey or 0 for step in steps for _ in step.exposures],
            ),
            visit_length=[len(step.exposures) for step in steps for _ in step.exposures],
            marks=[SAA_MARK * one.saa for one in exposures],
        )
        for plan in [plan for plan in self.plans if plan.steps][: -periods.REPLANNABLE_PLANS]:
            plan.steps, plan.before, plan.settings = (), None, UNSET

    def knows(self, obs_id: str) -> bool:
        return self._flags.knows(obs_id)

    def flag(
        self, obs_ids: Iterable[str], retract: bool = False, issued_us: int | None = None
    ) -> list[FlagOutcome]:
        """Flag exposures by any form of their ids, or retract that. See `FlagBook.apply`."""
        return self.take_flags(FlagMessage(tuple(obs_ids), retract, issued_us)).outcomes

    def take_flags(self, message: FlagMessage) -> FlagResult:
        result = self._flags.apply(message)
        self._note_flown(self._tally.rows["start_s"][result.rows])
        return result

    def _note_flown(self, starts_s: Floats) -> None:
        if len(starts_s):
            self.past = self.past.with_flown(float(starts_s.max()))

    def report_outages(self, outages: Iterable[Outage], retract: bool = False) -> None:
        """Exposures that an outage touches stop counting, and later plans go round it."""
        given = {(one.start_s, one.end_s): one for one in outages}
        kept = [one for one in self._outages if (one.start_s, one.end_s) not in given]
        self._outages = list(_in_order(kept if retract else [*kept, *given.values()]))
        self._tally.mark(
            np.flatnonzero(self._tally.rows["marks"] & OUTAGE_MARK), OUTAGE_MARK, on=False
        )
        self._mark_outages(0)

    def unreported(self, outages: Iterable[Outage]) -> list[Outage]:
        """Those of these spans that no report in force has."""
        spans = {(one.start_s, one.end_s) for one in self._outages}
        return [one for one in outages if (one.start_s, one.end_s) not in spans]

    def counts_request(self, request_id: str) -> bool:
        return any(plan.report and plan.report.request_id == request_id for plan in self.plans)

    def has_released(self, candidate_id: str) -> bool:
        return any(plan.report and plan.report.released_from == candidate_id for plan in self.plans)

    def new_flown_rows(self, flown: Flown) -> Ints:
        """Which exposures of a list are not yet held. Raises `InputError` if it cannot be added."""
        self.check_config(flown.config)
        return self._rows_not_held(flown)

    def _rows_not_held(self, flown: Flown) -> Ints:
        rows = self._tally.rows
        held_s = np.sort(rows["start_s"][rows["marks"] & SUPERSEDED_MARK == 0])
        order = np.argsort(flown.start_s, kind="stable")
        times_s = flown.start_s[order]
        edges = np.searchsorted(held_s, [times_s - _SAME_EXPOSURE_S, times_s + _SAME_EXPOSURE_S])
        new = order[(edges[0] == edges[1]) & (np.diff(times_s, prepend=-np.inf) > _SAME_EXPOSURE_S)]
        seen = set(self._tally.row_of)
        for obs_id in filter(None, (flown.obs_ids[row] for row in new)):
            if obs_id in seen:
                raise InputError(f"exposure {obs_id} is listed or held at two different times")
            seen.add(obs_id)
        for plan in self._standing():
            inside = (flown.start_s[new] >= plan.start_s) & (flown.start_s[new] < plan.end_s)
            if plan.plan_id and inside.any():
                moment = format_time(flown.start_s[new][inside][0])
                raise InputError(f"the exposure at {moment} is not one of plan {plan.plan_id}")
        return np.asarray(new)

    def add_flown(self, flown: Flown) -> None:
        """Count exposures that were not planned here. Those already held are left as they are.

        Only `new_flown_rows` checks the config, so that a stored list always replays.
        """
        new = self._rows_not_held(flown)
        self._note_flown(flown.start_s)
        if not len(new):
            return
        obs_ids = [flown.obs_ids[row] for row in new]
        start_s = flown.start_s[new]
        end_s = start_s + flown.config.timing.exposure_s
        self._reserve_ids_in(obs_ids)
        place = np.full(len(flown.obs_ids), -1)
        place[new] = np.arange(len(new))
        pointings = (replace(one, row=place.item(one.row)) for one in flown.pointings)
        record = PlanRecord(
            plan_id="",
            start_s=float(start_s[0]),
            end_s=float(end_s[-1]),
            period_end_s=float(end_s[-1]),
            exposures=len(new),
            deep_digest=target_list(flown.config).deep_digest,
            added_fields=target_list(flown.config).deep_lists[1:] or UNSET,
            pointings=tuple(one for one in pointings if one.row >= 0) or UNSET,
        )
        marks = SAA_MARK * flown.saa[new] + GLITCH_MARK * flown.glitch[new]
        if flown.config.is_flown:
            marks += FIRST_YEAR_MARK * np.isin(new, flown.go_back)
        columns = {"start_s": start_s, "end_s": end_s, "target": flown.target[new], "marks": marks}
        self._add(record, flown.config, obs_ids, visit_length=0, **columns)

    def check_config(self, config: Config) -> None:
        """Raise `InputError` if the counts held would mean something else under `config`."""
        if self.config:
            check_same_model(self.config, config, self._tally.deep_digests)

    def summary(self) -> CoverageSummary:
        marks = self._tally.rows["marks"] & LOST_MARKS
        first_marks = np.bincount(marks & -marks, minlength=GLITCH_MARK + 1).tolist()
        standing = self._standing()
        made = [plan.plan_id for plan in standing if plan.plan_id]
        return CoverageSummary(
            plans=len(made),
            last_plan_id=made[-1] if made else None,
            end_utc=format_time(max(plan.end_s for plan in standing)) if standing else None,
            good=first_marks[0],
            superseded=first_marks[SUPERSEDED_MARK],
            saa=first_marks[SAA_MARK],
            outage=first_marks[OUTAGE_MARK],
            glitch=first_marks[GLITCH_MARK],
            lists=self._progress(self.config or FLOWN),
            glitch_reasons=self._flags.commonest_reasons(),
            model_version=(self.config or FLOWN).version,
        )

    def listed_special(self) -> list[ListedSpecial]:
        until_s = max((plan.end_s for plan in self._standing()), default=-math.inf)
        return self.special.listed(until_s, self.config or FLOWN)

    def export(self, predict: bytes | None = None) -> bytes:
        """The coverage-to-date file, which may take along the predict in force."""
        rows = self._tally.rows
        names = file_format.Columns.__struct_fields__[1:]
        return to_json(
            file_format.CoverageFile(
                version=self.config.version if self.config else 1,
                revision=self.revision,
                all_sky_digest=target_list(self.config).all_sky_digest if self.config else None,
                config=self.config,
                outages=self._outages,
                flags_issued_us=dict(sorted(self._flags.issued_us.items())),
                plans=[replace(plan, steps=without_scores(plan.steps)) for plan in self.plans],
                exposures=file_format.Columns(
                    self._tally.obs_ids, *(rows[name].tolist() for name in names)
                ),
                past=self.past,
                predict=predict or UNSET,
                flag_notes=dict(sorted(self._flags.notes.items())) or UNSET,
                special=list(self.special.requests.values()) or UNSET,
                withdrawn=sorted(self.special.withdrawn) or UNSET,
                used_plan_ids=sorted(self._reserved - {one.plan_id for one in self.plans}) or UNSET,
            )
        )

    @classmethod
    def load(cls, data: bytes, source: object = None) -> "Ledger":
        """The ledger in a coverage-to-date file, which may be compressed with gzip."""
        return cls.from_file(file_format.parse(data, source))

    @classmethod
    def from_file(cls, file: file_format.CoverageFile) -> "Ledger":
        ledger = cls()
        ledger.config, ledger.revision, ledger.plans = file.config, file.revision, file.plans
        ledger._outages = file.outages
        ledger._flags.issued_us, ledger._flags.notes = file.flags_issued_us, file.flag_notes or {}
        ledger.special.requests = {one.id: one for one in file.special or ()}
        ledger.special.withdrawn = set(file.withdrawn or ())
        ledger.reserve_plan_ids(file.used_plan_ids or ())
        first = 0
        for plan in file.plans:
            assert file.config
            ledger.special.add_exposures(first, plan.pointings or ())
            part = slice(first, first := first + plan.exposures)
            columns = {name: values[part] for name, values in asdict(file.exposures).items()}
            obs_ids = columns.pop("obs_id")
            ledger._tally.append(file.config, plan, obs_ids, **columns)
            if plan.plan_id:
                ledger._plan_ids.add(plan.plan_id)
            else:
                ledger._reserve_ids_in(obs_ids)
        if file.past:
            ledger.past = file.past
        else:  # release 0.1 kept only the evidence
            rows = ledger._tally.rows
            imported = np.repeat(
                [not p.plan_id for p in file.plans], [p.exposures for p in file.plans]
            )
            known = np.isin(file.exposures.obs_id, list(file.flags_issued_us))
            known |= imported.astype(bool) | (rows["marks"] & GLITCH_MARK > 0)
            ledger._note_flown(rows["start_s"][known & (rows["marks"] & SUPERSEDED_MARK == 0)])
        return ledger

    def _add(self, plan: PlanRecord, config: Config, obs_ids: list[str], **columns: object) -> None:
        first = len(self._tally.obs_ids)
        self._tally.append(config, plan, obs_ids, **columns)
        self.special.add_exposures(first, plan.pointings or ())
        self._mark_outages(first)
        self.plans.append(plan)
        self.config = config
        added = self._tally.rows["target"][first:].tobytes()
        history = f"{self.revision} {plan.plan_id} {plan.start_s!r} {plan.end_s!r}".encode()
        self.revision = hashlib.sha256(history + added).hexdigest()[:16]

    def reserve_plan_ids(self, plan_ids: Iterable[str]) -> None:
        """Never give these ids to a plan. They were published, but may not be in this coverage."""
        self._reserved.update(plan_ids)
        self._plan_ids |= self._reserved

    def _reserve_ids_in(self, obs_ids: list[str]) -> None:
        self._plan_ids.update(one.plan_id for one in map(read_exposure_id, obs_ids) if one)

    def _reported(self, start_s: float, end_s: float) -> list[Outage]:
        return [one for one in self._outages if one.start_s < end_s and one.end_s > start_s]

    def _standing(self) -> list[PlanRecord]:
        return sorted((plan for plan in self.plans if plan.stands), key=lambda plan: plan.start_s)

    def _state_at(self, time_s: float, config: Config) -> EndState | None:
        """The state at a step boundary or, after a gap, at the end of the plan before."""
        state = None
        for plan in self._standing():
            if plan.end_s <= time_s:
                state = plan.after
            elif plan.start_s <= time_s:
                flown = [step for step in plan.steps if step.start_s < time_s]
                return end_state(flown, plan.before, config) if flown else plan.before
        return state

    def _unflown_rows(self, admission: Admission) -> Ints:
        if not admission.supersedes:
            return np.zeros(0, int)
        rows, replaced = self._tally.rows, {one.plan_id for one in admission.supersedes}
        chosen = np.repeat(
            [plan.plan_id in replaced for plan in self.plans],
            [plan.exposures for plan in self.plans],
        )
        unflown = (rows["start_s"] >= admission.job.start_s) & (
            rows["marks"] & SUPERSEDED_MARK == 0
        )
        return np.flatnonzero(chosen & unflown)

    def _mark_outages(self, first: int) -> None:
        if not self._outages:
            return
        rows = self._tally.rows[first:]
        starts_s, ends_s = np.array([(one.start_s, one.end_s) for one in self._outages]).T
        latest_end_s = np.concatenate([[-np.inf], np.maximum.accumulate(ends_s)])
        touched = latest_end_s[np.searchsorted(starts_s, rows["end_s"])] > rows["start_s"]
        self._tally.mark(first + np.flatnonzero(touched), OUTAGE_MARK)

    def _progress(self, config: Config) -> tuple[Progress, ...]:
        targets = target_list(config)

        def row(field: str, survey: int | None, year: int | None, counts: Ints) -> Progress:
            return Progress(
                field=field,
                survey=survey,
                year=year,
                targets=len(counts),
                observed=int(np.count_nonzero(counts)),
                good_exposures=int(counts.sum()),
            )

        lists = []
        for year in sorted({0, 1, *self._tally.years}):
            counts = self._tally.counts(year, targets.all_sky_size)
            for survey in surveys_of_year(year):
                lists.append(row("all_sky", survey, year, counts[targets.survey_targets(survey)]))
        counts = self._tally.deep_counts(targets)
        fields = targets.group_field[targets.target_group[targets.all_sky_size :]]
        for index, program in enumerate(targets.programs):
            if program.tile:
                lists.append(row(program.name, None, None, counts[fields == index]))
        return tuple(lists)


def without_scores(steps: Iterable[Step]) -> tuple[Step, ...]:
    """Steps as the ledger stores them: a replan needs their attitudes, not their scores."""
    return tuple(replace(step, reason=Reason(step.reason.rule)) for step in steps)


def _first_uncovered(outages: Iterable[Outage], covering: Sequence[Outage]) -> Outage | None:
    """The first outage that lies within none of `covering`, which are in the order of starts."""
    starts_s = [one.start_s for one in covering]
    ends_s = [-math.inf, *accumulate((one.end_s for one in covering), max)]
    return next((o for o in outages if ends_s[bisect_right(starts_s, o.start_s)] < o.end_s), None)


def _in_order(outages: Iterable[Outage]) -> tuple[Outage, ...]:
    return tuple(sorted(set(outages), key=lambda one: (one.start_s, one.end_s, one.reason)))
