"""What a mission has done so far: its exposures with their fate, and its totals."""

from collections import Counter

import numpy as np
from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from sps_analysis.mission_summary import Counts, Forecast, MissionSummary
from sps_app.simulation.glitches import glitch_rates, is_glitched
from sps_app.simulation.scenario import Scenario
from sps_app.simulation.time_budget import ACTIVITIES, saa_passages_s, time_spent_s
from sps_common.arrays import Floats
from sps_common.astro.timescale import format_time
from sps_common.files.observations import (
    FORECAST_ORIGIN,
    GLITCH,
    GOOD,
    ORIGINS,
    SAA_STATUS,
    Observations,
    concatenate,
    from_steps,
)
from sps_common.model.calendar import survey_at
from sps_common.model.jobs import Notice
from sps_common.model.programs import SPECIAL, programs_of
from sps_common.model.special import SpecialStatus
from sps_common.model.step_forms import STEP_KINDS, Moves, Steps
from sps_common.model.strictness import track_rate_deg_s
from sps_ephemeris.continued import ContinuedOrbit
from sps_ephemeris.orbit import Orbit


class Period(Struct, frozen=True):
    """One finished plan."""

    steps: Steps
    notices: tuple[Notice, ...]
    special: tuple[SpecialStatus, ...] = ()


class History:
    """The exposures and totals of a mission. Steps are not kept, to save memory.

    A forecast's `earlier` exposures are listed with its own, and are in none of its totals.
    """

    def __init__(
        self, scenario: Scenario, orbit: Orbit, earlier: Observations | None = None
    ) -> None:
        self._scenario, self._orbit, self._earlier = scenario, orbit, earlier
        self.plans = 0
        self._parts: list[Observations] = []
        self._kinds = Counter[str]()
        self._stations = Counter[str]()
        self._time_s = dict.fromkeys(ACTIVITIES, 0.0)
        self._peak_recorder_gbit = 0.0
        self._notices: list[Notice] = []
        self._special: dict[str, SpecialStatus] = {}

    def add(self, period: Period, saa_s: Floats | None = None) -> list[str]:
        """Add the next plan, draw its glitches, and return the ids of the glitched exposures.

        `saa_s` are the `saa_passages_s` of its span, if they have been found already.
        """
        config, moves = self._scenario.config, Moves.of(period.steps)
        exposed = from_steps(moves)
        # The checkpoint of an earlier release has the third year under Surveys 1 and 2.
        exposed.survey[:] = survey_at(config, exposed.survey, exposed.start_s)
        rates = glitch_rates(exposed.start_s, self._scenario.seed, config.mission)
        glitched = is_glitched(exposed.start_s, self._scenario.seed, rates) & exposed.good
        exposed.status[glitched] = GLITCH
        exposed.origin[:] = FORECAST_ORIGIN
        self._parts.append(exposed)
        self.plans += 1
        self._kinds.update(map(STEP_KINDS.__getitem__, moves.kind.tolist()))
        self._stations.update(moves.station.values())
        if saa_s is None:
            saa_s = saa_passages_s(self._orbit, config.saa, moves.start_s[0], moves.end_s[-1])
        for activity, spent_s in time_spent_s(moves, config.timing, saa_s).items():
            self._time_s[activity] += spent_s
        peak_gbit = float(moves.recorder_gbit.max())
        self._peak_recorder_gbit = max(self._peak_recorder_gbit, peak_gbit)
        self._notices += period.notices
        lost = set(exposed.obs_id[glitched].tolist())
        for one in period.special:
            self._special[one.id] = _after_glitches(one, self._special.get(one.id), lost)
        return list(exposed.obs_id[glitched].tolist())

    def observations(self) -> Observations:
        own = self._simulated()
        return own if self._earlier is None else concatenate([self._earlier, own])

    def _simulated(self) -> Observations:
        if len(self._parts) != 1:
            self._parts = [concatenate(self._parts)]
        return self._parts[0]

    def summary(self) -> MissionSummary:
        scenario, exposed = self._scenario, self._simulated()
        statuses = np.bincount(exposed.status, minlength=GLITCH + 1).tolist()
        by_kind = np.bincount(exposed.kind[exposed.good]).tolist()
        good = Counter(dict(zip(exposed.programs, by_kind, strict=False)))
        deep = {one.short_name: good[one.name] for one in programs_of(scenario.config) if one.tile}
        handover_s = self._orbit.handover_s if isinstance(self._orbit, ContinuedOrbit) else None
        return MissionSummary(
            policy=scenario.policy,
            seed=scenario.seed,
            start_utc=format_time(scenario.start_s),
            end_utc=format_time(scenario.end_s),
            days=scenario.days,
            glitch_rate=scenario.config.mission.glitch_rate,
            orbit=scenario.orbit.name if scenario.orbit else None,
            counts=Counts(
                plans=self.plans,
                steps=self._kinds.total(),
                visits=self._kinds["visit"],
                safe_pointings=self._kinds["safe_pointing"],
                exposures=len(exposed),
                good=statuses[GOOD],
                saa=statuses[SAA_STATUS],
                glitch=statuses[GLITCH],
                good_all_sky=good["all_sky"],
                good_deep_north=deep.pop("north"),
                good_deep_south=deep.pop("south"),
                good_deep_added=deep,
                good_special=good[SPECIAL],
                good_go_backs=int(np.count_nonzero(exposed.go_back[exposed.good])),
            ),
            contacts=self._kinds["contact"],
            contacts_by_station=dict(sorted(self._stations.items())),
            peak_recorder_gbit=self._peak_recorder_gbit,
            time_s={activity: round(spent_s, 3) for activity, spent_s in self._time_s.items()},
            notices=tuple(self._notices),
            special=tuple(self._special.values()) or UNSET,
            forecast=self._forecast(),
            nominal_from_utc=UNSET if handover_s is None else format_time(handover_s),
            track_rate_deg_s=track_rate_deg_s(scenario.config),
        )

    def _forecast(self) -> Forecast | UnsetType:
        if self._earlier is None or not self._scenario.origin:
            return UNSET
        origins = self._earlier.origin[self._earlier.good]
        _, *counts = np.bincount(origins, minlength=len(ORIGINS)).tolist()
        return Forecast(self._scenario.origin.name, *counts)


def _after_glitches(
    now: SpecialStatus, before: SpecialStatus | None, lost: set[str]
) -> SpecialStatus:
    """A request's status over the whole mission, with the ids of its good exposures."""
    good = tuple(one for one in now.obs_ids if one not in lost)
    done = now.done - len(now.obs_ids) + len(good)
    now = replace(now, done=done, obs_ids=(*(before.obs_ids if before else ()), *good))
    if done < now.asked and now.status == "done":
        message = "an exposure of its last plan was glitched"
        return replace(now, status="partly_done", message=message)
    return now
