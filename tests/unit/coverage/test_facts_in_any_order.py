"""Facts in any order give one coverage and one judgement, and taking one back undoes it."""

import random
from functools import cache, partial

import numpy as np
import pytest
from msgspec.structs import replace

import orbit_files
from deployment import plan_in_process
from happened import HOUR_S, START_S, contacts_of, exposures_of, safe_attitude, tle_ahead
from sps_common.files.observations import from_steps
from sps_common.messages.events import OrbitSource, PlanRequest, SpecialRequest
from sps_common.messages.work import pack, unpack
from sps_common.model.jobs import FixedPass, Outage, contact_of
from sps_common.model.versions import FLOWN
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.entries import Entry, applied
from sps_coverage.ledger.facts import lists
from sps_coverage.ledger.facts.book import KnownPass, KnownPredict, Telemetry, Uplink
from sps_coverage.ledger.facts.reports import FactsReported
from sps_coverage.ledger.facts.words import Stamp
from sps_coverage.ledger.flown import matched
from sps_coverage.ledger.judgement.predicts import Checks
from sps_coverage.ledger.judgement.standing import standing_of
from sps_coverage.ledger.listing import listed_passes, listed_plans
from sps_coverage.ledger.special import settled
from sps_ephemeris.core import sky_at

ISSUED_US = 1_790_000_000 * 10**6  # long after the plans, so that it makes none of them past
AHEAD_S = (0, 5, 120)
ORBITS = {f"{one:064d}": orbit_files.load(tle_ahead(one)) for one in AHEAD_S}
VIOLATIONS = {}


def source(ahead_s):
    return OrbitSource(name=f"{ahead_s} s ahead", digest=f"{ahead_s:064d}")


@cache
def world():
    """Coverage with two plans and a replan, the steps of each, and of a flight that differs."""
    ledger, orbit = Ledger(), ORBITS[source(0).digest]
    request = PlanRequest(start=START_S, days=0.3, orbit=source(0), config=FLOWN)
    first = plan_in_process(ledger, request, orbit)
    second = plan_in_process(ledger, PlanRequest(days=0.3), orbit)
    replan = PlanRequest(replan=True, start=second[30].start_s, seed=1, policy="paper")
    third = plan_in_process(ledger, replan, orbit)
    other = plan_in_process(Ledger(), replace(request, days=0.7, policy="paper", seed=2), orbit)
    return ledger.export(), first, second, third, other


def some_fact(dice):
    _, first, second, third, other = world()
    time_s = START_S + dice.choice(range(0, 16, 2)) * HOUR_S

    def predict():
        spans_s = ((START_S + dice.choice([-1, 5]) * HOUR_S, START_S + 30 * HOUR_S),)
        ahead_s = dice.choice(AHEAD_S)
        spans_s = spans_s if ahead_s == 5 else ((START_S - HOUR_S, START_S + 30 * HOUR_S),)
        return {"kind": "predict", "predicts": (KnownPredict(source(ahead_s), spans_s),)}

    def passes():
        contact, shift_s = contact_of(dice.choice(contacts_of(first + third))), dice.choice([0, 90])
        span = FixedPass(contact.station, contact.start_s + shift_s, contact.end_s + shift_s)
        status = dice.choice(["booked", "cancelled", "missed"])
        return {"kind": "passes", "passes": (KnownPass(span, status),)}

    def outage():
        return {"kind": "outages", "outages": (Outage(time_s, time_s + dice.choice([900, 9000])),)}

    def telemetry():
        attitude = dice.choice([None, attitude_at(time_s)])
        state = Telemetry(time_s, attitude, dice.choice([5.0, 1070.0]))
        return {"kind": "telemetry", "telemetry": (state,)}

    def flown():
        listed = from_steps(dice.choice([first, second, third, other]))
        start = dice.randrange(len(listed) - 10)
        listed = listed[np.arange(len(listed))[start : start + 150 : dice.choice([1, 2])]]
        exposures = matched(listed, FLOWN)[0]
        exposures.glitch[dice.randrange(3)] = True
        word = lists.described(exposures, "a download", dice.random() < 0.5)
        return {"kind": "flown", "lists": (word,), "flown": exposures}

    def uplink():
        steps = dice.choice([first, second, third])
        until_s = steps[dice.choice([10, -1])].end_s
        load = Uplink(steps[0].plan_id, until_s, is_rejected=dice.random() < 0.3)
        return {"kind": "uplink", "uplinks": (load,)}

    def special():
        name, end_s = dice.choice("AB"), START_S + 100 * HOUR_S
        asked = SpecialRequest(name=name, ra=269.6, dec=66.6, start=START_S, end=end_s)
        return {"kind": "special", "special": (settled(asked, FLOWN),)}

    fields = dice.choice([predict, passes, outage, telemetry, flown, flown, uplink, special])()
    return FactsReported(stamp=Stamp(ISSUED_US + dice.randrange(10**9), "tester"), **fields)


@cache
def attitude_at(time_s):
    return safe_attitude(time_s, tle_ahead())


def after(entries, dice=None):
    """The ledger after these entries. With `dice`, it is exported and read again on the way."""
    ledger = Ledger.load(world()[0])
    reloads_at = dice.randrange(len(entries)) if dice else None
    for place, entry in enumerate(entries):
        ledger, _ = applied(ledger, unpack(pack(entry), Entry))
        ledger = Ledger.load(ledger.export()) if place == reloads_at else ledger
    return ledger


def all_that_shows(ledger):
    """The coverage, the judgement, and all that the next plan would be made from."""
    checks = Checks(VIOLATIONS)
    standing_of(ledger, checks)
    for check in list(checks.due.values()):
        checks.keep(check, check.violations(partial(sky_at, ORBITS[check.orbit.digest])))
    admission = ledger.admit(PlanRequest(days=0.1, override_past=True))
    snapshot = ledger.snapshot(admission)
    job = replace(admission.job, special=frozenset(admission.job.special), plan_id="")
    return {
        "summary": ledger.summary(),
        "standing": replace(standing_of(ledger, checks), fact_sequence=0),
        "next": (
            job,
            admission.orbit,
            admission.notices,
            snapshot.state,
            snapshot.counts.tobytes(),
        ),
        "lists": (listed_plans(ledger, ()), listed_passes(ledger, {}), ledger.past),
    }


def retraction(entry, later_us=1):
    stamp = Stamp(entry.stamp.issued_us + later_us)
    return replace(entry, retract=True, flown=None, stamp=stamp)


def about(entry):
    book = Ledger().facts.books[
        {"predict": "predicts", "uplink": "uplinks"}.get(entry.kind, entry.kind)
    ]
    return entry.kind, book._key(entry.values[0])


@pytest.mark.parametrize("seed", range(12))
def test_facts_in_any_order_and_twice_give_the_same_coverage_and_judgement(seed):
    dice = random.Random(seed)
    facts = [some_fact(dice) for _ in range(dice.choice([3, 6, 12]))]
    facts += [retraction(one, dice.choice([-1, 0, 1])) for one in dice.sample(facts, 2)]
    expected = all_that_shows(after(sorted(facts, key=lambda one: one.stamp.issued_us)))
    for _ in range(3):
        arrivals = facts + dice.sample(facts, 2)
        dice.shuffle(arrivals)
        assert all_that_shows(after(arrivals, dice)) == expected


@pytest.mark.parametrize("seed", range(100, 124))
def test_taking_a_fact_back_undoes_it_even_if_the_retraction_comes_first(seed):
    dice = random.Random(seed)
    wrong, *others = {about(one): one for one in (some_fact(dice) for _ in range(5))}.values()
    if wrong.kind == "predict" and wrong.predicts[0].source == source(0):
        wrong, others = others[0], others[1:]  # the plans' own predict was in force before
    arrivals = [wrong, retraction(wrong), *others]
    dice.shuffle(arrivals)
    assert all_that_shows(after(arrivals, dice)) == all_that_shows(after(others))


def test_the_made_up_facts_do_change_the_coverage_and_reach_each_state():
    dice, plain = random.Random(0), all_that_shows(after([]))
    shown = [(one.kind, all_that_shows(after([one]))) for one in map(some_fact, [dice] * 40)]
    assert {one["standing"].state for _, one in shown} == {"safe", "degraded", "unsafe"}
    assert len({kind for kind, one in shown if one != plain}) == 7
    assert len(exposures_of(world()[1])) > 150
