"""Answers from the target list: each target that sees a source, with its seasons and its date."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sps_analysis.when.answer import (
    DATE_COLUMNS,
    EXPECTED_COLUMNS,
    NOTHING_SEEN,
    Answer,
    Asked,
    Visits,
)
from sps_analysis.when.order import expected_days
from sps_analysis.when.seasons import NO_DAY, Year, seasons
from sps_analysis.when.sightings import Search
from sps_common.arrays import Floats, Ints
from sps_common.astro.timescale import DAY_S, format_times
from sps_common.model.config import Config
from sps_common.model.special import real_plane
from sps_common.model.surveys import SURVEYS, Survey, year_surveys
from sps_common.model.targets import target_list


def survey_groups(last: int) -> list[str]:
    """The names of the first four surveys, and of any more up to the end of this one's year."""
    last = max(year_surveys(int(Survey(last).year))[1], SURVEYS[-1])
    return [f"Survey {number}" for number in range(1, last + 1)]


def year_targets(years: Sequence[Year], config: Config) -> tuple[Ints, Ints]:
    """The survey and the index of each all-sky target of these years."""
    targets, surveys = target_list(config), [n for one in years for n in year_surveys(one.number)]
    parts = [np.r_[targets.survey_targets(number)] for number in surveys]
    index = np.concatenate([np.zeros(0, int), *parts])
    return np.repeat(np.array(surveys, int), list(map(len, parts))), index


def target_days(
    survey: Ints, index: Ints, years: Sequence[Year], config: Config, from_s: float = -np.inf
) -> Ints:
    """The days (n, 7) of each target's two seasons, and its early, likely and late day.

    They count through the years. None is before `from_s` or after the mission's end.
    """
    days, offset = np.full((len(index), 7), NO_DAY, np.int32), 0
    for year in years:
        rows = np.flatnonzero(Survey(survey).year == year.number)
        quats, is_reversed = target_list(config).all_sky_quats[index[rows]], Survey(survey[rows])
        first, last = year.day_of([from_s, year.end_s - 1]).tolist()
        found = seasons(quats, year, config)
        likely = expected_days(quats, is_reversed.is_reversed, found, year, config, max(first, 0))
        opens, closes = np.maximum(found[:, ::2], first), np.minimum(found[:, 1::2], last)
        is_left = (found[:, ::2] != NO_DAY) & (opens <= closes)
        found[:, ::2], found[:, 1::2] = (np.where(is_left, one, NO_DAY) for one in (opens, closes))
        found[~is_left[:, 0]] = found[~is_left[:, 0]][:, [2, 3, 0, 1]]
        likely = np.where(likely[:, :1] > last, NO_DAY, np.minimum(likely, last))
        both = np.hstack([found, likely])
        days[rows] = np.where(both == NO_DAY, NO_DAY, both + offset)
        offset += len(year.times_s) - 1
    return days


def target_rows(
    survey: Ints, index: Ints, days: Ints, years: Sequence[Year], config: Config
) -> Answer:
    """An answer about these targets, with the days of `target_days` and as yet no source."""
    targets, plane = target_list(config), real_plane(config)
    starts_s = np.concatenate([np.zeros(0), *(one.times_s[:-1] for one in years)])
    dates = np.array([*(text[:10] for text in format_times(starts_s)), ""], object)
    about = {"survey": survey, "target": targets.numbers[index]}
    about.update(zip(DATE_COLUMNS + EXPECTED_COLUMNS, dates[days.T], strict=True))
    times_s, never = np.append(starts_s, np.nan)[days], np.zeros(len(index), bool)
    expected_s = times_s[:, 4:] + np.array([0, DAY_S / 2, DAY_S - 1])
    return Answer(
        names=[],
        seen=NOTHING_SEEN,
        about=about,
        groups=survey_groups(max((Survey.of(one.number).number for one in years), default=1)),
        group=survey - 1,
        counts=days[:, 0] != NO_DAY,
        spans_s=times_s[:, :4],
        band_channels=plane.channels,
        visits=Visits(targets.all_sky_quats[index], expected_s, survey << 32 | index, never, never),
        plane=plane,
    )


def list_answers(
    names: Sequence[str], asked: Asked, years: Sequence[Year], config: Config
) -> Iterator[Answer]:
    """Each all-sky target that sees a fixed source, for a few sources at a time."""
    rows, search = _searched(asked.directions, years, config)
    return rows.parts(names, asked, search)


def from_list(
    names: Sequence[str], directions: Floats, years: Sequence[Year], config: Config
) -> Answer:
    """Each all-sky target that sees a fixed source, for all the sources at once."""
    rows, search = _searched(directions, numbered(years), config)
    return replace(rows, names=names, seen=search.sightings(slice(None)), asked=Asked(directions))


def numbered(years: Sequence[Year]) -> list[Year]:
    """The mission's years from its first, each with its number."""
    return [year._replace(number=number) for number, year in enumerate(years)]


def _searched(directions: Floats, years: Sequence[Year], config: Config) -> tuple[Answer, Search]:
    survey, index = year_targets(years, config)
    search = Search(directions, target_list(config).all_sky_quats[index], real_plane(config))
    survey, index = survey[search.near], index[search.near]
    days = target_days(survey, index, years, config)
    return target_rows(survey, index, days, years, config), search
