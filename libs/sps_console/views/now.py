"""The view Now: whether the timeline in force is safe, and what needs attention."""

from sps_analysis.report.page import Card, TextTable, utc_text
from sps_common.files.wording import counted
from sps_common.messages.commands import ListedPlan
from sps_common.messages.standing import Standing
from sps_common.model.in_force import Timeline
from sps_console.plans import Piece
from sps_console.views.attention import attention, reach_s
from sps_console.views.view import Content, Query, View
from sps_console.words import Badge, Link, duration, now_s, seconds, shown, span_address

_SHOWN_PLANS, _SHOWN_PAST = 8, 2


class Now(View):
    """The first page: the standing, what needs attention, the nearest plans, and health."""

    name = "now"

    async def content(self, query: Query) -> Content:
        timeline, time_s, status = self.plans.in_force(), now_s(), self.watch.status
        services = status.services if status and not self.watch.bus_trouble else {}
        return {
            "conclusion": _conclusion(self.watch.standing),
            "items": attention(self.watch, timeline, time_s, self.commands),
            "cards": self._cards(timeline, time_s),
            "plans": _plan_table(timeline, time_s),
            "services": {
                name: Badge("good" if state == "ready" else "bad", state)
                for name, state in services.items()
            },
            "store": self._store_rows(),
        }

    def _cards(self, timeline: Timeline[Piece], time_s: float) -> list[Card]:
        standing, status = self.watch.standing, self.watch.status
        in_force = Card("In force now", "None", "no plan covers the present")
        ahead = Card("Planned ahead", "None", "")
        if piece := timeline.at(time_s):
            in_force = Card("In force now", piece.entry.plan_id or "", f"to {shown(piece.end_s)}")
            until_s = reach_s(timeline, time_s)
            ahead = Card(ahead.label, duration(until_s - time_s), f"to {shown(until_s)}")
        elif last := timeline.last:
            ahead = ahead._replace(note=f"the last plan runs to {shown(last.end_s)}")
        on_board = Card("On board", "Not reported", "no uplink report lies ahead")
        if standing and standing.on_board:
            load = standing.on_board[-1]
            superseded = "" if load.is_in_force else ", and superseded"
            on_board = Card("On board", load.plan_id, f"to {utc_text(load.end_utc)}{superseded}")
        predict = Card("Predict's age", "Not known", "")
        if status and status.store and (known := status.store.predict):
            predict = Card(predict.label, duration(max(known.age_s, 0)), known.name)
        elif standing and not standing.predict:
            predict = Card(predict.label, "No predict", "plans are on the nominal orbit")
        waiting = sum(one.state == "held" for one in self.watch.plans)
        return [
            in_force,
            on_board,
            ahead,
            predict,
            Card("Candidates", f"{waiting}", "can be released"),
        ]

    def _store_rows(self) -> list[tuple[str, str]]:
        status, coverage = self.watch.status, self.watch.coverage
        if not (status and (store := status.store)) or self.watch.bus_trouble:
            return [("Store", "not known")]
        size_mb = sum(one.bytes for one in store.streams.values()) / 1e6
        rules = store.flight_rules
        rows = [
            ("Store", f"{'damaged' if store.damage else 'sound'}, {size_mb:,.0f} MB"),
            ("Flight rules", rules.digest[:12] if rules else "none"),
        ]
        if coverage:
            good = counted(coverage.good, "good exposure")
            rows.append(("Coverage", f"{good} in {counted(coverage.plans, 'plan')}"))
        return rows + [("Note", one) for one in (*store.notes, *status.notes)]


def _conclusion(standing: Standing | None) -> str:
    if not standing:
        return "The console has not heard how the plans stand."
    if not (standing.from_utc and standing.until_utc):
        return "No plan lies ahead of what is known to be past."
    span = f"from {utc_text(standing.from_utc)} to {utc_text(standing.until_utc)}"
    if standing.state == "unsafe":
        first, cause = utc_text(standing.first_utc or ""), standing.cause
        because = f" Cause: {cause}." if cause else ""
        return f"The plans in force break the {standing.limit} limit at {first}.{because}"
    if standing.state == "unchecked":
        return f"The plans in force {span} could not be checked on the newest predict."
    losses = standing.losses_text
    return (
        f"The plans in force keep every limit {span}"
        + f", but have lost {losses}" * bool(losses)
        + "."
    )


def _plan_table(timeline: Timeline[Piece], time_s: float) -> TextTable:
    past = sum(one.end_s <= time_s for one in timeline.plans)
    first = max(min(past - _SHOWN_PAST, len(timeline.plans) - _SHOWN_PLANS), 0)
    rows = [
        (
            Link(entry.plan_id or "", span_address(start_s, end_s)),
            shown(start_s)[:16],
            shown(end_s)[:16],
            _loaded(entry, end_s),
            f"{entry.exposures_lost:,}" if entry.exposures_lost else "",
        )
        for entry, start_s, end_s in timeline.plans[first : first + _SHOWN_PLANS]
    ]
    others = len(timeline.plans) - len(rows)
    caption = f"The timeline has {counted(others, 'other plan')}." if others else ""
    return TextTable(
        [("Plan", "From", "To", "On board", "Exposures lost"), *rows], "<<<<>", caption
    )


def _loaded(entry: ListedPlan, end_s: float) -> str:
    if not (until_utc := entry.uplinked_until_utc):
        return "not reported"
    return "all" if seconds(until_utc) > end_s - 1 else f"to {utc_text(until_utc)[:16]}"
