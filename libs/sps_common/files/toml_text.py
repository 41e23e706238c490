"""Reads TOML in bounded time and memory, and puts its faults in terms of the file.

Python's reader takes time and memory by the square of a key's parts, and a kilobyte for each table.
So text far beyond any config is refused before that reader sees it.
"""

import re
import tomllib
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sps_common.errors import InputError
from sps_common.files.text import quoted

# The largest config, with both of its target lists full, has 340,000 values in 60,000 lists.
_MAX_VALUES, _MAX_LISTS, _MAX_LINES = 450_000, 100_000, 600_000
_MAX_KEYS, _MAX_KEY_PARTS, _MAX_DEPTH, _MAX_WORD = 5000, 8, 16, 1000

_STRING_OR_COMMENT = re.compile(
    r"""\"{3}.*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"[^"\n]*"?|'[^'\n]*'?|#[^\n]*""", re.DOTALL
)
_LONG_KEY = re.compile(r"\." + r"[^.,=\n\[\]{}]*+\." * (_MAX_KEY_PARTS - 1))
_LONG_WORD = re.compile(rf"(?<![^\s.,=\[\]{{}}])[^\s.,=\[\]{{}}]{{{_MAX_WORD + 1}}}", re.ASCII)


def parse_toml(text: str, source: object = None) -> dict[str, Any]:
    """The tables of a TOML text. Raises `InputError`, with the line, if it cannot be read."""
    for offset, cause in _excesses(text):
        raise InputError(
            f"not valid TOML for a config: {cause}", source, text.count("\n", 0, offset) + 1
        )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise _syntax_error(str(error), text, source) from None


def _excesses(text: str) -> Iterator[tuple[int, str]]:
    """Where the text passes a bound, and which. Each search relies on the bounds before it."""
    yield from _too_many(text, "\n", _MAX_LINES, "lines")
    bare = _without_strings(text)
    if found := _LONG_KEY.search(bare):
        yield found.start(), f"a key has more than {_MAX_KEY_PARTS} dotted parts"
    if found := _LONG_WORD.search(bare):
        yield found.start(), f"a key or value is longer than {_MAX_WORD:,} characters"
    yield from _too_many(bare, ",", _MAX_VALUES, "values")
    depth = keys = lists = 0
    for found in re.finditer(r"[\[\]{}=]", bare):
        opens = found[0] in "[{"
        keys += found[0] == "=" or (opens and not depth)  # a table's header opens at the top
        lists += opens
        depth += opens - (found[0] in "]}")
        if depth < 0:  # the reader stops here too
            return
        if depth > _MAX_DEPTH:
            yield found.start(), "lists or tables are nested too deeply"
        if keys > _MAX_KEYS:
            yield found.start(), f"there are more than {_MAX_KEYS:,} keys and tables"
        if lists > _MAX_LISTS:
            yield found.start(), f"there are more than {_MAX_LISTS:,} lists"


def _too_many(text: str, mark: str, most: int, things: str) -> Iterator[tuple[int, str]]:
    if text.count(mark) > most:
        found = next(islice(re.finditer(mark, text), most, None))
        yield found.start(), f"there are more than {most:,} {things}"


def _without_strings(text: str) -> str:
    """The text at the same length, with each string as a plain word and each comment as spaces."""
    unescaped = text.replace("\\\\", "__").replace('\\"', "__")
    return _STRING_OR_COMMENT.sub(
        lambda found: (" " if found[0][0] == "#" else "_") * len(found[0]), unescaped
    )


def _syntax_error(message: str, text: str, source: object) -> InputError:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    if not place:
        return InputError(f"not valid TOML: {message[:200]}", source)
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    cause = f"not valid TOML at {quoted(line)}: {message[: place.start()][:200].lower()}"
    if re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        cause += "; write decimals with a point"
    elif re.search("[\u201c\u201d\u2018\u2019]", line):
        cause += "; use straight quotes"
    return InputError(cause, source, number)
