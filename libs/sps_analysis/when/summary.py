"""An answer in short: for each survey, how often, when and in which channels."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from sps_analysis.when.answer import Answer
from sps_common.arrays import Bools, Floats
from sps_common.astro.timescale import format_time
from sps_common.files.wording import aligned, counted, ranges

MOST_DETAILED = 10
_MOST_LETTERS = 60


class Seen(Struct, frozen=True, kw_only=True):
    """One source in one survey or program. `count` is of targets, or of good exposures.

    `dates` are the spans in which its targets are in the zone, or its first and last exposure.
    `pending` are the targets that coverage lacks. `likely` holds the middle four fifths of the
    likely dates of the targets. A deep field's count from the list `is_estimate`.
    """

    name: str
    survey: str
    count: int
    origins: dict[str, int]
    dates: list[tuple[str, str]]
    wavelengths_um: tuple[float, float] | None
    missing_channels: list[int]
    pending: int = 0
    likely: tuple[str, str] | None = None
    is_estimate: bool = False


class NextVisit(Struct, frozen=True, kw_only=True):
    """A source's next visit. The dates are empty if it has none."""

    name: str
    early_utc: str
    likely_utc: str
    late_utc: str
    survey: str
    origin: str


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
    next_visits: tuple[NextVisit, ...] = ()
    next_from_utc: str | None = None


def missing_channels(answer: Answer) -> Iterator[tuple[str, str, list[int]]]:
    """Name, group and channels: for every survey, and any other program that sees the source."""
    groups, covered = _covered(answer)
    for name, own in zip(answer.names, covered, strict=True):
        for group in _shown(groups, own):
            yield name, groups[group], (np.flatnonzero(~own[group]) + 1).tolist()


def _covered(answer: Answer) -> tuple[list[str], Bools]:
    """The groups and what they cover. From the list, the deep fields are added by estimate."""
    if not (answer.is_from_list and answer.deep):
        return list(answer.groups), answer.covered()
    both = np.concatenate([answer.covered(), answer.deep.covered], axis=1)
    return [*answer.groups, *answer.deep.titles], both


def _shown(groups: Sequence[str], covered: Bools) -> list[int]:
    return [n for n, name in enumerate(groups) if name.startswith("Survey ") or covered[n].any()]


def summarise(answer: Answer, is_detailed: bool = True) -> Summary:
    groups, covered = _covered(answer)
    detailed = range(len(answer.names) if is_detailed and len(answer.names) <= MOST_DETAILED else 0)
    seen, complete = covered.any(axis=2).sum(axis=0), covered.all(axis=2).sum(axis=0)
    return Summary(
        basis="target_list" if answer.is_from_list else "exposures",
        source_count=len(answer.names),
        rows=len(answer.seen.source),
        channel_count=covered.shape[-1],
        totals=[
            Total(groups[n], int(seen[n]), int(complete[n]))
            for n in _shown(groups, covered.max(axis=0, initial=False))
        ],
        sources=[
            (_seen if n < len(answer.groups) else _seen_deep)(answer, one, n, covered[one, n])
            for one in detailed
            for n in _shown(groups, covered[one])
        ],
        notes=answer.notes,
    )


def added(first: Summary, second: Summary) -> Summary:
    """The summary of two parts of one answer."""
    totals = {one.survey: one for one in first.totals}
    for one in second.totals:
        old = totals.get(one.survey, Total(one.survey, 0, 0))
        totals[one.survey] = Total(one.survey, old.seen + one.seen, old.complete + one.complete)
    return replace(
        first,
        source_count=first.source_count + second.source_count,
        rows=first.rows + second.rows,
        totals=list(totals.values()),
        sources=first.sources + second.sources,
        notes=tuple(dict.fromkeys(first.notes + second.notes)),
        next_visits=first.next_visits + second.next_visits,
    )


def _seen(answer: Answer, source: int, group: int, covered: Bools) -> Seen:
    seen, visits = answer.counted(source), answer.visits
    chosen = answer.group[seen.attitude] == group
    rows, wavelengths_um = np.unique(seen.attitude[chosen]), seen.wavelength_um[chosen]
    ends_um = None
    if len(rows):
        ends_um = round(float(wavelengths_um.min()), 3), round(float(wavelengths_um.max()), 3)
    origins = [] if answer.is_from_list else answer.about["origin"][rows].tolist()
    spans_s = answer.spans_s[rows].reshape(-1, 2)
    if len(rows) and not answer.is_from_list:
        spans_s = np.array([[np.nanmin(spans_s), np.nanmax(spans_s)]])
    every = np.unique(answer.seen.attitude[answer.seen.source == source])
    pending = every[visits.is_pending[every] & (answer.group[every] == group)]
    targets = rows if answer.is_from_list else pending
    likely_s = visits.times_s[targets[~visits.is_missed[targets]], 1]
    likely = None
    if len(likely_s := likely_s[np.isfinite(likely_s)]):
        (likely,) = _merged(np.percentile(likely_s, [[10, 90]], method="nearest"))
    return Seen(
        name=answer.names[source],
        survey=answer.groups[group],
        count=len(np.unique(visits.id[rows])),
        origins={one: origins.count(one) for one in dict.fromkeys(origins)},
        dates=_merged(spans_s),
        wavelengths_um=ends_um,
        missing_channels=(np.flatnonzero(~covered) + 1).tolist(),
        pending=len(np.unique(visits.id[pending])),
        likely=likely,
    )


def _seen_deep(answer: Answer, source: int, group: int, covered: Bools) -> Seen:
    assert answer.deep
    field, (from_s, to_s) = group - len(answer.groups), answer.deep.span_s
    return Seen(
        name=answer.names[source],
        survey=answer.deep.titles[field],
        count=int(float(f"{np.ceil(answer.deep.exposures[source, field]):.2g}")),
        origins={},
        dates=_merged(np.array([[from_s, to_s - 1]])),
        wavelengths_um=None,
        missing_channels=(np.flatnonzero(~covered) + 1).tolist(),
        is_estimate=True,
    )


def _merged(spans_s: Floats) -> list[tuple[str, str]]:
    merged: list[list[float]] = []
    for start_s, end_s in sorted(spans_s[np.isfinite(spans_s[:, 0])].tolist()):
        if merged and start_s <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end_s)
        else:
            merged.append([start_s, end_s])
    return [(format_time(start_s)[:10], format_time(end_s)[:10]) for start_s, end_s in merged]


def source_tables(summary: Summary) -> dict[str, list[tuple[str, ...]]]:
    """For each source by name, a heading and a row for each survey or program."""
    from_list = summary.basis == "target_list"
    titles = ("Targets", "Can be observed") if from_list else ("Good exposures", "Dates")
    tables: dict[str, list[tuple[str, ...]]] = {}
    for one in summary.sources:
        heading = (one.name, titles[0], "Likely", titles[1], "µm", "Missing channels")
        tables.setdefault(one.name, [heading]).append(_row(one, summary.channel_count))
    if any(one.likely for one in summary.sources):
        return tables
    return {name: [row[:2] + row[3:] for row in rows] for name, rows in tables.items()}


def summary_text(summary: Summary) -> str:
    if tables := source_tables(summary):
        lines = {name: aligned(rows, "<" * len(rows[0])) for name, rows in tables.items()}
        for visit in summary.next_visits:
            lines[visit.name].append(next_text(visit, summary.next_from_utc))
        blocks = list(lines.values())
    else:
        rows = [(one.survey, f"{one.seen:,}", f"{one.complete:,}") for one in summary.totals]
        titles = "Seen", f"In all {summary.channel_count} channels"
        blocks = [aligned([(counted(summary.source_count, "source"), *titles), *rows], "<>>")]
    wrote = "--out FILE writes them, and --per-source FILE a row for each source."
    wrote = f"Wrote {', '.join(summary.files)}." if summary.files else wrote
    notes = [*summary.notes, f"{counted(summary.rows, 'row')}. {wrote}"]
    return "\n\n".join("\n".join(block) for block in [*blocks, notes])


def next_text(visit: NextVisit, from_utc: str | None) -> str:
    label = f"Next visit from {(from_utc or '')[:10]}:"
    if visit.origin != "forecast":
        found = f"{visit.likely_utc}, {visit.origin}, in {visit.survey}"
        return f"{label} {found if visit.likely_utc else 'none in this answer'}"
    interval = f" ({visit.early_utc} to {visit.late_utc})" * (visit.early_utc < visit.late_utc)
    return f"{label} likely {visit.likely_utc}{interval}, in {visit.survey}"


def _row(one: Seen, channel_count: int) -> tuple[str, ...]:
    missing = ranges(one.missing_channels) or "none"
    if len(one.missing_channels) == channel_count:
        missing = "all"
    elif len(missing) > _MOST_LETTERS:
        missing = f"{len(one.missing_channels)}; --missing FILE lists them"
    counts = [f"{count:,} {origin}" for origin, count in one.origins.items()]
    counts += [f"{one.pending:,} to come"] if one.pending else []
    count = f"about {one.count:,} exposures" if one.is_estimate else ", ".join(counts)
    dates = ", ".join(f"{start} to {end}" for start, end in one.dates)
    likely = "{} to {}".format(*one.likely) if one.likely else ""
    wavelengths = "{:.2f} to {:.2f}".format(*one.wavelengths_um) if one.wavelengths_um else ""
    return one.survey, count or f"{one.count:,}", likely, dates, wavelengths, missing
