"""`sps.connect`: the operations of a deployment, for programs."""

import asyncio
import dataclasses
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from os import PathLike
from pathlib import Path

from astropy.table import Table
from astropy.time import Time

from sps._api import Plan
from sps._arguments import File, Model, model_of, options_of, path_of, time_text
from sps_app.client.core import Client, Event, request_key
from sps_app.client.opening import announced_in, open_client, server_url
from sps_app.coverage_import import CoverageImport, ModelFiles
from sps_app.glitch import read_flags
from sps_app.inputs import read_time
from sps_app.operations import flags, plans
from sps_app.operations.coverage import Changed
from sps_app.operations.plan_list import list_plans
from sps_app.operations.status import SystemStatus, system_status
from sps_app.plan_options import prepare_early, prepare_for, prepare_with_lists
from sps_app.stack.state_folder import announced_url, user_url_file
from sps_common.bus.connection import BusError
from sps_common.errors import ArgumentError, InputError
from sps_common.files.text import collected_warnings
from sps_common.messages.commands import CoverageSummary, ListedPlan
from sps_common.messages.events import DEFAULT_TIMEOUT_S
from sps_common.messages.subjects import SERVICES
from sps_common.plans.plan import Plan as BarePlan


class Connection:
    """An open connection to a deployment. Any number of its calls may run at once.

    `wanted` is a plan id or a request id, as on the command line. No call prints or warns:
    what a command would warn of is in the `warnings` of the result.
    """

    def __init__(self, client: Client) -> None:
        self._open_client = client

    @property
    def _client(self) -> Client:
        if self._open_client.bus.client.is_closed:
            raise BusError("the connection is closed")
        return self._open_client

    async def request(
        self,
        *,
        start: str | datetime | Time | None = None,
        days: float | None = None,
        period: str | None = None,
        policy: str | None = None,
        seed: int = 0,
        orbit: File | None = None,
        satellite: str | None = None,
        config: Model | None = None,
        deep_targets: File | None = None,
        all_sky_targets: File | None = None,
        passes: File | None = None,
        outages: File | None = None,
        special: File | Table | None = None,
        replan: bool = False,
        override_past: bool = False,
        hold: bool = False,
        dry_run: bool = False,
        request_id: str | None = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        on_event: Callable[[Event], None] = lambda _: None,
    ) -> Plan:
        """Have a plan made, as `sps plan` does. Cancelling the call cancels the request.

        A dict for `config` changes the config that carries over. `on_event` is given each event
        as it streams out.
        """
        if hold and dry_run:
            raise ArgumentError("give `hold` or `dry_run`, not both: a dry run is not kept")
        client, key = self._client, request_key(request_id, dry_run or hold)
        files = {"deep_targets": deep_targets, "all_sky_targets": all_sky_targets, "orbit": orbit}
        files |= {"passes": passes, "outages": outages}
        if isinstance(config, str | PathLike):
            files["config"], config = config, None
        with (
            collected_warnings() as said,
            options_of(start, days, period, policy, seed, satellite, special, files) as given,
        ):
            given = dataclasses.replace(
                given, replan=replan, override_past=override_past, hold=hold, timeout_s=timeout_s
            )
            if config is None:
                early = await asyncio.to_thread(prepare_early, given, True)
                prepared = await prepare_for(client, given, early)
            else:
                model = model_of(config, await client.next_config())
                prepared = await asyncio.to_thread(prepare_with_lists, given, model, True)
        await client.wait_ready()
        return _public(await plans.request(client, prepared, key, on_event), said)

    async def list(self) -> Sequence[ListedPlan]:
        """Every plan, candidate and request with its state, as `sps plans` lists them."""
        return await list_plans(self._client)

    async def fetch(self, wanted: str | Plan) -> Plan:
        """A plan or a candidate, with the config and the predict that it was made from."""
        ((plan, _),) = await plans.fetch(self._client, [_name(wanted)])
        return _public(plan)

    async def release(
        self,
        wanted: str | Plan,
        *,
        override_past: bool = False,
        request_id: str | None = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
    ) -> Plan:
        """Publish a held plan exactly as it was reviewed."""
        await self._client.wait_ready()
        released = await plans.release(
            self._client,
            _name(wanted),
            request_id=request_id,
            override_past=override_past,
            timeout_s=timeout_s,
        )
        return _public(released)

    async def cancel(self, wanted: str | Plan) -> ListedPlan:
        """Stop a request or withdraw a held plan, and give its entry afterwards."""
        return await plans.cancel(self._client, _name(wanted))

    async def uplinked(self, wanted: str | Plan, until: str | datetime | Time | None = None) -> str:
        """Report that a plan is on board, whole or up to a time. Gives how far plans now are."""
        until_s = None if (text := time_text(until)) is None else read_time(text, "`until`")
        if isinstance(wanted, Plan) and wanted.completed.dry_run:
            raise InputError(
                f"{wanted} is a candidate or a dry run; give the plan that was released"
            )
        return await plans.report_uplink(self._client, str(wanted), until_s)

    async def flag(
        self,
        obs_ids: str | Iterable[str] = (),
        *,
        file: File | None = None,
        reason: str = "",
        retract: bool = False,
    ) -> flags.Flagged:
        """Flag exposures as glitched, as `sps glitch` does. A rejected id raises no error."""
        ids = [obs_ids] if isinstance(obs_ids, str) else [str(one) for one in obs_ids]
        if not (ids or file):  # a pipeline's batch may well be empty
            return flags.Flagged([])
        with collected_warnings() as said:
            given = await asyncio.to_thread(read_flags, ids, path_of(file), reason)
        flagged = await flags.flag(self._client, given, retract)
        return flagged._replace(warnings=(*said, *flagged.warnings))

    async def import_coverage(
        self,
        file: File,
        *,
        replace: bool = False,
        config: File | None = None,
        deep_targets: File | None = None,
        all_sky_targets: File | None = None,
    ) -> Changed:
        """Add flown exposures or adopt a coverage-to-date file, as `sps coverage import` does."""
        model = ModelFiles(*map(path_of, (config, deep_targets, all_sky_targets)))
        with collected_warnings() as said:
            given = await asyncio.to_thread(CoverageImport, Path(file), replace, model)
        changed = await given.send(self._client)
        return changed._replace(warnings=(*said, *changed.warnings))

    async def coverage(self) -> CoverageSummary:
        """The plans, exposures and targets observed so far, as `sps coverage show` gives them."""
        return await self._client.coverage()

    async def status(self, *, check: bool = False) -> SystemStatus:
        """The health of the services and the store. `check` reads every stored message first."""
        return await system_status(self._client, check)


@asynccontextmanager
async def connect(
    server: str | None = None, *, state: File | None = None
) -> AsyncIterator[Connection]:
    """Open a connection, for use with `async with`.

    It is to the URL `server`, or to the `sps up` that runs on the folder `state`. If none does,
    the services run on that folder until the connection closes. With neither argument, it is to
    $SPS_SERVER, or else to the `sps up` that this user is running.
    """
    folder = path_of(state)
    url = server_url(folder, server) or announced_in(folder)
    if not (url or folder or (url := announced_url(user_url_file()))):
        raise ArgumentError("no server is running; give `server` or `state`, or set $SPS_SERVER")
    # On a running system each call waits for what it needs, so flags can be queued at any time.
    async with open_client(folder, url, () if url else SERVICES) as client:
        yield Connection(client)


def _public(plan: BarePlan, said: Sequence[str] = ()) -> Plan:
    parts = {one.name: getattr(plan, one.name) for one in dataclasses.fields(plan)}
    return dataclasses.replace(Plan(**parts), warnings=(*said, *plan.warnings))


def _name(wanted: str | Plan) -> str:
    """Candidates for one period share their plan id, so a plan is known by its request."""
    return f"request:{wanted.completed.request_id}" if isinstance(wanted, Plan) else str(wanted)
