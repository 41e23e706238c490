"""Steps and margins as the small arrays from which the timeline is drawn."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from sps_analysis.report.drawing import utc_days
from sps_app.when.years import covers
from sps_common.arrays import Floats, touching
from sps_common.astro.timescale import DAY_S
from sps_common.model.jobs import Sky
from sps_common.model.steps import Step, program_of
from sps_common.plans.plan import Plan
from sps_downlink.saa import passages_between
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit
from sps_verify import limits_of, trace_files
from sps_verify.sky_grid import GRID_STEP_S

CONTACT, SAFE, OUTAGE, SAA, LOST = "contact", "safe", "outage", "saa", "lost"
MARGIN_STEP_S = 20.0
_AROUND_S = -GRID_STEP_S, GRID_STEP_S


class Track(NamedTuple):
    """Some steps in order. `lanes` has spans (n, 2), by program or other activity.

    `levels` has a row for the end of each step: its time, the recorder and the mean panel angle.
    """

    lanes: dict[str, Floats]
    levels: Floats


class Margins(NamedTuple):
    """By limit, the least margin to its requirement in each `MARGIN_STEP_S` from `start_s` on."""

    start_s: float
    by_limit: dict[str, NDArray[np.float16]]


def track_of(steps: Sequence[Step]) -> Track:
    lanes = defaultdict[str, list[tuple[float, float]]](list)
    for step in steps:
        if step.track:
            lanes[CONTACT].append((step.track[0].time_s, step.track[-1].time_s))
        elif not step.exposures:
            lane = OUTAGE if step.reason.rule == "outage" else SAFE
            lanes[lane].append((step.start_s, step.end_s))
        for one in step.exposures:
            lanes[LOST if one.saa else program_of(step)].append((one.start_s, one.end_s))
    levels = [(step.end_s, step.recorder_gbit, step.mean_panel_deg) for step in steps]
    return Track({name: np.array(spans) for name, spans in lanes.items()}, np.array(levels))


def plan_track(plan: Plan) -> Track:
    """The track of a whole plan, with its passages through the SAA."""
    track, span_s = track_of(plan.steps), (plan.start_s, plan.completed.end_s)
    track.lanes[SAA] = passages_between(plan.config.saa, lambda s: plan.sky(s).position_km, *span_s)
    return track


def sky_on(plan: Plan, predict: Orbit | None, times_s: Floats) -> Sky:
    """The sky by `predict` at the times that it covers, and by the plan's own at any others."""
    sky = plan.sky(times_s)
    if predict and (is_covered := covers(predict, times_s)).any():
        newer = sky_at(predict, times_s[is_covered])
        for own, vectors in zip(astuple(sky)[1:], astuple(newer)[1:], strict=True):
            own[is_covered] = vectors
    return sky


def margins_of(plan: Plan, predict: Orbit | None) -> Margins:
    """What the checker finds for a plan. A margin is NaN where its limit does not hold."""
    trace = trace_files([plan], plan.config, partial(sky_on, plan, predict))
    # The checker interpolates, which means nothing between two orbits.
    is_between = np.zeros(len(trace.times_s), bool)
    if predict:
        is_between = np.not_equal(*(covers(predict, trace.times_s + s) for s in _AROUND_S))
    places = np.maximum((trace.times_s - plan.start_s) // MARGIN_STEP_S, 0).astype(int)
    firsts, by_limit = np.flatnonzero(np.diff(places, prepend=-1)), {}
    for name, limit in limits_of(plan.config).items():
        by_limit[name] = least = np.full(places.max() + 1, np.nan, np.float16)
        margins_deg = limit.requirement_margin_deg(trace.angles_deg[name], trace.phase)
        least[places[firsts]] = np.fmin.reduceat(np.where(is_between, np.nan, margins_deg), firsts)
    return Margins(plan.start_s, by_limit)


def unix_s(times_s: Floats | Sequence[float]) -> list[float]:
    """Instants as a browser counts them, to a hundredth of a second."""
    found: list[float] = np.round(utc_days(times_s) * DAY_S, 2).tolist()
    return found


def drawn_spans(parts: Iterable[Floats], start_s: float, end_s: float, bins: int) -> list[float]:
    """The start and end of each span in view.

    Those under a bin apart are drawn as one, and none is drawn much shorter than a bin.
    """
    spans = touching(np.concatenate([np.empty((0, 2)), *parts]), start_s, end_s)
    spans = spans[np.argsort(spans[:, 0])]
    reach_s = np.maximum.accumulate(spans[:, 1])
    apart = np.flatnonzero(spans[1:, 0] - reach_s[:-1] > (end_s - start_s) / bins)
    if not len(spans):
        return []
    firsts_s, lasts_s = spans[np.append(0, apart + 1), 0], reach_s[np.append(apart, -1)]
    edges = firsts_s, np.maximum(lasts_s, firsts_s + 0.9 * (end_s - start_s) / bins)
    return unix_s(np.stack(edges, axis=1).ravel())
