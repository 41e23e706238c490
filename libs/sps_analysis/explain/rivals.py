"""Whether the policy took a target, had observed it already, or chose another."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from sps_analysis.explain import words
from sps_analysis.explain.step import Candidate, candidates_of
from sps_common.arrays import Floats
from sps_common.astro.attitude import quats_from_angles, turn_deg
from sps_common.files.wording import to_second
from sps_common.model.config import Config
from sps_common.model.north_tiles import OUTER_ROWS, ROWS
from sps_common.model.steps import Exposure, Step
from sps_common.model.surveys import Survey
from sps_common.model.targets import target_list
from sps_verify.sequence import slew_time_s


class Cause(Struct, frozen=True):
    """One reason why a target was or was not exposed, as a code and a sentence."""

    code: str
    message: str


def exposures_of(target: int, steps: Sequence[Step], config: Config) -> list[Exposure]:
    """The exposures of the target with this index."""
    targets = target_list(config)
    number, survey = targets.numbers[target], targets.group_survey[targets.target_group[target]]
    visits = (step for step in steps if Survey(step.survey or 0).listed == survey)
    return [one for step in visits for one in step.exposures if one.target == number]


def taken(target: int, step: Step, config: Config) -> Cause | None:
    for one in exposures_of(target, [step], config):
        lost = ", but in the SAA, where it does not count" * one.saa
        when = f"as {one.obs_id} at {to_second(one.start_utc)}"
        return Cause("planned", f"It is exposed in the visit then under way, {when}{lost}.")
    return None


def already_observed(
    target: int, step: Step, steps: Sequence[Step], config: Config
) -> Iterator[Cause]:
    """The cause, if this is an all-sky target with a good exposure earlier in the plan."""
    before = exposures_of(target, steps[: step.seq - 1], config)
    done = next((one for one in before if not one.saa), None)
    if done and target < target_list(config).all_sky_size:
        when = f"as {done.obs_id} at {to_second(done.start_utc)}"
        yield Cause("already_observed", f"It was already observed, {when}.")


def left_out_by_policy(target: int, steps: Sequence[Step], config: Config) -> Iterator[Cause]:
    targets = target_list(config)
    in_cap = targets.group_is_extra[targets.target_group[target]]
    if in_cap and any(step.reason.rule in words.PAPER_RULES for step in steps):
        yield Cause("polar_cap", "It is in a polar-cap group, which the paper policy never takes.")
    north = targets.flown_north
    is_outer = target in north and (target - north.start) % ROWS in OUTER_ROWS
    if is_outer and any(step.reason.rule in words.LOOKAHEAD_RULES for step in steps):
        yield Cause("outer_row", "It is in a northern tile's outer rows, which lookahead skips.")


def passed_over(target: int, quat: Floats, close_s: float, step: Step, config: Config) -> Cause:
    """Why `step` went elsewhere, though the target is legal until `close_s`."""
    groups = target_list(config).target_group
    when = to_second(step.start_utc)
    instead = f"Step {step.seq}, {words.step_words(step)}, was chosen at {when}"
    candidates = candidates_of(step, config)
    indexed = [(words.index_of(one.target, one.survey, config), one) for one in candidates]
    same_group = [one for at, one in indexed if at >= 0 and groups[at] == groups[target]]
    if rival := next((one for at, one in indexed if at == target), None):
        return _outscored(f"{instead}. This target", rival, candidates[0])
    if same_group and same_group[0].chosen:
        taken_now = ", ".join(str(one.target) for one in step.exposures)
        return Cause("same_group", f"{instead}. It takes other targets of this group: {taken_now}.")
    if same_group:
        subject = f"{instead}. This target's group, from target {same_group[0].target},"
        return _outscored(subject, same_group[0], candidates[0])

    away_deg = float(turn_deg(quats_from_angles(*astuple(step.origin)), quat))
    slews = max(np.ceil(away_deg / config.timing.max_slew_deg), 1)
    travel_s = float(slews * slew_time_s(config.timing, away_deg / slews))
    away = f"{instead}. This target was then {away_deg:.0f}° and {travel_s:.0f} s of slewing away"
    if step.start_s + travel_s + config.timing.exposure_s > close_s:
        return Cause("out_of_reach", f"{away}, too far for an exposure before its window closed.")
    listed = "it is not among that step's runners-up" if candidates else "that step saves no scores"
    return Cause(
        "not_chosen",
        f"{away}, and {listed}. It scored lower, was not yet open, had no legal slew in or out, or "
        "was observed by an earlier plan: the folder does not tell which.",
    )


def _outscored(subject: str, rival: Candidate, chosen: Candidate) -> Cause:
    scores = f"{rival.shared_score:.4g} against {chosen.shared_score:.4g}"
    if words.LATER_VISITS in chosen.terms:
        scores += " s on the shared terms, but the choice goes by the whole sequence that follows"
    return Cause("outscored", f"{subject} was a runner-up: {scores}.")
