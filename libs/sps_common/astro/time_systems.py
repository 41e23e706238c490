"""Clock readings in the time systems that files state."""

import erfa
import numpy as np

from sps_common.arrays import Floats
from sps_common.astro.earth import tt_minus_utc_s
from sps_common.astro.timescale import DAY_S, J2000_JD

TIME_SYSTEMS = ("UTC", "TAI", "TT", "TDB", "GPS", "TCG", "TCB")
_BEHIND_TT_S = {"TT": 0.0, "TAI": 32.184, "GPS": 51.184}


def tdb_minus_tt_s(times_s: Floats) -> Floats:
    """SPICE's own model, good to 30 µs."""
    anomaly = 6.239996 + 1.99096871e-7 * times_s
    return np.asarray(1.657e-3 * np.sin(anomaly + 1.671e-2 * np.sin(anomaly)))


def to_tt_s(system: str, as_utc_s: Floats) -> Floats:
    """The true instants of clock readings in `system`, given what they would be in UTC."""
    if system == "UTC":
        return as_utc_s
    readings_s = as_utc_s - tt_minus_utc_s(as_utc_s)
    if system in _BEHIND_TT_S:
        return readings_s + _BEHIND_TT_S[system]
    if system in ("TCG", "TCB"):
        convert = erfa.tcgtt if system == "TCG" else erfa.tcbtdb
        whole, part = convert(J2000_JD, readings_s / DAY_S)
        readings_s = (whole - J2000_JD + part) * DAY_S
    return readings_s if system == "TCG" else readings_s - tdb_minus_tt_s(readings_s)
