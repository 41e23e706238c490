"""The view Review: the candidates, and one of them beside what it would replace."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sps_analysis.config_changes import changes, in_detail, setting_text
from sps_analysis.explain.words import step_words
from sps_analysis.report.page import TextTable, utc_text
from sps_analysis.report.plan_page import origin_table, special_table
from sps_common.files.wording import counted
from sps_common.messages.commands import ListedPlan
from sps_common.messages.events import PlanCompleted
from sps_common.model.config import Config
from sps_common.model.notices import gravest_first
from sps_common.model.repairs import SAME_S, Repair, exposure_starts, repair_of
from sps_common.model.steps import Step
from sps_common.model.strictness import loosened
from sps_common.plans.plan import Plan
from sps_console.plans import Plans, piece_of
from sps_console.results import Results, in_thread
from sps_console.views.attention import STATE_TONES, TONES
from sps_console.views.view import Content, Query, View
from sps_console.watch import Watch
from sps_console.words import Badge, Commands, Link, moment, shown, span_address
from sps_verify import limits_of

_MOST_REVIEWS, _SHOWN_EARLIER, _SHOWN_EXPOSURES = 32, 30, 60
_WAIT_S = 1.0
_WAITING = ("held", "stale")


class Replaced(NamedTuple):
    """The event and the config of a plan, with those of its steps that a candidate supersedes."""

    completed: PlanCompleted
    config: Config
    steps: list[Step]


class Review(View):
    """The list of candidates or, with an `id`, the review of one."""

    name = "review"

    def __init__(self, watch: Watch, plans: Plans, commands: Commands) -> None:
        super().__init__(watch, plans, commands)
        self._reviews = Results[Content](_MOST_REVIEWS, watch.tell_of_late_result)

    async def content(self, query: Query) -> Content:
        if not query.get("id"):
            held = [one for one in reversed(self.watch.plans) if one.event_digest]
            earlier = [one for one in held if one.state not in _WAITING or not self._judged(one)]
            return {
                "entry": None,
                "waiting": self._table([one for one in held if one not in earlier]),
                "earlier": self._table(earlier[:_SHOWN_EARLIER]),
                "hold": self.commands("plan", "--hold", "--out", "next"),
            }
        entry = self.plans.candidate(request_id := query["id"])
        piece, command = piece_of(entry), self.commands.on_request
        found = await self._reviews.within(_WAIT_S, self.plans.key(entry), lambda: self._of(entry))
        is_ready = entry.state == "held" and self._state(entry).tone == "good"
        needs = found.value["release_options"] if found.value else ()
        return {
            "entry": entry,
            "state": self._state(entry),
            "span": f"{shown(piece.start_s)} to {shown(piece.end_s)}",
            "on_timeline": span_address(piece.start_s, piece.end_s, request_id),
            "review": found,
            "release": command("release", request_id, *needs) if is_ready and found.value else None,
            "cancel": command("cancel", request_id) if entry.state in _WAITING else None,
            "fetch": command("fetch", request_id, "--out", "candidate"),
        }

    def _judged(self, entry: ListedPlan) -> str | None:
        """How a candidate stands now, unless a plan has overtaken it."""
        judged = self.watch.standing.candidates if self.watch.standing else ()
        found = next((one.state for one in judged if one.request_id == entry.request_id), None)
        return found or ("safe" if entry.state == "held" else None)

    def _state(self, entry: ListedPlan) -> Badge:
        if entry.state not in _WAITING:
            return Badge("open", entry.state.capitalize())
        state = self._judged(entry) or "stale"
        state = "stale" if state == "safe" and entry.state == "stale" else state
        if state == "safe" and self.watch.trouble:
            return Badge("loose", "Was ready to release")
        return Badge(STATE_TONES[state], "Ready to release" if state == "safe" else state.title())

    def _table(self, entries: Sequence[ListedPlan]) -> TextTable | None:
        rows = [
            (
                Link(one.request_id or "", f"/review/{one.request_id}"),
                one.plan_id or "",
                self._state(one).text,
                utc_text(one.start_utc or "")[:16],
                utc_text(one.end_utc or "")[:16],
                one.note or one.reason,
            )
            for one in entries
        ]
        heading = ("Candidate", "Plan", "State", "From", "To", "Why")
        return TextTable([heading, *rows], "<<<<<<") if rows else None

    async def _of(self, entry: ListedPlan) -> Content:
        plan, replaced = await self.plans.whole(entry), list[Replaced]()
        known = {one.plan_id: one for one in self.watch.plans if not one.dry_run}
        for cut in plan.completed.supersedes:
            if (listed := known.get(cut.plan_id)) and listed.request_id:
                old, end_s = await self.plans.whole(listed), piece_of(listed).end_s
                # A cut at the candidate's own start is that of its release, or of a rival's.
                end_s = end_s if end_s > cut.from_s + SAME_S else math.inf
                steps = [s for s in old.steps if cut.from_s - SAME_S <= s.start_s < end_s - SAME_S]
                replaced.append(Replaced(old.completed, old.config, steps))
        return await in_thread(_review, plan, replaced)


def _review(plan: Plan, replaced: Sequence[Replaced]) -> Content:
    event, request_id = plan.completed, plan.completed.request_id
    old = sorted((step for one in replaced for step in one.steps), key=lambda one: one.start_s)
    repair = event.repair or repair_of(plan.steps, old)
    looser = [f"{one} (the mission's)" for one in (event.basis.loosened if event.basis else ())]
    if replaced:
        before = replaced[0].completed.plan_id
        looser += [f"{one} ({before})" for one in loosened(plan.config, replaced[0].config)]
    notices = [
        (TONES[one.severity or "warning"], moment(one.time_s, request_id), one.message)
        for one in gravest_first(event.notices)
    ]
    overrides = any(one.code == "past_overridden" for one in event.notices)
    whole_s = min(event.start_s, *(s.start_s for s in old[:1]), math.inf)
    length_s = max([event.end_s, *(one.end_s for one in old[-1:])]) - whole_s

    def bar(start_s: float, end_s: float) -> tuple[str, str]:
        width = max(100 * (end_s - start_s) / length_s, 0.25)
        return f"{100 * (start_s - whole_s) / length_s:.2f}%", f"{width:.2f}%"

    return {
        "by": event.by or "",
        "checks": list(_checks(event, bool(looser))),
        "looser": looser,
        "replaces": [f"{one.plan_id} from {utc_text(one.from_utc)}" for one in event.supersedes],
        "repair": repair,
        "old_bar": bar(old[0].start_s, old[-1].end_s) if old else None,
        "new_bar": bar(event.start_s, event.end_s),
        "changed_bars": [bar(one.start_s, one.end_s) for one in repair.reload],
        "spans": _span_table(repair, request_id),
        "exposures": _exposure_table(plan, old) if old else None,
        "margins": _margin_table(plan, replaced),
        "notices": notices,
        "special": special_table(event.special or ()),
        "settings": _setting_table(plan.config, replaced),
        "origin": origin_table(plan.notes).rows,
        "release_options": ["--override-past"] * overrides,
    }


def _checks(event: PlanCompleted, is_looser: bool) -> Iterator[Badge]:
    if verdict := event.verdict:
        yield Badge("good", f"Passed the checker at {verdict.instants:,} instants")
        yield Badge("good", "Join checked") if verdict.joined else Badge("loose", "Join unchecked")
    yield Badge("loose", "Limits loosened") if is_looser else Badge("good", "Nothing loosened")
    has_rules = event.basis and event.basis.flight_rules
    yield Badge("good", "Keeps the flight rules") if has_rules else Badge("open", "No flight rules")
    if notices := gravest_first(event.notices):
        yield Badge(TONES[notices[0].severity or "warning"], counted(len(notices), "notice"))


def _span_table(repair: Repair, request_id: str) -> TextTable | None:
    rows = [
        (
            Link(shown(one.start_s), span_address(one.start_s - 900, one.end_s + 900, request_id)),
            shown(one.end_s),
        )
        for one in repair.reload
    ]
    return TextTable([("Other steps from", "To"), *rows], "<<") if rows else None


def _exposure_table(plan: Plan, old: Sequence[Step]) -> TextTable | None:
    """Each exposure that does not keep its time, in time order."""
    before, after = exposure_starts(old), exposure_starts(plan.steps)
    visits = [{one.start_s: s for s in steps for one in s.exposures} for steps in (old, plan.steps)]
    found = []
    for of in before | after:
        olds_s, news_s = before.get(of, []), after.get(of, [])
        gone_s = [a for a in olds_s if all(abs(a - b) > SAME_S for b in news_s)]
        come_s = [b for b in news_s if all(abs(a - b) > SAME_S for a in olds_s)]
        for place in range(max(len(gone_s), len(come_s))):
            was_s, is_s = gone_s[place : place + 1], come_s[place : place + 1]
            visit = visits[0][was_s[0]] if was_s else visits[1][is_s[0]]
            what = step_words(visit).partition(" ")[2] + f", target {of.target}" * (not of.slot)
            found.append((min(was_s + is_s), what + ", in the SAA" * of.saa, was_s, is_s))
    rows = [
        (
            what,
            "moved" if was_s and is_s else "dropped" if was_s else "added",
            moment(was_s[0]) if was_s else "",
            moment(is_s[0], plan.completed.request_id) if is_s else "",
        )
        for _, what, was_s, is_s in sorted(found)[:_SHOWN_EXPOSURES]
    ]
    more = f"These are the first {len(rows)} of {len(found):,}." * (len(found) > len(rows))
    heading = ("Exposure", "Change", "Was at", "Would be at")
    return TextTable([heading, *rows], "<<<<", more) if rows else None


def _margin_table(plan: Plan, replaced: Sequence[Replaced]) -> TextTable:
    limits, rows = limits_of(plan.config), []
    for name, margin_deg in plan.completed.summary.margins_deg.items():
        olds = [one.completed.summary.margins_deg.get(name, math.inf) for one in replaced]
        was = [f"{min(olds):+.2f}°" if min(olds) < math.inf else ""] if olds else []
        rows.append((limits[name].title, *was, f"{margin_deg:+.2f}°"))
    heading = ("Angle", *["Replaced"] * bool(replaced), "Candidate")
    caption = "The least margin to each planned limit, in the whole plan on its own predict."
    return TextTable([heading, *rows], "<>>"[: len(heading)], caption)


def _setting_table(config: Config, replaced: Sequence[Replaced]) -> TextTable | None:
    rows = [
        (key, setting_text(was), setting_text(value))
        for change in (changes(config, replaced[0].config) if replaced else ())
        for key, value, was in in_detail(change)
    ]
    return TextTable([("Setting", "Replaced", "Candidate"), *rows], "<<<") if rows else None
