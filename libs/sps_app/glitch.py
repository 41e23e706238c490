"""What `sps glitch` is given: exposure ids, a table of them, or the pipeline's report (ODIR)."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from sps_common.errors import ArgumentError, InputError
from sps_common.files.formats.stated import NO, YES
from sps_common.files.table_parts import read_any_table, read_unpacked
from sps_common.files.tables import Layout, Table
from sps_common.files.text import decode, quoted
from sps_common.messages.events import PipelineReport, ReportedExposure, ReportedImage

_LAYOUT = Layout(("obs_id",), ("reason", "mark", "is_bad", "is_good", "EngFlag"))
_BAD, _GOOD = ("glitch", "glitched", "bad", "fail", "failed"), ("good", "saa", "ok", "pass")
# By column: the words that mark a row as glitched, and those that do not.
_MARKS = {"mark": (_BAD, _GOOD), "is_bad": (YES + _BAD, NO + _GOOD), "is_good": (NO, YES)}
_MAX_REASON, _BAD_IMAGE = 256, ReportedImage("bad")
# A report is known by its start or by its key, so that a damaged one is never taken for a list.
_REPORT = re.compile(rb'\A[\xef\xbb\xbf\xff\xfe\s]*\{|"observations"\s*:')
_COMMENT = re.compile(r"^[ \t]*(?://|#).*", re.MULTILINE)


class GivenFlags(NamedTuple):
    """The flags to send. Each id has its reason, and its place in a file as a message's prefix."""

    places: dict[str, str]
    reasons: dict[str, str]
    report: PipelineReport | None = None


class _Entries(msgspec.Struct):
    observations: dict[str, msgspec.Raw]
    retract: bool = False


def read_flags(given: Iterable[str], file: Path | None, reason: str = "") -> GivenFlags:
    """The ids given and those in `file`. `reason` is for those that have none of their own."""
    reason = _tidy(reason)
    places = dict.fromkeys((one.strip() for one in given), "")
    reasons, report = dict.fromkeys(places, reason), None
    data = read_unpacked(file) if file else b""
    if file and _REPORT.search(data.replace(b"\0", b"")):  # in any Unicode encoding
        report = replace(_read_report(decode(data, file), file), reason=reason)
        places = dict.fromkeys(report.observations, f"{file}: ") | places
    elif file:
        table = _marked(read_any_table(file, _LAYOUT, data, headerless=True))
        for obs_id, line, own in zip(
            table.texts("obs_id"), table.lines, table.names("reason"), strict=True
        ):
            if obs_id:
                places[obs_id] = f"{file}, {table.place(line)}: "
                reasons[obs_id] = _tidy(own) or reason
    elif not places:
        raise ArgumentError("give exposure ids, or a file of them with `file`")
    if not all(one.isprintable() for one in places):
        raise InputError("an exposure id holds a character that cannot be printed")
    return GivenFlags(places, reasons, report)


def _marked(table: Table) -> Table:
    """The rows that a table marks as glitched; all of them, if it has no column that marks."""
    if "EngFlag" in table:
        raise InputError("this is a plan, which marks no glitch; list the ids", table.source)
    if not (columns := [name for name in _MARKS if name in table]):
        return table
    is_marked = np.zeros(len(table), bool)
    for name in columns:
        bad, good = _MARKS[name]
        called = "status" if name == "mark" else name
        marks = table.with_columns(**{called: table.texts(name)})
        blank = len(bad) if name == "is_bad" else None
        is_marked |= marks.choices(called, (*bad, *good), blank) < len(bad)
    if len(table) and not is_marked.any():
        cause = "no row is marked as a glitch; mark some, or to flag every row keep only obs_id"
        raise InputError(cause, table.source)
    return table.take(np.flatnonzero(is_marked))


def _tidy(reason: str) -> str:
    return " ".join(reason.split())[:_MAX_REASON]


def _read_report(text: str, file: Path) -> PipelineReport:
    """Entry by entry, so that an error can name the exposure and its line."""
    text = _COMMENT.sub("", text)
    try:
        sent = msgspec.json.decode(text, type=_Entries)
    except (msgspec.DecodeError, RecursionError) as error:
        cause, _, byte = str(error).removesuffix(")").partition(" (byte ")
        place = text.encode().count(b"\n", 0, int(byte)) + 1 if byte.isdigit() else None
        raise InputError(f"not a report of the pipeline (ODIR): {cause}", file, place) from None
    exposures, decode = {}, msgspec.json.Decoder(ReportedExposure).decode
    for obs_id, entry in sent.observations.items():
        try:
            exposure = decode(entry)
        except msgspec.DecodeError as error:
            line = text.count("\n", 0, max(text.find(f'"{obs_id}"'), 0)) + 1
            raise InputError(f"exposure {quoted(obs_id)}: {error}", file, line) from None
        bad = {band: _BAD_IMAGE for band in "123456" if exposure.images.get(band) == _BAD_IMAGE}
        exposures[obs_id] = replace(exposure, images=bad)
    return PipelineReport(observations=exposures, retract=sent.retract)
