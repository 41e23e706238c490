"""A plot of many sources: where they are, when each is next seen, and the days of their visits."""

from pathlib import Path

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from sps_analysis.report import drawing
from sps_analysis.report.projections import frame_mollweide, lon_lat_deg, mollweide
from sps_analysis.when.answer import Answer
from sps_analysis.when.per_source import PerSource, Window, is_visit, visit_rows
from sps_common.arrays import Floats, Ints, unit
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.files.wording import counted

_MOST_ROWS, _MOST_DAYS = 400, 400
_SHADES = LinearSegmentedColormap.from_list(
    "visits", ["white", drawing.SKY, drawing.BLUE, drawing.INK]
)


class Overview:
    """What the plot needs of an answer, gathered a few sources at a time."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._sources: list[tuple[Floats, Floats]] = []
        # Each is a source, a day since J2000 and its visits on that day.
        self._days: list[Ints] = []
        self._count = 0

    def add(self, answer: Answer, found: PerSource) -> None:
        times_s, directions = answer.visits.times_s[:, 1], answer.asked.directions
        if answer.asked.moves:
            directions = unit(np.append(directions, [[1e-9, 0, 0]], axis=0).sum(0, keepdims=True))
        self._sources.append((directions, np.append(times_s, np.nan)[found.next]))
        seen = answer.seen.take(visit_rows(answer, is_visit(answer, self._window)))
        day = (times_s[seen.attitude] / DAY_S + 0.5).astype(int)
        keys, counts = np.unique(seen.source.astype(int) << 16 | day, return_counts=True)
        self._days.append(np.array([self._count + (keys >> 16), keys & 0xFFFF, counts], np.int32))
        self._count += len(answer.names)

    def write(self, path: Path) -> None:
        directions, next_s = map(np.concatenate, zip(*self._sources, strict=True))
        with drawing.house_style():
            figure = drawing.new_figure(9.4)
            self._draw_map(figure, directions, next_s)
            self._draw_days(figure, lon_lat_deg(directions)[0])
            drawing.save(figure, path)

    def _draw_map(self, figure: Figure, directions: Floats, next_s: Floats) -> None:
        axes = drawing.panel(figure, 0.9, 0.5, 8.2, 4.1)
        frame_mollweide(axes)
        (x, y), has_next = mollweide(*lon_lat_deg(directions)), np.isfinite(next_s)
        style = {"s": np.clip(20_000 / self._count, 0.6, 24), "rasterized": self._count > 5000}
        axes.scatter(
            x[~has_next], y[~has_next], c=drawing.GREY, marker="x", linewidths=0.6, **style
        )
        since = f" from {format_time(self._window.next_s)[:10]}" * (self._window.next_s > -np.inf)
        none = f"; {(~has_next).sum():,} have none (grey crosses)" * (not has_next.all())
        axes.set_title(f"Next visit{since} of {counted(self._count, 'source')}, ecliptic{none}")
        if has_next.any():
            days = drawing.utc_days(next_s[has_next])
            span = {"vmin": days.min() - 0.5, "vmax": days.max() + 0.5}
            dots = axes.scatter(x[has_next], y[has_next], c=days, linewidths=0, **span, **style)
            bar = figure.colorbar(dots, drawing.panel(figure, 9.6, 0.8, 0.16, 3.5))
            bar.locator, bar.formatter = drawing.date_ticks(8)

    def _draw_days(self, figure: Figure, lon_deg: Floats) -> None:
        axes = drawing.panel(figure, 0.8, 5.3, 8.6, 3.5)
        axes.set(title="Visits to each source", ylabel="Sources, by ecliptic longitude")
        source, day, visits = np.concatenate(self._days, axis=1)
        if not len(day):
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "Not seen", ha="center", transform=axes.transAxes)
            return
        rows, order = min(self._count, _MOST_ROWS), np.argsort(lon_deg, kind="stable")
        row_of, first = np.argsort(order) * rows // self._count, int(day.min())
        step = 1 + (int(day.max()) - first) // _MOST_DAYS
        grid = np.zeros((rows, 1 + (int(day.max()) - first) // step))
        np.add.at(grid, (row_of[source], (day - first) // step), visits)
        grid /= step * np.bincount(row_of)[:, None]
        span_s = (first - 0.5) * DAY_S, (first - 0.5 + step * grid.shape[1]) * DAY_S
        left, right = drawing.utc_days(span_s)
        extent = left, right, 0, self._count
        most = np.percentile(grid[grid > 0], 98)
        shades = axes.imshow(grid, _SHADES, aspect="auto", vmax=most, origin="lower", extent=extent)
        drawing.time_axis(axes, span_s, 12)
        ticks = np.linspace(0, self._count - 1, 5).astype(int)
        axes.set_yticks(ticks + 0.5, [f"{one:.0f}°" for one in lon_deg[order[ticks]]])
        axes.set_xlabel(f"Date (UTC), from {format_time(first * DAY_S)[:10]}")
        bar = figure.colorbar(shades, drawing.panel(figure, 9.6, 5.3, 0.16, 3.5), extend="max")
        bar.set_label("Exposures or likely targets a day")
