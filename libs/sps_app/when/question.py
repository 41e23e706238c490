"""From sources, and where to look for them, to an answer and its files."""

from collections.abc import Sequence
from pathlib import Path

import erfa
import numpy as np
from msgspec.structs import replace

from sps_analysis.when.answer import Answer, from_exposures, from_list, moving_from_list
from sps_analysis.when.seasons import Year
from sps_analysis.when.summary import MOST_DETAILED, Summary, summarise
from sps_analysis.when.table import check_table_name, write_missing, write_table
from sps_app.inputs import check_plot_name, read_config, read_orbit, unless_nominal
from sps_app.when.exposures import is_coverage, listed_exposures
from sps_app.when.sources import Sources
from sps_common.arrays import Floats, unit
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.earth import EQUATORIAL_RADIUS_KM
from sps_common.astro.timescale import DAY_S, J2000_JD, format_time, from_utc
from sps_common.errors import InputError
from sps_common.files.observations import Observations
from sps_common.files.text import read_bytes
from sps_common.model.calendar import survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.sources import Track
from sps_common.plans.file_version import saved_config
from sps_common.plans.folder import PlanOrFile
from sps_ephemeris.nominal import SunSynchronousOrbit
from sps_ephemeris.orbit import Orbit

_NOTED_PARALLAX_ARCMIN = 1.0


def model_for(paths: Sequence[Path], config_file: Path | None) -> Config:
    """The config given; or that of the first folder or file to look in; or the default."""
    if not paths:
        return read_config(config_file)
    if (first := paths[0]).is_dir():
        return saved_config(first, config_file)
    return saved_config(first.parent, config_file, first)


def answer_for(
    sources: Sources,
    paths: Sequence[PlanOrFile],
    config: Config,
    coverage: bytes | None = None,
    orbit_file: Path | None = None,
    satellite: str | None = None,
) -> Answer:
    """Look in a coverage-to-date file; or in these files and folders; or in the target list."""
    if not coverage and any(map(is_coverage, paths)):
        if len(paths) > 1:
            raise InputError("a coverage-to-date file holds every plan, so give it alone")
        coverage = read_bytes(str(paths[0]))
    notes: tuple[str, ...] = ()
    if coverage:
        from sps_app.covered import covered_exposures  # it loads SPICE, which is slow
        from sps_coverage.ledger.file_format import parse

        file = parse(coverage, paths[0] if paths else None)
        listed, config = covered_exposures(file, "the coverage"), file.config or config
    elif paths:
        listed, notes = listed_exposures(paths, config, sources.directions)
    elif sources.track:
        return moving_from_list(sources.names[0], sources.track, _years(config), config)
    else:
        return from_list(sources.names, sources.directions, _years(config), config)
    if not sources.track:
        return from_exposures(sources.names, sources.directions, listed, config, False, notes)
    orbit = read_orbit(unless_nominal(orbit_file), config, satellite) if orbit_file else None
    listed, directions, more = _along(sources.track, listed, config, orbit)
    return from_exposures(sources.names, directions, listed, config, True, notes + more)


def _along(
    track: Track, listed: Observations, config: Config, orbit: Orbit | None
) -> tuple[Observations, Floats, tuple[str, ...]]:
    """The exposures that an ephemeris spans, the source's direction in each, and notes."""
    middles_s = listed.start_s + config.timing.exposure_s / 2
    first_s, last_s = track.times_s[[0, -1]]
    inside = (first_s <= middles_s) & (middles_s <= last_s)
    middles_s, notes = middles_s[inside], []
    if not inside.all():
        span = f"{format_time(first_s)[:10]} to {format_time(last_s)[:10]}"
        notes.append(f"The ephemeris runs only from {span}.")
    observer_km = icrf_to_ecliptic(orbit.states(middles_s)[0]) if orbit and len(middles_s) else None
    parallax_arcmin = 60 * np.degrees(1.1 * EQUATORIAL_RADIUS_KM / track.least_distance_km)
    if not orbit and parallax_arcmin > _NOTED_PARALLAX_ARCMIN:
        notes.append(
            f"Parallax of up to {parallax_arcmin:.0f}′ is left out; give --orbit to count it."
        )
    return listed[inside], track.directions(middles_s, observer_km), tuple(notes)


def _years(config: Config) -> list[Year]:
    """The first two survey years, on the nominal orbit."""
    years = []
    for number in range(2):
        start_s, end_s = (survey_year_end_s(config.mission, n) for n in (number - 1, number))
        first, last = (np.datetime64(format_time(one)[:10]) for one in (start_s, end_s - 1))
        times_s = np.clip(from_utc(np.arange(first, last + 2)), start_s, end_s)
        earth_au = erfa.epv00(J2000_JD, times_s / DAY_S)[0]["p"]
        normal = np.cross(*SunSynchronousOrbit(config).states(times_s))
        sun = unit(icrf_to_ecliptic(-earth_au))
        years.append(Year(times_s, sun, unit(icrf_to_ecliptic(normal))))
    return years


def check_answer_files(sources: Sources, out: Path | None, plot: Path | None) -> None:
    """Refuse a table or a plot that cannot be written, before the work is done."""
    if out:
        check_table_name(out)
    check_plot_name(plot)
    if plot and len(sources.names) > MOST_DETAILED:
        raise InputError(
            f"--plot draws up to {MOST_DETAILED} sources, and there are {len(sources.names):,}"
        )


def write_outputs(
    answer: Answer, out: Path | None, missing: Path | None, plot: Path | None
) -> Summary:
    if out:
        write_table(out, answer)
    if missing:
        write_missing(missing, answer)
    if plot:
        from sps_analysis.when.plot import write_plot  # matplotlib is slow to import

        write_plot(plot, answer)
    return replace(summarise(answer), files=tuple(str(one) for one in (out, missing, plot) if one))
