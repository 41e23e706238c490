"""Finding the pages of the archive that are new or have changed, and fetching them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from sps_app.archive.folder import ArchiveFolder, Content, Page
from sps_app.archive.obscore import MISSION, ObsCore, Span, Totals, added
from sps_app.archive.rows import chosen
from sps_app.archive.tap import ArchiveError
from sps_common.errors import InputError


class Progress(Protocol):
    """A display of how much of some work is done."""

    def reach(self, done: float) -> None: ...


Meter = Callable[[float, str], AbstractContextManager[Progress]]


class Fetched(NamedTuple):
    """The numbers of pages that a sync fetched for the first time, and again."""

    new: int
    again: int


def fetch_changes(
    table: ObsCore, folder: ArchiveFolder, page_days: float, refetch: bool, meter: Meter
) -> Fetched:
    """Bring the folder's pages up to date. Each is kept as soon as it has come."""
    whole, (first, last) = table.totals(MISSION)
    if not whole.rows:
        record = folder.record
        raise ArchiveError(f"{record.table} at {record.url} lists no image, so nothing is changed")
    pages = folder.record.pages
    stale: dict[Span, Totals | None] = {
        one.span: None for one in pages if refetch or not folder.is_whole(one)
    }
    if pages and not refetch and whole != added([one.totals for one in pages]):
        stale |= _changed(table, pages)
    # Pages grow outwards from those that are held, so that a kill leaves no hole between them.
    start, end = (pages[0].span[0], pages[-1].span[1]) if pages else (first, first)
    spans = [*stale, (min(first, start), start), (end, max(last, end))]
    if not (days := sum(one[1] - one[0] for one in spans)):
        return Fetched(0, 0)
    work = (
        ((span, stale[span] or table.totals(span)[0]) for span in sorted(stale)),
        _new_pages(table, start, min(first, start), -page_days),
        _new_pages(table, end, max(last, end), page_days),
    )
    with meter(max(round(days, 1), 0.1), "days") as progress:
        done = 0.0
        for span, totals in (page for some in work for page in some):
            _fetch(table, folder, span, totals)
            progress.reach(max(round(done := done + span[1] - span[0], 1), 0.1))
    return Fetched(len(folder.record.pages) - len(pages), len(stale))


def _changed(table: ObsCore, pages: Sequence[Page]) -> dict[Span, Totals]:
    """The pages whose totals are no longer the service's, found by halving."""
    span = pages[0].span[0], pages[-1].span[1]
    if (totals := table.totals(span)[0]) == added([one.totals for one in pages]):
        return {}
    if not (half := len(pages) // 2):
        return {span: totals}
    return _changed(table, pages[:half]) | _changed(table, pages[half:])


def _new_pages(
    table: ObsCore, at: float, to: float, step_days: float
) -> Iterator[tuple[Span, Totals]]:
    """Pages from one time to another, which may be earlier. A long gap takes only one."""
    while at != to:
        edge = to if abs(to - at) <= abs(step_days) else round(at + step_days, 4)
        totals = table.totals(_span(at, edge))[0]
        if not totals.rows and edge != to:
            rest, held = table.totals(_span(edge, to))
            edge = held[step_days < 0] if rest.rows else to
        yield _span(at, edge), totals
        at = edge


def _span(one: float, other: float) -> Span:
    return min(one, other), max(one, other)


def _fetch(table: ObsCore, folder: ArchiveFolder, span: Span, totals: Totals) -> None:
    rows, totals = table.rows(span, totals)
    try:
        found = chosen(rows)
    except InputError as error:
        where = f"{folder.record.table} from MJD {span[0]} to {span[1]}"
        raise ArchiveError(f"{where}: {error}") from None
    held = next((folder.content(one) for one in folder.record.pages if one.span == span), None)
    ids, held = {one.obs_id for one in found.rows}, held or Content()
    withdrawn = [one for one in (*held.rows, *held.withdrawn) if one.obs_id not in ids]
    page = Page(span, totals, "", found.skipped, tuple(found.unread))
    folder.keep(page, Content(found.rows, withdrawn))
