"""`sps up`"""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options
from sps_cli.printing import Remarks, echo, print_json


def up(
    state: options.State = None,
    port: Annotated[int, options.value("N", "The server's port; 0 for any.", 0, 65535)] = 4222,
    replicas: Annotated[int, options.value("N", "Processes for each service.", 1, 8)] = 1,
    flight_rules: options.FlightRules = None,
    as_json: options.Json = False,
    no_flight_rules: options.NoFlightRules = False,
) -> None:
    """Run a NATS server and all five services on this machine, until Ctrl-C or SIGTERM.

    Whatever is killed is restarted. With --state, plans, coverage and flight rules are kept.
    """
    from sps_app.serving import run_system

    def on_ready(url: str, url_file: Path, http: dict[str, str]) -> None:
        if as_json:
            return print_json({"ok": True, "server": url, "url_file": str(url_file), "http": http})
        typer.echo(f"SPS is up on {url.rpartition('@')[2]}. In another terminal:\n")
        typer.echo(f"    export SPS_SERVER=$(cat {shlex.quote(str(url_file))})\n")
        for name, address in http.items():
            typer.echo(f"    {name:<12} {address}/metrics")

    log = partial(echo, err=True)
    run_system(state, port, replicas, on_ready, Remarks(), log, flight_rules, no_flight_rules)
