"""An assessment in words, for the terminal and the report page alike."""

import math
from collections.abc import Sequence

from sps_analysis.assess.figures import MANY_SPECTRA, TOGETHER_DAYS, Assessment, Result
from sps_common.files.text import printable
from sps_common.files.wording import aligned

Rows = Sequence[tuple[str, ...]]

RESULT_WORDS: dict[Result, str] = {"pass": "pass", "fail": "FAIL", "not_finished": "not finished"}


def metric_text(metric: float | None) -> str:
    return "none yet" if metric is None else f"{metric * 1e6:,.2f}e-6"


def percent_text(percent: float, decimals: int = 3) -> str:
    """Rounded down, so that a near miss never reads as the requirement."""
    return f"{math.floor(round(percent * 10**decimals, 6)) / 10**decimals:.{decimals}f}%"


def survey_rows(found: Assessment) -> Rows:
    """A heading, then a row for each survey. The last column is the result."""
    more = "± points", "Least band", f"Within {TOGETHER_DAYS} days"
    return [("Survey", "Good exposures", "Completeness", *more, "Result")] + [
        (
            str(one.survey),
            f"{one.good_exposures:,}",
            percent_text(one.completeness_percent),
            f"{one.sampling_error_percent:.4f}",
            percent_text(min(one.band_percent), 2),
            percent_text(one.together_percent or 0, 1),
            RESULT_WORDS[one.result],
        )
        for one in found.surveys
    ]


def half_channel_rows(found: Assessment) -> Rows:
    return [("Half channels", "Completeness", "± points")] + [
        (
            "Surveys {} + {}".format(*one.surveys),
            percent_text(one.completeness_percent),
            f"{one.sampling_error_percent:.4f}",
        )
        for one in found.half_channel
    ]


def deep_rows(found: Assessment) -> Rows:
    deep = found.deep
    rows = {"north": deep.north, "south": deep.south, "both": deep.both, **deep.added}
    areas = "Area (deg²)", f"With {MANY_SPECTRA} spectra"
    return [("Deep field", "Good exposures", *areas, "Most spectra", "Metric", "Result")] + [
        (
            name.capitalize(),
            f"{one.good_exposures:,}",
            f"{one.area_deg2:,.1f}",
            f"{one.area_50_deg2 or 0:,.1f}",
            f"{one.peak_spectra:,}",
            metric_text(one.metric),
            RESULT_WORDS[deep.result] if name == "both" else "",
        )
        for name, one in rows.items()
    ]


def conclusion(found: Assessment) -> str:
    """One sentence on the requirements."""

    def named(result: Result) -> str:
        numbers = [str(one.survey) for one in found.surveys if one.result == result]
        names = [f"Survey{'s' * (len(numbers) > 1)} {numbers[0]}", *numbers[1:]] if numbers else []
        *most, last = names + ["the deep fields"] * (found.deep.result == result)
        return f"{', '.join(most)} and {last}" if most else last

    needs = (
        f"every survey at {found.required_completeness_percent:g}% or more, "
        f"deep metric at most {found.required_deep_metric * 1e6:g}e-6"
    )
    if found.result == "pass":
        return f"Every requirement is met ({needs})."
    if found.result == "fail":
        return f"Time is up for {named('fail')}, short of what is required ({needs})."
    return f"These exposures span too little time to judge {named('not_finished')} ({needs})."


def summary(found: Assessment) -> str:
    span = f"{(found.start_utc or '')[:19]}Z to {(found.end_utc or '')[:19]}Z"
    heading = [
        f"{span}, {found.days:,.1f} days",
        f"{found.good_exposures:,} good exposures ({found.exposures_per_day:.0f} a day, "
        f"{found.deep_share:.1%} deep), {found.saa_exposures:,} in the SAA, "
        f"{found.glitched_exposures:,} glitched",
    ]
    blocks = [
        heading,
        aligned(survey_rows(found), "<>>>>><"),
        aligned(half_channel_rows(found), "<>>"),
        aligned(deep_rows(found), "<>>>>><"),
        [f"Note: {printable(note)}" for note in found.notes],
        [f"{RESULT_WORDS[found.result].upper()}: {conclusion(found)}"],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)
