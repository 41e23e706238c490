"""Added cones, against angles worked out on paper, and the names that a cone may not take."""

import ast
from pathlib import Path

import pytest

import sps_verify
from handmade import CONFIG, Script, still_sky
from sps_common.files.config_file import override
from sps_common.model.config import CHECK_NAMES
from sps_verify import limits_of, trace_files
from sps_verify.summary import summary

HOME = (0, 0, 0)


def with_cone(**cone):
    return override(CONFIG, "limits.cones", [{"name": "tracker", **cone}])


# At HOME, x_los is towards longitude 90, y_los towards the north pole and z_los longitude 0.
@pytest.mark.parametrize(
    ("axis", "toward", "place", "angle_deg"),
    [
        ((0, 7, 0), "moon", (180, 25), 65),
        ((-1e-3, 0, 1e-3), "sun", (90, 0), 135),
        ((0, 3, 3), "zenith", (0, -10), 55),
        ((1, 1, 1), "ram", (180, 0), 125.2643897),  # the diagonal of a cube
    ],
)
@pytest.mark.parametrize(("key", "sense"), [("min_deg", 1), ("max_deg", -1)])
def test_a_cone_passes_just_inside_and_fails_just_outside(
    tmp_path, axis, toward, place, angle_deg, key, sense
):
    def verdict(inside_deg):
        config = with_cone(axis=axis, toward=toward, **{key: angle_deg - sense * (2 + inside_deg)})
        return Script().visit(HOME).verify(tmp_path, still_sky(**{toward: place}), config)

    inside = verdict(0.001)
    assert inside.ok
    assert list(inside.margins)[-1] == "tracker"
    assert inside.margins["tracker"].angle_deg == pytest.approx(angle_deg)
    for inside_deg, level in ((-0.001, "planned"), (-2.001, "requirement")):
        (violation,) = verdict(inside_deg).violations
        assert (violation.check, violation.level) == ("tracker", level)
        assert violation.margin_deg == pytest.approx(inside_deg, abs=1e-6)


@pytest.mark.parametrize(("during", "counts"), [("always", {"tracker": 1}), ("exposures", {})])
def test_only_a_cone_that_always_holds_binds_a_slew(tmp_path, during, counts):
    # The boresight passes 41° from the Moon in mid-slew, and is 49° from it at both ends.
    config = with_cone(axis=(0, 0, 1), toward="moon", min_deg=40, during=during)
    script = Script((0, -30, 0)).visit((0, -30, 0)).visit((0, 30, 0))
    verdict = script.verify(tmp_path, still_sky(moon=(41, 0)), config)
    assert verdict.violation_counts == counts
    assert verdict.within_requirements


def test_a_cone_can_be_what_limits_the_timing_error(tmp_path):
    # The velocity closes on y_los at 0.05° a second, and is 63° from it as the exposure ends.
    sky = still_sky(ram=lambda t: (180, 27 + 0.05 * (t - 148.9)))
    config = with_cone(axis=(0, 1, 0), toward="ram", min_deg=60)
    verdict = Script().visit(HOME).verify(tmp_path, sky, config, timing_error=True)
    for level, seconds in (("planned", 20), ("requirement", 60)):
        room = verdict.timing[level]["late"]
        assert (room.limit, room.seconds) == ("tracker", pytest.approx(seconds, abs=0.11))
    assert "tracker          63.00°    > 62°" in summary(verdict, config)


def test_a_cone_may_share_its_name_with_a_column_of_the_trace(tmp_path):
    config = with_cone(name="phase", axis=(0, 1, 0), toward="sun", min_deg=60)
    trace = trace_files([Script().visit(HOME).write(tmp_path / "plan.csv")], config, still_sky())
    assert trace.angles_deg["phase"] == pytest.approx([90] * len(trace.phase))


def test_the_config_reserves_every_name_that_the_checker_reports():
    reporters = {"add", "add_row", "add_rows", "count", "report", "_report"}
    names = set(limits_of(CONFIG))
    for path in Path(sps_verify.__file__).parent.glob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] in reporters:
                given = [one.value for one in call.args[:2] if isinstance(one, ast.Constant)]
                names.update(given[:1])
    assert names == set(CHECK_NAMES)
