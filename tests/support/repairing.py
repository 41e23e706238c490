"""Plans and their repairs on a ledger with no bus, each passed through the gate."""

import copy
import time
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from flight import FLIGHT
from sps_app.inputs import orbit_from, read_predict
from sps_app.pipeline import plan_steps
from sps_common.astro.attitude import ecliptic_to_icrf
from sps_common.errors import PlanningError
from sps_common.messages.events import BookedPass, OutageSpan, PlanRequest, SpecialRequest
from sps_common.model.jobs import contact_of
from sps_common.model.repairs import Repair
from sps_common.model.versions import FLOWN
from sps_coverage.ledger import repairs
from sps_coverage.ledger.core import Ledger
from sps_coverage.ledger.gate import check_plan
from sps_coverage.ledger.records import Admission
from sps_ephemeris.core import sky_at
from sps_ephemeris.nominal import nominal_orbit

HOUR_S = 3600.0


@cache
def flown_orbit():
    return orbit_from(read_predict(FLIGHT / "tles.txt", None), FLOWN)


def moved(orbit, ahead_s):
    """The orbit, with the spacecraft that much further along it."""
    other = copy.copy(orbit)
    other.states = lambda times_s: orbit.states(times_s + ahead_s)
    return other


class Made(NamedTuple):
    admission: Admission
    steps: list
    repair: Repair | None
    special: list
    notices: list


class Planning:
    """A ledger, and the orbit that its next plan is made on."""

    def __init__(self, orbit=None, ledger=None, **usual):
        self.orbit, self.usual = orbit or nominal_orbit(FLOWN), usual
        self.ledger = ledger or Ledger()

    def fork(self, ahead_s=0.0):
        orbit = moved(self.orbit, ahead_s) if ahead_s else self.orbit
        return Planning(orbit, Ledger.load(self.ledger.export()), **self.usual)

    def plan(self, **request):
        special, notices = [], []
        admission = self.ledger.admit(
            PlanRequest(**self.usual | request), None, time.time_ns() // 1000
        )
        snapshot, repair = self.ledger.snapshot(admission), None
        steps = list(plan_steps(self.orbit, admission.job, snapshot, notices, special=special))
        if snapshot.old:
            admission, repair = repairs.finished(admission, steps, snapshot.old)
        check_plan(admission, steps, partial(sky_at, self.orbit), snapshot.state)
        self.ledger.commit(admission, steps)
        return Made(admission, steps, repair, special, notices)

    def repair(self, start=None, **request):
        return self.plan(replan=True, keep=True, start=start, **request)


def exposures_of(steps, from_s=-np.inf):
    """Each exposure as its target and its start, to the millisecond."""
    return [
        ((step.survey, one.target), round(one.start_s, 2))
        for step in steps
        for one in step.exposures
        if step.start_s >= from_s
    ]


def kept_share(old, new, from_s, outside=None):
    """The share of the old exposures, outside a span, that have the same target and time."""
    times_s = {}
    for target, start_s in exposures_of(new):
        times_s.setdefault(target, []).append(start_s)
    first_s, last_s = outside or (0, 0)
    exposure_s = FLOWN.timing.exposure_s
    return np.mean([
        any(abs(start_s - other_s) < 0.015 for other_s in times_s.get(target, ()))
        for target, start_s in exposures_of(old, from_s)
        if not first_s - exposure_s < start_s < last_s
    ])  # fmt: skip


def target_share(old, new, from_s):
    """The share of the old targets that the new steps observe at any time."""
    before, after = ({target for target, _ in exposures_of(s, from_s)} for s in (old, new))
    return len(before & after) / len(before)


def outage_at(start_s, hours=2):
    return (OutageSpan(start_s, start_s + hours * HOUR_S),)


def special_near(step, exposures=4, hours=6, name="alert"):
    """A request for the sky that a visit sees, in a window from some time before that visit."""
    lon, lat = np.radians([step.attitude.lon_deg, step.attitude.lat_deg])
    toward = np.array([[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]])
    x, y, z = ecliptic_to_icrf(toward)[0].tolist()
    return SpecialRequest(
        name=name,
        start=step.start_s - hours * HOUR_S / 2,
        end=step.start_s + hours * HOUR_S / 2,
        ra=float(np.degrees(np.arctan2(y, x)) % 360),
        dec=float(np.degrees(np.arcsin(z))),
        band=2,
        exposures=exposures,
    )


def bookings(steps):
    return [BookedPass(one.station, one.start_s, one.end_s) for one in contacts(steps)]


def contacts(steps):
    return [contact_of(step) for step in steps if step.track]


def with_one_moved(steps, place, by_s=40.0):
    """The bookings of these steps' contacts, with one of them later."""
    booked = bookings(steps)
    one = booked[place]
    booked[place] = replace(one, start=one.start + by_s, end=one.end + by_s)
    return tuple(booked)


def from_a_safe_start(planning, steps, **request):
    """A repair from the first of these steps whose attitude is legal, as coverage would find."""
    for step in steps:
        try:
            return planning.repair(step.start_s, **request)
        except PlanningError as error:
            if "where the last plan ended" not in str(error):
                raise
    raise AssertionError("no start is safe")
