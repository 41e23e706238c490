"""Every output has the format that its name says, or the name is refused before any work."""

import io

import astropy.units as u
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import votable
from astropy.table import Table

from released import V2
from sps_cli.main import run
from sps_common.files.target_file import read_deep_targets

PLAN = V2 / "plan"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("targets --out a.xlsx", "tells no format"),
        ("targets --plot a.csv", "tells no format"),
        ("passes --state s --out a.json", "tells no format"),
        ("coverage export a.fits --state s", "says .fits, but coverage is written as JSON"),
        ("coverage export a.csv.gz --state s", "says .csv"),
        ("backup a.tar.gz --state s", "a backup is a zip file; end it with .zip"),
        ("plan --out a.csv", "writes a folder"),
        ("fetch one --state s --out a.vot", "writes a folder"),
        ("release one --state s --out a.vot", "writes a folder"),
        ("simulate --out a.fits", "writes a folder"),
        ("sweep --out a.csv", "writes a folder"),
        (f"assess {PLAN} --out a.fits", "writes a folder"),
        (f"report {PLAN} --out a.pdf", "must end with .html"),
        (f"export {PLAN} --out a.fits --format ecsv", "says .fits, but --format is ecsv"),
        (f"export {PLAN} --out a.vot --aem-version 2.0", "goes with an AEM"),
        (f"export {PLAN} --out a.aem --aem-version 3.0", "is not 1.0 or 2.0"),
    ],
)
def test_a_name_of_another_format_is_refused(tmp_path, monkeypatch, capsys, command, cause):
    monkeypatch.chdir(tmp_path)
    assert run(command.split()) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "form"),
    [("a.csv", "ascii.csv"), ("a.ecsv", "ascii.ecsv"), ("a.fits", "fits"), ("a.vot", "votable")],
)
def test_targets_have_ra_dec_and_mjd_and_read_back_as_a_list(tmp_path, name, form):
    path = tmp_path / name
    assert run(["targets", "--deep", "--time", "2025-08-15", "--out", str(path)]) == 0
    assert form != "votable" or votable.validate(str(path), io.StringIO())
    table = Table.read(path, format=form)
    assert ",".join(table.colnames).startswith(
        "target,kind,survey,group,lon_deg,lat_deg,pa_deg,name"
    )
    assert set(table["mjd"]) == {60902}
    assert table["survey"].mask.all()
    ours = SkyCoord(table["lon_deg"], table["lat_deg"], unit="deg", frame="barycentricmeanecliptic")
    assert (
        ours.separation(SkyCoord(table["ra_deg"], table["dec_deg"], unit="deg")).arcsec.max() < 0.1
    )
    if name != "a.csv":
        assert (table["ra_deg"].unit, table["mjd"].meta["ucd"]) == (u.deg, "time.epoch")
    assert [one.pa_deg for one in read_deep_targets(path)] == table["pa_deg"].tolist()


def test_the_northern_tiles_and_a_later_survey_have_the_missions_names(tmp_path):
    assert run(["targets", "--deep", "--all-tiles", "--out", str(tmp_path / "a.fits")]) == 0
    table = Table.read(tmp_path / "a.fits")
    north = table[table["kind"] == "deep_north"]
    assert north["target"].tolist() == list(range(142_664, 142_664 + 206 * 99))
    assert (north["name"][0], north["pa_deg"].mask.any()) == ("SPS_142664", False)
    assert run(["targets", "--survey", "5", "--out", str(tmp_path / "a.fits")]) == 0
    table = Table.read(tmp_path / "a.fits")
    assert (set(table["survey"]), table["name"][0]) == ({5}, "SPS_000000_S56")


def test_an_export_names_them_so_too(tmp_path):
    rows = "a,61600.1,SPS_000017_S56\nb,61600.2,SPS_150000_S56\nc,61600.3,SPS_000017_S34\n"
    (tmp_path / "archive.csv").write_text(f"obs_id,t_min,target_name\n{rows}")
    assert run(["export", str(tmp_path / "archive.csv"), "--out", str(tmp_path / "a.vot")]) == 0
    table = Table.read(tmp_path / "a.vot")
    assert table["target_name"].tolist() == [row.split(",")[2] for row in rows.split()]
    assert table["survey"].tolist() == [5, 0, 3]
    assert set(table["execution_status"]) == {"Performed"}
