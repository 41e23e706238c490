"""Special requests across plans: those that are open, and which of their exposures count."""

from collections.abc import Iterable, Sequence
from typing import Literal

from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.text import did_you_mean, quoted
from sps_common.messages.commands import ListedSpecial
from sps_common.messages.events import SpecialRequest
from sps_common.model.config import Config
from sps_common.model.sources import Position, Track
from sps_common.model.special import (
    MAX_OPEN_REQUESTS,
    OpenSpecial,
    Special,
    first_overlap,
    real_plane,
    slot_count,
    special_fault,
)
from sps_common.model.steps import Step
from sps_coverage.ledger.periods import instant_s
from sps_coverage.ledger.records import PlanRecord, Pointing
from sps_coverage.ledger.tally import LOST_MARKS, Tally


def settled(asked: SpecialRequest, config: Config) -> Special:
    """A request as the ledger keeps it, or an `InputError` that names it."""
    try:
        if asked.ephemeris and asked.ra is None and asked.dec is None:
            positions = [
                Position(instant_s(r.time), r.ra, r.dec, r.distance_km) for r in asked.ephemeris
            ]
        elif asked.ra is not None and asked.dec is not None and not asked.ephemeris:
            positions = [Position(0.0, asked.ra, asked.dec)]
        else:
            raise InputError("give `ra` and `dec`, or else an `ephemeris`")
        if len(asked.ephemeris) == 1:
            raise InputError("an ephemeris needs two positions or more")
        special = Special(
            name=asked.name,
            start_s=instant_s(asked.start),
            end_s=instant_s(asked.end),
            positions=tuple(positions),
            band=asked.band,
            wavelength_um=asked.wavelength_um,
            exposures=asked.exposures,
            priority=asked.priority,
        )
        if fault := special_fault(special, real_plane(config)):
            raise InputError(fault)
        # Not in `special_fault`, by which stored requests must keep opening.
        holes = Track(positions).holes() if asked.ephemeris else []
        if holes and (fault := Track(positions, holes).gap_fault(special.start_s, special.end_s)):
            raise InputError(fault)
    except InputError as error:
        raise InputError(f"special request {quoted(asked.name)}: {error}") from None
    return special


def special_pointings(steps: Iterable[Step]) -> tuple[Pointing, ...]:
    """The special exposures among those of a plan's steps."""
    pointings, row = [], 0
    for step in steps:
        if visit := step.special:
            for place, (one, slot) in enumerate(zip(step.exposures, visit.slots, strict=True)):
                angles_deg = one.attitude.lon_deg, one.attitude.lat_deg, one.attitude.pa_deg
                pointings.append(Pointing(row + place, "special", 0, *angles_deg, visit.id, slot))
        row += len(step.exposures)
    return tuple(pointings)


class SpecialBook:
    """Every request that was added or planned for, by id. Whatever voids an exposure reopens it."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self.requests: dict[str, Special] = {}
        self.withdrawn: set[str] = set()
        self._rows: dict[str, list[tuple[int, int]]] = {}

    def add_exposures(self, first_row: int, pointings: Iterable[Pointing]) -> None:
        for one in pointings:
            if one.request:
                self._rows.setdefault(one.request, []).append((first_row + one.row, one.slot))

    def for_plan(
        self, given: Sequence[Special], start_s: float, config: Config, tally: Tally | None = None
    ) -> tuple[OpenSpecial, ...]:
        """The requests given, and the others whose windows a plan from `start_s` could reach.

        A replan gives the `tally` that is left without the exposures that it supersedes.
        """
        kept = [
            one for name, one in self.requests.items()
            if one.end_s > start_s and name not in self.withdrawn
        ]  # fmt: skip
        every = list({one.id: one for one in (*kept, *given)}.values())
        if len(every) > MAX_OPEN_REQUESTS:
            raise InputError(f"that makes over {MAX_OPEN_REQUESTS:,} special requests at once")
        if pair := first_overlap(every):
            first, second = (every[index] for index in pair)
            raise InputError(
                f"special request {quoted(second.name)} overlaps another of that name and band, "
                f"{first.id} from {format_time(first.start_s)}; withdraw that, or rename one"
            )
        return tuple(OpenSpecial(one, self._pending(one, config, tally)) for one in every)

    def take_up(self, planned: Iterable[OpenSpecial], given: Iterable[str]) -> None:
        """Keep a committed plan's requests. Those that it was `given` are no longer withdrawn."""
        self.requests |= {one.request.id: one.request for one in planned}
        self.withdrawn.difference_update(given)

    def add(self, request: Special, retract: bool = False) -> None:
        """Open a request, or take that back. One with no exposure then leaves the list."""
        if not retract:
            self.requests[request.id] = request
            self.withdrawn.discard(request.id)
            return
        self.withdrawn.add(request.id)
        if request.id not in self._rows:
            self.requests.pop(request.id, None)

    def left(self, planned: Iterable[OpenSpecial], config: Config) -> dict[str, int]:
        """How many exposures of each of these requests are pending now."""
        return {one.request.id: len(self._pending(one.request, config)) for one in planned}

    @staticmethod
    def left_by(plans: Sequence[PlanRecord], request: Special) -> int | None:
        """The exposures left pending by the last plan that had the chance, if any has had it.

        A plan had it if it knew the request and began before its window, or is a repair. `plans`
        are in the order of their commits.
        """
        for plan in (one for one in reversed(plans) if one.stands and one.special_left):
            is_in_time = plan.is_repair or plan.start_s <= request.start_s or not plan.before
            if is_in_time and plan.special_left and request.id in plan.special_left:
                return plan.special_left[request.id]
        return None

    def is_done_by(self, request: Special, time_s: float) -> bool:
        """Whether every exposure that was planned for a request has ended by then."""
        ends_s = self._tally.rows["end_s"]
        return all(ends_s[row] <= time_s for row, _ in self._rows.get(request.id, ()))

    def named(self, names: Iterable[str]) -> set[str]:
        """The ids of the requests that have these ids or names, or `InputError`."""
        found, known = set[str](), dict[str, set[str]]()
        for own_id, one in self.requests.items():
            for key in (own_id, one.name.casefold()):
                known.setdefault(key, set()).add(own_id)
        for name in names:
            if not (ids := known.get(name.casefold())):
                hint = did_you_mean(name, (one.name for one in self.requests.values()))
                raise InputError(f"no special request has the name or id {quoted(name)}{hint}")
            found |= ids
        return found

    def listed(
        self, planned_until_s: float, config: Config, plans: Sequence[PlanRecord] = ()
    ) -> list[ListedSpecial]:
        def row(one: Special) -> ListedSpecial:
            asked, pending = slot_count(one, real_plane(config)), self._pending(one, config)
            state: Literal["open", "done", "expired", "withdrawn"] = (
                "done" if not pending
                else "withdrawn" if one.id in self.withdrawn
                else "expired" if one.end_s <= planned_until_s
                else "open"
            )  # fmt: skip
            return ListedSpecial(
                id=one.id,
                name=one.name,
                state=state,
                done=asked - len(pending),
                asked=asked,
                start_utc=format_time(one.start_s),
                end_utc=format_time(one.end_s),
                planned_for=(left := self.left_by(plans, one)) is not None and len(pending) <= left,
            )

        return list(map(row, self.requests.values()))

    def _pending(
        self, request: Special, config: Config, tally: Tally | None = None
    ) -> tuple[int, ...]:
        marks = (tally or self._tally).rows["marks"]
        done = {slot for row, slot in self._rows.get(request.id, ()) if not marks[row] & LOST_MARKS}
        slots = range(slot_count(request, real_plane(config)))
        return tuple(slot for slot in slots if slot not in done) if done else tuple(slots)
