"""A deep field's centre, given in a config as RA and Dec."""

import pytest
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord

from sps_common.errors import InputError
from sps_common.files.config_file import dump_config, parse_config

FIELDS = '[[deep.fields]]\nname = "a"\nlon_deg = 1\nlat_deg = 2\n[[deep.fields]]\nname = "b"\n'


def arcsec_from(place, lon_deg, lat_deg):
    found = SkyCoord(lon_deg, lat_deg, unit="deg", frame=BarycentricMeanEcliptic)
    return found.separation(SkyCoord(place)).arcsec


@pytest.mark.parametrize(
    ("centre", "place"),
    [
        ("ra = 150.119167\ndec = 2.205833", "10h00m28.6s +02d12m21s"),
        ('ra = "10:00:28.6"\ndec = "+02:12:21"', "10h00m28.6s +02d12m21s"),
        ("RA = 10:00:28.6\nDec = 02:12:21", "10h00m28.6s +02d12m21s"),  # to TOML, times of day
        ('ra = "3h32m28s"\ndec = "−0° 48′ 30″"', "3h32m28s -0d48m30s"),
    ],
)
def test_an_added_field_lies_where_astropy_puts_it(centre, place):
    config = parse_config(FIELDS + centre)
    first, second = config.deep.fields
    assert (first.lon_deg, first.lat_deg) == (1, 2)
    assert arcsec_from(place, second.lon_deg, second.lat_deg) < 0.1
    assert parse_config(dump_config(config)) == config


def test_the_standard_fields_move_one_by_one():
    deep = parse_config('[deep]\nsouth_ra = "04:44:00"\nsouth_dec = -63.5').deep
    assert arcsec_from("4h44m00s -63d30m", deep.south_lon_deg, deep.south_lat_deg) < 0.1
    assert deep.north_lat_deg == 90
    deep = parse_config("[deep]\nnorth_ra = 268\nnorth_dec = 65").deep
    assert arcsec_from("268d +65d", deep.north_lon_deg, deep.north_lat_deg) < 0.1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FIELDS + "ra = 150", "line 7: .*as `ra` and `dec`, or as `lon_deg` and `lat_deg`"),
        (FIELDS + "ra = 150\ndec = 2\nlat_deg = 3", "line 7: .*give the centre"),
        (FIELDS + "ra_deg = 150\ndec_deg = 2", "line 7: .*as `ra` and `dec`"),
        (FIELDS + "ra = 150\ndec = 95", r"line 8: deep.fields\[1\].dec '95' is not from -90"),
        (FIELDS + 'ra = "10:61:00"\ndec = 2', "line 7: .*'10:61:00' is not an angle"),
        (FIELDS + "ra = nan\ndec = true", "line 7: .*is not an angle"),
        ("[deep]\nrows = 5\nnorth_dec = 66", "line 3: .*`north_ra` and `north_dec`"),
        ("[deep]\nsouth_ra = 270\nsouth_dec = 60", "line 1: deep.south_lat_deg = 83.4.*-45"),
    ],
)
def test_a_centre_in_doubt_is_refused_at_its_line(text, cause):
    with pytest.raises(InputError, match=f"my.toml, {cause}"):
        parse_config(text, "my.toml")
