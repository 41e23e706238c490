"""Writes the HTML report on a folder that holds a plan or a mission."""

from pathlib import Path
from typing import Literal

from sps_analysis.assess import assess_with_maps
from sps_analysis.assess.files import read_exposures
from sps_analysis.mission_summary import SUMMARY_FILE, read_summary
from sps_analysis.report import REPORT_FILE
from sps_analysis.report.mission_page import mission_page, overview_png
from sps_analysis.report.page import Page, write_page
from sps_analysis.report.plan_page import plan_page
from sps_app.checks import given_sky
from sps_app.inputs import saved_config
from sps_common.errors import InputError
from sps_common.files.text import replacing
from sps_common.model.config import Config
from sps_verify import trace_files

_DEEP_STAGES = 40


def write_report(
    folder: Path,
    out: Path | None,
    picture: Path | None,
    config_file: Path | None,
    orbit_file: Path | None,
    satellite: str | None,
) -> tuple[Literal["plan", "mission"], Page, list[Path]]:
    """Returns what the folder holds, the page and the files written."""
    is_plan, out = _holds_plan(folder), out or folder / REPORT_FILE
    # The endings keep a slip of the keyboard from replacing the plan itself.
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError("--out names the page, so it must end with .html", out)
    if picture and picture.suffix.lower() != ".png":
        raise InputError("--picture writes a PNG, so it must end with .png", picture)
    config = saved_config(folder, config_file)
    if is_plan and picture:
        raise InputError("--picture is for a mission, and this folder holds a plan", folder)
    if not is_plan and (orbit_file or satellite):
        raise InputError("--orbit is for a plan, and this folder holds a mission", folder)
    if is_plan:
        sky = given_sky(orbit_file, config, satellite)
        trace = trace_files([folder / "plan.csv"], config, sky, orbit_name=str(orbit_file))
        page = plan_page(folder / "plan.csv", trace, config, sky)
    else:
        page = _mission_page(folder, config, picture)
    write_page(out, page)
    return "plan" if is_plan else "mission", page, [out, picture] if picture else [out]


def _holds_plan(folder: Path) -> bool:
    if not folder.is_dir():
        cause = "this is a file; give its folder" if folder.exists() else "no such folder"
        raise InputError(cause, folder)
    if not any((folder / name).exists() for name in ("plan.csv", "observations.csv")):
        raise InputError("the folder holds no plan.csv or observations.csv", folder)
    return (folder / "plan.csv").exists()


def _mission_page(folder: Path, config: Config, picture: Path | None) -> Page:
    summary = read_summary(folder / SUMMARY_FILE) if (folder / SUMMARY_FILE).exists() else None
    observations = read_exposures([folder / "observations.csv"], config)
    found, maps = assess_with_maps(observations, config, _DEEP_STAGES)
    if picture:
        with replacing(picture) as file:
            file.buffer.write(overview_png(found, maps, config))
    return mission_page(observations, found, maps, config, summary)
