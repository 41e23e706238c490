"""Fixed events, whose times and attitudes are settled before selection.

A kind of fixed event is a function that makes a `FixedEvent`, and that has checked its track
against the limits. The planner saves power for every kind alike, reaches it and leaves it.
"""

import math
from bisect import insort
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats
from sps_common.jit import kernel, with_fixed_types
from sps_common.model.config import Downlink
from sps_common.model.jobs import Contact
from sps_common.model.steps import StepKind
from sps_common.pointing.geometry import quat_at
from sps_selection.power import POWER_STEP_S, THRIFTY_PANEL_DEG, PowerHistory, spent_before
from sps_selection.spacecraft import SpacecraftModel, panel_deg_at

_panel_deg_at = with_fixed_types(panel_deg_at)

_SLEWS_S = 100.0  # the slews to and from an event, counted as this long at its panel angle
_SPARE_NOTICE_S = 1800.0  # a spare needs this much clear time before and after it


class FixedTrack(NamedTuple):
    """A track of attitudes (n, 4) at times (n,), and the panel integral of it and its slews."""

    times_s: Floats
    quats: Floats
    power_cost: float


NO_TRACK = FixedTrack(np.empty(0), np.empty((0, 4)), 0.0)


class Commitments(NamedTuple):
    """What the next moves must respect.

    `track` is that of the next fixed event, which must stay within reach once `event_is_near`.
    Exposures end by `deadline_s`, and the plan ends in a hold at `end_s`.
    """

    track: FixedTrack
    event_is_near: bool
    deadline_s: float
    end_s: float


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedEvent:
    """An event with settled times and attitudes, which becomes a step of `kind`.

    `title` and `place` name it in a notice. `exposures` are each a target and its start.
    `sent_gbit` leaves the recorder.
    """

    kind: StepKind
    rule: str
    title: str
    place: str
    track: FixedTrack
    station: str | None = None
    exposures: tuple[tuple[int, float], ...] = ()
    sent_gbit: float = 0.0

    @cached_property
    def start_s(self) -> float:
        return float(self.track.times_s[0])

    @cached_property
    def end_s(self) -> float:
        return float(self.track.times_s[-1])


def track_of(model: SpacecraftModel, times_s: Floats, quats: Floats) -> FixedTrack:
    # Copies have one layout whether they came off the bus or not, so kernels compile once.
    times_s, quats = np.array(times_s), np.array(quats, order="C")
    start_s, end_s = float(times_s[0]), float(times_s[-1])
    rows = (0, len(quats) // 2, len(quats) - 1)
    first, middle, last = (_panel_deg_at(model, quat_at(quats, row), start_s) for row in rows)
    panel_deg = (first + 4 * middle + last) / 6
    cost = panel_deg * (end_s - start_s) + max(panel_deg - THRIFTY_PANEL_DEG, 0) * _SLEWS_S
    return FixedTrack(times_s, quats, cost)


def contact_event(model: SpacecraftModel, contact: Contact, downlink: Downlink) -> FixedEvent:
    return FixedEvent(
        kind="contact",
        rule="downlink",
        title=f"the contact with {contact.station}",
        place=contact.station,
        track=track_of(model, contact.times_s, contact.quats),
        station=contact.station,
        sent_gbit=float(contact.times_s[-1] - contact.times_s[0]) * downlink.rate_mbit_s / 1e3,
    )


class FixedEvents:
    """The events still ahead, in time order, and spares for those that cannot be reached."""

    def __init__(self) -> None:
        self.booked: list[FixedEvent] = []
        self._spares: list[FixedEvent] = []

    def add(self, event: FixedEvent, is_spare: bool = False) -> None:
        events = self._spares if is_spare else self.booked
        insort(events, event, key=attrgetter("start_s"))

    def book_spare(self, kind: StepKind, now_s: float) -> FixedEvent | None:
        """Book the first spare of a kind that is clear of the present and of the booked events."""
        for spare in self._spares:
            apart_s = (abs(spare.start_s - other.start_s) for other in self.booked)
            is_clear = min(apart_s, default=math.inf) > _SPARE_NOTICE_S
            if spare.kind == kind and spare.start_s > now_s + _SPARE_NOTICE_S and is_clear:
                self._spares.remove(spare)
                self.add(spare)
                return spare
        return None


@kernel
def event_start_s(ahead: Commitments, time_s: float) -> float:
    """When the next fixed event starts; infinite if there is none after `time_s`."""
    if len(ahead.track.times_s) and time_s <= ahead.track.times_s[0]:
        return float(ahead.track.times_s[0])
    return math.inf


@kernel
def event_allowance(
    model: SpacecraftModel, power: PowerHistory, ahead: Commitments, now_s: float
) -> float:
    """The most the panel integral may be as the next event starts; infinite if that is far off."""
    if len(ahead.track.times_s) == 0:
        return math.inf
    window_start_s = ahead.track.times_s[-1] - power.window_s
    if window_start_s > now_s - POWER_STEP_S:
        return math.inf
    budget = model.visit_power_limit_deg * power.window_s
    return spent_before(power, window_start_s) + budget - ahead.track.power_cost


@kernel
def spares_power(ahead: Commitments, allowance: float, time_s: float, spent: float) -> bool:
    """Whether a panel integral of `spent` at `time_s` leaves enough for the next event."""
    if math.isinf(allowance):
        return True
    return bool(spent + THRIFTY_PANEL_DEG * (ahead.track.times_s[0] - time_s) < allowance)
