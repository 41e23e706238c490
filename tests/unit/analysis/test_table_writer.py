"""Astropy reads back what the one writer of tables wrote, in every format."""

import csv
import io
import subprocess
import sys
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits, votable
from astropy.table import Column, MaskedColumn, Table
from astropy.time import Time

from sps_analysis.export import table_columns, table_votable
from sps_analysis.export.table_columns import described
from sps_analysis.export.tables import table_format, write_astropy_table
from sps_common.errors import InputError
from sps_common.files.text import InputWarning

ASCII = ["=1+1", "#7", "-00:30", 'a, "b"', "<&>", "it's", "x" * 70]
TYPES = ["?", "i1", "u1", "i2", "u2", ">i4", "u4", "i8", "u8", "f4", ">f8"]


@pytest.fixture(params=["ecsv", "fits", "vot", "binary.vot"])
def path(request, tmp_path, monkeypatch):
    """A name in each format. Rows are written three cells at a time."""
    monkeypatch.setattr(table_columns, "_BATCH_CELLS", 3)
    if request.param == "binary.vot":
        monkeypatch.setattr(table_votable, "_MAX_TEXT_ROWS", 0)
    return tmp_path / f"table.{request.param}"


def read_back(path, table):
    write_astropy_table(path, table)
    if path.suffix == ".vot":
        assert votable.validate(str(path), report := io.StringIO()), report.getvalue()
        return Table.read(path, use_names_over_ids=True)
    if path.suffix == ".fits":
        with fits.open(path) as file:
            file.verify("exception")
    return Table.read(path)


def cells(column):
    """As text, since a VOTable has no type for the largest integers. A masked cell is empty."""
    values = (int(one) if isinstance(one, bool) else one for one in column.tolist())
    return ["" if one is None else str(one) for one in values]


@pytest.mark.parametrize("seed", range(3))
def test_random_values_of_every_type_and_their_masks_survive(path, seed):
    random, table = np.random.default_rng(seed), Table()
    for code in TYPES:
        values = np.frombuffer(random.bytes(7 * np.dtype(code).itemsize), code).copy()
        if values.dtype.kind in "iu":
            values[:2] = np.iinfo(code).min, np.iinfo(code).max
        else:
            values = random.random(7) < 0.5 if code == "?" else np.nan_to_num(values)
        table[f"whole {code}"] = values
        table[f"masked {code}"] = MaskedColumn(values, mask=random.random(7) < 0.4)
    table["text"] = MaskedColumn(random.permutation(ASCII), mask=random.random(7) < 0.3)
    table["objects"] = np.array(ASCII, object)
    with warnings.catch_warnings(action="ignore"):  # astropy's, on the names of columns
        found = read_back(path, table)
    assert found.colnames == table.colnames
    for name, column in table.columns.items():
        theirs = found[name].astype(column.dtype) if column.dtype.kind == "f" else found[name]
        assert cells(theirs) == cells(column), name


def test_units_ucds_frame_and_time_scale_are_stated(path):
    table = Table(meta={"notes": ["first", "η"]})
    table["ra"] = described([10.5], "pos.eq.ra;meta.main", "Right ascension, η", "deg")
    table["mjd"] = described([60902.25], "time.start", "Start", "d")
    table["wait"] = described([3.0], "time.interval", "A length", "d")
    table["ra1950"] = Column([9.9], unit="deg", meta={"ucd": "pos.eq.ra", "as_given": True})
    table["pm"] = [4.0] * u.mas / u.yr
    found = read_back(path, table)
    for name, column in table.columns.items():
        assert (found[name].unit, found[name].description) == (column.unit, column.description)
        assert found[name].meta.get("ucd") == column.meta.get("ucd")
    if path.suffix == ".vot":
        whole = votable.parse(path)
        ra, mjd, *others = whole.get_first_table().fields
        assert whole.get_coosys_by_id(ra.ref).system == "ICRS"
        timesys = whole.get_timesys_by_id(mjd.ref)
        assert (timesys.timescale, timesys.timeorigin) == ("UTC", "MJD-origin")
        assert [one.ref for one in others] == [None] * 3
    else:
        assert (found.meta["RADESYS"], found.meta["TIMESYS"]) == ("ICRS", "UTC")
    if path.suffix == ".fits":
        with warnings.catch_warnings(action="ignore"):  # of no observatory's position
            native = Table.read(path, astropy_native=True)
        assert (native["mjd"][0], native["wait"][0]) == (Time("2025-08-15T06:00"), 3)


def test_other_letters_are_kept_and_fits_says_that_it_escapes_them(path):
    table = Table({"name": ["η Car", "🔭"]})
    if path.suffix != ".fits":
        assert read_back(path, table)["name"].tolist() == ["η Car", "🔭"]
        return
    with pytest.warns(InputWarning, match="FITS holds only ASCII.* in name"):
        assert read_back(path, table)["name"].tolist() == ["\\u03b7 Car", "\\U0001f52d"]


def test_a_votable_holds_text_that_xml_cannot_and_drops_what_its_standard_lacks(tmp_path):
    odd = u.Unit("furlong/beam", parse_strict="silent")
    table = Table([Column([" a", "b\x07"], "1 a", unit=odd, meta={"ucd": "MY_OWN"})])
    found = read_back(tmp_path / "a.vot", table)["1 a"]
    assert (found.tolist(), found.description) == ([" a", "b\x07"], "[furlong/beam]")


def test_an_empty_table_keeps_its_columns(path):
    table = Table({"name": np.array([], str), "ra": described(np.zeros(0), "pos.eq.ra", "", "deg")})
    found = read_back(path, table)
    assert (len(found), found.colnames, found["ra"].unit) == (0, ["name", "ra"], u.deg)


def test_csv_guards_text_but_not_numbers(tmp_path):
    ids = MaskedColumn(np.array([2**64 - 1, 0], "u8"), mask=[False, True])
    write_astropy_table(
        tmp_path / "a.csv", Table({"=n": ["=1+1", "η, b"], "x": [-1.5, 2], "id": ids})
    )
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows == [["'=n", "x", "id"], ["'=1+1", "-1.5", str(2**64 - 1)], ["η, b", "2.0", ""]]


def test_a_refusal_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "a.fits").write_text("earlier")
    with pytest.raises(InputError, match="too long for FITS"):
        write_astropy_table(path, Table({"n" * 69: [1]}))
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")
    write_astropy_table(path, Table({"n" * 68: [1]}))
    assert Table.read(path).colnames == ["n" * 68]


def test_the_name_tells_the_format_without_astropy(tmp_path):
    names = "a.CSV", "a.ecsv", "a.fits", "a.vot", "a.xml", "/dev/null"
    assert list(map(table_format, names)) == ["csv", "ecsv", "fits", "votable", "votable", "csv"]
    for name in ("a.txt", "a", "a.fits.gz", tmp_path):
        with pytest.raises(InputError):
            table_format(name)
    code = "import sys, sps_analysis.export.tables; sys.exit('astropy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
