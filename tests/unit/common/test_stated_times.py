"""Times that have an origin or a scale in a file's metadata, and downloads that are cut short."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

from sps_common.errors import InputError
from sps_common.files.archive import ARCHIVE_LAYOUT
from sps_common.files.schedules import read_outages
from sps_common.files.table_parts import read_any_table
from sps_common.files.tables import Layout
from sps_common.files.text import collected_warnings

WHEN = Time("2025-08-14T20:00:00.25", precision=6)
WHEN_S = (WHEN.tt - Time("J2000", scale="tt")).sec
EARLY = Time(55197.00076601852, format="mjd", scale="tt")


def first_time(path, text=None):
    if text:
        path.write_text(text)
    return read_any_table(path, Layout(("time_utc",))).times("time_utc")[0]


@pytest.mark.parametrize(
    ("system", "field", "cell"),
    [
        ('timescale="UTC" timeorigin="2400010.5"', 'unit="d" ref="t"', WHEN.mjd - 10),
        ('timescale="TCB" timeorigin="2455197.5"', 'unit="d" ref="t"', WHEN.tcb.mjd - 55197),
        ('timescale="TT" timeorigin="MJD-origin"', "", WHEN.tt.mjd),
        ('timescale="TAI" timeorigin="JD-origin"', 'ref="t"', WHEN.tai.jd),
        (
            'timescale="TAI" timeorigin="2460000.5"',
            'unit="s" ref="t"',
            (WHEN.tai.mjd - 6e4) * 86400,
        ),
    ],
)
def test_a_votables_origin_and_scale_are_honoured(tmp_path, system, field, cell):
    text = (
        f'<VOTABLE version="1.4"><RESOURCE><TIMESYS ID="t" refposition="GEOCENTER" {system}/>'
        f'<TABLE><FIELD name="time" datatype="double" {field}/><DATA><TABLEDATA><TR><TD>{cell}'
        "</TD></TR></TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"
    )
    assert first_time(tmp_path / "a.vot", text) == pytest.approx(WHEN_S, abs=1e-3)


@pytest.mark.parametrize(
    ("header", "name", "unit", "cell"),
    [
        ({"TIMESYS": "TT", "MJDREF": EARLY.mjd}, "TIME", "s", (WHEN - EARLY).sec),
        (
            {"TIMESYS": "TT", "MJDREFI": 55197, "MJDREFF": EARLY.mjd % 1},
            "TIME",
            "s",
            (WHEN - EARLY).sec,
        ),
        (
            {"TIMESYS": "TT(TAI)", "MJDREF": EARLY.mjd, "TIMEZERO": 60},
            "TIME",
            None,
            (WHEN - EARLY).sec - 60,
        ),
        ({"MJDREF": 55197}, "TIME", "s", (WHEN - Time("2010-01-01")).sec),
        (
            {"TIMESYS": "TDB", "BJDREFI": 2457000, "BJDREFF": 0.0},
            "TIME",
            "d",
            WHEN.tdb.jd - 2457000,
        ),
        ({"DATEREF": "2025-08-14T00:00:00", "TIMEUNIT": "h"}, "TIME", None, 20 + 0.25 / 3600),
        ({"TIMESYS": "TAI", "MJDREF": 55197}, "MJD", "d", WHEN.tai.mjd),
        ({"TIMESYS": "TT", "TCTYP1": "GPS"}, "DATE", None, (WHEN + 18 * u.s).isot),
    ],
)
def test_a_fits_origin_and_scale_are_honoured(tmp_path, header, name, unit, cell):
    part = fits.table_to_hdu(Table({name: [cell]}, units={name: unit}))
    part.header.update(header)
    part.writeto(tmp_path / "a.fits")
    assert first_time(tmp_path / "a.fits") == pytest.approx(WHEN_S, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "date,ut\n2025-08-14,20:00:00.25\n",
        "date_obs,time_obs\n2025-08-14,20:00:00.25\n",
        f"date,mjd\n2025-08-14,{WHEN.mjd}\n",
        f"JD (-2450000)\n{WHEN.jd - 2450000}\n",
        f"# time scale: TDB\ntime\n{WHEN.tdb.isot}\n",
        "# timezone: Europe/Oslo\ntime\n2025-08-14 22:00:00.25\n",
    ],
)
def test_a_typed_time_keeps_its_hour_and_scale(tmp_path, text):
    assert first_time(tmp_path / "a.csv", text) == pytest.approx(WHEN_S, abs=1e-3)


def test_a_remark_on_the_times_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("All times are PDT\nstart,end\n2025-08-14,2025-08-15\n")
    with collected_warnings() as said:
        read_outages(tmp_path / "a.csv")
    assert "'All times are PDT' is not acted on" in said[0]


def archive_text(*names):
    cells = {"obs_id": "2025W28_2A_026{}_1", "t_min": "60867.92836{}", "t_max": "60867.92969{}"}
    cells["target_name"] = "SPS_1780{}"
    return "\n".join(
        [",".join(names), *(",".join(cells[one].format(n) for one in names) for n in range(3))]
    )


@pytest.mark.parametrize(
    "names",
    [
        ("obs_id", "t_min", "t_max"),
        ("obs_id", "target_name", "t_min"),
        ("obs_id", "t_min", "target_name"),
    ],
)
def test_an_archives_table_that_is_cut_anywhere_in_its_last_row_is_refused(tmp_path, names):
    text, path = archive_text(*names), tmp_path / "a.csv"
    for end in range(text.rindex("\n") + 2, len(text)):
        path.write_text(text[:end])
        with pytest.raises(InputError, match="line 4: cut short"):
            read_any_table(path, ARCHIVE_LAYOUT)
    path.write_text(text)
    assert len(read_any_table(path, ARCHIVE_LAYOUT)) == 3


def test_a_typed_table_needs_no_last_line_break(tmp_path):
    path = tmp_path / "a.csv"
    with collected_warnings() as said:
        path.write_text("obs_id,target_name,t_min\na,SPS_1,60867.93\nb,SPS_2,60869.9")
        assert len(read_any_table(path, ARCHIVE_LAYOUT)) == 2
        path.write_text("start,end,reason\n2025-08-14,2025-08-15,drill\n2025-08-16,2025-08-17")
        assert len(read_outages(path)) == 2
    assert said == []


def test_a_long_catalogue_that_stops_in_a_number_gets_a_warning(tmp_path):
    rows = "".join(f"{one:.5f},{one:.5f}\n" for one in np.linspace(10, 80, 30))
    (tmp_path / "a.csv").write_text(f"ra,dec\n{rows}"[:-6])
    with collected_warnings() as said:
        read_any_table(tmp_path / "a.csv", Layout(("ra", "dec")))
    assert "line 31: the last row is shorter" in said[0]


def test_an_error_after_the_table_means_that_it_is_cut_short(tmp_path):
    Table.read(archive_text("obs_id", "t_min"), format="ascii.csv").write(
        path := tmp_path / "a.vot", format="votable"
    )
    error = '</TABLE><INFO name="QUERY_STATUS" value="ERROR">lost</INFO>'
    path.write_text(path.read_text().replace("</TABLE>", error))
    with pytest.raises(InputError, match="cut short"):
        read_any_table(path, ARCHIVE_LAYOUT)
