"""A few hours of real sky with hand-placed targets, for testing one rule of selection at a time."""

import math

import numpy as np

from planned import CONFIG, job_at
from sps_common.astro.attitude import X, Y, compose, turn_about
from sps_common.jit import records
from sps_common.pointing.geometry import sky_table
from sps_ephemeris.core import ephemeris_chunk
from sps_ephemeris.nominal import nominal_orbit
from sps_selection.fixed_events import NO_TRACK, Commitments, track_of
from sps_selection.policies.base import Situation, TargetWindows
from sps_selection.power import Power
from sps_selection.routes import MAX_LEGS, safe_attitude
from sps_selection.spacecraft import spacecraft_model
from sps_selection.trials import Leg, Trial

NEW_MOON, FIRST_QUARTER = "2025-09-21T00:00:00Z", "2025-10-29T12:00:00Z"
GROUP = 17
OVERHEAD = 3  # the safe attitude that is 8° ahead of the zenith, where exposing is legal too


class Setting:
    """Times are given in seconds after `now_s`."""

    def __init__(self, start=NEW_MOON, config=CONFIG):
        self.job = job_at(start, 0.25, config)
        self.now_s = self.job.start_s
        self.ephemeris = ephemeris_chunk(nominal_orbit(config), self.job, 0)
        self.model = spacecraft_model(config, sky_table(self.ephemeris.sky))
        self.power = Power(self.model, self.job, ())
        self.route = records(Leg, 2 * MAX_LEGS)
        self.trial = Trial(self.model, self.power.trial, self.route)
        self.here = self.overhead(0)

    def overhead(self, after_s, behind_deg=0.0, from_sun_deg=0.0):
        """An attitude near the zenith, turned back along the orbit or away from the Sun."""
        quat = np.array(safe_attitude(self.model, self.now_s + after_s, OVERHEAD))
        later = np.array(safe_attitude(self.model, self.now_s + after_s + 60, OVERHEAD))
        back = max((1, -1), key=lambda way: -abs(compose(quat, turn_about(X, way)) @ later))
        turns = compose(turn_about(X, back * behind_deg), turn_about(Y, -from_sun_deg))
        return tuple(compose(quat, turns).tolist())

    def track(self, after_s, length_s=100.0, **turns):
        times_s = self.now_s + after_s + np.array([0, length_s])
        return track_of(self.model, times_s, np.array([self.overhead(after_s, **turns)] * 2))

    def ahead(self, track=None, deadline_s=math.inf, end_s=20_000.0):
        return Commitments(
            track or NO_TRACK, bool(track), self.now_s + deadline_s, self.now_s + end_s
        )

    def situation(self, **commitments):
        ahead = self.ahead(**commitments)
        return Situation(self.now_s, self.here, 20.0, self.power.committed, ahead)

    def windows(self, quats, programs, counts=0, saa_s=(), both_ways=False):
        """A group of `GROUP` targets at each attitude, open for half an hour."""
        entries_s, exits_s = self.now_s + np.array(saa_s, float).reshape(-1, 2).T
        return TargetWindows(
            quats=np.repeat(quats, GROUP, axis=0),
            counts=np.array(np.broadcast_to(counts, (len(quats), GROUP)), np.int32).ravel(),
            group_first=np.arange(len(quats) + 1) * GROUP,
            group_field=np.array(programs),
            may_repeat=np.ones(len(quats), bool),
            steps_both_ways=both_ways,
            group=np.arange(len(quats), dtype=np.int32),
            open_s=np.full(len(quats), self.now_s),
            close_s=np.full(len(quats), self.now_s + 1800),
            longest_s=1800.0,
            saa_entry_s=entries_s.copy(),
            saa_exit_s=exits_s.copy(),
        )
