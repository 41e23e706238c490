"""When a source can be held at a place in the focal plane, and which limit says no.

These windows only guide the search. The planner tries each visit exactly, as it does any other.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Bools, Floats, unit
from sps_common.astro.attitude import (
    X,
    Y,
    Z,
    axes_from_quats,
    compose,
    icrf_to_ecliptic,
    quats_facing,
    turn_about,
)
from sps_common.astro.timescale import DAY_S
from sps_common.model.config import Config
from sps_common.model.jobs import SeasonForecast, Sky
from sps_common.model.sources import Track
from sps_common.pointing.limits import EXPOSING, cones_of

SEASON_STEP_S = DAY_S / 8
_ROLLS = np.array([0.0, 0.45, -0.45, 0.9, -0.9])  # as shares of the twist allowed
_PHASES = 180  # of a revolution, for the season ahead


class View(NamedTuple):
    """The sky as ecliptic vectors (n, 3) at even times (n,), all but the position of length one."""

    times_s: Floats
    position_km: Floats
    toward: Mapping[str, Floats]

    def at(self, times_s: Floats) -> "View":
        def between(vectors: Floats) -> Floats:
            return np.stack([np.interp(times_s, self.times_s, part) for part in vectors.T], axis=-1)

        toward = {name: unit(between(one)) for name, one in self.toward.items()}
        return View(times_s, between(self.position_km), toward)


class Windows(NamedTuple):
    """Spans (n, 2) in which a whole exposure fits. With none, `fault` is the limit that left none.

    `passed` counts the limits before that one, so that the more telling of two faults is known.
    """

    spans_s: Floats
    fault: str | None = None
    passed: int = 0


def view_of(sky: Sky) -> View:
    vectors = sky.sun_km, sky.moon_km, sky.position_km, sky.velocity_km_s
    units = (unit(icrf_to_ecliptic(one)) for one in vectors)
    toward = dict(zip(("sun", "moon", "zenith", "ram"), units, strict=True))
    return View(sky.times_s, icrf_to_ecliptic(sky.position_km), toward)


def season_view(season: SeasonForecast) -> View:
    """From the Earth's centre, with the orbit's `normal` in place of the zenith and ram."""
    vectors = map(icrf_to_ecliptic, (season.sun, season.moon, season.orbit_normal))
    return View(
        season.times_s, 0 * season.sun, dict(zip(("sun", "moon", "normal"), vectors, strict=True))
    )


def attitudes(source: Floats, sun: Floats, u_deg: Floats, w_deg: Floats, config: Config) -> Floats:
    """For each roll about the source, the attitudes (rolls, n, 4) that have it at `u` and `w`."""
    twist_deg = config.limits.twist_deg - config.limits.margin_deg
    rolled = compose(quats_facing(source, sun), turn_about(Z, _ROLLS * twist_deg)[:, None])
    return compose(rolled, compose(turn_about(X, w_deg), turn_about(Y, -u_deg)))


def orbit_windows(
    track: Track, place_deg: Floats, view: View, busy_s: Mapping[str, Floats], config: Config
) -> Windows:
    """On the real orbit, and clear of each kind of busy span (n, 2). `place_deg` is u and w."""
    times_s, axes = view.times_s, _axes(track, place_deg, view, config)
    step_s = times_s[1] - times_s[0]
    samples = max(math.floor(config.timing.exposure_s / step_s), 1)

    def tests() -> Iterator[tuple[str, Bools]]:
        yield from _limits(axes, view.toward, ("sun", "moon", "zenith", "ram"), config)
        for name, spans_s in busy_s.items():
            inside = (spans_s[:, :1] <= times_s) & (times_s <= spans_s[:, 1:])
            yield name, inside.sum(axis=0) == 0

    legal = np.ones(axes.shape[:2], bool)
    for passed, (name, keeps) in enumerate(tests()):
        legal &= keeps
        if not (starts := _lasting(legal, samples).sum(axis=0) > 0).any():
            return Windows(np.empty((0, 2)), name, passed)
    return Windows(_spans(times_s, starts) + np.array([0, config.timing.exposure_s]))


def season_windows(track: Track, place_deg: Floats, view: View, config: Config) -> Windows:
    """The spans of a season in which each revolution has a window, on a circular orbit."""
    axes = _axes(track, place_deg, view, config)
    legal, passed = np.ones(axes.shape[:2], bool), 0
    for name, keeps in _limits(axes, view.toward, ("sun", "moon"), config):
        if not (legal := legal & keeps).any():
            return Windows(np.empty((0, 2)), name, passed)
        passed += 1
    roll, row = np.nonzero(legal)
    normal = view.toward["normal"][row, None]
    first = unit(np.cross(normal, [0.0, 0.0, 1.0]))
    second = np.cross(normal, first)
    samples = math.ceil(
        config.timing.exposure_s / DAY_S * config.orbit.revolutions_per_day * _PHASES
    )
    phase = np.arange(_PHASES + samples)[:, None] * 2 * np.pi / _PHASES
    cos, sin = np.cos(phase), np.sin(phase)
    toward = {"zenith": cos * first + sin * second, "ram": cos * second - sin * first}
    in_turn = np.ones((len(row), len(phase)), bool)
    for name, keeps in _limits(axes[roll, row, None], toward, tuple(toward), config):
        in_turn &= keeps
        if not (fits := _lasting(in_turn, samples).any(axis=1)).any():
            return Windows(np.empty((0, 2)), name, passed)
        passed += 1
    return Windows(_spans(view.times_s, np.isin(np.arange(len(view.times_s)), row[fits])))


def _axes(track: Track, place_deg: Floats, view: View, config: Config) -> Floats:
    source = track.directions(view.times_s, view.position_km)
    return axes_from_quats(
        attitudes(source, view.toward["sun"], place_deg[:1], place_deg[1:], config)
    )


def _limits(
    axes: Floats, toward: Mapping[str, Floats], directions: tuple[str, ...], config: Config
) -> Iterator[tuple[str, Bools]]:
    """Whether each limit on these directions is kept, by its name."""

    def cosine(axis: tuple[float, float, float], direction: str) -> Floats:
        return np.asarray(np.einsum("...i,...i", axes @ np.array(axis), toward[direction]))

    inside_deg = config.limits.margin_deg, config.planning.guard_deg
    for direction in directions:
        for name, cone in cones_of(config).items():
            if cone.toward == direction:
                bound = math.cos(math.radians(cone.bound_deg(EXPOSING, *inside_deg) or 0))
                yield name, cone.sense * (bound - cosine(cone.axis, direction)) > 0
        if direction == "sun":
            tilt = math.radians(config.spacecraft.shield_tilt_deg)
            facing = cosine((math.cos(tilt), 0.0, math.sin(tilt)), "sun")
            yield "panel", facing > math.cos(math.radians(config.planning.max_panel_deg))


def _lasting(legal: Bools, samples: int) -> Bools:
    """Whether each sample, along the last axis, begins `samples` more that are legal too."""
    lasts = np.zeros_like(legal)
    if legal.shape[-1] > samples:
        spans = np.lib.stride_tricks.sliding_window_view(legal, samples + 1, -1)
        lasts[..., :-samples] = spans.all(-1)
    return lasts


def _spans(times_s: Floats, is_in: Bools) -> Floats:
    first, stop = np.flatnonzero(np.diff(is_in, prepend=False, append=False)).reshape(-1, 2).T
    return np.stack([times_s[first], times_s[stop - 1]], axis=1)
