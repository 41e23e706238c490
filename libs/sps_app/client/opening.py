"""Opening a client: on a running server, or on services that are started for it."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from sps_app.client.addresses import announced_in, kept_server_url
from sps_app.client.core import Client
from sps_app.client.waiting import ABSENT_S, WARM_UP_S
from sps_app.stack.event_loop import run_async
from sps_app.stack.local import Say, local_stack
from sps_common.bus.client import Bus
from sps_common.messages.subjects import SERVICES, ServiceName

T = TypeVar("T")


@contextlib.asynccontextmanager
async def open_client(
    state: Path | None = None,
    server: str | None = None,
    services: Sequence[ServiceName] = SERVICES,
    *,
    log: Say | None = None,
    on_wait: Say = lambda _: None,
    meanwhile: Callable[[], None] = lambda: None,
    only_dry_runs: bool = False,
) -> AsyncIterator[Client]:
    """A client of `server`, of the `sps up` that is running on `state`, or of a stack of its own.

    `services` are ready on entry. With neither `state` nor `server`, nothing is kept. `meanwhile`
    is called while a stack of its own starts. See `local_stack` for `only_dry_runs`.
    """
    url = server or announced_in(state)
    async with contextlib.AsyncExitStack() as exits:
        absent_s, has_system = ABSENT_S if url else WARM_UP_S, bool(url) or services == SERVICES
        if not url:
            own = local_stack(
                state,
                services,
                log=log,
                on_wait=on_wait,
                together=True,
                only_dry_runs=only_dry_runs,
            )
            url = (await exits.enter_async_context(own)).url
            meanwhile()
        client = Client(await exits.enter_async_context(await Bus.connect(url)), on_wait)
        client.has_system = has_system
        await client.wait_ready(services, absent_s)
        yield client


class Address(NamedTuple):
    """The state folder or the server that a command is given, and where it tells of a wait."""

    state: Path | None
    server: str | None
    on_wait: Say

    def run(
        self,
        operation: Callable[[Client], Awaitable[T]],
        services: Sequence[ServiceName] = ("coverage",),
        *,
        may_be_new: bool = False,
        waits: bool = True,
    ) -> T:
        """Run one operation in an event loop of its own, starting `services` if none run.

        Unless it `waits`, the operation begins whether or not a running system has them ready.
        """
        url = kept_server_url(self.state, self.server, may_be_new) or announced_in(self.state)

        async def with_client() -> T:
            needed = services if waits or not url else ()
            async with open_client(self.state, url, needed, on_wait=self.on_wait) as client:
                return await operation(client)

        return run_async(with_client())
