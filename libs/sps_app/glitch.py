"""What `sps glitch` is given: exposure ids, a table of them, or the pipeline's report (ODIR)."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from sps_app.client import Client
from sps_app.coverage import KeptCoverage
from sps_common.errors import InputError
from sps_common.files.tables import Layout, parse_table
from sps_common.files.text import quoted, read_text
from sps_common.messages.events import (
    GlitchAnswer,
    PipelineReport,
    ReportedExposure,
    ReportedImage,
)

_LAYOUT = Layout(("obs_id",), ("reason",))
_MAX_REASON = 256


class GivenFlags(NamedTuple):
    """By id: its place, as a message's prefix, and its reason. A report holds its own ids."""

    places: dict[str, str]
    reasons: dict[str, str]
    report: PipelineReport | None = None


class _Entries(msgspec.Struct):
    observations: dict[str, msgspec.Raw]


def read_flags(given: Iterable[str], file: Path | None, reason: str = "") -> GivenFlags:
    """The ids given and those in `file`. `reason` is for those that have none of their own."""
    reason = _tidy(reason)
    places = dict.fromkeys((one.strip() for one in given), "")
    reasons, report = dict.fromkeys(places, reason), None
    if file and (text := read_text(file)).lstrip().startswith("{"):
        report = replace(_read_report(text, file), reason=reason)
        places = dict.fromkeys(report.observations, f"{file}: ") | places
    elif file:
        table = parse_table(text, str(file), [_LAYOUT], headerless=True)
        for obs_id, line, own in zip(
            table.texts("obs_id"), table.lines, table.texts("reason"), strict=True
        ):
            if obs_id:
                places[obs_id], reasons[obs_id] = f"{file}, line {line}: ", _tidy(own) or reason
    elif not places:
        raise InputError("give exposure ids, or a file of them with --file")
    if not all(one.isprintable() for one in places):
        raise InputError("an exposure id holds a character that cannot be printed")
    return GivenFlags(places, reasons, report)


def send_flags(kept: KeptCoverage, given: GivenFlags, retract: bool) -> list[GlitchAnswer]:
    """Retracting a report takes back the flags that it sets."""
    by_reason: dict[str, list[str]] = {}
    for obs_id, reason in given.reasons.items():
        by_reason.setdefault(reason, []).append(obs_id)
    if given.report and retract:
        entries = given.report.observations.items()
        by_reason.setdefault("", []).extend(
            n for n, one in entries if not one.survey_plan_indicator
        )

    async def send(client: Client) -> list[GlitchAnswer]:
        answers = await client.report(given.report) if given.report and not retract else []
        for reason, obs_ids in by_reason.items():
            answers += await client.flag(obs_ids, retract, reason=reason)
        return answers

    answers = kept.ask(send, queued=True)
    if errors := [answer.error for answer in answers if answer.error]:
        raise InputError(errors[0])
    return answers


def _tidy(reason: str) -> str:
    return " ".join(reason.split())[:_MAX_REASON]


def _read_report(text: str, file: Path) -> PipelineReport:
    """Entry by entry, so that an error can name the exposure and its line."""
    try:
        entries = msgspec.json.decode(text, type=_Entries).observations
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"not a report of the pipeline (ODIR): {error}", file) from None
    exposures, decode = {}, msgspec.json.Decoder(ReportedExposure).decode
    for obs_id, entry in entries.items():
        try:
            exposure = decode(entry)
        except msgspec.DecodeError as error:
            line = text.count("\n", 0, max(text.find(f'"{obs_id}"'), 0)) + 1
            raise InputError(f"exposure {quoted(obs_id)}: {error}", file, line) from None
        bad = {
            n: ReportedImage("bad")
            for n in "123456"
            if exposure.images.get(n) == ReportedImage("bad")
        }
        exposures[obs_id] = replace(exposure, images=bad)
    return PipelineReport(observations=exposures)
