"""Answers from exposures, which may go on with the targets that those leave pending."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sps_analysis.when.answer import EXPECTED_COLUMNS, NOTHING_SEEN, Answer, Asked, Column, Visits
from sps_analysis.when.listed import survey_groups, target_days, target_rows, year_targets
from sps_analysis.when.seasons import Year
from sps_analysis.when.sightings import Search, Sightings, moving_sightings
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import format_times
from sps_common.files.observations import FORECAST_ORIGIN, ORIGINS, STATUSES, Observations
from sps_common.model.config import Config
from sps_common.model.special import real_plane
from sps_common.model.targets import NO_TARGET, target_list


def exposure_answers(
    names: Sequence[str],
    asked: Asked,
    listed: Observations,
    config: Config,
    years: Sequence[Year] = (),
    until_s: float | None = None,
) -> Iterator[Answer]:
    """Each exposure that sees a fixed source, for a few sources at a time.

    If the exposures are all there are `until_s`, each target of `years` that they lack follows.
    """
    survey, index = year_targets(() if until_s is None else years, config)
    is_lacking = ~is_taken(survey << 32 | index, listed, config)
    survey, index = survey[is_lacking], index[is_lacking]
    quats = np.concatenate([listed.quats, target_list(config).all_sky_quats[index]])
    search = Search(asked.directions, quats, real_plane(config))
    exposed = search.near[search.near < len(listed)]
    rows = _exposure_rows(listed[exposed], int(listed.survey.max(initial=1)), config)
    rows = _with_expected(rows, listed, exposed, years, config)
    if until_s is not None:
        lacking = search.near[len(exposed) :] - len(listed)
        survey, index = survey[lacking], index[lacking]
        days = target_days(survey, index, years, config, until_s)
        rows = with_pending(rows, target_rows(survey, index, days, years, config))
    is_dated = np.isfinite(rows.visits.times_s[:, 1])
    return (part.only(is_dated) for part in rows.parts(names, asked, search))


def from_exposures(
    names: Sequence[str],
    directions: Floats,
    listed: Observations,
    config: Config,
    moves: bool,
    notes: tuple[str, ...] = (),
) -> Answer:
    """Each exposure that sees a source. One that `moves` has a direction for each exposure."""
    if moves:
        seen = moving_sightings(directions, listed.quats, real_plane(config))
        near, places = np.unique(seen.attitude, return_inverse=True)
        seen, directions = seen._replace(attitude=places), directions[near]
    else:
        search = Search(directions, listed.quats, real_plane(config))
        near, seen = search.near, search.sightings(slice(None))
    rows = _exposure_rows(listed[near], int(listed.survey.max(initial=1)), config)
    return replace(rows, names=names, seen=seen, notes=notes, asked=Asked(directions, moves))


def is_taken(ids: Ints, listed: Observations, config: Config) -> Bools:
    """Whether each target, by its id in `Visits`, has a good exposure in its own survey."""
    targets, survey = target_list(config), listed.survey[listed.good]
    index = targets.index_of(listed.target[listed.good], survey)
    # With no gaps between the surveys, NumPy can use a table and need not sort.
    taken = (survey * targets.size + index)[index != NO_TARGET]
    return np.isin((ids >> 32) * targets.size + (ids & 2**32 - 1), taken)


def with_pending(exposed: Answer, targets: Answer) -> Answer:
    """An answer about exposures, and then about targets as forecasts of exposures."""
    count, times_s = len(targets.group), targets.visits.times_s
    words = {"obs_id": "", "origin": "forecast", "status": "pending", "kind": "all_sky"}
    about = {name: np.full(count, word, object) for name, word in words.items()} | dict(
        targets.about, start_utc=_texts(np.nan_to_num(times_s[:, 1]))
    )
    surveys = max(_surveys(exposed), _surveys(targets), key=len)
    shift = len(surveys) - len(_surveys(exposed))
    group = np.where(exposed.group < len(_surveys(exposed)), exposed.group, exposed.group + shift)
    visits = targets.visits._replace(is_pending=np.ones(count, bool))
    seen = targets.seen._replace(attitude=targets.seen.attitude + len(group))
    directions = np.concatenate([exposed.asked.directions, targets.asked.directions])
    return replace(
        exposed,
        seen=Sightings._make(map(np.append, exposed.seen, seen)),
        about={name: np.append(column, about[name]) for name, column in exposed.about.items()},
        groups=[*surveys, *exposed.groups[len(_surveys(exposed)) :]],
        group=np.append(group, targets.group),
        counts=np.append(exposed.counts, np.zeros(count, bool)),
        spans_s=np.concatenate([exposed.spans_s, targets.spans_s]),
        notes=exposed.notes + targets.notes,
        visits=Visits._make(map(np.concatenate, zip(exposed.visits, visits, strict=True))),
        asked=exposed.asked._replace(directions=directions),
    )


def _surveys(answer: Answer) -> list[str]:
    return [name for name in answer.groups if name.startswith("Survey ")]


def _texts(times_s: Floats) -> Column:
    return np.array(format_times(times_s) if len(times_s) else [], object)


def _days(times_s: Floats) -> Column:
    return np.array([text[:10] for text in _texts(times_s).tolist()], object)


def _exposure_rows(listed: Observations, last_survey: int, config: Config) -> Answer:
    """An answer about these exposures, with as yet no source."""
    about = {
        "obs_id": listed.obs_id.astype(object),
        "start_utc": _texts(listed.start_s),
        "origin": np.array(ORIGINS, object)[listed.origin],
        "status": np.array(STATUSES, object)[listed.status],
        "kind": np.array(listed.programs, object)[listed.kind],
        "survey": listed.survey,
        "target": listed.target,
        **dict.fromkeys(EXPECTED_COLUMNS, _days(listed.start_s)),
    }
    surveys, plane = survey_groups(last_survey), real_plane(config)
    times_s, never = listed.start_s[:, None] * np.ones(3), np.zeros(len(listed), bool)
    return Answer(
        names=[],
        seen=NOTHING_SEEN,
        about=about,
        groups=[*surveys, *(name.replace("_", " ").capitalize() for name in listed.programs)],
        group=np.where(listed.survey > 0, listed.survey - 1, len(surveys) + listed.kind),
        counts=listed.good,
        spans_s=listed.start_s[:, None] * np.array([1, 1, np.nan, np.nan]),
        band_channels=plane.channels,
        visits=Visits(listed.quats, times_s, -1 - np.arange(len(listed)), never, never),
        plane=plane,
    )


def _with_expected(
    rows: Answer, listed: Observations, exposed: Ints, years: Sequence[Year], config: Config
) -> Answer:
    """A simulation takes targets in its own order, so its rows get the real mission's dates."""
    near, known = listed[exposed], listed.origin != FORECAST_ORIGIN
    index = target_list(config).index_of(near.target, near.survey)
    chosen = np.flatnonzero(~known[exposed] & (near.survey > 0) & (index != NO_TARGET))
    survey, index = near.survey[chosen], index[chosen]
    days = target_days(survey, index, years, config, listed.start_s[known].max(initial=-np.inf))
    targets = target_rows(survey, index, days, years, config)
    is_dated = np.isfinite(targets.visits.times_s[:, 1])
    about, times_s = dict(rows.about), rows.visits.times_s
    for name in EXPECTED_COLUMNS:
        about[name] = about[name].copy()
        about[name][chosen[is_dated]] = targets.about[name][is_dated]
    times_s[chosen[is_dated]] = targets.visits.times_s[is_dated]
    return replace(rows, about=about)
