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
