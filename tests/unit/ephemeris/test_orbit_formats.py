import json
import re

import numpy as np
import pytest
from oem import OrbitEphemerisMessage

import orbit_files as files
from flight import CCSDS, needs_ccsds
from orbit_files import (
    END_S,
    START_S,
    error_km,
    load,
    oem_kvn,
    oem_segment,
    omm_fields,
    patched,
    spk,
    tle,
)
from sps_common.astro.timescale import from_astropy
from sps_common.errors import InputError
from sps_common.files.time_text import parse_time
from sps_ephemeris.load import MAX_ORBIT_BYTES

TEXT_FORMS = [form for form in files.FORMS if not form.startswith("spk")]


def refusal(content, satellite=None):
    """The error from reading a file and using the six hours it should cover."""
    try:
        orbit = load(content, satellite)
        orbit.check_span(START_S, END_S)
        orbit.states(np.linspace(START_S, END_S, 50))
    except InputError as error:
        return error
    pytest.fail("the file was accepted")


def edited(text, line, pattern, replacement):
    lines = text.split("\n")
    lines[line - 1], count = re.subn(pattern, replacement, lines[line - 1], count=1)
    assert count
    return "\n".join(lines)


@pytest.mark.parametrize("form", files.FORMS)
def test_one_orbit_in_every_form_agrees_within_a_tenth_of_a_kilometre(form):
    orbit = load(files.FORMS[form]())
    assert error_km(orbit) < 0.1
    times, states = files.truth(97.0)
    assert orbit.states(from_astropy(times))[1] == pytest.approx(states[:, 3:], abs=2e-4)


@pytest.mark.parametrize("system", ["UTC", "TAI", "TT", "TDB", "GPS", "TCG", "TCB"])
@pytest.mark.parametrize("frame", ["ICRF", "GCRF", "TEME"])
def test_an_oem_is_read_in_its_stated_frame_and_time_system(frame, system):
    assert error_km(load(oem_kvn(oem_segment(frame, system)))) < 0.002


@pytest.mark.parametrize(("step_s", "within_km"), [(300.0, 0.005), (600.0, 0.05), (900.0, 0.3)])
def test_interpolation_error_stays_small_up_to_the_longest_step(step_s, within_km):
    assert error_km(load(oem_kvn(oem_segment(step_s=step_s)))) < within_km


@pytest.mark.parametrize("style", ["labelled", "unlabelled", "csv"])
@pytest.mark.parametrize(
    ("units", "ecliptic", "clock"),
    [("KM-S", True, "UT"), ("KM-D", False, "TT"), ("AU-D", True, "TDB")],
)
def test_horizons_tables_are_read_in_their_units_plane_and_clock(style, units, ecliptic, clock):
    assert error_km(load(files.horizons(style, units, ecliptic, clock))) < 0.01


@pytest.mark.parametrize(
    "make",
    [
        *(lambda kind=kind: spk(kind) for kind in (2, 3, 5, 8, 9, 12, 18)),
        *(lambda kind=kind: files.spk_of_differences(kind) for kind in (1, 21)),
        *(lambda frame=frame: spk(frame=frame) for frame in ("ECLIPJ2000", "B1950", "ITRF93")),
        lambda: files.oem_xml(length="m"),
        lambda: json.dumps({"signature": {}, "result": files.horizons()}),
        lambda: files.horizons(ecliptic=True).replace(
            "Ecliptic of J2000.0",
            "ICRF/J2000.0\nCoordinate systm: Ecliptic and Mean Equinox of Reference Epoch",
        ),
        lambda: oem_kvn().replace("2025-08-15T", "2025-227T"),
        lambda: oem_kvn(oem_segment(rows=slice(100))) + oem_kvn(oem_segment(rows=slice(99, None))),
        lambda: files.omm_kvn(omm_fields() | {"INCLINATION": f"{np.radians(97.951)} [rad]"}),
        lambda: files.omm_kvn(omm_fields() | {"TIME_SYSTEM": "TAI", "EPOCH": "2025-227T02:24:37"}),
        lambda: files.omm_json({key: str(value) for key, value in omm_fields().items()}),
        lambda: re.sub(r"(?<=\d)\.(?=\d)", ",", files.omm_csv().replace(",", ";")),
        lambda: "Elements for Friday\n\n# from the ground system\n" + tle(name="0 SPHEREX"),
    ],
)
def test_other_spellings_give_the_same_orbit(make):
    assert error_km(load(make())) < 0.1


@pytest.mark.parametrize("form", TEXT_FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_text_reads_the_same_as_windows_saves_it(form, encoding):
    text, times_s = files.FORMS[form](), np.array([START_S + 1000])
    saved = ("\n" + text).replace("\n", "\r\n").encode(encoding)
    assert (load(saved).states(times_s)[0] == load(text).states(times_s)[0]).all()


def test_an_oem_runs_evenly_across_a_leap_second():
    meta, _, states = oem_segment()
    times = files.Time("2016-12-31T21:00:00") + np.arange(len(states)) * 60 * files.u.s
    epochs = times.isot.tolist()
    assert "2016-12-31T23:59:60.000" in epochs
    for system, readings in (("UTC", epochs), ("TAI", times.tai.isot.tolist())):
        span = {"START_TIME": readings[0], "STOP_TIME": readings[-1], "TIME_SYSTEM": system}
        position_km, _ = load(oem_kvn((meta | span, readings, states))).states(from_astropy(times))
        assert position_km == pytest.approx(states[:, :3], abs=1e-4)


def test_nothing_is_interpolated_across_a_break_between_segments():
    meta, epochs, states = oem_segment(rows=slice(180, None))
    orbit = load(oem_kvn(oem_segment(rows=slice(181)), (meta, epochs, -states)))
    times_s = START_S + 180 * 60 + np.array([-30.0, -0.1, 0.1, 30.0])
    expected_km = load(tle()).states(times_s)[0] * np.array([[1], [1], [-1], [-1]])
    assert orbit.states(times_s)[0] == pytest.approx(expected_km, abs=0.002)


def test_a_gap_outside_the_period_does_no_harm():
    orbit = load(oem_kvn(oem_segment(rows=slice(100)), oem_segment(rows=slice(200, None))))
    orbit.check_span(START_S, START_S + 99 * 60)
    orbit.check_span(START_S + 200 * 60, END_S)
    with pytest.raises(InputError, match="gap between two segments"):
        orbit.states(np.array([START_S + 99.5 * 60]))


def test_only_the_useable_span_is_covered():
    useable = {
        "USEABLE_START_TIME": "2025-08-15T01:00:00",
        "USEABLE_STOP_TIME": "2025-227T02:00:00",
    }
    assert load(oem_kvn(oem_segment(**useable))).span_s == (START_S + 3600, START_S + 7200)
    whole_s = load(oem_kvn(oem_segment())).span_s
    from_s = load(oem_kvn(oem_segment(USEABLE_START_TIME=useable["USEABLE_START_TIME"]))).span_s
    until_s = load(oem_kvn(oem_segment(USEABLE_STOP_TIME=useable["USEABLE_STOP_TIME"]))).span_s
    assert (from_s, until_s) == ((START_S + 3600, whole_s[1]), (whole_s[0], START_S + 7200))


def test_an_stk_ephemeris_is_named():
    text = "stk.v.12.0\n\nBEGIN Ephemeris\nScenarioEpoch 15 Aug 2025 00:00:00.0\nEND Ephemeris\n"
    assert "STK ephemeris" in refusal(text.encode()).cause


def _many(form):
    other = {"number": 25544, "anomaly": 10.0, "designator": "98067A"}
    if form == "tle":
        return (
            tle(name="ISS (ZARYA)", **other) + tle() + tle(number="A0001", motion=1, designator="")
        )
    if form == "spk":
        station = files.spk_segment(body=-125544, name="ISS", scale=-1)
        return files.spk_of(files.spk_segment(), station, files.spk_segment(body=-9, centre=499))
    if form == "oem":
        meta, epochs, states = oem_segment(OBJECT_NAME="ISS", OBJECT_ID="25544")
        return oem_kvn(oem_segment(), (meta, epochs, -states))
    records = (omm_fields("ISS (ZARYA)", **other), omm_fields())
    if form == "kvn":
        return "".join(map(files.omm_kvn, records))
    return {"xml": files.omm_xml, "json": files.omm_json, "csv": files.omm_csv}[form](*records)


@pytest.mark.parametrize("form", ["tle", "spk", "oem", "kvn", "xml", "json", "csv"])
def test_of_many_satellites_spherex_or_the_one_named_is_taken(form):
    content = _many(form)
    for name in (None, "SPHEREx", "63182", "-163182", "2025-047E"):
        assert error_km(load(content, name)) < 0.1
    for name in ("iss", "25544"):
        assert error_km(load(content, name)) > 1000
    assert re.search("no satellite 'Hubble': it holds .*ISS", refusal(content, "Hubble").cause)


def test_a_choice_of_satellite_is_never_guessed():
    debris = "".join(tle(number, designator="", name="DEB") for number in (11111, 22222))
    assert "SPHEREx is not among its satellites" in refusal(debris).cause
    assert "'deb' fits 'DEB (11111)', 'DEB (22222)'" in refusal(debris, "deb").cause
    assert "no satellite '11111'" in refusal(tle(), "11111").cause
    assert "not a low Earth orbit" in refusal(_many("tle"), "100001").cause


def omm_with(**changes):
    return files.omm_kvn({k: v for k, v in (omm_fields() | changes).items() if v is not None})


def oem_scaled(scale):
    meta, epochs, states = oem_segment()
    return oem_kvn((meta, epochs, states * scale))


WITH_GAP = np.r_[0:100, 130:361]
BOMB = (
    '<?xml version="1.0"?>\n<!DOCTYPE oem [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>\n<oem>&b;</oem>'
)
REFUSALS = [
    # Each: the file, the cause, and the line if the file has one to blame.
    (lambda: b"", "the file is empty", None),
    (lambda: "station,start_utc\n", "not a TLE, OMM, OEM, SPK or Horizons", None),
    (lambda: b" " * (MAX_ORBIT_BYTES + 1), "larger than the limit of 64 MiB", None),
    (lambda: "CCSDS_OPM_VERS = 2.0\n", "this is a CCSDS OPM", None),
    (lambda: "<!DOCTYPE html>\n<html></html>", "a web page", 1),
    (lambda: BOMB, "DOCTYPE or entities", 2),
    (lambda: "<oem>\n&undeclared;</oem>", "undefined entity", 2),
    (lambda: "<ndm>" * 100, "nested too deeply", 1),
    (lambda: "[" * 100_000, "nested too deeply", 1),
    (lambda: edited(tle(), 2, "97.9510", "97.9511"), "bad checksum", 2),
    (lambda: tle()[:-10], "truncated", 2),
    (lambda: tle() + tle()[:70], "truncated: line 2", 3),
    (lambda: tle()[70:] + tle(), "line 1 of this element set is missing", 1),
    (lambda: tle()[:70] + tle(25544)[70:], "line 2 is of satellite '25544'", 2),
    (lambda: re.sub(" +", " ", tle()), "spacing was changed", 1),
    (lambda: edited(tle(), 2, "53.7000", "53.7OOO"), "the node in columns 18 to 25", 2),
    (lambda: tle(day=400), "2025 has no day 400", 1),
    (lambda: tle(motion=2.0), "not a low Earth orbit: its height is 20,", 1),
    (lambda: tle(day=100), "up to 14 days from its epoch", None),
    (lambda: omm_with(MEAN_MOTION=16.3, BSTAR=0.9), "cannot be carried to 2025-08-15", 1),
    (lambda: omm_with(CENTER_NAME="MOON"), "centre is 'MOON'", 4),
    (lambda: omm_with(REF_FRAME="EME2000"), "must be in TEME", 5),
    (lambda: omm_with(MEAN_ELEMENT_THEORY="DSST"), "'DSST', not SGP4", 7),
    (lambda: omm_with(EPHEMERIS_TYPE=4), "SGP4-XP", 15),
    (lambda: omm_with(BSTAR=None), "BSTAR is missing", 1),
    (lambda: omm_with(ECCENTRICITY="NaN"), "not a finite number", 10),
    (lambda: omm_with(ECCENTRICITY=1.5), "eccentricity of 1.5", 1),
    (lambda: omm_with(INCLINATION="98 [km]"), "INCLINATION is in 'km'", 11),
    (lambda: omm_with() + "EPOCH = 2025-227T00:00:00\n", "given twice (first on line 8)", 23),
    (lambda: files.omm_json(omm_fields() | {"BSTAR": float("inf")}), "not a finite number", 2),
    (lambda: files.omm_json()[:200], "truncated", 9),
    (lambda: files.omm_json()[:-1], "truncated", 2),
    (lambda: files.omm_csv(omm_fields() | {"EPOCH": "15/08/2025 02:24"}), "has no seconds", 2),
    (lambda: files.omm_csv()[:-60], "this row has", 2),
    (lambda: files.omm_xml()[:-30], "truncated", 26),
    (lambda: oem_kvn(oem_segment(REF_FRAME="RTN")), "the frame 'RTN' is not", 8),
    (lambda: oem_kvn(oem_segment(TIME_SYSTEM="MET")), "the time system 'MET' is not", 9),
    (lambda: oem_kvn(oem_segment(REF_FRAME="ITRF")), "check its frame and units", 13),
    (lambda: oem_kvn(oem_segment("ITRF", REF_FRAME="ICRF")), "check its frame and units", 13),
    (lambda: oem_scaled(1000), "look like metres", 13),
    (lambda: oem_scaled(np.repeat([1, 1000], 3)), "its speed is 75", 13),
    (lambda: oem_kvn(oem_segment(step_s=1200.0)), "1,200 s apart: a gap, or too coarse", 14),
    (
        lambda: oem_kvn(oem_segment(rows=WITH_GAP)),
        "01:39:00Z to 2025-08-15T02:10:00Z are 1,860",
        113,
    ),
    (lambda: oem_kvn(oem_segment(rows=[0, 2, 1, 3])), "not after the one before", 15),
    (lambda: oem_kvn(oem_segment(rows=[0])), "a single state", 13),
    (
        lambda: oem_kvn(oem_segment(rows=slice(61))),
        "covers 2025-08-15T00:00:00Z to 2025-08-15T01",
        None,
    ),
    (lambda: edited(oem_kvn(), 50, r"(?<= )\S+", lambda m: str(float(m[0]) + 40)), "40 km off", 50),
    (lambda: edited(oem_kvn(), 50, r"\S+$", "inf"), "Z_DOT 'inf' is not a finite number", 50),
    (lambda: edited(oem_kvn(), 50, r"\.(?=\d+$)", ","), "write decimals with a point", 50),
    (lambda: edited(oem_kvn(), 50, "08-15", "02-30"), "a day that does not exist", 50),
    (lambda: "\n".join(oem_kvn().split("\n")[:-2]), "truncated: the states end at", 372),
    (lambda: oem_kvn()[:-30], "is it truncated?", 373),
    (lambda: oem_kvn()[:-4], "truncated in its last number", 373),
    (lambda: oem_kvn()[:150], "truncated: META_STOP is missing", 7),
    (lambda: files.oem_xml().replace('"km"', '"ft"'), "X is in 'ft'", 15),
    (lambda: edited(files.oem_xml(), 20, "<Y .*</Y>", ""), "Y is missing", 20),
    (lambda: files.horizons().replace("Earth (399)", "Sun (10)"), "centre is 'Sun (10)'", 3),
    (lambda: files.horizons().replace("BODY CENTER", "Goldstone"), "the site 'Goldstone'", 4),
    (lambda: files.horizons().replace("GEOMETRIC", "LT CORRECTED"), "not geometric", 7),
    (lambda: files.horizons().replace("cartesian states", "osculating"), "not a vector table", 7),
    (lambda: files.horizons().replace("ICRF", "FK4/B1950.0"), "the frame 'FK4/B1950.0'", 9),
    (lambda: re.sub(" VX=.*\n", "", files.horizons()), "positions and velocities", 17),
    (lambda: files.horizons("csv")[:3000], "truncated: $$EOE", 22),
    (lambda: files.horizons(rows=slice(None, None, 12)), "3,600 s apart", 21),
    (lambda: "KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ('a.bsp')\n", "meta-kernel", None),
    (lambda: b"DAF/CK  " + spk()[8:], "of type 'CK'", None),
    (lambda: spk()[:5000], "the SPK is truncated", None),
    (lambda: spk().replace(b"\r\n", b"\n"), "transfer as text", None),
    (lambda: patched(spk(), 1024, "<d", 2), "list of segments is broken", None),
    (lambda: patched(spk(), 4096, "<d", np.nan), "not a finite number", None),
    (lambda: patched(spk(), 1024 + 52, "<i", 9999), "SPK type 9999 is not read", None),
    (lambda: patched(spk(), 1024 + 52, "<i", 2), "does not fit its own counts", None),
    (lambda: spk(centre=499), "centre is MARS (499)", None),
    (lambda: spk(body=301), "only natural bodies", None),
    (lambda: spk(frame="IAU_EARTH"), "frame 10013", None),
    (lambda: spk(scale=6), "not a low Earth orbit", None),
    (lambda: spk(rows=WITH_GAP), "1,860 s apart", None),
    (lambda: spk(9, degree=1), "too coarse", None),
]


@pytest.mark.parametrize(("make", "cause", "line"), REFUSALS, ids=[case[1] for case in REFUSALS])
def test_a_bad_file_is_refused_with_its_name_line_and_cause(make, cause, line):
    error = refusal(make())
    assert cause in error.cause
    assert (error.source, error.line) == ("orbit.txt", line)


def test_element_sets_in_a_kernel_age_like_any_others():
    orbit = load(spk(10, days=[227.1, 287.1]))
    orbit.check_span(START_S, parse_time("2025-08-29"))
    with pytest.raises(InputError, match=r"gap from 2025-08-29T02:24:00Z.*14 days"):
        orbit.check_span(START_S, parse_time("2025-08-30"))


MARS = "centre is 'MARS BARYCENTER'"
SAMPLES = {
    "invalid/sample01.oem": "CCSDS_OEM_VERS must come first",
    "invalid/sample05.oem": "has no states",
    "invalid/sample06.oem": "INTERPOLATION_DEGREE '7.1' is not a whole number",
    "invalid/sample07.oem": "USEABLE_STOP_TIME is before USEABLE_START_TIME",
    "invalid/sample08.oem": "USEABLE_START_TIME is before START_TIME",
    "invalid/sample09.oem": MARS,  # its useable span has only a start, which is read
    "invalid/sample10.oem": "INTERPOLATION_DEGREE is missing",
    "invalid/sample11.oem": "START_TIME, STOP_TIME are missing",
    "valid/GEO_60s.oem": "not a low Earth orbit: its height is 35,787 km",
    **{f"valid/sample{number:02}.oem": MARS for number in (1, 2, 4, 10, 11)},
    # These are used. Each gives a time it covers and its height then, to 30 km.
    "valid/LEO_60s.oem": ("2020-06-01T12:30:30", 420),
    "valid/omm-sample.omm": ("2019-12-09T17:00", 420),
    "valid/omm-sample.xml": ("2019-12-09T17:00", 420),
    "valid/omm-comments-and-units.omm": ("2020-01-02T04:00", 567),
    "valid/omm-yday-and-scientific-notation.omm": ("2020-01-02T04:00", 567),
}


@needs_ccsds
def test_every_public_sample_is_listed():
    assert {str(path.relative_to(CCSDS)) for path in CCSDS.glob("*/*")} == set(SAMPLES)


@needs_ccsds
@pytest.mark.parametrize(("name", "outcome"), SAMPLES.items(), ids=SAMPLES)
def test_a_public_sample_is_used_or_refused_with_the_true_cause(name, outcome):
    data = (CCSDS / name).read_bytes()
    if isinstance(outcome, str):
        assert outcome in refusal(data).cause
    else:
        position_km, _ = load(data).states(np.array([parse_time(outcome[0])]))
        assert np.linalg.norm(position_km) - 6378 == pytest.approx(outcome[1], abs=30)


@needs_ccsds
def test_the_public_low_orbit_interpolates_as_the_oem_library_has_it():
    path = CCSDS / "valid/LEO_60s.oem"
    times = files.Time("2020-06-01T12:00:07") + np.arange(0, 3590, 101) * files.u.s
    message = OrbitEphemerisMessage.open(path)
    theirs_km = [message(time).position for time in times]
    ours_km, _ = load(path.read_bytes()).states(from_astropy(times))
    assert np.linalg.norm(ours_km - theirs_km, axis=1).max() < 0.001
