"""`sps serve`"""

from typing import Annotated, Literal, get_args

import typer

from sps_cli import options
from sps_common.messages.subjects import SERVICES, Lane, ServiceName

FIRST_HTTP_PORT = 9701
Level = Literal["debug", "info", "warning", "error"]


def serve(
    service: Annotated[ServiceName, options.argument("SERVICE", ", ".join(SERVICES))],
    state: options.State = None,
    server: options.Server = None,
    http_host: options.HttpHost = "127.0.0.1",
    http_port: Annotated[
        int | None,
        options.value(
            "N", f"For HTTP. Default: {FIRST_HTTP_PORT} on, by service, or any if taken.", 0, 65535
        ),
    ] = None,
    stream_replicas: Annotated[
        int, options.value("N", "Copies of each stream that coverage creates.", 1, 5)
    ] = 1,
    flight_rules: options.FlightRules = None,
    log_level: Annotated[Level, typer.Option(help="The least that is logged.")] = "info",
    abandon_before: Annotated[float, typer.Option(hidden=True)] = 0.0,
    stuck_after: Annotated[
        float, options.value("SECONDS", "Restart if a handler stalls so long.", 1)
    ] = 300.0,
    beside: Annotated[list[str] | None, typer.Option(hidden=True)] = None,
    no_flight_rules: options.NoFlightRules = False,
    folder_has_no_rules: Annotated[bool, typer.Option(hidden=True)] = False,
    serves: Annotated[Literal["all", "dryrun", "none"], typer.Option(hidden=True)] = "all",
) -> None:
    """Run one service until SIGTERM. Run it twice and the replicas share the work."""
    from sps_app.client.opening import running_url
    from sps_app.serving import run_service

    url = running_url(state, server)
    ports = [FIRST_HTTP_PORT + SERVICES.index(service), 0] if http_port is None else [http_port]
    run_service(
        service,
        url,
        http_host,
        ports,
        log_level,
        stream_replicas,
        abandon_before,
        flight_rules,
        stuck_after,
        beside or (),
        "all" if no_flight_rules else "given" if folder_has_no_rules else None,
        [lane for lane in get_args(Lane) if serves in ("all", lane)],
    )
