"""From exposures to figures, maps and a result for each requirement."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from sps_analysis.assess.all_sky import Estimate, SurveyCoverage, pair_coverage
from sps_analysis.assess.deep import DeepMap, deep_map, deep_metric
from sps_analysis.assess.figures import (
    MANY_SPECTRA,
    TOGETHER_DAYS,
    Assessment,
    DeepField,
    DeepSurvey,
    HalfChannel,
    Result,
    Survey,
)
from sps_common.arrays import Bools, Floats, sum_in_order
from sps_common.astro.attitude import axes_from_quats
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.files.columns import check_programs
from sps_common.files.observations import FORECAST_ORIGIN, GLITCH, SAA_STATUS, Observations
from sps_common.files.wording import counted, to_second
from sps_common.model import surveys
from sps_common.model.calendar import mission_surveys, science_start_s, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.focal_plane import BAND_COUNT
from sps_common.model.programs import programs_of
from sps_common.model.surveys import CALENDAR_SURVEYS, SURVEYS, year_surveys

PAIRS = ((1, 3), (2, 4))
# Exposures that span less of a requirement's time than this are an excerpt, and cannot fail it.
_LEAST_SPAN = 0.9

Span = tuple[float, float]


@dataclass(frozen=True)
class Maps:
    """The sky maps and growth curves behind an assessment.

    All-sky maps hold the covered share (0 to 1) of each NESTED ecliptic HEALPix pixel. `progress`
    gives, for each survey, the start of each good exposure and the completeness in percent after
    it. `last_gain_s` is when each pixel last gained a channel, or NaN. `deep` is by each field's
    short name, and `deep_stages_s` are the times of its `depths_sr`. `spectrum_days` is how long
    each pixel's quickest whole spectrum took, or infinity.
    """

    completeness: dict[int, Floats]
    half_channel: dict[tuple[int, int], Floats]
    deep: dict[str, DeepMap]
    deep_stages_s: Floats
    progress: dict[int, tuple[Floats, Floats]]
    last_gain_s: dict[int, Floats]
    spectrum_days: dict[int, Floats] = field(default_factory=dict)

    @property
    def deep_north(self) -> DeepMap:
        return self.deep["north"]

    @property
    def deep_south(self) -> DeepMap:
        return self.deep["south"]


def assess(observations: Observations, config: Config) -> Assessment:
    """The figures for exposures in any order. The same exposures always give the same figures."""
    return assess_with_maps(observations, config)[0]


def assess_with_maps(
    observations: Observations, config: Config, deep_stages: int = 1
) -> tuple[Assessment, Maps]:
    """`deep_stages` is the number of even steps in which to follow the deep fields' growth."""
    check_programs(observations.program, config)
    span, every_s = None, observations.start_s
    if len(observations):
        span = float(every_s.min()), float(every_s.max()) + config.timing.exposure_s
    stages_s = np.linspace(*(span or (0.0, 0.0)), deep_stages + 1)[1:]
    rows = np.flatnonzero(observations.good)
    rows = rows[np.argsort(observations.start_s[rows], kind="stable")]
    program, start_s = observations.program[rows], observations.start_s[rows]
    all_sky, *fields = programs_of(config)
    numbers = assessed_surveys(config, np.unique(observations.survey).tolist())
    pairs = pairs_of(numbers)
    in_survey = {
        n: (program == all_sky.name) & (observations.survey[rows] == n)
        for pair in pairs
        for n in pair
    }
    in_field = {one.short_name: program == one.name for one in fields}
    axes, plane = axes_from_quats(observations.quats[rows]), config.focal_plane

    coverage: dict[int, SurveyCoverage] = {}
    halves: dict[tuple[int, int], Estimate] = {}

    def map_field(chosen: Bools) -> DeepMap:
        batches = np.split(axes[chosen], np.searchsorted(start_s[chosen], stages_s[:-1]))
        return deep_map(batches, plane)

    # Both kinds of map use every core, except for short spells that the other kind can fill.
    with ThreadPoolExecutor(1) as pool:
        deep_maps = pool.map(map_field, in_field.values())
        for pair in pairs:
            first, second = (in_survey[n] for n in pair)
            both_surveys, halves[pair] = pair_coverage(
                (axes[first], axes[second]), plane, start_s=(start_s[first], start_s[second])
            )
            coverage.update(zip(pair, both_surveys, strict=True))
        depths = dict(zip(in_field, deep_maps, strict=True))
    halves = {pair: halves[pair] for pair in pairs if set(pair) <= set(numbers)}
    maps = Maps(
        completeness={n: coverage[n].voxels.map for n in numbers},
        half_channel={pair: estimate.map for pair, estimate in halves.items()},
        deep=depths,
        deep_stages_s=stages_s,
        progress={n: (start_s[in_survey[n]], coverage[n].gain_percent.cumsum()) for n in numbers},
        last_gain_s={
            n: np.append(start_s[in_survey[n]], np.nan)[coverage[n].last_gain] for n in numbers
        },
        spectrum_days={n: coverage[n].spectrum_days for n in numbers},
    )

    days = (span[1] - span[0]) / DAY_S if span else 0.0
    judged = tuple(_survey(n, coverage[n], span, config) for n in numbers)
    deep = _deep(maps, {name: int(chosen.sum()) for name, chosen in in_field.items()}, span, config)
    results = {deep.result, *(one.result for one in judged)}
    worst_first: tuple[Result, ...] = ("fail", "not_finished", "pass")
    return Assessment(
        ok="fail" not in results,
        result=next(one for one in worst_first if one in results),
        start_utc=format_time(span[0]) if span else None,
        end_utc=format_time(span[1]) if span else None,
        days=days,
        exposures=len(observations),
        good_exposures=len(rows),
        saa_exposures=int(np.sum(observations.status == SAA_STATUS)),
        glitched_exposures=int(np.sum(observations.status == GLITCH)),
        exposures_per_day=len(rows) / days if days else 0.0,
        deep_share=deep.good_exposures / max(len(rows), 1),
        required_completeness_percent=config.requirements.completeness_percent,
        required_deep_metric=config.requirements.deep_metric,
        surveys=judged,
        half_channel=tuple(
            HalfChannel(pair, one.percent, one.error_percent) for pair, one in halves.items()
        ),
        deep=deep,
        notes=tuple(_notes(observations, deep, maps, config)),
    ), maps


def assessed_surveys(config: Config, observed: Iterable[int] = ()) -> list[int]:
    """The first four, those of the calendar that the mission reaches, and each observed year's."""
    reached = (one for one in mission_surveys(config) if one in CALENDAR_SURVEYS)
    years = {surveys.Survey(one).year for one in (*SURVEYS, *reached, *observed) if one}
    return [number for year in sorted(years) for number in year_surveys(year)]


def pairs_of(numbers: Iterable[int]) -> list[tuple[int, int]]:
    """The pairs that hold these surveys. The two of a pair are half a channel apart.

    >>> pairs_of([1, 2, 3, 4, 5])
    [(1, 3), (2, 4), (5, 7)]
    """
    firsts = {one - 2 * surveys.Survey(one).list_index for one in numbers}
    return [(first, first + 2) for first in sorted(firsts)]


def best_channels_text(depth: DeepMap, config: Config) -> str:
    channels = BAND_COUNT * config.focal_plane.channels
    return f"{round(depth.best_share * channels)} of the {channels} channels"


def _notes(listed: Observations, deep: DeepSurvey, maps: Maps, config: Config) -> Iterator[str]:
    """What is only forecast, and why a field that has exposures has no metric."""
    if (from_s := listed.forecast_from_s) is not None:
        count = counted(int(np.sum(listed.origin == FORECAST_ORIGIN)), "exposure")
        yield f"From {to_second(format_time(from_s))} on this is a forecast, of {count}."
    if listed.survey.max(initial=0) > (last := CALENDAR_SURVEYS[-1]):
        yield f"The mission's calendar ends with Survey {last}. The later ones are SPS's own."
    yield from (
        f"Deep {name} has {counted(one.good_exposures, 'good exposure')} but no complete spectrum: "
        f"its best point has {best_channels_text(maps.deep[name], config)}. A spectrum needs "
        "all of three neighbouring columns. That takes days, or months if the Sun bars one."
        for name, one in deep.fields.items()
        if one.good_exposures and one.metric is None
    )


def _result(met: bool, span: Span | None, allotted: Span, config: Config) -> Result:
    """Coverage only grows, so a requirement can pass early, but fails only when its time is up."""
    if met:
        return "pass"
    if span is None:
        return "not_finished"
    begin_s, end_s = allotted
    time_is_up = span[1] >= end_s - min(config.mission.period_days * DAY_S, (end_s - begin_s) / 100)
    whole = end_s - span[0] >= _LEAST_SPAN * (end_s - begin_s)
    return "fail" if time_is_up and whole else "not_finished"


def _survey(number: int, coverage: SurveyCoverage, span: Span | None, config: Config) -> Survey:
    year = surveys.Survey(number).year
    allotted = survey_year_end_s(config.mission, year - 1), survey_year_end_s(config.mission, year)
    met = coverage.voxels.percent >= config.requirements.completeness_percent
    return Survey(
        survey=number,
        good_exposures=len(coverage.gain_percent),
        completeness_percent=coverage.voxels.percent,
        sampling_error_percent=coverage.voxels.error_percent,
        # An idealised footprint stands for two detectors: bands 1 and 4, 2 and 5, 3 and 6.
        band_percent=tuple(np.resize(coverage.field_percent, BAND_COUNT).tolist()),
        together_percent=100 * float(np.mean(coverage.spectrum_days <= TOGETHER_DAYS)),
        result=_result(met, span, allotted, config),
    )


def _deep(maps: Maps, counts: dict[str, int], span: Span | None, config: Config) -> DeepSurvey:
    def together(*names: str) -> DeepField:
        parts = [maps.deep[name] for name in names]
        area_sr = sum_in_order(one.area_sr for one in parts)
        area_50_sr = sum_in_order(one.area_with_sr(MANY_SPECTRA) for one in parts)
        return DeepField(
            good_exposures=sum(counts[name] for name in names),
            metric=deep_metric(sum_in_order(one.depths_sr[-1] for one in parts), config),
            peak_spectra=max(int(one.spectra.max(initial=0)) for one in parts),
            area_deg2=area_sr * (180 / np.pi) ** 2,
            area_50_deg2=area_50_sr * (180 / np.pi) ** 2,
        )

    both = together("north", "south")
    met = both.metric is not None and both.metric <= config.requirements.deep_metric
    start_s = science_start_s(config.mission)
    return DeepSurvey(
        north=together("north"),
        south=together("south"),
        both=both,
        result=_result(met, span, (start_s, start_s + config.mission.days * DAY_S), config),
        added={one.name: together(one.name) for one in config.deep.fields or ()},
    )
