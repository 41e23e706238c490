"""A plan is the same as columns and as steps, and whether its loop runs in a kernel or not."""

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from planned import CONFIG, job_at, no_coverage
from sps_app.pipeline import chunks_of, plan_moves, plan_steps
from sps_common.astro.attitude import quats_from_angles
from sps_common.files.plan_file import ENG_FLAGS, SAA_FLAG, SAFE, rows_of
from sps_common.messages.events import PlanRequest
from sps_common.messages.work import pack, unpack
from sps_common.model.jobs import Outage
from sps_common.model.step_forms import Moves, without_scores
from sps_common.model.steps import Attitude, Exposure, Knot, Reason, Step
from sps_coverage.ledger.core import Ledger
from sps_ephemeris.nominal import nominal_orbit

ORBIT = nominal_orbit(CONFIG)


def both_ways(job, snapshot):
    chunks = list(chunks_of(ORBIT, job))
    moves, _, _ = plan_moves(job, snapshot, chunks)
    return moves, without_scores(plan_steps(ORBIT, job, snapshot, chunks=chunks))


@pytest.mark.parametrize("policy", ["paper", "lookahead"])
def test_the_compiled_loop_makes_the_steps_that_the_services_make(policy):
    """With an outage, a recorder that fills, a chunk's end, and a date after Survey 4."""
    dice = np.random.default_rng(len(policy))
    config = replace(CONFIG, downlink=replace(CONFIG.downlink, recorder_gbit=25.0))
    job = job_at("2027-07-01T00:00:00Z", 1.3, config, policy=policy, seed=int(dice.integers(99)))
    from_s = job.start_s + dice.uniform(5e3, 5e4)
    job = replace(job, outages=(Outage(from_s, from_s + 3000, "test"),))
    moves, steps = both_ways(job, no_coverage())
    assert {"outage", "recorder_full", "downlink"} < set(moves.rule)
    assert {5, 6} < set(moves.survey.tolist())
    assert tuple(moves) == steps


@pytest.fixture(scope="module")
def planned():
    admission = Ledger().admit(PlanRequest(days=0.3, config=CONFIG), CONFIG)
    return admission, *both_ways(admission.job, Ledger().snapshot(admission))


def test_columns_give_any_step_or_slice_and_survive_packing(planned):
    *_, steps = planned
    assert any(step.track for step in steps)
    dice, count = np.random.default_rng(0), len(steps)
    for first, stop in dice.integers(-count - 2, count + 2, (20, 2)).tolist():
        moves = unpack(pack(Moves.of(steps)), Moves)
        assert moves[first:stop] == steps[first:stop]
        assert moves[first % count - count] == steps[first % count]
    assert (moves[::-3], moves) == (steps[::-3], steps)
    with pytest.raises(IndexError):
        moves[count]


def test_the_ledger_is_the_same_from_columns_as_from_steps(planned):
    admission, *forms = planned
    ledgers = Ledger(), Ledger()
    for ledger, steps in zip(ledgers, forms, strict=True):
        ledger.commit(admission, steps)
    assert ledgers[0].export() == ledgers[1].export()
    replan = PlanRequest(replan=True, start=admission.job.start_s + 9000)
    one, other = (ledger.snapshot(ledger.admit(replan)) for ledger in ledgers)
    assert (one.state, one.counts.tolist()) == (other.state, other.counts.tolist())


def test_each_kind_of_step_has_its_rows_in_a_plan_file():
    def at(lon_deg):
        return Attitude(lon_deg, 0.0, 0.0)

    def step(kind, start_s, end_s, **more):
        return Step(
            plan_id="P", seq=1, kind=kind, start_s=start_s, arrive_s=start_s + 1, end_s=end_s,
            start_utc="", end_utc="", origin=at(99), attitude=at(start_s), slew_deg=0,
            recorder_gbit=0, mean_panel_deg=0, reason=Reason(""), **more,
        )  # fmt: skip

    exposures = Exposure("a", 7, 2, 3, "", at(2), False), Exposure("b", 8, 4, 5, "", at(4), True)
    steps = [
        step("visit", 0, 10, field="deep_north", exposures=exposures),
        step("contact", 10, 20, track=(Knot(12, at(12)), Knot(20, at(20)))),
        step("safe_pointing", 20, 30),
    ]
    rows = rows_of(steps, "")
    flags = [ENG_FLAGS[one] for one in rows.eng_flag]
    assert list(
        zip(rows.times_s, rows.sci_flag, flags, rows.obs_id, rows.lon_deg, strict=True)
    ) == [
        (0, SAFE, "depart_for_spp", "", 99),
        (1, "deep_north", "arrive_from_slew", "a_2", 0),
        (2, "deep_north", "arrive_to_sci", "a_2", 2),
        (3, "deep_north", "depart_for_sci", "a_2", 2),
        (4, SAA_FLAG, "arrive_to_sci", "b_2", 4),
        (5, SAA_FLAG, "depart_for_slew", "b_2", 4),
        (10, SAFE, "depart_for_spp", "", 4),
        (11, "downlink", "arrive_from_slew", "", 10),
        (12, "downlink", "track", "", 12),
        (20, "downlink", "track", "", 20),
        (21, SAFE, "arrive_to_spp", "", 20),
        (30, SAFE, "depart_for_spp", "", 20),
    ]


def test_the_released_step_builder_still_makes_steps():
    from sps_selection.step_builder import Move, StepBuilder

    job, quat = job_at(8e8, 1), tuple(quats_from_angles(30.0, 40.0, 0.0))
    visit = Move("visit", 8e8, 8e8 + 5, 8e8 + 200, quat, quat, 1, 2, Reason("mine"), [(3, 0, True)])
    (step,) = StepBuilder(job, None).steps([visit], np.array([quat]), np.array([8e8 + 50]))
    (exposure,) = step.exposures
    assert (step.seq, step.survey, step.reason.rule, step.recorder_gbit) == (1, 1, "mine", 1)
    assert (exposure.obs_id, exposure.start_s, exposure.saa) == (
        "2025W33_2A_0001_1",
        8e8 + 50,
        True,
    )
    assert msgspec.structs.astuple(exposure.attitude) == (30, 40, 0)
