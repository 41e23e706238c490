"""Listing, fetching, releasing and cancelling the plans of a state folder or a server."""

import asyncio
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sps_app import plan_output
from sps_app.client.addresses import server_url
from sps_app.client.core import ABSENT_S, Client, request_key
from sps_app.coverage import KeptCoverage
from sps_app.fetching import FetchedPlan, fetch_plan, with_inputs
from sps_app.inputs import read_time
from sps_app.operations.plan_list import find_plan, list_plans, matches
from sps_app.plan_options import checked_timeout_s
from sps_common.bus.connection import AccessError
from sps_common.errors import InputError, PlanningError
from sps_common.messages.commands import CancelRequest, ListedPlan
from sps_common.messages.events import PlanRequest
from sps_common.messages.subjects import SERVICES, Key


class KeptPlans(KeptCoverage):
    """Each `wanted` is a plan id or a request id."""

    def listed(self) -> list[ListedPlan]:
        return self.ask(list_plans)

    def fetch(self, wanted: str, out: Path) -> tuple[plan_output.WrittenPlan, ListedPlan]:
        plan_output.check_writable(out)
        ((fetched, listed),) = self._fetched([wanted])
        return fetched.write(out), listed

    @contextmanager
    def as_paths(self, names: Sequence[str]) -> Iterator[list[Path]]:
        """Each name as the path that it is, or else as a temporary folder of the plan so named."""
        is_kept = self.state or server_url(self.state, self.server)
        ids = [name for name in dict.fromkeys(names) if is_kept and not Path(name).exists()]
        with tempfile.TemporaryDirectory(prefix="sps-") as folder:
            paths = {name: Path(folder, str(number)) for number, name in enumerate(ids)}
            for name, (fetched, _) in zip(ids, self._fetched(ids) if ids else (), strict=True):
                fetched.write(paths[name])
            yield [paths.get(name, Path(name)) for name in names]

    def _fetched(self, ids: Sequence[str]) -> list[tuple[FetchedPlan, ListedPlan]]:
        async def call(client: Client) -> list[tuple[FetchedPlan, ListedPlan]]:
            listed = await list_plans(client)
            found = [find_plan(listed, wanted) for wanted in ids]
            return [(await fetch_plan(client, one), one) for one in found]

        return self.ask(call)

    def release(
        self, wanted: str, request_id: str | None, override_past: bool, timeout_s: float
    ) -> FetchedPlan:
        """Publish a candidate's steps as they are. Raises as `Client.plan` does."""
        key, timeout_s = request_key(request_id, False), checked_timeout_s(timeout_s)

        async def call(client: Client) -> FetchedPlan:
            listed = await list_plans(client)
            candidates = [one for one in listed if one.event_digest]
            is_held = any(matches(candidates, wanted))
            found = find_plan(candidates if is_held else listed, wanted)
            is_repeat = any(one.request_id == key.request_id for one in listed)
            if not is_held or (found.state == "released" and not is_repeat):
                raise InputError(f"{wanted} is not a held plan: its state is {found.state}")
            request = PlanRequest(
                release=found.request_id, override_past=override_past, timeout_s=timeout_s
            )
            return await with_inputs(client, await client.plan(request, request_id=key.request_id))

        return self.ask(call, services=SERVICES)

    def cancel(self, wanted: str) -> ListedPlan:
        """Fail a request or withdraw a candidate, and give its entry afterwards."""

        async def call(client: Client) -> ListedPlan:
            found = find_plan(await list_plans(client), wanted)
            if found.state not in ("queued", "planning", "held", "stale", "cancelled"):
                cure = "; a replan replaces it" if found.state == "committed" else ""
                raise InputError(f"{wanted} cannot be cancelled: its state is {found.state}{cure}")
            key = Key.checked(found.request_id or "", found.dry_run)
            command = CancelRequest(request_id=key.request_id, dry_run=found.dry_run)
            has_lost = (await client.command(command)).cancelled is False
            is_ending = found.state == "planning" or (has_lost and found.state == "queued")
            if is_ending and self.is_running:
                await _wait_for_end(client, key)
            same = [one for one in await list_plans(client) if one.dry_run == found.dry_run]
            found = find_plan(same, f"request:{key.request_id}")
            if has_lost or found.state not in ("queued", "planning", "cancelled"):
                raise PlanningError(f"too late to cancel {wanted}: its state is {found.state}")
            return found

        return self.ask(call)

    def report_uplink(self, wanted: str, until: str | None) -> str:
        until_s = None if until is None else read_time(until, "--until")

        async def call(client: Client) -> str:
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

        return self.ask(call)


async def _wait_for_end(client: Client, key: Key) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(ABSENT_S):
            await client.bus.wait_for(key.event("failed"), unless=key.event("completed"))
