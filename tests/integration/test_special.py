"""Special observations, judged with astropy and scipy from the plans' own files."""

import csv
import json
from functools import partial

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord, get_sun
from astropy.table import Table
from astropy.time import Time
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

import comet
import sps
from archive_tables import BANDS
from handmade import read_rows
from planned import POLICIES, plan
from sps_app.special import read_special
from sps_cli.main import run
from sps_common.files.text import InputWarning
from sps_common.messages.events import PlanRequest, special_request
from sps_common.model.steps import Attitude
from sps_common.model.versions import FLOWN
from sps_coverage.ledger.core import Ledger
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit
from sps_verify.steps import verify_steps

HEADER = "name,ra,dec,start_utc,end_utc,band,wavelength_um,exposures,priority,ephemeris\n"
START = "2025-08-15"
IN_VIEW = "235,-25"  # 98° from the Sun, and far from the Moon
SOURCE = SkyCoord(235, -25, unit="deg")


def table(tmp_path, *rows):
    (tmp_path / "special.csv").write_text(HEADER + "\n".join(rows) + "\n")
    return tmp_path / "special.csv"


def channels_seen(plans, name, source_at):
    """For each special exposure of a name, the band and the e in channels of all that see it."""
    ids = {
        obs_id
        for one in plans
        for status in one.special
        if status.name == name
        for obs_id in status.obs_ids
    }
    rows = []
    for one in plans:
        rows += [
            row
            for row in csv.DictReader(one.text.splitlines())
            if row["ObsID"][:-2] in ids and row["EngFlag"] != "arrive_from_slew"
        ]
    assert {row["SciFlag"] for row in rows} == {"special"}
    seen = []
    for first, last in zip(rows[::2], rows[1::2], strict=True):
        middle = Time.strptime(first["time"], "%Y-%jT%H:%M:%S.%f") + 116.9 / 2 * units.s
        source = source_at(middle).cartesian.xyz
        if source.unit.is_equivalent("km"):
            source = source.to_value("km") - [
                (float(first[f"Zenith{a}"]) + float(last[f"Zenith{a}"])) / 2 for a in "XYZ"
            ]
        source = np.array(source)
        attitude = Rotation.from_quat([float(first[one]) for one in ("Qi", "Qj", "Qk", "Qr")])
        x, y, z = attitude.inv().apply(source / np.linalg.norm(source))
        found = {}
        for band, (u0, w0, turn) in enumerate(BANDS, 1):
            offset = complex(np.degrees(np.arctan2(x, z)) - u0, np.degrees(np.arcsin(y)) - w0)
            on_detector = offset * np.exp(-1j * np.radians(turn))
            if max(abs(on_detector.real), abs(on_detector.imag)) < 1.742:
                found[band] = (
                    on_detector.imag * 60 - 8 * ((on_detector.real / 1.75) ** 2 - 1 / 3)
                ) / 11.8
        seen.append(found)
    return seen


@pytest.mark.parametrize("policy", POLICIES)
def test_a_fixed_source_and_a_comet_each_get_a_whole_spectrum_within_ten_days(policy, tmp_path):
    (tmp_path / "comet.txt").write_text(comet.horizons())
    window = f"{START},2025-08-25"
    file = table(tmp_path, f"star,{IN_VIEW},{window}", f"comet,,,{window},,,,,comet.txt")
    plans = [sps.plan(start=START, days=1, policy=policy, special=file)]
    assert [one.status for one in plans[0].special] == ["partly_done"] * 2
    while any(one.status != "done" for one in plans[-1].special):
        plans.append(sps.plan(after=plans[-1], days=3))
        assert len(plans) <= 4
    assert sps.verify(*plans).ok
    for name, source_at in (("star", lambda _: SOURCE), ("comet", comet.seen_at)):
        seen = channels_seen(plans, name, source_at)
        assert len(seen) == 51
        every = [(band, offset) for one in seen for band, offset in one.items()]
        assert sorted((band, round(offset)) for band, offset in every) == [
            (b, n) for b in range(1, 7) for n in range(-8, 9)
        ]
        assert max(abs(offset - round(offset)) for _, offset in every) < 0.15


def test_a_band_is_stepped_through_and_a_wavelength_is_held(tmp_path):
    rows = (
        f"{name},{IN_VIEW},{START},2025-08-16,{more}"
        for name, more in (("a", "6,,4"), ("b", ",3.3,6"), ("c", ",5.0"))
    )
    made = sps.plan(start=START, days=1, special=table(tmp_path, *rows))
    assert [(one.status, one.done) for one in made.special] == [
        ("done", 4),
        ("done", 6),
        ("done", 1),
    ]
    seen = partial(channels_seen, [made], source_at=lambda _: SOURCE)
    assert [one[6] for one in seen("a")] == pytest.approx([1, 0, -1, -2], abs=0.01)
    for name, band, centre_um, slope, asked_um in (
        ("b", 4, 3.025, -0.1391, 3.3),
        ("c", 6, 4.6941, -0.0372, 5.0),
    ):
        wanted = np.log(asked_um / centre_um) / slope * 60 / 11.8
        assert max(abs(one[band] - wanted) for one in seen(name)) < 0.2


@pytest.mark.parametrize("policy", POLICIES)
def test_requests_that_cannot_be_observed_leave_the_plan_unchanged(policy, tmp_path):
    options = {"start": START, "days": 0.5, "policy": policy}
    made = sps.plan(**options, special=table(tmp_path, f"a,150,12,{START},2025-08-20"))
    assert made.steps == sps.plan(**options).steps
    assert (made.special_cost().all_sky_lost, made.special_cost().deep_lost) == (0, 0)


def test_each_request_that_is_not_done_gets_its_true_cause(tmp_path):
    (tmp_path / "out.csv").write_text("start_utc,end_utc\n2025-08-15T20:00,2025-08-15T23:59\n")
    rows = {
        "sun": f"150,12,{START},2025-08-20",
        "panel": f"322,-14,{START},2025-08-20",
        "moon_reference": f"45,20,{START},2025-08-16",
        "zenith": f"{IN_VIEW},2025-08-15T01:25,2025-08-15T01:45",
        "outage": f"{IN_VIEW},2025-08-15T20:00,2025-08-15T23:59",
        "expired": f"{IN_VIEW},2025-07-01,2025-08-01",
        "window": f"{IN_VIEW},2025-08-15T05:00,2025-08-15T05:01",
    }
    file = table(
        tmp_path,
        *(f"{name},{row}" for name, row in rows.items()),
        "later,100,10,2025-10-01,2025-10-25",
    )
    *barred, later = sps.plan(
        start=START, days=1, special=file, outages=tmp_path / "out.csv"
    ).special
    assert [(one.status, one.cause) for one in barred] == [("impossible", name) for name in rows]
    assert (later.status, later.cause, later.next_window_utc[0][:10]) == (
        "waiting",
        None,
        "2025-10-01",
    )

    opens = Time(barred[0].next_window_utc[0][:-1])
    elongation = SkyCoord(150, 12, unit="deg").separation(SkyCoord(get_sun(opens).cartesian)).deg
    assert 81 < elongation < 100  # the shield leans 8° and a side field 4°
    for one in (barred[0], barred[3]):
        start = Time(one.next_window_utc[0][:-1]) - 10 * units.min
        place, end = rows[one.name].rsplit(",", 2)[0], start + 0.5 * units.day
        file = table(tmp_path, f"again,{place},{start.isot},{end.isot},,,1")
        assert sps.plan(start=start, days=0.5, special=file).special[0].status == "done"


@pytest.mark.parametrize("policy", POLICIES)
def test_a_single_pass_is_caught_and_goes_to_the_higher_priority(policy, tmp_path):
    window = "2025-08-15T03:00,2025-08-15T04:35"
    file = table(tmp_path, f"low,{IN_VIEW},{window},1,,17,1", f"high,235.5,-25,{window},1,,17,5")
    low, high = sps.plan(start=START, days=0.3, policy=policy, special=file).special
    assert (low.status, low.cause) == ("impossible", "other_requests")
    assert "'high'" in low.message
    assert (high.status, high.cause, high.done >= 4) == ("partly_done", "window", True)


@pytest.mark.parametrize("policy", POLICIES)
def test_many_requests_are_done_in_a_verified_plan_at_little_more_than_their_time(policy):
    random, sun = (
        np.random.default_rng(3),
        SkyCoord(142.3, 0, unit="deg", frame=BarycentricMeanEcliptic()),
    )
    turn = np.append(
        random.uniform(20, 160, 14), random.uniform(-20, 20, 6) + 180 * (np.arange(6) % 2)
    )
    places = sun.directional_offset_by(turn * units.deg, random.uniform(92, 108, 20) * units.deg)
    requests = Table({"name": list(map(str, range(20))), "where": places})
    requests.add_columns([START, "2025-08-16", 4], names=["start_utc", "end_utc", "exposures"])
    made = sps.plan(start=START, days=1, policy=policy, special=requests)
    assert [one.status for one in made.special] == ["done"] * 20
    assert sps.verify(made).ok
    cost = made.special_cost()
    assert cost.exposures == 80
    assert 50 < cost.all_sky_lost + cost.deep_lost < 110


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f",{IN_VIEW},{START},2025-08-16", "the name must be"),
        (f"b,,,{START},2025-08-16", "ra is empty"),
        (f"b,235,-95,{START},2025-08-16", "dec '-95' is not from"),
        (f"b,{IN_VIEW},{START},{START}", "end_utc .* is not after start_utc"),
        (f"b,{IN_VIEW},{START},2025-08-16,7", "band '7' is not from 1 to 6"),
        (f"b,{IN_VIEW},{START},2025-08-16,,6", "6 µm is out of range: the bands reach from 0.739"),
        (f"b,{IN_VIEW},{START},2025-08-16,1,2.2", "2.2 µm is out of range: band 1 reaches"),
        (f"b,{IN_VIEW},{START},2025-08-16,,,2.5", "exposures '2.5' is not a whole number"),
        (f"A,{IN_VIEW},2025-08-15T12:00,2025-08-17", "'A' overlaps line 2"),
        (f"b,{IN_VIEW},{START},2025-08-16,,,,,comet.txt", "ra '235' is given beside an ephemeris"),
        (f"b,,,{START},2025-09-16,,,,,comet.txt", "the ephemeris does not cover the window"),
        (f"b,,,{START},2025-08-16,,,,,none.txt", ".*none.txt: no such file"),
    ],
)
def test_a_malformed_row_is_refused_by_its_line(tmp_path, row, cause):
    (tmp_path / "comet.txt").write_text(comet.plain_table())
    with pytest.raises(sps.InputError, match=f"special.csv, line 3: {cause}"):
        read_special(table(tmp_path, f"a,{IN_VIEW},{START},2025-08-16", row), FLOWN)


def test_a_misspelt_column_and_a_repeated_row_get_warnings(tmp_path):
    row = f"a,15:40:00,-25 00 00,{START},2025-08-16,4\n"
    (tmp_path / "s.csv").write_text("name,ra,dec,start,end,exposurs\n" + row * 2)
    with pytest.warns(InputWarning) as caught:
        (request,) = read_special(tmp_path / "s.csv", FLOWN)
    assert request.positions[0].ra_deg == pytest.approx(235)
    assert "did you mean 'exposures'" in str(caught[0].message)
    assert "1 repeated row" in str(caught[1].message)


def test_whatever_voids_an_exposure_reopens_it_and_nothing_else_does(tmp_path):
    (request,) = read_special(table(tmp_path, f"a,{IN_VIEW},{START},2025-08-20,2,,4"), FLOWN)
    ledger, asking = Ledger(), PlanRequest(days=0.5, special=(special_request(request),))

    def pending(**more):
        job = Ledger.load(ledger.export()).admit(replace(asking, **more)).job
        return [one.pending for one in job.special]

    admission = ledger.admit(replace(asking, start=START))
    ledger.commit(admission, steps := plan(admission.job))
    (visit,) = [step for step in steps if step.special]
    assert pending() == pending(special=()) == [()]
    assert pending(replan=True, start=visit.start_s) == [(0, 1, 2, 3)]
    ledger.flag([visit.exposures[2].obs_id])
    assert pending(special=()) == [(2,)]
    assert pending(special=(), start="2025-08-21") == []
    with pytest.raises(sps.InputError, match="overlaps another of that name"):
        pending(special=(special_request(replace(request, exposures=5)),))
    ledger.special.withdrawn.add(request.id)
    assert (pending(special=()), pending()) == ([], [(2,)])
    assert ledger.listed_special()[0].state == "withdrawn"


def test_the_checker_refuses_a_special_visit_that_is_not_as_asked(tmp_path):
    made = sps.plan(
        start=START, days=0.5, special=table(tmp_path, f"a,{IN_VIEW},{START},2025-08-20,,1.3,1")
    )
    job, sky = made._making.admission.job, partial(sky_at, nominal_orbit(FLOWN))
    (given,), (visit,) = job.special, [step for step in made.steps if step.special]

    def causes(steps, job):
        found = verify_steps(steps, job, sky, None).violations
        return [
            one.message.partition(f"{given.request.id} ")[2]
            for one in found
            if one.check == "special"
        ]

    (exposure,) = visit.exposures
    at = Attitude(
        exposure.attitude.lon_deg, exposure.attitude.lat_deg + 0.2, exposure.attitude.pa_deg
    )
    moved = replace(visit, exposures=(replace(exposure, attitude=at),))
    assert causes(made.steps, job) == []
    assert "wavelength" in causes([moved if one is visit else one for one in made.steps], job)[0]
    assert "pending" in causes(made.steps, replace(job, special=(replace(given, pending=()),)))[0]


@pytest.mark.pictures
def test_names_stay_text_and_every_command_knows_the_kind(tmp_path, capsys):
    name = "=cmd|<script>é"
    made = sps.plan(
        start=START,
        days=0.3,
        special=table(tmp_path, f"{name},{IN_VIEW},{START},2025-08-15T07:00,3,,4"),
    )
    out = tmp_path / "plan"
    assert made.write(out).ok
    (status,) = made.special
    rows = [row for row in read_rows(out / "observations.csv") if row["kind"] == "special"]
    assert [(row["obs_id"], row["target"]) for row in rows] == [
        (one, "-1") for one in status.obs_ids
    ]
    page = (out / "report.html").read_text()
    assert "<script>" not in page
    assert "=cmd|&lt;script&gt;é" in page
    with pytest.warns(InputWarning, match="FITS holds only ASCII"):
        assert run(["export", str(out), "--out", str(tmp_path / "plan.fits")]) == 0
    exported = Table.read(tmp_path / "plan.fits")
    assert set(exported["target_name"][exported["kind"] == "special"]) == {"=cmd|<script>\\xe9"}
    assert run(["explain", str(out), "--exposure", status.obs_ids[0]]) == 0
    assert f"a special observation of {name}" in capsys.readouterr().out
    assert run(["assess", str(out), "--json"]) == 0
    assessed = json.loads(capsys.readouterr().out)
    in_surveys = sum(
        one["good_exposures"] for one in (*assessed["surveys"], assessed["deep"]["both"])
    )
    assert assessed["good_exposures"] == in_surveys + 4
    assert sps.plan(after=made, days=0.02, withdraw=name).special == ()
