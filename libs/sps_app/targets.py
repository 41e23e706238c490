"""Choosing the targets that `sps targets` writes."""

from pathlib import Path

import numpy as np

from sps_analysis.target_export import write_targets
from sps_app.inputs import check_plot_name, read_time
from sps_common.arrays import unit
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config
from sps_common.model.targets import target_list
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import SunSynchronousOrbit


def export_targets(
    out: Path | None,
    config: Config,
    survey: int | None,
    deep: bool,
    time: str | None,
    plot: Path | None = None,
) -> int:
    """Write one survey's targets, the deep ones or all of them, and return their number."""
    check_plot_name(plot)
    time_s = science_start_s(config.mission) if time is None else read_time(time, "--time")
    # Only the Sun is wanted, so a config meant for a predict need not have a flyable orbit.
    sun_km = sky_at(SunSynchronousOrbit(config), [time_s]).sun_km
    known = target_list(config)
    part = known.survey_targets(survey) if survey else slice(known.all_sky_size * deep, None)
    indices = np.arange(known.size)[part]
    surveys = known.survey_of(indices)
    indices = indices[np.lexsort([known.numbers[indices], surveys, surveys == 0])]
    sun = unit(icrf_to_ecliptic(sun_km[0]))
    if out:
        write_targets(out, indices, config, sun, freeze_deep=time is not None, time_s=time_s)
    if plot:
        from sps_analysis.report import drawing, target_map  # matplotlib is slow to import

        with drawing.house_style():
            drawing.save(target_map.target_map(config, indices, sun), plot)
    return len(indices)
