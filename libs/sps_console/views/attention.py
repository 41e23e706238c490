"""What needs a person's attention, the gravest first, and the command that deals with it."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, get_args

from sps_analysis.report.page import utc_text
from sps_common.astro.timescale import DAY_S
from sps_common.files.time_text import when
from sps_common.files.wording import counted
from sps_common.messages.standing import Problem, ProblemCode, Standing
from sps_common.model.in_force import Timeline
from sps_common.model.notices import Severity
from sps_console.plans import Piece
from sps_console.watch import Watch
from sps_console.words import HOUR_S, Badge, Commands, Link, Tone, duration, moment, seconds, shown

# The thresholds of the alerts in deploy/prometheus/alerts.yml, and autoplan's usual lead time.
_AHEAD_S, _LOAD_S, _LEAD_S = 48 * HOUR_S, 6 * HOUR_S, 2 * HOUR_S
_PREDICT_AGE_S, _PREDICT_AHEAD_S = 7 * DAY_S, 4 * DAY_S
_SHOWN_PROBLEMS = 3

TONES: dict[Severity, Tone] = {"critical": "bad", "warning": "loose", "info": "open"}
TITLES: dict[ProblemCode, str] = {
    "limit_broken": "A limit is broken",
    "uplink_mismatch": "The steps on board are not those in force",
    "uplink_rejected": "The ground rejected a plan",
    "unchecked": "A plan is unchecked on the newest predict",
    "exposures_lost": "Exposures are lost",
    "contact_lost": "A contact is lost",
    "join_unchecked": "A join is unchecked",
    "gap": "Some time is not planned",
    "margin_broken": "A planned margin is used up",
    "not_covered": "The predict does not cover a plan",
}
_REPAIRED = ("limit_broken", "exposures_lost", "contact_lost")
STATE_TONES: dict[str, Tone] = {
    "safe": "good", "degraded": "loose", "unchecked": "loose", "stale": "loose", "unsafe": "bad"
}  # fmt: skip


# A sentence, and a link that stands before it.
Line = tuple[str, Link | None]


class Item(NamedTuple):
    """One thing that needs attention. Each of its `lines` may lead to a page that shows more."""

    tone: Tone
    title: str
    lines: list[Line]
    command: str | None = None


def overall(watch: Watch) -> Badge:
    """How the timeline in force stands, in a word. One that may be out of date is never good."""
    standing = watch.standing
    if not standing or not watch.mark:
        return Badge("loose", "Not known")
    if not standing.until_utc:
        return Badge("loose" if watch.trouble else "open", "No plan ahead")
    if watch.trouble:
        return Badge("bad" if standing.state == "unsafe" else "loose", f"Was {standing.state}")
    return Badge(STATE_TONES[standing.state], standing.state.capitalize())


def problem_text(problem: Problem, before: Problem | None = None) -> str:
    """A problem with its cause, unless that is also the cause of the one `before`."""
    is_news = problem.cause and not (before and before.cause == problem.cause)
    cause = f" Cause: {problem.cause}." if is_news else ""
    return f"{problem.plan_id}: {problem.message.rstrip('.')}.{cause}"


def reach_s(timeline: Timeline[Piece], now_s: float) -> float:
    """How far the plans run on from the present without a gap."""
    for piece in timeline.plans:
        if piece.start_s <= now_s + 1 and now_s < piece.end_s:
            now_s = piece.end_s
    return now_s


def attention(watch: Watch, timeline: Timeline[Piece], now_s: float, sps: Commands) -> list[Item]:
    items = [*_faults(watch, sps), *_horizon(timeline, now_s, sps), *_predict(watch, now_s, sps)]
    if standing := watch.standing:
        items = [*_problems(standing, now_s, sps), *items, *_candidates(watch, standing)]
    return sorted(items, key=lambda one: get_args(Tone).index(one.tone))


def _faults(watch: Watch, sps: Commands) -> Iterator[Item]:
    if watch.status and watch.status.faults and not watch.bus_trouble:
        lines: list[Line] = [(one, None) for one in watch.status.faults]
        yield Item("bad", "The system cannot plan", lines, sps("status"))


def _repair(standing: Standing, now_s: float, sps: Commands) -> tuple[str, list[Line]]:
    """The command that holds a repair, and what to know about it."""
    options, lines, start_s = list[str](), list[Line](), now_s + _LEAD_S
    loaded_s = max((seconds(one.end_utc) for one in standing.on_board), default=-math.inf)
    is_running = seconds(standing.from_utc) < start_s < seconds(standing.until_utc)
    is_on_board = standing.first_utc and seconds(standing.first_utc) < loaded_s
    if is_running and (is_on_board or loaded_s < start_s):
        options = ["--start", f"{when(start_s)[:15]}0Z"]
        lines.append(("This starts in two hours, to leave time for an uplink.", None))
    if is_running and is_on_board and start_s < loaded_s:
        options.append("--override-past")
        lines.append(("It replaces steps that are on board, so tell the ground.", None))
    return sps("plan", "--replan", "--keep", *options, "--hold", "--out", "repair"), lines


def _problems(standing: Standing, now_s: float, sps: Commands) -> Iterator[Item]:
    has_repair = False
    for code, title in TITLES.items():
        if not (found := [one for one in standing.problems if one.code == code][:_SHOWN_PROBLEMS]):
            continue
        lines: list[Line] = [
            (problem_text(one, before), moment(seconds(one.time_utc)))
            for before, one in pairwise([None, *found])
            if one
        ]
        if (more := standing.problem_counts.get(code, 0) - len(found)) > 0:
            lines.append((f"And {more:,} more.", None))
        command = sps("predict", "FILE") if code == "not_covered" else None
        if code in _REPAIRED and not has_repair:  # one repair deals with them all
            (command, about), has_repair = _repair(standing, now_s, sps), True
            lines += about
        elif code.startswith("uplink_"):
            command = sps("uplinked", found[0].plan_id)
            lines.append(("Have the ground load the plan in force, and then report that.", None))
        yield Item(TONES[found[0].severity], title, lines, command)


def _horizon(timeline: Timeline[Piece], now_s: float, sps: Commands) -> Iterator[Item]:
    if not (last := timeline.last):
        return
    until_s, hold = reach_s(timeline, now_s), sps("plan", "--hold", "--out", "next")
    if last.end_s <= now_s:
        ended = f"The last plan ended {duration(now_s - last.end_s)} ago."
        yield Item("loose", "No plan covers the present", [(ended, moment(last.end_s - 1))], hold)
    elif until_s == now_s:
        start_s = next(one.start_s for one in timeline.plans if one.start_s > now_s)
        starts = f"The next plan starts in {duration(start_s - now_s)}."
        yield Item("loose", "No plan covers the present", [(starts, moment(start_s))])
    elif until_s - now_s < _AHEAD_S:
        ends = f"The plans end in {duration(until_s - now_s)}, at {shown(until_s)}."
        yield Item("loose", "The plans are running out", [(ends, None)], hold)
    for piece in (one for one in timeline.plans if one.end_s > now_s):
        loaded_utc, plan_id = piece.entry.uplinked_until_utc, piece.entry.plan_id or ""
        from_s = max(seconds(loaded_utc) if loaded_utc else piece.start_s, now_s)
        if from_s < min(now_s + _LOAD_S, piece.end_s - 1):
            text = f"No report says that {plan_id} is on board for the next six hours."
            yield Item("loose", "An uplink is due", [(text, None)], sps("uplinked", plan_id))
            return


def _predict(watch: Watch, now_s: float, sps: Commands) -> Iterator[Item]:
    if not (watch.status and watch.status.store and (predict := watch.status.store.predict)):
        return
    if predict.age_s > _PREDICT_AGE_S or seconds(predict.end_utc) < now_s + _PREDICT_AHEAD_S:
        age, end = duration(max(predict.age_s, 0)), utc_text(predict.end_utc)
        text = f"{predict.name} is {age} old, and ends at {end}."
        yield Item("loose", "The predict is old or short", [(text, None)], sps("predict", "FILE"))


def _candidates(watch: Watch, standing: Standing) -> Iterator[Item]:
    reasons = {one.request_id: one.reason for one in watch.plans if one.event_digest}
    lines: list[Line] = []
    for one in (one for one in standing.candidates if one.request_id in reasons):
        why = one.note or reasons[one.request_id]
        text = f"{one.plan_id} is {one.state}" + (f": {why.rstrip('.')}." if why else ".")
        lines.append((text, Link(one.request_id, f"/review/{one.request_id}")))
    if lines:
        tone: Tone = "open" if all(one.state == "safe" for one in standing.candidates) else "loose"
        verb = "waits" if len(lines) == 1 else "wait"
        yield Item(tone, f"{counted(len(lines), 'candidate')} {verb} for review", lines)
