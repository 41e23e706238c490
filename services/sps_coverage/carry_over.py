"""What a request takes from earlier plans: the config, the predict, booked passes and outages."""

import hashlib
from collections.abc import Sequence

from msgspec.structs import replace

from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.messages.events import OrbitSource, PlanRequest
from sps_common.model.config import Config
from sps_common.model.jobs import FixedPass, Notice, pass_fault
from sps_coverage.periods import outages_of, passes_of
from sps_coverage.records import PlanReport, Settings

_DEFAULT = Config()


def with_config_and_orbit(request: PlanRequest, last: Settings, usual: Config) -> PlanRequest:
    """The request with its own config and orbit, or the last plan's. A predict gets a digest."""
    config, orbit = request.config, request.orbit
    if config == _DEFAULT:
        config = usual if "config" in request.reset else last.config
    if orbit is None and "orbit" not in request.reset:
        orbit = last.orbit
    elif orbit and orbit.text is not None:
        orbit = replace(orbit, text=None, digest=hashlib.sha256(orbit.text.encode()).hexdigest())
    return replace(request, config=config, orbit=orbit)


def settled(request: PlanRequest, earlier: Sequence[Settings], start_s: float) -> Settings:
    """The request's own passes and outages, or else those of `earlier` that have not ended."""
    outages = outages_of(request.outages)
    if not outages and "outages" not in request.reset:
        outages = list({one for each in earlier for one in each.outages if one.end_s > start_s})
    passes = None
    if request.passes is not None:
        passes = passes_of(request.passes)
    elif "passes" not in request.reset and earlier[0].passes is not None:
        passes = list({one for each in earlier for one in each.passes or () if one.end_s > start_s})
    stations = [station.name for station in request.config.downlink.stations]
    for one in passes or ():
        if fault := pass_fault(one, stations, f"the pass at {format_time(one.start_s)}"):
            raise InputError(fault)
    return Settings(
        request.config,
        request.orbit,
        None
        if passes is None
        else tuple(sorted(passes, key=lambda p: (p.start_s, p.end_s, p.station))),
        tuple(sorted(outages, key=lambda one: (one.start_s, one.end_s, one.reason))),
    )


def passes_in(
    request: PlanRequest, settings: Settings, start_s: float, end_s: float
) -> tuple[tuple[FixedPass, ...] | None, tuple[Notice, ...]]:
    """A job's booked passes, and a notice if the bookings that it carries over have run out."""
    if settings.passes is None or request.passes is not None:
        return settings.passes, ()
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
