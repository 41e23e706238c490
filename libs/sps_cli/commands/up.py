"""`sps up`"""

import contextlib
import shlex
import signal
from pathlib import Path
from typing import Annotated

import typer

from sps_cli.bus_options import Remarks, StateOption, run_async
from sps_cli.inputs import JsonOption, print_json


def up(
    state: StateOption = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The server's port; 0 for any.")
    ] = 4222,
    replicas: Annotated[
        int, typer.Option(metavar="N", min=1, max=8, help="Processes for each service.")
    ] = 1,
    as_json: JsonOption = False,
) -> None:
    """Run a NATS server and all five services on this machine, until Ctrl-C or SIGTERM.

    Whatever is killed is restarted. Without --state, nothing is kept.
    """
    run_async(_up(state, port, replicas, as_json))


async def _up(state: Path | None, port: int, replicas: int, as_json: bool) -> None:
    import asyncio

    from sps_app import state_folder
    from sps_app.client import WARM_UP_S, Client
    from sps_app.stack import local_stack
    from sps_common.bus.client import Bus

    this = asyncio.current_task()
    assert this
    for stop in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop, this.cancel)
    remarks = Remarks()
    with contextlib.suppress(asyncio.CancelledError), contextlib.ExitStack() as files:
        async with local_stack(
            state, replicas=replicas, port=port, lasting=True, show_logs=True, on_wait=remarks
        ) as stack:
            bus = await Bus.connect(stack.url)
            try:
                await Client(bus, remarks).wait_ready(absent_s=WARM_UP_S)
                roll = await bus.roll_call()
            finally:
                await bus.close()
            url_file = stack.folder / state_folder.URL_FILE
            files.enter_context(state_folder.announcing(url_file, stack.url))
            with contextlib.suppress(OSError):
                files.enter_context(
                    state_folder.announcing(state_folder.user_url_file(), stack.url)
                )
            http = {name: f"http://127.0.0.1:{one.http_port}" for name, one in roll.items() if one}
            if as_json:
                print_json(
                    {"ok": True, "server": stack.url, "url_file": str(url_file), "http": http}
                )
            else:
                typer.echo(f"SPS is up on 127.0.0.1:{stack.port}. In another terminal:\n")
                typer.echo(f"    export SPS_SERVER=$(cat {shlex.quote(str(url_file))})\n")
                for name, address in http.items():
                    typer.echo(f"    {name:<12} {address}/metrics")
            await asyncio.Event().wait()
