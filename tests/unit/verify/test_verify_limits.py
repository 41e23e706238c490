"""Each limit is broken on purpose, by a known amount, and the verifier must say so."""

import numpy as np
import pytest

from handmade import CONFIG, START_S, Script, still_sky
from sps_common.errors import InputError
from sps_common.files.config_file import override
from sps_common.files.time_text import parse_time
from sps_verify import PHASES, limits_of, trace_files, verify_files
from sps_verify.verdict import MAX_LISTED

HOME = (0, 0, 0)
SOUTH, NORTH = (0, -30, 0), (0, 30, 0)


def one_exposure():
    return Script().visit(HOME)


def test_margins_are_the_angles_worked_out_on_paper(tmp_path):
    sky = still_sky(zenith=(20, 0), moon=(0, 50), ram=(-100, 0))
    verdict = one_exposure().hold(6000).verify(tmp_path, sky)
    assert verdict.ok
    assert {name: margin.margin_deg for name, margin in verdict.margins.items()} == pytest.approx(
        {
            "sun": 98 - 93.5,
            "zenith": 45 - 28,
            "twist": 28,
            "moon_reference": 48 - 32,
            "ram": 100 - 72,
            "moon": 50 - 15,
            "power": 23 - 8,
        }
    )


# Where to put the body so that the angle is `inside` degrees within the planned value.
AT_EXPOSURES = {
    "sun": lambda inside: {"sun": (85.5 + inside, 0)},
    "zenith": lambda inside: {"zenith": (37 - inside, 0)},
    "twist": lambda inside: {"sun": (90, -28 + inside)},
    "moon_reference": lambda inside: {"moon": (0, 34 + inside)},
    "ram": lambda inside: {"ram": (72 + inside, 0)},
}


@pytest.mark.parametrize("limit", AT_EXPOSURES)
def test_an_exposure_passes_just_inside_a_limit_and_fails_just_outside(tmp_path, limit):
    def verdict(inside_deg):
        return one_exposure().verify(tmp_path, still_sky(**AT_EXPOSURES[limit](inside_deg)))

    assert verdict(0.001).ok
    for inside_deg, level in ((-0.001, "planned"), (-1.999, "planned"), (-2.001, "requirement")):
        broken = verdict(inside_deg)
        (violation,) = broken.violations
        assert (violation.check, violation.level) == (limit, level)
        assert violation.margin_deg == pytest.approx(inside_deg, abs=1e-7)
        assert not broken.ok
        assert broken.within_requirements == (level == "planned")


def test_the_moon_reference_leans_towards_plus_y(tmp_path):
    assert one_exposure().verify(tmp_path, still_sky(moon=(0, -31))).ok
    assert not one_exposure().verify(tmp_path, still_sky(moon=(0, 33))).ok


@pytest.mark.parametrize("limit", ["twist", "moon_reference", "ram"])
def test_exposure_limits_do_not_bind_a_safe_pointing(tmp_path, limit):
    verdict = Script().hold(100).verify(tmp_path, still_sky(**AT_EXPOSURES[limit](-5)))
    assert verdict.ok
    assert limit not in verdict.margins


def test_the_last_instant_of_an_exposure_counts(tmp_path):
    sky = still_sky(zenith=lambda t: (37 + 0.06 * (t - 148.8), 0))
    (violation,) = one_exposure().verify(tmp_path, sky).violations
    assert violation.time_s == pytest.approx(START_S + 148.9, abs=1e-3)


def test_a_moon_crossing_in_mid_slew_is_caught_though_both_ends_are_clear(tmp_path):
    script = Script((0, -35, 0)).visit((0, -35, 0)).visit((0, 35, 0))
    assert script.verify(tmp_path, still_sky(moon=(15.001, 0))).ok
    (violation,) = script.verify(tmp_path, still_sky(moon=(14.998, 0.1))).violations
    slew = script.steps[1]
    assert violation.check == "moon"
    assert violation.time_s == pytest.approx((slew.start_s + slew.arrive_s) / 2, abs=0.5)


def test_a_run_of_samples_is_one_violation_with_its_span(tmp_path):
    verdict = Script(SOUTH).slew(NORTH).slew(SOUTH).verify(tmp_path, still_sky(moon=(0, 0)))
    assert [violation.check for violation in verdict.violations] == ["moon", "moon"]
    first = verdict.violations[0]
    # The 60° turn takes 85 s, and spends half of that within 15° of the Moon.
    assert parse_time(first.end_utc) - parse_time(first.start_utc) == pytest.approx(42.5, abs=0.8)


def test_a_violation_that_lasts_days_is_still_one(tmp_path):
    script = Script()
    for _ in range(12):
        script.hold(20_000)
    verdict = script.verify(tmp_path, still_sky(zenith=(40, 0)))
    assert verdict.samples > 40_000
    assert verdict.violation_counts == {"zenith": 1}
    assert parse_time(verdict.violations[0].end_utc) == script.now_s


def test_a_slew_and_its_settling_need_only_the_requirement(tmp_path):
    def checks(zenith_deg, hold_s):
        script = Script().slew((-20, 0, 0), hold_s).slew(HOME)
        return script.verify(tmp_path, still_sky(zenith=(zenith_deg - 28, 0))).violation_counts

    assert checks(46.9, hold_s=20) == {}
    assert checks(47.1, hold_s=20) == {"zenith": 1}
    assert checks(45.1, hold_s=20.1) == {"zenith": 1}


def test_the_sun_in_mid_slew_is_held_to_the_requirement(tmp_path):
    # Rolling about the boresight swings the shield axis; with the Sun behind x_los it is nearest
    # in the middle of the roll, at the boresight's angle less 8°.
    script = Script((0, 0, 150)).slew((0, 0, 210))
    assert script.verify(tmp_path, still_sky(sun=(99.51, 0))).ok
    (violation,) = script.verify(tmp_path, still_sky(sun=(99.49, 0))).violations
    assert (violation.check, violation.level) == ("sun", "requirement")


TURNED_AWAY = (-32, 0, 0)  # the panel is 40° from the Sun, against 8° at home


@pytest.mark.parametrize(("away_s", "ok"), [(2600, True), (2800, False)])
def test_power_is_a_mean_over_the_past_98_minutes(tmp_path, away_s, ok):
    script = Script().hold(6000).slew(TURNED_AWAY, away_s).slew(HOME, 6000)
    verdict = script.verify(tmp_path)
    turn_s = script.steps[1].arrive_s - script.steps[1].start_s
    assert verdict.margins["power"].angle_deg == pytest.approx(8 + 32 * (away_s + turn_s) / 5880)
    assert verdict.violation_counts == ({} if ok else {"power": 1})


def test_power_is_checked_across_the_boundary_between_plans(tmp_path):
    first = Script().hold(6000).slew(TURNED_AWAY, 1500)
    second = Script(TURNED_AWAY, first.now_s).hold(1500).slew(HOME, 6000)
    paths = [second.write(tmp_path / "b.csv"), first.write(tmp_path / "a.csv")]
    assert all(verify_files([path], CONFIG, still_sky()).ok for path in paths)
    assert verify_files(paths, CONFIG, still_sky()).violation_counts == {"power": 1}


def test_a_plan_shorter_than_the_power_window_says_that_power_is_unchecked(tmp_path):
    verdict = Script(TURNED_AWAY).hold(5000).verify(tmp_path)
    assert "power" not in verdict.margins
    assert any("power is unchecked" in note for note in verdict.notes)


def test_the_margin_comes_from_the_config(tmp_path):
    sky, wide = still_sky(ram=(73, 0)), override(CONFIG, "limits.margin_deg", 4)
    assert one_exposure().verify(tmp_path, sky).ok
    assert one_exposure().verify(tmp_path, sky, wide).violation_counts == {"ram": 1}


def test_timing_room_is_the_margin_over_the_rate(tmp_path):
    # Zenith drifts at 0.06°/s, from 36.066° on one side of the shield axis to 42° on the other.
    sky = still_sky(zenith=lambda t: (-8 + 42 + 0.06 * (t - 1301.1), 0))
    timing = Script().hold(1301.1).verify(tmp_path, sky, timing_error=True).timing
    seconds = {
        (level, side): timing[level][side].seconds for level in timing for side in timing[level]
    }
    assert seconds == pytest.approx(
        {
            ("planned", "late"): 3 / 0.06,
            ("requirement", "late"): 5 / 0.06,
            ("planned", "early"): 120,
            ("requirement", "early"): 120,
        },
        abs=0.11,
    )
    assert timing["planned"]["late"].limit == "zenith"
    assert timing["planned"]["early"].limit is None


def test_a_predict_that_starts_with_the_plan_still_gives_the_room_for_running_late(tmp_path):
    drifting = still_sky(zenith=lambda t: (28 + 0.06 * t, 0))

    def sky(times_s):
        if times_s.min() < START_S:
            raise InputError("not covered")
        return drifting(times_s)

    verdict = Script().hold(100).verify(tmp_path, sky, timing_error=True)
    assert verdict.timing["planned"]["late"].seconds == pytest.approx(3 / 0.06, abs=0.11)
    assert any("beyond the predict" in note for note in verdict.notes)


def test_the_trace_has_an_angle_for_every_sample(tmp_path):
    path = Script().visit((0, 10, 0), 2).slew(HOME, 6000).write(tmp_path / "plan.csv")
    trace = trace_files([path], CONFIG, still_sky())
    assert {PHASES[phase] for phase in trace.phase} == set(PHASES) - {"tracking"}
    assert 0 <= np.diff(trace.times_s).min() < np.diff(trace.times_s).max() <= 5.000001
    for name, limit in limits_of(CONFIG).items():
        margins_deg = limit.margin_deg(trace.angles_deg[name], trace.phase)
        assert np.nanmin(margins_deg) == trace.verdict.margins[name].margin_deg
    assert trace.recorder_gbit[-1] == pytest.approx(2 * 0.221)


def test_the_count_of_violations_stays_true_when_the_list_is_cut(tmp_path):
    path, count = tmp_path / "list.csv", MAX_LISTED + 50
    rows = [f"{60902 + index / 500},0,0,0" for index in range(count)]
    path.write_text("\n".join(["start_utc,lon_deg,lat_deg,pa_deg", *rows]))
    verdict = verify_files([path], CONFIG, still_sky(zenith=(60, 0)))
    assert verdict.violation_counts == {"zenith": count}
    assert len(verdict.violations) == MAX_LISTED
