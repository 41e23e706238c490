"""What each policy chooses, beyond being safe."""

import numpy as np
import pytest

from planned import CONFIG, after, good, good_indices, job_at, no_coverage, plan
from sps_common.astro.attitude import angles_from_quats, icrf_to_ecliptic
from sps_common.files.config_file import override
from sps_common.model.jobs import CoverageSnapshot
from sps_common.model.targets import target_list
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit

START = "2025-08-15T00:00:00Z"
TARGETS = target_list(CONFIG)


def deep_count(steps):
    return len(good(step for step in steps if step.field != "all_sky"))


def test_papers_figure_of_merit_is_the_published_one():
    """At the ecliptic a group leaves the zone when the Sun is 93.5° − 8° away."""
    job = job_at(START, 1, policy="paper")
    sun = icrf_to_ecliptic(sky_at(nominal_orbit(CONFIG), np.array([job.start_s])).sun_km[0])
    counts, checked = no_coverage().counts, 0
    for step in plan(job):
        choice = step.reason.choice
        if step.reason.rule == "figure_of_merit":
            first = TARGETS.group_first[
                TARGETS.target_group[TARGETS.index_of(choice.target, choice.survey)]
            ]
            observed = np.count_nonzero(counts[first : first + 17])
            assert choice.terms["unobserved"] == pytest.approx(0.2 * (17 - observed) / 17)
            assert all(other.score <= choice.score for other in step.reason.runners_up)
            if step.survey == 2 and abs(step.attitude.lat_deg) < 10:
                sun_deg = np.degrees(np.arctan2(sun[1], sun[0]))
                sun_deg += 0.96 * (step.start_s - job.start_s) / 86400
                left_deg = step.attitude.lon_deg - sun_deg - 85.5
                assert choice.terms["time_left"] == pytest.approx(-0.8 * left_deg / 20, abs=0.02)
                checked += 1
        np.add.at(counts, good_indices([step]), 1)
    assert checked > 3


def test_papers_deep_probability_sets_the_deep_share():
    never, half, always = (
        deep_count(
            plan(job_at(START, 2, override(CONFIG, "paper.deep_probability", p), policy="paper"))
        )
        for p in (0.0, 0.5, 1.0)
    )
    assert never < 0.1 * half < half < always


@pytest.mark.parametrize(("policy", "visits_caps"), [("paper", False), ("lookahead", True)])
def test_only_lookahead_visits_the_polar_caps(policy, visits_caps):
    counts = np.ones(TARGETS.size, int)
    rows = TARGETS.survey_targets(1)
    caps = np.arange(rows.start + 17 * TARGETS.ring_groups, rows.stop)
    assert np.abs(angles_from_quats(TARGETS.all_sky_quats[caps])[:, 1]).min() > 84
    counts[caps] = 0
    steps = plan(job_at("2026-03-25T00:00:00Z", 1, policy=policy), CoverageSnapshot(counts))
    assert np.isin(good_indices(steps), caps).any() == visits_caps


def test_lookahead_waits_out_the_saa_and_exposes_more():
    paper, lookahead = (plan(job_at(START, 3.5, policy=name)) for name in ("paper", "lookahead"))
    wasted = [
        sum(one.saa for step in steps for one in step.exposures) for steps in (paper, lookahead)
    ]
    assert wasted[0] > 100
    assert wasted[1] < 5
    assert len(good(lookahead)) > len(good(paper))


def test_lookahead_goes_deep_when_the_all_sky_work_is_ahead():
    job = job_at("2025-09-20T00:00:00Z", 1, policy="lookahead")
    counts = no_coverage().counts
    behind = deep_count(plan(job, CoverageSnapshot(counts)))
    counts[: TARGETS.all_sky_size] = 1
    assert deep_count(plan(job, CoverageSnapshot(counts))) > 1.5 * behind


@pytest.mark.parametrize("policy", ["paper", "lookahead"])
def test_deep_columns_stay_level_and_a_blocked_one_is_made_up(policy):
    snapshot = no_coverage()
    south = snapshot.counts[-99:].reshape(3, 33)
    south[:2] = 300  # more than the third can expect in a year
    steps = plan(job_at("2025-09-20T00:00:00Z", 3.5, policy=policy), snapshot)
    gained = (after(steps, snapshot).counts - snapshot.counts)[TARGETS.all_sky_size :]
    north, south = gained[:-99].reshape(-1, 3, 33).sum(axis=0), gained[-99:].reshape(3, 33)
    if policy == "lookahead":  # which leaves out the outer rows
        north = north[:, 2:30]
    assert north.sum(axis=1).min() > 0.7 * north.sum(axis=1).max()
    assert np.ptp(north, axis=1).max() <= 2
    assert south[2].sum() > 2 * south[:2].sum()
