"""A mission's coverage on the sky."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from sps_analysis.assess import Assessment, Maps
from sps_analysis.assess.core import best_channels_text
from sps_analysis.assess.deep import DeepMap
from sps_analysis.assess.figures import TOGETHER_DAYS, Survey
from sps_analysis.assess.healpix import pixels_at, vectors_in
from sps_analysis.assess.summary import metric_text, percent_text
from sps_analysis.report import drawing
from sps_analysis.report.drawing import panel, utc_days
from sps_analysis.report.projections import (
    Patch,
    frame_mollweide,
    lon_lat_deg,
    mollweide_directions,
)
from sps_common.arrays import Floats, Ints
from sps_common.model.config import Config
from sps_common.model.programs import deep_fields_of
from sps_common.model.surveys import SURVEYS

# Uneven steps, since a finished survey differs from a perfect one by a channel here and there.
_COMPLETENESS_STEPS = (0, 1e-6, 25, 50, 75, 90, 95, 99.999, 100)
_COMPLETENESS_NAMES = ("none", "< 25", "25–50", "50–75", "75–90", "90–95", "≥ 95", "all")
_DAY_STEPS = (0, 10, 20, TOGETHER_DAYS, 100, 1e5, 1e6)
_SKY_ROWS = 560
_DEEP_PICTURE_SIZE = 560
_OVER_DARK = "#ffffff55"
_AS_PIXELS: dict[str, Any] = {
    "origin": "lower",
    "interpolation": "nearest",
    "interpolation_stage": "data",
}


def _survey_maps(
    found: Assessment,
    shown: Callable[[Survey], tuple[Floats, str]],
    steps: Sequence[float],
    key: dict[str, Any],
    label: str = "",
) -> Figure:
    """A map and title for each survey that has begun. `key` has a colour for each step's name."""
    begun = [one for one in found.surveys if one.good_exposures] or found.surveys[:1]
    height_in = 2.9 * ((len(begun) + 1) // 2)
    figure = drawing.new_figure(height_in + 0.85)
    colours = ListedColormap(list(key.values()))
    for index, survey in enumerate(begun):
        axes = panel(figure, 0.45 + 5.45 * (index % 2), 0.35 + 2.9 * (index // 2), 5.0, 2.5)
        values, title = shown(survey)
        image = _sky(axes, values, colours, BoundaryNorm(steps, colours.N), "#8893a366")
        axes.set_title(f"Survey {survey.survey}{title}")
    bar = figure.colorbar(image, panel(figure, 2.5, height_in + 0.2, 6, 0.14), location="bottom")
    bar.set_ticks(np.convolve(steps, [0.5, 0.5], "valid").tolist(), labels=list(key))
    bar.ax.tick_params(which="both", length=0)
    bar.set_label(label)
    return figure


def completeness(found: Assessment, maps: Maps) -> Figure:
    def shown(one: Survey) -> tuple[Floats, str]:
        return 100 * maps.completeness[one.survey], f": {percent_text(one.completeness_percent, 2)}"

    shades = colormaps["magma"](np.linspace(0.12, 0.88, len(_COMPLETENESS_NAMES) - 2))
    key = dict(zip(_COMPLETENESS_NAMES, ["#10131c", *shades.tolist(), "#e4f0f8"], strict=True))
    return _survey_maps(found, shown, _COMPLETENESS_STEPS, key, "Channels covered (%)")


def spectrum_days(found: Assessment, maps: Maps) -> Figure:
    def shown(one: Survey) -> tuple[Floats, str]:
        share = percent_text(one.together_percent or 0, 1)
        days = np.minimum(maps.spectrum_days[one.survey], _DAY_STEPS[-1] - 1)
        return days, f": {share} within {TOGETHER_DAYS} days"

    colours = "#08519c", "#3182bd", "#9ecae1", "#fdae6b", "#d94801", drawing.FAINT
    key = dict(zip(("< 10", "10–20", "20–30", "30–100", "> 100", "never"), colours, strict=True))
    return _survey_maps(found, shown, _DAY_STEPS, key, "Days taken for a whole spectrum")


def known_and_forecast(found: Assessment, maps: Maps, from_s: float) -> Figure:
    """Which points gained their last channel from `from_s` on."""

    def shown(one: Survey) -> tuple[Floats, str]:
        last_s = maps.last_gain_s[one.survey]
        return 0.5 + np.isfinite(last_s) + (last_s >= from_s), ""

    key = {"Not seen": drawing.FAINT, "Flown or planned": drawing.BLUE, "Forecast": drawing.ORANGE}
    return _survey_maps(found, shown, (0, 1, 2, 3), key)


def deep_fields(found: Assessment, maps: Maps, config: Config) -> Figure:
    """A map for each deep field, two to a row."""
    count = len(maps.deep)
    figure = drawing.new_figure(5.1 * ((count + 1) // 2))
    panels = [
        panel(figure, (0.7, 5.55)[n % 2], 0.35 + 5.1 * (n // 2), 4.2, 4.2) for n in range(count)
    ]
    image = _draw_deep(panels, found, maps, config)
    for axes in panels:
        axes.set_ylabel("Degrees north")
    figure.colorbar(image, panel(figure, 10.0, 0.35, 0.16, 4.2), label="Complete spectra")
    return figure


def overview(found: Assessment, maps: Maps, config: Config) -> Figure:
    """How the surveys swept the sky, with two deep fields beside it and any more below."""
    below = range(len(maps.deep) - 2)
    figure = drawing.new_figure(5.2 + 2.52 * ((len(below) + 2) // 3))
    begun = [one for one in found.surveys if one.good_exposures]
    axes = panel(figure, 0.45, 0.5, 7.4, 3.7)
    days = utc_days(np.fmin.reduce(list(maps.last_gain_s.values())))
    colours = colormaps["viridis"].resampled(64).with_extremes(bad=drawing.FAINT)
    image = _sky(axes, days, colours, Normalize(), _OVER_DARK)
    shares = [f"Survey {one.survey}: {percent_text(one.completeness_percent, 2)}" for one in begun]
    size = {"fontsize": 44 / len(shares)} if len(shares) > len(SURVEYS) else {}
    axes.set_title("    ".join(shares) or "No all-sky exposure", size, pad=15)
    if begun:
        locator, formatter = drawing.date_ticks(9)
        figure.colorbar(
            image,
            panel(figure, 1.4, 4.5, 5.5, 0.14),
            location="bottom",
            ticks=locator,
            format=formatter,
            label="When each point was observed, by the earliest of the surveys (UTC)",
        )
    panels = [panel(figure, 8.15, top, 2.05, 2.05) for top in (0.38, 2.9)]
    lefts = (1.35, 4.75, 8.15)[-len(below) :]
    panels += [panel(figure, lefts[n % 3], 5.42 + 2.52 * (n // 3), 2.05, 2.05) for n in below]
    image = _draw_deep(panels, found, maps, config)
    for one in panels:
        one.set(xticks=[], yticks=[], xlabel="")
    figure.colorbar(image, panel(figure, 10.3, 0.38, 0.12, 4.57), label="Complete spectra")
    return figure


@lru_cache(maxsize=1)
def _sky_pixels(nside: int) -> Ints:
    """The HEALPix pixel at each point of a map of the whole sky."""
    return pixels_at(mollweide_directions(_SKY_ROWS), nside)


def _sky(axes: Axes, values: Floats, colours: Colormap, scale: Normalize, grid: str) -> AxesImage:
    pixels = _sky_pixels(math.isqrt(len(values) // 12))
    image = axes.imshow(values[pixels], colours, scale, extent=(-2, 2, -1, 1), **_AS_PIXELS)
    image.set_clip_path(frame_mollweide(axes, grid))
    return image


def _draw_deep(panels: list[Axes], found: Assessment, maps: Maps, config: Config) -> AxesImage:
    """Each deep field in its panel, all at one scale of angle and of colour."""
    centres = {
        name: _patch_round(maps.deep[name], tile.lon_deg, tile.lat_deg)
        for name, tile in deep_fields_of(config).items()
    }
    radius_deg = max(one.radius_deg for one in centres.values())
    colours = colormaps["magma"].resampled(48)
    scale = Normalize(0, max(5, *(one.peak_spectra for one in found.deep.fields.values())))
    for axes, (name, centre) in zip(panels, centres.items(), strict=True):
        patch, depth = Patch(centre.lon_deg, centre.lat_deg, radius_deg), maps.deep[name]
        spectra = np.zeros(12 * depth.nside**2, np.int32)
        spectra[depth.pixels] = depth.spectra
        shown = spectra[pixels_at(patch.directions(_DEEP_PICTURE_SIZE), depth.nside)]
        extent = (-radius_deg, radius_deg, -radius_deg, radius_deg)
        image = axes.imshow(shown, colours, scale, extent=extent, **_AS_PIXELS)
        patch.frame(axes, _OVER_DARK)
        field = found.deep.fields[name]
        axes.set_title(f"Deep {name}: {metric_text(field.metric)}")
        if field.metric is None:
            best = f"The best point has\n{best_channels_text(depth, config)}."
            why = f"No complete spectrum.\n{best}" if field.good_exposures else "No exposure"
            axes.text(0, 0, why, color="white", ha="center", va="center")
        axes.set_xlabel(f"Degrees east of lon {patch.lon_deg:.1f}°, lat {patch.lat_deg:.1f}°")
    return image


def _patch_round(depth: DeepMap, lon_deg: float, lat_deg: float) -> Patch:
    """A view that holds the whole map: about the field's centre, unless the map is elsewhere."""
    patch = Patch(lon_deg, lat_deg, 180)
    if not len(depth.pixels):
        return Patch(lon_deg, lat_deg, 4)
    vectors = vectors_in(depth.pixels, depth.nside)
    if not np.hypot(*patch.project(vectors)).min() < 1:
        lon_deg, lat_deg = map(float, lon_lat_deg(vectors.mean(axis=0)))
        patch = Patch(lon_deg, lat_deg, 180)
    reach_deg = float(np.nanmax(np.abs(patch.project(vectors))))
    return Patch(patch.lon_deg, patch.lat_deg, max(1.08 * reach_deg, 4))
