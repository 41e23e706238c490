"""What the deep fields give a fixed source. Their order is not known, so it is an estimate."""

from collections.abc import Sequence

import numpy as np

from sps_analysis.when.answer import DeepVisits
from sps_analysis.when.seasons import Year, open_days
from sps_analysis.when.sightings import Search
from sps_common.arrays import Floats
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import Config
from sps_common.model.focal_plane import BAND_COUNT
from sps_common.model.programs import programs_of
from sps_common.model.special import real_plane
from sps_common.model.targets import deep_quats, target_list

_EXPOSURES_A_DAY = 101  # in flight, over all the fields
_SAMPLED_DAYS, _MOST_POINTINGS = 24, 400


class DeepFields:
    """The deep pointings in the zone on some days of a year, each with its share of the time."""

    def __init__(self, year: Year, span_s: tuple[float, float], config: Config) -> None:
        targets, self._plane = target_list(config), real_plane(config)
        self._titles, self._span_s = [one.title for one in programs_of(config)[1:]], span_s
        field_exposures = _EXPOSURES_A_DAY * max(np.diff(span_s).item(), 0) / DAY_S
        field_exposures /= len(self._titles) * _SAMPLED_DAYS
        parts = []
        for day in np.linspace(0, min(len(year.sun) - 2, 365), _SAMPLED_DAYS, False).astype(int):
            index = targets.deep_in_use(year.sun[day])
            index = index[:: 1 + len(index) // (_MOST_POINTINGS * len(self._titles))]
            quats = deep_quats(config, year.sun[day])[index - targets.all_sky_size]
            today = Year(year.times_s, year.sun[[day, day]], year.orbit_normal[[day, day]])
            is_open = open_days(quats, today, config)[:, 0]
            field = targets.group_field[targets.target_group[index[is_open]]] - 1
            parts.append((quats[is_open], field, field_exposures / np.bincount(field)[field]))
        self._quats, self._field, self._exposures = map(np.concatenate, zip(*parts, strict=True))

    def visits(self, directions: Floats) -> DeepVisits:
        """For sources along ecliptic unit vectors (n, 3)."""
        shape: Sequence[int] = len(directions), len(self._titles)
        exposures, channels = np.zeros(shape), self._plane.channels
        covered = np.zeros((*shape, 1 + BAND_COUNT * channels), bool)
        search = Search(directions, self._quats, self._plane)
        for rows in search.batches() if len(search.near) else ():
            seen = search.sightings(rows)
            source, pointing = seen.source + rows.start, search.near[seen.attitude]
            channel = ((seen.band - 1).astype(int) * channels + seen.channel) * (seen.channel > 0)
            covered[source, self._field[pointing], channel] = True
            is_new = (np.diff(source, prepend=-1) != 0) | (np.diff(pointing, prepend=-1) != 0)
            source, pointing = source[is_new], pointing[is_new]
            np.add.at(exposures, (source, self._field[pointing]), self._exposures[pointing])
        return DeepVisits(self._titles, exposures, covered[..., 1:], self._span_s)
