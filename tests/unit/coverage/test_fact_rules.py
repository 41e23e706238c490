"""What each kind of fact means, on made-up plans whose right answers can be worked out by hand."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from ledger_steps import CONFIG, EIGHT_STEPS, START_S, STEP_S, steps_for
from sps_common.errors import InputError
from sps_common.messages.events import PlanRequest
from sps_common.model.jobs import FixedPass, Outage
from sps_common.model.steps import Attitude, Knot
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.facts import attitudes, lists
from sps_coverage.ledger.facts.book import KnownPass, Telemetry, Uplink
from sps_coverage.ledger.facts.effects import Effect
from sps_coverage.ledger.facts.reports import FactsReported, is_news, take
from sps_coverage.ledger.facts.words import Stamp, unix_us
from sps_coverage.ledger.file_format import NewerFileError
from sps_coverage.ledger.flown import Flown
from sps_coverage.ledger.judgement.predicts import Checks
from sps_coverage.ledger.judgement.standing import standing_of

END_S = START_S + 8 * STEP_S
TRACK_S = START_S + 7 * STEP_S + 100  # the contact lasts 100 s, and so sends 60 Gbit
EXPOSURE_GBIT = 0.221


def planned(ledger=None, request=EIGHT_STEPS, targets=range(7)):
    ledger = ledger or Ledger()
    admission = ledger.admit(request)
    *steps, last = steps_for(admission.job, list(targets))
    track = tuple(Knot(last.start_s + 100 + 10 * n, last.attitude) for n in range(11))
    ledger.commit(admission, [*steps, replace(last, kind="contact", station="Troll", track=track)])
    return ledger


def report(ledger, kind, retract=False, **values):
    stamp = Stamp(max(ledger.facts.latest_us + 1, 2 * 10**15))
    take(ledger, entry := FactsReported(kind=kind, stamp=stamp, retract=retract, **values))
    return entry


def troll(start_s, end_s, status="booked"):
    return {"passes": (KnownPass(FixedPass("Troll", TRACK_S + start_s, TRACK_S + end_s), status),)}


def listed(ledger, rows, complete=False, retract=False, glitch=()):
    """Each row is an id, a time after the plan's start and a target."""
    ids, times_s, targets = map(list, zip(*rows, strict=True))
    no, glitched = np.zeros(len(ids), bool), np.isin(ids, glitch)
    flown = Flown(CONFIG, ids, START_S + np.array(times_s), np.array(targets), no, glitched)
    word = lists.described(flown, "a list", complete)
    report(ledger, "flown", retract, lists=(word,), flown=None if retract else flown)


def observed(ledger):
    return set(np.flatnonzero(ledger.tally.counts(0, 1000)).tolist())


@pytest.mark.parametrize(
    ("kind", "values", "sending_s"),
    [
        ("passes", troll(-50, 200), 100),
        ("passes", troll(30, 30, "missed"), 0),
        ("passes", troll(-50, 200, "cancelled"), 0),
        ("passes", troll(65, 300), 35),
        ("passes", troll(6000, 6300, "cancelled"), 100),
        ("outages", {"outages": (Outage(TRACK_S + 12, TRACK_S + 37),)}, 75),
        ("outages", {"outages": (Outage(TRACK_S, TRACK_S + 40), Outage(TRACK_S + 9, END_S))}, 0),
    ],
)
def test_a_contact_drains_only_while_its_station_listens(kind, values, sending_s):
    ledger = planned()
    report(ledger, "telemetry", telemetry=(Telemetry(START_S, None, 500.0),))
    report(ledger, kind, **values)
    expected_gbit = 500 + 7 * EXPOSURE_GBIT - 0.6 * sending_s
    assert ledger.state_at(END_S, CONFIG).recorder_gbit == pytest.approx(expected_gbit)
    assert standing_of(ledger, Checks()).contacts_lost == (sending_s < 100)


def test_an_overflow_is_unsafe_from_the_exposure_that_no_longer_fits():
    ledger = planned()
    report(ledger, "telemetry", telemetry=(Telemetry(START_S, None, 1074 - 2.5 * EXPOSURE_GBIT),))
    found = standing_of(ledger, Checks())
    assert (found.state, found.limit, found.cause.kind) == ("unsafe", "recorder", "telemetry")
    assert found.first_utc == "2025-05-01T00:38:30Z"  # two steps, and the third exposure's 150 s
    assert found.recorder_peak_gbit == pytest.approx(1074 + 4.5 * EXPOSURE_GBIT, abs=1e-3)


def test_telemetry_of_a_time_that_has_not_come_hides_no_problem_and_gets_a_note():
    ledger, stamp = planned(), Stamp(unix_us(datetime(2025, 5, 1, 0, 1, tzinfo=UTC)))
    report(ledger, "outages", outages=(Outage(START_S + 900, START_S + 1800),))
    mistyped = Telemetry(START_S + 365 * 86400, None, 5.0)
    entry = FactsReported(kind="telemetry", stamp=stamp, telemetry=(mistyped,))
    effect = Effect(ledger, entry)
    take(ledger, entry)
    assert "a time that had not come" in effect.answer(ledger).notes[0]
    found = standing_of(ledger, Checks())
    assert (found.state, found.from_utc) == ("degraded", "2025-05-01T00:01:00Z")


def test_a_missed_contact_is_remembered_after_its_plan_has_lost_its_steps():
    ledger = planned()
    report(ledger, "telemetry", telemetry=(Telemetry(START_S, None, 500.0),))
    report(ledger, "passes", **troll(0, 100, "missed"))
    for _ in range(8):
        admission = ledger.admit(PlanRequest(days=4))
        ledger.commit(admission, steps_for(admission.job, []))
    assert not ledger.plans[0].steps
    state = Ledger.load(ledger.export()).state_at(ledger.plans[-1].end_s, CONFIG)
    assert state.recorder_gbit == pytest.approx(500 + 7 * EXPOSURE_GBIT)


@pytest.mark.parametrize(
    ("lon_deg", "lat_deg", "off_deg"), [(5, 0, 0), (5, 2, 2), (0, 0, 0), (0, 3, 3.2)]
)
def test_an_attitude_is_measured_from_the_path_of_a_slew(lon_deg, lat_deg, off_deg):
    step = steps_for(Ledger().admit(EIGHT_STEPS).job, [])[0]
    slew = replace(step, origin=Attitude(0, 0, 0), attitude=Attitude(10, 0, 0))
    seen = attitudes.Reported(START_S + 15, Attitude(lon_deg, lat_deg, 0), "telemetry", None)
    off = attitudes.off_plan_deg([slew], seen)
    assert off == pytest.approx(off_deg, abs=0.05) if lon_deg else off >= off_deg - 1e-6
    held = seen._replace(time_s=START_S + 500, attitude=Attitude(10, lat_deg, 0))
    assert attitudes.off_plan_deg([slew], held) == pytest.approx(lat_deg, abs=1e-5)


def test_the_mission_may_give_one_of_our_ids_and_a_flag_then_names_what_was_flown():
    ledger, ours = planned(), "2025W18_1A_0002_1"
    listed(ledger, [("", 0, 50), (ours, 3 * STEP_S, 51), ("", 4 * STEP_S, 52)], complete=True)
    assert observed(ledger) == {50, 51, 52, 5, 6}
    ledger = Ledger.load(ledger.export())
    assert ledger.flag([ours]) == ["applied"]
    assert observed(ledger) == {50, 52, 5, 6}


def test_a_download_over_an_older_one_adds_only_what_is_new_and_corrects_its_glitches():
    ledger, rows = Ledger(), [(f"2025W18_1A_000{n}_1", 200.0 * n, n) for n in range(1, 6)]
    listed(ledger, rows[:3], glitch=[rows[0][0]])
    listed(ledger, rows, glitch=[rows[1][0]])
    assert (len(ledger.tally.obs_ids), observed(ledger)) == (5, {1, 3, 4, 5})
    ledger.flag([rows[1][0]], retract=True, issued_us=5)
    listed(ledger, rows[4:])
    assert observed(ledger) == {1, 2, 3, 4, 5}
    listed(ledger, rows, retract=True, glitch=[rows[1][0]])
    assert (observed(ledger), ledger.summary().superseded) == ({2, 3, 5}, 0)


def test_a_rejection_withdraws_only_its_own_load_and_a_later_load_ends_it():
    ledger, half_s = planned(), START_S + 4 * STEP_S
    for load, until_s, is_rejected in (
        (Uplink("2025W18_1A", half_s), half_s, False),
        (Uplink("2025W18_1A", END_S, is_rejected=True), half_s, True),
        (Uplink("2025W18_1A", END_S), END_S, False),
    ):
        report(ledger, "uplink", uplinks=(load,))
        assert ledger.past.uplinked_until_s == until_s
        assert ("uplink_rejected" in standing_of(ledger, Checks()).problem_counts) == is_rejected


def test_a_repeat_is_news_only_once_something_else_has_been_said_of_the_pass():
    ledger = planned()
    booking = report(ledger, "passes", **troll(0, 100))
    assert not is_news(ledger, booking, is_dated=False)
    report(ledger, "passes", **troll(0, 100, "cancelled"))
    assert is_news(ledger, booking, is_dated=False)
    assert not is_news(ledger, booking, is_dated=True)


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        (lambda facts: facts.update(version=2), NewerFileError, "newer version"),
        (lambda facts: facts["flown"][0]["value"].update(runs=[[0, 99]]), InputError, "lacks"),
        (lambda facts: facts["flown"][0].pop("stamp"), InputError, "damaged"),
    ],
)
def test_facts_that_cannot_be_read_refuse_the_file(change, kind, words):
    listed(ledger := planned(), [("", 0, 50)])
    file = json.loads(ledger.export())
    change(file["facts"])
    with pytest.raises(kind, match=words):
        Ledger.load(json.dumps(file).encode())


def test_an_uplink_until_a_plans_very_start_fixes_all_before_it():
    ledger = planned(planned(), PlanRequest(days=EIGHT_STEPS.days, config=CONFIG), range(7, 14))
    later = ledger.plans[-1]
    report(ledger, "uplink", uplinks=(Uplink(later.plan_id, later.start_s),))
    assert ledger.past.uplinked_until_s == later.start_s
    assert ledger.past.bars(later.start_s - STEP_S)
    assert not ledger.past.bars(later.start_s)
