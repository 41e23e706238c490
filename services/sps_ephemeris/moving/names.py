"""Choosing among the bodies of an ephemeris by name."""

import re
from collections.abc import Sequence

from sps_common.errors import InputError
from sps_common.files.tables import folded
from sps_common.files.text import printable, quoted

_LISTED, _WIDEST = 8, 60


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    shown = ", ".join(printable(one[:_WIDEST]) for one in names[:_LISTED])
    return shown + ", ..." * (len(names) > _LISTED)


def only_one(names: Sequence[str], source: str) -> None:
    """Refuse a file of several bodies, where one is needed."""
    if len(names) != 1:
        cause = f"it holds {len(names):,} bodies; give `body` as one of: {listed(names)}"
        raise InputError(cause, source)


def named(names: Sequence[str], body: str, source: str) -> str:
    """The name that `body` means. `1 Ceres (A801 AA)` also answers to each of its three parts."""
    for found in (
        [one for one in names if one == body],
        [one for one in names if folded(one) == folded(body)],
        [one for one in names if folded(body) in _parts(one)],
    ):
        if len(found) == 1:
            return found[0]
    if list(names) == [""]:  # the file names nothing, so nothing contradicts `body`
        return ""
    lacks = "more than one" if found else "no"
    cause = f"it has {lacks} body {quoted(body)}; give `body` as one of: {listed(found or names)}"
    raise InputError(cause, source)


def _parts(name: str) -> set[str]:
    plain, *bracketed = re.split(r"[()]", name)
    # In `2024 YR4` the number is a year, and in `C/2025 Z9` the letter is no number.
    numbered = re.fullmatch(r"(\d+[PDI]?)[ /](?![A-Z]{2}\d*\s*$)(.+)", plain)
    return set(map(folded, [plain, *bracketed, *(numbered.groups() if numbered else ())])) - {""}
