"""Tables read the same however they were saved, or are refused with the cause."""

import gzip

import pytest

from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.schedules import read_outages, read_passes
from sps_common.files.table_parts import read_table
from sps_common.files.text import InputWarning, read_bytes, replacing
from sps_common.files.time_text import parse_time
from sps_common.model.config import Config
from sps_common.model.jobs import FixedPass, Outage

CLEAN = "name,lon_deg,lat_deg\nTromsø,18.94,-69.5\nMalé,120.125,4\n"
COLUMNS = ("name", "lon_deg", "lat_deg")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def values(path):
    table = read_table(path, COLUMNS)
    return table.texts("name"), *(table.numbers(name).tolist() for name in COLUMNS[1:])


EXPECTED = (["Tromsø", "Malé"], [18.94, 120.125], [-69.5, 4])
SAVED_FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "combining accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'name,lon_deg,lat_deg\nTromsø,"18,94","-69,5"\nMalé,"120,125",4',
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " ,\xa0"),
    "header in words": CLEAN.replace("name,lon_deg,lat_deg", " NAME ,Lon (deg),Latitude"),
    "title rows": "sep=,\nSites by name with lon and lat as of May\n\n,,\n" + CLEAN,
    "units row": CLEAN.replace("deg\n", "deg\n,[deg],[deg]\n"),
    "blank lines and comments": CLEAN.replace("\n", '\n\n , ,\n# a "remark, here\n'),
    "commented header": "# " + CLEAN,
    "more columns": "lat_deg,x,name,lon_deg,\n-69.5,1,Tromsø,18.94,\n4,2,Malé,120.125\n",
    "typographic minus and degree": CLEAN.replace("-69.5", "−69.5°"),
    "two files joined": CLEAN.replace("Malé", "\ufeffname,lon_deg,lat_deg\nMalé"),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_saved_form_gives_the_clean_result(saved, form):
    assert values(saved(SAVED_FORMS[form])) == EXPECTED


@pytest.mark.parametrize(
    "data", [CLEAN.encode("cp1252"), CLEAN.encode().replace("é".encode(), b"\xe9")]
)
def test_a_legacy_code_page_is_read_with_a_warning(saved, data):
    with pytest.warns(InputWarning, match="cp1252"):
        assert values(saved(data)) == EXPECTED


def test_words_in_another_script_choose_the_code_page(saved):
    reason = "Плановое обслуживание наземной станции"
    text = f"start,end,reason\n2025-08-15,2025-08-16,{reason}\n"
    with pytest.warns(InputWarning, match="cp1251"):
        assert read_outages(saved(text.encode("cp1251")))[0].reason == reason


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("a,b\n1,2\n", "no header row was found; expected the columns name,lon_deg,lat_deg"),
        ("\nname,lon_deg\n", "line 2: the header has no column lat_deg"),
        ("name,lon_deg,lat_deg,Lat Deg\n", "line 1: two columns are named lat_deg"),
        (CLEAN + "x,1", "line 4: the header has 3 columns and this row has 2"),
        (CLEAN + "x,1,5,2,5", "line 4: .* put quotes round"),
        (CLEAN + "\nx,,2", "line 5: lon_deg is empty"),
        (CLEAN + "x,inf,2", "line 4: lon_deg 'inf' is not a number"),
        (CLEAN + "x,1e999,2", "is not a number"),
        (CLEAN + "x,1_0,2", "is not a number"),
        (CLEAN + 'x,"1,234",2', "line 4: lon_deg '1,234' is ambiguous"),
        (CLEAN + '"x,1,2\ny,3,4\n', "line 4: a quotation mark is not closed"),
        (CLEAN + '"x,1,2\ny",3,4\n', "line 4: a quotation mark is not closed"),
        ("lon_deg,lat_deg,name\n#REF!,1,x\n", "line 2: lon_deg '#REF!' is not a number"),
        (CLEAN + "#7,1,2\n", "line 4: '#7' may start a row or a comment"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip data is damaged or cut short"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_line_and_cause(saved, content, message):
    with pytest.raises(InputError, match=message) as raised:
        values(saved(content))
    assert raised.value.source.endswith("table.csv")


def test_bounds_settle_a_comma_before_three_digits(saved):
    table = read_table(saved("lon_deg;lat_deg\n120,125;4\n"), ["lon_deg"])
    assert table.numbers("lon_deg", -360, 360).tolist() == [120.125]


@pytest.mark.parametrize(
    "text", ["Obs ID,why\nA_1,x\nB_2,y\n", "A_1\n\nB_2  # late\n", '"A_1", B_2']
)
def test_a_list_of_one_column_needs_no_header(saved, text):
    assert read_table(saved(text), ["obs_id"], headerless=True).texts("obs_id") == ["A_1", "B_2"]


def test_a_file_that_cannot_be_read_says_why(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(300 * 2**20)
    for name, cause in (("absent", "no such file"), (".", "folder"), ("huge.csv", "256 MiB")):
        with pytest.raises(InputError, match=cause):
            read_bytes(tmp_path / name)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text("old")

    def interrupted():
        with replacing(path) as file:
            file.write("half of the n")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [one.read_text() for one in tmp_path.iterdir()] == ["old"]


def test_passes_come_sorted_with_the_configs_station_names(saved):
    rows = "punta_arenas,2025-08-15 09:40,2025-08-15 09:48\nTROLL,2025-227T01:00,2025-227T01:05\n"
    start_s = parse_time("2025-08-15")
    assert read_passes(saved(f"Ground Station,AOS,LOS\n{rows}{rows}"), Config()) == (
        FixedPass("Troll", start_s + 3600, start_s + 3900),
        FixedPass("Punta Arenas", start_s + 34800, start_s + 35280),
    )


def test_a_pass_may_use_a_station_from_the_config(saved):
    config = override(Config(), "downlink.stations", '[{name="Tromsø", lat_deg=69.7, lon_deg=19}]')
    path = saved("station,start,end\ntromsø,60902.1,60902.105\n")
    assert read_passes(path, config)[0].station == "Tromsø"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Goldstone,2025-08-15T01:00,2025-08-15T01:05", "not one of: Svalbard, Troll"),
        ("Troll,2025-08-15T01:00,2025-08-15T01:00", "not after start_utc"),
        ("Troll,2025-08-15T01:00,2025-08-16T01:05", "over an hour"),
        ("Troll,08/09/2025 01:00,08/09/2025 01:05", "ambiguous"),
    ],
)
def test_an_impossible_pass_is_refused(saved, row, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_passes(saved(f"station,start_utc,end_utc\n{row}\n"), Config())


def test_an_outage_keeps_its_length_over_a_leap_second_and_its_reason_as_text(saved):
    (outage,) = read_outages(saved('start,end,reason\n2016-12-31,2017-01-01,"a, b\nc\x1b[2J"\n'))
    assert outage == Outage(outage.start_s, outage.start_s + 86401, r"a, b c\x1b[2J")
