"""Which server to talk to, from a state folder, a URL and the environment."""

import os
from pathlib import Path

from sps_app.stack import state_folder
from sps_common.errors import ArgumentError, InputError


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
