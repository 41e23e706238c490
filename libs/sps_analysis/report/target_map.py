"""The target list on the sky."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sps_analysis.report import drawing
from sps_analysis.report.drawing import panel, swatch
from sps_analysis.report.projections import Patch, frame_mollweide, lon_lat_deg, mollweide
from sps_common.arrays import Floats, Ints
from sps_common.astro.attitude import boresights_of
from sps_common.model.config import Config
from sps_common.model.programs import ALL_SKY
from sps_common.model.targets import deep_quats, target_list

_POLAR_RADIUS_DEG, _CLOSE_UP_RADIUS_DEG = 17.0, 6.0


def target_map(config: Config, indices: Ints, sun: Floats) -> Figure:
    """These targets, with the deep ones as they lie for the Sun along ecliptic `sun` (3,).

    The surveys lie almost on top of each other, so only the first among them is drawn. So do the
    mission's northern tiles, of which the one that faces the Sun is drawn.
    """
    known = target_list(config)
    surveys = known.survey_of(indices)
    survey = int(surveys[surveys > 0].min(initial=max(surveys.max(initial=0), 1)))
    indices = indices[np.isin(indices, known.deep_in_use(sun)) | (surveys == survey)]
    quats = np.concatenate([known.all_sky_quats, deep_quats(config, sun)])[indices]
    boresights, groups = boresights_of(quats), known.target_group[indices]
    is_middle = indices == (known.group_first[groups] + known.group_first[groups + 1]) // 2
    field, is_extra = known.group_field[groups], known.group_is_extra[groups]
    _, *deep = drawing.program_colours(config).items()
    kinds = [
        (f"Survey {survey}", drawing.SKY, (field == ALL_SKY) & ~is_extra),
        ("Extra groups", drawing.ORANGE, is_extra),
        *((one.title, colour, field == row) for row, (one, colour) in enumerate(deep, 1)),
    ]

    figure = drawing.new_figure(7.9)
    whole = panel(figure, 1.3, 0.6, 8.4, 4.2)
    frame_mollweide(whole, drawing.FAINT)
    whole.set_title("The middle of each group")
    lon_deg, lat_deg = lon_lat_deg(boresights[np.argmin(np.abs(boresights[:, 2]))])
    views = {
        "North pole, rings at 5°": Patch(0, 90, _POLAR_RADIUS_DEG),
        f"Lon {lon_deg:.0f}°, lat {round(float(lat_deg))}°, {2 * _CLOSE_UP_RADIUS_DEG:g}° across": (
            Patch(float(lon_deg), float(lat_deg), _CLOSE_UP_RADIUS_DEG)
        ),
        "South pole, rings at 5°": Patch(0, -90, _POLAR_RADIUS_DEG),
    }
    panels = [panel(figure, 1.0 + 3.2 * place, 5.2, 2.6, 2.6) for place in range(len(views))]
    for axes, (title, patch) in zip(panels, views.items(), strict=True):
        patch.frame(axes, drawing.FAINT)
        axes.set(xticks=[], yticks=[], title=title)
    keys = []
    for name, colour, chosen in kinds:
        if not chosen.any():
            continue
        dots: dict[str, Any] = {"color": colour, "markeredgewidth": 0}
        whole.plot(*mollweide(*lon_lat_deg(boresights[chosen & is_middle])), "o", ms=2.6, **dots)
        for axes, patch in zip(panels, views.values(), strict=True):
            axes.plot(*patch.project(boresights[chosen]), "o", ms=8 / patch.radius_deg**0.7, **dots)
        keys.append((swatch(colour, "o"), f"{name}: {chosen.sum():,} targets"))
    drawing.top_legend(figure, keys)
    return figure
