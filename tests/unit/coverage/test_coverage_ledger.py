import gzip
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import asdict, replace

from ledger_steps import CONFIG, EIGHT_STEPS, SAA_TARGET, START_S, STEP_S, steps_for
from sps_common.astro.attitude import X, Y, compose, turn_about
from sps_common.errors import InputError, PlanningError, SpsError
from sps_common.files.time_text import parse_time
from sps_common.messages.events import BookedPass, OutageSpan, PlanRequest
from sps_common.messages.work import pack, unpack
from sps_common.model.calendar import period_id, survey_year_end_s
from sps_common.model.config import AddedField, AllSky, Config, Deep, FocalPlane, Mission
from sps_common.model.jobs import Outage
from sps_common.model.matching import nearest_targets
from sps_common.model.targets import deep_quats, target_list
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.periods import next_plan_id

TARGETS = target_list(CONFIG)
DEEP = TARGETS.all_sky_size


def commit(ledger, targets, **changes):
    admission = ledger.admit(replace(EIGHT_STEPS, **changes))
    ledger.commit(admission, steps_for(admission.job, targets))
    return admission


def counts(ledger, **changes):
    found = ledger.snapshot(ledger.admit(replace(EIGHT_STEPS, **changes))).counts
    return {int(target): int(found[target]) for target in np.flatnonzero(found)}


def obs_id(step, letter="A"):
    return f"2025W18_1{letter}_{step:04d}_1"


@pytest.mark.parametrize(
    ("time", "period"),
    [
        ("2025-12-22T00:09:55", "2025W52_1"),  # as in the mission's sample plan
        ("2025-05-01T11:59:59", "2025W18_1"),
        ("2025-05-01T12:00:00", "2025W18_2"),
        ("2025-12-29T00:00:00", "2026W01_1"),
        ("2016-12-31T23:59:60", "2016W52_2"),
    ],
)
def test_a_period_is_named_for_its_iso_half_week(time, period):
    assert period_id(parse_time(time)) == period


def test_version_letters_go_on_after_z_and_never_fill_a_hole():
    assert next_plan_id("2025W18_1", {"2025W18_1C", "2025W18_2F"}) == "2025W18_1D"
    assert next_plan_id("2025W18_1", {"2025W18_1Z"}) == "2025W18_1AA"


def test_a_plan_starts_from_the_counts_and_the_end_state_of_the_last():
    ledger = Ledger()
    first = commit(ledger, [1, 2, 2, SAA_TARGET, DEEP])
    second = ledger.admit(EIGHT_STEPS)
    state = ledger.snapshot(second).state
    assert second.job.start_s == state.time_s == first.job.end_s
    assert (state.recorder_gbit, second.notices) == (7, ())
    assert counts(ledger) == {1: 1, 2: 2, DEEP: 1}


def test_only_one_of_two_plans_admitted_together_commits():
    ledger = Ledger()
    loser = ledger.admit(EIGHT_STEPS)
    commit(ledger, [1])
    with pytest.raises(PlanningError, match="another plan"):
        ledger.commit(loser, steps_for(loser.job, [2]))
    assert counts(ledger) == {1: 1}


def test_a_plan_that_does_not_join_the_others_says_so():
    ledger = Ledger()
    commit(ledger, [1], start="2025-06-01")
    for start, code in (("2025-07-01", "gap_before"), ("2025-05-01", "later_plan")):
        assert [one.code for one in ledger.admit(PlanRequest(start=start)).notices] == [code]


def test_a_replan_cuts_at_the_end_of_the_step_and_takes_the_following_plans_too():
    ledger = Ledger()
    first = commit(ledger, [1, 2, 3, 4])
    commit(ledger, [5])
    request = PlanRequest(start=START_S + 1.5 * STEP_S, replan=True)
    admission = ledger.admit(request)
    assert (admission.job.plan_id, admission.job.end_s) == ("2025W18_1C", first.job.end_s)
    assert [(one.plan_id, one.from_s) for one in admission.supersedes] == [
        ("2025W18_1A", START_S + 2 * STEP_S),
        ("2025W18_1B", first.job.end_s),
    ]
    snapshot = ledger.snapshot(admission)
    assert (np.flatnonzero(snapshot.counts).tolist(), snapshot.state.recorder_gbit) == ([1, 2], 1)
    assert set(counts(ledger)) == {1, 2, 3, 4, 5}, "nothing changes before the commit"

    ledger.commit(admission, steps_for(admission.job, [9]))
    assert set(counts(ledger)) == {1, 2, 9}
    assert ledger.flag([obs_id(2), obs_id(3)]) == ["applied", "superseded"]
    assert ledger.flag([obs_id(2)], retract=True) == ["applied"]
    commit(ledger, [7], start=START_S + STEP_S, days=None, replan=True, override_past=True)
    assert set(counts(ledger)) == {1, 7}
    assert ledger.admit(EIGHT_STEPS).job.start_s == first.job.end_s


def test_a_replan_from_a_plans_start_begins_where_that_plan_did():
    ledger = Ledger()
    commit(ledger, [1])
    before = ledger.snapshot(ledger.admit(EIGHT_STEPS))
    commit(ledger, [2])
    again = ledger.snapshot(ledger.admit(PlanRequest(replan=True)))
    assert again.state == before.state
    assert np.array_equal(again.counts, before.counts)


def test_an_old_plan_cannot_be_replanned():
    ledger = Ledger()
    for _ in range(7):
        commit(ledger, [])
    with pytest.raises(InputError, match="only the last 6"):
        ledger.admit(PlanRequest(start=START_S, replan=True))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.data(), st.lists(st.tuples(st.integers(1, 3), st.booleans(), st.integers(0, 4))))
def test_flags_give_the_same_coverage_in_any_order_and_any_number_of_times(data, words):
    ledger = Ledger()
    commit(ledger, [1, 2, 3])
    for step, retract, issued_us in data.draw(st.permutations(words + words[::2])):
        ledger.flag([obs_id(step)], retract, issued_us)
    last = {step: retract for step, retract, _ in sorted(words, key=lambda w: (w[2], not w[1]))}
    assert counts(ledger) == {step: 1 for step in (1, 2, 3) if last.get(step, True)}


def test_an_exposure_lost_twice_counts_again_only_when_both_reports_are_taken_back():
    ledger = Ledger()
    commit(ledger, [1, 2, 3])
    outage = Outage(START_S + 149, START_S + STEP_S + 50)
    ledger.report_outages([outage])
    ledger.flag([obs_id(1), f"{obs_id(1)}_1"])
    assert set(counts(ledger)) == {2, 3}
    ledger.report_outages([outage], retract=True)
    assert set(counts(ledger)) == {2, 3}
    ledger.flag([obs_id(1)], retract=True)
    assert counts(ledger) == {1: 1, 2: 1, 3: 1}


def test_an_outage_reported_ahead_reaches_the_plans_that_follow():
    ledger = Ledger()
    in_progress = ledger.admit(EIGHT_STEPS)
    outage = Outage(START_S, START_S + 100)
    ledger.report_outages([outage])
    assert ledger.admit(EIGHT_STEPS).job.outages == (outage,)
    ledger.commit(in_progress, steps_for(in_progress.job, [1, 2]))
    assert counts(ledger) == {2: 1}


def test_each_list_starts_afresh_when_its_year_comes_round_again():
    ledger, second_list = Ledger(), DEEP // 2
    year_1_s, year_2_s = (survey_year_end_s(CONFIG.mission, year) for year in (0, 1))
    commit(ledger, [1, second_list, DEEP], start=year_1_s - STEP_S)
    assert set(counts(ledger, start=year_1_s - 1e5)) == {1, second_list, DEEP}
    assert set(counts(ledger, start=year_1_s + 1e5)) == {second_list, DEEP}
    assert set(counts(ledger, start=year_2_s + 1e5)) == {DEEP}


def test_another_deep_list_restarts_only_the_deep_counts():
    ledger, other = Ledger(), Config(deep=Deep(rows=5))
    commit(ledger, [1, DEEP + 100])
    commit(ledger, [DEEP], config=other)
    for held in (ledger, Ledger.load(ledger.export())):
        assert counts(held, config=other) == {1: 1, DEEP: 1}
        assert counts(held) == {1: 1, DEEP + 100: 1}


ADDED = DEEP + 2 * 3 * 33
SMALL, WIDE = AddedField("small", 10, 20, columns=1, rows=4), AddedField("wide", 200, -5)


def adding(*fields, **deep):
    return Config(deep=Deep(fields=fields, **deep))


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        (adding(SMALL, WIDE), {DEEP: 1, DEEP + 100: 1, ADDED + 3: 2, ADDED + 4: 1}),
        (CONFIG, {DEEP: 1, DEEP + 100: 1}),
        (adding(WIDE), {DEEP: 1, DEEP + 100: 1, ADDED: 1}),
        (adding(WIDE, SMALL), {DEEP: 1, DEEP + 100: 1, ADDED: 1, ADDED + 99 + 3: 2}),
        (adding(replace(SMALL, lat_deg=21), WIDE), {DEEP: 1, DEEP + 100: 1, ADDED + 4: 1}),
        (adding(replace(SMALL, name="twin"), WIDE), {DEEP: 1, DEEP + 100: 1, ADDED + 4: 1}),
        (adding(SMALL, WIDE, rows=5), {DEEP + 30 + 3: 2, DEEP + 30 + 4: 1}),
    ],
    ids=["same", "none", "removed", "reordered", "moved", "renamed", "other tiles"],
)
def test_each_deep_field_keeps_its_own_counts_as_others_change(config, expected):
    ledger = Ledger()
    commit(ledger, [DEEP])
    commit(ledger, [DEEP + 100, ADDED + 3, ADDED + 4], config=adding(SMALL, WIDE))
    commit(ledger, [ADDED + 99 + 3], config=adding(WIDE, SMALL))
    for held in (ledger, Ledger.load(ledger.export())):
        assert counts(held, config=config) == expected


def test_an_added_field_is_summed_up_and_loses_its_glitches():
    ledger = Ledger()
    commit(ledger, [DEEP, ADDED, ADDED, ADDED + 1], config=adding(SMALL))
    ledger.flag([obs_id(4)])
    found = [
        (one.field, one.targets, one.observed, one.good_exposures) for one in ledger.summary().lists
    ]
    assert found[4:] == [
        ("deep_north", 99, 1, 1),
        ("deep_south", 99, 0, 0),
        ("deep_small", 4, 1, 2),
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"first": ADDED + 1}, "overlap or leave a gap"),
        ({"stop": ADDED + 5}, "not in the target list"),
    ],
)
def test_a_file_whose_added_fields_do_not_hold_its_targets_is_refused(change, cause):
    ledger = Ledger()
    commit(ledger, [ADDED + 50], config=adding(SMALL, WIDE))
    file = json.loads(ledger.export())
    file["plans"][0]["added_fields"][1] |= change
    with pytest.raises(InputError, match=cause):
        Ledger.load(json.dumps(file).encode())


def test_without_an_added_field_the_file_does_not_mention_any():
    assert b"fields" not in busy_ledger().export()


def attitudes(config):
    sun = np.array([0.6, 0.8, 0.0])
    return np.concatenate([target_list(config).all_sky_quats, deep_quats(config, sun)])


SPARSE = AllSky(rings=4, groups_at_ecliptic=6)
NUMBERS = [
    (section, key)
    for section in ("all_sky", "focal_plane", "deep")
    for key, value in asdict(getattr(CONFIG, section)).items()
    if isinstance(value, int | float)
]


@pytest.mark.parametrize("cap_turns", [0, 2])
def test_no_change_of_a_number_keeps_the_count_of_a_target_that_it_moves(cap_turns):
    held = replace(adding(WIDE), all_sky=replace(SPARSE, cap_turns=cap_turns))
    ledger, before, refused = Ledger(), attitudes(held), set()
    number, none = np.arange(len(before)), np.zeros(len(before), bool)
    ledger.add_flown(Flown(held, [""] * len(number), START_S + 130.0 * number, number, none, none))
    for name, key in NUMBERS:
        section = getattr(held, name)
        value = getattr(section, key)
        changed = value + 1 if isinstance(value, int) else value * 0.99 or 1.0
        config = replace(held, **{name: replace(section, **{key: changed})})
        try:
            kept = list(counts(ledger, config=config))
        except InputError:
            refused.add(key)
            continue
        assert {*map(tuple, attitudes(config)[kept])} <= {*map(tuple, before)}, key
    of_the_list = {key for name, key in NUMBERS if name == "all_sky"}
    assert refused == {*of_the_list, "channels", "channel_arcmin", "field_spacing_deg"}


def test_another_field_spacing_is_accepted_only_while_it_can_move_nothing():
    narrow = Config(all_sky=replace(SPARSE, cap_turns=0), deep=Deep(columns=1))
    respaced = replace(narrow, focal_plane=FocalPlane(field_spacing_deg=4))
    ledger = Ledger()
    commit(ledger, [1], config=narrow)
    assert counts(ledger, config=respaced) == {1: 1}
    commit(ledger, [target_list(narrow).all_sky_size], config=replace(narrow, deep=Deep()))
    commit(ledger, [2], config=narrow)
    for held in (ledger, Ledger.load(ledger.export())):
        with pytest.raises(InputError, match=r"focal_plane\.field_spacing_deg = 3\.71"):
            counts(held, config=respaced)


def test_a_flown_list_with_another_field_spacing_is_refused_but_a_stored_one_replays():
    ledger, none = Ledger(), np.zeros(1, bool)
    commit(ledger, [1])
    respaced = Config(focal_plane=FocalPlane(field_spacing_deg=4))
    flown = Flown(respaced, [""], np.array([START_S + 1e6]), np.array([2]), none, none)
    with pytest.raises(InputError, match="field_spacing_deg"):
        ledger.new_flown_rows(flown)
    ledger.add_flown(flown)
    assert ledger.summary().good == 2


def test_another_survey_calendar_is_refused():
    ledger = Ledger()
    commit(ledger, [1])
    with pytest.raises(InputError, match=r"mission\.survey_days = 380\.5"):
        ledger.admit(PlanRequest(config=Config(mission=Mission(survey_days=200))))


def busy_ledger():
    ledger = Ledger()
    commit(ledger, [1, 2, 3, SAA_TARGET, 4, 5, 6])
    commit(ledger, [7, 8], start=START_S + 6 * STEP_S, days=None, replan=True)
    ledger.flag([obs_id(1)], issued_us=10)
    ledger.report_outages([Outage(START_S + STEP_S, START_S + 2 * STEP_S, "safe mode")])
    return ledger


def test_an_exported_ledger_goes_on_exactly_as_the_original():
    original = busy_ledger()
    copy = Ledger.load(gzip.compress(original.export()))
    for ledger in (original, copy):
        assert ledger.flag([obs_id(1)], retract=True, issued_us=5) == ["outdated"]
        commit(ledger, [9], start=START_S + 5 * STEP_S, days=None, replan=True)
    assert json.loads(copy.export()) == json.loads(original.export())
    assert counts(copy) == {3: 1, 4: 1, 9: 1}
    summary = copy.summary()
    assert (summary.good, summary.saa, summary.glitch, summary.outage) == (3, 1, 1, 1)
    assert (summary.superseded, summary.lists[0].observed) == (4, 3)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda file: file.update(version=4), "version '4' is not supported"),
        (lambda file: file.update(format="other"), "not a coverage-to-date file"),
        (lambda file: file.update(all_sky_digest="0"), "all-sky target list"),
        (lambda file: file["exposures"]["marks"].pop(), "number of exposures"),
        (lambda file: file["exposures"].update(target=[10**6] * 9), "target 1000000"),
        (lambda file: file["exposures"].update(obs_id=["x"] * 9), "repeated"),
        (lambda file: file.pop("plans"), "plans"),
    ],
)
def test_a_damaged_file_is_refused_by_name(damage, cause):
    file = json.loads(busy_ledger().export())
    damage(file)
    with pytest.raises(InputError, match=f"^mine.json: .*{cause}"):
        Ledger.load(json.dumps(file).encode(), "mine.json")


def test_data_packed_by_another_version_is_refused():
    with pytest.raises(SpsError, match="SPS2"):
        unpack(pack(1).replace(b"SPS1", b"SPS2"), int)


def flown(times_s, targets, obs_ids):
    clear = np.zeros(len(targets), bool)
    return Flown(CONFIG, obs_ids, START_S + np.array(times_s), np.array(targets), clear, clear)


def test_flown_exposures_count_once_and_planning_goes_on_after_them():
    ledger = Ledger()
    ledger.add_flown(flown([0, 500], [1, -1], [obs_id(1, "C"), ""]))
    ledger.add_flown(flown([0, 500, 900, 900], [1, -1, 2, 2], [obs_id(1, "C"), "", "", ""]))
    job = Ledger.load(ledger.export()).admit(EIGHT_STEPS).job
    assert (job.plan_id, job.start_s) == ("2025W18_1D", START_S + 900 + CONFIG.timing.exposure_s)
    assert counts(ledger) == {1: 1, 2: 1}
    assert ledger.flag([f"{obs_id(1, 'C')}_4"]) == ["applied"]
    commit(ledger, [3])
    with pytest.raises(InputError, match="not one of plan 2025W18_1D"):
        ledger.add_flown(flown([2000], [5], [""]))


def test_a_pointing_counts_for_the_target_that_it_mostly_covers():
    span = TARGETS.survey_targets(2)
    wanted = span.start + 17 * np.arange(1700, 2400, 7) + 8  # mid-group, near the ecliptic
    nudge = compose(turn_about(Y, 1.0), turn_about(X, 0.04))
    found, offset_deg = nearest_targets(CONFIG, 2, compose(TARGETS.all_sky_quats[wanted], nudge))
    assert np.array_equal(found, wanted)
    assert offset_deg == pytest.approx(np.hypot(1.0, 0.04), abs=1e-3)


def booked(*steps):
    return tuple(
        BookedPass("Troll", START_S + n * STEP_S, START_S + n * STEP_S + 99) for n in steps
    )


def steps_of(spans):
    return None if spans is None else [round((one.start_s - START_S) / STEP_S) for one in spans]


@pytest.mark.parametrize(
    ("first", "second", "in_replan", "in_next"),
    [
        (booked(5, 9), booked(12), [5], [12]),
        (booked(5), booked(3, 12), [3], [12]),
        (None, booked(12), None, [12]),
        (booked(5, 9), None, [5], None),
    ],
    ids=["each its own", "revised", "booked later", "chosen later"],
)
def test_a_replan_over_two_plans_keeps_the_passes_of_each(first, second, in_replan, in_next):
    ledger = Ledger()
    for passes in (first, second):
        commit(ledger, [], passes=passes, reset=("passes",))
    for step in (2, 1):
        replan = commit(ledger, [], start=START_S + step * STEP_S, days=None, replan=True)
        assert steps_of(replan.job.passes) == in_replan
        ledger = Ledger.load(ledger.export())
    assert steps_of(ledger.admit(EIGHT_STEPS).job.passes) == in_next


def test_a_replan_forgets_no_outage_of_a_later_plan_and_revives_none():
    def outages(*steps):
        return tuple(OutageSpan(one.start, one.end) for one in booked(*steps))

    ledger = Ledger()
    commit(ledger, [], outages=outages(5, 30))
    commit(ledger, [], start=START_S + 10 * STEP_S, outages=outages(20))
    replan = commit(ledger, [], start=START_S + STEP_S, days=None, replan=True)
    assert steps_of(replan.job.outages) == [5, 20]
    assert steps_of(ledger.admit(EIGHT_STEPS).job.outages) == [20]
