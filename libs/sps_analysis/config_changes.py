"""The settings in which two configs differ."""

from typing import Any, NamedTuple

from msgspec import UNSET
from msgspec.structs import asdict

from sps_common.model.config import Added, Config, Section
from sps_common.model.strictness import RULED_KEYS, loosened


class Change(NamedTuple):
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
        for key, value, usual in changes(config, reference)
        if key in RULED_KEYS and all(key != one.key for one in looser)
    ]


def setting_text(value: object) -> str:
    if isinstance(value, Added):
        return ", ".join(f"{key} = {one}" for key, one in asdict(value).items() if one is not None)
    if isinstance(value, tuple) and value and isinstance(value[0], Added):
        return " and ".join(one.name for one in value)
    text = "none" if value is UNSET or value is None else str(value)
    return f"a list of {len(value)}" if isinstance(value, tuple) and len(text) > 80 else text
