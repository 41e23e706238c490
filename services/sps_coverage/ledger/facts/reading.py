"""From a report as it is sent to the facts in it. Whatever cannot be true is refused here."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import TypeVar

import numpy as np

from sps_common.astro.attitude import angles_from_quats, ecliptic_quats
from sps_common.errors import InputError
from sps_common.files.tables import folded
from sps_common.files.text import did_you_mean, quoted
from sps_common.files.time_text import when
from sps_common.messages.events import FactReport, OutageSpan, SpecialRequest
from sps_common.messages.facts import PassChange, TelemetryReport
from sps_common.model.config import Config
from sps_common.model.jobs import FixedPass, Outage, pass_fault
from sps_common.model.special import Special
from sps_common.model.steps import Attitude
from sps_coverage.ledger.facts.book import Facts, KnownPass, Telemetry
from sps_coverage.ledger.facts.words import Stamp, unix_us
from sps_coverage.ledger.periods import instant_s, outages_of
from sps_coverage.ledger.special import settled

T = TypeVar("T")
F = TypeVar("F")

_CLOCK_SLACK = timedelta(hours=1)
_UNIT_SLACK = 1e-3
_TIME_DIGITS, _ANGLE_DIGITS = 6, 8  # so that a retraction as text names the same thing


class BadItemError(InputError):
    """A fault in one of the things that a report lists. `item` counts from 0."""

    def __init__(self, cause: str, item: int) -> None:
        super().__init__(cause)
        self.item = item


def check_issued(issued: datetime, arrived: datetime) -> int:
    """The time of issue in Unix µs. One far ahead would overrule every correction until then."""
    if issued - arrived > _CLOCK_SLACK:
        raise InputError("`issued_utc` is more than an hour ahead of the server's clock")
    return unix_us(issued)


def stamp_of(report: FactReport, facts: Facts, now: datetime) -> Stamp:
    if report.issued_utc is None:
        return Stamp(max(unix_us(now), facts.latest_us + 1), report.by, report.reason)
    if report.issued_utc.year < 2000:
        raise InputError("`issued_utc` is before the year 2000")
    return Stamp(check_issued(report.issued_utc, now), report.by, report.reason)


def _each(items: Sequence[T], read: Callable[[T], F]) -> tuple[F, ...]:
    found = []
    for place, item in enumerate(items):
        try:
            found.append(read(item))
        except InputError as error:
            raise BadItemError(str(error), place) from None
    return tuple(found)


def _time_s(instant: str | float) -> float:
    return round(instant_s(instant), _TIME_DIGITS)


def passes_in(changes: Sequence[PassChange], config: Config) -> tuple[KnownPass, ...]:
    # GMAT and STK allow no space in a name.
    names = [one.name for one in config.downlink.stations]
    stations = {spelt(name): name for spelt in (folded, str.casefold) for name in names}

    def read(change: PassChange) -> KnownPass:
        station = stations.get(change.station.strip().casefold())
        if not (station := station or stations.get(folded(change.station))):
            hint = did_you_mean(change.station, names)
            raise InputError(f"the model has no station {quoted(change.station)}{hint}")
        start_s = _time_s(change.start)
        if change.end is None and change.status == "booked":
            raise InputError(f"the booking at {when(start_s)} needs an end")
        if change.end is None:
            return KnownPass(FixedPass(station, start_s, start_s), change.status)
        span = FixedPass(station, start_s, _time_s(change.end))
        if fault := pass_fault(span, [station], f"the pass at {when(start_s)}"):
            raise InputError(fault)
        return KnownPass(span, change.status)

    found = _each(changes, read)
    order = sorted(range(len(found)), key=lambda n: (found[n].span.station, found[n].span.start_s))
    for first, second in pairwise(order):
        if found[first] != found[second] and found[first].span.is_same_pass(found[second].span):
            cause = f"{found[first]} and {found[second]} are one pass; say one thing of it"
            raise BadItemError(cause, max(first, second))
    return found


def outages_in(spans: Sequence[OutageSpan]) -> tuple[Outage, ...]:
    return _each(spans, lambda span: outages_of([span])[0])


def special_in(requests: Sequence[SpecialRequest], config: Config) -> tuple[Special, ...]:
    return _each(requests, lambda one: settled(one, config))


def telemetry_in(report: TelemetryReport, config: Config) -> Telemetry:
    size_gbit, angles_deg = config.downlink.recorder_gbit, None
    if report.recorder_gbit is not None and report.recorder_gbit > size_gbit:
        raise InputError(f"the recorder holds {size_gbit:g} Gbit, not {report.recorder_gbit:g}")
    if given := report.attitude:
        angles_deg = [given.lon_deg % 360, given.lat_deg, given.pa_deg % 360]
    elif report.quaternion:
        length = float(np.hypot.reduce(report.quaternion))
        if not abs(length - 1) < _UNIT_SLACK:
            raise InputError(f"the quaternion has length {length:.4g}, not 1")
        quat = ecliptic_quats(np.array([report.quaternion]) / length)
        angles_deg = angles_from_quats(quat)[0].tolist()
    attitude = Attitude(*(round(one, _ANGLE_DIGITS) for one in angles_deg)) if angles_deg else None
    return Telemetry(_time_s(report.time), attitude, report.recorder_gbit)
