"""Horizons observer tables of a body whose path is known by geometry."""

import erfa
import numpy as np
import pytest
import spiceypy
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.time import Time
from skyfield.api import load, load_file, wgs84

from sps_app.special import read_special
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.timescale import DAY_S, from_astropy
from sps_common.errors import InputError
from sps_common.files.text import collected_warnings
from sps_common.model.sources import Track, apart_deg
from sps_common.model.versions import FLOWN
from sps_ephemeris.bodies import PLANETS_FILE
from sps_ephemeris.moving.load import read_ephemeris, read_tracks

START = Time("2025-06-01")
START_S = float(from_astropy(START))
CUT_OFF = ">..... Daylight Cut-off Requested .....<"
SPHEREX = "SPHEREx (spacecraft) (-163182)"


def body_km(days, scale=1.0):
    """From the Earth's centre, in ICRF. It passes at 900,000 km times `scale`."""
    return scale * (np.array([-6e5, -6e5, 3e5]) + np.outer(days, [2e4, -1e4, 2e4]))


def orbit_km(days):
    turn = 2 * np.pi * 14.74 * np.asarray(days)
    return 7030 * np.stack([np.cos(turn), 0 * turn, np.sin(turn)], axis=1)


def table(days, vectors_km=None, name="99942 Apophis (2004 MN4)", unit="AU", cuts=(), **header):
    """In fixed columns. `unit` is that of the range, which is left out if it is None."""
    days = np.asarray(days, float)
    vectors_km = body_km(days) if vectors_km is None else vectors_km
    seen = SkyCoord(*vectors_km.T, unit="km", representation_type="cartesian").spherical
    lines = [
        f"Target body name: {name}        {{source: JPL#220}}",
        f"Center body name: {header.get('centre', 'Earth (399)')}        {{source: DE441}}",
        f"Center-site name: {header.get('site', 'GEOCENTRIC')}",
        f"Center geodetic : {header.get('place', '0.0, 0.0, -6378.137')} {{E-lon,Lat,Alt}}",
        " Date__(UT)__HR:MN     R.A.___(ICRF)___DEC"
        + "             delta      deldot" * bool(unit),
        "$$SOE",
    ]
    dates = (START + (days * DAY_S + 0.001) * units.s).strftime("%Y-%b-%d %H:%M")
    columns = dates, seen.lon.deg, seen.lat.deg, seen.distance.km, seen.distance.au
    for row, (date, ra, dec, km, au) in enumerate(zip(*columns, strict=True)):
        delta = {"AU": f"  {au:16.14f}  -1.2345678", "KM": f"  {km:16.10E}  -1.2345678", None: ""}
        lines += ["", CUT_OFF, ""] * (row in cuts)
        lines.append(f" {date} *m  {ra:9.5f} {dec:9.5f}{delta[unit]}")
    lines += ["$$EOE", " 'r        rdot' =", "   From the Sun.  Units: AU and KM/S", ""]
    lines += [" 'delta      deldot' =", '   Apparent range ("delta") of the target.']
    return "\n".join([*lines, f"A positive rate is away. Units: {unit} and KM/S", ""])


@pytest.fixture
def saved(tmp_path):
    def save(text, name="horizons.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def only(path, body=None):
    ((_, track),) = read_tracks(path, body)
    return track


def error_arcsec(track, days, scale=1.0):
    """As seen from a low orbit."""
    times_s, observer_km = START_S + np.asarray(days) * DAY_S, orbit_km(days)
    seen = track.directions(times_s, icrf_to_ecliptic(observer_km))
    return apart_deg(seen, icrf_to_ecliptic(body_km(days, scale) - observer_km)).max() * 3600


def spans_days(track):
    return np.round((track.spans_s - START_S) / DAY_S, 6).tolist()


@pytest.mark.parametrize("unit", ["AU", "KM"])
def test_the_range_is_in_the_unit_that_the_footer_gives(saved, unit):
    track = only(saved(table(range(5), unit=unit)))
    assert error_arcsec(track, np.linspace(0, 4, 50)) < 0.1
    assert not track.notes


def test_kilometres_without_their_footer_are_told_by_their_size(saved):
    with collected_warnings() as warnings:
        track = only(saved(table(range(5), unit="KM").partition(" 'r ")[0]))
    assert error_arcsec(track, [1.5]) < 0.1
    assert "taken from its size as km" in warnings[0]


def test_rows_that_lost_their_first_space_keep_every_digit(saved):
    track = only(saved(table(range(5)).replace("\n 2025", "\n2025")))
    assert error_arcsec(track, [1.5]) < 0.1


def test_a_cut_off_is_a_gap_however_short(saved):
    track = only(saved(table([0, 1, 2, 4, 5, 7], cuts=[0, 3, 5])))
    assert spans_days(track) == [[0, 2], [4, 5], [7, 7]]


@pytest.mark.parametrize(
    ("later", "spans"),
    [
        ([4, 5, 6], [[0, 6]]),
        ([2, 3, 4], [[0, 4]]),
        ([5, 6], [[0, 3], [5, 6]]),
        ([-2, -1], [[-2, 3]]),
    ],
)
def test_a_second_block_of_a_body_joins_the_first(saved, later, spans):
    track = only(saved(table(range(4)) + table(later, unit="KM")))
    assert spans_days(track) == spans
    assert error_arcsec(track, np.array(later[:-1]) + 0.5) < 0.1


def test_a_block_may_fill_the_cut_off_of_another(saved):
    assert spans_days(only(saved(table([0, 1, 4, 5], cuts=[2]) + table(range(1, 5))))) == [[0, 5]]


def test_blocks_of_two_bodies_stay_apart_and_one_can_be_picked(saved):
    path = saved(table(range(4), -body_km(range(4)), "(2024 YR4)") + table(range(4)))
    assert [name for name, _ in read_tracks(path, None)] == [
        "(2024 YR4)",
        "99942 Apophis (2004 MN4)",
    ]
    for body in ("99942", "apophis", "2004 MN4", "99942 Apophis"):
        assert error_arcsec(only(path, body), [1.5]) < 0.1
    with pytest.raises(InputError, match=r"2 bodies; give `body` as one of: \(2024 YR4\), 99942"):
        read_ephemeris(path)
    with pytest.raises(InputError, match="no body 'Bennu'"):
        read_tracks(path, "Bennu")


def test_a_sites_parallax_is_taken_out_before_interpolating(saved):
    days = np.arange(0, 4, 0.375)
    site = wgs84.latlon(33.3563, 243.1369, 1700).at(load.timescale().utc(2025, 6, 1 + days))
    seen_km = body_km(days) - site.position.km.T
    track = only(saved(table(days, seen_km, site="Palomar", place="243.1369, 33.3563, 1.7")))
    assert error_arcsec(track, np.linspace(0, 3.7, 50)) < 1
    assert not track.notes


def test_apparent_places_give_the_astrometric_ones_that_skyfield_does(saved):
    planets, days = load_file(PLANETS_FILE), np.arange(5.0)
    seen = planets["earth"].at(load.timescale().utc(2025, 6, 1 + days)).observe(planets["mars"])
    ra, dec, away = seen.apparent().radec("date")
    planets.close()
    text = table(days, erfa.s2p(ra.radians, dec.radians, away.km))
    track = only(saved(text.replace("___(ICRF)___", "_(a-appar)__")))
    off_deg = apart_deg(track.directions(track.times_s), icrf_to_ecliptic(seen.position.km.T))
    assert off_deg.max() < 0.1 / 3600


def test_a_table_in_fk4_is_converted(saved):
    old_km = body_km(range(5)) @ spiceypy.pxform("J2000", "FK4", 0).T
    text = table(range(5), old_km).replace("___(ICRF)___", "_(FK4/B1950)")
    assert error_arcsec(only(saved(text)), [1.5]) < 1


def from_spherex(step_min, scale=1.0, **options):
    days = np.arange(12) * step_min / 1440
    return table(days, body_km(days, scale) - orbit_km(days), centre=SPHEREX, **options)


@pytest.mark.parametrize(("step_min", "unit"), [(60, "AU"), (98, "KM"), (60, None)])
def test_a_near_body_seen_from_spherex_at_coarse_steps_is_refused(saved, step_min, unit):
    with pytest.raises(InputError, match=r"too coarse: it is seen from SPHEREx.*500@399"):
        read_tracks(saved(from_spherex(step_min, unit=unit)), None)


@pytest.mark.parametrize(("step_min", "scale", "most"), [(5, 1, 1), (60, 1000, 6), (60, 100, 33)])
def test_a_table_from_spherex_serves_if_it_is_fine_or_the_body_far(saved, step_min, scale, most):
    track = only(saved(from_spherex(step_min, scale)))
    assert error_arcsec(track, np.linspace(0, 11 * step_min / 1440, 99), scale) < most
    assert ["too far apart" in one for one in track.notes] == [True] * (most > 6)


def test_a_table_too_coarse_for_a_curved_path_says_how_far_off_it_is(saved):
    def curved_km(days):
        return body_km(days) + np.outer(np.sin(days), [0, 0, 3e4])

    days = np.linspace(0, 14, 141)
    track = only(saved(table(days[::20], curved_km(days[::20]))))
    off_deg = apart_deg(track.directions(START_S + days * DAY_S), icrf_to_ecliptic(curved_km(days)))
    said_arcmin = float(track.notes[0].partition("may be ")[2].partition("′")[0])
    assert 0.5 < said_arcmin / (60 * off_deg.max()) < 2
    assert not only(saved(table(days[::5], curved_km(days[::5])))).notes


def test_a_special_request_keeps_to_one_side_of_a_gap(saved):
    saved(table([0, 1, 2, 5, 6, 7], unit="KM", cuts=[3]))
    row = "name,ephemeris,start_utc,end_utc\nrock,horizons.txt,2025-06-0{},2025-06-08\n"
    (request,) = read_special(saved(row.format(6), "special.csv"), FLOWN)
    assert error_arcsec(Track(request.positions), [5.1, 6.9]) < 0.1
    for day in (2, 4):
        with pytest.raises(
            InputError, match=r"line 2: .* gap from 2025-06-03T00:00:00Z to 2025-06-06"
        ):
            read_special(saved(row.format(day), "special.csv"), FLOWN)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("(ICRF)", "(r-app)", "only as they appear.*QUANTITIES"),
        ("_(UT)_", "(ZONE)", "leave out TIME_ZONE"),
        ("Date__(UT)__HR:MN", "JDTDB", "vectors or elements; ask for an observer table"),
        ("$$SOE", "No ephemeris for target", "Horizons reply with no table"),
        ("\n 2025-Jun-02", "\n$$SOE\n 2025-Jun-02", r"line 8: .*\$\$EOE is missing"),
        ("KM/S\n\n", "KM/S\nTarget body name: next\n", "its last header has no table"),
        ("Jun-02 00:00 *m", "Jun-02 00:00\n", "line 8: the row does not fit"),
    ],
)
def test_a_table_that_is_not_read_is_named(saved, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_tracks(saved(table(range(4)).replace(old, new)), None)
