"""From sources, and where to look for them, to an answer."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from sps_analysis.when.answer import Answer, Asked
from sps_analysis.when.deep import DeepFields
from sps_analysis.when.history import exposure_answers, from_exposures, is_taken, with_pending
from sps_analysis.when.listed import from_list, list_answers
from sps_analysis.when.moving import crossings
from sps_analysis.when.per_source import Window
from sps_analysis.when.seasons import Year
from sps_app.inputs import read_config, read_orbit, read_time, unless_nominal
from sps_app.when.exposures import is_coverage, listed_exposures
from sps_app.when.sources import Sources
from sps_app.when.years import covers, survey_years
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.earth import EQUATORIAL_RADIUS_KM
from sps_common.astro.timescale import DAY_S, format_time, from_datetime
from sps_common.errors import ArgumentError, InputError
from sps_common.files.observations import FLOWN_ORIGIN, Observations
from sps_common.files.text import read_bytes
from sps_common.model.calendar import science_start_s, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.sources import Track
from sps_common.model.surveys import CALENDAR_SURVEYS, Survey
from sps_common.plans.file_version import saved_config
from sps_common.plans.folder import PlanOrFile
from sps_common.plans.names import ARCHIVE_FILE

_NOTED_PARALLAX_ARCMIN = 1.0
_SPANS_NAMED = 3
_LAST_YEAR = Survey(CALENDAR_SURVEYS[-1]).year
_LIKELY = "Four targets in five should be taken from early_utc to late_utc."


def model_for(paths: Sequence[Path], config_file: Path | None) -> Config:
    """The config given; or that of the first folder or file to look in; or the default."""
    if not paths:
        return read_config(config_file)
    if (first := paths[0]).is_dir():
        return saved_config(first, config_file)
    return saved_config(first.parent, config_file, first)


def read_window(start: str | None, end: str | None, names: tuple[str, str]) -> Window:
    """The span between two typed times, with the present. An end with no hour takes in its day."""
    from_s = -np.inf if start is None else read_time(start, names[0])
    to_s = np.inf if end is None else read_time(end, names[1])
    if end and format_time(to_s).endswith("T00:00:00Z") and not re.search(r":|\dT\d|\.\d+$", end):
        to_s += DAY_S
    if to_s <= from_s:
        raise ArgumentError(f"{names[1]} must be later than {names[0]}")
    return Window(from_s, to_s, from_datetime(datetime.now(UTC)))


class Question:
    """Sources, and where to look: a coverage-to-date file, files and folders, or the target list.

    With `forecasts`, the exposures are taken to be all that there are so far, and the targets that
    they lack are added. That is the default for coverage and for a copy of the archive. A caller
    with many questions may give the coverage as the exposures that it has read from it.
    """

    def __init__(
        self,
        sources: Sources,
        paths: Sequence[PlanOrFile],
        config: Config,
        coverage: bytes | Observations | None = None,
        orbit_file: Path | None = None,
        satellite: str | None = None,
        window: Window = Window(),  # noqa: B008
        forecasts: bool | None = None,
    ) -> None:
        self._sources, self._window, self._notes = sources, window, list(sources.notes)
        if not coverage and any(map(is_coverage, paths)):
            if len(paths) > 1:
                raise InputError("a coverage-to-date file holds every plan, so give it alone")
            coverage = read_bytes(str(paths[0]))
        if forecasts is None:
            folders = (one for one in paths if isinstance(one, Path))
            forecasts = bool(coverage) or any((one / ARCHIVE_FILE).is_file() for one in folders)
        self._listed: Observations | None = None
        if isinstance(coverage, Observations):
            self._listed = coverage
        elif coverage:
            from sps_app.covered import covered_exposures  # it loads SPICE, which is slow
            from sps_coverage.ledger.file_format import parse

            file = parse(coverage, paths[0] if paths else None)
            self._listed, config = covered_exposures(file, "the coverage"), file.config or config
        elif paths:
            # A forecast must know where all the exposures end, and not only those near a source.
            directions = sources.directions[:0] if forecasts else sources.directions
            self._listed, notes = listed_exposures(paths, config, directions)
            self._notes += notes
        self._config, self._until_s = config, None
        if forecasts and self._listed is not None:
            self._until_s = self._listed.start_s.max(initial=-np.inf) + config.timing.exposure_s
        self._predict_file = unless_nominal(orbit_file)
        has_orbit = orbit_file or satellite
        self._orbit = read_orbit(self._predict_file, config, satellite) if has_orbit else None

    @property
    def has_flown(self) -> bool:
        """Whether the answer tells what was really flown."""
        origins = np.zeros(0) if self._listed is None else self._listed.origin
        return self._until_s is not None or bool((origins == FLOWN_ORIGIN).any())

    def answers(self) -> Iterator[Answer]:
        """The answer, a few sources at a time. It is not cut to the window."""
        sources, notes = self._sources, (*self._notes, *self._list_notes())
        if tracks := sources.all_tracks:
            for name, track in zip(sources.names, tracks, strict=True):
                answer = self._moving(name, track)
                own = (f"{name}: {one}" if len(tracks) > 1 else one for one in answer.notes)
                yield replace(answer, notes=(*own, *notes))
            return
        asked = Asked(sources.directions, False, sources.joined_columns, sources.units)
        if self._listed is None:
            parts = list_answers(sources.names, asked, self._years, self._config)
        else:
            more = self._listed, self._config, self._years, self._until_s
            parts = exposure_answers(sources.names, asked, *more)
        from_s, to_s = self._span_s
        deep = DeepFields(self._years[0], (from_s, max(from_s, to_s)), self._config)
        for part in parts:
            yield replace(part, notes=notes, deep=deep.visits(part.asked.directions))

    def whole(self) -> Answer:
        """The answer in one piece, for fixed sources or one that moves, with nothing pending."""
        sources, listed = self._sources, self._listed
        if sources.track:
            return next(self.answers())
        if listed is None:
            return from_list(sources.names, sources.directions, self._years, self._config)
        notes = tuple(self._notes)
        return from_exposures(sources.names, sources.directions, listed, self._config, False, notes)

    @cached_property
    def _end_s(self) -> float:
        """The mission's end, or that of its extension if the window or the exposures reach that."""
        mission, window = self._config.mission, self._window
        end_s = science_start_s(mission) + mission.days * DAY_S
        reach_s = max(window.from_s, window.to_s - DAY_S if window.to_s < np.inf else -np.inf)
        if self._listed is not None:
            reach_s = self._listed.start_s.max(initial=reach_s)
        return max(end_s, survey_year_end_s(mission, _LAST_YEAR)) if reach_s >= end_s else end_s

    @cached_property
    def _years(self) -> list[Year]:
        return survey_years(self._config, self._end_s, self._orbit if self._predict_file else None)

    @property
    def _span_s(self) -> tuple[float, float]:
        start_s = science_start_s(self._config.mission)
        return max(start_s, self._window.from_s), min(self._end_s, self._window.to_s)

    def _list_notes(self) -> Iterator[str]:
        """What the dates from the target list rest on."""
        mission, end = self._config.mission, _day(self._end_s - 1)
        if self._listed is not None and self._until_s is None:
            if self.has_flown:
                yield "Only these exposures are listed. --forecast adds the targets that they lack."
            return
        if self._until_s is None:
            yield f"These are forecasts, even for the past. {_LIKELY}"
        elif self._until_s > -np.inf:
            yield f"The exposures end on {_day(self._until_s)}, and the rest is forecast. {_LIKELY}"
        else:
            yield f"The coverage is empty, so all of this is forecast. {_LIKELY}"
        if self._end_s < (extended_s := survey_year_end_s(mission, _LAST_YEAR)):
            yield (
                f"Seasons are cut at the mission's end, on {end}. "
                f"--to {_day(extended_s - 1)} goes on through Surveys 5 and 6."
            )
        else:
            yield f"Seasons are cut on {end}. The targets after Survey 4 are assumed."
        if self._orbit and self._predict_file:
            days_s = np.arange(*self._span_s, DAY_S)
            share = f"{covers(self._orbit, days_s).sum():,} of the {len(days_s):,} days"
            yield f"The predict gives the orbit on {share}, and the nominal orbit on any others."

    def _moving(self, name: str, track: Track) -> Answer:
        config, listed, notes = self._config, self._listed, list[str]()
        from_s, to_s = self._span_s
        if listed is None:
            answer = crossings(name, track, self._years, config)
        else:
            middles_s = listed.start_s + config.timing.exposure_s / 2
            if self._until_s is None:
                from_s = max(self._window.from_s, middles_s.min(initial=np.inf))
                to_s = min(self._window.to_s, middles_s.max(initial=-np.inf))
            middles_s = middles_s[inside := track.covers(middles_s)]
            observer_km = None
            if self._orbit and len(middles_s):
                observer_km = icrf_to_ecliptic(self._orbit.states(middles_s)[0])
            directions = track.directions(middles_s, observer_km)
            answer = from_exposures([name], directions, listed[inside], config, True)
            if self._until_s is not None:
                rest = crossings(name, track, self._years, config, self._until_s)
                answer = with_pending(answer, rest.only(~is_taken(rest.visits.id, listed, config)))
        firsts_s, lasts_s = track.spans_s.T
        if from_s <= to_s and not ((firsts_s <= from_s + 1) & (to_s - 1 <= lasts_s)).any():
            spans = [f"{_day(first)} to {_day(last)}" for first, last in track.spans_s.tolist()]
            spans[_SPANS_NAMED:] = ["in later spans"] * (len(spans) > _SPANS_NAMED)
            notes.append(
                f"The ephemeris runs only from {' and '.join(spans)}, so the answer ends there."
            )
        parallax_arcmin = 60 * np.degrees(1.1 * EQUATORIAL_RADIUS_KM / track.least_distance_km)
        if parallax_arcmin > _NOTED_PARALLAX_ARCMIN and listed is not None and not self._orbit:
            notes.append(
                f"Parallax of up to {parallax_arcmin:.0f}′ is left out; give --orbit to count it."
            )
        if parallax_arcmin > _NOTED_PARALLAX_ARCMIN and (listed is None or self._until_s):
            notes.append(
                f"A target's rows are for the middle of its pass. Parallax can move the source "
                f"by up to {parallax_arcmin * 0.7:.0f}′ from there."
            )
        return replace(answer, notes=(*notes, *track.notes, *answer.notes))


def answer_for(
    sources: Sources,
    paths: Sequence[PlanOrFile],
    config: Config,
    coverage: bytes | None = None,
    orbit_file: Path | None = None,
    satellite: str | None = None,
) -> Answer:
    """Look in a coverage-to-date file; or in these files and folders; or in the target list."""
    return Question(
        sources, paths, config, coverage, orbit_file, satellite, forecasts=False
    ).whole()


def _day(time_s: float) -> str:
    return format_time(time_s)[:10]
