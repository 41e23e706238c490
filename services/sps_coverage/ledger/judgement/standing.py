"""From problems to verdicts: on the timeline, on each candidate, and on a plan about to count."""

from collections import Counter
from collections.abc import Iterable, Sequence

from sps_common.astro.timescale import format_time
from sps_common.errors import InputError, PlanningError
from sps_common.files.time_text import when
from sps_common.messages.standing import (
    MOST_LISTED,
    PROBLEM_CODES,
    CandidateStanding,
    Loaded,
    PredictInForce,
    Problem,
    Standing,
    State,
)
from sps_common.model.config import Config
from sps_common.model.jobs import Notice
from sps_coverage.ledger.admission import check_committable
from sps_coverage.ledger.exposure_record import ExposureRecord
from sps_coverage.ledger.gate import check_predict, check_rules
from sps_coverage.ledger.judgement.predicts import Checks
from sps_coverage.ledger.judgement.problems import Judgement, Proposal
from sps_coverage.ledger.periods import SAME_TIME_S, instant_s

# The notices that say how things stood when a plan was held or committed, not when it was made.
NOTICES_OF_THE_MOMENT = (
    "plan_in_force_unsafe", "plan_in_force_unchecked", "past_overridden", "recorder_differs",
)  # fmt: skip
_NOTABLE_GBIT = 1.0


def _gravest_first(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda one: (PROBLEM_CODES.index(one.code), one.time_utc))


def standing_of(
    record: ExposureRecord, checks: Checks, candidates: Sequence[CandidateStanding] = ()
) -> Standing:
    """How the plans in force stand. It is final once `checks` has none that is due."""
    judged = Judgement(record, checks)
    problems = _gravest_first(judged.problems)
    counts = Counter(one.code for one in problems)
    first = problems[0] if counts["limit_broken"] else None
    state: State = "safe"
    if first or counts["unchecked"]:
        state = "unsafe" if first else "unchecked"
    elif judged.exposures_lost or judged.contacts_lost:
        state = "degraded"
    orbit, plans = record.settings().orbit, judged.plans
    predict = None
    if orbit and orbit.digest:
        predict = PredictInForce(name=orbit.name, digest=orbit.digest, satellite=orbit.satellite)
    return Standing(
        state=state,
        from_utc=format_time(max(judged.from_s, plans[0].start_s)) if plans else None,
        until_utc=format_time(max(plan.end_s for plan in plans)) if plans else None,
        limit=first.limit if first else None,
        first_utc=first.time_utc if first else None,
        cause=first.cause if first else None,
        exposures_lost=judged.exposures_lost,
        contacts_lost=judged.contacts_lost,
        recorder_peak_gbit=judged.recorder_peak_gbit,
        problems=tuple(problems[:MOST_LISTED]),
        problem_counts=dict(counts),
        predict=predict,
        on_board=tuple(_on_board(record, judged.from_s)[-MOST_LISTED:]),
        candidates=tuple(sorted(candidates, key=lambda one: one.state != "unsafe")[:MOST_LISTED]),
        fact_sequence=record.facts.reports,
    )


def _on_board(record: ExposureRecord, from_s: float) -> list[Loaded]:
    return [
        Loaded(load.plan.plan_id, format_time(start_s), format_time(end_s), is_in_force)
        for load in record.on_board().loads
        for start_s, end_s, is_in_force in (
            (load.start_s, load.in_force_until_s, True),
            (load.in_force_until_s, load.end_s, False),
        )
        if end_s > max(start_s + SAME_TIME_S, from_s)
    ]


def objection(judged: Judgement, plan_id: str) -> Problem | None:
    """What keeps a proposed plan from being published, if anything does."""
    bars = ("limit_broken", "unchecked", "contact_lost")
    own = (one for one in judged.problems if one.plan_id == plan_id and one.code in bars)
    return next(iter(_gravest_first(own)), None)


def worded(problem: Problem) -> str:
    what = {"limit_broken": "it is unsafe", "unchecked": "it cannot be checked"}
    return f"{what.get(problem.code, 'it is out of date')}: {problem}"


def candidate_standing(
    record: ExposureRecord, checks: Checks, request_id: str, held: Proposal, rules: Config | None
) -> CandidateStanding:
    """Whether a candidate could be released now, and if not, why."""
    names = {"request_id": request_id, "plan_id": (plan_id := held.admission.job.plan_id)}
    try:
        check_committable(record, held.admission)
        if rules:
            check_rules(held.admission.job.config, rules)
        check_predict(held.admission, rules)
    except (InputError, PlanningError) as error:
        return CandidateStanding(**names, state="stale", note=str(error)[:1000])
    if not (problem := objection(Judgement(record, checks, held), plan_id)):
        return CandidateStanding(**names, state="safe")
    if problem.code == "limit_broken":
        return CandidateStanding(**names, state="unsafe", note=worded(problem))
    if problem.code == "unchecked":
        return CandidateStanding(**names, state="unchecked", note=worded(problem))
    return CandidateStanding(**names, state="stale", note=worded(problem))


def notices_for(record: ExposureRecord, judged: Judgement, proposal: Proposal) -> list[Notice]:
    """What a plan's `completed` event must say of the plans around it, and of the past."""
    admission, notices, said = proposal.admission, [], set[str]()
    job = admission.job
    for one in _gravest_first(judged.problems):
        if one.code in ("limit_broken", "unchecked") and one.plan_id not in (job.plan_id, *said):
            said.add(one.plan_id)
            is_unsafe = one.code == "limit_broken"
            code = "plan_in_force_unsafe" if is_unsafe else "plan_in_force_unchecked"
            message = f"a plan in force is {'unsafe' if is_unsafe else 'unchecked'}: {one}"
            notices.append(Notice(code, instant_s(one.time_utc), message))
    if overridden := override_of(record, proposal):
        notices.append(Notice("past_overridden", job.start_s, overridden))
    gbit = judged.fill.at(job.start_s)
    assumed_gbit = gbit if admission.start_gbit is None else admission.start_gbit
    if record.facts.reports and abs(gbit - assumed_gbit) > _NOTABLE_GBIT:
        message = (
            f"reports since it was made put {gbit:,.0f} Gbit in the recorder at its start, "
            f"where its steps take {assumed_gbit:,.0f}"
        )
        notices.append(Notice("recorder_differs", job.start_s, message))
    return notices


def override_of(record: ExposureRecord, proposal: Proposal) -> str | None:
    """What a replan changes of the past, if it changes any."""
    admission, past = proposal.admission, record.past
    start_s = admission.job.start_s
    if not (admission.supersedes and past.bars(start_s)):
        return None
    changed = []
    if past.uplinked_until_s and start_s < past.uplinked_until_s - SAME_TIME_S:
        changed.append(
            f"commands that are on board until {when(past.uplinked_until_s)}, so plans in force "
            f"now count as uplinked only until {when(start_s)}"
        )
    if past.known_s and start_s < past.known_s - SAME_TIME_S:
        changed.append(f"steps that are known to be past until {when(past.known_s)}")
    return f"this replan overrides the past: it replaces {', and '.join(changed)}"
