import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import GCRS, ITRS, TEME, CartesianRepresentation, EarthLocation

from sps_common.astro import earth
from sps_common.astro.slow_table import SlowTable
from sps_common.astro.timescale import from_utc, to_astropy
from sps_common.model.config import Config

RNG = np.random.default_rng(1)
TIMES_S = RNG.uniform(*from_utc(["2015-01-01", "2025-12-01"]), 60)
POSITIONS_KM = RNG.normal(size=(60, 3))
POSITIONS_KM *= 7030 / np.linalg.norm(POSITIONS_KM, axis=1, keepdims=True)


def by_astropy(frame, ut1_is_utc=False):
    times = to_astropy(TIMES_S).utc
    if ut1_is_utc:
        times.delta_ut1_utc = 0.0
    here = GCRS(CartesianRepresentation(POSITIONS_KM.T * u.km), obstime=times)
    return here.transform_to(frame(obstime=times))


def distance_km(ours_km, theirs):
    return np.linalg.norm(ours_km - theirs.cartesian.xyz.to_value(u.km).T, axis=1).max()


def test_earth_fixed_positions_are_within_half_a_kilometre_of_measured_rotation():
    fixed_km = earth.rotate(earth.icrf_to_itrf(TIMES_S), POSITIONS_KM)
    assert distance_km(fixed_km, by_astropy(ITRS)) < 0.47
    assert distance_km(fixed_km, by_astropy(ITRS, ut1_is_utc=True)) < 0.025  # polar motion


def test_teme_is_within_a_decimetre_of_astropy():
    ours_km = earth.rotate(earth.icrf_to_teme(TIMES_S), POSITIONS_KM)
    assert distance_km(ours_km, by_astropy(TEME)) < 1e-4


def test_the_subpoint_is_geodetic():
    fixed = by_astropy(ITRS, ut1_is_utc=True)
    lon_deg, lat_deg = earth.subpoint_deg(TIMES_S, POSITIONS_KM)
    assert lat_deg == pytest.approx(fixed.earth_location.lat.deg, abs=3e-4)
    assert lon_deg == pytest.approx(fixed.earth_location.lon.deg, abs=2e-3)


@pytest.mark.parametrize("station", Config().downlink.stations, ids=lambda s: s.name)
def test_stations_are_where_astropy_puts_them(station):
    site = EarthLocation.from_geodetic(station.lon_deg, station.lat_deg)
    theirs = site.get_gcrs(to_astropy(TIMES_S))
    assert distance_km(earth.station_km(station, TIMES_S), theirs) < 0.3


def test_utc_falls_behind_at_a_leap_second():
    times_s = from_utc(["2016-12-31T23:59:30", "2016-12-31T23:59:59.9", "2017-01-01T00:00:00"])
    assert earth.tt_minus_utc_s(times_s).tolist() == [68.184, 68.184, 69.184]


def test_a_slow_table_reproduces_a_cubic_across_its_blocks():
    def cubic(times_s):
        return np.stack([(times_s / 1e6) ** 3 - times_s / 1e5, times_s], axis=-1)

    times_s = np.linspace(-4e6, 4e6, 1001)
    assert SlowTable(cubic)(times_s) == pytest.approx(cubic(times_s), abs=1e-8)
