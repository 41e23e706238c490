"""When sources can be held at their places in the focal plane, and which limit says no.

These windows only guide the search. The planner tries each visit exactly, as it does any other.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints, unit
from sps_common.astro.attitude import X, Y, Z, compose, icrf_to_ecliptic, quats_facing, turn_about
from sps_common.astro.timescale import DAY_S
from sps_common.jit import records
from sps_common.model.config import Config
from sps_common.model.jobs import SeasonForecast, Sky
from sps_common.model.sources import Track, ecliptic_directions
from sps_common.pointing.bounds import ConeBound
from sps_common.pointing.geometry import COLUMNS, SkyTable, tilt_of
from sps_common.pointing.limits import BELOW, EXPOSING, Cone, cones_of
from sps_selection.special.scan import Scan, Scene, Span, scan_sources

SEASON_STEP_S = DAY_S / 8
_ROLLS = np.array([0.0, 0.45, -0.45, 0.9, -0.9])  # as shares of the twist allowed
_STEP_S, _LEAST_SAMPLES = 15.0, 200
_PATH_STEP_DEG = 0.25
_FAR_KM = 1e18  # stands for a distance that is not known
_BATCH = 64  # searches, which bounds the room kept for their spans
_BLAMED = ("sun", "moon", "zenith", "ram")  # the directions of the limits, in the order of blame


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


class Path(NamedTuple):
    """A source's track in straight pieces. `rows` (n, 4) are a time and a geocentric vector in km.

    Seen from the Earth's centre, the source moves by at most `rate_rad_s`.
    """

    rows: Floats
    rate_rad_s: float
    least_km: float


class Search(NamedTuple):
    """A source to be held at `place_deg`, which is u and w, at some time in a span."""

    path: Path
    place_deg: Floats
    from_s: float
    to_s: float


class Passes(NamedTuple):
    """The spans in which sources can be exposed at some roll, in order of `search` and of time.

    `open_s`, `close_s` and `panel_deg` are by roll (n, rolls). A roll that is of no use in a pass
    never opens. `facing` (n, 4) has the source on the boresight as the pass opens.
    """

    search: Ints
    spans_s: Floats
    open_s: Floats
    close_s: Floats
    panel_deg: Floats
    facing: Floats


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


def path_of(track: Track) -> Path:
    """The path of a track. Outside its ephemeris a source stays where it was."""
    if len(track.times_s) == 1:
        (at,), least_km = track.positions, min(track.least_distance_km, _FAR_KM)
        vector = (ecliptic_directions(at.ra_deg, at.dec_deg) * least_km).tolist()
        return Path(np.array([[0.0, *vector], [math.inf, *vector]]), 0.0, least_km)
    marks = np.append(0, np.ceil(track.steps_deg() / _PATH_STEP_DEG).clip(1).cumsum())
    times_s = np.interp(np.arange(marks[-1] + 1), marks, track.times_s)
    vectors = track.directions(times_s)
    if track.has_distance:
        vectors *= track.distances_km(times_s)[:, None]
    else:
        vectors *= _FAR_KM
    rows = np.column_stack([times_s, vectors])[[*range(len(times_s)), -1]]
    rows[-1, 0] = math.inf
    lengths_km = np.linalg.norm(rows[:, 1:], axis=1)
    speeds_km_s = np.linalg.norm(np.diff(rows[:, 1:], axis=0), axis=1) / np.diff(rows[:, 0])
    rates_rad_s = speeds_km_s / np.minimum(lengths_km[1:], lengths_km[:-1])
    return Path(rows, float(rates_rad_s.max()), float(lengths_km.min()))


def turns_to(u_deg: Floats, w_deg: Floats, config: Config) -> Floats:
    """For each roll, the turns (rolls, n, 4) from facing a source to having it at `u` and `w`."""
    twist_deg = config.limits.twist_deg - config.limits.margin_deg
    placed = compose(turn_about(X, w_deg), turn_about(Y, -u_deg))
    return compose(turn_about(Z, _ROLLS * twist_deg)[:, None], placed)


def attitudes(source: Floats, sun: Floats, u_deg: Floats, w_deg: Floats, config: Config) -> Floats:
    """For each roll about the source, the attitudes (rolls, n, 4) that have it at `u` and `w`."""
    return compose(quats_facing(source, sun), turns_to(u_deg, w_deg, config))


def find_windows(
    searches: Sequence[Search], view: View, busy_s: Mapping[str, Floats], config: Config
) -> tuple[list[Windows], Passes]:
    """The windows of each search, clear of each kind of busy span (n, 2), and all their passes.

    In the view of a season, they are the spans in which each revolution has a window, on a circular
    orbit. A search whose span is empty has no window and no fault.
    """
    scene, names = _scene(view, busy_s, config)
    exposure_s = 0.0 if scene.arc_rad else config.timing.exposure_s
    scans, rolls = _scans(searches, view, exposure_s), len(_ROLLS)
    u_deg, w_deg = np.reshape([one.place_deg for one in searches], (-1, 2)).T
    turns = np.ascontiguousarray(turns_to(u_deg, w_deg, config).swapaxes(0, 1))
    most = (scans["samples"] // (scans["steps"] + 2) + 2).max(initial=0)
    spans = records(Span, min(len(searches), _BATCH) * rolls * most)
    parts = [_passes(np.asarray(spans)[:0], scans, exposure_s)]
    for first in range(0, len(searches), _BATCH):
        batch = slice(first, first + _BATCH)
        rows, own = [one.path.rows for one in searches[batch]], scans[batch]
        stops = np.cumsum([0, *map(len, rows)])
        own["first_row"], own["last_row"] = stops[:-1], stops[1:] - 1
        path, since = np.ascontiguousarray(np.concatenate(rows)), np.zeros(len(names), int)
        count = scan_sources(scene, path, own, turns[batch].reshape(-1, 4), since, spans)
        part = _passes(np.asarray(spans)[:count], own, exposure_s)
        parts.append(part._replace(search=part.search + first))
    passed = scans["passed"].tolist()
    passes = Passes(*map(np.concatenate, zip(*parts, strict=True)))
    edges = np.searchsorted(passes.search, np.arange(len(searches) + 1)).tolist()
    windows = [
        Windows(passes.spans_s[first:stop])
        if first < stop or search.from_s >= search.to_s
        else Windows(passes.spans_s[:0], names[tests], tests)
        for search, tests, first, stop in zip(searches, passed, edges, edges[1:], strict=False)
    ]
    return windows, passes


def orbit_windows(
    track: Track, place_deg: Floats, view: View, busy_s: Mapping[str, Floats], config: Config
) -> Windows:
    """The windows of one source during the whole of a view."""
    search = Search(path_of(track), place_deg, float(view.times_s[0]), float(view.times_s[-1]))
    return find_windows([search], view, busy_s, config)[0][0]


def season_windows(track: Track, place_deg: Floats, view: View, config: Config) -> Windows:
    """The windows of one source during the whole of a season's view."""
    return orbit_windows(track, place_deg, view, {}, config)


def _scene(view: View, busy_s: Mapping[str, Floats], config: Config) -> tuple[Scene, list[str]]:
    """A view and the limits in the form that the kernel reads, and the names of its tests."""
    is_season, tilt = "normal" in view.toward, tilt_of(config)
    step_s = float(view.times_s[-1] - view.times_s[0]) / (len(view.times_s) - 1)
    toward = [view.toward[name if name in view.toward else "normal"] for name in COLUMNS]
    bends = {name: _most_change(one, 2) for name, one in zip(COLUMNS, toward, strict=True)}
    inside_deg = config.limits.margin_deg, config.planning.guard_deg
    limits = [
        (name, cone, cone.bound_deg(EXPOSING, *inside_deg) or 0.0)
        for name, cone in cones_of(config).items()
    ]
    panel_deg = config.planning.max_panel_deg
    panel = Cone("panel", (tilt.cos, 0.0, tilt.sin), "sun", BELOW, panel_deg, "exposures")
    limits.append(("panel", panel, panel_deg))
    limits.sort(key=lambda one: _BLAMED.index(one[1].toward))
    cones = records(ConeBound, len(limits))
    for index, (_, cone, bound_deg) in enumerate(limits):
        ceiling = cone.sense * math.cos(math.radians(bound_deg))
        axis = [cone.sense * part for part in cone.axis]
        np.asarray(cones)[index] = COLUMNS[cone.toward], axis, ceiling

    edges_s = np.unique(np.concatenate([[math.inf], *(one.ravel() for one in busy_s.values())]))
    free = np.full(len(edges_s), len(busy_s))
    for kind, spans_s in reversed(list(enumerate(busy_s.values()))):
        free[((spans_s[:, :1] < edges_s) & (edges_s <= spans_s[:, 1:])).any(axis=0)] = kind
    revolutions = config.timing.exposure_s / DAY_S * config.orbit.revolutions_per_day
    scene = Scene(
        sky=SkyTable(float(view.times_s[0]), 1 / step_s, np.ascontiguousarray(np.hstack(toward))),
        tilt=tilt,
        radius_km=float(np.linalg.norm(view.position_km, axis=1).mean()),
        cones=cones,
        bends_rad_s2=np.array([bends[cone.toward] for _, cone, _ in limits]) / step_s**2,
        free_until_s=edges_s,
        free=free,
        arc_rad=2 * math.pi * revolutions * is_season,
    )
    return scene, [*(name for name, _, _ in limits), *busy_s]


def _most_change(vectors: Floats, order: int) -> float:
    """The longest difference of this order among vectors (n, 3), with a little to spare."""
    return 1.05 * float(np.linalg.norm(np.diff(vectors, order, axis=0), axis=1).max(initial=0.0))


def _scans(searches: Sequence[Search], view: View, exposure_s: float) -> Any:
    """The searches as records for the kernel. In a season, `exposure_s` is 0."""
    paths = [one.path for one in searches]
    from_s, to_s = np.reshape([one[2:] for one in searches], (-1, 2)).T
    lengths_s = (to_s - from_s).clip(0)
    if not exposure_s:
        samples = np.ceil(lengths_s / SEASON_STEP_S) + 1
    else:
        samples = np.ceil(lengths_s / _STEP_S).clip(_LEAST_SAMPLES)
    step_s = float(view.times_s[1] - view.times_s[0])
    least_km = np.array([one.least_km for one in paths])
    parallax_rad = _most_change(view.position_km, 1) / least_km
    rates_rad_s = np.array([one.rate_rad_s for one in paths]) + parallax_rad / step_s
    rates_rad_s /= (1 - _most_change(view.position_km, 0) / least_km).clip(0.1)

    scans = np.asarray(records(Scan, len(searches)))
    # An attitude turns with its source, and about the source so as to keep the Sun to one side.
    scans["rate_rad_s"] = 2 * (rates_rad_s + _most_change(view.toward["sun"], 1) / step_s)
    scans["from_s"], scans["samples"] = from_s, samples * (lengths_s > 0)
    scans["step_s"] = (lengths_s / (samples - 1).clip(1)).clip(1e-6)
    scans["steps"] = (exposure_s / scans["step_s"]).clip(exposure_s > 0)
    return scans


def _passes(spans: Any, scans: Any, exposure_s: float) -> Passes:
    """Join the spans of a search's rolls where one begins before the others have ended."""
    spans = spans[np.lexsort((spans["first_s"], spans["scan"]))]
    search, roll = spans["scan"], spans["roll"]
    # Count in samples, on from search to search, so that one running maximum serves all.
    before = (scans["samples"] + 2).cumsum()[search] - scans["samples"][search]
    first, last = (
        before + np.rint((spans[name] - scans["from_s"][search]) / scans["step_s"][search])
        for name in ("first_s", "last_s")
    )
    begins = first > np.append(-np.inf, np.maximum.accumulate(last))[:-1] + 1
    place, shape = (begins.cumsum() - 1, roll), (int(begins.sum()), len(_ROLLS))
    open_s, close_s, panel_deg = (np.full(shape, one) for one in (np.inf, -np.inf, np.inf))
    np.minimum.at(open_s, place, spans["first_s"])
    np.maximum.at(close_s, place, spans["last_s"] + exposure_s)
    np.minimum.at(panel_deg, place, spans["panel_deg"])
    spans_s = np.stack([open_s.min(axis=1), close_s.max(axis=1)], axis=1)
    return Passes(search[begins], spans_s, open_s, close_s, panel_deg, spans["facing"][begins])
