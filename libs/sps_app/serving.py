"""Serving until SIGTERM or SIGINT: one service, or a server with all five."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NoReturn, get_args

from structlog.contextvars import bind_contextvars

from sps_app.client.core import Client
from sps_app.client.waiting import WARM_UP_S
from sps_app.stack.event_loop import run_async, run_daemon, until_signalled
from sps_app.stack.local import Say, Stack, local_stack
from sps_app.stack.state_folder import URL_FILE, announcing, user_url_file
from sps_common.bus.client import Bus
from sps_common.bus.shell import Shell
from sps_common.bus.watchdog import STUCK_S
from sps_common.errors import InputError
from sps_common.files.config_file import load_flight_rules
from sps_common.messages.subjects import SERVICES, Lane, ServiceName


def run_service(
    service: ServiceName,
    url: str,
    http_host: str,
    http_ports: Sequence[int],
    log_level: str,
    stream_replicas: int,
    abandon_before_unix_s: float,
    flight_rules: Path | None = None,
    stuck_s: float = STUCK_S,
    beside: Sequence[str] = (),
    lifts: Literal["given", "all"] | None = None,
    lanes: Collection[Lane] = get_args(Lane),
) -> NoReturn:
    """Run a service, and those `beside` it in the same process.

    Only coverage uses the replicas, the rules, `lifts` and `lanes`.
    """
    names = [one for one in SERVICES if one == service or one in beside]
    rules = load_flight_rules(flight_rules) if flight_rules else None
    if rules and "coverage" not in names:
        raise InputError("give --flight-rules to the coverage service, which admits each request")
    if rules and lifts == "all":
        raise InputError("give --flight-rules or --no-flight-rules, not both")
    starts = {name: import_module(f"sps_{name}.service").start for name in names}
    for name in starts.keys() & {"ephemeris", "selection"}:
        # Only a stack that serves one command abandons earlier requests.
        starts[name] = partial(starts[name], is_brief=abandon_before_unix_s > 0)
    if "coverage" in names:
        starts["coverage"] = partial(
            starts["coverage"],
            stream_replicas=stream_replicas,
            abandon_before_unix_s=abandon_before_unix_s,
            rules=rules,
            lifts=lifts,
            lanes=lanes,
        )

    async def serve(name: ServiceName) -> None:
        bind_contextvars(service=name)
        await Shell(name, stuck_s).run(starts[name], url, http_host, http_ports)

    async def serve_all() -> None:
        await asyncio.gather(*map(serve, names))

    bind_contextvars(service=service)
    run_daemon(serve_all(), log_level)


@contextlib.asynccontextmanager
async def announced_system(
    state: Path | None, on_wait: Say, **options: Any
) -> AsyncIterator[tuple[Stack, dict[str, str]]]:
    """Run a server and every service, with the address in the folder for other commands to find.

    It gives the stack and the services' HTTP addresses. `options` are those of `local_stack`.
    """
    with contextlib.ExitStack() as files:
        async with local_stack(state, lasting=True, on_wait=on_wait, **options) as stack:
            async with await Bus.connect(stack.url) as bus:
                await Client(bus, on_wait).wait_ready(absent_s=WARM_UP_S)
                roll = await bus.roll_call()
            files.enter_context(announcing(stack.folder / URL_FILE, stack.url))
            with contextlib.suppress(OSError):
                files.enter_context(announcing(user_url_file(), stack.url))
            yield stack, {p.service: f"http://127.0.0.1:{p.http_port}" for p in roll.values() if p}


def run_system(
    state: Path | None,
    port: int,
    replicas: int,
    on_ready: Callable[[str, Path, dict[str, str]], None],
    on_wait: Say,
    log: Say,
    flight_rules: Path | None = None,
    lifts_rules: bool = False,
) -> None:
    """Run everything. `on_ready` gets the URL, the file that holds it and the HTTP addresses."""
    if flight_rules and lifts_rules:
        raise InputError("give --flight-rules or --no-flight-rules, not both")

    async def serve() -> None:
        rules = {"flight_rules": flight_rules, "lifts_rules": lifts_rules}
        system = announced_system(state, on_wait, replicas=replicas, port=port, log=log, **rules)
        async with system as (stack, http):
            on_ready(stack.url, stack.folder / URL_FILE, http)
            await asyncio.Event().wait()

    run_async(until_signalled(serve()))
