"""How a client waits for the services, and what it says when they do not answer."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import AsyncIterator, Sequence

from sps_app.stack.local import Say
from sps_common.bus.client import Bus
from sps_common.bus.connection import BusError, DamagedStoreError
from sps_common.bus.roll_call import describe_absent
from sps_common.messages.subjects import SERVICES, ServiceName

ABSENT_S = 15.0
# The first start on a machine compiles the kernels.
WARM_UP_S = 900.0
_QUIET_S = 2.0
KERNELS, _KERNELS_A_LINE = 120, 20
_STALLED_S = 30.0  # longer than a cluster takes to find new leaders


class Waiter:
    """A bus with ways to wait on it. A long wait passes `on_wait` a line on what it is for."""

    def __init__(self, bus: Bus, on_wait: Say = lambda _: None) -> None:
        self.bus = bus
        self._on_wait = on_wait

    async def wait_ready(
        self, services: Sequence[ServiceName] = SERVICES, absent_s: float = ABSENT_S
    ) -> None:
        """Wait while services warm up. Raises `BusError` if one is not running for `absent_s`.

        One that is in trouble is not waited for: it says what is wrong when it is asked.
        """
        began_s, reason, compiled = time.monotonic(), " to start", Counter[str]()
        while True:
            asked_s, roll = time.monotonic(), await self.bus.roll_call(services)
            if all(one and (one.ready or one.trouble) for one in roll.values()):
                return
            waited_s = time.monotonic() - began_s
            if waited_s > (WARM_UP_S if all(roll.values()) else absent_s):
                raise BusError(f"gave up after {waited_s:.0f} s: {await self._trouble(services)}")
            if any(presence and presence.compiling for presence in roll.values()):
                compiled |= Counter({name: one.compiled for name, one in roll.items() if one})
                done = compiled.total() // _KERNELS_A_LINE
                reason = ": their first start compiles code, once"
                reason += f" ({done * _KERNELS_A_LINE} of about {KERNELS} functions)" * (done > 0)
            if absent_s < WARM_UP_S and waited_s > _QUIET_S:
                self._on_wait(f"waiting: {describe_absent(roll)}")
            elif waited_s > (1 if compiled else 5) * _QUIET_S:
                self._on_wait(f"waiting for the services{reason}")
            await asyncio.sleep(asked_s + (0.025 if waited_s < 5 else 0.25) - time.monotonic())

    async def _trouble(self, services: Sequence[ServiceName]) -> str:
        if not self.bus.client.is_connected:
            return "the NATS server is not answering"
        roll = await self.bus.roll_call(services)
        is_told = any(one and one.trouble for one in roll.values())
        return (not is_told and self.bus.failures.trouble()) or describe_absent(roll)

    async def check_store(self) -> None:
        """Raise `DamagedStoreError` if coverage is running, and has found the store damaged."""
        if (presence := await self.bus.ping("coverage")) and presence.damage:
            raise DamagedStoreError.as_told(presence.damage)

    @contextlib.asynccontextmanager
    async def unless_stalled(
        self, services: Sequence[ServiceName] = (), note: str = ""
    ) -> AsyncIterator[None]:
        """Say which of `services` a wait is for, and end it once the store cannot serve it."""
        error: BusError | None = None

        async def watch() -> None:
            nonlocal error
            fine_s = time.monotonic()
            while not error:
                await asyncio.sleep(_QUIET_S)
                roll = [*(await self.bus.roll_call(services)).values()]
                troubles = [one.trouble for one in roll if one and one.trouble]
                if damage := next((one.damage for one in roll if one and one.damage), None):
                    error = DamagedStoreError.as_told(damage + note)
                elif not (trouble := next(iter(troubles), self.bus.failures.trouble())):
                    fine_s = time.monotonic()
                elif time.monotonic() - fine_s > _STALLED_S:
                    error = BusError(trouble + note)
                if not error and not all(one and one.ready for one in roll):
                    self._on_wait(f"waiting: {await self._trouble(services)}")
            limit.reschedule(0)

        async def watch_quietly() -> None:
            with contextlib.suppress(BusError):  # a user that may not ping
                await watch()

        try:
            async with asyncio.timeout(None) as limit:
                watching = asyncio.create_task(watch_quietly())
                try:
                    yield
                finally:
                    watching.cancel()
        except TimeoutError:
            if error:
                raise error from None
            raise

    @contextlib.asynccontextmanager
    async def time_limit(
        self, limit_s: float, services: Sequence[ServiceName], note: str = ""
    ) -> AsyncIterator[None]:
        """After `limit_s`, raise a `BusError` that says what is wrong with `services`."""
        try:
            async with asyncio.timeout(limit_s):
                yield
        except TimeoutError:
            trouble = await self._trouble(services)
            raise BusError(f"no answer in {limit_s:g} s: {trouble}{note}") from None
