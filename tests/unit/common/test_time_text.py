import numpy as np
import pytest
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st

from sps_common.astro.timescale import format_time, format_times, from_astropy
from sps_common.errors import InputError
from sps_common.files.time_text import parse_time, parse_times

NOON_S = from_astropy(Time("2025-08-15T12:00:00"))


@pytest.mark.parametrize(
    "text",
    [
        "2025-08-15T12:00:00Z",
        "2025-08-15T12:00:00",
        " 2025-08-15 12:00 ",
        "2025-08-15t12:00:00.000000000z",
        "2025-08-15T12:00:00,0 UTC",
        "2025-08-15T14:00:00+02:00",
        "2025-08-15T06:30-0530",
        "2025-08-16T01:00:00+13",
        "2025-08-15 07:00 UTC−5",
        "2025-08-15T12",
        "20250815T120000Z",
        "2025-227T12:00:00.000000",
        "2025:227:12:00:00",
        "2025/227 12:00:00",
        "2025227T1200",
        "2025-W33-5T12:00",
        "2025/08/15 12:00",
        "15.08.2025 12:00",
        "8/15/2025 12:00:00 PM",
        "15 Aug 2025 12:00",
        "August 15, 2025, 12:00",
        "2025-Aug-15 12:00:00.0000",
        "60902.5",
        "60902,5",
        "MJD 60902.5",
        "JD 2460903.0",
    ],
)
def test_every_form_gives_the_instant_astropy_does(text):
    assert parse_time(text) == NOON_S


@pytest.mark.parametrize(
    "text",
    ["2025-08-15", "2025-227", "2025227", "20250815", "2025-08-14T24:00", "8/15/2025 12:00 AM"],
)
def test_a_day_starts_at_midnight(text):
    assert parse_time(text) == NOON_S - 43200


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01/02/2025", "ambiguous"),
        ("01.02.2025 10:00", "ambiguous"),
        ("25-08-15", "ambiguous"),
        ("15-Aug-25", "ambiguous"),
        ("45884.5", "spreadsheet"),
        ("2025", "not an MJD"),
        ("1755259200", "not understood"),
        ("2025-02-29T00:00:00Z", "does not exist"),
        ("2025-366", "does not exist"),
        ("2025-00-10", "does not exist"),
        ("2025-08-15T24:00:01", "not a time of day"),
        ("2025-08-15T12:60", "not a time of day"),
        ("2025-08-15T23:59:60Z", "more seconds"),
        ("2025-08-15 13:00 PM", "24-hour"),
        ("2025-08-15T12:00+25:00", "zone offset"),
        ("2025-08-15 12:00 EST", "numeric offset"),
        ("2025-08-15T12:00:00 TDB", "must be in UTC"),
        ("1925-08-15", "outside the years"),
        ("10:00.0", "not understood"),
        ("now", "not understood"),
        ("", "empty"),
    ],
)
def test_a_doubtful_time_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_time(text)


def test_the_bad_time_among_many_is_named_by_its_line():
    with pytest.raises(InputError, match=r"passes\.csv, line 9: the time '2025-06-31"):
        parse_times(["2025-06-30T00:00:00", "2025-06-31T00:00:00"], "passes.csv", [4, 9])


def test_durations_are_right_across_a_leap_second():
    texts = [
        "2016-12-31T23:59:59",
        "2016-366T23:59:60.5",
        "2017-01-01T00:59:60.75+01:00",
        "2017-01-01",
    ]
    assert np.diff(parse_times(texts)).tolist() == [1.5, 0.25, 0.25]
    assert format_time(parse_time(texts[1])) == "2016-12-31T23:59:60.500000Z"


@pytest.mark.parametrize("mjd", [57753.75, 57754.25, 60902.123456])
def test_an_mjd_means_what_it_does_to_astropy_even_on_a_leap_day(mjd):
    assert parse_time(str(mjd)) == pytest.approx(from_astropy(Time(mjd, format="mjd")), abs=2e-6)


@settings(derandomize=True, database=None, max_examples=50, deadline=None)
@given(st.lists(st.integers(-8 * 10**14, 8 * 10**14), min_size=1, max_size=5))
def test_written_times_agree_with_astropy_and_read_back(micros):
    times_s = np.array(micros) / 1e6
    texts = format_times(times_s)
    np.testing.assert_allclose(from_astropy(Time(texts)), times_s, rtol=0, atol=1.1e-6)
    np.testing.assert_allclose(parse_times(texts), times_s, rtol=0, atol=2e-7)
