"""Times, links and commands, as the console's pages give them."""

import shlex
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlencode

from sps_analysis.report.page import utc_text
from sps_common.astro.timescale import DAY_S, format_time, from_datetime
from sps_common.files.time_text import parse_time, when

# The classes of theme.css. Each has a sign of its own, so that colour alone tells nothing.
Tone = Literal["bad", "loose", "open", "good"]
HOUR_S = 3600.0


class Badge(NamedTuple):
    """A few words on how something stands, with their tone."""

    tone: Tone
    text: str


class Link(str):
    """A text that a table shows as a link to `href`."""

    href: str

    def __new__(cls, text: str, href: str) -> "Link":
        link = super().__new__(cls, text)
        link.href = href
        return link


def now_s(step_s: float = 0.001) -> float:
    """The present, as UTC's clock shows it when cut to a multiple of `step_s`."""
    return from_datetime(datetime.fromtimestamp(time.time() // step_s * step_s, UTC))


@lru_cache(maxsize=16384)
def seconds(utc: str | None) -> float:
    """The instant of a time that the services gave."""
    return parse_time(utc or "")


def shown(time_s: float) -> str:
    return utc_text(format_time(time_s))


def duration(span_s: float) -> str:
    """A length of time in the unit that suits it.

    >>> [duration(one) for one in (90, 7200, 3e5, 4e7)]
    ['2 min', '2.0 h', '3.5 days', '463 days']
    """
    if span_s < HOUR_S:
        return f"{span_s / 60:.0f} min"
    if span_s < 2 * DAY_S:
        return f"{span_s / HOUR_S:.1f} h"
    return f"{span_s / DAY_S:,.{int(span_s < 30 * DAY_S)}f} days"


def address(path: str, query: dict[str, str | None]) -> str:
    """A page's address, with the parts of `query` that have a value."""
    given = urlencode({name: value for name, value in query.items() if value}, safe=":")
    return f"{path}?{given}" if given else path


def moment(time_s: float, candidate: str | None = None) -> Link:
    """A time, as a link to that moment of the timeline."""
    query = {"at": format_time(time_s), "candidate": candidate}
    return Link(shown(time_s), address("/timeline", query))


def span_address(start_s: float, end_s: float, candidate: str | None = None) -> str:
    query = {"from": when(start_s), "to": when(end_s + 1), "candidate": candidate}
    return address("/timeline", query)


@dataclass(frozen=True)
class Commands:
    """The writer of commands for a reader to copy. It never puts a server's password in one."""

    state: Path | None

    def __call__(self, *arguments: str) -> str:
        where = ("--state", str(self.state.absolute())) if self.state else ()
        return shlex.join(["sps", *arguments, *where])

    def on_request(self, verb: str, request_id: str, *more: str) -> str:
        """A command on a request whose id might pass for an option, a plan or a keyword."""
        is_plain = request_id[0] != "-" and request_id[4:5].upper() != "W"
        is_plain &= request_id not in ("next", "repair")
        return self(verb, request_id if is_plain else f"request:{request_id}", *more)
