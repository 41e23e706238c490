"""The part of a mission's report that tells what is flown or planned from what is forecast."""

import numpy as np

from sps_analysis.assess import Assessment, Maps
from sps_analysis.assess.summary import percent_text
from sps_analysis.report import mission_maps
from sps_analysis.report.drawing import png
from sps_analysis.report.page import Picture, TextTable
from sps_common.files.observations import ORIGINS, Observations
from sps_common.model.config import Config
from sps_common.model.programs import programs_of

_MAP_DPI = 160


def forecast_section(
    observations: Observations, found: Assessment, maps: Maps, config: Config
) -> list[Picture | TextTable]:
    """Nothing, unless some exposures are forecast. Call it in the house style."""
    if (from_s := observations.forecast_from_s) is None:
        return []
    good = observations[observations.good]

    def counts(chosen: np.ndarray) -> list[str]:
        return [f"{n:,}" for n in np.bincount(good.origin[chosen], minlength=len(ORIGINS))[1:]]

    rows = [["Good exposures", "Flown", "Planned", "Forecast", "Complete before", "At the end"]]
    for survey in found.surveys:
        times_s, percent = maps.progress[survey.survey]
        before = float(np.append(0, percent)[np.searchsorted(times_s, from_s)])
        shares = (percent_text(one, 2) for one in (before, survey.completeness_percent))
        rows.append([f"Survey {survey.survey}", *counts(good.survey == survey.survey), *shares])
    for program in programs_of(config)[1:]:
        rows.append([program.title, *counts(good.program == program.name), "", ""])
    return [
        Picture(
            png(mission_maps.known_and_forecast(found, maps, from_s), _MAP_DPI),
            "For each survey, the sky that was done before the forecast and the sky that it adds",
            "A point is forecast if any of its channels is, even one that redoes a glitch.",
        ),
        TextTable(
            rows, "<>>>>>", "Planned exposures are in kept plans, and not known to be flown."
        ),
    ]
