"""A plan's steps, config and predict, as the services keep them."""

import asyncio
from functools import partial

import msgspec
from msgspec import UNSET

from sps_app.client.core import Client, PublishedPlan
from sps_app.inputs import PredictFile, orbit_from
from sps_common.errors import InputError
from sps_common.files.config_file import parse_config
from sps_common.files.text import collected_warnings
from sps_common.messages import commands
from sps_common.messages.commands import ListedPlan
from sps_common.messages.events import PlanCompleted
from sps_common.messages.subjects import Key
from sps_common.messages.work import from_json
from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_common.plans.plan import Plan
from sps_ephemeris.continued import continued
from sps_ephemeris.core import sky_at
from sps_ephemeris.orbit import Orbit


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
        config_file = await client.kept_file(reply.digest or "")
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
    return Plan(event, tuple(plan.steps), plan.payloads, config, sky, used_orbit.name, tuple(said))


async def _predict(client: Client, digest: str, name: str) -> bytes:
    try:
        return await client.kept_file(digest)
    except InputError:
        raise InputError(
            f"{name} (SHA-256 {digest}) is no longer stored; a dry run on that file stores it again"
        ) from None
