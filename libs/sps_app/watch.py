"""Following plan events as they are stored, or replaying those of one plan."""

import asyncio
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import msgspec

from sps_app.addresses import kept_server_url, running_url
from sps_app.client import ABSENT_S, open_client
from sps_app.event_loop import run_async
from sps_app.stack import Say
from sps_common.bus.client import Bus, Stored
from sps_common.bus.connection import BusError
from sps_common.errors import InputError
from sps_common.messages.events import PlanCompleted
from sps_common.messages.subjects import Key


def watch_plans(
    state: Path | None,
    server: str | None,
    plan: str | None,
    since: datetime | None,
    on_event: Callable[[Stored], None],
    say: Say,
) -> None:
    """Pass on the events of `plan`; without one, of all plans from `since` (or ever) onwards."""
    # A replay needs no running system: the client starts a server on the folder.
    url = kept_server_url(state, server) if state and plan else running_url(state, server)

    async def follow() -> None:
        async with open_client(state, url, services=(), on_wait=say) as client:
            bus, subject, after = client.bus, Key("plan", "*").event("*"), 0
            try:
                async with asyncio.timeout(ABSENT_S):
                    if plan:
                        subject = Key("plan", await _request_id(bus, plan)).event("*")
                    elif since:
                        after = await _sequence_before(bus, subject, since)
            except TimeoutError:
                raise BusError("no plan stream: has the coverage service ever run here?") from None
            if not plan:
                say("watching for plans; Ctrl-C stops")
            async with bus.follow(subject, after) as stream:
                async for stored in stream:
                    on_event(stored)
                    if plan and _is_last(stored):
                        return

    run_async(follow())


def _is_last(stored: Stored) -> bool:
    return stored.subject.endswith((".completed", ".failed"))


async def _sequence_before(bus: Bus, subject: str, began: datetime) -> int:
    """The sequence before the plan that was in progress at `began`, or else the last one."""
    last = await bus.last(subject)
    if last is None or (_is_last(last) and (await bus.last_time(last.subject) or began) < began):
        return last.sequence if last else 0
    accepted = await bus.last_sequence(last.subject.rpartition(".")[0] + ".accepted")
    return (accepted or last.sequence) - 1


async def _request_id(bus: Bus, wanted: str) -> str:
    """The id of the request, given that or the id of its plan."""
    if await bus.last(Key.checked(wanted).event("*")):
        return wanted
    subject, found = Key("plan", "*").event("completed"), None
    async for stored in bus.read_through(subject, 0, await bus.last_sequence(subject)):
        event = msgspec.json.decode(stored.data, type=PlanCompleted)
        found = event.request_id if event.plan_id == wanted else found
    if found is None:
        raise InputError(f"no completed plan or request has the id {wanted}")
    return found
