import csv
import re
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon
from msgspec.structs import replace
from scipy.spatial.transform import Rotation, Slerp
from skyfield.api import load, wgs84

import orbit_files
from flight import FLIGHT, needs_flight
from sps_common.arrays import unit
from sps_common.astro.earth import subpoint_deg
from sps_common.astro.timescale import DAY_S
from sps_common.files.time_text import parse_time, parse_times
from sps_common.model.config import AddedCone, Config, Downlink, Limits, Saa, Timing
from sps_common.model.jobs import CONTACT_LEAD_S, FixedPass, Outage, PlanJob
from sps_downlink.core import downlink_chunk
from sps_downlink.saa import inside
from sps_ephemeris.core import ephemeris_chunk, sky_at
from sps_ephemeris.nominal import nominal_orbit

CONFIG = Config()
ORBIT = nominal_orbit(CONFIG)
START_S = parse_time("2025-08-15")
TO_ICRF = Rotation.from_euler("x", 84381.448 / 3600, degrees=True)
TILT = np.radians(8)
TIMESCALE = load.timescale()


def job(start_s=START_S, days=3.5, config=CONFIG, **more):
    end_s = start_s + days * DAY_S
    return PlanJob(plan_id="p", start_s=start_s, end_s=end_s, config=config, **more)


@cache
def chunks(planned, orbit=ORBIT):
    indices = range(planned.chunk_count)
    return [downlink_chunk(planned, ephemeris_chunk(orbit, planned, index)) for index in indices]


def contacts(planned, chosen_only=False):
    return [c for chunk in chunks(planned) for c in chunk.contacts if c.chosen or not chosen_only]


def notices(planned):
    return [notice for chunk in chunks(planned) for notice in chunk.notices]


def angle_deg(first, second):
    return np.degrees(np.arccos(np.clip((unit(first) * unit(second)).sum(axis=-1), -1, 1)))


def station_km(name, times_s):
    site = next(station for station in CONFIG.downlink.stations if station.name == name)
    times = TIMESCALE.tt_jd(2451545.0, times_s / DAY_S)
    return wgs84.latlon(site.lat_deg, site.lon_deg).at(times).position.km.T


def room_deg(sky, shield, boresight, config=CONFIG):
    """Beyond the planned Sun, zenith and Moon limits and the guard, (3, n)."""
    limits = config.limits
    room = [
        angle_deg(shield, sky.sun_km) - limits.sun_deg,
        limits.zenith_deg - angle_deg(shield, sky.position_km),
        angle_deg(boresight, sky.moon_km) - limits.moon_deg,
    ]
    return np.array(room) - limits.margin_deg - config.planning.guard_deg


def rates_deg_s(contact):
    attitudes = Rotation.from_quat(contact.quats)
    return np.degrees((attitudes[:-1].inv() * attitudes[1:]).magnitude()) / np.diff(contact.times_s)


def at_rate(rate_deg_s, config=CONFIG):
    return replace(config, downlink=replace(config.downlink, max_track_rate_deg_s=rate_deg_s))


def flown_room_deg(contact, config):
    first_s, last_s = contact.times_s[[0, -1]]
    times_s = np.append(np.arange(first_s - config.timing.settle_s, last_s, 0.25), last_s)
    path = Slerp(contact.times_s, TO_ICRF * Rotation.from_quat(contact.quats))
    attitudes = path(np.maximum(times_s, first_s))
    shield = attitudes.apply([-np.sin(TILT), 0, np.cos(TILT)])
    return room_deg(sky_at(ORBIT, times_s), shield, attitudes.apply([0, 0, 1]), config)


@pytest.mark.parametrize(
    ("config", "binding"),
    [
        (CONFIG, [0, 1]),
        (Config(limits=Limits(moon_deg=55)), [2]),
        (Config(limits=Limits(zenith_deg=80), downlink=Downlink(track_step_s=3)), [0]),
        (Config(timing=Timing(settle_s=110, slew_deg=(0, 70), slew_s=(120, 200))), [1]),
    ],
)
def test_the_path_through_the_knots_keeps_every_limit(config, binding):
    found = contacts(job(days=20, config=config))
    least_deg = np.min([flown_room_deg(contact, config).min(axis=1) for contact in found], axis=0)
    assert least_deg.min() >= 0
    assert least_deg[binding].max() < 0.1
    for contact in found:
        assert np.ptp(contact.times_s) >= config.downlink.min_contact_s
        assert np.diff(contact.times_s).min() > 0
        assert np.diff(contact.times_s).max() <= config.downlink.track_step_s
        assert (contact.times_s == contact.times_s.round(3)).all()


def test_the_antenna_points_at_the_station_and_the_panel_as_near_the_sun_as_it_gets():
    for contact in contacts(job()):
        sky = sky_at(ORBIT, contact.times_s)
        attitudes = TO_ICRF * Rotation.from_quat(contact.quats)
        shield = attitudes.apply([-np.sin(TILT), 0, np.cos(TILT)])
        panel = attitudes.apply([np.cos(TILT), 0, np.sin(TILT)])
        to_station = station_km(contact.station, contact.times_s) - sky.position_km
        assert angle_deg(-shield, to_station).max() < 0.01
        if rates_deg_s(contact).max() < 0.729:
            nearest_deg = angle_deg(shield, sky.sun_km) - 90
            assert angle_deg(panel, sky.sun_km) == pytest.approx(nearest_deg)


@pytest.mark.parametrize("start", ["2025-06-21", "2025-12-21T05:00:07"])
def test_every_usable_pass_is_found_once_and_whole(start):
    planned = job(parse_time(start), 2.3)
    times_s = planned.start_s + np.arange(600, 2.3 * DAY_S - 600)
    sky, expected = sky_at(ORBIT, times_s), []
    for station in CONFIG.downlink.stations:
        coarse_km = station_km(station.name, times_s[::100])
        site_km = np.array([np.interp(times_s, times_s[::100], axis) for axis in coarse_km.T]).T
        shield = unit(sky.position_km - site_km)
        panel = unit(np.cross(np.cross(shield, sky.sun_km), shield))
        room = room_deg(sky, shield, np.cos(TILT) * shield + np.sin(TILT) * panel)
        good = (room.min(axis=0) > 0) & (angle_deg(shield, site_km) < 90)
        spans_s = times_s[np.flatnonzero(np.diff(good))].reshape(-1, 2)
        expected += [(*span_s, station.name) for span_s in spans_s if np.ptp(span_s) > 60]
    found = contacts(planned)
    assert [contact.station for contact in found] == [name for *_, name in sorted(expected)]
    for contact, (*span_s, _) in zip(found, sorted(expected), strict=True):
        assert contact.times_s[[0, -1]] == pytest.approx(span_s, abs=3)


WINTER_S = parse_time("2025-12-03")


def test_a_contact_that_would_turn_too_fast_is_rolled_and_no_other_changes():
    free, limited = (contacts(job(WINTER_S, config=one)) for one in (at_rate(10), CONFIG))
    is_fast = [rates_deg_s(contact).max() > 70 / 96 for contact in free]
    assert 0 < sum(is_fast) < len(free)
    for before, after, was_fast in zip(free, limited, is_fast, strict=True):
        assert rates_deg_s(after).max() <= 70 / 96
        assert np.array_equal(after.times_s, before.times_s)
        assert np.array_equal(after.quats, before.quats) != was_fast
        antennas = (
            Rotation.from_quat(one.quats).apply([np.sin(TILT), 0, -np.cos(TILT)])
            for one in (before, after)
        )
        assert angle_deg(*antennas).max() < 1e-5


@pytest.mark.parametrize(
    "config", [at_rate(0.6), at_rate(0.5), at_rate(0.62, Config(limits=Limits(moon_deg=55)))]
)
def test_a_slower_rate_is_kept_along_with_every_limit(config):
    found = contacts(job(WINTER_S, 15, config))
    top_deg_s = max(rates_deg_s(contact).max() for contact in found)
    assert 0.999 < top_deg_s / config.downlink.max_track_rate_deg_s <= 1
    assert min(flown_room_deg(contact, config).min() for contact in found) >= 0


def test_a_year_has_6_to_9_usable_passes_a_day_of_about_150_s():
    for month in range(0, 12, 2):
        found = contacts(job(START_S + month * 30.4 * DAY_S, 15))
        assert 6 <= len(found) / 15 <= 9
        assert 140 < np.mean([np.ptp(contact.times_s) for contact in found]) < 170


def test_half_a_week_gets_14_contacts_spread_over_each_day():
    chosen = contacts(job(), chosen_only=True)
    assert len(chosen) == 14
    assert len(contacts(job())) > 14
    gaps_h = np.diff([contact.times_s[0] for contact in chosen]) / 3600
    assert gaps_h.min() > 1.5
    assert gaps_h.max() < 12
    assert notices(job()) == []


@given(
    st.floats(0, 3e7), st.floats(0.0005, 4), st.integers(0, 24),
    st.lists(st.tuples(st.floats(-0.1, 4), st.floats(1e-6, 0.4)), max_size=4),
)  # fmt: skip
@settings(derandomize=True, max_examples=60, deadline=None)
def test_contacts_keep_to_their_chunk_and_clear_of_each_other_and_of_outages(
    delay_s, days, per_day, spans
):
    start_s = START_S + delay_s
    outages = tuple(Outage(start_s + at * DAY_S, start_s + (at + n) * DAY_S) for at, n in spans)
    config = Config(downlink=Downlink(contacts_per_day=per_day))
    planned = job(start_s, days, config, outages=outages)
    for chunk in chunks(planned):
        from_s, until_s = np.add(planned.chunk_span_s(chunk.index), CONTACT_LEAD_S)
        assert (np.diff(chunk.outages_s.ravel()) > 0).all()
        assert (np.diff(chunk.saa_s.ravel()) >= 0).all()
        for contact in chunk.contacts:
            first_s, last_s = contact.times_s[[0, -1]]
            assert (from_s if chunk.index else start_s + 600) <= first_s < until_s
            assert last_s <= planned.end_s - 600
            clear_s = 900 * contact.chosen
            assert all(
                first_s >= o.end_s + clear_s or last_s <= o.start_s - clear_s for o in outages
            )
    chosen = contacts(planned, chosen_only=True)
    assert all(b.times_s[0] - a.times_s[-1] >= 900 for a, b in pairwise(chosen))
    wanted = int(per_day * days + 0.5)
    assert len(chosen) <= wanted
    assert (len(chosen) < wanted) == any(n.code == "few_contacts" for n in notices(planned))


def test_a_low_panel_angle_and_a_long_pass_win_where_the_spread_allows():
    def cost(contact):
        sun_km = sky_at(ORBIT, contact.times_s).sun_km
        panel = (TO_ICRF * Rotation.from_quat(contact.quats)).apply([np.cos(TILT), 0, np.sin(TILT)])
        return angle_deg(panel, sun_km).mean(), -np.ptp(contact.times_s)

    found = contacts(job(days=60))
    chosen, spare = (np.mean([cost(c) for c in found if c.chosen == k], axis=0) for k in (1, 0))
    assert (chosen < spare).all()


def test_outages_are_merged_and_given_to_each_chunk_they_touch():
    spans = [(30, 31), (20, 26), (2, 3), (25, 28), (28, 29), (-9, -8)]
    planned = job(outages=tuple(Outage(*(START_S + h * 3600 for h in span)) for span in spans))
    hours = [((chunk.outages_s - START_S) / 3600).round(6).tolist() for chunk in chunks(planned)]
    assert hours == [[[2, 3], [20, 29]], [[20, 29], [30, 31]], [], []]


def test_no_station_gives_no_contact():
    planned = job(config=Config(downlink=Downlink(stations=())))
    assert contacts(planned) == []
    assert notices(planned)[0].message.startswith("only 0 of 4 contacts can be made")


def booking(contact, early_s=0.0, late_s=0.0):
    return FixedPass(contact.station, contact.times_s[0] - early_s, contact.times_s[-1] + late_s)


def test_booked_passes_that_can_be_tracked_are_the_contacts_without_a_notice():
    passes = tuple(booking(contact, -5, -5) for contact in contacts(job())[::2])
    planned = job(passes=passes[::-1])
    assert tuple(booking(contact) for contact in contacts(planned)) == passes
    assert all(contact.chosen for contact in contacts(planned))
    assert notices(planned) == []
    assert contacts(job(passes=())) == []


@pytest.mark.parametrize(("early_s", "late_s"), [(280, 280), (10, 3300), (3300, 10)])
def test_a_pass_booked_too_long_is_trimmed_once_even_at_a_chunks_border(early_s, late_s):
    whole = contacts(job())[9]
    for into_s in (-4000, -2500, -400, -100, -0.5, 0, 0.5, 50, 400, 2500, 4000):
        start_s = whole.times_s[0] + into_s - DAY_S - CONTACT_LEAD_S
        planned = job(start_s, passes=(booking(whole, early_s, late_s),))
        (contact,), (notice,) = contacts(planned), notices(planned)
        assert contact.times_s[[0, -1]] == pytest.approx(whole.times_s[[0, -1]], abs=1)
        assert flown_room_deg(contact, CONFIG).min() >= 0
        assert notice.code == "pass_trimmed"
        assert re.search(r"breaks the zenith limit by up to (19|20)\.\d\d°", notice.message)


def refusals():
    good = contacts(job())[3]
    fine, (first_s, last_s) = booking(good), good.times_s[[0, -1]]
    yield {}, replace(fine, station="Mars"), "pass_untrackable", "is not one of"
    yield {}, booking(good, -2000, 2000), "pass_untrackable", "below the horizon"
    yield {}, booking(good, 200, first_s - last_s - 100), "pass_untrackable", "zenith limit by 1"
    yield {}, booking(good, 0, first_s - last_s + 30), "pass_untrackable", "only 30 s"
    yield {}, booking(good, 0, 7200), "pass_untrackable", "over an hour"
    yield {}, booking(good, 0, -7200), "pass_untrackable", "must end after"
    yield {"start_s": last_s + 1}, fine, "pass_outside_plan", "outside the plan"
    yield {"start_s": first_s - 4 * DAY_S}, fine, "pass_outside_plan", "outside the plan"
    yield {"start_s": first_s - 60}, fine, "pass_blocked", "10 minutes of the plan's ends"
    yield {"outages": (Outage(first_s, last_s),)}, fine, "pass_blocked", "overlaps an outage"
    shaded = Config(limits=Limits(sun_deg=135, power_deg=60))
    yield {"config": shaded}, fine, "pass_untrackable", "Sun limit by"


@pytest.mark.parametrize("case", range(11))
def test_a_booked_pass_that_cannot_be_flown_gives_one_notice_with_the_reason(case):
    changes, booked, code, reason = list(refusals())[case]
    planned = job(passes=(booked,), **changes)
    (notice,) = notices(planned)
    assert contacts(planned) == []
    assert (notice.code, notice.time_s) == (code, booked.start_s)
    assert reason in notice.message


@pytest.mark.parametrize(("rate_deg_s", "code"), [(0.6, "pass_trimmed"), (0.2, "pass_untrackable")])
def test_a_booked_pass_that_cannot_be_followed_gives_the_rate_that_it_needs(rate_deg_s, code):
    def swing_deg_s(contact):
        times_s = np.arange(*contact.times_s[[0, -1]])
        sight_km = station_km(contact.station, times_s) - sky_at(ORBIT, times_s).position_km
        return angle_deg(sight_km[:-1], sight_km[1:]).max()

    overhead = max(contacts(job(days=1)), key=swing_deg_s)
    planned = job(days=1, config=at_rate(rate_deg_s), passes=(booking(overhead),))
    (notice,) = notices(planned)
    assert notice.code == code
    needed = re.search(rf"takes up to ([\d.]+)°/s, and the limit is {rate_deg_s}", notice.message)
    assert float(needed[1]) == pytest.approx(swing_deg_s(overhead), abs=0.002)
    assert [rates_deg_s(one).max() <= rate_deg_s for one in contacts(planned)] == [True] * (
        code == "pass_trimmed"
    )


def test_a_booked_pass_whose_slower_roll_would_break_a_limit_says_so():
    free = contacts(job(WINTER_S, config=at_rate(10)))
    passes = (booking(max(free, key=lambda contact: rates_deg_s(contact).max())),)
    cone = AddedCone(name="radiator", axis=(0, 1, 0), toward="sun", min_deg=85)
    config = Config(limits=Limits(cones=(cone,)))
    assert notices(job(WINTER_S, config=at_rate(10, config), passes=passes)) == []
    (notice,) = notices(job(WINTER_S, config=config, passes=passes))
    assert notice.message.endswith("within 0.729°/s breaks the radiator limit")


def test_of_two_overlapping_passes_the_earlier_is_kept():
    good = contacts(job())[3]
    planned = job(passes=(booking(good, -20), booking(good, 0, -10)))
    (contact,), (notice,) = contacts(planned), notices(planned)
    assert booking(contact) == booking(good, 0, -10)
    assert notice.code == "pass_overlap"


def test_a_booked_pass_is_trimmed_at_an_outage():
    good = contacts(job())[3]
    outage = Outage(good.times_s[0] + 100, good.times_s[0] + 100.2)
    planned = job(passes=(booking(good),), outages=(outage,))
    (contact,), (notice,) = contacts(planned), notices(planned)
    assert outage.start_s - 2 < contact.times_s[-1] < outage.start_s
    assert notice.message.endswith("it overlaps an outage")


@pytest.mark.parametrize(
    "corners",
    [
        CONFIG.saa.polygon_lon_lat_deg,
        ((-180, -90), (180, -90), (180, -20), (-180, -20)),
        ((150, 0), (180, 0), (180, 40), (150, 40), (170, 20)),
        ((-170, 10), (170, 10), (170, 10.3), (-170, 10.3)),  # crossed between two samples
    ],
)
def test_saa_edges_are_good_to_a_tenth_of_a_second(corners):
    def within(times_s):
        points = subpoint_deg(times_s, ORBIT.states(times_s)[0])
        return Polygon(corners).contains_points(np.transpose(points))

    planned = job(days=1, config=Config(saa=Saa(polygon_lon_lat_deg=corners)))
    edges_s = chunks(planned)[0].saa_s.ravel()
    times_s = START_S + np.arange(0.5, DAY_S)
    clear = np.abs(times_s[:, None] - edges_s).min(axis=1) > 0.1
    assert (within(times_s) == np.searchsorted(edges_s, times_s) % 2)[clear].all()
    inner_s = edges_s[(edges_s > START_S) & (edges_s < planned.end_s)]
    assert len(inner_s) >= 4
    assert (within(inner_s - 0.1) != within(inner_s + 0.1)).all()


def test_the_saa_is_8_percent_of_the_earth():
    lon_deg, sine = np.random.default_rng(4).uniform(-1, 1, (2, 200_000))
    share = inside(CONFIG.saa, lon_deg * 180, np.degrees(np.arcsin(sine))).mean()
    assert share == pytest.approx(0.08, abs=0.005)


@needs_flight
def test_archived_exposures_almost_never_fall_in_the_saa():
    orbit = orbit_files.load((FLIGHT / "tles.txt").read_bytes())
    with (FLIGHT / "all_sky_exposures.csv").open() as file:
        middles_s = parse_times([row["start_utc"] for row in csv.DictReader(file)]) + 116.9 / 2
    firsts_s = middles_s[np.diff(middles_s, prepend=0) > DAY_S]
    edges_s = np.concatenate([chunks(job(t - 60, 1.05), orbit)[0].saa_s.ravel() for t in firsts_s])
    assert (np.searchsorted(edges_s, middles_s) % 2).mean() < 0.005
    assert (np.searchsorted(edges_s, middles_s + 1500) % 2).mean() > 0.03  # as chance would have it
