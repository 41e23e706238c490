"""Requesting, fetching, releasing and cancelling plans. `wanted` is a plan id or a request id."""

import asyncio
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import msgspec
from msgspec import UNSET

from sps_app.client.core import Client, Event, PublishedPlan, checked_timeout_s, request_key
from sps_app.client.waiting import ABSENT_S
from sps_app.inputs import PredictFile, orbit_from
from sps_app.operations.coverage import may_command
from sps_app.operations.plan_list import find_plan, list_plans, matches
from sps_app.plan_options import Prepared
from sps_app.sender import ME, Sender
from sps_common.errors import ArgumentError, InputError, PlanningError
from sps_common.files.config_file import parse_config
from sps_common.files.text import collected_warnings
from sps_common.messages import commands
from sps_common.messages.commands import CancelRequest, ListedPlan
from sps_common.messages.events import (
    DEFAULT_TIMEOUT_S,
    PlanCompleted,
    PlanRequest,
    UplinkAnswer,
    UplinkReport,
)
from sps_common.messages.subjects import Key
from sps_common.messages.work import from_json
from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_common.plans.plan import Plan
from sps_ephemeris.continued import continued
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit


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
    sender: Sender = ME,
) -> Plan:
    """Publish a candidate's steps as they are. Raises as `Client.plan` does."""
    key, timeout_s = request_key(request_id, False), checked_timeout_s(timeout_s)
    listed = await list_plans(client)
    candidates = [one for one in listed if one.event_digest]
    is_held = any(matches(candidates, wanted))
    found = find_plan(candidates if is_held else listed, wanted)
    if not is_held and found.state == "held":
        raise InputError(
            f"autoplan may have made `{wanted}` again since you reviewed it, so give the request "
            f"id that `sps fetch {wanted}` printed"
        )
    is_repeat = any(one.request_id == key.request_id for one in listed)
    if not is_held or (found.state == "released" and not is_repeat):
        raise InputError(f"{wanted} is not a held plan: its state is {found.state}")
    asked = PlanRequest(
        release=found.request_id, override_past=override_past, timeout_s=timeout_s, **sender.signed
    )
    return await request(client, Prepared(asked, None, None), key)


async def cancel(client: Client, wanted: str, sender: Sender = ME) -> ListedPlan:
    """Fail a request or withdraw a candidate, and give its entry afterwards."""
    found = find_plan(await list_plans(client), wanted)
    if found.state not in ("queued", "planning", "held", "stale", "cancelled"):
        cure = "; a replan replaces it" if found.state == "committed" else ""
        raise InputError(f"{wanted} cannot be cancelled: its state is {found.state}{cure}")
    key = Key.checked(found.request_id or "", found.dry_run)
    command = CancelRequest(request_id=key.request_id, dry_run=found.dry_run, **sender.signed)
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


async def report_uplink(
    client: Client,
    wanted: str,
    until_s: float | None = None,
    digest: str | None = None,
    rejected: bool = False,
    sender: Sender = ME,
) -> UplinkAnswer:
    """Say that a plan is on board, whole or up to `until_s`, or that it was `rejected`."""
    if digest is not None and not re.fullmatch("[0-9a-f]{64}", digest := digest.strip().lower()):
        raise ArgumentError("`digest` is the plan's SHA-256, of 64 hexadecimal digits")
    if rejected and not (sender.reason or sender.retract):
        raise ArgumentError("`rejected` needs a `reason`")
    report = partial(
        UplinkReport, until=until_s, digest=digest, rejected=rejected, **sender.reported
    )
    try:
        answer = await client.report_fact(report(plan_id=wanted.upper()[:256]))
    except InputError:
        if not await may_command(client):  # the user `ground` may report, but may not list plans
            raise
        found = find_plan(await list_plans(client), wanted)
        is_committed = not found.dry_run and found.state in ("committed", "superseded")
        if not (is_committed or found.state == "released"):
            why = "it is a candidate" if found.state == "held" else f"its state is {found.state}"
            raise InputError(f"{wanted} is not a committed plan: {why}") from None
        answer = await client.report_fact(report(plan_id=found.plan_id or ""))
    assert isinstance(answer, UplinkAnswer)
    return answer


async def fetch_plan(client: Client, listed: ListedPlan) -> Plan:
    """The plan or the candidate behind an entry of the list of plans."""
    if listed.event_digest:
        event = from_json(await client.kept_file(listed.event_digest), PlanCompleted, "candidate")
        payloads = (await client.kept_file(event.digest)).splitlines()
        steps = list(map(msgspec.json.Decoder(Step).decode, payloads))
        return await with_inputs(client, PublishedPlan(event, steps, payloads))
    if listed.state in ("queued", "planning", "failed", "cancelled"):
        raise InputError(f"request {listed.request_id} is {listed.state}, so it has no files")
    key = Key.checked(listed.request_id, listed.dry_run) if listed.request_id else None
    if key is None or not await client.bus.last_sequence(key.event("completed")):
        await client.check_store()
        raise InputError(f"plan {listed.plan_id} was imported, and its steps are not stored here")
    return await with_inputs(client, await client.with_whole_event(await client.collect(key)))


async def with_inputs(client: Client, plan: PublishedPlan, orbit: Orbit | None = None) -> Plan:
    """Add the config and the predict that a plan was made from. `orbit` is that, if at hand."""
    event = plan.completed
    if event.basis:
        config_file, used = await client.kept_file(event.basis.config_digest), event.basis.predict
        digest, name, satellite = used.digest, used.name, used.satellite
    else:
        reply = await client.command(commands.FindInputs(request_id=event.request_id))
        config_file = await client.file_of(reply)
        digest, name, satellite = reply.predict_digest, f"the predict of {event.plan_id}", None
    data = await _predict(client, digest, name) if digest and orbit is None else None

    def read() -> tuple[Config, Orbit]:
        config = parse_config(config_file.decode())
        found = orbit or orbit_from(PredictFile(data, name, satellite) if data else None, config)
        from_s = event.basis.predict.continue_from_s if event.basis and not orbit else UNSET
        return config, found if from_s is UNSET else continued(found, from_s, event.end_s, config)

    with collected_warnings() as said:
        config, used_orbit = await asyncio.to_thread(read)
    sky = partial(sky_at, used_orbit)
    whole = Plan(event, tuple(plan.steps), plan.payloads, config, sky, used_orbit.name, tuple(said))
    key = Key("dryrun" if event.dry_run else "plan", event.request_id)
    # A candidate outlives its events.
    return replace(whole, made=await client.bus.last_time(key.event("completed")) or whole.made)


async def _predict(client: Client, digest: str, name: str) -> bytes:
    try:
        return await client.kept_file(digest)
    except InputError:
        raise InputError(
            f"{name} (SHA-256 {digest}) is no longer stored; a dry run on that file stores it again"
        ) from None
