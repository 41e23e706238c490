import json

import numpy as np
import pytest
import spiceypy
from astropy import units
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from astropy.table import Table
from skyfield.api import load, load_file

import comet
from orbit_files import spk_of
from sps_common.astro.timescale import DAY_S, from_astropy
from sps_common.errors import InputError
from sps_common.files.text import InputWarning
from sps_common.model.sources import Track
from sps_ephemeris.bodies import PLANETS_FILE
from sps_ephemeris.moving.load import read_ephemeris

TIMES = comet.START + np.linspace(0.1, 12, 40) * units.day
TIMES_S = from_astropy(TIMES)
SPAN_S = (TIMES_S[0], TIMES_S[-1])


def track_of(tmp_path, content, **options):
    (tmp_path / "target").write_bytes(content.encode() if isinstance(content, str) else content)
    return Track(read_ephemeris(tmp_path / "target", **options))


def error_arcsec(directions, truth):
    truth = SkyCoord(truth.ra, truth.dec).transform_to(BarycentricMeanEcliptic())
    return np.degrees(np.linalg.norm(directions - truth.cartesian.xyz.value.T, axis=1)).max() * 3600


@pytest.mark.parametrize(
    "text",
    [
        comet.plain_table(),
        comet.horizons(),
        comet.horizons("degrees"),
        comet.horizons("csv"),
        comet.horizons(clock="TT"),
        comet.horizons("csv", clock="TT"),
        json.dumps({"result": comet.horizons()}),
    ],
    ids=["plain", "columns", "degrees", "csv", "TT", "csv TT", "API"],
)
def test_each_table_gives_the_comets_path(tmp_path, text):
    track = track_of(tmp_path, text)
    assert error_arcsec(track.directions(TIMES_S), comet.seen_at(TIMES)) < 0.3
    assert track.least_distance_km == pytest.approx(comet.DISTANCE_AU * units.au.to("km"))


def test_an_astropy_table_is_read_in_its_own_units_and_frame(tmp_path):
    times = comet.START + np.arange(14) * units.day
    at = comet.seen_at(times)
    table = Table({"time": times.tdb, "coord": at.galactic, "distance": at.distance.to("pc")})
    table.write(tmp_path / "target", format="ascii.ecsv")
    track = Track(read_ephemeris(tmp_path / "target"))
    assert error_arcsec(track.directions(TIMES_S), comet.seen_at(TIMES)) < 0.1
    assert track.least_distance_km == pytest.approx(at.distance[0].km)


def test_parallax_counts_only_where_the_distance_is_known(tmp_path):
    def shift_deg(text):
        track = track_of(tmp_path, text)
        ahead = track.directions(TIMES_S[:1])
        aside_km = 7000 * np.cross(ahead, [0, 0, 1]) / np.linalg.norm(ahead[0, :2])
        return np.degrees(np.linalg.norm(track.directions(TIMES_S[:1], aside_km) - ahead))

    assert shift_deg(comet.horizons()) == pytest.approx(0.268, abs=0.001)
    assert shift_deg(comet.plain_table(distance=False)) == 0
    with pytest.warns(InputWarning, match="seen from 'Palomar'"):
        shift_deg(comet.horizons(site="Palomar"))


def mars_from_skyfield():
    planets, times = load_file(PLANETS_FILE), load.timescale().from_astropy(TIMES)
    ra, dec, _ = planets["earth"].at(times).observe(planets["mars"]).radec()
    planets.close()
    return SkyCoord(ra.hours * 15, dec.degrees, unit="deg")


def mars_as_a_comet(*bodies):
    """Heliocentric, in the ecliptic frame."""
    epochs = TIMES_S[0] + np.arange(-3, 17) * DAY_S
    spiceypy.furnsh(PLANETS_FILE)
    states = np.array(spiceypy.spkezr("499", epochs, "ECLIPJ2000", "NONE", "10")[0])
    spiceypy.unload(PLANETS_FILE)
    about = (10, "ECLIPJ2000", epochs[0], epochs[-1], "comet", 7, len(epochs), states, epochs)
    return spk_of(
        *(lambda handle, body=one: spiceypy.spkw09(handle, body, *about) for one in bodies)
    )


def test_an_spk_gives_the_astrometric_place_that_skyfield_does(tmp_path):
    truth = mars_from_skyfield()
    of_a_comet = track_of(tmp_path, mars_as_a_comet(1004083), span_s=SPAN_S)
    assert error_arcsec(of_a_comet.directions(TIMES_S), truth) < 0.1
    of_the_planet = Track(read_ephemeris(PLANETS_FILE, "MARS", SPAN_S))
    assert error_arcsec(of_the_planet.directions(TIMES_S), truth) < 0.1


def test_an_spk_that_cannot_serve_says_why(tmp_path):
    for content, options, cause in (
        (mars_as_a_comet(1001, 1002), {}, "give `body` as one of: 1001, 1002"),
        (mars_as_a_comet(1001), {"body": "Vulcan"}, "no body 'Vulcan'"),
        (mars_as_a_comet(1001), {"span_s": (0.0, 1.0)}, "covers only 2025-08"),
        (mars_as_a_comet(1001)[:3000], {}, "target: "),
    ):
        with pytest.raises(InputError, match=cause):
            track_of(tmp_path, content, **options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (comet.horizons().replace("$$EOE", ""), "truncated"),
        (comet.horizons().replace("(ICRF)", "(r-app)"), "astrometric ICRF"),
        (comet.horizons(centre="Mars (499)"), "seen from 'Mars \\(499\\)'"),
        (comet.horizons().replace("Aug-15 12", "Aug-15 00"), "line 11: .* not later than"),
        ("time,ra,dec\n2025-08-15,1,2\n", "two positions or more"),
        ("time,ra,dec\n2025-08-15,1,2\n2025-08-16,21,2\n", "line 3: .* over 10°"),
        (
            "time,ra,dec,distance_km\n2025-08-15,1,2,1.5\n2025-08-16,1,2,1.5\n",
            "line 2: distance_km",
        ),
        ("time,ra,dec\n2025-08-15,1,2\n2025-08-16,25:00:00,2\n", "line 3: ra '25:00:00'"),
    ],
    ids=range(8),
)
def test_a_table_that_is_no_ephemeris_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        track_of(tmp_path, text)
