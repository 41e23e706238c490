"""`sps plan`"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options
from sps_cli.printing import Remarks, echo, print_json, print_rows


def plan(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the plan's files.")],
    orbit_file: options.Orbit = None,
    satellite: options.Satellite = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Default: the end of the last plan, or the start of science."
        ),
    ] = None,
    days: Annotated[
        float | None, typer.Option(metavar="N", help="Up to 31. Default: one period, 3.5.")
    ] = None,
    policy: options.Policy = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**63 - 1)] = 0,
    config_file: options.Config = None,
    deep_targets: options.DeepTargets = None,
    passes_file: options.Passes = None,
    outages_file: options.Outages = None,
    replan: Annotated[
        bool, typer.Option("--replan", help="Replace what was planned from --start on.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Write the files, but publish and count nothing.")
    ] = False,
    state: options.State = None,
    server: options.Server = None,
    request_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="With the same id, a repeat fetches the same plan."),
    ] = None,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Fail a plan that takes longer.")
    ] = 300,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the services' logs.")] = False,
    as_json: options.Json = False,
) -> None:
    """Plan one period, write it to a folder and verify what was written.

    Without --server this starts a NATS server and the five services, and stops them again.
    """
    from sps_app.addresses import server_url
    from sps_app.client import request_key
    from sps_app.inputs import orbit_from, read_config, read_predict
    from sps_app.planning import checked_request, plan_into_folder
    from sps_cli.plan_text import json_summary, summary_rows
    from sps_cli.progress import plan_progress

    url, key = server_url(state, server), request_key(request_id, dry_run)
    config, predict = read_config(config_file, deep_targets), read_predict(orbit_file, satellite)
    orbit = orbit_from(predict, config)
    request = checked_request(
        config, orbit, start, days, policy, seed, passes_file, outages_file, replan, timeout
    )
    log = partial(echo, err=True) if verbose else None
    with plan_progress(hidden=verbose) as on_event:
        completed, verdict = plan_into_folder(
            out, key, request, predict, orbit, state, url, on_event, Remarks(), log
        )
    if as_json:
        print_json(json_summary(out, completed, verdict))
    else:
        print_rows(summary_rows(out, completed, verdict, config, kept=bool(url or state)))
    if not verdict.ok:
        raise typer.Exit(1)
