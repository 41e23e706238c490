"""The settings in which two configs differ."""

from itertools import zip_longest
from typing import Any, NamedTuple

from msgspec import UNSET, Struct
from msgspec.structs import asdict

from sps_common.model.config import Added, Config, Section
from sps_common.model.strictness import RULED_KEYS, loosened

_LONGEST_TEXT = 80


class Change(NamedTuple):
    """A setting that differs between two configs: its dotted key, and its value in each."""

    key: str
    value: Any
    reference: Any


def changes(config: Config, reference: Config) -> list[Change]:
    """Every dotted key whose value differs."""
    return [
        Change(f"{name}.{key}", value, usual)
        for name, section in asdict(config).items()
        if isinstance(section, Section)
        for key, value in asdict(section).items()
        if value != (usual := getattr(getattr(reference, name), key))
    ]


def rule_changes(config: Config, reference: Config) -> list[str]:
    """The limits and timing that differ, in words. The looser ones come first, and are marked."""
    looser = loosened(config, reference)
    return [f"{one} (looser)" for one in looser] + [
        f"{key} is {setting_text(value)}, not {setting_text(usual)}"
        for change in changes(config, reference)
        if change.key in RULED_KEYS and all(change.key != one.key for one in looser)
        for key, value, usual in in_detail(change)
    ]


def in_detail(change: Change) -> list[Change]:
    """The entries that differ, where both values are lists too long to show, or records.

    >>> in_detail(Change("ring", (*range(40), 1), (*range(40), 2)))
    [Change(key='ring[40]', value=1, reference=2)]
    """
    key, value, usual = change
    if isinstance(value, Struct) and type(value) is type(usual):
        pairs = [
            (f"{key}.{name}", one, getattr(usual, name)) for name, one in asdict(value).items()
        ]
    elif (_is_long(value) or _is_long(usual)) and value and usual:
        both = enumerate(zip_longest(value, usual))
        pairs = [(f"{key}[{place}]", one, other) for place, (one, other) in both]
    else:
        return [change]
    return [part for pair in pairs if pair[1] != pair[2] for part in in_detail(Change(*pair))]


def setting_text(value: object) -> str:
    if isinstance(value, Struct):
        return ", ".join(f"{key} = {one}" for key, one in asdict(value).items() if one is not None)
    if isinstance(value, tuple) and value and isinstance(value[0], Added):
        return " and ".join(one.name for one in value)
    if isinstance(value, tuple) and _is_long(value):
        return f"a list of {len(value):,}"
    return "none" if value is UNSET or value is None or value == () else str(value)


def _is_long(value: object) -> bool:
    return isinstance(value, tuple) and len(str(value[:_LONGEST_TEXT])) > _LONGEST_TEXT
