"""The view History: the log of facts and decisions."""

import math
import re
from collections.abc import Sequence
from typing import get_args

from sps_analysis.report.page import TextTable, utc_text
from sps_app.when.question import read_window
from sps_common.astro.timescale import format_time
from sps_common.errors import InputError
from sps_common.messages.commands import LogKind, LogRow
from sps_console.plans import Plans
from sps_console.results import Outcome, Results
from sps_console.views.view import Content, Query, View
from sps_console.watch import Watch
from sps_console.words import Commands, Link, address

_ROWS_A_PAGE = 100
_WAIT_S = 1.0
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")


class History(View):
    """The log, newest first. It is filtered by `kind`, `by`, `text`, `from` and `to`."""

    name = "history"

    def __init__(self, watch: Watch, plans: Plans, commands: Commands) -> None:
        super().__init__(watch, plans, commands)
        self._logs = Results[Sequence[LogRow]](2, watch.tell_of_late_result)

    async def content(self, query: Query) -> Content:
        watch, rows = self.watch, list[LogRow]()
        log = await self._logs.within(_WAIT_S, (watch.mark, watch.ended_requests), self._read)
        try:
            rows = _matching(log.value or (), query)
        except InputError as error:
            log = Outcome(error=str(error))
        pages = max(math.ceil(len(rows) / _ROWS_A_PAGE), 1)
        asked = query.get("page", "")
        page = min(max(int(asked), 1), pages) if asked.isdecimal() else 1
        cells = [
            (utc_text(one.time_utc), one.kind, _about(one), one.by, one.reason)
            for one in rows[(page - 1) * _ROWS_A_PAGE : page * _ROWS_A_PAGE]
        ]
        return {
            "log": log,
            "kinds": get_args(LogKind),
            "count": len(rows),
            "rows": TextTable([("Stored", "Kind", "What", "By", "Reason"), *cells], "<<<<<"),
            "newer": page > 1 and address("/history", {**query, "page": str(page - 1)}),
            "older": page < pages and address("/history", {**query, "page": str(page + 1)}),
        }

    async def _read(self) -> Sequence[LogRow]:
        return await self.watch.connection.log()


def _matching(log: Sequence[LogRow], query: Query) -> list[LogRow]:
    window = read_window(query.get("from"), query.get("to"), ("From", "To"))
    first = format_time(window.from_s) if math.isfinite(window.from_s) else ""
    last = format_time(window.to_s) if math.isfinite(window.to_s) else "~"
    by, text = (query.get(name, "").casefold() for name in ("by", "text"))
    return [
        one
        for one in reversed(log)
        if query.get("kind") in (None, one.kind)
        and first <= one.time_utc < last
        and by in one.by.casefold()
        and text in f"{one.about} {one.reason}".casefold()
    ]


def _about(row: LogRow) -> str:
    """What a row tells. If that names a time, it leads to that moment of the timeline."""
    found = _TIME.search(row.about)
    return Link(row.about, address("/timeline", {"at": found[0]})) if found else row.about
