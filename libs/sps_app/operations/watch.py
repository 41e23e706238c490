"""Following plan events as they are stored, or replaying those of one plan."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from datetime import datetime

import msgspec

from sps_app.client.core import Client, wrong_steps
from sps_app.client.waiting import ABSENT_S
from sps_app.operations.plan_list import ambiguous
from sps_app.stack.local import Say
from sps_common.bus.client import Bus
from sps_common.bus.connection import BusError, DamagedStoreError
from sps_common.bus.records import Record, Stored
from sps_common.errors import InputError, PlanningError
from sps_common.messages.events import PlanCompleted, steps_digest
from sps_common.messages.subjects import Key, Lane


async def follow_plans(
    client: Client,
    plan: str | None,
    since: datetime | None,
    on_event: Callable[[Stored], None],
    say: Say,
) -> None:
    """Pass on the events of `plan`; without one, of all plans from `since` (or ever) onwards."""
    bus, subject, after = client.bus, Key("plan", "*").event("*"), 0
    try:
        async with asyncio.timeout(ABSENT_S):
            if plan:
                subject = Key("plan", await _request_id(client, plan)).event("*")
            elif since:
                after = await sequence_before(bus, since)
    except TimeoutError:
        raise BusError("no plan stream: has the coverage service ever run here?") from None
    # Only coverage can tell a plan that has lost its end from one that is being made.
    if not client.has_system and (last := await bus.record(subject)) and not _is_last(last):
        await client.check_store()
        raise PlanningError(f"{plan} is unfinished; it goes on at the next `sps up`")
    if not plan:
        say("watching for plans; Ctrl-C stops")
    digests = _Digests()
    async with bus.follow(subject, after) as stream, AsyncExitStack() as limits:
        if plan:
            await limits.enter_async_context(client.unless_stalled(["coverage"]))
        async for stored in stream:
            if (damage := digests.check(stored)) and plan:
                raise damage
            if damage:
                say(f"error: {damage}")
                continue
            on_event(stored)
            if plan and _is_last(stored):
                return


class _Digests:
    """Checks each plan's steps against its `completed` event."""

    def __init__(self) -> None:
        self._steps: dict[str, list[bytes]] = {}

    def check(self, stored: Stored) -> DamagedStoreError | None:
        request, _, kind = stored.subject.rpartition(".")
        if kind == "step":
            self._steps.setdefault(request, []).append(stored.data)
            return None
        steps = self._steps.pop(request, [])
        if kind == "completed":
            event = msgspec.json.decode(stored.data, type=PlanCompleted)
            return None if steps_digest(steps) == event.digest else wrong_steps(event, len(steps))
        return None


def _is_last(stored: Stored | Record) -> bool:
    return stored.subject.endswith((".completed", ".failed"))


async def sequence_before(bus: Bus, began: datetime, lane: Lane = "plan") -> int:
    """The sequence before the first event since `began`, or before the plan then in progress."""
    every = Key(lane, "*")
    last = await bus.record(every.event("*"))
    if accepted := await bus.record(every.event("accepted")):
        its_last = await bus.record(f"{accepted.subject.rpartition('.')[0]}.*") or accepted
        if not _is_last(its_last) or its_last.time >= began:
            return accepted.sequence - 1
    return last.sequence - (last.time >= began) if last else 0


async def _request_id(client: Client, wanted: str) -> str:
    """The id of the request, given that or the id of its plan."""
    kind, _, name = wanted.rpartition(":")
    is_request = kind != "plan" and await client.bus.record(Key.checked(name).event("*"), 0)
    found = None
    # Only what looks like a plan id is worth reading every plan's last event for.
    if kind != "request" and (not is_request or name[4:5] == "W"):
        for stored in await client.bus.read_all(Key("plan", "*").event("completed")):
            event = msgspec.json.decode(stored.data, type=PlanCompleted)
            found = event.request_id if event.plan_id == name else found
    if is_request and found not in (None, name):
        raise ambiguous(name, "sent", "completed")
    if is_request:
        return name
    if found is None:
        await client.check_store()
        raise InputError(f"no completed plan or request has the id {wanted}")
    return found
