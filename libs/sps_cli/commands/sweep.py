"""`sps sweep` and `sps sweep worker`"""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.bus_options import Remarks, ServerOption, run_async, server_url
from sps_cli.inputs import (
    ConfigOption,
    DeepTargetsOption,
    JsonOption,
    OrbitOption,
    OutagesOption,
    SatelliteOption,
    print_json,
)
from sps_cli.mission_options import DaysOption, GlitchRateOption, OverwriteOption, StartOption
from sps_common.errors import InputError
from sps_common.files.text import printable

if TYPE_CHECKING:
    from sps_app.sweep.grid import Run
    from sps_app.sweep.saved import SavedRuns
    from sps_app.sweep.table import Row

TABLE_FILE, PLOT_FILE, CONFIG_FILE = RESULT_FILES = ("sweep.csv", "sweep.png", "config.toml")

sweep = typer.Typer(rich_markup_mode=None, subcommand_metavar="[worker ...]")


@sweep.callback(invoke_without_command=True)
def run_sweep(
    context: typer.Context,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Folder for the table and plot.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="A config key and its values. May be repeated."),
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Default: the policy whose keys are varied, if any."),
    ] = None,
    seed: Annotated[list[str] | None, typer.Option(metavar="N,N,...", help="Default: 0.")] = None,
    days: DaysOption = None,
    start: StartOption = None,
    glitch_rate: GlitchRateOption = None,
    config_file: ConfigOption = None,
    deep_targets: DeepTargetsOption = None,
    orbit_file: OrbitOption = None,
    satellite: SatelliteOption = None,
    outages_file: OutagesOption = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=256, help="Local workers. Default: one a core."),
    ] = None,
    server: ServerOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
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
    url = server_url(None, server)
    if workers == 0 and not url:
        raise InputError("--workers 0 needs --server, where other workers can find the jobs")

    from sps_app.simulation.out_folder import claimed
    from sps_app.simulation.setup import read_scenario
    from sps_app.sweep import table
    from sps_app.sweep.grid import check_orbits, sweep_runs
    from sps_app.sweep.plot import write_plot
    from sps_app.sweep.saved import SavedRuns
    from sps_common.files.config_file import dump_config
    from sps_common.files.text import replacing

    base, predict = read_scenario(
        config_file=config_file,
        deep_targets=deep_targets,
        days=days,
        start=start,
        glitch_rate=glitch_rate,
        orbit_file=orbit_file,
        satellite=satellite,
        outages_file=outages_file,
    )
    runs = sweep_runs(base, vary or [], policy or [], seed or [], days)
    check_orbits(runs, predict)
    with claimed(out):
        saved = SavedRuns(out, [out / name for name in RESULT_FILES], overwrite)
        rows = _rows(runs, predict, url, workers, saved)
        table.write_csv(out / TABLE_FILE, rows)
        with replacing(out / CONFIG_FILE) as file:
            file.write(dump_config(base.config))
        write_plot(out / PLOT_FILE, rows, base.config.requirements, _title(runs))
        saved.discard()

    ok = all(row.figures for row in rows)
    if as_json:
        files = [str(out / name) for name in RESULT_FILES]
        print_json({"ok": ok, "format": "sps-sweep", "version": 1, "runs": rows, "files": files})
    else:
        typer.echo("\n".join(table.text_lines(rows)))
        typer.echo(printable(f"\nFiles  {out}: {', '.join(RESULT_FILES)}"))
    if not ok:
        raise typer.Exit(1)


def _rows(
    runs: list["Run"],
    predict: bytes | None,
    url: str | None,
    workers: int | None,
    saved: "SavedRuns",
) -> list["Row"]:
    from sps_app.sweep.dispatch import dispatch
    from sps_app.sweep.job import Outcome
    from sps_app.sweep.table import row_of
    from sps_cli.progress import meter

    outcomes = {
        n: done for n, run in enumerate(runs, 1) if (done := saved.outcome_of(run.scenario))
    }
    left = {n: run.scenario for n, run in enumerate(runs, 1) if n not in outcomes}
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    workers = min(cores if workers is None else workers, len(left))

    def on_outcome(number: int, outcome: Outcome) -> None:
        outcomes[number] = outcome
        saved.save(left[number], outcome)
        if outcome.attempt > 1:
            progress.say(f"run {number} lost its worker, and took {outcome.attempt} attempts")
        if outcome.error:
            progress.say(f"run {number} failed: {outcome.error}")
        progress.reach(len(outcomes))

    with meter(len(runs), "runs") as progress:
        if outcomes:
            progress.skip_to(len(outcomes))
            progress.say(f"resuming after {len(outcomes)} of {len(runs)} runs")
        try:
            if left:
                run_async(dispatch(left, predict, url, workers, on_outcome, Remarks()))
        except KeyboardInterrupt:
            progress.say("the finished runs are saved: the same command resumes")
            raise
    return [row_of(run, outcomes[n]) for n, run in enumerate(runs, 1)]


def _title(runs: list["Run"]) -> str:
    policies = dict.fromkeys(run.scenario.policy for run in runs)
    lengths = sorted({run.scenario.days for run in runs})
    seeds = len({run.scenario.seed for run in runs})
    days = f"{lengths[0]:g}" + (f" to {lengths[-1]:g}" if len(lengths) > 1 else "")
    spread = f"; the mean of {seeds} seeds, with a dot for each" if seeds > 1 else ""
    return f"{days}-day missions, policy {' and '.join(policies)}{spread}"


@sweep.command()
def worker(server: ServerOption = None) -> None:
    """Take jobs from a server's sweeps, one at a time, until stopped."""
    url = server_url(None, server)
    if url is None:
        raise InputError("say where the jobs are, with --server URL or $SPS_SERVER")
    from sps_app.event_loop import run_daemon
    from sps_app.sweep.worker import work

    run_daemon(work(url))
