"""`sps watch`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.bus_options import (
    Remarks,
    ServerOption,
    StateOption,
    kept_server_url,
    run_async,
    running_url,
)
from sps_common.errors import InputError
from sps_common.files.text import printable

if TYPE_CHECKING:
    from sps_app.client import Event
    from sps_common.bus.client import Bus, Stored


def watch(
    state: StateOption = None,
    server: ServerOption = None,
    plan: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Replay this plan, by plan id or request id, and stop."),
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Begin with every plan so far.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print each event's JSON.")] = False,
) -> None:
    """Print plan steps as they stream."""
    url = running_url(state, server)
    if url is None and not (state and plan):
        raise InputError("no server is running; give --server URL, or start one with `sps up`")
    run_async(_watch(state, url or kept_server_url(state, None), plan, everything, as_json))


async def _watch(
    state: Path | None, url: str | None, plan: str | None, everything: bool, as_json: bool
) -> None:
    # Loading takes about as long as a plan, which must not be missed meanwhile.
    began = datetime.now(UTC)
    import asyncio

    from sps_app.client import ABSENT_S, decode_event, open_client
    from sps_common.bus.connection import BusError
    from sps_common.messages.subjects import Key

    remarks = Remarks()
    async with open_client(state, url, services=(), on_wait=remarks) as client:
        bus, subject = client.bus, Key("plan", "*").event("*")
        try:
            async with asyncio.timeout(ABSENT_S):
                if plan:
                    subject = Key("plan", await _request_id(bus, plan)).event("*")
                after = 0 if plan or everything else await _present(bus, subject, began)
        except TimeoutError:
            raise BusError("no plan stream: has the coverage service ever run here?") from None
        if not plan:
            remarks("watching for plans; Ctrl-C stops")
        async with bus.follow(subject, after) as stream:
            async for stored in stream:
                typer.echo(stored.data if as_json else printable(_line(decode_event(stored))))
                if plan and _is_last(stored):
                    return


def _is_last(stored: "Stored") -> bool:
    return stored.subject.endswith((".completed", ".failed"))


async def _present(bus: "Bus", subject: str, began: datetime) -> int:
    """The sequence before the plan that was in progress at `began`, or else the last one."""
    last = await bus.last(subject)
    if last is None or (_is_last(last) and (await bus.last_time(last.subject) or began) < began):
        return last.sequence if last else 0
    accepted = await bus.last_sequence(last.subject.rpartition(".")[0] + ".accepted")
    return (accepted or last.sequence) - 1


async def _request_id(bus: "Bus", wanted: str) -> str:
    import msgspec

    from sps_common.messages.events import PlanCompleted
    from sps_common.messages.subjects import Key

    if await bus.last(Key.checked(wanted).event("*")):
        return wanted
    subject, found = Key("plan", "*").event("completed"), None
    async for stored in bus.read_through(subject, 0, await bus.last_sequence(subject)):
        event = msgspec.json.decode(stored.data, type=PlanCompleted)
        found = event.request_id if event.plan_id == wanted else found
    if found is None:
        raise InputError(f"no completed plan or request has the id {wanted}")
    return found


def _line(event: "Event") -> str:
    from sps_common.messages.events import PlanAccepted, PlanCompleted, PlanFailed

    if isinstance(event, PlanFailed):
        return f"{event.plan_id or event.request_id} failed ({event.code}): {event.cause}"
    if isinstance(event, PlanAccepted):
        return f"{event.plan_id} accepted: {event.start_utc} to {event.end_utc}, {event.policy}"
    if isinstance(event, PlanCompleted):
        replaced = "".join(f"; supersedes {s.plan_id} from {s.from_utc}" for s in event.supersedes)
        return f"{event.plan_id} completed: {event.step_count} steps{replaced}"
    what = f"{event.field} x{len(event.exposures)}" if event.field else event.station or ""
    at = event.attitude
    return (
        f"{event.plan_id} {event.seq:4d} {event.start_utc[:19]}Z {event.kind:<13} {what:<13} "
        f"lon {at.lon_deg:6.2f} lat {at.lat_deg:6.2f} PA {at.pa_deg:5.1f}  {event.reason.rule}"
    )
