"""Timing, row order and continuity, each broken on purpose."""

import pytest

from handmade import CONFIG, START_S, Script, read_rows, still_sky, write_rows
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_verify import verify_files

HOME, ASIDE = (0, 0, 0), (0, 10, 0)


def good_script():
    return Script().hold(30).visit(ASIDE, 4).slew(HOME)


def test_a_plan_that_takes_exactly_the_model_times_passes(tmp_path):
    verdict = good_script().verify(tmp_path)
    assert verdict.ok
    assert verdict.exposures == 4


@pytest.mark.parametrize(
    ("check", "script"),
    [
        ("slew_time", Script().slew(ASIDE, turn_s=33.49)),
        ("slew_time", Script().slew((0, 0, 10), turn_s=33.49)),  # roll counts
        ("slew_angle", Script((0, -35, 0)).slew((0, 35.01, 0))),
        ("settling", Script().visit(ASIDE, settle_s=19.99)),
        ("settling", Script().slew(ASIDE, hold_s=19.99).slew(HOME)),
        ("exposure_length", Script().visit(ASIDE, exposure_s=116.89)),
        ("exposure_length", Script().visit(ASIDE, exposure_s=116.91)),
        ("small_step", Script().visit(ASIDE, 2, step_s=12.02)),
        ("small_step", Script().visit(ASIDE, 2, step_arcmin=12.1)),
        ("visit_length", Script().visit(ASIDE, 5)),
        ("continuity", Script().hold(7 * 3600)),
    ],
)
def test_each_timing_rule_is_enforced(tmp_path, check, script):
    verdict = script.verify(tmp_path)
    assert verdict.violation_counts == {check: 1}
    assert not verdict.within_requirements


def test_slower_turns_and_longer_holds_are_allowed(tmp_path):
    assert Script().slew(ASIDE, turn_s=90).visit(HOME, settle_s=45).verify(tmp_path).ok


def test_the_recorder_fills_from_empty(tmp_path):
    script = Script().visit(HOME, 4).visit(ASIDE, 1)
    assert script.verify(tmp_path).recorder_peak_gbit == pytest.approx(5 * 0.221)
    small = override(CONFIG, "downlink.recorder_gbit", 1)
    (violation,) = script.verify(tmp_path, config=small).violations
    assert (violation.check, violation.time_s) == (
        "recorder",
        pytest.approx(script.now_s, abs=1e-3),
    )


def changed(row, **cells):
    def edit(rows):
        rows[row].update(cells)

    return edit


def swap_rows(rows):
    rows[4], rows[5] = rows[5], rows[4]


def cut_short(rows):
    del rows[6:]


def repeat_id(rows):
    rows[5]["ObsID"] = rows[6]["ObsID"] = rows[3]["ObsID"]


@pytest.mark.parametrize(
    ("edit", "check", "line", "words"),
    [
        (changed(4, TargetLon="0.002"), "continuity", 6, "during an exposure"),
        (changed(2, TargetLon="0.002"), "continuity", 5, "without a slew"),
        (changed(3, Qi="0.5", Qj="0.5", Qk="0.5", Qr="0.5"), "quaternion", 5, "from the row's"),
        (changed(3, Qi="0", Qj="0", Qk="0", Qr="0"), "quaternion", 5, "length 0"),
        (changed(4, EngFlag="depart_for_slew"), "row_order", 7, "cannot follow"),
        (changed(3, SciFlag="safe_place_to_point"), "row_order", 5, "cannot be flagged"),
        (changed(4, Target="99"), "row_order", 6, "another SciFlag, ObsID or Target"),
        (lambda rows: rows.pop(2), "row_order", 4, "cannot follow"),
        (swap_rows, "row_order", 7, "time runs back"),
        (cut_short, "row_order", 7, "cut short"),
        (repeat_id, "row_order", 7, "already has"),
    ],
)
def test_an_edited_row_is_named_by_its_line(tmp_path, edit, check, line, words):
    rows = read_rows(good_script().write(tmp_path / "plan.csv"))
    edit(rows)
    verdict = verify_files([write_rows(tmp_path / "plan.csv", rows)], CONFIG, still_sky())
    found = [(one.check, one.line) for one in verdict.violations if words in one.message]
    assert found == [(check, line)]


def test_no_row_inside_a_plan_can_be_dropped_unnoticed(tmp_path):
    rows = read_rows(good_script().write(tmp_path / "plan.csv"))
    for index in range(1, len(rows)):
        path = write_rows(tmp_path / "plan.csv", rows[:index] + rows[index + 1 :])
        assert not verify_files([path], CONFIG, still_sky()).ok, index


@pytest.mark.parametrize(
    ("origin", "late_s", "words"),
    [
        (HOME, 0, None),
        (HOME, 0.5, "0.500 s after"),
        (HOME, -5, "5.000 s before"),
        ((0, 0.01, 0), 0, "without a slew"),
    ],
)
def test_plans_must_join_without_gap_overlap_or_jump(tmp_path, origin, late_s, words):
    first = good_script()
    second = Script(origin, first.now_s + late_s).visit(ASIDE).slew(HOME)
    paths = [first.write(tmp_path / "a.csv"), second.write(tmp_path / "b.csv")]
    verdict = verify_files(paths, CONFIG, still_sky())
    assert verdict.exposures == 5
    assert [(one.check, words in one.message, one.file) for one in verdict.violations] == (
        [("continuity", True, str(paths[1]))] if words else []
    )


def test_a_plan_split_anywhere_gives_the_same_margins(tmp_path):
    whole = good_script().verify(tmp_path)
    rows = read_rows(tmp_path / "plan.csv")
    for cut in range(2, len(rows) - 2):
        paths = [
            write_rows(tmp_path / "a.csv", rows[:cut]),
            write_rows(tmp_path / "b.csv", rows[cut:]),
        ]
        split = verify_files(paths, CONFIG, still_sky())
        assert (split.ok, split.exposures, split.margins) == (True, 4, whole.margins)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("start_utc,lon_deg,lat_deg,pa_deg\n", "no exposures"),
        ("time,SciFlag,EngFlag,TargetLon,TargetLat,PositionAngle\n", "no rows"),
        ("start_utc,lon_deg,lat_deg\n2025-08-15,0,0\n", "no column pa_deg"),
        ("start_utc,lon_deg,lat_deg,pa_deg\n2025-08-15,nan,0,0\n", "line 2: lon_deg 'nan'"),
        ("Dear planner,\nplease check this.\n", "no header"),
        (
            "time,SciFlag,EngFlag,TargetLon,TargetLat,PositionAngle\n"
            "2025-227T00:00:00,safe_place_to_point,depart_for_spp,0,0,0\n",
            "covers no time",
        ),
    ],
)
def test_an_empty_or_wrong_file_never_passes(tmp_path, text, cause):
    (tmp_path / "file.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        verify_files([tmp_path / "file.csv"], CONFIG, still_sky())


def test_a_plan_and_a_list_are_not_mixed(tmp_path):
    (tmp_path / "list.csv").write_text("start_utc,lon_deg,lat_deg,pa_deg\n2025-08-15,0,0,0\n")
    with pytest.raises(InputError, match="together"):
        verify_files(
            [tmp_path / "list.csv", good_script().write(tmp_path / "plan.csv")], CONFIG, still_sky()
        )


@pytest.mark.parametrize(
    ("second", "words"),
    [("00:01:00,0,0", "before the previous"), ("00:02:30,0,20", "needs 64.2 s")],
)
def test_listed_exposures_must_leave_time_to_slew(tmp_path, second, words):
    path = tmp_path / "list.csv"
    path.write_text(f"start_utc,lon_deg,lat_deg,pa_deg\n2025-08-15T{second},0\n2025-08-15,0,0,0\n")
    (violation,) = verify_files([path], CONFIG, still_sky()).violations
    assert (violation.check, violation.line) == ("slew_time", 2)
    assert words in violation.message
    assert violation.time_s > START_S
