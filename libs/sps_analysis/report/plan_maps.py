"""Where a plan points on the sky, and what it flies over."""

import json
from importlib.resources import files
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sps_analysis.report import drawing
from sps_analysis.report.drawing import BLUE, GREY, INK, MUTED, ORANGE, VERMILION, panel, swatch
from sps_analysis.report.plan_plots import exposure_styles
from sps_analysis.report.plan_view import PlanView
from sps_analysis.report.projections import (
    Patch,
    broken_at_seam,
    directions,
    frame_mollweide,
    lon_lat_deg,
    mollweide,
)
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.files.plan_file import SAA_FLAG
from sps_common.files.text import printable

_POLAR_RADIUS_DEG = 17.0
_GROUND_STEP_S = 45.0
_MOST_GROUND_POINTS = 30_000
_LONGEST_NAME = 24


def sky_track(view: PlanView) -> Figure:
    figure = drawing.new_figure(4.9)
    whole = panel(figure, 0.4, 0.6, 8.1, 4.05)
    frame_mollweide(whole, drawing.FAINT)
    poles = []
    for name, lat_deg, top in (("North", 90, 0.65), ("South", -90, 2.9)):
        patch, axes = Patch(0, lat_deg, _POLAR_RADIUS_DEG), panel(figure, 8.9, top, 1.9, 1.9)
        patch.frame(axes, drawing.FAINT)
        axes.set(xticks=[], yticks=[], title=f"{name} pole, rings at 5°")
        poles.append((patch, axes))

    times_s = np.arange(*view.close_up_s, 2.0)
    path = view.boresights(times_s)
    path[~view.is_planned(times_s)] = np.nan
    line: dict[str, Any] = {"color": MUTED, "linewidth": 0.6}
    whole.plot(*mollweide(*broken_at_seam(*lon_lat_deg(path))), **line)
    for patch, axes in poles:
        axes.plot(*patch.project(path), **line)
    keys, rows = [], view.rows
    dots: dict[str, Any] = {"markersize": 3, "markeredgewidth": 0.6, "rasterized": True}
    for flag, (name, colour) in exposure_styles(view).items():
        chosen = rows.exposures[rows.sci_flag[rows.exposures] == flag]
        place = rows.lon_deg[chosen], rows.lat_deg[chosen]
        marker = "x" if flag == SAA_FLAG else "o"
        whole.plot(*mollweide(*place), marker, color=colour, **dots)
        for patch, axes in poles:
            axes.plot(*patch.project(directions(*place)), marker, color=colour, **dots)
        keys.append((swatch(colour, marker), name))

    times_s = np.linspace(*view.span_s, 200)
    sky = view.sky(times_s[view.is_planned(times_s)])
    for name, vectors_km, colour in (("Sun", sky.sun_km, ORANGE), ("Moon", sky.moon_km, GREY)):
        from_earth = icrf_to_ecliptic(vectors_km + sky.position_km)  # without the parallax wobble
        x, y = mollweide(*broken_at_seam(*lon_lat_deg(from_earth)))
        whole.plot(
            x, y, color=colour, linewidth=3, marker="o", markersize=9, markevery=[-1], zorder=4
        )
        whole.annotate(name, (x[-1], y[-1]), (0, 8), textcoords="offset points", ha="center")
    drawing.top_legend(figure, [*keys, (Line2D([], [], **line), "Path during the close-up")])
    return figure


def ground_track(view: PlanView) -> Figure:
    figure = drawing.new_figure(6.0)
    axes = panel(figure, 0.7, 0.45, 10.1, 5.05)
    axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 30))
    axes.set(yticks=range(-90, 91, 30), xlabel="Longitude (° east)", ylabel="Latitude (° north)")
    axes.spines[:].set_visible(True)
    land = json.loads(files(__package__).joinpath("land.json").read_bytes())["outlines_lon_lat_deg"]
    # An outline that crosses the date line runs on past it, so it is drawn again from the far side.
    shifted = [np.add(one, (turn, 0)) for one in land for turn in (-360, 0, 360)]
    visible = [one for one in shifted if np.abs(one[:, 0]).min() < 180]
    axes.add_collection(PolyCollection(visible, facecolor=drawing.FAINT, linewidth=0))
    corners = np.array(view.config.saa.polygon_lon_lat_deg).T
    axes.fill(*corners, facecolor=f"{VERMILION}20", edgecolor=VERMILION, linewidth=1)

    start_s, end_s = view.span_s
    count = min(int((end_s - start_s) / _GROUND_STEP_S) + 2, _MOST_GROUND_POINTS)
    track = broken_at_seam(*view.ground_deg(np.linspace(start_s, end_s, count)))
    axes.plot(*track, color=drawing.SKY, linewidth=min(1.2, 35 / count**0.5))
    flagged = view.rows.exposures[view.rows.sci_flag[view.rows.exposures] == SAA_FLAG]
    middles_s = view.rows.times_s[flagged] + view.config.timing.exposure_s / 2
    axes.plot(*view.ground_deg(middles_s), "x", color=VERMILION, markersize=4)
    if view.contacts:
        times_s = np.array([np.linspace(one.start_s, one.end_s, 12) for one in view.contacts])
        for path in np.stack(view.ground_deg(times_s.ravel())).T.reshape(-1, 12, 2):
            axes.plot(*broken_at_seam(*path.T), color=BLUE, linewidth=2.5)
    for station in view.config.downlink.stations:
        place = ((station.lon_deg + 180) % 360 - 180, station.lat_deg)
        name = printable(station.name[:_LONGEST_NAME]) + "…" * (len(station.name) > _LONGEST_NAME)
        axes.plot(*place, "^", color=INK, markeredgecolor="white", markersize=9)
        axes.annotate(
            name,
            place,
            (0, -24 if place[1] > 0 else 18),
            textcoords="offset points",
            ha="left" if place[0] < -160 else "right" if place[0] > 160 else "center",
            bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5},
        )
    keys = [
        (Line2D([], [], color=drawing.SKY, linewidth=1), "Ground track"),
        (Line2D([], [], color=BLUE, linewidth=2.5), "Contact"),
        (swatch(INK, "^"), "Station"),
        (swatch(f"{VERMILION}50"), "South Atlantic Anomaly"),
        (swatch(VERMILION, "x"), "Exposure flagged saa"),
    ]
    drawing.top_legend(figure, keys)
    return figure
