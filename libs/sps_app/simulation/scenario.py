"""Everything that decides a simulated mission's result, and the plan requests that follow."""

import math
from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise
from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import replace

from sps_app.inputs import PredictFile, orbit_from
from sps_common.astro.timescale import DAY_S
from sps_common.messages import events
from sps_common.model.calendar import HALF_WEEK_DAYS, period_end_s, science_start_s
from sps_common.model.config import Config
from sps_common.model.jobs import DEFAULT_POLICY, Outage, PolicyName
from sps_common.model.special import Special
from sps_ephemeris.continued import continued
from sps_ephemeris.orbit import Orbit

MIN_DAYS, MAX_DAYS = events.MIN_PERIOD_S / DAY_S, 7305.0
MAX_OUTAGES = 5000
_SHORTEST_LAST_PERIOD_S = 3600.0


class Origin(Struct, frozen=True):
    """The coverage that a forecast goes on from, by its file's digest, and when it does so."""

    name: str
    digest: str
    start_s: float


class Scenario(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A mission to simulate, from its `origin` or the start of science. `orbit` holds a digest."""

    config: Config
    days: Annotated[float, Meta(ge=MIN_DAYS, le=MAX_DAYS)]
    policy: PolicyName = DEFAULT_POLICY
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    orbit: events.OrbitSource | None = None
    outages: Annotated[tuple[Outage, ...], Meta(max_length=MAX_OUTAGES)] = ()
    origin: Origin | UnsetType = UNSET
    special: tuple[Special, ...] | UnsetType = UNSET

    @property
    def start_s(self) -> float:
        return self.origin.start_s if self.origin else science_start_s(self.config.mission)

    @property
    def end_s(self) -> float:
        return round(self.start_s + self.days * DAY_S, 6)

    def requests(self) -> list[events.PlanRequest]:
        """A request for each planning period, in order. Booked passes do not carry over.

        A special request comes with the period in which its window opens, or else the nearest.
        """
        orbit = self.orbit and replace(self.orbit, continue_from_s=self.start_s)
        outages, edges_s = events.outage_spans(self.outages), self._period_edges_s()
        special = defaultdict[int, list[events.SpecialRequest]](list)
        for one in self.special or ():
            special[bisect_right(edges_s[1:-1], one.start_s)].append(events.special_request(one))
        return [
            events.PlanRequest(
                start=start_s,
                end=end_s,
                policy=self.policy,
                seed=self.seed,
                orbit=orbit,
                outages=outages,
                reset=("orbit", "passes"),
                config=self.config,
                timeout_s=events.MAX_TIMEOUT_S,
                special=tuple(special[index]),
            )
            for index, (start_s, end_s) in enumerate(pairwise(edges_s))
        ]

    def _period_edges_s(self) -> list[float]:
        start_s, end_s = self.start_s, self.end_s
        if self.config.keeps_half_weeks and self.config.mission.period_days == HALF_WEEK_DAYS:
            # A remainder at either end that is too short for its own period joins its neighbour.
            edges_s, edge_s = [start_s], start_s + _SHORTEST_LAST_PERIOD_S
            while (edge_s := period_end_s(edge_s)) < end_s - _SHORTEST_LAST_PERIOD_S:
                edges_s.append(edge_s)
            return [*edges_s, end_s]
        period_s = self.config.mission.period_days * DAY_S
        # The last period takes in a remainder too short to be worth its own.
        count = max(1, math.ceil((end_s - start_s - _SHORTEST_LAST_PERIOD_S) / period_s))
        starts_s = [round(start_s + index * period_s, 6) for index in range(count)]
        if end_s - starts_s[-1] > events.MAX_PERIOD_DAYS * DAY_S:
            starts_s.append(round((starts_s[-1] + end_s) / 2, 6))
        return [*starts_s, end_s]


def orbit_of(scenario: Scenario, predict: bytes | None) -> Orbit:
    """The scenario's orbit, given its predict's content, and continued past its end."""
    source = scenario.orbit
    file = PredictFile(predict or b"", source.name, source.satellite) if source else None
    orbit = orbit_from(file, scenario.config)
    if file:
        return continued(orbit, scenario.start_s, scenario.end_s, scenario.config)
    orbit.check_span(scenario.start_s, scenario.end_s)
    return orbit
