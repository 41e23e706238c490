"""A sweep's figures against its first key: a line for each other setting, a dot for each seed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import cycle, product
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sps_app.sweep.grid import Value
from sps_app.sweep.table import Row, value_label
from sps_common.model.config import Requirements

# Okabe and Ito's colours, which stay distinct with colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MOST_LISTED = len(_COLOURS) * len(_DASHES)
_MOST_TICKS = 9
_LEAST_SHARE = 0.05  # of a figure that is not in percent, for its axis to span
_STYLE = {
    "text.parse_math": False,  # labels hold users' text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
}


class _Panel(NamedTuple):
    figure: str
    title: str
    scale: float = 1.0
    required: float | None = None
    least_span: float | None = None


def write_plot(path: Path, rows: Sequence[Row], required: Requirements, title: str) -> None:
    keys = list(rows[0].values)
    across = list(dict.fromkeys(_first_setting(row) for row in rows))
    numeric = not any(isinstance(value, str) for value in across)
    places = {value: float(value) if numeric else index for index, value in enumerate(across)}
    several_policies = len({row.policy for row in rows}) > 1
    series: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        others = [f"{key} = {value_label(row.values[key], 60)}" for key in keys[1:]]
        series[", ".join([row.policy] * bool(keys and several_policies) + others)].append(row)
    required_percent = required.completeness_percent
    panels = (
        _Panel("worst_survey_percent", "Worst survey, % complete", 1, required_percent, 1.0),
        _Panel("good_deep_exposures", "Good deep exposures"),
        _Panel("deep_metric_north", "Deep metric, north, ×1e-6 (lower is better)", 1e6),
        _Panel("deep_metric_both", "Deep metric, both fields, ×1e-6", 1e6, required.deep_metric),
    )

    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(10, 7), dpi=120, layout="constrained")
        grid = figure.subplots(2, 2, sharex=True)
        for axes, panel in zip(grid.flat, panels, strict=True):
            lines = _draw(axes, panel, series.values(), places, joined=numeric)[:_MOST_LISTED]
            _finish(axes, panel, places, numeric)
        for axes in grid[-1]:
            axes.set_xlabel(keys[0] if keys else "policy")
        if any(series):
            labels = list(series)[:_MOST_LISTED]
            columns = max(1, min(len(labels), 110 // (max(map(len, labels)) + 8)))
            figure.legend(lines, labels, loc="outside lower center", ncols=columns, frameon=False)
        figure.suptitle(title)
        figure.savefig(path, metadata={"Software": None})


def _first_setting(row: Row) -> Value:
    return next(iter(row.values.values()), row.policy)


def _draw(
    axes: Axes, panel: _Panel, series: Iterable[list[Row]], places: dict[Value, float], joined: bool
) -> list[Line2D]:
    """A line through the means of each series, with a dot for each of its runs."""
    lines = []
    styles = cycle(product(zip("os^D", _DASHES, strict=True), _COLOURS))
    for rows, ((marker, dashes), colour) in zip(series, styles, strict=False):
        found: dict[float, list[float]] = defaultdict(list)
        for row in rows:
            if row.figures and (value := getattr(row.figures, panel.figure)) is not None:
                found[places[_first_setting(row)]].append(value * panel.scale)
        for place, values in found.items():
            axes.plot([place] * len(values), values, ".", color=colour, alpha=0.4)
        across, style = sorted(found), dashes if joined else "none"
        means = [fmean(found[place]) for place in across]
        lines += axes.plot(across, means, color=colour, marker=marker, markersize=5, ls=style)
    return lines


def _widen(axes: Axes, panel: _Panel) -> None:
    """An axis that is fitted to the data would show a trifling difference as a large one."""
    low, high = axes.dataLim.intervaly
    span = panel.least_span or _LEAST_SHARE * high or 1.0
    if high - low < span:
        bottom = max((low + high - span) / 2, 0)
        if panel.least_span:
            bottom = min(bottom, 100 - span)
        axes.set_ylim(bottom - span / 20, bottom + span + span / 20)


def _finish(axes: Axes, panel: _Panel, places: dict[Value, float], numeric: bool) -> None:
    axes.set_title(panel.title)
    if not numeric or len(places) <= _MOST_TICKS:
        labels = list(map(value_label, places))
        slanted = sum(map(len, labels)) > 45
        axes.set_xticks(list(places.values()), labels, rotation=20 * slanted)
    if not numeric:
        axes.set_xlim(-0.5, len(places) - 0.5)
    if not any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
        axes.set_yticks([])
        axes.text(0.5, 0.5, "no run has this figure", ha="center", transform=axes.transAxes)
        return
    _widen(axes, panel)
    if panel.required is not None:
        level, (low, high) = panel.required * panel.scale, axes.get_ylim()
        axes.set_title(f"required: {level:g}", loc="right", color="0.4")
        # A line far from the data would flatten them.
        if 2 * low - high < level < 2 * high - low:
            axes.axhline(level, color="0.4", linewidth=1, linestyle=":")
