"""`sps serve`"""

from functools import partial
from importlib import import_module
from typing import Annotated, Literal

import typer

from sps_cli.bus_options import ServerOption, StateOption, running_url
from sps_common.errors import InputError
from sps_common.messages.subjects import SERVICES, ServiceName

FIRST_HTTP_PORT = 9701


def serve(
    service: Annotated[ServiceName, typer.Argument(metavar="SERVICE", help=", ".join(SERVICES))],
    state: StateOption = None,
    server: ServerOption = None,
    http_host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where /metrics, /healthz and /readyz listen.")
    ] = "127.0.0.1",
    http_port: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=65535,
            help=f"Their port. Default: {FIRST_HTTP_PORT} on, by service, or a free one if taken.",
        ),
    ] = None,
    stream_replicas: Annotated[
        int,
        typer.Option(
            metavar="N", min=1, max=5, help="Copies of each stream that coverage creates."
        ),
    ] = 1,
    log_level: Annotated[Literal["debug", "info", "warning", "error"], typer.Option()] = "info",
    abandon_before: Annotated[float, typer.Option(hidden=True)] = 0.0,
) -> None:
    """Run one service until SIGTERM. Run it twice and the replicas share the work."""
    from structlog.contextvars import bind_contextvars

    from sps_app.event_loop import run_daemon
    from sps_common.bus.shell import Shell

    url = running_url(state, server)
    if url is None:
        raise InputError("no server is running; give --server URL, or start one with `sps up`")
    start = import_module(f"sps_{service}.service").start
    if service == "coverage":
        start = partial(
            start, stream_replicas=stream_replicas, abandon_before_unix_s=abandon_before
        )
    ports = [FIRST_HTTP_PORT + SERVICES.index(service), 0] if http_port is None else [http_port]
    bind_contextvars(service=service)
    run_daemon(Shell(service).run(start, url, http_host, ports), log_level)
