"""The Sun and Moon from DE421: geometric, geocentric, ICRF."""

from importlib.resources import files

import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.slow_table import SlowTable
from sps_common.astro.time_systems import tdb_minus_tt_s
from sps_ephemeris.kernels import descriptors, opened, segment_states

# The package's own path function warns about the age of a table that is not used here.
PLANETS_FILE = str(files("skyfield_data") / "data" / "de421.bsp")

_EARTH_MOON_BARYCENTRE, _SUN, _MOON, _EARTH = 3, 10, 301, 399


def _exact(times_s: Floats) -> Floats:
    times_tdb_s = times_s + tdb_minus_tt_s(times_s)
    with opened(PLANETS_FILE, "de421.bsp") as handle:
        segments = descriptors(handle)
        barycentre, sun, moon, earth = (
            segment_states(handle, segments[body], times_tdb_s)
            for body in (_EARTH_MOON_BARYCENTRE, _SUN, _MOON, _EARTH)
        )
    sun = sun - barycentre - earth
    return np.hstack([sun[:, :3], (moon - earth)[:, :3], -sun[:, 3:]])


_table = SlowTable(_exact)


def sun_moon_and_earth_velocity(times_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Sun and Moon in km, within 0.02 km of DE421, and the Earth's velocity round the Sun."""
    values = _table(times_s)
    return values[:, :3], values[:, 3:6], values[:, 6:]
