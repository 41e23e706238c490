"""The Sun and Moon from DE421: geometric, geocentric, ICRF."""

from functools import cache
from importlib.resources import files

import numpy as np

from sps_common.arrays import Floats
from sps_common.slow_table import SlowTable
from sps_ephemeris.spice import Segment, open_segments, spice_calls, tdb_minus_tt_s

_EARTH_MOON_BARYCENTRE, _SUN, _MOON, _EARTH = 3, 10, 301, 399


@cache
def _de421() -> dict[int, Segment]:
    # The package's own path function warns about the age of a table that is not used here.
    path = files("skyfield_data") / "data" / "de421.bsp"
    return {segment.body: segment for segment in open_segments(str(path))}


def _exact(times_s: Floats) -> Floats:
    times_tdb_s = times_s + tdb_minus_tt_s(times_s)
    with spice_calls("de421.bsp"):
        barycentre, sun, moon, earth = (
            _de421()[body].states(times_tdb_s)
            for body in (_EARTH_MOON_BARYCENTRE, _SUN, _MOON, _EARTH)
        )
    sun = sun - barycentre - earth
    return np.hstack([sun[:, :3], (moon - earth)[:, :3], -sun[:, 3:]])


_table = SlowTable(_exact)


def sun_moon_and_earth_velocity(times_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Sun and Moon in km, within 0.02 km of DE421, and the Earth's velocity round the Sun."""
    values = _table(times_s)
    return values[:, :3], values[:, 3:6], values[:, 6:]
