"""What the segments of a CCSDS Orbit Ephemeris Message mean (CCSDS 502.0-B)."""

from array import array
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sps_common.astro.time_systems import to_tt_s
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_ephemeris.formats.fields import Fields, epochs_as_utc_s
from sps_ephemeris.frames import CCSDS_FRAMES, ccsds_frame, to_icrf
from sps_ephemeris.pieces import PiecewiseOrbit, SampledStates, sampled_orbit
from sps_ephemeris.satellites import pick
from sps_ephemeris.spans import SLACK_S

COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


class OemSegment:
    """A metadata block and its states, in km and km/s, as a reader collects them."""

    def __init__(self, meta: Fields) -> None:
        self.meta = meta
        self.epochs: list[str] = []
        self.lines: list[int] = []
        self.numbers = array("d")

    def add(self, epoch: str, state: Sequence[float], line: int) -> None:
        self.epochs.append(epoch)
        self.lines.append(line)
        self.numbers.extend(state)


def _check_form(segment: OemSegment) -> None:
    """What the standard asks of any segment, whatever it is an orbit of."""
    meta = segment.meta
    meta.require(
        "OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "START_TIME", "STOP_TIME"
    )
    order = ("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME")
    for earlier, later in pairwise(key for key in order if key in meta):
        if meta.as_utc_s(later) < meta.as_utc_s(earlier):
            raise meta.error(later, f"{later} is before {earlier}")
    if "INTERPOLATION" in meta:
        meta.require("INTERPOLATION_DEGREE", hint=": INTERPOLATION needs it")
    if not (degree := meta.text("INTERPOLATION_DEGREE", "0")).removeprefix("+").isdecimal():
        cause = f"INTERPOLATION_DEGREE {quoted(degree)} is not a whole number"
        raise meta.error("INTERPOLATION_DEGREE", cause)
    if not segment.epochs:
        raise InputError("this segment has no states", meta.source, meta.line)


def _samples(segment: OemSegment) -> SampledStates:
    meta, source = segment.meta, segment.meta.source
    meta.check_centre()
    system, frame = meta.time_system(), ccsds_frame(meta.text("REF_FRAME"))
    if frame is None:
        cause = f"the frame {quoted(meta.text('REF_FRAME'))} is not {CCSDS_FRAMES}"
        raise meta.error("REF_FRAME", cause)

    def instant_s(key: str) -> float:
        return float(to_tt_s(system, np.array([meta.as_utc_s(key)]))[0])

    times_s = to_tt_s(system, epochs_as_utc_s(segment.epochs, source, segment.lines))
    start, stop = (
        "USEABLE_" * (f"USEABLE_{key}" in meta) + key for key in ("START_TIME", "STOP_TIME")
    )
    start_s, stop_s = instant_s(start), instant_s(stop)
    # Some writers stop at the last whole step before the stated end.
    last_step_s = times_s[-1] - times_s[-2] if len(times_s) > 1 else 0.0
    if stop_s - times_s.max() > max(last_step_s - SLACK_S, SLACK_S):
        cause = f"the states end at {segment.epochs[-1]}, before {stop}"
        raise InputError(f"the file is truncated: {cause}", source, segment.lines[-1])
    if stop_s <= times_s.min() < times_s.max() or start_s >= times_s.max() > times_s.min():
        raise meta.error("START_TIME", f"no state lies between {start} and {stop}")
    frame_times_s = times_s
    if frame == "TEME" and "REF_FRAME_EPOCH" in meta:
        frame_times_s = np.full_like(times_s, instant_s("REF_FRAME_EPOCH"))
    with np.errstate(all="ignore"):
        states = to_icrf(frame, frame_times_s, np.array(segment.numbers).reshape(-1, 6))
    return SampledStates(times_s, states, np.array(segment.lines), (start_s, stop_s))


def oem_orbit(segments: Sequence[OemSegment], source: str, satellite: str | None) -> PiecewiseOrbit:
    if not segments:
        raise InputError("the OEM has no segment; is it truncated?", source)
    for segment in segments:
        _check_form(segment)
    chosen = pick([(segment.meta.identity(), segment) for segment in segments], satellite, source)
    return sampled_orbit(source, [_samples(segment) for segment in chosen])
