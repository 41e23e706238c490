"""`sps console`"""

from typing import Annotated

from sps_cli import options
from sps_cli.printing import Remarks, echo, print_json

PORT = 9700


def console(
    state: options.State = None,
    server: options.Server = None,
    port: Annotated[
        int | None, options.value("N", f"0 for any. Default: {PORT}, or any if taken.", 0, 65535)
    ] = None,
    host: Annotated[str, options.value("ADDRESS", "Where it listens.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, options.value("NAME", "A further host name that it answers to.")
    ] = None,
    behind_proxy: Annotated[
        bool,
        options.switch("--behind-proxy", "Allow a --host beyond loopback: a proxy authenticates."),
    ] = False,
    opens: Annotated[bool, options.switch("--open", "Open it in a browser.")] = False,
    as_json: options.Json = False,
) -> None:
    """Serve web pages that show what is in force, until Ctrl-C or SIGTERM.

    They change nothing. If no `sps up` is running on --state, the services run meanwhile.
    """
    import sys
    import threading
    import webbrowser

    from sps_console.server import run_console

    def on_ready(url: str) -> None:
        print_json({"ok": True, "url": url}) if as_json else echo(f"The console is at {url}")
        sys.stdout.flush()
        if opens:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()

    ports = [PORT, 0] if port is None else [port]
    run_console(state, server, host, ports, allow_host or (), behind_proxy, on_ready, Remarks())
