"""VizieR's separated values, whose comments describe the columns and may start other tables."""

import re
from collections.abc import Callable
from itertools import islice, pairwise

from sps_common.files.formats.described import Described, keywords_in
from sps_common.files.tables import Keyword
from sps_common.files.text import quoted, warn

_MARK = r"#(?:Table|Column)\t|#RESOURCE="
_HEAD_LINES, _MOST_TABLES = 2000, 100
_COLUMN = re.compile(r"#Column\t([^\t]+)\t[^\t]*\t?(.*?)(?:\[ucd=([^]]*)\])?\s*")
_COOSYS = re.compile(r"#Coosys\t[^\t]*\t(\S+) *(\S*)")
_CUT_SHORT = re.compile(r"#.*(?:OVERFLOW|\btruncated\b)", re.IGNORECASE)


def is_vizier(head: bytes) -> bool:
    return bool(re.search(f"(?m)^(?:{_MARK})".encode(), head[:200_000]))


def one_table(
    lines: list[str], source: str, fits: Callable[[list[str]], bool]
) -> tuple[list[str], dict[str, Described], dict[str, Keyword]]:
    """The lines of the first table that `fits`, and what is said of its columns and of it.

    Other lines are left blank, so that the rest keep their numbers. Any other text is unchanged.
    """
    if not any(map(re.compile(_MARK).match, islice(lines, _HEAD_LINES))):
        return lines, {}, {}
    starts = [number for number, line in enumerate(lines) if line.startswith("#Table\t")]
    spans = list(pairwise([0, *starts[1:], len(lines)]))
    bare = ["" if line.startswith("#") else line for line in lines]
    first, last = next((one for one in spans[:_MOST_TABLES] if fits(bare[slice(*one)])), spans[0])
    if others := [lines[one][7:].strip(": \t") for one in starts if not first <= one < last]:
        named = ", ".join(map(quoted, others[:10]))
        warn(f"{source}: only one of its {len(starts)} tables is read, and not {named}")
    if any(map(_CUT_SHORT.match, lines)):
        warn(f"{source}: VizieR cut this download short; ask it for unlimited rows")
    columns = filter(None, (_COLUMN.fullmatch(one[:1000]) for one in lines[first:last]))
    described = {one[1]: Described("", one[3] or "", one[2]) for one in columns}
    # Each column's description has its own frame. A lone Coosys serves one that does not.
    frames = {one.groups() for one in map(_COOSYS.match, lines[:last]) if one}
    stated = zip(("Coosys", "equinox"), frames.pop(), strict=True) if len(frames) == 1 else ()
    is_described = any(one.frame_words for one in described.values())
    return [""] * first + bare[first:last], described, {} if is_described else keywords_in(stated)
