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
    barred_s: Sequence[float] = (),
) -> PlanFailed:
    """Add the first of `starts_s` from which the request, as a replan, `passes` a dry run.

    Failing that, add the first of `barred_s`, from which a replan must override the past.
    """

    def ending(words: str) -> PlanFailed:
        stop = "" if failed.cause.endswith("?") else "."
        return replace(failed, cause=f"{failed.cause}{stop} {words}")

    if not request.replan:  # it is the end of the last plan that has to change
        request = replace(request, replan=True, days=None, end=None, period=None)
    elif request.period:
        request = replace(request, end=period_span_s(request.period)[1], period=None)
    if request.keep:  # the commands before its start may be on their way up already
        starts_s = sorted(starts_s, key=lambda start_s: start_s < asked_s)
    for start_s in (*starts_s, *barred_s):
        if time.time() > deadline_unix_s:
            return ending("No time was left to find a safe start")
        is_barred, start_utc = start_s in barred_s, format_time(start_s)
        overrides = request.override_past or is_barred
        whole = replace(request, start=start_s, hold=False, override_past=overrides)
        short = replace(whole, days=_SHORT_TRIAL_DAYS, end=None, keep=False)
        if not (await passes(short) and await passes(whole)):
            continue
        if is_barred:
            words = "is safe, but replaces what is uplinked or flown, so it needs --override-past"
            return replace(
                ending(f"A replan from {start_utc} {words}"), override_start_utc=start_utc
            )
        later = "; until then the last plan stands, so verify it" if start_s > asked_s else ""
        return replace(
            ending(f"A replan from {start_utc} is safe{later}"), safe_start_utc=start_utc
        )
    return ending("No replan from a step nearby is safe")
