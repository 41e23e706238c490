"""The view Timeline: the plans in force on one time axis, and why each step was chosen."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sps_analysis.explain.step import explain_step
from sps_analysis.explain.text import Block, answer_blocks
from sps_analysis.explain.words import step_words
from sps_analysis.report.page import TextTable
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.errors import InputError
from sps_common.files.time_text import when
from sps_common.model.in_force import Timeline as InForce
from sps_common.model.notices import SEVERITIES, Severity
from sps_common.model.steps import Step
from sps_common.model.versions import FLOWN
from sps_console import tracks
from sps_console.plans import MOST_AT_ONCE, MOST_KEPT, Outline, Piece, Plans
from sps_console.results import Outcome, Results
from sps_console.tracks import unix_s
from sps_console.views import chart
from sps_console.views.attention import TONES, problem_text
from sps_console.views.view import WAIT_S, Content, Query, View, time_in
from sps_console.watch import Watch
from sps_console.words import HOUR_S, Commands, Link, Tone, address, now_s, seconds, shown
from sps_verify import limits_of

MOST_DAYS, LEAST_S = 35, 60.0
_USUAL_S, _ROUND_A_MOMENT_S = 7 * DAY_S, 1.5 * HOUR_S
_PREPARE_S = 60.0
_MOST_STEPS, _NEIGHBOURS, _MOST_MARKS = 128, 3, 100


class Mark(NamedTuple):
    """A problem, a notice or an outage, at the moment that it is about."""

    time_s: float
    severity: Severity
    text: str


class Chosen(NamedTuple):
    """A step with the reasons for it, and the steps on either side."""

    step: Step
    blocks: list[Block]
    neighbours: Sequence[Step]


class Timeline(View):
    """The span `from` and `to`, with the step `at` a moment and the margin to a `limit`.

    With a `candidate`, it shows the timeline that would be in force after its release.
    """

    name = "timeline"

    def __init__(self, watch: Watch, plans: Plans, commands: Commands) -> None:
        super().__init__(watch, plans, commands)
        self._steps = Results[Chosen](_MOST_STEPS, watch.tell_of_late_result)

    async def prepare(self) -> None:
        """Read the plans one by one, from those that a reader is likeliest to look at."""
        timeline = self.plans.in_force()
        first = _among(timeline, *_drawn(*_window(timeline, {})))
        await self.plans.outlines(first[:10], _PREPARE_S)
        await self.content({})
        middle_s = np.mean(_window(timeline, {}))
        for piece in sorted(timeline.plans, key=lambda one: abs(one.start_s - middle_s))[
            :MOST_KEPT
        ]:
            await self.watch.until_quiet()
            await self.plans.outlines([piece], _PREPARE_S)

    async def content(self, query: Query) -> Content:
        if (candidate := query.get("candidate")) and self.plans.is_released(candidate):
            candidate = None
        timeline, errors = self.plans.in_force(candidate), list[str]()
        try:
            (start_s, end_s), at_s = _window(timeline, query), time_in(query, "at")
        except InputError as error:
            (start_s, end_s), at_s = _window(timeline, {}), None
            errors.append(str(error))
        span_s = _drawn(start_s, end_s)
        if len(pieces := _among(timeline, *span_s)) > MOST_AT_ONCE:
            errors.append(f"Only the first {MOST_AT_ONCE} plans in view are drawn. Zoom in.")
            pieces = pieces[:MOST_AT_ONCE]
        outlines = await self.plans.outlines(pieces, WAIT_S)
        read = [
            (piece, one.value) for piece, one in zip(pieces, outlines, strict=True) if one.value
        ]
        are_in = all(one.value or one.error for one in outlines)  # the quicker work goes first
        margins = [await self.plans.margins(one.entry) if are_in else Outcome() for one, _ in read]
        errors += filter(None, [one.error for one in outlines] + [one.error for one in margins])
        drawn = [
            chart.Drawn(outline.track, timeline.until_s(piece), found.value)
            for (piece, outline), found in zip(read, margins, strict=True)
        ]
        config, limit = read[-1][1].config if read else FLOWN, query.get("limit", "")
        chosen = await self._chosen(timeline, at_s)
        marks = self._marks(timeline, read, query, start_s, end_s)
        gaps = [(timeline.until_s(one), after.start_s) for one, after in pairwise(timeline.plans)]
        more = {
            chart.GAP: [one for one in gaps if one[1] - one[0] > 1],
            tracks.OUTAGE: [(one.start_s, one.end_s) for one in self.watch.outages],
        }
        spans = {name: np.reshape(one, (-1, 2)) for name, one in more.items()}
        step = chosen.value.step if chosen.value else None
        return {
            "chart": {
                "window": unix_s([start_s, end_s]),
                "limits": [LEAST_S, MOST_DAYS * DAY_S],
                "now": unix_s([now_s()])[0],
                "plans": _plan_spans(timeline),
                "lanes": chart.lanes(drawn, spans, span_s, config),
                "curves": chart.curves(drawn, span_s, config, limit),
                "marks": [[*unix_s([one.time_s]), TONES[one.severity]] for one in marks],
                "chosen": unix_s([step.start_s, step.end_s] if step else []),
                "at": unix_s([] if at_s is None else [at_s]),
            },
            "candidate": candidate,
            "window": (when(start_s), when(end_s)),
            "limits": {name: one.title for name, one in limits_of(config).items()},
            "errors": list(dict.fromkeys(errors))[:3],
            "unread": sum(not (one.value or one.error) for one in outlines),
            "unchecked": sum(not (one.value or one.error) for one in margins),
            "recorder_note": self._recorder_note(),
            "at": None if at_s is None else shown(at_s),
            "chosen": chosen,
            "steps": chosen.value and _step_table(chosen.value, query),
            "marks": _listed(marks, query),
        }

    async def _chosen(self, timeline: InForce[Piece], at_s: float | None) -> Outcome[Chosen]:
        if at_s is None or not (piece := timeline.at(at_s)):
            return Outcome(error="no plan covers that moment")

        async def work() -> Chosen:
            plan, until_s = await self.plans.whole(piece.entry), timeline.until_s(piece)
            steps = [one for one in plan.steps if one.start_s < until_s - 1e-3]
            place = max(bisect_right(steps, at_s, key=lambda one: one.start_s) - 1, 0)
            near = steps[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]
            return Chosen(
                steps[place], answer_blocks(explain_step(steps[place], plan.config)), near
            )

        key = self.plans.key(piece.entry), timeline.until_s(piece), at_s
        return await self._steps.within(WAIT_S, key, work)

    def _marks(
        self,
        timeline: InForce[Piece],
        read: Sequence[tuple[Piece, Outline]],
        query: Query,
        start_s: float,
        end_s: float,
    ) -> list[Mark]:
        """What is in view, the gravest first. Problems of plans that a candidate replaces go."""
        marks = []
        for problem in self.watch.standing.problems if self.watch.standing else ():
            piece = timeline.at(time_s := seconds(problem.time_utc))
            if not (piece and piece.entry.dry_run):
                marks.append(Mark(time_s, problem.severity, problem_text(problem)))
        for piece, outline in read:
            marks += [
                Mark(one.time_s, one.severity or "warning", f"{piece.entry.plan_id}: {one.message}")
                for one in outline.completed.notices
                if one.time_s < timeline.until_s(piece)
            ]
        for outage in self.watch.outages:
            why = f": {outage.reason}" if outage.reason else ""
            if outage.start_s < end_s and outage.end_s > start_s:
                text = f"An outage from {shown(outage.start_s)} to {shown(outage.end_s)}{why}"
                marks.append(Mark(max(outage.start_s, start_s), "info", text))
        marks = [one for one in marks if start_s <= one.time_s <= end_s]
        return sorted(marks, key=lambda one: (SEVERITIES.index(one.severity), one))[:_MOST_MARKS]

    def _recorder_note(self) -> str:
        """The curve is as planned, so it does not show what a lost contact adds."""
        if not (standing := self.watch.standing) or not standing.contacts_lost:
            return ""
        return f"Lost contacts take the recorder to {standing.recorder_peak_gbit:,.0f} Gbit."


def _among(timeline: InForce[Piece], start_s: float, end_s: float) -> list[Piece]:
    return [
        one for one in timeline.plans if one.start_s < end_s and timeline.until_s(one) > start_s
    ]


def _drawn(start_s: float, end_s: float) -> tuple[float, float]:
    """A little more than the span in view, so that a short pan shows no blank."""
    beyond_s = min((end_s - start_s) / 2, DAY_S)
    return start_s - beyond_s, end_s + beyond_s


def _window(timeline: InForce[Piece], query: Query) -> tuple[float, float]:
    """The span that is asked for, or else that round a moment, the present or the last plans."""
    start_s, end_s, at_s = (time_in(query, name) for name in ("from", "to", "at"))
    if start_s is not None:
        end_s = start_s + _USUAL_S if end_s is None else end_s
    elif end_s is not None:
        start_s = end_s - _USUAL_S
    elif at_s is not None:
        start_s, end_s = at_s - _ROUND_A_MOMENT_S, at_s + _ROUND_A_MOMENT_S
    elif last := timeline.last:
        first_s = timeline.plans[0].start_s
        start_s = max(min(now_s() - DAY_S, last.end_s - _USUAL_S), first_s)
        # With room for the next half week, which can then stream in without moving the chart.
        end_s = min(start_s + 2 * _USUAL_S, last.end_s + _USUAL_S / 2 + HOUR_S)
    else:
        start_s, end_s = now_s() - DAY_S, now_s() + _USUAL_S / 2
    if end_s <= start_s:
        raise InputError("To must be later than From.")
    if end_s - start_s > MOST_DAYS * DAY_S + LEAST_S:
        raise InputError(f"The timeline shows at most {MOST_DAYS} days at once.")
    return start_s, max(end_s, start_s + LEAST_S)


def _plan_spans(timeline: InForce[Piece]) -> list[tuple[str, float, float, float]]:
    """Each plan's id, start and end, and how far it is on board."""
    times_s = []
    for one in timeline.plans:
        end_s, loaded_utc = timeline.until_s(one), one.entry.uplinked_until_utc
        times_s += [
            one.start_s,
            end_s,
            min(seconds(loaded_utc), end_s) if loaded_utc else one.start_s,
        ]
    names = (f"{one.entry.plan_id}{' (candidate)' * one.entry.dry_run}" for one in timeline.plans)
    times = iter(unix_s(times_s))
    return list(zip(names, times, times, times, strict=True))


def _step_address(query: Mapping[str, str | None], time_s: float) -> str:
    return address("/timeline", {**query, "at": format_time(time_s)})


def _step_table(chosen: Chosen, query: Query) -> TextTable:
    link = partial(_step_address, query)
    rows = [
        (
            Link(shown(one.start_s), link((one.start_s + one.end_s) / 2)),
            f"{'▸ ' * (one is chosen.step)}{one.seq}",
            step_words(one).partition(" ")[2],
        )
        for one in chosen.neighbours
    ]
    return TextTable([("Starts", "Step", "Activity"), *rows], "<><")


def _listed(marks: Sequence[Mark], query: Query) -> list[tuple[Tone, Link, str]]:
    kept = {name: query.get(name) for name in ("candidate", "limit")}
    return [
        (TONES[severity], Link(shown(time_s), _step_address(kept, time_s)), text)
        for time_s, severity, text in marks
    ]
