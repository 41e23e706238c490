"""The progress bar of `sps plan`, on stderr. Off a terminal only remarks are printed."""

import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from sps_app.client import Event
from sps_common.messages.events import PlanAccepted
from sps_common.model.steps import Step


@contextlib.contextmanager
def plan_progress(hidden: bool) -> Iterator[Callable[[Event], None]]:
    """Show the bar, and give the function that moves it on for each event."""
    console, start_s = Console(stderr=True), 0.0

    def on_event(event: Event) -> None:
        nonlocal start_s
        if isinstance(event, PlanAccepted):
            start_s = event.start_s
            bar.update(task, description=f"planning {event.plan_id}", total=event.end_s - start_s)
        elif isinstance(event, Step):
            bar.update(task, completed=event.end_s - start_s)

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=hidden or not console.is_terminal,
    ) as bar:
        task = bar.add_task("starting services", total=None)
        yield on_event
