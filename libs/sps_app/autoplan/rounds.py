"""One round of autoplan: have each candidate that is needed held, and release it if allowed.

A request's id says what it is for, and a used id is never served again. So the store is the only
memory, and of two autoplans that ask for the same candidate, one has it made for both.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from sps_app.autoplan.needs import SENDER, Kind, Need, Role, Settings, View, next_need, repair_need
from sps_app.client.core import Client, decode_event
from sps_app.operations.coverage import list_special
from sps_app.operations.plan_list import ledger_plans
from sps_common.bus.records import Write
from sps_common.errors import InputError, PlanningError
from sps_common.files.time_text import parse_time
from sps_common.messages import commands
from sps_common.messages.events import (
    MAX_TIMEOUT_S,
    PlanCompleted,
    PlanFailed,
    PlanRequest,
    request_bytes,
)
from sps_common.messages.subjects import SERVICES, Key

_OWN_ID = re.compile(r"auto-(next|repair)-([0-9a-f]{8})-(\d+)-\d+")
_MOST_SETBACKS = 3


class Outcome(Struct, frozen=True, kw_only=True):
    """What a round did about one need. It is `stuck` if no safe plan could be made or released.

    A candidate is `held` if this round had it made, and `ready` if it was there before.
    """

    kind: Kind
    action: Literal["held", "ready", "released", "stuck"]
    reason: str
    request_id: str | None = None
    plan_id: str | None = None
    start_utc: str | None = None
    note: str = ""


class _Candidate(NamedTuple):
    request_id: str
    plan_id: str | None
    start_utc: str | None
    is_new: bool = False


async def one_round(
    client: Client, settings: Settings, now_s: Callable[[], float]
) -> list[Outcome]:
    """See to a repair, and then to the next half week. Raises `BusError` if no answer comes."""
    await client.wait_ready()
    outcomes, view = [], await _view(client, now_s())
    if settings.repairs:
        if need := repair_need(view, settings):
            outcomes.append(await _meet(client, need, view, settings))
            if outcomes[-1].action != "ready":
                view = await _view(client, now_s())
        else:
            await _withdraw(client, view, "repair", view.standing.fact_sequence - 1)
    if need := next_need(view, settings):
        outcomes.append(await _meet(client, need, view, settings))
    return outcomes


async def _view(client: Client, now_s: float) -> View:
    # The standing comes last, so that it knows every fact behind the candidates that are listed.
    plans = await ledger_plans(client)
    special, reply = await list_special(client), await client.command(commands.ShowStanding())
    assert reply.standing
    assert reply.coverage
    return View(plans, special, reply.standing, reply.coverage, now_s)


async def _meet(client: Client, need: Need, view: View, settings: Settings) -> Outcome:
    reason = need.request.reason if need.request else "the plans in force are unsafe"
    outcome = Outcome(kind=need.kind, action="stuck", reason=reason, note=need.caution)
    if not need.request:
        return outcome
    try:
        found = _ready(need, view) or await _have_made(client, need, need.request, view)
        outcome = replace(
            outcome, request_id=found.request_id, plan_id=found.plan_id, start_utc=found.start_utc
        )
        await _withdraw(client, view, need.role, view.standing.fact_sequence, found.request_id)
        may_release = need.kind in settings.releases and not need.caution
        if may_release and await _release(client, found.request_id, reason):
            return replace(outcome, action="released")
    except PlanningError as error:
        return replace(outcome, note=str(error))
    return replace(outcome, action="held" if found.is_new else "ready")


def _ready(need: Need, view: View) -> _Candidate | None:
    """The newest candidate for this need that can still be released and loaded."""
    for one in reversed(view.plans):
        named = _OWN_ID.fullmatch(one.request_id or "") if one.state == "held" else None
        is_for_it = named and (named[1], named[2]) == (need.role, need.name)
        if named and is_for_it and parse_time(one.start_utc or "") >= need.earliest_s:
            return _Candidate(named[0], one.plan_id, one.start_utc)
    return None


async def _have_made(client: Client, need: Need, request: PlanRequest, view: View) -> _Candidate:
    """Go through the attempts at this need, until one gives a candidate that can be used.

    Raises `PlanningError` if none can before another fact comes.
    """
    listed, setbacks = {one.request_id: one for one in view.plans if one.dry_run}, 0
    for attempt in count(1):
        name = f"auto-{need.role}-{need.name}-{view.standing.fact_sequence}-{attempt}"
        event, is_ours = await _ending(client, Key("dryrun", name), request)
        if isinstance(event, PlanFailed):
            cause, safe_utc = event.cause, event.safe_start_utc if request.keep else None
            if safe_utc and parse_time(safe_utc) >= need.earliest_s:
                request = replace(request, start=safe_utc)
            elif event.code in ("invalid_request", "infeasible") and (is_ours or not safe_utc):
                raise PlanningError(cause)
        elif event is None or (event.start_s < need.earliest_s and not is_ours):
            setbacks = 0  # time has overtaken it
            continue
        elif known := listed.get(name):
            cause = f"its candidate is {known.state}" + f": {known.note}" * bool(known.note)
        else:
            return _Candidate(name, event.plan_id, event.start_utc, is_new=True)
        if (setbacks := setbacks + 1) == _MOST_SETBACKS:
            break
    raise PlanningError(f"{_MOST_SETBACKS} attempts came to nothing; of the last, {cause}")


async def _release(client: Client, candidate: str, reason: str) -> bool:
    """Publish a candidate, unless a change rules it out. Raises `PlanningError` if that fails."""
    request, cause = PlanRequest(release=candidate, by=SENDER, reason=reason), ""
    for attempt in range(1, _MOST_SETBACKS + 1):
        event, is_ours = await _ending(client, Key("plan", f"{candidate}-r{attempt}"), request)
        if not isinstance(event, PlanFailed):
            return bool(event)
        if is_ours and event.code in ("conflict", "invalid_request"):
            return False
        cause = event.cause
    raise PlanningError(f"it could not be released: {cause}")


async def _ending(
    client: Client, key: Key, request: PlanRequest
) -> tuple[PlanCompleted | PlanFailed | None, bool]:
    """The last event of a request, unless it has expired, and whether this call sent the request.

    A request is left to run if this process stops, since another may be waiting for it.
    """
    bus = client.bus
    async with (
        client.time_limit(request.timeout_s + 5, SERVICES),
        client.unless_stalled(SERVICES),
    ):
        sent = await bus.last_time(key.request)
        is_ours = not sent and bool(await bus.put(Write(key.request, request_bytes(request))))
        is_old = sent and (datetime.now(UTC) - sent).total_seconds() > MAX_TIMEOUT_S
        if is_old and not await bus.last_sequence(key.event("*")):
            return None, False
        stored = await bus.poll_for(key.event("completed"), key.event("failed"))
        stored = stored or await bus.last(key.event("failed"))
    assert stored
    event = decode_event(stored)
    assert isinstance(event, PlanCompleted | PlanFailed)
    return event, is_ours


async def _withdraw(
    client: Client, view: View, role: Role, fact_sequence: int, but: str | None = None
) -> None:
    """Cancel autoplan's candidates in a role that were made up to a fact, and are not overtaken."""
    judged = {one.request_id for one in view.standing.candidates}
    reason = f"{but} replaces it" if but else "it is no longer needed"
    for one in (one for one in view.plans if one.state == "held" or one.request_id in judged):
        named = _OWN_ID.fullmatch(one.request_id or "")
        if named and named[1] == role and int(named[3]) <= fact_sequence and named[0] != but:
            with suppress(InputError):
                await client.command(
                    commands.CancelRequest(
                        request_id=named[0], dry_run=True, by=SENDER, reason=reason
                    )
                )
