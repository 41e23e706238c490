"""Whatever the policy, the date or the config, the independent verifier accepts the plan."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flight import FLIGHT, needs_flight
from planned import (
    CONFIG,
    POLICIES,
    after,
    good,
    good_indices,
    job_at,
    no_coverage,
    plan,
    verdict_of,
)
from sps_common.astro.timescale import DAY_S
from sps_common.errors import PlanningError
from sps_common.files.config_file import override
from sps_common.model.calendar import science_start_s, survey_year_end_s
from sps_common.model.jobs import CoverageSnapshot, Outage
from sps_ephemeris.load import load_orbit
from sps_selection.core import warm_up

pytestmark = pytest.mark.parametrize("policy", POLICIES)

HARD_DATES = {
    "june_solstice": "2025-06-19",
    "december_solstice": "2025-12-19",
    "eclipse_season": "2025-11-24",
    "first_quarter": "2025-10-28",
    "last_quarter": "2025-09-12",
}


@needs_flight
@pytest.mark.parametrize("name", ["tles.txt", "spherex.bsp"])
def test_a_flown_half_week_is_safe_and_as_full_as_the_missions(policy, name, tmp_path):
    orbit = load_orbit((FLIGHT / name).read_bytes(), name, CONFIG)
    steps = plan(job_at("2025-08-15T00:00:00Z", 3.5, policy=policy), orbit=orbit)
    verdict = verdict_of(tmp_path, [steps], orbit=orbit)
    deep = good(step for step in steps if step.field != "all_sky")
    assert verdict.violations == ()
    assert len(good(steps)) / 3.5 >= 490
    assert 0.15 <= len(deep) / len(good(steps)) <= 0.25
    assert verdict.contacts == 14
    assert verdict.recorder_peak_gbit < CONFIG.downlink.recorder_gbit


@pytest.mark.parametrize("day", HARD_DATES.values(), ids=HARD_DATES)
def test_plans_verify_on_the_hardest_dates(policy, day, tmp_path):
    steps = plan(job_at(f"{day}T00:00:00Z", 3.5, policy=policy))
    assert verdict_of(tmp_path, [steps]).violations == ()
    assert len(good(steps)) / 3.5 >= 490


def test_steps_are_numbered_and_fill_the_period_exactly(policy):
    job = job_at("2025-08-15T00:00:00Z", 1.3, policy=policy)
    steps = plan(job)
    assert [step.seq for step in steps] == list(range(1, len(steps) + 1))
    assert (steps[0].start_s, steps[-1].end_s) == pytest.approx((job.start_s, job.end_s), abs=1e-6)
    assert all(one.end_s == then.start_s for one, then in pairwise(steps))
    assert steps[-1].kind == "safe_pointing"
    for step in steps:
        if choice := step.reason.choice:
            assert choice.target == step.exposures[0].target
            assert choice.score == pytest.approx(sum(choice.terms.values()))


def test_the_seed_alone_decides_what_is_random(policy):
    first, again, other = (
        plan(job_at("2025-08-15T00:00:00Z", 0.3, policy=policy, seed=seed)) for seed in (5, 5, 6)
    )
    assert first == again
    assert first != other


@settings(derandomize=True, deadline=None, max_examples=8)
@given(
    day=st.floats(0, 761),
    phase_deg=st.floats(0, 360),
    lengths=st.lists(st.floats(0.02, 0.4), min_size=3, max_size=3),
)
def test_chained_plans_join_safely_and_repeat_nothing(
    policy, tmp_path_factory, day, phase_deg, lengths
):
    config = override(CONFIG, "orbit.phase_deg", phase_deg)
    start_s, snapshot, plans = (
        round(science_start_s(config.mission) + day * DAY_S),
        no_coverage(),
        [],
    )
    for days in lengths:
        job = job_at(start_s, round(days * DAY_S) / DAY_S, config, policy=policy)
        plans.append(plan(job, snapshot))
        start_s, snapshot = job.end_s, after(plans[-1], snapshot)
    assert verdict_of(tmp_path_factory.mktemp("chain"), plans, config).violations == ()
    all_sky = [one.target for steps in plans for one in good(s for s in steps if s.survey)]
    assert len(set(all_sky)) == len(all_sky)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("limits.margin_deg", 5.0),
        ("limits.power_deg", 14.0),
        ("limits.power_window_s", 1500.0),
        ("limits.ram_deg", 85.0),
        ("limits.moon_deg", 20.0),
        ("timing.exposure_s", 300.0),
        ("timing.max_exposures", 1),
        ("timing.max_slew_deg", 35.0),
        ("downlink.contacts_per_day", 0),
    ],
)
def test_a_changed_model_is_honoured(policy, key, value, tmp_path):
    config = override(CONFIG, key, value)
    steps = plan(job_at("2025-09-14T00:00:00Z", 0.5, config, policy=policy))
    assert verdict_of(tmp_path, [steps], config).violations == ()
    assert sum(one.end_s - one.start_s for one in good(steps)) > 0.4 * 0.5 * DAY_S


@pytest.mark.parametrize("exposure_s", [10, 20, 27])
def test_visits_shorter_than_a_minute_are_planned(policy, exposure_s, tmp_path):
    config = override(CONFIG, "timing.exposure_s", exposure_s)
    config = override(config, "timing.max_exposures", 1 if exposure_s == 27 else 4)
    steps = plan(job_at("2025-05-01T00:00:00Z", 0.3, config, policy=policy))
    assert verdict_of(tmp_path, [steps], config).violations == ()
    assert len(good(steps)) > 200


@pytest.mark.parametrize("seconds", [60, 61, 64, 90, 150])
def test_the_shortest_plans_can_be_made_and_chained(policy, seconds, tmp_path):
    start_s, snapshot, plans = science_start_s(CONFIG.mission), no_coverage(), []
    for _ in range(5):
        job = job_at(start_s, seconds / DAY_S, policy=policy)
        plans.append(plan(job, snapshot))
        start_s, snapshot = job.end_s, after(plans[-1], snapshot)
    assert verdict_of(tmp_path, plans).violations == ()


def test_an_outage_is_spent_at_safe_pointings(policy, tmp_path):
    start_s = job_at("2025-10-29T00:00:00Z", 1).start_s
    outage = Outage(start_s + 0.3 * DAY_S, start_s + 1.4 * DAY_S)
    steps = plan(job_at(start_s, 2, policy=policy, outages=(outage,)))
    inside = [s for s in steps if s.end_s > outage.start_s and s.start_s < outage.end_s]
    assert {step.kind for step in inside} == {"safe_pointing"}
    assert min(e.start_s for e in good(steps) if e.start_s > outage.end_s) < outage.end_s + 1200
    assert verdict_of(tmp_path, [steps]).violations == ()


@pytest.mark.parametrize("day", ["2025-10-30", "2025-11-29", "2025-12-28", "2026-12-18"])
def test_waiting_is_never_trapped_behind_a_quarter_moon(policy, day, tmp_path):
    job = job_at(f"{day}T00:00:00Z", 1)
    steps = plan(job_at(job.start_s, 1, policy=policy, outages=(Outage(job.start_s, job.end_s),)))
    assert verdict_of(tmp_path, [steps]).violations == ()


def test_a_full_recorder_stops_science_until_a_contact(policy, tmp_path):
    config = override(CONFIG, "downlink.recorder_gbit", 15.0)
    steps = plan(job_at("2025-08-15T00:00:00Z", 1, config, policy=policy))
    assert "recorder_full" in {step.reason.rule for step in steps}
    assert len(good(steps)) * 0.221 > 2 * 15
    assert verdict_of(tmp_path, [steps], config).violations == ()


def test_the_second_list_takes_over_in_mid_plan(policy):
    change_s = survey_year_end_s(CONFIG.mission, 0)
    steps = plan(job_at(change_s - 0.25 * DAY_S, 0.5, policy=policy))
    seen = {(one.start_s > change_s, step.survey) for step in steps for one in good([step])}
    assert {pair for pair in seen if pair[1]} == {(False, 1), (False, 2), (True, 3), (True, 4)}


def test_glitched_targets_are_found_among_finished_groups(policy):
    job = job_at("2025-08-15T00:00:00Z", 1, policy=policy)
    holes = set(good_indices([step for step in plan(job) if step.survey])[::20].tolist())
    counts = np.ones_like(no_coverage().counts)
    counts[list(holes)] = 0
    steps = plan(job, CoverageSnapshot(counts))
    assert holes <= set(good_indices(steps).tolist())
    assert len(good(steps)) > 450


@pytest.mark.parametrize(
    ("key", "value", "day", "named"),
    [
        ("limits.zenith_deg", 8, "2025-12-21", "sun > 93.5° and zenith < 6°|keeps zenith < 6°"),
        ("limits.margin_deg", 10, "2025-05-04", "sun > 101.5° and zenith < 37° and moon > 23°"),
        (
            "limits.cones",
            [{"name": "tracker", "axis": [1, 0, 0], "toward": "sun", "min_deg": 60}],
            "2025-08-15",
            r"keeps tracker > 62° \(",
        ),
    ],
)
def test_a_failure_names_the_limits_in_conflict(policy, key, value, day, named):
    with pytest.raises(PlanningError, match=f"can be reached at 2025.*({named})") as failure:
        plan(job_at(f"{day}T00:00:00Z", 2, override(CONFIG, key, value), policy=policy))
    assert "last plan" not in str(failure.value)


def test_warming_up_leaves_later_plans_as_they_were(policy):
    job = job_at("2025-08-15T00:00:00Z", 0.1, policy=policy)
    before = plan(job)
    warm_up()
    assert plan(job) == before
