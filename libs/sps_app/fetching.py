"""A plan's steps, config and predict, as the services keep them."""

from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec import UNSET

from sps_app import plan_output
from sps_app.client.core import Client, PublishedPlan
from sps_app.inputs import PredictFile, orbit_from
from sps_common.errors import InputError
from sps_common.files.config_file import parse_config
from sps_common.messages import commands
from sps_common.messages.commands import ListedPlan
from sps_common.messages.events import PlanCompleted
from sps_common.messages.subjects import Key
from sps_common.messages.work import from_json
from sps_common.model.config import Config
from sps_common.model.steps import Step
from sps_ephemeris.continued import continued
from sps_ephemeris.orbit import Orbit


class FetchedPlan(NamedTuple):
    """All that a plan's files are made from."""

    plan: PublishedPlan
    config: Config
    orbit: Orbit

    def write(self, folder: Path) -> plan_output.WrittenPlan:
        verdict = plan_output.write_files(folder, self.plan, self.orbit, self.config, may_fork=True)
        return plan_output.WrittenPlan(folder, self.plan.completed, self.config, verdict)


async def fetch_plan(client: Client, listed: ListedPlan) -> FetchedPlan:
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


async def with_inputs(
    client: Client, plan: PublishedPlan, orbit: Orbit | None = None
) -> FetchedPlan:
    """Add the config and the predict that a plan was made from. `orbit` is that, if at hand."""
    event = plan.completed
    if event.basis:
        config_file, used = await client.kept_file(event.basis.config_digest), event.basis.predict
        digest, name, satellite = used.digest, used.name, used.satellite
    else:
        reply = await client.command(commands.FindInputs(request_id=event.request_id))
        config_file = await client.kept_file(reply.digest or "")
        digest, name, satellite = reply.predict_digest, f"the predict of {event.plan_id}", None
    config = parse_config(config_file.decode())
    if orbit is None:
        predict = (
            PredictFile(await _predict(client, digest, name), name, satellite) if digest else None
        )
        orbit = orbit_from(predict, config)
        if event.basis and (from_s := event.basis.predict.continue_from_s) is not UNSET:
            orbit = continued(orbit, from_s, event.end_s, config)
    return FetchedPlan(plan, config, orbit)


async def _predict(client: Client, digest: str, name: str) -> bytes:
    try:
        return await client.kept_file(digest)
    except InputError:
        raise InputError(
            f"{name} (SHA-256 {digest}) is no longer stored; a dry run on that file stores it again"
        ) from None
