"""What a request takes from earlier plans: the config, the predict, booked passes and outages."""

import hashlib
from collections.abc import Sequence

from msgspec.structs import astuple, replace

from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.messages.events import OrbitSource, PlanRequest
from sps_common.model.config import Config
from sps_common.model.jobs import FixedPass, Notice, Outage, pass_fault
from sps_common.model.versions import defaults_of, in_version, with_north_of
from sps_coverage.ledger.periods import SAME_TIME_S, outages_of, passes_of
from sps_coverage.ledger.records import ALL_TIME_S, PlanRecord, PlanReport, Settings


def with_config_and_orbit(request: PlanRequest, last: Settings, usual: Config) -> PlanRequest:
    """The request with its own config and orbit, or the last plan's. A predict gets a digest.

    `usual` stands in for a config that changes no default, and for one that is reset.
    """
    config, orbit = request.config, request.orbit
    if not request.gives_config:
        config = usual if "config" in request.reset else last.config
    elif config == defaults_of(config):
        config = with_north_of(in_version(usual, config.version), config)
    if orbit is None and "orbit" not in request.reset:
        orbit = last.orbit
    elif orbit and orbit.text is not None:
        orbit = replace(orbit, text=None, digest=hashlib.sha256(orbit.text.encode()).hexdigest())
    return replace(request, config=config, orbit=orbit)


def settled(request: PlanRequest, plans: Sequence[PlanRecord], start_s: float) -> Settings:
    """The request's own passes and outages, or else those that `plans` have from `start_s` on.

    `plans` are in the order of their commits.
    """
    outages, passes, booked_s = outages_of(request.outages), None, ALL_TIME_S
    if not outages and "outages" not in request.reset:
        outages = carried_outages(plans, start_s)
    if request.passes is not None:
        passes = passes_of(request.passes)
    elif "passes" not in request.reset:
        passes, booked_s = _carried_passes(_latest_first(plans, start_s), start_s)
    stations = [station.name for station in request.config.downlink.stations]
    for one in passes or ():
        if fault := pass_fault(one, stations, f"the pass at {format_time(one.start_s)}"):
            raise InputError(fault)
    ordered = sorted(passes or (), key=lambda one: (one.start_s, one.end_s, one.station))
    return Settings(
        request.config,
        request.orbit,
        None if passes is None else tuple(ordered),
        tuple(sorted(outages, key=astuple)),
        booked_s,
    )


def _latest_first(plans: Sequence[PlanRecord], start_s: float) -> list[tuple[float, Settings]]:
    """The settings that have a say from `start_s` on, each with the time from which it has.

    A plan's settings hold from its start until that of a plan committed after it.
    """
    found: list[tuple[float, Settings]] = []
    for plan in reversed(plans):
        if plan.settings and (not found or plan.start_s < found[-1][0]):
            found.append((plan.start_s, plan.settings))
            if plan.start_s <= start_s:
                break
    return [*found[:-1], *((ALL_TIME_S[0], settings) for _, settings in found[-1:])]


def carried_outages(plans: Sequence[PlanRecord], start_s: float) -> list[Outage]:
    """The outages that were given with `plans`, and are not over by `start_s`."""
    outages, until_s = set[Outage](), ALL_TIME_S[1]
    for from_s, settings in _latest_first(plans, start_s):
        outages |= {one for one in settings.outages if one.start_s < until_s}
        until_s = from_s
    return [one for one in outages if one.end_s > start_s]


def _carried_passes(
    lists: Sequence[tuple[float, Settings]], start_s: float
) -> tuple[list[FixedPass] | None, tuple[float, float]]:
    passes, spans_s, until_s = set[FixedPass](), [], ALL_TIME_S[1]
    for from_s, settings in lists:
        # A list that reaches back before its plan is the newer word on that time too.
        first_s = min([from_s, until_s, *(one.start_s for one in settings.passes or ())])
        span_s = max(first_s, settings.booked_s[0]), min(until_s, settings.booked_s[1])
        if settings.passes is not None and max(span_s[0], start_s) < span_s[1] - SAME_TIME_S:
            passes |= {one for one in settings.passes if one.start_s < until_s}
            spans_s.append(span_s)
        until_s = first_s
    if not spans_s:
        return None, ALL_TIME_S
    return [one for one in passes if one.end_s > start_s], (spans_s[-1][0], spans_s[0][1])


def passes_in(
    request: PlanRequest, settings: Settings, start_s: float, end_s: float
) -> tuple[tuple[FixedPass, ...] | None, tuple[Notice, ...]]:
    """A job's booked passes, and a notice if the bookings that it carries over have run out."""
    if settings.passes is None or request.passes is not None:
        return settings.passes, ()
    if end_s <= settings.booked_s[0] + SAME_TIME_S:
        return None, ()
    passes = tuple(one for one in settings.passes if one.start_s < end_s)
    if passes:
        return passes, ()
    message = (
        "the plan has no contact, since no booked pass that carries over lies in it; "
        "give new passes, or let SPS choose (--passes auto)"
    )
    return (), (Notice("few_contacts", start_s, message),)


def predict_in(plan_id: str, report: PlanReport | None) -> OrbitSource | None:
    """The predict of a plan that has no settings, as far as its report tells."""
    if report is None or report.predict_digest is None:
        return None
    return OrbitSource(name=f"the predict of plan {plan_id}", digest=report.predict_digest)


def differ(then: Settings, now: Settings) -> bool:
    """Whether an attitude that was legal then may not be now."""
    orbits = {one.orbit and (one.orbit.digest, one.orbit.satellite) for one in (then, now)}
    return len(orbits) > 1 or then.config != now.config
