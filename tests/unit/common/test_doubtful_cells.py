"""Masked cells, times in two columns and grouped numbers are never silently misread."""

import io
from datetime import datetime, time

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.utils.masked import Masked

from saved_tables import save_table, save_workbook
from sps_app.special import read_special
from sps_common.errors import InputError
from sps_common.files.schedules import read_outages, read_passes
from sps_common.files.table_parts import read_table
from sps_common.files.text import InputWarning
from sps_common.files.time_text import parse_time
from sps_common.model.jobs import Outage
from sps_common.model.versions import FLOWN
from sps_ephemeris.moving.load import read_ephemeris

pytestmark = pytest.mark.filterwarnings("error::sps_common.files.text.InputWarning")

SECOND = [False, True]
START_S, END_S = parse_time("2025-06-01T02:00"), parse_time("2025-06-01T02:10")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return save


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("ending", "place"), [("ecsv", r"line \d\d"), ("fits", "row 2")])
@pytest.mark.parametrize("form", ["isot", "mjd"])
def test_a_masked_time_is_refused_with_its_place(tmp_path, ending, place, form):
    start = Time(["2025-06-01T02:00", "2025-06-02T02:00"])
    end, start.format, start[1] = start + 1 * u.hour, form, np.ma.masked
    with pytest.raises(InputError, match=f"{place}: start_utc is empty"):
        read_outages(save_table(Table({"start": start, "end": end}), tmp_path, ending))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "how",
    [
        {"format": "ascii.ecsv"},
        {"format": "ascii.ecsv", "serialize_method": "data_mask"},
        {"format": "fits"},
        {"format": "votable"},
        {"format": "votable", "tabledata_format": "binary2"},
    ],
    ids=str,
)
def test_no_masked_cell_becomes_a_value(tmp_path, how):
    columns = {
        "count": MaskedColumn([1, 2], mask=SECOND),
        "text": MaskedColumn(["ab", "cd"], mask=SECOND),
        "size": Masked([1.0, 2.0] * u.one, SECOND),
        "pair": MaskedColumn([[1.0, 2.0], [3.0, 4.0]], mask=[SECOND, [True, True]]),
    }
    QTable(columns).write(tmp_path / "table", **how)
    table = read_table(tmp_path / "table", list(columns))
    firsts = ["1", "ab", "1.0", "1.0 nan"]
    assert [table.texts(name) for name in columns] == [[first, ""] for first in firsts]


def test_a_masked_position_is_empty(tmp_path):
    place = SkyCoord(Masked([1, 2] * u.deg, SECOND), [1, 2] * u.deg, frame="galactic")
    table = read_table(save_table(QTable({"place": place}), tmp_path, "ecsv"), ["ra", "dec"])
    assert (table.texts("ra")[1], table.texts("dec")[1]) == ("", "")


@pytest.mark.parametrize(
    ("kind", "column", "cells", "with_null", "first"),
    [
        (fits.BinTableHDU, {"format": "L", "array": [True, True]}, b"TT", b"T\0", "True"),
        (fits.TableHDU, {"format": "I2", "array": [71, 72]}, b"7172", b"71  ", "71"),
        (
            fits.BinTableHDU,
            {"format": "I", "bzero": 100, "null": 9, "array": np.array([107, 108])},
            b"\0\10",
            b"\0\11",
            "107.0",
        ),
    ],
    ids=["logical", "blank", "scaled null"],
)
def test_an_undefined_fits_cell_is_empty(tmp_path, kind, column, cells, with_null, first):
    kind.from_columns([fits.Column("x", **column)]).writeto(file := io.BytesIO())
    data = file.getvalue()
    (tmp_path / "a.fits").write_bytes(data[:5760] + data[5760:].replace(cells, with_null))
    assert read_table(tmp_path / "a.fits", ["x"]).texts("x") == [first, ""]


def test_a_votables_null_text_is_empty(saved):
    text = (
        '<VOTABLE><RESOURCE><TABLE><FIELD name="x" datatype="char" arraysize="4">'
        '<VALUES null="?"/></FIELD><DATA><TABLEDATA><TR><TD>a</TD></TR><TR><TD>?</TD></TR>'
        "</TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"
    )
    assert read_table(saved(text), ["x"]).texts("x") == ["a", ""]


@pytest.mark.parametrize(
    "text",
    [
        "start,start_ut,end,end_ut\n2025-06-01,02:00,2025-06-01,02:10",
        "Start Date,Start Time,End Date,End Time\n1 Jun 2025,2:00 AM,1 Jun 2025,2:10 AM",
        "start_date,end_date,start_hour,stop_hour\n2025-152,2025-152,02:00:00,02:10:00",
        "start,time,end,time\n60827,02:00Z,60827,02:10Z",
        "start,,end,,reason\n2025-06-01,02:00,2025-06-01,02:10,",
        "date,start,end\n2025-06-01,02:00,02:10",
        "start,start_time (UTC+2),end\n2025-06-01,04:00,2025-06-01T02:10",
        "start,start_time,end,end_time\n,GPS,,UTC\n2025-06-01,02:00:18,2025-06-01,02:10",
        "start,start_time,end,end_time,tz\n2025-06-01,04:00,2025-06-01,04:10,Europe/Oslo",
        "start,start_time,end\n2025-06-01,2025-06-01T02:00,2025-06-01T02:10",
        "start,start_ut,end,length\n2025-06-01T02:00,02:00,2025-06-01T02:10,00:10",
    ],
)
def test_a_date_and_its_time_of_day_are_joined(saved, text):
    assert read_outages(saved(text)) == (Outage(START_S, END_S, ""),)


def test_every_table_and_format_joins_them(saved, tmp_path):
    names, cells = "start,start_ut,end,end_ut", "2025-06-01,02:00,2025-06-01,02:10"
    day = datetime(2025, 6, 1)
    typed = [names.split(","), (day, time(2), day, time(2, 10))]
    table = Table(rows=[cells.split(",")], names=names.split(","))
    found = [
        *read_passes(saved(f"station,{names}\nTroll,{cells}"), FLOWN),
        *read_special(saved(f"name,ra,dec,{names}\na,1,2,{cells}"), FLOWN),
        *read_outages(save_workbook(tmp_path / "a.xlsx", One=typed)),
        *read_outages(save_table(table, tmp_path, "fits")),
    ]
    assert [(one.start_s, one.end_s) for one in found] == [(START_S, END_S)] * 4
    track = read_ephemeris(saved("date,ut,ra,dec\n2025-06-01,02:00,1,2\n2025-06-01,02:10,1,2"))
    assert [one.time_s for one in track] == [START_S, END_S]


@pytest.mark.parametrize(
    ("names", "cells", "cause"),
    [
        ("start_ut", "", r"line 2: column 3 \('start_ut'\) is empty"),
        ("start_hour", "2", "line 2: .* '2' is not a time of day such as 02:00"),
        ("start_ut", "25:00", "line 2: .* is not a time of day"),
        ("start_hour,start_minute", "2,30", "each hold a part of start_utc"),
        ("time", "02:00", "line 2: .* may be the time of day of start_utc"),
        ("Uhrzeit", "02:00", "line 2: .* call it start_time"),
        ("heure", "02h00", "line 2: .* call it start_time"),
        ("start_time (local)", "02:00", "line 2: start_utc is in 'local'"),
    ],
)
def test_a_doubtful_time_of_day_is_refused(saved, names, cells, cause):
    with pytest.raises(InputError, match=cause):
        read_outages(saved(f"start,end,{names}\n2025-06-01,2025-06-02,{cells}"))


def test_a_second_time_of_day_is_told_of_and_a_duration_is_none(saved):
    with pytest.warns(InputWarning, match="line 2: .*start_ut.* is not read"):
        read_outages(saved("start,start_ut,end\n2025-06-01T02:00,03:00,2025-06-02"))
    (outage,) = read_outages(saved("start,end,duration\n2025-06-01,2025-06-02,24:00"))
    assert outage.start_s == parse_time("2025-06-01")


def request(saved, delimiter, ra, **cells):
    cells = {"name": "a", "ra": ra, "dec": "2", "start": "60827", "end": "60829"} | cells
    text = delimiter.join(cells) + "\n" + delimiter.join(cells.values())
    return read_special(saved(text), FLOWN)[0]


@pytest.mark.parametrize(
    ("delimiter", "ra", "name", "cell"),
    [
        (";", "10,5", "exposures", "1.000"),
        ("\t", "141,897", "priority", "-2.500"),
        ("\t", "10:08:22,3", "wavelength_nm", "3.300"),
        (";", "10", "priority", "1.000"),
        (",", "10", "exposures", "1.000"),
        (";", "10.5", "exposures", "1,000"),
    ],
)
def test_a_number_that_may_be_grouped_is_refused(saved, delimiter, ra, name, cell):
    with pytest.raises(InputError, match=f"line 2: .* '{cell}' is ambiguous: write"):
        request(saved, delimiter, ra, **{name: cell})


def test_a_files_own_decimal_mark_is_believed(saved):
    assert request(saved, ";", "141.897", priority="2.500").priority == 2.5
    assert request(saved, ";", "141,897", priority="2,500").priority == 2.5
    assert request(saved, ",", "10", priority="2.500").priority == 2.5
    assert request(saved, ";", "10,5", wavelength_nm="1234").wavelength_um == 1.234
