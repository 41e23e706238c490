"""The answers as plain text."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sps_analysis.explain import words
from sps_analysis.explain.exposure import ExposureAnswer, ListedExposure
from sps_analysis.explain.position import PositionAnswer
from sps_analysis.explain.step import StepAnswer
from sps_analysis.explain.target import StartWindow, TargetAnswer
from sps_common.astro.timescale import format_time
from sps_common.files.text import printable
from sps_common.files.wording import aligned, counted, ranges, to_second
from sps_common.model.steps import Attitude, Step

Answer = StepAnswer | TargetAnswer | PositionAnswer | ExposureAnswer

_WIDTH, _LABEL_WIDTH = 100, 13
_SHOWN_EXPOSURES = 5


class Labelled(NamedTuple):
    """A block of an answer: texts, each after its label."""

    pairs: Sequence[tuple[str, str]]


class Grid(NamedTuple):
    """A block of an answer: a table with a heading. `align` has a `<` or `>` for each column."""

    rows: Sequence[Sequence[str]]
    align: str


Block = Labelled | Grid | str


def answer_blocks(answer: Answer) -> list[Block]:
    """The answer as blocks, which a terminal or a page can lay out. None of them is empty."""
    if isinstance(answer, StepAnswer):
        blocks = _step(answer)
    elif isinstance(answer, ExposureAnswer):
        blocks = _exposure(answer)
    else:
        blocks = _target(answer) if isinstance(answer, TargetAnswer) else _position(answer)
    return [block for block in blocks if block and block[0]]


def answer_text(answer: Answer) -> str:
    return printable("\n\n".join("\n".join(_lines(block)) for block in answer_blocks(answer)))


def _lines(block: Block) -> list[str]:
    if isinstance(block, str):
        return textwrap.wrap(block, _WIDTH)
    if isinstance(block, Grid):
        return aligned(*block)
    return [
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=f"{label:<{_LABEL_WIDTH - 1}} ",
            subsequent_indent=" " * _LABEL_WIDTH,
            break_on_hyphens=False,
            break_long_words=False,
        )
        for label, text in block.pairs
    ]


def _labelled(*pairs: tuple[str, str]) -> Labelled:
    return Labelled(pairs)


def _attitude(at: Attitude) -> str:
    return f"lon {at.lon_deg:.3f}°, lat {at.lat_deg:+.3f}°, PA {at.pa_deg:.3f}°"


def _step(answer: StepAnswer) -> list[Block]:
    step = answer.step
    span = f"{to_second(step.start_utc)} to {to_second(step.end_utc)}"
    panel = f"the mean panel angle is {step.mean_panel_deg:.2f}°"
    heading = _labelled(
        (f"Step {step.seq}", f"{words.step_words(step)}, {span}, in plan {step.plan_id}"),
        ("Slew", f"{step.slew_deg:.1f}°, to {_attitude(step.attitude)}"),
        *_activity(step),
        ("At its end", f"{panel}, and the recorder holds {step.recorder_gbit:.1f} Gbit"),
        ("Rule", answer.rule),
        ("Why", answer.why),
    )
    unit = [("Scores", "are in seconds")] if answer.score_unit and answer.candidates else []
    meanings = _labelled(*unit, *answer.term_meanings.items())
    return [heading, _scores(answer), meanings, " ".join(answer.notes)]


def _exposure(answer: ExposureAnswer) -> list[Block]:
    def described(one: ListedExposure) -> str:
        span = f"{to_second(one.start_utc)} to {to_second(one.end_utc)}"
        target = f"target {one.target} of " * (one.target >= 0)
        goal = target + (f"Survey {one.survey}" if one.survey else one.kind)
        place = f"RA {one.ra_deg:.3f}°, Dec {one.dec_deg:+.3f}°; {_attitude(one.attitude)}"
        return (
            f"{', '.join(filter(None, [one.obs_id, span, goal, one.status, one.origin]))}; {place}"
        )

    now = described(answer.exposure) if answer.exposure else "none is under way"
    near = {"Before": answer.before, "After": answer.after}
    rows = [(label, described(one)) for label, one in near.items() if one]
    notes = [("Note", note) for note in answer.notes]
    return [_labelled(("Time", to_second(answer.time_utc)), ("Exposure", now), *rows, *notes)]


def _activity(step: Step) -> Iterator[tuple[str, str]]:
    if step.track:
        start_s, end_s = step.track[0].time_s, step.track[-1].time_s
        yield "Tracking", f"{end_s - start_s:.0f} s from {to_second(format_time(start_s))}"
        return
    for one in step.exposures:
        details = f", target {one.target}" * (not step.special) + ", in the SAA" * one.saa
        yield "Exposure", f"{one.obs_id} at {to_second(one.start_utc)}{details}"


def _scores(answer: StepAnswer) -> Block:
    def figure(value: float | None) -> str:
        return "" if value is None else f"{value + 0.0:.{1 if answer.score_unit else 3}f}"

    if not answer.candidates:
        return ""
    shared = [term for term in answer.term_meanings if term != words.LATER_VISITS]
    has_later = words.LATER_VISITS in answer.term_meanings
    totals = ("Shared", words.LATER_VISITS, "Score") if has_later else ("Score",)
    rows = [("", "Target", "List", "Exposures", *shared, *totals)]
    for one in answer.candidates:
        values = [*map(one.terms.get, shared), one.shared_score]
        if has_later:
            values += [one.terms.get(words.LATER_VISITS), one.score if one.chosen else None]
        about = (str(one.target), one.target_list, str(one.exposures))
        rows.append(("chosen" if one.chosen else "runner-up", *about, *map(figure, values)))
    return Grid(rows, "<><" + ">" * (len(rows[0]) - 3))


def _target(answer: TargetAnswer) -> list[Block]:
    def window(found: StartWindow | None) -> str:
        if found is None:
            return f"not by {to_second(answer.searched_until_utc)}, where the search ends"
        last = to_second(found.last_start_utc) + ", outside this plan" * (not found.in_plan)
        if found.start_utc == answer.time_utc:
            return f"already, for a start up to {last}"
        return f"for a start from {to_second(found.start_utc)} to {last}"

    during = f", during step {answer.step}" if answer.step else ""
    heading = _labelled(
        ("Target", f"{answer.target}, {answer.target_list}, {_attitude(answer.attitude)}"),
        ("Exposure", f"from {to_second(answer.time_utc)}{during}, on {answer.orbit}"),
    )
    checks = [("Limit", "Angle", "Worst", "Allowed", "Margin", "")] + [
        (
            one.limit,
            one.title,
            f"{one.angle_deg:.2f}°",
            f"{'>' if one.keep == 'above' else '<'} {one.allowed_deg:g}°",
            f"{one.margin_deg:+.2f}°",
            "broken" * (one.margin_deg < 0),
        )
        for one in answer.checks
    ]
    planned = [
        f"{one.obs_id} at {to_second(one.start_utc)}{' (SAA)' * (one.status == 'saa')}"
        for one in answer.planned[:_SHOWN_EXPOSURES]
    ]
    if more := len(answer.planned) - len(planned):
        planned.append(f"and {more} more")
    ahead = [("Next open", window(answer.next_open))]
    if answer.next_open and window(answer.next_usable) != window(answer.next_open):
        also = "in its survey, under the panel cap, and clear of the SAA, contacts and outages"
        ahead.append(("Next usable", f"{window(answer.next_usable)} ({also})"))
    why = [("Taken" if one.code == "planned" else "Why not", one.message) for one in answer.causes]
    ahead.append(("In this plan", ", ".join(planned) or "never exposed"))
    notes = [("Note", note) for note in answer.notes]
    return [heading, _labelled(*why), Grid(checks, "<<>>><"), _labelled(*ahead, *notes)]


def _position(answer: PositionAnswer) -> list[Block]:
    heading = ("Exposure", "Start", "List", "Target", "Status", "Bands", "Strip", "Channels", "µm")
    rows = [heading] + [
        (
            one.obs_id,
            to_second(one.start_utc),
            f"Survey {one.survey}" if one.survey else one.kind,
            str(one.target),
            one.status,
            ", ".join(map(str, one.bands)),
            str(one.strip),
            ", ".join(map(str, one.channels)),
            f"{one.wavelength_um:.3f}" if one.wavelength_um else "",
        )
        for one in answer.exposures
    ]
    width = len(rows[0]) - (not any(one.wavelength_um for one in answer.exposures))
    seen = f"{len(answer.channels)} of {answer.channel_count} have a good exposure"
    nearest = (f"{one.target} (Survey {one.survey})" for one in answer.nearest_targets)
    equatorial = f"RA {answer.ra_deg:.4f}°, Dec {answer.dec_deg:+.4f}°"
    ecliptic = f"lon {answer.lon_deg:.4f}°, lat {answer.lat_deg:+.4f}°"
    summary = _labelled(
        ("Position", f"{equatorial}; ecliptic {ecliptic}"),
        ("Covered by", counted(len(answer.exposures), "exposure")),
        ("Channels", f"{seen}: {ranges(answer.channels)}" if answer.channels else seen),
        ("Nearest", f"targets {', '.join(nearest)}"),
    )
    table = Grid([row[:width] for row in rows], "<<<><<><>"[:width])
    return [table if answer.exposures else "", summary]
