"""The progress bar of `sps plan`, on stderr. Off a terminal only remarks are printed."""

import contextlib
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from sps_app.client import Event
from sps_common.messages.events import PlanAccepted
from sps_common.model.steps import Step


class PlanProgress:
    def __init__(self, bar: Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("starting services", total=None)
        self._start_s = 0.0

    def on_event(self, event: Event) -> None:
        if isinstance(event, PlanAccepted):
            self._start_s = event.start_s
            self._bar.update(
                self._task,
                description=f"planning {event.plan_id}",
                total=event.end_s - event.start_s,
            )
        elif isinstance(event, Step):
            self._bar.update(self._task, completed=event.end_s - self._start_s)


@contextlib.contextmanager
def plan_progress(hidden: bool) -> Iterator[PlanProgress]:
    console = Console(stderr=True)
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
        yield PlanProgress(bar)
