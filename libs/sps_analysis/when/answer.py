"""The answer to `sps when`, from the target list or from exposures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sps_analysis.when.seasons import NO_DAY, Year, open_days, seasons
from sps_analysis.when.sightings import Sightings, fixed_sightings, moving_sightings
from sps_common.arrays import Bools, Floats, Ints
from sps_common.astro.timescale import DAY_S, format_times
from sps_common.files.observations import ORIGINS, STATUSES, Observations
from sps_common.model.config import Config
from sps_common.model.focal_plane import BAND_COUNT
from sps_common.model.sources import Track
from sps_common.model.special import real_plane
from sps_common.model.surveys import SURVEYS, surveys_of_year
from sps_common.model.targets import target_list

Column = NDArray[Any]

DATE_COLUMNS = ("start_utc", "end_utc", "again_start_utc", "again_end_utc")
_TRACK_STEP_S = DAY_S / 4
_BATCH = 1_000_000


@dataclass(frozen=True)
class Answer:
    """The targets or exposures that see some sources, with their dates and channels.

    `about` has columns for each target or exposure, which `seen.attitude` indexes. So do `group`,
    into `groups`, which are the surveys and other programs; `counts`, for those that give coverage;
    and `spans_s` (n, 4), which are `DATE_COLUMNS` as instants, or NaN.
    """

    names: Sequence[str]
    seen: Sightings
    about: Mapping[str, Column]
    groups: Sequence[str]
    group: Ints
    counts: Bools
    spans_s: Floats
    band_channels: int
    notes: tuple[str, ...] = ()

    @property
    def is_from_list(self) -> bool:
        return "obs_id" not in self.about

    def channels(self, seen: Sightings) -> Ints:
        """Numbers from 1 through all the bands; 0 for a detector's margin."""
        below = (seen.band - 1).astype(np.int16) * self.band_channels
        return np.where(seen.channel > 0, below + seen.channel, 0)

    def counted(self, source: int) -> Sightings:
        """The sightings of one source that give coverage."""
        seen = self.seen
        return seen.take(np.flatnonzero((seen.source == source) & self.counts[seen.attitude]))

    def covered(self) -> Bools:
        """By source, group and channel: whether a target, or a good exposure, sees it."""
        shape = len(self.names), len(self.groups), 1 + BAND_COUNT * self.band_channels
        found = np.zeros(shape, bool)
        for start in range(0, len(self.seen.source), _BATCH):
            seen = self.seen.take(slice(start, start + _BATCH))
            channels = self.channels(seen) * self.counts[seen.attitude]
            found[seen.source, self.group[seen.attitude], channels] = True
        return found[..., 1:]


def from_list(
    names: Sequence[str], directions: Floats, years: Sequence[Year], config: Config
) -> Answer:
    """Each all-sky target that sees a fixed source, with the days on which it is in the zone."""
    targets = target_list(config)
    seen = fixed_sightings(directions, targets.all_sky_quats, real_plane(config))
    index, seen = _renumbered(seen, targets.all_sky_size)
    days, second = np.empty((len(index), 4), np.int16), targets.survey_of(index) > 2
    for number, year in enumerate(years):
        in_year = second == number
        days[in_year] = seasons(targets.all_sky_quats[index[in_year]], year, config)
    return _list_answer(names, seen, index, days, years, config)


def moving_from_list(name: str, track: Track, years: Sequence[Year], config: Config) -> Answer:
    """The same for a moving source. The days are those on which the target also sees it."""
    targets, parts = target_list(config), []
    for number, year in enumerate(years):
        from_s = max(year.times_s[0], track.times_s[0])
        to_s = min(year.times_s[-1], track.times_s[-1])
        if from_s >= to_s:
            continue
        times_s = np.arange(from_s, to_s, _TRACK_STEP_S)
        ahead, reverse = map(targets.survey_targets, surveys_of_year(number))
        first, quats = ahead.start, targets.all_sky_quats[ahead.start : reverse.stop]
        seen = fixed_sightings(track.directions(times_s), quats, real_plane(config))
        index, seen = _renumbered(seen, len(quats))
        day = np.searchsorted(year.times_s, times_s, side="right")[seen.source] - 1
        is_open = open_days(quats[index], year, config)[seen.attitude, day]
        seen = seen._replace(source=day, attitude=first + index[seen.attitude])
        parts.append(seen.take(np.flatnonzero(is_open)))
    none = Sightings._make(np.zeros((len(Sightings._fields), 0), np.int32))
    seen = Sightings._make(map(np.concatenate, zip(none, *parts, strict=True)))
    seen = seen.take(np.lexsort([seen.source, seen.band, seen.attitude]))
    keys = seen.attitude * (BAND_COUNT + 1) + seen.band
    _, firsts, sizes = np.unique(keys, return_index=True, return_counts=True)
    days = np.full((len(firsts), 4), NO_DAY)
    days[:, 0], days[:, 1] = seen.source[firsts], seen.source[firsts + sizes - 1]
    middle = seen.take(firsts + sizes // 2)
    seen = middle._replace(source=0 * middle.source, attitude=np.arange(len(firsts)))
    note = "The source moves, so each wavelength is that of the middle of its dates."
    return _list_answer([name], seen, middle.attitude, days, years, config, (note,))


def _list_answer(
    names: Sequence[str],
    seen: Sightings,
    index: Ints,
    days: Ints,
    years: Sequence[Year],
    config: Config,
    notes: tuple[str, ...] = (),
) -> Answer:
    targets = target_list(config)
    survey, starts_s = targets.survey_of(index), np.concatenate([one.times_s[:-1] for one in years])
    day = np.where(days == NO_DAY, -1, days + (survey[:, None] > 2) * (len(years[0].times_s) - 1))
    dates = np.array([*(text[:10] for text in format_times(starts_s)), ""], object)
    about = {"survey": survey, "target": targets.numbers[index]}
    about.update(zip(DATE_COLUMNS, dates[day.T], strict=True))
    spans_s = np.append(starts_s, np.nan)[day]
    groups = [f"Survey {number}" for number in SURVEYS]
    has_dates, channels = days[:, 0] != NO_DAY, real_plane(config).channels
    return Answer(names, seen, about, groups, survey - 1, has_dates, spans_s, channels, notes)


def from_exposures(
    names: Sequence[str],
    directions: Floats,
    listed: Observations,
    config: Config,
    moves: bool,
    notes: tuple[str, ...] = (),
) -> Answer:
    """Each exposure that sees a source. One that `moves` has a direction for each exposure."""
    plane = real_plane(config)
    seen = (moving_sightings if moves else fixed_sightings)(directions, listed.quats, plane)
    rows, seen = _renumbered(seen, len(listed))
    listed = listed[rows]
    about = {
        "obs_id": listed.obs_id.astype(object),
        "start_utc": np.array(format_times(listed.start_s) if len(listed) else [], object),
        "origin": np.array(ORIGINS, object)[listed.origin],
        "status": np.array(STATUSES, object)[listed.status],
        "kind": np.array(listed.programs, object)[listed.kind],
        "survey": listed.survey,
        "target": listed.target,
    }
    others = [name.replace("_", " ").capitalize() for name in listed.programs]
    groups = [*(f"Survey {number}" for number in SURVEYS), *others]
    group = np.where(listed.survey > 0, listed.survey - 1, len(SURVEYS) + listed.kind)
    spans_s = listed.start_s[:, None] * np.array([1, 1, np.nan, np.nan])
    return Answer(names, seen, about, groups, group, listed.good, spans_s, plane.channels, notes)


def _renumbered(seen: Sightings, count: int) -> tuple[Ints, Sightings]:
    """The attitudes that see anything, and the sightings with their places among those."""
    is_used = np.bincount(seen.attitude, minlength=count) > 0
    places = (np.cumsum(is_used) - 1).astype(np.int32)
    return np.flatnonzero(is_used), seen._replace(attitude=places[seen.attitude])
