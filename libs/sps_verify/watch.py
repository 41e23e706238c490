"""Follows the limits along a timeline: the worst margins, and each run of violating samples."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.timescale import format_time, format_times
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_verify.limits import POWER, Directions, Limit, TrailingMean, limits_of
from sps_verify.sky_grid import SkyGrid
from sps_verify.timeline import PHASES, Samples, Segments, sample
from sps_verify.timing_error import TimingSearch
from sps_verify.verdict import Findings, Level, Margin, Violation

Block = tuple[Floats, Ints, dict[str, Floats]]  # of samples: times, phases, and angles by limit


class _Worst(NamedTuple):
    """Ordered by margin, and then by time."""

    margin_deg: float = math.inf
    time_s: float = math.nan
    angle_deg: float = math.nan
    phase: int = 0


class _Run(NamedTuple):
    start_s: float
    end_s: float
    worst: _Worst
    requirement_margin_deg: float


class Watch:
    """A watch on every limit. Call `follow` with segments in time order, then `finish`."""

    def __init__(
        self,
        config: Config,
        findings: Findings,
        *,
        with_power: bool,
        timing: TimingSearch | None,
        observer: Callable[[Block], None] | None,
    ) -> None:
        self._config, self._timing, self._observer = config, timing, observer
        limits = limits_of(config).values()
        self._records = [
            _Record(one, findings) for one in limits if with_power or one.name != POWER
        ]
        self.samples = 0
        self.restart()

    def restart(self) -> None:
        """Forget the past, before segments that do not follow on from it."""
        self._power = TrailingMean(self._config.limits.power_window_s)
        self._known_until_s = -math.inf

    def recall(self, segments: Segments, sun_at: Callable[[Floats], Floats]) -> None:
        """Take earlier attitudes into the power mean, given the Sun's direction (3, n) by time."""
        panel = limits_of(self._config)[POWER]
        for samples in sample(segments, self._known_until_s):
            only_sun = Directions._make([sun_at(samples.times_s)] * len(Directions._fields))
            self._power.extend(samples, panel.angle_deg(samples, only_sun))
            self._known_until_s = samples.times_s[-1]

    def follow(self, segments: Segments, sky: SkySource) -> None:
        for samples in sample(segments, self._known_until_s):
            seen = SkyGrid(sky, samples.times_s).at(samples.times_s)
            angles = {}
            for record in self._records:
                name, angles_deg = record.limit.name, record.limit.angle_deg(samples, seen)
                angles[name] = (
                    self._power.extend(samples, angles_deg) if name == POWER else angles_deg
                )
                record.add(samples, angles[name])
            if self._timing:
                self._timing.add(samples, angles, sky)
            if self._observer:
                self._observer((samples.times_s, samples.phase, angles))
            self._known_until_s = samples.times_s[-1]
            self.samples += len(samples.times_s)

    def finish(self) -> dict[str, Margin]:
        return {margin.limit: margin for record in self._records if (margin := record.finish())}


class _Record:
    """One limit's worst margins, and its run of violating samples that is still open."""

    def __init__(self, limit: Limit, findings: Findings) -> None:
        self.limit, self._findings = limit, findings
        self._worst = self._worst_required = _Worst()
        self._open: _Run | None = None

    def add(self, samples: Samples, angles_deg: Floats) -> None:
        # Where the limit does not hold, the margin is NaN, which `fmin` makes infinite.
        margins = np.fmin(self.limit.margin_deg(angles_deg, samples.phase), np.inf)
        required = np.fmin(self.limit.requirement_margin_deg(angles_deg, samples.phase), np.inf)

        def worst(values: Floats, part: slice) -> _Worst:
            at = part.start + int(values[part].argmin())
            figures = (values[at], samples.times_s[at], angles_deg[at])
            return _Worst._make([*map(float, figures), int(samples.phase[at])])

        self._worst = min(self._worst, worst(margins, slice(0, None)))
        self._worst_required = min(self._worst_required, worst(required, slice(0, None)))
        bad = margins < 0
        carries_on = bad & np.append(self._open is not None, bad[:-1]) & ~samples.after_gap
        if not carries_on[0]:
            self._close()
        ends = np.flatnonzero(bad & ~np.append(carries_on[1:], False))
        starts = np.flatnonzero(bad & ~np.append(False, carries_on[1:]))
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            part = slice(start, end + 1)
            span_s = samples.times_s[start], samples.times_s[end]
            run = _Run(*span_s, worst(margins, part), required[part].min())
            if earlier := self._open:
                least_deg = min(earlier.requirement_margin_deg, run.requirement_margin_deg)
                run = _Run(earlier.start_s, run.end_s, min(earlier.worst, run.worst), least_deg)
            self._open = run
            if end < len(bad) - 1:
                self._close()

    def _close(self) -> None:
        run, self._open, limit = self._open, None, self.limit
        if run is None:
            return
        level: Level = "requirement" if run.requirement_margin_deg < 0 else "planned"
        if not self._findings.count(limit.name, level, 1):
            return
        worst = run.worst
        time_utc, start_utc, end_utc = format_times([worst.time_s, run.start_s, run.end_s])
        message = (
            f"{limit.title} is {worst.angle_deg:.3f}° ({PHASES[worst.phase]}), "
            f"{'below' if limit.sense > 0 else 'above'} {limit.by_phase_deg[worst.phase]:g}° "
            f"for {run.end_s - run.start_s:.0f} s"
        )
        self._findings.listed.append(
            Violation(
                check=limit.name,
                level=level,
                time_s=worst.time_s,
                time_utc=time_utc,
                start_utc=start_utc,
                end_utc=end_utc,
                message=message,
                margin_deg=worst.margin_deg,
            )
        )

    def finish(self) -> Margin | None:
        self._close()
        worst, limit = self._worst, self.limit
        if worst.margin_deg == math.inf:
            return None
        return Margin(
            limit=limit.name,
            margin_deg=worst.margin_deg,
            angle_deg=worst.angle_deg,
            limit_deg=limit.by_phase_deg[worst.phase],
            phase=PHASES[worst.phase],
            time_s=worst.time_s,
            time_utc=format_time(worst.time_s),
            requirement_deg=limit.requirement_deg,
            requirement_margin_deg=self._worst_required.margin_deg,
            requirement_time_utc=format_time(self._worst_required.time_s),
        )
