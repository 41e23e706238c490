"""Why a step is in the plan: its rule, and its score beside those of the runners-up."""

from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from sps_analysis.explain import words
from sps_common.model.config import Config
from sps_common.model.steps import Choice, Step


class Candidate(Struct, frozen=True, kw_only=True):
    """A visit that was weighed. `shared_score` leaves out `later_visits`, so it can be compared."""

    chosen: bool
    target: int
    target_list: str
    survey: int | UnsetType = UNSET
    exposures: int
    terms: dict[str, float]
    shared_score: float
    score: float


class StepAnswer(Struct, frozen=True, kw_only=True):
    """The reasons for a step. Only a visit has `candidates`, and the chosen one comes first."""

    version: Literal[1] = 1
    ok: bool = True
    question: Literal["step"] = "step"
    rule: str
    why: str
    score_unit: Literal["s"] | None
    candidates: tuple[Candidate, ...]
    term_meanings: dict[str, str]
    notes: tuple[str, ...]
    step: Step


def explain_step(step: Step, config: Config) -> StepAnswer:
    reason = step.reason
    candidates = candidates_of(step, config)
    in_seconds = reason.rule in words.LOOKAHEAD_RULES
    return StepAnswer(
        rule=reason.rule,
        why=words.rule_words(reason.rule, config),
        score_unit="s" if in_seconds else None,
        candidates=candidates,
        term_meanings={
            term: words.term_words(term, config) for one in candidates for term in one.terms
        },
        notes=_notes(candidates),
        step=step,
    )


def candidates_of(step: Step, config: Config) -> tuple[Candidate, ...]:
    def candidate(choice: Choice, chosen: bool) -> Candidate:
        index = words.index_of(choice.target, choice.survey, config)
        return Candidate(
            chosen=chosen,
            target=choice.target,
            target_list=words.list_of(index, config, step.end_s),
            survey=choice.survey,
            exposures=choice.exposures,
            terms=choice.terms,
            shared_score=choice.score - choice.terms.get(words.LATER_VISITS, 0.0),
            score=choice.score,
        )

    if step.reason.choice is None:
        return ()
    others = (candidate(one, False) for one in step.reason.runners_up)
    return candidate(step.reason.choice, True), *others


def _notes(candidates: tuple[Candidate, ...]) -> tuple[str, ...]:
    if not candidates:
        return ()
    chosen, *others = candidates
    if not others:
        return ("No other visit of its kind was left to weigh.",)
    if words.LATER_VISITS not in chosen.terms:
        return ()
    best = max(others, key=lambda one: one.shared_score)
    lead_s = best.shared_score - chosen.shared_score
    outcome = (
        f"Here target {best.target} leads on the shared terms by {lead_s:.1f} s: it earns more at "
        "once, but the search kept no better sequence that goes on from it."
        if lead_s > 0
        else "Here no runner-up leads on the shared terms."
    )
    return (
        f"Only the chosen visit has {words.LATER_VISITS}, so its score cannot be compared with the "
        "others'. The policy picks whole sequences, so a runner-up may lead on the shared terms.",
        outcome,
    )
