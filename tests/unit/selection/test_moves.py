"""The rules that make a move legal: power, slews, holds, visits and routes."""

import math

import numpy as np
import pytest

from planned import CONFIG
from selecting import FIRST_QUARTER, Setting
from sps_common.files.config_file import override
from sps_common.pointing.geometry import MOON, body_of, direction, dot
from sps_common.pointing.limits import EXPOSING, HOLDING
from sps_selection.power import spent_now
from sps_selection.routes import ESCAPE_S, HANDOVER_S, NO_ROUTE, find_route, safe_attitude
from sps_selection.spacecraft import panel_deg_at, slew_time_s
from sps_selection.trials import try_hold, try_slew
from sps_selection.visits import try_visit


@pytest.fixture
def at():
    return Setting()


def hold(at, quat, length_s, phase=HOLDING):
    return try_hold(at.trial, at.now_s, at.now_s + length_s, quat, phase)


def slew(at, origin, goal, after_s=0):
    return try_slew(at.trial, at.now_s + after_s, origin, goal)


def visit(at, goal, exposures=2, origin=None, not_before_s=-math.inf, **commitments):
    return try_visit(
        at.trial, at.now_s, origin or at.here, np.array([goal] * 4),
        (0, 1, exposures), at.now_s + not_before_s, at.ahead(**commitments),
    )  # fmt: skip


def route(at, first_end_s=math.inf, **commitments):
    ahead, until_s = at.ahead(**commitments), at.now_s + first_end_s
    return find_route(at.trial, at.now_s, at.here, ahead, until_s)


def test_trying_a_move_leaves_the_committed_power_alone(at):
    before = at.power.committed.spent.copy()
    assert visit(at, at.overhead(60))[0]
    assert (at.power.committed.spent == before).all()
    assert (at.power.trial.spent != before).any()


def test_committing_keeps_the_move_last_tried_and_not_the_route_beyond_it(at):
    steep = at.overhead(0, from_sun_deg=10)
    assert hold(at, at.here, 300)
    assert hold(at, steep, 200)
    before = spent_now(at.power.committed, at.now_s, 0.0)
    at.power.commit(at.model, at.now_s, at.now_s + 200, steep)
    gained = at.power.committed.spent.max() - before
    assert gained == pytest.approx(200 * (93.84 + 10 - 90), rel=1e-3)


def test_an_unknown_past_is_taken_to_have_spent_nine_tenths_of_the_budget(at):
    mean_deg = at.power.commit(at.model, at.now_s, at.now_s, at.here)
    assert mean_deg == pytest.approx(0.9 * (23 - 0.04 - 0.4))


def test_exposures_leave_a_power_reserve_that_holds_may_use():
    config = override(override(CONFIG, "limits.power_deg", 9), "planning.power_reserve_deg", 2)
    at = Setting(config=config)
    steep = at.overhead(0, from_sun_deg=20)
    assert panel_deg_at(at.model, steep, at.now_s) == pytest.approx(23.84, abs=0.01)
    assert hold(at, steep, 100, EXPOSING)
    assert not hold(at, steep, 300, EXPOSING)
    assert hold(at, steep, 300, HOLDING)


def test_slew_times_follow_the_table(at):
    assert [slew_time_s(at.model, angle) for angle in (0.0, 5.0, 70.0)] == [32, 43.5, 116]


@pytest.mark.parametrize(("turn_deg", "is_legal"), [(69, True), (71, False)])
def test_a_slew_turns_at_most_seventy_degrees(at, turn_deg, is_legal):
    origin, goal = at.overhead(0, 38), at.overhead(0, 38 - turn_deg)
    assert slew(at, origin, goal).is_legal == is_legal


def test_a_slew_may_not_cross_the_moon_though_both_ends_are_clear():
    at = Setting(FIRST_QUARTER)

    def moon_cosine(after_s):
        boresight = body_of(at.overhead(after_s), at.model.tilt).z_los
        return dot(boresight, direction(at.model.sky, MOON, at.now_s + after_s))

    after_s = max(range(0, 6000, 30), key=moon_cosine)
    before, beyond = at.overhead(after_s, 25), at.overhead(after_s, -25)
    assert slew(at, before, before, after_s).is_legal
    assert slew(at, beyond, beyond, after_s).is_legal
    assert not slew(at, before, beyond, after_s).is_legal
    assert slew(
        at, at.overhead(after_s + 3000, 25), at.overhead(after_s + 3000, -25), after_s + 3000
    ).is_legal


def test_a_hold_ends_before_the_zenith_has_moved_on(at):
    """From 8° ahead to 45° behind takes 14.4 minutes, at 3.68° a minute."""
    assert hold(at, at.here, 13 * 60)
    assert not hold(at, at.here, 15 * 60)


def test_the_ram_limit_bars_exposures_but_not_holds(at):
    forward = at.overhead(0, behind_deg=-25)
    assert hold(at, forward, 100, HOLDING)
    assert not hold(at, forward, 100, EXPOSING)


def test_a_visit_starts_once_it_has_settled(at):
    is_legal, begin_s, end_s, way = visit(at, at.overhead(0, 10))
    assert (is_legal, way.has_waypoint) == (True, False)
    assert (begin_s - at.now_s, end_s - begin_s) == pytest.approx(
        (53.5, 2 * 116.9 + 12.03), abs=0.01
    )


def test_a_visit_waits_on_its_target_until_it_is_wanted(at):
    assert visit(at, at.here, not_before_s=200)[:2] == (True, at.now_s + 200)


def test_a_visit_too_far_for_one_slew_goes_by_a_waypoint():
    at = Setting(config=override(CONFIG, "timing.max_slew_deg", 35))
    is_legal, begin_s, _, way = visit(at, at.overhead(0, -8), origin=at.overhead(0, 36))
    assert (is_legal, way.has_waypoint) == (True, True)
    assert begin_s - at.now_s == pytest.approx(2 * 64.5, abs=0.01)


def test_a_visit_ends_by_the_deadline(at):
    assert visit(at, at.here, deadline_s=280)[0]
    assert not visit(at, at.here, deadline_s=275)[0]


def test_a_visit_leaves_time_to_reach_a_fixed_event(at):
    assert visit(at, at.here, track=at.track(400))[0]
    assert not visit(at, at.here, track=at.track(300))[0]


def test_a_visit_leaves_the_power_that_a_fixed_event_needs(at):
    track = at.track(1200)
    assert visit(at, at.here, track=track)[0]
    assert not visit(at, at.here, track=track._replace(power_cost=40_000.0))[0]


def test_a_route_lasts_a_quarter_of_an_hour(at):
    assert at.route[route(at) - 1].end_s == at.now_s + ESCAPE_S


def test_a_route_can_be_asked_to_leave_its_first_pointing_early(at):
    assert route(at, first_end_s=200) > 1
    assert at.route[0].end_s == at.now_s + 200


def test_a_route_ends_the_plan_in_a_hold_that_outlasts_it(at):
    last = at.route[route(at, end_s=500) - 1]
    assert last.arrive_s + 20 <= at.now_s + 500
    assert last.end_s == at.now_s + 500 + HANDOVER_S


@pytest.mark.parametrize(("after_s", "legs"), [(20, NO_ROUTE), (200, 0), (1400, 1)])
def test_a_route_to_a_fixed_event_has_as_few_legs_as_it_can(at, after_s, legs):
    assert route(at, track=at.track(after_s)) == legs


def test_the_first_safe_attitudes_cost_least_power(at):
    angles = [
        panel_deg_at(at.model, safe_attitude(at.model, at.now_s, n), at.now_s) for n in range(30)
    ]
    assert angles == pytest.approx(np.repeat(3.84 + 8 * np.arange(5), 6), abs=1e-6)
