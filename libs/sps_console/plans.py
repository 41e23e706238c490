"""The plans in force, and what has been fetched or worked out for each."""

import asyncio
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from sps_app.operations.in_force import predict_for, read_predict
from sps_app.operations.plans import fetch_plan
from sps_common.errors import InputError
from sps_common.messages.commands import ListedPlan
from sps_common.messages.events import PlanCompleted
from sps_common.messages.standing import PredictInForce
from sps_common.model.config import Config
from sps_common.model.in_force import Timeline
from sps_common.plans.plan import Plan
from sps_console.results import Outcome, Results, in_thread
from sps_console.tracks import Margins, Track, margins_of, plan_track
from sps_console.watch import Watch
from sps_console.words import seconds
from sps_ephemeris.orbit import Orbit

MOST_AT_ONCE, MOST_KEPT = 100, 320
_MOST_MARGINS, _MOST_WHOLE = 128, 3
_FETCH_S = 60.0
PAGE_FIRST_S = 1.5  # for a page to load before a long analysis begins, which would slow it


class NotFoundError(InputError):
    """An address that names something which the deployment does not have."""


class Piece(NamedTuple):
    """A plan or a candidate, and the span for which it counts."""

    entry: ListedPlan
    start_s: float
    end_s: float


class Outline(NamedTuple):
    """The little of a plan that the timeline needs."""

    completed: PlanCompleted
    config: Config
    track: Track


def piece_of(entry: ListedPlan) -> Piece:
    end_utc = entry.superseded_from_utc or entry.end_utc
    return Piece(entry, seconds(entry.start_utc), seconds(end_utc))


class Plans:
    """The reader of plans. It keeps a few whole, and the outline and margins of many."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._whole = Results[Plan](_MOST_WHOLE, watch.tell_of_late_result)
        self._outlines = Results[Outline](MOST_KEPT, watch.tell_of_late_result)
        self._margins = Results[Margins](_MOST_MARGINS, watch.tell_of_late_result)
        self._orbits = Results[Orbit](2, watch.tell_of_late_result)
        self._fetching, self._checking = asyncio.Semaphore(2), asyncio.Semaphore()

    def in_force(self, candidate: str | None = None) -> Timeline[Piece]:
        """The plans in force, or those that would be if a `candidate` were released."""
        pieces = [piece_of(one) for one in self._watch.plans if one.state == "committed"]
        if not candidate:
            return Timeline(pieces)
        new = piece_of(self.candidate(candidate))
        replaced = (one for one in pieces if one.start_s < new.end_s)
        return Timeline([*pieces, new], [(one, new.start_s) for one in replaced])

    def candidate(self, request_id: str) -> ListedPlan:
        for entry in self._watch.plans:
            if entry.event_digest and entry.request_id == request_id:
                return entry
        raise NotFoundError("no candidate has that id")

    def is_released(self, request_id: str) -> bool:
        return self.candidate(request_id).state == "released"

    def key(self, entry: ListedPlan) -> Hashable:
        """What tells a plan from any other, even from one in a store that was replaced."""
        return self._watch.store, entry.dry_run, entry.request_id, entry.plan_id, entry.start_utc

    def predict_for(self, entry: ListedPlan | None) -> PredictInForce | None:
        """The predict that a plan, or else the next, is judged on. Past plans keep their own."""
        end_s = seconds(entry.end_utc) if entry else math.inf
        return predict_for(self._watch.standing, end_s, not entry or entry.dry_run)

    async def orbit(self, predict: PredictInForce | None, config: Config) -> Orbit | None:
        if predict is None:
            return None
        return await self._orbits.get(
            predict, lambda: read_predict(self._watch.client, predict, config)
        )

    async def whole(self, entry: ListedPlan) -> Plan:
        """A plan with all its steps, on the predict that it was made on."""

        async def fetch() -> Plan:
            async with self._watch.client.time_limit(_FETCH_S, ["coverage"]):
                return await fetch_plan(self._watch.client, entry)

        async with self._fetching:
            return await self._whole.get(self.key(entry), fetch)

    async def outlines(self, pieces: Sequence[Piece], wait_s: float) -> list[Outcome[Outline]]:
        async def outline(entry: ListedPlan) -> Outcome[Outline]:
            async def work() -> Outline:
                plan = await self.whole(entry)
                return Outline(plan.completed, plan.config, await in_thread(plan_track, plan))

            return await self._outlines.within(wait_s, self.key(entry), work)

        return await asyncio.gather(*(outline(one.entry) for one in pieces))

    async def margins(self, entry: ListedPlan) -> Outcome[Margins]:
        """A plan's margins, if they are known. Finding them takes about as long as planning."""
        predict = self.predict_for(entry)

        async def work() -> Margins:
            await asyncio.sleep(PAGE_FIRST_S)
            async with self._checking:
                await self._watch.until_quiet()
                plan = await self.whole(entry)
                return await in_thread(margins_of, plan, await self.orbit(predict, plan.config))

        return await self._margins.within(0, (self.key(entry), predict), work)
