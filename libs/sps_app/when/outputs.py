"""The files and the summary of an answer, which is taken a few sources at a time."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from functools import reduce
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from sps_analysis.export.tables import table_format, write_astropy_table
from sps_analysis.when import table
from sps_analysis.when.answer import Answer
from sps_analysis.when.per_source import Window, next_visits, per_source
from sps_analysis.when.summary import MOST_DETAILED, NextVisit, Summary, added, summarise
from sps_app.inputs import check_plot_name
from sps_common.arrays import Ints
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.files.text import replacing

# Only CSV is written as it is made. Any other table is held whole, at about 7 bytes a cell.
MAX_HELD_CELLS = 250_000_000


class Outputs(NamedTuple):
    """The files that are asked for."""

    out: Path | None = None
    missing: Path | None = None
    plot: Path | None = None
    per_source: Path | None = None

    def check(self) -> None:
        """Refuse a table or a plot that cannot be written, before the work is done."""
        for path in filter(None, [self.out, self.missing, self.per_source]):
            table_format(path)
        check_plot_name(self.plot)


def write_answers(
    answers: Iterable[Answer], count: int, files: Outputs, window: Window, has_flown: bool = False
) -> Summary:
    """Write the files of the answer for `count` sources, and summarise it."""
    is_few, overview = count <= MOST_DETAILED, None
    if files.plot and not is_few:
        from sps_analysis.when.overview import Overview  # matplotlib is slow to import

        overview = Overview(window)
    summaries, few, cells, done = list[Summary](), list[Answer](), 0, 0
    parts: dict[Path, list[table.Columns]] = {}
    with ExitStack() as exits:
        is_csv = files.out and table_format(files.out) == "csv"
        csv = exits.enter_context(replacing(files.out)) if files.out and is_csv else None
        for whole in answers:
            answer, done = whole.within(window.from_s, window.to_s), done + len(whole.names)
            if csv:
                csv.writelines(table.csv_texts(answer, with_header=not summaries))
            elif files.out:
                parts.setdefault(files.out, []).append(columns := table.row_columns(answer))
                cells += len(columns) * len(answer.seen.source)
                _check_size(cells * count // done, files.out)
            if files.missing:
                parts.setdefault(files.missing, []).append(table.missing_columns(answer))
            summaries.append(summarise(answer, is_few))
            if not (is_few or files.per_source or overview):
                continue
            found = per_source(whole, window, has_flown)
            if files.per_source:
                parts.setdefault(files.per_source, []).append(table.source_columns(whole, found))
            if overview:
                overview.add(whole, found)
            if is_few:
                few.append(answer)
                summaries[-1] = replace(summaries[-1], next_visits=_listed(whole, found.next))
    summary = reduce(added, summaries)
    for path, held in parts.items():
        made = table.described_table(held, answer, for_file=True)
        made.meta["notes"] = list(summary.notes)
        write_astropy_table(path, made)
    if files.plot and overview:
        overview.write(files.plot)
    elif files.plot:
        from sps_analysis.when.plot import write_panels

        write_panels(files.plot, few)
    has_start = summary.next_visits and math.isfinite(window.next_s)
    next_from = format_time(window.next_s) if has_start else None
    return replace(summary, files=tuple(map(str, filter(None, files))), next_from_utc=next_from)


def _listed(answer: Answer, attitudes: Ints) -> tuple[NextVisit, ...]:
    texts, _ = next_visits(answer, attitudes)
    return tuple(
        NextVisit(name=name, **{key: column[row] for key, column in texts.items()})
        for row, name in enumerate(answer.names)
    )


def _check_size(cells: int, path: Path) -> None:
    if cells > MAX_HELD_CELLS:
        raise InputError(
            f"the table would have about {cells / 1e6:,.0f} million cells, and this format is held "
            f"to {MAX_HELD_CELLS // 10**6} million; write CSV, or a row for each source",
            path,
        )


def write_outputs(
    answer: Answer, out: Path | None, missing: Path | None, plot: Path | None
) -> Summary:
    """The files and the summary of a whole answer."""
    return write_answers([answer], len(answer.names), Outputs(out, missing, plot), Window())
