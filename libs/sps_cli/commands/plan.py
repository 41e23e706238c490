"""`sps plan`"""

import math
import secrets
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.bus_options import (
    Remarks,
    ServerOption,
    StateOption,
    run_async,
    server_url,
)
from sps_cli.inputs import (
    ConfigOption,
    DeepTargetsOption,
    JsonOption,
    OrbitOption,
    OutagesOption,
    PassesOption,
    SatelliteOption,
    print_json,
    read_config,
    read_orbit,
    read_time,
)
from sps_common.errors import InputError
from sps_common.files.text import printable

if TYPE_CHECKING:
    from sps_app.client import PublishedPlan
    from sps_common.messages.events import PlanRequest
    from sps_common.model.config import Config
    from sps_ephemeris.orbit import Orbit


def plan(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the plan's files.")],
    orbit_file: OrbitOption = None,
    satellite: SatelliteOption = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Default: the end of the last plan, or the start of science."
        ),
    ] = None,
    days: Annotated[
        float | None, typer.Option(metavar="N", help="Up to 31. Default: one period, 3.5.")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="paper|lookahead", help="How visits are chosen.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**63 - 1)] = 0,
    config_file: ConfigOption = None,
    deep_targets: DeepTargetsOption = None,
    passes_file: PassesOption = None,
    outages_file: OutagesOption = None,
    replan: Annotated[
        bool, typer.Option("--replan", help="Replace what was planned from --start on.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Write the files, but publish and count nothing.")
    ] = False,
    state: StateOption = None,
    server: ServerOption = None,
    request_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="With the same id, a repeat fetches the same plan."),
    ] = None,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Fail a plan that takes longer.")
    ] = 300,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the services' logs.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Plan one period, write it to a folder and verify what was written.

    Without --server this starts a NATS server and the five services, and stops them again.
    """
    from sps_app import plan_output
    from sps_common.files.text import read_bytes
    from sps_common.messages.events import MAX_FILE_BYTES
    from sps_common.messages.subjects import Key
    from sps_ephemeris.load import load_orbit

    url = server_url(state, server)
    key = Key.checked(secrets.token_hex(8) if request_id is None else request_id, dry_run)
    config = read_config(config_file, deep_targets)
    predict = None
    if orbit_file:
        predict = (read_bytes(orbit_file, MAX_FILE_BYTES), str(orbit_file), satellite)
        orbit = load_orbit(predict[0], predict[1], config, satellite)
    else:
        orbit = read_orbit(None, config, satellite)
    request = checked_request(
        config, orbit, start, days, policy, seed, passes_file, outages_file, replan, timeout
    )
    kept = bool(url or state)
    if replan and not kept:
        raise InputError("--replan needs the earlier plans: give --state DIR or --server URL")
    plan_output.check_writable(out)

    async def ask() -> "PublishedPlan":
        from msgspec.structs import replace

        from sps_app.client import open_client
        from sps_cli.plan_progress import plan_progress

        with plan_progress(hidden=verbose) as progress:
            async with open_client(state, url, show_logs=verbose, on_wait=Remarks()) as client:
                source = await client.store_orbit(*predict) if predict else None
                return await client.plan(
                    replace(request, orbit=source),
                    dry_run=dry_run,
                    request_id=key.request_id,
                    on_event=progress.on_event,
                )

    made = run_async(ask())
    try:
        verdict = plan_output.write_files(out, made, orbit, config)
    except BaseException:
        if kept:
            again = f"for its files, repeat the command with --request-id {key.request_id}"
            typer.echo(f"plan {made.completed.plan_id} is complete; {again}", err=True)
        raise
    if as_json:
        print_json(plan_output.json_summary(out, made.completed, verdict))
    else:
        for line in plan_output.text_summary(out, made.completed, verdict, config, kept):
            typer.echo(printable(line))
    if not verdict.ok:
        raise typer.Exit(1)


def checked_request(
    config: "Config",
    orbit: "Orbit",
    start: str | None,
    days: float | None,
    policy: str | None,
    seed: int,
    passes_file: Path | None,
    outages_file: Path | None,
    replan: bool,
    timeout_s: float,
) -> "PlanRequest":
    """The request, with everything checked that can be before any service starts."""
    from typing import get_args

    from sps_common.astro.timescale import DAY_S
    from sps_common.files.schedules import read_outages, read_passes
    from sps_common.files.text import quoted
    from sps_common.messages import events
    from sps_common.model.calendar import science_start_s
    from sps_common.model.jobs import DEFAULT_POLICY, PolicyName

    policies: dict[str | None, PolicyName] = {name: name for name in get_args(PolicyName)}
    if policy is not None and policy not in policies:
        raise InputError(f"--policy {quoted(policy)} is not one of {', '.join(map(str, policies))}")
    if days is not None and not events.MIN_PERIOD_S / DAY_S <= days <= events.MAX_PERIOD_DAYS:
        raise InputError(
            f"--days {days:g}: a plan lasts from {events.MIN_PERIOD_S:g} s "
            f"to {events.MAX_PERIOD_DAYS:g} days"
        )
    if not 0 < timeout_s <= events.MAX_TIMEOUT_S:
        raise InputError(f"--timeout must be above 0 and at most {events.MAX_TIMEOUT_S:g}")
    start_s = None if start is None else read_time(start, "--start")
    length_s = (days or config.mission.period_days) * DAY_S
    if start_s is not None and not replan:
        orbit.check_span(start_s, start_s + length_s)
    first_start_s = science_start_s(config.mission)
    try:
        orbit.check_span(first_start_s, first_start_s + length_s)
    except InputError:
        first_start_s = math.ceil(orbit.span_s[0] * 1e3) / 1e3
    passes = None if passes_file is None else read_passes(passes_file, config)
    outages = () if outages_file is None else read_outages(outages_file)
    return events.PlanRequest(
        start=start_s,
        first_start=first_start_s,
        days=days,
        replan=replan,
        policy=policies.get(policy, DEFAULT_POLICY),
        seed=seed,
        passes=None
        if passes is None
        else tuple(events.BookedPass(one.station, one.start_s, one.end_s) for one in passes),
        outages=tuple(events.OutageSpan(one.start_s, one.end_s, one.reason) for one in outages),
        config=config,
        timeout_s=timeout_s,
    )
