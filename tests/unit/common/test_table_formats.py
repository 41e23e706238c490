"""Every kind of table reads alike in every format, and the size limits hold after unpacking."""

import gzip
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest
from astropy.table import Table

from saved_tables import ENDINGS, save_table, save_workbook
from sps_app.glitch import read_flags
from sps_app.special import read_special
from sps_app.when.sources import read_sources
from sps_common.errors import InputError
from sps_common.files.all_sky_file import read_all_sky_targets
from sps_common.files.observations import read_observations
from sps_common.files.schedules import read_outages, read_passes
from sps_common.files.target_file import read_deep_targets
from sps_common.files.text import InputWarning
from sps_common.files.time_text import parse_time
from sps_common.model.versions import FLOWN
from sps_ephemeris.moving.load import read_ephemeris

SPANS = {
    "start_utc": ["2025-08-15T01:00:00", "2025-08-16T02:00:00"],
    "end_utc": ["2025-08-15T01:09:30", "2025-08-16T02:05:00"],
}
PLACES = {"lon_deg": [10.5, 270.125], "lat_deg": [88.25, -82.125], "pa_deg": [0.0, 180.0]}
RA_DEC = {"ra": [10.685, 10.9], "dec": [41.269, 41.3]}
IDS = ["2025W18_1A_0002_1", "2025W18_1A_0003_1"]


def sources(path):
    found = read_sources(None, None, path, None, None, None)
    return found.names, found.directions.tolist()


def exposures(path):
    found = read_observations(path, FLOWN)
    return found.obs_id.tolist(), found.start_s.tolist(), found.quats.tolist()


KINDS = {
    "outages": (read_outages, SPANS | {"reason": ["heater test", "drill"]}),
    "passes": (lambda path: read_passes(path, FLOWN), SPANS | {"station": ["Troll", "Svalbard"]}),
    "deep list": (read_deep_targets, PLACES),
    "all-sky list": (lambda path: read_all_sky_targets(path, FLOWN.focal_plane), PLACES),
    "special": (lambda path: read_special(path, FLOWN), {"name": ["M 31", "b"]} | RA_DEC | SPANS),
    "sources": (sources, {"name": ["M 31", "b"]} | RA_DEC),
    "positions": (lambda path: read_ephemeris(path, None), {"time": SPANS["end_utc"]} | RA_DEC),
    "exposures": (exposures, {"obs_id": IDS, "start_utc": SPANS["start_utc"]} | PLACES),
    "flags": (lambda path: read_flags([], path).reasons, {"obs_id": IDS, "reason": ["a b", "c"]}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_gives_what_csv_does(tmp_path, kind):
    read, columns = KINDS[kind]
    clean, *others = (read(save_table(Table(columns), tmp_path, ending)) for ending in ENDINGS)
    assert len(clean) >= 2
    assert dict(zip(ENDINGS[1:], others, strict=True)) == dict.fromkeys(ENDINGS[1:], clean)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_bad_cell_is_placed_in_every_format(tmp_path, ending):
    path = save_table(Table(PLACES | {"lat_deg": [88.25, 95.0]}), tmp_path, ending)
    with pytest.raises(InputError, match=r"(line \d+|row 2): lat_deg '95(\.0)?' is not from -90"):
        read_deep_targets(path)


def test_a_size_limit_holds_after_unpacking(tmp_path):
    text = "start,end\n" + "".join(f"2025-08-15,2025-08-16,{n}\n" for n in range(350_000))
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode(), 1))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", text)
    for name in ("a.gz", "a.xlsx"):
        assert (tmp_path / name).stat().st_size < 2_000_000
        with pytest.raises(InputError, match="8 MiB"):
            read_outages(tmp_path / name)


def test_a_workbooks_dates_and_typed_angles_are_read_as_they_show(tmp_path):
    rows = [("Outages",), ("start", "end"), (datetime(2025, 8, 15, 6), datetime(2025, 8, 15, 9))]
    path = save_workbook(tmp_path / "a.xlsx", Notes=[("made in May",)], Outages=rows)
    assert read_outages(path)[0].start_s == parse_time("2025-08-15T06:00")
    typed = [("ra", "dec"), ("00:42:44.3", timedelta(hours=41, minutes=16, seconds=9))]
    (tmp_path / "b.csv").write_text("ra,dec\n00:42:44.3,41:16:09\n")
    assert sources(save_workbook(tmp_path / "b.xlsx", Sheet1=typed)) == sources(tmp_path / "b.csv")


@pytest.mark.parametrize(
    ("sheet", "hidden", "expected"),
    [
        ("Sources", (3, 5), "2, from line 3"),
        ("Sources", (4, 9), None),
        ("Notes", (1, 2), None),
    ],
    ids=["with values", "empty", "of another sheet"],
)
def test_hidden_rows_are_read_with_a_warning(tmp_path, recwarn, sheet, hidden, expected):
    rows = [("name", "ra", "dec"), ("a", 1, 2), ("b", 3, 4), (), ("c", 5, 6)]
    path = save_workbook(tmp_path / "a.xlsx", Notes=[("made in",), ("May",)], Sources=rows)
    book = openpyxl.load_workbook(path)
    for line in hidden:
        book[sheet].row_dimensions[line].hidden = True
    book.save(path)
    assert sources(path)[0] == ["a", "b", "c"]
    said = [str(one.message) for one in recwarn if one.category is InputWarning]
    assert len(said) == (1 if expected else 0)
    assert all(f"filtered out are read too: {expected};" in one for one in said)


@pytest.mark.parametrize(
    ("sheets", "cause"),
    [
        ({"Old": [("lon", "lat"), (1, 80)], "New": [("lon", "lat"), (2, 80)]}, "'Old' and 'New'"),
        ({"One": [("lon", "lat", "pa"), (1, 80, "=A2+1")]}, "line 2: the formula in C2"),
    ],
)
def test_a_doubtful_workbook_is_refused(tmp_path, sheets, cause):
    with pytest.raises(InputError, match=cause):
        read_deep_targets(save_workbook(tmp_path / "a.xlsx", **sheets))


def test_a_formatted_empty_cell_may_end_a_row(tmp_path):
    book = openpyxl.load_workbook(save_workbook(tmp_path / "a.xlsx", One=[("ra", "dec", "status")]))
    book.active.append((1, 2))
    book.active["C2"].number_format = "0.0"
    book.save(tmp_path / "a.xlsx")
    assert len(sources(tmp_path / "a.xlsx")[0]) == 1
