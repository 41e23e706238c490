"""What the commands that use the bus share: where the bus is, and how progress is shown."""

import os
import sys
from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from sps_common.errors import InputError
from sps_common.files.text import printable

T = TypeVar("T")

StateOption = Annotated[
    Path | None,
    typer.Option("--state", metavar="DIR", help="Folder that keeps plans and coverage."),
]
ServerOption = Annotated[
    str | None,
    typer.Option(
        "--server", metavar="URL", help="A running system. $SPS_SERVER keeps the password unseen."
    ),
]


def server_url(state: Path | None, server: str | None) -> str | None:
    if state and server:
        raise InputError("give --state or --server, not both")
    if server == "":
        raise InputError("--server is empty")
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


def running_url(state: Path | None, server: str | None) -> str | None:
    """The server named, or else that of a running `sps up`."""
    from sps_app import state_folder

    file = state / state_folder.URL_FILE if state else state_folder.user_url_file()
    return server_url(state, server) or state_folder.announced_url(file)


def run_async(work: Coroutine[Any, Any, T]) -> T:
    import uvloop

    from sps_common.bus.telemetry import configure_logs

    configure_logs("error")
    return uvloop.run(work)


class Remarks:
    """Prints each remark on stderr, unless it repeats the one before."""

    def __init__(self) -> None:
        self._last = ""

    def __call__(self, text: str) -> None:
        if text != self._last:
            self._last = text
            print(printable(text), file=sys.stderr)
