"""A long table that a program wrote is cut a column at a time, and must read as any other does."""

import numpy as np
import pytest

from sps_common.errors import InputError
from sps_common.files.formats import delimited
from sps_common.files.tables import Layout

LAYOUT = Layout(("name", "start_utc"), ("count",))
ROWS = [f"n{n % 9},2025-05-01T00:{n // 60:02}:{n % 60:02}.000000Z,x,{n or ''}" for n in range(300)]
ODD_ROWS = (
    "", ",,,", "name,start_utc,other,count", "---,---,---,---", "#a,b,c,d", '"a,b",c,d', "a,b,c",
    "a,b,c,d,e", " a,b\t,c,d", "é,b,c,d", "a+b,,,-", f"{'a' * 100},b,c,d", f"{'a' * 101},b,c,d",
    ",utc,,", "a,2016-12-31T23:59:60.000000Z,c,1", "a,2025-02-30T00:00:00.000000Z,c,1",
    "a,2025-05-01T00:00:00.00000éZ,c,1",
)  # fmt: skip


def read(rows):
    text = "\n".join(["name,start_utc,other,count", *rows, ""])
    try:
        table = delimited.parse_delimited(text, "file", [LAYOUT])
    except InputError as error:
        return str(error)
    names, places = table.distinct("name")
    assert [names[place] for place in places] == table.texts("name")
    try:
        times = table.times("start_utc").tolist()
    except InputError as error:
        times = str(error)
    return table.lines.tolist(), list(map(table.texts, table.columns)), table.stated, times


def test_plain_rows_are_not_read_one_by_one(monkeypatch):
    monkeypatch.delattr(delimited, "_body")
    lines, _, _, times_s = read(ROWS)
    assert lines == list(range(2, 302))
    assert np.allclose(np.diff(times_s), 1)


@pytest.mark.parametrize("odd", ODD_ROWS, ids=range(len(ODD_ROWS)))
def test_an_odd_row_anywhere_reads_as_it_does_row_by_row(odd, monkeypatch):
    tables = [[*ROWS[:at], odd, *ROWS[at:]] for at in (0, 150, 300)]
    found = list(map(read, tables))
    monkeypatch.setattr(delimited, "_plain_body", lambda *_: None)
    monkeypatch.setattr("sps_common.files.tables.written_times", lambda _: None)
    assert found == list(map(read, tables))
