"""The planner treats every kind of fixed event alike."""

import numpy as np
import pytest

from planned import CONFIG, POLICIES, good, job_at, no_coverage, plan, verdict_of
from selecting import Setting
from sps_common.astro.attitude import quats_from_angles
from sps_common.model.targets import target_list
from sps_common.pointing.geometry import sky_table
from sps_constraints.core import zone_chunk
from sps_downlink.core import downlink_chunk
from sps_ephemeris.core import ephemeris_chunk
from sps_ephemeris.nominal import nominal_orbit
from sps_selection.core import Planner
from sps_selection.fixed_events import FixedEvent, FixedEvents, track_of
from sps_selection.spacecraft import spacecraft_model


def event_at(at, after_s, kind="contact"):
    return FixedEvent(kind=kind, rule="", title="", place="", track=at.track(after_s))


def test_events_are_kept_in_time_order():
    at, events = Setting(), FixedEvents()
    for after_s in (5000, 1000, 3000):
        events.add(event_at(at, after_s))
    assert [one.start_s - at.now_s for one in events.booked] == [1000, 3000, 5000]


def test_a_spare_is_of_the_same_kind_and_half_an_hour_clear_of_now_and_of_the_others():
    at, events = Setting(), FixedEvents()
    events.add(event_at(at, 5000))
    events.add(event_at(at, 2500, "visit"), is_spare=True)
    for after_s in (1700, 3300, 6900, 9000):
        events.add(event_at(at, after_s), is_spare=True)
    assert events.book_spare("contact", at.now_s).start_s == at.now_s + 6900
    assert len(events.booked) == 2


def plan_with_fixed_visit(job, exposure, start_s):
    ephemeris = ephemeris_chunk(nominal_orbit(CONFIG), job, 0)
    model = spacecraft_model(CONFIG, sky_table(ephemeris.sky))
    at = exposure.attitude
    quats = quats_from_angles([at.lon_deg] * 2, at.lat_deg, at.pa_deg)
    visit = FixedEvent(
        kind="visit",
        rule="fixed_time",
        title="the fixed visit",
        place=f"target {exposure.target}",
        track=track_of(model, start_s + np.array([0, model.exposure_s]), quats),
        exposures=((int(target_list(CONFIG).index_of(exposure.target, 1)), start_s),),
    )
    planner = Planner(job, no_coverage())
    planner.fixed_events.add(visit)
    chunks = ephemeris, zone_chunk(job, ephemeris), downlink_chunk(job, ephemeris)
    return list(planner.advance(*chunks)), planner.notices


def legal_exposure(policy):
    """An all-sky exposure that the other policy found legal, in mid-plan."""
    (other,) = set(POLICIES) - {policy}
    steps = plan(job_at("2025-08-15T00:00:00Z", 0.3, policy=other))
    return [step for step in steps if step.survey and len(good([step])) == 4][10].exposures[1]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_visit_at_a_fixed_time_is_one_more_kind_of_event(policy, tmp_path):
    job, wanted = job_at("2025-08-15T00:00:00Z", 0.3, policy=policy), legal_exposure(policy)
    steps, notices = plan_with_fixed_visit(job, wanted, wanted.start_s)
    (step,) = [step for step in steps if step.reason.rule == "fixed_time"]
    assert [(one.target, one.start_s) for one in step.exposures] == [
        (wanted.target, wanted.start_s)
    ]
    assert notices == []
    assert verdict_of(tmp_path, [steps]).violations == ()


def test_an_event_out_of_reach_is_dropped_with_a_notice(tmp_path):
    job = job_at("2025-08-15T00:00:00Z", 0.3)
    steps, notices = plan_with_fixed_visit(job, legal_exposure(job.policy), job.start_s + 30)
    assert [notice.code for notice in notices] == ["visit_unreachable"]
    assert verdict_of(tmp_path, [steps]).violations == ()
