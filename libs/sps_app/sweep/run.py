"""A sweep from start to finish, into a folder from which it can resume."""

from pathlib import Path

from sps_app.simulation.out_folder import claimed
from sps_app.simulation.run import RunProgress
from sps_app.stack.event_loop import run_async
from sps_app.sweep.dispatch import dispatch
from sps_app.sweep.grid import Run, check_orbits
from sps_app.sweep.job import Outcome
from sps_app.sweep.plot import write_plot
from sps_app.sweep.saved import SavedRuns
from sps_app.sweep.table import Row, row_of, write_csv
from sps_common.files.config_file import dump_config
from sps_common.files.text import replacing
from sps_common.model.config import Config
from sps_common.plans.names import CONFIG_FILE
from sps_common.processors import usable_cores

TABLE_FILE, PLOT_FILE = "sweep.csv", "sweep.png"
RESULT_FILES = (TABLE_FILE, PLOT_FILE, CONFIG_FILE)


def run_sweep(
    base: Config,
    runs: list[Run],
    predict: bytes | None,
    out: Path,
    url: str | None,
    workers: int | None,
    overwrite: bool,
    progress: RunProgress,
) -> list[Row]:
    """Do the runs that `out` has not saved, and write the results. Progress is in runs."""
    for name in check_orbits(runs, predict):
        progress.say(f"the orbit is {name}")
    with claimed(out):
        saved = SavedRuns(out, [out / name for name in RESULT_FILES], overwrite)
        rows = _rows(runs, predict, url, workers, saved, progress)
        write_csv(out / TABLE_FILE, rows)
        with replacing(out / CONFIG_FILE) as file:
            file.write(dump_config(base))
        write_plot(out / PLOT_FILE, rows, base.requirements, _title(runs))
        saved.discard()
    return rows


def _rows(
    runs: list[Run],
    predict: bytes | None,
    url: str | None,
    workers: int | None,
    saved: SavedRuns,
    progress: RunProgress,
) -> list[Row]:
    outcomes = {
        n: done for n, run in enumerate(runs, 1) if (done := saved.outcome_of(run.scenario))
    }
    left = {n: run.scenario for n, run in enumerate(runs, 1) if n not in outcomes}
    workers = min(usable_cores() if workers is None else workers, len(left))

    def on_outcome(number: int, outcome: Outcome) -> None:
        outcomes[number] = outcome
        saved.save(left[number], outcome)
        if outcome.attempt > 1:
            progress.say(f"run {number} lost its worker, and took {outcome.attempt} attempts")
        if outcome.error:
            progress.say(f"run {number} failed: {outcome.error}")
        progress.reach(len(outcomes))

    if outcomes:
        progress.skip_to(len(outcomes))
        progress.say(f"resuming after {len(outcomes)} of {len(runs)} runs")
    try:
        if left:
            run_async(dispatch(left, predict, url, workers, on_outcome, progress.say))
    except KeyboardInterrupt:
        progress.say("the finished runs are saved: the same command resumes")
        raise
    return [row_of(run, outcomes[n]) for n, run in enumerate(runs, 1)]


def _title(runs: list[Run]) -> str:
    policies = dict.fromkeys(run.scenario.policy for run in runs)
    lengths = sorted({run.scenario.days for run in runs})
    seeds = len({run.scenario.seed for run in runs})
    days = f"{lengths[0]:g}" + (f" to {lengths[-1]:g}" if len(lengths) > 1 else "")
    spread = f"; the mean of {seeds} seeds, with a dot for each" if seeds > 1 else ""
    return f"{days}-day missions, policy {' and '.join(policies)}{spread}"
