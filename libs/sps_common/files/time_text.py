"""Times as people write them. A time with no zone is UTC, and an ambiguous date is refused."""

import calendar
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sps_common.arrays import Floats
from sps_common.astro.timescale import format_time, from_utc
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_common.files.wording import to_second

FIRST_YEAR, LAST_YEAR = 1972, 2099
# From 2000 on, so that a spreadsheet's day number (46000 is in 2025) is never taken for an MJD.
_MJD_RANGE = (51544, 88069)
_MJD_OF_1970 = 40587
_JD_OF_MJD_0 = 2400000.5
_SECOND_US = 1_000_000
_DAY_US = 86400 * _SECOND_US
_FORMS = "write it as 2025-08-15T12:00:00Z, 2025-227T12:00:00 or MJD 60902.5"
_MONTHS = (
    "JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE",
    "JULY", "AUGUST", "SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER",
)  # fmt: skip

_WRITTEN_LEAST = np.frombuffer(b"2000-00-00T00:00:00.000000Z", np.uint8)
_WRITTEN_MOST = np.frombuffer(b"2099-19-39T29:59:59.999999Z", np.uint8)
_PLAIN_ISO = re.compile(r"20\d\d-\d\d-\d\dT\d\d:\d\d:[0-5]\d(?:\.\d{1,6})?Z?", re.ASCII)
_PLAIN_DAY_OF_YEAR = re.compile(r"20\d\d-\d{3}T\d\d:\d\d:[0-5]\d\.\d{6}", re.ASCII)
_DAY_NUMBER = re.compile(r"(MJD|JD)?[ =:]*(\d{1,7}(?:[.,]\d*)?) ?(MJD|JD)?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}", re.ASCII)
_OWN_ZONE = re.compile(
    r"(?:Z|UTC?|GMT|(?::|T\d*)\d\d[\d.,APMUTCG ]*[-+−][\d:]{1,5})$", re.IGNORECASE
)
_DATE_AND_CLOCK = re.compile(
    r"""(?P<date>\d{4}:\d{3}|.+?)
    (?:(?:T|,?\ |[-_/:])
       (?:(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?)|(?<=T)(?P<packed>\d\d(?:\d\d(?:\d\d(?:[.,]\d+)?)?)?))
       \ ?(?P<half>[AP]M)?
       \ ?(?:Z|UTC|GMT|UT)?\ ?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?
    )?\ ?(?:Z|UTC|GMT)?""",
    re.ASCII | re.VERBOSE,
)


def parse_time(text: str) -> float:
    """TT seconds since J2000 for ISO 8601, day-of-year or MJD text.

    >>> parse_time("2025-227T12:00") == parse_time("2025-08-15 14:00+02:00")
    True
    """
    return float(parse_times([text])[0])


def parse_times(
    texts: Sequence[str],
    source: object = None,
    lines: Sequence[int] | None = None,
    beside: Iterable[str] = (),
) -> Floats:
    """Many times at once. An error names `source` and the text's entry in `lines`.

    A date such as 8/16/2025, among `texts` or `beside` them, settles how 8/3/2025 is read.
    """
    # The two forms that SPS writes are read in bulk. The loop below names an impossible date.
    with suppress(ValueError):
        if all(map(_PLAIN_ISO.fullmatch, texts)):
            return from_utc([text.removesuffix("Z") for text in texts])
        if all(map(_PLAIN_DAY_OF_YEAR.fullmatch, texts)):
            days = {day: _days_since_1970(day) for day in {text[:8] for text in texts}}
            dates = {day: str(np.datetime64(number, "D")) for day, number in days.items()}
            return np.round(from_utc([dates[text[:8]] + text[8:] for text in texts]), 6)
    labels_us, extra_s = np.zeros(len(texts), np.int64), np.zeros(len(texts))
    is_day_first = _is_day_first(chain(texts, beside))
    for index, text in enumerate(texts):
        try:
            labels_us[index], extra_s[index] = _label(text, is_day_first)
        except ValueError as error:
            line = None if lines is None else int(lines[index])
            raise InputError(f"the time {quoted(text)} {error}", source, line) from None
    return np.round(from_utc(labels_us.astype("datetime64[us]")) + extra_s, 6)


def written_times(cells: NDArray[Any]) -> Floats | None:
    """The times in an array of texts, if all are as `format_times` writes them. It is quick."""
    size = len(_WRITTEN_LEAST)
    if len(cells) and (np.strings.str_len(cells) == size).all():
        with suppress(ValueError, TypeError):  # which is left for `parse_times` to explain
            letters = cells.astype(f"S{size}")[:, None].view(np.uint8)
            if ((letters >= _WRITTEN_LEAST) & (letters <= _WRITTEN_MOST)).all():
                return from_utc(cells.astype(f"S{size - 1}").astype("datetime64[us]"))
    return None


def has_zone(text: str) -> bool:
    """Whether a time ends with `Z`, `UTC` or an offset."""
    return bool(_OWN_ZONE.search(text[-40:]))


def _is_day_first(texts: Iterable[str]) -> bool | None:
    """None unless some dates have only one reading, and those agree."""
    pairs = {(int(m[1]), int(m[2])) for m in map(_YEAR_LAST.match, texts) if m}
    orders = {
        first > 12 for first, second in pairs if min(first, second) <= 12 < max(first, second)
    }
    return orders.pop() if len(orders) == 1 else None


def _label(text: str, is_day_first: bool | None) -> tuple[int, float]:
    """A UTC label in µs since 1970, and the seconds past it that no label can express."""
    if not text.strip():
        raise ValueError("is empty")
    if len(text) > 100:
        raise ValueError(f"is not understood; {_FORMS}")
    text = " ".join(unicodedata.normalize("NFKC", text).upper().split())
    text = text.replace("−", "-").replace("–", "-")
    number = _DAY_NUMBER.fullmatch(text)
    if number and not re.fullmatch(r"20\d{5}", text):  # 2025227 is a day of the year
        return _day_number(float(number[2].replace(",", ".")), number[1] or number[3])
    match = _DATE_AND_CLOCK.fullmatch(text)
    if not match:
        raise ValueError(f"is not understood; {_FORMS}")
    minute_us, seconds = _clock(match)
    minute_us += _days_since_1970(match["date"], is_day_first) * _DAY_US
    if seconds >= 60 and seconds >= _length_s(minute_us, 60 * _SECOND_US):
        raise ValueError("has more seconds than that minute had")
    return minute_us, seconds


@lru_cache(maxsize=64)
def _length_s(label_us: int, span_us: int) -> float:
    """How long a span of UTC labels really lasts, leap second included."""
    start_s, end_s = from_utc(np.array([label_us, label_us + span_us], "datetime64[us]"))
    return float(round(end_s - start_s))


def _day_number(number: float, kind: str | None) -> tuple[int, float]:
    mjd = number - _JD_OF_MJD_0 if kind == "JD" or (not kind and number > 1e6) else number
    if not _MJD_RANGE[0] <= mjd < _MJD_RANGE[1]:
        hint = "; a spreadsheet's day number must be saved as a date" if 36526 < mjd < 51544 else ""
        raise ValueError(f"is not an MJD or JD in the years 2000 to {LAST_YEAR}{hint}; {_FORMS}")
    midnight_us = (int(mjd) - _MJD_OF_1970) * _DAY_US
    return midnight_us, mjd % 1 * _length_s(midnight_us, _DAY_US)


def _clock(match: re.Match[str]) -> tuple[int, float]:
    """The UTC minute in µs from the date's midnight, and the seconds into it."""
    packed = match["packed"] or "00"
    parts = match["clock"].split(":") if match["clock"] else [packed[:2], packed[2:4], packed[4:]]
    hour, minute = int(parts[0]), int(parts[1] or 0)
    seconds = float("".join(parts[2:]).replace(",", ".") or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("mixes a 24-hour clock with AM or PM")
        hour = hour % 12 + 12 * (match["half"] == "PM")
    if minute > 59 or (hour, minute, seconds) > (24, 0, 0):
        raise ValueError("is not a time of day")
    zone_hours, zone_minutes = int(match["hours"] or 0), int(match["minutes"] or 0)
    if zone_hours > 14 or zone_minutes > 59:
        raise ValueError("has an impossible zone offset")
    offset = (zone_hours * 60 + zone_minutes) * (-1 if match["sign"] == "-" else 1)
    return (hour * 60 + minute - offset) * 60 * _SECOND_US, seconds


@lru_cache(maxsize=64)
def _days_since_1970(text: str, is_day_first: bool | None = None) -> int:
    if ordinal := re.fullmatch(r"(\d{4})[-/: ]?(\d{3})", text, re.ASCII):
        year, month, day = int(ordinal[1]), None, int(ordinal[2])
    else:
        year, month, day = _calendar_date(text, is_day_first)
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError(f"is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    if month is None and 1 <= day <= 365 + calendar.isleap(year):
        found = date(year, 1, 1) + timedelta(day - 1)
    elif month and month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]:
        found = date(year, month, day)
    else:
        raise ValueError("names a day that does not exist")
    return (found - date(1970, 1, 1)).days


def _calendar_date(text: str, is_day_first: bool | None) -> tuple[int, int, int]:
    if packed := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text, re.ASCII):
        return int(packed[1]), int(packed[2]), int(packed[3])
    if week := re.fullmatch(r"\d{4}-?W\d\d-?\d", text, re.ASCII):
        try:
            return date.fromisoformat(week[0]).timetuple()[:3]
        except ValueError:
            raise ValueError("names a day that does not exist") from None
    parts = re.split(r"[-/., ]+", text.rstrip("."))
    numbers = [part for part in parts if re.fullmatch(r"\d{1,4}", part, re.ASCII)]
    months = [
        number
        for number, name in enumerate(_MONTHS, 1)
        for part in parts
        if len(part) >= 3 and name.startswith(part)
    ]
    if len(parts) != 3 or (len(numbers), len(months)) not in ((3, 0), (2, 1)):
        zoned = re.search(r":\d\d(?:[.,]\d+)? ?(?![AP]M$)[A-Z]{2,5}$", text)
        cause = "must be in UTC or have a numeric offset" if zoned else "is not understood"
        raise ValueError(f"{cause}; {_FORMS}")
    if len(numbers[0]) != 4 and len(numbers[-1]) != 4:
        raise ValueError(f"is ambiguous without a four-digit year; {_FORMS}")
    year_first = len(numbers[0]) == 4
    year = int(numbers.pop(0 if year_first else -1))
    if months:
        return year, months[0], int(numbers[0])
    first, second = map(int, numbers)
    if year_first or second > 12 or first == second:
        return year, first, second
    if first > 12 or is_day_first:
        return year, second, first
    if is_day_first is not None:
        return year, first, second
    raise ValueError(f"is ambiguous: either the day or the month could come first; {_FORMS}")


def when(time_s: float) -> str:
    """An instant as messages give it: UTC, to the second."""
    return to_second(format_time(time_s))
