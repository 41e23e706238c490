"""Choosing one satellite from a file that may hold many."""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from sps_common.errors import InputError
from sps_common.files.text import did_you_mean, quoted

T = TypeVar("T")

_SPHEREX = {"spherex", "63182", "2025047e"}
_LISTED = 8


class Identity(NamedTuple):
    """What a file calls a satellite. Any part may be empty."""

    number: str = ""
    designator: str = ""
    name: str = ""


def _folded(text: str) -> str:
    """Without case or punctuation, and with SPICE's -163182 and a TLE's 25047E in full form."""
    text = text.strip().casefold()
    if number := re.fullmatch(r"(?:-1(?=\d{5}$))?0*(\d+)", text):
        return number[1]
    if re.fullmatch(r"\d{5}[a-z]{1,3}", text):
        return ("20" if text < "57" else "19") + text
    return text if re.fullmatch(r"-\d+", text) else re.sub(r"[\W_]+", "", text)


def _aliases(identity: Identity) -> set[str]:
    """`ISS (ZARYA)` also answers to `ISS` and to `ZARYA`."""
    names = {_folded(text) for text in (*identity, *re.split(r"[()]", identity.name))} - {""}
    return names | _SPHEREX if names & _SPHEREX else names


def _label(identity: Identity) -> str:
    number = identity.number or identity.designator
    return quoted(
        f"{identity.name} ({number})" if identity.name and number else number or identity.name
    )


def pick(entries: Sequence[tuple[Identity, T]], wanted: str | None, source: str) -> list[T]:
    """The entries of the satellite named; with no name, of the only one or else of SPHEREx."""
    keys: dict[Identity, str] = {}
    aliases: dict[str, set[str]] = {}
    labels: dict[str, str] = {}
    for identity in dict.fromkeys(identity for identity, _ in entries):
        known = (part for part in map(_folded, identity) if part not in ("", "unknown"))
        key = keys[identity] = next(known, "")
        aliases.setdefault(key, set()).update(_aliases(identity))
        if identity.name or key not in labels:
            labels[key] = _label(identity)

    if wanted is None and len(aliases) == 1:
        return [entry for _, entry in entries]
    asked = "SPHEREx" if wanted is None else wanted
    matches = [key for key, names in aliases.items() if _folded(asked) in names]
    if _folded(asked) in matches:  # its own number beats another's nickname
        matches = [_folded(asked)]
    if len(matches) == 1:
        return [entry for identity, entry in entries if keys[identity] == matches[0]]

    shown = matches or list(aliases)
    listing = ", ".join(labels[key] for key in shown[:_LISTED])
    listing += f" and {len(shown) - _LISTED} more" if len(shown) > _LISTED else ""
    if matches:
        cause = f"{quoted(asked)} fits {listing}; give --satellite one of their numbers"
    elif wanted is None:
        cause = f"SPHEREx is not among its satellites ({listing}); name one with --satellite"
    else:
        hint = did_you_mean(wanted, {identity.name for identity in list(keys)[:5000]} - {""})
        cause = f"no satellite {quoted(wanted)}: it holds {listing}{hint}"
    raise InputError(cause, source)
