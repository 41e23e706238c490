"""Opening a client: on the server that is named or running, or on services started for it."""

import contextlib
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from sps_app.client.core import Client
from sps_app.client.reader import Reader
from sps_app.client.waiting import ABSENT_S, WARM_UP_S
from sps_app.stack import state_folder
from sps_app.stack.event_loop import run_async
from sps_app.stack.local import Say, local_stack
from sps_common.bus.client import Bus
from sps_common.errors import ArgumentError, InputError
from sps_common.messages.subjects import SERVICES, ServiceName

T = TypeVar("T")
# Coverage needs ephemeris only to check plans on a new predict, and says so if it is absent.
JUDGING: tuple[ServiceName, ...] = ("coverage", "ephemeris")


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
    read_only: bool = False,
) -> AsyncIterator[Client]:
    """A client of `server`, of the `sps up` that is running on `state`, or of a stack of its own.

    `services` are ready on entry. With neither `state` nor `server`, nothing is kept. `meanwhile`
    is called while a stack of its own starts. See `local_stack` for `only_dry_runs`. A client that
    is `read_only` logs in to a folder's server as the user that can only read.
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
        url = state_folder.reader_url(url) if read_only else url
        bus = await exits.enter_async_context(await Bus.connect(url))
        client = (Reader if read_only else Client)(bus, on_wait)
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
        services: Sequence[ServiceName] = JUDGING,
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
            needed = JUDGING[:1] if url and needed == JUDGING else needed
            async with open_client(self.state, url, needed, on_wait=self.on_wait) as client:
                return await operation(client)

        return run_async(with_client())


def server_url(state: Path | None, server: str | None) -> str | None:
    """The server that is named, or `None` if the command is to use `state` or keep nothing."""
    if state and server:
        raise ArgumentError("give `state` or `server`, not both")
    if server == "":
        raise ArgumentError("`server` is empty")
    return None if state else server or os.environ.get("SPS_SERVER") or None


def kept_server_url(state: Path | None, server: str | None, may_be_new: bool = False) -> str | None:
    """As `server_url`, for a command that makes no sense on throw-away coverage."""
    url = server_url(state, server)
    if not url and not state:
        raise InputError("say where the coverage is, with --state DIR or --server URL")
    if state and not may_be_new and not _is_state_folder(state):
        raise InputError("no coverage is kept here; `sps plan --state` starts some", state)
    return url


def _is_state_folder(folder: Path) -> bool:
    return (folder / "jetstream").is_dir() or (folder.is_dir() and not any(folder.iterdir()))


def running_url(state: Path | None, server: str | None) -> str:
    """The server that is named, or else that of a running `sps up`."""
    file = state / state_folder.URL_FILE if state else state_folder.user_url_file()
    url = server_url(state, server) or state_folder.announced_url(file)
    if url is None:
        raise InputError("no server is running; give --server URL, or start one with `sps up`")
    return url


def announced_in(state: Path | None) -> str | None:
    """The server of the `sps up` that is running on a state folder, if one is."""
    return state_folder.announced_url(state / state_folder.URL_FILE) if state else None
