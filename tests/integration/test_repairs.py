"""Repairs on a ledger with no bus. Each passes the gate, and is compared step by step."""

import os
import random
import time
from collections import Counter
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from happened import START_S
from planned import POLICIES, verdict_of
from repairing import (
    HOUR_S,
    Planning,
    bookings,
    contacts,
    exposures_of,
    from_a_safe_start,
    kept_share,
    outage_at,
    special_near,
    target_share,
    with_one_moved,
)
from sps_common.astro.timescale import DAY_S
from sps_common.errors import InputError
from sps_common.files.observations import from_steps
from sps_common.messages.events import OrbitSource
from sps_common.model.calendar import period_id
from sps_common.model.repairs import Changes, spans_of
from sps_common.model.versions import FLOWN
from sps_coverage.ledger.facts import lists
from sps_coverage.ledger.facts.book import KnownPass, KnownPredict, Telemetry, Uplink
from sps_coverage.ledger.facts.reports import FactsReported, take
from sps_coverage.ledger.facts.words import Stamp
from sps_coverage.ledger.flown import matched
from sps_coverage.ledger.judgement.predicts import Checks
from sps_coverage.ledger.judgement.standing import standing_of


@cache
def _three_days(policy):
    planning = Planning(policy=policy)
    return planning, [planning.plan(first_start=START_S, days=1).steps for _ in range(3)]


def three_days(policy="lookahead", ahead_s=0.0):
    """Three plans of a day each, and a ledger that has them."""
    planning, plans = _three_days(policy)
    return planning.fork(ahead_s), plans


def report(planning, kind, retract=False, **values):
    stamp = Stamp(time.time_ns() // 1000)
    take(planning.ledger, FactsReported(kind=kind, stamp=stamp, retract=retract, **values))


def in_force(planning):
    return [plan.steps for plan in planning.ledger.timeline().plans]


def all_in_force(planning):
    return [step for steps in in_force(planning) for step in steps]


def commands(step):
    """What the spacecraft is told, to the millisecond and the arcsecond."""
    times_s = [step.start_s, step.arrive_s, step.end_s, *(one.start_s for one in step.exposures)]
    parts = [step, *step.exposures, *step.track]
    angles = [(p.attitude.lon_deg, p.attitude.lat_deg, p.attitude.pa_deg) for p in parts]
    return np.array(times_s), np.array(angles)


def check_reload(made, old):
    """Outside the spans to reload the old commands will do, and each span has a new one."""
    starts_s, changed = np.array([step.start_s for step in old]), Counter()
    for step in made.steps:
        (times_s, angles), was = commands(step), old[np.abs(starts_s - step.start_s).argmin()]
        old_times_s, old_angles = commands(was)
        is_same = (times_s.shape, angles.shape) == (old_times_s.shape, old_angles.shape)
        is_same = is_same and np.abs(times_s - old_times_s).max() < 0.0025
        is_same = is_same and np.abs((angles - old_angles + 180) % 360 - 180).max() < 1e-4
        is_same = is_same and [e.saa for e in step.exposures] == [e.saa for e in was.exposures]
        inside = [s for s in made.repair.reload if s.start_s <= step.start_s < s.end_s]
        assert is_same or inside, step.start_utc
        changed.update(inside * (not is_same))
    assert set(changed) == set(made.repair.reload)


@pytest.mark.parametrize("policy", POLICIES)
def test_with_nothing_to_repair_every_step_is_kept_and_later_plans_stay(policy):
    planning, (first, *later) = three_days(policy)
    before = planning.ledger.summary()
    made = planning.repair(first[20].start_s)
    count = len(exposures_of(first[20:]))
    assert made.repair.exposures == Changes(kept=count, moved=0, dropped=0, added=0)
    assert made.repair.contacts == Changes(len(contacts(first[20:])), 0, 0, 0)
    assert (made.repair.reload, len(made.steps)) == ((), len(first) - 20)
    assert made.repair.stays == tuple(steps[0].plan_id for steps in later)
    assert [one.plan_id for one in made.admission.supersedes] == [first[0].plan_id]
    assert (made.notices, made.admission.notices) == ([], ())
    assert planning.ledger.summary().lists == before.lists
    check_reload(made, first)


@pytest.mark.parametrize("policy", POLICIES)
def test_an_outage_changes_only_its_own_hours_and_is_filled_again_when_it_is_taken_back(
    policy, tmp_path
):
    planning, (first, *_) = three_days(policy)
    (outage,) = outage_at(START_S + 9 * HOUR_S)
    made = planning.repair(first[5].start_s, outages=(outage,))
    assert kept_share(first, made.steps, first[5].start_s, (outage.start, outage.end)) > 0.99
    (span,) = made.repair.reload
    assert outage.start - 900 < span.start_s < outage.start < outage.end < span.end_s
    assert span.end_s < outage.end + 1500
    assert made.repair.exposures.dropped > 35
    assert len(made.repair.stays) == 2
    check_reload(made, first)
    assert verdict_of(tmp_path, in_force(planning)).ok

    again = planning.repair(first[10].start_s, reset=("outages",))
    assert again.repair.exposures.added > 0.8 * made.repair.exposures.dropped
    assert again.repair.exposures.dropped == 0
    seen = Counter(t for t, _ in exposures_of(s for s in all_in_force(planning) if s.survey))
    was = Counter(
        t for t, _ in exposures_of(s for p in three_days(policy)[1] for s in p if s.survey)
    )
    assert max(seen.values()) <= max(was.values()) + 1
    assert len(seen) > 0.99 * len(was)


@pytest.mark.parametrize(("hour", "end_days"), [(30, 2), (23, 2), (47.5, 3), (70, 3)])
def test_a_later_plan_is_repaired_too_if_it_or_the_state_that_it_starts_from_changes(
    hour, end_days, tmp_path
):
    planning, plans = three_days()
    (outage,) = outage_at(START_S + hour * HOUR_S, 0.5)
    made = planning.repair(plans[0][5].start_s, outages=(outage,))
    assert made.admission.job.end_s == START_S + end_days * DAY_S
    assert (len(made.admission.supersedes), len(made.repair.stays)) == (end_days, 3 - end_days)
    old = [step for steps in plans for step in steps]
    assert kept_share(old, all_in_force(planning), START_S, (outage.start, outage.end)) > 0.99
    assert verdict_of(tmp_path, in_force(planning)).ok
    following = planning.plan(days=0.1)
    assert (following.steps[0].start_s, following.admission.notices) == (START_S + 3 * DAY_S, ())


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("ahead_s", [100, -100, 400])
def test_on_a_moved_orbit_the_visits_keep_their_order_and_move_with_it(policy, ahead_s):
    planning, plans = three_days(policy, ahead_s)
    made = from_a_safe_start(planning, plans[0][10:])
    old, start_s = [step for steps in plans for step in steps], made.steps[0].start_s
    assert target_share(old, made.steps, start_s) > 0.97
    assert made.repair.contacts.moved + made.repair.contacts.added == len(contacts(old[10:]))
    times = Counter(target for target, _ in exposures_of(old))
    was = {target: at_s for target, at_s in exposures_of(old, start_s) if times[target] == 1}
    shifted = exposures_of(step for step in made.steps if step.reason.rule == "shifted")
    pairs_s = np.array([(was[target], at_s) for target, at_s in shifted if target in was])
    assert (np.diff(pairs_s[:, 0]) > 0).all()
    assert np.median(pairs_s[:, 1] - pairs_s[:, 0]) == pytest.approx(-ahead_s, abs=10)


def test_a_predict_that_is_a_second_off_moves_no_exposure_that_is_still_legal():
    planning, plans = three_days(ahead_s=1)
    made = planning.repair(plans[0][10].start_s)
    old = [step for steps in plans for step in steps]
    assert kept_share(old, all_in_force(planning), START_S) > 0.98
    assert made.repair.contacts.dropped == 0
    check_reload(made, old)


def a_visit(steps, hour):
    return next(s for s in steps if s.survey and s.start_s > START_S + hour * HOUR_S)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_special_request_is_put_in_kept_made_again_and_taken_out(policy):
    planning, (first, *_) = three_days(policy)
    start_s, request = first[5].start_s, special_near(a_visit(first, 12), hours=10)
    added = planning.repair(start_s, special=(request,))
    (status,), (visit, *_) = added.special, [step for step in added.steps if step.special]
    assert (status.status, len(status.obs_ids)) == ("done", 4)
    assert kept_share(first, added.steps, start_s) > 0.97

    kept = planning.repair(start_s)
    assert (kept.repair.reload, kept.special[0].status) == ((), "done")
    assert kept.special[0].obs_ids[0].startswith(kept.steps[0].plan_id)

    again = planning.repair(start_s, outages=outage_at(visit.start_s, 0.2))
    assert again.special[0].status == "done"
    assert visit.start_s not in [step.start_s for step in again.steps if step.special]

    planning.ledger.special.withdrawn.add(status.id)
    assert not [step for step in planning.repair(start_s).steps if step.special]


def test_a_request_that_a_repair_cannot_serve_counts_as_planned_for():
    planning, (first, *_) = three_days()
    at_the_sun = replace(special_near(a_visit(first, 12)), ra=145.0, dec=14.0)
    made = planning.repair(first[5].start_s, special=(at_the_sun,))
    assert (made.special[0].cause, made.repair.reload) == ("sun", ())
    assert [one.planned_for for one in planning.fork().ledger.listed_special()] == [True]


def test_a_request_that_loses_an_exposure_for_good_is_tried_again_only_once():
    planning, (first, *_) = three_days()
    request = special_near(a_visit(first, 6), hours=3)
    request = replace(request, end=request.end + 12 * HOUR_S)
    added = planning.repair(first[5].start_s, special=(request,))
    planning.ledger.flag(added.special[0].obs_ids[:1])
    assert [one.planned_for for one in planning.ledger.listed_special()] == [False]
    late = planning.repair(a_visit(first, 12).start_s, outages=outage_at(START_S + 12 * HOUR_S, 9))
    assert late.special[0].done == 3
    assert [one.planned_for for one in planning.ledger.listed_special()] == [True]


def test_moving_one_pass_leaves_the_others_and_those_of_later_plans():
    planning, (first, second, third) = three_days()
    made = planning.repair(first[1].start_s, passes=with_one_moved(first, 1))
    assert made.repair.contacts == Changes(kept=3, moved=1, dropped=0, added=0)
    assert (len(made.repair.reload), len(made.repair.stays)) == (1, 2)
    assert contacts(made.steps)[1].start_s >= bookings(first)[1].start + 40 - 0.001
    later = planning.repair(second[5].start_s, outages=outage_at(third[3].start_s, 0.1))
    assert contacts(later.steps) == contacts([*second[5:], *third])


def test_a_cancelled_pass_gives_way_to_the_nearest_that_is_free():
    planning, (first, *_) = three_days()
    lost = contacts(first)[2]
    report(planning, "passes", passes=(KnownPass(lost, "cancelled"),))
    made = planning.repair(first[1].start_s)
    assert made.repair.contacts == Changes(kept=3, moved=0, dropped=1, added=1)
    assert not any(map(lost.is_same_pass, contacts(made.steps)))
    assert standing_of(planning.ledger, Checks()).state == "safe"


@pytest.mark.parametrize("outage_hours", [0, 0.5])
def test_a_repair_stops_science_where_the_recorder_would_overflow(outage_hours):
    planning, (first, *_) = three_days()
    at_s = first[3].start_s
    report(planning, "telemetry", telemetry=(Telemetry(at_s, None, 1073.9),))
    assert standing_of(planning.ledger, Checks()).limit == "recorder"
    made = planning.repair(outages=outage_at(at_s, outage_hours) if outage_hours else ())
    assert made.steps[0].start_s == at_s
    assert "recorder_full" in {step.reason.rule for step in made.steps}
    assert standing_of(planning.ledger, Checks()).state == "safe"


def test_tighter_limits_drop_only_the_steps_that_break_them():
    planning, plans = three_days()
    tighter = replace(FLOWN, limits=replace(FLOWN.limits, margin_deg=2.5))
    made = from_a_safe_start(planning, plans[0][10:], config=tighter)
    assert made.repair.exposures.dropped > 0
    assert made.repair.exposures.kept > 2 * made.repair.exposures.dropped


def test_a_kept_exposure_answers_to_its_old_id_in_flags_and_in_a_list_of_what_was_flown():
    planning, (first, *_) = three_days()
    (outage,) = outage_at(START_S + 9 * HOUR_S)
    planning.repair(first[5].start_s, outages=(outage,))
    planning.repair(first[6].start_s)
    ledger = planning.fork().ledger
    good = [one for step in first[7:] for one in step.exposures if not one.saa]
    dropped = next(one for one in good if one.start_s > outage.start + 600)
    before = ledger.summary()
    assert ledger.flag([good[0].obs_id, dropped.obs_id]) == ["applied", "superseded"]
    assert (ledger.summary().glitch, ledger.summary().good) == (1, before.good - 1)
    assert ledger.flag([good[0].obs_id], retract=True) == ["applied"]

    flown = matched(from_steps([s for s in first if s.end_s < outage.start - 900]), FLOWN)[0]
    entry = partial(FactsReported, kind="flown", stamp=Stamp(time.time_ns() // 1000), flown=flown)
    take(ledger, entry(lists=(lists.described(flown, "download", True),)))
    assert ledger.summary() == before


def test_with_no_start_a_repair_begins_where_the_past_ends():
    planning, (first, second, third) = three_days()
    assert planning.fork().repair().steps[0].start_s == START_S
    report(planning, "uplink", uplinks=(Uplink(second[0].plan_id, second[9].start_s),))
    assert planning.fork().repair().steps[0].start_s == second[9].start_s
    with pytest.raises(InputError, match="would change the past"):
        planning.repair(first[9].start_s)
    report(planning, "uplink", uplinks=(Uplink(third[0].plan_id, third[-1].end_s),))
    with pytest.raises(InputError, match="every plan is uplinked or flown"):
        planning.repair()


@pytest.mark.parametrize(
    ("request_", "words"),
    [({"keep": True}, "goes with `replan`"), ({"keep": True, "replan": True, "days": 1}, "no end")],
)
def test_a_repair_is_a_replan_with_no_end_of_its_own(request_, words):
    with pytest.raises(InputError, match=words):
        three_days()[0].plan(**request_)


def test_a_plan_beyond_the_predict_stays_if_it_is_rejoined_and_is_never_left_unjoined():
    planning, (first, second, _) = three_days()
    short = KnownPredict(OrbitSource(digest="0" * 64), ((START_S, START_S + 1.5 * DAY_S),))
    report(planning, "predict", predicts=(short,))
    made = planning.fork().repair(first[5].start_s, outages=outage_at(START_S + 9 * HOUR_S))
    assert len(made.repair.stays) == 2
    with pytest.raises(InputError, match=f"state that plan {second[0].plan_id} starts from"):
        planning.repair(first[5].start_s, outages=outage_at(START_S + 23 * HOUR_S, 0.5))


def test_a_plan_that_outlasts_many_repairs_can_still_be_repaired():
    planning, (first, _, third) = three_days()
    for step in first[-9:-2]:
        planning.repair(step.start_s)
    assert planning.repair(third[5].start_s).admission.supersedes[0].plan_id == third[0].plan_id


@pytest.mark.parametrize("beyond_s", [3e-7, 7e-7])
def test_a_repair_from_a_plans_very_start_leaves_nothing_of_that_plan(beyond_s):
    planning = Planning()
    first = planning.plan(start=START_S + beyond_s, days=0.1).steps
    for _ in range(2):
        made = planning.repair(first[0].start_s)
        assert [plan.plan_id for plan in planning.ledger.timeline().plans] == [
            made.steps[0].plan_id
        ]


@pytest.mark.parametrize("beyond_s", [3e-7, 7e-7])
@pytest.mark.parametrize("keep", [False, True])
def test_a_replan_from_the_join_of_two_plans_starts_where_the_first_ends(beyond_s, keep):
    planning = Planning()
    first = planning.plan(start=START_S + beyond_s, days=0.1).steps
    second = planning.plan(days=0.1).steps
    for asked_s in (second[0].start_s, first[-1].start_s + 1):
        made = planning.plan(replan=True, keep=keep, start=asked_s)
        assert made.steps[0].origin == first[-1].attitude
        assert len(in_force(planning)) == 2


def test_a_repair_within_one_that_spans_two_half_weeks_is_named_for_its_own():
    planning = Planning(policy="paper")
    first, second = (planning.plan(period=one).steps for one in ("2025W34_1", "2025W34_2"))
    both = planning.repair(first[-60].start_s, outages=outage_at(second[50].start_s))
    assert both.steps[0].plan_id == "2025W34_1B"
    assert planning.repair(second[9].start_s).steps[0].plan_id == "2025W34_2B"
    assert period_id(second[9].start_s) == "2025W34_2"


def test_of_too_many_spans_the_nearest_are_joined():
    starts_s = START_S + np.cumsum(np.random.default_rng(0).uniform(20, 900, 400))
    spans = spans_of((one, one + 10) for one in starts_s.tolist())
    assert 95 <= len(spans) <= 100
    assert all(any(s.start_s <= one < s.end_s for s in spans) for one in starts_s)
    assert min(b.start_s - a.end_s for a, b in pairwise(spans)) > 600


@pytest.mark.parametrize("seed", range(int(os.environ.get("SPS_REPAIR_SEEDS", 4))))
def test_after_any_run_of_repairs_the_timeline_is_whole_safe_and_counted_once(seed, tmp_path):
    dice = random.Random(seed)
    planning = Planning(policy=dice.choice(POLICIES), seed=seed)
    start_s = START_S + dice.uniform(0, 330) * DAY_S
    for _ in range(3):
        planning.plan(first_start=start_s, days=dice.uniform(0.3, 0.8))
    end_s = all_in_force(planning)[-1].end_s
    for number in range(4):
        old = all_in_force(planning)
        ahead = old[dice.randrange(1, len(old) - 40) :]
        at = dice.choice([step for step in ahead if step.survey])
        request = dice.choice([
            {"outages": outage_at(at.start_s + dice.uniform(0, 600), dice.uniform(0.01, 3))},
            {"special": (special_near(at, dice.choice([1, 4, 17]), name=f"source {number}"),)},
            {"passes": tuple(one for one in bookings(ahead) if dice.random() < 0.7)},
        ])  # fmt: skip
        made = planning.repair(ahead[0].start_s, **request)
        check_reload(made, old)
        replaced = [step for step in ahead if step.start_s < made.steps[-1].end_s - 1]
        changes = made.repair.exposures
        assert changes.kept + changes.moved + changes.dropped == len(exposures_of(replaced))
        assert changes.kept + changes.moved + changes.added == len(exposures_of(made.steps))
        assert planning.fork().repair(ahead[0].start_s).repair.reload == ()
    steps = all_in_force(planning)
    assert steps[-1].end_s == end_s
    verdict = verdict_of(tmp_path, in_force(planning))
    assert verdict.ok, verdict.violations[0]
    summary = planning.ledger.summary()
    assert summary.good + summary.saa + summary.outage == len(exposures_of(steps))
