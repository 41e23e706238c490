"""A plan against time: what it does, and how near it comes to each limit."""

import math
from datetime import UTC, datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from sps_analysis.report import drawing
from sps_analysis.report.drawing import BLUE, GREY, INK, ORANGE, VERMILION, panel, swatch, utc_days
from sps_analysis.report.plan_view import SLEWING, WAITING, PlanView
from sps_common.arrays import Floats
from sps_common.astro.timescale import DAY_S
from sps_common.files.plan_file import DOWNLINK, SAA_FLAG, SAFE
from sps_common.model.programs import SPECIAL
from sps_verify import POWER, Limit, Trace, limits_of

_OTHER_ACTIVITIES = {
    DOWNLINK: ("Downlink", INK),
    SAFE: ("Safe pointing", drawing.YELLOW),
    SLEWING: ("Slewing", drawing.FAINT),
    WAITING: ("Waiting", drawing.PURPLE),
}
_ROW_HOURS = (1, 2, 3, 6, 12, 24)
_MOST_ROWS = 16
_BINS = 400
_PLANNED: dict[str, Any] = {"color": ORANGE, "linestyle": (0, (4, 2)), "linewidth": 1.1}
_REQUIRED: dict[str, Any] = {"color": VERMILION, "linewidth": 1.1}
_GRID: dict[str, Any] = {"color": drawing.FAINT, "linewidth": 0.8, "zorder": 0}
_PITCH_IN, _PANEL_IN = 1.4, 1.05


def exposure_styles(view: PlanView) -> dict[str, tuple[str, str]]:
    """The label and colour for each science flag that an exposure can have."""
    colours = drawing.program_colours(view.config).items()
    styles = {program.name: (program.title, colour) for program, colour in colours}
    if SPECIAL in view.rows.sci_flag:
        styles[SPECIAL] = ("Special", drawing.MAGENTA)
    return styles | {SAA_FLAG: ("In the SAA", VERMILION)}


def timeline(view: PlanView) -> Figure:
    """The plan as lines of a page: each row is some hours long."""
    start_s, end_s, kind = view.activities
    start_h, end_h = np.round(utc_days([start_s, end_s]) * 24, 6)
    length_h = end_h.max() - start_h.min()
    row_h = next((one for one in _ROW_HOURS if length_h <= one * _MOST_ROWS), 24)
    row_h *= math.ceil(length_h / row_h / 64)  # a file may hold far more than one period
    first, last = int(start_h.min() // row_h), math.ceil(end_h.max() / row_h)
    count = max(last - first, 1)
    height_in = max(min(0.27 * count, 6.5), 0.4)
    figure = drawing.new_figure(height_in + 0.95)
    axes = panel(figure, 1.1, 0.45, 9.7, height_in)
    activities = exposure_styles(view) | _OTHER_ACTIVITIES
    for flag, (_, colour) in activities.items():
        boxes = []
        for begin, end in zip(start_h[kind == flag], end_h[kind == flag], strict=True):
            for row in range(int(begin // row_h), math.ceil(end / row_h)):
                left, right = max(begin - row * row_h, 0), min(end - row * row_h, row_h)
                top, bottom = row - first - 0.38, row - first + 0.38
                boxes.append([(left, top), (right, top), (right, bottom), (left, bottom)])
        if boxes:
            shape = Path.make_compound_path_from_polys(np.array(boxes))
            axes.add_artist(PathPatch(shape, facecolor=colour, linewidth=0))
    starts = [datetime.fromtimestamp((first + row) * row_h * 3600, UTC) for row in range(count)]
    axes.set_yticks(range(count), [f"{one:%b %d %H:%M}" for one in starts])
    axes.set(xlim=(0, row_h), ylim=(count - 0.5, -0.5), xlabel="Hours after the row's start (UTC)")
    axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5]))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    drawing.top_legend(figure, [(swatch(colour), name) for name, colour in activities.values()])
    return figure


def pointing_limits(view: PlanView, trace: Trace) -> Figure:
    limits = [one for name, one in limits_of(view.config).items() if name != POWER]
    figure = drawing.new_figure(0.9 + _PITCH_IN * len(limits))
    for row, limit in enumerate(limits):
        _angle_panels(figure, row, view, trace, limit, last=row == len(limits) - 1)
    keys = [(swatch(BLUE), "While the planned limit holds"), (swatch(GREY), "At other times")]
    drawing.top_legend(figure, keys + _limit_keys())
    return figure


def power_and_recorder(view: PlanView, trace: Trace) -> Figure:
    figure = drawing.new_figure(0.9 + _PITCH_IN * 2)
    _angle_panels(figure, 0, view, trace, limits_of(view.config)[POWER], last=False)
    size_gbit = view.config.downlink.recorder_gbit
    peak_gbit = float(trace.recorder_gbit.max(initial=0))
    title = f"Recorder: peaks at {peak_gbit / size_gbit:.1%} of its {size_gbit:,g} Gbit"
    for axes in (panels := _panels(figure, 1, view, title, "Gbit", last=True)):
        axes.plot(
            *_parted(view, utc_days(trace.recorder_times_s), trace.recorder_gbit),
            color=BLUE,
            linewidth=1,
        )
        axes.axhline(size_gbit, **_REQUIRED)
    # A line at the recorder's size would flatten a plan that uses a twentieth of it.
    top_gbit = max(peak_gbit, size_gbit) if peak_gbit > size_gbit / 4 else peak_gbit
    _share_range(*panels, 0, 1.1 * top_gbit or 1)
    drawing.top_legend(figure, _limit_keys())
    return figure


def _limit_keys() -> list[tuple[Line2D, str]]:
    return [
        (Line2D([], [], **_PLANNED), "Planned limit"),
        (Line2D([], [], **_REQUIRED), "Requirement"),
        (Line2D([], [], color=INK, marker="o", fillstyle="none", linewidth=0), "Least margin"),
    ]


def _panels(
    figure: Figure, row: int, view: PlanView, title: str, unit: str, *, last: bool
) -> tuple[Axes, Axes]:
    """The whole plan, and beside it the close-up."""
    top = 0.7 + row * _PITCH_IN
    whole = panel(figure, 0.7, top, 6.3, _PANEL_IN)
    close = panel(figure, 7.3, top, 3.5, _PANEL_IN)
    whole.set(title=title, ylabel=unit, xlabel="Time (UTC)" * last)
    day = datetime.fromtimestamp(utc_days(view.close_up_s)[0] * DAY_S, UTC)
    close.set(title="Close-up" * (row == 0), xlabel=f"Time (UTC), from {day:%b %d}" * last)
    for axes, span_s, most_ticks in ((whole, view.span_s, 9), (close, view.close_up_s, 5)):
        drawing.time_axis(axes, span_s, most_ticks)
        if not last:
            _only_grid(axes.xaxis, axes.xaxis.get_majorticklocs())
    if view.close_up_s != view.span_s:
        whole.axvspan(*utc_days(view.close_up_s), color=drawing.YELLOW, alpha=0.3, linewidth=0)
    return whole, close


def _share_range(whole: Axes, close: Axes, low: float, high: float) -> None:
    """Give both panels one vertical range, which is labelled on the first."""
    whole.set_ylim(low, high)
    close.set_ylim(low, high)
    whole.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5]))
    whole.yaxis.set_label_coords(-0.075, 0.5)
    _only_grid(close.yaxis, whole.yaxis.get_majorticklocs())


def _only_grid(axis: Axis, places: ArrayLike) -> None:
    """Draw one broken line in place of an axis, whose ticks are most of the cost of drawing."""
    axes, is_x = axis.axes, isinstance(axis, XAxis)
    along, across = np.repeat(places, 3), np.tile([0, 1, np.nan], np.size(places))
    transform = axes.get_xaxis_transform() if is_x else axes.get_yaxis_transform()
    points = (along, across) if is_x else (across, along)
    axes.add_artist(Line2D(*points, transform=transform, **_GRID))
    axis.set_visible(False)


def _angle_panels(
    figure: Figure, row: int, view: PlanView, trace: Trace, limit: Limit, *, last: bool
) -> None:
    side = "above" if limit.sense > 0 else "below"
    title = f"{limit.title[0].upper()}{limit.title[1:]}: {side} {limit.planned_deg:g}°"
    whole, close = _panels(figure, row, view, title, "degrees", last=last)
    angle_deg, days = trace.angles_deg[limit.name], utc_days(trace.times_s)
    held_deg = np.where(limit.in_force_deg(trace.phase) == limit.planned_deg, angle_deg, np.nan)
    near = (trace.times_s >= view.close_up_s[0]) & (trace.times_s <= view.close_up_s[1])
    width = 0.6 if near.mean() < 0.2 else 1.1
    always_holds = set(limit.by_phase_deg) == {limit.planned_deg}
    for values_deg, colour in [(angle_deg, GREY), (held_deg, BLUE)][always_holds:]:
        whole.plot(*_parted(view, *_extremes(days, values_deg)), color=colour, linewidth=width)
        close.plot(*_parted(view, days[near], values_deg[near]), color=colour, linewidth=1.1)
    low = np.fmin.reduce(angle_deg, initial=min(limit.planned_deg, limit.requirement_deg))
    high = np.fmax.reduce(angle_deg, initial=max(limit.planned_deg, limit.requirement_deg))
    pad = max((high - low) * 0.08, 0.1)
    for axes in (whole, close):
        axes.axhline(limit.planned_deg, **_PLANNED)
        axes.axhline(limit.requirement_deg, **_REQUIRED)
    _share_range(whole, close, low - pad, high + pad)
    if worst := trace.verdict.margins.get(limit.name):
        place = utc_days([worst.time_s]), [worst.angle_deg]
        whole.plot(*place, "o", color=INK, fillstyle="none", clip_on=False)


def _parted(view: PlanView, days: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A line that does not cross the time for which nothing is planned."""
    if not view.gaps_s:
        return days, values
    middles = utc_days(np.mean(view.gaps_s, axis=1))
    places = np.searchsorted(days, middles)
    return np.insert(days, places, middles), np.insert(values, places, np.nan)


def _extremes(days: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A line through the least and greatest value of each short span, so no peak is lost."""
    if len(days) <= 4 * _BINS:
        return days, values
    firsts = np.unique(np.searchsorted(days, np.linspace(days[0], days[-1], _BINS + 1)[:-1]))
    ends = np.stack([np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)], axis=-1)
    return np.repeat(days[firsts], 2), ends.ravel()
