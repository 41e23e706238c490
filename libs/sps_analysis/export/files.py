"""Choosing a format, and writing its files."""

from datetime import UTC, datetime
from pathlib import Path

from sps_analysis.export.aem import AEM_VERSIONS, aem_text
from sps_analysis.export.execution import of_timeline
from sps_analysis.export.history import joined_history
from sps_analysis.export.tables import write_astropy_table
from sps_analysis.in_force import InForce
from sps_common.errors import InputError
from sps_common.files.overwrites import Named, check_overwrites, refuse_other_format
from sps_common.files.text import quoted, replacing
from sps_common.model.config import Config
from sps_common.model.versions import FLOWN
from sps_common.plans.folder import PlanOrFile

FORMATS = {
    "aem": (".aem",),
    "ck": (".bc", ".ck"),
    "csv": (".csv",),
    "ecsv": (".ecsv",),
    "fits": (".fits", ".fit"),
    "votable": (".vot", ".xml"),
}
ATTITUDE_FORMATS = ("aem", "ck")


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


def checked_format(out: Path, form: str | None, aem_version: str | None = None) -> str:
    """The format to write. One that is asked for may not contradict the name."""
    form = _format_of(out, form)
    refuse_other_format(out, FORMATS[form], f"--format is {form}")
    if aem_version is not None and form != "aem":
        raise InputError("--aem-version goes with an AEM", out)
    if aem_version not in (None, *AEM_VERSIONS):
        raise InputError(f"the AEM version {quoted(aem_version)} is not 1.0 or 2.0")
    return form


def export_plan(
    plan_file: PlanOrFile | str | InForce,
    out: Path | str,
    config: Config,
    form: str | None = None,
    aem_version: str | None = None,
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
    # SPICE and astropy's tables are slow to import, so each waits until it is needed.
    if (form := checked_format(out, form, aem_version)) not in ATTITUDE_FORMATS:
        from sps_analysis.export.exposures import obsplan_table

        write_astropy_table(out, obsplan_table(of_timeline(timeline, config), config), form)
        return [out]
    # An attitude file with a gap is of little use, so one that may be a slip is refused.
    runs = timeline.runs(timeline.parts())
    path, *later = map(joined_history, runs)
    if form == "aem":
        text = aem_text(path, datetime.now(UTC), *later, version=aem_version or "1.0")
        contents = {out: text.encode()}
    else:
        from sps_analysis.export.ck import ck_bytes, support_kernels

        support = support_kernels(config.spacecraft)
        contents = {out: ck_bytes(path, runs[0][0].source, *later)}
        contents |= {out.with_suffix(suffix): data for suffix, data in support.items()}
    for target, data in contents.items():
        with replacing(target) as file:
            file.buffer.write(data)
    return list(contents)
