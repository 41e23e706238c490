"""The steps that a repair is to keep: which are still ahead, and what can be kept of each."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile

import numpy as np

from sps_common.arrays import Floats, Ints
from sps_common.model.jobs import OldPlans, PlanJob
from sps_common.model.repairs import SAME_S
from sps_common.model.step_forms import quats_of
from sps_common.model.steps import Step
from sps_common.model.targets import NO_TARGET, target_list
from sps_common.pointing.geometry import Quat
from sps_selection.core import as_quat
from sps_selection.repair.shifts import common_shift_s, room_of
from sps_selection.spacecraft import SpacecraftModel
from sps_selection.special.requests import Asked

_RUN_S = 4 * 3600.0  # steps shift together for about this long
_LATE_S = 20.0


@dataclass(eq=False)
class OldStep:
    """An old step, with its attitudes as quaternions, and how far it is to be shifted.

    Its exposures have the rows from `first_row` on in the planner's table. `targets` are their
    indices, and `usable` are those that may yet be kept. `asked` is a special visit's request.
    """

    step: Step
    origin: Quat
    quat: Quat
    first_row: int
    targets: list[int]
    usable: range
    asked: Asked | None = None
    shift_s: float = 0.0

    @property
    def late_s(self) -> float:
        """How much later than its time it may begin."""
        return _LATE_S if self.shift_s else SAME_S

    def begin_s(self, place: int) -> float:
        """When one of its exposures is to start."""
        return self.step.exposures[place].start_s + self.shift_s

    def parts(self) -> Iterator[range]:
        """Each run of its usable exposures, the longest first, and of those the earliest."""
        for length in range(len(self.usable), 0, -1):
            for first in self.usable[: len(self.usable) - length + 1]:
                yield range(first, first + length)


class OldSteps:
    """The old steps that are still `ahead`, and the attitudes of all their exposures.

    An exposure that may yet be kept counts as taken, so that no hole is filled with its target.
    """

    def __init__(
        self, job: PlanJob, old: OldPlans, requests: Sequence[Asked], counts: Ints
    ) -> None:
        self._job, self._counts, self._shift_s = job, counts, 0.0
        exposures = [one for step in old.steps for one in step.exposures]
        attitudes = [one for step in old.steps for one in (step.origin, step.attitude)]
        quats = quats_of([*attitudes, *(one.attitude for one in exposures)])
        self.quats, self._first_row = quats[len(attitudes) :], len(counts)
        surveys = [step.survey or 0 for step in old.steps for _ in step.exposures]
        targets = target_list(job.config).index_of([one.target for one in exposures], surveys)
        by_id = {one.request.id: one for one in requests}
        self.ahead, row = deque[OldStep](), 0
        for place, step in enumerate(old.steps):
            own = targets[row : row + len(step.exposures)].tolist()
            asked = by_id.get(step.special.id) if step.special else None
            if step.special:
                is_wanted = bool(asked and asked.set_aside(step.special.slots))
            else:
                is_listed = step.survey or step.plan_id not in old.of_other_lists
                is_wanted = bool(is_listed) and NO_TARGET not in own
            usable = range(len(own) * is_wanted)
            origin, quat = map(as_quat, quats[2 * place : 2 * place + 2])
            self.ahead.append(OldStep(step, origin, quat, len(counts) + row, own, usable, asked))
            self._count(self.ahead[-1], usable, +1)
            row += len(own)
        self._unscreened = deque(self.ahead)
        for one in requests:
            one.is_settled = one.request.id in old.settled

    def _count(self, old: OldStep, places: Sequence[int], change: int) -> None:
        for place in () if old.step.special else places:
            self._counts[old.targets[place]] += change * (not old.step.exposures[place].saa)

    def narrow(self, old: OldStep, usable: range = range(0)) -> None:
        """Give up all but these exposures of a step, so that their targets are free again."""
        lost = [place for place in old.usable if place not in usable]
        self._count(old, lost, -1)
        if old.asked and old.step.special:
            old.asked.take_back([old.step.special.slots[place] for place in lost])
        old.usable = usable

    def note_kept(self, old: OldStep, part: range, in_saa: Sequence[bool]) -> None:
        """Record that these exposures of a step are in the plan, and that no others will be."""
        self.narrow(old, part)
        self._count(old, part, -1)
        for place, is_lost in zip(() if old.step.special else part, in_saa, strict=False):
            self._counts[old.targets[place]] += not is_lost
        old.usable = range(0)
        while self.ahead and self.ahead[0].step.start_s <= old.step.start_s:
            self.narrow(self.ahead.popleft())

    def pass_on(self, now_s: float) -> None:
        """Give up the steps that are over."""
        while self.ahead:
            old = self.ahead[0]
            if old.step.end_s + old.shift_s > now_s + old.late_s:
                return
            self.narrow(self.ahead.popleft())

    def screen(self, model: SpacecraftModel, outages_s: Floats, until_s: float) -> None:
        """Settle the shift of the steps that end by then, and which exposures the limits allow."""
        steps = list(takewhile(lambda one: one.step.end_s <= until_s, self._unscreened))
        if not steps:
            return
        first_s, span_s = steps[0].step.start_s, steps[-1].step.end_s - steps[0].step.start_s
        run_s = span_s / max(round(span_s / _RUN_S), 1)
        for _, run in groupby(steps, lambda one: (one.step.start_s - first_s) // run_s):
            self._screen_run(list(run), model, outages_s)

    def _screen_run(self, run: list[OldStep], model: SpacecraftModel, outages_s: Floats) -> None:
        first = run[0].first_row - self._first_row
        starts_s = np.array([one.start_s for old in run for one in old.step.exposures])
        quats = self.quats[first : first + len(starts_s)]
        room_s, is_legal = room_of(model, quats, starts_s)
        self._shift_s = shift_s = 0.0 if is_legal.all() and len(starts_s) else (
            common_shift_s(room_s, self._shift_s)
        )  # fmt: skip
        if shift_s:
            starts_s = starts_s + shift_s
            _, is_legal = room_of(model, quats, starts_s)
        ends_s = starts_s + model.exposure_s
        is_legal &= ~((outages_s[:, :1] < ends_s) & (outages_s[:, 1:] > starts_s)).any(axis=0)
        for old in run:
            self._unscreened.popleft()
            old.shift_s, row = shift_s, old.first_row - self._first_row - first
            places = [p for p in old.usable if is_legal[row + p] and self._is_in_window(old, p)]
            runs = [list(some) for _, some in groupby(enumerate(places), lambda p: p[1] - p[0])]
            longest = max(runs, key=len, default=[])[: model.max_exposures]
            self.narrow(old, range(longest[0][1], longest[-1][1] + 1) if longest else range(0))

    def _is_in_window(self, old: OldStep, place: int) -> bool:
        """A special exposure may be shifted only within its window, and if its source is fixed."""
        if not (old.asked and old.shift_s):
            return True
        request, start_s = old.asked.request, old.begin_s(place)
        last_s = request.end_s - self._job.config.timing.exposure_s - old.late_s
        return len(request.positions) == 1 and request.start_s <= start_s <= last_s
