"""Serving the console until SIGTERM or SIGINT."""

import asyncio
import contextlib
import ipaddress
import logging
import os
import socket
from collections.abc import Callable, Sequence
from pathlib import Path

from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets

from sps_app.client.opening import announced_in, running_url, server_url
from sps_app.serving import announced_system
from sps_app.stack.event_loop import run_async, until_signalled
from sps_app.stack.local import Say
from sps_app.stack.state_folder import reader_url
from sps_common.bus.client import Bus
from sps_common.bus.connection import AccessError, BusError, UnfitServerError
from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_common.memory import return_large_blocks, share_one_heap
from sps_console.handlers import Site, application
from sps_console.watch import Watch
from sps_console.words import Commands

_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_LIMITS = {"max_header_size": 16 * 2**10, "max_body_size": 2**10}
_IDLE_S, _BEAT_S, _FIRST_READING_S = 60.0, 5.0, 5.0
_NICENESS = 5  # planning goes first on a machine that it shares; services run here would inherit it


def run_console(
    state: Path | None,
    server: str | None,
    host: str,
    ports: Sequence[int],
    allowed_hosts: Sequence[str],
    is_behind_proxy: bool,
    on_ready: Callable[[str], None],
    say: Say,
) -> None:
    """Serve on the first of `ports` that is free, and give `on_ready` the address.

    If nothing is running on the folder `state`, the services run on it for as long as this does.
    """
    names = _host_names(host, allowed_hosts, is_behind_proxy)
    given = server_url(state, server)
    if not (state or given):
        running_url(None, None)
    sockets = _bind(host, ports)

    def find_url() -> str:
        try:
            return given or running_url(state, None)
        except InputError:
            raise BusError("`sps up` has stopped") from None

    async def serve() -> None:
        async with contextlib.AsyncExitStack() as exits:
            if state and not announced_in(state):
                say(f"no `sps up` is running on {state}, so the services run here meanwhile")
                await exits.enter_async_context(announced_system(state, say, together=True))
            else:
                os.nice(_NICENESS)
            await _check_login(find_url(), say)
            site = Site(watch := Watch(find_url), Commands(state), names)
            http = HTTPServer(
                application(site), idle_connection_timeout=_IDLE_S, body_timeout=_IDLE_S, **_LIMITS
            )
            http.add_sockets(sockets)
            exits.callback(http.stop)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(watch.run())
                await _until_heard(watch)
                place = "127.0.0.1" if host == "0.0.0.0" else f"[{host}]" if ":" in host else host
                on_ready(f"http://{place}:{sockets[0].getsockname()[1]}/")
                await _keep_pages_ready(site)

    logging.getLogger("tornado.general").setLevel(logging.ERROR)  # it would log each refusal
    share_one_heap()
    return_large_blocks()
    run_async(until_signalled(serve()))


def _host_names(host: str, allowed: Sequence[str], is_behind_proxy: bool) -> set[str]:
    """The names to answer to. A page of another site may not reach the console under its own."""
    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = host == "localhost"
    if not (is_loopback or is_behind_proxy):
        raise InputError(
            f"--host {quoted(host)} is beyond loopback, and the console has no login. Put a proxy "
            "that authenticates in front of it, and say so with --behind-proxy"
        )
    for name in allowed:
        if not name or name.count(":") == 1 or set(name) & set("/*@ "):
            raise InputError(f"--allow-host takes a name with no port or pattern: {quoted(name)}")
    given = {one.lower().strip("[]").rstrip(".") for one in (host, *allowed)}
    return {*_LOOPBACK_NAMES, *given} - {"0.0.0.0", "::", ""}


def _bind(host: str, ports: Sequence[int]) -> list[socket.socket]:
    for port in ports[:-1]:
        with contextlib.suppress(OSError):
            return bind_sockets(port, host)
    try:
        return bind_sockets(ports[-1], host)
    except OSError as error:
        raise InputError(f"cannot listen on {host}, port {ports[-1]}: {error.strerror}") from None


async def _check_login(url: str, say: Say) -> None:
    """Refuse a wrong password at once. A server that is down may yet come up."""
    try:
        await (await Bus.connect(reader_url(url))).close()
    except (AccessError, UnfitServerError):
        raise
    except BusError as error:
        say(f"{error}; the console keeps trying")


async def _until_heard(watch: Watch) -> None:
    """Wait briefly for the first reading, so that the first page has something to show."""
    heard = asyncio.Event()

    def listen() -> None:
        if (watch.mark and watch.status) or watch.trouble:
            heard.set()

    watch.listeners.add(listen)
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(heard.wait(), _FIRST_READING_S)
    watch.listeners.remove(listen)


async def _keep_pages_ready(site: Site) -> None:
    """Prepare the views once for each store, and show open pages that the console is alive."""
    prepared, preparing = 0, list[asyncio.Task[None]]()
    async with asyncio.TaskGroup() as tasks:
        while True:
            if (mark := site.watch.mark) and mark[0] != prepared:
                for task in preparing:
                    task.cancel()
                prepared = mark[0]
                preparing = [tasks.create_task(one.prepare()) for one in site.views.values()]
            await asyncio.sleep(_BEAT_S)
            site.tell_pages(even_if_known=True)
