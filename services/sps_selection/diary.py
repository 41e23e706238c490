"""The contacts and outages still ahead of the planner."""

import math
from dataclasses import dataclass

import numpy as np

from sps_common.arrays import Floats
from sps_common.jit import with_fixed_types
from sps_common.model.jobs import Contact, DownlinkChunk
from sps_common.pointing.geometry import quat_at
from sps_selection.craft import Craft, panel_deg_at
from sps_selection.routes import THRIFTY_PANEL_DEG

_panel_deg_at = with_fixed_types(panel_deg_at)

_SLEWS_S = 100.0  # the slews to and from a contact, counted as this long at its panel angle
_SPARE_NOTICE_S = 1800.0  # a spare needs this much clear time before and after it


@dataclass(frozen=True, eq=False)
class Booking:
    """A contact, with its track as rows of (attitude, time) and its panel-angle integral."""

    station: str
    track: Floats
    start_s: float
    end_s: float
    cost: float


class Diary:
    def __init__(self) -> None:
        self._booked: list[Booking] = []
        self._spares: list[Booking] = []
        self._outages_s: list[list[float]] = []

    def add(self, craft: Craft, chunk: DownlinkChunk) -> None:
        for contact in chunk.contacts:
            (self._booked if contact.chosen else self._spares).append(_booking(craft, contact))
        self._outages_s = chunk.outages_s.tolist()

    @property
    def next_contact(self) -> Booking | None:
        return self._booked[0] if self._booked else None

    def close_contact(self) -> None:
        del self._booked[0]

    def book_spare(self, now_s: float) -> Booking | None:
        """Book the first spare that is clear of the present and of the other contacts."""
        for spare in self._spares:
            if spare.start_s > now_s + _SPARE_NOTICE_S and all(
                abs(spare.start_s - other.start_s) > _SPARE_NOTICE_S for other in self._booked
            ):
                self._spares.remove(spare)
                self._booked = sorted([*self._booked, spare], key=lambda booking: booking.start_s)
                return spare
        return None

    def next_outage_s(self, now_s: float) -> tuple[float, float]:
        """Start and end of the outage under way, or else of the next."""
        for start_s, end_s in self._outages_s:
            if end_s > now_s:
                return start_s, end_s
        return math.inf, math.inf


def _booking(craft: Craft, contact: Contact) -> Booking:
    start_s, end_s = float(contact.times_s[0]), float(contact.times_s[-1])
    track = np.column_stack([contact.quats, contact.times_s])
    rows = (0, len(track) // 2, len(track) - 1)
    first, middle, last = (_panel_deg_at(craft, quat_at(track, row), start_s) for row in rows)
    panel_deg = (first + 4 * middle + last) / 6
    cost = panel_deg * (end_s - start_s) + max(panel_deg - THRIFTY_PANEL_DEG, 0) * _SLEWS_S
    return Booking(contact.station, track, start_s, end_s, cost)
