"""A moving source against the target list: each time that it crosses a target in its season."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sps_analysis.when.answer import Answer, Asked
from sps_analysis.when.listed import numbered, target_days, target_rows, year_targets
from sps_analysis.when.seasons import NO_DAY, Year, open_days
from sps_analysis.when.sightings import Search, Sightings, moving_sightings
from sps_common.arrays import Floats, Ints, unit
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import Config
from sps_common.model.focal_plane import BAND_COUNT
from sps_common.model.sources import Track
from sps_common.model.special import real_plane
from sps_common.model.targets import target_list

_STEP_DEG, _LONGEST_STEP_S = 0.05, DAY_S / 4  # a quarter of a channel
_NOTE = (
    "The source moves, so each wavelength is that of the middle of its dates. It is seen only if "
    "the target is taken on those dates."
)


def moving_from_list(name: str, track: Track, years: Sequence[Year], config: Config) -> Answer:
    """Each crossing of a target by a moving source, with the days on which both are there."""
    return crossings(name, track, numbered(years), config)


def crossings(
    name: str, track: Track, years: Sequence[Year], config: Config, from_s: float = -np.inf
) -> Answer:
    """The same from `from_s` on, for years that have their numbers."""
    parts, offset = [(np.zeros((0, 5), int), np.zeros((0, 3)))], 0
    for year in years:
        found, directions = _in_year(track, year, config, from_s)
        found[:, 3:] += offset
        parts.append((found, directions))
        offset += len(year.times_s) - 1
    found, directions = map(np.concatenate, zip(*parts, strict=True))
    survey, index, band, first, last = found.T
    days = target_days(survey, index, years, config, from_s)
    days[:, 0], days[:, 1], days[:, 2:4] = first, last, NO_DAY
    rows = target_rows(survey, index, days, years, config)
    seen = moving_sightings(directions, rows.visits.quats, rows.plane)
    return replace(
        rows,
        names=[name],
        seen=seen.take(np.flatnonzero(seen.band == band[seen.attitude])),
        notes=(_NOTE,),
        visits=rows.visits._replace(is_missed=(days[:, 5] < first) | (days[:, 5] > last)),
        asked=Asked(directions, moves=True),
    )


def _in_year(track: Track, year: Year, config: Config, from_s: float) -> tuple[Ints, Floats]:
    """Survey, target, band, first and last day (n, 5), and the source's direction midway (n, 3)."""
    span_s = max(year.times_s[0], from_s), min(year.times_s[-1], year.end_s) - 1
    times_s = track.sample_times(*span_s, _STEP_DEG, _LONGEST_STEP_S)
    if not len(times_s):
        return np.zeros((0, 5), int), np.zeros((0, 3))
    day, (survey, index) = year.day_of(times_s), year_targets([year], config)
    directions = track.directions(times_s)
    # A target is taken from the part of the orbit that is nearest to it.
    normal, radius_km = year.orbit_normal[day], config.orbit.semi_major_axis_km
    below = unit(directions - normal * np.einsum("ij,ij->i", directions, normal)[:, None])
    directions = track.directions(times_s, radius_km * below)
    quats = target_list(config).all_sky_quats[index]
    search = Search(directions, quats, real_plane(config))
    is_open = open_days(quats[search.near], year, config)
    # A gap in the ephemeris must end a crossing, so the samples after it skip a number.
    number = np.arange(len(times_s)) + np.searchsorted(track.spans_s[:, 0], times_s, side="right")
    runs = []
    for rows in search.batches():
        seen = search.sightings(rows)
        seen = seen._replace(source=seen.source + rows.start)
        runs.append(
            _runs(seen.take(np.flatnonzero(is_open[seen.attitude, day[seen.source]])), number)
        )
    key, first, last = _joined(np.concatenate(runs), number).T
    place, band = np.divmod(key, BAND_COUNT + 1)
    target = search.near[place]
    found = np.stack([survey[target], index[target], band, day[first], day[last]], axis=1)
    return found, directions[(first + last) // 2]


def _runs(seen: Sightings, number: Ints) -> Ints:
    key = seen.attitude.astype(int) * (BAND_COUNT + 1) + seen.band
    return _joined(np.stack([key, seen.source, seen.source], axis=1), number)


def _joined(runs: Ints, number: Ints) -> Ints:
    """Runs (n, 3) of a key, a first and a last sample, with those that follow on made one."""
    key, first, last = runs[np.lexsort([runs[:, 1], runs[:, 0]])].T
    is_new = np.ones(len(key), bool)
    is_new[1:] = (key[1:] != key[:-1]) | (number[first[1:]] > number[last[:-1]] + 1)
    return np.stack([key[is_new], first[is_new], last[np.roll(is_new, -1)]], axis=1)
