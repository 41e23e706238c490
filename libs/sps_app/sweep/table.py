"""A sweep's results: one row a run, for a terminal and as CSV."""

import csv
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from msgspec import Struct, structs

from sps_app.sweep.grid import Run, Value
from sps_app.sweep.job import Outcome
from sps_common.files.text import printable, replacing
from sps_common.files.wording import aligned
from sps_common.model.calendar import survey_year
from sps_common.model.surveys import SURVEYS, year_surveys

_IN_SEVERAL_COLUMNS = ("deep_metric_added", "later_survey_percent")


class Figures(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A run's figures. `worst_survey_percent` leaves out surveys that begin after the run ends."""

    worst_survey_percent: float
    survey_1_percent: float
    survey_2_percent: float
    survey_3_percent: float
    survey_4_percent: float
    deep_metric_north: float | None
    deep_metric_south: float | None
    deep_metric_both: float | None
    good_exposures: int
    good_deep_exposures: int
    exposures_per_day: float
    deep_share: float
    deep_metric_added: dict[str, float | None] = {}
    later_survey_percent: dict[int, float] = {}

    def columns(self) -> dict[str, float | None]:
        """The figures by CSV column. Each added field and later survey has one of its own."""
        named = structs.asdict(self)
        added, later = map(named.pop, _IN_SEVERAL_COLUMNS)
        named |= {f"survey_{survey}_percent": percent for survey, percent in later.items()}
        return named | {f"deep_metric_{name}": metric for name, metric in added.items()}


class Row(Struct, frozen=True, kw_only=True):
    """A run's settings and figures. `result` is the assessment's, or `error` with no figures."""

    values: dict[str, Value]
    policy: str
    seed: int
    result: str
    figures: Figures | None = None
    error: str | None = None


def row_of(run: Run, outcome: Outcome) -> Row:
    scenario, found = run.scenario, outcome.assessment
    row = Row(values=run.values, policy=scenario.policy, seed=scenario.seed, result="error")
    if found is None:
        return structs.replace(row, error=outcome.error or "no cause was given")
    percents = [round(one.completeness_percent, 4) for one in found.surveys]
    last_year = int(survey_year(scenario.config.mission, scenario.end_s - 1))
    begun = percents[: max(year_surveys(last_year))]
    later = zip(found.surveys[len(SURVEYS) :], percents[len(SURVEYS) :], strict=True)
    figures = Figures(
        worst_survey_percent=min(begun),
        survey_1_percent=percents[0],
        survey_2_percent=percents[1],
        survey_3_percent=percents[2],
        survey_4_percent=percents[3],
        later_survey_percent={one.survey: percent for one, percent in later},
        deep_metric_north=_six_digits(found.deep.north.metric),
        deep_metric_south=_six_digits(found.deep.south.metric),
        deep_metric_both=_six_digits(found.deep.both.metric),
        good_exposures=found.good_exposures,
        good_deep_exposures=found.deep.good_exposures,
        exposures_per_day=round(found.good_exposures / scenario.days, 2),
        deep_share=round(found.deep_share, 5),
        deep_metric_added={name: _six_digits(one.metric) for name, one in found.deep.added.items()},
    )
    return structs.replace(row, result=found.result, figures=figures)


def _six_digits(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    columns = [row.figures.columns() if row.figures else {} for row in rows]
    standard = [name for name in Figures.__struct_fields__ if name not in _IN_SEVERAL_COLUMNS]
    names = dict.fromkeys(chain(standard, *columns))
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*rows[0].values, "policy", "seed", *names, "result", "error"])
        for row, named in zip(rows, columns, strict=True):
            figures = map(named.get, names)
            # The words in front keep a spreadsheet from reading an error as a formula.
            error = row.error and f"failed: {printable(' '.join(row.error.split()))}"
            writer.writerow(
                [*row.values.values(), row.policy, row.seed, *figures, row.result, error]
            )


def value_label(value: Value, width: int = 24) -> str:
    text = printable(value.removesuffix("T00:00:00Z")) if isinstance(value, str) else f"{value:g}"
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def text_lines(rows: Sequence[Row]) -> list[str]:
    """Under two lines of headings, with each error below the table."""
    headings = [
        *(key.split(".") for key in rows[0].values),
        ["", "policy"], ["", "seed"], ["worst", "survey"], ["metric", "north"], ["metric", "both"],
        ["good", "a day"], ["good", "deep"], ["deep", "share"], ["", "result"],
    ]  # fmt: skip
    lines = aligned([*zip(*headings, strict=True), *map(_cells, rows)], ">" * len(headings))
    errors = [f"Row {n} failed: {row.error}" for n, row in enumerate(rows, 1) if row.error]
    return [*lines, *(["", *map(printable, errors)] if errors else [])]


def _cells(row: Row) -> list[str]:
    shown = ["-"] * 6
    if figures := row.figures:
        metrics = (figures.deep_metric_north, figures.deep_metric_both)
        shown = [
            f"{figures.worst_survey_percent:.2f}%",
            *("-" if one is None else f"{one * 1e6:.1f}e-6" for one in metrics),
            f"{figures.exposures_per_day:.0f}",
            f"{figures.good_deep_exposures:,}",
            f"{figures.deep_share:.1%}",
        ]
    settings = [*map(value_label, row.values.values()), row.policy, str(row.seed)]
    return [*settings, *shown, row.result.replace("_", " ")]
