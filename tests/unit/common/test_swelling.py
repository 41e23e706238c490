"""A small file that claims to be huge is read for what it holds, or refused with the cause."""

import gzip
import io
import struct
import zipfile

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from saved_tables import save_workbook
from sps_common.errors import InputError
from sps_common.files.table_parts import read_any_table, read_unpacked
from sps_common.files.tables import Layout
from sps_common.files.text import InputWarning

LAYOUT = Layout(("name", "ra"), max_rows=2000)
HUGE = 10**12  # more than any machine could make room for
ROW = "<TR><TD>a</TD><TD>1</TD></TR>"
ECSV = (
    "# %ECSV 1.0\n# ---\n# datatype:\n# - {name: name, datatype: string}\n"
    "# - {name: ra, datatype: float64}\n"
)
ALIASES = "meta:\n  a0: &a0 [x, x, x]\n" + "".join(
    f"  a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(12)
)


def votable(table="", name="*", ra="1", more="", data=f"<TABLEDATA>{ROW}</TABLEDATA>", start=""):
    return (
        f'<?xml version="1.0"?>{start}\n<VOTABLE version="1.3"><RESOURCE><TABLE {table}>'
        f'<FIELD name="name" datatype="char" arraysize="{name}"/>'
        f'<FIELD name="ra" datatype="double" arraysize="{ra}"/><DATA>{data}</DATA></TABLE>{more}'
        "</RESOURCE></VOTABLE>"
    ).encode()


def ecsv(heading="", rows="a 1\n", kind="string"):
    more = "".join(f"# {line}\n" for line in heading.splitlines())
    return f"{ECSV.replace('string', kind)}{more}name ra\n{rows}".encode()


def saved_fits(unit):
    unit.writeto(file := io.BytesIO())
    return file.getvalue()


def fits_with(comments=(), **cards):
    data = saved_fits(fits.table_to_hdu(Table({"name": ["a"], "ra": [1.0]}, meta=dict(comments))))
    for key, value in cards.items():
        at = data.rindex(f"{key:8}=".encode())
        data = data[:at] + fits.Card(key, value).image.encode() + data[at + 80 :]
    return data


def fits_of_one_array_many_times():
    arrays = [np.ones(5000, "u1")] + [np.ones(1, "u1")] * 99
    columns = [fits.Column("name", "PB()", array=arrays), fits.Column("ra", "D", array=[1] * 100)]
    data = bytearray(saved_fits(fits.BinTableHDU.from_columns(columns)))
    for row in range(100):
        struct.pack_into(">ii", data, 5760 + 16 * row, 5000, 0)
    return bytes(data)


def fits_with_aliases():
    marks = [f"--{one}-ASTROPY-SERIALIZED-COLUMNS--" for one in ("BEGIN", "END")]
    return fits_with({"comments": [marks[0], "datatype: []", *ALIASES.splitlines(), marks[1]]})


@pytest.fixture
def read(tmp_path):
    def names(data):
        (tmp_path / "table").write_bytes(data)
        table = read_any_table(tmp_path / "table", LAYOUT)
        return dict(zip(table.lines.tolist(), table.texts("name"), strict=True))

    return names


def test_a_votables_stated_rows_are_only_compared(read):
    with pytest.warns(InputWarning, match="states 1,000,000,000,000 rows and holds 1,"):
        assert read(votable(f'nrows="{HUGE}"')) == {1: "a"}


@pytest.mark.filterwarnings("ignore:.*only the first")
@pytest.mark.parametrize(
    "parts",
    [
        {"name": HUGE},
        {"name": f"{HUGE}*"},
        {"more": f'<PARAM name="p" datatype="double" arraysize="{HUGE}" value="1"/>'},
        {"more": f'<TABLE><FIELD name="x" datatype="double" arraysize="{HUGE}"/></TABLE>'},
    ],
)
def test_a_votable_is_read_for_what_it_holds(read, parts):
    assert read(votable(**parts)) == {1: "a"}


BINARY = '<BINARY><STREAM encoding="base64">AAAA</STREAM></BINARY>'
EMPTY_ROWS = f"<TABLEDATA>{'<TR><TD/><TD/></TR>' * 1000}</TABLEDATA>"
REFUSED = {
    "array": (lambda: votable(ra=f"2x{HUGE}"), "line 2: its columns' arraysize"),
    "binary text": (lambda: votable(name=HUGE, data=BINARY), "arraysize claims"),
    "empty arrays": (lambda: votable(ra=30_000, data=EMPTY_ROWS), "arraysize claims"),
    "endless rows": (lambda: votable(name=0, ra=0, data=BINARY), "arraysize of 0"),
    "entity": (lambda: votable(start='<!DOCTYPE V [<!ENTITY a "b">]>'), "line 1: XML that decl"),
    "aliases": (lambda: ecsv(ALIASES), r"line 1\d: its heading is too large"),
    "nesting": (lambda: ecsv(f"meta: {'[' * 60}{']' * 60}"), "line 6: its heading is too large"),
    "type": (lambda: ecsv(kind=f"U{HUGE}"), "types claim"),
    "long cell": (lambda: ecsv(rows="a 1\n" * 999 + "x" * 10**5 + " 1"), "line 1006: this line"),
    "NAXIS2": (lambda: fits_with(NAXIS2=HUGE), "claims 9,000,000,005,760 bytes"),
    "NAXIS2 in gzip": (lambda: gzip.compress(fits_with(NAXIS2=HUGE)), "the file has 8,640"),
    "negative NAXIS2": (lambda: fits_with(NAXIS2=-320), "NAXIS2 = -320"),
    "rows of no width": (lambda: fits_with(NAXIS1=0, NAXIS2=HUGE), "limit of 2,000 lines"),
    "TFIELDS": (lambda: fits_with(TFIELDS=1000), "TFIELDS = 1000"),
    "TFORM": (lambda: fits_with(TFORM1="1000000000A"), "wider than its rows"),
    "heap": (fits_of_one_array_many_times, "arrays claim"),
    "aliases in FITS": (fits_with_aliases, "its heading is too large"),
    "gzip": (lambda: gzip.compress(b"name,ra\na,1\n" + b" " * 2**23), "over 100 times its size"),
    "wide titles": (lambda: (b"," * 19_000 + b"\n") * 9 + b"name,ra\n", "no header row"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_file_that_would_swell_is_refused(read, kind):
    make, cause = REFUSED[kind]
    with pytest.raises(InputError, match=cause):
        read(make())


def test_gzip_is_bounded_for_a_file_that_is_read_whole(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(2**23)))
    with pytest.raises(InputError, match="over 100 times its size"):
        read_unpacked(tmp_path / "a.gz")


@pytest.fixture
def workbook(tmp_path):
    def with_rows(rows, start=""):
        plain = save_workbook(tmp_path / "a.xlsx", One=[("name", "ra"), ("a", 1)])
        file = io.BytesIO()
        with zipfile.ZipFile(plain) as old, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new:
            for name in old.namelist():
                text = old.read(name).decode().replace("</sheetData>", f"{rows}</sheetData>")
                new.writestr(name, start * ("sheet1" in name) + text)
        return file.getvalue()

    return with_rows


def test_far_cells_of_a_workbook_cost_nothing_and_keep_their_lines(read, workbook):
    formatted = "".join(f'<row r="{n}"><c r="XFD{n}" s="0"/></row>' for n in range(3, 20_000))
    values = '<row r="30000"><c><v>7</v></c><c><v>1</v></c><c r="XFD30000" s="0"/></row>'
    assert read(workbook(f'{formatted}{values}<row r="{HUGE}"/>')) == {2: "a", 30_000: "7"}


@pytest.mark.parametrize(
    ("rows", "start", "cause"),
    [
        ('<row><c r="XFD1"><v>1</v></c></row>' * 300, "", "over 100 times"),
        (f"<row>{'<c/>' * 200_000}</row>", "", "over 100 times"),
        (f'<row r="{HUGE}"><c><v>1</v></c></row>', "", "limit of 2,500,000 lines"),
        ('<row r="1"><c><v>1</v></c></row>', "", "line 1: damaged: its rows are out of order"),
        ("", '<!DOCTYPE w [<!ENTITY a "b">]>', "declares entities"),
    ],
    ids=["far values", "empty cells", "far row", "row twice", "entity"],
)
def test_a_workbook_that_would_swell_is_refused(read, workbook, rows, start, cause):
    with pytest.raises(InputError, match=cause):
        read(workbook(rows, start))
