"""A MOC holds what the detectors see, by geometry that shares no code with it."""

import json
import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from mocpy import MOC, STMOC

import sps
from detectors import axes_of, held_and_extra, in_icrs, seen
from flight import FLIGHT, needs_flight
from released import V2
from sps_analysis.export import moc as making
from sps_cli.main import run
from sps_common.files.text import InputWarning

START = Time("2025-08-15")


def export(*arguments):
    return run(["export", *map(str, arguments)])


def listed(path, lon_deg, lat_deg, pa_deg, **more):
    """A list of exposures that start 200 s apart, and their axes."""
    starts = START + 200 * u.s * np.arange(len(lon_deg))
    columns = {"start_utc": starts.isot, "lon_deg": lon_deg, "lat_deg": lat_deg, "pa_deg": pa_deg}
    Table(columns | more).write(path)
    return path, axes_of(lon_deg, lat_deg, pa_deg)


def assert_holds(moc, axes, bands=range(1, 7), extra_share=0.08):
    """Points round the boresights are tried, and the MOC's area shows that it has none far off."""
    across, along = np.random.default_rng(0).uniform(-1, 1, (2, 40_000)) * [[0.12], [0.05]]
    local = np.stack([across, along, np.sqrt(1 - across**2 - along**2)], axis=1)
    points = np.einsum("ni,nij->nj", local, np.resize(axes, (len(local), 3, 3)))
    held, extra = held_and_extra(moc, points, seen(points, axes, bands))
    assert held > 0.9995
    assert extra < extra_share
    assert moc.sky_fraction * 41_253 < 1.1 * len(axes) * min(len(bands), 3) * 3.484**2


@pytest.mark.parametrize(
    ("name", "form"), [("a.fits", "fits"), ("a.json", "json"), ("a.txt", "ascii")]
)
def test_mocpy_reads_a_plans_footprints_in_the_format_that_the_name_says(tmp_path, name, form):
    assert export(V2 / "plan", "--moc", tmp_path / name) == 0
    rows = Table.read(V2 / "plan/observations.csv")
    axes = axes_of(rows["lon_deg"], rows["lat_deg"], rows["pa_deg"])
    assert_holds(MOC.load(tmp_path / name, form), axes)
    if form == "fits":
        header = fits.getheader(tmp_path / name, 1)
        assert (header["ORDERING"], header["COORDSYS"]) == ("NUNIQ", "C")


@pytest.mark.parametrize("band", range(1, 7))
def test_each_band_at_random_attitudes_and_over_the_poles_and_ra_0(tmp_path, band):
    lon, lat, pa = np.random.default_rng(band).uniform([0, -90, 0], [360, 90, 360], (12, 3)).T
    for row, place in enumerate([(90, 66.56), (270, -66.56), (0, 0), (0, 90)]):
        lon[row], lat[row] = place
    path, axes = listed(tmp_path / "list.csv", lon, lat, pa)
    moc = sps.moc(path, band=band)
    assert_holds(moc, axes, [band])
    # The bands of one field differ by less than a cell's margin at this order, but not at 12.
    fine = sps.moc(path, band=band, order=12, end=START + 600 * u.s)
    assert_holds(fine, axes[:3], [band], 0.025)


def test_passing_over_footprints_that_add_nothing_changes_no_cell(tmp_path, monkeypatch):
    lon, lat, pa = np.random.default_rng(1).uniform([40, -7, 0], [54, 7, 360], (200, 3)).T
    path, _ = listed(tmp_path / "list.csv", lon, lat, pa)
    monkeypatch.setattr(making, "_DRAWN_AT_ONCE", 1200)
    whole, drawn, polygons = sps.moc(path, order=8), [], MOC.from_polygons

    def counting(vertices, **options):
        drawn.append(len(vertices) // 2)
        return polygons(vertices, **options)

    monkeypatch.setattr(making, "_DRAWN_AT_ONCE", 100)
    monkeypatch.setattr(MOC, "from_polygons", counting)
    assert sps.moc(path, order=8) == whole
    assert sum(drawn) < 1100


def test_with_time_a_place_is_held_only_while_it_is_exposed(tmp_path):
    path, axes = listed(tmp_path / "list.csv", [10, 100, 200], [0, 40, -60], [0, 0, 180])
    assert export(path, "--moc", tmp_path / "a.fits", "--with-time") == 0
    moc, boresights = STMOC.from_fits(tmp_path / "a.fits"), in_icrs(axes[:, 2])
    # TCB is 93 s ahead of UTC, so a mistaken scale would fail.
    for after_s, is_exposed in ((-2, False), (2, True), (115, True), (119, False)):
        times = (START + (200 * np.arange(3) + after_s) * u.s).tcb
        assert moc.contains(times, boresights.ra, boresights.dec).tolist() == [is_exposed] * 3
        assert not moc.contains(times, boresights.ra[[1, 2, 0]], boresights.dec[[1, 2, 0]]).any()
    for name, form in (("a.json", "json"), ("a.txt", "ascii")):
        assert export(path, "--moc", tmp_path / name, "--with-time") == 0
        assert STMOC.load(tmp_path / name, form) == moc


def test_saa_and_glitched_exposures_count_unless_only_good_ones_are_asked_for(tmp_path):
    status = ["good", "saa", "glitch"]
    path, axes = listed(tmp_path / "list.csv", [10, 100, 200], [0] * 3, [0] * 3, status=status)

    def held(**options):
        return sps.moc(path, **options).contains_skycoords(in_icrs(axes[:, 2])).tolist()

    assert (held(), held(good=True)) == ([True] * 3, [True, False, False])
    assert held(start=START + 300 * u.s, end=START + 399 * u.s) == [False, True, False]
    with pytest.warns(InputWarning, match="the MOC is empty"):
        assert export(path, "--moc", tmp_path / "none.fits", "--from", "2030-01-01") == 0
    assert MOC.from_fits(tmp_path / "none.fits").empty()


def test_a_coverage_file_gives_the_footprints_that_were_imported(tmp_path, capsys):
    from sps_app.operations.coverage import coverage_of
    from sps_common.files.observations import read_observations
    from sps_common.model.versions import FLOWN
    from sps_coverage.ledger.flown import matched

    path, axes = listed(tmp_path / "list.csv", [10, 100], [5, -50], [33, 250])
    flown, _ = matched(read_observations(path, FLOWN), FLOWN)
    (tmp_path / "kept.json.gz").write_bytes(coverage_of(flown))
    outputs = "--moc", tmp_path / "a.fits", "--out", tmp_path / "a.ecsv"
    assert export(tmp_path / "kept.json.gz", *outputs, "--json") == 0
    assert json.loads(capsys.readouterr().out)["moc_exposures"] == 2
    assert_holds(MOC.from_fits(tmp_path / "a.fits"), axes)
    assert Table.read(tmp_path / "a.ecsv")["execution_status"].tolist() == ["Performed"] * 2


@needs_flight
def test_the_archives_own_outlines_lie_in_the_moc_of_their_band(tmp_path):
    rows = Table.read(FLIGHT / "archive_rows.csv")
    rows = rows[rows["energy_bandpassname"] == "SPHEREx-D3"][:5]
    rows.write(tmp_path / "rows.ecsv")
    corners = [np.reshape(one.split()[-10:][:8], (4, 2)).astype(float) for one in rows["s_region"]]
    theirs = [MOC.from_polygon(*(one.T * u.deg), max_depth=10) for one in corners]
    theirs, ours = sum(theirs[1:], theirs[0]), sps.moc(tmp_path / "rows.ecsv", band=3)
    assert (ours & theirs).sky_fraction > 0.97 * (ours | theirs).sky_fraction


def test_a_moc_with_time_is_made_at_its_limit_and_refused_beyond(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(making, "MAX_TIMED_EXPOSURES", 4)
    path, _ = listed(tmp_path / "list.csv", [10, 20, 30, 40, 50], [0] * 5, [0] * 5)
    asked = path, "--moc", tmp_path / "a.fits", "--with-time"
    assert export(*asked, "--out", tmp_path / "a.vot") == 2
    assert "at most 4 exposures at order 9, and there are 5" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]
    assert export(*asked, "--from", "2025-08-15T00:03") == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give --out"),
        ("--moc a.vot", "tells no format of a MOC"),
        ("--moc a.fits --band 7", "--band '7' is not a whole number from 1 to 6"),
        ("--moc a.fits --order 13", "from 5 to 12"),
        ("--moc a.fits --from 2026-01-02 --to 2026-01-01", "must end after it starts"),
        ("--moc a.fits --to soon", "--to"),
        ("--out a.fits --band 1", "go with --moc"),
        ("--out a.fits --moc a.fits", "would both write here"),
        ("--moc plan/plan.json", "would write over an input"),
        ("--moc a.fits --superseded", "goes with a table"),
    ],
)
def test_bad_options_are_refused(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree(V2 / "plan", tmp_path / "plan")
    assert export("plan", *arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [folder]
