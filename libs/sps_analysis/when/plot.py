"""Wavelength against date, with a panel for each of a few sources."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from sps_analysis.report import drawing
from sps_analysis.report.drawing import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, utc_days
from sps_analysis.when.answer import Answer
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.files.text import printable

_BAND_COLOURS = PURPLE, BLUE, SKY, GREEN, ORANGE, VERMILION
_MARKERS = {"flown": "o", "planned": "s", "forecast": "+"}
_PANEL_IN, _PITCH_IN = 3.2, 3.9
_TICKS_UM = (0.75, 1, 1.5, 2, 3, 4, 5)
_LONGEST_NAME = 80


def write_plot(path: Path, answer: Answer) -> None:
    write_panels(path, [answer])


def write_panels(path: Path, answers: Sequence[Answer]) -> None:
    sources = [(one, source) for one in answers for source in range(len(one.names))]
    from_list, origins = answers[0].is_from_list, set[str]()
    what = "likely dates, within each target's season" if from_list else "good exposures"
    with drawing.house_style():
        figure = drawing.new_figure(0.55 + _PITCH_IN * len(sources))
        for place, (answer, source) in enumerate(sources):
            axes = drawing.panel(figure, 0.8, 0.65 + _PITCH_IN * place, 9.9, _PANEL_IN)
            origins |= _draw(axes, answer, source)
            axes.set(title=f"{printable(answer.names[source][:_LONGEST_NAME])}: {what}")
        keys = [(drawing.swatch(one), f"Band {n}") for n, one in enumerate(_BAND_COLOURS, 1)]
        keys += [
            (drawing.swatch(drawing.MUTED, mark), n.capitalize())
            for n, mark in _MARKERS.items()
            if n in origins
        ]
        drawing.top_legend(figure, keys)
        drawing.save(figure, path)


def _draw(axes: Axes, answer: Answer, source: int) -> set[str]:
    """Draw one source, and give the origins of what is drawn."""
    seen, visits = answer.seen, answer.visits
    is_drawn = (answer.counts | visits.is_pending)[seen.attitude] & (seen.source == source)
    seen = seen.take(np.flatnonzero(is_drawn))
    is_target = answer.is_target[seen.attitude]
    spans_s = answer.spans_s[seen.attitude] + DAY_S * is_target[:, None] * np.array([0, 1, 0, 1])
    days, colours = utc_days(spans_s.ravel()).reshape(-1, 4), np.array(_BAND_COLOURS)[seen.band - 1]
    for first, last in (days[:, :2].T, days[:, 2:].T):
        drawn = np.isfinite(first) & is_target
        lines = seen.wavelength_um[drawn], first[drawn], last[drawn]
        axes.hlines(*lines, colours[drawn].tolist(), linewidth=0.6, alpha=0.3)
    origins = np.full(len(days), "forecast", object)
    origins[~is_target] = answer.about.get("origin", origins)[seen.attitude[~is_target]]
    times_s = np.where(is_target, visits.times_s[seen.attitude, 1], spans_s[:, 0])
    for origin, marker in _MARKERS.items():
        drawn = (origins == origin) & ~visits.is_missed[seen.attitude]
        places = utc_days(times_s[drawn]), seen.wavelength_um[drawn]
        axes.scatter(*places, 12, colours[drawn], marker=marker, linewidths=0.8)
    axes.set(yscale="log", ylim=(0.7, 5.3), ylabel="Wavelength (µm)")
    axes.set_yticks(_TICKS_UM, [f"{one:g}" for one in _TICKS_UM])
    axes.minorticks_off()
    if not len(days):
        axes.set_xticks([])
        axes.text(0.5, 0.5, "Not seen", ha="center", transform=axes.transAxes)
        return set()
    first_s, last_s = float(np.nanmin(spans_s)), float(np.nanmax(spans_s))
    room_s = max(0.03 * (last_s - first_s), 1800)
    drawing.time_axis(axes, (first_s - room_s, last_s + room_s), 12)
    axes.set_xlabel(f"Date (UTC), from {format_time(first_s)[:10]}")
    return set(origins.tolist())
