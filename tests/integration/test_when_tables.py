"""The tables, the span and the plots of `sps when`, and its moving sources."""

import json

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from astropy.io.votable import validate
from astropy.table import Table
from astropy.time import Time
from PIL import Image

import sps
from handmade import read_rows
from sps_analysis.when import sightings
from sps_app.when import outputs
from sps_cli.main import run

M31 = SkyCoord(10.6847, 41.269, unit="deg")
AT_M31 = "--ra", 10.6847, "--dec", 41.269


@pytest.fixture
def when(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        assert run(["when", *map(str, arguments), "--json"]) == status, capsys.readouterr()
        return json.loads(capsys.readouterr().out)

    return call


def write_track(path, start, hours, places, **more):
    times = Time(start) + hours * units.hour
    columns = {"time": times.isot, "ra": places.icrs.ra.deg, "dec": places.icrs.dec.deg}
    Table(columns | more).write(path)


def test_a_span_keeps_the_targets_whose_season_meets_it():
    every, some = sps.when(M31), sps.when(M31, start="2026-01-20", end="2026-07-09")
    meets = (every["end_utc"] >= "2026-01-20") & (every["start_utc"] <= "2026-07-09")
    assert some["target"].tolist() == every["target"][meets].tolist()
    assert set(some["survey"]) == {2, 3}
    assert 3 not in sps.when(M31, start="2026-01-20", end="2026-07-09T00:00")["survey"]
    with pytest.raises(sps.InputError, match="must be later than"):
        sps.when(M31, start="2026-02-01", end="2026-01-01")


def test_a_row_for_each_source_says_what_its_full_table_does():
    places = SkyCoord([10.6847, 270, 100], [41.269, 66.56, -40], unit="deg")
    full, rows = sps.when(places), sps.when(places, start="2025-07-15", per_source=True)
    assert rows["deep_field"].tolist() == ["", "north", ""]
    assert SkyCoord(rows["ra_deg"], rows["dec_deg"]).separation(places).arcsec.max() < 0.001
    for row in rows:
        own = full[full["name"] == row["name"]]
        later, earlier = (
            own[(own["likely_utc"] >= "2025-07-15") == side] for side in (True, False)
        )
        assert row["next_utc"] == min(later["likely_utc"])
        assert row["next_mjd"] == Time(row["next_utc"]).mjd + 0.5
        assert row["visits"] == len(set(later["survey", "target"].iterrows()))
        assert row["channels_so_far"] == len(set(earlier["channel"]) - {0})
    assert 0 < rows["channels_so_far"][0] < 102


def test_the_ecliptic_pole_is_told_of_its_deep_field(when):
    deep = when("--ra", 270, "--dec", 66.5607)["sources"][-1]
    assert (deep["survey"], deep["is_estimate"], deep["missing_channels"]) == (
        "Deep north",
        True,
        [],
    )
    # Half of 101 exposures a day, and 17.7 of a column's 33 rows have the pole on a detector.
    assert deep["count"] == pytest.approx(760 * 101 / 2 * 17.7 / 33, rel=0.1)
    assert all(one["survey"].startswith("Survey") for one in when(*AT_M31)["sources"])


def test_a_pixel_is_where_the_archives_footprint_puts_the_source():
    # Band 1 of the exposure of target 17803 on 2025-07-11, from NASA/IPAC IRSA.
    ra, dec = [13.063523, 8.941302, 6.908672], [41.355369, 39.840823, 42.974596]
    first, second, third = SkyCoord(ra, dec, unit="deg").cartesian.xyz.value.T
    table = sps.when(M31)
    (row,) = table[(table["survey"] == 1) & (table["target"] == 17803) & (table["band"] == 1)]
    for name, side in (("x", second - first), ("y", third - second)):
        share = (M31.cartesian.xyz.value - second) @ side / (side @ side) + (name == "x")
        assert row[f"approx_{name}_pixel"] == pytest.approx(2040 * share, abs=30)


@pytest.mark.parametrize("ending", ["csv", "ecsv", "fits", "vot"])
def test_the_sources_own_columns_join_back_in_every_format(when, tmp_path, ending):
    (tmp_path / "s.csv").write_text(
        "source_id,ra,dec,band,remark\n6917528443525529728,10.68,41.27,K,=1+1\n7,100,-40,,η Car\n"
    )
    names = {option: f"{option}.{ending}" for option in ("out", "per-source", "missing")}
    when("--sources", "s.csv", *(part for n, file in names.items() for part in (f"--{n}", file)))
    full, rows, missing = (Table.read(one) for one in names.values())
    assert rows["source_id"].tolist() == [6917528443525529728, 7]
    assert list(dict.fromkeys(full["source_id"].tolist())) == rows["source_id"].tolist()
    assert (full["source_band"][0], full["band"][0]) == ("K", 1)
    assert full["remark"][0] == rows["remark"][0] == ("'=1+1" if ending == "csv" else "=1+1")
    assert ending == "fits" or full["remark"][-1] == "η Car"
    assert len(missing) == 8
    if ending != "csv":
        assert (full["ra_deg"].unit, full["mjd"].unit, rows["next_mjd"].unit) == ("deg", "d", "d")
    if ending == "vot":
        assert (full["dec_deg"].meta["ucd"], full["mjd"].meta["ucd"]) == (
            "pos.eq.dec;meta.main",
            "time.epoch",
        )
        assert all(validate(one, xmllint=False) for one in names.values())


def test_a_catalogue_gives_the_same_files_in_parts_as_whole(when, tmp_path, monkeypatch):
    random = np.random.default_rng(1)
    dec = np.degrees(np.arcsin(random.uniform(-1, 1, 40)))
    Table({"ra": random.uniform(0, 360, 40), "dec": dec}).write(tmp_path / "s.csv")

    def files():
        options = "--out", "t.csv", "--per-source", "p.csv", "--missing", "m.csv"
        summary = when("--sources", "s.csv", "--from", "2025-09-01", *options, "--plot", "p.png")
        return summary, [(tmp_path / name).read_bytes() for name in summary["files"]]

    whole = files()
    monkeypatch.setattr(sightings, "_PAIRS_A_BATCH", 10_000)
    assert files() == whole
    assert len(read_rows(tmp_path / "t.csv")) == whole[0]["rows"] > 10_000
    assert len(np.unique(Image.open(tmp_path / "p.png").convert("L"))) > 100
    monkeypatch.setattr(outputs, "MAX_HELD_CELLS", 100_000)
    error = when("--sources", "s.csv", "--out", "t.fits", status=2)["error"]
    assert "write CSV" in error["message"]
    assert not (tmp_path / "t.fits").exists()


def test_a_fast_source_crosses_the_targets_that_fixed_points_on_its_track_give(tmp_path):
    def place(hours):
        lat = -38 + 38 / 24 * hours
        return SkyCoord(45 + 0 * lat, lat, unit="deg", frame=BarycentricMeanEcliptic())

    write_track(
        tmp_path / "fast.csv", "2025-08-15", np.arange(0, 48, 4), place(np.arange(0, 48, 4))
    )
    table, fixed = sps.when(tmp_path / "fast.csv"), sps.when(place(np.linspace(0, 44, 300)))
    fixed = fixed[(fixed["start_utc"] <= "2025-08-15") & (fixed["end_utc"] >= "2025-08-16")]
    ours, expected = set(table["target"]), set(fixed["target"])
    assert len(expected) > 900
    assert len(expected - ours) < 0.005 * len(expected)
    assert len(ours - expected) < 0.05 * len(expected)


def test_an_ephemeris_that_limits_the_answer_says_so(when, tmp_path):
    hours = np.arange(0, 120, 24)
    by_the_sun = SkyCoord(145 + 0.01 * hours, 14 + 0 * hours, unit="deg")
    write_track(tmp_path / "e.csv", "2025-08-15", hours, by_the_sun)
    summary = when("--ephemeris", "e.csv", "--out", "t.csv", "--per-source", "p.vot")
    assert summary["rows"] == 0
    assert "runs only from 2025-08-15 to 2025-08-19" in summary["notes"][0]
    within = when("--ephemeris", "e.csv", "--from", "2025-08-16", "--to", "2025-08-17")
    assert not any("runs only" in one for one in within["notes"])


def test_two_bodies_in_one_table_are_two_sources(when, tmp_path):
    hours = np.tile(np.arange(0, 240, 24), 2)
    places = SkyCoord(np.repeat([240, 40], 10) + 0.01 * hours, 10 + 0 * hours, unit="deg")
    write_track(tmp_path / "e.csv", "2025-08-15", hours, places, name=np.repeat(["A", "B"], 10))
    summary = when("--ephemeris", "e.csv", "--out", "t.csv", "--plot", "p.svg")
    assert summary["source_count"] == 2
    rows = read_rows(tmp_path / "t.csv")
    for name, ra_deg in (("A", 241), ("B", 41)):
        own = [float(row["ra_deg"]) for row in rows if row["name"] == name]
        assert len(own) > 50
        assert own == pytest.approx([ra_deg] * len(own), abs=1.3)


def test_a_table_that_is_no_list_of_exposures_is_called_that(when, tmp_path):
    (tmp_path / "photometry.csv").write_text("mjd,flux,flux_err\n60900.1,1.2,0.1\n")
    assert "has no pointings" in when("photometry.csv", *AT_M31, status=2)["error"]["message"]
