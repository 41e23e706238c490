"""The simulator's parts: periods, glitches, the time budget and the checkpoint."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sps_app.simulation.checkpoint import Checkpoint
from sps_app.simulation.glitches import is_glitched
from sps_app.simulation.mission import SimulatedMission
from sps_app.simulation.scenario import MIN_DAYS, Scenario
from sps_app.simulation.time_budget import time_spent_s
from sps_common.errors import InputError
from sps_common.model.config import Config, Mission, Timing
from sps_common.model.steps import Attitude, Exposure, Knot, Reason, Step
from sps_ephemeris.core import sky_at
from sps_verify.ground import in_saa

STARTS_S = 8e8 + 128.93 * np.arange(400_000)
POLE = Attitude(0, 90, 0)


def test_the_mission_is_217_half_weeks_and_a_day_and_a_half():
    requests = Scenario(config=Config(), days=761).requests()
    assert [round((one.end - one.start) / 86400, 9) for one in requests] == [3.5] * 217 + [1.5]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    period_days=st.sampled_from([0.05, 3.5, 31]) | st.floats(0.05, 31),
    periods=st.integers(0, 5),
    extra_s=st.sampled_from([0, 1, 59, 3600]) | st.floats(0, 1e5),
)
def test_periods_join_fill_the_mission_and_can_all_be_planned(period_days, periods, extra_s):
    days = max(periods * period_days + extra_s / 86400, MIN_DAYS)
    scenario = Scenario(config=Config(mission=Mission(period_days=period_days)), days=days)
    requests = scenario.requests()
    assert (requests[0].start, requests[-1].end) == (scenario.start_s, scenario.end_s)
    assert all(first.end == second.start for first, second in pairwise(requests))
    assert all(60 <= one.end - one.start <= 31 * 86400 + 1e-3 for one in requests)


@pytest.mark.parametrize("rate", [0.02, 0.5])
def test_glitches_come_at_the_rate_and_independently(rate):
    flags, other_seed = (is_glitched(STARTS_S, seed, rate) for seed in (0, 1))
    for hits, chance in [
        (flags, rate),
        (flags[::2] & flags[1::2], rate**2),
        (flags & other_seed, rate**2),
    ]:
        assert stats.binomtest(int(hits.sum()), len(hits), chance).pvalue > 1e-3


def test_a_glitch_depends_only_on_the_seed_and_the_exposure():
    flags = is_glitched(STARTS_S, 2**63 - 1, 0.02)
    assert np.array_equal(is_glitched(STARTS_S[::-7], 2**63 - 1, 0.02), flags[::-7])
    assert is_glitched(STARTS_S, 2**63 - 1, 0.05)[flags].all()
    assert not is_glitched(STARTS_S, 0, 0).any()
    assert is_glitched(STARTS_S, 0, 1).all()


def step(kind, start_s, arrive_s, end_s, rule="", exposures=(), track=()):
    return Step(
        plan_id="", seq=1, kind=kind, start_s=start_s, arrive_s=arrive_s, end_s=end_s,
        start_utc="", end_utc="", origin=POLE, attitude=POLE, slew_deg=0, recorder_gbit=0,
        mean_panel_deg=0, reason=Reason(rule), track=tuple(Knot(at_s, POLE) for at_s in track),
        exposures=tuple(Exposure("", 0, at, at + 100, "", POLE, saa) for at, saa in exposures),
    )  # fmt: skip


def test_each_second_goes_to_one_activity():
    steps = [
        step("visit", 0, 30, 267, exposures=[(55, False), (167, True)]),
        step("safe_pointing", 267, 300, 567, "saa_wait"),
        step("visit", 567, 577, 737, exposures=[(637, False)]),
        step("safe_pointing", 737, 757, 777, "waypoint"),
        step("contact", 777, 787, 1000, track=[850, 860, 1000]),
        step("safe_pointing", 1000, 1010, 1500, "outage"),
    ]
    saa_s = np.array([(160, 627), (840, 900)])
    assert time_spent_s(steps, Timing(settle_s=20), saa_s) == {
        "exposing": 200,
        "small_steps": 12,
        "slewing": 50 + 30 + 40 + 30,
        "saa": 100 + 300 + 30 + 10,
        "downlink": 150,
        "safe_pointing": 500,
        "waiting": 5 + 10 + 33,
    }


@pytest.mark.parametrize("days", [MIN_DAYS, 1])
def test_waiting_leaves_out_the_holds_that_the_checker_finds_in_the_saa(days):
    config, periods = Config(), []
    mission = SimulatedMission(Scenario(config=config, days=days, policy="lookahead"))
    mission.fly(periods.append)
    holds_s = [
        (one.arrive_s + 20, one.track[0].time_s if one.track else one.exposures[0].start_s)
        for one in periods[0].steps
        if one.kind != "safe_pointing"
    ]
    ticks_s = np.concatenate([[], *(np.arange(begin + 0.025, end, 0.05) for begin, end in holds_s)])
    inside = in_saa(ticks_s, partial(sky_at, mission.orbit), config)
    assert (inside.sum() * 0.05 > 300) == (days == 1)
    time_s = mission.history.summary().time_s
    assert time_s["waiting"] == pytest.approx((~inside).sum() * 0.05, abs=1)
    assert sum(time_s.values()) == pytest.approx(days * 86400, abs=0.01)


@pytest.fixture
def checkpoint(tmp_path):
    made = Checkpoint(tmp_path / "checkpoint", "test")
    made.begin()
    return made


def words(checkpoint):
    return [checkpoint.decode(record, str) for record in checkpoint.records()]


def test_a_checkpoint_cut_at_any_byte_keeps_its_whole_records_and_grows_on(checkpoint):
    sizes = [checkpoint.path.stat().st_size]
    for word in ("one", "two", "three"):
        checkpoint.append(word)
        sizes.append(checkpoint.path.stat().st_size)
    whole = checkpoint.path.read_bytes()
    for size in range(sizes[0], len(whole) + 1):
        checkpoint.path.write_bytes(whole[:size])
        kept = ["one", "two", "three"][: sum(size >= one for one in sizes[1:])]
        assert words(checkpoint) == kept
        checkpoint.append("next")
        assert words(checkpoint) == [*kept, "next"]


@pytest.mark.parametrize("damage", [lambda data: data[:-1] + b"X", lambda d: d[:-12] + bytes(99)])
def test_a_damaged_record_is_dropped(checkpoint, damage):
    checkpoint.append("one")
    checkpoint.append("two")
    checkpoint.path.write_bytes(damage(checkpoint.path.read_bytes()))
    assert words(checkpoint) == ["one"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"sps-test-checkpoint 2\nmore", "not of version 1"), (b"my notes", "not a checkpoint")],
)
def test_another_format_is_refused_and_left_alone(checkpoint, content, cause):
    checkpoint.path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        words(checkpoint)
    assert checkpoint.path.read_bytes() == content
