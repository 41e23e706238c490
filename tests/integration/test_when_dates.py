"""The dates of `sps when`: against flown exposures (NASA/IPAC IRSA), and after what is flown."""

import json
import shutil
from datetime import date

import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from astropy.time import Time

import flown_dates
import sps
from archive_tables import write_archive
from flight import FLIGHT, needs_flight
from handmade import read_rows
from sps_app.coverage_import import read_coverage_or_table, read_flown
from sps_app.operations.coverage import coverage_of
from sps_app.when.years import survey_years
from sps_cli.main import run
from sps_common.astro.attitude import icrf_to_ecliptic
from sps_common.files.observations import read_observations
from sps_common.files.text import InputWarning
from sps_common.model.calendar import survey_year_end_s
from sps_common.model.versions import FLOWN
from sps_ephemeris.load import load_orbit

BARNARD = SkyCoord(269.44613, 4.77, unit="deg")
M31 = SkyCoord(10.6847, 41.269, unit="deg")


def days_apart(first, second):
    return (date.fromisoformat(first) - date.fromisoformat(second)).days


def row_of(table, survey, target):
    return table[(table["survey"] == survey) & (table["target"] == target)][0]


@pytest.fixture(scope="module")
def begun(tmp_path_factory):
    """Three simulated days, an archive table of them, and a place that they have begun."""
    folder = tmp_path_factory.mktemp("begun")
    assert run(["simulate", "--like-flight", "--days", "3", "--out", str(folder / "mission")]) == 0
    listed = read_observations(folder / "mission" / "observations.csv", FLOWN)
    write_archive(folder / "archive.csv", listed[listed.good], bands=[2])
    one = listed[listed.good & (listed.survey == 1) & (np.abs(listed.lat_deg) < 50)][-1:]
    place = SkyCoord(one.lon_deg[0], one.lat_deg[0], unit="deg", frame=BarycentricMeanEcliptic())
    return folder, place.icrs


def test_every_row_has_an_interval_round_its_likely_date_inside_a_season():
    random = np.random.default_rng(0)
    places = SkyCoord(
        random.uniform(0, 360, 150), np.degrees(np.arcsin(random.uniform(-1, 1, 150))), unit="deg"
    )
    table = sps.when(places)
    early, likely, late = (np.array(table[f"{one}_utc"]) for one in ("early", "likely", "late"))
    assert (early > "2025").all()
    assert ((early <= likely) & (likely <= late)).all()
    inside = [
        (table[f"{again}start_utc"] <= early) & (late <= table[f"{again}end_utc"])
        for again in ("", "again_")
    ]
    assert (inside[0] | inside[1]).all()
    assert np.median((late.astype("M8[D]") - early.astype("M8[D]")).astype(int) + 1) <= 15
    some = table[::997]
    assert some["mjd"].tolist() == pytest.approx(Time(some["likely_utc"].tolist()).mjd + 0.5)


@pytest.mark.parametrize(
    ("survey", "target", "flown"),
    [(1, 17803, "2025-07-11"), (1, 16192, "2025-07-13"), (3, 16175, "2026-07-10")],
)
def test_m31_was_flown_within_three_days_of_its_likely_dates(survey, target, flown):
    row = row_of(sps.when(M31), survey, target)
    assert abs(days_apart(row["likely_utc"], flown)) <= 3
    assert row["early_utc"] <= flown <= row["late_utc"]


@needs_flight
def test_the_dates_of_three_sources_and_of_the_second_year_hold():
    sets = flown_dates.every_set()
    chosen = (one for name, one in sets.items() if not name.startswith("The day"))
    off, holds, width = map(np.concatenate, zip(*map(flown_dates.scores, chosen), strict=True))
    assert len(off) > 400
    assert np.mean(np.abs(off) <= 3) > 0.45
    assert np.mean(np.abs(off) <= 10) > 0.8
    assert holds.mean() > 0.75
    assert np.median(width) <= 15


def test_seasons_last_as_long_as_the_drifted_orbit_let_the_mission_fly():
    table = sps.when(BARNARD)
    for target, flown in ((15664, "2026-05-04"), (15667, "2026-05-05")):
        row = row_of(table, 1, target)
        assert row["again_start_utc"] < flown <= row["again_end_utc"]


@needs_flight
def test_the_drifting_node_keeps_to_the_flown_element_sets():
    orbit = load_orbit((FLIGHT / "tles_2026.txt").read_bytes(), "tles", FLOWN)
    year = survey_years(FLOWN, survey_year_end_s(FLOWN.mission, 1))[1]
    flown = icrf_to_ecliptic(np.cross(*orbit.states(year.times_s[:90])))
    cosines = np.einsum("ij,ij->i", flown, year.orbit_normal[:90]) / np.linalg.norm(flown, axis=1)
    assert np.degrees(np.arccos(cosines.min())) < 0.1


def test_a_predict_moves_the_seasons_on_the_days_that_it_covers(tmp_path):
    (tmp_path / "orbit.xml").write_text(
        "<omm><body><segment><data><meanElements><EPOCH>2026-05-01T00:00:00</EPOCH>"
        "<MEAN_MOTION>14.7375</MEAN_MOTION><ECCENTRICITY>0.001</ECCENTRICITY>"
        "<INCLINATION>97.951</INCLINATION><RA_OF_ASC_NODE>317</RA_OF_ASC_NODE>"
        "<ARG_OF_PERICENTER>74</ARG_OF_PERICENTER><MEAN_ANOMALY>286</MEAN_ANOMALY>"
        "<BSTAR>0.0001</BSTAR></meanElements></data></segment></body></omm>"
    )
    usual, given = sps.when(BARNARD), sps.when(BARNARD, orbit=tmp_path / "orbit.xml")
    # That node is 10° east of the real one, so the orbit leaves the target behind sooner.
    ends = (row_of(one, 1, 15667)["again_end_utc"] for one in (usual, given))
    assert 5 <= days_apart(*ends) <= 15
    assert row_of(given, 3, 15667)["end_utc"] == row_of(usual, 3, 15667)["end_utc"]
    assert any("The predict gives the orbit on 2" in note for note in given.meta["notes"])


def test_a_third_year_is_surveys_5_and_6_and_the_cut_at_the_end_is_told():
    usual = sps.when(BARNARD)
    assert set(usual["survey"]) == {1, 2, 3, 4}
    assert any("cut at the mission's end, on 2027-05-30" in one for one in usual.meta["notes"])
    longer = sps.when(BARNARD, config={"mission.days": 1141})
    assert set(longer["survey"]) == {1, 2, 3, 4, 5, 6}
    assert min(longer["start_utc"][longer["survey"] > 4]) >= "2027-05-31"
    # A year on, the Sun is where it was.
    assert abs(days_apart(*(row_of(longer, n, 15667)["likely_utc"][:10] for n in (5, 3))) - 365) < 4
    assert set(sps.when(BARNARD, start="2027-06-01")["survey"]) == {5, 6}
    shorter = sps.when(BARNARD, config={"mission.days": 850})
    assert max(shorter["end_utc"]) == "2027-08-28"


def test_after_what_is_flown_only_the_rest_is_forecast(begun, tmp_path):
    folder, place = begun
    flown, _ = read_flown(read_coverage_or_table(folder / "archive.csv"), FLOWN)
    (coverage := tmp_path / "coverage.json.gz").write_bytes(coverage_of(flown))
    table, listed = sps.when(place, coverage), sps.when(place)
    past, rest = table[table["origin"] == "flown"], table[table["status"] == "pending"]
    assert len(past) > 5
    assert len(past) + len(rest) == len(table)
    assert past["obs_id"].tolist() == sps.when(place, folder / "archive.csv")["obs_id"].tolist()
    assert past["likely_utc"].tolist() == [one[:10] for one in past["start_utc"]]
    assert set(rest["origin"]) == {"forecast"}
    assert min(rest["early_utc"]) >= "2025-05-03"

    def targets(rows):
        return set(rows["survey", "target"].iterrows())

    assert not targets(past) & targets(rest)
    assert targets(past) | targets(rest) == targets(listed)
    assert len(sps.when(place, coverage, forecast=False)) == len(past)
    assert len(sps.when(place, folder / "archive.csv", forecast=True)) == len(table)
    (row,) = sps.when(place, coverage, per_source=True)
    assert row["channels_so_far"] == len(set(past["channel"]) - {0})


def test_a_forecast_stays_one_however_it_is_copied(begun, tmp_path):
    folder, place = begun
    shutil.copy(folder / "mission" / "observations.csv", copy := tmp_path / "flown.csv")
    shutil.copytree(folder / "mission", old := tmp_path / "before_origins")
    lines = (old / "observations.csv").read_text().splitlines()
    (old / "observations.csv").write_text("".join(one.rpartition(",")[0] + "\n" for one in lines))
    for number, source in enumerate((copy, old, folder / "archive.csv")):
        on = tmp_path / f"on{number}"
        assert run(["simulate", "--from", str(source), "--days", "0.1", "--out", str(on)]) == 0
        origins = {row["origin"] for row in read_rows(on / "observations.csv")}
        assert origins == ({"flown", "forecast"} if source.name == "archive.csv" else {"forecast"})
    assert json.loads((tmp_path / "on0" / "summary.json").read_text())["forecast"]["flown"] == 0

    state = ["--state", str(tmp_path / "state")]
    with pytest.warns(InputWarning, match="it is a forecast"):
        assert run(["coverage", "import", str(copy), *state]) == 0
    assert run(["coverage", "export", str(tmp_path / "coverage.json"), *state]) == 0
    # As an editor would save it.
    indented = json.dumps(json.loads((tmp_path / "coverage.json").read_text()), indent=2)
    (tmp_path / "indented.json").write_text(indented)
    exports = [tmp_path / name for name in ("mission.vot", "coverage.csv")]
    for source, out in zip((folder / "mission", tmp_path / "indented.json"), exports, strict=True):
        assert run(["export", str(source), "--out", str(out)]) == 0
    for source in (copy, old, tmp_path / "on0", tmp_path / "indented.json", *exports):
        table = sps.when(place, source, forecast=False)
        assert len(table) > 5
        assert set(table["origin"]) == {"forecast"}
