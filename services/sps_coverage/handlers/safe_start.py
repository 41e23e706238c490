"""After a join has failed on a new predict or config: a start from which a replan passes."""

import time
from collections.abc import Awaitable, Callable, Sequence

from msgspec.structs import replace

from sps_common.astro.timescale import format_time
from sps_common.messages.events import PlanFailed, PlanRequest
from sps_common.model.calendar import period_span_s

# Long enough to get clear of the attitude that a plan starts in.
_SHORT_TRIAL_DAYS = 0.02


async def with_safe_start(
    failed: PlanFailed,
    request: PlanRequest,
    asked_s: float,
    starts_s: Sequence[float],
    passes: Callable[[PlanRequest], Awaitable[bool]],
    deadline_unix_s: float,
) -> PlanFailed:
    """Add the first of `starts_s` from which the request, as a replan, `passes` a dry run."""

    def ending(words: str, start_utc: str | None = None) -> PlanFailed:
        stop = "" if failed.cause.endswith("?") else "."
        return replace(failed, cause=f"{failed.cause}{stop} {words}", safe_start_utc=start_utc)

    if not request.replan:  # it is the end of the last plan that has to change
        request = replace(request, replan=True, days=None, end=None, period=None)
    elif request.period:
        request = replace(request, end=period_span_s(request.period)[1], period=None)
    for start_s in starts_s:
        if time.time() > deadline_unix_s:
            return ending("No time was left to find a safe start")
        whole = replace(request, start=start_s, hold=False)
        short = replace(whole, days=_SHORT_TRIAL_DAYS, end=None)
        if await passes(short) and await passes(whole):
            later = "; until then the last plan stands, so verify it" if start_s > asked_s else ""
            start_utc = format_time(start_s)
            return ending(f"A replan from {start_utc} is safe{later}", start_utc)
    return ending("No replan from a step nearby is safe")
