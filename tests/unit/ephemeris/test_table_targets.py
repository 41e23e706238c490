"""Ephemerides as ordinary tables, in the shapes that Miriade, MOST and astroquery give them."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from skyfield.api import load, wgs84

from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.timescale import from_astropy
from sps_common.errors import InputError
from sps_common.files.text import collected_warnings
from sps_common.model.sources import apart_deg
from sps_ephemeris.moving.load import read_ephemeris, read_tracks

START = Time("2025-06-01T20:00")
DAYS = np.arange(0, 3, 0.4)


def body_km(days):
    return np.array([-6e5, 6e5, -3e3]) + np.outer(days, [2e4, -1e4, 2e4])


def seen(days=DAYS, from_km=0.0):
    vectors_km = (body_km(days) - from_km).T
    place = SkyCoord(*vectors_km, unit="km", representation_type="cartesian").spherical
    return START + np.asarray(days) * units.day, place.lon, place.lat, place.distance.au


def error_arcsec(track, last_day=DAYS[-1]):
    """As seen from 7,000 km aside, so that the distance counts too."""
    days, aside_km = np.linspace(0, last_day, 30), np.array([0, 0, 7000.0])
    times_s = from_astropy(START + days * units.day)
    assert track.spans_s.ravel() == pytest.approx(times_s[[0, -1]], abs=0.1)
    truth = icrf_to_ecliptic(body_km(days) - aside_km)
    return apart_deg(track.directions(times_s, icrf_to_ecliptic(aside_km)), truth).max() * 3600


@pytest.fixture
def read(tmp_path):
    """A function from a file's text, or a table and its format, to its tracks and warnings."""

    def tracks(content, form=None):
        if form:
            content.write(tmp_path / "body", format=form, overwrite=True)
        else:
            (tmp_path / "body").write_text(content)
        with collected_warnings() as warnings:
            return dict(read_tracks(tmp_path / "body", None)), " ".join(warnings)

    return tracks


def votable(parameters, fields, rows, above=""):
    lines = ['<vot:VOTABLE version="1.4" xmlns:vot="http://www.ivoa.net/xml/VOTable/v1.3">']
    lines += [f"{above}<vot:RESOURCE><vot:TABLE>"]
    text = 'datatype="char" arraysize="*"'
    lines += [f"<vot:PARAM name='{key}' {text} value='{one}'/>" for key, one in parameters.items()]
    lines += [f"<vot:FIELD {text} {one}/>" for one in fields]
    lines += ["<vot:DATA><vot:TABLEDATA>"]
    lines += [f"<vot:TR>{''.join(f'<vot:TD>{c}</vot:TD>' for c in one)}</vot:TR>" for one in rows]
    return "\n".join(
        [*lines, "</vot:TABLEDATA></vot:DATA></vot:TABLE></vot:RESOURCE></vot:VOTABLE>"]
    )


def miriade(more=None, from_km=0.0, scale="UTC", distance="Dobs"):
    times, ra, dec, away_au = seen(from_km=from_km)
    parameters = {"TimeScale": scale, "Frame type": "J2000 astrometric", "Target name": "Bennu"}
    fields = [
        'name="Date" ucd="time.epoch"',
        'name="RA" ucd="pos.eq.ra;meta.main" unit="h min s"',
        'name="DEC" ucd="pos.eq.dec;meta.main" unit="deg arcmin arcsec"',
        f'name="{distance}" ucd="phys.distance" unit="au"',
    ]
    columns = [[f"{one:.9f}" for one in getattr(times, scale.lower()).jd]]
    columns += [ra.to_string("hourangle", sep=" ", alwayssign=True), dec.to_string("deg", sep=" ")]
    frame = '<vot:COOSYS ID="ICRS" system="ICRS" equinox="J2000"/>'
    parameters |= {"Frame center": "Geocenter"} | (more or {})
    return votable(parameters, fields, zip(*columns, away_au, strict=True), frame)


@pytest.mark.parametrize("options", [{}, {"scale": "TT"}, {"distance": "Distance to observer"}])
def test_miriade_is_read_with_its_name_distance_and_time_scale(read, options):
    tracks, warnings = read(miriade(**options))
    assert error_arcsec(tracks["Bennu"]) < 0.1
    assert (tracks["Bennu"].notes, warnings) == ((), "")


def test_miriades_site_is_taken_out_or_else_named(read):
    times = load.timescale().from_astropy(seen()[0])
    site_km = wgs84.latlon(-30.24, -70.75, 2680).at(times).position.km.T
    site = {"Frame center": "Topocenter", "Location name": "Cerro Pachón"}
    tracks, warnings = read(
        miriade(site | {"Location coordinates": "-70.75 -30.24 2680.0"}, site_km)
    )
    assert error_arcsec(tracks["Bennu"]) < 1
    assert (tracks["Bennu"].notes, warnings) == ((), "")
    note = read(miriade(site, site_km))[0]["Bennu"].notes[0]
    assert "seen from 'Cerro Pachón'" in note


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"Frame type": "Apparent"}, "'Apparent'; ask it for astrometric J2000"),
        ({"Frame type": "Mean of the date"}, "-teph=1"),
        ({"Coordinate type": "Rectangular"}, "-tcoor=1"),
        ({"Frame center": "Heliocenter"}, "not the Earth"),
        ({"Frame center": "SPHEREx"}, "too coarse"),
    ],
)
def test_miriades_other_kinds_of_position_are_refused(read, more, cause):
    with pytest.raises(InputError, match=cause):
        read(miriade(more))


def miriade_text(name, scale="UTC"):
    times, ra, dec, away_au = seen()
    angles = ra.to_string("hourangle", sep=" "), dec.to_string("deg", sep=" ", alwayssign=True)
    about = ["Flag: 1", "Ticket: 7", f"Asteroid: {name}", "Astrometric J2000 coordinates"]
    about += ["Frame center: geocenter", f"    Date {scale}    R.A    Dec.    Distance    V.Mag"]
    cells = zip(getattr(times, scale.lower()).isot, *angles, away_au, strict=True)
    return "".join(
        [*map("# {}\n".format, about), *("  {} {} {} {} 17.6\n".format(*c) for c in cells)]
    )


def test_miriades_text_is_read_reply_by_reply(read):
    tracks, _ = read(miriade_text("Eros") + miriade_text("Ida", "TT"))
    assert list(tracks) == ["Eros", "Ida"]
    assert max(map(error_arcsec, tracks.values())) < 0.1
    for old, new, cause in (("Astrometric J2000", "Apparent", "-teph=1"), ("geo", "helio", "=500")):
        with pytest.raises(InputError, match=cause):
            read(miriade_text("Eros").replace(old, new))


@pytest.mark.parametrize("form", ["ascii.ipac", "votable"])
def test_mosts_images_are_one_body_though_bands_repeat_and_rows_crowd(read, form):
    days = np.repeat(np.add.outer(DAYS[:-1], [0, 1e-4, 1e-3]), 2)
    times, ra, dec, away_au = seen(days)
    table = Table(
        {"Image_ID": [f"{n}b" for n in range(len(days))], "id": np.arange(len(days)) // 2}
    )
    table["date_obs"], table["time_obs"] = np.array([one.split() for one in times.iso]).T
    table["mjd_obs"], table["sun_dist"], table["geo_dist"] = times.mjd.round(8), 1.0, away_au
    table["ra_obj"], table["dec_obj"] = ra.deg.round(6), dec.deg.round(6)
    table.meta["keywords"] = {"catalog": {"value": "ztf"}, "object_name": {"value": "12 Victoria"}}
    tracks, warnings = read(table[::-1], form)
    (track,) = tracks.values()
    assert list(tracks) == ["12 Victoria" if form == "ascii.ipac" else ""]
    assert error_arcsec(track, days[-1]) < 0.1
    assert "seen from 'the telescope of" in track.notes[0]
    assert not warnings


def test_mosts_orbital_path_gives_its_geocentric_positions(read):
    times, ra, dec, away_au = seen()
    _, *others, other_au = seen(from_km=np.array([0, 0, 7000.0]))
    table = Table({"JD": times.jd, "Date": times.strftime("%Y-%b-%d %H:%M:%S.%f")})
    table["RA_obs"], table["Dec_obs"] = (one.deg for one in others)
    table["RA_geoc"], table["Dec_geoc"] = ra.deg, dec.deg
    table["ObsDist"], table["GeoDist"], table["id"] = other_au, away_au, np.arange(len(DAYS))
    assert error_arcsec(read(table, "ascii.ipac")[0][""]) < 0.1


@pytest.mark.parametrize("form", ["ascii.csv", "ascii.ecsv", "fits"])
def test_astroquerys_horizons_table_is_read(read, form):
    times, ra, dec, away_au = seen()
    table = Table({"targetname": ["(2024 YR4)"] * len(DAYS)})
    table["datetime_str"], table["datetime_jd"] = times.strftime("%Y-%b-%d %H:%M"), times.jd
    table["RA"], table["DEC"] = ra.deg * units.deg, dec.deg * units.deg
    table["r"], table["delta"] = 1.0 * units.au, away_au * units.au
    assert error_arcsec(read(table, form)[0]["(2024 YR4)"]) < 0.1


def rows(pattern, days=DAYS):
    times, ra, dec, away_au = seen(days)
    columns = zip(times.isot, ra.deg, dec.deg, away_au * units.au.to("km"), strict=True)
    return "".join(pattern.format(*one, n=n) + "\n" for n, one in enumerate(columns))


def test_a_date_takes_its_hour_from_the_next_column(read):
    text = "date,ut,ra,dec,distance_km\n" + rows("{},{},{},{}").replace("T", ",")
    assert error_arcsec(read(text)[0][""]) < 0.1


def test_days_count_from_a_votables_time_origin(read):
    times, ra, dec, away_au = seen()
    fields = ['name="time" unit="d" ref="t"', 'name="ra"', 'name="dec"', 'name="delta"']
    clock = '<vot:TIMESYS ID="t" timescale="TT" refposition="GEOCENTER" timeorigin="2400020.5"/>'
    cells = zip(times.tt.mjd - 20, ra.deg, dec.deg, away_au, strict=True)
    assert error_arcsec(read(votable({}, fields, cells, clock))[0][""]) < 0.1


@pytest.mark.parametrize("heading", ["name", "body", "Object", "designation", "comet"])
def test_each_body_of_a_table_has_its_own_track(read, heading):
    text = f"{heading},time,ra,dec,distance_km\n" + rows("Eros,{},{},{},{}").replace(
        "Eros", "EROS.", 1
    )
    tracks, _ = read(text + rows("Ida,{},{},{},{}", DAYS + 3))
    assert list(tracks) == ["EROS.", "Ida"]
    assert error_arcsec(tracks["EROS."]) < 0.1


def test_a_column_that_labels_each_row_splits_nothing(read):
    tracks, warnings = read("name,time,ra,dec,distance_km\n" + rows("night {n},{},{},{},{}"))
    assert error_arcsec(tracks[""]) < 0.1
    assert "'name' differs in every row" in warnings


def test_a_hole_in_a_table_is_a_gap(read):
    (track,) = read("time,ra,dec\n" + rows("{},{},{}", [0, 1, 2, 40, 41, 42]))[0].values()
    assert np.diff(track.spans_s.ravel()) / 86400 == pytest.approx([2, 38, 2])


def test_only_a_fast_body_with_no_distance_is_worth_a_warning_in_a_request(tmp_path):
    span_s = from_astropy(START), from_astropy(START + 1 * units.day)
    for ra_deg, count in ((2, 0), (6, 1)):
        (tmp_path / "body").write_text(f"time,ra,dec\n2025-06-01,1,0\n2025-06-02,{ra_deg},0\n")
        with collected_warnings() as warnings:
            read_ephemeris(tmp_path / "body", None, span_s)
        assert ["no distance" in one for one in warnings] == [True] * count


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "time,ra,dec,delta\n" + rows("{},{},{},{}"), "line 3: .* if it is in km"),
        (lambda: "time,ra,dec,delta\n" + rows("{},{},{},1").replace(",1\n", ",\n", 1), "line 2"),
        (lambda: "name,time,ra,dec\n" + rows("a,{},{},{}") + "b,2025-07-01,1,2\n", "'b' has one"),
        (lambda: "CCSDS_OEM_VERS = 2.0\nORIGINATOR = X\n", "a CCSDS OEM; .* oem2spk"),
        (lambda: "stk.v.12.0\nBEGIN Ephemeris\n", "an STK ephemeris"),
        (lambda: "KPL/MK\n\\begindata\n", "give the binary SPK itself"),
        (lambda: '{"spk": "REFGL1NQSy==", "spk_file_id": "1"}', "from base64"),
        (lambda: "# Flag: 1\n# Ticket: 1\n# Date, RA, DEC\n", "-mime=votable"),
        (lambda: '{"sso": {"name": "Eros"}, "data": []}', "-mime=votable"),
        (lambda: "00433   10.38  0.15 K2555 310.55432  178.92978\n", "orbital elements"),
        (
            lambda: (
                "Date       UT      R.A. (J2000) Decl.    Delta\n 2025 06 01 000000 1 2 3 4 5 6 7\n"
            ),
            "get_ephemeris",
        ),
    ],
)
def test_a_file_that_is_not_read_is_named_with_the_way_out(read, make, cause):
    with pytest.raises(InputError, match=cause):
        read(make())
