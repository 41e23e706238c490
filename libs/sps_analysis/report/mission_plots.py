"""A mission against time: how coverage grew, and where the time went."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sps_analysis.assess import Maps
from sps_analysis.assess.deep import deep_metric
from sps_analysis.mission_summary import Activity
from sps_analysis.report import drawing
from sps_analysis.report.drawing import BLUE, GREEN, ORANGE, PURPLE, VERMILION, panel, utc_days
from sps_common.astro.timescale import DAY_S
from sps_common.files.observations import GLITCH, SAA_STATUS, Observations
from sps_common.model.config import Config
from sps_common.model.programs import SPECIAL, programs_of
from sps_common.model.surveys import Survey

ACTIVITIES: dict[Activity, tuple[str, str]] = {
    "exposing": ("Exposing", drawing.SKY),
    "small_steps": ("Small steps", BLUE),
    "slewing": ("Slewing and settling", drawing.GREY),
    "saa": ("In the SAA", VERMILION),
    "downlink": ("Downlink", drawing.INK),
    "safe_pointing": ("Safe pointing", drawing.YELLOW),
    "waiting": ("Waiting", PURPLE),
}
_SURVEY_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, *drawing.DARK_COLOURS)
_CURVE_POINTS = 400
_MOST_BINS = 110
_LEGEND_LETTERS = 19  # that fit beside a plot at the usual size


def progress(observations: Observations, maps: Maps, config: Config) -> Figure:
    start_s = observations.start_s
    span_s = float(start_s.min()), float(start_s.max()) + config.timing.exposure_s
    figure = drawing.new_figure(8.7)
    growth, depth, rates = (panel(figure, 0.8, 0.35 + 2.8 * row, 8.4, 2.15) for row in range(3))
    _completeness(growth, span_s, maps, config)
    _deep_metric(depth, maps, config)
    _exposure_rates(rates, span_s, observations, config)
    longest = max(len(one.title) for one in programs_of(config))
    size = 9 * min(_LEGEND_LETTERS / longest, 1)
    for axes in (growth, depth, rates):
        if (from_s := observations.forecast_from_s) is not None:
            days = utc_days(np.array([from_s, span_s[1]]))
            axes.axvspan(*days, color=ORANGE, alpha=0.1, linewidth=0, zorder=0, label="Forecast")
            axes.axvline(days[0], color=drawing.INK, linewidth=0.9, linestyle=":")
        drawing.time_axis(axes, span_s, 12)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=axes is rates, fontsize=size)
    return figure


def _completeness(growth: Axes, span_s: tuple[float, float], maps: Maps, config: Config) -> None:
    times_s = np.linspace(*span_s, _CURVE_POINTS)
    for survey, (gains_s, percent) in maps.progress.items():
        if len(percent):
            reached = np.append(0, percent)[np.searchsorted(gains_s, times_s, side="right")]
            shown = np.append(reached[1:], reached[-1]) > 0
            colour = _SURVEY_COLOURS[(survey - 1) % len(_SURVEY_COLOURS)]
            dashes = "--" if Survey(survey).is_reversed else "-"
            place = utc_days(times_s)[shown], reached[shown]
            growth.plot(*place, dashes, color=colour, label=f"Survey {survey}")
    needed = config.requirements.completeness_percent
    growth.axhline(needed, color=VERMILION, linewidth=0.9, label=f"Required, {needed:g}%")
    growth.set(title="Voxel completeness", ylabel="Percent", ylim=(0, 103))


def _deep_metric(axes: Axes, maps: Maps, config: Config) -> None:
    colours = drawing.program_colours(config).items()
    lines = [
        (one.short_name.capitalize(), colour, dashes, maps.deep[one.short_name].depths_sr)
        for (one, colour), dashes in zip(list(colours)[1:], cycle(("--", "-.", ":")))
    ]
    both_sr = maps.deep_north.depths_sr + maps.deep_south.depths_sr
    lines.insert(2, ("Both", drawing.INK, "-", both_sr))
    needed = config.requirements.deep_metric * 1e6
    last = [needed]
    for name, colour, dashes, depths_sr in lines:
        metrics = 1e6 * np.array([deep_metric(one, config) for one in depths_sr], float)
        axes.plot(utc_days(maps.deep_stages_s), metrics, dashes, color=colour, label=name)
        last.append(metrics[-1])
    axes.axhline(needed, color=VERMILION, linewidth=0.9, label=f"Required, {needed:g}e-6")
    top = 3 * np.nanmax(last) or 1
    axes.set(title="Deep metric: smaller is deeper", ylabel="Metric (1e-6)", ylim=(0, top))


def _exposure_rates(
    rates: Axes, span_s: tuple[float, float], observations: Observations, config: Config
) -> None:
    days = (span_s[1] - span_s[0]) / DAY_S
    edges_s = np.linspace(*span_s, int(np.clip(days, 1, _MOST_BINS)) + 1)
    bin_days, good = days / (len(edges_s) - 1), observations.good
    program, colours = observations.program, drawing.program_colours(config).items()
    below = np.zeros(len(edges_s) - 1)
    for name, colour, chosen in (
        *((one.title, colour, good & (program == one.name)) for one, colour in colours),
        *[("Special", drawing.MAGENTA, good & (program == SPECIAL))]
        * (SPECIAL in observations.programs),
        ("Glitched", drawing.YELLOW, observations.status == GLITCH),
        ("In the SAA", VERMILION, observations.status == SAA_STATUS),
    ):
        above = below + np.histogram(observations.start_s[chosen], edges_s)[0] / bin_days
        rates.stairs(above, utc_days(edges_s), baseline=below, fill=True, color=colour, label=name)
        below = above
    span = f"{bin_days:.2g} day" + "s" * (f"{bin_days:.2g}" != "1")
    rates.set(title=f"Exposures, in spans of {span}", ylabel="Exposures a day")
    rates.set(xlabel="Date (UTC)", ylim=(0, 1.08 * below.max()))


def time_budget(time_s: dict[Activity, float]) -> Figure:
    figure = drawing.new_figure(2.7)
    axes = panel(figure, 1.6, 0.1, 9.0, 2.1)
    spent_s = np.array([time_s.get(activity, 0.0) for activity in ACTIVITIES])
    percent = 100 * spent_s / (spent_s.sum() or 1)
    names, colours = zip(*ACTIVITIES.values(), strict=True)
    labels = [
        f"{share:.2f}%, {one / DAY_S:,.1f} days"
        for share, one in zip(percent, spent_s, strict=True)
    ]
    axes.bar_label(axes.barh(names, percent, 0.7, color=colours), labels, padding=5)
    axes.set(xlim=(0, 100), xlabel="Share of the mission's time (%)")
    axes.invert_yaxis()
    axes.tick_params(axis="y", length=0, labelcolor=drawing.INK)
    axes.grid(axis="x")
    return figure
