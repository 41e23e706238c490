"""The survey years that `sps when` looks through, on the real orbit or on a given predict."""

from functools import lru_cache

import erfa
import numpy as np
from msgspec.structs import replace

from sps_analysis.when.seasons import Year
from sps_common.arrays import Bools, Floats, unit
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.timescale import DAY_S, J2000_JD, format_time, from_utc
from sps_common.model.calendar import science_start_s, survey_year, survey_year_end_s
from sps_common.model.config import Config
from sps_common.model.versions import FLOWN, like_flight
from sps_ephemeris.nominal import SunSynchronousOrbit
from sps_ephemeris.orbit import Orbit


def survey_years(config: Config, end_s: float, predict: Orbit | None = None) -> list[Year]:
    """Each year that begins before `end_s`. A `predict` gives the orbit on the days that it covers.

    On other days the orbit is the nominal one, with the real mission's drift if it is the default.
    """
    is_real = config.orbit.node_local_time_h == FLOWN.orbit.node_local_time_h
    is_real &= science_start_s(config.mission) == science_start_s(FLOWN.mission)
    nominal = SunSynchronousOrbit(
        replace(config, orbit=like_flight(config).orbit) if is_real else config
    )
    years = []
    for number in range(int(survey_year(config.mission, end_s - 1)) + 1):
        from_s, to_s = (survey_year_end_s(config.mission, n) for n in (number - 1, number))
        times_s, sun, moon = _days_between(from_s, to_s)
        normal = np.cross(*nominal.states(times_s))
        if predict and (is_covered := covers(predict, times_s)).any():
            normal[is_covered] = np.cross(*predict.states(times_s[is_covered]))
        sun, normal, moon = (unit(icrf_to_ecliptic(one)) for one in (sun, normal, moon))
        years.append(Year(times_s, sun, normal, moon, number, end_s))
    return years


@lru_cache(maxsize=8)
def _days_between(from_s: float, to_s: float) -> tuple[Floats, Floats, Floats]:
    """The start of each UTC day, the Sun then, and the Moon at noon. Do not change the arrays."""
    first, last = (np.datetime64(format_time(one)[:10]) for one in (from_s, to_s - 1))
    times_s = np.clip(from_utc(np.arange(first, last + 2)), from_s, to_s)
    sun = -erfa.epv00(J2000_JD, times_s / DAY_S)[0]["p"]
    return times_s, sun, erfa.moon98(J2000_JD, times_s / DAY_S + 0.5)["p"]


def covers(predict: Orbit, times_s: Floats) -> Bools:
    firsts_s, lasts_s = np.array(predict.spans_s).T
    span = np.searchsorted(firsts_s, times_s, side="right") - 1
    return np.asarray((span >= 0) & (times_s <= lasts_s[span]))
