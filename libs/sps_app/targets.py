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
    all_tiles: bool = False,
) -> int:
    """Write one survey's targets, the deep ones or all of them, and return their number.

    Unless `all_tiles`, the deep ones have only the one northern tile that faces the Sun, so that
    they serve as a list of one's own.
    """
    check_plot_name(plot)
    time_s = science_start_s(config.mission) if time is None else read_time(time, "--time")
    # Only the Sun is wanted, so a config meant for a predict need not have a flyable orbit.
    sun_km = sky_at(SunSynchronousOrbit(config), [time_s]).sun_km
    known = target_list(config)
    part = known.survey_targets(survey) if survey else slice(known.all_sky_size * deep, None)
    indices = np.arange(known.size)[part]
    sun = unit(icrf_to_ecliptic(sun_km[0]))
    if deep and not all_tiles:
        indices = known.deep_in_use(sun)
    surveys = known.survey_of(indices)
    indices = indices[np.lexsort([known.numbers[indices], surveys, surveys == 0])]
    if out:
        is_frozen = time is not None
        write_targets(
            out, indices, config, sun, freeze_deep=is_frozen, time_s=time_s, survey=survey
        )
    if plot:
        from sps_analysis.report import drawing, target_map  # matplotlib is slow to import

        with drawing.house_style():
            drawing.save(target_map.target_map(config, indices, sun), plot)
    return len(indices)
