"""The selection service on the bus: chunks and a coverage snapshot in, plan steps out.

After a crash the plan is made again from its start, and only the steps not yet stored are sent.
"""

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from sps_common.bus.client import MAX_BATCH, Bus
from sps_common.bus.records import Write
from sps_common.bus.shell import Shell
from sps_common.bus.stages import order_stands, run_stage, work_in_hand
from sps_common.messages import subjects
from sps_common.messages.events import steps_digest
from sps_common.messages.subjects import Key
from sps_common.messages.work import Order, Planned, pack, to_json, unpack
from sps_common.model.jobs import CoverageSnapshot, DownlinkChunk, EphemerisChunk, Notice, ZoneChunk
from sps_common.model.repairs import SAME_S
from sps_common.model.special import SpecialCost, SpecialStatus
from sps_common.model.steps import Step
from sps_selection.compiling import compiling_search_aside, is_compiled, warm_up
from sps_selection.repair.planner import planner_for
from sps_selection.special.status import cost_of

T = TypeVar("T")

_BATCH_S = 0.05


class _RequestEndedError(Exception):
    """Someone else has failed or finished this request, or the store has lost it."""


class _StepWriter:
    """Appends to a plan's events. Each write names the event it follows, so none is doubled."""

    def __init__(self, bus: Bus, key: Key) -> None:
        self._bus, self._key = bus, key
        self.payloads: list[bytes] = []
        self._stored = 0
        self._last_sequence: int | None = None

    async def add(self, payloads: list[bytes]) -> None:
        self.payloads += payloads
        subject, events = self._key.event("step"), self._key.event("*")
        while self._stored < len(self.payloads):
            if self._last_sequence is None:
                await self._find_place()
                continue
            first, *rest = self.payloads[self._stored : self._stored + MAX_BATCH]
            writes = [Write(subject, first, self._last_sequence, events)]
            writes += [Write(subject, payload, None) for payload in rest]
            self._last_sequence = await self._bus.put_all(writes)
            if self._last_sequence:
                self._stored += len(writes)

    async def finish(
        self,
        notices: Iterable[Notice],
        special: tuple[SpecialStatus, ...] = (),
        cost: SpecialCost | None = None,
    ) -> None:
        count, digest = len(self.payloads), steps_digest(self.payloads)
        planned = Planned(count, digest, tuple(notices), special, cost, work_in_hand().name)
        await self._bus.put_once(self._key.result, pack(planned))

    async def _find_place(self) -> None:
        key = self._key
        last = await self._bus.wait_for(key.event("*"), unless=key.result)
        if last is None or last.subject not in (key.event("accepted"), key.event("step")):
            raise _RequestEndedError
        if not await order_stands(self._bus):  # these may be the events of another with its id
            raise _RequestEndedError
        is_step = last.subject == key.event("step")
        self._stored = msgspec.json.decode(last.data, type=Step).seq if is_step else 0
        self._last_sequence = last.sequence


def _next_batch(steps: Iterator[Step], budget_s: float) -> list[bytes]:
    """The steps that can be planned in about `budget_s`: at least one, while any is left."""
    until_s = time.monotonic() + budget_s
    payloads = []
    for step in steps:
        payloads.append(to_json(step))
        if time.monotonic() >= until_s:
            break
    return payloads


async def _plan(shell: Shell, key: Key, order: Order) -> None:
    async def receive(kind: type[T], *tokens: str | int) -> T:
        stored = await shell.bus.wait_for(key.work(*tokens), key.result, work_in_hand().find)
        if stored is None:
            raise _RequestEndedError
        return unpack(stored.data, kind)

    writer = _StepWriter(shell.bus, key)
    if order.is_release:
        await writer.add((await receive(bytes, "snapshot")).splitlines())
        # The checker needs every chunk, and ephemeris stops once there is a result.
        await receive(EphemerisChunk, "ephemeris", order.job.chunk_count - 1)
        return await writer.finish(())
    job, snapshot, chunks = order.job, await receive(CoverageSnapshot, "snapshot"), []
    planner = await shell.compute(planner_for, job, snapshot)
    for index in range(job.chunk_count):
        chunk = (
            await receive(EphemerisChunk, "ephemeris", index),
            await receive(ZoneChunk, "zone", index),
            await receive(DownlinkChunk, "downlink", index),
        )
        if job.special and key.lane == "dryrun":
            chunks.append(chunk)
        steps = await shell.compute(planner.advance, *chunk)
        while batch := await shell.compute(_next_batch, steps, _BATCH_S if writer.payloads else 0):
            await writer.add(batch)

    def cost() -> SpecialCost:
        plain = planner_for(replace(job, special=()), snapshot, scored=False)
        without = [step for chunk in chunks for step in plain.advance(*chunk)]
        made = [msgspec.json.decode(one, type=Step) for one in writer.payloads]
        old = snapshot.old.steps if snapshot.old else ()
        for steps in (made, without):  # two repairs may end apart
            steps += [one for one in old if one.end_s > steps[-1].end_s + SAME_S]
        return cost_of(made, without, job, snapshot)

    special = await shell.compute(planner.special_statuses) if job.special else ()
    return await writer.finish(
        planner.notices, special, await shell.compute(cost) if chunks else None
    )


async def start(shell: Shell, is_brief: bool = False) -> None:
    """A service that `is_brief` loads only the kernels that it uses, once all are compiled."""

    async def stage(key: Key, order: Order, _: bytes) -> None:
        with contextlib.suppress(_RequestEndedError):
            await _plan(shell, key, order)

    if not (is_brief and is_compiled()):
        with compiling_search_aside():
            await shell.warm_up(warm_up)
    await run_stage(shell, subjects.any_work("order"), stage)
