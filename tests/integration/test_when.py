"""`sps when` and `sps.when`, against flown data (NASA/IPAC IRSA) and `sps explain`."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from astropy.table import Table
from astropy.time import Time

import comet
import sps
from archive_tables import write_archive
from flight import FLIGHT, needs_flight
from handmade import read_rows
from sps_analysis.when.sightings import fixed_sightings
from sps_cli.main import run
from sps_common.astro.attitude import axes_from_quats
from sps_common.files.observations import read_observations
from sps_common.files.text import InputWarning
from sps_common.model.focal_plane import band_table, on_detectors
from sps_common.model.targets import target_list
from sps_common.model.versions import FLOWN

CLOVERLEAF = SkyCoord(213.942708, 11.495389, unit="deg")
AT_CLOVERLEAF = ("--ra", "14:15:46.25", "--dec", "+11:29:43.4")


@pytest.fixture
def when(capsys):
    def call(*arguments, status=0):
        assert run(["when", *map(str, arguments), "--json"]) == status, capsys.readouterr()
        return json.loads(capsys.readouterr().out)

    return call


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    assert (
        run(
            [
                "simulate",
                "--days",
                "4",
                "--write-plans",
                "--glitch-rate",
                "0.1",
                "--out",
                str(folder),
            ]
        )
        == 0
    )
    listed = read_observations(folder / "observations.csv", FLOWN)
    one = listed[listed.survey == 2][40:41]
    return (
        folder,
        listed,
        SkyCoord(one.lon_deg[0], one.lat_deg[0], unit="deg", frame=BarycentricMeanEcliptic()).icrs,
    )


def channels_apart(ours_um, flown_um, band):
    slope = band_table(FLOWN.focal_plane)[4, band - 1]
    return np.abs(np.log(np.asarray(ours_um) / flown_um) / slope).min() * 60 / 11.8


def is_within(row, date):
    spans = ((row[f"{again}start_utc"], row[f"{again}end_utc"]) for again in ("", "again_"))
    return any(first <= date <= last for first, last in spans)


def test_the_list_gives_the_cloverleafs_exposures_wavelengths_and_dates(when, tmp_path):
    summary = when(*AT_CLOVERLEAF, "--name", "=Cloverleaf, H1413", "--out", tmp_path / "t.csv")
    rows = [row for row in read_rows(tmp_path / "t.csv") if row["survey"] == "2"]
    assert {row["name"] for row in rows} == {"'=Cloverleaf, H1413"}
    assert np.bincount([int(row["band"]) for row in rows]).tolist() == [0] + [18] * 6
    for band, flown_um in ((3, 1.940), (3, 1.985), (6, 4.658), (6, 4.692)):
        ours = [row for row in rows if row["band"] == str(band)]
        assert channels_apart([float(row["wavelength_um"]) for row in ours], flown_um, band) < 0.2
        assert all(is_within(row, "2025-06-16") for row in ours)
    assert (summary["sources"][1]["count"], summary["sources"][1]["missing_channels"]) == (54, [])


@needs_flight
def test_every_flown_image_of_the_cloverleaf_is_foretold():
    table = sps.when(CLOVERLEAF)
    for row in read_rows(FLIGHT / "cloverleaf.csv"):
        band, date = int(row["band"]), Time(float(row["t_min"]), format="mjd").iso[:10]
        ours = [
            one
            for one in table[(table["survey"] == 2) & (table["band"] == band)]
            if is_within(one, date)
        ]
        assert (
            channels_apart(
                [one["wavelength_um"] for one in ours], float(row["wavelength_um"]), band
            )
            < 0.2
        )


@needs_flight
def test_flown_exposures_lie_within_their_targets_dates():
    flown = read_observations(FLIGHT / "all_sky_exposures.csv", FLOWN)
    dates = np.array([row["start_utc"][:10] for row in read_rows(FLIGHT / "all_sky_exposures.csv")])
    flown, dates = flown[dates >= "2025-05-01"], dates[dates >= "2025-05-01"]
    places = SkyCoord(flown.lon_deg, flown.lat_deg, unit="deg", frame=BarycentricMeanEcliptic())
    table = sps.when(places)
    table = table[
        (table["survey"] < 3) & (table["band"] == 2) & np.isin(table["target"], flown.target)
    ]
    spans = {row["target"]: (row["start_utc"], row["end_utc"]) for row in table}
    inside = [
        spans[target][0] <= date <= spans[target][1]
        for target, date in zip(flown.target, dates, strict=True)
    ]
    assert len(inside) > 700
    assert np.mean(inside) >= 0.99


def test_the_search_finds_what_testing_every_target_finds():
    random, quats = np.random.default_rng(0), target_list(FLOWN).all_sky_quats[::7]
    directions = np.append(
        random.normal(size=(40, 3)), [[0, 0, 1], [0.01, 0, -1], [0.02, 0, -1]], axis=0
    )
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    local = np.einsum("si,aij->saj", directions, axes_from_quats(quats))
    expected = np.argwhere(on_detectors(local, FLOWN.focal_plane).is_seen)
    seen = fixed_sightings(directions, quats, FLOWN.focal_plane)
    assert len(expected) > 2000
    np.testing.assert_array_equal(
        np.stack([seen.source, seen.attitude, seen.band - 1], axis=1), expected
    )


def test_a_simulations_exposures_lie_within_their_targets_dates_and_match_explain(
    simulated, capsys
):
    folder, _, place = simulated
    table, dates = sps.when(place, folder), sps.when(place)
    assert set(table["origin"]) == {"forecast"}
    for row in table:
        (listed,) = dates[
            (dates["survey"] == row["survey"])
            & (dates["target"] == row["target"])
            & (dates["band"] == row["band"])
        ]
        assert is_within(listed, row["start_utc"][:10])
        assert listed["wavelength_um"] == row["wavelength_um"]
    explained = []
    for plan in sorted(folder.glob("plans/*")):
        assert (
            run(
                [
                    "explain",
                    str(plan),
                    "--ra",
                    str(place.ra.deg),
                    "--dec",
                    str(place.dec.deg),
                    "--json",
                ]
            )
            == 0
        )
        explained += json.loads(capsys.readouterr().out)["exposures"]
    assert [(one["obs_id"], one["status"]) for one in explained] == list(
        table["obs_id", "status"].iterrows()
    )
    assert [one["wavelength_um"] for one in explained] == pytest.approx(
        table["wavelength_um"].tolist(), abs=1.1e-4
    )
    covered = set(table["channel"][(table["status"] == "good") & (table["survey"] == 2)].tolist())
    (missing,) = table.meta["missing"].values()
    assert missing["Survey 2"] == sorted(set(range(1, 103)) - covered)


def test_each_kind_of_input_gives_the_same_exposures_with_its_own_origin(simulated, tmp_path):
    folder, listed, place = simulated
    write_archive(tmp_path / "archive.csv", listed[listed.good], bands=[5])
    shutil.copytree(folder / "plans", tmp_path / "plans")
    shutil.copy(folder / "observations.csv", tmp_path / "list.csv")
    usual = sps.when(place, folder)
    every, good = usual["obs_id"].tolist(), usual["obs_id"][usual["status"] == "good"].tolist()
    for name, origin, ids in (
        ("archive.csv", "flown", good),
        ("plans", "planned", every),
        ("list.csv", "forecast", every),
    ):
        table = sps.when(place, tmp_path / name)
        assert (table["obs_id"].tolist(), set(table["origin"])) == (ids, {origin})
    assert set(sps.when(place, folder / "plans")["origin"]) == {"forecast"}
    with pytest.warns(InputWarning, match=f"{listed.good.sum():,} exposures are listed more than"):
        both = sps.when(place, tmp_path / "plans", tmp_path / "archive.csv")
    assert both["obs_id"].tolist() == every
    assert both["obs_id"][both["origin"] == "flown"].tolist() == good


@pytest.mark.parametrize("ending", ["csv", "ecsv", "fits", "vot"])
def test_every_format_has_the_rows_that_python_gives(when, tmp_path, ending):
    (tmp_path / "s.csv").write_text("Name;RA;Dec\nM31;00 42 44.3;41,269\nM31;270;66.56\n;1;2\n")
    when(
        "--sources",
        tmp_path / "s.csv",
        "--out",
        out := tmp_path / f"t.{ending}",
        "--missing",
        tmp_path / "m.csv",
    )
    places = SkyCoord([10.684583333, 270, 1], [41.269, 66.56, 2], unit="deg")
    table, written = sps.when(places, names=["M31", "M31", ""]), Table.read(out)
    assert list(dict.fromkeys(table["name"])) == ["M31", "M31 (2)", "RA 1.0000 Dec +2.0000"]
    for column in ("name", "survey", "target", "band", "channel", "start_utc", "end_utc"):
        assert (written[column] == table[column]).all()
    assert np.abs(written["wavelength_um"] - table["wavelength_um"]).max() < 1.1e-4
    counts = [len(channels) for one in table.meta["missing"].values() for channels in one.values()]
    assert [int(row["missing"]) for row in read_rows(tmp_path / "m.csv")] == counts


def test_a_moving_target_is_found_where_it_is_at_the_time(when, tmp_path):
    (ephemeris := tmp_path / "comet.txt").write_text(comet.horizons())
    listed = sps.when(ephemeris)
    assert set(listed["survey"]) == {2}
    assert "2025-08-14" <= min(listed["start_utc"]) < max(listed["end_utc"]) <= "2025-08-26"
    for row in listed[::40]:
        first, last = Time([row["start_utc"], row["end_utc"]])
        then = sps.when(
            comet.seen_at(first + (last - first + 1 * units.day) * np.linspace(0, 1, 30))
        )
        assert ((then["target"] == row["target"]) & (then["band"] == row["band"])).any()

    (tmp_path / "s.csv").write_text(
        "name,start,end,ephemeris,wavelength_um\nc,2025-08-15,2025-08-16,comet.txt,1.5\n"
    )
    made = sps.plan(start="2025-08-15", days=0.5, special=tmp_path / "s.csv")
    seen = sps.when(ephemeris, made, orbit="nominal")
    special = seen[(seen["kind"] == "special") & (seen["band"] == 2)]
    assert special["wavelength_um"].tolist() == pytest.approx([1.5], abs=0.002)
    assert "Parallax of up to 16′ is left out" in sps.when(ephemeris, made).meta["notes"][0]


def test_a_plot_is_drawn_for_a_source_that_is_seen_and_one_that_is_not(when, simulated, tmp_path):
    folder, _, place = simulated
    (tmp_path / "s.csv").write_text(
        f"name,ra,dec\n$a$<b>,{place.ra.deg},{place.dec.deg}\nsun,38,15\n"
    )
    when(folder, "--sources", tmp_path / "s.csv", "--plot", tmp_path / "p.svg")
    drawn = (tmp_path / "p.svg").read_text()
    assert "$a$&lt;b&gt;: good exposures" in drawn
    assert drawn.count("Not seen") == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "give --ra with --dec"),
        (("--ra", 10), "give --ra with --dec"),
        (("--ra", "M31", "--dec", 1), "--ra 'M31' is not an angle"),
        ((*AT_CLOVERLEAF, "--out", "t.xlsx"), "the name tells no format"),
        ((*AT_CLOVERLEAF, "nowhere"), "no such file"),
        (("--sources", "s.csv"), "s.csv, line 3: dec '91' is not from"),
    ],
)
def test_a_bad_question_is_refused(when, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.csv").write_text("name,ra,dec\na,1,2\nb,1,91\n")
    assert cause in when(*options, status=2)["error"]["message"]


def test_a_plain_question_loads_no_slow_library(simulated):
    script = "import sys; from sps_cli.main import run; run(sys.argv[1:]); print(*sys.modules)"
    for more in ((), (simulated[0],)):
        command = [sys.executable, "-c", script, "when", "--ra", "1", "--dec", "2", *more]
        loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        assert "numpy" in loaded
        assert not {"numba", "astropy.table", "matplotlib", "spiceypy", "nats"}.intersection(loaded)
