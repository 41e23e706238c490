"""The record of exposures: committed plans, imported lists, glitch flags and outages."""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec import UNSET
from msgspec.structs import astuple, replace

from sps_common.arrays import Floats, Ints
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError, PlanningError
from sps_common.messages.events import Superseded
from sps_common.model.config import Config
from sps_common.model.in_force import Timeline
from sps_common.model.jobs import Outage
from sps_common.model.names import read_exposure_id
from sps_common.model.steps import EndState, Reason, Step, end_state
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import carry_over, periods, tally
from sps_coverage.ledger.flags import FlagBook, FlagMessage, FlagOutcome, FlagResult
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.past import FixedPast
from sps_coverage.ledger.records import Admission, PlanRecord, PlanReport, Settings
from sps_coverage.ledger.special import SpecialBook, special_pointings

_SAME_EXPOSURE_S = 5.0


class ExposureRecord:
    """The exposures that were planned or imported, and what has since voided them.

    The first plan or list sets its target list. `revision` changes with each one that is added.
    `plan_ids` may not be given again, and `reserved_ids` are those that were published elsewhere.
    """

    def __init__(self) -> None:
        self.config: Config | None = None
        self.revision = ""
        self.plans: list[PlanRecord] = []
        self.past = FixedPast()
        self.tally = tally.Tally()
        self.outages: list[Outage] = []
        self.flags = FlagBook(self.tally)
        self.special = SpecialBook(self.tally)
        self.plan_ids: set[str] = set()
        self.reserved_ids: set[str] = set()

    def timeline(self, supersedes: Iterable[Superseded] = ()) -> Timeline[PlanRecord]:
        """The plans and lists in force, now or once a replan `supersedes` some."""
        cuts_s = {one.plan_id: one.from_s for one in supersedes}
        cuts = ((plan, cuts_s[plan.plan_id]) for plan in self.plans if plan.plan_id in cuts_s)
        return Timeline(self.plans, cuts)

    def settings(self, usual: Config | None = None) -> Settings:
        """What the next plan carries over. With no coverage yet, the config is `usual`."""
        last = next((plan for plan in reversed(self.plans) if plan.plan_id), None)
        if last and last.settings:
            return last.settings
        orbit = carry_over.predict_in(last.plan_id, last.report) if last else None
        return Settings(self.config or usual or FLOWN, orbit)

    def check_current(self, admission: Admission) -> None:
        if admission.revision != self.revision:
            raise PlanningError("another plan or import was committed while this one was made")

    def commit(
        self, admission: Admission, steps: Sequence[Step], report: PlanReport | None = None
    ) -> None:
        """Count a finished plan. Raises `PlanningError` if another got in since its admission."""
        self.check_current(admission)
        job = admission.job
        before = self.state_at(job.start_s, job.config)
        self.tally.mark(self.superseded_rows(admission), tally.SUPERSEDED_MARK)
        timeline = self.timeline(admission.supersedes)
        for plan in self.plans:
            if (until_s := timeline.until_s(plan)) < plan.end_s:
                plan.end_s, plan.after = until_s, None
                cut_s = plan.end_s - periods.SAME_TIME_S
                plan.steps = tuple(step for step in plan.steps if step.start_s < cut_s)
                plan.settings = plan.settings if plan.stands else UNSET
            elif plan.end_s == job.start_s:
                plan.after = None
        exposures = [one for step in steps for one in step.exposures]
        self.plan_ids.add(job.plan_id)
        self.special.take_up(job.special, admission.revives)
        if admission.supersedes:
            self.past = self.past.cut_at(job.start_s)
        reported = set(self.outages)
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
            marks=[tally.SAA_MARK * one.saa for one in exposures],
        )
        for plan in [plan for plan in self.plans if plan.steps][: -periods.REPLANNABLE_PLANS]:
            plan.steps, plan.before, plan.settings = (), None, UNSET

    def knows(self, obs_id: str) -> bool:
        return self.flags.knows(obs_id)

    def flag(
        self, obs_ids: Iterable[str], retract: bool = False, issued_us: int | None = None
    ) -> list[FlagOutcome]:
        """Flag exposures by any form of their ids, or retract that. See `FlagBook.apply`."""
        return self.take_flags(FlagMessage(tuple(obs_ids), retract, issued_us)).outcomes

    def take_flags(self, message: FlagMessage) -> FlagResult:
        result = self.flags.apply(message)
        self.note_flown(self.tally.rows["start_s"][result.rows])
        return result

    def note_flown(self, starts_s: Floats) -> None:
        if len(starts_s):
            self.past = self.past.with_flown(float(starts_s.max()))

    def report_outages(self, outages: Iterable[Outage], retract: bool = False) -> None:
        """Exposures that an outage touches stop counting, and later plans go round it."""
        given = {(one.start_s, one.end_s): one for one in outages}
        kept = [one for one in self.outages if (one.start_s, one.end_s) not in given]
        self.outages = list(in_order(kept if retract else [*kept, *given.values()]))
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

    def rows_not_held(self, flown: Flown) -> Ints:
        """Which exposures of a list are new, or `InputError` if the list contradicts the record."""
        rows = self.tally.rows
        held_s = np.sort(rows["start_s"][rows["marks"] & tally.SUPERSEDED_MARK == 0])
        order = np.argsort(flown.start_s, kind="stable")
        times_s = flown.start_s[order]
        edges = np.searchsorted(held_s, [times_s - _SAME_EXPOSURE_S, times_s + _SAME_EXPOSURE_S])
        new = order[(edges[0] == edges[1]) & (np.diff(times_s, prepend=-np.inf) > _SAME_EXPOSURE_S)]
        seen = set(self.tally.row_of)
        for obs_id in filter(None, (flown.obs_ids[row] for row in new)):
            if obs_id in seen:
                raise InputError(f"exposure {obs_id} is listed or held at two different times")
            seen.add(obs_id)
        for plan in self.timeline().plans:
            inside = (flown.start_s[new] >= plan.start_s) & (flown.start_s[new] < plan.end_s)
            if plan.plan_id and inside.any():
                moment = format_time(flown.start_s[new][inside][0])
                raise InputError(f"the exposure at {moment} is not one of plan {plan.plan_id}")
        return np.asarray(new)

    def add_flown(self, flown: Flown) -> None:
        """Count exposures that were not planned here. Those already held are left as they are.

        Only `admission.new_flown_rows` checks the config, so that a stored list always replays.
        """
        new = self.rows_not_held(flown)
        self.note_flown(flown.start_s)
        if not len(new):
            return
        obs_ids = [flown.obs_ids[row] for row in new]
        start_s = flown.start_s[new]
        end_s = start_s + flown.config.timing.exposure_s
        self.reserve_ids_in(obs_ids)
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
        marks = tally.SAA_MARK * flown.saa[new] + tally.GLITCH_MARK * flown.glitch[new]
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

    def state_at(self, time_s: float, config: Config) -> EndState | None:
        """The state at a step boundary or, after a gap, at the end of the plan before."""
        state = None
        for plan in self.timeline().plans:
            if plan.end_s <= time_s:
                state = plan.after
            elif plan.start_s <= time_s:
                flown = [step for step in plan.steps if step.start_s < time_s]
                return end_state(flown, plan.before, config) if flown else plan.before
        return state

    def superseded_rows(self, admission: Admission) -> Ints:
        """The rows of the tally that committing this plan would withdraw."""
        if not admission.supersedes:
            return np.zeros(0, int)
        rows, replaced = self.tally.rows, {one.plan_id for one in admission.supersedes}
        counts = [plan.exposures for plan in self.plans]
        chosen = np.repeat([plan.plan_id in replaced for plan in self.plans], counts)
        stands = rows["marks"] & tally.SUPERSEDED_MARK == 0
        return np.flatnonzero(chosen & stands & (rows["start_s"] >= admission.job.start_s))

    def _mark_outages(self, first: int) -> None:
        if not self.outages:
            return
        rows = self.tally.rows[first:]
        starts_s, ends_s = np.array([(one.start_s, one.end_s) for one in self.outages]).T
        latest_end_s = np.concatenate([[-np.inf], np.maximum.accumulate(ends_s)])
        touched = latest_end_s[np.searchsorted(starts_s, rows["end_s"])] > rows["start_s"]
        self.tally.mark(first + np.flatnonzero(touched), tally.OUTAGE_MARK)


def without_scores(steps: Iterable[Step]) -> tuple[Step, ...]:
    """Steps as the ledger stores them: a replan needs their attitudes, not their scores."""
    return tuple(replace(step, reason=Reason(step.reason.rule)) for step in steps)


def in_order(outages: Iterable[Outage]) -> tuple[Outage, ...]:
    return tuple(sorted(set(outages), key=astuple))
