"""Requesting, fetching, releasing and cancelling plans. `wanted` is a plan id or a request id."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from sps_app.client.core import Client, Event, checked_timeout_s, request_key
from sps_app.client.waiting import ABSENT_S
from sps_app.operations.fetching import fetch_plan, with_inputs
from sps_app.operations.plan_list import find_plan, list_plans, matches
from sps_app.plan_options import Prepared
from sps_common.bus.connection import AccessError
from sps_common.errors import InputError, PlanningError
from sps_common.messages.commands import CancelRequest, ListedPlan
from sps_common.messages.events import DEFAULT_TIMEOUT_S, PlanRequest
from sps_common.messages.subjects import Key
from sps_common.plans.plan import Plan


async def request(
    client: Client, prepared: Prepared, key: Key, on_event: Callable[[Event], None] = lambda _: None
) -> Plan:
    """Have the services make a plan. Raises as `Client.plan` does."""
    if predict := prepared.predict:
        await client.store(predict.data, predict.name)
    is_dry = key.lane == "dryrun"
    plan = await client.plan(
        prepared.request, dry_run=is_dry, request_id=key.request_id, on_event=on_event
    )
    return await with_inputs(client, plan, prepared.orbit)


async def fetch(client: Client, wanted: Sequence[str]) -> list[tuple[Plan, ListedPlan]]:
    """Each of these plans, with its entry in the list of plans."""
    listed = await list_plans(client)
    found = [find_plan(listed, one) for one in wanted]
    return [(await fetch_plan(client, one), one) for one in found]


async def release(
    client: Client,
    wanted: str,
    *,
    request_id: str | None = None,
    override_past: bool = False,
    timeout_s: float = DEFAULT_TIMEOUT_S,
) -> Plan:
    """Publish a candidate's steps as they are. Raises as `Client.plan` does."""
    key, timeout_s = request_key(request_id, False), checked_timeout_s(timeout_s)
    listed = await list_plans(client)
    candidates = [one for one in listed if one.event_digest]
    is_held = any(matches(candidates, wanted))
    found = find_plan(candidates if is_held else listed, wanted)
    is_repeat = any(one.request_id == key.request_id for one in listed)
    if not is_held or (found.state == "released" and not is_repeat):
        raise InputError(f"{wanted} is not a held plan: its state is {found.state}")
    asked = PlanRequest(release=found.request_id, override_past=override_past, timeout_s=timeout_s)
    return await request(client, Prepared(asked, None, None), key)


async def cancel(client: Client, wanted: str) -> ListedPlan:
    """Fail a request or withdraw a candidate, and give its entry afterwards."""
    found = find_plan(await list_plans(client), wanted)
    if found.state not in ("queued", "planning", "held", "stale", "cancelled"):
        cure = "; a replan replaces it" if found.state == "committed" else ""
        raise InputError(f"{wanted} cannot be cancelled: its state is {found.state}{cure}")
    key = Key.checked(found.request_id or "", found.dry_run)
    command = CancelRequest(request_id=key.request_id, dry_run=found.dry_run)
    has_lost = (await client.command(command)).cancelled is False
    if client.has_system and (found.state == "planning" or (has_lost and found.state == "queued")):
        with suppress(TimeoutError):
            async with asyncio.timeout(ABSENT_S):
                await client.bus.wait_for(key.event("failed"), unless=key.event("completed"))
    same = [one for one in await list_plans(client) if one.dry_run == found.dry_run]
    found = find_plan(same, f"request:{key.request_id}")
    if has_lost or found.state not in ("queued", "planning", "cancelled"):
        raise PlanningError(f"too late to cancel {wanted}: its state is {found.state}")
    return found


async def report_uplink(client: Client, wanted: str, until_s: float | None = None) -> str:
    """Say that a plan is on board, whole or up to `until_s`. Gives how far plans now are."""
    try:
        # The user `ground` may report, but may not list plans.
        return await client.report_uplink(wanted.upper()[:256], until_s)
    except InputError as refusal:
        try:
            found = find_plan(await list_plans(client), wanted)
        except AccessError:
            raise refusal from None
    if found.dry_run or found.state not in ("committed", "superseded"):
        raise InputError(f"{wanted} is not a committed plan: its state is {found.state}")
    return await client.report_uplink(found.plan_id or "", until_s)
