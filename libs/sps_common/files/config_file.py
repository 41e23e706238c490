"""The config as TOML: reading it, printing it, and changing one key."""

import hashlib
import re
from collections.abc import Iterator
from datetime import date, datetime
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, get_args

import msgspec
from msgspec import inspect

from sps_common.errors import InputError
from sps_common.files.text import SMALL_FILE_BYTES, did_you_mean, quoted, read_text, warn
from sps_common.files.toml_text import parse_toml
from sps_common.model.config import VERSION_KEYS, AddedCone, Config, Version
from sps_common.model.strictness import RULED_KEYS
from sps_common.model.versions import (
    DEFAULTS,
    FLOWN,
    Usual,
    changed_keys,
    defaults_of,
    keys_of,
    version_of,
    with_defaults,
)

_LEGEND = """\
# Sources: (P) the paper, (M) other mission publications, (F) fitted to flown data,
# (A) assumed, (T) a planner setting tuned in simulation.
# A config file needs only the keys that differ from the defaults."""
_TYPE_WORDS = {
    "float": "a number",
    "float | null": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
    "datetime": "a time",
}


class _BadKeyError(Exception):
    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def load_config(path: Path | str | None, version: Usual = FLOWN.version) -> Config:
    """The defaults, with whatever the file sets. `version` is for a file that tells none.

    A config in its place also gives the northern tiles to a file that does not choose them.
    """
    if path is None:
        return defaults_of(version)
    return parse_config(read_text(path, SMALL_FILE_BYTES), path, version)


def parse_config(text: str, source: object = None, version: Usual = FLOWN.version) -> Config:
    return _config_of(parse_toml(text, source), text, source, version)


def _config_of(tree: dict[str, Any], text: str, source: object, version: Usual) -> Config:
    try:
        return _convert(tree, version)
    except _BadKeyError as error:
        raise InputError(str(error), source, _line_of(error.key, text)) from None


def check_version(path: Path | str, config: Config, held: Version) -> None:
    """Refuse a file, read as `config` for coverage of version `held`, that is of the other."""
    if config.version != held:
        raise InputError(
            f"this config is of version {config.version}, and the coverage so far is of version "
            f"{held}, with another target list; leave out `version` and its keys, or import the "
            "exposures into empty coverage",
            path,
        )


def load_flight_rules(path: Path | str) -> Config:
    """The defaults, with the limits and timing that a rules file sets. It may set nothing else."""
    return parse_flight_rules(read_text(path, SMALL_FILE_BYTES), path)


def dump_flight_rules(rules: Config) -> str:
    """A rules file that reads back as `rules`."""
    values = {key: attrgetter(key)(rules) for key in RULED_KEYS}
    given = {key: value for key, value in values.items() if value is not msgspec.UNSET}
    return "".join(f"{k} = {_toml(v)}\n" for k, v in {"version": rules.version, **given}.items())


def parse_flight_rules(text: str, path: object = None) -> Config:
    tree = parse_toml(text, path)
    rules, sections = _config_of(tree, text, path, FLOWN.version), _with_plain_keys(tree)
    keys = [
        f"{name}.{key}" for name, table in sections.items() if name != "version" for key in table
    ]
    if not keys:
        raise InputError("the file sets no limit or timing, so it holds no flight rule", path)
    for key in (key for key in keys if key not in RULED_KEYS):
        cause = f"{key} is not a limit or a timing, so a flight rule cannot set it"
        raise InputError(cause, path, _line_of(key, text))
    return rules


def override(config: Config, key: str, value: object) -> Config:
    """`config` with one dotted key changed, checked as a file is. Text is read as a TOML value.

    A key that only the other version has gives a config of that version.

    >>> override(FLOWN, "limits.margin_deg", "3").limits.margin_deg
    3.0
    """
    if isinstance(value, str):
        try:
            value = parse_toml(f"value = {value}")["value"]
        except InputError:
            value = str(value).strip()
    section, _, name = key.partition(".")
    tree = changed_keys(config, DEFAULTS[config.version])
    try:
        if key not in _dotted_keys():
            raise _unknown_key(key)
        tree.setdefault(section, {})[name] = msgspec.to_builtins(value)
        return _convert(tree, config)
    except _BadKeyError as error:
        raise InputError(str(error)) from None


def dump_config(config: Config) -> str:
    """TOML that reads back as `config`, each key under its description and source mark."""
    lines = [_LEGEND, "", f"version = {config.version}"]
    unused = VERSION_KEYS[1] if config.version == 2 else ()
    for section, fields in _sections().items():
        lines += ["", f"[{section}]"]
        for field in fields:
            value = getattr(getattr(config, section), field.name)
            if value is msgspec.UNSET or f"{section}.{field.name}" in unused:
                continue
            if isinstance(field.type, inspect.Metadata) and field.type.extra_json_schema:
                lines.append(f"# {field.type.extra_json_schema['description']}")
            lines.append(f"{field.name} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def config_digest(config: Config) -> str:
    """The SHA-256 of the config as a plan's config.toml holds it."""
    return hashlib.sha256(dump_config(config).encode()).hexdigest()


def _toml(value: Any) -> str:
    if isinstance(value, msgspec.Struct):
        pairs = [item for item in msgspec.structs.asdict(value).items() if item[1] is not None]
        if value.__struct_config__.array_like:
            return _toml(tuple(item for _, item in pairs))
        return "{ " + ", ".join(f"{name} = {_toml(item)}" for name, item in pairs) + " }"
    if isinstance(value, tuple):
        if value and isinstance(value[0], tuple | msgspec.Struct):
            return "[\n" + "".join(f"    {_toml(item)},\n" for item in value) + "]"
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return msgspec.json.encode(value).decode().replace("\x7f", "\\u007f")


@cache
def _sections() -> dict[str, tuple[inspect.Field, ...]]:
    model = inspect.type_info(Config)
    assert isinstance(model, inspect.StructType)
    return {
        field.name: field.type.fields
        for field in model.fields
        if isinstance(field.type, inspect.StructType)
    }


def _dotted_keys() -> list[str]:
    return [f"{name}.{field.name}" for name, fields in _sections().items() for field in fields]


def _unknown_key(key: str) -> _BadKeyError:
    name = key.rpartition(".")[2]
    elsewhere = [known for known in _dotted_keys() if known.endswith(f".{name}")]
    # A key is often given without its unit, as `ram` for `limits.ram_deg`.
    longer = [known for known in _dotted_keys() if f".{name}_" in known]
    elsewhere += sorted(longer, key=lambda known: (not known.startswith(key), len(known)))
    hint = did_you_mean(elsewhere[0] if elsewhere else key, [*_sections(), *_dotted_keys()])
    return _BadKeyError(key, f"unknown key {quoted(key)}{hint or '; `sps config` lists them all'}")


def _plain_key(key: str) -> str:
    return re.sub(r"[-\s]+", "_", key.strip().lower())


def _with_plain_keys(value: Any, path: str = "") -> Any:
    if isinstance(value, list):
        return [_with_plain_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    tree = {}
    for name, item in zip(map(_plain_key, value), value.values(), strict=True):
        if name in tree:
            raise _BadKeyError(path + name, f"{quoted(path + name)} is set twice")
        tree[name] = _with_plain_keys(item, f"{path}{name}.")
    return tree


def _convert(tree: dict[str, Any], usual: Usual) -> Config:
    tree, held = _with_plain_keys(tree), defaults_of(usual)
    version = version_of(tree, held.version)
    if tree.get("version", version) != version:
        cause = f"version {quoted(tree['version'])} is not supported: use 2 or 1, without quotes"
        raise _BadKeyError("version", cause)
    for other in DEFAULTS.keys() - {version}:
        for key in keys_of(other, tree):
            raise _BadKeyError(key, f"{key} belongs to version {other}, and this is {version}")
    if version == 1 != held.version and "version" not in tree:
        warn(f"{keys_of(1, tree)[0]} is a key of version 1, so the model is the idealised one")
    if isinstance(deep := tree.get("deep"), dict):
        _deep_centres_to_ecliptic(deep)
    tree = with_defaults(tree, version, held)
    mission = tree.get("mission")
    if isinstance(mission, dict) and "science_start" in mission:
        mission["science_start"] = _iso_time(mission["science_start"], "mission.science_start")
    try:
        return msgspec.convert(tree, Config)
    except msgspec.ValidationError as error:
        raise _explained(str(error), tree) from None


def _deep_centres_to_ecliptic(deep: dict[str, Any]) -> None:
    for start in ("north_", "south_"):
        _centre_to_ecliptic(deep, "deep", start)
    if isinstance(fields := deep.get("fields"), list):
        for row, field in enumerate(fields):
            if isinstance(field, dict):
                _centre_to_ecliptic(field, f"deep.fields[{row}]")


def _centre_to_ecliptic(table: dict[str, Any], path: str, start: str = "") -> None:
    """Put `lon_deg` and `lat_deg` in place of any `ra` and `dec`, among keys with this `start`."""
    ra, dec, lon, lat = (start + one for one in ("ra", "dec", "lon_deg", "lat_deg"))
    given = [name for name in (ra, dec, f"{ra}_deg", f"{dec}_deg") if name in table]
    if not given:
        return
    if given != [ra, dec] or lon in table or lat in table:
        cause = f"in [{path}], give the centre as `{ra}` and `{dec}`, or as `{lon}` and `{lat}`"
        raise _BadKeyError(f"{path}.{given[0]}", cause)
    from sps_common.files import angles  # numpy is slow to load

    angles_deg = []
    for axis in angles.EQUATORIAL_AXES:
        key = f"{path}.{start}{axis}"
        try:
            angles_deg.append(angles.read_equatorial(axis, str(table.pop(start + axis)), key))
        except InputError as error:
            raise _BadKeyError(key, error.cause) from None
    table[lon], table[lat], _ = angles.ecliptic_angles(*angles_deg).tolist()


def _iso_time(value: object, key: str) -> str:
    # Imported here because astropy is slow to load, and most files set no time.
    from sps_common.astro.timescale import format_time
    from sps_common.files.time_text import parse_time

    try:
        return format_time(parse_time(value.isoformat() if isinstance(value, date) else str(value)))
    except InputError as error:
        raise _BadKeyError(key, f"{key}: {error}") from None


def _explained(message: str, tree: Any) -> _BadKeyError:
    """msgspec's message, put in terms of the file."""
    located = re.fullmatch(r"(.*) - at `\$\.([\w.\[\]]+)`", message, re.DOTALL)
    cause, key = located.groups() if located else (message, "")
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        return _unknown_key(f"{key}.{unknown[1]}".lstrip("."))
    value = tree
    for part in re.findall(r"\w+", key):
        value = value[int(part) if part.isdigit() else part]
    if isinstance(value, dict) and cause.startswith(("`", "no ")):  # a rule between keys
        named = [name for name in re.findall(r"`(\w+)`", cause) if name in value]
        return _BadKeyError(".".join([key, *named[:1]]), f"in [{key}], {cause}")
    if cause.startswith("Invalid enum value") and key.startswith("limits.cones"):
        choices = get_args(AddedCone.__annotations__[key.rpartition(".")[2]])
        cause = f"expected one of {', '.join(choices)}"
    cause = re.sub(r"`([^`]+)`", lambda word: _TYPE_WORDS.get(word[1], word[0]), cause)
    shown = "" if isinstance(value, dict | list | tuple) else f" = {quoted(value)}"
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**63):
        shown = f" = {_toml(value)}"
    return _BadKeyError(key, f"{key}{shown}: {cause[0].lower()}{cause[1:]}")


def _keys_by_line(text: str) -> Iterator[tuple[int, str]]:
    table, entries = "", dict[str, int]()
    for number, line in enumerate(text.split("\n"), 1):
        if match := re.match(r"""\s*(\[*)([A-Za-z"'][\w"'. -]{0,200})(\]|=)""", line):
            key = ".".join(_plain_key(part.strip("\"' ")) for part in match[2].split("."))
            if match[1] == "[[":
                entries[key] = entries.get(key, -1) + 1
                key = f"{key}[{entries[key]}]"
            if match[1]:
                table = key
            yield number, key if match[1] or not table else f"{table}.{key}"


def _line_of(key: str, text: str) -> int | None:
    """The line that sets `key`, or else the nearest thing that holds it."""
    lines = list(_keys_by_line(text))
    # No setting lies deeper than this, though a quoted key may hold any number of dots.
    holders = [key[: mark.start()] for mark in re.finditer(r"[.\[]", key)][:4]
    for wanted in filter(None, [key, *reversed(holders)]):
        inside = (f"{wanted}.", f"{wanted}[")
        for number, found in lines:
            if found == wanted or found.startswith(inside):
                return number
    return None
