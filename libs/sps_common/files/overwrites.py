"""Refuses to write over an input, twice to one file, or under the name of another format."""

import os
import stat
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sps_common.errors import InputError

# An ending that is not here, such as .bak or .2026, promises nothing.
_FORMAT_ENDINGS = frozenset({
    ".csv", ".tsv", ".ecsv", ".tbl", ".fits", ".fit", ".vot", ".votable", ".xml", ".json", ".jsonl",
    ".yaml", ".toml", ".xlsx", ".xls", ".parquet", ".h5", ".hdf5", ".npz", ".html", ".png", ".jpg",
    ".svg", ".pdf", ".aem", ".bc", ".ck", ".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".zst",
})  # fmt: skip


class Named(NamedTuple):
    """A file, and the words for what gave it, such as `--out`."""

    path: Path
    given_as: str


def check_overwrites(outputs: Iterable[Named], inputs: Iterable[Named]) -> None:
    """Raise `InputError` if an output is an input or another output, or lies inside one.

    A file need not exist yet. Pipes and devices, such as /dev/null, may be named any number of
    times.
    """
    written: dict[object, Named] = {}
    for one in outputs:
        if (key := _identity(one.path)) and written.setdefault(key, one) is not one:
            raise _twice(one, written[key])
    read = {key: one for one in inputs if (key := _identity(one.path))} if written else {}
    for key, one in written.items():
        folders = list(map(_identity, _real(one.path).parents))
        if other := next(filter(None, map(read.get, [key, *folders])), None):
            name = "" if other.path == one.path else f" ({other.path})"
            cause = f"{one.given_as} would write over an input, from {other.given_as}{name}"
            raise InputError(f"{cause}; write to another name", one.path)
        if other := next(filter(None, map(written.get, folders)), None):
            raise _twice(one, other)


def refuse_other_format(path: Path, endings: Sequence[str], what: str) -> None:
    """Refuse a name that says a format other than `endings`. `what` says what is written."""
    said = [path.suffix.lower()]
    if said[0] == ".gz":
        said.append(Path(path.stem).suffix.lower())
    if others := [one for one in said if one in _FORMAT_ENDINGS and one not in endings]:
        cure = f"end it with {' or '.join(endings)}" if endings else "leave the ending off"
        raise InputError(f"the name says {others[0]}, but {what}; {cure}", path)


def _twice(one: Named, other: Named) -> InputError:
    name = "" if other.path == one.path else f" ({other.path})"
    cause = f"{other.given_as}{name} and {one.given_as} would both write here"
    return InputError(f"{cause}; give each a name of its own", one.path)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # `resolve` raises for a loop of links


def _identity(path: Path) -> object:
    """What all names of one file share, or None for a pipe or device."""
    # A name such as absent/../a.csv opens nothing, and yet `replacing` would write a.csv.
    for name in (path, _real(path)):
        try:
            found = name.stat()
        except OSError:
            continue
        is_stored = stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode)
        return (found.st_dev, found.st_ino) if is_stored else None
    return _real(path)
