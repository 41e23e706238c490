"""The `--out` folder of a long run: one run at a time, and no results lost by accident."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from sps_app.simulation.checkpoint import START_AGAIN
from sps_app.stack.state_folder import try_lock
from sps_common.errors import InputError


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. The lock ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot be used as a folder: {cause}", folder) from None
    try:
        if not os.access(folder, os.W_OK):
            raise InputError("cannot be used as a folder: it is not writable", folder)
        if not try_lock(descriptor):
            raise InputError("another run is writing to this folder", folder)
        yield
    finally:
        os.close(descriptor)


def clear_results(paths: Sequence[Path], overwrite: bool) -> None:
    """Remove an earlier run's files if the user said so, and otherwise refuse to go on."""
    found = [path for path in paths if path.exists()]
    for path in found:
        if path.is_dir():
            raise InputError("this is a folder, not a file", path)
        if not overwrite:
            raise InputError(f"exists already; {START_AGAIN}", path)
    for path in found:
        path.unlink()
