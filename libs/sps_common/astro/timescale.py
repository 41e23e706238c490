"""Time as one float: TT seconds since J2000, so differences are right across leap seconds.

Every `*_s` instant in the project is on this scale. Floats resolve 0.2 µs in this century.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Any

import erfa
import numpy as np
from numpy.typing import ArrayLike

from sps_common.arrays import Floats, Ints

if TYPE_CHECKING:
    from astropy.time import Time  # slow to import

DAY_S = 86400.0
J2000_JD = 2451545.0
_TT_MINUS_TAI_US = 32_184_000
_J2000_LABEL = np.datetime64("2000-01-01T12:00:00", "us")


@contextmanager
def astropy_offline() -> Iterator[None]:
    """Make astropy change time scales with the tables it has, however old, and download none."""
    from astropy.utils.iers import conf

    with (
        conf.set_temp("auto_download", False),
        conf.set_temp("auto_max_age", None),
        conf.set_temp("iers_degraded_accuracy", "ignore"),
    ):
        yield


def from_astropy(time: "Time") -> Any:
    """Seconds for a scalar or array `Time`."""
    with astropy_offline():
        terrestrial = time.tt
    return np.round((terrestrial.jd1 - J2000_JD) * DAY_S + terrestrial.jd2 * DAY_S, 6)


def to_astropy(times_s: ArrayLike) -> "Time":
    """A `Time` that is on the UTC scale already, so that reading its date downloads nothing."""
    from astropy.time import Time

    days, seconds = np.divmod(times_s, DAY_S)
    with astropy_offline():
        return Time(J2000_JD + days, seconds / DAY_S, format="jd", scale="tt").utc


@cache
def _leap_table() -> tuple[Ints, Ints, Ints]:
    """UTC label and TT instant at which each TT−UTC offset begins, and the offset, in µs."""
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    months = np.array([f"{row['year']}-{row['month']:02d}" for row in table], "datetime64[us]")
    labels = (months - _J2000_LABEL).astype(np.int64)
    offsets = np.round(table["tai_utc"] * 1e6).astype(np.int64) + _TT_MINUS_TAI_US
    return labels, labels + offsets, offsets


def from_utc(labels: ArrayLike) -> Floats:
    """Seconds for UTC labels: `datetime64`, or ISO text with no zone. For 1972 onwards."""
    starts, _, offsets = _leap_table()
    micros = (np.asarray(labels, "datetime64[us]") - _J2000_LABEL).astype(np.int64)
    era = np.maximum(np.searchsorted(starts, micros, side="right") - 1, 0)
    return np.asarray((micros + offsets[era]) / 1e6)


def from_datetime(moment: datetime) -> float:
    """Seconds for a datetime that has a zone."""
    offset = moment.utcoffset()
    if offset is None:
        raise ValueError("the datetime has no time zone")
    return float(from_utc(np.datetime64(moment.replace(tzinfo=None) - offset)))


def format_times(times_s: ArrayLike) -> list[str]:
    """ISO 8601 UTC to the microsecond. A leap second reads `23:59:60`.

    >>> format_times([0.0])
    ['2000-01-01T11:58:55.816000Z']
    """
    _, starts, offsets = _leap_table()
    micros = np.round(np.atleast_1d(np.asarray(times_s, float)) * 1e6).astype(np.int64)
    # Entering each era a second early labels its leap second 23:59:59, put right below.
    era = np.maximum(np.searchsorted(starts - 1_000_000, micros, side="right") - 1, 0)
    labels = _J2000_LABEL + (micros - offsets[era]).astype("timedelta64[us]")
    texts: list[str] = np.datetime_as_string(labels, timezone="UTC").tolist()
    for index in np.flatnonzero((micros < starts[era]) & (era > 0)):
        texts[index] = f"{texts[index][:17]}60{texts[index][19:]}"
    return texts


def format_time(time_s: float) -> str:
    """One instant as ISO 8601 UTC, without a fraction of zero."""
    return format_times(time_s)[0].replace(".000000", "")
