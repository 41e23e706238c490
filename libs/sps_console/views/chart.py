"""The timeline's chart as plain values, which timeline.js draws. Times are Unix seconds."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sps_analysis.report import drawing
from sps_common.arrays import Floats, Ints
from sps_common.model.config import Config
from sps_common.model.programs import SPECIAL
from sps_console import tracks
from sps_console.tracks import MARGIN_STEP_S, Margins, Track, drawn_spans, unix_s
from sps_console.watch import Draft
from sps_verify import POWER, limits_of

GAP = "gap"
_SPAN_BINS, _CURVE_BINS, _DRAFT_BINS = 1300, 400, 500
_OTHER_LANES = {
    SPECIAL: ("Special", drawing.MAGENTA),
    tracks.LOST: ("Lost to SAA", drawing.VERMILION),
    tracks.SAA: ("In the SAA", "#f0b993"),
    tracks.CONTACT: ("Contacts", drawing.INK),
    tracks.SAFE: ("Safe pointing", drawing.ORANGE),
    tracks.OUTAGE: ("Outages", drawing.PURPLE),
    GAP: ("Not planned", drawing.GREY),
}


class Drawn(NamedTuple):
    """The track of a plan that counts up to `until_s`, and its margins once they are known."""

    track: Track
    until_s: float
    margins: Margins | None


def lanes(
    drawn: Sequence[Drawn], more: dict[str, Floats], span_s: tuple[float, float], config: Config
) -> list[dict[str, Any]]:
    """A row for each program and activity. `more` has spans that are no steps, by lane."""
    colours = drawing.program_colours(config).items()
    styles = {one.name: (one.title, colour) for one, colour in colours}
    for name in (name for one in drawn for name in one.track.lanes if name not in _OTHER_LANES):
        styles.setdefault(name, (name, drawing.MUTED))  # a field that the config no longer has
    rows = []
    for name, (title, colour) in (styles | _OTHER_LANES).items():
        own = [(one.track.lanes[name], one.until_s) for one in drawn if name in one.track.lanes]
        parts = [spans[spans[:, 0] < until_s - 1e-3] for spans, until_s in own]
        spans = drawn_spans([*parts, more.get(name, np.empty((0, 2)))], *span_s, _SPAN_BINS)
        rows.append({"name": name, "title": title, "colour": colour, "spans": spans})
    return rows


def curves(
    drawn: Sequence[Drawn], span_s: tuple[float, float], config: Config, limit: str
) -> list[dict[str, Any]]:
    """The recorder, the power and the margin to one `limit`, or else the least to any."""
    levels = [one.track.levels[one.track.levels[:, 0] < one.until_s + 1e-3] for one in drawn]
    recorder, power = ([(one[:, 0], one[:, column]) for one in levels] for column in (1, 2))
    margins = []
    for one in drawn:
        if one.margins and (
            chosen := [v for name, v in one.margins.by_limit.items() if limit in ("", name)]
        ):
            times_s = one.margins.start_s + MARGIN_STEP_S * (np.arange(len(chosen[0])) + 0.5)
            inside = slice(*np.searchsorted(times_s, np.minimum(span_s, one.until_s)))
            least = np.fmin.reduce([values[inside].astype(np.float32) for values in chosen])
            margins.append((times_s[inside], least))
    size_gbit, most_deg = config.downlink.recorder_gbit, limits_of(config)[POWER].requirement_deg
    is_filling = any(values.max(initial=0) > size_gbit / 4 for _, values in recorder)
    return [
        _curve("Recorder", " Gbit", recorder, span_s, size_gbit if is_filling else None, 0),
        _curve("Panel to Sun", "°", power, span_s, most_deg, most_deg),
        _curve("Margin", "°", margins, span_s, 0, 0, is_least=True),
    ]


def _curve(
    title: str,
    unit: str,
    parts: Iterable[tuple[Floats, Floats]],
    span_s: tuple[float, float],
    limit: float | None,
    base: float,
    is_least: bool = False,
) -> dict[str, Any]:
    """A line for each plan, so that none crosses a gap. Its scale takes in `base` and `limit`."""
    lines, low, high = [], base, max(base, limit or 0)
    for times_s, values in parts:
        first, stop = np.searchsorted(times_s, span_s)
        inside = slice(max(first - 1, 0), stop + 1)
        if len(times_s := times_s[inside]):
            bins = 1 + int(_CURVE_BINS * np.ptp(times_s) / (span_s[1] - span_s[0]))
            kept = _extremes(values := values[inside].astype(float), bins, is_least)
            times_s, values = times_s[kept], values[kept]
            low, high = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
            lines.append([unix_s(times_s), np.round(values, 3).tolist()])
    low = low if lines else 0
    scale = {"low": float(np.floor(low)), "high": float(max(np.ceil(high), np.floor(low) + 1))}
    return {"title": title, "unit": unit, "lines": lines, "limit": limit, **scale}


def _extremes(values: Floats, bins: int, is_least: bool) -> Ints:
    """The places of the least value in each bin, and of the greatest unless it `is_least`."""
    size = -(-len(values) // bins)
    firsts = np.arange(0, len(values), size)
    binned = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    least = firsts + np.nan_to_num(binned, nan=np.inf).argmin(axis=1)
    return least if is_least else np.union1d([*least, len(values) - 1], firsts + binned.argmax(1))


def draft_chart(draft: Draft, with_steps: bool) -> dict[str, Any]:
    """A plan that is being made and its span. `with_steps` adds its steps so far."""
    event, made = draft.accepted, draft.tracks if with_steps else []
    span_s = event.start_s, event.end_s
    reached_s = made[-1].levels[-1, 0] if made else event.start_s
    names = dict.fromkeys(name for one in made for name in one.lanes)
    parts = {name: [one.lanes[name] for one in made if name in one.lanes] for name in names}
    return {
        "id": event.plan_id,
        "noun": "Candidate" if event.held else "Dry run" if event.dry_run else "Plan",
        "steps": sum(len(one.levels) for one in made),
        "span": unix_s([event.start_s, reached_s, event.end_s]),
        "lanes": {name: drawn_spans(one, *span_s, _DRAFT_BINS) for name, one in parts.items()},
    }
