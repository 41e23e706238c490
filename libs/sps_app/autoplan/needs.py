"""Which candidates a deployment needs at a time. Nothing here reads a clock or the bus."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

from msgspec.structs import replace

from sps_common.astro.timescale import DAY_S
from sps_common.errors import ArgumentError
from sps_common.files.text import printable, quoted
from sps_common.files.time_text import parse_time, when
from sps_common.messages.commands import CoverageSummary, ListedPlan, ListedSpecial
from sps_common.messages.events import MIN_PERIOD_S, PlanRequest
from sps_common.messages.fitting import clipped
from sps_common.messages.standing import Problem, Standing
from sps_common.model.calendar import period_end_s, period_id
from sps_common.model.jobs import DEFAULT_POLICY, PolicyName

HOUR_S = 3600.0
Kind = Literal["next", "unsafe", "degraded", "special"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Role = Literal["next", "repair"]
SENDER = "autoplan"

# A candidate starts one to two of these past the lead time, and is made again once it is within it.
_TO_RELEASE_S, _TO_REVIEW_S = 300.0, 1800.0
_SHORTEST_PLAN_S = DAY_S / 2
_SAFE_START_S = 4 * HOUR_S  # how much later than it was asked to a repair may have had to start
_KIND_OF: dict[str, Kind] = {
    "limit_broken": "unsafe", "exposures_lost": "degraded", "contact_lost": "degraded"
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How far ahead the next plan is made, how long an uplink takes, and what may be released."""

    ahead_hours: float = 72.0
    lead_hours: float = 2.0
    releases: frozenset[Kind] = frozenset()
    repairs: bool = True
    policy: PolicyName = DEFAULT_POLICY
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.lead_hours <= 7 * 24:
            raise ArgumentError("`lead_hours` must be from 0 to 168")
        # Only the last six plans can be repaired.
        if not self.lead_hours < self.ahead_hours <= 14 * 24:
            raise ArgumentError("`ahead_hours` must be over `lead_hours`, and at most 336")


def kinds_in(words: Sequence[str]) -> frozenset[Kind]:
    """The kinds that these words name, each of which may be a list with commas."""
    named: dict[str, Sequence[Kind]] = {kind: [kind] for kind in KINDS}
    named |= {"repair": KINDS[1:], "all": KINDS}
    found = set[Kind]()
    for word in (one.strip().lower() for text in words for one in text.split(",")):
        if word not in named:
            raise ArgumentError(f"`release` {quoted(word)} is not one of {', '.join(named)}")
        found.update(named[word])
    return frozenset(found)


class View(NamedTuple):
    """What coverage says of its plans, and the time."""

    plans: Sequence[ListedPlan]
    special: Sequence[ListedSpecial]
    standing: Standing
    coverage: CoverageSummary
    now_s: float

    @property
    def end_s(self) -> float:
        """The end of the plans in force."""
        return _time_s(self.coverage.end_utc)


class Need(NamedTuple):
    """A candidate that should be ready. Its `name` changes whenever its causes do.

    One that starts before `earliest_s` can no longer be loaded. With a `caution`, only a person
    may release it. With no `request`, it cannot be made, and the caution says why.
    """

    kind: Kind
    name: str
    request: PlanRequest | None
    earliest_s: float = -math.inf
    caution: str = ""

    @property
    def role(self) -> Role:
        return "next" if self.kind == "next" else "repair"


def _time_s(utc: str | None) -> float:
    return parse_time(utc) if utc else -math.inf


def _name_of(view: View, *causes: object) -> str:
    in_force = [one.plan_id for one in view.plans if one.state == "committed"]
    text = repr((in_force, view.coverage.end_utc, causes))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def _request(settings: Settings, reason: str) -> PlanRequest:
    reason = clipped(printable(reason), 256)
    return PlanRequest(
        hold=True, policy=settings.policy, seed=settings.seed, by=SENDER, reason=reason
    )


def _start_s(view: View, settings: Settings, is_released: bool) -> float:
    step_s = _TO_RELEASE_S if is_released else _TO_REVIEW_S
    round_s = period_end_s(view.now_s)  # a whole hour in UTC
    return round_s + ((view.now_s + settings.lead_hours * HOUR_S - round_s) // step_s + 2) * step_s


def next_need(view: View, settings: Settings) -> Need | None:
    """The next half week, once the plans end within the time ahead."""
    if view.end_s > view.now_s + settings.ahead_hours * HOUR_S:
        return None
    start_s, earliest_s, has_run_out = view.end_s, -math.inf, view.end_s < view.now_s
    reason = "nothing is planned" if has_run_out else f"the plans end at {when(view.end_s)}"
    if has_run_out:
        earliest_s = view.now_s + settings.lead_hours * HOUR_S
        start_s = _start_s(view, settings, "next" in settings.releases) + 2 * _TO_RELEASE_S
    end_s = period_end_s(start_s + _SHORTEST_PLAN_S)
    wanted = [
        one.id for one in view.special
        if one.state == "open" and _time_s(one.start_utc) < end_s
    ]  # fmt: skip
    request = _request(settings, f"{period_id(end_s - 1)} is due: {reason}")
    request = replace(request, start=start_s if has_run_out else None, end=end_s)
    return Need("next", _name_of(view, wanted), request, earliest_s)


def repair_need(view: View, settings: Settings) -> Need | None:
    """A repair, if the plans are unsafe or degraded or a special request cannot wait."""
    earliest_s = view.now_s + settings.lead_hours * HOUR_S
    in_force = {one.plan_id: one for one in view.plans if one.state == "committed"}
    loaded_s = max(
        (_time_s(one.uplinked_until_utc) for one in in_force.values()), default=-math.inf
    )
    fixed_s = max(loaded_s, _time_s(view.standing.from_utc))

    def end_of(problem: Problem) -> float:
        plan = in_force.get(problem.plan_id)
        return _time_s(plan.superseded_from_utc or plan.end_utc) if plan else view.end_s

    def is_open(problem: Problem) -> bool:
        """Whether it is in a plan that could still change, and that no repair has just cut."""
        plan, cause = in_force.get(problem.plan_id), problem.cause
        replanned_utc = plan and plan.replanned_utc
        was_known = replanned_utc and replanned_utc > ((cause and cause.issued_utc) or "")
        return end_of(problem) > (
            max(earliest_s, fixed_s) + _SAFE_START_S if was_known else earliest_s
        )

    problems = [one for one in view.standing.problems if one.code in _KIND_OF and is_open(one)]
    start_s = max(_start_s(view, settings, bool(settings.releases - {"next"})), fixed_s)
    reached = [one for one in problems if end_of(one) > start_s + MIN_PERIOD_S]
    urgent = [one for one in view.special if _is_urgent(one, start_s, view.end_s)]
    predict = view.standing.predict and view.standing.predict.digest
    causes = sorted({(one.plan_id, one.code, str(one.cause)) for one in problems})
    name = _name_of(view, causes, [one.id for one in urgent], predict)
    if not (reached or urgent):
        fixed = (one for one in problems if one.code == "limit_broken")
        if unsafe := next((one for one in fixed if end_of(one) <= loaded_s + MIN_PERIOD_S), None):
            caution = f"{unsafe}. That is uplinked, and only a person may override the past"
            return Need("unsafe", name, None, caution=caution)
        return None
    kind: Kind = _KIND_OF[reached[0].code] if reached else "special"
    facts = [str(one.cause or one.message) for one in reached]
    facts += [f"the special request {quoted(one.name)}" for one in urgent]
    caution = ""
    for lost in (one for one in reached if one.limit == "continuity"):
        if (reported_s := _time_s(lost.time_utc)) >= max(earliest_s, loaded_s):
            start_s = reported_s
        else:
            caution = (
                f"the spacecraft was off its plan at {when(reported_s)}, which is too soon or "
                f"uplinked; report its attitude at a time from {when(start_s)} on"
            )
    request = _request(settings, "; ".join(dict.fromkeys(facts)))
    request = replace(request, replan=True, keep=True, start=start_s)
    return Need(kind, name, request, earliest_s, caution)


def _is_urgent(request: ListedSpecial, start_s: float, planned_s: float) -> bool:
    """Whether most of what is left of its window is planned already, and without it."""
    from_s, until_s = max(_time_s(request.start_utc), start_s), _time_s(request.end_utc)
    is_wanted = request.state in ("open", "expired") and not request.planned_for
    return is_wanted and from_s + MIN_PERIOD_S < until_s and (from_s + until_s) / 2 < planned_s
