"""A `--state` folder: the server's store, its secret, a lock, and the address while `up` runs."""

import contextlib
import fcntl
import hashlib
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from sps_common.errors import InputError

URL_FILE = "server.url"
# Every coverage service that is started on the folder keeps these.
RULES_FILE = "flight-rules.toml"
USER, READER = "sps", "console"


def _open_private(path: Path) -> IO[str]:
    return os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+")


def try_lock(file: IO[str] | int, mode: int = fcntl.LOCK_EX) -> bool:
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def open_lock(folder: Path) -> IO[str]:
    """The file whose lock lets one server use the folder, which is made if need be."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _open_private(folder / "lock")
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"cannot be used as a state folder: {cause}", folder) from None


def secret(folder: Path) -> str:
    """The server's password. It stays the same, so that subscribers survive a restart."""
    with _open_private(folder / "secret") as file:
        if not (found := file.read().strip()):
            file.write(found := secrets.token_hex(24))
        return found


def reader_secret(secret: str) -> str:
    """The password of the user that can only read. It does not give the other away."""
    return hashlib.sha256(f"{READER} {secret}".encode()).hexdigest()


def reader_url(url: str) -> str:
    """A folder's server, for the user that can only read. Any other address stays as it is."""
    found = re.fullmatch(rf"nats://{USER}:([0-9a-f]{{48}})@(127\.0\.0\.1:\d+)", url)
    return f"nats://{READER}:{reader_secret(found[1])}@{found[2]}" if found else url


def user_url_file() -> Path:
    """Where `sps up` leaves its address for an `sps watch` or `sps serve` with no options."""
    base = os.environ.get("XDG_RUNTIME_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "sps" / URL_FILE


@contextlib.contextmanager
def announcing(path: Path, url: str) -> Iterator[None]:
    """Keep an address in a locked file, unless another server's is there."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _open_private(path) as file:
        if not try_lock(file):
            yield
            return
        file.truncate()
        print(url, file=file, flush=True)
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def announced_url(path: Path) -> str | None:
    """The address in a file, if the `sps up` that wrote it is still running."""
    try:
        with path.open() as file:
            url = file.read().strip()
            return url if url and not try_lock(file, fcntl.LOCK_SH) else None
    except OSError:
        return None
