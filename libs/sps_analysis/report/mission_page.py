"""The report on a mission."""

from collections.abc import Callable

import numpy as np

from sps_analysis.assess import Assessment, Maps
from sps_analysis.assess import summary as words
from sps_analysis.assess.figures import TOGETHER_DAYS, Result
from sps_analysis.mission_summary import MissionSummary
from sps_analysis.report import mission_maps, mission_plots
from sps_analysis.report.drawing import house_style, png, svg
from sps_analysis.report.page import (
    Card,
    Page,
    Picture,
    RunAll,
    TextTable,
    Tone,
    in_turn,
    model_section,
    notice_table,
    special_table,
    utc_text,
)
from sps_analysis.report.target_map import target_map
from sps_analysis.unobserved import observed_programs, unobserved_notes
from sps_common.files.observations import ORIGINS, Observations
from sps_common.model.config import Config
from sps_common.model.programs import programs_of
from sps_common.model.strictness import loosened
from sps_common.model.targets import target_list
from sps_common.plans.names import SUMMARY_FILE

_TONES: dict[Result, Tone] = {"pass": "good", "fail": "bad", "not_finished": "open"}
_MAP_DPI = 160
_EQUINOX = np.array([1.0, 0.0, 0.0])


def overview_png(found: Assessment, maps: Maps, config: Config) -> bytes:
    """The page's first picture."""
    with house_style():
        return png(mission_maps.overview(found, maps, config), _MAP_DPI)


def mission_page(
    observations: Observations,
    found: Assessment,
    maps: Maps,
    config: Config,
    summary: MissionSummary | None,
    run_all: RunAll = in_turn,
) -> Page:
    """Without a `summary`, as for flown exposures, the page cannot say where the time went."""
    added = bool(found.deep.added)
    every_target = np.arange(target_list(config).size)
    # In an order that gives every second one about half of the work.
    jobs: dict[str, Callable[[], bytes]] = {
        "completeness": lambda: png(mission_maps.completeness(found, maps), _MAP_DPI),
        "together": lambda: png(mission_maps.spectrum_days(found, maps), _MAP_DPI),
        "overview": lambda: overview_png(found, maps, config),
        "deep_fields": lambda: png(mission_maps.deep_fields(found, maps, config), _MAP_DPI),
        "targets": lambda: png(target_map(config, every_target, _EQUINOX), _MAP_DPI),
        "progress": lambda: svg(mission_plots.progress(observations, maps, config)),
        "time_budget": lambda: svg(mission_plots.time_budget(summary.time_s)) if summary else b"",
    }
    with house_style():
        forecast = forecast_section(observations, found, maps, config)
        drawn = dict(zip(jobs, run_all(list(jobs.values())), strict=True))
    overview = Picture(
        drawn["overview"],
        "When each part of the sky was observed, and the depth of "
        f"{'the' if added else 'both'} deep fields",
        "The surveys follow the Sun round the ecliptic. Grey is sky that none has seen. Each deep "
        "field is titled with its metric. Maps are equal-area, in ecliptic coordinates with east "
        "to the left.",
    )
    time_budget: Picture | str = f"That needs the {SUMMARY_FILE} that `sps simulate` writes."
    completeness = Picture(
        drawn["completeness"],
        "A map of voxel completeness for each survey",
        "The share of the channels in which each point was seen by a good exposure.",
    )
    together = Picture(
        drawn["together"],
        "For each survey, a map of the days that a whole spectrum took",
        "The shortest span in which a point was seen in every channel. The spectrum of a "
        "source that varies is of use only if that is short.",
    )
    deep_fields = Picture(
        drawn["deep_fields"],
        f"Maps of complete spectra in the {'' if added else 'two '}deep fields",
        "The least hit count among the channels, from deep exposures only. "
        "Ecliptic parallels are 5° apart.",
    )
    progress = Picture(
        drawn["progress"],
        "Completeness, deep metric and exposures a day against time",
        "A glitched exposure never counts, even before it was flagged.",
    )
    targets = Picture(
        drawn["targets"],
        "The target list on a map of the sky, with close-ups",
        "A group is a run of targets one channel apart, which the close-ups show one by one. "
        "The other surveys have nearly the same places. The deep tiles follow the Sun, and "
        "those of the March equinox are drawn. The southern tile is not the mission's.",
    )
    if summary:
        time_budget = Picture(
            drawn["time_budget"],
            "The share of time spent on each activity",
            "Exposing includes exposures that were later flagged as glitched, but not those "
            "in the South Atlantic Anomaly (SAA).",
        )
    surveys = TextTable(
        words.survey_rows(found),
        "<>>>>><",
        "± is the sampling error, as a 95% interval. The last figure is the share of the sky "
        f"that had all its channels within {TOGETHER_DAYS} days.",
    )
    halves = TextTable(words.half_channel_rows(found), "<>>")
    caption = "A smaller metric is a deeper survey." + " Both is north plus south." * added
    deep = TextTable(words.deep_rows(found), "<>>>>><", caption)
    subtitle = f"{utc_text(found.start_utc or '')} to {utc_text(found.end_utc or '')} UTC"
    notes = [*found.notes, *unobserved_notes(observed_programs(observations), config)]
    if summary:
        orbit = summary.orbit or "the nominal orbit"
        subtitle += f" · policy {summary.policy} · seed {summary.seed} · {orbit}"
        if summary.nominal_from_utc:
            ends = f"{summary.orbit} ends at {utc_text(summary.nominal_from_utc)} UTC"
            notes.append(f"{ends}. From there the orbit is a nominal one, fitted to that end.")
    noun = "Forecast of a mission" if forecast else "Mission"
    return Page(
        title=f"{noun} of {found.days:,.{0 if found.days > 10 else 1}f} days",
        subtitle=subtitle,
        tone=_TONES[found.result],
        status=words.RESULT_WORDS[found.result].capitalize(),
        conclusion=words.conclusion(found),
        cards=_cards(found),
        sections={
            "Flown and forecast": forecast,
            "Overview": [overview],
            "All-sky surveys": [completeness, together, surveys, halves],
            "Deep fields": [deep_fields, deep],
            "Progress": [progress],
            f"Where the {'forecast ' * bool(forecast)}time went": [time_budget],
            "Special observations": special_table((summary and summary.special) or ()),
            "Notices": notice_table(summary.notices if summary else ()),
            "Target list": [targets],
            "Model": model_section(config),
        },
        loosened=loosened(config),
        notes=notes,
    )


def _cards(found: Assessment) -> list[Card]:
    begun = [one for one in found.surveys if one.good_exposures or one.result == "fail"]
    worst = min(begun or found.surveys, key=lambda one: one.completeness_percent)
    lost = found.exposures - found.good_exposures
    return [
        Card(
            "Least complete survey",
            words.percent_text(worst.completeness_percent, 2),
            f"Survey {worst.survey}; {found.required_completeness_percent:g}% is required",
        ),
        Card(
            f"Deep metric, {'north and south' if found.deep.added else 'both fields'}",
            words.metric_text(found.deep.both.metric),
            f"at most {found.required_deep_metric * 1e6:g}e-6 is required",
        ),
        Card("Good exposures", f"{found.good_exposures:,}", f"{found.exposures_per_day:.0f} a day"),
        Card("Deep share", f"{found.deep_share:.1%}", f"{found.deep.good_exposures:,} exposures"),
        Card("Lost to SAA or glitches", f"{lost / found.exposures:.1%}", f"{lost:,} exposures"),
    ]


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
        shares = (words.percent_text(one, 2) for one in (before, survey.completeness_percent))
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
