"""The keyword = value form of CCSDS messages."""

import math
import re
from collections.abc import Iterator

from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_ephemeris.formats.fields import Fields, Value, number
from sps_ephemeris.formats.oem import COMPONENTS, OemSegment
from sps_ephemeris.formats.omm import KEYWORDS

VERSION_LINE = re.compile(r"^[^\S\n]*CCSDS_([A-Z]{3})_VERS[^\S\n]*=", re.M | re.I)
_VERSIONS = re.compile(r"[123](\.0)?")
_MARKERS = {  # each marker: the blocks it may follow, and the block it begins
    "META_START": (("header", "data"), "meta"),
    "META_STOP": (("meta",), "data"),
    "COVARIANCE_START": (("data",), "covariance"),
    "COVARIANCE_STOP": (("covariance",), "data"),
}


def _lines(text: str, source: str, kind: str) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor comments, once the first has proved to be right."""
    version = f"CCSDS_{kind}_VERS"
    started = False
    for line, raw in enumerate(text.split("\n"), 1):
        content = raw.strip()
        if not content:
            continue
        if not started and not content.upper().startswith(version):
            raise InputError(f"the header is out of order: {version} must come first", source, line)
        started = True
        if content[:7].upper() != "COMMENT":
            yield line, content


def _keyword(line: int, content: str, source: str) -> tuple[str, Value]:
    key, equals, text = content.partition("=")
    key, text, unit = key.strip().upper(), text.strip(), ""
    if not equals or not key.isidentifier():
        raise InputError(f"expected KEYWORD = value, not {quoted(content)}", source, line)
    if key.endswith("_VERS") and not _VERSIONS.fullmatch(text):
        raise InputError(f"version {quoted(text)} is not 1.0, 2.0 or 3.0", source, line)
    if text.endswith("]") and "[" in text and key != "OBJECT_NAME":
        text, _, unit = text[:-1].partition("[")
    return key, Value(text.strip(), line, unit.strip())


def omm_records(text: str, source: str) -> list[Fields]:
    """One for each message in the file."""
    records: list[Fields] = []
    for line, content in _lines(text, source, "OMM"):
        if content.upper() in ("META_START", "META_STOP"):
            continue
        key, value = _keyword(line, content, source)
        if key == "CCSDS_OMM_VERS" or not records:
            records.append(Fields(source, line))
        elif key in KEYWORDS:
            records[-1].add(key, value)
    return records


def _add_state(segment: OemSegment, line: int, content: str, source: str) -> None:
    epoch, *cells = content.split()
    if len(cells) not in (6, 9):  # accelerations may follow, and are not needed
        cause = f"a state is a time and 6 or 9 numbers, and this line has {len(cells)}"
        raise InputError(cause + ("; is it truncated?" if len(cells) < 6 else ""), source, line)
    try:
        state = [float(cell) for cell in cells[:6]]
    except ValueError:
        state = [math.nan]
    if not math.isfinite(sum(state)) or "_" in content:
        state = [number(c, name, source, line) for name, c in zip(COMPONENTS, cells, strict=False)]
    segment.add(epoch, state, line)


def _cut_in_last_number(text: str) -> bool:
    """True if the text stops in a number with fewer decimals than the five above it share."""
    rows = [row.split() for row in text[-4096:].split("\n")[-6:]]
    if text[-1].isspace() or len(rows) < 6 or any(len(row) != 7 for row in rows):
        return False
    *above, last = (len(row[-1].partition(".")[2]) for row in rows)
    # Shortest-form printing gives 15 to 17 digits, unevenly.
    return len(set(above)) == 1 and last < above[0] and last < 12


def oem_segments(text: str, source: str) -> list[OemSegment]:
    segments: list[OemSegment] = []
    block, line = "header", 0
    for line, content in _lines(text, source, "OEM"):
        if block == "data" and content[0].isdigit():
            _add_state(segments[-1], line, content, source)
        elif marker := _MARKERS.get(content.upper()):
            if block not in marker[0]:
                raise InputError(f"{content.upper()} is out of place in the {block}", source, line)
            block = marker[1]
            if block == "meta":
                segments.append(OemSegment(Fields(source, line)))
        elif block != "covariance":
            key, value = _keyword(line, content, source)
            if block == "meta":
                segments[-1].meta.add(key, value)
            elif key == "CCSDS_OEM_VERS":  # files joined end to end
                block = "header"
            elif block == "data" or key == "OBJECT_NAME":
                raise InputError(f"{quoted(key)} is outside META_START and META_STOP", source, line)
    if block in ("meta", "covariance"):
        raise InputError(f"the file is truncated: {block.upper()}_STOP is missing", source, line)
    if block == "data" and _cut_in_last_number(text):
        raise InputError("the file is truncated in its last number", source, line)
    return segments
