"""An answer in short: for each survey, how often, when and in which channels."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from msgspec import Struct

from sps_analysis.when.answer import Answer
from sps_common.arrays import Bools, Floats
from sps_common.astro.timescale import format_time
from sps_common.files.wording import aligned, counted, ranges
from sps_common.model.surveys import SURVEYS

MOST_DETAILED = 10
_MOST_LETTERS = 60


class Seen(Struct, frozen=True, kw_only=True):
    """One source in one survey or program. `count` is of targets, or of good exposures.

    `dates` are the spans in which its targets are in the zone, or its first and last exposure.
    """

    name: str
    survey: str
    count: int
    origins: dict[str, int]
    dates: list[tuple[str, str]]
    wavelengths_um: tuple[float, float] | None
    missing_channels: list[int]


class Total(Struct, frozen=True):
    """The numbers of sources that a survey or program sees at all, and in every channel."""

    survey: str
    seen: int
    complete: int


class Summary(Struct, frozen=True, kw_only=True):
    """An answer in short, as `sps when` prints it. `sources` is filled only if they are few."""

    version: Literal[1] = 1
    ok: bool = True
    basis: Literal["target_list", "exposures"]
    source_count: int
    rows: int
    channel_count: int
    totals: list[Total]
    sources: list[Seen]
    notes: tuple[str, ...]
    files: tuple[str, ...] = ()


def missing_channels(answer: Answer) -> Iterator[tuple[str, str, list[int]]]:
    """Name, group and channels: for every survey, and any other program that sees the source."""
    for name, groups in zip(answer.names, answer.covered(), strict=True):
        for group in _shown(groups):
            yield name, answer.groups[group], (np.flatnonzero(~groups[group]) + 1).tolist()


def _shown(covered: Bools) -> list[int]:
    return [n for n, channels in enumerate(covered) if n < len(SURVEYS) or channels.any()]


def summarise(answer: Answer) -> Summary:
    covered = answer.covered()
    detailed = range(len(answer.names) if len(answer.names) <= MOST_DETAILED else 0)
    seen, complete = covered.any(axis=2).sum(axis=0), covered.all(axis=2).sum(axis=0)
    return Summary(
        basis="target_list" if answer.is_from_list else "exposures",
        source_count=len(answer.names),
        rows=len(answer.seen.source),
        channel_count=covered.shape[-1],
        totals=[
            Total(answer.groups[n], int(seen[n]), int(complete[n]))
            for n in _shown(covered.max(axis=0, initial=False))
        ],
        sources=[
            _seen(answer, one, n, covered[one, n]) for one in detailed for n in _shown(covered[one])
        ],
        notes=answer.notes,
    )


def _seen(answer: Answer, source: int, group: int, covered: Bools) -> Seen:
    seen = answer.counted(source)
    chosen = answer.group[seen.attitude] == group
    rows, wavelengths_um = np.unique(seen.attitude[chosen]), seen.wavelength_um[chosen]
    ends_um = None
    if len(rows):
        ends_um = round(float(wavelengths_um.min()), 3), round(float(wavelengths_um.max()), 3)
    origins = [] if answer.is_from_list else answer.about["origin"][rows].tolist()
    spans_s = answer.spans_s[rows].reshape(-1, 2)
    if len(rows) and not answer.is_from_list:
        spans_s = np.array([[np.nanmin(spans_s), np.nanmax(spans_s)]])
    return Seen(
        name=answer.names[source],
        survey=answer.groups[group],
        count=len(rows),
        origins={one: origins.count(one) for one in dict.fromkeys(origins)},
        dates=_merged(spans_s),
        wavelengths_um=ends_um,
        missing_channels=(np.flatnonzero(~covered) + 1).tolist(),
    )


def _merged(spans_s: Floats) -> list[tuple[str, str]]:
    merged: list[list[float]] = []
    for start_s, end_s in sorted(spans_s[np.isfinite(spans_s[:, 0])].tolist()):
        if merged and start_s <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end_s)
        else:
            merged.append([start_s, end_s])
    return [(format_time(start_s)[:10], format_time(end_s)[:10]) for start_s, end_s in merged]


def summary_text(summary: Summary) -> str:
    from_list = summary.basis == "target_list"
    if summary.sources:
        titles = ("Targets", "Can be observed") if from_list else ("Good exposures", "Dates")
        tables: dict[str, list[tuple[str, ...]]] = {}
        for one in summary.sources:
            heading = (one.name, *titles, "µm", "Missing channels")
            tables.setdefault(one.name, [heading]).append(_row(one, summary.channel_count))
        blocks = [aligned(table, "<" * 5) for table in tables.values()]
    else:
        rows = [(one.survey, f"{one.seen:,}", f"{one.complete:,}") for one in summary.totals]
        titles = "Seen", f"In all {summary.channel_count} channels"
        blocks = [aligned([(counted(summary.source_count, "source"), *titles), *rows], "<>>")]
    notes = list(summary.notes)
    if from_list:
        notes.append(
            "A target is observed once within its dates. A plan or a simulation tells when."
        )
    wrote = f"Wrote {', '.join(summary.files)}." if summary.files else "--out FILE writes them."
    notes.append(f"{counted(summary.rows, 'row')}. {wrote}")
    return "\n\n".join("\n".join(block) for block in [*blocks, notes])


def _row(one: Seen, channel_count: int) -> tuple[str, ...]:
    missing = ranges(one.missing_channels) or "none"
    if len(one.missing_channels) == channel_count:
        missing = "all"
    elif len(missing) > _MOST_LETTERS:
        missing = f"{len(one.missing_channels)}; --missing FILE lists them"
    count = ", ".join(f"{count:,} {origin}" for origin, count in one.origins.items())
    dates = ", ".join(f"{start} to {end}" for start, end in one.dates)
    wavelengths = "{:.2f} to {:.2f}".format(*one.wavelengths_um) if one.wavelengths_um else ""
    return one.survey, count or str(one.count), dates, wavelengths, missing
