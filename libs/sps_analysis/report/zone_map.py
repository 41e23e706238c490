"""The allowable zone at one instant, by the checker's limits, with the limit at each edge."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sps_analysis.report import drawing
from sps_analysis.report.drawing import GREY, INK, MUTED, ORANGE, panel, swatch
from sps_analysis.report.projections import (
    Patch,
    frame_mollweide,
    lon_lat_deg,
    mollweide,
    mollweide_directions,
)
from sps_common.arrays import Floats, unit
from sps_common.astro.attitude import axes_from_quats, icrf_to_ecliptic, quats_facing
from sps_common.model.config import Config
from sps_common.model.jobs import Sky
from sps_verify import POWER, limits_of
from sps_verify.limits import Directions
from sps_verify.timeline import EXPOSURE, Samples

_EDGE_COLOURS = {
    "sun": ORANGE,
    "zenith": drawing.BLUE,
    "moon_reference": drawing.PURPLE,
    "ram": drawing.VERMILION,
    "moon": MUTED,
    POWER: drawing.GREEN,
}
_ZONE_COLOUR = "#b9def4"
_CLOSE_UP_SIZE, _SKY_ROWS = 140, 70


def directions_of(sky: Sky) -> Directions:
    """The ecliptic directions (3, 1) at the sky's first instant."""
    vectors = sky.sun_km, sky.position_km, sky.moon_km, sky.velocity_km_s
    return Directions._make(unit(icrf_to_ecliptic(one[:1])).T for one in vectors)


def bounds_deg(config: Config) -> dict[str, float]:
    """The value that bounds the zone, by limit.

    Power limits a mean, so its edge is the panel angle that the planner allows one visit. Twist
    bounds nothing, since the zone is drawn for attitudes that face the Sun.
    """
    planned = {name: one.planned_deg for name, one in limits_of(config).items() if one.axis}
    return planned | {POWER: config.planning.max_panel_deg}


def margins_deg(boresights: Floats, seen: Directions, config: Config) -> dict[str, Floats]:
    """How far inside each bound an exposure along `boresights` (..., 3) is, facing the Sun."""
    axes = axes_from_quats(quats_facing(boresights.reshape(-1, 3), seen.sun[:, 0]))
    count, limits = len(axes), limits_of(config)
    body = Samples(np.zeros(count), np.full(count, EXPOSURE), np.zeros(count, bool), *axes.T)
    return {
        name: limits[name].sense
        * (limits[name].angle_deg(body, seen) - bound_deg).reshape(boresights.shape[:-1])
        for name, bound_deg in bounds_deg(config).items()
    }


def allowable_zone(sky: Sky, boresight: Floats, config: Config) -> Figure:
    """The sky round the zenith, with the whole sky and a key beside it."""
    seen, figure = directions_of(sky), drawing.new_figure(5.6)
    near, whole = panel(figure, 0.7, 0.35, 4.7, 4.7), panel(figure, 6.1, 0.35, 4.7, 2.35)
    lon_deg, lat_deg = lon_lat_deg(seen.zenith[:, 0])
    patch = Patch(float(lon_deg), float(lat_deg), min(config.limits.zenith_deg + 15, 80))
    keys = _draw_edges(near, patch, seen, config)
    near.set(title="Round the zenith", ylabel="Degrees north")
    near.set_xlabel(f"Degrees east of lon {patch.lon_deg:.1f}°, lat {patch.lat_deg:.1f}°")

    least_deg = np.min(list(margins_deg(mollweide_directions(_SKY_ROWS), seen, config).values()), 0)
    outline = frame_mollweide(whole, drawing.FAINT)
    _fill(whole, least_deg, (-2, 2, -1, 1)).set_clip_path(outline)
    whole.set_title("The whole sky")
    for name, vector, colour, marker in (
        ("Zenith", seen.zenith[:, 0], drawing.BLUE, "+"),
        ("Sun", seen.sun[:, 0], ORANGE, "o"),
        ("Moon", seen.moon[:, 0], GREY, "o"),
        ("Velocity", seen.ram[:, 0], drawing.VERMILION, "x"),
        ("Boresight", boresight, INK, "*"),
    ):
        style: dict[str, Any] = {"color": colour, "markersize": 8, "markeredgewidth": 1.3}
        near.plot(*patch.project(vector), marker, **style)
        whole.plot(*mollweide(*lon_lat_deg(vector)), marker, zorder=4, **style)
        keys.append((swatch(colour, marker), name))
    handles, labels = zip((swatch(_ZONE_COLOUR), "Allowable zone"), *keys, strict=True)
    size = min(9, 120 / len(labels))
    figure.legend(handles, labels, loc="upper left", bbox_to_anchor=(0.56, 0.5), fontsize=size)
    return figure


def _draw_edges(
    axes: Axes, patch: Patch, seen: Directions, config: Config
) -> list[tuple[Line2D, str]]:
    """Each limit's line, thick where it is the zone's edge. Returns their keys."""
    margins = margins_deg(patch.directions(_CLOSE_UP_SIZE), seen, config)
    least_deg, reach = np.min(list(margins.values()), axis=0), patch.radius_deg
    extent, cell_deg = (-reach, reach, -reach, reach), 2 * reach / _CLOSE_UP_SIZE
    _fill(axes, least_deg, extent)
    keys, limits, spare = [], limits_of(config), cycle(drawing.DARK_COLOURS)
    for name, bound_deg in bounds_deg(config).items():
        margin, colour, limit = margins[name], _EDGE_COLOURS.get(name) or next(spare), limits[name]
        if not margin.min() < 0 < margin.max():
            continue
        line: dict[str, Any] = {"colors": colour, "origin": "lower", "extent": extent}
        axes.contour(margin, [0], linewidths=0.7, linestyles="dashed", **line)
        at_edge = np.ma.masked_where(least_deg < -1.5 * cell_deg, margin)
        is_edge = at_edge.count() and at_edge.min() < 0 < at_edge.max()
        if is_edge:
            axes.contour(at_edge, [0], linewidths=2.6, **line)
        title = "panel to Sun in one visit" if name == POWER else limit.title
        side = "above" if limit.sense > 0 else "below"
        key = Line2D([], [], color=colour, lw=2.6 if is_edge else 0.7, ls="-" if is_edge else "--")
        keys.append((key, f"{title[0].upper()}{title[1:]}: {side} {bound_deg:g}°"))
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
    axes.spines[:].set_visible(True)
    return keys


def _fill(axes: Axes, least_deg: Floats, extent: tuple[float, ...]) -> Any:
    return axes.contourf(least_deg, [0, 360], colors=_ZONE_COLOUR, origin="lower", extent=extent)
