"""SPKs of moving targets, against SPICE's own search of the same files."""

import numpy as np
import pytest
import spiceypy
from numpy.polynomial import chebyshev

from orbit_files import spk_of
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.text import InputWarning
from sps_common.model.sources import Track, apart_deg
from sps_ephemeris.bodies import PLANETS_FILE
from sps_ephemeris.formats.daf import read_segments, single_segment_file
from sps_ephemeris.moving.load import read_ephemeris, read_tracks

START, END = 8.08e8, 8.08e8 + 8 * DAY_S
GM_SUN, ROCK = 1.32712440018e11, 20000433
STATE = np.array([2.1e8, -1.2e8, 4e7, 11.0, 19.0, -3.0])


def states_at(epochs, state=STATE, gm=GM_SUN, epoch=START):
    return np.array([spiceypy.prop2b(gm, state, one - epoch) for one in epochs])


def conic(body=ROCK, centre=10, span=(START, END), state=STATE, gm=GM_SUN, epoch=START):
    """A writer of a type 5 segment."""
    about = (body, centre, "ECLIPJ2000", *span, "made up", gm, 1, [state], [epoch])
    return lambda handle: spiceypy.spkw05(handle, *about)


def of_type(kind):
    about, middle, half = (ROCK, 10, "J2000", START, END), (START + END) / 2, (END - START) / 2
    nodes = np.linspace(-1, 1, 20)
    fit = chebyshev.chebfit(nodes, states_at(middle + half * nodes), 7).T

    def uneven(handle):
        spiceypy.spk14b(handle, "made up", *about, 7)
        spiceypy.spk14a(handle, 1, [middle, half, *fit.ravel()], [START])
        spiceypy.spk14e(handle)

    def velocities(handle):
        record = np.column_stack([fit[3:], states_at([middle])[0, :3]]).ravel()
        begins = 2451545.0 + START // DAY_S, START % DAY_S / DAY_S
        spiceypy.spkw20(handle, *about, "made up", 8.0, 1, 7, record, 1.0, 1.0, *begins)

    pole, equinoctial = [0.0, 0.0, 1.0], [4e8, 0.1, 0.05, 1.0, 0.02, 0.03, 0.0, 4.5e-8, 0.0]
    return {
        5: conic(),
        14: uneven,
        15: lambda handle: spiceypy.spkw15(
            handle, *about, "made up", START, pole, [1.0, 0, 0], 3e8, 0.6, 3.0, pole, GM_SUN, 0, 7e5
        ),
        17: lambda handle: spiceypy.spkw17(
            handle, *about, "made up", START, equinoctial, -np.pi / 2, np.pi / 2
        ),
        20: velocities,
    }[kind]


def saved(tmp_path, *writers):
    (tmp_path / "rock.bsp").write_bytes(spk_of(*writers))
    return tmp_path / "rock.bsp"


def error_arcsec(track, path, body, times_s):
    for one in (PLANETS_FILE, str(path)):
        spiceypy.furnsh(one)
    try:
        truth = spiceypy.spkpos(str(body), times_s, "J2000", "CN", "EARTH")[0]
    finally:
        for one in (PLANETS_FILE, str(path)):
            spiceypy.unload(one)
    return apart_deg(track.directions(times_s), icrf_to_ecliptic(truth)).max() * 3600


TIMES_S = np.linspace(START + 4000, END - 10, 41)


@pytest.mark.parametrize("kind", [5, 14, 15, 17, 20])
def test_each_type_gives_the_place_that_spice_does(tmp_path, kind):
    path = saved(tmp_path, of_type(kind))
    ((_, track),) = read_tracks(path, None)
    assert error_arcsec(track, path, ROCK, TIMES_S) < 0.05


@pytest.mark.parametrize("kind", [5, 14, 15, 17, 20])
def test_a_damaged_segment_is_read_or_refused_with_a_cause(tmp_path, kind):
    (whole,), random = read_segments(spk_of(of_type(kind)), "made up"), np.random.default_rng(kind)
    refused = 0
    for _ in range(12):
        numbers = whole.numbers.copy()
        numbers[-random.integers(min(len(numbers), 20)) - 1] = random.choice([0, -1, 3, 1e9, 1e300])
        (tmp_path / "rock.bsp").write_bytes(single_segment_file(whole._replace(numbers=numbers)))
        try:
            positions = read_ephemeris(tmp_path / "rock.bsp", None, (START, START + 3600))
            assert np.isfinite(Track(positions).directions(TIMES_S)).all()
        except InputError:
            refused += 1
    assert refused


def test_a_close_approach_in_a_long_span_is_followed(tmp_path):
    span, passing = (START - 3e8, START + 3e8), np.array([4e4, 0, 0, 0, 6.0, 5.0])
    path = saved(tmp_path, conic(centre=399, span=span, state=passing, gm=398600.44))
    ((_, track),) = read_tracks(path, None)
    assert track.spans_s.tolist() == [list(span)]
    assert not track.holes()
    assert error_arcsec(track, path, ROCK, START + np.linspace(-3, 3, 301) ** 3 * 1e4) < 1


def test_the_first_minutes_of_a_span_have_their_light_time(tmp_path):
    ((_, track),) = read_tracks(saved(tmp_path, conic()), None)
    longer = saved(tmp_path, conic(span=(START - DAY_S, END)))
    assert error_arcsec(track, longer, ROCK, START + np.arange(0.0, 3000, 300)) < 0.05


def test_a_centre_may_be_another_body_of_the_file(tmp_path):
    moon = conic(120000433, ROCK, state=np.array([9e4, 0, 0, 0, 1.0, 0]), gm=9e4)
    path = saved(tmp_path, conic(), moon)
    tracks = dict(read_tracks(path, None))
    assert list(tracks) == ["20000433", "120000433"]
    assert error_arcsec(tracks["120000433"], path, 120000433, TIMES_S) < 0.05
    assert [read_tracks(path, one)[0][0] for one in ("433", "Eros")] == ["20000433"] * 2
    with pytest.raises(InputError, match=r"body 20000433, is in neither.*spkmerge"):
        read_tracks(saved(tmp_path, moon), None)
    with pytest.raises(InputError, match="each other's centres"):
        read_tracks(saved(tmp_path, moon, conic(centre=120000433)), None)


def test_a_moon_beside_a_small_body_is_named(tmp_path):
    with pytest.warns(InputWarning, match="only if `body` names one: IO"):
        assert len(read_tracks(saved(tmp_path, conic(), conic(501)), None)) == 1


def test_a_break_between_segments_is_a_gap(tmp_path):
    spans = [[START, START + DAY_S], [END - DAY_S, END]]
    path = saved(tmp_path, *(conic(span=one) for one in spans))
    assert read_tracks(path, None)[0][1].spans_s.tolist() == spans
    with pytest.raises(InputError, match="has a gap from 2025-08-10"):
        read_ephemeris(path, None, (START, END))
    assert read_ephemeris(path, None, spans[1])[0].time_s == spans[1][0]


def test_a_generic_segment_on_which_spice_would_crash_is_refused(tmp_path):
    (whole,) = read_segments(spk_of(of_type(14)), "made up")
    numbers = whole.numbers.copy()
    numbers[-8] = -1  # the type of a directory of packets
    (tmp_path / "rock.bsp").write_bytes(single_segment_file(whole._replace(numbers=numbers)))
    with pytest.raises(InputError, match="does not fit its own counts"):
        read_tracks(tmp_path / "rock.bsp", None)
