"""Progress bars, on stderr if that is a terminal."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from rich import progress
from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn

from sps_cli.printing import Remarks
from sps_common.messages.events import PlanAccepted
from sps_common.model.steps import Step

if TYPE_CHECKING:
    from sps_app.client.core import Event


class Meter:
    """The progress of a long run: a bar on a terminal, and elsewhere a line at each tenth."""

    def __init__(self, bar: progress.Progress, total: float, unit: str) -> None:
        self._bar, self._total, self._unit = bar, total, unit
        self._task = bar.add_task(self._label(0), total=total)
        self._tenths, self._remarks = 0, Remarks()

    def skip_to(self, done: float) -> None:
        """Count work that an earlier run did, leaving it out of the estimate of the time left."""
        self._tenths = self._tenths_of(done)
        self._bar.reset(self._task, completed=int(done), description=self._label(done))

    def reach(self, done: float) -> None:
        self._bar.update(self._task, completed=done, description=self._label(done))
        if self._bar.disable and self._tenths_of(done) > self._tenths:
            self._tenths = self._tenths_of(done)
            self.say(self._label(done))

    def say(self, text: str) -> None:
        self._remarks(text)

    def _tenths_of(self, done: float) -> int:
        return math.floor(10 * done / self._total + 1e-6)

    def _label(self, done: float) -> str:
        return f"{round(done, 3):g} of {round(self._total, 3):g} {self._unit}"


@contextlib.contextmanager
def meter(total: float, unit: str) -> Iterator[Meter]:
    """Progress of a long run. Off a terminal it prints a line at each tenth."""
    label, left = TextColumn("{task.description},", markup=False), TextColumn("left")
    with _bar(BarColumn(), label, progress.TimeRemainingColumn(), left) as bar:
        yield Meter(bar, total, unit)


@contextlib.contextmanager
def plan_progress(hidden: bool) -> Iterator[Callable[["Event"], None]]:
    """Show the bar, and give the function that moves it on for each event."""
    start_s = 0.0

    def on_event(event: "Event") -> None:
        nonlocal start_s
        if isinstance(event, PlanAccepted):
            start_s = event.start_s
            bar.update(task, description=f"planning {event.plan_id}", total=event.end_s - start_s)
        elif isinstance(event, Step):
            bar.update(task, completed=event.end_s - start_s)

    label = TextColumn("{task.description}", markup=False)
    with _bar(
        label, BarColumn(), TaskProgressColumn(), progress.TimeElapsedColumn(), hidden=hidden
    ) as bar:
        task = bar.add_task("starting services", total=None)
        yield on_event


def _bar(*columns: progress.ProgressColumn, hidden: bool = False) -> progress.Progress:
    console = Console(stderr=True)
    return progress.Progress(
        *columns,
        console=console,
        refresh_per_second=4,
        speed_estimate_period=3600,
        transient=True,
        redirect_stdout=False,
        disable=hidden or not console.is_terminal,
    )
