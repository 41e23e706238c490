"""`sps watch`"""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sps_cli import options
from sps_cli.printing import echo

if TYPE_CHECKING:
    from sps_app.client.core import Event


def watch(
    state: options.State = None,
    server: options.Server = None,
    plan: Annotated[
        str | None, options.value("ID", "Replay this plan, by plan id or request id, and stop.")
    ] = None,
    everything: Annotated[bool, options.switch("--all", "Begin with every plan so far.")] = False,
    as_json: Annotated[bool, options.switch("--json", "Print each event's JSON.")] = False,
) -> None:
    """Print plan steps as they stream."""
    # Loading takes about as long as a plan, which must not be missed meanwhile.
    since = None if everything else datetime.now(UTC)
    from sps_app.client.core import decode_event
    from sps_app.client.opening import running_url
    from sps_app.operations.watch import follow_plans

    if not (state and plan):  # a replay needs no running system, and starts one on the folder
        state, server = None, running_url(state, server)
    kept = options.address(state, server)

    def show(stored: Any) -> None:
        return typer.echo(stored.data) if as_json else echo(_line(decode_event(stored)))

    kept.run(lambda client: follow_plans(client, plan, since, show, kept.on_wait), waits=False)


def _line(event: "Event") -> str:
    from sps_common.messages.events import PlanAccepted, PlanCompleted, PlanFailed

    if isinstance(event, PlanFailed):
        return f"{event.plan_id or event.request_id} failed ({event.code}): {event.cause}"
    if isinstance(event, PlanAccepted):
        return f"{event.plan_id} accepted: {event.start_utc} to {event.end_utc}, {event.policy}"
    if isinstance(event, PlanCompleted):
        replaced = "".join(f"; supersedes {s.plan_id} from {s.from_utc}" for s in event.supersedes)
        replaced += f"; exposures: {event.repair.exposures}" if event.repair else ""
        return f"{event.plan_id} completed: {event.step_count} steps{replaced}"
    what = f"{event.field} x{len(event.exposures)}" if event.field else event.station or ""
    at = event.attitude
    return (
        f"{event.plan_id} {event.seq:4d} {event.start_utc[:19]}Z {event.kind:<13} {what:<13} "
        f"lon {at.lon_deg:6.2f} lat {at.lat_deg:6.2f} PA {at.pa_deg:5.1f}  {event.reason.rule}"
    )
