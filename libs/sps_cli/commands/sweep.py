"""`sps sweep` and `sps sweep worker`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import Remarks, echo, print_json
from sps_common.errors import InputError

sweep = typer.Typer(rich_markup_mode=None, subcommand_metavar="[worker ...]")


@sweep.callback(invoke_without_command=True)
def sweep_command(
    context: typer.Context,
    out: Annotated[
        Path | None,
        uses.SWEEP_FOLDER,
        options.named("--out DIR", "Folder for the table and plot. Required."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        options.value("KEY=A,B,...", "A config key and its values. May be repeated."),
    ] = None,
    policy: Annotated[
        list[str] | None, options.value("A,B", "Default: the policy whose keys are varied, if any.")
    ] = None,
    seed: Annotated[list[str] | None, options.value("N,N,...", "Default: 0.")] = None,
    days: options.Days = None,
    start: options.Start = None,
    glitch_rate: options.GlitchRate = None,
    config_file: options.Config = None,
    deep_targets: options.DeepTargets = None,
    all_sky_targets: options.AllSkyTargets = None,
    orbit_file: options.Orbit = None,
    satellite: options.Satellite = None,
    outages_file: options.Outages = None,
    workers: Annotated[
        int | None, options.value("N", "Local workers. Default: one a core.", 0, 256)
    ] = None,
    server: options.Server = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Simulate and assess every combination of config values, policies and seeds.

    Runs are jobs on a work queue. With --server, any `sps sweep worker` on that server shares them.
    """
    if context.invoked_subcommand:
        if any(value not in (None, False, [], ()) for value in context.params.values()):
            raise InputError("a worker's options go after `worker`; it gets the rest from its jobs")
        return
    if out is None:
        raise InputError("give --out DIR (see `sps sweep --help`)")

    from sps_app.client.opening import server_url
    from sps_app.simulation.setup import read_scenario
    from sps_app.sweep.grid import sweep_runs
    from sps_app.sweep.run import RESULT_FILES, run_sweep
    from sps_app.sweep.saved import begun_version
    from sps_app.sweep.table import text_lines
    from sps_cli.progress import meter

    url = server_url(None, server)
    if workers == 0 and not url:
        raise InputError("--workers 0 needs --server, where other workers can find the jobs")

    base, predict, _ = read_scenario(
        config_file=config_file,
        deep_targets=deep_targets,
        all_sky_targets=all_sky_targets,
        days=days,
        start=start,
        glitch_rate=glitch_rate,
        orbit_file=orbit_file,
        satellite=satellite,
        outages_file=outages_file,
        say=Remarks(),
        version=begun_version(out, overwrite),
    )
    runs = sweep_runs(base, vary or [], policy or [], seed or [], days)
    with meter(len(runs), "runs") as progress:
        rows = run_sweep(base.config, runs, predict, out, url, workers, overwrite, progress)

    ok = all(row.figures for row in rows)
    if as_json:
        files = [str(out / name) for name in RESULT_FILES]
        print_json({"ok": ok, "format": "sps-sweep", "version": 1, "runs": rows, "files": files})
    else:
        typer.echo("\n".join(text_lines(rows)))
        echo(f"\nFiles  {out}: {', '.join(RESULT_FILES)}")
    if not ok:
        raise typer.Exit(1)


@sweep.command()
def worker(server: options.Server = None) -> None:
    """Take jobs from a server's sweeps, one at a time, until stopped."""
    from sps_app.client.opening import server_url
    from sps_app.stack.event_loop import run_daemon
    from sps_app.sweep.worker import work

    url = server_url(None, server)
    if url is None:
        raise InputError("say where the jobs are, with --server URL or $SPS_SERVER")
    run_daemon(work(url))
