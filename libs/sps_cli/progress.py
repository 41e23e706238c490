"""Progress of a long run, on stderr: a bar on a terminal, and a line each tenth elsewhere."""

import contextlib
import math
from collections.abc import Iterator

from rich import progress
from rich.console import Console

from sps_cli.printing import Remarks


class Meter:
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
    console = Console(stderr=True)
    columns = (
        progress.BarColumn(),
        progress.TextColumn("{task.description},", markup=False),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(
        *columns,
        console=console,
        refresh_per_second=4,
        speed_estimate_period=3600,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        yield Meter(bar, total, unit)
