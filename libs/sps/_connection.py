"""`sps.connect`: the operations of a deployment, for programs."""

import asyncio
import dataclasses
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TypeAlias, get_args

import msgspec
from astropy.table import Table
from astropy.time import Time

from sps._api import Plan
from sps._arguments import (
    Duration,
    File,
    Model,
    as_file,
    model_of,
    number,
    options_of,
    path_of,
    plain,
    time_text,
)
from sps_app.client.core import Client, Event, request_key
from sps_app.client.opening import announced_in, open_client, server_url
from sps_app.coverage_import import CoverageImport, ModelFiles
from sps_app.glitch import read_flags
from sps_app.inputs import PassChanges, read_issued, read_pass_changes, read_predict, read_time
from sps_app.operations import facts, flags, plans
from sps_app.operations.coverage import Changed
from sps_app.operations.plan_list import list_plans
from sps_app.operations.status import SystemStatus, system_status
from sps_app.plan_options import prepare_early, prepare_for, prepare_with_lists
from sps_app.sender import Sender
from sps_app.stack.state_folder import announced_url, user_url_file
from sps_common.bus.connection import BusError
from sps_common.errors import ArgumentError
from sps_common.files.schedules import read_outages
from sps_common.files.text import collected_warnings
from sps_common.messages.commands import CoverageSummary, ListedPass, ListedPlan, LogRow
from sps_common.messages.events import DEFAULT_TIMEOUT_S, FactAnswer, UplinkAnswer
from sps_common.messages.facts import PassChange, PassStatus
from sps_common.messages.standing import Standing
from sps_common.messages.subjects import SERVICES
from sps_common.model.jobs import Outage
from sps_common.plans.plan import Plan as BarePlan

Moment: TypeAlias = str | datetime | Time


class Connection:
    """An open connection to a deployment. Any number of its calls may run at once.

    `wanted` is a plan id or a request id, as on the command line. No call prints or warns:
    what a command would warn of is in the `warnings` or the `notes` of the result. `by` and
    `reason` go to the log. Of reports that disagree, the last `issued` holds, and `retract` takes
    back the same report.
    """

    def __init__(self, client: Client) -> None:
        self._open_client = client

    @property
    def client(self) -> Client:
        """The client underneath, which the operations in `sps_app.operations` take."""
        if self._open_client.bus.client.is_closed:
            raise BusError("the connection is closed")
        return self._open_client

    async def request(
        self,
        *,
        start: str | datetime | Time | None = None,
        days: Duration | None = None,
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
        keep: bool = False,
        override_past: bool = False,
        hold: bool = False,
        dry_run: bool = False,
        request_id: str | None = None,
        timeout_s: Duration = DEFAULT_TIMEOUT_S,
        on_event: Callable[[Event], None] = lambda _: None,
        by: str | None = None,
        reason: str = "",
    ) -> Plan:
        """Have a plan made, as `sps plan` does. Cancelling the call cancels the request.

        A dict for `config` changes the config that carries over. `on_event` is given each event
        as it streams out.
        """
        if hold and dry_run:
            raise ArgumentError("give `hold` or `dry_run`, not both: a dry run is not kept")
        client, key = self.client, request_key(request_id, dry_run or hold)
        files = {"deep_targets": deep_targets, "all_sky_targets": all_sky_targets, "orbit": orbit}
        files |= {"passes": passes, "outages": outages}
        if isinstance(config, str | PathLike):
            files["config"], config = config, None
        with (
            collected_warnings() as said,
            options_of(start, days, period, policy, seed, satellite, special, files) as given,
        ):
            given = dataclasses.replace(
                given,
                replan=replan,
                keep=keep,
                override_past=override_past,
                hold=hold,
                timeout_s=number(timeout_s, "timeout_s"),
                sender=Sender(by, reason),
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
        return await list_plans(self.client)

    async def fetch(self, wanted: str | Plan) -> Plan:
        """A plan or a candidate, with the config and the predict that it was made from."""
        ((plan, _),) = await plans.fetch(self.client, [_name(wanted)])
        return _public(plan)

    async def release(
        self,
        wanted: str | Plan,
        *,
        override_past: bool = False,
        request_id: str | None = None,
        timeout_s: Duration = DEFAULT_TIMEOUT_S,
        by: str | None = None,
        reason: str = "",
    ) -> Plan:
        """Publish a held plan exactly as it was reviewed."""
        await self.client.wait_ready()
        released = await plans.release(
            self.client,
            _name(wanted),
            request_id=request_id,
            override_past=override_past,
            timeout_s=number(timeout_s, "timeout_s"),
            sender=Sender(by, reason),
        )
        return _public(released)

    async def cancel(
        self, wanted: str | Plan, *, by: str | None = None, reason: str = ""
    ) -> ListedPlan:
        """Stop a request or withdraw a held plan, and give its entry afterwards."""
        return await plans.cancel(self.client, _name(wanted), Sender(by, reason))

    async def uplinked(
        self,
        wanted: str | Plan,
        until: Moment | None = None,
        *,
        digest: str | None = None,
        rejected: bool = False,
        by: str | None = None,
        reason: str = "",
        issued: Moment | None = None,
        retract: bool = False,
    ) -> UplinkAnswer:
        """Report that a plan is on board, whole or up to a time, or that it was `rejected`."""
        until_s = None if until is None else _time_s(until, "until")
        name = (
            _name(wanted) if isinstance(wanted, Plan) and wanted.completed.dry_run else str(wanted)
        )
        sender = _sender(by, reason, issued, retract)
        return await plans.report_uplink(self.client, name, until_s, digest, rejected, sender)

    async def predict(
        self,
        file: File,
        *,
        satellite: str | None = None,
        by: str | None = None,
        reason: str = "",
        issued: Moment | None = None,
        retract: bool = False,
    ) -> FactAnswer:
        """Report an orbit predict. The answer's `standing` says if the plans are still safe."""
        with collected_warnings() as said:
            given = await asyncio.to_thread(read_predict, Path(file), satellite)
        assert given
        sender = _sender(by, reason, issued, retract)
        return _noting(said, await facts.report_predict(self.client, given, sender))

    async def passes(self) -> Sequence[ListedPass]:
        """The passes that are wanted or booked, as `sps passes` lists them."""
        return await facts.list_passes(self.client)

    async def report_passes(
        self,
        passes: File | Iterable[ListedPass],
        status: PassStatus | None = None,
        *,
        by: str | None = None,
        reason: str = "",
        issued: Moment | None = None,
        retract: bool = False,
    ) -> FactAnswer:
        """Report that passes are booked, cancelled or missed: those in a table, or listed ones."""
        if status not in (None, *get_args(PassStatus)):
            raise ArgumentError("`status` is booked, cancelled or missed")
        with collected_warnings() as said:
            if isinstance(passes, str | PathLike):
                given = await asyncio.to_thread(read_pass_changes, Path(passes), status)
            else:
                rows = ((one.station, one.start_utc, one.end_utc) for one in passes)
                given = PassChanges(tuple(PassChange(*row, status or "booked") for row in rows))
        sender = _sender(by, reason, issued, retract)
        return _noting(said, await facts.report_passes(self.client, given, sender))

    async def outage(
        self,
        spans: File | Iterable[tuple[Moment, Moment]],
        *,
        by: str | None = None,
        reason: str = "",
        issued: Moment | None = None,
        retract: bool = False,
    ) -> FactAnswer:
        """Report outages: those in a table, or pairs of a start and an end."""
        with collected_warnings() as said:
            if isinstance(spans, str | PathLike):
                outages = await asyncio.to_thread(read_outages, Path(spans))
            else:
                outages = tuple(Outage(_time_s(a, "start"), _time_s(b, "end")) for a, b in spans)
        sender = _sender(by, reason, issued, retract)
        return _noting(said, await facts.report_outages(self.client, outages, sender))

    async def telemetry(
        self,
        time: Moment,
        *,
        attitude: Sequence[float] | None = None,
        quaternion: Sequence[float] | None = None,
        recorder_gbit: float | None = None,
        by: str | None = None,
        reason: str = "",
        issued: Moment | None = None,
        retract: bool = False,
    ) -> FactAnswer:
        """Report the spacecraft's state, as `sps telemetry` does."""
        angles, fill = plain(attitude, "attitude", "deg"), plain(recorder_gbit, "recorder_gbit")
        state = angles, plain(quaternion, "quaternion"), fill
        sender = _sender(by, reason, issued, retract)
        return await facts.report_telemetry(self.client, _time_s(time, "time"), *state, sender)

    async def add_special(
        self,
        special: File | Table,
        *,
        by: str | None = None,
        reason: str = "",
        issued: Moment | None = None,
        retract: bool = False,
    ) -> FactAnswer:
        """Open special requests for the next plan, as `sps special add` does."""
        with as_file(special) as path:
            assert path
            return await facts.add_special(self.client, path, _sender(by, reason, issued, retract))

    async def standing(self) -> Standing:
        """How the plans in force and the candidates stand."""
        return await facts.standing(self.client)

    async def log(self) -> Sequence[LogRow]:
        """Every fact and decision, as `sps log` lists them."""
        return await facts.read_log(self.client)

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
        flagged = await flags.flag(self.client, given, retract)
        return flagged._replace(warnings=(*said, *flagged.warnings))

    async def import_coverage(
        self,
        file: File,
        *,
        replace: bool = False,
        complete: bool = False,
        config: File | None = None,
        deep_targets: File | None = None,
        all_sky_targets: File | None = None,
        by: str | None = None,
        reason: str = "",
        issued: Moment | None = None,
        retract: bool = False,
    ) -> Changed:
        """Add flown exposures or adopt a coverage-to-date file, as `sps coverage import` does."""
        model = ModelFiles(*map(path_of, (config, deep_targets, all_sky_targets)))
        sender = _sender(by, reason, issued, retract)
        with collected_warnings() as said:
            given = await asyncio.to_thread(
                CoverageImport, Path(file), replace, model, False, complete, sender
            )
        changed = await given.send(self.client)
        return changed._replace(warnings=(*said, *changed.warnings))

    async def coverage(self) -> CoverageSummary:
        """The plans, exposures and targets observed so far, as `sps coverage show` gives them."""
        return await self.client.coverage()

    async def status(self, *, check: bool = False) -> SystemStatus:
        """The health of the services and the store. `check` reads every stored message first."""
        return await system_status(self.client, check)


@asynccontextmanager
async def connect(
    server: str | None = None, *, state: File | None = None, read_only: bool = False
) -> AsyncIterator[Connection]:
    """Open a connection, for use with `async with`.

    It is to the URL `server`, or to the `sps up` that runs on the folder `state`. If none does,
    the services run on that folder until the connection closes. With neither argument, it is to
    $SPS_SERVER, or else to the `sps up` that this user is running. With `read_only`, it lists,
    fetches and shows things in the way that the user `console` is allowed to.
    """
    folder = path_of(state)
    url = server_url(folder, server) or announced_in(folder)
    if not (url or folder or (url := announced_url(user_url_file()))):
        raise ArgumentError("no server is running; give `server` or `state`, or set $SPS_SERVER")
    # On a running system each call waits for what it needs, so flags can be queued at any time.
    async with open_client(folder, url, () if url else SERVICES, read_only=read_only) as client:
        yield Connection(client)


def _time_s(moment: Moment, name: str) -> float:
    return read_time(time_text(moment) or "", f"`{name}`")


def _sender(by: str | None, reason: str, issued: Moment | None, retract: bool) -> Sender:
    return Sender(by, reason, read_issued(time_text(issued)), retract)


def _noting(said: Sequence[str], answer: FactAnswer) -> FactAnswer:
    return msgspec.structs.replace(answer, notes=(*said, *answer.notes))


def _public(plan: BarePlan, said: Sequence[str] = ()) -> Plan:
    parts = {one.name: getattr(plan, one.name) for one in dataclasses.fields(plan)}
    return dataclasses.replace(Plan(**parts), warnings=(*said, *plan.warnings))


def _name(wanted: str | Plan) -> str:
    """Candidates for one period share their plan id, so a plan is known by its request."""
    return f"request:{wanted.completed.request_id}" if isinstance(wanted, Plan) else str(wanted)
