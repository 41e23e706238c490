"""Choosing a format, and writing its files."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from sps_analysis.export.aem import aem_text
from sps_analysis.export.history import joined_history
from sps_analysis.in_force import InForce
from sps_common.errors import InputError
from sps_common.files.overwrites import Named, check_overwrites
from sps_common.files.text import quoted, replacing
from sps_common.model.config import Config
from sps_common.model.programs import SPECIAL
from sps_common.model.special import SpecialStatus
from sps_common.model.versions import FLOWN
from sps_common.plans.folder import PlanFolder, PlanOrFile
from sps_common.plans.plan import Plan

FORMATS = {
    "aem": (".aem",),
    "ck": (".bc", ".ck"),
    "ecsv": (".ecsv",),
    "fits": (".fits", ".fit"),
    "votable": (".vot", ".xml"),
}


def _format_of(out: Path, asked: str | None) -> str:
    if asked is not None and asked.lower() not in FORMATS:
        raise InputError(f"the format {quoted(asked)} is not one of {', '.join(FORMATS)}")
    implied = (name for name, suffixes in FORMATS.items() if out.suffix.lower() in suffixes)
    if form := (asked.lower() if asked else next(implied, None)):
        return form
    endings = ", ".join(suffixes[0] for suffixes in FORMATS.values())
    raise InputError(f"the name tells no format: end it with {endings}, or give --format", out)


def exported_files(out: Path, form: str | None = None) -> list[Path]:
    """The files that `export_plan` writes for this name."""
    if out.is_dir():
        raise InputError("this is a folder; name the file to write, such as plan.aem", out)
    if _format_of(out, form) != "ck":
        return [out]
    from sps_analysis.export.ck import support_kernels

    endings = support_kernels(FLOWN.spacecraft)
    if out.suffix.lower() in endings:
        raise InputError("that ending is for one of the CK's text kernels; use .bc", out)
    return [out, *map(out.with_suffix, endings)]


def _special(plan: Plan | PlanFolder) -> Sequence[SpecialStatus]:
    """The special requests that a plan's notes name."""
    if SPECIAL in plan.rows.program and (notes := plan.own_notes([])):
        return notes.special or ()
    return ()


def export_plan(
    plan_file: PlanOrFile | str | InForce, out: Path | str, config: Config, form: str | None = None
) -> list[Path]:
    """Write a plan, or the plans in force, as `out`, in the format that its suffix tells.

    Returns the files written. A CK comes with its clock, frame and leap-second kernels, under
    the same name.
    """
    out = Path(out)
    given = Path(plan_file) if isinstance(plan_file, str) else plan_file
    timeline = given if isinstance(given, InForce) else InForce([given])
    files = [one for one in (*timeline.files, *timeline.until_s) if isinstance(one, Path)]
    check_overwrites(
        [Named(one, "the export") for one in exported_files(out, form)],
        [Named(one, "the plans") for one in files],
    )
    form, parts, now = _format_of(out, form), timeline.parts(), datetime.now(UTC)
    plans = [rows for _, rows, _ in parts]
    # An attitude file with a gap is of little use, so one that may be a slip is refused.
    if form not in ("aem", "ck"):
        timeline = replace(timeline, may_have_gaps=True)
    path, *later = map(joined_history, timeline.runs(parts))
    # SPICE and astropy's tables are slow to import, so each waits until it is needed.
    if form == "aem":
        contents = {out: aem_text(path, now, *later).encode()}
    elif form == "ck":
        from sps_analysis.export.ck import ck_bytes, support_kernels

        support = support_kernels(config.spacecraft)
        contents = {out: ck_bytes(path, plans[0].source, *later)}
        contents |= {out.with_suffix(suffix): data for suffix, data in support.items()}
    else:
        from astropy.table import vstack

        from sps_analysis.export.exposures import exposure_table, table_bytes

        tables = [exposure_table(rows, config, now, _special(plan)) for plan, rows, _ in parts]
        contents = {out: table_bytes(vstack(tables), form)}
    for target, data in contents.items():
        with replacing(target) as file:
            file.buffer.write(data)
    return list(contents)
