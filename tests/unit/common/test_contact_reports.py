import pytest
from astropy.time import Time

from sps_app.inputs import read_pass_changes
from sps_common.astro.timescale import from_astropy
from sps_common.errors import InputError
from sps_common.files.schedules import read_passes
from sps_common.files.text import collected_warnings
from sps_common.model.versions import FLOWN

PASSES = [
    ("Troll", Time("2025-06-03T04:05:06.250"), Time("2025-06-03T04:12:00.750")),
    ("Punta Arenas", Time("2025-06-03T23:57:00"), Time("2025-06-04T00:04:30")),
    ("Troll", Time("2025-06-14T16:00:00"), Time("2025-06-14T16:09:10")),
]
FORMS = {
    "UTC": lambda time: time.strftime("%d %b %Y %H:%M:%S.%f"),
    "UTCG": lambda time: FORMS["UTC"](time).lstrip("0"),
    "UTCGregorian": lambda time: FORMS["UTC"](time),
    "UTC-MJD": lambda time: f"{time.jd1 - 2430000 + time.jd2:.10f}",
    "ISO-YD": lambda time: time.strftime("%Y-%jT%H:%M:%S.%f"),
    "ISO-YMD": lambda time: time.isot,
    "JDate": lambda time: f"{time.jd:.9f}",
    "TAIG": lambda time: FORMS["UTCG"](time.tai),
    "TDTG": lambda time: FORMS["UTCG"](time.tt),
}


def rows(station, form):
    return [
        (FORMS[form](start), FORMS[form](end), f"{(end - start).sec:.3f}")
        for name, start, end in PASSES
        if name == station
    ]


def gmat(target="SPHEREx"):
    lines = [f"Target: {target}", ""]
    for station in ("Troll", "Punta Arenas", "Svalbard"):
        own = ["    ".join(one) for one in rows(station, "UTC")]
        heading = "Start Time (UTC)            Stop Time (UTC)               Duration (s)"
        lines += [f"Observer: {station.replace(' ', '')}", heading, *own, "", ""]
        lines += [f"Number of events : {len(own)}", "", ""]
    return "\n".join(lines)


def gmat_table(form):
    times = f"Start Time ({form})    Stop Time ({form})"
    lines = [
        "Target: SPHEREx",
        "",
        f"Observer    {times}    Duration (s)    Max Elevation Time ({form})",
    ]
    lines.append("--------    ----------    ---------    ------------    ------------------")
    for station in ("Troll", "Punta Arenas"):
        name = station.replace(" ", "_")
        lines += ["    ".join([name, *one, one[0]]) for one in rows(station, form)]
    return "\n".join(lines)


def stk(form="UTCG", title="Facility-{0}-To-Satellite-{1}", pair="{0}-To-{1}", craft="SPHEREx"):
    lines = []
    for station in ("Troll", "Punta Arenas", "Svalbard"):
        names, own = (station.replace(" ", "_"), craft), rows(station, form)
        lines += [
            " " * 70 + "1 Jun 2025 09:30:12",
            f"{title.format(*names)}:  Access Summary Report",
        ]
        lines += ["", "", pair.format(*names), "-" * 20]
        if not own:
            lines.append("No Access Found")
            continue
        lines.append(f"     Access    Start Time ({form})    Stop Time ({form})    Duration (sec)")
        lines.append("     ------    -----------------    ----------------    --------------")
        lines += ["    ".join(["     ", str(n), *one]) for n, one in enumerate(own, 1)]
        lines += ["", "Global Statistics", "-" * 17, "    ".join(["Min Duration", "1", *own[0]])]
        lines += ["Mean Duration          482.250", "Total Duration          964.500", ""]
    return "\n".join(lines)


def stk_chain():
    lines = ['"From Object","To Object","Start Time (UTCG)","Stop Time (UTCG)"']
    for station in ("Troll", "Punta Arenas"):
        ends = "Satellite/SPHEREx", f"Place/{station.replace(' ', '_')}"
        lines += [",".join([*ends, *one[:2]]) for one in rows(station, "UTCG")]
    return "\n".join(lines)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "report.txt").write_text(text, encoding)
    with collected_warnings() as warnings:
        return read_passes(tmp_path / "report.txt", FLOWN), " ".join(warnings)


def assert_all_three(passes):
    assert [one.station for one in passes] == [name for name, *_ in PASSES]
    for one, (_, *ends) in zip(passes, PASSES, strict=True):
        assert [one.start_s, one.end_s] == pytest.approx(list(map(from_astropy, ends)), abs=1e-3)


REPORTS = {
    "GMAT": gmat,
    **{f"GMAT {f}": lambda f=f: gmat_table(f) for f in ("UTCGregorian", "UTC-MJD", "ISO-YD")},
    **{
        f"STK {f}": lambda f=f: stk(f)
        for f in ("UTCG", "ISO-YD", "ISO-YMD", "JDate", "TAIG", "TDTG")
    },
    "STK reversed": lambda: stk(title="Satellite-{1}-To-Place-{0}", pair="{1}-To-{0}"),
    "STK sensors": lambda: stk(
        title="Facility-{0}-Sensor-Dish-To-Satellite-{1}-Sensor-Horn", pair="Dish-To-Horn"
    ),
    "STK one title": lambda: stk(
        title="Satellite-{1}-To-Facility-Troll, Facility-Svalbard", pair="{1}-To-{0}"
    ),
    "STK chain": stk_chain,
}


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_gives_the_passes_that_astropy_wrote_into_it(tmp_path, name):
    passes, warnings = read(tmp_path, REPORTS[name]())
    assert_all_three(passes)
    assert not warnings


def test_a_report_saved_on_windows_is_read(tmp_path):
    assert_all_three(read(tmp_path, stk().replace("\n", "\r\n"), "utf-16")[0])


def test_a_report_can_be_given_as_what_became_of_passes(tmp_path):
    (tmp_path / "report.txt").write_text(gmat())
    changes = read_pass_changes(tmp_path / "report.txt", "missed").changes
    assert [(one.station, one.status) for one in changes[:2]] == [("Troll", "missed")] * 2
    assert changes[2].start == pytest.approx(from_astropy(PASSES[1][1]), abs=1e-3)


def test_a_report_of_no_contacts_books_none(tmp_path):
    text = (
        "Target: SPHEREx\n\nThere are no contact events in the time interval 01 Jun 2025 to 2 Jun"
    )
    assert read(tmp_path, text) == ((), "")


def test_another_spacecrafts_contacts_are_not_taken_in_silence(tmp_path):
    passes, warnings = read(tmp_path, stk() + "\n" + stk(craft="WISE").replace("Jun", "Jul"))
    assert_all_three(passes)
    assert "'WISE' are left out" in warnings
    assert "'DefaultSC' are taken as SPHEREx's" in read(tmp_path, gmat("DefaultSC"))[1]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda text: text[: text.index("14 Jun")], "may be cut short"),
        (lambda text: text.replace(": 2", ": 3"), "line 9: it states '3' events, and has 2"),
        (lambda text: text.replace("16:09:10", "16:05:10"), "line 6: the duration is not"),
    ],
)
def test_a_report_that_contradicts_itself_gives_a_warning(tmp_path, change, warning):
    assert warning in read(tmp_path, change(gmat()))[1]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: stk().replace("UTCG", "LCLG"), "line 9: its times are in 'LCLG'.*as UTCG"),
        (lambda: gmat()[: gmat().index("16:09:10")], "line 6: 2 values under 3 headings"),
        (lambda: gmat().replace("Troll", "Kiruna"), "line 5: station 'Kiruna' is not one of"),
        (lambda: gmat("A") + gmat("B"), "contacts of 'A', 'B'; keep only SPHEREx's"),
        (
            lambda: '"Access","Start Time (UTCG)","Stop Time (UTCG)"\n1,3 Jun 2025,4 Jun 2025',
            "line 2: the report does not say whose pass",
        ),
        (
            lambda: "Target: SPHEREx\nPass Number  Observer  Time (UTCGregorian)  Azimuth (deg)",
            "line 2: this report gives angles",
        ),
    ],
)
def test_a_report_that_cannot_serve_says_what_to_do(tmp_path, make, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, make())
