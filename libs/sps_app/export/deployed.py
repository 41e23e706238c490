"""The exposures of a deployment's plans, with all that has been reported of them."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from sps_analysis.export.execution import of_timeline
from sps_app.client.core import Client
from sps_app.export.reported import as_reported
from sps_app.export.sources import Found
from sps_app.operations.in_force import deployed_plans
from sps_app.operations.plan_list import ledger_plans
from sps_app.operations.plans import fetch_plan
from sps_common.errors import InputError
from sps_common.plans.folder import opened
from sps_coverage.ledger.file_format import parse


async def deployed_exposures(client: Client, wanted: Sequence[str], superseded: bool) -> Found:
    """Those of the plans that are `wanted`, or else of those in force in the last 31 days."""
    deployed = await deployed_plans(client, wanted)
    timeline, config = deployed.timeline, deployed.config
    until_s, first = dict(timeline.until_s), opened(timeline.files[0]).notes
    for entry in await ledger_plans(client) if superseded and not wanted else ():
        if entry.state == "superseded" and first and (entry.end_utc or "") > first.start_utc:
            with suppress(InputError):  # an imported plan has no steps here
                plan = await fetch_plan(client, entry)
                until_s[plan] = plan.start_s
    file = await asyncio.to_thread(parse, await client.export_coverage())
    planned = of_timeline(replace(timeline, until_s=until_s), config, superseded)
    return Found(await asyncio.to_thread(as_reported, planned, file), config, deployed.notes)
