"""From plans and files to a verdict."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.astro.timescale import format_time, format_times
from sps_common.errors import InputError
from sps_common.files.plan_file import PLAN_LAYOUT, plan_from_table
from sps_common.files.tables import Table
from sps_common.model.config import Config
from sps_common.model.jobs import SkySource
from sps_common.plans.folder import PlanOrFile, opened
from sps_common.plans.notes import starts_afresh
from sps_verify.exposures import check_exposures
from sps_verify.limits import POWER
from sps_verify.parts import read_until
from sps_verify.plans import PlanChecker
from sps_verify.timing_error import TimingSearch
from sps_verify.track_rate import excused_note, was_made_with_limit
from sps_verify.verdict import Findings, Verdict
from sps_verify.watch import Block, Watch

OWN_VECTORS = "the vectors in the plan's own rows"
NOMINAL_ORBIT = "the nominal orbit"

Paths = Sequence[PlanOrFile | str]


@dataclass(frozen=True)
class Trace:
    """A verdict with the samples behind it, for plotting. `phase` indexes `PHASES`.

    `angles_deg` has every limit's angle at every sample, whether or not the limit holds then:
    `limits_of(config)[name].in_force_deg(phase)` tells. `power` is the trailing mean, NaN until
    a window is full. The recorder is given at each row of a plan.
    """

    verdict: Verdict
    times_s: Floats
    phase: Ints
    angles_deg: dict[str, Floats]
    recorder_times_s: Floats
    recorder_gbit: Floats


def verify_files(
    paths: Paths,
    config: Config,
    sky: SkySource | None = None,
    *,
    orbit_name: str = "the orbit given",
    nominal_sky: SkySource | None = None,
    timing_error: bool = False,
    until_s: Mapping[PlanOrFile, float] | None = None,
    on_samples: Callable[[Block], None] | None = None,
    on_recorder: Callable[[tuple[Floats, Floats]], None] | None = None,
) -> Verdict:
    """Check plans, or lists of exposures, as one timeline. Memory holds one plan at a time.

    With no `sky`, plans are checked against their own rows and lists against `nominal_sky`.
    `timing_error` also searches for how early and late the timeline could run. The two
    callbacks get each block of samples, and each plan's row times and recorder levels.
    A file in `until_s` counts only up to that instant, at which one of its steps starts.
    """
    if not paths:
        raise InputError("there is no file to verify")
    ordered = [Path(one) if isinstance(one, str) else one for one in paths]
    if len(ordered) > 1:
        ordered.sort(key=lambda one: opened(one).start_s)
    by_name = {str(one): one for one in ordered}
    is_plan, tables = _tables_of_one_kind(ordered, until_s or {})
    findings, on_the_minute = Findings(), list[str]()
    tables = _noting_whole_minutes(tables, on_the_minute)
    timing = TimingSearch(config, findings) if timing_error else None
    watch = Watch(config, findings, with_power=is_plan, timing=timing, observer=on_samples)
    plans = PlanChecker(config, sky, watch, findings, on_recorder)
    if is_plan:
        for plan in map(plan_from_table, tables):
            source = by_name.get(plan.source)
            is_restart = len(ordered) > 1 and source and starts_afresh(opened(source).own_notes([]))
            plans.add(plan, was_made_with_limit(source, plan), bool(is_restart))
        plans.finish()
        if plans.excused_deg_s:
            findings.note(excused_note(plans.excused_deg_s, config))
        span_s, exposures = plans.span_s, plans.exposures
    elif list_sky := sky or nominal_sky:
        starts_s = check_exposures(tables, config, list_sky, watch, findings)
        span_s, exposures = (starts_s[0], starts_s[-1] + config.timing.exposure_s), len(starts_s)
    else:
        raise InputError("a list of exposures can only be checked against an orbit", ordered[0])

    margins = watch.finish()
    if is_plan and POWER not in margins:
        findings.note("The plan is shorter than the power window, so power is unchecked.")
    if findings.counts and on_the_minute:
        findings.note(
            f"Every time in {on_the_minute[0]} is a whole minute. If a spreadsheet saved it, the "
            "seconds were lost, which alone explains violations; verify the original."
        )
    elif findings.counts and not (is_plan or sky):
        findings.note("Unless these exposures were planned on the nominal orbit, give --orbit.")
    counts: Counter[str] = Counter()
    for (check, _), count in findings.counts.items():
        counts[check] += count
    return Verdict(
        ok=not counts,
        within_requirements=all(level == "planned" for _, level in findings.counts),
        kind="plan" if is_plan else "exposures",
        files=tuple(map(str, ordered)),
        orbit=orbit_name if sky else OWN_VECTORS if is_plan else NOMINAL_ORBIT,
        start_utc=format_time(span_s[0]),
        end_utc=format_time(span_s[1]),
        exposures=exposures,
        contacts=plans.contacts,
        samples=watch.samples,
        margins=margins,
        violations=tuple(sorted(findings.listed, key=lambda violation: violation.time_s)),
        violation_counts=dict(counts.most_common()),
        recorder_peak_gbit=plans.recorder.peak_gbit if is_plan else None,
        orbit_offset_km=plans.orbit_offset_km,
        timing=timing.room if timing else None,
        notes=tuple(findings.notes),
    )


def _noting_whole_minutes(tables: Iterator[Table], sources: list[str]) -> Iterator[Table]:
    """The same tables. Each that has no seconds in its first times is added to `sources`."""
    for table in tables:
        first = table.take(np.arange(len(table))[:100])
        with suppress(InputError):  # the check itself says what is wrong
            labels = format_times(first.times("time" if "time" in table else "start_utc"))
            if len(table) > 2 and all(one.endswith(":00.000000Z") for one in labels):
                sources.append(table.source)
        yield table


def trace_files(
    paths: Paths, config: Config, sky: SkySource | None = None, **options: Any
) -> Trace:
    """`verify_files`, keeping every sample: about 3 MB for each day."""
    blocks, levels = list[Block](), list[tuple[Floats, Floats]]()
    verdict = verify_files(
        paths, config, sky, on_samples=blocks.append, on_recorder=levels.append, **options
    )
    names = blocks[0][2] if blocks else {}
    angles_deg = {name: _joined(angles[name] for _, _, angles in blocks) for name in names}
    times_s, phase = (_joined(block[column] for block in blocks) for column in range(2))
    recorder = (_joined(level[column] for level in levels) for column in range(2))
    return Trace(verdict, times_s, phase, angles_deg, *recorder)


def _joined(parts: Iterable[Any]) -> Any:
    return np.concatenate(list(parts) or [np.empty(0, int)])


def _tables_of_one_kind(
    sources: Sequence[PlanOrFile], until_s: Mapping[PlanOrFile, float]
) -> tuple[bool, Iterator[Table]]:
    """Whether the sources are plans, and their tables, each read when its turn comes."""
    first = read_until(sources[0], until_s.get(sources[0]))
    layout = first.layout

    def tables() -> Iterator[Table]:
        for index, one in enumerate(sources):
            table = read_until(one, until_s.get(one)) if index else first
            if table.layout != layout:
                raise InputError("plans and lists of exposures cannot be verified together", one)
            if len(table) or one not in until_s:  # a list that is cut to nothing is no empty file
                yield table

    return layout == PLAN_LAYOUT, tables()
