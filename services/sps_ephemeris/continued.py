"""A predict that goes on, past its end, as a nominal orbit fitted to that end."""

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from sps_common.arrays import Floats, unit
from sps_common.astro.earth import GM_KM3_S2, icrf_to_teme, rotate
from sps_common.astro.timescale import DAY_S, format_time
from sps_common.errors import InputError
from sps_common.model.calendar import science_start_s
from sps_common.model.config import Config, NominalOrbit
from sps_ephemeris.nominal import SunSynchronousOrbit, mean_sun_rad
from sps_ephemeris.orbit import Orbit
from sps_ephemeris.spans import LATEST_S

_FITTED_S = DAY_S
_SAMPLE_STEP_S = 60.0
_INCLINATIONS_DEG = (90, 110)  # of any low Sun-synchronous orbit


class ContinuedOrbit(Orbit):
    """The predict up to `handover_s`, and then the `fitted` elements.

    What the fit leaves over at the end, some kilometres, fades out in one revolution, so that
    neither the position nor the velocity jumps.
    """

    def __init__(self, predict: Orbit, span_s: tuple[float, float], config: Config) -> None:
        self._predict, self.handover_s = predict, span_s[1]
        name = f"{predict.name}, then from {format_time(span_s[1])[:19]}Z a fitted nominal orbit"
        super().__init__(name, [(span_s[0], LATEST_S)])
        self.fitted = _fitted(predict, span_s, config)
        self._nominal = SunSynchronousOrbit(replace(config, orbit=self.fitted))
        at_s = np.array([self.handover_s])
        self._offset_km, self._offset_km_s = np.subtract(
            predict.states(at_s), self._nominal.states(at_s)
        )

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        self.check_times(times_s)
        position, velocity = np.empty((2, len(times_s), 3))
        later = times_s > self.handover_s
        if not later.all():
            position[~later], velocity[~later] = self._predict.states(times_s[~later])
        if later.any():
            position[later], velocity[later] = self._faded(times_s[later])
        return position, velocity

    def _faded(self, times_s: Floats) -> tuple[Floats, Floats]:
        """The nominal orbit, plus a cubic from the offset and its rate to none of either."""
        position, velocity = self._nominal.states(times_s)
        turn_s = DAY_S / self.fitted.revolutions_per_day
        done = np.minimum((times_s - self.handover_s) / turn_s, 1)[:, None]
        left, swing_km = 1 - done, self._offset_km_s * turn_s
        position += left**2 * ((1 + 2 * done) * self._offset_km + done * swing_km)
        velocity += left * ((1 - 3 * done) * swing_km - 6 * done * self._offset_km) / turn_s
        return position, velocity


def continued(predict: Orbit, from_s: float, until_s: float, config: Config) -> Orbit:
    """An orbit that covers a period: the predict itself if it does, or else a `ContinuedOrbit`.

    Parts of the predict that lie beyond a gap are not used. `InputError` if it starts too late.
    """
    span_s = predict.span_at(from_s)
    if span_s is None or until_s <= span_s[1]:
        predict.check_span(from_s, until_s)
        return predict
    return ContinuedOrbit(predict, span_s, config)


def _fitted(predict: Orbit, span_s: tuple[float, float], config: Config) -> NominalOrbit:
    """Mean elements over the whole revolutions of the predict's last day."""
    end_s = span_s[1]
    radius_km = np.linalg.norm(predict.states(np.array([end_s]))[0])
    turn_s = 2 * np.pi * np.sqrt(radius_km**3 / GM_KM3_S2)
    length_s = min(_FITTED_S, end_s - span_s[0]) // turn_s * turn_s
    ends = f"the predict ends at {format_time(end_s)}, and"
    if not length_s:
        raise InputError(f"{ends} is too short to fit an orbit to", predict.name)
    before_s = np.linspace(-length_s, 0, int(length_s / _SAMPLE_STEP_S))
    position, velocity = predict.states(end_s + before_s)
    to_teme = icrf_to_teme(end_s + before_s)
    normal = rotate(to_teme, unit(np.cross(position, velocity)))
    position = rotate(to_teme, position)
    inclination_deg = float(np.degrees(np.arccos(normal[:, 2])).mean())
    if not _INCLINATIONS_DEG[0] <= inclination_deg <= _INCLINATIONS_DEG[1]:
        cause = f"{ends} at {inclination_deg:.1f}° it is not Sun-synchronous, as a nominal orbit is"
        raise InputError(cause, predict.name)
    to_node = unit(np.cross([0.0, 0.0, 1.0], normal))
    node = np.unwrap(np.arctan2(to_node[:, 1], to_node[:, 0]) - mean_sun_rad(end_s + before_s))
    ahead = np.einsum("ij,ij->i", position, np.cross(normal, to_node))
    past_node = np.unwrap(np.arctan2(ahead, np.einsum("ij,ij->i", position, to_node)))
    # The once-a-revolution terms are fitted too, or they would bias the rate.
    terms = np.stack([np.ones_like(before_s), before_s, np.sin(past_node), np.cos(past_node)], 1)
    at_end, rate, *_ = np.linalg.lstsq(terms, past_node)[0].tolist()
    axis_km, _, north_km, _ = np.linalg.lstsq(
        terms * [1, 0, 1, 1], np.linalg.norm(position, axis=1)
    )[0].tolist()
    return replace(
        config.orbit,
        semi_major_axis_km=axis_km,
        eccentricity=max(-north_km / axis_km, 0.0),
        inclination_deg=inclination_deg,
        node_local_time_h=float(12 + np.degrees(node.mean()) / 15) % 24,
        node_drift_min=UNSET,
        revolutions_per_day=rate * DAY_S / (2 * np.pi),
        phase_deg=float(np.degrees(at_end + rate * (science_start_s(config.mission) - end_s)))
        % 360,
    )
