"""The Python API takes astropy's quantities and times wherever it takes a number or an instant."""

from datetime import UTC, datetime, timedelta

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Angle
from astropy.table import MaskedColumn, QTable
from astropy.time import Time, TimeDelta

import sps

HOURS = [1 * u.hour, TimeDelta(3600 * u.s), timedelta(hours=1), np.timedelta64(60, "m")]


@pytest.mark.parametrize("hour", HOURS, ids=lambda one: type(one).__name__)
def test_an_hour_is_an_hour(hour):
    plan = sps.plan(start=Time(["2025-08-15"]), days=hour, policy="paper")
    assert (plan.start_utc[:19], plan.end_utc[:19]) == (
        "2025-08-15T00:00:00",
        "2025-08-15T01:00:00",
    )


def test_a_setting_takes_a_quantity_in_any_unit_of_its_kind():
    changes = {
        "limits.margin_deg": Angle("2d30m"),
        "limits.power_window_s": 1.5 * u.hour,
        "downlink.rate_mbit_s": 0.5 * u.Gbit / u.s,
        "downlink.stations": [{"name": "a", "lat_deg": 1.25 * u.rad, "lon_deg": 1 * u.hourangle}],
        "mission.glitch_rate": 3 * u.percent,
        "mission.science_start": Time("2025-06-01T00:00:37", scale="tai"),
    }
    config = sps.plan(days=0.01, policy="paper", config=changes).config
    (station,) = config.downlink.stations
    found = config.limits.margin_deg, config.limits.power_window_s, config.downlink.rate_mbit_s
    found += station.lat_deg, station.lon_deg, config.mission.glitch_rate
    assert found == pytest.approx((2.5, 5400, 500, np.degrees(1.25), 15, 0.03))
    assert config.mission.science_start == datetime(2025, 6, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"days": 3 * u.m}, "`days` '3.0 m' cannot be given in d"),
        ({"days": [1, 2] * u.day}, "is not one number"),
        ({"days": "soon"}, "is not one number"),
        ({"days": QTable([MaskedColumn([1.0], unit="d", mask=[True])])[0][0]}, "masked|number"),
        ({"start": 60902 * u.day}, "is not an instant"),
        ({"start": Time(["2025-08-15", "2025-08-16"])}, "give one time"),
        ({"config": {"limits.margin_deg": 3 * u.s}}, "cannot be given in deg"),
        ({"config": {"paper.weight_f": 3 * u.deg}}, "is not a plain number"),
        ({"config": {"ram": 75}}, "did you mean 'limits.ram_deg'"),
    ],
)
def test_another_kind_of_value_is_refused_by_name(given, cause):
    with pytest.raises(sps.InputError, match=cause):
        sps.plan(**given)
